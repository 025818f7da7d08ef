"""`railcore repair`."""

from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import options, terminal
from railcore.cli.case_command import case_command, print_figures, station_names
from railcore.cli.changes import print_changes, print_service
from railcore.model.clock import format_clock
from railcore.model.figures import REPLAN_LABELS

if TYPE_CHECKING:
    from railcore.model.result import Result

MOST_DECISIONS = 30
MOST_STRETCHES = 8


def show(result: "Result", out: Console) -> None:
    if "decisions" in result.tables:
        print_figures(result, out, REPLAN_LABELS, REPLAN_LABELS)
        _print_decisions(result, out)
        _print_buses(result, out)
        return
    print_figures(result, out, ("conflicts", "fleet", "trains_moved", "shift_minutes", "largest_shift_minutes"))
    print_service(result, out)
    print_changes(result, out)


def _print_decisions(result: "Result", out: Console) -> None:
    decisions = result.decisions
    if not len(decisions):
        out.print("\nNo other train needs to change.")
        return
    rows = [(format_clock(row["time_s"]), row["message"]) for row in decisions[:MOST_DECISIONS].to_pylist()]
    out.print()
    out.print(terminal.table(("Time", "Decision"), rows, left=2))
    if len(decisions) > MOST_DECISIONS:
        out.print(f"... and {len(decisions) - MOST_DECISIONS:,} more. --out writes them all to decisions.csv.")


def _print_buses(result: "Result", out: Console) -> None:
    """The busiest stretches."""
    if not result.tables.get("buses_needed"):
        return
    names = station_names(result.case)
    stretches = result.buses_needed.to_pylist()
    rows = [
        (
            f"{names[row['from']]} to {names[row['to']]}",
            f"{format_clock(row['start_s'])} to {format_clock(row['end_s'])}",
            f"{row['passengers']:,.0f}",
            f"{row['busiest_hour_passengers']:,.0f}",
        )
        for row in stretches[:MOST_STRETCHES]
    ]
    out.print()
    out.print(
        terminal.table(("Buses are needed from", "For those setting out", "Passengers", "Most an hour"), rows, left=2)
    )
    if len(stretches) > MOST_STRETCHES:
        out.print(f"... and {len(stretches) - MOST_STRETCHES:,} more. --out writes them all to buses_needed.csv.")


command = case_command(
    "repair",
    "repair",
    """Clear a timetable's conflicts with small shifts, or replan it for works and late trains.

    Example: `railcore repair hohhot-wuhai --set rules.departure_headway_s=900 --out repaired`
    """,
    show,
    files=[options.TIMETABLE],
)
