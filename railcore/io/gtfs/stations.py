"""Stops to stations. A station's *main stop* is the one that stands for it, and gives it its id."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs.geography import distance_km, points
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Floats, Ints, floats, ints, positions
from railcore.model.errors import counted

SAME_NAME_KM = 0.5


class FeedStations(NamedTuple):
    table: pa.Table
    platforms: pa.Table
    of_stop: Ints  # [stop] its station, or -1
    point: Floats  # [station, 3]


def merge_stops(stops: Sheet, used: Flags, reading: Reading, preferred: Flags | None = None) -> Ints:
    """[stop] Its main stop: its parent, or else one of its namesakes nearby. Trains call at the `used` stops.

    Among namesakes, the `preferred` come first, so that no bus stop gives its id to a station.
    """
    preferred = used if preferred is None else preferred
    parent = positions(stops["parent_station"], stops["stop_id"])
    main_stop = np.where(parent >= 0, parent, np.arange(len(stops)))
    main_stop = main_stop[main_stop]  # a boarding area's parent is a platform
    standalone = (parent < 0) & _is_plain_stop(stops) & ~_is_parent(stops)
    name = pc.utf8_lower(stops["stop_name"])
    used_names = pc.unique(name.filter(used & standalone)).drop_null()
    alone = np.flatnonzero(standalone & (positions(name, used_names) >= 0))
    namesakes = defaultdict(list)
    for stop, key, stop_id in zip(alone, name.take(alone).to_pylist(), stops["stop_id"].take(alone).to_pylist()):
        preference = (not used[stop], not preferred[stop], len(stop_id), stop_id)
        namesakes[key].append((preference, stop))
    point = points(stops["stop_lat"], stops["stop_lon"])
    for group in namesakes.values():
        if len(group) > 1:
            _join_near(np.array([stop for _, stop in sorted(group)]), used, point, main_stop)
    if merged := np.count_nonzero(used[alone] & (main_stop[alone] != alone)):
        reading.notices.append(f"Merged {counted(int(merged), 'stop')} into a stop of the same name within 500 m.")
    return ints(main_stop)


def _is_plain_stop(stops: Sheet) -> Flags:
    """[stop] Whether it is a stop or platform, and not a station, an entrance or the like."""
    return ints(stops["location_type"], missing=0) == 0


def _is_parent(stops: Sheet) -> Flags:
    return np.isin(np.arange(len(stops)), positions(stops["parent_station"], stops["stop_id"]))


def _join_near(group: Ints, used: Flags, point: Floats, main_stop: Ints) -> None:
    """Set each namesake's `main_stop` to the first that is near it, directly or through other used stops."""
    waiting = group
    while len(waiting) and used[waiting[0]]:
        first = waiting[0]
        waiting = waiting[1:]
        reached = [first]
        while reached:
            near = ~(distance_km(point[waiting], point[reached.pop()]) > SAME_NAME_KM)  # unplaced stops are near
            main_stop[waiting[near]] = first
            reached.extend(waiting[near & used[waiting]])
            waiting = waiting[~near]


def stations_of(stops: Sheet, main_stop: Ints, used: Flags) -> FeedStations:
    """The stations at which a used stop stands, with all their platforms."""
    main_stops = np.unique(main_stop[used])
    number = np.full(len(stops), -1)
    number[main_stops] = np.arange(len(main_stops))
    of_stop = ints(number[main_stop])
    coordinates = {}
    for axis, most in (("lat", 90), ("lon", 180)):
        degrees = _degrees(stops, f"stop_{axis}", most, of_stop >= 0)
        # A main stop that has no coordinates takes those of a platform.
        located = used & ~np.isnan(degrees)
        of_platform = np.full(len(main_stops), np.nan)
        of_platform[of_stop[located]] = degrees[located]
        of_station = np.where(np.isnan(degrees[main_stops]), of_platform, degrees[main_stops])
        coordinates[axis] = pa.array(of_station, from_pandas=True)
    ids = stops["stop_id"].take(main_stops)
    table = pa.table(
        {
            "station": ids,
            "name": stops["stop_name"].take(main_stops),
            **coordinates,
            "code": stops["stop_code"].take(main_stops),
            "timezone": stops["stop_timezone"].take(main_stops),  # GTFS has a platform's own give way to its parent's
        }
    )
    is_station = _is_parent(stops) & (main_stop == np.arange(len(stops)))
    is_platform = used | (_is_plain_stop(stops) & ~is_station)
    platform = np.flatnonzero((of_stop >= 0) & is_platform)
    rows = stops.table.take(platform)
    platforms = pa.table(
        {"platform": rows["stop_id"], "station": ids.take(of_stop[platform])}
        | {name: rows[f"stop_{name}"] for name in ("name", "code", "lat", "lon")}
    )
    point = points(coordinates["lat"], coordinates["lon"])
    return FeedStations(table=table, platforms=platforms, of_stop=of_stop, point=point)


def _degrees(stops: Sheet, name: str, most: int, needed: Flags) -> Floats:
    """[stop] Only the `needed` ones are checked: a misplaced bus stop is no reason to refuse a railway."""
    degrees = floats(stops[name], missing=np.nan)
    stops.refuse(
        needed & (np.abs(degrees) > most),
        lambda row: f"{name} is {degrees[row]:.10g}, but must be between -{most} and {most}.",
    )
    return degrees
