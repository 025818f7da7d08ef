"""Numba's compiler, with three changes.

1. Numba tests every index for a sign, to count from the end as Python does. In kernels that follow indices from array
   to array that is much of the work. A module that sets `NO_NEGATIVE_INDICES` promises that its computed indices are
   never negative, and they are not tested.
2. Numba optimises and assembles every function by itself, and then again within each caller. Here a function that
   Python cannot call is only optimised within its callers.
3. Numba compiles a function again for each width and constant value of an integer that another kernel passes. Here
   such integers are all int64.
"""

import inspect
from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler, compiler_machinery, ir, registry, typed_passes, types
from numba.core.types import containers
from numba.extending import intrinsic


def expect_methods(private_class: type, **arguments: int) -> None:
    """Raise unless a class of Numba's has these methods, each with so many arguments beside `self`.

    To override a method that has been renamed is no error, and would have no effect.
    """
    for name, count in arguments.items():
        if len(inspect.signature(getattr(private_class, name)).parameters) != 1 + count:
            raise TypeError(f"{private_class.__name__}.{name} takes other arguments")


expect_methods(registry.CPUDispatcher, get_call_template=2)
expect_methods(compiler.CompilerBase, define_pipelines=0)
expect_methods(compiler_machinery.PassManager, add_pass_after=2, finalize=0)
expect_methods(codegen.JITCodeLibrary, _optimize_final_module=0)


def tuned_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What `numba.njit(function, **options)` gives, with these changes and no reference counting."""
    options = options | {"nopython": True, "no_cfunc_wrapper": True, "_nrt": False}
    return _Dispatcher(function, targetoptions=options, pipeline_class=_Compiler)


class _Dispatcher(registry.CPUDispatcher):
    """Takes every integer from another kernel as an int64."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(_widened, arguments)), keywords)


def _widened(argument: Any) -> Any:
    if isinstance(argument, types.Integer) and argument != types.uint64:
        return types.int64
    return types.misc.unliteral(argument)


def _without_sign(kind: Any) -> Any:
    if isinstance(kind, containers.BaseTuple):
        return containers.Tuple([_without_sign(part) for part in kind])
    return types.uintp if isinstance(kind, types.Integer) else kind


@intrinsic
def _unsigned(_: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], index, signature.return_type)

    return _without_sign(index)(index), build


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(compiler_machinery.FunctionPass):
    """Casts every computed index to an unsigned integer, which Numba does not test for a sign."""

    _name = "railcore_unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            body = []
            for statement in block.body:
                access = statement.value if isinstance(statement, ir.Assign) else statement
                if isinstance(access, ir.SetItem) or (isinstance(access, ir.Expr) and access.op == "getitem"):
                    location = statement.loc
                    function = block.scope.redefine("$unsigned", location)
                    index = block.scope.redefine("$index", location)
                    body.append(ir.Assign(ir.Global("_unsigned", _unsigned, location), function, location))
                    body.append(ir.Assign(ir.Expr.call(function, [access.index], (), location), index, location))
                    access.index = index
                body.append(statement)
            block.body = body
        return True


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        if state.func_id.func.__globals__.get("NO_NEGATIVE_INDICES"):
            passes = [step for step, _ in pipeline.passes]
            before_typing = passes[passes.index(typed_passes.NopythonTypeInference) - 1]
            pipeline.add_pass_after(_UnsignedIndices, before_typing)
            pipeline.finalize()
        if state.flags.no_cpython_wrapper and state.library is None:
            state.library = _LinkedLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return [pipeline]


class _LinkedLibrary(codegen.JITCodeLibrary):
    """Hands its functions to those that link to it, and makes no machine code of its own."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for shared, own in zip(self._shared_module.functions, self._final_module.functions):
            if not own.is_declaration and own.linkage.name in ("external", "linkonce_odr"):
                shared.linkage = "linkonce_odr"
                own.linkage = "available_externally"
