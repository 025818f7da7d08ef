"""The origin departure of one train, for the passengers that it already has (A3 of Zhou et al., 2019).

Their cost is piecewise linear in the departure `X`. It is held as `constant + slope * X`, with what each breakpoint
adds to the two from there on.
"""

import math
from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.timetable.editable import Version
from railcore.model.arrays import Floats, Ints

BROKEN_S = 57_600  # the charge for a connection that is missed
AT, CONSTANT, SLOPE = range(3)


class Paths(NamedTuple):
    """The kept journeys, each with the span of wishes that it serves."""

    from_s: Floats  # [path]
    to_s: Floats  # [path]
    density: Floats  # [path], passengers a second
    first_ride: Ints  # [path + 1]
    path: Ints  # [ride]
    board: Ints  # [ride], a row
    alight: Ints  # [ride]
    change_s: Ints  # [ride], the least time since the ride before
    period_s: int  # above 0


@inlined
def _add(breaks: Floats, count: int, at_s: float, constant: float, slope: float) -> int:
    breaks[count, AT], breaks[count, CONSTANT], breaks[count, SLOPE] = math.ceil(at_s), constant, slope
    return count + 1


@inlined
def _reach(now: Version, train_of: Ints, paths: Paths, along_s: Ints, ride: int, step: int) -> tuple[int, int]:
    """The nearest ride before (`step` -1) or after (1) on a scheduled train, or -1; and the least time on the way."""
    path, way_s = paths.path[ride], 0
    other = ride + step
    while paths.first_ride[path] <= other < paths.first_ride[path + 1]:
        if now.vehicles[train_of[paths.board[other]]]:
            return other, way_s
        way_s += along_s[2 * paths.alight[other]] - along_s[2 * paths.board[other] + 1]
        way_s += paths.change_s[max(other, other - step)]
        other += step
    return -1, way_s


@kernel
def breakpoints(now: Version, train_of: Ints, paths: Paths, rides: Ints, along_s: Ints, breaks: Floats) -> int:
    """Write equations (19) to (22) for a train's rides, and return how many breakpoints that makes.

    `along_s[event]` is the time from its train's departure. The first breakpoint holds the cost before all others.
    """
    count, constant, slope = 1, 0.0, 0.0
    for ride in rides:
        path = paths.path[ride]
        from_s, to_s, density = paths.from_s[path], paths.to_s[path], paths.density[path]
        flow, boards_s, alights_s = (
            density * (to_s - from_s),
            along_s[2 * paths.board[ride] + 1],
            along_s[2 * paths.alight[ride]],
        )
        before, way_s = _reach(now, train_of, paths, along_s, ride, -1)
        if before >= 0:
            zero_s = now.time_s[2 * paths.alight[before]] + way_s - boards_s
            count = _add(breaks, count, zero_s + paths.change_s[before + 1], -flow * (BROKEN_S + zero_s), flow)
            constant += flow * BROKEN_S
        start_s = from_s // paths.period_s * paths.period_s
        while before < 0 and start_s < to_s:
            wishing = density * (min(start_s + paths.period_s, to_s) - max(start_s, from_s))
            zero_s = start_s + paths.period_s / 2 + way_s - boards_s
            count = _add(breaks, count, zero_s, -2 * wishing * zero_s, 2 * wishing)
            constant, slope, start_s = constant + wishing * zero_s, slope - wishing, start_s + paths.period_s
        after, way_s = _reach(now, train_of, paths, along_s, ride, 1)
        if after >= 0:
            zero_s = now.time_s[2 * paths.board[after] + 1] - way_s - alights_s
            count = _add(breaks, count, zero_s - paths.change_s[after] + 1, flow * (BROKEN_S - zero_s), flow)
            constant, slope = constant + flow * zero_s, slope - flow
    _add(breaks, 0, -(2.0**31), constant, slope)
    return count


@kernel
def sweep(breaks: Floats, earliest_s: int, latest_s: int, points_s: Ints, costs: Floats) -> int:
    """The best whole second of each piece between sorted breakpoints, and its cost. Returns how many there are."""
    count, constant, slope = 0, 0.0, 0.0
    for index in range(len(breaks)):
        constant, slope = constant + breaks[index, CONSTANT], slope + breaks[index, SLOPE]
        left_s = max(breaks[index, AT], earliest_s)
        right_s = min(breaks[index + 1, AT] - 1, latest_s) if index + 1 < len(breaks) else latest_s
        if left_s <= right_s:
            points_s[count] = left_s if slope >= 0 else right_s
            costs[count] = constant + slope * points_s[count]
            count += 1
    return count
