"""The boardings and alightings that the checker needs where dwells depend on passengers."""

import numpy as np

from railcore.model.arrays import Floats, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.passengers import queue
from railcore.passengers.booking.assignment import Booking


def exchange_of(case: Case, run: Run) -> Exchange:
    """A function that counts them: from the case's steady flows, or else under its own passenger model."""
    if case.steady_flows is not None:
        return _steady

    def booked(schedule: Schedule) -> Floats:
        if case.demand is None:
            return np.zeros(len(schedule))
        demand, _ = spread_demand(case)
        return Booking(schedule, demand).assign(schedule, run).loads.exchange

    return queue.exchange if case.parameters.passengers.model == "queue" else booked


def _steady(schedule: Schedule) -> Floats:
    flows = schedule.case.steady_flows
    station = network_of(schedule.case).index(flows["station"])
    row = schedule.rows_of(flows["train"], station, ints(flows["visit"]))
    scheduled = row >= 0
    passengers = np.zeros(len(schedule))
    passengers[row[scheduled]] = floats(flows["passengers"])[scheduled]
    return passengers
