"""`railcore assign`."""

from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import options
from railcore.cli.case_command import case_command, print_figures
from railcore.model.figures import PASSENGER_FIGURES

if TYPE_CHECKING:
    from railcore.model.result import Result

MODEL = options.option("model", str, "--model", "Passengers book ahead, the default, or queue.", "booking|queue")


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, (*PASSENGER_FIGURES, "equilibrium_gap", "fleet", "conflicts"))


command = case_command(
    "assign",
    "assign",
    """Show who rides what: loads, journeys and minutes.

    Example: `railcore assign riverton --out loads`

    With your own files: `railcore assign gtfs.zip --demand demand.csv --date 2016-03-31 --out loads`
    """,
    show,
    files=[options.TIMETABLE],
    settings={"passengers.model": MODEL},
    fails_on_conflicts=False,
)
