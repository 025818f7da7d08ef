"""`optimize` under delay, and the cross-checks of its saving."""

from types import SimpleNamespace

import numpy as np
import pytest

import railcore
from railcore.api import cross_checks
from railcore.kernels.optimize.attempt import CHANGE
from railcore.model.run import Run
from railcore.planners.optimize import plan
from railcore.planners.optimize.annealing import AnnealSettings
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.delay_prices import REALISED_SHARE, credited_slack_s, delay_prices
from railcore.planners.optimize.sample_pricing import SamplePricing
from tests.generate import random_case
from tests.operating import operating_case, with_columns
from tests.railways import demand, railway, timetable
from tests.searches import Search

MEAN_S = 60
LATE = {"delays.origin_s": MEAN_S, "rules.transfer_s": 120, "optimize.effort": 0.3}
ON_TIME = {"delays.origin_s": 0}


def leaves_s(result, train):
    return next(row["departure_s"] for row in result.timetable.to_pylist() if row["train"] == train)


def connecting(slack_s):
    """Only the onward train may move. Who misses it waits until 9000."""
    onward_s = 3420 + slack_s
    times = timetable(feeder="A 3000, B 3300", onward=f"B {onward_s}, C {onward_s + 300}", later="B 9000, C 9300")
    trains = {"fixed": [True, False, True]}
    return railway(times, settings=LATE, trains=trains, demand=demand(("A", "C", 3000, 3000, 100)))


@pytest.mark.parametrize("slack_s", [0, 900])
def test_a_connection_gets_the_slack_that_is_best_by_the_closed_form(slack_s):
    best_s = MEAN_S * np.log((9000 - 3420) / 2 / MEAN_S)  # a second more then costs what it saves
    result = railcore.optimize(connecting(slack_s))
    assert leaves_s(result, "onward") - 3420 == pytest.approx(best_s, abs=40)
    assert leaves_s(railcore.optimize(connecting(slack_s).replace(settings=ON_TIME)), "onward") == 3420


def turning(sets):
    """Each set runs out and back. The later the first leaves, the better for its few passengers."""
    times = timetable(t="A 2000, B 2300", u="B 3600, A 3900")
    riders = demand(("A", "B", 3600, 3600, 10), ("B", "A", 3600, 3600, 400))
    fleet = {"rules.max_fleet": sets, "rules.turnaround_s": 300}
    return railway(times, settings=LATE | fleet, trains={"fixed": [False, True]}, demand=riders)


def meeting():
    case = turning(None).replace(settings={"rules.meet_s": 300, "rules.max_shift_s": 1100})
    return case.replace(sections=with_columns(case.sections, tracks=[1]))


@pytest.mark.parametrize("case", [turning(1), meeting()])
def test_a_turnaround_or_a_meet_before_a_full_train_gets_slack(case):
    best_s = MEAN_S * np.log(400 / 2 / 10)
    assert 3000 - leaves_s(railcore.optimize(case), "t") == pytest.approx(best_s, abs=70)
    assert leaves_s(railcore.optimize(case.replace(settings=ON_TIME)), "t") == 3000


def padded():
    """Nobody rides the first section, so a wait after it is free."""
    times = timetable(t="A 3000, B 3300, C 3600")
    return railway(times, settings=LATE | {"rules.min_dwell_s": 0}, demand=demand(("B", "C", 3300, 3300, 100)))


@pytest.mark.parametrize(
    ("settings", "recovers"),
    [({}, False), ({"optimize.recovery_time": True}, True), ({"delays.run_percent": 1}, True)],
)
def test_a_train_is_given_time_to_recover_only_where_that_is_asked_for(settings, recovers):
    summary = railcore.optimize(padded().replace(settings=settings)).summary
    assert (summary["mean_delay_s"] < 0.7 * summary["before"]["mean_delay_s"]) == recovers


def test_slack_that_the_start_has_is_kept_where_it_pays():
    times = timetable(t="A 3000, B 3300-3420, C 3720")
    riders = demand(("A", "C", 3000, 3000, 1), ("B", "C", 3420, 3420, 100))
    case = railway(times, settings=LATE | {"rules.min_dwell_s": 0}, demand=riders)
    at_b = railcore.optimize(case).timetable.to_pylist()
    assert at_b[1]["departure_s"] - at_b[0]["departure_s"] >= 410


@pytest.mark.parametrize("seed", range(4))
def test_the_summary_has_the_figures_of_simulate_and_the_threads_change_nothing(seed):
    case = railcore.repair(operating_case(seed, ("track", "links", "patterns"), published=False, settings=LATE)).case
    result = railcore.optimize(case, seed=seed)
    summary = result.summary
    for figures, planned in ((summary, result.case), (summary["before"], case)):
        simulated = railcore.simulate(planned).summary
        for name in ("expected_minutes", "expected_minutes_error", "missed_connections", "knock_on_minutes"):
            assert figures[name] == pytest.approx(simulated[name])
    assert summary["bound"] <= summary["objective"] <= summary["before"]["objective"]
    delayed = summary["cross_checks"]["delayed"]
    assert delayed["saved_minutes"] == pytest.approx(
        summary["before"]["expected_minutes"] - summary["expected_minutes"]
    )
    assert not delayed["assumed"]
    assert railcore.optimize(case, seed=seed, threads=3).timetable == result.timetable


def test_the_start_comes_back_if_the_plan_loses_on_days_that_the_search_never_saw(monkeypatch):
    case = connecting(240)
    tight = railcore.optimize(case.replace(settings=ON_TIME))

    def misled(assignments, crowded):
        return crowded.objective

    monkeypatch.setattr(Assignments, "objective", misled)
    found = Search(case.replace(timetable=tight.timetable)).start
    finalist = SimpleNamespace(schedule=found, estimate=0, has_short_dwells=False)
    monkeypatch.setattr(plan, "search", lambda *_, **__: plan.SearchOutcome([finalist], steps=1))
    monkeypatch.setattr(plan.Reviewer, "reviewed", lambda _, after: (after, np.zeros(3)))
    result = railcore.optimize(case)
    assert result.timetable == case.timetable
    assert plan.NO_BETTER_UNDER_DELAY in result.notices


def test_a_saving_that_delay_turns_into_a_loss_is_said_first():
    result = railcore.optimize(connecting(600).replace(settings=ON_TIME))
    checks = result.summary["cross_checks"]
    assert checks["on_time"]["saved_minutes"] == pytest.approx(1000) == result.summary["saved_minutes"]
    assert checks["queueing"]["saved_minutes"] == pytest.approx(1000)
    delayed = checks["delayed"]
    assert delayed["assumed"] and checks["signs_differ"]
    assert abs(delayed["saved_minutes"] - (1000 - 50 * 5580 / 60)) < 3 * delayed["saved_minutes_error"]
    assert result.notices[0].startswith("The cross-checks disagree: the plan saves 1,000 minutes when trains run on")


def test_the_queueing_check_is_that_of_assign_and_a_sample_comes_near_it(monkeypatch):
    case = random_case(1, 14, rows=4000, settings={"optimize.effort": 0.02})
    result = railcore.optimize(case)
    start = result.case.replace(timetable=result.tables["start_timetable"])
    before, after = (railcore.assign(each, model="queue").summary["passenger_minutes"] for each in (start, result.case))
    assert result.summary["cross_checks"]["queueing"]["saved_minutes"] == pytest.approx(before - after)
    monkeypatch.setattr(cross_checks, "MOST_QUEUED_ROWS", 2000)
    sampled = railcore.optimize(case).summary["cross_checks"]["queueing"]
    assert sampled["sampled"]
    assert sampled["saved_minutes"] == pytest.approx(before - after, rel=0.15)


@pytest.mark.parametrize(
    "case", [connecting(0), turning(1).replace(timetable=timetable(t="A 3000, B 3300", u="B 3600, A 3900"))]
)
def test_the_price_of_a_rounds_moves_is_near_what_the_simulation_then_finds(case):
    search = Search(case)
    assignments = Assignments(search.booking, search.demand, 1e-4, Run(threads=1))
    assignments.spread_delays_through(search.annealer.constraints)
    outlook = assignments.outlook(search.start)
    prices = delay_prices(outlook, credited_slack_s(outlook.together))
    prices.event["exposure"] /= REALISED_SHARE  # with two trains no delay comes by two ways
    pricing = SamplePricing(search.sample(50, prices=prices), delay_prices=prices)
    end, statistics, _ = search.annealed(AnnealSettings(0, 200_000, 0.0, 0.0, 1.0), pricing)
    before, after = (assignments.objective(assignments.crowded(each)) for each in (search.start, end))
    assert after < before
    assert statistics[:, CHANGE].sum() / 60 == pytest.approx(after - before, rel=0.2)
