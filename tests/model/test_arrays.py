import numpy as np
import pytest

from railcore.model.arrays import stable_order


@pytest.mark.parametrize("scale", [1, 2**60])
def test_a_stable_order_keeps_ties_as_they_came_however_large_the_keys(scale):
    keys = np.random.default_rng(0).integers(-4, 4, 100) * scale
    assert stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
    assert stable_order(keys[:0]).tolist() == []
