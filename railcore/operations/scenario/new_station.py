"""Open a station on a section, which it divides in two."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import cos, hypot, radians
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import flags, gather, ints, positions
from railcore.model.case import Case, network_of
from railcore.model.errors import listing
from railcore.model.schedule import type_run_s
from railcore.model.tables.buses import is_bus
from railcore.model.tables.relations import TIMETABLES
from railcore.operations.scenario.edit import (
    Edited,
    EditError,
    Row,
    appended,
    is_among,
    name_of,
    rows_with,
    unused,
    way_between,
    without,
)
from railcore.operations.scenario.runs import runs_of, stops_of, trains_at
from railcore.operations.scenario.stops import with_stop
from railcore.operations.scenario.works import section_km

KM_PER_DEGREE = 111.2
FURTHEST_OFF_LINE_KM = 2.0  # or the section's own length, if that is more


class Site(NamedTuple):
    """A place on a section."""

    start: str
    end: str
    share: float  # of the way from `start`


@dataclass(frozen=True, kw_only=True)
class NewStation:
    name: str
    station: str | None = None  # its id
    code: str | None = None
    lat: float | None = None
    lon: float | None = None
    tracks: int | None = None

    def id_in(self, case: Case) -> str:
        """Unless one is given, it is made of the name. A station that was only announced keeps its own."""
        if self.station is not None:
            return self.station
        announced = [row for row in rows_with(case.stations, "name", [self.name]) if is_off_line(case, row["station"])]
        made = "-".join(re.findall(r"\w+", self.name.lower())) or "station"
        return announced[0]["station"] if announced else unused(made, _ids_in_use(case))


def _ids_in_use(case: Case) -> set[str]:
    return {key for table in (case.stations, case.platforms) if table for key in table.column(0).to_pylist()}


def is_off_line(case: Case, station: str) -> bool:
    """Whether the case lists the station, and neither a section nor a road leads to it."""
    network = network_of(case)
    number = network.ids.index(station).as_py()
    return number >= 0 and number not in network.track_from


def announced(case: Case, new: NewStation) -> Case:
    """With the station listed, on no section yet, so that a file of demand may name it."""
    station = new.id_in(case)
    if station in _ids_in_use(case) or rows_with(case.stations, "name", [new.name]):
        return case
    return case.replace(stations=appended(case.stations, [{"station": station, "name": new.name, "code": new.code}]))


def refuse_taken(case: Case, new: NewStation) -> None:
    station = new.id_in(case)
    if station in _ids_in_use(case) and not is_off_line(case, station):
        raise EditError(f"the id {station!r} is in use. Give another.", "id")
    if any(row["station"] != station for row in rows_with(case.stations, "name", [new.name])):
        raise EditError(f"the case has a station {new.name!r} already.", "name")


def site_of(case: Case, ends: tuple[str, str], km: float | None, new: NewStation) -> Site:
    """`km` from the first of the ends; else where the line is nearest to the station; else half way."""
    way = way_between(case, *ends, key="between")
    sections = list(pairwise(way))
    lengths_km = section_km(case, sections)
    if km is not None:
        for (start, end), length_km, until_km in zip(sections, lengths_km, accumulate(lengths_km)):
            if until_km - length_km < km < until_km:
                return Site(start, end, 1 - (until_km - km) / length_km)
        if km < sum(lengths_km):
            raise EditError(f"km is {km:g}, where there is a station already.", "km")
        raise EditError(f"km is {km:g}, and the two stations are {sum(lengths_km):.4g} km apart.", "km")
    places = {row["station"]: (row["lat"], row["lon"]) for row in rows_with(case.stations, "station", way)}
    if new.lat is not None and new.lon is not None and all(None not in place for place in places.values()):
        return _nearest_site(sections, lengths_km, places, (new.lat, new.lon))
    if len(sections) > 1:
        names = listing([name_of(case, station) for station in way[1:-1]])
        raise EditError(f"the way between them leads through {names}. Name two neighbours, or give km.", "between")
    return Site(*ends, 0.5)


def _nearest_site(
    sections: Sequence[tuple[str, str]], lengths_km: Sequence[float], places: dict[str, Any], place: tuple[float, float]
) -> Site:
    def km_from(station: str) -> float:
        lat, lon = places[station]
        return KM_PER_DEGREE * hypot(lat - place[0], (lon - place[1]) * cos(radians(lat)))

    detours_km = [km_from(start) + km_from(end) - km for (start, end), km in zip(sections, lengths_km)]
    nearest = int(np.argmin(detours_km))
    start, end = sections[nearest]
    if detours_km[nearest] > max(lengths_km[nearest], FURTHEST_OFF_LINE_KM):
        raise EditError(f"lat and lon are {min(km_from(start), km_from(end)):,.0f} km from the nearer station.", "lat")
    return Site(start, end, km_from(start) / max(km_from(start) + km_from(end), 1e-9))


def open_station(case: Case, new: NewStation, site: Site) -> Edited:
    """No train stops there yet: each passes it, and keeps its times."""
    station = new.id_in(case)
    if case.speed_levels and _on_section(case.speed_levels, site).any():
        raise EditError("speed_levels gives that section's times and energy. Add the station there.", "between")
    (section,) = case.sections.filter(_on_section(case.sections, site)).to_pylist()
    row = _station_row(case, new, site, section["tracks"]) | {"station": station}
    tables = {
        "stations": appended(without(case.stations, [station], "station"), [row]),
        "sections": _divided(case.sections, site, station, "length_km"),
        "run_times": _run_times(case, site, station),
    }
    if case.restrictions:
        tables["restrictions"] = _restrictions(case.restrictions, site, station)
    if case.platforms:
        tables["platforms"] = appended(case.platforms, [row | {"platform": station}])
    tables |= {name: _with_passes(case, table, site, station) for name in TIMETABLES if (table := getattr(case, name))}
    km = section["length_km"]
    account = (
        f"Opened {new.name} ({station}), {km * site.share:.1f} km from {name_of(case, site.start)} and "
        f"{km * (1 - site.share):.1f} km from {name_of(case, site.end)}."
    )
    return Edited(case.replace(**tables), account)


def _station_row(case: Case, new: NewStation, site: Site, section_tracks: int) -> Row:
    """A halt on the running lines, unless it is given more tracks than those."""
    start, end = (rows_with(case.stations, "station", [station])[0] for station in site[:2])
    place = {"lat": new.lat, "lon": new.lon}
    if new.lat is None and None not in (start["lat"], start["lon"], end["lat"], end["lon"]):
        place = {key: round(start[key] + site.share * (end[key] - start[key]), 6) for key in place}
    has_room = new.tracks is not None and new.tracks > section_tracks
    tracks = new.tracks or (1 if section_tracks == 1 else None)
    own = {"name": new.name, "code": new.code, "tracks": tracks, "overtaking": has_room, "loop": has_room}
    return own | place | {"timezone": start["timezone"]}


def _on_section(table: pa.Table, site: Site) -> np.ndarray:
    return flags(is_among(table["from"], site[:2])) & flags(is_among(table["to"], site[:2]))


def _halves(row: Row, site: Site, station: str, column: str) -> list[Row]:
    """They share the column's value, alike in both directions."""
    whole = row[column]
    near = far = None
    if whole is not None:
        near = round(whole * site.share, 6 if isinstance(whole, float) else None)
        far = round(whole - near, 6)
    first, second = (near, far) if row["from"] == site.start else (far, near)
    return [row | {"to": station, column: first}, row | {"from": station, column: second}]


def _divided(table: pa.Table, site: Site, station: str, column: str) -> pa.Table:
    """The halves of a row take its place."""
    ours = _on_section(table, site)
    halves = [half for row in table.filter(ours).to_pylist() for half in _halves(row, site, station, column)]
    place = np.append(np.flatnonzero(~ours), np.repeat(np.flatnonzero(ours), 2))
    return appended(table.filter(~ours), halves).take(np.argsort(place, kind="stable"))


def _restrictions(restrictions: pa.Table, site: Site, station: str) -> pa.Table:
    divided = _divided(restrictions, site, station, "add_s")
    return divided.filter((ints(divided["tracks"], missing=2) < 2) | (ints(divided["add_s"], missing=0) > 0))


def _run_times(case: Case, site: Site, station: str) -> pa.Table | None:
    """A run that follows from a speed gets rows too, or its two halves would each be rounded up."""
    table = case.run_times
    if case.train_types and case.timetable and not case.rules.no_faster_than_published:
        network = network_of(case)
        types = np.arange(len(case.train_types))
        track = np.repeat(network.track(*network.index(pa.array(site[:2]))[:, None]), len(types))
        run_s, given_s = (type_run_s(case, types, track, by_speed=by_speed) for by_speed in (True, False))
        rows = [
            {"from": site.start, "to": site.end, "type": train_type, "run_s": int(run_s[number])}
            for number, train_type in enumerate(case.train_types["type"].to_pylist())
            if given_s[number] < 0 <= run_s[number]
        ]
        table = appended(table, rows) if rows else table
    return table and _divided(table, site, station, "run_s")


def _with_passes(case: Case, timetable: pa.Table, site: Site, station: str) -> pa.Table:
    """A train passes when it has used the site's share of its pure run."""
    train = positions(timetable["train"], timetable["train"].unique())
    end = positions(timetable["station"], pa.array(site[:2]))  # 0 or 1 at the section's ends
    crosses = (train[:-1] == train[1:]) & (np.minimum(end[:-1], end[1:]) >= 0)
    row = np.flatnonzero(crosses & ~is_bus(timetable["train"], case.tables)[:-1])
    ids = timetable["train"].take(row)
    types = positions(case.trains["type"], case.train_types["type"])
    train_type = gather(types, positions(ids, case.trains["train"]), -1)
    stops, left_s = flags(timetable["stops"]), ints(timetable["departure_s"])[row]
    run_s = ints(timetable["arrival_s"])[row + 1] - left_s
    starting_s = gather(ints(case.train_types["start_add_s"]), train_type, 0) * stops[row]
    braking_s = gather(ints(case.train_types["stop_add_s"]), train_type, 0) * stops[row + 1]
    fits = starting_s + braking_s <= run_s
    pure_s = run_s - (starting_s + braking_s) * fits
    near_s = np.round(pure_s * site.share)
    passes_s = ints(left_s + starting_s * fits + np.where(end[row] == 0, near_s, pure_s - near_s)).tolist()
    passes = [
        {"train": train_id, "station": station, "arrival_s": time_s, "departure_s": time_s, "stops": False}
        for train_id, time_s in zip(ids.to_pylist(), passes_s)
    ]
    return appended(timetable, passes).take(np.argsort(np.append(np.arange(len(timetable)), row), kind="stable"))


def serve_station(
    case: Case, station: str, site: Site, trains: Collection[str] | None, dwell_s: int | None, lost_s: int | None
) -> Edited:
    """Those of the trains that pass it stop there. If none are named, those do that stop at both of its neighbours."""
    runs = runs_of(case.timetable, trains_at(case.timetable, station))
    if trains is not None:
        chosen = [train for train in runs if train in trains]
        cause = "none of those trains runs over that section."
    else:
        chosen = [train for train, run in runs.items() if set(site[:2]) <= set(stops_of(run))]
        cause = "no train stops at both of its neighbours. Say which are to stop, by train, route or like."
    if not chosen:
        raise EditError(cause)
    edited, account = with_stop(case, chosen, station, stops=True, dwell_s=dwell_s, lost_s=lost_s)
    passing = sum(
        not visit.stops for run in runs_of(edited.timetable, runs).values() for visit in run if visit.station == station
    )
    return Edited(edited, account + (f" The other {passing:,} pass." if passing > 1 else " One passes." * passing))
