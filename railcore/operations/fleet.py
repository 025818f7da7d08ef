"""Which trainset runs which trains."""

import heapq
from collections import defaultdict
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.kernels.timetable.constraints import UNPOOLED
from railcore.model.arrays import Flags, Ints, components, gather, ints, lookup, occurrence, positions
from railcore.model.case import network_of
from railcore.model.schedule import Schedule
from railcore.model.stock import ONE_CLASS


class Sharing(NamedTuple):
    """Who may share trainsets with whom. All arrays are [train]."""

    pool: Ints  # or UNPOOLED
    length: Ints
    through: Ints  # the train that takes over its set whatever the times, or -1
    names: pa.Array  # [pool]

    @property
    def takes(self) -> Flags:
        """It takes a set from its pool at its origin."""
        return (self.pool != UNPOOLED) & ~np.isin(np.arange(len(self.pool)), self.through)

    @property
    def gives(self) -> Flags:
        """It gives one back at its end."""
        return (self.pool != UNPOOLED) & (self.through < 0)


def by_class(schedule: Schedule) -> Sharing:
    stock = schedule.stock
    names = pc.unique(stock.stock_class)
    pool = ints(np.where(stock.in_fleet, positions(stock.stock_class, names), UNPOOLED))
    return Sharing(pool=pool, length=stock.length, through=schedule.linking.goes_on_as, names=names)


def by_route(schedule: Schedule) -> Sharing:
    """Each route counted alone, where `rules.keep_fleets` asks for that."""
    stock = schedule.stock
    names = pc.unique(stock.route).drop_null()
    pool = ints(np.where(stock.in_fleet, positions(stock.route, names), UNPOOLED))
    through = schedule.linking.goes_on_as
    through = ints(np.where(gather(pool, through, UNPOOLED) == pool, through, -1))
    return Sharing(pool=pool, length=np.zeros_like(pool), through=through, names=names)


def next_trains(schedule: Schedule, sharing: Sharing) -> Ints:
    """[train] The next that its set runs, or -1, in a roster that needs the fewest with no empty runs.

    A train takes the set that has been ready longest at its origin, or else a new one.
    """
    leaves_s = schedule.departure_s[schedule.origin_row].tolist()
    ready_s = (schedule.arrival_s[schedule.final_row] + schedule.stock.turnaround_s).tolist()
    kind = list(zip(sharing.pool.tolist(), sharing.length.tolist()))
    origin = schedule.station[schedule.origin_row].tolist()
    destination = schedule.station[schedule.final_row].tolist()
    takes, gives = sharing.takes.tolist(), sharing.gives.tolist()
    standing: dict[tuple[tuple[int, int], int], list[tuple[int, int]]] = defaultdict(list)
    next_train = sharing.through.copy()
    # A train that takes no time at all hands its set on within the second in which it leaves.
    for train in sorted(range(schedule.trains), key=lambda train: (leaves_s[train], ready_s[train] > leaves_s[train])):
        here = standing[kind[train], origin[train]]
        if takes[train] and here and here[0][0] <= leaves_s[train]:
            next_train[heapq.heappop(here)[1]] = train
        if gives[train]:
            heapq.heappush(standing[kind[train], destination[train]], (ready_s[train], train))
    return next_train


def openers(schedule: Schedule, sharing: Sharing) -> Flags:
    """[train] It is the first of its set's day."""
    return sharing.takes & ~np.isin(np.arange(schedule.trains), next_trains(schedule, sharing))


def sets_needed(schedule: Schedule, sharing: Sharing) -> Ints:
    """[pool]"""
    return ints(np.bincount(sharing.pool[openers(schedule, sharing)], minlength=len(sharing.names)))


def fleet_size(schedule: Schedule) -> int:
    """Of all classes together. Extra trains bring their own sets, which are not counted."""
    return int(sets_needed(schedule, by_class(schedule)).sum())


def fleet_by_class(schedule: Schedule) -> dict[str, int]:
    """The trainsets of each class, by its name."""
    classes = by_class(schedule)
    names = [name or "no class" for name in classes.names.to_pylist()]
    of_trains = positions(classes.names, schedule.stock.stock_class.filter(~schedule.bus)) >= 0
    return dict(sorted(compress(zip(names, sets_needed(schedule, classes).tolist()), of_trains)))


def trainsets(schedule: Schedule) -> Ints:
    """[train] Its trainset, numbered from 0 by their first departures. Those of extra trains come after the fleet,
    and then a number for each bus."""
    next_train = next_trains(schedule, by_class(schedule))
    joined_to = np.append(next_train, schedule.linking.duplicate_of)
    train = np.tile(np.arange(schedule.trains), 2)
    working = components(schedule.trains, train[joined_to >= 0], joined_to[joined_to >= 0])
    in_order = working[np.lexsort((schedule.departure_s[schedule.origin_row], ~schedule.stock.in_fleet, schedule.bus))]
    return lookup(working, in_order[occurrence(in_order) == 0])


def workings(schedule: Schedule) -> pa.Table:
    """Each trainset's trains through the day, and how long it stands before each."""
    ids = network_of(schedule.case).ids
    trainset = trainsets(schedule)
    is_duplicate = schedule.linking.duplicate_of >= 0
    train = np.lexsort((is_duplicate, schedule.departure_s[schedule.origin_row], trainset))
    train = train[~schedule.bus[train]]
    origin, final = schedule.origin_row[train], schedule.final_row[train]
    sequence = occurrence(trainset[train])
    layover_s = schedule.departure_s[origin] - np.roll(schedule.arrival_s[final], 1)
    stock_class = schedule.stock.stock_class.take(train)
    return pa.table(
        {
            "trainset": ints(trainset[train] + 1),
            "sequence": ints(sequence + 1),
            "train": schedule.train_ids.take(train),
            "origin": ids.take(schedule.station[origin]),
            "departure_s": schedule.departure_s[origin],
            "destination": ids.take(schedule.station[final]),
            "arrival_s": schedule.arrival_s[final],
            "layover_s": pa.array(layover_s, mask=(sequence == 0) | is_duplicate[train]),
            "stock": pc.if_else(pc.equal(stock_class, ONE_CLASS), None, stock_class),
        }
    )
