"""The search's running totals against evaluations from nothing, and A3 against every departure."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.generate import gravity_demand, railway
from railcore.kernels.booking.cost_labels import NEVER
from railcore.kernels.optimize.attempt import CHANGE, KEPT
from railcore.kernels.optimize.paper.departure import MISSED_CONNECTION_S
from railcore.operations.checker import is_clear
from railcore.operations.events import event_times
from railcore.planners.optimize.annealing import AnnealSettings, RoundStart
from railcore.planners.optimize.few_changes import reviewing
from railcore.planners.optimize.paper.path_assignment import assign_paths
from railcore.planners.optimize.paper.placing import Placing
from railcore.planners.optimize.sample_pricing import SamplePricing
from tests.generate import examples, random_case, random_perception, with_transfer_rules
from tests.searches import Search

seeds = st.integers(0, 10**6)
HOT = AnnealSettings(number=0, work=300_000, temperature_s=20_000.0, crowding_weight=0.0, dwell_weight=0.0)
TWO_WAITS = {"passengers.transfer_weight": 1.3, "passengers.early_weight": 0.6, "passengers.late_weight": 2.4}
ONE_WAIT = {"passengers.transfer_penalty_s": 200, "passengers.transfer_weight": 1.7, "passengers.late_weight": 1.7}


@settings(max_examples=examples(50))
@given(seeds, st.booleans(), st.booleans())
def test_the_running_total_is_that_of_a_full_evaluation(seed, change_stops, has_rules):
    search = random_search(seed, change_stops, has_rules)
    end, record, _ = search.annealed(HOT, search.exact)
    assert record[:, KEPT].sum() > 20
    assert is_clear(end, start=search.start)
    before_s, after_s = search.exact_cost_s(search.start), search.exact_cost_s(end)
    assert before_s + record[:, CHANGE].sum() == pytest.approx(after_s, rel=1e-6)
    # The search spreads a moment's wishes over a quarter of a second, and counts a little for each change of train.
    # It leaves out those who start where no train ever calls.
    booking, demand = search.booking, search.demand
    is_stranded = ~np.isin(demand.origin, end.station[search.rows.is_call[: len(end)]])
    after_s += demand.passengers[is_stranded].sum() * booking.parameters.unserved_penalty_s
    assert after_s == pytest.approx(60 * booking.uncrowded(end).objective, abs=booking.passengers / 4)


@settings(max_examples=examples(50))
@given(seeds, st.booleans(), st.booleans())
def test_the_running_total_is_that_of_a_full_evaluation_of_perceived_time(seed, change_stops, has_rules):
    search = random_search(seed, change_stops, has_rules, random_perception(seed))
    end, record, _ = search.annealed(HOT, search.exact)
    assert record[:, KEPT].sum() > 10
    before_s, after_s = search.exact_cost_s(search.start), search.exact_cost_s(end)
    assert before_s + record[:, CHANGE].sum() == pytest.approx(after_s, rel=1e-6)
    booking, demand = search.booking, search.demand
    is_stranded = ~np.isin(demand.origin, end.station[search.rows.is_call[: len(end)]])
    after_s += demand.passengers[is_stranded].sum() * booking.parameters.unserved_penalty_s
    # A moment's wishes are spread over a quarter of a second, and that too has its weight.
    weight = max(booking.parameters.early_weight, booking.parameters.late_weight, 1)
    assert after_s == pytest.approx(60 * booking.uncrowded(end).objective, abs=weight * booking.passengers / 4)


@settings(max_examples=examples(30))
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([NEVER, 5.0]))
def test_the_moves_that_are_kept_are_those_that_the_sample_priced(seed, change_stops, has_rules, lack_weight):
    search = random_search(seed, change_stops, has_rules)
    pricing = SamplePricing(search.sample(60), lack_weight)
    end, record, _ = search.annealed(HOT._replace(work=150_000), pricing)
    assert record[:, KEPT].sum() > 10
    assert is_clear(end, start=search.start)
    before_s, after_s = (cost_on_sample_s(pricing, schedule) for schedule in (search.start, end))
    assert before_s + record[:, CHANGE].sum() == pytest.approx(after_s, rel=1e-4)


@pytest.mark.parametrize("weights", [{}, TWO_WAITS])
def test_a_change_is_worth_the_same_on_a_full_sample_as_exactly(weights):
    search = Search(gravity_demand(railway(1, 5, 6), 2000).replace(settings=weights))
    cold = HOT._replace(temperature_s=0.0, work=50_000)
    end, _, _ = search.annealed(cold, search.exact)
    uncrowded = search.booking.uncrowded(end, changing=True)
    worths_s = []
    for pricing in (search.exact, SamplePricing(search.sample(40_000, uncrowded))):
        with reviewing(search.annealer, RoundStart(uncrowded, uncrowded.loads.exchange), cold, pricing) as review:
            worths_s.append(review.settled(math.inf))
    assert np.nanmax(worths_s[0]) > 1000
    assert worths_s[1] == pytest.approx(worths_s[0], abs=0.02 * np.nanmax(worths_s[0]), nan_ok=True)


def random_search(seed, change_stops, has_rules, weights=None):
    given = {"optimize.change_stops": change_stops} | (weights or {})
    case = random_case(seed, 14, rows=30, published=True, settings=given)
    return Search(with_transfer_rules(case, seed) if has_rules else case)


def cost_on_sample_s(pricing, schedule):
    time_s = event_times(schedule).tolist()
    sets = pricing.sample.sets
    total_s = 0.0
    for passenger in sets.passenger:
        costs_s = []
        added_s = 0.0
        for earlier, later, least_s, toll_s in sets.step[passenger["first_step"] : passenger["end_step"]].tolist():
            apart_s = time_s[later] - time_s[earlier]
            added_s += 0 if schedule.stops[earlier // 2] and schedule.stops[later // 2] else NEVER
            if toll_s >= NEVER:
                added_s += pricing.lack_weight * max(least_s - apart_s, 0)
            else:
                costs_s.append(apart_s + abs(time_s[earlier] - float(passenger["desired_s"])) + toll_s + added_s)
                added_s = 0.0
        cost_s = min(costs_s, default=NEVER)
        total_s += float(passenger["weight"]) * (cost_s if cost_s < NEVER / 2 else float(passenger["stranded_s"]))
    return total_s


@pytest.mark.parametrize("weights", [{}, TWO_WAITS, ONE_WAIT])
def test_the_loads_that_the_search_follows_are_those_of_a_full_evaluation(weights):
    rules = {"rules.dwell_thresholds_passengers": [50], "rules.dwell_steps_s": [30, 30], "rules.max_dwell_s": 30}
    search = Search(gravity_demand(railway(1, 20, 10), 9000).replace(settings=rules | weights))
    end, _, loading = search.annealed(HOT, search.exact)
    before, after = search.booking.uncrowded(search.start), search.booking.uncrowded(end)
    assert np.abs(after.on_board - before.on_board).max() > 10
    assert loading.passengers == pytest.approx(np.array([after.on_board, after.loads.exchange]), abs=0.01)


@settings(max_examples=examples(15))
@given(seeds)
def test_the_papers_departure_is_the_cheapest_of_all(seed):
    case = random_case(
        seed, 10, rows=30, published=True, settings={"passengers.period_s": 60, "rules.max_shift_s": 1500}
    )
    search = Search(case)
    schedule, booking, annealer = search.start, search.booking, search.annealer
    paths = assign_paths(booking, schedule, annealer.run).paths
    placing = Placing(schedule, annealer.constraints, paths, np.zeros(len(schedule), np.int32), annealer.run)
    train = np.bincount(schedule.train[paths.board]).argmax()
    placing.timetable.now.vehicles[:] = np.arange(schedule.trains) != train
    leaves_s, along_s = schedule.departure_s[schedule.origin_row[train]] + np.arange(-1500, 1501), placing.along_s
    cost = np.zeros(len(leaves_s))
    for ride in np.flatnonzero(schedule.train[paths.board] == train):
        path = paths.path[ride]
        from_s, to_s, density = paths.from_s[path], paths.to_s[path], paths.density[path]
        boards_s, alights_s = leaves_s + along_s[2 * paths.board[ride] + 1], leaves_s + along_s[2 * paths.alight[ride]]
        waits = []
        if ride == paths.first_ride[path]:
            cost += sum(60 * density * abs(boards_s - wish_s) for wish_s in np.arange(from_s + 30, to_s, 60))
        else:
            waits.append((boards_s - schedule.arrival_s[paths.alight[ride - 1]], paths.change_s[ride]))
        if ride + 1 < paths.first_ride[path + 1]:
            waits.append((schedule.departure_s[paths.board[ride + 1]] - alights_s, paths.change_s[ride + 1]))
        cost += sum(
            density * (to_s - from_s) * np.where(wait_s >= least_s, wait_s, MISSED_CONNECTION_S)
            for wait_s, least_s in waits
        )
    assert cost[placing.departures(train)[0] - leaves_s[0]] == pytest.approx(cost.min())
