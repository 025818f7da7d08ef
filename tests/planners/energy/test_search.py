from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from railcore.model.arrays import ints
from railcore.model.run import Run
from railcore.planners.energy import phases
from railcore.planners.energy.bound import routed_bound_kwh
from railcore.planners.energy.paper.emsa import emsa_estimate_kwh
from railcore.planners.energy.studies import search_of
from railcore.planners.energy.violations import line_violation
from tests.metros import metro

TRIANGLE = {"1": "AB", "2": "BC", "3": "AC"}


def random_search(seed):
    rng = np.random.default_rng(seed)
    trips = {pair: rng.uniform(0, 9000) for pair in ("AB", "AC", "CB", "BA")}
    lines = {"headways_s": "180 300 600", "max_fleet": rng.integers(2, 4, 3).tolist(), "base_headway_s": 300}
    options = {"energy.thorough": True, "energy.crowding_weight": 3, "rules.max_dwell_s": 90, "rules.transfer_s": 10}
    return search_of(metro(TRIANGLE, trips, lines=lines, levels=((100, 20), (150, 13)), settings=options), Run())


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_the_bound_and_the_plan_enclose_the_best_of_all_plans(seed):
    search = random_search(seed)
    plans = (
        search.assess(ints(headway_s), ints(level))
        for headway_s in product([180, 300, 600], repeat=3)
        for level in product(range(2), repeat=6)
    )
    least_kwh = min((plan.energy_kwh for plan in plans if not line_violation(plan)), default=np.inf)
    bound_kwh = routed_bound_kwh(search.headways, search.riders, search.run)
    search.solve()
    assert search.quick_bound_kwh <= bound_kwh * (1 + 1e-9) <= least_kwh * (1 + 2e-9)
    assert search.best_kwh == pytest.approx(least_kwh, rel=0.01)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), variant=st.integers(1, 3))
def test_emsa_matches_a_plain_loop(seed, variant):
    search = random_search(seed)
    metro, riders, router = search.metro, search.riders, search.riders.router()
    flow, least_kwh = np.ones(router.links), metro.energy_kwh.min(axis=1)
    for done in range(501):
        riding = flow[:6]
        peak = riding.reshape(3, 2).max(axis=1).repeat(2) * (1 / 1000)
        trains = (riding * (1 / 1000), peak, np.ceil(peak))[variant - 1]
        router.search(
            np.append((trains + riding * metro.passenger_mass_ratio[0]) * least_kwh, np.full(router.links - 6, 1e-6))
        )
        step = (router.load() - flow) / (done + 1)
        flow += step
        if done and np.linalg.norm(step) <= 1e-3 * np.linalg.norm(flow):
            break
    riding = 0.9 * flow[:6].reshape(3, 2)
    hourly = [next((each for each in (6, 12) if 1000 * each >= own.max()), 20) for own in riding]
    expected = 13 * (2 * sum(hourly) + riding.sum() * 65 / 200_000)
    assert emsa_estimate_kwh(metro, riders, search.options, variant) == pytest.approx(expected)


@given(seed=st.integers(0, 10**6))
@settings(max_examples=15)
def test_the_cheapest_sets_of_headways_are_those_of_a_full_list(seed):
    case = metro(
        {"1": "ABC", "2": "ABD", "3": "DBC"},
        {"AC": 1},
        lines={"headways_s": "240 300 480 600 900"},
        settings={"rules.max_fleet": 7},
    )
    headways, cost = search_of(case, Run()).headways, np.random.default_rng(seed).random((3, 5))
    allowed = [ints(each) for each in product(*headways.seconds) if not headways.violation(ints(each))]
    expected = sorted(cost[range(3), headways.options(each)].sum() for each in allowed)
    assert 10 < len(allowed) < 125 and headways.cheapest(cost, 10)[1] == pytest.approx(expected[:10])


@pytest.mark.parametrize("most_stretches", [0, 40])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_lines_that_share_track_pass_the_checker_hour_after_hour(most_stretches, seed):
    rng = np.random.default_rng(seed)
    trips = {pair: rng.uniform(0, 5000) for pair in ("AE", "FD", "GB", "EA")}
    options = {"energy.period_s": 4 * 3600, "rules.max_dwell_s": 300, "rules.max_fleet": 16, "energy.bound": "quick"}
    trips = {pair: 4 * count for pair, count in trips.items()}
    case = metro({"1": "ABCDE", "2": "FBCD", "3": "GCBH"}, trips, settings=options)
    case = case.replace(stations={"station": list("ABCDEFGH"), "overtaking": [False] * 8})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(phases, "MOST_STRETCHES", most_stretches)
        result = railcore.minimize_energy(case)
    assert railcore.check(result.case).summary["conflicts"] == 0
    assert len(set(result.workings["trainset"].to_pylist())) <= result.summary["fleet"] <= 16
