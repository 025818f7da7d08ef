"""Lanes: 64 bytes of floats that kernels treat as one value, and the processor as one register or a few.

The scans jump from row to row and do a handful of operations on each, too few for LLVM to vectorise as loops. So the
vectors are explicit. Lanes take `+`, `-` and `*`, and a number stands for lanes that all hold it.

The first half of this file has the operations in NumPy, which is what runs with the JIT off. The second half tells
Numba how to compile them.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

BYTES = 64
Lanes = Any


def lane_array(rows: int, dtype: type, fill: float | None = 0.0) -> NDArray[Any]:
    """[row, lane], each row on one cache line. With no `fill`, memory that is not used costs nothing."""
    memory = np.empty((rows + 1) * BYTES, np.uint8)
    start = -memory.ctypes.data % BYTES
    array: NDArray[Any] = memory[start : start + rows * BYTES].view(dtype).reshape(rows, lane_count(dtype))
    if fill is not None:
        array[:] = fill
    return array


def lane_count(dtype: type) -> int:
    return BYTES // np.dtype(dtype).itemsize


class _PlainLanes:
    """Lanes with the JIT off. Like a register, and unlike an array, they never change in place or in precision."""

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the operation to this class

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = np.array(values)

    def __add__(self, other: Lanes) -> Lanes:
        return _lane_by_lane(np.add, self, other)

    def __sub__(self, other: Lanes) -> Lanes:
        return _lane_by_lane(np.subtract, self, other)

    def __rsub__(self, other: Lanes) -> Lanes:
        return _lane_by_lane(np.subtract, other, self)

    def __mul__(self, other: Lanes) -> Lanes:
        return _lane_by_lane(np.multiply, self, other)

    __radd__ = __add__
    __rmul__ = __mul__


def _lane_by_lane(operation: Callable[..., Any], *operands: Lanes) -> Lanes:
    """Numbers among the operands first take the precision of the lanes."""
    precision = next(each.values.dtype.type for each in operands if isinstance(each, _PlainLanes))
    values = [each.values if isinstance(each, _PlainLanes) else precision(each) for each in operands]
    return _PlainLanes(operation(*values))


def load(array: NDArray[Any], row: int) -> Lanes:
    """A row of a `lane_array`."""
    return _PlainLanes(array[row])


def stretch(numbers: NDArray[Any], start: int) -> Lanes:
    """A one-dimensional array's numbers from `start` on. It must have enough of them to fill the lanes."""
    return _PlainLanes(numbers[start : start + lane_count(numbers.dtype.type)])


def store(array: NDArray[Any], row: int, lanes: Lanes) -> None:
    """Overwrite a row of a `lane_array`."""
    array[row] = lanes.values if isinstance(lanes, _PlainLanes) else lanes


def filled(array: NDArray[Any], number: float) -> Lanes:
    """Lanes of the array's precision that all hold one number."""
    return _PlainLanes(np.full(array.shape[1], number, array.dtype))


def least(one: Lanes, other: Lanes) -> Lanes:
    return if_less(one, other, one, other)


def most(one: Lanes, other: Lanes) -> Lanes:
    return if_less(other, one, one, other)


def if_less(one: Lanes, other: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return _lane_by_lane(lambda left, right, *choices: np.where(left < right, *choices), one, other, then, otherwise)


def if_equal(one: Lanes, other: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return _lane_by_lane(lambda left, right, *choices: np.where(left == right, *choices), one, other, then, otherwise)


def below(one: Lanes, other: Lanes) -> int:
    """A bit for each lane, set where the first is less."""
    is_less = _lane_by_lane(np.less, one, other).values
    return sum(1 << lane for lane in np.flatnonzero(is_less).tolist())


def only(bits: int, lanes: Lanes) -> Lanes:
    """Zero where the lane's bit is not set."""
    is_set = (int(bits) >> np.arange(len(lanes.values))) & 1
    return _PlainLanes(np.where(is_set, lanes.values, 0))


def floor(lanes: Lanes) -> Lanes:
    return _lane_by_lane(np.floor, lanes)


def total(lanes: Lanes) -> float:
    """The sum of the lanes. Halves are added in a fixed order, so every processor gives the same."""
    values = lanes.values
    while len(values) > 1:
        half = len(values) // 2
        values = values[:half] + values[half:]
    return float(values[0])


def differ(one: Lanes, other: Lanes) -> bool:
    """Whether any lane differs. A lane that is NaN in either does not count."""
    return bool(below(one, other) or below(other, one))


def lowest_bit(flags: int) -> int:
    """The position of the lowest bit that is set. There must be one."""
    return int(flags & -flags).bit_length() - 1


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 8 * BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _lanes_type_among(arguments: Any) -> _LanesType | None:
    return next((kind for kind in arguments if isinstance(kind, _LanesType)), None)


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, kind: Any) -> Any:
    """A value of the `given` type as lanes of a kind. A number goes into every lane."""
    if given == kind:
        return value
    number = context.cast(builder, value, given, kind.dtype)
    empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
    in_first_lane = builder.insert_element(empty, number, ir.IntType(32)(0))
    first_lane_everywhere = ir.Constant(ir.VectorType(ir.IntType(32), kind.count), None)
    return builder.shuffle_vector(in_first_lane, empty, first_lane_everywhere)


def _define(function: Any, arity: int, emit: Callable[..., Any], returns: Any = None) -> None:
    """Compile calls on lanes, or on lanes and numbers, to what `emit(builder, *vectors)` builds.

    The result is lanes, unless `returns` gives another type.
    """

    def result_type(*arguments: Any) -> Any:
        kind = _lanes_type_among(arguments)
        if kind is None:
            return None  # the call is not one on lanes
        return returns or kind

    # Numba reads a typer's signature, so each arity needs its own.
    typers = {
        1: lambda a: result_type(a),
        2: lambda a, b: result_type(a, b),
        4: lambda a, b, c, d: result_type(a, b, c, d),
    }
    type_callable(function)(lambda context: typers[arity])

    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _lanes_type_among(signature.args)
        vectors = [_as_lanes(context, builder, value, given, kind) for value, given in zip(values, signature.args)]
        return emit(builder, *vectors)

    other_arguments = [types.Any] * (arity - 1)
    lower_builtin(function, _LanesType, *other_arguments)(lowered)
    if arity == 2:
        lower_builtin(function, types.Number, _LanesType)(lowered)


def _floor(builder: Any, lanes: Any) -> Any:
    name = f"llvm.floor.v{lanes.type.count}f{8 * BYTES // lanes.type.count}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(lanes.type, [lanes.type]), name)
    return builder.call(function, [lanes])


def _some_lanes(builder: Any, lanes: Any, first: int, end: int) -> Any:
    picks = ir.VectorType(ir.IntType(32), end - first)(list(range(first, end)))
    return builder.shuffle_vector(lanes, lanes, picks)


def _total(builder: Any, lanes: Any) -> Any:
    while lanes.type.count > 1:
        half = lanes.type.count // 2
        lanes = builder.fadd(_some_lanes(builder, lanes, 0, half), _some_lanes(builder, lanes, half, 2 * half))
    return builder.fpext(builder.extract_element(lanes, ir.IntType(32)(0)), ir.DoubleType())


def _below(builder: Any, one: Any, other: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", one, other), ir.IntType(one.type.count))
    return builder.zext(bits, ir.IntType(64))


def _differ(builder: Any, one: Any, other: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("!=", one, other), ir.IntType(one.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _choosing(comparison: str) -> Callable[..., Any]:
    """Compare two vectors, and choose lane by lane between two more, or if there are no more between those two."""

    def emit(builder: Any, one: Any, other: Any, *choices: Any) -> Any:
        then, otherwise = choices or (one, other)
        return builder.select(builder.fcmp_ordered(comparison, one, other), then, otherwise)

    return emit


for _plain, _in_place, _emit in (
    (operator.add, operator.iadd, ir.IRBuilder.fadd),
    (operator.sub, operator.isub, ir.IRBuilder.fsub),
    (operator.mul, operator.imul, ir.IRBuilder.fmul),
):
    _define(_plain, 2, _emit)
    _define(_in_place, 2, _emit)
_define(least, 2, _choosing("<"))
_define(most, 2, _choosing(">"))
_define(if_less, 4, _choosing("<"))
_define(if_equal, 4, _choosing("=="))
_define(floor, 1, _floor)
_define(total, 1, _total, types.float64)
_define(below, 2, _below, types.int64)
_define(differ, 2, _differ, types.boolean)

# The other operations take arrays or integers. Here are their result types, and below is their code.
type_callable(lowest_bit)(lambda context: lambda flags: flags)
type_callable(only)(lambda context: lambda bits, lanes: lanes)
type_callable(load)(lambda context: lambda array, row: _LanesType(array.dtype))
type_callable(stretch)(lambda context: lambda numbers, start: _LanesType(numbers.dtype))
type_callable(filled)(lambda context: lambda array, number: _LanesType(array.dtype))
type_callable(store)(lambda context: lambda array, row, lanes: types.none)


@lower_builtin(lowest_bit, types.int64)
def _lowest_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.cttz(values[0], cgutils.true_bit)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to the lanes that a call's first two arguments name: an array, and an index on its first axis."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    index = context.cast(builder, values[1], index_type, types.intp)
    lanes = _LanesType(array_type.dtype)
    stride = lanes.count if array_type.ndim == 2 else 1  # from row to row, or along a one-dimensional array
    if context.enable_boundscheck:
        last_index = builder.add(index, index.type(lanes.count // stride - 1))
        for reached in (index, last_index):
            cgutils.do_boundscheck(context, builder, reached, builder.extract_value(array.shape, 0), 0)
    first = builder.gep(array.data, [builder.mul(index, index.type(stride))])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


@lower_builtin(load, types.Array, types.Integer)
@lower_builtin(stretch, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


@lower_builtin(store, types.Array, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes = _as_lanes(context, builder, values[2], signature.args[2], _LanesType(signature.args[0].dtype))
    builder.store(lanes, _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


@lower_builtin(only, types.Integer, _LanesType)
def _only(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = context.cast(builder, values[0], signature.args[0], types.int64)
    lanes = values[1]
    lane_bits = builder.trunc(bits, ir.IntType(lanes.type.count))
    mask = builder.bitcast(lane_bits, ir.VectorType(cgutils.bool_t, lanes.type.count))
    zeros = lanes.type(None)
    return builder.select(mask, lanes, zeros)


@lower_builtin(filled, types.Array, types.Number)
def _filled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _as_lanes(context, builder, values[1], signature.args[1], signature.return_type)


def add_totals(sums: NDArray[Any], row: int, parts: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    """Add the sum of each part's lanes to `sums[row, part]`. This costs less than two calls of `total`.

    Neighbours are added in a fixed order, so every processor gives the same.
    """
    values = np.concatenate([part.values for part in parts])
    while len(values) > len(parts):
        values = values[0::2] + values[1::2]
    sums[row] += values


type_callable(add_totals)(lambda context: lambda sums, row, parts: types.none)


def _sums_of_neighbours(builder: Any, one: Any, other: Any, run: int) -> Any:
    """Cut both vectors into runs of so many lanes, and add these in pairs. The sums of the two vectors alternate."""
    count = one.type.count
    left = [side + start + lane for start in range(0, count, 2 * run) for side in (0, count) for lane in range(run)]
    picks = ir.VectorType(ir.IntType(32), count)
    right = [lane + run for lane in left]
    return builder.fadd(*(builder.shuffle_vector(one, other, picks(lanes)) for lanes in (left, right)))


@lower_builtin(add_totals, types.Array, types.Integer, types.Any)
def _add_totals(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first, second, third, fourth = cgutils.unpack_tuple(builder, values[2])
    pairs = _sums_of_neighbours(builder, first, second, 1), _sums_of_neighbours(builder, third, fourth, 1)
    fours = _sums_of_neighbours(builder, *pairs, 2)
    totals = [_some_lanes(builder, fours, start, start + 4) for start in range(0, fours.type.count, 4)]
    while len(totals) > 1:
        totals = [builder.fadd(one, other) for one, other in zip(totals[0::2], totals[1::2])]
    sums = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(sums.shape, 0), 0)
    address = builder.gep(builder.bitcast(sums.data, totals[0].type.as_pointer()), [row])
    builder.store(builder.fadd(builder.load(address, align=4), totals[0]), address, align=4)
    return context.get_dummy_value()
