"""Transfer times at stations, and walks between them."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.gtfs.geography import distance_km
from railcore.io.gtfs.reference import NO_TRANSFER_S
from railcore.io.gtfs.stations import Stations
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Floats, Ints, flags, gather, ints, positions
from railcore.model.errors import counted

TIMED, LEAST_TIME, FORBIDDEN = 1, 2, 3  # transfer types; those above are for staying on board
WALK_M_PER_S = 1.2

Pair = tuple[int, int]


def interchanges(
    transfers: Sheet,
    stops: Sheet,
    routes: pa.Table,
    stations: Stations,
    sections: list[Pair],
    usual_s: int,
    reading: Reading,
) -> tuple[pa.Array, pa.Table | None]:
    """[station] its transfer time, null where the feed gives none; and the table of walks."""
    times_s, forbidden = _given(transfers, stops, routes, stations, usual_s, reading)
    at_station = [times_s.pop((station, station), None) for station in range(len(stations.table))]
    near = near_walks(stations.point, reading.options.walk_m / 1000, sections, list(times_s), forbidden)
    if near:
        reading.notices.append(
            f"Added {counted(len(near), 'walk')} between stations within {reading.options.walk_m:g} m, which the feed "
            f"does not link: {usual_s} s plus the distance at {WALK_M_PER_S} m/s. import.walk_m sets the reach."
        )
    times_s |= {walk: usual_s + _walk_s(stations.point, walk) for walk in near}
    ends, ids = ints(sorted(times_s)).reshape(-1, 2), stations.table["station"]
    walk_s = [min(times_s[walk], NO_TRANSFER_S) for walk in sorted(times_s)]
    walks = pa.table({"from": ids.take(ends[:, 0]), "to": ids.take(ends[:, 1]), "walk_s": walk_s}) if times_s else None
    return pa.array(at_station, pa.int32()), walks


def _walk_s(point: Floats, walk: Pair) -> int:
    return round(float(np.nan_to_num(distance_km(point[walk[0]], point[walk[1]]))) * 1000 / WALK_M_PER_S)


def _given(
    transfers: Sheet, stops: Sheet, routes: pa.Table, stations: Stations, usual_s: int, reading: Reading
) -> tuple[dict[Pair, int], set[Pair]]:
    """The least time that `transfers.txt` gives each pair of stations, and the pairs that it forbids."""
    from_stop, to_stop = (positions(transfers[f"{end}_stop_id"], stops["stop_id"]) for end in ("from", "to"))
    start, end = gather(stations.of_stop, from_stop, -1), gather(stations.of_stop, to_stop, -1)
    kind, least_s = ints(transfers["transfer_type"], missing=0), ints(transfers["min_transfer_time"], missing=-1)
    ours, of_trips, of_routes = (start >= 0) & (end >= 0), kind > FORBIDDEN, np.zeros(len(transfers), bool)
    for side in ("from", "to"):
        route = transfers[f"{side}_route_id"]
        ours &= flags(pc.or_(route.is_null(), pc.is_in(route, routes["route"].combine_chunks())))
        of_routes |= flags(route.is_valid())
        of_trips |= flags(transfers[f"{side}_trip_id"].is_valid())
    if strays := np.count_nonzero(((from_stop < 0) | (to_stop < 0)) & ~of_trips):
        reading.notices.append(f"Left out {counted(int(strays), 'row')} of transfers.txt with an unknown stop.")
    if particular := np.count_nonzero(ours & of_trips):
        reading.notices.append(f"Left out {counted(int(particular), 'row')} of transfers.txt about particular trips.")
    # A ban on changing holds for a station only if it names the station itself, or its only stop.
    platforms = np.bincount(
        positions(stations.platforms["station"], stations.table["station"]), minlength=len(stations.table)
    )
    is_platform = flags(pc.is_in(stops["stop_id"], stations.platforms["platform"].combine_chunks()))
    options, forbidden = defaultdict(list), set()
    for row in np.flatnonzero(ours & ~of_trips):
        ends = (int(start[row]), int(end[row]))
        if kind[row] == FORBIDDEN:
            forbidden.add(ends)
            whole = from_stop[row] == to_stop[row] and (not is_platform[from_stop[row]] or platforms[ends[0]] == 1)
            if whole and not of_routes[row]:
                options[ends].append(NO_TRANSFER_S)
        elif ends[0] == ends[1] and kind[row] == TIMED:
            options[ends].append(0)
        elif least_s[row] >= 0:
            options[ends].append(int(least_s[row]))
        elif ends[0] != ends[1]:
            options[ends].append(_walk_s(stations.point, ends) + usual_s * int(kind[row] != TIMED))
    return {ends: min(times_s) for ends, times_s in options.items()}, forbidden


def near_walks(
    point: Floats, reach_km: float, sections: list[Pair], walks: list[Pair], forbidden: set[Pair]
) -> list[Pair]:
    """Walks between near stations that are not neighbours on a line.

    A feed that lists walks is believed, so then only those are added that join what nothing else does.
    """
    part = _parts(len(point), sections + walks) if walks else ints(np.arange(len(point)))
    placed = np.flatnonzero(~np.isnan(point[:, 0]))
    if reach_km == 0 or len(placed) == 0:
        return []
    axis = point[:, np.argmax(np.ptp(point[placed], axis=0))]
    placed = placed[np.argsort(axis[placed])]
    found: list[Pair] = []
    for gap in range(1, len(placed)):
        close = axis[placed[gap:]] - axis[placed[:-gap]] <= reach_km
        if not close.any():
            break
        a, b = placed[:-gap][close], placed[gap:][close]
        near = (distance_km(point[a], point[b]) <= reach_km) & (part[a] != part[b])
        found += zip(a[near].tolist(), b[near].tolist())
        limits.within(limits.WALKS, 2 * len(found), "Near stations give {} walks or more", "Lower import.walk_m.")
    ridden = {*sections, *((b, a) for a, b in sections)}
    return sorted({*found, *((b, a) for a, b in found)} - ridden - forbidden)


def _parts(stations: int, joins: list[Pair]) -> Ints:
    """[station] A label shared by those that are joined."""
    a, b = ints(joins).T
    part = ints(np.arange(stations))
    while (part[a] != part[b]).any():
        np.minimum.at(part, np.maximum(part[a], part[b]), np.minimum(part[a], part[b]))
        while (part != part[part]).any():
            part = part[part]
    return part
