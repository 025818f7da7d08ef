"""`railcore import`."""

from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import options
from railcore.cli.case_command import case_command, print_figures
from railcore.model.figures import IMPORT_FIGURES

if TYPE_CHECKING:
    from railcore.model.result import Result


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, IMPORT_FIGURES, {"inherited_conflicts": "Conflicts in the feed, inherited"})


command = case_command(
    "import",
    "_survey",
    """Write the case folder inferred from a GTFS feed, for you to correct. Without `--out`, only say what it holds.

    Example: `railcore import riverton --out case`

    With your own files: `railcore import gtfs.zip --date 2016-03-31 --demand demand.csv --out case`
    """,
    show,
    files=[options.EXTRA_DEMAND],
    fails_on_conflicts=False,
)
