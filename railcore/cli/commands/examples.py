"""`railcore examples`."""

import json
import shutil
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from railcore.cli import terminal
from railcore.model.errors import InputError, listing, suggestion

# A case is for the first of these commands whose table of parameters it has.
PLANNERS = ("energy", "insert", "design", "stops", "optimize")


def command(
    name: Annotated[str | None, typer.Argument(help="The case to copy out.", show_default=False)] = None,
    out: Annotated[
        Path | None, typer.Option("--out", help="Copy it here, not to a folder of its own name.", metavar="DIR")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the cases as JSON, and nothing else.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing.")] = False,
) -> None:
    """List the bundled cases, or copy one out to edit.

    Example: `railcore examples changzhutan --out my-line`
    """
    from railcore.io.bundled import bundled_cases

    cases = bundled_cases()
    with terminal.exit_statuses():
        if name is None and out is not None:
            raise InputError(f"Name the case to copy to {out}: {listing(list(cases), 20)}.")
        if name is not None and name not in cases:
            hint = suggestion(name, cases) or f" There are {listing(list(cases), 20)}."
            raise InputError(f"There is no bundled case {name!r}.{hint}")
        if name is not None:
            _copy(cases[name], out or Path(name))
    rows = [_about(folder) for case, folder in cases.items() if name in (None, case)]
    if as_json:
        print(json.dumps(rows, indent=2))
    elif name is not None and not quiet:
        terminal.say(f"Copied to {out or name}. Try: railcore {rows[0]['command']} {out or name}")
    elif not quiet:
        terminal.console().print(
            terminal.table(("Case", "For", "What it is"), [list(row.values()) for row in rows], left=3)
        )
        terminal.say(f"\nRun one by name, or copy it out to edit: railcore examples {rows[0]['case']} --out my-case")


def _about(folder: Path) -> dict[str, str]:
    if not (folder / "case.toml").exists():  # a feed, which the heading of its source note describes
        heading = (folder / "SOURCE.md").read_text("utf-8").splitlines()[0]
        return {"case": folder.name, "command": "optimize", "name": heading.removeprefix("# ")}
    written = tomllib.loads((folder / "case.toml").read_text("utf-8"))
    planner = next((planner for planner in PLANNERS if planner in written), "optimize")
    return {"case": folder.name, "command": planner, "name": written.get("name", "")}


def _copy(case: Path, out: Path) -> None:
    """The copy has no manifest, so it is the user's own and no result ever replaces it."""
    from railcore.io.destination import replacing

    if out.is_dir() and any(out.iterdir()):
        raise InputError(f"{out} is not empty. Name a new folder with --out.")
    with replacing(out) as draft:
        for file in case.iterdir():
            shutil.copyfile(file, draft / file.name)
