"""Dwells that depend on passengers, whose choices depend on dwells."""

import numpy as np

from railcore.model.arrays import Floats, Ints, gather, ints
from railcore.model.errors import InfeasibleError
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.limits import Limits, passenger_dwell_s
from railcore.operations.repair import PATIENCE, repaired

MOST_ROUNDS = 100


def shortfall_s(schedule: Schedule, exchange: Floats) -> Ints:
    """[row] How much shorter each dwell is than those who board and alight need; negative where it is longer."""
    return passenger_dwell_s(schedule, exchange) - (schedule.departure_s - schedule.arrival_s)


def inherited_shortfall_s(schedule: Schedule, exchange: Exchange) -> Ints:
    """[row] How much shorter than its passengers need the published dwell is, and so may stay."""
    published = schedule.published
    if published is None or not schedule.case.rules.dwell_steps_s:
        return np.zeros(len(schedule), np.int32)
    short_s = shortfall_s(published, exchange(published))
    return ints(gather(np.maximum(short_s, 0), schedule.published_row, 0))


def repaired_for_passengers(
    schedule: Schedule, limits: Limits, run: Run, exchange: Exchange, patience: int = PATIENCE
) -> Schedule:
    """Repair, then lengthen the dwells that are short and repair again. No dwell is shortened, so this ends."""
    plan = repaired(schedule, limits, run, None, patience)
    if not schedule.case.rules.dwell_steps_s:
        return plan
    inherited_s, least_s = inherited_shortfall_s(schedule, exchange), np.zeros(len(schedule), np.int32)
    for _ in range(MOST_ROUNDS):
        needed_s = passenger_dwell_s(plan, exchange(plan)) - inherited_s
        if (needed_s <= plan.departure_s - plan.arrival_s).all():
            return plan
        least_s = np.maximum(least_s, needed_s)
        plan = repaired(plan, limits, run, least_s, patience)
    raise InfeasibleError("Each longer dwell sends passengers to another stop that is then too short.")
