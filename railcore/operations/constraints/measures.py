"""What a schedule needs and offers, in the terms of the constraints."""

import numpy as np

from railcore.kernels.timetable.constraints import Constraints, write_gaps
from railcore.model.arrays import Flags, Floats, Ints, floats, ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.constraints.buses import bus_calls
from railcore.operations.constraints.standards import dwell_needed_s, standards_of


def gap_limits_s(constraints: Constraints, stops: Flags, dwell_s: Ints | None = None) -> tuple[Ints, Ints]:
    """[event] The least and the most time to the next event of its train, at these stops and at least these dwells."""
    gaps = constraints.gaps
    if dwell_s is not None:
        gaps = gaps._replace(least_dwell_s=ints(np.maximum(gaps.least_dwell_s, dwell_s)))
    least_s = np.zeros(2 * len(stops), np.int32)
    most_s = np.full(2 * len(stops), LAST_TIME_S, np.int32)
    write_gaps(constraints.trains, gaps, stops, least_s, most_s)
    return least_s, most_s


def passenger_dwell_s(schedule: Schedule, exchange: Floats) -> Ints:
    """[row] The dwell that this many passengers boarding and alighting need; 0 where the rule does not apply."""
    needed_s = dwell_needed_s(standards_of(schedule.case).dwell_steps, exchange)
    return ints(needed_s * (schedule.stops & schedule.intermediate & ~schedule.on_bus))


def dwell_lacking_s(constraints: Constraints, schedule: Schedule, exchange: Floats) -> Ints:
    """[row] How much longer each dwell must be for those who board and alight; negative where it could be shorter."""
    needed_s = passenger_dwell_s(schedule, exchange) - constraints.exceptions.dwell_shortfall_s
    return ints(needed_s - (schedule.departure_s - schedule.arrival_s))


def train_seats(schedule: Schedule) -> Floats:
    """[train] Its capacity, but no more than any station asks for, so that sums of it stay finite and exact."""
    seats = np.minimum(schedule.capacity, standards_of(schedule.case).least_seats.max(initial=0))
    return floats(np.where(schedule.bus, 0, seats))


def service_offered(schedule: Schedule, stops: Flags) -> tuple[Floats, Floats]:
    """[station] The trains that stop there, and their seats, if the schedule has these stops."""
    stations = len(schedule.case.stations)
    stops = stops & ~schedule.on_bus
    station = schedule.station[stops]
    seats = train_seats(schedule)[schedule.train[stops]]
    return floats(np.bincount(station, minlength=stations)), floats(np.bincount(station, seats, stations))


def short_of_service(constraints: Constraints, schedule: Schedule, stops: Flags) -> Flags:
    """[station] Whether it would lack stops or seats, if the schedule had these stops."""
    service = constraints.service
    if not len(service.least_stops):
        return np.zeros(len(schedule.case.stations), bool)
    calls, seats = service_offered(schedule, stops)
    return (calls + bus_calls(schedule) < service.least_stops) | (seats < service.least_seats)
