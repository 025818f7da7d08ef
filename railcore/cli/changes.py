"""What a plan changes most, for the terminal."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from rich.console import Console

from railcore.cli import terminal
from railcore.cli.case_command import station_names
from railcore.model.clock import format_clock

if TYPE_CHECKING:
    from railcore.model.result import Result

MOST_LISTED = 8


def print_changes(result: "Result", out: Console) -> None:
    """A line for each pattern or lone train, the most valuable first. Empty columns are left out."""
    changes = result.changes.to_pylist()
    if not changes:
        return
    names = station_names(result.case)
    size = Counter(change.get("pattern") for change in changes)
    distinct = sorted(_one_of_each_pattern(changes), key=lambda change: -(change.get("worth_minutes") or 0))
    rows = [_cells(change, names, size) for change in distinct[:MOST_LISTED]]
    headers = [header for header in rows[0] if any(row[header] for row in rows)]
    out.print()
    out.print(
        terminal.table(headers, [[row[header] for header in headers] for row in rows], left=headers.index("Left"))
    )
    if len(distinct) > MOST_LISTED:
        out.print(f"... and {len(distinct) - MOST_LISTED:,} more. --out writes them all to changes.csv.")
    if len(changes) > len(distinct):
        out.print("One train stands for each pattern, and the worth is the whole pattern's.")


def _one_of_each_pattern(changes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    first: dict[tuple[str, str], dict[str, Any]] = {}
    for change in changes:
        pattern = change.get("pattern")
        first.setdefault(("pattern", pattern) if pattern else ("train", change["train"]), change)
    return list(first.values())


def _cells(change: dict[str, Any], names: dict[str, str], size: Counter[str | None]) -> dict[str, str]:
    pattern = change.get("pattern")
    worth_minutes = change.get("worth_minutes")
    return {
        "Train": change["train"],
        "Pattern (trains)": f"{pattern} ({size[pattern]:,})" if pattern else "",
        "From": names[change["origin"]],
        "Left": format_clock(change["old_departure_s"]),
        "Leaves": format_clock(change["departure_s"]),
        "Run time": f"{change['longer_by_s']:+,} s" if change["longer_by_s"] else "",
        "Worth, min": "" if worth_minutes is None else f"{worth_minutes:z,.0f}",
    }


def print_service(result: "Result", out: Console) -> None:
    """The most that any station loses of its first train, of its last, and by its longest gap."""
    from railcore.operations.station_service import losses_s  # NumPy, which the command line does not load to start

    service = result.service
    names = station_names(result.case)
    wordings = ("First train later by", "Last train earlier by", "Longest gap longer by")
    rows = []
    for words, loss_s in zip(wordings, losses_s(service)):
        if loss_s.any():
            row = service.slice(loss_s.argmax(), 1).to_pylist()[0]
            rows.append((words, f"{names[row['station']]} to {names[row['towards']]}", f"{loss_s.max() / 60:,.1f}"))
    if rows:
        out.print()
        out.print(terminal.table(("Service at worst", "Where", "Minutes"), rows, left=2))
    if unserved := service["trains"].to_pylist().count(0):
        out.print(f"No train is left in {unserved:,} of the {len(service):,} directions that stations were served in.")
