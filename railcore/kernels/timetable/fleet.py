"""The fleets in the conflict kernel. With no empty runs, each depot must have a trainset for every departure.

A search either holds each depot to an opening stock, or prices the trainsets that are needed beyond the limits.
"""

import math

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import item_at, time_at
from railcore.kernels.timetable.breach import SHORTAGE, add_remedy, note_breach
from railcore.kernels.timetable.constraints import LEVELS, final_arrival, origin_departure
from railcore.kernels.timetable.depots import NO_DEPOT, is_departure, train_of_turn, turn_of
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.model.arrays import Ints
from railcore.model.demand import HOUR_S

NO_NEGATIVE_INDICES = True


@inlined
def _runs_short(timetable: EditableTimetable, depot: int) -> bool:
    """The remedy is to wait for the next set to come, if one does."""
    trains = timetable.constraints.trains
    pools = timetable.constraints.pools
    turns = timetable.turns
    standing = timetable.stock[depot]
    end = turns.end[depot]
    if standing >= end - turns.first[depot]:
        return False
    for rank in range(turns.first[depot], end):
        standing += -1 if is_departure(pools, item_at(turns, rank)) else 1
        if standing >= 0:
            continue
        leaves = origin_departure(trains, train_of_turn(pools, item_at(turns, rank)))
        note_breach(timetable.breach, SHORTAGE, leaves >> 1, leaves >> 1)
        for later in range(rank + 1, end):
            if not is_departure(pools, item_at(turns, later)):
                arrives = final_arrival(trains, train_of_turn(pools, item_at(turns, later)))
                note_breach(timetable.breach, SHORTAGE, leaves >> 1, arrives >> 1)
                add_remedy(timetable.breach, arrives, leaves, pools.turnaround_s[depot])
                break
        return True
    return False


@subkernel
def lacks_a_trainset(timetable: EditableTimetable, train: int) -> bool:
    """Whether a train finds no set in a depot at a running train's ends. Overwrites `timetable.breach` if so."""
    if not len(timetable.stock):
        return False
    for level in range(LEVELS):
        for leaving in range(2):
            depot = timetable.turn_depot[turn_of(timetable.constraints.pools, train, level, leaving)]
            if depot != NO_DEPOT and _runs_short(timetable, depot):
                return True
    return False


@subkernel
def sets_beyond_limits(timetable: EditableTimetable, needed: Ints) -> tuple[int, float]:
    """The trainsets beyond the limits, all added up; and the least time for which a depot that they concern is empty.

    Overwrites `needed[pool]`. A short time means that small shifts could save a trainset. No gap between two turns
    counts for over an hour.
    """
    pools = timetable.constraints.pools
    for pool in range(len(needed)):
        needed[pool] = 0
    for depot in range(len(timetable.stock)):
        needed[pools.depot_pool[depot]] += _sets_out(timetable, depot)[0]
    fleet = beyond = 0
    for pool in range(len(needed)):
        fleet += needed[pool] if pool < pools.classes else 0
        beyond += max(needed[pool] - pools.most_sets[pool], 0)
    beyond += max(fleet - pools.max_fleet, 0)
    briefest_s = math.inf
    for depot in range(len(timetable.stock) if beyond else 0):
        pool = pools.depot_pool[depot]
        if needed[pool] > pools.most_sets[pool] or (pool < pools.classes and fleet > pools.max_fleet):
            most_out, all_out_s = _sets_out(timetable, depot)
            briefest_s = min(briefest_s, all_out_s) if most_out else briefest_s
    return beyond, briefest_s


@inlined
def _sets_out(timetable: EditableTimetable, depot: int) -> tuple[int, int]:
    """The sets that a depot needs, and for how long all of them are out."""
    turns = timetable.turns
    out = most_out = all_out_s = 0
    for rank in range(turns.first[depot], turns.end[depot]):
        out += 1 if is_departure(timetable.constraints.pools, item_at(turns, rank)) else -1
        if out > most_out:
            most_out = out
            all_out_s = 0
        if out == most_out:
            all_out_s += min(time_at(turns, rank + 1) - time_at(turns, rank), HOUR_S)
    return most_out, all_out_s
