"""`check`: list the broken rules."""

from typing import Any

from railcore.api.exchange import exchange_of
from railcore.api.finish import describe, running, with_timetable
from railcore.model.case import Case
from railcore.model.result import Result
from railcore.model.run import ProgressCallback
from railcore.model.schedule import Schedule


def check(
    case: Case,
    *,
    timetable: Any = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Check the case's timetable, or another for its trains. `result.conflicts` lists what it breaks."""
    with running(seed, threads, time_limit_s, progress) as run:
        case = with_timetable(case, "check", timetable)
        return describe("check", case, run, {}, start=Schedule.of(case), exchange=exchange_of(case, run))
