"""A saving's cross-checks, for the terminal."""

from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import terminal
from railcore.model.delay_figures import CHECK_HEADERS, check_rows, disagreement

if TYPE_CHECKING:
    from railcore.model.result import Result


def print_disagreement(result: "Result", out: Console) -> None:
    if sentence := disagreement(result.summary.get("cross_checks")):
        out.print(f"{sentence}\n", style="bold yellow")


def print_cross_checks(result: "Result", out: Console) -> None:
    if rows := check_rows(result.summary):
        out.print()
        out.print(terminal.table(CHECK_HEADERS, rows))
