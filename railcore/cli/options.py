"""The options that commands share, declared once."""

from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import typer


def option(name: str, kind: Any, flag: str, meaning: str, metavar: str | None = None) -> Parameter:
    """A command's keyword parameter. Unless it is given, a switch is False and any other is None."""
    declared = typer.Option(flag, help=meaning, metavar=metavar, show_default=False)
    annotation = Annotated[kind if kind is bool else kind | None, declared]  # type: ignore[valid-type]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=False if kind is bool else None, annotation=annotation)


def required(name: str, kind: Any, flag: str, meaning: str, metavar: str) -> Parameter:
    """A command's keyword parameter that must be given."""
    declared = typer.Option(flag, help=meaning, metavar=metavar)
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=Annotated[kind, declared])


CASE = Parameter(
    "case",
    Parameter.POSITIONAL_OR_KEYWORD,
    annotation=Annotated[str, typer.Argument(help="A case folder, a GTFS zip or folder, or a bundled case.")],
)
DEMAND = option(
    "demand", Path, "--demand", "Who travels: origin, destination, start, end, passengers. Or station counts.", "FILE"
)
TRIPS = option("trips", float, "--trips", "With no counts: model a demand of this many trips a day.", "N")
EXTRA_DEMAND = option("extra_demand", Path, "--extra-demand", "The passengers whom extra trains serve.", "FILE")
TIMETABLE = option("timetable", Path, "--timetable", "A timetable in place of the case's own.", "FILE")
INFRASTRUCTURE = option(
    "infrastructure", Path, "--infrastructure", "The real track: stations.csv and sections.csv.", "DIR"
)
SCENARIO = option("scenario", list[Path], "--scenario", "Edit the case first. Repeat it for several.", "FILE")
DATE = option("date", str, "--date", "The service date of a feed.", "YYYY-MM-DD")
OUT = option("out", Path, "--out", "Write the result to this folder.", "DIR")
SET = option("assignments", list[str], "--set", "Change a parameter. Repeat it for several.", "TABLE.KEY=VALUE")
SEED = option("seed", int, "--seed", "Seed of the search. The default is 0.", "N")
THREADS = option("threads", int, "--threads", "Threads to use. The default is every core.", "N")
TIME_LIMIT = option("time_limit_s", float, "--time-limit", "Search for this long, compiling apart.", "SECONDS")
JSON = option("json", bool, "--json", "Print the summary as JSON, and nothing else.")
QUIET = option("quiet", bool, "--quiet", "Show no progress, notices or tables.")
NO_REPORT = option("no_report", bool, "--no-report", "Do not write report.html.")

SHARED = (DEMAND, DATE, INFRASTRUCTURE, SCENARIO, OUT, SET, SEED, THREADS, TIME_LIMIT, JSON, QUIET, NO_REPORT)
