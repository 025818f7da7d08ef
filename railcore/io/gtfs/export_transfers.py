"""The `transfers.txt` of an exported feed, from which an import finds the case's changes of train again."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs.export_stops import ExportedStops
from railcore.io.gtfs.export_ties import emptied_between
from railcore.io.gtfs.geography import points
from railcore.io.gtfs.reference import NO_TRANSFER_S
from railcore.io.gtfs.stated_transfers import FORBIDDEN, IN_SEAT, LEAST_TIME, NOT_IN_SEAT, RECOMMENDED, SIDES, TIMED
from railcore.io.gtfs.walks import near_walks
from railcore.model.arrays import Ints, ints, pair_keys
from railcore.model.case import Case, network_of
from railcore.model.parameters.importing import Import
from railcore.model.parameters.rules import Rules
from railcore.model.schedule import Schedule
from railcore.model.transfers.stations import quickest_changes

Row = dict[str, Any]

STOPS = ("from_stop_id", "to_stop_id")
TRAINS = ("from_route_id", "to_route_id", "from_trip_id", "to_trip_id")


def transfer_table(schedule: Schedule, stops: ExportedStops, stop_ids: pa.Array, block: Ints) -> pa.Table:
    """`stop_ids` has one for each row of the schedule, and `block` one for each train."""
    ties = list(_of_tied_trains(schedule, stop_ids, block))
    tied = {(row["from_trip_id"], row["to_trip_id"]) for row in ties if row["transfer_type"] != NOT_IN_SEAT}
    rules = [
        row
        for row in _of_rules(schedule, stops)
        if not (row["transfer_type"] == TIMED and (row["from_trip_id"], row["to_trip_id"]) in tied)
    ]
    # GTFS takes one row for the same stops and trains. Here the last is the most specific.
    rows = [*_of_stations(schedule.case, stops), *rules, *ties]
    distinct = {tuple(map(row.get, STOPS + TRAINS)): row for row in rows}.values()
    named = [name for name in TRAINS if any(row.get(name) for row in distinct)]
    columns = (*STOPS, "transfer_type", "min_transfer_time", *named)
    return pa.table({name: [row.get(name) for row in distinct] for name in columns})


def _between(from_stops: list[str], to_stops: list[str], rule: Row) -> Iterator[Row]:
    return (dict(zip(STOPS, pair)) | rule for pair in product(from_stops, to_stops))


def _of_stations(case: Case, stops: ExportedStops) -> Iterator[Row]:
    for (start, end), time_s in _station_times_s(case).items():
        if time_s >= NO_TRANSFER_S:
            rule = {"transfer_type": FORBIDDEN}
        elif time_s == 0 and start == end:
            rule = {"transfer_type": TIMED}
        else:
            rule = {"transfer_type": LEAST_TIME, "min_transfer_time": time_s}
        yield from _between(stops.stop_ids_of(start), stops.stop_ids_of(end), rule)


def _station_times_s(case: Case) -> dict[tuple[int, int], int]:
    """For each pair of stations of which an import must be told. A change within a station names it twice."""
    network = network_of(case)
    usual_s = -1 if case.rules.transfer_s == Rules().transfer_s else case.rules.transfer_s
    station_s = ints(case.stations["transfer_s"], missing=usual_s).tolist()
    within = {(station, station): time_s for station, time_s in enumerate(station_s) if time_s >= 0}
    walks = {}
    if case.walks is not None:
        starts = network.index(case.walks["from"]).tolist()
        ends = network.index(case.walks["to"]).tolist()
        walks = dict(zip(zip(starts, ends), case.walks["walk_s"].to_pylist()))
    # An import would add walks between these near stations, and the plan had none.
    point = points(case.stations["lat"], case.stations["lon"])
    sections = list(zip(network.track_from.tolist(), network.track_to.tolist()))
    near = near_walks(point, Import().walk_m / 1000, sections, list(walks), set())
    return dict.fromkeys(near + _joined_by_platforms(case), NO_TRANSFER_S) | walks | within


def _joined_by_platforms(case: Case) -> list[tuple[int, int]]:
    """The stations that a rule joins for all trains of a platform. An import would join their other platforms too."""
    if case.transfer_rules is None:
        return []
    rules = case.transfer_rules.filter((pc.field("from") != pc.field("to")) & (pc.field("kind") != "forbidden"))
    for side, name in product(SIDES, ("route", "train")):
        rules = rules.filter(rules[f"{side}_{name}"].is_null())
    return list(zip(*(network_of(case).index(rules[side]).tolist() for side in SIDES)))


def _of_rules(schedule: Schedule, stops: ExportedStops) -> Iterator[Row]:
    """Those of the table `transfer_rules` whose routes and trains run, with the most platforms named last."""
    table = schedule.case.transfer_rules
    if table is None:
        return
    number = {station: index for index, station in enumerate(network_of(schedule.case).ids.to_pylist())}
    routes = {None, *schedule.details["route"].to_pylist()}
    trains = {None, *schedule.train_ids.to_pylist()}

    def stop_ids(rule: Row, side: str) -> list[str]:
        whole_station = stops.stop_ids_of(number[rule[side]])
        return [rule[f"{side}_platform"]] if whole_station and rule[f"{side}_platform"] else whole_station

    for rule in sorted(table.to_pylist(), key=lambda rule: sum(bool(rule[f"{side}_platform"]) for side in SIDES)):
        row = {"min_transfer_time": None if rule["kind"] == "forbidden" else rule["least_s"]}
        is_timed = rule["kind"] == "timed" and not (rule["least_s"] and rule["from"] == rule["to"])
        with_time = RECOMMENDED if rule["least_s"] is None else LEAST_TIME
        row["transfer_type"] = FORBIDDEN if rule["kind"] == "forbidden" else TIMED if is_timed else with_time
        for side in SIDES:
            row[f"{side}_trip_id"] = rule[f"{side}_train"]
            row[f"{side}_route_id"] = None if rule[f"{side}_train"] else rule[f"{side}_route"]
        if all(row[f"{side}_route_id"] in routes and row[f"{side}_trip_id"] in trains for side in SIDES):
            yield from _between(stop_ids(rule, "from"), stop_ids(rule, "to"), row)


def _of_tied_trains(schedule: Schedule, stop_ids: pa.Array, block: Ints) -> Iterator[Row]:
    """Where passengers must leave a trainset that goes on, then promised connections, and then through links."""
    emptied = [(arriving, leaving, None, NOT_IN_SEAT) for arriving, leaving in zip(*emptied_between(schedule, block))]
    promised = [(*connection, TIMED) for connection in zip(*_promised_connections(schedule))]
    through = [(arriving, leaving, None, IN_SEAT) for arriving, leaving in zip(*schedule.linking.through)]
    for arriving, leaving, least_s, kind in emptied + promised + through:
        if schedule.stops[arriving] and schedule.stops[leaving]:
            row = {"transfer_type": kind, "min_transfer_time": None if least_s is None else int(least_s)}
            for side, call in zip(SIDES, (arriving, leaving)):
                # With no stops it cannot clash with a rule for changing between the same two trains.
                row[f"{side}_stop_id"] = None if kind == NOT_IN_SEAT else stop_ids[call].as_py()
                row[f"{side}_trip_id"] = schedule.train_ids[schedule.train[call]].as_py()
            yield row


def _promised_connections(schedule: Schedule) -> tuple[Ints, Ints, Ints]:
    """The two rows and the least time of each separation that holds a departure for an arrival nearby."""
    event, other, least_s, _, _ = schedule.linking.separations
    arriving, leaving = event // 2, other // 2
    changes = quickest_changes(schedule.case)
    stations = pair_keys(schedule.station[arriving], schedule.station[leaving])
    is_near = np.isin(stations, pair_keys(changes.start, changes.station))
    holds = (event % 2 == 0) & (other % 2 == 1) & (least_s >= 0) & (schedule.train[arriving] != schedule.train[leaving])
    kept = holds & is_near
    return ints(arriving[kept]), ints(leaving[kept]), least_s[kept]
