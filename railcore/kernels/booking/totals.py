"""What passengers pay in all, for callers who need not know where they ride.

This is the scan with no choices noted and no ties broken. So it runs in single precision, with twice the lanes. It
keeps only a label for each train, and for each *boarding* the least label from it on at its station. A boarding is a
departure that can be boarded, and they are numbered by class and time. That least label also serves those who leave
early: if it is owed to a later train, they can take that train for less.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.connections import NEVER
from railcore.kernels.booking.legs import ROW_BITS, ROW_MASK, ScanTimetable, leg_of_key
from railcore.kernels.booking.scan import DemandIntervals, snapped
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


class ReversedLegs(NamedTuple):
    """Legs and their aliases, last first. Arrays run over them unless they say otherwise."""

    train: Ints
    boarding: Ints  # or -1 if nobody may board
    end_station: Any  # float32; -1 if nobody may alight
    arrival_s: Any  # float32
    end_transfer: Ints  # its transfers run from the value before up to its own
    transfer_boarding: Ints  # [transfer]: the first that a passenger who alights can take, here or after a walk
    first_boarding: Ints  # [class + 1]; each class's last boarding is a sentinel that leaves at NEVER
    boarding_s: Any  # [boarding, and as many more as there are lanes], float32: when it leaves


@inlined
def _new_boarding(legs: ReversedLegs, head: Ints, departure_class: int, departure_s: int) -> int:
    """List a departure before the later ones of its class. Returns its number."""
    head[departure_class] -= 1
    legs.boarding_s[head[departure_class]] = departure_s
    return head[departure_class]


@kernel
def link_reversed_legs(
    timetable: ScanTimetable, keys: Longs, first_boarding: Ints, legs: ReversedLegs, head: Ints
) -> None:
    """Overwrite `legs`, given the sorted keys of `list_legs` and the `first_boarding` of `count_boardings`.

    `head[class]` is scratch.
    """
    boarding_s = legs.boarding_s
    legs.first_boarding[0] = 0
    for departure_class in range(len(head)):
        sentinel = first_boarding[departure_class + 1] + departure_class  # each class before it has one too
        boarding_s[sentinel] = NEVER
        legs.first_boarding[departure_class + 1] = sentinel + 1
        head[departure_class] = sentinel  # boardings are listed from the last
    has_aliases = len(timetable.alias_class) > 0
    transfers = 0
    leg = 0
    for index in range(len(keys) - 1, -1, -1):
        row = keys[index] & ROW_MASK
        departure_s = keys[index] >> ROW_BITS
        arrival_s = timetable.arrival_s[row + 1]
        own = leg_of_key(timetable, keys, index)
        legs.train[leg] = own.train
        legs.end_station[leg] = -1
        legs.arrival_s[leg] = arrival_s
        if timetable.stops[row + 1]:
            legs.end_station[leg] = own.alights_at
            for change in range(own.first_change, own.end_change):
                ready_s = np.float32(max(arrival_s + timetable.change_s[change], departure_s + 1))
                boarding = head[timetable.change_class[change]]
                # One vector comparison skips most boardings that leave too soon, with no branch to mispredict.
                too_soon = below(stretch(boarding_s, boarding), ready_s)
                boarding += lowest_bit(~too_soon)
                while boarding_s[boarding] < ready_s:
                    boarding += 1
                legs.transfer_boarding[transfers] = boarding
                transfers += 1
        legs.end_transfer[leg] = transfers
        boards = timetable.stops[row] & (own.boards_at >= 0)
        legs.boarding[leg] = _new_boarding(legs, head, own.boards_at, departure_s) if boards else -1
        leg += 1

        if has_aliases:
            for alias in range(own.first_alias, own.end_alias):
                legs.train[leg] = own.train
                legs.end_station[leg] = -1
                legs.arrival_s[leg] = departure_s
                legs.end_transfer[leg] = transfers
                there = timetable.alias_class[alias]
                legs.boarding[leg] = _new_boarding(legs, head, there, departure_s) if timetable.stops[row] else -1
                leg += 1


@inlined
def _label_boardings(legs: ReversedLegs, destination: Any, on_train: Any, waiting: Any) -> None:
    """Overwrite `waiting[boarding, lane]` with the least label from each boarding on. `on_train` is scratch."""
    destinations = load(destination, 0)
    for train in range(len(on_train)):
        store(on_train, train, NEVER)
    for end in legs.first_boarding[1:]:
        store(waiting, end - 1, NEVER)
    transfer = 0
    for leg, train in enumerate(legs.train):
        label = load(on_train, train)
        boarding = legs.boarding[leg]
        while transfer < legs.end_transfer[leg]:
            label = least(label, load(waiting, legs.transfer_boarding[transfer]))
            transfer += 1
        label = if_equal(destinations, legs.end_station[leg], legs.arrival_s[leg], label)
        store(on_train, train, label)
        if boarding >= 0:
            store(waiting, boarding, least(label, load(waiting, boarding + 1)))


@inlined
def _integrated_cost(
    legs: ReversedLegs, demand: DemandIntervals, waiting: Any, origin_index: int, served: int
) -> float:
    """Returns the seconds that an origin's passengers pay in the `served` lanes, where there are no periods.

    Between two departures the cost of a desired time rises and then falls, a second each second, and it never jumps.
    So its values `a` and `b` at the ends of a width `w` give its area, `(2 w (a + b) - (b - a)² + w²) / 4`.
    """
    boarding_s = legs.boarding_s
    boarding = legs.first_boarding[demand.origin[origin_index]]
    first_desired_s = demand.start_s[demand.first_interval[origin_index]]
    cost_s = filled(waiting, NEVER)
    while boarding_s[boarding] < first_desired_s:
        cost_s = least(cost_s, load(waiting, boarding) - (2 * boarding_s[boarding] - first_desired_s))
        boarding += 1
    cost_s = least(cost_s, load(waiting, boarding) - first_desired_s)

    seconds = 0.0
    for interval in range(demand.first_interval[origin_index], demand.first_interval[origin_index + 1] - 1):
        start_s = demand.start_s[interval]
        interval_end_s = demand.start_s[interval + 1]
        end_terms = filled(waiting, 0.0)  # w (a + b)
        step_terms = filled(waiting, 0.0)  # (b - a)²
        width_terms = 0.0  # w²
        while True:
            end_s = min(boarding_s[boarding], interval_end_s)
            width_s = end_s - start_s
            start_cost_s = cost_s
            cost_s = least(start_cost_s + width_s, load(waiting, boarding) - end_s)
            end_terms += (cost_s + start_cost_s) * width_s
            step_terms += (cost_s - start_cost_s) * (cost_s - start_cost_s)
            width_terms += width_s * width_s
            if boarding_s[boarding] >= interval_end_s:
                break
            boarding += 1
            start_s = end_s
        four_areas = end_terms + end_terms - step_terms + width_terms
        seconds += total(only(served, four_areas * load(demand.density, interval)))
    return seconds / 4


@inlined
def _cost_by_periods(
    legs: ReversedLegs, demand: DemandIntervals, waiting: Any, origin_index: int, served: int
) -> float:
    """Returns the seconds that an origin's passengers pay in the `served` lanes, where there are periods.

    Times count from the start of each part of an interval, so that the terms are small enough for single precision.
    """
    period_s = demand.period_s
    boarding = legs.first_boarding[demand.origin[origin_index]]
    best_earlier = filled(waiting, NEVER)  # the least `label - 2 x` of the departures so far
    seconds = 0.0
    for interval in range(demand.first_interval[origin_index], demand.first_interval[origin_index + 1] - 1):
        start_s = demand.start_s[interval]
        interval_end_s = demand.start_s[interval + 1]
        area = filled(waiting, 0.0)
        while True:
            label = load(waiting, boarding)
            departure_s = legs.boarding_s[boarding]
            until_s = snapped(departure_s, period_s)
            end_s = max(min(until_s, interval_end_s), start_s)
            width_s = filled(waiting, end_s - start_s)
            # Everyone pays for the later journey, less what the earlier saves those before the lines cross.
            early_cost_s = best_earlier + start_s
            late_cost_s = least(label - start_s, early_cost_s + (width_s + width_s))
            saved_s = late_cost_s - early_cost_s
            split_s = most(floor(saved_s * 0.5 * (1 / period_s) + 0.5) * period_s, 0.0)
            area += (late_cost_s - width_s * 0.5) * width_s - split_s * (saved_s - split_s)
            if until_s >= interval_end_s:
                break
            best_earlier = least(best_earlier, label - (departure_s + departure_s))
            boarding += 1
            start_s = end_s
        seconds += total(only(served, area * load(demand.density, interval)))
    return seconds


@kernel
def total_cost(
    legs: ReversedLegs, demand: DemandIntervals, passengers: Any, on_train: Any, waiting: Any
) -> tuple[float, float]:
    """Returns the seconds that a block's passengers pay, and how many of `passengers[origin, lane]` have no journey.

    `on_train[train, lane]` and `waiting[boarding, lane]` are scratch.
    """
    _label_boardings(legs, demand.destination, on_train, waiting)
    seconds = 0.0
    unserved = 0.0
    for origin_index, origin in enumerate(demand.origin):
        served = below(load(waiting, legs.first_boarding[origin]), NEVER / 2)
        unserved += total(only(~served, load(passengers, origin_index)))
        if demand.period_s:
            seconds += _cost_by_periods(legs, demand, waiting, origin_index, served)
        else:
            seconds += _integrated_cost(legs, demand, waiting, origin_index, served)
    return seconds, unserved


@kernel
def write_last_departures(legs: ReversedLegs, demand: DemandIntervals, waiting: Any, last_s: Any) -> None:
    """Overwrite `last_s[origin, lane]` with the last departure that has a journey, or -1, after `total_cost`."""
    for origin_index, origin in enumerate(demand.origin):
        first = legs.first_boarding[origin]
        for lane in range(last_s.shape[1]):
            boarding = legs.first_boarding[origin + 1] - 1
            if waiting[first, lane] >= NEVER / 2:
                last_s[origin_index, lane] = -1
                continue
            while waiting[boarding, lane] >= NEVER / 2:
                boarding -= 1
            last_s[origin_index, lane] = legs.boarding_s[boarding]
