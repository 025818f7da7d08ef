"""Which trainset runs which trains."""

import heapq
from collections import defaultdict

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Ints, flags, ints, occurrence
from railcore.model.case import network_of
from railcore.model.schedule import Schedule


def trainsets(schedule: Schedule) -> Ints:
    """[train] Its trainset, numbered from 0, in a roster that needs the fewest with no empty runs.

    A train takes the set that has been ready longest at its origin, or else a new one. All sets are alike. Extra
    trains bring their own, numbered after the fleet.
    """
    extra = flags(schedule.details["extra"], missing=False)
    leaves_s = schedule.departure_s[schedule.origin_row].tolist()
    ready_s = (schedule.arrival_s[schedule.final_row] + schedule.case.rules.turnaround_s).tolist()
    origin, destination = schedule.station[schedule.origin_row].tolist(), schedule.station[schedule.final_row].tolist()
    standing: dict[int, list[tuple[int, int]]] = defaultdict(list)
    trainset, fleet = np.empty(schedule.trains, np.int32), 0
    for train in sorted(np.flatnonzero(~extra).tolist(), key=lambda train: (leaves_s[train], ready_s[train])):
        here = standing[origin[train]]
        if here and here[0][0] <= leaves_s[train]:
            trainset[train] = heapq.heappop(here)[1]
        else:
            trainset[train], fleet = fleet, fleet + 1
        heapq.heappush(standing[destination[train]], (ready_s[train], int(trainset[train])))
    trainset[extra] = fleet + np.arange(extra.sum())
    return trainset


def opening_stock(schedule: Schedule) -> Ints:
    """[station] The trainsets that start the day there, those of extra trains apart."""
    own = np.flatnonzero(~flags(schedule.details["extra"], missing=False))
    own = own[np.argsort(schedule.departure_s[schedule.origin_row[own]], kind="stable")]
    opening = own[occurrence(trainsets(schedule)[own]) == 0]
    return ints(np.bincount(schedule.station[schedule.origin_row[opening]], minlength=len(schedule.case.stations)))


def fleet_size(schedule: Schedule) -> int:
    return int(opening_stock(schedule).sum())


def workings(schedule: Schedule) -> pa.Table:
    """Each trainset's trains through the day, and how long it stands before each."""
    trainset, ids = trainsets(schedule), network_of(schedule.case).ids
    train = np.lexsort((schedule.departure_s[schedule.origin_row], trainset))
    origin, final, sequence = schedule.origin_row[train], schedule.final_row[train], occurrence(trainset[train])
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
