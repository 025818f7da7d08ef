"""The tables `links` and `separations`: the ties between trains that a feed states."""

from collections import defaultdict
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


class Connection(NamedTuple):
    """A row of `transfers.txt` between two trips, as rows of the schedule."""

    kind: int
    arriving: int
    leaving: int
    least_s: int  # or -1
    overnight: bool = False  # it is the next day's run of the leaving train that waits, and the case lacks that


def connections(
    transfers: Sheet, railway: InferredRailway, trips: Sheet, stops: Sheet, reading: Reading
) -> list[Connection]:
    """Those between trains of the day. `trips` has a row for each train."""
    transfers = transfers.filter(ties_two_trains(transfers, railway, trips))
    if len(transfers) == 0:
        return []
    schedule = railway.estimate
    trains = railway.trains
    trains_of = defaultdict(list)
    for train, trip in enumerate(trips["trip_id"].to_pylist()):
        trains_of[trip].append(train)
    station_of = {}
    for side in ("from", "to"):
        stop_id = transfers[f"{side}_stop_id"]
        station = gather(railway.stations.of_stop, positions(stop_id, stops["stop_id"]), -1)
        station_of[side] = np.where(stop_id.is_null(), ANYWHERE, np.where(station < 0, ELSEWHERE, station))

    found = []
    unusable = []
    elsewhere = []
    for index, row in enumerate(transfers.table.to_pylist()):
        least_s = -1 if row["min_transfer_time"] is None else row["min_transfer_time"]
        next_train_of_day = {trains.day[train]: train for train in trains_of[row["to_trip_id"]]}
        for train in trains_of[row["from_trip_id"]]:
            # The second trip is of the same service day, or else of the next, as after a night train.
            days = (trains.day[train], trains.day[train] + 1)
            next_trains = [next_train_of_day[day] for day in days if day in next_train_of_day]
            arriving = _call_at(schedule, train, station_of["from"][index], -1)
            calls = [_call_at(schedule, each, station_of["to"][index], 1) for each in next_trains]
            leaving = next((call for call in calls if _connects(schedule, trains, arriving, call)), None)
            kind = row["transfer_type"]
            if leaving is None and len(calls) == 1 and _connects(schedule, trains, arriving, calls[0], overnight=True):
                if kind != NOT_IN_SEAT:
                    found.append(Connection(TIMED, arriving, calls[0], least_s, overnight=True))
                continue
            if leaving is None:
                if kind != NOT_IN_SEAT and trains.day[train] in next_train_of_day:
                    unusable.append(transfers.row[index])
                continue
            if kind == IN_SEAT and schedule.station[arriving] != schedule.station[leaving]:
                elsewhere.append(transfers.row[index])
                kind = TIMED
            found.append(Connection(kind, arriving, leaving, least_s))
    if unusable:
        reading.notices.append(
            f"Left out {counted(len(set(unusable)), 'row')} of {transfers.source} between trips that do not connect "
            f"there, the first on row {unusable[0]}."
        )
    if overnight := sum(each.overnight for each in set(found)):
        reading.notices.append(
            f"{counted(overnight, 'promised connection')} to the next service day will hold if the plan runs on both "
            "days. For passengers to use them, take in that day's first trains with import.end, such as 27:00."
        )
    if elsewhere:
        reading.notices.append(
            f"Took {counted(len(set(elsewhere)), 'in-seat transfer')} of {transfers.source} from one station to "
            f"another as promised connections, which count as changes of train; the first is on row {elsewhere[0]}."
        )
    return sorted(set(found))


def _connects(schedule: Schedule, trains: DayTrains, arriving: int, leaving: int, overnight: bool = False) -> bool:
    """Whether two rows, which may be -1, are calls in order of time, of two trains that each run once."""
    if min(arriving, leaving) < 0:
        return False
    train, next_train = schedule.train[arriving], schedule.train[leaving]
    run_once = not (trains.repeated[train] or trains.repeated[next_train])
    wait_s = schedule.departure_s[leaving] - schedule.arrival_s[arriving]
    in_order = 0 <= wait_s + DAY_S <= LONGEST_NIGHT_WAIT_S if overnight else wait_s >= 0
    return bool(run_once and train != next_train and in_order)


def _call_at(schedule: Schedule, train: int, station: int, way: int) -> int:
    """The row of a train's first departure from a station if `way` is 1, of its last arrival if it is -1.

    It is -1 unless that is a call, since a link or a separation can name no other visit.
    """
    rows = np.arange(schedule.first_row[train], schedule.first_row[train + 1])[::way][:-1]
    there = rows[(station == ANYWHERE) | (schedule.station[rows] == station)]
    return int(there[0]) if len(there) and schedule.stops[there[0]] else -1


def rows_of_kind(stated: list[Connection], kind: int) -> tuple[Ints, Ints]:
    """The arriving rows, and the leaving ones."""
    arriving, leaving = ints([(one.arriving, one.leaving) for one in stated if one.kind == kind]).reshape(-1, 2).T
    return arriving, leaving


def promised_transfers(schedule: Schedule, stated: list[Connection]) -> list[Transfer]:
    """A promised connection is a timed change between its two trains: the second waits for its passengers."""

    def side(row: int) -> Side:
        return Side(int(schedule.station[row]), train=schedule.train_ids[schedule.train[row]].as_py())

    return [Transfer(side(one.arriving), side(one.leaving), TIMED, None) for one in stated if one.kind == TIMED]


def through_rows(schedule: Schedule, blocks: Successions, stated: list[Connection]) -> tuple[Ints, Ints]:
    """Where a vehicle arrives, and where it goes on under its next number: by its block, or by an in-seat transfer."""
    emptied = Successions(*(schedule.train[rows] for rows in rows_of_kind(stated, NOT_IN_SEAT)))
    onward = blocks.where(blocks.run_through(schedule) & ~np.isin(blocks.keys, emptied.keys))
    of_blocks = (schedule.final_row[onward.train], schedule.origin_row[onward.next_train])
    arriving, leaving = np.unique(np.hstack([of_blocks, rows_of_kind(stated, IN_SEAT)]), axis=1)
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
