"""railcore inside another program: its threads, its forks, its callbacks and its own starting plans."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import railcore
from railcore.passengers.booking.assignment import Booking

BRIEF = {"optimize.effort": 0.002, "design.moves": 300, "energy.bound": "quick", "energy.search_width": 1}
JOBS = {
    "assign": "riverton",
    "optimize": "riverton",
    "plan_stops": "corridor-10",
    "minimize_energy": "riverton",
    "insert_trains": "hohhot-wuhai",
    "design_service": "riverton",
}
SEARCHES = {
    "optimize": {"optimize.effort": 1e6},
    "design_service": {"design.moves": 10**9},
}


def solve(function):
    result = getattr(railcore, function)(railcore.load(JOBS[function], settings=BRIEF), seed=1, threads=2)
    return result.summary.get("objective", result.summary.get("passenger_minutes")), result.timetable


@pytest.fixture(scope="module")
def alone():
    return {function: solve(function) for function in JOBS}


@pytest.fixture(scope="module")
def case():
    return railcore.load("riverton", settings=BRIEF)


def times(case):
    return case.timetable["arrival_s"].to_numpy(), case.timetable["departure_s"].to_numpy()


def test_calls_from_several_threads_give_their_own_answers_and_print_nothing(alone, capfd):
    before = threading.active_count()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, [function for function in JOBS for _ in range(2)]))
    assert together == [answer for answer in alone.values() for _ in range(2)]
    assert capfd.readouterr() == ("", "") and threading.active_count() <= before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_after_threaded_solves_can_solve(alone):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(solve, JOBS).get(timeout=300) == list(alone.values())


def test_threads_may_share_an_evaluator(case):
    evaluator, (arrival_s, departure_s) = railcore.Evaluator(case), times(case)

    def minutes(shift_s):
        return evaluator.evaluate(arrival_s + shift_s, departure_s + shift_s).passenger_minutes

    shifts_s = range(0, 1200, 75)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(minutes, shifts_s))
    assert together == list(map(minutes, shifts_s)) and len(set(together)) > 1


def test_two_evaluations_run_at_once(case, monkeypatch):
    evaluators, assign, both = [railcore.Evaluator(case) for _ in range(2)], Booking.assign, threading.Barrier(2)

    def assign_together(*arguments):
        both.wait(timeout=60)
        return assign(*arguments)

    monkeypatch.setattr(Booking, "assign", assign_together)
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(lambda evaluator: evaluator.evaluate(*times(case)).loads, evaluators)
    assert one.any() and (one == other).all()


def test_every_kernel_releases_the_gil(alone):
    modules = [module for name, module in sys.modules.items() if name.startswith("railcore.kernels.")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)]
    assert kernels and all(kernel.targetoptions["nogil"] for kernel in kernels)


@pytest.mark.parametrize("function", SEARCHES)
def test_a_callback_stops_an_endless_search_with_a_sound_plan(case, function):
    told = []

    def enough(progress):
        told.append(progress)
        return sum(step.objective is not None for step in told) >= 3

    result = getattr(railcore, function)(case.replace(settings=SEARCHES[function]), threads=1, progress=enough)
    assert result.summary["interrupted"] and railcore.check(result.case).summary["conflicts"] == 0
    assert all(isinstance(step, railcore.Progress) for step in told)
    assert np.all(np.diff([step.seconds for step in told]) >= 0)


@pytest.mark.parametrize("function", JOBS)
def test_a_callbacks_exception_reaches_the_caller(function):
    def fail(_):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        getattr(railcore, function)(railcore.load(JOBS[function], settings=BRIEF), threads=2, progress=fail)


@pytest.mark.parametrize("function", ["optimize", "plan_stops", "design_service"])
def test_a_result_is_a_warm_start(function):
    planner = getattr(railcore, function)
    first = planner(railcore.load(JOBS[function], settings=BRIEF), seed=1, threads=1)
    second = planner(first.case, seed=2, threads=1)
    assert second.summary["before"]["objective"] == pytest.approx(first.summary["objective"], rel=1e-4)
    assert second.summary["objective"] <= second.summary["before"]["objective"]


def test_a_timetable_is_a_warm_start():
    case = railcore.load("riverton", settings=BRIEF | {"import.cautious": False})  # so that a brief search gains
    first = railcore.optimize(case, seed=1, threads=1)
    second = railcore.optimize(case, timetable=first.timetable.to_pandas(), seed=2, threads=1)
    assert second.start_timetable == first.timetable != case.timetable
