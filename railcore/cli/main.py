"""The `railcore` program. Nothing heavy is imported until a command runs, so that `--help` is instant."""

import gc
import pkgutil
from importlib import import_module
from typing import Annotated

import typer

from railcore.cli import commands
from railcore.model.version import __version__

ORDER = (
    "optimize",
    "assign",
    "simulate",
    "compare",
    "check",
    "repair",
    "stops",
    "energy",
    "insert",
    "design",
    "import",
    "demand",
    "export",
    "batch",
    "examples",
    "warmup",
)

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)


def _version(asked: bool) -> None:
    if asked:
        print(f"railcore {__version__}")
        raise typer.Exit


@app.callback()
def _railcore(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Plan rail timetables around passengers.

    Example: `railcore optimize changzhutan --out plan`
    """


def _add_commands() -> None:
    """One for each module of `commands`. A module whose name would be a keyword ends in an underscore."""
    module_names = {module.name.rstrip("_"): module.name for module in pkgutil.iter_modules(commands.__path__)}
    for name in sorted(module_names, key=ORDER.index):
        module = import_module(f"{commands.__name__}.{module_names[name]}")
        app.command(name)(module.command)


_add_commands()


def main() -> None:
    gc.set_threshold(200_000)  # imports and compiling make millions of objects and little garbage
    app(prog_name="railcore")
