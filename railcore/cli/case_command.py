"""The shape that the commands on a case share: load, call the library, save, print."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from inspect import Parameter, Signature
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console

import railcore
from railcore.cli import options, terminal
from railcore.cli.savings import print_disagreement
from railcore.model.delay_figures import disagreement
from railcore.model.errors import InfeasibleError, InputError, listing
from railcore.model.figures import figure_rows

if TYPE_CHECKING:
    from railcore.model.case import Case
    from railcore.model.result import Result

Show = Callable[["Result", Console], None]


def case_command(
    name: str,
    function: str,
    description: str,
    show: Show,
    *,
    files: Sequence[Parameter] = (),
    cases: Sequence[Parameter] = (),
    arguments: Sequence[Parameter] = (),
    settings: Mapping[str, Parameter] | None = None,
    table: str | None = None,
    sorting: Callable[[dict[str, Any]], dict[str, Any]] = dict,
    fails_on_conflicts: bool = True,
) -> Callable[..., None]:
    """The command that calls `railcore.<function>` and prints its result with `show`.

    Beside the shared options it takes `files`, which go to `railcore.load`; `cases`, further ones that are loaded for
    the function; `arguments`, which go to the function; and `settings`: flags that are short for `--set` of their key.
    `table` is the table of the case that is written alone if `--out` names a file. `sorting` may move the flags'
    values to where they belong.
    """
    shortcuts = dict(settings or {}) | ({} if options.TRIPS in arguments else {"demand.trips": options.TRIPS})

    def command(case: str, **given: Any) -> None:
        with terminal.exit_statuses():
            given = sorting(given)
        chosen = {key: given[flag.name] for key, flag in shortcuts.items() if given[flag.name] is not flag.default}
        inputs = {
            flag.name: given[flag.name] for flag in (options.DEMAND, options.DATE, options.INFRASTRUCTURE, *files)
        }
        limits = {
            flag.name: given[flag.name] for flag in (options.SEED, options.THREADS, options.TIME_LIMIT, *arguments)
        }
        monitor = terminal.RunMonitor(given["quiet"])
        begun: list[tuple[Case, float]] = []  # the case, once it is read, and when its solve began

        def solve() -> "Result":
            _check_out(given, table)
            all_settings = parse_settings(given["assignments"]) | chosen
            loaded = railcore.load(case, scenario=given["scenario"], settings=all_settings, **_without_none(inputs))
            further = _without_none({flag.name: given[flag.name] for flag in cases})
            others = {name: railcore.load(source, **_without_none(inputs)) for name, source in further.items()}
            begun.append((loaded, perf_counter()))
            return getattr(railcore, function)(loaded, progress=monitor, **others, **_without_none(limits))

        with terminal.exit_statuses():
            try:
                result = monitor.run(solve)
            except InfeasibleError as error:
                if monitor.interrupted:
                    raise KeyboardInterrupt from None
                if given["json"]:
                    loaded, began_s = begun[0]
                    summary = _without_plan(name, loaded, began_s, limits["seed"] or 0)
                    print_json(summary | {"message": str(error)})
                raise
            with monitor.finishing():
                present(result, show, given, table)
        if monitor.interrupted:
            raise typer.Exit(terminal.INTERRUPTED)
        if fails_on_conflicts and result.summary["status"] == "infeasible":
            raise typer.Exit(terminal.INFEASIBLE)

    command.__doc__ = description
    parameters = [options.CASE, *files, *cases, *arguments, *shortcuts.values(), *options.SHARED]
    vars(command)["__signature__"] = Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _names_a_file(out: Path) -> bool:
    from railcore.io.tables.read import SUFFIXES

    return out.name.lower().endswith((*SUFFIXES, ".omx", ".txt")) and not out.is_dir()


def _check_out(given: Mapping[str, Any], table: str | None) -> None:
    """Refuse an `--out` that cannot be written, before the work is done."""
    from railcore.io.destination import check_destination, check_file_destination

    out = given["out"]
    if out is None:
        return
    if table is None or not _names_a_file(out):
        check_destination(out)
        return
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"Cannot write to {out}. Name a .csv or .parquet file, or a folder.")
    inputs = [path.resolve() for name, path in given.items() if isinstance(path, Path) and name != "out"]
    if check_file_destination(out) in inputs:
        raise InputError(f"Cannot write to {out}, which this command reads. Name another file.")


def _without_plan(command: str, case: "Case", began_s: float, seed: int) -> dict[str, Any]:
    """The keys that every planner's summary has, null where only a plan could give them."""
    from railcore.model.modelled import demand_mark

    return {
        "command": command,
        "version": railcore.__version__,
        "status": "infeasible",
        "seconds": perf_counter() - began_s,
        "trains": 0 if case.trains is None else len(case.trains),
        "stations": len(case.stations),
        **dict.fromkeys(("conflicts", "objective", "bound", "before")),
        "seed": seed,
        **demand_mark(case.tables),
    }


def present(result: "Result", show: Show, given: Mapping[str, Any], table: str | None = None) -> None:
    """Save the result if asked to, then print it."""
    from railcore.model.provenance import ONE_DAY_FEED  # which imports Arrow

    if table is not None and given["out"] is not None and _names_a_file(given["out"]):
        from railcore.io.save import save_table

        save_table(result.case, table, given["out"])
    elif given["out"] is not None:
        railcore.save(result, given["out"], report=not given["no_report"])
    if given["json"]:
        print_json(result.summary)
    elif not given["quiet"]:
        print_disagreement(result, terminal.console())
        show(result, terminal.console())
    if not given["quiet"]:
        notices = [*result.notices, *_about_other_planners(result, given)]
        if given["out"] is None or not (given["out"] / "gtfs.zip").exists():
            notices = [notice for notice in notices if notice != ONE_DAY_FEED]
        if not given["json"]:  # it was said first
            notices = [notice for notice in notices if notice != disagreement(result.summary.get("cross_checks"))]
        if notices:
            terminal.say("\nAssumptions and notices", "bold")
        for notice in notices:
            terminal.say(f"- {notice}")
        if given["out"] is not None:
            terminal.say(f"\nWritten to {given['out']}")


def _about_other_planners(result: "Result", given: Mapping[str, Any]) -> list[str]:
    """A notice of `--set` keys that this command does not read. In a case's own file they are usual, and get none."""
    command = result.summary["command"]
    keys = list(parse_settings(given["assignments"]))
    if result.case.parameters.passengers.model == "queue":
        keys = [key for key in keys if key != "design.transfer_penalty_factor"]  # queueing passengers choose by it
    if result.summary.get("modelled_demand"):
        keys = [key for key in keys if not key.startswith("demand.")]
    others = [key for key in keys if key.partition(".")[0] not in (command, "rules", "passengers", "delays", "import")]
    others = [key for key in others if not any(key in notice and "no effect" in notice for notice in result.notices)]
    return [f"{command} does not read {listing(others)}. With --out, the case keeps it for later."] if others else []


def parse_settings(assignments: Iterable[str] | None) -> dict[str, Any]:
    """The values of `--set`. They stay text: each parameter reads its own."""
    settings = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write --set table.key=value.")
        settings[key.strip()] = value.strip().strip("\"'")
    return settings


def print_json(summary: Mapping[str, Any]) -> None:
    print(json.dumps(summary, indent=2))


def print_figures(result: "Result", out: Console, keys: Iterable[str], labels: Mapping[str, str] | None = None) -> None:
    """These figures of the summary, beside those of the starting plan if there is one."""
    summary = result.summary
    title = f"{result.case.name or summary['command']}: {summary['status']}, in {summary['seconds']:.1f} s"
    title += ", on modelled demand\n" if summary.get("modelled_demand") and summary["command"] != "demand" else "\n"
    out.print(title, style="bold", soft_wrap=True)
    rows = figure_rows(summary, keys, labels)
    if any(row.before for row in rows):
        out.print(terminal.table(("", "Before", "After", "Change"), rows))
    else:
        shown = terminal.table(("", ""), [(row.label, row.after) for row in rows])
        shown.show_header = False
        out.print(shown)


def station_names(case: "Case") -> dict[str, str]:
    """The name of each station, or its id if it has none."""
    return {row["station"]: row["name"] or row["station"] for row in case.stations.to_pylist()}


def _without_none(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
