"""An assignment under either passenger model, as the minutes of each group of trips."""

from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.paths import DEVIATION_S, EARLY_S, IN_VEHICLE_S, PASSENGERS, TRANSFER_S
from railcore.kernels.booking.perception import UNWEIGHTED, Perception
from railcore.kernels.queueing.simulation import TRANSFERS
from railcore.model.arrays import Floats, Ints, floats, ints, ranges
from railcore.model.demand import HOUR_S, Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.passengers.booking.blocks import passengers_of
from railcore.passengers.booking.crowds import Crowd
from railcore.passengers.queue import Queues, simulate


class Trips(NamedTuple):
    """The rows of a demand, cut at the hours at least. Minutes are sums over those who are carried."""

    origin: Ints
    destination: Ints
    start_s: Ints
    end_s: Ints
    carried: Floats
    minutes: Floats
    perceived_minutes: Floats

    def renumbered(self, station: Ints) -> "Trips":
        return self._replace(origin=station[self.origin], destination=station[self.destination])


NO_TRIPS = Trips(ints([]), ints([]), ints([]), ints([]), floats([]), floats([]), floats([]))


def _cut_at(demand: Demand, times_s: Ints) -> Demand:
    """In rows that cross none of these ascending times. `row` is that of the demand as it was given."""
    first = np.searchsorted(times_s, demand.start_s, side="right")
    parts = 1 + np.maximum(np.searchsorted(times_s, demand.end_s) - first, 0)
    row = ints(np.repeat(np.arange(len(parts)), parts))
    whole = Demand._make(column[row] for column in demand)
    borders_s = np.concatenate([[0], times_s, [demand.end_s.max()]])
    span = ranges(first, parts)
    start_s = np.maximum(whole.start_s, borders_s[span])
    end_s = np.minimum(whole.end_s, borders_s[span + 1])
    share = np.where(parts[row] > 1, (end_s - start_s) / np.maximum(whole.end_s - whole.start_s, 1), 1)
    return whole._replace(start_s=ints(start_s), end_s=ints(end_s), passengers=whole.passengers * share, row=row)


def booked_trips(booking: Booking, assignment: Assignment, demand: Demand, cuts_s: Ints, run: Run) -> Trips:
    """If `cuts_s` divide any row, the parts are booked again.

    Under crowding that is an equilibrium of its own, within the same gap, so it is scaled to the assignment's totals.
    """
    cut = _cut_at(demand, cuts_s) if len(cuts_s) else demand
    if len(cut.row) == len(demand.row):
        return _booked_trips(booking, assignment, run)
    of_parts = Booking(assignment.schedule, cut)
    of_parts.capacity = booking.capacity
    trips = _booked_trips(of_parts, of_parts.assign(assignment.schedule, run, patient=False), run)
    if not assignment.crowds:
        return trips
    return trips._replace(
        minutes=trips.minutes * (assignment.passenger_minutes / trips.minutes.sum()),
        perceived_minutes=trips.perceived_minutes * (assignment.perceived_minutes / trips.perceived_minutes.sum()),
    )


def _booked_trips(booking: Booking, assignment: Assignment, run: Run) -> Trips:
    by_block = run.map(lambda index: _of_block(booking, assignment, index), range(len(booking.blocks)))
    return Trips._make(np.concatenate(column) for column in zip(*by_block))


def _of_block(booking: Booking, assignment: Assignment, index: int) -> Trips:
    block = booking.blocks[index]
    pieces = block.pieces
    perception = booking.scanner.perception
    cost_is_time = not booking.fare_s.any() and perception == UNWEIGHTED
    rest, cost_s = booking.free_flowing(assignment, index, list_rides=not cost_is_time)
    has_journey = np.zeros(len(pieces.lane), bool)
    time_s = np.zeros((2, len(pieces.lane)))  # as it passes, and as it is perceived
    for crowd in [rest, assignment.crowds[index]] if index in assignment.crowds else [rest]:
        has_journey[crowd.piece] = np.diff(crowd.options.first_option) > 0
        is_priced = crowd is rest and cost_is_time
        time_s[:, crowd.piece] = cost_s if is_priced else _times_s(crowd, assignment.schedule, perception)
    minutes, perceived_minutes = np.where(has_journey, time_s / 60, 0)
    return Trips(
        origin=pieces.origin,
        destination=block.destinations_of(pieces),
        start_s=ints(np.round(pieces.start_s)),
        end_s=ints(np.round(pieces.end_s)),
        carried=passengers_of(pieces) * has_journey,
        minutes=minutes,
        perceived_minutes=perceived_minutes,
    )


def _times_s(crowd: Crowd, schedule: Schedule, perception: Perception) -> Floats:
    """[2, piece] The time of the crowd's journeys, and their perceived time."""
    spent = crowd.spent(schedule)
    rides = np.diff(crowd.options.first_ride)
    seated_option, _ = crowd.seats(schedule)
    changes = rides - 1 - np.bincount(seated_option, minlength=len(rides))
    perceived_s = (
        spent[IN_VEHICLE_S]
        + perception.early_weight * spent[EARLY_S]
        + perception.late_weight * (spent[DEVIATION_S] - spent[EARLY_S])
        + perception.transfer_weight * spent[TRANSFER_S]
        + perception.transfer_penalty_s * changes * spent[PASSENGERS]
    )
    piece, _, _ = crowd.spans()
    by_option = (spent[DEVIATION_S:].sum(axis=0), perceived_s)
    return np.array([np.bincount(piece, time_s, len(crowd.piece)) for time_s in by_option])


def queued_trips(queues: Queues, cuts_s: Ints, run: Run) -> Trips:
    """If any row is divided, the queues are followed again. That only shares out each row's own totals."""
    hours_s = np.arange(HOUR_S, queues.demand.end_s.max(), HOUR_S)
    cut = _cut_at(queues.demand, ints(np.union1d(hours_s, cuts_s)))
    of_parts = queues if len(cut.row) == len(queues.demand.row) else simulate(queues.schedule, cut, run.map)

    def shared_out(totals: Floats, parts: Floats) -> Floats:
        weight = np.where(np.bincount(cut.row, parts)[cut.row] > 0, parts, cut.passengers)
        return totals[cut.row] * weight / np.bincount(cut.row, weight)[cut.row]

    minutes = shared_out(_minutes(queues), _minutes(of_parts))
    return Trips(
        origin=cut.origin,
        destination=cut.destination,
        start_s=cut.start_s,
        end_s=cut.end_s,
        carried=shared_out(_carried(queues), _carried(of_parts)),
        minutes=minutes,
        perceived_minutes=minutes,
    )


def _minutes(queues: Queues) -> Floats:
    return queues.counts.spent[:, :TRANSFERS].sum(axis=1) / 60


def _carried(queues: Queues) -> Floats:
    return np.maximum(np.round(queues.demand.passengers - queues.unserved.sum(axis=1), 9), 0)
