"""Gradient projection on the options of each piece (A2 of Zhou et al., 2019), repricing after every shift.

A piece's options lie side by side along its span, so a shift of flow is a move of the border between two of them.
Deviation is then known exactly along the move, and only crowding needs its slope.
"""

import math
from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.paths import Options, Pieces, deviation
from railcore.kernels.booking.scan import CHANGE_S
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.random import RandomState, below
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
STEEPEST = 5.0  # beyond this many scales over capacity, the cost follows its tangent
SETTLED_S = 1e-7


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
    scale: float


@inlined
def _price(crowding: Crowding, row: int) -> None:
    over = (crowding.load[row] - crowding.capacity[row]) / crowding.scale
    crowding.toll_s[row], crowding.slope_s[row] = crowding.fare_s[row], 0.0
    if over > 0:
        steepness = math.exp(min(over, STEEPEST))
        crowding.toll_s[row] += crowding.weight_s[row] * (steepness * (1 + max(over - STEEPEST, 0.0)) - 1)
        crowding.slope_s[row] = crowding.weight_s[row] * steepness / crowding.scale


@kernel
def price(crowding: Crowding) -> None:
    for row in range(len(crowding.load)):
        _price(crowding, row)


@inlined
def _cost(crowding: Crowding, options: Options, option: int) -> tuple[float, float]:
    """A journey's cost, deviation apart, and its slope."""
    first, end = options.first_ride[option], options.first_ride[option + 1]
    cost_s = crowding.arrival_s[options.alight[end - 1]] - crowding.departure_s[options.board[first]]
    cost_s, slope_s = cost_s + CHANGE_S * (end - first - 1), 0.0
    for ride in range(first, end):
        for row in range(options.board[ride], options.alight[ride]):
            cost_s, slope_s = cost_s + crowding.toll_s[row], slope_s + crowding.slope_s[row]
    return cost_s, slope_s


@inlined
def _shared_slope(crowding: Crowding, options: Options, one: int, other: int) -> float:
    slope_s = 0.0
    for ride in range(options.first_ride[one], options.first_ride[one + 1]):
        for theirs in range(options.first_ride[other], options.first_ride[other + 1]):
            first = max(options.board[ride], options.board[theirs])
            for row in range(first, min(options.alight[ride], options.alight[theirs])):
                slope_s += crowding.slope_s[row]
    return slope_s


@subkernel
def _add(crowding: Crowding, options: Options, option: int, passengers: float) -> None:
    for ride in range(options.first_ride[option], options.first_ride[option + 1]):
        for row in range(options.board[ride], options.alight[ride]):
            crowding.load[row] += passengers
            if crowding.slope_s[row] > 0 or crowding.load[row] > crowding.capacity[row]:
                _price(crowding, row)


@inlined
def _balance_s(dearer_s: float, slope: float, border_s: float, left_s: float, right_s: float, period_s: int) -> float:
    """How far the border must move for those at it to be indifferent, if the left journey costs `dearer_s` more and
    that grows by `slope` for each second that it gains."""
    middle_s = left_s + right_s - dearer_s
    move_s = (middle_s - 2 * border_s) / (slope + 2)
    if period_s:  # the wished time is a staircase, and the answer lies on the same stair
        stair_s = np.floor((border_s + move_s) / period_s) * period_s
        move_s = (middle_s - 2 * stair_s - period_s) / slope
        move_s = min(max(move_s, stair_s - border_s), stair_s + period_s - border_s)
    return min(max(move_s, (left_s - right_s - dearer_s) / slope), (right_s - left_s - dearer_s) / slope)


@inlined
def _shift(
    crowding: Crowding, pieces: Pieces, options: Options, piece: int, left: int, right: int, border_s: float
) -> float:
    """Move the border between two options towards their balance. Returns how far."""
    density, start_s, period_s = pieces.density[piece], pieces.start_s[piece], pieces.period_s
    left_s = crowding.departure_s[options.board[options.first_ride[left]]] - start_s
    right_s = crowding.departure_s[options.board[options.first_ride[right]]] - start_s
    left_cost_s, left_slope = _cost(crowding, options, left)
    right_cost_s, right_slope = _cost(crowding, options, right)
    dearer_s, slope, moved_s = left_cost_s - right_cost_s, left_slope + right_slope, 0.0
    if min(left_slope, right_slope) > 0:
        slope -= 2 * _shared_slope(crowding, options, left, right)
    slope = max(slope * density, 1e-12)
    for _ in range(2):
        move_s = _balance_s(dearer_s, slope, border_s, left_s, right_s, period_s)
        move_s = min(max(move_s, -options.width_s[left]), options.width_s[right])
        if abs(move_s - moved_s) <= SETTLED_S * min(pieces.end_s[piece] - start_s, 1.0):
            break
        _add(crowding, options, left, (move_s - moved_s) * density)
        _add(crowding, options, right, (moved_s - move_s) * density)
        moved_s = move_s
        # The slope at the start says nothing of a train that fills on the way, so look again.
        secant = (_cost(crowding, options, left)[0] - _cost(crowding, options, right)[0] - dearer_s) / move_s
        if not secant > 1.5 * slope:
            break
        slope = secant
    options.width_s[left] += moved_s
    options.width_s[right] -= moved_s
    return moved_s


@inlined
def _sweep(crowding: Crowding, pieces: Pieces, options: Options, piece: int, step: int) -> None:
    """Forwards (`step` 1) or backwards (-1), weigh each option against the last that has passengers."""
    first, last = options.first_option[piece], options.first_option[piece + 1] - 1
    border_s, used = 0.0 if step > 0 else pieces.end_s[piece] - pieces.start_s[piece], -1
    for option in range(first, last + 1) if step > 0 else range(last, first - 1, -1):
        if used >= 0:
            border_s += _shift(crowding, pieces, options, piece, min(used, option), max(used, option), border_s)
        if options.width_s[option] > 0:
            border_s, used = border_s + step * options.width_s[option], option


@kernel
def equilibrate(crowding: Crowding, pieces: Pieces, options: Options, turns: Ints, random: RandomState) -> None:
    """Sweep a piece for each of its `turns`, which are shuffled.

    In a fixed order the first pieces to meet a full train take all of its excess, and that is slow to even out.
    """
    for turn in range(len(turns)):
        other = turn + below(random, len(turns) - turn)
        turns[turn], turns[other] = turns[other], turns[turn]
        _sweep(crowding, pieces, options, turns[turn], 1 - 2 * (turn & 1))


@kernel
def options_cost(crowding: Crowding, pieces: Pieces, options: Options) -> float:
    """What these passengers pay in all, in seconds."""
    cost = 0.0
    for piece, density in enumerate(pieces.density):
        from_s = 0.0
        for option in range(options.first_option[piece], options.first_option[piece + 1]):
            leaves_s = crowding.departure_s[options.board[options.first_ride[option]]] - pieces.start_s[piece]
            width_s = options.width_s[option]
            away = deviation(leaves_s, from_s, from_s + width_s, pieces.period_s)
            cost += density * (away + width_s * _cost(crowding, options, option)[0])
            from_s += width_s
    return cost
