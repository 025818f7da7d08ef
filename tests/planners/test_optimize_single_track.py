"""`optimize` on tiny single-track lines, against an exact model that shares nothing with it."""

import pytest

import railcore
from benchmarks import tiny_single_track as tiny


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "halts"), [(0, ""), (1, ""), (2, "B"), (3, "C"), (109, "B")])
def test_the_search_finds_the_optimum(seed, halts):
    case = tiny.case(tiny.wishes(seed), halts)
    least = tiny.least_minutes(tiny.wishes(seed), halts)
    summary = railcore.optimize(case, threads=1).summary
    assert summary["objective"] == pytest.approx(least)
    assert summary["bound"] <= least
    double = case.replace(sections=case.sections.drop_columns("tracks"), settings={"optimize.effort": 0.1})
    assert railcore.optimize(double, threads=1).summary["objective"] < least - 1  # so the track has mattered
