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

NO_NEGATIVE_INDICES = True
HIGHEST_PRICE = 48  # steps
ADJUSTMENTS = 4  # of the prices
LEVELS = 6  # of `DeviationGrid.most_saving`
NEARLY_ZERO = 1e-12  # the least divisor


class DeviationGrid(NamedTuple):
    """[point] each. All but `passengers` are scratch."""

    passengers: Floats
    price: Floats
    intercept_change: Floats  # what a departure would save is a straight line in its point, which changes by this
    slope_change: Floats
    most_saving: Floats  # [level, point]: the most that a departure would save at one of `2 ** level` points from it on
    target_saving: Floats  # what it would save at good prices
    roots_so_far: Floats  # the running sum of the square roots of `passengers`
    departures_so_far: Floats  # the running count of departures, each at the middle of its window


def empty_grid(points: int) -> DeviationGrid:
    return DeviationGrid(
        passengers=np.zeros(points),
        price=np.zeros(points),
        intercept_change=np.zeros(points),
        slope_change=np.zeros(points),
        most_saving=np.zeros((LEVELS, points)),
        target_saving=np.zeros(points),
        roots_so_far=np.zeros(points),
        departures_so_far=np.zeros(points),
    )


@inlined
def _add_to_range(change: Floats, first: int, end: int, amount: float) -> None:
    """Add to the points from `first` to before `end`, of an array that holds the change from each point to the next."""
    change[first] += amount
    if end < len(change):
        change[end] -= amount


@kernel
def gather_on_grid(
    start_s: Floats, end_s: Floats, density: Floats, period_s: int, step_s: int, passengers: Floats
) -> float:
    """Put pieces of demand into `passengers[point]`, which is 0 at first. A point is the middle of a step, and the
    first step starts at 0.

    Returns how far that moved their desired times in all, which must be taken off the bound.
    """
    moved_s = 0.0
    whole_step_moved_s = deviation(step_s / 2, 0.0, float(step_s), period_s)
    for piece in range(len(density)):
        first = max(math.floor(start_s[piece] / step_s), 0)  # it also takes those who desire a time before 0
        last = math.ceil(end_s[piece] / step_s) - 1
        if last < first:
            continue
        # As if it filled each step, and then less the parts of its first and last steps that it does not.
        from_s = start_s[piece] - first * step_s
        to_s = end_s[piece] - last * step_s
        _add_to_range(passengers, first, last + 1, density[piece] * step_s)
        _add_to_range(passengers, first, first + 1, -density[piece] * from_s)
        _add_to_range(passengers, last, last + 1, density[piece] * (to_s - step_s))
        first_moved_s = deviation(step_s / 2, from_s, float(step_s), period_s)
        last_moved_s = deviation(step_s / 2, 0.0, to_s, period_s)
        moved_s += density[piece] * (first_moved_s + (last - first - 1) * whole_step_moved_s + last_moved_s)
    so_far = 0.0
    for point in range(len(passengers)):
        so_far += passengers[point]
        passengers[point] = max(so_far, 0.0)
    return moved_s


@inlined
def _within_price(grid: DeviationGrid, point: int) -> tuple[int, int]:
    """The range of points at which a departure saves this point's passengers anything."""
    reach = int(grid.price[point])
    return max(point - reach, 0), min(point + reach + 1, len(grid.price))


@inlined
def _tabulate_savings(grid: DeviationGrid) -> None:
    """Overwrite `grid.most_saving`, for the present prices."""
    points = len(grid.price)
    grid.intercept_change[:] = 0.0
    grid.slope_change[:] = 0.0
    for point in range(points):
        passengers = grid.passengers[point]
        price = grid.price[point]
        first_near, end_near = _within_price(grid, point)
        # A departure saves them more as it comes nearer, and less as it goes on.
        _add_to_range(grid.intercept_change, first_near, point, passengers * (price - point))
        _add_to_range(grid.slope_change, first_near, point, passengers)
        _add_to_range(grid.intercept_change, point, end_near, passengers * (price + point))
        _add_to_range(grid.slope_change, point, end_near, -passengers)
    intercept = 0.0
    slope = 0.0
    for point in range(points):
        intercept += grid.intercept_change[point]
        slope += grid.slope_change[point]
        grid.most_saving[0, point] = intercept + slope * point
    for level in range(1, LEVELS):
        half = 1 << (level - 1)
        halves, wholes = grid.most_saving[level - 1], grid.most_saving[level]
        for point in range(points - 2 * half + 1):
            wholes[point] = max(halves[point], halves[point + half])


@inlined
def _most_saving(grid: DeviationGrid, first: int, end: int) -> float:
    """The most that a departure would save at a point from `first` to before `end`."""
    level = 0
    for higher in range(1, LEVELS):
        level += end - first >= 1 << higher
    span = 1 << level
    most = max(grid.most_saving[level, first], grid.most_saving[level, end - span], 0.0)
    for point in range(first + span, end - span, span):
        most = max(most, grid.most_saving[level, point])
    return most


@inlined
def _dual_value(grid: DeviationGrid, first: Ints, last: Ints) -> float:
    """Returns the bound at the present prices, and overwrites `grid.most_saving`."""
    _tabulate_savings(grid)
    bound = 0.0
    for point in range(len(grid.price)):
        bound += grid.passengers[point] * grid.price[point]
    for departure in range(len(first)):
        bound -= _most_saving(grid, first[departure], last[departure] + 1)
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


@inlined
def _adjust_prices(grid: DeviationGrid, most_price: float) -> None:
    """Bring the savings nearer to their targets. A saving grows as the square of the prices round it."""
    for point in range(len(grid.price)):
        first_near, end_near = _within_price(grid, point)
        peak_saving = max(_most_saving(grid, first_near, end_near), NEARLY_ZERO)
        grid.price[point] = min(grid.price[point] * math.sqrt(grid.target_saving[point] / peak_saving), most_price)


@kernel
def least_deviation(grid: DeviationGrid, first: Ints, last: Ints, detour: float, radius: int, scale: float) -> float:
    """Returns a lower bound on the deviation of `grid.passengers`, and overwrites the rest of the grid.

    Each departure lies on a point from its `first` to its `last`, and nobody pays more than `detour`. Any `radius` and
    `scale` give a valid bound: they only set the first prices.
    """
    most_price = min(detour, HIGHEST_PRICE)
    _first_prices(grid, first, last, most_price, radius, scale)
    best = 0.0
    for adjustments in range(ADJUSTMENTS + 1):
        best = max(best, _dual_value(grid, first, last))
        if adjustments < ADJUSTMENTS:
            _adjust_prices(grid, most_price)
    return best
