"""The fleet in the conflict kernel. With no empty runs, each station must have a trainset for every departure.

A search either holds each station to an opening stock, or prices the trainsets that are needed beyond the fleet.
Both read `timetable.turns`, and overwrite nothing.
"""

import math

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import item_at, time_at
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.model.demand import HOUR_S

NO_NEGATIVE_INDICES = True


@inlined
def leaving_train(timetable: EditableTimetable, rank: int) -> int:
    """The train that leaves at this rank of the turns; negative if a trainset becomes ready there."""
    return item_at(timetable.turns, rank) - len(timetable.now.vehicles)


@subkernel
def first_shortage(timetable: EditableTimetable, train: int) -> tuple[int, int, int]:
    """At this train's ends: the first train to find no trainset, the next to bring one, and how late that is.

    Returns -1, -1, 0 if every train has one. The second is -1 if none comes.
    """
    trains = timetable.constraints.trains
    turns = timetable.turns
    if not timetable.constraints.pools.pooled[train]:
        return -1, -1, 0
    for station in (trains.station[trains.end_row[train] - 1], trains.station[trains.first_row[train]]):
        standing = timetable.stock[station]
        end = turns.end[station]
        if standing >= end - turns.first[station]:
            continue
        for rank in range(turns.first[station], end):
            leaving = leaving_train(timetable, rank)
            standing += 1 if leaving < 0 else -1
            if standing < 0:
                for later in range(rank + 1, end):
                    if leaving_train(timetable, later) < 0:
                        return leaving, item_at(turns, later), time_at(turns, later) - time_at(turns, rank)
                return leaving, -1, 0
    return -1, -1, 0


@subkernel
def fleet_needed(timetable: EditableTimetable) -> tuple[int, float]:
    """The trainsets that the pooled trains need, and the least time for which any station has all of its own out.

    A short time means that small shifts could save a trainset. No gap between two turns counts for over an hour.
    """
    turns = timetable.turns
    fleet = 0
    briefest_s = math.inf
    for station in range(len(turns.first)):
        out = most_out = all_out_s = 0
        for rank in range(turns.first[station], turns.end[station]):
            out += -1 if leaving_train(timetable, rank) < 0 else 1
            if out > most_out:
                most_out = out
                all_out_s = 0
            if out == most_out:
                all_out_s += min(time_at(turns, rank + 1) - time_at(turns, rank), HOUR_S)
        fleet += most_out
        if most_out:
            briefest_s = min(briefest_s, all_out_s)
    return fleet, briefest_s
