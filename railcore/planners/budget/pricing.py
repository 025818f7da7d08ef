"""What a plan costs its passengers, and whether it strands any."""

from copy import copy
from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.perception import UNWEIGHTED, Perception
from railcore.kernels.runtime.lanes import lane_array
from railcore.model.arrays import Flags, Floats, Ints, floats, ints, ranges
from railcore.model.demand import Demand
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.booking.timetable import Scanner
from railcore.passengers.booking.totals import Totals

NEXT_TRAIN_WEIGHT = 10.0  # of leaving early, so that booking passengers take the next train as queueing ones do
# A minute on board beyond a train's places counts this often, and so much more for each whole trainload too many.
OVERLOAD_WEIGHT, OVERLOAD_GROWTH = 2.0, 40.0
MOST_LAST_TRAINS = 1 / 3  # of all trains. Where the day's last journeys take more, nobody turns up without looking
NO_JOURNEY = -1


class Priced(NamedTuple):
    minutes: float  # perceived, with an estimate of crowding
    deviation_minutes: float = 0.0
    load: Floats = np.zeros(0)  # [train]: its mean number on board


def perception_of(schedule: Schedule) -> Perception:
    """Queues are too slow to follow for every move, so the booking model stands in with weights."""
    parameters = schedule.case.parameters
    if parameters.passengers.model == "booking":
        return Perception.of(parameters.passengers)
    return Perception(early_weight=NEXT_TRAIN_WEIGHT)


class LastJourneys:
    """For each origin and destination, how late a journey must begin for everyone who has one now to keep one.

    Those who book can always leave earlier, but those who turn up cannot. So the last wished time counts, unless the
    case's passengers book and nearly every train is part of some last journey.
    """

    def __init__(self, start: Schedule, demand: Demand) -> None:
        self._demand = demand
        totals = Totals(start, demand)
        last_s = self.blank(totals)
        totals.through(Scanner(start), start.arrival_s, start.departure_s, None, last_s=last_s)
        self.needed_s = self.blank(totals)  # [block][origin, lane]
        pairs = []
        for block, today_s, needed_s in zip(totals.blocks, last_s, self.needed_s):
            pieces = block.pieces
            cell = np.searchsorted(block.intervals.origin, pieces.origin), pieces.lane
            is_in_time = pieces.start_s <= today_s[cell]
            np.maximum.at(needed_s, cell, np.where(is_in_time, np.minimum(pieces.end_s, today_s[cell]), NO_JOURNEY))
            np.maximum.at(needed_s, cell, np.minimum(today_s[cell], 0))
            origin, lane = np.nonzero(needed_s > 0)
            pairs.append([block.intervals.origin[origin], block.intervals.destination[0, lane], today_s[origin, lane]])
        self.trains = _trains_taken(start, *np.hstack(pairs))
        self.are_kept = start.case.parameters.passengers.model == "queue" or self.trains.mean() <= MOST_LAST_TRAINS
        if not self.are_kept:
            self.needed_s = [np.minimum(needed_s, 0) for needed_s in self.needed_s]

    @staticmethod
    def blank(totals: Totals) -> list[np.ndarray]:
        return [lane_array(len(block.intervals.origin), np.float32, NO_JOURNEY) for block in totals.blocks]

    def are_met(self, last_s: list[np.ndarray]) -> bool:
        return all((now_s >= needed_s).all() for now_s, needed_s in zip(last_s, self.needed_s))

    def are_met_by(self, schedule: Schedule) -> bool:
        totals = Totals(schedule, self._demand)
        last_s = self.blank(totals)
        totals.through(Scanner(schedule), schedule.arrival_s, schedule.departure_s, None, last_s=last_s)
        return self.are_met(last_s)


def _trains_taken(schedule: Schedule, origin: Floats, destination: Floats, leaves_s: Floats) -> Flags:
    """[train] It carries one of these journeys."""
    if not len(origin):
        return np.zeros(schedule.trains, bool)
    wished_s = ints(leaves_s)
    each = Demand(ints(origin), ints(destination), wished_s, wished_s, np.ones(len(origin)), ints(range(len(origin))))
    booking = Booking(schedule, each, period_s=0, perception=Perception(early_weight=NEXT_TRAIN_WEIGHT))
    return np.bincount(schedule.train, booking.uncrowded(schedule).on_board) > 0.25


class Pricing:
    """Prices any of a schedule's trains, at any times. Several threads may use it at once."""

    def __init__(self, schedule: Schedule, demand: Demand, last_journeys: LastJourneys) -> None:
        given = schedule.case.parameters.passengers
        perception = perception_of(schedule)
        self._schedule = schedule
        self._totals = Totals(schedule, demand)
        self._booking = Booking(schedule, demand, perception=perception)
        self._last_journeys = last_journeys
        self._crowding_weight = given.crowding_weight if given.model == "booking" else 1.0
        self._legs = np.diff(schedule.first_row) - 1
        self._run_s = floats((np.roll(schedule.arrival_s, -1) - schedule.departure_s) * (schedule.track >= 0))
        self._train_s = np.maximum(np.add.reduceat(self._run_s, schedule.origin_row), 1)
        self._is_plain = perception == UNWEIGHTED

    def price(self, time_s: Ints, runs: Flags, most_minutes: float = np.inf) -> Priced:
        """Infinite if someone is stranded. If passengers' time alone is over `most_minutes`, that is all there is."""
        schedule = self._schedule.retimed(time_s[0::2], time_s[1::2])
        leg_rows = ranges(schedule.origin_row[runs], self._legs[runs]).astype(np.int64)
        booking = copy(self._booking)
        booking.scanner = booking.scanner.of_legs(schedule, leg_rows)
        last_s = LastJourneys.blank(self._totals)
        minutes, _ = self._totals.through(booking.scanner, schedule.arrival_s, schedule.departure_s, None, map, last_s)
        if not self._last_journeys.are_met(last_s):
            return Priced(np.inf)
        if self._is_plain and minutes > most_minutes:
            return Priced(minutes)
        assignment = booking.uncrowded(schedule)
        over = np.flatnonzero(assignment.on_board > booking.capacity)
        excess = assignment.on_board[over] - booking.capacity[over]
        weight = OVERLOAD_WEIGHT + OVERLOAD_GROWTH * excess / np.maximum(booking.capacity[over], 1)
        crowding_minutes = self._crowding_weight * float(excess * weight @ self._run_s[over]) / 60
        return Priced(
            minutes=assignment.perceived_minutes + crowding_minutes,
            deviation_minutes=float(assignment.perceived_s[0]) / 60,
            load=np.add.reduceat(assignment.on_board * self._run_s, schedule.origin_row) / self._train_s,
        )
