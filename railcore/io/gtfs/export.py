"""A case to a feed, which imports as the same calls."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs.calls import NOT_SERVED
from railcore.io.gtfs.export_stops import ExportedStops
from railcore.io.gtfs.export_ties import NO_BLOCK, blocks
from railcore.io.gtfs.export_transfers import transfer_table
from railcore.io.gtfs.reference import DEFAULT_AGENCY, REPLACEMENT_BUS, WEEKDAYS
from railcore.io.gtfs.selection import TripTypes, asks_for_no_rail
from railcore.io.tables.write import clock_text, write_csv
from railcore.model.arrays import Ints, flags, gather, ints, occurrence
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule
from railcore.model.tables import TABLES
from railcore.model.tables.conform import conform

SERVICE = "railcore"
RAIL = 2
# GTFS requires these, and a case that no feed gave has none.
NO_URL = "https://example.com"
NO_TIMEZONE = "Etc/UTC"
ALWAYS = ("20000101", "20991231")


def can_export(case: Case) -> bool:
    """Whether it has trains, and came from a feed or has coordinates wherever they stop."""
    if case.timetable is None or len(case.timetable) == 0:
        return False
    if case.platforms is not None:
        return True
    calls = case.timetable.filter(case.timetable["stops"])
    called = case.stations.filter(pc.is_in(case.stations["station"], calls["station"].combine_chunks()))
    return called["lat"].null_count == 0 and called["lon"].null_count == 0


def write_day_feed(case: Case, path: Path) -> None:
    schedule = Schedule.of(case)
    stops = ExportedStops(schedule)
    stop_ids = stops.stop_of_rows()
    block = blocks(schedule)
    route = _route_of_trains(schedule)
    agencies, routes = _agencies_and_routes(schedule, route)
    files = {
        "agency": agencies,
        "stops": stops.table(),
        "routes": routes,
        "trips": _trips(schedule, route, block, routes),
        "stop_times": _stop_times(schedule, stop_ids, block),
        "calendar": _calendar(case),
        "transfers": transfer_table(schedule, stops, stop_ids, block),
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, table in files.items():
            if len(table):
                member = zipfile.ZipInfo(f"{name}.txt")  # undated, so that one plan gives one file
                member.compress_type = zipfile.ZIP_DEFLATED
                member.external_attr = 0o644 << 16  # a zip keeps Unix permissions in the upper half
                with archive.open(member, "w", force_zip64=table.nbytes > 1 << 30) as file:
                    write_csv(_tidied(table), file)


def _tidied(table: pa.Table) -> pa.Table:
    """Without empty columns, and without the line breaks that GTFS forbids."""
    columns = {}
    for name, column in zip(table.column_names, table.columns):
        if column.null_count == len(column):
            continue
        if pa.types.is_string(column.type):
            column = pc.replace_substring(pc.replace_substring(column, "\r", " "), "\n", " ")
        columns[name] = column
    return pa.table(columns)


def _table_or_empty(case: Case, name: str) -> pa.Table:
    """One of the tables that a feed leaves in a case, with no rows if there is none."""
    table = getattr(case, name)
    if table is not None:
        return table
    declared = TABLES[name]
    return conform({column.name: [] for column in declared.columns}, declared)


def _rows_for(ids: Any, table: pa.Table) -> pa.Table:
    """The row of each id, or nulls."""
    return table.take(pc.index_in(ids, value_set=table.column(0)))


def _route_of_trains(schedule: Schedule) -> pa.Array:
    """[train] One that has no route gets the route between its ends."""
    ids = network_of(schedule.case).ids
    ends = schedule.station[[schedule.origin_row, schedule.final_row]]
    between = pc.binary_join_element_wise(ids.take(ends.min(axis=0)), ids.take(ends.max(axis=0)), "-")
    return pc.coalesce(schedule.details["route"].combine_chunks(), between)


def _agencies_and_routes(schedule: Schedule, route: pa.Array) -> tuple[pa.Table, pa.Table]:
    case = schedule.case
    station_names = network_of(case).names
    known = {row["route"]: row for row in _table_or_empty(case, "routes").to_pylist()}
    operators = {row["agency"]: row for row in _table_or_empty(case, "agencies").to_pylist()}
    timezone = next((row["timezone"] for row in operators.values() if row["timezone"]), NO_TIMEZONE)
    route_ids = route.to_pylist()
    types = schedule.details["type"].to_pylist()
    # A new route takes its agency and route type from a known one that has the same type of train.
    known_by_type = {kind: known[route_id] for route_id, kind in zip(route_ids, types) if route_id in known}
    routes = {}
    agencies = {}
    for train, route_id in enumerate(route_ids):
        if route_id in routes:
            continue
        own = known.get(route_id, {})
        template = own or known_by_type.get(types[train], {})
        agency = template.get("agency") or next(iter(operators), DEFAULT_AGENCY)
        short_name, long_name = own.get("short_name"), own.get("long_name")
        if not short_name and not long_name:
            origin = station_names[schedule.station[schedule.origin_row[train]]]
            destination = station_names[schedule.station[schedule.final_row[train]]]
            short_name = schedule.details["route"][train].as_py()
            long_name = f"{origin} - {destination}"
        routes[route_id] = {
            "route_id": route_id,
            "agency_id": agency,
            "route_short_name": short_name,
            "route_long_name": long_name,
            "route_type": template.get("route_type", RAIL),
            "route_color": _colour(own.get("color")),
            "route_text_color": _colour(own.get("text_color")),
        }
        operator = operators.get(agency, {})
        agencies[agency] = {
            "agency_id": agency,
            "agency_name": operator.get("name") or case.name or "Railway",
            "agency_url": operator.get("url") or NO_URL,
            "agency_timezone": operator.get("timezone") or timezone,
        }
    return pa.Table.from_pylist(list(agencies.values())), pa.Table.from_pylist(list(routes.values()))


def _colour(text: str | None) -> str | None:
    match = re.fullmatch("#?([0-9a-fA-F]{6})", text or "")
    return match[1] if match else None


def _trips(schedule: Schedule, route: pa.Array, block: Ints, routes: pa.Table) -> pa.Table:
    details = _rows_for(schedule.train_ids, _table_or_empty(schedule.case, "trips"))
    return pa.table(
        {
            "route_id": route,
            "service_id": pa.repeat(SERVICE, schedule.trains),
            "trip_id": schedule.train_ids,
            "trip_headsign": details["headsign"],
            "trip_short_name": details["short_name"],
            "direction_id": _directions(schedule),
            "block_id": pa.array(block, mask=block == NO_BLOCK),
            "wheelchair_accessible": details["wheelchair_accessible"],
            "bikes_allowed": details["bikes_allowed"],
            "trip_route_type": _own_route_types(schedule, details["route_type"], route, routes),
        }
    )


def _own_route_types(schedule: Schedule, given: Any, route: pa.Array, routes: pa.Table) -> pa.Array:
    """[train] Null where its route's type will do."""
    of_route = ints(_rows_for(route, routes)["route_type"])
    kind = np.where(flags(given.is_valid()), ints(given, missing=0), of_route)
    is_taken_for_a_bus = TripTypes(of_route, kind, asks_for_no_rail(schedule.case.parameters.import_)).bus
    kind = np.where(schedule.bus == is_taken_for_a_bus, kind, np.where(schedule.bus, REPLACEMENT_BUS, RAIL))
    return pa.array(kind, mask=kind == of_route)


def _directions(schedule: Schedule) -> Any:
    """GTFS has only 0 and 1. Two other words, such as up and down, become those."""
    direction = schedule.details["direction"]
    words = sorted(pc.unique(direction).drop_null().to_pylist())
    if len(words) != 2 or "0" in words or "1" in words:
        words = ["0", "1"]
    return pc.index_in(direction, value_set=pa.array(words))


def _stop_times(schedule: Schedule, stop_ids: pa.Array, block: Ints) -> pa.Table:
    arrival_s, departure_s = schedule.arrival_s.copy(), schedule.departure_s.copy()
    # Trips of a block may not overlap, not even by standing at the terminus.
    order = np.lexsort((arrival_s[schedule.final_row], departure_s[schedule.origin_row], block))
    follows = np.flatnonzero((np.diff(block[order]) == 0) & (block[order[1:]] != NO_BLOCK))
    ends = schedule.final_row[order[follows]]
    begins = schedule.origin_row[order[follows + 1]]
    departure_s[ends] = np.minimum(departure_s[ends], departure_s[begins])
    arrival_s[begins] = np.maximum(arrival_s[begins], departure_s[ends])

    row = np.flatnonzero(schedule.stops | schedule.timed_pass)
    calls = _table_or_empty(schedule.case, "calls")
    kinds = {}
    for name in ("pickup", "drop_off"):
        of_call = np.where(flags(calls[name]), ints(calls[f"{name}_type"], missing=0), NOT_SERVED)
        kinds[f"{name}_type"] = np.where(schedule.stops[row], gather(of_call, schedule.call[row], 0), NOT_SERVED)
    return pa.table(
        {
            "trip_id": schedule.train_ids.take(schedule.train[row]),
            "arrival_time": clock_text(pa.array(arrival_s[row])),
            "departure_time": clock_text(pa.array(departure_s[row])),
            "stop_id": stop_ids.take(row),
            "stop_sequence": occurrence(schedule.train[row]) + 1,
            **{name: kind for name, kind in kinds.items() if kind.any()},
        }
    )


def _calendar(case: Case) -> pa.Table:
    """The service date alone; with none, every day."""
    day = case.parameters.import_.service_date
    first, last = ALWAYS
    if day:
        first = last = day.isoformat().replace("-", "")
    weekdays = {name: int(day is None or day.weekday() == index) for index, name in enumerate(WEEKDAYS)}
    return pa.Table.from_pylist([{"service_id": SERVICE, **weekdays, "start_date": first, "end_date": last}])
