"""`railcore repair`."""

from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import options
from railcore.cli.case_command import case_command, print_figures
from railcore.cli.changes import print_changes, print_service

if TYPE_CHECKING:
    from railcore.model.result import Result


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, ("conflicts", "fleet", "trains_moved", "shift_minutes", "largest_shift_minutes"))
    print_service(result, out)
    print_changes(result, out)


command = case_command(
    "repair",
    "repair",
    """Clear a timetable's conflicts with small shifts.

    Example: `railcore repair hohhot-wuhai --set rules.departure_headway_s=900 --out repaired`
    """,
    show,
    files=[options.TIMETABLE],
)
