"""Every operation on lanes against plain NumPy, bit for bit, in both precisions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.lanes import (
    add_totals,
    below,
    differ,
    filled,
    floor,
    if_equal,
    if_less,
    lane_array,
    lane_count,
    least,
    load,
    lowest_bit,
    most,
    only,
    store,
    stretch,
    total,
)

both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
seeds = st.integers(0, 10**6)
# Few values, so that lanes often tie. A third and 2**24 + 1 are not exact in single precision.
VALUES = [0, 1, -1, 2.5, -2.5, 1 / 3, 86_399.75, 2**24 + 1, 2.0**42, np.inf, -np.inf, np.nan]
numbers = st.sampled_from([0, 1, -1, 2**24 + 1, 0.0, 2.5, 1 / 3])


def random_rows(seed, rows, dtype):
    array = lane_array(rows, dtype)
    array[:] = np.random.default_rng(seed).choice(VALUES, array.shape)
    return array


def assert_rows(found, expected):
    assert len(found) == len(expected)
    for row, (name, values) in zip(found, expected.items()):
        np.testing.assert_array_equal(row, values, err_msg=name, strict=True)


def as_bits(flags):
    return sum(2**lane for lane, flag in enumerate(flags) if flag)


@pytest.mark.parametrize(("dtype", "lanes"), [(np.float32, 16), (np.float64, 8)])
@pytest.mark.parametrize("rows", [1, 2, 7, 100])
def test_each_row_of_a_lane_array_fills_one_cache_line(dtype, lanes, rows):
    array = lane_array(rows, dtype, 2.5)
    assert lane_count(dtype) == lanes
    np.testing.assert_array_equal(array, np.full((rows, lanes), 2.5, dtype), strict=True)
    assert array.flags.c_contiguous and array.ctypes.data % 64 == 0
    assert not lane_array(rows, dtype).any()


@kernel
def on_lanes(rows, out):
    a, b, c, d = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3)
    store(out, 0, a + b)
    store(out, 1, a - b)
    store(out, 2, a * b)
    store(out, 3, a * b + c)
    store(out, 4, least(a, b))
    store(out, 5, most(a, b))
    store(out, 6, if_less(a, b, c, d))
    store(out, 7, if_equal(a, b, c, d))
    store(out, 8, floor(a))
    changed = a
    changed += b
    changed *= c
    changed -= d
    store(out, 9, changed)
    store(out, 10, a)


@both_precisions
@given(seed=seeds)
def test_operations_on_lanes(dtype, seed):
    rows, out = random_rows(seed, 4, dtype), lane_array(11, dtype)
    a, b, c, d = rows.copy()
    on_lanes(rows, out)
    with np.errstate(invalid="ignore", over="ignore"):
        expected = {
            "+": a + b,
            "-": a - b,
            "*": a * b,
            "a product is rounded before it is added": a * b + c,
            "least": np.where(a < b, a, b),
            "most": np.where(a > b, a, b),
            "if_less": np.where(a < b, c, d),
            "if_equal": np.where(a == b, c, d),
            "floor": np.floor(a),
            "in place": (a + b) * c - d,
            "in place, under another name": a,
        }
    assert_rows(out, expected)
    np.testing.assert_array_equal(rows, [a, b, c, d])


@kernel
def with_a_number(rows, number, out):
    a, b = load(rows, 0), load(rows, 1)
    store(out, 0, number)
    store(out, 1, filled(rows, number))
    store(out, 2, a + number)
    store(out, 3, number + a)
    store(out, 4, a - number)
    store(out, 5, number - a)
    store(out, 6, a * number)
    store(out, 7, number * a)
    store(out, 8, least(a, number))
    store(out, 9, most(number, a))
    store(out, 10, if_less(a, number, number, b))
    store(out, 11, if_equal(a, number, b, number))
    return below(a, number), below(number, a)


@both_precisions
@given(seed=seeds, number=numbers)
def test_a_number_stands_for_lanes_of_the_same_precision(dtype, seed, number):
    rows, out = random_rows(seed, 2, dtype), lane_array(12, dtype)
    a, b = rows
    n = np.full(len(a), number, dtype)
    assert with_a_number(rows, number, out) == (as_bits(a < n), as_bits(n < a))
    with np.errstate(invalid="ignore"):
        expected = {
            "store": n,
            "filled": n,
            "lanes + number": a + n,
            "number + lanes": n + a,
            "lanes - number": a - n,
            "number - lanes": n - a,
            "lanes * number": a * n,
            "number * lanes": n * a,
            "least": np.where(a < n, a, n),
            "most": np.where(n > a, n, a),
            "if_less": np.where(a < n, n, b),
            "if_equal": np.where(a == n, b, n),
        }
    assert_rows(out, expected)


@kernel
def compared(rows):
    return below(load(rows, 0), load(rows, 1)), differ(load(rows, 0), load(rows, 1))


@both_precisions
@given(seed=seeds)
def test_below_has_a_bit_for_each_lane(dtype, seed):
    rows = random_rows(seed, 2, dtype)
    assert compared(rows)[0] == as_bits(rows[0] < rows[1])


@both_precisions
@given(seed=seeds, value=st.sampled_from(VALUES))
def test_differ_sees_a_change_in_any_one_lane_but_not_a_nan(dtype, seed, value):
    for lane in range(lane_count(dtype)):
        rows = random_rows(seed, 2, dtype)
        rows[1] = rows[0]
        rows[1, lane] = value
        is_number = ~np.isnan(rows).any(axis=0)
        assert compared(rows)[1] == (rows[0] != rows[1])[is_number].any()


@kernel
def masked(rows, bits, out):
    store(out, 0, only(bits[0], load(rows, 0)))
    store(out, 1, only(~bits[0], load(rows, 0)))


@both_precisions
@pytest.mark.parametrize("word", [np.uint16, np.int64])
@given(seed=seeds)
def test_only_clears_the_lanes_whose_bits_are_not_set(dtype, word, seed):
    rows, out = random_rows(seed, 1, dtype), lane_array(2, dtype)
    flags = np.random.default_rng(seed).random(16) < 0.5  # in double precision, the last eight belong to no lane
    masked(rows, np.array([as_bits(flags)], word), out)
    kept, zero = flags[: lane_count(dtype)], dtype(0)
    assert_rows(out, {"bits": np.where(kept, rows[0], zero), "~bits": np.where(kept, zero, rows[0])})


@kernel
def summed(rows):
    return total(load(rows, 0))


@both_precisions
@given(seed=seeds)
def test_total_adds_halves_in_the_precision_of_the_lanes(dtype, seed):
    random, rows = np.random.default_rng(seed), lane_array(1, dtype)
    rows[:] = random.normal(size=rows.shape) * 10.0 ** random.integers(8, size=rows.shape)

    def pairwise_sum(values):
        return values[0] if len(values) == 1 else pairwise_sum(values[::2]) + pairwise_sum(values[1::2])

    assert summed(rows) == float(pairwise_sum(rows[0]))


@kernel
def moved(rows, source, target, numbers, start):
    was_there = load(rows, target)
    store(rows, target, load(rows, source))
    store(rows, source, was_there)
    store(rows, len(rows) - 1, stretch(numbers, start))


@both_precisions
@given(source=st.integers(0, 3), target=st.integers(0, 3), start=st.integers(0, 20))
def test_loads_are_copies_and_stores_touch_one_row(dtype, source, target, start):
    lanes = lane_count(dtype)
    rows, numbers = lane_array(5, dtype), -np.arange(20 + lanes, dtype=dtype)
    rows[:] = np.arange(rows.size).reshape(rows.shape)
    expected = rows.copy()
    expected[[source, target]] = expected[[target, source]]
    expected[-1] = numbers[start : start + lanes]
    moved(rows, source, target, numbers, start)
    np.testing.assert_array_equal(rows, expected)


@kernel
def lowest(flags):
    return lowest_bit(flags)


@given(flags=st.integers(-(2**63), 2**63 - 1), position=st.integers(0, 63))
def test_lowest_bit_counts_the_zeros_at_the_end(flags, position):
    bits = np.binary_repr(flags, 64)[: 63 - position] + "1" + "0" * position
    assert lowest(int(np.uint64(int(bits, 2)).astype(np.int64))) == position


@kernel
def with_totals(rows, sums, row):
    add_totals(sums, row, (load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3)))


@both_precisions
@given(seed=seeds, row=st.integers(0, 2))
def test_four_totals_are_added_to_one_row_neighbours_first(dtype, seed, row):
    def by_halves(values):
        half = len(values) // 2
        return by_halves(values[:half]) + by_halves(values[half:]) if half else values[0]

    random = np.random.default_rng(seed)
    rows, sums = lane_array(4, dtype), random.random((3, 4)).astype(dtype)
    rows[:] = random.random(rows.shape)
    expected = sums.copy()
    expected[row] += [by_halves(values) for values in rows]
    with_totals(rows, sums, row)
    np.testing.assert_array_equal(sums, expected, strict=True)
