"""From Numba's typed statements to LLVM's IR, in far fewer instructions than Numba writes.

Numba keeps variables on the stack, and copies an array's seven words there for every index. LLVM removes all that, but
to write, print, parse and remove it is much of the time that compiling takes.

Numba also tests every index for a sign, to count from the end as Python does. In kernels that follow indices from array
to array that is much of the work. A module that sets `NO_NEGATIVE_INDICES` promises that its computed indices are never
negative, and they are not tested.
"""

import operator
from collections import Counter
from typing import Any

from numba.core import ir, lowering, types
from numba.core.types import containers

from railcore.kernels.runtime.private import expect_methods

expect_methods(lowering.Lower, init=0, pre_block=1, emit_environment_object=0, storevar=3, loadvar=1, getvar=1)
expect_methods(lowering.Lower, lower_inst=1, lower_assign=2, lower_expr=2, lower_binop=3, lower_call=2)
expect_methods(lowering.Lower, lower_getitem=5, lower_setitem=4, fold_call_args=5)

_PREFERS = {min: operator.lt, max: operator.gt}


def is_min_or_max(function: Any, arguments: Any) -> bool:
    """Whether a call is of one of those, on numbers. Numba would compile a function for each mix of types."""
    is_builtin = isinstance(function, types.Function) and function.typing_key in (min, max)
    are_numbers = all(isinstance(kind, types.Integer | types.Float) for kind in arguments)
    return is_builtin and are_numbers and len(arguments) > 1


class Lower(lowering.Lower):
    """For a function with no reference counting, whose blocks are numbered so that each follows its dominators."""

    def init(self) -> None:
        assignments = (each for block in self.blocks.values() for each in block.find_insts(ir.Assign))
        counts = Counter(assignment.target.name for assignment in assignments)
        self._assigned_once = {name for name, count in counts.items() if count == 1}
        self._values: dict[str, Any] = {}  # of those
        self._has_no_negative_indices = self.func_ir.func_id.func.__globals__.get("NO_NEGATIVE_INDICES", False)

    def pre_block(self, block: Any) -> None:
        """Numba would look for a `try` here, and no kernel has one."""

    def emit_environment_object(self) -> None:
        """The few statements that need one declare it themselves."""

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._assigned_once:
            self._values[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._assigned_once else self.builder.load(self.getvar(name))

    def getvar(self, name: str) -> Any:
        if name not in self.varmap:
            with self.builder.goto_entry_block():
                self.varmap[name] = self.builder.alloca(self.context.get_value_type(self.typeof(name)))
        return self.varmap[name]

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, ir.Assign):
            name = statement.target.name
            self.storevar(self.lower_assign(self.typeof(name), statement), name)
        elif isinstance(statement, ir.SetItem):
            signature = self._with_unsigned_index(self.fndesc.calltypes[statement])
            self.lower_setitem(statement.target, statement.index, statement.value, signature)
        elif isinstance(statement, ir.StaticSetItem) and self._is_array(statement.target):
            self.lower_setitem(statement.target, statement.index_var, statement.value, self.fndesc.calltypes[statement])
        else:
            super().lower_inst(statement)

    def lower_assign(self, kind: Any, statement: Any) -> Any:
        if isinstance(kind, types.Dispatcher):  # Numba would write its address into the code, and never use it
            return self.context.get_dummy_value()
        return super().lower_assign(kind, statement)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op == "getitem":
            signature = self._with_unsigned_index(self.fndesc.calltypes[expression])
            return self.lower_getitem(kind, expression, expression.value, expression.index, signature)
        if expression.op == "static_getitem" and self._is_array(expression.value) and expression.index_var is not None:
            signature = self.fndesc.calltypes[expression]
            return self.lower_getitem(kind, expression, expression.value, expression.index_var, signature)
        return super().lower_expr(kind, expression)

    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        """Numba would type the operation once more."""
        signature = self.fndesc.calltypes[expression]
        is_power = function in (operator.pow, operator.ipow)  # Numba has a faster one for a constant exponent
        if is_power or not all(isinstance(each, types.Number) for each in signature.args):
            return super().lower_binop(kind, expression, function)
        operands = [self._as(each, to) for each, to in zip((expression.lhs, expression.rhs), signature.args)]
        function_type = self.context.typing_context.resolve_value_type(expression.fn)
        answer = self.context.get_function(function_type, signature)(self.builder, operands)
        return self.context.cast(self.builder, answer, signature.return_type, kind)

    def lower_call(self, kind: Any, call: Any) -> Any:
        function = self.typeof(call.func.name)
        signature = self.fndesc.calltypes[call]
        if not is_min_or_max(function, signature.args):
            return super().lower_call(kind, call)
        number = signature.return_type
        prefers = self.context.get_function(_PREFERS[function.typing_key], types.boolean(number, number))
        best, *others = self.fold_call_args(function, signature, call.args, call.vararg, call.kws)
        for other in others:
            best = self.builder.select(prefers(self.builder, (other, best)), other, best)
        return self.context.cast(self.builder, best, number, kind)

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_one_item(array, signature.args[1]):
            return super().lower_getitem(kind, expression, array, index, signature)
        address = self._address(array, index, signature.args[1])
        item = self.context.unpack_value(self.builder, signature.args[0].dtype, address)
        return self.context.cast(self.builder, item, signature.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        if not self._is_one_item(array, signature.args[1]):
            super().lower_setitem(array, index, value, signature)
            return
        array_type, index_type, value_type = signature.args
        item = self.context.cast(self.builder, self._as(value, value_type), value_type, array_type.dtype)
        self.context.pack_value(self.builder, array_type.dtype, item, self._address(array, index, index_type))

    def _as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _is_array(self, variable: Any) -> bool:
        return isinstance(self.typeof(variable.name), types.Array)

    def _with_unsigned_index(self, signature: Any) -> Any:
        """An unsigned index is not tested for a sign."""
        container, index, *value = signature.args
        if self._has_no_negative_indices and isinstance(container, types.Array):
            return signature.replace(args=(container, _without_sign(index), *value))
        return signature

    def _is_one_item(self, array: Any, index_type: Any) -> bool:
        """Whether an index is of one item of a contiguous array, and needs no check of its bounds."""
        kind = self.typeof(array.name)
        if not isinstance(kind, types.Array) or self.context.enable_boundscheck:
            return False
        parts = _parts(index_type)
        is_of_numbers = all(isinstance(part, types.Integer) for part in parts)
        return kind.layout == "C" and kind.aligned and is_of_numbers and len(parts) == kind.ndim > 0

    def _address(self, array: Any, index: Any, index_type: Any) -> Any:
        builder = self.builder
        fields = self.context.data_model_manager[self.typeof(array.name)]
        words = self.loadvar(array.name)
        given = self.loadvar(index.name)
        given_type = self.typeof(index.name)
        offset = None
        for axis, (part, kind) in enumerate(zip(_parts(given_type), _parts(index_type))):
            position = builder.extract_value(given, axis) if isinstance(given_type, containers.BaseTuple) else given
            position = self.context.cast(builder, position, part, types.intp)
            if kind.signed or axis:
                length = builder.extract_value(words, [fields.get_field_position("shape"), axis])
            if kind.signed:
                is_negative = builder.icmp_signed("<", position, position.type(0))
                position = builder.select(is_negative, builder.add(position, length), position)
            offset = builder.add(builder.mul(offset, length), position) if axis else position
        return builder.gep(fields.get(builder, words, "data"), [offset])


def _parts(index_type: Any) -> tuple[Any, ...]:
    return tuple(index_type) if isinstance(index_type, containers.BaseTuple) else (index_type,)


def _without_sign(kind: Any) -> Any:
    if isinstance(kind, containers.BaseTuple):
        return containers.Tuple([_without_sign(part) for part in kind])
    return types.uintp if isinstance(kind, types.Integer) else kind
