"""The queueing model: passengers turn up, wait for the train that suits them best, and board while there is room."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from railcore.kernels.queueing.queues import board
from railcore.kernels.queueing.simulation import (
    AT_ORIGIN,
    GROUP,
    PASSENGER_EPSILON,
    TRANSFERS,
    QueueCounts,
    QueueLegs,
    choose,
)
from railcore.model.arrays import Floats, Ints, floats, ints, offsets
from railcore.model.case import network_of
from railcore.model.demand import Demand, spread_demand
from railcore.model.schedule import Schedule
from railcore.passengers.bearings import bearings_of
from railcore.passengers.loads import TrainLoads
from railcore.passengers.queue_legs import queue_legs

LONGEST_WAIT_MINUTES = 240  # the table of waits counts longer ones as this
LANES_AT_ONCE = 32  # in one task for a thread
REASONS = (
    "no train or change of trains goes there without doubling back",
    "the last journey of the day has left",
    "the remaining trains are full",
    "the remaining trains are full where they change",
)

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class Queues:
    """What became of the demand on a schedule. Time is counted for every train boarded, and for no other."""

    schedule: Schedule
    demand: Demand
    counts: QueueCounts
    unserved: Floats  # [demand, reason]

    @cached_property
    def loads(self) -> TrainLoads:
        interchange = self.schedule.interchange
        boarding, by_alias = np.split(self.counts.boarding, [len(self.schedule)])
        going, coming = interchange.seated_by_row(by_alias[interchange.seat_alias])
        return TrainLoads(boarding, np.maximum(self.counts.alighting - going, 0), coming - going)

    def figures(self) -> dict[str, float]:
        waiting, on_board, changing = self.counts.spent[:, :TRANSFERS].sum(axis=0) / 60
        boarded = self.counts.waits[AT_ORIGIN].sum()
        return {
            "passengers": self.demand.passengers.sum(),
            "unserved": self.unserved.sum(),
            "passenger_minutes": waiting + on_board + changing,
            "in_vehicle_minutes": on_board,
            "waiting_minutes": waiting,
            "transfer_minutes": changing,
            "minutes_per_passenger": (waiting + on_board + changing) / boarded if boarded else 0.0,
            "mean_wait_minutes": waiting / boarded if boarded else 0.0,
            "transfers": max(self.counts.spent[:, TRANSFERS].sum(), 0),
            "left_behind": self.counts.left_behind.sum(),
            "highest_load": self.loads.on_board(self.schedule).max(initial=0),
        }

    def tables(self) -> dict[str, pa.Table]:
        return self.loads.tables(self.schedule) | {
            "journeys": self._journeys(),
            "unserved": self._unserved(),
            "waits": self._waits(),
            "left_behind": self._left_behind(),
        }

    def _journeys(self) -> pa.Table:
        demand = self.demand
        ids = network_of(self.schedule.case).ids
        pairs, pair = np.unique(demand.origin * np.int64(len(ids)) + demand.destination, return_inverse=True)
        waiting_s, on_board_s, changing_s, transfers = self.counts.spent.T
        totals = {
            "passengers": demand.passengers,
            "unserved": self.unserved.sum(axis=1),
            "waiting_minutes": waiting_s / 60,
            "in_vehicle_minutes": on_board_s / 60,
            "transfer_minutes": changing_s / 60,
            "transfers": transfers,
        }
        ends = {"origin": ids.take(pairs // len(ids)), "destination": ids.take(pairs % len(ids))}
        return pa.table(ends | {name: floats(np.bincount(pair, values)) for name, values in totals.items()})

    def _unserved(self) -> pa.Table:
        demand = self.demand
        ids = network_of(self.schedule.case).ids
        row, reason = np.nonzero(self.unserved)
        return pa.table(
            {
                "origin": ids.take(demand.origin[row]),
                "destination": ids.take(demand.destination[row]),
                "start_s": demand.start_s[row],
                "end_s": demand.end_s[row],
                "passengers": self.unserved[row, reason],
                "reason": pa.array(REASONS).take(reason),
            }
        )

    def _waits(self) -> pa.Table:
        minutes = np.flatnonzero(self.counts.waits.max(axis=0) > PASSENGER_EPSILON).max(initial=-1) + 1
        at_origin, at_changes = self.counts.waits[:, :minutes]
        return pa.table({"minutes": ints(np.arange(minutes)), "passengers": at_origin, "transfers": at_changes})

    def _left_behind(self) -> pa.Table:
        schedule = self.schedule
        row = np.flatnonzero(self.counts.left_behind > PASSENGER_EPSILON)
        return pa.table(
            {
                "train": schedule.train_ids.take(schedule.train[row]),
                "station": network_of(schedule.case).ids.take(schedule.station[row]),
                "departure_s": schedule.departure_s[row],
                "passengers": self.counts.left_behind[row],
            }
        )


def simulate(schedule: Schedule, demand: Demand, mapper: Mapper = map) -> Queues:
    """`mapper` may spread the destinations over threads."""
    interchange = schedule.interchange
    stations = len(interchange.class_station)  # with the further departure classes
    legs = queue_legs(schedule)
    destinations, lane = np.unique(demand.destination, return_inverse=True)
    destinations = ints(destinations)
    choice, last_s = _choices(schedule, legs, destinations, mapper)
    first_group = offsets(np.bincount(demand.origin, minlength=stations))
    head, next_to_come = np.empty((2, stations), np.int32)
    nuisance = schedule.case.parameters.design.transfer_penalty_factor
    room = 2 * len(lane) + 1024  # for groups: a first guess
    while True:
        groups = _groups(demand, lane, room)
        counts = QueueCounts(
            boarding=np.zeros(len(schedule) + len(interchange.alias_row)),
            alighting=np.zeros(len(schedule)),
            left_behind=np.zeros(len(schedule)),
            spent=np.zeros((len(lane), 4)),
            waits=np.zeros((2, LONGEST_WAIT_MINUTES + 1)),
        )
        free = schedule.capacity.copy()
        queue = np.empty(room, np.int32)
        if board(legs, choice, destinations, nuisance, first_group, groups, free, counts, head, next_to_come, queue):
            unserved = _unserved(groups, last_s[lane, demand.origin])
            return Queues(schedule=schedule, demand=demand, counts=counts, unserved=unserved)
        room *= 4


def exchange(schedule: Schedule) -> Floats:
    """The passengers who board plus those who alight at each row."""
    if schedule.case.demand is None:
        return np.zeros(len(schedule))
    demand, _ = spread_demand(schedule.case)
    return simulate(schedule, demand).loads.exchange


def _choices(
    schedule: Schedule, legs: QueueLegs, destinations: Ints, mapper: Mapper
) -> tuple[NDArray[np.uint16], Ints]:
    """`choice[lane, leg]`, and `last_s[lane, station]`: the last departure that gets there, or -1."""
    case = schedule.case
    leads = bearings_of(case, destinations).leads
    penalty_factor = case.parameters.design.transfer_penalty_factor
    choice = np.empty((len(destinations), len(legs.row)), np.uint16)
    last_s = np.full((len(destinations), len(schedule.interchange.class_station)), -1, np.int32)

    def choose_from(first_lane: int) -> None:
        labels = np.full((3, len(legs.row) + 1), np.inf)
        for lane in range(first_lane, min(first_lane + LANES_AT_ONCE, len(destinations))):
            choose(legs, int(destinations[lane]), leads[lane], penalty_factor, choice[lane], last_s[lane], labels)

    list(mapper(choose_from, range(0, len(destinations), LANES_AT_ONCE)))
    return choice, last_s


def _groups(demand: Demand, lane: Any, room: int) -> NDArray[Any]:
    """A group for each row of the demand, by origin and start, and then a chain of unused ones."""
    order = np.lexsort((demand.start_s, demand.origin))
    groups = np.zeros(room, GROUP)
    groups["next"] = np.arange(1, room + 1)
    starters = groups[: len(order)]
    starters["passengers"] = demand.passengers[order]
    starters["start_s"] = demand.start_s[order]
    starters["end_s"] = demand.end_s[order]
    starters["alighted_s"] = -1
    starters["demand"] = order
    starters["lane"] = lane[order]
    return groups


def _unserved(groups: NDArray[Any], last_s: Ints) -> Floats:
    """[demand, reason] Those who are still in a group. `last_s[demand]` is the last departure that was any use."""
    left = groups[groups["passengers"] > PASSENGER_EPSILON]
    has_journey = last_s[left["demand"]] >= 0
    is_changing = left["alighted_s"] >= 0
    until_last_s = last_s[left["demand"]] - left["start_s"]
    span_s = left["end_s"] - left["start_s"]
    # The share of each group that came in time for that departure.
    in_time = np.where(span_s > 0, until_last_s / np.maximum(span_s, PASSENGER_EPSILON), until_last_s >= 0)
    in_time = np.clip(np.round(in_time, 9), 0, 1)
    no_journey = ~has_journey
    too_late = np.where(has_journey & ~is_changing, 1 - in_time, 0)
    full_at_origin = np.where(is_changing, 0, in_time)
    shares = np.column_stack([no_journey, too_late, full_at_origin, is_changing])  # in the order of REASONS
    unserved = np.zeros((len(last_s), len(REASONS)))
    np.add.at(unserved, left["demand"], shares * left["passengers"][:, None])
    return unserved
