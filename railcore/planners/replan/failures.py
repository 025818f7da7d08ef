"""What cannot be replanned, in words."""

from collections import Counter

import numpy as np

from railcore.model.arrays import ints
from railcore.model.clock import format_clock
from railcore.model.errors import InfeasibleError, first_lines
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.repair.failures import why_blocked
from railcore.planners.replan.judge import Judge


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
    if failure is None and judge.has_cancelled_all:
        return InfeasibleError(
            "The works leave no train that can run. To keep a part of the line open, mark the stations beside them in "
            "stations.turnback."
        )
    if failure is None:
        return InfeasibleError(f"{opening} A train that has set out, or is fixed, cannot go on or has no trainset.")
    schedule, blocked = failure
    if blocked is None:
        broken = new_conflicts(find_conflicts(schedule, start=given, exchange=exchange))
        breaches = set(broken["rule"].to_pylist())
        rules = [rule for rule in rulebook.RULES if rule.applies(given.case) and breaches.intersection(rule.breaches)]
        ways_out = [f"To lift {rule.name} ({', '.join(rule.settings)}): {rule.way_out}." for rule in rules]
        return InfeasibleError("\n".join([opening, *first_lines(broken["message"].to_pylist()), *ways_out]))
    if blocked.breach is None:
        train = schedule.train_ids[blocked.trains[0]]
        return InfeasibleError(f"{opening} Train {train} cannot keep its own window, largest shift, runs and dwells.")
    return InfeasibleError(f"{opening} {why_blocked(schedule, blocked.breach, Counter())}")
