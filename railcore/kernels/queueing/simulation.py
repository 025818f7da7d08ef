"""Passengers who turn up and queue: which trains they want, and who gets on.

A *leg* is a train's run from one stop to the next. Legs are numbered in order of departure, so whatever a leg leads to
has a higher number. A *lane* is a destination that has demand.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.model.arrays import Flags, Floats, Ints

# A choice has a bit for each kind of passenger who wants the leg. Above them is 0 to stay on at its end, or 1 plus
# the number of the change to make there.
STARTERS, CHANGERS, CHANGE_SHIFT = 1, 2, 2
PASSENGER_EPSILON = 1e-9  # passengers; less is rounding

GROUP = np.dtype(
    (
        np.record,
        [
            ("passengers", np.float64),  # still waiting
            ("start_s", np.float64),  # they join the queue evenly from here
            ("end_s", np.float64),  # to here
            ("alighted_s", np.int32),  # -1 at their origin
            ("demand", np.int32),
            ("lane", np.int32),
            ("next", np.int32),  # at the same station, or among the unused
        ],
    )
)


class Legs(NamedTuple):
    row: Ints
    end_row: Ints
    train: Ints
    station: Ints
    end_station: Ints
    departure_s: Ints
    arrival_s: Ints
    out_track: Ints  # -1 if nobody may board
    in_track: Ints  # -1 if nobody may alight
    onward: Ints  # the train's next leg, or -1
    later: Ints  # the next leg from the same station, or -1
    first_change: Ints  # [leg + 1]
    change_leg: Ints  # [change]: the first that leaves once the passenger is ready
    change_ready_s: Ints  # [change]


class Tally(NamedTuple):
    boarding: Floats  # [row]
    alighting: Floats  # [row]
    left_behind: Floats  # [row]
    spent: Floats  # [demand, 4]: seconds waiting, on board and changing, and changes made
    waits: Floats  # [2, minute]: passengers by their wait at the origin, and at a change; the last minute has no end


@kernel
def choose(
    legs: Legs, destination: int, leads: Flags, nuisance: float, choice: NDArray[np.uint16], last_s: Ints, work: Floats
) -> None:
    """Overwrite choice[leg] for one destination, and last_s[station] with the last departure that gets there.

    One backward pass, blind to places. Costs are clock times: the arrival, plus the nuisance of the changes on the
    way. `leads[track]` has an extra last entry that is false; `work` is [3, leg + 1] and its last column infinite.
    """
    via, for_starters, for_changers = work[0], work[1], work[2]
    for leg in range(len(legs.row) - 1, -1, -1):
        cost, change, later = via[legs.onward[leg]], 0, legs.later[leg]
        if leads[legs.in_track[leg]]:
            if legs.end_station[leg] == destination:
                cost, change = legs.arrival_s[leg], 1
            else:
                for index in range(legs.first_change[leg], legs.first_change[leg + 1]):
                    changed = for_changers[legs.change_leg[index]] - nuisance * legs.arrival_s[leg]
                    if changed < cost:
                        cost, change = changed, 1 + index - legs.first_change[leg]
        via[leg], for_starters[leg], for_changers[leg] = cost, for_starters[later], for_changers[later]
        choice[leg] = change << CHANGE_SHIFT
        if cost < math.inf and leads[legs.out_track[leg]]:
            last_s[legs.station[leg]] = max(last_s[legs.station[leg]], legs.departure_s[leg])
            if cost <= for_starters[leg]:
                for_starters[leg] = cost
                choice[leg] |= STARTERS
            if cost + nuisance * legs.departure_s[leg] <= for_changers[leg]:
                for_changers[leg] = cost + nuisance * legs.departure_s[leg]
                choice[leg] |= CHANGERS


@inlined
def _come_by(group: Any, time_s: float) -> float:
    if time_s >= group.end_s:
        return group.passengers
    return (
        0.0 if time_s <= group.start_s else group.passengers * (time_s - group.start_s) / (group.end_s - group.start_s)
    )


@subkernel
def _all_come_by(groups: NDArray[Any], queue: Ints, time_s: int) -> float:
    total = 0.0
    for index in queue:
        total += _come_by(groups[index], time_s)
    return total


@subkernel
def _cut_off(groups: NDArray[Any], queue: Ints, departure_s: int, free: float) -> tuple[int, float]:
    """The last second whose passengers all fit, and the share of the next second's that do."""
    fits_s, fits, too_late_s, too_many = -1, 0.0, departure_s, _all_come_by(groups, queue, departure_s)
    if too_many <= free + PASSENGER_EPSILON:
        return departure_s, 0.0
    while too_late_s - fits_s > 1:
        middle_s = (fits_s + too_late_s) // 2
        count = _all_come_by(groups, queue, middle_s)
        if count <= free:
            fits_s, fits = middle_s, count
        else:
            too_late_s, too_many = middle_s, count
    return fits_s, (free - fits) / (too_many - fits)


@inlined
def _spread(waits: Floats, passengers: float, least_s: float, most_s: float) -> None:
    """Add passengers whose waits lie evenly between two lengths."""
    first, last = min(int(least_s / 60), len(waits) - 1), min(int(most_s / 60), len(waits) - 1)
    rest = passengers
    for minute in range(first, last):
        some = passengers * (60 * (minute + 1) - max(least_s, 60 * minute)) / (most_s - least_s)
        waits[minute] += some
        rest -= some
    waits[last] += max(rest, 0.0)


@kernel
def board(
    legs: Legs,
    choice: NDArray[np.uint16],
    destination: Ints,
    first_group: Ints,
    groups: NDArray[Any],
    free: Floats,
    tally: Tally,
    work: Ints,
    queue: Ints,
) -> bool:
    """Run the day, first come, first served. False if `groups` has too little room for those who change trains.

    `groups` opens with the demand, by origin (`first_group`) and start; the rest are unused and chained by `next`.
    Whoever is left in it is unserved. `free[train]` opens as the places; `work[2, station]` as -1 and `first_group`.
    """
    head, coming, unused = work[0], work[1], first_group[-1]
    for leg in range(len(legs.row)):
        station, row, train, departure_s = legs.station[leg], legs.row[leg], legs.train[leg], legs.departure_s[leg]
        free[train] += tally.alighting[row]
        while coming[station] < first_group[station + 1] and groups[coming[station]].start_s <= departure_s:
            groups[coming[station]].next, head[station] = head[station], coming[station]
            coming[station] += 1

        size, previous, index = 0, -1, head[station]
        while index >= 0:
            group, following = groups[index], groups[index].next
            if group.passengers > 0:
                if choice[group.lane, leg] & (STARTERS if group.alighted_s < 0 else CHANGERS):
                    queue[size] = index
                    size += 1
                previous = index
            else:
                if previous < 0:
                    head[station] = following
                else:
                    groups[previous].next = following
                group.next, unused = unused, index
            index = following

        cut_s, share = _cut_off(groups, queue[:size], departure_s, max(free[train], 0.0))
        for index in queue[:size]:
            group = groups[index]
            taken = _come_by(group, cut_s)
            taken += share * (_come_by(group, cut_s + 1) - taken)
            tally.left_behind[row] += _come_by(group, departure_s) - taken
            if taken <= 0:
                continue
            last_s = group.start_s + (group.end_s - group.start_s) * taken / group.passengers
            spent = tally.spent[group.demand]
            if group.alighted_s < 0:
                spent[0] += taken * (departure_s - (group.start_s + last_s) / 2)
                _spread(tally.waits[0], taken, max(departure_s - last_s, 0.0), departure_s - group.start_s)
            else:
                spent[2] += taken * (departure_s - group.alighted_s)
                spent[3] += taken
                tally.waits[1, min((departure_s - group.alighted_s) // 60, tally.waits.shape[1] - 1)] += taken
            group.start_s = last_s
            group.passengers -= taken

            last = leg
            while choice[group.lane, last] >> CHANGE_SHIFT == 0:
                last = legs.onward[last]
            free[train] -= taken
            tally.boarding[row] += taken
            tally.alighting[legs.end_row[last]] += taken
            spent[1] += taken * (legs.arrival_s[last] - departure_s)
            if legs.end_station[last] != destination[group.lane]:
                if unused >= len(groups):
                    return False
                change = legs.first_change[last] + (choice[group.lane, last] >> CHANGE_SHIFT) - 1
                changers, there = groups[unused], legs.station[legs.change_leg[change]]
                changers.passengers, changers.demand, changers.lane = taken, group.demand, group.lane
                changers.start_s = changers.end_s = legs.change_ready_s[change]
                changers.alighted_s = legs.arrival_s[last]
                changers.next, head[there], unused = head[there], unused, changers.next
    return True
