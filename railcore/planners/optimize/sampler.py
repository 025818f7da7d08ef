"""Draw a sample of the passengers, and give each a choice set."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from railcore.kernels.choice_sets.exits import VIEWS
from railcore.kernels.choice_sets.journeys import (
    BATCH,
    MOST_STEPS,
    PASSENGER,
    STEP,
    ChoiceSets,
    fill_sets,
    list_by_train,
)
from railcore.kernels.choice_sets.labels import LANES, BlockLabels, label_view
from railcore.kernels.choice_sets.passengers import DEMAND_ROW, SampledDemand, draw_passengers, sum_expected
from railcore.kernels.choice_sets.pricing import Riders
from railcore.kernels.choice_sets.rides import JOURNEYS, MOST_RIDES, RIDE, Rides
from railcore.kernels.delays.knock_on import DelayPrices
from railcore.kernels.delays.risk import RISK
from railcore.kernels.runtime.lanes import lane_array
from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.constraints import Windows
from railcore.model.arrays import Floats, Ints, Longs, ints, offsets, pair_order
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Assignment
from railcore.passengers.booking.blocks import NO_STATION
from railcore.planners.optimize.call_legs import CallLegs, LinkedLegs
from railcore.planners.optimize.delay_prices import NO_PRICES
from railcore.planners.optimize.event_rows import EventRows

LISTING_CHUNKS = 8
IMPORTANCE = 0.75  # a row of demand is drawn by this power of its passengers: a full row says less with each
LEAST_MARGIN_S = 360
RANKING_WEIGHTS = (2.0, 3.5)  # the range of those that rank the journeys which are nearly possible
GOLDEN = (5**0.5 - 1) / 2


class Sample(NamedTuple):
    sets: ChoiceSets
    riders: Riders


class Sampler:
    """The demand, ready to be sampled. A new sample takes the memory of the last."""

    def __init__(self, rows: EventRows, windows: Windows, demand: Demand, fare_s: Floats, run: Run) -> None:
        self._legs = CallLegs(rows, windows)
        self._fare_s = fare_s
        self._run = run
        destinations = np.flatnonzero(np.bincount(demand.destination))
        self._destination = lane_array(math.ceil(len(destinations) / LANES), np.float32, NO_STATION)
        self._destination.ravel()[: len(destinations)] = destinations
        self._demand = _in_blocks(demand, destinations)
        self._spare_labels: list[BlockLabels] = []
        self._steps = np.empty(0, STEP)
        self._risks = np.empty(0, RISK)

    def draw(self, assignment: Assignment, size: int, number: int, prices: DelayPrices = NO_PRICES) -> Sample:
        """For the assignment's timetable and tolls, and these delays, on about so many passengers."""
        schedule = assignment.schedule
        random = np.random.default_rng([self._run.seed, number])
        toll_s = self._fare_s if assignment.crowding_s is None else self._fare_s + assignment.crowding_s
        deviation_s, _, changing_s = assignment.perceived_s
        margin_s = max(float(deviation_s + changing_s) / assignment.passengers, LEAST_MARGIN_S * 1.0)
        # Each round offers other near misses: those that lack little, or those that would gain much.
        lack_weight = float(np.exp(np.interp(number * GOLDEN % 1, (0, 1), np.log(RANKING_WEIGHTS))))
        legs = self._legs.linked(schedule, toll_s, margin_s / 2, lack_weight, self._run)
        drawn_before = np.full(len(self._destination) + 1, random.random())
        sum_expected(self._demand, size, drawn_before)
        first = drawn_before.astype(np.int64)  # [block + 1]: where its passengers begin
        if len(self._steps) < MOST_STEPS * first[-1]:
            self._steps = np.empty(2 * MOST_STEPS * first[-1], STEP)
        has_delays = len(prices.event) > 0
        if has_delays and len(self._risks) < len(self._steps):
            self._risks = np.empty(len(self._steps), RISK)
        sets = ChoiceSets(
            passenger=np.empty(first[-1], PASSENGER),
            step=self._steps,
            margin_s=margin_s,
            unserved_s=float(schedule.case.parameters.passengers.unserved_penalty_s),
            perception=legs.exits.perception,
            delays=prices,
            risk=self._risks if has_delays else self._risks[:0],
        )
        seeds = random.integers(2**62, size=len(self._destination)).tolist()

        def fill(block: int) -> None:
            draw_passengers(self._demand, size, block, drawn_before[block], random_state(seeds[block]), sets.passenger)
            with self._labelled(legs, block) as labels:
                fill_sets(legs.exits, labels, _empty_rides(has_delays), first[block], first[block + 1], sets)

        self._run.map(fill, np.flatnonzero(np.diff(first)).tolist())
        return Sample(sets, self._riders(sets, schedule))

    @contextmanager
    def _labelled(self, legs: LinkedLegs, block: int) -> Iterator[BlockLabels]:
        try:
            labels = self._spare_labels.pop()
        except IndexError:
            labels = _empty_labels(legs)
        if len(labels.passing) <= legs.passings:
            labels = labels._replace(passing=lane_array(legs.passings + legs.passings // 8 + 1, np.float32))
        labels.destination[0] = self._destination[block]
        for view, connections in enumerate(legs.connections):
            label_view(legs.exits, connections, view, legs.new_stop_s, labels)
        yield labels
        self._spare_labels.append(labels)

    def _riders(self, sets: ChoiceSets, schedule: Schedule) -> Riders:
        first = np.linspace(0, len(sets.passenger), LISTING_CHUNKS + 1).astype(np.int64)
        next_entry = np.zeros((LISTING_CHUNKS, schedule.trains), np.int32)

        def write(listed: Ints) -> None:
            def chunk(index: int) -> None:
                scratch = np.full(schedule.trains, -1, np.int32)
                list_by_train(sets, first[index], first[index + 1], schedule.train, scratch, next_entry[index], listed)

            self._run.map(chunk, range(LISTING_CHUNKS))

        write(ints([]))
        starts = offsets(next_entry.T.ravel())
        next_entry[:] = starts[:-1].reshape(-1, LISTING_CHUNKS).T
        riders = Riders(first=ints(starts[::LISTING_CHUNKS]), passenger=np.empty(starts[-1], np.int32))
        write(riders.passenger)
        return riders


def _empty_labels(legs: LinkedLegs) -> BlockLabels:
    boardings = VIEWS * len(legs.exits.boarding)
    has_two_waits = legs.exits.perception.has_two_waits
    waiting = lane_array(boardings, np.float32)
    lets_pass = np.zeros(boardings, np.uint16)
    return BlockLabels(
        destination=lane_array(1, np.float32),
        waiting=waiting,
        lets_pass=lets_pass,
        setting_out=lane_array(boardings, np.float32) if has_two_waits else waiting,
        sets_out_later=np.zeros_like(lets_pass) if has_two_waits else lets_pass,
        exit=lane_array(boardings // 2, np.uint16).reshape(boardings, LANES),
        on_train=lane_array(2 * legs.trains, np.float32),
        passing=lane_array(0, np.float32),
        early=lane_array(2 * VIEWS * np.diff(legs.exits.first_boarding).max(), np.float32),
    )


def _empty_rides(notes_losses: bool) -> Rides:
    journeys = BATCH * JOURNEYS
    return Rides(
        ride=np.empty(journeys * (MOST_RIDES + 1), RIDE),
        last_ride=np.empty(journeys, np.int32),
        notes_losses=notes_losses,
    )


def _in_blocks(demand: Demand, destinations: Longs) -> SampledDemand:
    block, lane = np.divmod(np.searchsorted(destinations, demand.destination), LANES)
    order = pair_order(block, demand.origin)
    row = np.empty(len(order), DEMAND_ROW)
    row["origin"] = demand.origin[order]
    row["lane"] = lane[order]
    row["start_s"] = demand.start_s[order]
    row["end_s"] = demand.end_s[order]
    row["passengers"] = demand.passengers[order]
    importance = row["passengers"] ** IMPORTANCE
    return SampledDemand(row=row, share=importance / importance.sum(), first_row=offsets(np.bincount(block)))
