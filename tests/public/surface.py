"""The public surface as lines of text, one fact a line. `python -m tests.public.surface` adds the new ones to the pins.

It never takes a line away: whatever has been released stays.
"""

import dataclasses
import inspect
import tempfile
from pathlib import Path

from typer.main import get_command

import railcore
from railcore.batch.sweep import KEYS as BATCH_KEYS
from railcore.cli.main import app
from railcore.model.parameters import KEYS as SETTINGS
from railcore.model.tables import TABLES

PINS = Path(__file__).with_name("pins.txt")
BRIEF = {"optimize.effort": 0.001, "design.moves": 200, "energy.bound": "quick", "energy.search_width": 1}
RUNS = (
    ("check", railcore.check, "riverton", {}),
    ("assign", railcore.assign, "riverton", {}),
    ("assign --model queue", railcore.assign, "riverton", {"passengers.model": "queue"}),
    ("simulate", railcore.simulate, "riverton", {}),
    ("repair", railcore.repair, "hohhot-wuhai", {"rules.departure_headway_s": 900}),
    ("optimize", railcore.optimize, "riverton", {}),
    ("stops", railcore.plan_stops, "corridor-10", {}),
    ("energy", railcore.minimize_energy, "riverton", {}),
    ("insert", railcore.insert_trains, "hohhot-wuhai", {}),
    ("design", railcore.design_service, "riverton", {}),
)


def signature(name, function):
    """A keyword may be added. Nothing may become required, or change its place or its default."""
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    named = [one for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    yield f"{name} requires ({', '.join(one.name for one in named if one.default is one.empty)})"
    for place, one in enumerate(parameters):
        default = "" if one.default is one.empty else f" = {one.default!r}"
        where = f"argument {place + 1}" if one.kind <= one.POSITIONAL_OR_KEYWORD else one.kind.description
        yield f"{name} takes {one.name}{default}, {where}"


def library():
    for module in (railcore, railcore.plot):
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))


def described(name, value):
    yield name
    if inspect.isfunction(value):
        yield from signature(name, value)
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield f"{name} is a {next(base for base in value.__mro__ if base.__module__ == 'builtins').__name__}"
    elif inspect.isclass(value):
        if not (dataclasses.is_dataclass(value) or value is railcore.Evaluation):  # a caller never makes those
            yield from signature(name, value)
        for member in {*vars(value), *inspect.get_annotations(value)}:
            if not member.startswith("_"):
                yield from described(f"{name}.{member}", vars(value).get(member))


def command_line():
    for name, command in get_command(app).commands.items():
        yield f"railcore {name} requires ({', '.join(one.name for one in command.params if one.required)})"
        for one in command.params:
            for flag in one.opts:
                if flag.startswith("-"):
                    yield f"railcore {name} {flag}{'' if one.is_flag else ' VALUE'}"


def inputs():
    yield from (f"setting {key}" for key in SETTINGS)
    yield from (f"batch file key {key}" for key in BATCH_KEYS)
    for name, table in TABLES.items():
        yield f"table {name} requires ({', '.join(column.name for column in table.columns if not column.optional)})"
        yield from (f"table {name} has {column.name}, {column.kind}" for column in table.columns)


def export(case, **limits):
    with tempfile.TemporaryDirectory() as folder:
        return railcore.export_feed(case, "riverton", "2026-03-02", "2026-03-08", Path(folder) / "new.zip", **limits)


def outputs():
    for name, function, case, settings in [*RUNS, ("export", export, "riverton", {})]:
        result = function(railcore.load(case, settings=BRIEF | settings), threads=1)
        yield from (f"summary of {name} has {key}" for key in result.summary)
        yield from (f"summary of {name} has before.{key}" for key in result.summary.get("before") or ())
        for table, columns in result.tables.items():
            yield from (f"result of {name} has {table}.{column}" for column in columns.column_names)
    with tempfile.TemporaryDirectory() as folder:
        batch = railcore.run_batch({"command": "check", "case": "riverton"}, out=folder, workers=1)
        yield from (f"batch folder has {file.name}" for file in Path(folder).glob("[!.]*"))
    yield from (f"summary of batch has {key}" for key in batch.summary)
    for table in ("results", "statistics"):
        yield from (f"result of batch has {table}.{column}" for column in getattr(batch, table).column_names)


def surface():
    return {*library(), *command_line(), *inputs(), *outputs()}


def pinned():
    return set(PINS.read_text("utf-8").splitlines())


if __name__ == "__main__":
    PINS.write_text("".join(f"{line}\n" for line in sorted(pinned() | surface())), "utf-8")
