"""Dwells that depend on passengers, whose choices depend on dwells."""

import numpy as np

from railcore.model.errors import InfeasibleError
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.constraints import Constraints, dwell_lacking_s
from railcore.operations.repair.clearing import PATIENCE, repaired

MOST_ROUNDS = 100


def repaired_for_passengers(
    schedule: Schedule, constraints: Constraints, run: Run, exchange: Exchange, patience: int = PATIENCE
) -> Schedule:
    """Repair, then lengthen the dwells that are short and repair again. No dwell is shortened, so this ends."""
    plan = repaired(schedule, constraints, run, None, patience)
    if not constraints.dwell_steps.apply:
        return plan
    least_s = np.zeros(len(schedule), np.int32)
    for _ in range(MOST_ROUNDS):
        lacking_s = dwell_lacking_s(constraints, plan, exchange(plan))
        if (lacking_s <= 0).all():
            return plan
        least_s = np.maximum(least_s, plan.departure_s - plan.arrival_s + lacking_s)
        plan = repaired(plan, constraints, run, least_s, patience)
    raise InfeasibleError("Each longer dwell sends passengers to another stop that is then too short.")
