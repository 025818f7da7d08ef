"""`railcore demand`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

from railcore.cli import options
from railcore.cli.case_command import case_command, parse_settings, print_figures
from railcore.model.figures import DEMAND_LABELS

if TYPE_CHECKING:
    from railcore.model.result import Result

COUNTS = options.option(
    "counts", Path, "--counts", "Boardings and alightings, by station, by station and hour, or by train.", "FILE"
)


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, DEMAND_LABELS, DEMAND_LABELS)


def with_counts_apart(given: dict[str, Any]) -> dict[str, Any]:
    """Counts as `--demand` would be fitted as they are read, and that fit then taken for a prior."""
    from railcore.io.counts.read import holds_counts
    from railcore.model.parameters import Parameters

    if given["counts"] is not None or given["demand"] is None:
        return given
    settings = {key: value for key, value in parse_settings(given["assignments"]).items() if key.startswith("import.")}
    if not holds_counts(given["demand"], Parameters().updated(settings).import_):
        return given
    return given | {"counts": given["demand"], "demand": None}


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
    sorting=with_counts_apart,
    fails_on_conflicts=False,
)
