"""Store lanes of small whole numbers in 16 bits each, for a scan that is bound by the memory it writes."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from railcore.kernels.runtime.lanes import Lanes

MOST_SHORT = 2**16 - 1


def store_short(array: NDArray[Any], row: int, lanes: Lanes) -> None:
    """Overwrite a row of `array[row, lane]`, which is of uint16. The lanes hold whole numbers up to `MOST_SHORT`."""
    array[row] = lanes.values


type_callable(store_short)(lambda context: lambda array, row, lanes: types.none)


@lower_builtin(store_short, types.Array, types.Integer, types.Any)
def _store_short(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(array.shape, 0), 0)
    lanes = values[2]
    whole = builder.fptosi(lanes, ir.VectorType(ir.IntType(32), lanes.type.count))
    short = builder.trunc(whole, ir.VectorType(ir.IntType(16), lanes.type.count))
    builder.store(short, builder.gep(builder.bitcast(array.data, short.type.as_pointer()), [row]), align=2)
    return context.get_dummy_value()
