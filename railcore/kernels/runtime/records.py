"""Arrays of records, for kernels that read many fields of one item at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

Records = NDArray[Any]


def record(**names: str) -> np.dtype:
    """Each keyword is a NumPy type, and its value the fields of that type."""
    fields = [(name, kind) for kind, words in names.items() for name in words.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def prefetch(records: Records, index: int) -> None:
    """Tell the processor that this record will be read soon. It cannot foresee that in an order of the kernel's own."""


@type_callable(prefetch)
def _type_prefetch(_: Any) -> Any:
    return lambda records, index: types.none


@lower_builtin(prefetch, types.Array, types.Integer)
def _lower_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    address = builder.bitcast(builder.gep(array.data, [values[1]]), cgutils.voidptr_t)
    for_reading, into_every_cache, of_data = (cgutils.int32_t(option) for option in (0, 3, 1))
    arguments = [address, for_reading, into_every_cache, of_data]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), arguments)
    return context.get_dummy_value()
