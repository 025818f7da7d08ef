"""The parts of the search against the plain model, on corridors too large for brute force."""

import math

import pytest

import railcore
from benchmarks.yang import waves
from railcore.model.run import Run
from railcore.planners.stops import search
from railcore.planners.stops.formulation import Formulation
from railcore.planners.stops.reading import read_corridors
from tests.planners.stops.corridors import random_corridor


@pytest.mark.parametrize("seed", range(12))
def test_margins_and_neighbourhoods_lose_no_optimum(seed, monkeypatch):
    monkeypatch.setattr(search, "MOST_TRAINS_AT_ONCE", 0)
    case = random_corridor(seed, sizes=[(5, 5)], spread=16).replace(settings={"rules.day_end": "03:00"})
    (corridor,) = read_corridors(case).corridors
    whole = Formulation(corridor).model.solve().objective * corridor.minute_cost
    if whole == math.inf:
        with pytest.raises(railcore.InfeasibleError):
            railcore.plan_stops(case)
    else:
        summary = railcore.plan_stops(case).summary
        assert summary["objective"] == summary["bound"] == pytest.approx(whole)


def test_neighbourhoods_alone_come_close_to_the_optimum():
    (corridor,) = read_corridors(waves(railcore.load("beijing-shanghai"), 24)).corridors
    found = search.Search(corridor, Run(threads=1), lambda stage: None)
    found.begin(None)
    plan = found._improve()
    assert 236.1 - 1e-6 <= corridor.cost(plan) * corridor.minute_cost < 1.02 * 236.1 < found.cost * corridor.minute_cost
