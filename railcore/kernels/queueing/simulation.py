"""Passengers who turn up and queue: which trains they want, and who gets on.

A *leg* is a train's run from one call to the next. Legs are numbered in order of departure, so whatever a leg leads to
has a higher number. A *lane* is a destination that has demand. *Starters* wait at their origin, and *changers* between
two trains.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.model.arrays import Flags, Floats, Ints

# A choice has a bit for each kind of passenger who wants the leg. Above them is 0 to stay on at its end, or else 1 plus
# the number of the transfer to make there, which at the destination is 0.
STARTERS = 1
CHANGERS = 2
CHANGE_SHIFT = 2
PASSENGER_EPSILON = 1e-9  # passengers; less is rounding
WAITING_S, IN_VEHICLE_S, TRANSFER_S, TRANSFERS = range(4)  # of `QueueCounts.spent`
AT_ORIGIN, AT_TRANSFER = range(2)  # of `QueueCounts.waits`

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


class QueueLegs(NamedTuple):
    """Legs by departure. Arrays run over them unless they say otherwise."""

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
    first_transfer: Ints  # [leg + 1]
    transfer_leg: Ints  # [transfer]: the first that leaves once the passenger is ready
    transfer_ready_s: Ints  # [transfer]


class QueueCounts(NamedTuple):
    boarding: Floats  # [row]
    alighting: Floats  # [row]
    left_behind: Floats  # [row]
    spent: Floats  # [demand, WAITING_S, IN_VEHICLE_S, TRANSFER_S or TRANSFERS], of all its passengers together
    waits: Floats  # [AT_ORIGIN or AT_TRANSFER, minute]: passengers by their wait; the last minute has no end


@kernel
def choose(
    legs: QueueLegs,
    destination: int,
    leads: Flags,
    penalty_factor: float,
    choice: NDArray[np.uint16],
    last_s: Ints,
    labels: Floats,
) -> None:
    """Overwrite `choice[leg]` for one destination, and raise `last_s[station]` to the last departure that gets there.

    It is one backward pass, which ignores capacity. A label is a clock time: the arrival, plus `penalty_factor` times
    the time spent changing on the way. `leads[track]` has an extra last entry that is false. `labels[3, leg + 1]` is
    scratch, whose last column must be infinite: "no leg" is -1.
    """
    riding, for_starters, for_changers = labels[0], labels[1], labels[2]
    for leg in range(len(legs.row) - 1, -1, -1):
        label = riding[legs.onward[leg]]
        at_end = 0  # stay on
        if leads[legs.in_track[leg]]:
            if legs.end_station[leg] == destination:
                label = legs.arrival_s[leg]
                at_end = 1
            else:
                for transfer in range(legs.first_transfer[leg], legs.first_transfer[leg + 1]):
                    by_transfer = for_changers[legs.transfer_leg[transfer]] - penalty_factor * legs.arrival_s[leg]
                    if by_transfer < label:
                        label = by_transfer
                        at_end = 1 + transfer - legs.first_transfer[leg]
        later = legs.later[leg]
        riding[leg] = label
        for_starters[leg] = for_starters[later]
        for_changers[leg] = for_changers[later]
        choice[leg] = at_end << CHANGE_SHIFT
        if label < math.inf and leads[legs.out_track[leg]]:
            last_s[legs.station[leg]] = max(last_s[legs.station[leg]], legs.departure_s[leg])
            if label <= for_starters[leg]:
                for_starters[leg] = label
                choice[leg] |= STARTERS
            changers_label = label + penalty_factor * legs.departure_s[leg]
            if changers_label <= for_changers[leg]:
                for_changers[leg] = changers_label
                choice[leg] |= CHANGERS


@inlined
def _arrived_by(group: Any, time_s: float) -> float:
    """How many of a group have joined the queue by a time."""
    if time_s >= group.end_s:
        return group.passengers
    if time_s <= group.start_s:
        return 0.0
    return group.passengers * (time_s - group.start_s) / (group.end_s - group.start_s)


@subkernel
def _all_arrived_by(groups: NDArray[Any], queue: Ints, time_s: int) -> float:
    """How many of the groups in `queue` have joined it by a time."""
    total = 0.0
    for index in queue:
        total += _arrived_by(groups[index], time_s)
    return total


@subkernel
def _cut_off(groups: NDArray[Any], queue: Ints, departure_s: int, free: float) -> tuple[int, float]:
    """Returns the last second whose arrivals all fit in the `free` capacity, and the share of the next's that do."""
    too_late_s = departure_s
    too_many = _all_arrived_by(groups, queue, departure_s)
    if too_many <= free + PASSENGER_EPSILON:
        return departure_s, 0.0
    in_time_s = -1
    fitting = 0.0
    while too_late_s - in_time_s > 1:
        middle_s = (in_time_s + too_late_s) // 2
        arrived = _all_arrived_by(groups, queue, middle_s)
        if arrived <= free:
            in_time_s = middle_s
            fitting = arrived
        else:
            too_late_s = middle_s
            too_many = arrived
    return in_time_s, (free - fitting) / (too_many - fitting)


@inlined
def _count_waits(waits: Floats, passengers: float, least_s: float, most_s: float) -> None:
    """Add to `waits[minute]` passengers whose waits lie evenly between two lengths."""
    first = min(int(least_s / 60), len(waits) - 1)
    last = min(int(most_s / 60), len(waits) - 1)
    rest = passengers
    for minute in range(first, last):
        some = passengers * (60 * (minute + 1) - max(least_s, 60 * minute)) / (most_s - least_s)
        waits[minute] += some
        rest -= some
    waits[last] += max(rest, 0.0)


@inlined
def _list_queue(
    groups: NDArray[Any], choice: NDArray[np.uint16], leg: int, head: Ints, station: int, unused: int, queue: Ints
) -> tuple[int, int]:
    """Overwrite `queue` with the groups at a station that want a leg, and move its empty groups to the unused.

    Returns the length of the queue, and the first unused group.
    """
    size = 0
    previous = -1
    index = head[station]
    while index >= 0:
        group = groups[index]
        following = group.next
        if group.passengers > 0:
            kind = STARTERS if group.alighted_s < 0 else CHANGERS
            if choice[group.lane, leg] & kind:
                queue[size] = index
                size += 1
            previous = index
        else:
            if previous < 0:
                head[station] = following
            else:
                groups[previous].next = following
            group.next = unused
            unused = index
        index = following
    return size, unused


@inlined
def _leave_queue(group: Any, boarding: float, departure_s: int, counts: QueueCounts) -> None:
    """Take the first passengers out of a group, and add their waits to `counts`."""
    last_arrival_s = group.start_s + (group.end_s - group.start_s) * boarding / group.passengers
    if group.alighted_s < 0:
        counts.spent[group.demand, WAITING_S] += boarding * (departure_s - (group.start_s + last_arrival_s) / 2)
        shortest_s = max(departure_s - last_arrival_s, 0.0)
        _count_waits(counts.waits[AT_ORIGIN], boarding, shortest_s, departure_s - group.start_s)
    else:
        transfer_s = departure_s - group.alighted_s
        counts.spent[group.demand, TRANSFER_S] += boarding * transfer_s
        counts.spent[group.demand, TRANSFERS] += boarding
        counts.waits[AT_TRANSFER, min(transfer_s // 60, counts.waits.shape[1] - 1)] += boarding
    group.start_s = last_arrival_s
    group.passengers -= boarding


@kernel
def board(
    legs: QueueLegs,
    choice: NDArray[np.uint16],
    destination: Ints,
    first_group: Ints,
    groups: NDArray[Any],
    free: Floats,
    counts: QueueCounts,
    head: Ints,
    next_to_come: Ints,
    queue: Ints,
) -> bool:
    """Run the day by `choice[lane, leg]`, first come, first served, and add what happens to `counts`.

    `groups` starts with the demand, by origin (`first_group`) and start; the rest are unused and chained by `next`.
    Whoever is left in it afterwards is unserved. `free[train]` starts as the capacities, and is overwritten.
    `head[station]`, `next_to_come[station]` and `queue[group]` are scratch.

    Returns False if `groups` has too little room for those who change trains.
    """
    for station in range(len(head)):
        head[station] = -1  # of the list of the groups that wait there
        next_to_come[station] = first_group[station]
    unused = first_group[-1]
    for leg in range(len(legs.row)):
        station = legs.station[leg]
        row = legs.row[leg]
        train = legs.train[leg]
        departure_s = legs.departure_s[leg]
        free[train] += counts.alighting[row]
        coming = next_to_come[station]
        while coming < first_group[station + 1] and groups[coming].start_s <= departure_s:
            groups[coming].next = head[station]
            head[station] = coming
            coming += 1
        next_to_come[station] = coming

        size, unused = _list_queue(groups, choice, leg, head, station, unused, queue)
        cut_off_s, share = _cut_off(groups, queue[:size], departure_s, max(free[train], 0.0))
        for index in queue[:size]:
            group = groups[index]
            boarding = _arrived_by(group, cut_off_s)
            boarding += share * (_arrived_by(group, cut_off_s + 1) - boarding)
            counts.left_behind[row] += _arrived_by(group, departure_s) - boarding
            if boarding <= 0:
                continue
            _leave_queue(group, boarding, departure_s, counts)

            last_leg = leg
            while choice[group.lane, last_leg] >> CHANGE_SHIFT == 0:
                last_leg = legs.onward[last_leg]
            free[train] -= boarding
            counts.boarding[row] += boarding
            counts.alighting[legs.end_row[last_leg]] += boarding
            counts.spent[group.demand, IN_VEHICLE_S] += boarding * (legs.arrival_s[last_leg] - departure_s)
            if legs.end_station[last_leg] == destination[group.lane]:
                continue

            if unused >= len(groups):
                return False
            transfer = legs.first_transfer[last_leg] + (choice[group.lane, last_leg] >> CHANGE_SHIFT) - 1
            there = legs.station[legs.transfer_leg[transfer]]
            new_index = unused
            changers = groups[new_index]
            unused = changers.next
            changers.passengers = boarding
            changers.start_s = legs.transfer_ready_s[transfer]
            changers.end_s = legs.transfer_ready_s[transfer]
            changers.alighted_s = legs.arrival_s[last_leg]
            changers.demand = group.demand
            changers.lane = group.lane
            changers.next = head[there]
            head[there] = new_index
    return True
