import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from tests.insertions import random_insertion

GRID = {"insert.candidate_departures": None, "insert.candidate_step_s": 1800, "insert.candidates_per_period": None}


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from(["exact", "exact", "paper"]))
def test_pruning_finds_the_ranking_and_the_sweep_of_full_enumeration(seed, inherited, capped, method):
    case = random_insertion(
        seed, inherited=inherited, trains=12, cap_by_places=capped, seat_car_places=60, load_factor=2, method=method
    )
    full, pruned = (
        railcore.insert_trains(case.replace(settings={"insert.enumerate_up_to": most, "insert.ranked_schemes": 3}))
        for most in (10**6, 0)
    )
    assert pruned.sweep.equals(full.sweep)
    paying = sum(value is not None and value > 0 for value in full.schemes["value"][:3].to_pylist())
    assert pruned.schemes[:paying].equals(full.schemes[:paying])


def test_a_fine_grid_needs_few_retimings_and_threads_do_not_change_the_answer():
    case = railcore.load("hohhot-wuhai", settings=GRID)
    one, two = (railcore.insert_trains(case, threads=threads) for threads in (1, 2))
    assert one.summary["status"] == "optimal"
    assert one.summary["schemes"] > 10 * one.summary["retimings"]
    assert one.schemes.equals(two.schemes)
    assert one.timetable.equals(two.timetable)


def test_a_search_that_runs_out_of_work_gives_a_bound_that_holds():
    case = railcore.load("hohhot-wuhai", settings=GRID)
    best = railcore.insert_trains(case).summary["objective"]
    result = railcore.insert_trains(case.replace(settings={"insert.max_retimings": 0}))
    assert result.summary["status"] == "feasible"
    assert result.summary["objective"] < best <= result.summary["bound"] + 1e-3
    assert any("insert.max_retimings" in notice for notice in result.notices)


def test_the_best_few_of_each_period_are_kept():
    case = railcore.load("hohhot-wuhai", settings=GRID | {"insert.candidates_per_period": 2})
    rows = [row for row in railcore.insert_trains(case).candidates.to_pylist() if row["value"] is not None]
    period = np.searchsorted([10 * 3600, 13 * 3600, 16 * 3600], [row["departure_s"] for row in rows], side="right")
    for each in range(4):
        within = sorted((row for row, own in zip(rows, period) if own == each), key=lambda row: -round(row["value"], 4))
        assert [row["status"] != "not kept" for row in within] == [place < 2 for place in range(len(within))]


@pytest.mark.parametrize("stop", [{"time_limit_s": 0}, {"progress": lambda _: True}])
def test_a_run_that_is_stopped_at_once_adds_nothing_and_proves_nothing(stop):
    result = railcore.insert_trains(railcore.load("hohhot-wuhai"), **stop)
    assert [result.summary[key] for key in ("status", "extra_trains", "bound")] == ["feasible", 0, None]
    assert set(result.candidates["status"].to_pylist()) == {"not tried"}
