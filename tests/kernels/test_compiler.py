"""railcore's own lowering and linking, held against the same functions run as Python."""

import gc
import math
from typing import NamedTuple

import numba
import numpy as np
import pytest

from railcore.kernels.runtime import helper, jit
from railcore.kernels.runtime.cache import KernelCache
from railcore.kernels.runtime.compiler import Kernel
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.references import by_reference

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

LARGE = np.arange(200_000.0)  # Numba copies only a small array into the code


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


class Pair(NamedTuple):
    values: np.ndarray
    scale: float


@by_reference
class Nested(NamedTuple):
    pair: Pair
    flags: np.ndarray
    grid: np.ndarray
    sizes: tuple[int, int]
    is_on: bool


def from_the_end(grid, back):
    grid[back, -1, back] += grid[-1, 0, 1]
    grid[0, 1, 2] = grid[1][back][back]
    return grid[np.uint8(1), np.int32(back), 0]


def extremes(values, small):
    return min(values[0], values[1], small), max(values[1], values[0]), max(small, 3), min((small, 4))


def assigned_in_branches(values, limit):
    if limit > 0:
        only_sometimes = limit**2
    one, other = 0, 1
    for value in values:
        if value > limit:
            continue
        while one < value:
            one, other = other, one + other
    return one + (only_sometimes if limit > 0 else other)


def reads_every_field(nested, pair):
    flags = nested.flags
    flags[1:][0] = nested.is_on
    total = nested.pair.values[-1] * nested.pair.scale + pair.values.sum() + nested.grid[1, 0]
    return total + nested.sizes[1] + flags.size + flags.itemsize + flags.strides[0] + len(flags[::2]) + flags[1]


def nested():
    pair = Pair(np.arange(4, dtype=np.int32), 0.5)
    return Nested(pair, np.zeros(5, bool), np.arange(6.0).reshape(2, 3).T, (7, 8), True), pair


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (from_the_end, lambda: (np.arange(24).reshape(2, 3, 4), -2)),
        (from_the_end, lambda: (np.arange(48.0).reshape(2, 3, 8)[:, :, ::2], -2)),
        (extremes, lambda: (np.array([1.5, math.nan], np.float32), np.int8(2))),
        (extremes, lambda: (np.array([7, -3], np.int32), 5)),
        (assigned_in_branches, lambda: (np.array([4, 90, 20]), 30)),
        (assigned_in_branches, lambda: (np.array([4]), 0)),
        (reads_every_field, nested),
    ],
)
def test_a_kernel_returns_and_overwrites_what_python_does(function, arguments):
    ours, pythons = arguments(), arguments()
    np.testing.assert_equal(kernel(function)(*ours), function(*pythons))
    np.testing.assert_equal(ours, pythons)


def shared_by_two():
    @subkernel
    def stepped(step):
        return len(range(0, 10, step))

    @inlined
    def doubled(step):
        return 2 * stepped(step)

    @kernel
    def first(step):
        return doubled(step)

    @kernel
    def second(step):
        return first(step) + stepped(np.int32(step))

    return stepped, first, second


def test_a_function_that_two_kernels_call_is_assembled_once(monkeypatch):
    symbols = []
    assemble = helper.assemble
    monkeypatch.setattr(helper, "assemble", lambda symbol, *others: symbols.append(symbol) or assemble(symbol, *others))
    _, first, second = shared_by_two()
    assert second(2) == 15
    assert len(symbols) == 4  # three functions, and a wrapper for the one that Python called
    assert first(5) == 4
    assert len(symbols) == 5


def test_an_error_reaches_python_from_a_callee():
    _, _, second = shared_by_two()
    with pytest.raises(ValueError, match="must not be zero"):
        second(0)


def test_python_is_told_that_it_cannot_call_a_subkernel():
    stepped, first, _ = shared_by_two()
    first(1)
    with pytest.raises(TypeError, match="Only kernels can call stepped"):
        stepped(1)


def test_plain_njit_can_call_a_kernel():
    _, _, second = shared_by_two()
    assert numba.njit(lambda step: second(step) + 1)(2) == 16


@pytest.mark.parametrize("tuned", [True, False], ids=["tuned", "plain njit"])
def test_a_callee_takes_integers_of_any_width_as_one_type(monkeypatch, tuned):
    monkeypatch.setattr(jit, "_tuned", tuned)

    @subkernel
    def both(one, other):
        total = 0
        for each in (one, other):
            total += each
        return total

    assert kernel(lambda number: both(np.int32(number), number))(3) == 6


def test_a_subkernel_can_print(capsys):
    @subkernel
    def show(number):
        print("train", number)

    kernel(lambda number: show(number) or None)(7)
    assert capsys.readouterr().out == "train 7\n"


def test_code_that_holds_an_address_is_not_cached(tmp_path):
    def large_item(index):
        return LARGE[index]

    assert kernel(large_item)(5) == 5
    assert list(tmp_path.rglob("*.kernel")) == []


def test_the_cache_tells_tuples_apart_by_the_order_of_their_fields(tmp_path):
    def leaves(run):
        return run.leaves

    for fields in (("leaves", "arrives"), ("arrives", "leaves")):
        run = NamedTuple("Run", [(field, int) for field in fields])(leaves=1, arrives=2)
        assert Kernel(leaves, {}, KernelCache("leaves", tmp_path))(run) == 1
    assert len(list(tmp_path.glob("*.kernel"))) == 2


@pytest.mark.parametrize("collects", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_after_an_error(collects):
    def ill_typed(number):
        return number.missing

    try:
        (gc.enable if collects else gc.disable)()
        with pytest.raises(numba.TypingError, match="missing"):
            kernel(ill_typed)(1)
        assert gc.isenabled() == collects
    finally:
        gc.enable()
