"""Passengers who turn up and queue: who gets on. `simulation` finds the trains that they want."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.queueing.simulation import (
    AT_ORIGIN,
    AT_TRANSFER,
    CHANGE_SHIFT,
    CHANGERS,
    IN_VEHICLE_S,
    PASSENGER_EPSILON,
    STARTERS,
    TRANSFER_S,
    TRANSFERS,
    WAITING_S,
    QueueCounts,
    QueueLegs,
)
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.model.arrays import Floats, Ints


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


@inlined
def _last_leg(legs: QueueLegs, choice: NDArray[np.uint16], lane: int, leg: int) -> int:
    """The leg at whose end those who board this one leave its train."""
    while choice[lane, leg] >> CHANGE_SHIFT == 0:
        leg = legs.onward[leg]
    return leg


@inlined
def _chosen_transfer(legs: QueueLegs, choice: NDArray[np.uint16], lane: int, leg: int) -> int:
    return legs.first_transfer[leg] + (int(choice[lane, leg]) >> CHANGE_SHIFT) - 1


@inlined
def _join_queue(
    legs: QueueLegs,
    groups: NDArray[Any],
    index: int,
    passengers: float,
    feeder: int,
    transfer: int,
    ready_s: float,
    head: Ints,
    unused: int,
) -> int:
    """Make some of a group a new one, which waits where a transfer after the leg `feeder` leads.

    Returns the first group that is then unused, or -1 if there was none to take.
    """
    if unused >= len(groups):
        return -1
    there = legs.station[legs.transfer_leg[transfer]]
    changers = groups[unused]
    next_unused = changers.next
    changers.passengers = passengers
    changers.start_s = changers.end_s = ready_s
    changers.alighted_s = legs.arrival_s[feeder]
    changers.feeder = feeder
    changers.demand = groups[index].demand
    changers.lane = groups[index].lane
    changers.next = head[there]
    head[there] = unused
    return next_unused


@inlined
def _ride(
    legs: QueueLegs,
    choice: NDArray[np.uint16],
    destination: Ints,
    groups: NDArray[Any],
    index: int,
    passengers: float,
    leg: int,
    counts: QueueCounts,
    head: Ints,
    unused: int,
) -> int:
    """Take some of a group from a leg to where they leave its train. Returns what `_join_queue` does."""
    group = groups[index]
    last_leg = _last_leg(legs, choice, group.lane, leg)
    counts.alighting[legs.end_row[last_leg]] += passengers
    counts.spent[group.demand, IN_VEHICLE_S] += passengers * (legs.arrival_s[last_leg] - legs.departure_s[leg])
    if legs.end_station[last_leg] == destination[group.lane]:
        return unused
    transfer = _chosen_transfer(legs, choice, group.lane, last_leg)
    return _join_queue(
        legs, groups, index, passengers, last_leg, transfer, legs.transfer_ready_s[transfer], head, unused
    )


@inlined
def _first_wanted(legs: QueueLegs, choice: NDArray[np.uint16], lane: int, transfer: int, after: int) -> int:
    """The first leg after this one that those who make a transfer want; or -1."""
    leg = legs.transfer_leg[transfer]
    while leg >= 0 and (leg <= after or not choice[lane, leg] & CHANGERS):
        leg = legs.later[leg]
    return leg


@inlined
def _changers_label(
    legs: QueueLegs, choice: NDArray[np.uint16], lane: int, destination: int, leg: int, penalty_factor: float
) -> float:
    """What `choose` found for those who change to a leg, by following its choices."""
    changing_s = legs.departure_s[leg]
    while True:
        leg = _last_leg(legs, choice, lane, leg)
        if legs.end_station[leg] == destination:
            return legs.arrival_s[leg] + penalty_factor * changing_s
        alighted_s = legs.arrival_s[leg]
        leg = _first_wanted(legs, choice, lane, _chosen_transfer(legs, choice, lane, leg), leg)
        changing_s += legs.departure_s[leg] - alighted_s


@subkernel
def _next_best_transfer(
    legs: QueueLegs, choice: NDArray[np.uint16], group: Any, destination: int, missed: int, penalty_factor: float
) -> int:
    """The best transfer at their station for changers whom the leg `missed` has left behind; or -1."""
    best = -1
    best_label = math.inf
    for transfer in range(legs.first_transfer[group.feeder], legs.first_transfer[group.feeder + 1]):
        leg = _first_wanted(legs, choice, group.lane, transfer, missed)
        if leg >= 0 and not legs.is_seat[leg]:
            own_leg = leg if legs.in_track[leg] >= 0 else legs.onward[leg]
            label = _changers_label(legs, choice, group.lane, destination, leg, penalty_factor)
            if label < best_label and legs.station[own_leg] == legs.station[missed]:
                best = transfer
                best_label = label
    return best


@kernel
def board(
    legs: QueueLegs,
    choice: NDArray[np.uint16],
    destination: Ints,
    penalty_factor: float,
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

    Those who stay seated are counted as alighting, and as boarding at the row of their seat's alias.

    Returns False if `groups` has too little room for those who change trains.
    """
    for station in range(len(head)):
        head[station] = -1  # of the list of the groups that wait there
        next_to_come[station] = first_group[station]
    unused = first_group[-1]
    size = 0  # of the queue for the next departure, which its aliases begin
    for leg in range(len(legs.row)):
        station = legs.station[leg]
        departure_s = legs.departure_s[leg]
        coming = next_to_come[station]
        while coming < first_group[station + 1] and groups[coming].start_s <= departure_s:
            groups[coming].next = head[station]
            head[station] = coming
            coming += 1
        next_to_come[station] = coming
        more, unused = _list_queue(groups, choice, leg, head, station, unused, queue[size:])
        if legs.is_seat[leg]:  # they keep their places, however few the next train has
            for index in queue[size : size + more]:
                group = groups[index]
                seated = group.passengers
                group.passengers = 0.0
                counts.boarding[legs.row[leg]] += seated
                counts.spent[group.demand, IN_VEHICLE_S] += seated * (legs.departure_s[legs.onward[leg]] - departure_s)
                free[legs.train[leg]] -= seated
                unused = _ride(legs, choice, destination, groups, index, seated, legs.onward[leg], counts, head, unused)
                if unused < 0:
                    return False
            continue
        size += more
        if legs.in_track[leg] < 0:
            continue

        row = legs.row[leg]
        train = legs.train[leg]
        free[train] += counts.alighting[row]
        cut_off_s, share = _cut_off(groups, queue[:size], departure_s, max(free[train], 0.0))
        for index in queue[:size]:
            group = groups[index]
            boarding = _arrived_by(group, cut_off_s)
            boarding += share * (_arrived_by(group, cut_off_s + 1) - boarding)
            counts.left_behind[row] += _arrived_by(group, departure_s) - boarding
            if boarding <= 0:
                continue
            _leave_queue(group, boarding, departure_s, counts)
            counts.boarding[row] += boarding
            free[train] -= boarding
            unused = _ride(legs, choice, destination, groups, index, boarding, leg, counts, head, unused)
            if unused < 0:
                return False

        # A class has only some of its station's trains, so those whom it leaves behind look at all of them again.
        for index in queue[: size - more]:
            group = groups[index]
            if group.passengers <= PASSENGER_EPSILON or group.start_s > departure_s:
                continue
            transfer = _next_best_transfer(legs, choice, group, destination[group.lane], leg, penalty_factor)
            if transfer >= 0:
                is_ready = legs.transfer_ready_s[transfer] <= departure_s
                ready_s = group.start_s if is_ready else legs.transfer_ready_s[transfer]  # they keep their turn
                unused = _join_queue(
                    legs, groups, index, group.passengers, group.feeder, transfer, ready_s, head, unused
                )
                if unused < 0:
                    return False
                group.passengers = 0.0
        size = 0
    return True
