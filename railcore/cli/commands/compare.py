"""`railcore compare`. It takes several cases, so it has the shared options but not the shared shape."""

from inspect import Parameter, Signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

import railcore
from railcore.cli import options, terminal
from railcore.cli.case_command import parse_settings, present
from railcore.model.comparison import in_words, side_by_side

if TYPE_CHECKING:
    from railcore.model.result import Result

CASES = Parameter(
    "cases",
    Parameter.POSITIONAL_OR_KEYWORD,
    annotation=Annotated[
        list[str],
        typer.Argument(help="Case folders, feeds, bundled cases or results; or scenarios (.toml) for the first."),
    ],
)
DATES = options.option("date", list[str], "--date", "A feed's service date: once, or once for each case.", "YYYY-MM-DD")
SCENARIOS = options.option("scenario", list[Path], "--scenario", "Add the first case under this scenario.", "FILE")
NAMES = options.option("names", list[str], "--name", "A case's name in the tables: once for each, in order.", "NAME")
MOST_STATIONS = 3  # of those that gain, and of those that lose


def show(result: "Result", out: Console) -> None:
    summary = result.summary
    names = [case["name"] for case in summary["cases"]]
    modelled = ", on modelled demand" if summary.get("modelled_demand") else ""
    out.print(f"{len(names)} cases, in {summary['seconds']:.1f} s{modelled}. The base is {names[0]}.\n", style="bold")
    has_room = len(names) <= 2 or out.width >= 45 + 22 * (len(names) - 1)
    headers = ["", names[0], *(header for name in names[1:] for header in (name, "Change")[: 1 + has_room])]
    table = terminal.table(headers, [])
    table.columns[0].no_wrap = True
    for heading, rows in side_by_side(summary).items():
        table.add_row(heading, style="bold")
        for label, values, changes in rows:
            others = (cell for pair in zip(values[1:], changes[1:]) for cell in pair[: 1 + has_room])
            table.add_row(f" {label}", values[0], *others)
    out.print(table)
    for name, sentence in zip(names[1:], in_words(summary)):
        out.print(f"\n{sentence}")
        if "by_station" in result.tables:
            _print_stations([row for row in result.by_station.to_pylist() if row["case"] == name], out)


def _print_stations(stations: list[dict[str, Any]], out: Console) -> None:
    for words, sign in (("Most minutes saved", 1), ("Most minutes lost", -1)):
        ranked = sorted(((sign * row["saved_minutes"], row["name"]) for row in stations), reverse=True)
        if top := [f"{name} {minutes:,.0f}" for minutes, name in ranked[:MOST_STATIONS] if minutes >= 0.5]:
            out.print(f"{words}, by origin: {', '.join(top)}.")


def command(cases: list[str], **given: Any) -> None:
    """Set cases side by side under one demand: time, service, and who gains and loses. The first is the base.

    Example: `railcore compare riverton riverton --date 2016-03-31 --date 2016-04-02 --out week`

    With your own files: `railcore compare gtfs.zip riverton --demand demand.csv --set passengers.elasticity=-0.8`
    """
    monitor = terminal.RunMonitor(given["quiet"])

    def solve() -> "Result":
        from railcore.io.destination import check_destination
        from railcore.io.scenario.read import read_scenarios

        if given["out"] is not None:
            check_destination(given["out"])
        settings = parse_settings(given["assignments"])
        if given["trips"] is not None:
            settings["demand.trips"] = given["trips"]
        passed = ("names", "demand", "date", "infrastructure", "seed", "threads", "time_limit_s")
        chosen = {name: given[name] for name in passed if given[name] not in (None, [])}
        scenarios = read_scenarios(given["scenario"])
        return railcore.compare([*cases, *scenarios], settings=settings, progress=monitor, **chosen)

    with terminal.exit_statuses():
        result = monitor.run(solve)
        with monitor.finishing():
            present(result, show, given)
    if monitor.interrupted:
        raise typer.Exit(terminal.INTERRUPTED)


OWN = {flag.name: flag for flag in (DATES, SCENARIOS)}
PARAMETERS = [CASES, NAMES, options.TRIPS, *(OWN.get(flag.name, flag) for flag in options.SHARED)]
vars(command)["__signature__"] = Signature(PARAMETERS)
command.__annotations__ = {parameter.name: parameter.annotation for parameter in PARAMETERS}
