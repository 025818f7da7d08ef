"""`railcore demand`."""

from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import options
from railcore.cli.case_command import case_command, print_figures
from railcore.model.figures import DEMAND_LABELS

if TYPE_CHECKING:
    from railcore.model.result import Result

COUNTS = options.option(
    "counts", Path, "--counts", "Boardings and alightings, by station, by station and hour, or by train.", "FILE"
)


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, DEMAND_LABELS, DEMAND_LABELS)


command = case_command(
    "demand",
    "estimate_demand",
    """Model an OD matrix from counts, or from a number of trips. With `--counts`, any demand is the prior.

    `--out` takes a `.csv` or `.parquet` file for the demand table alone, or a folder for the whole result.

    Example: `railcore demand riverton --trips 20000 --out od.csv`

    With your own files: `railcore demand gtfs.zip --date 2016-03-31 --counts counts.csv --out od.csv`
    """,
    show,
    files=[options.TIMETABLE],
    arguments=[COUNTS, options.TRIPS],
    table="demand",
    fails_on_conflicts=False,
)
