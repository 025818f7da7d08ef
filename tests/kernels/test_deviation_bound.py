"""The bound on deviation against brute force: every placing of a few departures on a few points."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from railcore.kernels.optimize.deviation_bound import empty_grid, gather_on_grid, least_deviation
from railcore.planners.optimize.bound import _least_deviation_s

seeds = st.integers(0, 10**6)


def half_seconds(start_s, end_s, density, period_s):
    """The middle of each half second of each piece, the time that its passengers desire, and their number."""
    middle_s = np.concatenate([np.arange(start + 0.25, end, 0.5) for start, end in zip(start_s, end_s)])
    desired_s = (middle_s // period_s + 0.5) * period_s if period_s else middle_s
    return middle_s, desired_s, np.repeat(density / 2, (2 * (end_s - start_s)).astype(int))


def best_placing(desired, passengers, windows, detour):
    """The least that they pay in all, with one departure from each window."""
    return min(
        passengers @ np.minimum(abs(desired[:, None] - departures).min(axis=1), detour)
        for departures in map(np.array, product(*windows))
    )


def bound_on_grid(passengers, first, last, detour, radius, scale):
    grid = empty_grid(len(passengers))
    for scratch in grid:
        scratch[:] = 99
    grid.passengers[:] = passengers
    found = least_deviation(grid, np.int32(first), np.int32(last), float(detour), radius, scale)
    assert grid.passengers.tolist() == list(passengers)
    return found


def random_grid(seed):
    random = np.random.default_rng(seed)
    points = random.integers(1, 11)
    first, last = np.sort(random.integers(points, size=(2, random.integers(1, 4))), axis=0)
    return {
        "passengers": random.choice([0, 0, 1, 2, 7.5], points),
        "first": first,
        "last": last,
        "detour": random.choice([0.5, 1, 2.5, 1000]),
        "radius": int(random.integers(1, 12)),
        "scale": float(random.choice([0.6, 1.1, 4])),
    }


def slow_dual(passengers, first, last, detour, radius, scale):
    """The same five sets of prices, with a full matrix of distances and no running sums."""
    point = np.arange(len(passengers))
    distance = abs(point[:, None] - point)
    is_near = (distance <= radius) & ((point > point[:, None] - radius) | (point[:, None] <= radius))
    departures = np.maximum(is_near[:, (first + last) // 2].sum(axis=1), 0.5)
    target = scale * (is_near @ np.sqrt(passengers) / (2 * departures)) ** 2
    price, values = np.sqrt(target / np.maximum(passengers, 1e-12)), [0]
    for _ in range(5):
        price = np.minimum(price, min(detour, 48))
        saving = passengers @ np.maximum(price[:, None] - distance, 0)
        values.append(passengers @ price - sum(saving[low : high + 1].max() for low, high in zip(first, last)))
        price = price * np.sqrt(target / np.where(distance <= price[:, None], saving, 0).max(axis=1).clip(1e-12))
    return max(values)


@given(seed=seeds, period_s=st.sampled_from([0, 1, 4]), periods_a_step=st.integers(1, 5))
def test_gathering_matches_moving_each_half_second_to_its_point(seed, period_s, periods_a_step):
    random, step_s = np.random.default_rng(seed), (period_s or 1) * periods_a_step
    start_s = random.integers(0 if period_s else -2, 40, 4) / 2
    end_s = np.maximum(start_s, 0) + random.integers(1, 40, 4) / 2
    density = random.uniform(0, 3, 4)
    found = np.zeros(int(end_s.max() // step_s) + 1)
    moved_s = gather_on_grid(start_s, end_s, density, period_s, step_s, found)

    middle_s, desired_s, passengers = half_seconds(start_s, end_s, density, period_s)
    point = np.maximum(middle_s // step_s, 0).astype(int)
    assert found == pytest.approx(np.bincount(point, passengers, len(found)))
    assert moved_s == pytest.approx(passengers @ abs(desired_s - (point + 0.5) * step_s), abs=1e-9)


@given(seed=seeds)
def test_no_placing_of_the_departures_beats_the_bound(seed):
    grid = random_grid(seed)
    windows = [range(low, high + 1) for low, high in zip(grid["first"], grid["last"])]
    best = best_placing(np.arange(len(grid["passengers"])), grid["passengers"], windows, grid["detour"])
    assert 0 <= bound_on_grid(**grid) <= best + 1e-9


@given(seed=seeds)
def test_the_bound_is_the_best_dual_value_of_its_prices(seed):
    grid = random_grid(seed)
    grid["passengers"] *= np.random.default_rng(seed).uniform(1, 2, len(grid["passengers"]))  # no price is whole
    assert bound_on_grid(**grid) == pytest.approx(slow_dual(**grid), abs=1e-9)


@pytest.mark.parametrize("departures", [1, 2, 3])
def test_the_bound_is_close_for_even_demand_and_free_departures(departures):
    passengers = np.ones(24)
    best = best_placing(np.arange(24), passengers, [range(24)] * departures, 1000)
    assert 0.9 * best <= bound_on_grid(passengers, [0] * departures, [23] * departures, 1000, 24, 1.1) <= best + 1e-9


@given(seed=seeds, period_s=st.sampled_from([0, 4]), detour_s=st.sampled_from([3, 20, 1000]))
def test_no_departures_on_whole_seconds_beat_the_bound_on_spans_of_demand(seed, period_s, detour_s):
    """Windows may lie between the grid's points, or beyond its ends."""
    random, unit_s = np.random.default_rng(seed), period_s or 1
    start_s = unit_s * (random.integers(40, 120, 3) // unit_s).astype(float)
    end_s = start_s + unit_s * random.integers(1, 40 // unit_s, 3)
    density = random.uniform(0, 3, 3)
    earliest_s = random.integers(20, 160, random.integers(1, 3))
    latest_s = earliest_s + random.choice([0, 5, 30], len(earliest_s))

    _, desired_s, passengers = half_seconds(start_s, end_s, density, period_s)
    best_s = best_placing(desired_s, passengers, map(range, earliest_s, latest_s + 1), detour_s)
    assert _least_deviation_s(start_s, end_s, density, earliest_s, latest_s, detour_s, period_s) <= best_s + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_wide_windows_and_high_prices_give_the_same_dual(seed):
    random = np.random.default_rng(seed)
    first = np.array([0, 40, 150, 220])
    grid = {"passengers": random.random(300), "first": first, "last": first + random.integers(60, 80, 4)}
    grid |= {"detour": 1000, "radius": 150, "scale": 1.1}
    assert bound_on_grid(**grid) == pytest.approx(slow_dual(**grid))
