"""The boardings and alightings that the checker needs where dwells depend on passengers."""

import numpy as np

from railcore.model.arrays import Floats
from railcore.model.case import Case
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.passengers import queue
from railcore.passengers.booking.assignment import Booking


def exchange_of(case: Case, run: Run) -> Exchange:
    """Under the case's own passenger model. Nothing is computed until it is called."""

    def booked(schedule: Schedule) -> Floats:
        if case.demand is None:
            return np.zeros(len(schedule))
        return Booking(schedule, spread_demand(case)[0]).assign(schedule, run).loads.exchange

    return queue.exchange if case.parameters.passengers.model == "queue" else booked
