"""`railcore optimize`."""

from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import options
from railcore.cli.case_command import case_command, print_figures
from railcore.cli.changes import print_changes, print_service
from railcore.cli.savings import print_cross_checks
from railcore.model.delay_figures import expected_saving, outcome_in_words
from railcore.model.figures import PASSENGER_FIGURES

if TYPE_CHECKING:
    from railcore.model.result import Result

UNDER_DELAY = ("expected_minutes", "missed_connections", "punctuality_percent", "knock_on_minutes")


def show(result: "Result", out: Console) -> None:
    summary = result.summary
    keys = [*PASSENGER_FIGURES, *UNDER_DELAY, "fleet", "trains_moved"]
    if result.case.parameters.optimize.change_stops:
        keys += ["stops_added", "stops_dropped"]
    print_figures(result, out, keys)
    if (expected := expected_saving(summary)) is not None:
        if summary["trains_moved"]:
            out.print(f"\nThe plan {outcome_in_words(expected)}.")
    elif summary["saved_minutes"] > 0:
        out.print(
            f"\nSaves {summary['saved_minutes']:,.0f} minutes a day: {summary['saved_percent']:.2f} % of all, or "
            f"{summary['saved_percent_off_train']:.1f} % of those lost to deviation, changes and crowding."
        )
    if summary["bound"] and expected is not None:
        out.print(f"Even on time, no plan within these rules costs under {summary['bound']:,.0f} minutes.")
    elif summary["bound"]:
        gap = 100 * (1 - summary["bound"] / summary["objective"])
        out.print(f"No plan within these rules costs under {summary['bound']:,.0f} minutes, which is {gap:.1f} % less.")
    print_cross_checks(result, out)
    print_service(result, out)
    print_changes(result, out)


command = case_command(
    "optimize",
    "optimize",
    """Retime the trains, and choose their stops, so that passengers lose less time.

    Example: `railcore optimize riverton --out plan`

    With your own files: `railcore optimize gtfs.zip --demand demand.csv --date 2016-03-31 --out plan`
    """,
    show,
    files=[options.TIMETABLE],
)
