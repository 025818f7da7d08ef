"""Walks between the stations of a feed."""

import numpy as np
import pyarrow as pa

from railcore.io import limits
from railcore.io.gtfs.geography import distance_km
from railcore.io.gtfs.reference import NO_TRANSFER_S
from railcore.model.arrays import Floats, components, ints

WALK_M_PER_S = 1.2

StationPair = tuple[int, int]


def walk_table(times_s: dict[StationPair, int], station_ids: pa.ChunkedArray) -> pa.Table | None:
    if not times_s:
        return None
    walks = sorted(times_s)
    start, end = ints(walks).T
    walk_s = [min(times_s[walk], NO_TRANSFER_S) for walk in walks]
    return pa.table({"from": station_ids.take(start), "to": station_ids.take(end), "walk_s": walk_s})


def walking_s(point: Floats, walk: StationPair) -> int:
    start, end = walk
    km = float(np.nan_to_num(distance_km(point[start], point[end])))
    return round(km * 1000 / WALK_M_PER_S)


def near_walks(
    point: Floats, reach_km: float, sections: list[StationPair], walks: list[StationPair], forbidden: set[StationPair]
) -> list[StationPair]:
    """Walks between near stations that are not neighbours on a line.

    A feed that lists walks is believed, so then only those are added that join what nothing else does.
    """
    component = components(len(point), *ints(sections + walks).T) if walks else ints(np.arange(len(point)))
    located = np.flatnonzero(~np.isnan(point[:, 0]))
    if reach_km == 0 or len(located) == 0:
        return []
    # Sorted along the widest axis, stations are compared with ever more distant neighbours until none is in reach.
    axis = point[:, np.argmax(np.ptp(point[located], axis=0))]
    located = located[np.argsort(axis[located])]
    found: list[StationPair] = []
    for gap in range(1, len(located)):
        close = axis[located[gap:]] - axis[located[:-gap]] <= reach_km
        if not close.any():
            break
        one, other = located[:-gap][close], located[gap:][close]
        near = (distance_km(point[one], point[other]) <= reach_km) & (component[one] != component[other])
        found += zip(one[near].tolist(), other[near].tolist())
        limits.within(limits.WALKS, 2 * len(found), "Near stations give {} walks or more", "Lower import.walk_m.")
    return sorted(_both_ways(found) - _both_ways(sections) - forbidden)


def _both_ways(pairs: list[StationPair]) -> set[StationPair]:
    return set(pairs) | {(end, start) for start, end in pairs}
