"""Lanes: 64 bytes of floats that kernels treat as one value, and the processor as one register or a few.

The scans jump from row to row and do a handful of operations on each, too few for LLVM to vectorise as loops. So the
vectors are explicit. Each function below is its own NumPy twin, which is what runs with the JIT off. Lanes also take
`+`, `-` and `*`, and a number stands for lanes that all hold it.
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


def lane_array(rows: int, dtype: type, fill: float = 0.0) -> NDArray[Any]:
    """[row, lane], each row on one cache line."""
    memory = np.empty((rows + 1) * BYTES, np.uint8)
    start = -memory.ctypes.data % BYTES
    array: NDArray[Any] = memory[start : start + rows * BYTES].view(dtype).reshape(rows, lane_count(dtype))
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
    number = next(each.values.dtype.type for each in operands if isinstance(each, _PlainLanes))
    return _PlainLanes(
        operation(*(each.values if isinstance(each, _PlainLanes) else number(each) for each in operands))
    )


def load(array: NDArray[Any], row: int) -> Lanes:
    return _PlainLanes(array[row])


def stretch(numbers: NDArray[Any], start: int) -> Lanes:
    """A plain array's next numbers. It must go on for that many."""
    return _PlainLanes(numbers[start : start + lane_count(numbers.dtype.type)])


def store(array: NDArray[Any], row: int, lanes: Lanes) -> None:
    array[row] = lanes.values if isinstance(lanes, _PlainLanes) else lanes


def filled(array: NDArray[Any], number: float) -> Lanes:
    """Lanes of the array's kind."""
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
    return sum(1 << lane for lane in np.flatnonzero(_lane_by_lane(np.less, one, other).values).tolist())


def only(bits: int, lanes: Lanes) -> Lanes:
    """Zero where the lane's bit is not set."""
    is_set = int(bits) >> np.arange(len(lanes.values)) & 1
    return _PlainLanes(np.where(is_set, lanes.values, 0))


def floor(lanes: Lanes) -> Lanes:
    return _lane_by_lane(np.floor, lanes)


def total(lanes: Lanes) -> float:
    values = lanes.values
    while half := len(values) // 2:
        values = values[:half] + values[half:]
    return float(values[0])


def differ(one: Lanes, other: Lanes) -> bool:
    return bool(_lane_by_lane(np.not_equal, one, other).values.any())


def lowest_bit(flags: int) -> int:
    """The position of the lowest bit that is set, for walking a word of flags that has one for each block of lanes."""
    return int(flags & -flags).bit_length() - 1


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _kind(arguments: Any) -> _LanesType | None:
    return next((kind for kind in arguments if isinstance(kind, _LanesType)), None)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Any) -> Any:
    if given == kind:
        return value
    empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), kind.count), None))


def _define(function: Any, arity: int, emit: Callable[..., Any], answer: Any = None) -> None:
    """Compile calls on lanes, or on lanes and numbers, to what `emit(builder, *vectors)` builds."""

    def typed(*arguments: Any) -> Any:
        return _kind(arguments) and (answer or _kind(arguments))

    typers = {1: lambda a: typed(a), 2: lambda a, b: typed(a, b), 4: lambda a, b, c, d: typed(a, b, c, d)}
    type_callable(function)(lambda context: typers[arity])

    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _kind(signature.args)
        return emit(builder, *(_spread(context, builder, *pair, kind) for pair in zip(values, signature.args)))

    lower_builtin(function, _LanesType, *[types.Any] * (arity - 1))(lowered)
    if arity == 2:
        lower_builtin(function, types.Number, _LanesType)(lowered)


def _floor(builder: Any, lanes: Any) -> Any:
    name = f"llvm.floor.v{lanes.type.count}f{8 * BYTES // lanes.type.count}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(lanes.type, [lanes.type]), name)
    return builder.call(function, [lanes])


def _total(builder: Any, lanes: Any) -> Any:
    """Halves are added in a fixed order, so every processor gives the same sum."""
    while (half := lanes.type.count // 2) >= 1:
        halves = (ir.VectorType(ir.IntType(32), half)(list(range(start, start + half))) for start in (0, half))
        lanes = builder.fadd(*(builder.shuffle_vector(lanes, lanes, picks) for picks in halves))
    return builder.fpext(builder.extract_element(lanes, ir.IntType(32)(0)), ir.DoubleType())


def _below(builder: Any, one: Any, other: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", one, other), ir.IntType(one.type.count))
    return builder.zext(bits, ir.IntType(64))


def _differ(builder: Any, one: Any, other: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("!=", one, other), ir.IntType(one.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _choosing(comparison: str) -> Callable[..., Any]:
    return lambda builder, one, other, *choices: builder.select(
        builder.fcmp_ordered(comparison, one, other), *(choices or (one, other))
    )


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
type_callable(lowest_bit)(lambda context: lambda flags: flags)
lower_builtin(lowest_bit, types.int64)(lambda context, builder, _, values: builder.cttz(values[0], cgutils.true_bit))
type_callable(only)(lambda context: lambda bits, lanes: lanes)
type_callable(load)(lambda context: lambda array, row: _LanesType(array.dtype))
type_callable(stretch)(lambda context: lambda numbers, start: _LanesType(numbers.dtype))
type_callable(filled)(lambda context: lambda array, number: _LanesType(array.dtype))
type_callable(store)(lambda context: lambda array, row, lanes: types.none)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, row = signature.args[0], context.cast(builder, values[1], signature.args[1], types.intp)
    array, lanes = context.make_array(kind)(context, builder, values[0]), _LanesType(kind.dtype)
    step = lanes.count if kind.ndim == 2 else 1  # from row to row, or along a plain array
    for reached in (row, builder.add(row, row.type(lanes.count // step - 1))) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, reached, builder.extract_value(array.shape, 0), 0)
    first = builder.gep(array.data, [builder.mul(row, row.type(step))])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


@lower_builtin(load, types.Array, types.Integer)
@lower_builtin(stretch, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


@lower_builtin(store, types.Array, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes = _spread(context, builder, values[2], signature.args[2], _LanesType(signature.args[0].dtype))
    builder.store(lanes, _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


@lower_builtin(only, types.Integer, _LanesType)
def _only(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits, lanes = context.cast(builder, values[0], signature.args[0], types.int64), values[1]
    mask = builder.bitcast(
        builder.trunc(bits, ir.IntType(lanes.type.count)), ir.VectorType(cgutils.bool_t, lanes.type.count)
    )
    return builder.select(mask, lanes, lanes.type(None))


@lower_builtin(filled, types.Array, types.Number)
def _filled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _spread(context, builder, values[1], signature.args[1], signature.return_type)
