"""Pass a NamedTuple between kernels as one pointer.

Numba passes a tuple by value: seven words for each array in it, at every call. For a timetable with its constraints
that is hundreds of arguments, which are slow to pass and slower to compile. A class marked `by_reference` is copied to
the stack once, when Python calls a kernel, and each field is loaded where it is used.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Record = TypeVar("Record", bound=type)


def by_reference(record: Record) -> Record:
    """For a NamedTuple that kernels only read the fields of. They cannot build, unpack or return one."""
    typeof_impl.register(record)(_typeof)
    return record


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        digest = hashlib.sha256(f"{target.fields}{target}".encode()).hexdigest()[:12]
        super().__init__(f"{target.instance_class.__name__}_{digest}")

    @property
    def key(self) -> Any:
        return self.target


def _typeof(value: Any, context: Any) -> _Reference | None:
    target = typeof_impl.dispatch(tuple)(value, context)
    return None if target is None else _Reference(target)


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@unbox(_Reference)
def _unbox(reference: _Reference, value: Any, call: Any) -> NativeValue:
    native = call.unbox(reference.target, value)

    def clean_up() -> None:
        if native.cleanup is not None:
            native.cleanup()
        if call.context.enable_nrt:  # only where plain njit stands in
            call.context.nrt.decref(call.builder, reference.target, native.value)

    return NativeValue(cgutils.alloca_once_value(call.builder, native.value), native.is_error, clean_up)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        fields = reference.target.fields
        return reference.target[fields.index(name)] if name in fields else None


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    field = reference.target[index]
    value = _load_unchanging(builder, pointer, context.get_value_type(field), (0, index))
    return imputils.impl_ret_borrowed(context, builder, field, value)


def _load_unchanging(builder: Any, pointer: Any, kind: Any, path: tuple[int, ...]) -> Any:
    """Word by word, each marked as never written. Else every store to an array would have it loaded again."""
    if isinstance(kind, ir.Aggregate):
        value = ir.Constant(kind, ir.Undefined)
        for index, part in enumerate(kind.elements):
            value = builder.insert_value(value, _load_unchanging(builder, pointer, part, (*path, index)), index)
        return value
    word = builder.load(cgutils.gep_inbounds(builder, pointer, *path))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word
