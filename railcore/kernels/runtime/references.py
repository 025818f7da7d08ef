"""Pass a NamedTuple between kernels as one pointer.

Numba passes a tuple by value: seven words for each array in it, at every call. For a timetable with its constraints
that is hundreds of arguments, which are slow to pass and slower to compile. A class marked `by_reference` is copied to
the stack once, when Python calls a kernel, and each field is loaded where it is used.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.types import containers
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
from numba.np import numpy_support

Record = TypeVar("Record", bound=type)


def by_reference(record: Record) -> Record:
    """For a NamedTuple that kernels only read the fields of. They cannot build, unpack or return one."""
    typeof_impl.register(record)(_typeof)
    return record


def described(kind: Any) -> str:
    """A Numba type in words. Its own name leaves out the names of a NamedTuple's fields."""
    if isinstance(kind, containers.BaseTuple):
        names = (kind.instance_class.__name__, kind.fields) if isinstance(kind, containers.BaseNamedTuple) else ()
        return f"{names}({', '.join(map(described, kind))})"
    return str(kind)


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        digest = hashlib.sha256(described(target).encode()).hexdigest()[:12]
        super().__init__(f"{target.instance_class.__name__}_{digest}")

    @property
    def key(self) -> Any:
        return self.target

    def __hash__(self) -> int:
        return hash(self.name)  # Numba would hash the type of every field, at each use


def _typeof(value: Any, context: Any) -> Reference | None:
    target = typeof_impl.dispatch(tuple)(value, context)
    return None if target is None else Reference(target)


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@unbox(Reference)
def _unbox(reference: Reference, value: Any, call: Any) -> NativeValue:
    native = call.unbox(reference.target, value)

    def clean_up() -> None:
        if native.cleanup is not None:
            native.cleanup()
        if call.context.enable_nrt:  # only where plain njit stands in
            call.context.nrt.decref(call.builder, reference.target, native.value)

    return NativeValue(cgutils.alloca_once_value(call.builder, native.value), native.is_error, clean_up)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        fields = reference.target.fields
        return reference.target[fields.index(name)] if name in fields else None


@lower_getattr_generic(Reference)
def _load_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    field = reference.target[index]
    if isinstance(field, types.Array) and field.ndim == 1 and field.layout == "C" and not context.enable_nrt:
        return _load_vector(context, builder, pointer, field, index)
    value = _load_unchanging(builder, pointer, context.get_value_type(field), (0, index))
    return imputils.impl_ret_borrowed(context, builder, field, value)


def _load_vector(context: Any, builder: Any, pointer: Any, array: Any, index: int) -> Any:
    """Only its address and length are loaded. Its type tells the rest, and nothing asks for its owner."""
    model = context.data_model_manager[array]
    data_at, shape_at, count_at = map(model.get_field_position, ("data", "shape", "nitems"))
    kind = model.get_value_type()
    data = _load_unchanging(builder, pointer, kind.elements[data_at], (0, index, data_at))
    length = _load_unchanging(builder, pointer, cgutils.intp_t, (0, index, shape_at, 0))
    item_bytes = cgutils.intp_t(numpy_support.as_dtype(array.dtype).itemsize)
    known = {"itemsize": item_bytes, "strides": [item_bytes]}
    value = kind([known.get(name) for name in model._fields])
    value = builder.insert_value(value, data, data_at)
    value = builder.insert_value(value, length, [shape_at, 0])
    return builder.insert_value(value, length, count_at)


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
