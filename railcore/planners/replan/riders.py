"""The passengers by whom a plan is judged, and the journeys that they had booked."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, floats, ints, offsets
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers import queue
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.booking.crowds import Crowd, joined


class Journeys(NamedTuple):
    """Each is the best for those who wish to leave within a span."""

    origin: Ints
    destination: Ints
    start_s: Floats
    end_s: Floats
    passengers: Floats
    first_ride: Ints  # [journey + 1]
    board: Ints  # [ride], a row
    alight: Ints  # [ride]

    @property
    def journey(self) -> Ints:
        """[ride]"""
        return ints(np.repeat(np.arange(len(self.origin)), np.diff(self.first_ride)))


class Riders:
    """With no `demand`, each call of the booked timetable has one passenger to the next, and one to the train's end."""

    def __init__(self, booked: Schedule, demand: Demand | None, run: Run) -> None:
        self._run = run
        self._demand = demand or _nominal_demand(booked)
        self._queues = demand is not None and booked.case.parameters.passengers.model == "queue"
        self._booking = self._latest = Booking(booked, self._demand)
        self.booked = self._booking.uncrowded(booked, run.map)
        self.blocks = len(self._booking.blocks)

    def minutes(self, schedule: Schedule) -> float:
        """What they perceive, with the penalty for any who are not carried. Nobody who books minds a crowd here."""
        if self._queues:
            figures = queue.simulate(schedule, self._demand, self._run.map).figures()
            penalty_s = schedule.case.parameters.passengers.unserved_penalty_s
            return figures["passenger_minutes"] + figures["unserved"] * penalty_s / 60
        if not self._latest.is_for(schedule):
            self._latest = self._booking.for_rows_of(schedule)
        return self._latest.uncrowded(schedule, self._run.map).objective

    def journeys(self, using: Flags) -> Journeys:
        """The booked ones of all who may ride from one of these rows, and some others."""

        def of_block(index: int) -> tuple[Crowd, Ints]:
            crowd, _ = self._booking.free_flowing(self.booked, index, using)
            return crowd, self._booking.blocks[index].destinations_of(crowd.pieces)

        crowds, destinations = zip(*self._run.map(of_block, range(self.blocks)))
        crowd = joined(crowds)
        piece, start_s, end_s = crowd.spans()
        return Journeys(
            origin=crowd.pieces.origin[piece],
            destination=np.concatenate(destinations)[piece],
            start_s=start_s,
            end_s=end_s,
            passengers=floats(crowd.pieces.density[piece] * (end_s - start_s)),
            first_ride=offsets(np.diff(crowd.options.first_ride)),
            board=crowd.options.board,
            alight=crowd.options.alight,
        )


def _nominal_demand(booked: Schedule) -> Demand:
    calls = np.flatnonzero(booked.stops)
    ride = np.flatnonzero(booked.track[calls] >= 0)
    board = np.tile(calls[ride], 2)
    alight = ints(np.append(calls[ride + 1], booked.final_row[booked.train[calls[ride]]]))
    goes_somewhere = booked.station[board] != booked.station[alight]
    board, alight = board[goes_somewhere], alight[goes_somewhere]
    return Demand(
        origin=booked.station[board],
        destination=booked.station[alight],
        start_s=booked.departure_s[board],
        end_s=booked.departure_s[board],
        passengers=np.ones(len(board)),
        row=ints(np.arange(len(board))),
    )
