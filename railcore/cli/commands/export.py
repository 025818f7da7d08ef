"""`railcore export`."""

from inspect import Parameter, Signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

import railcore
from railcore.cli import options, terminal
from railcore.cli.case_command import parse_settings, print_figures, print_json
from railcore.model.figures import EXPORT_LABELS

if TYPE_CHECKING:
    from railcore.model.result import Result

PLAN = Parameter(
    "plan",
    Parameter.POSITIONAL_OR_KEYWORD,
    annotation=Annotated[str, typer.Argument(help="A result or case folder that was made from the feed.")],
)
INTO = options.required("into", str, "--into", "The agency's GTFS zip or folder. It is not changed.", "FEED")
FROM = options.required("start", str, "--from", "The first day that may get the plan.", "YYYY-MM-DD")
TO = options.required("end", str, "--to", "The last day that may get the plan.", "YYYY-MM-DD")
OUT = options.required("out", Path, "--out", "Write the new feed here, and FILE.report.html beside it.", "FILE.zip")
FILES = (options.TIMETABLE, options.DEMAND, options.DATE, options.INFRASTRUCTURE, options.SCENARIO)
LIMITS = (options.SEED, options.THREADS, options.TIME_LIMIT)


def show(result: "Result", out: Console) -> None:
    summary = result.summary
    print_figures(result, out, EXPORT_LABELS, EXPORT_LABELS)
    out.print(f"\nDays with the plan: {len(summary['days']):,} of {len(result.days):,}")
    out.print(f"Files changed: {', '.join(summary['files_changed']) or 'none'}", soft_wrap=True)


def command(plan: str, **given: Any) -> None:
    """Put a plan into the agency's whole feed, on the days of a range that ran the service it began with.

    Example: `railcore optimize gtfs.zip --demand demand.csv --date 2026-03-04 --out plan`

    Then: `railcore export plan --into gtfs.zip --from 2026-06-01 --to 2026-12-12 --out new.zip`
    """
    monitor = terminal.RunMonitor(given["quiet"])
    files, limits = ({each.name: given[each.name] for each in flags} for flags in (FILES, LIMITS))
    limits["seed"] = limits["seed"] or 0

    def export() -> "Result":
        case = railcore.load(plan, settings=parse_settings(given["assignments"]), **files)
        where = {each.name: given[each.name] for each in (INTO, FROM, TO, OUT)}
        return railcore.export_feed(case, **where, **limits, progress=monitor)

    with terminal.exit_statuses():
        result = monitor.run(export)
        written = [given["out"]]
        if not given["no_report"]:
            from railcore.io.save import save_report  # which imports Arrow

            written.append(given["out"].with_suffix(".report.html"))
            with monitor.finishing():
                save_report(result, written[-1])
    if given["json"]:
        print_json(result.summary)
    elif not given["quiet"]:
        show(result, terminal.console())
    warnings = 1 if result.summary["conflicts"] else 0  # the first notice then tells of them
    if not given["quiet"]:
        terminal.say("\nAssumptions and notices", "bold")
        for notice in result.notices[warnings:]:
            terminal.say(f"- {notice}")
        terminal.say(f"\nWritten to {' and '.join(map(str, written))}")
    for warning in result.notices[:warnings]:
        terminal.say(f"Warning: {warning}", "red")
    if monitor.interrupted:
        raise typer.Exit(terminal.INTERRUPTED)
    if result.summary["status"] == "infeasible":
        raise typer.Exit(terminal.INFEASIBLE)


_parameters = [PLAN, INTO, FROM, TO, OUT, *FILES, options.SET, *LIMITS, options.JSON, options.QUIET, options.NO_REPORT]
vars(command)["__signature__"] = Signature(_parameters)
command.__annotations__ = {parameter.name: parameter.annotation for parameter in _parameters}
