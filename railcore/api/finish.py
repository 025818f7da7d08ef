"""What every entry point does on the way in and on the way out."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.kernels.runtime.helper import compiling_on
from railcore.kernels.runtime.jit import watching_compilation
from railcore.model.assumed_delays import ASSUMED_DELAYS, are_assumed
from railcore.model.case import Case, require
from railcore.model.errors import InfeasibleError, counted, too_large_for_memory
from railcore.model.figures import is_budget
from railcore.model.idle import idle_settings
from railcore.model.modelled import demand_mark
from railcore.model.provenance import ONE_DAY_FEED, is_from_feed, with_marks_renewed
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run, usable_cores
from railcore.model.schedule import Schedule
from railcore.model.version import __version__
from railcore.operations.checker import Exchange, find_conflicts, new_conflicts
from railcore.operations.fixed import holding_fixed_trains
from railcore.operations.fleet import fleet_by_class, workings
from railcore.operations.idle_edits import idle_edits
from railcore.operations.station_service import service_table


@contextmanager
def running(
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Iterator[Run]:
    """A run whose clock stops while kernels compile, and whose threads and compiling helper end with it."""
    run = Run(seed, threads, time_limit_s, progress)
    with compiling_on(min(run.threads, usable_cores())), closing(run), watching_compilation(run.compiling):
        try:
            yield run
        except MemoryError as error:
            raise too_large_for_memory(error) from None


def with_timetable(case: Case, command: str, timetable: Any) -> Case:
    """The case with this timetable in place of its own, if one is given."""
    require(case, command)
    if timetable is None:
        return case
    candidates = (case.replaced_timetable, case.timetable, case.published)
    own = next((table for table in candidates if table is not None), None)
    return holding_fixed_trains(case.replace(timetable=timetable), own)


def describe(
    command: str,
    case: Case,
    run: Run,
    figures: Mapping[str, Any],
    tables: Mapping[str, pa.Table] | None = None,
    notices: Iterable[str] = (),
    *,
    start: Schedule | None = None,
    exchange: Exchange | None = None,
) -> Result:
    """The result for the case's timetable, with its conflicts counted. `figures` may override the status."""
    seconds = run.elapsed_s
    schedule = Schedule.of(case)
    conflicts = find_conflicts(schedule, start=start, exchange=exchange)
    new = len(new_conflicts(conflicts))
    buses = int(schedule.bus.sum())
    summary = _summary(command, case, seconds, schedule.trains - buses, new, len(conflicts) - new)
    if buses:
        summary["buses"] = buses
    summary |= figures
    if "fleet" in summary:
        summary |= _fleets_by_class(schedule, start, summary.get("before"))
    tables = {"conflicts": conflicts, "workings": workings(schedule), **(tables or {})}
    if command not in ("import", "assign", "demand"):
        before = schedule.published if command == "check" or start is None else start
        tables["service"] = service_table(schedule, before)
    simulates = command in ("simulate", "optimize") or bool(summary.get("cross_checks"))
    assumed = [ASSUMED_DELAYS] if simulates and are_assumed(case.parameters, case.tables) else []
    idle = idle_settings(
        command, case, timed=run.time_limit_s is not None, simulates=simulates, budgeted=is_budget(summary)
    )
    idle += idle_edits(schedule, conflicts, start)
    of_saving = [ONE_DAY_FEED] if is_from_feed(case) else []
    each_once = dict.fromkeys((*case.notices, *assumed, *run.notices, *notices, *idle, *of_saving))
    return Result(case=case, summary=plain(summary), tables=tables, notices=tuple(each_once))


def describe_without_trains(
    command: str, case: Case, run: Run, figures: Mapping[str, Any], tables: Mapping[str, pa.Table]
) -> Result:
    """As `describe`, for a case that has no timetable."""
    summary = _summary(command, case, run.elapsed_s, trains=0, new=0, inherited=0) | dict(figures)
    return Result(case=case, summary=plain(summary), tables=tables, notices=case.notices)


def _summary(command: str, case: Case, seconds: float, trains: int, new: int, inherited: int) -> dict[str, Any]:
    """What every summary begins with. `new` and `inherited` count conflicts."""
    return {
        "command": command,
        "version": __version__,
        "status": "infeasible" if new else "feasible",
        "seconds": seconds,
        "trains": trains,
        "stations": len(case.stations),
        "conflicts": new,
        "inherited_conflicts": inherited,
        **demand_mark(case.tables),
    }


def _fleets_by_class(schedule: Schedule, start: Schedule | None, before: Mapping[str, Any] | None) -> dict[str, Any]:
    """The summary's figures, if there are several classes."""
    if len(schedule.stock.stock_class.filter(~schedule.bus).unique()) < 2:
        return {}
    figures: dict[str, Any] = {"fleet_by_class": fleet_by_class(schedule)}
    if start is not None and before is not None and "fleet" in before:
        figures["before"] = {"fleet_by_class": fleet_by_class(start)} | dict(before)
    return figures


def deliver(
    command: str,
    planned: Case,
    run: Run,
    figures: Mapping[str, Any],
    tables: Mapping[str, pa.Table] | None = None,
    notices: Iterable[str] = (),
    *,
    start: Schedule | None = None,
    exchange: Exchange | None = None,
) -> Result:
    """A planner's result, if the checker passes it. `figures` has `objective`, and may have `bound` and `before`.

    The tables gain `progress` and, if there was a starting plan, `start_timetable`.
    """
    figures = {"bound": None, "seed": run.seed, "before": None, "interrupted": run.interrupted, **figures}
    tables = {**(tables or {}), "progress": _progress(run)}
    if start is not None:
        tables["start_timetable"] = start.table()
        planned = with_marks_renewed(planned, start.case)
    result = describe(command, planned, run, figures, tables, notices, start=start, exchange=exchange)
    if count := result.summary["conflicts"]:
        broken = "\n".join(new_conflicts(result.conflicts)["message"][:3].to_pylist())
        raise InfeasibleError(
            f"{command} found no plan that obeys every rule. Its best has {counted(count, 'conflict')}:\n{broken}"
        )
    return result


def _progress(run: Run) -> pa.Table:
    schema = pa.schema(
        {"seconds": pa.float64(), "stage": pa.string(), "objective": pa.float64(), "bound": pa.float64()}
    )
    return pa.table({name: [getattr(step, name) for step in run.history] for name in schema.names}, schema)


def plain(value: Any) -> Any:
    """As `summary.json` will hold it: Python's own numbers, and null for what is not finite."""
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(inner) for inner in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value
