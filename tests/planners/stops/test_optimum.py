import math

import pytest

import railcore
from tests.planners.stops.corridors import both_ways, brute_force, random_corridor


@pytest.mark.parametrize("seed", range(130))
def test_tiny_corridors_agree_with_brute_force(seed):
    case = random_corridor(seed) if seed < 80 else both_ways(random_corridor(seed), seed)
    if (least := brute_force(case)) == math.inf:
        with pytest.raises(railcore.InfeasibleError, match=r"cannot|too few|promised|need"):
            railcore.plan_stops(case)
    else:
        result = railcore.plan_stops(case)
        assert result.summary["status"] == "optimal"
        assert result.summary["objective"] == result.summary["bound"] == pytest.approx(least)
        assert railcore.check(result.case).summary["conflicts"] == 0
