"""The one wrapper round `numba.njit`. It owns where compiled kernels are cached, and when they go stale.

Numba's own cache watches only a kernel's file, so it runs old code after a callee or a NamedTuple changes in
another. Here a module's kernels are cached under a hash of its source and of every kernel module that it imports.
"""

import hashlib
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, registry, types
from numba.core.runtime import rtsys

from railcore.kernels.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^from (railcore\.kernels[\w.]*) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use: serial, without the GIL, cached.

    Reference counting is off, which makes calls cheap and compiling quick. So a kernel cannot allocate, copy a slice
    (`a[:] = b`) or return an array: its caller owns all the memory.
    """
    return _compiled(function)


def inlined(function: Function) -> Function:
    """A small kernel that only other kernels call, and that is compiled into them."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True)


def summing(function: Function) -> Function:
    """An inlined kernel whose sums may be taken in any fixed order, so that their loops become vector code."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True, fastmath={"reassoc", "nsz"})


def pasted(function: Function) -> Function:
    """A kernel whose text goes into its callers, so it is never compiled alone and may return part of an array."""
    return _compiled(function, inline="always", no_cpython_wrapper=True)


def subkernel(function: Function) -> Function:
    """A kernel that only other kernels call. It needs no wrapper for Python, so it compiles sooner."""
    return _compiled(function, no_cpython_wrapper=True)


def _compiled(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    settings = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    dispatcher = _Dispatcher(function, targetoptions=settings | options, pipeline_class=Compiler)
    if not options.get("no_cpython_wrapper"):
        with suppress(OSError, RuntimeError):  # no source file or no home, as in a frozen program
            dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _Dispatcher(registry.CPUDispatcher):
    """Takes every integer from another kernel as an int64. Numba would compile again for each width and constant."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(_widened, arguments)), keywords)


def _widened(argument: Any) -> Any:
    if isinstance(argument, types.Integer) and argument != types.uint64:
        return types.int64
    return types.misc.unliteral(argument)


def cache_folder() -> Path:
    """`NUMBA_CACHE_DIR` if it is set, else the user's cache folder. It may be read-only once it is filled."""
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(home) if home else Path.home() / ".cache") / "railcore"


@cache
def _fingerprint(module: str) -> str:
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    imported = [_fingerprint(name.decode()) for name in _IMPORT.findall(source)]
    return hashlib.sha256(source + repr((imported, bool(numba.config.BOUNDSCHECK))).encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_file = function.__code__.co_filename
        self._stamp = _fingerprint(function.__module__)
        self._path = cache_folder() / f"{function.__module__}-{self._stamp}"

    def get_cache_path(self) -> str:
        return str(self._path)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function)


class _Store(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    """A cache that cannot be read or written costs time, never the run."""

    _impl_class = _Store

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            rtsys.initialize(context)  # all that finished code needs; Numba would load its whole compiler too
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except Exception:
            _warn_once(cache_folder())


@cache
def _warn_once(folder: Path) -> None:
    warnings.warn(
        f"railcore cannot write to {folder}, so every process compiles its kernels again. "
        "Set NUMBA_CACHE_DIR to a folder that it may write to.",
        stacklevel=1,
    )


class _Compilations(event.Listener):
    """Numba's listeners are global, so one serves all, and tells only the run on whose behalf a thread compiles."""

    def on_start(self, _: Any) -> None:
        _watcher.get()(True)

    def on_end(self, _: Any) -> None:
        _watcher.get()(False)


_watcher: ContextVar[Callable[[bool], None]] = ContextVar("watcher", default=lambda begins: None)
event.register("numba:compile", _Compilations())


@contextmanager
def watching_compilation(tell: Callable[[bool], None]) -> Iterator[None]:
    """Call `tell(True)` as each compilation in this context begins, and `tell(False)` as it ends."""
    token = _watcher.set(tell)
    try:
        yield
    finally:
        _watcher.reset(token)
