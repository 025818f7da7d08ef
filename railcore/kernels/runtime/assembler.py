"""From LLVM's intermediate code (IR) to machine code.

The helper process runs this file as a script. So it imports nothing but llvmlite, and starts in a tenth of a second.
"""

import pickle
import sys
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding as llvm


class Target(NamedTuple):
    """The processor to compile for, as `create_target_machine` takes it."""

    cpu: str
    features: str
    reloc: str
    codemodel: str
    jit: bool


def target_machine(target: Target, level: int) -> Any:
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=level, **target._asdict())


_shared_machine = cache(target_machine)


def linked(sources: list[str]) -> Any:
    """One module with the IR of all, of which callees come first."""
    module = llvm.parse_assembly(sources[-1])
    for source in reversed(sources[:-1]):  # the linker drops a shared function that nothing calls yet
        module.link_in(llvm.parse_assembly(source))
    return module


def assemble(symbol: str, sources: list[str], level: int, target: Target) -> bytes:
    """An object file, in which only the function `symbol` can be called from outside. `level` is as in -O3."""
    machine = _shared_machine(target, level)
    with linked(sources) as module:
        module.verify()
        for value in (*module.functions, *module.global_variables):
            # Common variables hold Numba's environments, which are filled in after loading.
            if not value.is_declaration and value.name != symbol and value.linkage.name != "common":
                value.linkage = "internal"
        if level:  # simplifying it once before its callees are inlined makes the scans some 2% faster
            builder = _pass_builder(machine, level)
            builder.getFunctionPassManager().run(module.get_function(symbol), builder)
        builder = _pass_builder(machine, level)
        builder.getModulePassManager().run(module, builder)
        return machine.emit_object(module)


def _pass_builder(machine: Any, level: int) -> Any:
    """Each serves one run, as Numba's do."""
    options = llvm.create_pipeline_tuning_options(speed_level=level)
    options.loop_vectorization = True
    options.slp_vectorization = False
    return llvm.create_pass_builder(machine, options)


def _serve() -> None:
    """Answer each request on standard input, until the end of that raises an error."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    while True:
        symbol, sources, level, target = pickle.load(sys.stdin.buffer)
        pickle.dump(assemble(symbol, sources, level, Target(*target)), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
