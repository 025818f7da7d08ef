"""The tables `links` and `separations`: the ties between trains that a feed states."""

from collections import defaultdict
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.blocks import Successions
from railcore.io.gtfs.railway import InferredRailway
from railcore.io.gtfs.stated_transfers import IN_SEAT, NOT_IN_SEAT, TIMED, Side, Transfer, ties_two_trains
from railcore.io.gtfs.trains import DayTrains
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Ints, gather, ints, positions
from railcore.model.case import network_of
from railcore.model.errors import counted
from railcore.model.linking import Stretches
from railcore.model.schedule import Schedule

ANYWHERE = -1
ELSEWHERE = -2  # a stop of no station of the case
DAY_S = 86400
LONGEST_NIGHT_WAIT_S = 6 * 3600  # a train that leaves "tomorrow" after more than this has merely been missed
UNTIED = -1  # a kind of connection: a timed change for passengers, which no link or separation can name

UNUSABLE = "Left out {count} of {file} between trips that do not connect there, the first on row {row}."
APART = (
    "Took {count} of {file} from one station to another as promised connections, which count as changes of train; "
    "the first is on row {row}."
)
NO_TIE = (
    "Took {count} of {file} as timed changes that bind no plan, since a trip is one of frequencies.txt or comes to the "
    "station twice; the first is on row {row}."
)


class Connection(NamedTuple):
    """A row of `transfers.txt` between two trips, as rows of the schedule."""

    kind: int
    arriving: int
    leaving: int
    least_s: int  # or -1
    overnight: bool = False  # it is the next day's run of the leaving train that waits, and the case lacks that


class _Meeting(NamedTuple):
    arriving: int
    leaving: int
    wait_s: int


def connections(
    transfers: Sheet, railway: InferredRailway, trips: Sheet, stops: Sheet, reading: Reading
) -> list[Connection]:
    """Those between trains of the day. `trips` has a row for each train."""
    transfers = transfers.filter(ties_two_trains(transfers, railway, trips))
    if len(transfers) == 0:
        return []
    schedule = railway.estimate
    trains = railway.trains
    day = trains.day.tolist()
    trains_of = defaultdict(list)
    for train, trip in enumerate(trips["trip_id"].to_pylist()):
        trains_of[trip].append(train)
    station_of = {}
    for side in ("from", "to"):
        stop_id = transfers[f"{side}_stop_id"]
        station = gather(railway.stations.of_stop, positions(stop_id, stops["stop_id"]), -1)
        station_of[side] = np.where(stop_id.is_null(), ANYWHERE, np.where(station < 0, ELSEWHERE, station))

    found = []
    noticed = defaultdict(list)  # the rows of the file that each notice is about
    for index, row in enumerate(transfers.table.to_pylist()):
        kind = row["transfer_type"]
        least_s = -1 if row["min_transfer_time"] is None else row["min_transfer_time"]
        stations = station_of["from"][index], station_of["to"][index]
        for train in trains_of[row["from_trip_id"]]:
            # The second trip is of the same service day, or else of the next, as after a night train.
            next_trains = [each for each in trains_of[row["to_trip_id"]] if 0 <= day[each] - day[train] <= 1]
            meetings = _meetings(schedule, train, next_trains, *stations)
            in_order = [meeting for meeting in meetings if _is_in_order(schedule, trains, meeting)]
            overnight = [meeting for meeting in meetings if 0 <= meeting.wait_s + DAY_S <= LONGEST_NIGHT_WAIT_S]
            can_tie = [meeting for meeting in in_order if _can_tie(schedule, trains, meeting)]
            if can_tie:
                arriving, leaving, _ = can_tie[0]
                is_apart = kind == IN_SEAT and schedule.station[arriving] != schedule.station[leaving]
                found.append(Connection(TIMED if is_apart else kind, arriving, leaving, least_s))
                if is_apart:
                    noticed[APART].append(transfers.row[index])
            elif kind == NOT_IN_SEAT:
                continue
            elif in_order:
                arriving, leaving, _ = min(in_order, key=lambda meeting: meeting.wait_s)
                found.append(Connection(UNTIED, arriving, leaving, least_s))
                noticed[NO_TIE].append(transfers.row[index])
            elif len(next_trains) == 1 and overnight and _can_tie(schedule, trains, overnight[0]):
                arriving, leaving, _ = overnight[0]
                found.append(Connection(TIMED, arriving, leaving, least_s, overnight=True))
            elif not trains.repeated[train] and any(day[each] == day[train] for each in next_trains):
                noticed[UNUSABLE].append(transfers.row[index])
    for notice, rows in noticed.items():
        count = counted(len(set(rows)), "in-seat transfer" if notice == APART else "row")
        reading.notices.append(notice.format(count=count, file=transfers.source, row=rows[0]))
    if count_overnight := sum(each.overnight for each in set(found)):
        reading.notices.append(
            f"{counted(count_overnight, 'promised connection')} to the next service day will hold if the plan runs on "
            "both days. For passengers to use them, take in that day's first trains with import.end, such as 27:00."
        )
    return sorted(set(found))


def _meetings(schedule: Schedule, train: int, next_trains: list[int], start: int, end: int) -> list[_Meeting]:
    """Each arrival of a train at `start`, with each departure of the others from `end`, whether in order or not.

    With no station named, the second train may also divide from the first on its way, or the first join the second.
    """
    meetings = []
    arrivals = _calls_at(schedule, train, start, -1)
    for other in next_trains:
        departures = _calls_at(schedule, other, end, 1) if other != train else []
        for arriving, leaving in product(arrivals, departures):
            ends, starts = arriving == schedule.final_row[train], leaving == schedule.origin_row[other]
            together = schedule.station[arriving] == schedule.station[leaving]
            as_named = (ends or start != ANYWHERE) and (starts or end != ANYWHERE)
            if as_named or (together and (ends or starts)):
                wait_s = int(schedule.departure_s[leaving] - schedule.arrival_s[arriving])
                meetings.append(_Meeting(arriving, leaving, wait_s))
    return meetings


def _calls_at(schedule: Schedule, train: int, station: int, way: int) -> list[int]:
    """The rows of a train's departures from a station if `way` is 1, and of its arrivals, last first, if it is -1."""
    rows = np.arange(schedule.first_row[train], schedule.first_row[train + 1])[::way][:-1]
    return rows[schedule.stops[rows] & ((station == ANYWHERE) | (schedule.station[rows] == station))].tolist()


def _is_in_order(schedule: Schedule, trains: DayTrains, meeting: _Meeting) -> bool:
    same_day = trains.day[schedule.train[meeting.arriving]] == trains.day[schedule.train[meeting.leaving]]
    return bool(meeting.wait_s >= 0 and (same_day or meeting.wait_s <= LONGEST_NIGHT_WAIT_S))


def _can_tie(schedule: Schedule, trains: DayTrains, meeting: _Meeting) -> bool:
    """A link or a separation is about a last arrival at a station and a first departure, of trips that run once."""
    arriving, leaving, _ = meeting
    train, other = schedule.train[arriving], schedule.train[leaving]
    comes_again = schedule.station[arriving] in schedule.station[arriving + 1 : schedule.first_row[train + 1]]
    return not (comes_again or schedule.visit[leaving] or trains.repeated[train] or trains.repeated[other])


def rows_of_kind(stated: list[Connection], kind: int) -> tuple[Ints, Ints]:
    """The arriving rows, and the leaving ones."""
    arriving, leaving = ints([(one.arriving, one.leaving) for one in stated if one.kind == kind]).reshape(-1, 2).T
    return arriving, leaving


def promised_transfers(schedule: Schedule, stated: list[Connection]) -> list[Transfer]:
    """A promised connection is a timed change between its two trains: the second waits for its passengers."""

    def side(row: int) -> Side:
        return Side(int(schedule.station[row]), train=schedule.train_ids[schedule.train[row]].as_py())

    timed = (one for one in stated if one.kind in (TIMED, UNTIED))
    return [Transfer(side(one.arriving), side(one.leaving), TIMED, None) for one in timed]


def through_rows(schedule: Schedule, blocks: Successions, stated: list[Connection]) -> tuple[Ints, Ints]:
    """Where a vehicle arrives, and where it goes on under its next number: by an in-seat transfer, or its block.

    As in GTFS, the in-seat transfers of a trip prevail over its block.
    """
    emptied = Successions(*(schedule.train[rows] for rows in rows_of_kind(stated, NOT_IN_SEAT)))
    onward = blocks.where(blocks.run_through(schedule) & ~np.isin(blocks.keys, emptied.keys))
    of_blocks = np.array([schedule.final_row[onward.train], schedule.origin_row[onward.next_train]])
    in_seat = rows_of_kind(stated, IN_SEAT)
    overruled = np.isin(of_blocks, in_seat).any(axis=0)
    arriving, leaving = np.unique(np.hstack([of_blocks[:, ~overruled], in_seat]), axis=1)
    return ints(arriving), ints(leaving)


def link_table(schedule: Schedule, through: tuple[Ints, Ints], coupled: Stretches) -> pa.Table | None:
    row = np.append(through[0], coupled.row)
    other = np.append(through[1], coupled.other)
    if len(row) == 0:
        return None
    return pa.table(
        {
            "train": schedule.train_ids.take(schedule.train[row]),
            "next_train": schedule.train_ids.take(schedule.train[other]),
            "station": network_of(schedule.case).ids.take(schedule.station[row]),
            "kind": ["through"] * len(through[0]) + ["coupled"] * len(coupled.row),
        }
    )


def separation_table(
    schedule: Schedule, stated: list[Connection], transfer_s: Ints, walks: pa.Table | None
) -> pa.Table | None:
    """A promised connection keeps the time that a change needs, or the published one if that is less."""
    ids = network_of(schedule.case).ids.to_pylist()
    walk_s = {(walk["from"], walk["to"]): walk["walk_s"] for walk in (walks.to_pylist() if walks else [])}
    rows: list[dict[str, Any]] = []
    for kind, arriving, leaving, least_s, overnight in stated:
        if kind != TIMED:
            continue
        station, other_station = ids[schedule.station[arriving]], ids[schedule.station[leaving]]
        usual_s = walk_s.get((station, other_station), transfer_s[schedule.station[arriving]])
        later_s = DAY_S if overnight else 0
        published_s = schedule.departure_s[leaving] + later_s - schedule.arrival_s[arriving]
        rows.append(
            {
                "train": schedule.train_ids[schedule.train[arriving]].as_py(),
                "station": station,
                "event": "arrival",
                "other_train": schedule.train_ids[schedule.train[leaving]].as_py(),
                "other_station": other_station,
                "other_event": "departure",
                "least_s": int(min(published_s, usual_s if least_s < 0 else least_s)) - later_s,
            }
        )
    return pa.Table.from_pylist(rows) if rows else None
