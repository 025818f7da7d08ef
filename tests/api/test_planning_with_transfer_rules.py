"""The planners' figures are those of `assign`, whatever the rules for changing trains."""

import pytest

import railcore
from tests.generate import random_case, with_transfer_rules

BRIEF = {"optimize.effort": 0.02, "optimize.paper_iterations": 5, "design.moves": 1500, "design.chains": 1}


def ruled_case(seed, settings):
    case = random_case(seed, 14, rows=30, published=True, capacity=200, settings=BRIEF | settings)
    return with_transfer_rules(case, seed)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("settings", [{"optimize.change_stops": True}, {"optimize.method": "paper"}], ids=str)
def test_optimize(seed, settings):
    result = railcore.optimize(ruled_case(seed, settings), threads=1)
    summary = result.summary
    assert summary["bound"] <= summary["objective"] <= summary["before"]["objective"]
    assert railcore.assign(result.case).summary["passenger_minutes"] == pytest.approx(summary["passenger_minutes"])


@pytest.mark.parametrize("seed", range(8))
def test_design_returns_nothing_worse_than_its_start(seed):
    result = railcore.design_service(ruled_case(seed, {}), threads=1)
    summary = result.summary
    for key in ("objective", "unserved"):
        assert summary[key] <= summary["before"][key] + 1e-6
    assert railcore.assign(result.case).summary["passenger_minutes"] == pytest.approx(summary["passenger_minutes"])
