"""The trains that a plan changes most, for the terminal."""

from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import terminal
from railcore.cli.case_command import station_names
from railcore.model.clock import format_clock

if TYPE_CHECKING:
    from railcore.model.result import Result

MOST_LISTED = 8


def print_changes(result: "Result", out: Console) -> None:
    changes = result.changes
    if not len(changes):
        return
    names = station_names(result.case)
    rows = [
        (
            change["train"],
            names[change["origin"]],
            format_clock(change["old_departure_s"]),
            format_clock(change["departure_s"]),
            f"{change['longer_by_s']:+,} s" if change["longer_by_s"] else "",
        )
        for change in changes.slice(0, MOST_LISTED).to_pylist()
    ]
    out.print()
    out.print(terminal.table(("Train", "From", "Left", "Leaves", "Run time"), rows, left=2))
    if len(changes) > MOST_LISTED:
        out.print(f"... and {len(changes) - MOST_LISTED:,} more. --out writes them all to changes.csv.")
