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
    "check",
    "repair",
    "stops",
    "energy",
    "insert",
    "design",
    "import",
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


_modules = {module.name.rstrip("_"): module.name for module in pkgutil.iter_modules(commands.__path__)}
for _name in sorted(_modules, key=ORDER.index):
    app.command(_name)(import_module(f"{commands.__name__}.{_modules[_name]}").command)


def main() -> None:
    gc.set_threshold(200_000)  # imports and compiling make millions of objects and little garbage
    app(prog_name="railcore")
