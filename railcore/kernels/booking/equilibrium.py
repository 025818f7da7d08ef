"""Gradient projection on the options of each piece (A2 of Zhou et al., 2019), repricing after every shift.

A piece's options lie side by side along its span, so a shift of flow is a move of the border between two of them.
Deviation is then known exactly along the move, and only crowding needs its slope.
"""

import math
from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.connections import CHANGE_S
from railcore.kernels.booking.paths import DemandPieces, JourneyOptions, option_departure_s, perceived_deviation
from railcore.kernels.booking.perception import Perception, both_weights
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.random import RandomState, below
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
STEEPEST = 5.0  # beyond this many scales over capacity, the cost follows its tangent
SETTLED_S = 1e-7  # a border that would move by less stays
LEAST_SLOPE = 1e-12  # steps are divided by the slope


class Crowding(NamedTuple):
    """[row] each, for the run that leaves it."""

    arrival_s: Ints
    departure_s: Ints
    capacity: Floats
    weight_s: Floats  # the crowding weight times the run time
    fare_s: Floats
    load: Floats
    toll_s: Floats  # fare plus crowding
    slope_s: Floats  # of the toll, by passenger
    scale: float  # passengers
    perception: Perception


@inlined
def _update_toll(crowding: Crowding, row: int) -> None:
    """Overwrite a row's toll and slope, from its load."""
    excess = (crowding.load[row] - crowding.capacity[row]) / crowding.scale
    crowding.toll_s[row] = crowding.fare_s[row]
    crowding.slope_s[row] = 0.0
    if excess > 0:
        steepness = math.exp(min(excess, STEEPEST))
        along_tangent = max(excess - STEEPEST, 0.0)
        crowding.toll_s[row] += crowding.weight_s[row] * (steepness * (1 + along_tangent) - 1)
        crowding.slope_s[row] = crowding.weight_s[row] * steepness / crowding.scale


@kernel
def update_tolls(crowding: Crowding) -> None:
    """Overwrite every toll and slope, from the loads."""
    for row in range(len(crowding.load)):
        _update_toll(crowding, row)


@inlined
def _discomfort_s(crowding: Crowding, options: JourneyOptions, ride: int) -> float:
    """What the change of trains before a ride costs beyond its time."""
    if options.is_seated[ride]:
        return 0.0
    changing_s = crowding.departure_s[options.board[ride]] - crowding.arrival_s[options.alight[ride - 1]]
    return crowding.perception.transfer_penalty_s + (crowding.perception.transfer_weight - 1) * changing_s


@inlined
def _cost_and_slope(crowding: Crowding, options: JourneyOptions, option: int) -> tuple[float, float]:
    """A journey's cost apart from deviation, and what one more passenger on it would add to that."""
    first, end = options.first_ride[option], options.first_ride[option + 1]
    journey_s = crowding.arrival_s[options.alight[end - 1]] - crowding.departure_s[options.board[first]]
    changes = end - first - 1
    cost_s = journey_s + CHANGE_S * changes
    slope_s = 0.0
    for ride in range(first, end):
        if ride > first:
            cost_s += _discomfort_s(crowding, options, ride)
        for row in range(options.board[ride], options.alight[ride]):
            cost_s += crowding.toll_s[row]
            slope_s += crowding.slope_s[row]
    return cost_s, slope_s


@inlined
def _shared_slope(crowding: Crowding, options: JourneyOptions, one: int, other: int) -> float:
    """The sum of the slopes on the legs that two options both ride."""
    slope_s = 0.0
    for ride in range(options.first_ride[one], options.first_ride[one + 1]):
        for their_ride in range(options.first_ride[other], options.first_ride[other + 1]):
            first = max(options.board[ride], options.board[their_ride])
            end = min(options.alight[ride], options.alight[their_ride])
            for row in range(first, end):
                slope_s += crowding.slope_s[row]
    return slope_s


@subkernel
def _add_passengers(crowding: Crowding, options: JourneyOptions, option: int, passengers: float) -> None:
    """Add to the loads along an option, and update the tolls that this changes."""
    for ride in range(options.first_ride[option], options.first_ride[option + 1]):
        for row in range(options.board[ride], options.alight[ride]):
            crowding.load[row] += passengers
            if crowding.slope_s[row] > 0 or crowding.load[row] > crowding.capacity[row]:
                _update_toll(crowding, row)


@inlined
def _balancing_move_s(
    perception: Perception,
    difference_s: float,
    slope: float,
    border_s: float,
    left_s: float,
    right_s: float,
    period_s: int,
) -> float:
    """How far the border between two options must move for the passengers at it to be indifferent.

    They leave at `left_s` and `right_s`. The left one costs `difference_s` more, and that grows by `slope` for each
    second of the span that it gains.
    """
    weights = both_weights(perception)
    weighted_crossing_s = perception.early_weight * left_s + perception.late_weight * right_s - difference_s
    move_s = (weighted_crossing_s - weights * border_s) / (slope + weights)
    if period_s:  # the desired time is constant within a period, and the answer lies in the same period
        period_start_s = np.floor((border_s + move_s) / period_s) * period_s
        move_s = (weighted_crossing_s - weights * period_start_s - weights * period_s / 2) / slope
        move_s = min(max(move_s, period_start_s - border_s), period_start_s + period_s - border_s)
    # Outside the two departures, their deviations differ by a constant.
    least_move_s = (perception.early_weight * (left_s - right_s) - difference_s) / slope
    most_move_s = (perception.late_weight * (right_s - left_s) - difference_s) / slope
    return min(max(move_s, least_move_s), most_move_s)


@inlined
def _shift_border(
    crowding: Crowding,
    pieces: DemandPieces,
    options: JourneyOptions,
    piece: int,
    left: int,
    right: int,
    border_s: float,
) -> float:
    """Move the border between two options towards their balance, with their widths and loads. Returns how far."""
    density = pieces.density[piece]
    start_s = pieces.start_s[piece]
    left_s = option_departure_s(options, left, crowding.departure_s) - start_s
    right_s = option_departure_s(options, right, crowding.departure_s) - start_s
    left_cost_s, left_slope = _cost_and_slope(crowding, options, left)
    right_cost_s, right_slope = _cost_and_slope(crowding, options, right)
    difference_s = left_cost_s - right_cost_s
    slope = left_slope + right_slope
    if min(left_slope, right_slope) > 0:
        slope -= 2 * _shared_slope(crowding, options, left, right)
    slope = max(slope * density, LEAST_SLOPE)

    moved_s = 0.0
    for _attempt in range(2):
        move_s = _balancing_move_s(crowding.perception, difference_s, slope, border_s, left_s, right_s, pieces.period_s)
        move_s = min(max(move_s, -options.width_s[left]), options.width_s[right])
        if abs(move_s - moved_s) <= SETTLED_S * min(pieces.end_s[piece] - start_s, 1.0):
            break
        _add_passengers(crowding, options, left, (move_s - moved_s) * density)
        _add_passengers(crowding, options, right, (moved_s - move_s) * density)
        moved_s = move_s
        # The slope at the start says nothing of a train that fills on the way, so look again.
        left_cost_s, _ = _cost_and_slope(crowding, options, left)
        right_cost_s, _ = _cost_and_slope(crowding, options, right)
        secant = (left_cost_s - right_cost_s - difference_s) / move_s
        if not secant > 1.5 * slope:  # also if it is NaN, after a move back to 0
            break
        slope = secant
    options.width_s[left] += moved_s
    options.width_s[right] -= moved_s
    return moved_s


@inlined
def _sweep(crowding: Crowding, pieces: DemandPieces, options: JourneyOptions, piece: int, step: int) -> None:
    """Forwards (`step` 1) or backwards (-1), balance each of a piece's options with the last that has passengers."""
    first, last = options.first_option[piece], options.first_option[piece + 1] - 1
    if step > 0:
        border_s = 0.0
        in_turn = range(first, last + 1)
    else:
        border_s = pieces.end_s[piece] - pieces.start_s[piece]
        in_turn = range(last, first - 1, -1)
    last_used = -1
    for option in in_turn:
        if last_used >= 0:
            left, right = min(last_used, option), max(last_used, option)
            border_s += _shift_border(crowding, pieces, options, piece, left, right, border_s)
        if options.width_s[option] > 0:
            border_s += step * options.width_s[option]
            last_used = option


@kernel
def equilibrate(
    crowding: Crowding, pieces: DemandPieces, options: JourneyOptions, sweeps: Ints, random: RandomState
) -> None:
    """Sweep each piece as often as `sweeps` lists it. Overwrites the options' widths, and the loads and tolls.

    `sweeps` is shuffled in place. In a fixed order the first pieces to meet a full train would take all of its excess,
    and that is slow to even out.
    """
    for turn in range(len(sweeps)):
        other = turn + below(random, len(sweeps) - turn)
        sweeps[turn], sweeps[other] = sweeps[other], sweeps[turn]
        step = -1 if turn % 2 else 1
        _sweep(crowding, pieces, options, sweeps[turn], step)


@kernel
def options_cost(crowding: Crowding, pieces: DemandPieces, options: JourneyOptions) -> float:
    """Returns the seconds that the passengers on these options pay in all, at the present tolls."""
    seconds = 0.0
    for piece, density in enumerate(pieces.density):
        from_s = 0.0
        for option in range(options.first_option[piece], options.first_option[piece + 1]):
            leaves_s = option_departure_s(options, option, crowding.departure_s) - pieces.start_s[piece]
            width_s = options.width_s[option]
            deviation_integral = perceived_deviation(
                crowding.perception, leaves_s, from_s, from_s + width_s, pieces.period_s
            )
            cost_s, _ = _cost_and_slope(crowding, options, option)
            seconds += density * (deviation_integral + width_s * cost_s)
            from_s += width_s
    return seconds
