"""Separate compilation: a function becomes one object file, which all the kernels that call it share.

Numba would optimise and assemble a function by itself, and again within each caller, and within each of theirs.
"""

import ctypes
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numba
from llvmlite import binding as llvm
from numba import _dynfunc
from numba.core import cgutils, codegen, environment, registry
from numba.core.runtime import rtsys

from railcore.kernels.runtime.assembler import Target, linked, target_machine
from railcore.kernels.runtime.helper import Job, offer
from railcore.kernels.runtime.private import expect_methods

expect_methods(codegen.JITCPUCodegen, _customize_tm_options=1)
expect_methods(codegen.CodeLibrary, add_ir_module=1, add_linking_library=1, create_ir_module=1)


@cache
def target() -> Target:
    """The processor that Numba compiles for."""
    options: dict[str, Any] = {}
    registry.cpu_target.target_context.codegen()._customize_tm_options(options)
    return Target(**options)


class Unit(codegen.CodeLibrary):
    """Stands in for Numba's library of one function. It only collects the IR, and notes what that calls."""

    def __init__(self, name: str) -> None:
        super().__init__(registry.cpu_target.target_context.codegen(), name)
        self.is_shared = False  # its callers link to its object file; if not, its IR goes into theirs
        self.job: Job | None = None
        self.sources: list[str] = []
        self.environments: list[Any] = []  # where the code finds Python objects, to return or print them
        self._callees: dict[Unit, None] = {}

    def add_ir_module(self, module: Any) -> None:
        self.sources.append(cgutils.normalize_ir_text(str(module)))
        self.environments += filter(None, map(environment.lookup_environment, module.globals))

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, Unit):
            self._callees[library] = None
        elif library is not rtsys.library:  # which counts references
            self._callees[_unit_of(library)] = None

    def begin_assembly(self, symbol: str, level: int = 3) -> Job:
        """Of this function, by its name in the IR, with the callees that are not shared."""
        if self.job is None:
            sources = [source for unit in self._reached(set(), through_shared=False) for source in unit.sources]
            self.job = Job(symbol, sources, level, target())
            offer(self.job)
        return self.job

    def with_callees(self) -> list["Unit"]:
        """All that this function reaches, each after its own callees."""
        return list(self._reached(set(), through_shared=True))

    def _reached(self, seen: set["Unit"], through_shared: bool) -> Iterator["Unit"]:
        for callee in self._callees:
            if callee not in seen and (through_shared or not callee.is_shared):
                seen.add(callee)
                yield from callee._reached(seen, through_shared)
        yield self

    def _get_module_for_linking(self) -> Any:
        """Numba asks for this when a function of plain `njit` calls a kernel."""
        module = linked([source for unit in self.with_callees() for source in unit.sources])
        for function in module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        return module

    def finalize(self) -> None:
        self._finalized = True

    def get_llvm_str(self) -> str:
        return "\n".join(self.sources)

    def get_function(self, name: str) -> Any:
        raise NotImplementedError

    def get_asm_str(self) -> str:
        raise NotImplementedError


@cache
def _unit_of(library: Any) -> Unit:
    """One of Numba's own functions, such as its `np.searchsorted`."""
    unit = Unit(library.name)
    unit.sources.append(str(library._get_module_for_linking()))
    return unit


class MachineCode(NamedTuple):
    """All that Python needs to call a kernel. This is what the cache keeps."""

    symbol: str  # of the wrapper
    objects: list[bytes]
    environments: list[Any]  # the kernel's own is the last
    holds_addresses: bool  # of this process's objects, such as a large global array

    def load(self, name: str) -> Any:
        """A built-in function. Each has a linker of its own, so symbols from different processes cannot clash."""
        rtsys.initialize(registry.cpu_target.target_context)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(target(), 0))
        for code in self.objects:
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        for each in self.environments:
            ctypes.c_void_p.from_address(engine.get_global_value_address(each.env_name)).value = id(each)
        address = engine.get_function_address(self.symbol)
        kept_alive = (engine, self.environments)
        return _dynfunc.make_function(numba, name, "", address, self.environments[-1], kept_alive)
