"""Transfer times at stations, and walks between them."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.gtfs.geography import distance_km
from railcore.io.gtfs.reference import NO_TRANSFER_S
from railcore.io.gtfs.stations import FeedStations
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Floats, components, flags, gather, ints, positions
from railcore.model.errors import counted

TIMED, LEAST_TIME, FORBIDDEN, IN_SEAT, NOT_IN_SEAT = 1, 2, 3, 4, 5  # transfer types
WALK_M_PER_S = 1.2

StationPair = tuple[int, int]


def interchanges(
    transfers: Sheet,
    stops: Sheet,
    routes: pa.Table,
    stations: FeedStations,
    sections: list[StationPair],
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
    return pa.array(at_station, pa.int32()), _walk_table(times_s, stations.table["station"])


def between_trips(transfers: Sheet) -> Flags:
    """[row] Whether it names a trip on both sides."""
    return flags(pc.and_(transfers["from_trip_id"].is_valid(), transfers["to_trip_id"].is_valid()))


def _walk_table(times_s: dict[StationPair, int], station_ids: pa.ChunkedArray) -> pa.Table | None:
    if not times_s:
        return None
    walks = sorted(times_s)
    start, end = ints(walks).T
    walk_s = [min(times_s[walk], NO_TRANSFER_S) for walk in walks]
    return pa.table({"from": station_ids.take(start), "to": station_ids.take(end), "walk_s": walk_s})


def _walk_s(point: Floats, walk: StationPair) -> int:
    start, end = walk
    km = float(np.nan_to_num(distance_km(point[start], point[end])))
    return round(km * 1000 / WALK_M_PER_S)


def _given(
    transfers: Sheet, stops: Sheet, routes: pa.Table, stations: FeedStations, usual_s: int, reading: Reading
) -> tuple[dict[StationPair, int], set[StationPair]]:
    """The least time that `transfers.txt` gives each pair of stations, and the pairs that it forbids."""
    from_stop = positions(transfers["from_stop_id"], stops["stop_id"])
    to_stop = positions(transfers["to_stop_id"], stops["stop_id"])
    start = gather(stations.of_stop, from_stop, -1)
    end = gather(stations.of_stop, to_stop, -1)
    kind = ints(transfers["transfer_type"], missing=0)
    least_s = ints(transfers["min_transfer_time"], missing=-1)
    imported = (start >= 0) & (end >= 0)
    of_trips = kind > FORBIDDEN
    of_routes = np.zeros(len(transfers), bool)
    for side in ("from", "to"):
        route = transfers[f"{side}_route_id"]
        imported &= flags(pc.or_(route.is_null(), pc.is_in(route, routes["route"].combine_chunks())))
        of_routes |= flags(route.is_valid())
        of_trips |= flags(transfers[f"{side}_trip_id"].is_valid())
    if strays := np.count_nonzero(((from_stop < 0) | (to_stop < 0)) & ~of_trips):
        reading.notices.append(f"Left out {counted(int(strays), 'row')} of transfers.txt with an unknown stop.")
    is_link = between_trips(transfers) & np.isin(kind, (TIMED, IN_SEAT, NOT_IN_SEAT))
    if particular := np.count_nonzero(imported & of_trips & ~is_link):
        reading.notices.append(f"Left out {counted(int(particular), 'row')} of transfers.txt about particular trips.")
    # A ban on changing holds for a station only if it names the station itself, or its only stop.
    platforms = np.bincount(
        positions(stations.platforms["station"], stations.table["station"]), minlength=len(stations.table)
    )
    is_platform = flags(pc.is_in(stops["stop_id"], stations.platforms["platform"].combine_chunks()))
    given_s = defaultdict(list)
    forbidden = set()
    for row in np.flatnonzero(imported & ~of_trips):
        ends = (int(start[row]), int(end[row]))
        if kind[row] == FORBIDDEN:
            forbidden.add(ends)
            whole = from_stop[row] == to_stop[row] and (not is_platform[from_stop[row]] or platforms[ends[0]] == 1)
            if whole and not of_routes[row]:
                given_s[ends].append(NO_TRANSFER_S)
        elif ends[0] == ends[1] and kind[row] == TIMED:
            given_s[ends].append(0)
        elif least_s[row] >= 0:
            given_s[ends].append(int(least_s[row]))
        elif ends[0] != ends[1]:
            margin_s = 0 if kind[row] == TIMED else usual_s
            given_s[ends].append(_walk_s(stations.point, ends) + margin_s)
    return {ends: min(times_s) for ends, times_s in given_s.items()}, forbidden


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
