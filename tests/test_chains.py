"""Any command on the result of any other. A command may refuse a case, in words; it may do nothing else wrong.

`RAILCORE_CHAINS=5000` runs so many seeds in place of the usual few.
"""

import os
from collections import Counter

import pytest

import railcore
from railcore import InfeasibleError, InputError
from railcore.planners.budget.rules import has_a_smaller_fleet
from tests.odd_cases import Dice, odd_case, with_operating_rules

pytestmark = pytest.mark.filterwarnings("error")

CHAINS = int(os.environ.get("RAILCORE_CHAINS", 100))
LENGTH = 4
PLANNERS = {
    "optimize": railcore.optimize,
    "repair": railcore.repair,
    "stops": railcore.plan_stops,
    "energy": railcore.minimize_energy,
    "insert": railcore.insert_trains,
    "design": railcore.design_service,
}
PASSENGER_FIGURES = ("passengers", "unserved", "passenger_minutes", "crowding_minutes", "highest_load")


def conflicts(case):
    return railcore.check(case, threads=1).summary["conflicts"]


def assigned(case):
    try:
        return railcore.assign(case, threads=1).summary
    except InputError as error:
        assert "No passenger can be carried" in str(error) or "no passengers" in str(error)
        return {}


def assert_same_figures(figures, others):
    keys = [key for key in PASSENGER_FIGURES if key in figures and key in others]
    assert {key: figures[key] for key in keys} == pytest.approx({key: others[key] for key in keys}, rel=1e-6, abs=1e-3)


def has_a_plan_already(command, case):
    """These planners may always return a timetable that passes check, under the passenger model that they use."""
    model = {"optimize": "booking", "design": "queue"}.get(command)
    if model is None:
        return command in ("repair", "insert") and conflicts(case) == 0
    afresh = command == "design" and case.parameters.design.from_nothing
    if command == "design" and has_a_smaller_fleet(case):  # which check lets the timetable inherit
        return False
    return not afresh and conflicts(case.replace(settings={"passengers.model": model}, steady_flows=None)) == 0


def assert_sound(command, case, result, folder):
    """Returns the result's case, as the next command would read it from its folder."""
    summary = result.summary
    saved = railcore.load_result(railcore.save(result, folder, report=False))
    assert saved.summary == summary and saved.timetable == result.timetable
    checked = railcore.check(saved.case, threads=1)
    assert (checked.summary["conflicts"], summary["conflicts"]) == (0, 0), checked.conflicts["message"][0]
    assert checked.summary["inherited_conflicts"] == summary["inherited_conflicts"]
    assert checked.summary["trains"] == summary["trains"]
    assert railcore.repair(saved.case, threads=1).summary["trains_moved"] == 0
    if command in ("optimize", "stops", "design"):
        assert_same_figures(summary, assigned(saved.case))
    if command in ("optimize", "stops", "energy"):
        assert summary["bound"] <= summary["objective"] + 1e-6
    if command in ("optimize", "repair"):  # they keep the trains, so the case itself can judge their timetable
        judge = case.replace(settings={"passengers.model": result.case.parameters.passengers.model})
        judge = judge.replace(train_types=result.case.train_types, steady_flows=result.case.steady_flows)
        assert railcore.check(judge, timetable=result.timetable, threads=1).summary["conflicts"] == 0
        assert summary["fleet"] == len(set(checked.workings["trainset"].to_pylist())) - extra_trains(case)
    if command in ("optimize", "design") and has_a_plan_already(command, case):
        assert summary["objective"] <= summary["before"]["objective"] * (1 + 1e-6) + 1e-6
    if command == "optimize":
        assert_same_figures(summary["before"], assigned(case.replace(settings={"passengers.model": "booking"})))
    return saved.case


def extra_trains(case):
    return sum(case.trains["extra"].to_pylist())


def chain(case, seed, folder):
    """The commands that gave a plan."""
    dice, planned = Dice([seed, 1]), []
    for step in range(LENGTH):
        command = dice.one_of(*PLANNERS)
        try:
            result = PLANNERS[command](case, seed=seed, threads=1)
        except InfeasibleError as error:
            assert not has_a_plan_already(command, case), error
        except InputError as error:
            # The case was sound, so a fault in one of these would be in the planner's own plan.
            assert not str(error).startswith(("timetable", "trains", "run_times")), error
        else:
            case = assert_sound(command, case, result, folder / str(step))
            planned.append(command)
    return planned


@pytest.mark.parametrize("first", range(0, CHAINS, 50))
def test_commands_chain_on_odd_cases(first, tmp_path):
    planned = Counter()
    for seed in range(first, first + 50):
        print("seed", seed)
        planned.update(chain(odd_case(seed), seed, tmp_path))
    assert min(planned[command] for command in PLANNERS) >= 3, "refusals alone would prove nothing"


@pytest.mark.parametrize("first", range(0, CHAINS // 2, 50))
def test_commands_chain_under_the_operating_rules(first, tmp_path):
    planned = Counter()
    for seed in range(first, first + 50):
        print("seed", seed)
        planned.update(chain(with_operating_rules(odd_case(seed), seed), seed, tmp_path))
    assert min(planned[command] for command in ("optimize", "repair", "insert", "design")) >= 3
