import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from railcore.kernels.runtime.references import by_reference


@by_reference
class Inner(NamedTuple):
    grid: np.ndarray
    scale: float


@by_reference
class Outer(NamedTuple):
    inner: Inner
    sums: np.ndarray
    doubled: bool
    offset: int


def add_rows(outer):
    for row in range(len(outer.sums)):
        for value in outer.inner.grid[row]:
            outer.sums[row] += value * outer.inner.scale * (2 if outer.doubled else 1) + outer.offset


@pytest.mark.parametrize("dtype", [np.int32, np.float64])
def test_a_record_passed_by_reference_reads_as_in_python_and_holds_on_to_nothing(dtype):
    compiled = numba.njit(add_rows)  # which counts references, unlike the project's own decorators
    grid = np.arange(12, dtype=dtype).reshape(3, 4)
    for scale, doubled, offset in ((0.5, True, 3), (2.0, False, -1)):
        ours, expected = (Outer(Inner(grid, scale), np.zeros(3), doubled, offset) for _ in range(2))
        add_rows(expected)
        compiled(ours)
        assert np.array_equal(ours.sums, expected.sums)
    references = sys.getrefcount(grid)
    for _ in range(5):
        compiled(ours)
    assert sys.getrefcount(grid) == references
