"""Passenger-minutes alone, several times faster than an assignment, where no fares, weights or crowding sway anyone."""

from typing import Any

import numpy as np

from railcore.kernels.booking.perception import UNWEIGHTED, Perception
from railcore.kernels.booking.totals import ReversedLegs, link_reversed_legs, total_cost, write_last_departures
from railcore.kernels.runtime.lanes import lane_array, lane_count
from railcore.model.arrays import Flags, Ints
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.blocks import DemandBlock, blocks_of, passengers_of
from railcore.passengers.booking.flows import Mapper
from railcore.passengers.booking.timetable import Scanner, empty_ints


def has_plain_costs(schedule: Schedule) -> bool:
    """Whether a journey costs only its time: there are no fares or weights, and no train can be crowded."""
    given = schedule.case.parameters.passengers
    never_crowded = given.crowding_weight == 0 or bool(np.isinf(schedule.capacity).all())
    return given.fare_per_km == 0 and Perception.of(given) == UNWEIGHTED and never_crowded


class Totals:
    """A demand, prepared once for any times and stops of a schedule's rows. Several threads may use it at once."""

    def __init__(self, schedule: Schedule, demand: Demand) -> None:
        self._schedule = schedule
        self._scanner = Scanner(schedule)
        self.blocks = blocks_of(demand, schedule.case.parameters.passengers.period_s, np.float32)
        self._passengers = [_passengers_by_origin(block) for block in self.blocks]
        # Work arrays, which each thread takes and gives back.
        self._spare_legs: list[ReversedLegs] = []
        self._spare_labels: list[tuple[Any, Any]] = []

    def of(self, arrival_s: Ints, departure_s: Ints, stops: Flags | None, run: Run) -> tuple[float, float]:
        """The passenger-minutes, to about seven digits, and the unserved."""
        return self.through(self._scanner, arrival_s, departure_s, stops, run.map)

    def through(
        self,
        scanner: Scanner,
        arrival_s: Ints,
        departure_s: Ints,
        stops: Flags | None,
        mapper: Mapper = map,
        last_s: list[Any] | None = None,
    ) -> tuple[float, float]:
        """The same, over the legs of this scanner.

        Overwrites any `last_s[block][origin, lane]` with the last departure that has a journey, or -1.
        """
        timetable, keys, first_boarding = scanner.sorted_legs(arrival_s, departure_s, stops)
        classes = len(first_boarding) - 1
        try:
            legs = self._spare_legs.pop()
        except IndexError:
            legs = self._empty_legs(self._scanner.leg_count, classes)
        link_reversed_legs(timetable, keys, first_boarding, legs, empty_ints(classes))
        in_use = legs._replace(train=legs.train[: scanner.legs_in_use])

        def cost_of_block(index: int) -> tuple[float, float]:
            try:
                on_train, waiting = self._spare_labels.pop()
            except IndexError:
                on_train = lane_array(self._schedule.trains, np.float32)
                waiting = lane_array(len(legs.boarding_s), np.float32)
            demand = self.blocks[index].intervals
            cost = total_cost(in_use, demand, self._passengers[index], on_train, waiting)
            if last_s is not None:
                write_last_departures(in_use, demand, waiting, last_s[index])
            self._spare_labels.append((on_train, waiting))
            return cost

        costs = list(mapper(cost_of_block, range(len(self.blocks))))
        self._spare_legs.append(legs)
        total_s = sum((seconds for seconds, _ in costs), 0.0)
        total_unserved = sum((unserved for _, unserved in costs), 0.0)
        return total_s / 60, total_unserved

    def _empty_legs(self, count: int, classes: int) -> ReversedLegs:
        return ReversedLegs(
            train=empty_ints(count),
            boarding=empty_ints(count),
            end_station=np.empty(count, np.float32),
            arrival_s=np.empty(count, np.float32),
            end_transfer=empty_ints(count),
            transfer_boarding=empty_ints(self._scanner.most_transfers),
            first_boarding=empty_ints(classes + 1),
            boarding_s=np.empty(count + classes + lane_count(np.float32), np.float32),
        )


def _passengers_by_origin(block: DemandBlock) -> Any:
    """[origin, lane]"""
    origins = block.intervals.origin
    lanes = lane_count(np.float32)
    cell = np.searchsorted(origins, block.pieces.origin) * lanes + block.pieces.lane
    passengers = lane_array(len(origins), np.float32)
    passengers[:] = np.bincount(cell, passengers_of(block.pieces), passengers.size).reshape(-1, lanes)
    return passengers
