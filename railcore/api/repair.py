"""`repair`: clear the conflicts with small shifts."""

from contextlib import suppress
from functools import partial
from typing import Any

import pyarrow as pa

from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver, running, with_timetable
from railcore.api.repair_honoured import HONOURED
from railcore.api.replan import is_disrupted, replanned
from railcore.api.yielding import planned_or_loosening
from railcore.model.case import Case, require
from railcore.model.errors import InfeasibleError
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.model.schedule import Schedule
from railcore.operations.changes import changes
from railcore.operations.checker import Exchange, find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints
from railcore.operations.declaration import admit
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.operations.fleet import fleet_size
from railcore.operations.repair import repaired_for_passengers

BACK_IN_PATTERN = (
    "Trains that were out of step with their pattern have been put back in step. To let one have times of its own, "
    "empty its cell of trains.pattern."
)


def repair(
    case: Case,
    *,
    timetable: Any = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Clear the conflicts of the case's timetable, or of another for its trains. `result.changes` lists what moved.

    The objective is each train's largest shift, summed, in minutes. Raises `InfeasibleError` with the trains that
    block each other.

    Under `restrictions`, or from `repair.now`, it may also turn trains short and cancel them, and the objective is the
    passengers' time. `result.decisions` then lists its orders, and `result.bus_passengers` those who need a bus.
    """
    with running(seed, threads, time_limit_s, progress) as run:
        case = with_timetable(case, "repair", timetable)
        require(case, "repair", "timetable")
        case = admit(case, HONOURED, run)
        if not is_disrupted(case):
            return _shifted(case, run)
        try:
            return replanned(case, run)
        except InfeasibleError as error:
            if case.parameters.repair.now is None and not run.interrupted:
                with suppress(InfeasibleError):  # works that are planned may be met by making trains earlier
                    return _shifted(case, run)
            raise error from None


def _shifted(case: Case, run: Run) -> Result:
    return planned_or_loosening(partial(_repaired, run=run), partial(_cleared, run=run), case, HONOURED, run)


def _cleared(case: Case, run: Run) -> Schedule:
    restored, _ = with_fixed_trains_put_back(case)
    return _repair_of(Schedule.of(restored), exchange_of(case, run), run)


def _repair_of(held: Schedule, exchange: Exchange, run: Run) -> Schedule:
    return repaired_for_passengers(held, compile_constraints(held, held, exchange=exchange), run, exchange)


def _repaired(case: Case, known: pa.Table | None, run: Run) -> Result:
    """`known` is the repaired timetable, if it has been found already."""
    start = Schedule.of(case)
    exchange = exchange_of(case, run)
    run.report("repairing")
    cleared = new_conflicts(find_conflicts(start, start=start, exchange=exchange))
    restored, notices = with_fixed_trains_put_back(case)
    plan = held = start if restored is case else Schedule.of(restored)
    if len(cleared):
        plan = _repair_of(held, exchange, run) if known is None else Schedule.of(restored, known)
    if "pattern" in cleared["rule"].to_pylist():
        notices = [*notices, BACK_IN_PATTERN]
    moved, table = changes(plan, start)
    before = {"conflicts": len(cleared), "fleet": fleet_size(start)}
    figures = {"objective": moved["shift_minutes"], "fleet": fleet_size(plan), **moved, "before": before}
    tables = {"changes": table, "cleared": cleared}
    planned = restored.replace(timetable=plan.table())
    return deliver("repair", planned, run, figures, tables, notices, start=held, exchange=exchange)
