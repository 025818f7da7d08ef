"""The parts of the search against the plain model, on corridors too large for brute force."""

import math

import pytest

import railcore
from benchmarks.yang import waves
from railcore.model.run import Run
from railcore.planners.stops import search
from railcore.planners.stops.paper import StopPlanModel
from railcore.planners.stops.problem import read_corridors
from tests.planners.stops.corridors import random_corridor


@pytest.mark.parametrize("seed", range(12))
def test_margins_and_neighbourhoods_lose_no_optimum(seed, monkeypatch):
    monkeypatch.setattr(search, "MOST_TRAINS_AT_ONCE", 0)
    case = random_corridor(seed, sizes=[(5, 5)], spread=16).replace(settings={"rules.day_end": "03:00"})
    (corridor,) = read_corridors(case).corridors
    whole = StopPlanModel(corridor).model.solve().objective * corridor.objective_per_cost
    if whole == math.inf:
        with pytest.raises(railcore.InfeasibleError):
            railcore.plan_stops(case)
    else:
        summary = railcore.plan_stops(case).summary
        assert summary["objective"] == summary["bound"] == pytest.approx(whole)


def test_neighbourhoods_alone_come_close_to_the_optimum():
    (corridor,) = read_corridors(waves(railcore.load("beijing-shanghai"), 24)).corridors
    found = search.StopSearch(corridor, Run(threads=1), lambda stage: None)
    found.find_first_plan(None)
    plan = found._search_neighbourhoods()
    assert (
        236.1 - 1e-6
        <= corridor.cost(plan) * corridor.objective_per_cost
        < 1.02 * 236.1
        < found.cost * corridor.objective_per_cost
    )
