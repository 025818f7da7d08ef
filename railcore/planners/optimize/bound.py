"""A proven lower bound on the objective: everyone's least journey time, plus a least deviation.

It holds for any times and stops that the limits allow, since it drops the headways, the fleet, crowding and the wait
for connections, and lets each station have its departures where it likes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from railcore.kernels.optimize.deviation_bound import MASS, gather_wishes, least_deviation
from railcore.model.arrays import Flags, Floats, Ints, ints, offsets
from railcore.model.case import network_of
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.limits import Limits
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.changes import changes_of

MOST_VISITS = 30_000_000  # nodes, over all the shortest-path searches
POINTS_A_DEPARTURE = 16
LOCAL_S = 5400
SOURCES_AT_ONCE = 32
CUT_SHORT = "There was no time to finish the bound. It holds, but a longer time limit would raise it."
TINY_S = 1e-9  # keeps an arc of no length in a sparse matrix


def lower_bound(
    schedule: Schedule, limits: Limits, optional: Flags, booking: Booking, run: Run, until_s: float
) -> tuple[float, list[str]]:
    """In minutes, with a notice if the run's clock reached `until_s` first.

    It is a sum of terms that are not negative, so it still holds without those that there was no time for.
    """
    cut_short = False

    def has_time() -> bool:
        nonlocal cut_short
        cut_short = cut_short or run.should_stop(until_s)
        return not cut_short

    if not has_time():
        return 0.0, [CUT_SHORT]
    parts = [
        (pieces.origin, ints(block.wishes.destination[0, pieces.lane]), pieces.start_s, pieces.end_s, pieces.density)
        for block in booking.blocks
        for pieces in [block.pieces]
    ]
    origin, destination, start_s, end_s, density = (np.concatenate(column) for column in zip(*parts))
    boards = (schedule.stops | optional) & schedule.pickup
    least_s, next_best_s, best_track = _journeys(schedule, limits, optional, boards, origin, destination, has_time)
    penalty_s, passengers = booking.parameters.unserved_penalty_s, density * (end_s - start_s)
    least_s = np.minimum(least_s, penalty_s)
    detour_s = np.minimum(next_best_s, penalty_s) - least_s  # what it costs not to leave on the best track

    def deviation_s(group: Any) -> float:
        if not has_time():
            return 0.0
        rows = np.flatnonzero(boards & (schedule.track == best_track[group[0]]))
        # One detour must hold for the whole group, so the few with the shortest are left out of it.
        group = group[np.argsort(detour_s[group], kind="stable")]
        group = group[np.argmax(detour_s[group].clip(max=1800) * np.cumsum(passengers[group][::-1])[::-1]) :]
        windows_s = limits.earliest_s[2 * rows + 1], limits.latest_s[2 * rows + 1]
        wishes = start_s[group], end_s[group], density[group]
        return _least_deviation_s(*wishes, *windows_s, detour_s[group[0]], booking.parameters.period_s)

    order = np.flatnonzero(detour_s > 0)
    order = order[np.argsort(best_track[order], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(best_track[order])) + 1) if len(order) else []
    total_s = (passengers * least_s).sum() + sum(run.map(deviation_s, groups))
    bound = float(total_s) / 60 * (1 - 1e-9)  # so that rounding cannot lift it over an optimum that it meets
    return bound, [CUT_SHORT] if cut_short else []


def _least_deviation_s(
    start_s: Floats, end_s: Floats, density: Floats, earliest_s: Ints, latest_s: Ints, detour_s: float, period_s: int
) -> float:
    unit_s = period_s or 1
    step_s = unit_s * max(round((end_s.max() - start_s.min()) / (POINTS_A_DEPARTURE * len(latest_s) * unit_s)), 1)
    skipped = int(max(start_s.min(), 0) // step_s)
    start_s, end_s = start_s - skipped * step_s, end_s - skipped * step_s
    work = np.zeros((6, int(end_s.max() // step_s) + 1))
    moved_s = gather_wishes(start_s, end_s, density, period_s, step_s, work[MASS])
    # A departure saves most at a point or at an end of its window, so the window may be widened to points.
    first, last = (
        ints(rounded(time_s / step_s - 0.5 - skipped).clip(0, work.shape[1] - 1))
        for rounded, time_s in ((np.floor, earliest_s), (np.ceil, latest_s))
    )
    radius = max(LOCAL_S // step_s + 1, 2 * int(np.median(last - first)))
    steps = max(least_deviation(work, first, last, detour_s / step_s, radius, scale) for scale in (0.6, 1.1))
    return max(steps * step_s - moved_s, 0.0)


def _journeys(
    schedule: Schedule,
    limits: Limits,
    optional: Flags,
    boards: Flags,
    origin: Ints,
    destination: Ints,
    has_time: Callable[[], bool],
) -> tuple[Floats, Floats, Ints]:
    """For each origin and its destination: the least journey time, the least on any other first track, and the best
    first track. Both times are 0 for an origin that there was no time for."""
    network = network_of(schedule.case)
    sources = np.unique(schedule.track[boards])
    graph = _journey_graph(schedule, limits, optional, boards, len(sources))
    by_origin, first = np.argsort(origin, kind="stable"), offsets(np.bincount(origin, minlength=len(network)))
    sources = sources[np.diff(first)[network.track_from[sources]] > 0]
    sources = sources[np.argsort(network.track_from[sources], kind="stable")]
    least_s, next_best_s = np.full((2, len(origin)), np.inf)
    best_track = np.full(len(origin), -1, np.int32)
    for done in range(0, len(sources), SOURCES_AT_ONCE):
        if not has_time():
            unfinished = np.isin(origin, network.track_from[sources[done:]])
            least_s[unfinished] = next_best_s[unfinished] = 0
            break
        tracks = sources[done : done + SOURCES_AT_ONCE]
        for track, to_node_s in zip(tracks, dijkstra(graph, indices=2 * len(network) + tracks)):
            station = network.track_from[track]
            wishes = by_origin[first[station] : first[station + 1]]
            found_s = np.round(to_node_s[destination[wishes]])
            best_track[wishes[found_s < least_s[wishes]]] = track
            next_best_s[wishes] = np.minimum(next_best_s[wishes], np.maximum(least_s[wishes], found_s))
            least_s[wishes] = np.minimum(least_s[wishes], found_s)
    return least_s, next_best_s, best_track


def _journey_graph(schedule: Schedule, limits: Limits, optional: Flags, boards: Flags, searches: int) -> Any:
    """A SciPy matrix of least seconds, small enough for so many searches."""
    network, changes, train = network_of(schedule.case), changes_of(schedule.case), schedule.train
    stations, tracks = len(network), len(network.track_km)
    certain, sound = schedule.stops & ~optional, limits.pure_run_s >= 0
    start_s, stop_s = schedule.start_add_s[train], schedule.stop_add_s[train]
    run_s = np.maximum(limits.pure_run_s + certain * start_s + np.roll(certain, -1) * stop_s, 0)
    most = MOST_VISITS // max(searches, 1) - 2 * stations - tracks
    node = 2 * stations + tracks + _merged_runs(schedule, run_s, most)
    board, through = np.flatnonzero(boards), np.flatnonzero(np.roll(schedule.intermediate, -1))
    alight = np.flatnonzero(np.roll((schedule.stops | optional) & schedule.drop_off, -1))
    # Nodes: alighted at each station, ready at each station, about to leave on each track, on a run.
    arcs = [
        (np.repeat(np.arange(stations), np.diff(changes.first)), stations + changes.station, changes.least_s),
        (stations + network.track_from, 2 * stations + np.arange(tracks), np.zeros(tracks)),
        (2 * stations + schedule.track[board], node[board], (optional * sound * start_s)[board]),
        (node[through], node[through + 1], run_s[through] + (certain * limits.least_dwell_s)[through + 1]),
        (node[alight], schedule.station[alight + 1], run_s[alight] + optional[alight + 1] * (sound * stop_s)[alight]),
    ]
    tail, head, time_s = (np.concatenate(column) for column in zip(*arcs))
    order, size = np.argsort(time_s, kind="stable"), int(node.max()) + 1
    order = order[np.unique((tail * np.int64(size) + head)[order], return_index=True)[1]]
    ends = ints(tail[order]), ints(head[order])  # older versions of SciPy search only matrices of 32-bit indices
    return coo_array((time_s[order] + TINY_S, ends), (size, size)).tocsr()


def _merged_runs(schedule: Schedule, run_s: Ints, most: int) -> Ints:
    """[row] A node for its run. Merging runs only adds paths, so any grouping is sound. This takes the finest that is
    small enough: trains alike in stops and run times, trains alike in stops, all on a track, all from a station."""

    def alike(values: Any) -> Any:
        seen, trains = dict[bytes, int](), zip(schedule.origin_row, schedule.first_row[1:])
        first_alike = np.array([seen.setdefault(values[first:end].tobytes(), first) for first, end in trains])
        return np.arange(len(schedule)) + (first_alike - schedule.origin_row)[schedule.train]

    calls = 2 * schedule.station + schedule.stops
    for key in (alike(np.column_stack([calls, run_s])), alike(calls), schedule.track, schedule.station):
        distinct, node = np.unique(key, return_inverse=True)
        if len(distinct) <= most:
            break
    return ints(node)
