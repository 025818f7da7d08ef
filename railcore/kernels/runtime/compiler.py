"""What the decorators make: Numba's dispatchers, with railcore's own way from a function to its machine code.

`pipeline` types a function, `lowering` writes its IR, and `units` has `assembler` make an object file of that, in the
`helper` if there is one. `wrapper` adds what Python needs to call it, and `cache` keeps the whole.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import compiler, event, registry, sigutils, types
from numba.core.compiler_lock import global_compiler_lock

from railcore.kernels.runtime.cache import KernelCache
from railcore.kernels.runtime.helper import dismiss_helper
from railcore.kernels.runtime.integers import take_integers_as_int64
from railcore.kernels.runtime.pipeline import Compiler
from railcore.kernels.runtime.private import expect_methods
from railcore.kernels.runtime.units import MachineCode
from railcore.kernels.runtime.wrapper import with_wrapper

expect_methods(registry.CPUDispatcher, get_call_template=2, add_overload=1, compile=1, _compile_for_args=2)


class Subkernel(registry.CPUDispatcher):
    """A function that kernels call."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
        super().__init__(function, targetoptions=options, pipeline_class=Compiler)
        take_integers_as_int64(self)

    def add_overload(self, compiled: Any) -> None:
        """Numba would also hand it to Python, which has no wrapper to call it by."""
        self.overloads[tuple(compiled.signature.args)] = compiled

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(f"Only kernels can call {self.py_func.__name__}. Make it a @kernel to call it from Python.")


class Kernel(registry.CPUDispatcher):
    """A function that Python calls: a subkernel, and a wrapper that unpacks Python's arguments for it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], cache: KernelCache | None) -> None:
        super().__init__(function, targetoptions=options | {"nopython": True})
        self._body = Subkernel(function, options)
        self._code_cache = cache

    @property
    def _numba_type_(self) -> Any:
        """Other kernels call the body, so they need no wrapper compiled."""
        return self._body._numba_type_

    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        if arguments not in self.overloads:
            entry_point = self._machine_code(arguments).load(self.py_func.__name__)
            called_as = types.pyobject(*arguments)
            self.add_overload(compiler.compile_result(signature=called_as, entry_point=entry_point, objectmode=False))
        return self.overloads[arguments].entry_point

    def _machine_code(self, arguments: tuple[Any, ...]) -> MachineCode:
        cache = self._code_cache
        if cache is not None and (code := cache.load(arguments)) is not None:
            self._cache_hits[arguments] += 1
            return code
        self._cache_misses[arguments] += 1
        if cache is None or not cache.is_writable():
            dismiss_helper()
        told = {"dispatcher": self, "args": arguments, "return_type": None}
        with event.trigger_event("numba:compile", data=told), _collecting_no_garbage():
            _in_a_large_frame(self._body.compile, arguments)
            code = with_wrapper(self._body.overloads[arguments])
        if cache is not None and not code.holds_addresses:
            cache.save(arguments, code)
        return code


def _in_a_large_frame(work: Callable[[Any], object], argument: Any) -> None:
    """Python keeps frames in blocks of 16 kB, and maps and unmaps one whenever calls cross the end of another.

    Numba's deep recursion does that 100,000 times in a first run. This frame is just too large for a block of 512 kB,
    so it gets one of twice that, and the frames of its callees fit in the rest.
    """
    work(argument)


_in_a_large_frame.__code__ = _in_a_large_frame.__code__.replace(co_stacksize=2**16)


@contextmanager
def _collecting_no_garbage() -> Iterator[None]:
    """Numba makes millions of small objects, and Python would search them for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
