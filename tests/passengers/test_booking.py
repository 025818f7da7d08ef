import numpy as np
import pyarrow.compute as pc
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import railcore
from tests.generate import random_case
from tests.passengers import twins
from tests.railways import demand, railway, timetable

seeds = st.integers(0, 10**6)


def evaluate(case):
    return railcore.Evaluator(case).evaluate(case.timetable["arrival_s"], case.timetable["departure_s"])


@settings(max_examples=60)
@given(seeds, st.sampled_from([30, 60, 300, 420]))
def test_periods_match_a_list_of_every_journey(seed, period_s):
    case = random_case(seed, settings={"passengers.period_s": period_s})
    found = evaluate(case)
    minutes, unserved = twins.uncrowded_minutes(case, period_s)
    assert (found.passenger_minutes, found.unserved) == pytest.approx((minutes, unserved), rel=3e-7)
    assert found.deviation_minutes + found.in_vehicle_minutes + found.transfer_minutes == pytest.approx(
        minutes, abs=1e-3
    )


@settings(max_examples=15)
@given(seeds)
def test_integration_matches_periods_of_a_second(seed):
    case = random_case(seed, 6)
    minutes, _ = twins.uncrowded_minutes(case, 1)
    half_a_second_each = pc.sum(case.demand["passengers"]).as_py() / 120
    found = evaluate(case)
    assert found.passenger_minutes == pytest.approx(minutes, abs=half_a_second_each)
    assert found.passenger_minutes == pytest.approx(
        found.deviation_minutes + found.in_vehicle_minutes + found.transfer_minutes
    )


@settings(max_examples=40)
@given(seeds)
def test_totals_alone_match_the_assignment_as_times_and_stops_change(seed):
    case, random = random_case(seed, 12, rows=30), np.random.default_rng(seed)
    evaluator, (_, train) = railcore.Evaluator(case), np.unique(case.timetable["train"], return_inverse=True)
    for _ in range(3):
        later_s, stops = 60 * random.integers(30, size=12)[train], random.random(len(train)) < 0.7
        times_s = (case.timetable[column].to_numpy() + later_s for column in ("arrival_s", "departure_s"))
        found = evaluator.evaluate(*times_s, stops)
        parts = found.deviation_minutes + found.in_vehicle_minutes + found.transfer_minutes
        assert found.passenger_minutes == pytest.approx(parts, rel=1e-6, abs=1e-3)


@pytest.mark.parametrize("span_s", [0, 7])
def test_totals_do_not_drift_over_a_day_of_short_spans(span_s):
    wishes = demand(*(("A", "C", start_s, start_s + span_s, 1.5) for start_s in range(3, 90_000, 11)))
    # At B more trains leave during the change than there are lanes.
    onward = {f"b{n}": f"B {30_300 + 5 * n}, C {30_600 + 5 * n}" for n in range(50)}
    found = evaluate(railway(timetable(a="A 30000, B 30300", **onward), demand=wishes))
    assert found.transfer_minutes == pytest.approx(3 * 1.5 * len(wishes["origin"]))
    parts = found.deviation_minutes + found.in_vehicle_minutes + found.transfer_minutes
    assert found.passenger_minutes == pytest.approx(parts, rel=1e-6)


@settings(max_examples=15)
@given(seeds)
def test_the_equilibrium_is_the_optimum_of_a_linear_program(seed):
    crowded = {"period_s": 300, "crowding_scale_passengers": 20, "gap": 1e-7, "max_iterations": 2000}
    case = random_case(seed, 6, capacity=30, settings={f"passengers.{key}": value for key, value in crowded.items()})
    found = evaluate(case)
    assume(found.crowding_minutes > 0)
    potential = 60 * found.passenger_minutes + twins.crowding_integral(case, found.loads).sum()
    assert potential == pytest.approx(twins.least_potential(case, 300), rel=2e-4)
    assert found.equilibrium_gap <= 1e-7


@settings(max_examples=60)
@given(seeds, st.sampled_from([0, 120]), st.sampled_from([None, 25]), st.sampled_from([0, 0.37]))
def test_journeys_add_up_to_the_loads_and_the_summary(seed, period_s, capacity, fare):
    case = random_case(
        seed, 12, rows=30, capacity=capacity, settings={"passengers.period_s": period_s, "passengers.fare_per_km": fare}
    )
    result = railcore.assign(case, threads=1)
    summary, journeys, legs = result.summary, result.journeys, result.legs
    for part in ("deviation_minutes", "in_vehicle_minutes", "transfer_minutes"):
        assert pc.sum(journeys[part]).as_py() == pytest.approx(summary[part], abs=0.01)
    assert pc.sum(result.travel["passenger_minutes"]).as_py() == pytest.approx(summary["passenger_minutes"])
    assert result.unserved["passengers"].to_numpy().sum() == pytest.approx(summary["unserved"], abs=1e-3)
    assert pc.sum(journeys["passengers"]).as_py() + summary["unserved"] == pytest.approx(summary["passengers"])
    riders = journeys["passengers"].to_numpy()[legs["journey"].to_numpy() - 1]
    for run in result.loads.to_pylist():
        aboard = np.equal(legs["train"].to_pylist(), run["train"]) & (legs["arrival_s"].to_numpy() >= run["arrival_s"])
        aboard &= legs["departure_s"].to_numpy() <= run["departure_s"]
        assert riders[aboard].sum() == pytest.approx(run["passengers"], abs=1e-3)


def test_a_passenger_takes_the_earlier_train_if_it_is_nearer():
    case = railway(timetable(a="A 1000, B 1300", b="A 2000, B 2300"), demand=demand(("A", "B", 1000, 2000, 100)))
    result = railcore.assign(case)
    assert result.journeys.select(["start_s", "end_s", "passengers"]).to_pylist() == [
        {"start_s": 1000, "end_s": 1500, "passengers": 50},
        {"start_s": 1500, "end_s": 2000, "passengers": 50},
    ]
    assert result.summary["deviation_minutes"] == pytest.approx(100 * 250 / 60)


def test_a_tie_goes_to_the_journey_with_no_change():
    times = timetable(branch="A 0, B 300, D 600", main="A 600, B 900, C 1200")
    assert railcore.assign(railway(times, demand=demand(("A", "C", 0, 0, 10)))).legs["train"].to_pylist() == ["main"]


def test_a_fare_makes_the_short_way_worth_a_wait():
    times = timetable(long="A 0, B 300, C 600", short="A 400, C 700")
    case = railway(times, demand=demand(("A", "C", 0, 0, 10)))
    assert railcore.assign(case).legs["train"].to_pylist() == ["long"]
    assert railcore.assign(case.replace(settings={"passengers.fare_per_km": 1})).legs["train"].to_pylist() == ["short"]


def test_nobody_boards_where_a_train_only_sets_down():
    calls = {"train": ["a"], "station": ["B"], "pickup": [False]}
    wanted = demand(("B", "C", 300, 300, 10))
    case = railway(timetable(a="A 0, B 300, C 600", b="B 900, C 1200"), demand=wanted, calls=calls)
    assert railcore.assign(case).legs["train"].to_pylist() == ["b"]


def test_each_unserved_passenger_has_a_reason():
    times = timetable(a="A 1000, (B) 1300, C 1600", b="C 0, D 300")
    rows = [(*pair, 0, 60, count) for pair, count in {"AC": 1, "BC": 2, "AB": 4, "AD": 8}.items()]
    result = railcore.assign(railway(times, demand=demand(*rows)))
    assert dict(zip(result.unserved["reason"].to_pylist(), result.unserved["passengers"].to_pylist())) == {
        "no train picks up at their origin": 2,
        "no train sets down at their destination": 4,
        "no train or change of trains gets there on this day": 8,
    }
    assert result.summary["unserved"] == 14


def test_a_demand_that_no_train_serves_is_refused():
    with pytest.raises(railcore.InputError, match="No passenger can be carried"):
        railcore.assign(railway(timetable(a="A 0, B 300"), demand=demand(("B", "A", 0, 60, 5))))


def test_no_places_at_all_still_gives_an_equilibrium():
    summary = railcore.assign(random_case(3, 12, rows=30, capacity=0)).summary
    assert summary["converged"]
    assert np.isfinite(summary["crowding_minutes"])


def test_a_missed_gap_is_flagged():
    result = railcore.assign(random_case(3, 12, rows=30, capacity=10, settings={"passengers.max_iterations": 1}))
    assert (result.summary["converged"], result.summary["status"], len(result.gaps)) == (False, "feasible", 2)
    assert any("stopped at a gap" in notice for notice in result.notices)


def test_too_many_journeys_are_summed_with_a_notice():
    result = railcore.assign(random_case(3, settings={"passengers.max_journeys": 2}))
    assert "journeys" not in result.tables
    assert pc.sum(result.travel["passenger_minutes"]).as_py() == pytest.approx(result.summary["passenger_minutes"])
    assert any("max_journeys" in notice for notice in result.notices)
