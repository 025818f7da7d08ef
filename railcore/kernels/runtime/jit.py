"""The one wrapper round `numba.njit`. It owns where compiled kernels are cached, and when they go stale.

Numba's own cache watches only a kernel's file, so it runs old code after a callee or a NamedTuple changes in
another. Here a module's kernels are cached under a hash of its source and of every kernel module that it imports.

`compiler` and its modules build on Numba's private classes. If those have changed, plain `njit` does the work.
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
import platformdirs
from numba.core import event

from railcore.kernels.runtime.integers import take_integers_as_int64
from railcore.kernels.runtime.interpreted import interpreted

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^ *from (railcore\.kernels[\w.]*) import", re.MULTILINE)


def _warn_of_plain_njit(error: Exception) -> None:
    warnings.warn(
        f"Numba {numba.__version__} is not built as railcore expects ({error}). Kernels are compiled by plain njit: "
        "they give the same answers, but run slower and are compiled again in every process. Install a version of "
        "Numba that railcore's requirements allow.",
        stacklevel=1,
    )


try:
    from railcore.kernels.runtime.cache import KernelCache, warn_of_no_cache
    from railcore.kernels.runtime.compiler import Kernel, Subkernel
except (ImportError, AttributeError, TypeError) as error:
    _warn_of_plain_njit(error)
    _tuned = False
else:
    _tuned = True


def kernel(function: Function) -> Function:
    """Compile on first use: serial, without the GIL, cached.

    Reference counting is off, which makes calls cheap and compiling quick. So a kernel cannot allocate, copy a slice
    (`a[:] = b`) or return an array: its caller owns all the memory.
    """
    if numba.config.DISABLE_JIT:
        return cast(Function, interpreted(function))
    return _compiled(function)


def inlined(function: Function) -> Function:
    """A small kernel that only other kernels call, and that is compiled into them."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True)


def summing(function: Function) -> Function:
    """An inlined kernel whose sums may be taken in any fixed order, so that their loops become vector code."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True, fastmath={"reassoc", "nsz"})


def pasted(function: Function) -> Function:
    """A kernel that Numba inlines before typing, so it is never compiled alone and may return a view of an array."""
    return _compiled(function, inline="always", no_cpython_wrapper=True)


def subkernel(function: Function) -> Function:
    """A kernel that only other kernels call. It needs no wrapper for Python, so it compiles sooner."""
    return _compiled(function, no_cpython_wrapper=True)


def _compiled(function: Function, **options: Any) -> Function:
    global _tuned
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nogil": True, "error_model": "numpy"}
    options.setdefault("forceinline", False)  # or it would take this over from whichever kernel calls it first
    if _tuned:
        try:
            if options.get("no_cpython_wrapper"):
                return cast(Function, Subkernel(function, options))
            return cast(Function, Kernel(function, options, _cache_of(function)))
        except (AttributeError, TypeError) as error:
            _warn_of_plain_njit(error)
            _tuned = False
    options.pop("no_cpython_wrapper", None)
    dispatcher = numba.njit(function, **options)
    with suppress(AttributeError):
        take_integers_as_int64(dispatcher)
    return cast(Function, dispatcher)


def _cache_of(function: Callable[..., Any]) -> "KernelCache | None":
    module = function.__module__
    try:
        return KernelCache(function.__name__, cache_folder() / f"{module}-{_fingerprint(module)}")
    except (OSError, RuntimeError):  # as in a frozen program
        warn_of_no_cache("railcore finds no home folder, or not its own source files")
        return None


def cache_folder() -> Path:
    """Where compiled kernels are kept. It may be read-only once it is filled."""
    # platformdirs would ignore XDG_CACHE_HOME on Windows, or if it is a relative path.
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    if chosen:
        return Path(chosen) / "railcore"
    folder = platformdirs.user_cache_path("railcore", appauthor=False, opinion=False)
    return folder.expanduser()  # raises if a user with no home folder has left a "~" in the path


@cache
def _fingerprint(name: str) -> str:
    """A hash of all that goes into a module's machine code, including the numbers that it imports from anywhere."""
    module = sys.modules[name]
    source = Path(module.__file__ or "").read_bytes()
    imported = [_fingerprint(other.decode()) for other in _IMPORT.findall(source)]
    numbers = [value for value in vars(module).values() if isinstance(value, int | float)]
    compiler = (numba.__version__, bool(numba.config.BOUNDSCHECK))
    return hashlib.sha256(source + repr((imported, numbers, compiler)).encode()).hexdigest()[:16]


class _CompilationListener(event.Listener):
    """Numba's listeners are global, so one serves all, and tells only the run on whose behalf a thread compiles."""

    def on_start(self, _: Any) -> None:
        _watcher.get()(True)

    def on_end(self, _: Any) -> None:
        _watcher.get()(False)


_watcher: ContextVar[Callable[[bool], None]] = ContextVar("watcher", default=lambda begins: None)
event.register("numba:compile", _CompilationListener())


@contextmanager
def watching_compilation(tell: Callable[[bool], None]) -> Iterator[None]:
    """Call `tell(True)` as each compilation in this context begins, and `tell(False)` as it ends."""
    token = _watcher.set(tell)
    try:
        yield
    finally:
        _watcher.reset(token)
