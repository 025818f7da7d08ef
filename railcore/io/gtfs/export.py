"""A case to a feed, which imports as the same calls."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs.calls import NOT_SERVED
from railcore.io.gtfs.export_places import Places
from railcore.io.gtfs.reference import DEFAULT_AGENCY, WEEKDAYS
from railcore.io.tables.write import clock_text, write_csv
from railcore.model.arrays import Ints, flags, gather, ints, occurrence
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule
from railcore.model.tables import TABLES
from railcore.model.tables.conform import conform
from railcore.operations.fleet import trainsets

SERVICE = "railcore"
RAIL = 2
# GTFS requires these, and a case that no feed gave has none.
NO_URL, NO_TIMEZONE, ALWAYS = "https://example.com", "Etc/UTC", ("20000101", "20991231")


def can_export(case: Case) -> bool:
    """Whether it has trains, and came from a feed or has coordinates wherever they stop."""
    if case.timetable is None or len(case.timetable) == 0:
        return False
    called = case.stations.filter(pc.is_in(case.stations["station"], _calls(case)["station"].combine_chunks()))
    return case.platforms is not None or called["lat"].null_count == called["lon"].null_count == 0


def _calls(case: Case) -> pa.Table:
    return case.timetable.filter(case.timetable["stops"])


def export_feed(case: Case, path: Path) -> None:
    schedule = Schedule.of(case)
    places, trainset, route = Places(schedule), trainsets(schedule), _route_of_trains(schedule)
    agencies, routes = _agencies_and_routes(schedule, route)
    files = {
        "agency": agencies,
        "stops": places.stops(),
        "routes": routes,
        "trips": _trips(schedule, route, trainset),
        "stop_times": _stop_times(schedule, places, trainset),
        "calendar": _calendar(case),
        "transfers": places.transfers(),
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, table in files.items():
            if len(table):
                member = zipfile.ZipInfo(f"{name}.txt")  # undated, so that one plan gives one file
                member.compress_type, member.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
                with archive.open(member, "w", force_zip64=table.nbytes > 1 << 30) as file:
                    write_csv(_tidied(table), file)


def _tidied(table: pa.Table) -> pa.Table:
    """Without empty columns, and without the line breaks that GTFS forbids."""
    return pa.table(
        {
            name: pc.replace_substring(pc.replace_substring(column, "\r", " "), "\n", " ")
            if pa.types.is_string(column.type)
            else column
            for name, column in zip(table.column_names, table.columns)
            if column.null_count < len(column)
        }
    )


def _kept(case: Case, name: str) -> pa.Table:
    """One of the tables that a feed leaves in a case, with no rows if there is none."""
    declared, table = TABLES[name], getattr(case, name)
    return conform({column.name: [] for column in declared.columns}, declared) if table is None else table


def _rows_for(ids: Any, table: pa.Table) -> pa.Table:
    """The row of each id, or nulls."""
    return table.take(pc.index_in(ids, value_set=table.column(0)))


def _route_of_trains(schedule: Schedule) -> pa.Array:
    """[train] One that has no route gets the route between its ends."""
    ends, ids = schedule.station[[schedule.origin_row, schedule.final_row]], network_of(schedule.case).ids
    between = pc.binary_join_element_wise(ids.take(ends.min(axis=0)), ids.take(ends.max(axis=0)), "-")
    return pc.coalesce(schedule.details["route"].combine_chunks(), between)


def _agencies_and_routes(schedule: Schedule, route: pa.Array) -> tuple[pa.Table, pa.Table]:
    case, names = schedule.case, network_of(schedule.case).names
    known = {row["route"]: row for row in _kept(case, "routes").to_pylist()}
    operators = {row["agency"]: row for row in _kept(case, "agencies").to_pylist()}
    timezone = next((row["timezone"] for row in operators.values() if row["timezone"]), NO_TIMEZONE)
    ids, types = route.to_pylist(), schedule.details["type"].to_pylist()
    like = {kind: known[name] for name, kind in zip(ids, types) if name in known}  # a new route follows these
    routes, agencies = {}, {}
    for train, name in enumerate(ids):
        if name in routes:
            continue
        own, model = known.get(name, {}), known.get(name) or like.get(types[train], {})
        agency = model.get("agency") or next(iter(operators), DEFAULT_AGENCY)
        ends = (names[schedule.station[row[train]]] for row in (schedule.origin_row, schedule.final_row))
        unnamed = not own.get("short_name") and not own.get("long_name")
        routes[name] = {
            "route_id": name,
            "agency_id": agency,
            "route_short_name": schedule.details["route"][train].as_py() if unnamed else own["short_name"],
            "route_long_name": " - ".join(ends) if unnamed else own["long_name"],
            "route_type": model.get("route_type", RAIL),
            **{f"route_{key}": _colour(own.get(key)) for key in ("color", "text_color")},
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


def _trips(schedule: Schedule, route: pa.Array, trainset: Ints) -> pa.Table:
    told = _rows_for(schedule.train_ids, _kept(schedule.case, "trips"))
    return pa.table(
        {
            "route_id": route,
            "service_id": pa.repeat(SERVICE, schedule.trains),
            "trip_id": schedule.train_ids,
            "trip_headsign": told["headsign"],
            "trip_short_name": told["short_name"],
            "direction_id": _directions(schedule),
            "block_id": trainset + 1,
            "wheelchair_accessible": told["wheelchair_accessible"],
            "bikes_allowed": told["bikes_allowed"],
        }
    )


def _directions(schedule: Schedule) -> Any:
    """GTFS has only 0 and 1. Two other words, such as up and down, become those."""
    direction = schedule.details["direction"]
    words = sorted(pc.unique(direction).drop_null().to_pylist())
    two = words if len(words) == 2 and not {"0", "1"} & set(words) else ["0", "1"]
    return pc.index_in(direction, value_set=pa.array(two))


def _stop_times(schedule: Schedule, places: Places, trainset: Ints) -> pa.Table:
    arrival_s, departure_s = schedule.arrival_s.copy(), schedule.departure_s.copy()
    # Trips of a block may not overlap, not even by standing at the terminus.
    order = np.lexsort((departure_s[schedule.origin_row], trainset))
    follows = np.flatnonzero(np.diff(trainset[order]) == 0)
    ends, begins = schedule.final_row[order[follows]], schedule.origin_row[order[follows + 1]]
    departure_s[ends] = np.minimum(departure_s[ends], departure_s[begins])
    arrival_s[begins] = np.maximum(arrival_s[begins], departure_s[ends])

    row, calls = np.flatnonzero(schedule.stops), _kept(schedule.case, "calls")
    kinds = {
        f"{name}_type": gather(
            np.where(flags(calls[name]), ints(calls[f"{name}_type"], missing=0), NOT_SERVED), schedule.call[row], 0
        )
        for name in ("pickup", "drop_off")
    }
    return pa.table(
        {
            "trip_id": schedule.train_ids.take(schedule.train[row]),
            "arrival_time": clock_text(pa.array(arrival_s[row])),
            "departure_time": clock_text(pa.array(departure_s[row])),
            "stop_id": places.stop_of_rows().take(row),
            "stop_sequence": occurrence(schedule.train[row]) + 1,
            **{name: kind for name, kind in kinds.items() if kind.any()},
        }
    )


def _calendar(case: Case) -> pa.Table:
    """The service date alone; with none, every day."""
    day = case.parameters.import_.service_date
    first, last = (day.isoformat().replace("-", ""),) * 2 if day else ALWAYS
    weekdays = {name: int(day is None or day.weekday() == index) for index, name in enumerate(WEEKDAYS)}
    return pa.Table.from_pylist([{"service_id": SERVICE, **weekdays, "start_date": first, "end_date": last}])
