"""The rules on single track, on the tracks of stations, and on works."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Ints, Longs, gather, ints, pair_keys, pair_order, ranges
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.errors import listing
from railcore.model.schedule import Schedule
from railcore.operations.checker.breaches import Breaches, at_rows, pairs
from railcore.operations.checker.rules import least_runs_s
from railcore.operations.checker.trainsets import roster


def _opposing(rule: str, schedule: Schedule, row: Any, line: Any) -> Breaches:
    """Among rows that each use one line. The shortfall is that of whichever order is nearer to being clear."""
    meet_s = schedule.case.rules.meet_s
    enters_s = schedule.departure_s
    leaves_s = np.roll(schedule.arrival_s, -1)
    first, second = pairs(schedule, row, line, enters_s[row], leaves_s[row] + meet_s)
    gap_s = np.maximum(enters_s[second] - leaves_s[first], enters_s[first] - leaves_s[second])
    lacking_s = np.where(schedule.track[first] == schedule.track[second], 0, meet_s - gap_s)
    return at_rows(rule, schedule, second, enters_s[second], lacking_s, other=first)


def single_track(schedule: Schedule) -> Iterator[Breaches]:
    """A train enters single track at least `meet_s` after an opposing one has left it."""
    row = np.flatnonzero(schedule.single)
    yield _opposing("single_track", schedule, row, schedule.track[row] // 2)


class Stays(NamedTuple):
    """Each time that a train takes up a track of a station."""

    row: Longs  # the one by which it comes
    until_s: Ints


def _stays(schedule: Schedule) -> Stays:
    """A train is there from its arrival to its departure, both included. One that turns is there until its set leaves
    again. Portions that are coupled are one train."""
    is_counted = (schedule.linking.duplicate_of < 0)[schedule.train] & ~schedule.on_bus
    next_train = roster(schedule, schedule.stock.stock_class).next_train
    leaves_as = np.arange(len(schedule))
    leaves_as[schedule.final_row[next_train >= 0]] = schedule.origin_row[next_train[next_train >= 0]]
    visit = schedule.linking.parties(leaves_as)
    until_s = np.maximum(schedule.departure_s, schedule.departure_s[leaves_as])

    # The rows of one visit whose times overlap make one stay.
    row = np.flatnonzero(is_counted)
    row = row[pair_order(visit[row], schedule.arrival_s[row])]
    latest = np.maximum.accumulate(pair_keys(visit[row], until_s[row]))
    opens = np.flatnonzero(pair_keys(visit[row], schedule.arrival_s[row]) > np.append(-1, latest[:-1]))
    return Stays(row=row[opens], until_s=ints(np.maximum.reduceat(until_s[row], opens) if len(row) else opens))


def _held(schedule: Schedule, stays: Stays) -> Ints:
    station = schedule.station[stays.row]
    comes = pair_keys(station, schedule.arrival_s[stays.row])
    goes = pair_keys(station, stays.until_s)
    order = np.argsort(comes)  # sorted keys are found several times faster
    comes = comes[order]
    count = np.zeros(len(schedule), np.int32)
    count[stays.row[order]] = np.searchsorted(comes, comes, side="right") - np.searchsorted(np.sort(goes), comes)
    return count


def trains_at_once(schedule: Schedule) -> Ints:
    """[row] How many trains its station holds as this one comes, itself among them; 0 if it is there already."""
    return _held(schedule, _stays(schedule))


def _company(schedule: Schedule, stays: Stays, rows: Ints) -> list[str]:
    """For each of these rows, the other trains that its station holds as it comes."""
    comes_s = schedule.arrival_s
    earlier, later = pairs(schedule, stays.row, schedule.station[stays.row], comes_s[stays.row], stays.until_s + 1)
    at_once = comes_s[earlier] == comes_s[later]
    coming, there = np.append(later, earlier[at_once]), np.append(earlier, later[at_once])
    wanted = np.isin(coming, rows)
    company: dict[int, list[str]] = {row: [] for row in rows.tolist()}
    for row, train in zip(coming[wanted].tolist(), schedule.train_ids.take(schedule.train[there[wanted]]).to_pylist()):
        company[row].append(train)
    return [listing(trains) for trains in company.values()]


def station_tracks(schedule: Schedule) -> Iterator[Breaches]:
    """A station holds no more trains at once than it has tracks."""
    tracks = schedule.case.stations["tracks"]
    if tracks.null_count == len(tracks):
        return
    stays = _stays(schedule)
    excess = _held(schedule, stays) - ints(tracks, missing=len(schedule))[schedule.station]
    found = at_rows("station_tracks", schedule, np.arange(len(schedule)), schedule.arrival_s, excess)
    yield found._replace(about=_company(schedule, stays, found.row)) if len(found.row) else found


def runs_in_works(schedule: Schedule, works: pa.Table) -> tuple[Ints, Ints, Ints]:
    """Each run that is on a section after its works start and before they end: the works, its row, and how far in."""
    network = network_of(schedule.case)
    section = network.track(network.index(works["from"]), network.index(works["to"])) // 2
    by_section = np.argsort(schedule.track // 2, kind="stable")
    first, end = (np.searchsorted(schedule.track[by_section] // 2, section, side=side) for side in ("left", "right"))
    work = np.repeat(np.arange(len(works)), end - first)
    row = by_section[ranges(first, end - first)]
    past_start_s = schedule.arrival_s[row + 1] - ints(works["start_s"], missing=-1)[work]
    before_end_s = ints(works["end_s"], missing=LAST_TIME_S + 1)[work] - schedule.departure_s[row]
    within_s = np.minimum(past_start_s, before_end_s)
    return ints(work[within_s > 0]), ints(row[within_s > 0]), ints(within_s[within_s > 0])


def restrictions(schedule: Schedule) -> Iterator[Breaches]:
    """Works close a section, leave it one line, or slow it."""
    works = schedule.case.restrictions
    if works is None:
        return
    work, row, within_s = runs_in_works(schedule, works)
    tracks = ints(works["tracks"], missing=2)[work]
    yield at_rows("closure", schedule, row, schedule.departure_s[row], within_s * (tracks == 0))
    yield _opposing("one_line", schedule, row[tracks == 1], work[tracks == 1])
    added_s = np.bincount(row, gather(ints(works["add_s"], missing=0), work, 0))
    slowed = np.flatnonzero(added_s)
    run_s = schedule.arrival_s[slowed + 1] - schedule.departure_s[slowed]
    lacking_s = least_runs_s(schedule, slowed) + added_s[slowed] - run_s
    yield at_rows("slow_order", schedule, slowed, schedule.departure_s[slowed], lacking_s)
