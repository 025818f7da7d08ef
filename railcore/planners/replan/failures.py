"""What cannot be replanned, in words."""

from collections import Counter

import numpy as np
import pyarrow as pa

from railcore.kernels.timetable.breach import RULE
from railcore.model.arrays import ints
from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.errors import InfeasibleError, first_lines
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.repair.failures import BREACHES, BlockedError, why_blocked
from railcore.operations.rule import with_column
from railcore.planners.replan.disruption import OPEN, Disruption
from railcore.planners.replan.judge import Judge


def with_works_begun_once_clear(case: Case) -> tuple[Case, list[str]]:
    """A train that is on a section as it closes cannot be called back. So the works begin when it is through."""
    disruption = Disruption(Schedule.of(case))
    given = disruption.given
    start_s: dict[int, int] = {}
    notices = []
    for number, row in zip(*(each.tolist() for each in disruption.runs_in_works)):
        work = disruption.works[number]
        has_entered = disruption.is_past(given.departure_s[row]) and given.departure_s[row] < work.start_s
        is_through_s = min(int(given.arrival_s[row + 1]), work.end_s - 1)
        if has_entered and work.tracks != OPEN and is_through_s > start_s.get(number, 0):
            start_s[number] = is_through_s
            start, end = (network_of(case).names[station] for station in given.station[row : row + 2])
            notices.append(
                f"Train {given.train_ids[given.train[row]]} is already on its way from {start} to {end} at "
                f"{format_clock(work.start_s)}, so the restriction there begins at {format_clock(is_through_s)}."
            )
    if not start_s:
        return case, []
    starts = [start_s.get(number, own) for number, own in enumerate(case.restrictions["start_s"].to_pylist())]
    return with_column(case, "restrictions", "start_s", pa.array(starts, pa.int32())), notices


def why_no_plan(judge: Judge) -> InfeasibleError:
    """From the first plan that was tried."""
    disruption, exchange, failure = judge.disruption, judge.exchange, judge.first_failure
    given = disruption.given
    conflicts = new_conflicts(find_conflicts(given, start=given, exchange=exchange))
    past = conflicts.filter(disruption.is_past(ints(conflicts["time_s"], missing=np.iinfo(np.int32).max)))
    if len(past) and disruption.now_s is not None:
        opening = f"These conflicts begin before repair.now, {format_clock(disruption.now_s)}, and no plan clears them."
        return InfeasibleError(
            "\n".join([f"{opening} Set an earlier time.", *first_lines(past["message"].to_pylist())])
        )
    opening = "No holds, short turns or cancellations that were tried keep every rule."
    if failure is None:
        return InfeasibleError(f"{opening} A train that has set out, or is fixed, cannot go on or has no trainset.")
    schedule, blocked = failure
    if blocked is None:
        broken = new_conflicts(find_conflicts(schedule, start=given, exchange=exchange))
        return BlockedError(
            "\n".join([opening, *first_lines(broken["message"].to_pylist())]), broken["rule"][0].as_py()
        )
    if blocked.breach is None:
        train = schedule.train_ids[blocked.trains[0]]
        return InfeasibleError(f"{opening} Train {train} cannot keep its own window, largest shift, runs and dwells.")
    cause = why_blocked(schedule, blocked.breach, Counter())
    return BlockedError(f"{opening} {cause}", BREACHES.get(blocked.breach.about[RULE]))
