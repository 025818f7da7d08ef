"""What passengers pay in all, for those who need not know where they ride.

This is the scan with no choices noted and no ties broken. So it runs in single precision, with twice the lanes, and
keeps only a label for each train and the best label from each *place* on: a departure that can be boarded, by station
and time. That label also serves those who leave early, since whatever it owes to a later train they can have for less.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.scan import NEVER, ROW_BITS, Calls, Wishes, snapped
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import (
    below,
    filled,
    floor,
    if_equal,
    least,
    load,
    lowest_bit,
    most,
    only,
    store,
    stretch,
    total,
)
from railcore.model.arrays import Ints, Longs

NO_NEGATIVE_INDICES = True


class Hops(NamedTuple):
    """Legs, last first."""

    train: Ints
    place: Ints  # or -1 if nobody may board
    end: Any  # float32: the station that it reaches, or -1 if nobody may alight
    arrival_s: Any  # float32
    end_catch: Ints  # its catches run from the hop before's value up to its own
    catch: Ints  # the first place that a passenger who alights can board, here or after a walk
    first_place: Ints  # [station + 1]; each station's last place is a departure that never comes
    leaves_s: Any  # [place, and as many more as there are lanes], float32


@kernel
def link_hops(calls: Calls, train: Ints, keys: Longs, first_boarding: Ints, hops: Hops, head: Ints) -> None:
    """Fill in the hops from the legs' sorted keys. `head[station]` is scratch."""
    catches, leaves = 0, hops.leaves_s
    hops.first_place[0] = 0
    for station in range(len(head)):
        head[station] = first_boarding[station + 1] + station
        hops.first_place[station + 1], leaves[head[station]] = head[station] + 1, NEVER
    for hop in range(len(keys)):
        key = keys[len(keys) - 1 - hop]
        row, leaves_s = key & (2**ROW_BITS - 1), key >> ROW_BITS
        start, end, arrives_s = calls.station[row], calls.station[row + 1], calls.arrival_s[row + 1]
        hops.train[hop], hops.place[hop], hops.end[hop], hops.arrival_s[hop] = train[row], -1, -1, arrives_s
        if calls.alights[row + 1]:
            hops.end[hop] = end
            for change in range(calls.first_change[end], calls.first_change[end + 1]):
                ready_s = np.float32(max(arrives_s + calls.change_s[change], leaves_s + 1))
                place = head[calls.change_station[change]]
                place += lowest_bit(~below(stretch(leaves, place), ready_s))  # no branch to foresee
                while leaves[place] < ready_s:
                    place += 1
                hops.catch[catches], catches = place, catches + 1
        hops.end_catch[hop] = catches
        if calls.boards[row]:
            head[start] -= 1
            hops.place[hop], leaves[head[start]] = head[start], leaves_s


@inlined
def _label_places(hops: Hops, destination: Any, on_train: Any, waiting: Any) -> None:
    goal, catch = load(destination, 0), 0
    for train in range(len(on_train)):
        store(on_train, train, NEVER)
    for end in hops.first_place[1:]:
        store(waiting, end - 1, NEVER)
    for hop, train in enumerate(hops.train):
        label, place = load(on_train, train), hops.place[hop]
        while catch < hops.end_catch[hop]:
            label, catch = least(label, load(waiting, hops.catch[catch])), catch + 1
        label = if_equal(goal, hops.end[hop], hops.arrival_s[hop], label)
        store(on_train, train, label)
        if place >= 0:
            store(waiting, place, least(label, load(waiting, place + 1)))


@inlined
def _integrated_cost(hops: Hops, wishes: Wishes, waiting: Any, index: int, served: int) -> float:
    """Between two departures the cost of a wish rises and then falls, a second each second, and it never jumps.

    So its values `a` and `b` at the ends of a width `w` give its area, `(2 w (a + b) - (b - a)² + w²) / 4`.
    """
    place, leaves, seconds = hops.first_place[wishes.origin[index]], hops.leaves_s, 0.0
    opens_s, cost_s = wishes.slot_start_s[wishes.first_slot[index]], filled(waiting, NEVER)
    while leaves[place] < opens_s:
        cost_s, place = least(cost_s, load(waiting, place) - (2 * leaves[place] - opens_s)), place + 1
    cost_s = least(cost_s, load(waiting, place) - opens_s)
    for slot in range(wishes.first_slot[index], wishes.first_slot[index + 1] - 1):
        start_s, close_s = wishes.slot_start_s[slot], wishes.slot_start_s[slot + 1]
        sides, steps, squares = filled(waiting, 0.0), filled(waiting, 0.0), 0.0
        while True:
            end_s = min(leaves[place], close_s)
            width_s = end_s - start_s
            before_s, cost_s = cost_s, least(cost_s + width_s, load(waiting, place) - end_s)
            sides += (cost_s + before_s) * width_s
            steps += (cost_s - before_s) * (cost_s - before_s)
            squares += width_s * width_s
            if leaves[place] >= close_s:
                break
            place, start_s = place + 1, end_s
        seconds += total(only(served, (sides + sides - steps + squares) * load(wishes.density, slot)))
    return seconds / 4


@inlined
def _cost_by_periods(hops: Hops, wishes: Wishes, waiting: Any, index: int, served: int) -> float:
    """Times count from the start of each part of a slot, so terms are small."""
    place, earlier, seconds = hops.first_place[wishes.origin[index]], filled(waiting, NEVER), 0.0
    period_s = wishes.period_s
    for slot in range(wishes.first_slot[index], wishes.first_slot[index + 1] - 1):
        start_s, close_s, paid = wishes.slot_start_s[slot], wishes.slot_start_s[slot + 1], filled(waiting, 0.0)
        while True:
            label, leaves_s = load(waiting, place), hops.leaves_s[place]
            until_s = snapped(leaves_s, period_s)
            end_s = max(min(until_s, close_s), start_s)
            # Everyone pays for the later journey, less what the earlier saves those before the lines cross.
            width_s, early_s = filled(waiting, end_s - start_s), earlier + start_s
            late_s = least(label - start_s, early_s + (width_s + width_s))
            saved_s = late_s - early_s
            split_s = most(floor(saved_s * 0.5 * (1 / period_s) + 0.5) * period_s, 0.0)
            paid += (late_s - width_s * 0.5) * width_s - split_s * (saved_s - split_s)
            if until_s >= close_s:
                break
            earlier, place, start_s = least(earlier, label - (leaves_s + leaves_s)), place + 1, end_s
        seconds += total(only(served, paid * load(wishes.density, slot)))
    return seconds


@kernel
def total_cost(hops: Hops, wishes: Wishes, passengers: Any, on_train: Any, waiting: Any) -> tuple[float, float]:
    """In seconds; and how many of `passengers[origin, lane]` have no journey.

    `on_train[train, lane]` and `waiting[place, lane]` are scratch.
    """
    _label_places(hops, wishes.destination, on_train, waiting)
    seconds = unserved = 0.0
    for index, origin in enumerate(wishes.origin):
        served = below(load(waiting, hops.first_place[origin]), NEVER / 2)
        unserved += total(only(~served, load(passengers, index)))
        if wishes.period_s:
            seconds += _cost_by_periods(hops, wishes, waiting, index, served)
        else:
            seconds += _integrated_cost(hops, wishes, waiting, index, served)
    return seconds, unserved
