"""`optimize` where passengers mind changes, and leaving early or late."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from railcore.planners.optimize.pricings import Pricings
from tests.generate import random_case, random_perception, with_transfer_rules
from tests.io.samples import said
from tests.railways import demand, railway, timetable


@pytest.fixture(params=["exact", "sampled"])
def either_pricing(request, monkeypatch):
    monkeypatch.setattr(Pricings, "sampled_share", lambda *_: float(request.param == "sampled"))


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 120]))
def test_the_objective_is_the_perceived_cost_and_lies_between_the_bound_and_the_start(seed, has_rules, period_s):
    given = {"optimize.effort": 0.05, "optimize.change_stops": seed % 3 == 0, "passengers.period_s": period_s}
    case = random_case(seed, published=True, settings=given | random_perception(seed))
    result = railcore.optimize(with_transfer_rules(case, seed) if has_rules else case, threads=1)
    summary = result.summary
    assert 0 < summary["bound"] <= summary["objective"] <= summary["before"]["objective"]
    assigned = railcore.assign(result.case).summary
    unserved_minutes = assigned["unserved"] * case.parameters.passengers.unserved_penalty_s / 60
    expected = assigned["perceived_minutes"] + assigned["crowding_minutes"] + unserved_minutes
    assert summary["objective"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.usefixtures("either_pricing")
@pytest.mark.parametrize(("early_weight", "late_weight", "best_s"), [(3, 1, 4500), (0.5, 1.5, 3500)])
def test_a_lone_train_leaves_where_the_weights_balance(early_weight, late_weight, best_s):
    weights = {"passengers.early_weight": early_weight, "passengers.late_weight": late_weight}
    case = railway(timetable(a="A 4000, B 4300"), demand=demand(("A", "B", 3000, 5000, 100)), settings=weights)
    result = railcore.optimize(case)
    assert result.timetable["departure_s"][0].as_py() == pytest.approx(best_s, abs=70)
    summary = result.summary
    saved = summary["before"]["perceived_minutes"] - summary["perceived_minutes"]
    assert summary["saved_minutes"] == pytest.approx(saved)
    assert summary["passenger_minutes"] > summary["before"]["passenger_minutes"]
    assert said(result, "in perceived minutes")


def test_a_penalty_keeps_the_stop_that_spares_a_change():
    """The express's stop at C costs its many riders a minute. Without it, a few would change to the local at B."""
    times = timetable(express="A 3600, B 3900-3960, C 4260-4320, D 4620", local="B 4140, C 4440")
    from_a = [("A", destination, 3600, 3600, count) for destination, count in {"B": 50, "C": 10, "D": 100}.items()]
    wishes = demand(*from_a, ("B", "C", 4140, 4140, 50))
    case = railway(times, demand=wishes, settings={"optimize.change_stops": True, "rules.min_dwell_s": 60})
    free = railcore.optimize(case).summary
    minded = railcore.optimize(case.replace(settings={"passengers.transfer_penalty_s": 900})).summary
    assert (free["transfers"], minded["transfers"]) == pytest.approx((10, 0))
    assert free["passenger_minutes"] < minded["passenger_minutes"]


def test_the_bound_counts_a_change_that_cannot_be_avoided():
    times = timetable(a="A 3600, B 3900", b="B 4500, C 4800")
    given = {"rules.transfer_s": 120, "passengers.transfer_penalty_s": 300, "passengers.transfer_weight": 2.5}
    summary = railcore.optimize(railway(times, demand=demand(("A", "C", 3600, 3600, 6)), settings=given)).summary
    assert (summary["bound"], summary["objective"]) == pytest.approx((6 * 20, 6 * 20), abs=0.01)
