"""Who waits for whom when trains are late: the constraints between trains, as arcs in the planned order."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.arcs import Arcs, write_headways, write_meets
from railcore.kernels.timetable.constraints import CLASS, UNPOOLED, Constraints
from railcore.model.arrays import (
    Ints,
    Longs,
    gather,
    ints,
    lookup,
    occurrence,
    pair_keys,
    pair_order,
    ranges,
    split_pair_keys,
)
from railcore.model.schedule import Schedule
from railcore.model.transfers.rules import BANNED_S, call_kinds, transfer_rules
from railcore.operations.arcs import separation_arcs
from railcore.operations.checker.track import runs_in_works
from railcore.operations.events import event_times
from railcore.operations.fleet import by_class, next_trains
from railcore.operations.stays import planned_stays

KINDS = ("headway", "meet", "station_track", "turnaround", "link", "separation", "held_connection")
HEADWAY, MEET, STATION_TRACK, TURNAROUND, LINK, SEPARATION, HELD = range(len(KINDS))
LONGEST_TIMED_S = 3600  # a train that leaves later than this is no timed connection


class Waits(NamedTuple):
    """The head cannot happen until the tail has. It is late if the tail is later than the slack."""

    tail: Ints
    head: Ints
    slack_s: Ints
    kind: Ints

    def take(self, index: Longs) -> "Waits":
        return Waits._make(column[index] for column in self)


def waits_of(schedule: Schedule, constraints: Constraints) -> Waits:
    """A rule that the timetable breaks has no slack. One that the very order of its events breaks binds nobody."""
    found = list(_arcs(schedule, constraints))
    kind = np.repeat([kind for kind, _ in found], [len(arcs.tail) for _, arcs in found])
    tail, head, least_s = (np.concatenate(column) for column in zip(*(arcs for _, arcs in found)))
    time_s = event_times(schedule)
    apart_s = time_s[head] - time_s[tail]
    waits = Waits(tail=ints(tail), head=ints(head), slack_s=ints(np.maximum(apart_s - least_s, 0)), kind=ints(kind))
    return waits.take(np.flatnonzero((apart_s > 0) | ((apart_s == 0) & (least_s >= 0))))


def turns_trainsets(constraints: Constraints) -> bool:
    """Whether some train must wait for its trainset. With no limit on the fleet, a spare one takes it."""
    return bool((constraints.pools.pool[:, CLASS] != UNPOOLED).any())


def _arcs(schedule: Schedule, constraints: Constraints) -> Iterator[tuple[int, Arcs]]:
    yield HEADWAY, _headways(schedule, constraints)
    yield MEET, _meets(schedule, constraints)
    yield MEET, _meets_at_works(schedule)
    yield STATION_TRACK, _station_tracks(schedule, constraints)
    yield TURNAROUND, _turnarounds(schedule, constraints)
    yield LINK, _couplings(schedule)

    separations = separation_arcs(constraints.ties)
    tail, head, least_s = separations
    arriving, leaving = schedule.linking.through
    is_link = lookup(pair_keys(tail, head), pair_keys(2 * arriving, 2 * leaving + 1)) >= 0
    is_promised = (tail % 2 < head % 2) & (schedule.train[tail // 2] != schedule.train[head // 2]) & ~is_link
    yield LINK, _some(separations, is_link)
    yield SEPARATION, _some(separations, ~is_link & ~is_promised)
    change_s = schedule.interchange.least_s(tail[is_promised] // 2, head[is_promised] // 2, schedule.station)
    least_s = np.maximum(least_s[is_promised], np.where(change_s < BANNED_S, change_s, 0))
    yield HELD, Arcs(tail[is_promised], head[is_promised], least_s)
    yield HELD, _timed_connections(schedule)


def _some(arcs: Arcs, chosen: np.ndarray) -> Arcs:
    return Arcs._make(column[chosen] for column in arcs)


def _no_arcs() -> Arcs:
    return Arcs(*np.zeros((3, 0), np.int32))


def _in_turn(row: Longs, line: Ints, time_s: Ints, then_s: Ints) -> tuple[Ints, Ints]:
    """Each of these rows that has a next one on its line, and that one. The other arrays run over the same rows."""
    order = pair_order(line, time_s.astype(np.int64) << 21 | then_s)
    follows = np.flatnonzero(np.diff(line[order]) == 0)
    return ints(row[order[follows]]), ints(row[order[follows + 1]])


def _headways(schedule: Schedule, constraints: Constraints) -> Arcs:
    """Trains enter each track in their planned order, and leave it in their planned order."""
    row = np.flatnonzero((schedule.track >= 0) & ~schedule.on_bus)
    track, enters_s, leaves_s = schedule.track[row], schedule.departure_s[row], schedule.arrival_s[row + 1]
    entering, leaving = _in_turn(row, track, enters_s, leaves_s), _in_turn(row, track, leaves_s, enters_s)
    tail, head = (np.append(2 * enters + 1, 2 * leaves + 2) for enters, leaves in zip(entering, leaving))
    arcs = Arcs(tail, head, np.empty_like(tail))
    write_headways(constraints.occupations, constraints.exceptions.published_s, arcs)
    return _some(arcs, schedule.train[tail // 2] != schedule.train[head // 2])


def _opposed(schedule: Schedule, row: Longs, line: Ints) -> tuple[Ints, Ints]:
    """Rows that follow each other onto one line from its two ends. Headways pass the wait on to those behind."""
    first, second = _in_turn(row, line, schedule.departure_s[row], schedule.arrival_s[row + 1])
    opposed = (schedule.track[first] != schedule.track[second]) & (schedule.train[first] != schedule.train[second])
    return first[opposed], second[opposed]


def _meets(schedule: Schedule, constraints: Constraints) -> Arcs:
    row = np.flatnonzero(constraints.occupations.single)
    if not len(row):
        return _no_arcs()
    first, second = _opposed(schedule, row, schedule.track[row] // 2)
    arcs = Arcs(*np.empty((3, len(first)), np.int32))
    room, published_s = constraints.station_tracks.room, constraints.exceptions.published_s
    write_meets(constraints.occupations, room, published_s, first, second, arcs)
    return arcs


def _meets_at_works(schedule: Schedule) -> Arcs:
    works = schedule.case.restrictions
    if works is None:
        return _no_arcs()
    work, row, _ = runs_in_works(schedule, works)
    has_one_line = ints(works["tracks"], missing=2)[work] == 1
    first, second = _opposed(schedule, row[has_one_line].astype(np.int64), work[has_one_line])
    return Arcs(2 * first + 2, 2 * second + 1, np.full(len(first), schedule.case.rules.meet_s, np.int32))


def _station_tracks(schedule: Schedule, constraints: Constraints) -> Arcs:
    """A train is given the track that has been free longest, and waits for the train that had it."""
    room = constraints.station_tracks.room
    opener, ending = planned_stays(schedule, room)
    row = np.flatnonzero(opener == np.arange(len(schedule)))
    coming = row[pair_order(schedule.station[row], schedule.arrival_s[row])]
    going = ending[row[pair_order(schedule.station[row], event_times(schedule)[ending[row]])]]
    tracks = room[coming]
    turn = np.flatnonzero(occurrence(schedule.station[coming]) >= tracks)
    frees = np.full(len(schedule), -1, np.int32)  # [row that opens a stay]: the departure that frees its track
    frees[coming[turn]] = going[turn - tracks[turn]]
    tail = gather(frees, opener, -1)  # of two portions that join, either may come first
    waiting = np.flatnonzero(tail >= 0)
    return Arcs(tail[waiting], ints(2 * waiting), np.ones(len(waiting), np.int32))  # a train keeps its last second


def _turnarounds(schedule: Schedule, constraints: Constraints) -> Arcs:
    """Those of the table `workings`."""
    if not turns_trainsets(constraints):
        return _no_arcs()
    sharing = by_class(schedule)
    next_train = next_trains(schedule, sharing)
    train = np.flatnonzero((next_train >= 0) & sharing.gives & (constraints.pools.pool[:, CLASS] != UNPOOLED))
    leaves = 2 * schedule.origin_row[next_train[train]] + 1
    return Arcs(2 * schedule.final_row[train], leaves, schedule.stock.turnaround_s[train])


def _couplings(schedule: Schedule) -> Arcs:
    """Portions that run as one wait for each other."""
    coupled = schedule.linking.coupled
    count = 2 * coupled.rows - 2
    one, other = ranges(2 * coupled.row + 1, count), ranges(2 * coupled.other + 1, count)
    return Arcs(np.append(one, other), np.append(other, one), np.zeros(2 * len(one), np.int32))


def _timed_connections(schedule: Schedule) -> Arcs:
    """From each arrival that a timed rule covers, to the first train that it covers each way on but straight back."""
    if schedule.case.transfer_rules is None:
        return _no_arcs()
    rules = transfer_rules(schedule)
    if not rules.is_timed.any():
        return _no_arcs()
    arriving, leaving = _within_reach(schedule, np.unique(pair_keys(rules.arriving.station, rules.leaving.station)))
    calls = call_kinds(schedule)
    change_s = schedule.interchange.least_s(arriving, leaving, schedule.station)
    is_open = schedule.departure_s[leaving] - schedule.arrival_s[arriving] >= change_s
    is_open &= schedule.train[arriving] != schedule.train[leaving]
    is_open &= schedule.station[leaving + 1] != schedule.station[arriving - 1]
    arcs = _some(Arcs(arriving, leaving, change_s), is_open)
    pairs = ints(np.arange(len(arcs.tail)))
    arcs = _some(arcs, rules.are_timed(calls.take(arcs.tail), calls.take(arcs.head), pairs, pairs))
    arcs = _some(arcs, occurrence(pair_keys(arcs.tail, schedule.track[arcs.head])) == 0)
    return Arcs(2 * arcs.tail, 2 * arcs.head + 1, arcs.least_s)


def _within_reach(schedule: Schedule, ways: Longs) -> tuple[Ints, Ints]:
    """Each arrival at the first station of a way, with the departures from its second that soon follow, in order."""
    start, end = split_pair_keys(ways)
    is_arrival = schedule.stops & schedule.drop_off & (np.roll(schedule.track, 1) >= 0)
    arriving = np.flatnonzero(is_arrival & np.isin(schedule.station, start))
    first_way, end_way = (np.searchsorted(start, schedule.station[arriving], side) for side in ("left", "right"))
    there = end[ranges(first_way, end_way - first_way)]
    arriving = np.repeat(arriving, end_way - first_way)

    leaving = np.flatnonzero(schedule.stops & schedule.pickup & (schedule.track >= 0) & np.isin(schedule.station, end))
    leaving = leaving[pair_order(schedule.station[leaving], schedule.departure_s[leaving])]
    leaves = pair_keys(schedule.station[leaving], schedule.departure_s[leaving])
    arrives = pair_keys(there, schedule.arrival_s[arriving])
    first, last = np.searchsorted(leaves, arrives), np.searchsorted(leaves, arrives + LONGEST_TIMED_S)
    return ints(np.repeat(arriving, last - first)), ints(leaving[ranges(first, last - first)])
