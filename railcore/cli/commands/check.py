"""`railcore check`."""

from collections import Counter
from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import options, terminal
from railcore.cli.case_command import case_command
from railcore.model.errors import counted

if TYPE_CHECKING:
    from railcore.model.result import Result

MOST_LISTED = 20


def show(result: "Result", out: Console) -> None:
    summary = result.summary
    conflicts = result.conflicts
    new = summary["conflicts"]
    inherited = summary["inherited_conflicts"]
    verdict = counted(new, "conflict") if new else "no conflicts"
    out.print(f"{result.case.name}: {verdict} among {counted(summary['trains'], 'train')}", style="bold")
    for message in conflicts["message"][: min(new, MOST_LISTED)].to_pylist():
        out.print(message, soft_wrap=True)
    if new > MOST_LISTED:
        out.print(f"... and {new - MOST_LISTED:,} more. --out writes them all to conflicts.csv.")
    if new > MOST_LISTED or inherited:
        counts = Counter(zip(conflicts["rule"].to_pylist(), conflicts["inherited"].to_pylist()))
        rules = sorted({rule for rule, _ in counts})
        rows = [(rule, f"{counts[rule, False]:,}", f"{counts[rule, True]:,}") for rule in rules]
        out.print()
        out.print(terminal.table(("Rule", "New", "Inherited"), rows))


command = case_command(
    "check",
    "check",
    """List the broken rules. Breaches that the published timetable already has are counted apart.

    Example: `railcore check hohhot-wuhai`
    """,
    show,
    files=[options.TIMETABLE],
)
