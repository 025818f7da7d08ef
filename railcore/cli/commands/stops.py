"""`railcore stops`."""

from typing import TYPE_CHECKING, Any

from rich.console import Console

from railcore.cli import terminal
from railcore.cli.case_command import case_command, print_figures, station_names
from railcore.cli.changes import print_service
from railcore.cli.savings import print_cross_checks
from railcore.model.clock import format_clock
from railcore.model.figures import STOPS_FIGURES, STOPS_LABELS

if TYPE_CHECKING:
    from railcore.model.result import Result

MOST_LISTED = 60


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, STOPS_FIGURES, STOPS_LABELS)
    print_cross_checks(result, out)
    print_service(result, out)
    names = station_names(result.case)
    for end in result.station_service["towards"].unique().to_pylist():
        trains = [row for row in result.stop_pattern.to_pylist() if row["towards"] == end]
        stations = [row for row in result.station_service.to_pylist() if row["towards"] == end]
        out.print(f"\n{names[stations[0]['station']]} to {names[end]} (o stops, - passes, ! waits)", style="bold")
        headers = ("Train", "Type", "Stops", "Seats", "Leaves", "Delay", "Dwell")
        out.print(terminal.table(headers, map(_train, trains[:MOST_LISTED]), left=3))
        if len(trains) > MOST_LISTED:
            out.print(f"... and {len(trains) - MOST_LISTED:,} more. --out writes them all to stop_pattern.csv.")
        out.print()
        rows = [
            (names[row["station"]], *(_amount(row[key]) for key in ("stops", "min_stops", "seats", "seats_required")))
            for row in stations
        ]
        out.print(terminal.table(("Station", "Stops", "required", "Seats", "required"), rows))


def _train(row: dict[str, Any]) -> tuple[str, ...]:
    return (
        row["train"],
        row["type"],
        row["pattern"],
        _amount(row["seats"]),
        format_clock(row["departure_s"]),
        _minutes(row["delay_s"]),
        _minutes(row["dwell_s"]),
    )


def _minutes(time_s: int) -> str:
    return f"{round(time_s / 60, 1):g}"


def _amount(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}"


command = case_command(
    "stops",
    "plan_stops",
    """Plan the stops and the timetable of a corridor together, and prove the plan the best.

    Example: `railcore stops beijing-shanghai --out plan`
    """,
    show,
)
