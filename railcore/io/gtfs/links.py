"""The tables `links` and `separations`: the ties between trains that a feed states."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.blocks import Successions
from railcore.io.gtfs.railway import InferredRailway
from railcore.io.gtfs.trains import DayTrains
from railcore.io.gtfs.transfers import IN_SEAT, NOT_IN_SEAT, TIMED, between_trips
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Ints, gather, ints, positions
from railcore.model.case import network_of
from railcore.model.errors import counted
from railcore.model.linking import Stretches
from railcore.model.schedule import Schedule

ANYWHERE = -1
ELSEWHERE = -2  # a stop of no station of the case


class Connection(NamedTuple):
    """A row of `transfers.txt` between two trips, as rows of the schedule."""

    kind: int
    arriving: int
    leaving: int
    least_s: int  # or -1


def connections(
    transfers: Sheet, railway: InferredRailway, trips: Sheet, stops: Sheet, reading: Reading
) -> list[Connection]:
    """Those between trains of the day. `trips` has a row for each train."""
    transfers = transfers.filter(between_trips(transfers))
    transfers = transfers.filter(np.isin(ints(transfers["transfer_type"], missing=0), (TIMED, IN_SEAT, NOT_IN_SEAT)))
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
    for index, row in enumerate(transfers.table.to_pylist()):
        kind = row["transfer_type"]
        least_s = -1 if row["min_transfer_time"] is None else row["min_transfer_time"]
        for train, next_train in _of_one_day(trains, trains_of[row["from_trip_id"]], trains_of[row["to_trip_id"]]):
            arriving = _call_at(schedule, train, station_of["from"][index], -1)
            leaving = _call_at(schedule, next_train, station_of["to"][index], 1)
            is_sound = min(arriving, leaving) >= 0 and train != next_train
            is_sound &= not (trains.repeated[train] or trains.repeated[next_train])
            is_sound &= kind != IN_SEAT or schedule.station[arriving] == schedule.station[leaving]
            if is_sound and schedule.arrival_s[arriving] <= schedule.departure_s[leaving]:
                found.append(Connection(kind, arriving, leaving, least_s))
            elif kind != NOT_IN_SEAT:
                unusable.append(transfers.row[index])
    if unusable:
        reading.notices.append(
            f"Left out {counted(len(set(unusable)), 'row')} of {transfers.source} between trips that do not connect "
            f"there, the first on row {unusable[0]}."
        )
    return list(dict.fromkeys(found))


def _of_one_day(trains: DayTrains, some: list[int], others: list[int]) -> Iterator[tuple[int, int]]:
    other_of_day = {trains.day[other]: other for other in others}
    return ((train, other_of_day[trains.day[train]]) for train in some if trains.day[train] in other_of_day)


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
    for kind, arriving, leaving, least_s in stated:
        if kind != TIMED:
            continue
        station, other_station = ids[schedule.station[arriving]], ids[schedule.station[leaving]]
        usual_s = walk_s.get((station, other_station), transfer_s[schedule.station[arriving]])
        published_s = schedule.departure_s[leaving] - schedule.arrival_s[arriving]
        rows.append(
            {
                "train": schedule.train_ids[schedule.train[arriving]].as_py(),
                "station": station,
                "event": "arrival",
                "other_train": schedule.train_ids[schedule.train[leaving]].as_py(),
                "other_station": other_station,
                "other_event": "departure",
                "least_s": int(min(published_s, usual_s if least_s < 0 else least_s)),
            }
        )
    return pa.Table.from_pylist(rows) if rows else None
