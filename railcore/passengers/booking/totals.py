"""Passenger-minutes alone, several times sooner than an assignment, where neither fares nor crowding sway anyone."""

from typing import Any

import numpy as np

from railcore.kernels.booking.totals import Hops, link_hops, total_cost
from railcore.kernels.runtime.lanes import lane_array, lane_count
from railcore.model.arrays import Flags, Ints
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.blocks import Block, blocks_of
from railcore.passengers.booking.timetable import Scanner
from railcore.passengers.changes import changes_of


def has_plain_costs(schedule: Schedule) -> bool:
    given = schedule.case.parameters.passengers
    return given.fare_per_km == 0 and (given.crowding_weight == 0 or bool(np.isinf(schedule.capacity).all()))


class Totals:
    def __init__(self, schedule: Schedule, demand: Demand) -> None:
        blocks = blocks_of(demand, schedule.case.parameters.passengers.period_s, np.float32)
        self._blocks = [(block, _passengers(block)) for block in blocks]
        self._schedule, self._scanner = schedule, Scanner(schedule, changes_of(schedule.case))
        self._spare: list[tuple[Hops, Ints]] = []  # lent to the threads that ask, as are the labels
        self._spare_labels: list[tuple[Any, Any]] = []

    def of(self, arrival_s: Ints, departure_s: Ints, stops: Flags | None, run: Run) -> tuple[float, float]:
        """The passenger-minutes, to about seven digits, and the unserved."""
        calls, keys, first_boarding = self._scanner.listed(arrival_s, departure_s, stops)
        try:
            hops, head = self._spare.pop()
        except IndexError:
            hops, head = self._empty_hops(len(keys), len(first_boarding) - 1)
        link_hops(calls, self._schedule.train, keys, first_boarding, hops, head)

        def price(part: tuple[Block, Any]) -> tuple[float, float]:
            try:
                labels = self._spare_labels.pop()
            except IndexError:
                labels = lane_array(self._schedule.trains, np.float32), lane_array(len(hops.leaves_s), np.float32)
            cost = total_cost(hops, part[0].wishes, part[1], *labels)
            self._spare_labels.append(labels)
            return cost

        seconds, unserved = zip((0.0, 0.0), *run.map(price, self._blocks))
        self._spare.append((hops, head))
        return sum(seconds) / 60, sum(unserved)

    def _empty_hops(self, legs: int, stations: int) -> tuple[Hops, Ints]:
        train, place, end_catch, catch, first_place, head = (
            np.empty(size, np.int32) for size in (legs, legs, legs, self._scanner.catches, stations + 1, stations)
        )
        places = legs + stations + lane_count(np.float32)
        end, arrival_s, leaves_s = (np.empty(size, np.float32) for size in (legs, legs, places))
        return Hops(train, place, end, arrival_s, end_catch, catch, first_place, leaves_s), head


def _passengers(block: Block) -> Any:
    """[origin, lane]"""
    pieces, origins = block.pieces, block.wishes.origin
    passengers = lane_array(len(origins), np.float32)
    lanes, each = passengers.shape[1], pieces.density * (pieces.end_s - pieces.start_s)
    cell = np.searchsorted(origins, pieces.origin) * lanes + pieces.lane
    passengers[:] = np.bincount(cell, each, passengers.size).reshape(-1, lanes)
    return passengers
