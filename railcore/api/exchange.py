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
    """The case's steady flows, or else under its own passenger model. Nothing is computed until it is called."""
    if case.steady_flows is not None:
        return _steady

    def booked(schedule: Schedule) -> Floats:
        if case.demand is None:
            return np.zeros(len(schedule))
        return Booking(schedule, spread_demand(case)[0]).assign(schedule, run).loads.exchange

    return queue.exchange if case.parameters.passengers.model == "queue" else booked


def _steady(schedule: Schedule) -> Floats:
    flows, passengers = schedule.case.steady_flows, np.zeros(len(schedule) + 1)
    station = network_of(schedule.case).index(flows["station"])
    passengers[schedule.rows_of(flows["train"], station, ints(flows["visit"]))] = floats(flows["passengers"])
    return passengers[:-1]  # the last is for stops that the schedule does not have
