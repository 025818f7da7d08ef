"""Kernels as plain Python, for `NUMBA_DISABLE_JIT=1`.

Compiled code widens what it reads from an array before it computes: integers to 64 bits, and floats to double
precision. NumPy keeps an element's own width, so a time shifted into the upper half of a key would vanish. A kernel's
arguments are therefore swapped for views of the same memory whose elements come out wide.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

WIDER: dict[type, type] = {
    **dict.fromkeys((np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32), np.int64),
    np.float32: np.float64,
}


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """The kernel, taking its arguments and dividing by zero as it would if compiled."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            wide_arguments = [_as_compiled(value) for value in arguments]
            wide_keywords = {name: _as_compiled(value) for name, value in keywords.items()}
            return function(*wide_arguments, **wide_keywords)

    return call


def _as_compiled(value: Any) -> Any:
    """An argument in the form that behaves as it would in compiled code."""
    if isinstance(value, _WideArray):
        return value
    if isinstance(value, np.ndarray):
        has_records = value.dtype.names is not None
        dtype = np.dtype((_WideRecord, value.dtype)) if has_records else value.dtype
        return value.view(dtype, _WideArray)
    if isinstance(value, tuple):
        parts = map(_as_compiled, value)
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return np.float64(value) if type(value) is float else _widened(value)


def _widened(value: Any) -> Any:
    wider = WIDER.get(type(value))
    return value if wider is None else wider(value)


class _WideArray(np.ndarray):
    def __getitem__(self, index: Any) -> Any:
        return _widened(super().__getitem__(index))


class _WideRecord(np.record):  # type: ignore[misc]  # only the stubs call its base final
    def __getattribute__(self, name: str) -> Any:
        return _widened(super().__getattribute__(name))
