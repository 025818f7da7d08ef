"""Which trainset runs which trains."""

import heapq
from collections import defaultdict

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Ints, flags, ints, occurrence
from railcore.model.case import network_of
from railcore.model.errors import InfeasibleError, counted, listing
from railcore.model.schedule import Schedule


def uses_the_fleet(schedule: Schedule) -> Flags:
    """[train] Extra trains bring their own trainsets."""
    return ~flags(schedule.details["extra"], missing=False)


def _ready_s(schedule: Schedule) -> Ints:
    """[train] When its trainset can leave again."""
    return schedule.arrival_s[schedule.final_row] + schedule.case.rules.turnaround_s


def trainsets(schedule: Schedule) -> Ints:
    """[train] Its trainset, numbered from 0, in a roster that needs the fewest with no empty runs.

    A train takes the set that has been ready longest at its origin, or else a new one. All sets are alike. Those of
    extra trains are numbered after the fleet.
    """
    pooled = uses_the_fleet(schedule)
    leaves_s = schedule.departure_s[schedule.origin_row].tolist()
    ready_s = _ready_s(schedule).tolist()
    origin = schedule.station[schedule.origin_row].tolist()
    destination = schedule.station[schedule.final_row].tolist()
    standing: dict[int, list[tuple[int, int]]] = defaultdict(list)
    trainset = np.empty(schedule.trains, np.int32)
    fleet = 0
    for train in sorted(np.flatnonzero(pooled).tolist(), key=lambda train: (leaves_s[train], ready_s[train])):
        here = standing[origin[train]]
        if here and here[0][0] <= leaves_s[train]:
            trainset[train] = heapq.heappop(here)[1]
        else:
            trainset[train] = fleet
            fleet += 1
        heapq.heappush(standing[destination[train]], (ready_s[train], int(trainset[train])))
    trainset[~pooled] = fleet + np.arange(np.count_nonzero(~pooled))
    return trainset


def opening_stock(schedule: Schedule) -> Ints:
    """[station] The trainsets that start the day there, those of extra trains apart."""
    pooled = np.flatnonzero(uses_the_fleet(schedule))
    pooled = pooled[np.argsort(schedule.departure_s[schedule.origin_row[pooled]], kind="stable")]
    opening = pooled[occurrence(trainsets(schedule)[pooled]) == 0]
    return ints(np.bincount(schedule.station[schedule.origin_row[opening]], minlength=len(schedule.case.stations)))


def fleet_size(schedule: Schedule) -> int:
    return int(opening_stock(schedule).sum())


def reduced_stock(schedule: Schedule, max_fleet: int, random: np.random.Generator | None) -> Ints:
    """[station] An opening stock within the fleet: trainsets go one by one from where trains would shift least."""
    stock = opening_stock(schedule)
    pooled = uses_the_fleet(schedule)
    origin, final = schedule.origin_row[pooled], schedule.final_row[pooled]
    ready_s = _ready_s(schedule)[pooled]

    def shift_s(station: int) -> float:
        """How late the latest trainset would be with one fewer here."""
        waiting_s = np.sort(schedule.departure_s[origin[schedule.station[origin] == station]])[stock[station] - 1 :]
        coming_s = np.sort(ready_s[schedule.station[final] == station])
        if len(coming_s) < len(waiting_s):
            return np.inf
        return (coming_s[: len(waiting_s)] - waiting_s).max() * (1 if random is None else random.lognormal())

    while stock.sum() > max_fleet:
        shifts_s = {station: shift_s(station) for station in np.flatnonzero(stock).tolist()}
        station = min(shifts_s, key=shifts_s.__getitem__)
        if shifts_s[station] == np.inf:
            names = [network_of(schedule.case).names[station] for station in shifts_s]
            raise InfeasibleError(
                f"At any times the trains need {counted(stock.sum(), 'trainset')}, since more leave {listing(names)} "
                f"than arrive there, but max_fleet is {max_fleet}."
            )
        stock[station] -= 1
    return stock


def workings(schedule: Schedule) -> pa.Table:
    """Each trainset's trains through the day, and how long it stands before each."""
    ids = network_of(schedule.case).ids
    trainset = trainsets(schedule)
    train = np.lexsort((schedule.departure_s[schedule.origin_row], trainset))
    origin, final = schedule.origin_row[train], schedule.final_row[train]
    sequence = occurrence(trainset[train])
    layover_s = schedule.departure_s[origin] - np.roll(schedule.arrival_s[final], 1)
    return pa.table(
        {
            "trainset": ints(trainset[train] + 1),
            "sequence": ints(sequence + 1),
            "train": schedule.train_ids.take(train),
            "origin": ids.take(schedule.station[origin]),
            "departure_s": schedule.departure_s[origin],
            "destination": ids.take(schedule.station[final]),
            "arrival_s": schedule.arrival_s[final],
            "layover_s": pa.array(layover_s, mask=sequence == 0),
        }
    )
