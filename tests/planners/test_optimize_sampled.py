"""`optimize` as it searches a large network: on a sample of the passengers, in parts, and a cooling at a time."""

import numpy as np
import pytest

import railcore
from benchmarks.generate import gravity_demand
from benchmarks.generate import railway as lines
from railcore.model.run import Run
from railcore.planners.optimize import annealing, pricings
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.cooling import coolings
from railcore.planners.optimize.pace import Pace
from railcore.planners.optimize.plan import WORTH_IS_ESTIMATED
from tests.operating import FAMILIES, operating_case
from tests.planners.test_optimize import departures
from tests.railways import demand, railway, timetable
from tests.searches import Search


@pytest.fixture
def sampled(monkeypatch):
    """Every case counts as too large for exact prices."""
    monkeypatch.setattr(pricings, "MOST_CELLS", 0)


def network(**settings):
    chosen = {f"optimize.{key}": value for key, value in ({"effort": 0.01} | settings).items()}
    return gravity_demand(lines(4, 8, 12), 20_000).replace(settings=chosen)


@pytest.mark.parametrize("families", [*([family] for family in FAMILIES), FAMILIES], ids=" ".join)
def test_the_search_on_a_sample_keeps_each_rule_by_itself(sampled, families):
    gains = 0
    for seed in range(3):
        settings = {"optimize.effort": 0.02, "optimize.change_stops": seed % 2 == 0, "rules.keep_lengths": False}
        result = railcore.optimize(operating_case(seed, families, span_s=6000, settings=settings), seed=seed, threads=1)
        assert not [notice for notice in result.notices if "does not keep every rule" in notice]
        gains += result.summary["objective"] < result.progress["objective"][0].as_py()
    assert gains >= 2


def test_the_saving_is_that_of_all_passengers_and_the_same_at_any_thread_count(sampled):
    results = [railcore.optimize(network(), seed=3, threads=threads) for threads in (1, 2, 3)]
    assert results[0].timetable == results[1].timetable == results[2].timetable
    summary = results[0].summary
    assert summary["saved_percent"] > 3
    assert summary["passenger_minutes"] == pytest.approx(railcore.assign(results[0].case).summary["passenger_minutes"])
    assert WORTH_IS_ESTIMATED in results[0].notices


def test_a_sample_saves_nearly_as_much_as_exact_prices(monkeypatch):
    monkeypatch.setattr(pricings, "FEWEST_CELLS", np.inf)
    exactly = railcore.optimize(network(effort=0.05), threads=1)
    assert WORTH_IS_ESTIMATED not in exactly.notices
    monkeypatch.setattr(pricings, "MOST_CELLS", 0)
    on_a_sample = railcore.optimize(network(effort=0.05), threads=1)
    assert on_a_sample.summary["saved_percent"] > 0.9 * exactly.summary["saved_percent"]


def test_a_sample_keeps_to_the_most_changes(sampled):
    summary = railcore.optimize(network(max_changes=5), threads=1).summary
    assert 0 < summary["changes"] <= 5 and summary["saved_minutes"] > 0


def test_a_connection_that_needs_both_trains_to_move_is_made(sampled):
    """It lacks 19 minutes, and each train may move by 10."""
    times = timetable(feeder="A 3900, B 4200", onward="B 3240, C 3540", late="B 20000, C 20300")
    settings = {"rules.max_shift_s": 600, "rules.transfer_s": 180, "optimize.effort": 0.2}
    case = railway(times, demand=demand(("A", "C", 3000, 4200, 100)), settings=settings)
    leaves_s = departures(railcore.optimize(case.replace(published=times), threads=1).timetable)
    assert leaves_s["onward"] >= leaves_s["feeder"] + 300 + 180


def test_a_search_that_is_stopped_still_has_its_bound(sampled):
    whole = railcore.optimize(network(effort=0.05), threads=1)
    assert whole.progress["bound"].to_pylist()[-1] == whole.summary["bound"] > 0
    stopped = railcore.optimize(network(), threads=1, progress=lambda progress: bool(progress.fraction))
    assert stopped.summary["steps"] < whole.summary["steps"]
    assert stopped.summary["bound"] == whole.summary["bound"]


@pytest.mark.parametrize("trains", [1, 3, 60])
def test_any_timetable_has_work_for_two_threads(monkeypatch, trains):
    randoms = []
    random_state = annealing.random_state
    monkeypatch.setattr(annealing, "random_state", lambda *keys: randoms.append(keys) or random_state(*keys))
    times = timetable(**{f"t{n}": f"A {3600 + 600 * n}, B {3900 + 600 * n}" for n in range(trains)})
    case = railway(times, demand=demand(("A", "B", 3600, 40_000, 600)), settings={"optimize.effort": 0.01})
    assert railcore.optimize(case, threads=1).timetable == railcore.optimize(case, threads=2).timetable
    assert {part for _, number, part in randoms if number == 0} == {0, 1}


def test_a_long_search_of_a_large_network_cools_again_and_again_within_its_work(sampled):
    parts = Search(network())
    assignments = Assignments(parts.booking, parts.demand, 1e-4, Run())
    chosen = pricings.Pricings(parts.annealer, assignments, parts.begin.uncrowded)
    pace = Pace(Run(), 1e9, chosen.finishing_work)
    ends = []
    for plan in coolings(pace, chosen, len(parts.start)):
        pace.advance(plan.work + plan.overhead)
        assert plan.sample_size > 0 and (plan.heat == 0) == (plan.strictness is None)
        ends += [pace.done] * (plan.heat == 0)
    assert len(ends) > 2 and ends[0] < 0.05 * ends[-1]
    assert ends[-1] == pytest.approx(1e9, rel=0.01)
    assert ends[-1] - ends[-2] > 0.5e9
