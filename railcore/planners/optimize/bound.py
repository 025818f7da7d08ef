"""A proven lower bound on the objective: everyone's least journey time, plus a least deviation.

It holds for any times and stops that the limits allow, since it drops the headways, the fleet, crowding and the wait
for connections, and lets each station have its departures where it likes. Journey times are as perceived. Deviation
has the lesser of the weights for leaving early and late.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from railcore.kernels.booking.perception import Perception
from railcore.kernels.optimize.deviation_bound import empty_grid, gather_on_grid, least_deviation
from railcore.kernels.optimize.journey_bound import JourneyGraph, least_times
from railcore.kernels.runtime.lanes import lane_array, lane_count
from railcore.model.arrays import Flags, Floats, Ints, ints, offsets, pair_keys, stable_order
from railcore.model.case import network_of
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.model.transfers.stations import quickest_changes
from railcore.operations.constraints import Constraints, gap_limits_s
from railcore.passengers.booking.assignment import Booking

MOST_VISITS = 30_000_000  # nodes, over all the shortest-path searches
POINTS_A_DEPARTURE = 16  # of the grid on which deviation is bounded
LOCAL_S = 5400  # the first prices at a time go by the demand and departures within this of it
PRICE_SCALES = (0.6, 1.1)  # each is tried
LONG_DETOUR_S = 1800  # a longer detour adds little to a bound on deviation
SOURCES_AT_ONCE = lane_count(np.float32)
CUT_SHORT = "There was no time to finish the bound. It holds, but a longer run would raise it."


def lower_bound(
    schedule: Schedule, constraints: Constraints, optional: Flags, booking: Booking, run: Run, until_s: float
) -> tuple[float, list[str]]:
    """In minutes, with a notice if the run should stop and its clock reached `until_s` first.

    It is a sum of terms that are not negative, so it still holds without those that there was no time for.
    """
    cut_short = False

    def has_time() -> bool:
        nonlocal cut_short
        cut_short = cut_short or (run.should_stop() and run.elapsed_s >= until_s)
        return not cut_short

    if not has_time():
        return 0.0, [CUT_SHORT]
    blocks = booking.blocks
    origin = np.concatenate([block.pieces.origin for block in blocks])
    destination = np.concatenate([block.destinations_of(block.pieces) for block in blocks])
    start_s = np.concatenate([block.pieces.start_s for block in blocks])
    end_s = np.concatenate([block.pieces.end_s for block in blocks])
    density = np.concatenate([block.pieces.density for block in blocks])
    passengers = density * (end_s - start_s)
    boards = (schedule.stops | optional) & schedule.pickup
    least_s, next_best_s, best_track = _journeys(schedule, constraints, optional, boards, origin, destination, has_time)
    penalty_s = booking.parameters.unserved_penalty_s
    least_s = np.minimum(least_s, penalty_s)
    detour_s = np.minimum(next_best_s, penalty_s) - least_s  # what it costs not to leave on the best track
    weight = min(booking.scanner.perception.early_weight, booking.scanner.perception.late_weight)

    def deviation_s(group: Any) -> float:
        """A lower bound for some pieces of demand that have the same best track."""
        if not has_time():
            return 0.0
        rows = np.flatnonzero(boards & (schedule.track == best_track[group[0]]))
        # One detour must hold for the whole group, so the few with the shortest are left out of it.
        group = group[np.argsort(detour_s[group], kind="stable")]
        passengers_from = np.cumsum(passengers[group][::-1])[::-1]
        at_stake_s = detour_s[group].clip(max=LONG_DETOUR_S) * passengers_from
        group = group[np.argmax(at_stake_s) :]
        return weight * _least_deviation_s(
            start_s=start_s[group],
            end_s=end_s[group],
            density=density[group],
            earliest_s=constraints.windows.earliest_s[2 * rows + 1],
            latest_s=constraints.windows.latest_s[2 * rows + 1],
            detour_s=detour_s[group[0]] / weight,
            period_s=booking.parameters.period_s,
        )

    order = np.flatnonzero(detour_s > 0)
    order = order[stable_order(best_track[order])]
    groups = np.split(order, np.flatnonzero(np.diff(best_track[order])) + 1) if len(order) else []
    total_s = (passengers * least_s).sum() + sum(run.map(deviation_s, groups))
    bound = float(total_s) / 60 * (1 - 1e-9)  # so that rounding cannot lift it over an optimum that it meets
    return bound, [CUT_SHORT] if cut_short else []


def _least_deviation_s(
    start_s: Floats, end_s: Floats, density: Floats, earliest_s: Ints, latest_s: Ints, detour_s: float, period_s: int
) -> float:
    """A lower bound on what some pieces of demand pay in deviation, with one departure in each window.

    A passenger may pay `detour_s` instead, and go another way.
    """
    unit_s = period_s or 1
    span_s = end_s.max() - start_s.min()
    step_s = unit_s * max(round(span_s / (POINTS_A_DEPARTURE * len(latest_s) * unit_s)), 1)
    skipped_steps = int(max(start_s.min(), 0) // step_s)
    start_s, end_s = start_s - skipped_steps * step_s, end_s - skipped_steps * step_s
    last_point = int(end_s.max() // step_s)
    grid = empty_grid(last_point + 1)
    moved_s = gather_on_grid(start_s, end_s, density, period_s, step_s, grid.passengers)
    # A departure saves most at a point or at an end of its window, so the window may be widened to points.
    first = ints(np.floor(earliest_s / step_s - 0.5 - skipped_steps).clip(0, last_point))
    last = ints(np.ceil(latest_s / step_s - 0.5 - skipped_steps).clip(0, last_point))
    radius = max(LOCAL_S // step_s + 1, 2 * int(np.median(last - first)))
    steps = max(least_deviation(grid, first, last, detour_s / step_s, radius, scale) for scale in PRICE_SCALES)
    return max(steps * step_s - moved_s, 0.0)


def _journeys(
    schedule: Schedule,
    constraints: Constraints,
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
    graph = _journey_graph(schedule, constraints, optional, boards, len(sources))
    by_origin = stable_order(origin)
    first = offsets(np.bincount(origin, minlength=len(network)))
    sources = sources[np.diff(first)[network.track_from[sources]] > 0]
    sources = sources[np.argsort(network.track_from[sources], kind="stable")]
    least_s, next_best_s = np.full((2, len(origin)), np.inf)
    best_track = np.full(len(origin), -1, np.int32)
    to_node_s = lane_array(len(graph.first_arc) - 1, np.float32)
    is_pending = np.zeros(len(to_node_s), bool)
    for done in range(0, len(sources), SOURCES_AT_ONCE):
        if not has_time():
            unfinished = np.isin(origin, network.track_from[sources[done:]])
            least_s[unfinished] = next_best_s[unfinished] = 0
            break
        tracks = sources[done : done + SOURCES_AT_ONCE]
        leaving_nodes = 2 * len(network) + tracks
        least_times(graph, leaving_nodes, to_node_s, is_pending)
        for lane, track in enumerate(tracks):
            station = network.track_from[track]
            pieces = by_origin[first[station] : first[station + 1]]
            found_s = to_node_s[destination[pieces], lane]
            best_track[pieces[found_s < least_s[pieces]]] = track
            next_best_s[pieces] = np.minimum(next_best_s[pieces], np.maximum(least_s[pieces], found_s))
            least_s[pieces] = np.minimum(least_s[pieces], found_s)
    return least_s, next_best_s, best_track


def _journey_graph(
    schedule: Schedule, constraints: Constraints, optional: Flags, boards: Flags, searches: int
) -> JourneyGraph:
    """The least seconds between nodes, in a graph small enough for so many searches."""
    network = network_of(schedule.case)
    changes = quickest_changes(schedule.case)
    perception = Perception.of(schedule.case.parameters.passengers)
    change_s = np.floor(perception.transfer_penalty_s + perception.transfer_weight * changes.least_s)
    stations = len(network)
    tracks = len(network.track_km)
    certain = schedule.stops & ~optional
    sound = constraints.gaps.pure_run_s >= 0  # else an inherited shortfall has eaten into the supplements
    start_s, stop_s = schedule.starting_s, schedule.braking_s
    run_s = gap_limits_s(constraints, certain)[0][1::2]
    # The nodes: alighted at each station, ready at each station, about to leave on each track, and on each run.
    first_ready = stations
    first_leaving = first_ready + stations
    first_run = first_leaving + tracks
    most_runs = MOST_VISITS // max(searches, 1) - first_run
    node = first_run + _merged_runs(schedule, run_s, most_runs)
    # The rows whose runs a passenger can board, stay on after, and alight from.
    board = np.flatnonzero(boards)
    through = np.flatnonzero(np.roll(schedule.intermediate, -1))
    alight = np.flatnonzero(np.roll((schedule.stops | optional) & schedule.drop_off, -1))
    seated = schedule.interchange.seat_arrival - 1  # the runs after which they can stay on under another number
    arcs = [
        (node[seated], node[schedule.interchange.seat_departure], run_s[seated]),
        (changes.start, first_ready + changes.station, change_s),
        (first_ready + network.track_from, first_leaving + np.arange(tracks), np.zeros(tracks)),
        (first_leaving + schedule.track[board], node[board], (optional * sound * start_s)[board]),
        (node[through], node[through + 1], run_s[through] + (certain * constraints.gaps.least_dwell_s)[through + 1]),
        (node[alight], schedule.station[alight + 1], run_s[alight] + optional[alight + 1] * (sound * stop_s)[alight]),
    ]
    tail, head, time_s = (np.concatenate(column) for column in zip(*arcs))
    size = int(node.max()) + 1
    by_time = np.argsort(time_s, kind="stable")
    _, quickest = np.unique(pair_keys(tail, head)[by_time], return_index=True)  # of parallel arcs
    order = by_time[quickest]
    return JourneyGraph(
        first_arc=offsets(np.bincount(tail[order], minlength=size)),
        head=ints(head[order]),
        time_s=ints(time_s[order]),
    )


def _merged_runs(schedule: Schedule, run_s: Ints, most: int) -> Ints:
    """[row] A node for its run. Merging runs only adds paths, so any grouping is sound. This takes the finest that is
    small enough: trains alike in stops and run times, trains alike in stops, all on a track, all from a station."""

    def alike(values: Any) -> Any:
        """[row] The same row of the first train that has the same values."""
        first_row_with: dict[bytes, int] = {}
        first_alike = []
        for first, end in pairwise(schedule.first_row):
            first_alike.append(first_row_with.setdefault(values[first:end].tobytes(), first))
        return np.arange(len(schedule)) + (np.array(first_alike) - schedule.origin_row)[schedule.train]

    stop_pattern = 2 * schedule.station + schedule.stops
    groupings = alike(np.column_stack([stop_pattern, run_s])), alike(stop_pattern), schedule.track, schedule.station
    for key in groupings:
        distinct, node = np.unique(key, return_inverse=True)
        if len(distinct) <= most:
            break
    return ints(node)
