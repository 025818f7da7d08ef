"""Perceived time in the booking model, against a list of every journey."""

from itertools import pairwise

import numpy as np
import pyarrow.compute as pc
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import railcore
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.estimate.skims import timetable_skims
from tests.generate import examples, random_case, random_perception, with_transfer_rules
from tests.passengers import twins
from tests.railways import demand, railway, rows, timetable

seeds = st.integers(0, 10**6)


def passengers(**given):
    return {f"passengers.{key}": value for key, value in given.items()}


def weighted_case(seed, trains, has_rules, capacity=None, **given):
    case = random_case(seed, trains, rows=20, capacity=capacity, settings=random_perception(seed) | passengers(**given))
    return with_transfer_rules(case, seed) if has_rules else case


def evaluate(case):
    return railcore.Evaluator(case).evaluate(case.timetable["arrival_s"], case.timetable["departure_s"])


def trains_taken(case, **given):
    return railcore.assign(case.replace(settings=passengers(**given))).legs["train"].to_pylist()


@settings(max_examples=examples(120))
@given(seeds, st.booleans(), st.sampled_from([60, 300, 420]))
def test_periods_match_a_list_of_every_journey(seed, has_rules, period_s):
    case = weighted_case(seed, 9, has_rules, period_s=period_s)
    found = evaluate(case)
    minutes, unserved = twins.uncrowded_minutes(case, period_s)
    assert (found.perceived_minutes, found.unserved) == pytest.approx((minutes, unserved), rel=1e-6)
    assert found.objective == pytest.approx(minutes + unserved * case.parameters.passengers.unserved_penalty_s / 60)


@settings(max_examples=examples(15))
@given(seeds, st.booleans())
def test_integration_matches_periods_of_a_second(seed, has_rules):
    case = weighted_case(seed, 6, has_rules)
    # One who wishes to leave at a moment would be moved by half a second, so each is given a second.
    case = case.replace(demand=case.demand.to_pydict() | {"end_s": pc.add(case.demand["end_s"], 1).to_pylist()})
    minutes, _ = twins.uncrowded_minutes(case, 1)
    assert evaluate(case).perceived_minutes == pytest.approx(minutes, rel=1e-5)


@settings(max_examples=examples(25))
@given(seeds, st.booleans())
def test_the_equilibrium_is_the_optimum_of_a_linear_program(seed, has_rules):
    crowded = {"period_s": 300, "crowding_scale_passengers": 20, "gap": 1e-7, "max_iterations": 2000}
    case = weighted_case(seed, 6, has_rules, capacity=30, **crowded)
    found = evaluate(case)
    assume(found.crowding_minutes > 0)
    potential = 60 * found.perceived_minutes + twins.crowding_integral(case, found.loads).sum()
    assert potential == pytest.approx(twins.least_potential(case, 300, steps=1500), rel=2e-4)
    assert found.equilibrium_gap <= 1e-7


@settings(max_examples=examples(80))
@given(seeds, st.booleans(), st.sampled_from([0, 120]), st.sampled_from([None, 25]))
def test_journeys_are_unweighted_and_add_up_to_the_loads_and_the_summary(seed, has_rules, period_s, capacity):
    case = weighted_case(seed, 14, has_rules, capacity, period_s=period_s)
    result = railcore.assign(case, threads=1)
    summary, journeys, legs = result.summary, result.journeys, result.legs
    assert summary["converged"]
    parts = ("deviation_minutes", "in_vehicle_minutes", "transfer_minutes")
    assert [pc.sum(journeys[part]).as_py() for part in parts] == pytest.approx([summary[p] for p in parts], abs=0.01)
    assert pc.sum(result.travel["passenger_minutes"]).as_py() == pytest.approx(summary["passenger_minutes"])
    travelling = journeys["passengers"].to_numpy()
    assert travelling @ journeys["transfers"].to_numpy() == pytest.approx(summary["transfers"], abs=1e-3)
    riders = travelling[legs["journey"].to_numpy() - 1]
    for run in result.loads.to_pylist():
        aboard = np.equal(legs["train"].to_pylist(), run["train"]) & (legs["arrival_s"].to_numpy() >= run["arrival_s"])
        aboard &= legs["departure_s"].to_numpy() <= run["departure_s"]
        assert riders[aboard].sum() == pytest.approx(run["passengers"], abs=1e-3)


def test_travel_is_unweighted_where_journeys_are_too_many_to_list():
    result = railcore.assign(random_case(3, settings=passengers(max_journeys=2, late_weight=3)))
    assert pc.sum(result.travel["passenger_minutes"]).as_py() == pytest.approx(result.summary["passenger_minutes"])
    assert result.summary["perceived_minutes"] > result.summary["passenger_minutes"] + 1000


def test_with_no_weights_perceived_minutes_are_passenger_minutes():
    summary = railcore.assign(random_case(3, 12, rows=30, capacity=25)).summary
    assert summary["perceived_minutes"] == summary["passenger_minutes"]


def test_the_weights_move_the_border_between_an_earlier_and_a_later_train():
    times, wishes = timetable(a="A 1000, B 1300", b="A 2000, B 2300"), demand(("A", "B", 1000, 2000, 100))
    result = railcore.assign(railway(times, demand=wishes, settings=passengers(early_weight=0.5, late_weight=1.5)))
    assert list(zip(*result.journeys.select(["start_s", "end_s"]).to_pydict().values())) == list(
        pairwise([1000, 1750, 2000])
    )
    assert 60 * result.summary["deviation_minutes"] == pytest.approx(75 * 375 + 25 * 125)
    assert 60 * result.summary["perceived_minutes"] == pytest.approx(100 * 300 + 0.5 * 75 * 375 + 1.5 * 25 * 125)


@pytest.mark.parametrize(
    ("given", "changes"),
    [
        ({"transfer_penalty_s": 199}, True),
        ({"transfer_penalty_s": 200}, False),
        ({"transfer_weight": 1.9}, True),
        ({"transfer_weight": 2}, False),
    ],
)
def test_a_change_must_save_more_than_it_costs(given, changes):
    times = timetable(slow="A 0, B 300, C 1000", fast="B 500, C 800")
    case = railway(times, demand=demand(("A", "C", 0, 0, 10)))
    assert trains_taken(case, **given) == (["slow", "fast"] if changes else ["slow"])


def test_one_who_sets_out_boards_a_train_that_one_who_changes_lets_pass():
    times = timetable(feeder="A 0, B 300", slow="B 600, C 1500", fast="B 900, C 1200")
    case = railway(times, demand=demand(("A", "C", 0, 0, 10), ("B", "C", 500, 500, 1)))
    loads = railcore.assign(case.replace(settings=passengers(late_weight=3))).loads
    assert dict(zip(loads["train"].to_pylist(), loads["passengers"].to_pylist())) == pytest.approx(
        {"feeder": 10, "slow": 1, "fast": 10}
    )


def test_staying_seated_is_no_change():
    case = railway(
        timetable(a="A 0, B 300", b="B 900, C 1200"),
        demand=demand(("A", "C", 0, 0, 6)),
        links=rows("train next_train station kind", ("a", "b", "B", "through")),
        settings=passengers(transfer_penalty_s=600, transfer_weight=2),
    )
    assert railcore.assign(case).summary["perceived_minutes"] == pytest.approx(6 * 20, abs=1e-3)
    assert railcore.assign(case.replace(links=None)).summary["perceived_minutes"] == pytest.approx(6 * 40, abs=1e-3)


def test_the_skims_of_a_demand_estimate_stay_unweighted():
    case = random_case(3, 12)
    weighted = case.replace(settings=passengers(transfer_penalty_s=300, transfer_weight=2))
    plain, found = (timetable_skims(Schedule.of(each), Run(threads=1)) for each in (case, weighted))
    np.testing.assert_array_equal(found, plain)


@pytest.mark.parametrize("key", ["transfer_weight", "early_weight", "late_weight"])
@pytest.mark.parametrize("weight", [0, 11])
def test_a_weight_out_of_range_is_refused(key, weight):
    with pytest.raises(railcore.InputError, match=key):
        random_case(0, settings=passengers(**{key: weight}))
