"""The origin departure of one train, for the passengers that it already has (A3 of Zhou et al., 2019).

Their cost is piecewise linear in the departure `X`. It is held as `constant + slope * X`, with what each breakpoint
adds to the two from there on.
"""

import math
from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.timetable.editable import Version
from railcore.model.arrays import Floats, Ints

MISSED_CONNECTION_S = 57_600  # the charge for each passenger
BEFORE_ALL_S = -(2.0**31)
AT, CONSTANT, SLOPE = range(3)  # the columns of a breakpoint


class PassengerPaths(NamedTuple):
    """The journeys that passengers keep while trains move, each with the span of desired times that it serves."""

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
def _add_breakpoint(breaks: Floats, count: int, at_s: float, constant: float, slope: float) -> int:
    """Overwrite `breaks[count]`. Returns the new count."""
    breaks[count, AT] = math.ceil(at_s)
    breaks[count, CONSTANT] = constant
    breaks[count, SLOPE] = slope
    return count + 1


@inlined
def _nearest_scheduled_ride(
    now: Version, train_of: Ints, paths: PassengerPaths, along_s: Ints, ride: int, step: int
) -> tuple[int, int]:
    """The path's nearest ride before (`step` -1) or after (1) this on a scheduled train, or -1 if there is none.

    Also returns the least time that the unscheduled rides between them take, with their changes.
    """
    path = paths.path[ride]
    between_s = 0
    other = ride + step
    while paths.first_ride[path] <= other < paths.first_ride[path + 1]:
        if now.vehicles[train_of[paths.board[other]]]:
            return other, between_s
        between_s += along_s[2 * paths.alight[other]] - along_s[2 * paths.board[other] + 1]
        between_s += paths.change_s[max(other, other - step)]
        other += step
    return -1, between_s


@kernel
def breakpoints(now: Version, train_of: Ints, paths: PassengerPaths, rides: Ints, along_s: Ints, breaks: Floats) -> int:
    """Overwrite `breaks` with equations (19) to (22) for a train's rides. Returns how many breakpoints that makes.

    `along_s[event]` is the time from its train's departure. The first breakpoint holds the cost before all others.
    """
    count = 1
    constant = 0.0
    slope = 0.0
    for ride in rides:
        path = paths.path[ride]
        from_s, to_s = paths.from_s[path], paths.to_s[path]
        density = paths.density[path]
        flow = density * (to_s - from_s)
        boards_s = along_s[2 * paths.board[ride] + 1]
        alights_s = along_s[2 * paths.alight[ride]]

        # In each case, `no_wait_s` is the departure at which the passengers would not wait at all.
        before, between_s = _nearest_scheduled_ride(now, train_of, paths, along_s, ride, -1)
        if before >= 0:  # the wait since the train before
            no_wait_s = now.time_s[2 * paths.alight[before]] + between_s - boards_s
            caught_from_s = no_wait_s + paths.change_s[before + 1]
            count = _add_breakpoint(breaks, count, caught_from_s, -flow * (MISSED_CONNECTION_S + no_wait_s), flow)
            constant += flow * MISSED_CONNECTION_S
        else:  # the deviation from the desired time, period by period
            start_s = from_s // paths.period_s * paths.period_s
            while start_s < to_s:
                in_period = density * (min(start_s + paths.period_s, to_s) - max(start_s, from_s))
                no_wait_s = start_s + paths.period_s / 2 + between_s - boards_s
                count = _add_breakpoint(breaks, count, no_wait_s, -2 * in_period * no_wait_s, 2 * in_period)
                constant += in_period * no_wait_s
                slope -= in_period
                start_s += paths.period_s

        after, between_s = _nearest_scheduled_ride(now, train_of, paths, along_s, ride, 1)
        if after >= 0:  # the wait for the train after
            no_wait_s = now.time_s[2 * paths.board[after] + 1] - between_s - alights_s
            missed_from_s = no_wait_s - paths.change_s[after] + 1
            count = _add_breakpoint(breaks, count, missed_from_s, flow * (MISSED_CONNECTION_S - no_wait_s), flow)
            constant += flow * no_wait_s
            slope -= flow
    _add_breakpoint(breaks, 0, BEFORE_ALL_S, constant, slope)
    return count


@kernel
def sweep(breaks: Floats, earliest_s: int, latest_s: int, points_s: Ints, costs: Floats) -> int:
    """Overwrite `points_s` and `costs` with the best whole second of each piece between sorted breakpoints.

    Returns how many pieces have a second from `earliest_s` to `latest_s`.
    """
    count = 0
    constant = 0.0
    slope = 0.0
    for index in range(len(breaks)):
        constant += breaks[index, CONSTANT]
        slope += breaks[index, SLOPE]
        left_s = max(breaks[index, AT], earliest_s)
        right_s = min(breaks[index + 1, AT] - 1, latest_s) if index + 1 < len(breaks) else latest_s
        if left_s <= right_s:
            points_s[count] = left_s if slope >= 0 else right_s
            costs[count] = constant + slope * points_s[count]
            count += 1
    return count
