"""Numba's passes, less those that kernels do not need.

Kernels have no inner functions, `with` blocks, generators or array expressions, and count no references. So nothing
needs to know where a variable dies, which Numba works out again after almost every pass.
"""

from typing import Any

from numba.core import compiler, ir_utils, rewrites, transforms, typed_passes, types, typing, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass

from railcore.kernels.runtime.lowering import Lower, is_min_or_max
from railcore.kernels.runtime.private import expect_methods
from railcore.kernels.runtime.units import Unit

# To pass more words than this, as a NamedTuple of arrays by value does, may cost more than the function's own work.
# So such a function goes into its callers' object files, where LLVM may inline it or drop what it does not read.
MOST_ARGUMENT_WORDS = 32

expect_methods(compiler.CompilerBase, define_pipelines=0)
expect_methods(typed_passes.PreLowerStripPhis, _strip_phi_nodes=1)
expect_methods(typing.Context, resolve_function_type=3)


@register_pass(mutates_CFG=True, analysis_only=False)
class _MergeBackEdges(untyped_passes.IRProcessing):
    _name = "railcore_merge_back_edges"

    def run_pass(self, state: Any) -> bool:
        state.func_ir.blocks = transforms.canonicalize_cfg(state.func_ir.blocks)
        state.func_ir.generator_info = None
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _FindConstants(untyped_passes.GenericRewrites):
    """Marks constant indices, for instance, without which an item of a mixed tuple has no type."""

    _name = "railcore_find_constants"

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        for rewrite_class in rewrites.rewrite_registry.rewrites["before-inference"]:
            rewrite = rewrite_class(state)
            for label in blocks:
                while rewrite.match(state.func_ir, blocks[label], None, None):
                    blocks[label] = rewrite.apply()
        return True


_signatures: dict[Any, Any] = {}


class _Typing:
    """Numba's typing context, which here resolves a call once for each set of argument types."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        key = (function, *arguments)
        if _signatures.get(key) is None:
            _signatures[key] = self._resolve(function, arguments)
        return _signatures[key]

    def _resolve(self, function: Any, arguments: Any) -> Any:
        if is_min_or_max(function, arguments):
            number = self._context.unify_types(*map(types.misc.unliteral, arguments))
            return number(*[number] * len(arguments))
        return self._context.resolve_function_type(function, arguments, {})


@register_pass(mutates_CFG=True, analysis_only=False)
class _InferTypes(typed_passes.NopythonTypeInference):
    _name = "railcore_infer_types"

    def run_pass(self, state: Any) -> bool:
        context = state.typingctx
        state.typingctx = _Typing(context)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _StripPhis(typed_passes.PreLowerStripPhis):
    _name = "railcore_strip_phis"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = self._strip_phi_nodes(state.func_ir)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerToUnit(typed_passes.NativeLowering):
    """Writes the IR, and starts on its machine code without waiting for that."""

    _name = "railcore_lower_to_unit"

    @property
    def lowering_class(self) -> type:
        return Lower

    def run_pass(self, state: Any) -> bool:
        state.func_ir.blocks = ir_utils.rename_labels(state.func_ir.blocks)  # into the order that `Lower` needs
        unit = Unit(state.func_id.func_qualname)
        state.library = unit
        state.flags.no_compile = True
        super().run_pass(state)
        function = state.cr.fndesc
        function.typemap = function.calltypes = None  # or every statement would stay in memory
        state.cr = state.cr._replace(cfunc=unit)  # Numba uses this only as the key by which callers find the function
        state.targetctx.insert_user_function(unit, function, [unit])
        words = len(state.targetctx.call_conv.get_function_type(function.restype, function.argtypes).args)
        unit.is_shared = not function.inline and words <= MOST_ARGUMENT_WORDS
        if unit.is_shared:
            unit.begin_assembly(function.mangled_name)
        return True


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    _MergeBackEdges,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    _FindConstants,
    untyped_passes.InlineInlinables,
    untyped_passes.ReconstructSSA,
    _InferTypes,
    _StripPhis,
    typed_passes.InlineOverloads,
    _LowerToUnit,
    typed_passes.NoPythonBackend,
)


class Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("nopython")
        for step in _PASSES:
            pipeline.add_pass(step)
        pipeline.finalize()
        return [pipeline]
