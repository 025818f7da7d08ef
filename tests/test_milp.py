import itertools
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from railcore.milp import NONE, Model, SolverError
from railcore.model.run import Run


def knapsack(seed, items=8):
    value, weight = np.random.default_rng(seed).integers(1, 20, (2, items))
    model = Model()
    take = model.variables(items, upper=1, cost=-value, integer=True)
    model.put(model.rows(upper=30), take, weight)
    choices = np.array(list(itertools.product((0, 1), repeat=items)))
    return model, take, -(choices @ value)[choices @ weight <= 30].max()


def test_iterations_measure_work_the_same_way_every_time():
    def iterations(nodes):
        return market_split()[0].solve(node_limit=nodes).iterations

    assert 0 < iterations(1) == iterations(1) < iterations(100)


def market_split():
    """Easy to find solutions of, and far too hard to close."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    model = Model()
    take, miss = model.variables(50, upper=1, integer=True), model.variables((2, 6), cost=1)
    half = weights.sum(axis=1) // 2
    model.put(model.constrain((1, miss[0]), (-1, miss[1]), lower=half, upper=half)[:, None], take, weights)
    return model, take


@given(st.integers(0, 1000))
def test_a_knapsack_matches_enumeration(seed):
    model, take, best = knapsack(seed)
    solution = model.solve()
    assert (solution.status, solution.objective, solution.bound) == ("optimal", best, pytest.approx(best))
    assert set(solution[take]) <= {0, 1}
    assert model.solve(relaxed=True).objective <= best + 1e-9


def test_a_linear_program_has_duals_that_certify_it():
    model = Model()
    x = model.variables(cost=[2, 3])
    model.put(model.rows(lower=[4, 6])[:, None], x, [[1, 1], [1, 3]])
    model.offset = 10
    solution = model.solve()
    assert solution[x] == pytest.approx([3, 1])
    assert solution.objective == solution.bound == pytest.approx(solution.duals @ [4, 6] + 10)


def test_entries_add_up_and_none_is_left_out():
    model = Model()
    x = model.variables(2, cost=1)
    model.constrain((1, x), (1, [x[0], NONE]), lower=4)
    assert model.solve()[[*x, NONE]].tolist() == [2, 4, 0]


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded_are_told_apart(integer):
    model = Model()
    x = model.variables(2, cost=-1, integer=integer)
    model.constrain((1, x[0]), (-1, x[1]), upper=1)
    assert model.solve().status == "unbounded"
    model.constrain((1, x[0]), (-1, x[1]), lower=2)
    solution = model.solve()
    assert (solution.status, solution.found, solution.bound) == ("infeasible", False, math.inf)
    with pytest.raises(SolverError, match="no solution"):
        solution[x]


def test_a_program_without_columns():
    model = Model()
    assert model.solve().objective == 0
    model.rows(lower=1)
    assert model.solve().status == "infeasible"


def test_what_highs_would_pass_over_in_silence_is_raised():
    model, take, _ = knapsack(0)
    with pytest.raises(SolverError, match="presolv"):
        model.solve(options={"presolv": "off"})
    model.constrain((math.nan, take), upper=1)
    with pytest.raises(SolverError, match="not a number"):
        model.solve()


@pytest.mark.parametrize("limit", [{"time_limit_s": 0.2}, {"run": 0.2}, {"node_limit": 5}])
def test_a_limit_stops_the_solve_with_an_honest_bound(limit):
    limit = {"run": Run(time_limit_s=limit["run"])} if "run" in limit else limit
    solution = market_split()[0].solve(**limit)
    assert solution.status == "stopped"
    assert solution.bound < solution.objective


def test_the_run_hears_progress_and_can_interrupt():
    run = Run(progress=lambda progress: progress.objective is not None and progress.bound is not None)
    solution = market_split()[0].solve(run, stage="splitting")
    assert (solution.status, solution.found, run.interrupted) == ("stopped", True, True)
    assert (run.history[-1].stage, run.history[-1].objective) == ("splitting", solution.objective)


def test_an_error_in_a_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        market_split()[0].solve(watch=lambda solution: 1 / 0)


def test_a_warm_start_is_kept_and_an_impossible_one_ignored():
    model, take = market_split()
    good = model.solve(node_limit=300)
    assert model.solve(node_limit=0).objective > good.objective
    assert model.solve(node_limit=0, start=(take, good[take])).objective <= good.objective + 1e-6
    model, take, best = knapsack(1)
    assert model.solve(start=(take, 1)).objective == model.solve(start=(take, 7)).objective == best


def test_solves_run_side_by_side_and_with_any_thread_count():
    cases = [knapsack(seed) for seed in range(12)]
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda index: cases[index][0].solve(threads=1 + index % 2).objective, range(12))
    assert list(found) == [best for _, _, best in cases]


def test_highs_is_imported_only_to_solve():
    code = "import sys, railcore.milp; assert 'highspy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("presolve", ["on", "off"])
@pytest.mark.parametrize("large", [1e7, 1e9, 1e12])
def test_an_integer_that_is_nearly_zero_switches_nothing_on(large, presolve):
    model = Model()
    switch, amount = model.variables(upper=1, cost=100, integer=True), model.variables(lower=1, cost=1)
    model.constrain((1, amount), (-large, switch), upper=0)
    shown = []
    solution = model.solve(options={"presolve": presolve}, watch=lambda found: shown.append(found.objective))
    assert (solution.status, solution.objective, solution.bound) == ("optimal", 101, 101)
    assert min(shown) == 101


def test_a_program_that_only_nearly_whole_numbers_satisfy_is_infeasible():
    model = Model()
    switches, amounts = model.variables(2, upper=1, integer=True), model.variables(2, lower=1)
    model.constrain((1, amounts), (-1e7, switches), upper=0)
    model.put(model.rows(upper=1), switches)
    assert model.solve(options={"presolve": "off"}).status == "infeasible"
