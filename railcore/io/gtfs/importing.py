"""A feed to a case."""

from collections.abc import Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs import reference
from railcore.io.gtfs.blocks import block_successions, least_turnarounds_s
from railcore.io.gtfs.calendar import ServiceCalendar
from railcore.io.gtfs.calls import one_call_per_visit, sound_calls
from railcore.io.gtfs.clock_face import rounded, step_of
from railcore.io.gtfs.feed import Feed, in_background
from railcore.io.gtfs.links import connections, link_table, promised_transfers, separation_table, through_rows
from railcore.io.gtfs.railway import InferredRailway
from railcore.io.gtfs.rules import inferred_rules, inferred_settings, notices_of_inference, with_station_tracks
from railcore.io.gtfs.run_times import types_and_run_times
from railcore.io.gtfs.selection import TripTypes, chosen_routes, named_rows, trips_of
from railcore.io.gtfs.service_days import Clocks, Reach, ServiceDays, has_window, with_known_zones
from railcore.io.gtfs.stated_transfers import FeedIds, platforms_in_use, stated_transfers, with_divisions
from railcore.io.gtfs.stations import merge_stops, stations_of
from railcore.io.gtfs.timed_passes import with_waits_kept
from railcore.io.gtfs.trains import DayTrains, day_trains, trains_of_each_trip
from railcore.io.gtfs.transfers import interchanges, rule_table
from railcore.io.infrastructure.notices import notices_of_meets
from railcore.io.infrastructure.points import overlaid
from railcore.io.infrastructure.read import read_infrastructure
from railcore.io.tables.read import typed
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Ints, flags, gather, ints, positions
from railcore.model.case import Case
from railcore.model.errors import TableError, counted, listing
from railcore.model.parameters import Parameters
from railcore.model.provenance import marked_as_inferred
from railcore.model.schedule import Schedule
from railcore.model.tables.declare import Table
from railcore.operations.fleet import fleet_size


def import_feed(path: Path, settings: Mapping[str, Any], infrastructure: Any = None) -> Case:
    """The railway that a feed implies on one day. The settings, as `table.key`, prevail over what is inferred."""
    parameters = Parameters().updated(settings)
    reading = Reading(parameters.import_)
    feed = Feed(path, reading)
    feed.read_ahead(reference.STOP_TIMES)
    track = None if infrastructure is None else read_infrastructure(infrastructure, reading)
    agencies = feed.table(reference.AGENCY, optional=True)
    all_routes = feed.table(reference.ROUTES)
    all_trips = feed.table(reference.TRIPS)
    routes = chosen_routes(feed, all_routes, agencies, all_trips)
    trips = trips_of(feed, all_trips, all_routes, routes)
    stops = feed.table(reference.STOPS)
    transfers = feed.table(reference.TRANSFERS, optional=True)
    route_agency = positions(_agency_of_routes(agencies, routes), _agency_ids(agencies))
    clocks = Clocks.of(agencies, route_agency[positions(trips["route_id"], routes["route_id"])], reading)
    by_bus = TripTypes.of(trips, routes, reading.options).bus
    day, trains, main_stop = _trains_of_day(feed, trips, all_trips, stops, transfers, clocks, by_bus)
    reading.notices.extend(clocks.notices(day, int(trains.calls.arrival_s.max()), bool(trains.day.any())))
    by_rail = trains.calls.take(~by_bus[trains.trip][trains.calls.trip])
    step_s = step_of(by_rail) if reading.options.cautious else 1
    trains = trains._replace(calls=rounded(trains.calls, step_s))

    trips = trips.take(trains.trip)
    routes = routes.filter(pc.is_in(routes["route_id"], pc.unique(trips["route_id"])))
    stations = stations_of(stops, main_stop, _occurs(trains.calls.stop, len(stops)))
    stations = stations._replace(table=with_known_zones(stations.table, stops, reading))
    trip_types = TripTypes.of(trips, routes, reading.options)
    try:
        railway = InferredRailway(trains, trip_types, stations, track, parameters.rules, reading)
        types = in_background(partial(types_and_run_times, railway, reading.options.capacity))
        calls = in_background(partial(railway.call_table, stops["stop_id"]))
        overtaking = in_background(railway.overtaking)
        tables = railway.tables(trips) | _tables_for_export(agencies, routes, trips, trip_types, trains, clocks)
        ids = FeedIds(stops, all_routes, all_trips)
        tables |= _changes_and_ties(transfers, railway, trips, ids, tables, settings, reading)
        if reading.options.cautious:
            tables["separations"] = with_waits_kept(tables["separations"], railway.estimate, railway.timed_pass)
        tables["stations"] = overlaid(tables["stations"] | {"overtaking": overtaking.result()}, railway.given_stations)
        reading.notices.append(_where_trains_overtake(overtaking.result()))

        inferred = inferred_rules(settings, railway.dwell_s, step_s)
        case = Case(
            name=f"{_operator(tables['agencies'], path)}, {date.fromordinal(day)}",
            settings={**inferred, **settings, "import.service_date": date.fromordinal(day)},
            platforms=stations.platforms,
            **tables,
            **types.result(),
        )
        case = _with_fleet(railway.schedule(case), settings, reading)
        if reading.options.cautious or track is not None:
            case = with_station_tracks(railway.schedule(case), railway.given_stations, reading)
        published_routes = case.trains.select(["train", "route", "direction", "stock", "pattern", "bus"])
        case = case.replace(published=case.timetable, published_routes=published_routes, calls=calls.result())
    except TableError as error:
        raise error.located(lambda table, _: f"{path}, as the table {table}") from None
    given = {*settings, *(f"stations.{name}" for name in railway.given_stations)}
    if railway.given_single.any():
        given.add("sections.tracks")
        reading.notices.extend(notices_of_meets(railway.schedule(case), railway.given_single))
    marks = inferred_settings(case, given)
    return marked_as_inferred(case, marks).replace(notices=[*reading.notices, *notices_of_inference(case, marks)])


def _changes_and_ties(
    transfers: Sheet,
    railway: InferredRailway,
    trips: Sheet,
    ids: FeedIds,
    tables: dict[str, Any],
    settings: Mapping[str, Any],
    reading: Reading,
) -> dict[str, Any]:
    """What `transfers.txt` and the blocks add to these tables."""
    schedule = railway.estimate
    usual_s = railway.rules.transfer_s
    changes = stated_transfers(transfers, railway, trips, ids, reading)
    transfer_s, walks, rules = interchanges(changes, railway, platforms_in_use(railway, ids.stops), reading)
    stated = connections(transfers, railway, trips, ids.stops, reading)
    rules += promised_transfers(schedule, stated)
    blocks = block_successions(schedule, railway.trains, trips["block_id"], reading)
    through = through_rows(schedule, blocks, stated)
    columns = {"transfer_s": transfer_s}
    if reading.options.cautious and "rules.turnaround_s" not in settings:
        turns = blocks.where(~np.isin(schedule.final_row[blocks.train], through[0]))
        columns["turnaround_s"] = least_turnarounds_s(schedule, turns)
    return {
        "stations": tables["stations"] | columns,
        "walks": walks,
        "transfer_rules": rule_table(rules, railway.stations.table["station"], reading),
        "links": link_table(schedule, through, railway.coupled),
        "separations": separation_table(schedule, stated, ints(transfer_s, missing=usual_s), walks),
    }


def _where_trains_overtake(overtaking: Flags) -> str:
    shown = int(overtaking.sum())
    where = f"only at the {counted(shown, 'station')} where the feed shows it" if shown else "nowhere, as in the feed"
    return f"Overtaking is allowed {where}."


def _with_fleet(schedule: Schedule, settings: Mapping[str, Any], reading: Reading) -> Case:
    """The case, held to the trainsets that it needs. A user who allows more frees each class and route as well."""
    case = schedule.case
    fleet = fleet_size(schedule)
    if "rules.max_fleet" not in settings:
        turns = f"{case.rules.turnaround_s} s to turn"
        if case.stations["turnaround_s"].null_count < len(case.stations):
            turns += ", or the least that its blocks show,"
        reading.notices.append(
            f"The fleet is the {counted(fleet, 'trainset')} that the published timetable needs with {turns} and no "
            "empty runs."
        )
        return case.replace(settings={"rules.max_fleet": fleet})
    has_more = case.rules.max_fleet is None or case.rules.max_fleet > fleet
    if has_more and "rules.keep_fleets" not in settings:
        return case.replace(settings={"rules.keep_fleets": False})
    return case


def _occurs(index: Ints, size: int) -> Flags:
    """Whether each of 0 to `size - 1` is in `index`."""
    return np.bincount(index, minlength=size) > 0


def _trains_of_day(
    feed: Feed, trips: Sheet, all_trips: Sheet, stops: Sheet, transfers: Sheet, clocks: Clocks, by_bus: Flags
) -> tuple[int, DayTrains, Ints]:
    """The service date, its trains, and for each stop the one that stands for its station."""
    reading = feed.reading

    def text_of(declared: Table, optional: bool = False) -> tuple[Sheet, Ints]:
        """A file, and the row of `trips` that each of its rows is about, or -1."""
        text = feed.text(declared, optional=optional)
        return text, named_rows(feed, text, "trip_id", all_trips, trips)

    text, trip = text_of(reference.FREQUENCIES, optional=True)
    frequencies = typed(text.having(trip_id=trip).filter(trip >= 0), reference.FREQUENCIES, reading)
    calendar = ServiceCalendar(feed, trips)
    text, trip = text_of(reference.STOP_TIMES)
    reach = Reach.of(text, trip, frequencies, len(trips))
    day = calendar.choose(trains_of_each_trip(trips, frequencies), by_bus, partial(reach.runs_into, calendar=calendar))
    days = ServiceDays.around(day, calendar, clocks, reach, reading.options)
    wanted = flags(np.any(list(days.running.values()), axis=0))
    times = typed(text.having(trip_id=trip).filter(gather(wanted, trip, False)), reference.STOP_TIMES, reading)
    calls = sound_calls(times, trips, stops, reading, needed=None if has_window(reading.options) else days.running[0])
    by_rail = _occurs(calls.stop[~by_bus[calls.trip]], len(stops))
    main_stop = merge_stops(stops, _occurs(calls.stop, len(stops)), reading, preferred=by_rail)
    calls = with_divisions(one_call_per_visit(calls, main_stop, reading), transfers, trips, main_stop)
    return day, day_trains(calls, trips, frequencies, days, reading), main_stop


def _agency_ids(agencies: Sheet) -> Any:
    return agencies["agency_id"].fill_null(reference.DEFAULT_AGENCY)


def _agency_of_routes(agencies: Sheet, routes: Sheet) -> Any:
    first_agency = _agency_ids(agencies)[0].as_py() if len(agencies) else reference.DEFAULT_AGENCY
    return routes["agency_id"].fill_null(first_agency) if len(agencies) > 1 else pa.repeat(first_agency, len(routes))


def _tables_for_export(
    agencies: Sheet, routes: Sheet, trips: Sheet, types: TripTypes, trains: DayTrains, clocks: Clocks
) -> dict[str, Any]:
    """The tables that only an export needs."""
    agency_id = _agency_ids(agencies)
    route_agency = _agency_of_routes(agencies, routes)
    used = np.setdiff1d(positions(route_agency, agency_id), [-1])
    if clocks.zones[0] is not None:  # the one that all times are now in
        agencies = agencies.having(agency_timezone=pa.repeat(clocks.zones[0].key, len(agencies)))

    def zero_to_two(name: str) -> Any:
        return pc.index_in(trips[name], pa.array(["0", "1", "2"]))

    details = {name: trips[f"trip_{name}"] for name in ("headsign", "short_name")}
    details |= {name: zero_to_two(name) for name in ("wheelchair_accessible", "bikes_allowed")}
    details["route_type"] = pa.array(types.route_type, mask=types.route_type == types.of_route)
    described = any(column.null_count < len(column) for column in details.values())
    return {
        "agencies": pa.table(
            {"agency": agency_id} | {name: agencies[f"agency_{name}"] for name in ("name", "url", "timezone")}
        ).take(used),
        "routes": pa.table(
            {"route": routes["route_id"], "agency": route_agency, "route_type": routes["route_type"]}
            | {name: routes[f"route_{name}"] for name in ("short_name", "long_name", "color", "text_color")}
        ),
        "trips": {"train": trains.ids, **details} if described else None,
    }


def _operator(agencies: pa.Table, path: Path) -> str:
    names = [name for name in agencies["name"].to_pylist() if name] or [path.resolve().stem]
    return listing(names, 2)
