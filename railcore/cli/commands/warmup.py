"""`railcore warmup`."""

import os
import time
from contextlib import suppress
from typing import Annotated

import typer

import railcore
from railcore.cli import terminal
from railcore.cli.case_command import print_json
from railcore.model.errors import InputError


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON, and nothing else.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing.")] = False,
) -> None:
    """Compile every kernel now, so that no later run has to. For container images and read-only installs.

    Example: `railcore warmup`
    """
    from railcore.batch.warmup import REHEARSALS
    from railcore.kernels.runtime.helper import compiling_on
    from railcore.kernels.runtime.jit import cache_folder
    from railcore.model.run import usable_cores

    folder = cache_folder()
    started = time.perf_counter()
    with terminal.exit_statuses(), compiling_on(usable_cores()):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write to {folder}. Set NUMBA_CACHE_DIR to a folder for the compiled kernels.")
        for number, (job, rehearse) in enumerate(REHEARSALS.items(), 1):
            if not quiet:
                terminal.say(f"Warming up {job} ({number} of {len(REHEARSALS)})")
            rehearse()
    seconds = time.perf_counter() - started
    if as_json:
        print_json({"command": "warmup", "version": railcore.__version__, "seconds": seconds, "cache": str(folder)})
    elif not quiet:
        terminal.console().print(f"Every kernel is compiled, in {folder}. It took {seconds:.0f} s.", soft_wrap=True)
