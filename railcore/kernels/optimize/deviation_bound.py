"""A lower bound on the deviation of passengers who share some departures, by the dual of the k-median problem.

Give each passenger any price `v` no greater than the deviation at which they would rather go another way. A departure
at `x` can save them `max(v - |t - x|, 0)` of it at most. So the deviation is at least the sum of the prices less, for
each departure, the most that it can save anywhere in its window. Good prices make that most the same everywhere.
"""

import math

from railcore.kernels.booking.paths import deviation
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.model.arrays import Floats, Ints

FURTHEST = 48  # points: the highest price
LEVELLINGS = 4
MASS, LEVEL, PRICE, SAVING, ROOTS, DEPARTURES = range(6)


@kernel
def gather_wishes(start_s: Floats, end_s: Floats, density: Floats, period_s: int, step_s: int, mass: Floats) -> float:
    """Move the wishes to the midpoints of a grid. Returns how far they moved in all, which the bound must give back."""
    moved = 0.0
    for piece in range(len(density)):
        for point in range(max(int(start_s[piece] // step_s), 0), math.ceil(end_s[piece] / step_s)):
            from_s = start_s[piece] - point * step_s if point == 0 else max(start_s[piece] - point * step_s, 0.0)
            to_s = min(end_s[piece] - point * step_s, step_s)
            mass[point] += density[piece] * (to_s - from_s)
            moved += density[piece] * deviation(step_s / 2, from_s, to_s, period_s)
    return moved


@inlined
def _bound(work: Floats, first: Ints, last: Ints) -> float:
    """At the present prices. Leaves what a departure at each point would save."""
    points, bound = work.shape[1], 0.0
    for point in range(points):
        work[SAVING, point] = 0.0
    for point in range(points):
        mass, price = work[MASS, point], work[PRICE, point]
        bound += mass * price
        for near in range(max(point - int(price), 0), min(point + int(price) + 1, points) if mass else 0):
            work[SAVING, near] += mass * (price - abs(near - point))
    for departure in range(len(first)):
        most = 0.0
        for point in range(first[departure], last[departure] + 1):
            most = max(most, work[SAVING, point])
        bound -= most
    return bound


@kernel
def least_deviation(work: Floats, first: Ints, last: Ints, dearest: float, radius: int, scale: float) -> float:
    """In steps of the grid, for `work[MASS]` and departures that each lie between two of its points.

    The prices start from those of evenly spread wishes, with the departures that there are within the radius.
    """
    points, dearest, best = work.shape[1], min(dearest, FURTHEST), 0.0
    for point in range(points):
        work[DEPARTURES, point] = 0.0
    for departure in range(len(first)):
        work[DEPARTURES, (first[departure] + last[departure]) // 2] += 1
    roots = departures = 0.0
    for point in range(points):
        roots, departures = roots + math.sqrt(work[MASS, point]), departures + work[DEPARTURES, point]
        work[ROOTS, point], work[DEPARTURES, point] = roots, departures
    for point in range(points):
        low, high = max(point - radius, 0), min(point + radius, points - 1)
        departures = max(work[DEPARTURES, high] - (work[DEPARTURES, low] if low else 0), 0.5)
        work[LEVEL, point] = scale * ((work[ROOTS, high] - (work[ROOTS, low] if low else 0)) / (2 * departures)) ** 2
        work[PRICE, point] = min(math.sqrt(work[LEVEL, point] / max(work[MASS, point], 1e-12)), dearest)
    for _ in range(LEVELLINGS + 1):
        best = max(best, _bound(work, first, last))
        for point in range(points):
            price, peak = work[PRICE, point], 1e-12
            for near in range(
                max(point - int(price), 0), min(point + int(price) + 1, points) if work[MASS, point] else 0
            ):
                peak = max(peak, work[SAVING, near])
            work[PRICE, point] = min(price * math.sqrt(work[LEVEL, point] / peak), dearest)
    return best
