"""The function through which Python calls a kernel.

Numba's has some forty instructions and several branches for each array, and a timetable has over a hundred arrays.
Here each is one call, which writes the array's words straight to their place.
"""

from typing import Any

from llvmlite import ir
from numba.core import callwrapper, cgutils, pythonapi, types
from numba.core.types import containers

from railcore.kernels.runtime.helper import finish
from railcore.kernels.runtime.private import expect_methods
from railcore.kernels.runtime.references import Reference
from railcore.kernels.runtime.units import MachineCode, Unit

expect_methods(callwrapper.PyCallWrapper, __init__=7, build=0, build_wrapper=5)
expect_methods(pythonapi.PythonAPI, to_native_value=2, numba_array_adaptor=2)


def with_wrapper(body: Any) -> MachineCode:
    """The machine code of a compiled function, of all that it calls, and of a wrapper for it."""
    *callees, own = body.library.with_callees()
    jobs = [unit.job for unit in callees if unit.is_shared]
    jobs.append(own.begin_assembly(body.fndesc.mangled_name))
    symbol = body.fndesc.llvm_cpython_wrapper_name
    wrapper = _wrapper_of(body)
    jobs.append(wrapper.begin_assembly(symbol, level=0))  # optimising it gains nothing measurable
    units = (*callees, own, wrapper)
    return MachineCode(
        symbol=symbol,
        objects=finish(jobs),
        environments=[each for unit in units for each in unit.environments],
        holds_addresses=any("numba.dynamic.globals" in source for unit in units for source in unit.sources),
    )


def _wrapper_of(body: Any) -> Unit:
    context = body.target_context
    unit = Unit("wrapper")
    module = unit.create_ir_module(unit.name)
    kind = context.call_conv.get_function_type(body.fndesc.restype, body.fndesc.argtypes)
    callee = ir.Function(module, kind, body.fndesc.mangled_name)
    with context.push_code_library(unit):
        _Wrapper(context, module, callee, body.fndesc, body.environment, body.call_helper, release_gil=True).build()
    unit.add_ir_module(module)
    return unit


class _Wrapper(callwrapper.PyCallWrapper):
    def build_wrapper(self, api: Any, builder: Any, *arguments: Any) -> None:
        super().build_wrapper(_Unpacker(self.context, builder), builder, *arguments)


class _Unpacker(pythonapi.PythonAPI):
    """Numba chose the kernel by the types of these very objects, so their sizes and types need no second check."""

    def to_native_value(self, kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.Array | containers.BaseTuple | Reference):
            return super().to_native_value(kind, value)
        place = self._place_for(kind)
        others: list[Any] = []
        self._unpack(kind, value, place, others)

        def clean_up() -> None:
            for other in others:
                if other.cleanup is not None:
                    other.cleanup()

        return pythonapi.NativeValue(self.builder.load(place), self.c_api_error(), clean_up)

    def _place_for(self, kind: Any) -> Any:
        with self.builder.goto_entry_block():
            return self.builder.alloca(self.context.get_value_type(kind))

    def _unpack(self, kind: Any, value: Any, place: Any, others: list[Any]) -> None:
        """Write a Python object to `place`. What Numba has to unpack is added to `others`."""
        builder = self.builder
        if isinstance(kind, types.Array):
            self.numba_array_adaptor(value, builder.bitcast(place, self.voidptr))
        elif isinstance(kind, Reference):
            target = self._place_for(kind.target)
            self._unpack(kind.target, value, target, others)
            builder.store(target, place)
        elif isinstance(kind, containers.BaseTuple):
            for index, part in enumerate(kind):
                field = cgutils.gep_inbounds(builder, place, 0, index)
                self._unpack(part, self.tuple_getitem(value, index), field, others)
        else:
            others.append(super().to_native_value(kind, value))
            builder.store(others[-1].value, place)
