"""A repair spreads its shifts over all the trains of a conflict. Where changes are limited, fewer must take them."""

from contextlib import suppress

import numpy as np

from railcore.model.errors import InfeasibleError
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.changes import altered, count_changes
from railcore.operations.checker import Exchange, is_clear
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.compile import with_trains_held
from railcore.operations.events import event_times
from railcore.operations.repair.dwells import repaired_for_passengers

PATIENCE_WITH_HELD_TRAINS = 4


def with_fewer_changes(
    plan: Schedule, given: Schedule, constraints: Constraints, run: Run, exchange: Exchange, most: int
) -> Schedule:
    """From the repair `plan` of `given`, one that alters at most so many patterns or lone trains, or else the fewest
    that were found. Each try holds one more of them at its given times, the least shifted first."""
    group = constraints.ties.group
    shift_s = np.maximum.reduceat(np.abs(event_times(plan) - event_times(given)), 2 * plan.origin_row)
    must_move = 0
    for each in dict.fromkeys(group[np.argsort(shift_s, kind="stable")].tolist()):
        if count_changes(plan, given) <= most or must_move > most or run.should_stop():
            break
        is_altered = altered(plan, given)
        if not is_altered[group == each].any():
            continue
        held = with_trains_held(constraints, given, ~is_altered | (group == each))
        with suppress(InfeasibleError):
            other = repaired_for_passengers(given, held, run, exchange, PATIENCE_WITH_HELD_TRAINS)
            plan = other if is_clear(other, start=given, exchange=exchange) else plan
        must_move += int(altered(plan, given)[group == each].any())
    return plan
