from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railcore.model.arrays import ints
from railcore.planners.energy.levels import _within_fleet
from railcore.planners.energy.line import Knapsack, LineProblem, by_knapsack
from railcore.planners.energy.line_milp import by_milp
from railcore.planners.energy.paper.line_milp import by_paper


def random_line(seed, tracks):
    rng = np.random.default_rng(seed)
    run_s, headways_s = np.sort(rng.integers(60, 130, (tracks, 3))), np.sort(rng.choice([90, 120, 200, 300], 2, False))
    return LineProblem(
        run_s=ints(run_s),
        energy_kwh=2000 / run_s + rng.random((tracks, 3)),
        riding=rng.uniform(0, 9000, tracks),
        staying=rng.uniform(0, 5000, tracks + 2),
        passenger_mass_ratio=3e-4,
        load_per_headway_s=rng.uniform(0, 1 / 150),
        headways_s=ints(headways_s),
        least_dwell_s=ints(np.sort(rng.integers(20, 32, (2, tracks + 2)), axis=0)),
        max_dwell_s=int(rng.choice([30, 34, 60])),
        turnarounds_s=120,
        max_fleet=int(rng.integers(tracks // 2, tracks + 4)),
        time_price=rng.choice([0, 3e-4]),
    )


def cost_of(line, headway_s, level):
    """Infinite if the line cannot be run so."""
    dwell_s, track = line.least_dwell_s[line.headways_s.tolist().index(headway_s)].copy(), np.arange(len(level))
    run_s = line.run_s[track, level]
    while (line.turnarounds_s + run_s.sum() + dwell_s.sum()) % headway_s and (dwell_s < line.max_dwell_s).any():
        dwell_s[np.where(dwell_s < line.max_dwell_s, line.staying, np.inf).argmin()] += 1
    fleet, rest_s = divmod(line.turnarounds_s + run_s.sum() + dwell_s.sum(), headway_s)
    if rest_s or fleet > line.max_fleet or dwell_s.max() > line.max_dwell_s or line.load_per_headway_s * headway_s > 1:
        return np.inf
    energy_kwh = (3600 / headway_s + line.passenger_mass_ratio * line.riding) @ line.energy_kwh[track, level]
    return energy_kwh + line.time_price * (line.riding @ run_s + line.staying @ dwell_s)


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_the_knapsack_finds_the_best_of_all_choices(seed):
    line = random_line(seed, 4)
    least = min(cost_of(line, each, list(level)) for each in line.headways_s for level in product(range(3), repeat=4))
    choice = by_knapsack(line)
    assert (choice.cost if choice else np.inf) == pytest.approx(least)
    assert choice is None or cost_of(line, choice.headway_s, choice.level) == pytest.approx(least)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), tracks=st.integers(2, 10))
def test_the_knapsack_and_both_milps_agree(seed, tracks):
    line = random_line(seed, tracks)
    exact, tight, paper = (
        cost_of(line, choice.headway_s, choice.level) if choice else np.inf
        for choice in (by_knapsack(line), by_milp(line), by_paper(line))
    )
    assert tight == pytest.approx(exact, rel=1e-7) and paper == pytest.approx(exact, rel=1e-4)


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 4), st.integers(-3, 3)), min_size=3, max_size=3), min_size=1, max_size=4)
)
def test_every_total_weight_has_its_least_cost(items):
    knapsack, least = Knapsack(*np.moveaxis(items, 2, 0)), {}
    for weight, cost in (np.sum(options, axis=0) for options in product(*items)):
        least[weight] = min(cost, least.get(weight, np.inf))
    assert {total: cost for total, cost in enumerate(knapsack.least_cost) if cost < np.inf} == least
    for total, cost in least.items():
        chosen = [item[option] for item, option in zip(items, knapsack.options(total))]
        assert np.sum(chosen, axis=0).tolist() == [total, cost]


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), most=st.integers(10, 16))
def test_one_fleet_is_shared_out_at_least_cost(seed, most):
    lines = [random_line(seed + index, 3) for index in range(2)]
    fixed = {"headways_s": ints([90]), "load_per_headway_s": 0, "max_fleet": 99, "max_dwell_s": 999, "time_price": 0}
    lines = [line._replace(least_dwell_s=line.least_dwell_s[:1], **fixed) for line in lines]

    def total(level):
        parts = list(zip(lines, np.reshape(level, (2, 3))))
        cycles_s = [120 + line.least_dwell_s.sum() + line.run_s[range(3), own].sum() for line, own in parts]
        costs = [line.level_costs(90)[range(3), own].sum() for line, own in parts]
        return sum(costs) if np.ceil(np.divide(cycles_s, 90)).sum() <= most else np.inf

    level = _within_fleet(lines, by_knapsack, most)
    assert (np.inf if level is None else total(level)) == pytest.approx(min(map(total, product(range(3), repeat=6))))
