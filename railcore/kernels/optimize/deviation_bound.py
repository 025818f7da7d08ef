"""A lower bound on the deviation of passengers who share some departures, by the dual of the k-median problem.

Give each passenger any price `v` no greater than the deviation at which they would rather go another way. A departure
at `x` can save them `max(v - |t - x|, 0)` of it at most. So the deviation is at least the sum of the prices less, for
each departure, the most that it can save anywhere in its window. Good prices make that most the same everywhere.

Desired times and departures lie on the points of a grid, and prices and deviations count in its steps.
"""

import math
from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.paths import deviation
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.model.arrays import Floats, Ints

HIGHEST_PRICE = 48  # steps; the work grows with it
ADJUSTMENTS = 4  # of the prices
NEARLY_ZERO = 1e-12  # the least divisor


class DeviationGrid(NamedTuple):
    """[point] each. All but `passengers` are scratch."""

    passengers: Floats
    price: Floats
    saving: Floats  # what a departure there would save
    target_saving: Floats  # what it would save at good prices
    roots_so_far: Floats  # the running sum of the square roots of `passengers`
    departures_so_far: Floats  # the running count of departures, each at the middle of its window


def empty_grid(points: int) -> DeviationGrid:
    return DeviationGrid._make(np.zeros(points) for _ in DeviationGrid._fields)


@kernel
def gather_on_grid(
    start_s: Floats, end_s: Floats, density: Floats, period_s: int, step_s: int, passengers: Floats
) -> float:
    """Add pieces of demand to `passengers[point]`. A point is the middle of a step, and the first step starts at 0.

    Returns how far that moved their desired times in all, which must be taken off the bound.
    """
    moved_s = 0.0
    for piece in range(len(density)):
        for point in range(max(int(start_s[piece] // step_s), 0), math.ceil(end_s[piece] / step_s)):
            from_s = start_s[piece] - point * step_s
            if point > 0:  # the first point also takes those who desire a time before 0
                from_s = max(from_s, 0.0)
            to_s = min(end_s[piece] - point * step_s, step_s)
            passengers[point] += density[piece] * (to_s - from_s)
            moved_s += density[piece] * deviation(step_s / 2, from_s, to_s, period_s)
    return moved_s


@inlined
def _within_price(grid: DeviationGrid, point: int) -> tuple[int, int]:
    """The range of points at which a departure saves this point's passengers anything; empty if it has none."""
    reach = int(grid.price[point])
    first = max(point - reach, 0)
    end = min(point + reach + 1, len(grid.price)) if grid.passengers[point] else first
    return first, end


@inlined
def _dual_value(grid: DeviationGrid, first: Ints, last: Ints) -> float:
    """Returns the bound at the present prices, and overwrites `grid.saving`."""
    grid.saving[:] = 0.0
    bound = 0.0
    for point in range(len(grid.price)):
        passengers = grid.passengers[point]
        price = grid.price[point]
        bound += passengers * price
        first_near, end_near = _within_price(grid, point)
        for near in range(first_near, end_near):
            grid.saving[near] += passengers * (price - abs(near - point))
    for departure in range(len(first)):
        most_saved = 0.0
        for point in range(first[departure], last[departure] + 1):
            most_saved = max(most_saved, grid.saving[point])
        bound -= most_saved
    return bound


@inlined
def _sum_between(so_far: Floats, low: int, high: int) -> float:
    """From a running sum: of the points after `low` up to `high`, and of the first point too if `low` is that."""
    return so_far[high] - (so_far[low] if low else 0.0)


@inlined
def _first_prices(grid: DeviationGrid, first: Ints, last: Ints, most_price: float, radius: int, scale: float) -> None:
    """Overwrite `grid.target_saving` and `grid.price`, as if the departures within `radius` of each point were ideal.

    Ideal headways go as one over the square root of the demand, and then each departure saves the same.
    """
    points = len(grid.price)
    grid.departures_so_far[:] = 0.0
    for departure in range(len(first)):
        grid.departures_so_far[(first[departure] + last[departure]) // 2] += 1
    roots = 0.0
    departures = 0.0
    for point in range(points):
        roots += math.sqrt(grid.passengers[point])
        departures += grid.departures_so_far[point]
        grid.roots_so_far[point] = roots
        grid.departures_so_far[point] = departures
    for point in range(points):
        low, high = max(point - radius, 0), min(point + radius, points - 1)
        roots_near = _sum_between(grid.roots_so_far, low, high)
        departures_near = max(_sum_between(grid.departures_so_far, low, high), 0.5)
        target = scale * (roots_near / (2 * departures_near)) ** 2
        grid.target_saving[point] = target
        grid.price[point] = min(math.sqrt(target / max(grid.passengers[point], NEARLY_ZERO)), most_price)


@kernel
def least_deviation(grid: DeviationGrid, first: Ints, last: Ints, detour: float, radius: int, scale: float) -> float:
    """Returns a lower bound on the deviation of `grid.passengers`, and overwrites the rest of the grid.

    Each departure lies on a point from its `first` to its `last`, and nobody pays more than `detour`. Any `radius` and
    `scale` give a valid bound: they only set the first prices.
    """
    most_price = min(detour, HIGHEST_PRICE)
    _first_prices(grid, first, last, most_price, radius, scale)
    best = 0.0
    for _ in range(ADJUSTMENTS + 1):
        best = max(best, _dual_value(grid, first, last))
        for point in range(len(grid.price)):
            peak_saving = NEARLY_ZERO
            first_near, end_near = _within_price(grid, point)
            for near in range(first_near, end_near):
                peak_saving = max(peak_saving, grid.saving[near])
            # A saving grows as the square of the prices round it.
            adjusted = grid.price[point] * math.sqrt(grid.target_saving[point] / peak_saving)
            grid.price[point] = min(adjusted, most_price)
    return best
