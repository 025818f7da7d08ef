"""`check`: list the broken rules."""

from typing import Any

from railcore.api.exchange import exchange_of
from railcore.api.finish import describe, running, with_timetable
from railcore.model.case import Case, require
from railcore.model.errors import listing
from railcore.model.result import Result
from railcore.model.run import ProgressCallback
from railcore.model.schedule import Schedule
from railcore.operations.fixed import changed_fixed_trains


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
        require(case, "check", "timetable")
        start = Schedule.of(case)
        notices = _routeless_published_trains(start) + _fixed_off_published(start)
        return describe("check", case, run, {}, notices=notices, start=start, exchange=exchange_of(case, run))


def _routeless_published_trains(schedule: Schedule) -> list[str]:
    """A notice of published trains that the rule on first and last trains cannot count."""
    published = schedule.published
    if published is None or not schedule.case.rules.keep_first_and_last:
        return []
    lost = published.train_ids.filter(published.routes["train"].is_null().combine_chunks()).to_pylist()
    if not lost:
        return []
    return [
        f"rules.keep_first_and_last leaves out {listing(lost)}: published, but no longer in trains, and so on no known "
        "route. The table published_routes can give it."
    ]


def _fixed_off_published(schedule: Schedule) -> list[str]:
    """A notice of fixed trains off their published times. It is no conflict: they may have been fixed once planned."""
    if schedule.published is None or schedule.replaced is not None:
        return []
    if changed := changed_fixed_trains(schedule, schedule.published).to_pylist():
        return [
            f"These fixed trains are held to the case's timetable, not to their published times: {listing(changed)}."
        ]
    return []
