"""`assign --model queue`: who rides what, when passengers turn up and queue."""

from typing import Any

import numpy as np

from railcore.api.exchange import exchange_of
from railcore.api.finish import describe
from railcore.model.case import Case
from railcore.model.demand import spread_demand
from railcore.model.errors import InputError
from railcore.model.result import Result
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size
from railcore.passengers.queue import REASONS, Queues, simulate


def assign_queue(case: Case, run: Run) -> Result:
    run.report("queueing")
    schedule = Schedule.of(case)
    demand, notices = spread_demand(case)
    queues = simulate(schedule, demand, run.map)
    if len(demand.row) and not queues.loads.boarding.any():
        raise InputError(
            f"No passenger can be carried: {REASONS[queues.unserved.sum(axis=0).argmax()]}. "
            "Check that the demand's stations and times of day are those of the timetable."
        )
    if np.isinf(schedule.capacity).any():
        notices.append("Trains with no capacity have room for everyone.")
    figures = queue_figures(queues)
    notices += unserved_notices(queues)
    status = {"status": "feasible"}  # of the assignment, as under booking; conflicts are only counted
    exchange = exchange_of(case, run)
    return describe("assign", case, run, figures | status, queues.tables(), notices, start=schedule, exchange=exchange)


def queue_figures(queues: Queues) -> dict[str, Any]:
    """No train is overfull and nobody's choice depends on another's, so there is no crowding cost and no gap."""
    return queues.figures() | {"crowding_minutes": 0.0, "equilibrium_gap": 0.0, "fleet": fleet_size(queues.schedule)}


def unserved_notices(queues: Queues) -> list[str]:
    notices = []
    for reason, passengers in zip(REASONS, queues.unserved.sum(axis=0)):
        if passengers >= 0.005:
            decimals = 0 if passengers >= 10 else 2
            notices.append(f"{passengers:,.{decimals}f} passengers are not carried: {reason}.")
    return notices
