"""The queueing model: passengers turn up, wait for the train that suits them best, and board while there is room."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from railcore.kernels.queueing.simulation import GROUP, PASSENGER_EPSILON, Legs, Tally, board, choose
from railcore.model.arrays import Floats, Ints, floats, gather, ints, offsets, ranges
from railcore.model.case import network_of
from railcore.model.demand import Demand, spread_demand
from railcore.model.schedule import Schedule
from railcore.passengers.bearings import bearings_of
from railcore.passengers.changes import changes_of
from railcore.passengers.loads import Loads

LONGEST_WAIT_MINUTES = 240  # the spread of waits counts longer ones as this
LANES_AT_ONCE = 32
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
    tally: Tally
    unserved: Floats  # [demand, reason]

    @property
    def loads(self) -> Loads:
        return Loads(self.tally.boarding, self.tally.alighting)

    def figures(self) -> dict[str, float]:
        waiting, on_board, changing = self.tally.spent[:, :3].sum(axis=0) / 60
        passengers, unserved = self.demand.passengers.sum(), self.unserved.sum()
        boarded = self.tally.waits[0].sum()
        return {
            "passengers": passengers,
            "unserved": unserved,
            "passenger_minutes": waiting + on_board + changing,
            "in_vehicle_minutes": on_board,
            "waiting_minutes": waiting,
            "transfer_minutes": changing,
            "minutes_per_passenger": (waiting + on_board + changing) / boarded if boarded else 0.0,
            "mean_wait_minutes": waiting / boarded if boarded else 0.0,
            "transfers": max(self.tally.spent[:, 3].sum(), 0),
            "left_behind": self.tally.left_behind.sum(),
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
        demand, ids = self.demand, network_of(self.schedule.case).ids
        pairs, pair = np.unique(demand.origin * np.int64(len(ids)) + demand.destination, return_inverse=True)
        waiting_s, on_board_s, changing_s, transfers = self.tally.spent.T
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
        demand, ids = self.demand, network_of(self.schedule.case).ids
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
        minutes = np.flatnonzero(self.tally.waits.max(axis=0) > PASSENGER_EPSILON).max(initial=-1) + 1
        at_origin, at_changes = self.tally.waits[:, :minutes]
        return pa.table({"minutes": ints(np.arange(minutes)), "passengers": at_origin, "transfers": at_changes})

    def _left_behind(self) -> pa.Table:
        schedule, row = self.schedule, np.flatnonzero(self.tally.left_behind > PASSENGER_EPSILON)
        return pa.table(
            {
                "train": schedule.train_ids.take(schedule.train[row]),
                "station": network_of(schedule.case).ids.take(schedule.station[row]),
                "departure_s": schedule.departure_s[row],
                "passengers": self.tally.left_behind[row],
            }
        )


def simulate(schedule: Schedule, demand: Demand, mapper: Mapper = map) -> Queues:
    """`mapper` may spread the destinations over threads."""
    case, legs = schedule.case, _legs(schedule)
    destinations, lane = np.unique(demand.destination, return_inverse=True)
    leads = bearings_of(case, destinations).leads
    choice = np.empty((len(destinations), len(legs.row)), np.uint16)
    last_s = np.full((len(destinations), len(case.stations)), -1, np.int32)
    nuisance = case.parameters.design.transfer_penalty_factor

    def choose_for(first: int) -> None:
        work = np.full((3, len(legs.row) + 1), np.inf)
        for index in range(first, min(first + LANES_AT_ONCE, len(destinations))):
            choose(legs, int(destinations[index]), leads[index], nuisance, choice[index], last_s[index], work)

    list(mapper(choose_for, range(0, len(destinations), LANES_AT_ONCE)))
    first_group = offsets(np.bincount(demand.origin, minlength=len(case.stations)))
    room = 2 * len(lane) + 1024
    while True:
        groups = _groups(demand, lane, room)
        boarding, alighting, left_behind = np.zeros((3, len(schedule)))
        tally = Tally(
            boarding, alighting, left_behind, np.zeros((len(lane), 4)), np.zeros((2, LONGEST_WAIT_MINUTES + 1))
        )
        work, queue = ints([np.full(len(case.stations), -1), first_group[:-1]]), np.empty(room, np.int32)
        if board(legs, choice, ints(destinations), first_group, groups, schedule.capacity.copy(), tally, work, queue):
            return Queues(schedule, demand, tally, _unserved(groups, last_s[lane, demand.origin]))
        room *= 4


def exchange(schedule: Schedule) -> Floats:
    """The passengers who board plus those who alight at each row."""
    if schedule.case.demand is None:
        return np.zeros(len(schedule))
    return simulate(schedule, spread_demand(schedule.case)[0]).loads.exchange


def _legs(schedule: Schedule) -> Legs:
    stop = np.flatnonzero(schedule.stops)
    row, end_row = stop[:-1], stop[1:]
    order = np.flatnonzero(schedule.track[row] >= 0)
    order = order[np.argsort(schedule.departure_s[row[order]], kind="stable")]
    row, end_row = row[order], end_row[order]
    leg_at = np.full(len(schedule), -1)
    leg_at[row] = np.arange(len(row))
    station, end_station = schedule.station[row], schedule.station[end_row]
    departure_s, arrival_s = schedule.departure_s[row], schedule.arrival_s[end_row]

    by_station = np.argsort(station, kind="stable")
    keys = (station[by_station].astype(np.int64) << 32) + departure_s[by_station]
    later = np.full(len(row), -1)
    later[by_station[:-1]] = np.where(np.diff(station[by_station]) == 0, by_station[1:], -1)

    changes = changes_of(schedule.case)
    ways = np.diff(changes.first)[end_station]
    leg, change = np.repeat(np.arange(len(row)), ways), ranges(changes.first[end_station], ways)
    # A ride and a change take a second at least, or two trains could each feed the other.
    ready_s = np.maximum(arrival_s[leg] + changes.least_s[change], departure_s[leg] + 1)
    there = changes.station[change]
    caught = gather(by_station, np.searchsorted(keys, (there.astype(np.int64) << 32) + ready_s), -1)
    made = gather(station, caught, -1) == there
    columns = (
        *(row, end_row, schedule.train[row], station, end_station, departure_s, arrival_s),
        np.where(schedule.pickup[row], schedule.track[row], -1),
        np.where(schedule.drop_off[end_row], schedule.track[end_row - 1], -1),
        *(leg_at[end_row], later, offsets(np.bincount(leg[made], minlength=len(row))), caught[made], ready_s[made]),
    )
    return Legs(*map(ints, columns))


def _groups(demand: Demand, lane: Any, room: int) -> NDArray[Any]:
    groups, order = np.zeros(room, GROUP), np.lexsort((demand.start_s, demand.origin))
    groups["next"] = np.arange(1, room + 1)
    given = groups[: len(order)]
    given["passengers"], given["start_s"] = demand.passengers[order], demand.start_s[order]
    given["end_s"], given["alighted_s"], given["demand"], given["lane"] = demand.end_s[order], -1, order, lane[order]
    return groups


def _unserved(groups: NDArray[Any], last_s: Ints) -> Floats:
    """[demand, reason] Those who are still in a group. `last_s[demand]` is the last departure that was any use."""
    left, unserved = groups[groups["passengers"] > PASSENGER_EPSILON], np.zeros((len(last_s), len(REASONS)))
    last_s, span_s = last_s[left["demand"]], left["end_s"] - left["start_s"]
    in_time = np.where(
        span_s > 0, (last_s - left["start_s"]) / np.maximum(span_s, PASSENGER_EPSILON), last_s >= left["start_s"]
    )
    in_time = np.clip(np.round(in_time, 9), 0, 1)
    changing = left["alighted_s"] >= 0
    shares = [last_s < 0, (last_s >= 0) * (1 - in_time) * ~changing, in_time * ~changing, changing]
    np.add.at(unserved, left["demand"], np.column_stack(shares) * left["passengers"][:, None])
    return unserved
