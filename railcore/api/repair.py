"""`repair`: clear the conflicts with small shifts."""

from typing import Any

from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver, running, with_timetable
from railcore.api.repair_honoured import HONOURED
from railcore.model.case import Case, require
from railcore.model.result import Result
from railcore.model.run import ProgressCallback
from railcore.model.schedule import Schedule
from railcore.operations.changes import changes
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints
from railcore.operations.declaration import admit
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.operations.fleet import fleet_size
from railcore.operations.repair import repaired_for_passengers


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
    """
    with running(seed, threads, time_limit_s, progress) as run:
        case = with_timetable(case, "repair", timetable)
        require(case, "repair", "timetable")
        case = admit(case, HONOURED, run)
        start = Schedule.of(case)
        exchange = exchange_of(case, run)
        run.report("repairing")
        cleared = new_conflicts(find_conflicts(start, start=start, exchange=exchange))
        restored, notices = with_fixed_trains_put_back(case)
        plan = held = Schedule.of(restored)
        if len(cleared):
            plan = repaired_for_passengers(held, compile_constraints(held, held, exchange=exchange), run, exchange)
        moved, table = changes(plan, start)
        before = {"conflicts": len(cleared), "fleet": fleet_size(start)}
        figures = {"objective": moved["shift_minutes"], "fleet": fleet_size(plan), **moved, "before": before}
        tables = {"changes": table, "cleared": cleared}
        planned = restored.replace(timetable=plan.table())
        return deliver("repair", planned, run, figures, tables, notices, start=held, exchange=exchange)
