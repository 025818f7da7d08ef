"""Stops to stations."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs.geography import distance_km, points
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Floats, Ints, floats, gather, ints, positions
from railcore.model.errors import counted

SAME_NAME_KM = 0.5


class Stations(NamedTuple):
    table: pa.Table
    platforms: pa.Table
    of_stop: Ints  # [stop] its station, or -1
    point: Floats  # [station, 3]


def merge_stops(stops: Sheet, used: Flags, reading: Reading) -> Ints:
    """[stop] The stop that stands for its station: its parent, or else one of its namesakes nearby."""
    parent = positions(stops["parent_station"], stops["stop_id"])
    head = np.where(parent >= 0, parent, np.arange(len(stops)))
    head = head[head]  # a boarding area's parent is a platform
    alone = (parent < 0) & (ints(stops["location_type"], missing=0) == 0) & ~np.isin(np.arange(len(stops)), parent)
    name = pc.utf8_lower(stops["stop_name"])
    alone = np.flatnonzero(alone & (positions(name, pc.unique(name.filter(used & alone)).drop_null()) >= 0))
    namesakes = defaultdict(list)
    for stop, key, stop_id in zip(alone, name.take(alone).to_pylist(), stops["stop_id"].take(alone).to_pylist()):
        namesakes[key].append((not used[stop], len(stop_id), stop_id, stop))
    point = points(stops["stop_lat"], stops["stop_lon"])
    for group in namesakes.values():
        if len(group) > 1:
            _join_near(np.array([stop for *_, stop in sorted(group)]), used, point, head)
    if merged := np.count_nonzero(used[alone] & (head[alone] != alone)):
        reading.notices.append(f"Merged {counted(int(merged), 'stop')} into a stop of the same name within 500 m.")
    return ints(head)


def _join_near(group: Ints, used: Flags, point: Floats, head: Ints) -> None:
    """Namesakes join the first that is near, directly or through others. A stop with no train carries no one along."""
    waiting = group
    while len(waiting) and used[waiting[0]]:
        first, reached, waiting = waiting[0], [waiting[0]], waiting[1:]
        while reached:
            near = ~(distance_km(point[waiting], point[reached.pop()]) > SAME_NAME_KM)  # unplaced stops are near
            head[waiting[near]] = first
            reached.extend(waiting[near & used[waiting]])
            waiting = waiting[~near]


def stations_of(stops: Sheet, head: Ints, used: Flags) -> Stations:
    """The stations at which a used stop stands, with all their platforms."""
    heads = np.unique(head[used])
    number = np.full(len(stops), -1)
    number[heads] = np.arange(len(heads))
    of_stop = ints(number[head])
    place = {}
    for axis, most in (("lat", 90), ("lon", 180)):
        own = _degrees(stops, f"stop_{axis}", most, of_stop >= 0)
        of_platform = np.full(len(heads), np.nan)
        of_platform[of_stop[used & ~np.isnan(own)]] = own[used & ~np.isnan(own)]
        place[axis] = pa.array(np.where(np.isnan(own[heads]), of_platform, own[heads]), from_pandas=True)
    ids = stops["stop_id"].take(heads)
    table = pa.table(
        {"station": ids, "name": stops["stop_name"].take(heads), **place, "code": stops["stop_code"].take(heads)}
    )
    is_parent = np.isin(np.arange(len(stops)), positions(stops["parent_station"], stops["stop_id"]))
    platform = np.flatnonzero(
        (of_stop >= 0)
        & (used | ((ints(stops["location_type"], missing=0) == 0) & ~(is_parent & (head == np.arange(len(stops))))))
    )
    rows = stops.table.take(platform)
    platforms = pa.table(
        {"platform": rows["stop_id"], "station": ids.take(gather(of_stop, platform, -1))}
        | {name: rows[f"stop_{name}"] for name in ("name", "code", "lat", "lon")}
    )
    return Stations(table, platforms, of_stop, points(place["lat"], place["lon"]))


def _degrees(stops: Sheet, name: str, most: int, needed: Flags) -> Floats:
    """[stop] A misplaced bus stop is no reason to refuse a railway."""
    degrees = floats(stops[name], missing=np.nan)
    stops.refuse(
        needed & (np.abs(degrees) > most),
        lambda row: f"{name} is {degrees[row]:.10g}, but must be between -{most} and {most}.",
    )
    return degrees
