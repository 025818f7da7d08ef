"""The booking model without crowding, for a block of destinations at a time: they are the vector lanes.

A connection's *label* is the earliest time at which a passenger on it reaches the destination, plus the fares and
crowding on the way, in seconds. A passenger whose desired departure time is `t`, and who takes a train that leaves at
`x`, pays `label - t` if `x` is later and `label - 2 x + t` if it is earlier. So between two departures the cost is the
lesser of two straight lines, and an even spread of passengers divides where they cross.

There are three passes: `scan` labels the boardings, `book` gives each passenger a first one, and `carry.py` follows
them on. Only one array has lanes for every boarding, so that a block stays in the cache. It holds the least label
from each boarding on at its station, and the scan notes its choices as bits. That least label also serves those who
leave early: if it is owed to a later train, they can take that train for less.

Weights only tilt the two lines: see `perception.py`. If changing and leaving late weigh differently, a second array
holds the least labels for those who set out. It is that one which also serves those who leave early.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.connections import NEVER, Connections
from railcore.kernels.booking.perception import both_weights, changing_until_s, has_two_waits, late_until_s
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import (
    Lanes,
    below,
    filled,
    floor,
    if_equal,
    lane_count,
    least,
    load,
    most,
    only,
    store,
    total,
)
from railcore.kernels.runtime.records import prefetch
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
LANES = lane_count(np.float64)
CACHED = 2**17  # connections: the lanes of more outgrow the cache, and it pays to fetch them AHEAD
AHEAD = 32
TIE_PERIODS = 2.0**-36  # so that rounding never decides for a period whose midpoint is a tie: it leaves early
DEVIATION, DEPARTURES = range(2)  # `sums` of times over passengers


class DemandIntervals(NamedTuple):
    """One block's demand. Each origin's day is cut into intervals, within which desired times are spread evenly."""

    destination: Floats  # [1, lane]
    origin: Ints  # ascending
    first_interval: Ints  # [origin + 1]; each origin's last interval only marks where the one before ends
    start_s: Floats  # [interval]
    density: Floats  # [interval, lane], passengers a second
    period_s: int  # if above 0, everyone in such a period desires its midpoint


class ScanLabels(NamedTuple):
    """A block's labels and choices. `book` and `carry` put passengers where the labels were.

    `waiting` and `lets_pass` are for those who change trains. Unless the perception `has_two_waits`, `setting_out` and
    `sets_out_later` are those very arrays, and `changers` is empty.
    """

    waiting: Floats  # [boarding, lane]: the least label from it on; after `book`, the passengers who start on it
    on_train: Floats  # [train, lane]: the label of the connection last scanned; in `carry`, who is on board
    lets_pass: Any  # [boarding], bits: the lanes that do better by a later boarding of its class
    setting_out: Floats  # as `waiting`, for those who begin their journey
    sets_out_later: Any  # as `lets_pass`, for them
    takes_transfer: Any  # [connection], bits: the lanes that do better by its transfer than by staying on
    leaving_early: Floats  # [the most boardings at a station + 1, lane], scratch
    is_outdone: Any  # [the most boardings at a station + 1], scratch for bits
    passengers: Floats  # [boarding, lane]: all 0, for a `carry` that is sparse
    changers: Floats  # [boarding, lane]: all 0, for a `carry` that must keep them apart from those who set out


@inlined
def rank_boarding(least_labels: Any, boarding: int, label: Lanes) -> int:
    """Overwrite the least label from a boarding on, given its own. Returns the lanes that do better by a later one."""
    by_later_train = load(least_labels, boarding + 1)
    store(least_labels, boarding, least(by_later_train, label))
    return below(by_later_train, label)


@kernel
def scan(listed: Connections, destination: Floats, labels: ScanLabels) -> None:
    """Overwrite `labels` for `destination[1, lane]`, last departure first.

    A label is the least of alighting, staying on and changing, plus the connection's toll.
    """
    destinations = load(destination, 0)
    perception = listed.perception
    weighs_waits = has_two_waits(perception) or perception.transfer_weight != 1
    waiting, setting_out, on_train = labels.waiting, labels.setting_out, labels.on_train
    for train in range(len(on_train)):
        store(on_train, train, NEVER)
    for end in listed.first_boarding[1:]:
        store(waiting, end - 1, NEVER)
        store(setting_out, end - 1, NEVER)
    store(waiting, listed.first_boarding[-1] + 1, NEVER)
    store(setting_out, listed.first_boarding[-1] + 1, NEVER)
    last = len(listed.connection) - 1
    for index in range(last + 1):
        if last > CACHED:
            prefetch(waiting, LANES * listed.connection[min(index + AHEAD, last)].boarding)
        connection = listed.connection[index]
        train, boarding = connection.train, connection.boarding
        by_staying_on = load(on_train, train)
        by_transfer = load(waiting, connection.transfer) + connection.change_s
        label = if_equal(destinations, connection.end_station, connection.arrival_s, least(by_transfer, by_staying_on))
        label += listed.toll_s[index]
        store(on_train, train, label)
        labels.takes_transfer[index] = below(by_transfer, by_staying_on)
        if weighs_waits:
            if has_two_waits(perception):
                by_leaving_late = label + late_until_s(perception, connection.waits_until_s)
                labels.sets_out_later[boarding] = rank_boarding(setting_out, boarding, by_leaving_late)
            label += changing_until_s(perception, connection.waits_until_s)
        labels.lets_pass[boarding] = rank_boarding(waiting, boarding, label)


@inlined
def snapped(time_s: float, period_s: int) -> float:
    """The nearest border between two periods, or the time itself if there are no periods.

    The periods before that border are those whose midpoints are not after the time.
    """
    return np.floor(time_s / period_s + 0.5) * period_s if period_s else time_s


@inlined
def _divide(
    density: Lanes, start_s: Lanes, end_s: Lanes, crossing_s: Lanes, period_s: int
) -> tuple[Lanes, Lanes, Lanes]:
    """Divide a span of desired times at `crossing_s`. Returns those who leave early, those who leave late, and twice
    the sum of the first group's desired times."""
    if period_s:
        crossing_s = floor(crossing_s * (1 / period_s) + (0.5 + TIE_PERIODS)) * period_s
    split_s = least(most(crossing_s, start_s), end_s)
    early = density * (split_s - start_s)
    return early, density * (end_s - split_s), early * (split_s + start_s)


@inlined
def _book_origin(
    listed: Connections, demand: DemandIntervals, labels: ScanLabels, origin_index: int, starting: Floats
) -> tuple[Lanes, Lanes, Lanes]:
    """Overwrite `starting` at an origin's boardings with the passengers who start on each.

    Returns the sums of how early they leave, of how late, and of their departure times. A boarding's *rank* counts from
    the first. `leaving_early[rank]` gets those whose desired time is just before it but who leave earlier, and
    `is_outdone[rank]` the lanes in which an earlier boarding is better for leaving early.
    """
    waiting = labels.setting_out
    weights = both_weights(listed.perception)
    over_weights = 1 / weights
    period_s = demand.period_s
    first = listed.first_boarding[demand.origin[origin_index]]
    sentinel = listed.first_boarding[demand.origin[origin_index] + 1] - 1
    zero = filled(waiting, 0.0)
    served = below(load(waiting, first), NEVER / 2)

    # Forwards: divide the desired times up to each departure, and board those who leave late.
    boarding = first
    best_earlier = filled(waiting, NEVER)  # the least `label - weights * x` of the departures so far
    leaving_early = leaving_late = zero
    desired_s = early_desired_s = zero  # twice the sum of the desired times: of all, and of those who leave early
    late_departures_s = zero
    first_interval, end_interval = demand.first_interval[origin_index], demand.first_interval[origin_index + 1]
    # Before the first interval and in the last, nobody desires to leave.
    interval_start_s = -1.0
    density = zero
    for interval in range(first_interval, end_interval + 1):
        interval_end_s = demand.start_s[interval] if interval < end_interval else NEVER / 2
        desired_s += density * ((interval_end_s - interval_start_s) * (interval_end_s + interval_start_s))
        start_s = filled(waiting, interval_start_s)
        # The departures before this time have their borders within the interval.
        before_s = interval_end_s - period_s / 2
        while listed.boarding_s[boarding] < before_s:
            label = load(waiting, boarding)
            departure_s = filled(waiting, listed.boarding_s[boarding])
            end_s = departure_s
            if period_s:  # as `snapped` does; a quarter of a second keeps rounding from deciding a tie
                end_s = floor((departure_s + 0.25) * (1 / period_s) + 0.5) * period_s
            crossing_s = (label - best_earlier) * over_weights
            early, late, more_desired_s = _divide(density, start_s, end_s, crossing_s, period_s)
            early_desired_s += more_desired_s
            store(labels.leaving_early, boarding - first, leaving_early + early)
            leaving_early = zero

            leaving_late += late
            lets_pass = labels.sets_out_later[boarding]
            boarding_late = only(~lets_pass, leaving_late)
            leaving_late = only(lets_pass, leaving_late)
            late_departures_s += boarding_late * departure_s
            store(starting, boarding, boarding_late)

            early_label = label - departure_s * weights
            labels.is_outdone[boarding - first] = below(best_earlier, early_label)
            best_earlier = least(best_earlier, early_label)
            boarding += 1
            start_s = end_s
        crossing_s = (load(waiting, boarding) - best_earlier) * over_weights
        early, late, more_desired_s = _divide(density, start_s, filled(waiting, interval_end_s), crossing_s, period_s)
        leaving_early += early
        leaving_late += late
        early_desired_s += more_desired_s
        interval_start_s = interval_end_s
        density = only(served, load(demand.density, min(interval, end_interval - 1)))

    # Backwards: board those who leave early.
    early_departures_s = zero
    for boarding in range(sentinel - 1, first - 1, -1):
        is_outdone = labels.is_outdone[boarding - first]
        boarding_early = only(~is_outdone, leaving_early)
        leaving_early = only(is_outdone, leaving_early) + load(labels.leaving_early, boarding - first)
        early_departures_s += boarding_early * listed.boarding_s[boarding]
        store(starting, boarding, load(starting, boarding) + boarding_early)
    too_early_s = early_desired_s * 0.5 - early_departures_s
    too_late_s = late_departures_s - (desired_s - early_desired_s) * 0.5
    return too_early_s, too_late_s, early_departures_s + late_departures_s


@kernel
def book(listed: Connections, demand: DemandIntervals, labels: ScanLabels, starting: Floats, sums: Floats) -> float:
    """After `scan`, overwrite `starting[boarding, lane]` at the origins with those who start on each. Adds to `sums`.

    Returns the part of their deviation that is from leaving early. `starting` may be `labels.waiting`.
    """
    deviation_s = filled(labels.waiting, 0.0)
    early_s = filled(labels.waiting, 0.0)
    departures_s = filled(labels.waiting, 0.0)
    for origin_index in range(len(demand.origin)):
        too_early_s, too_late_s, more_departures_s = _book_origin(listed, demand, labels, origin_index, starting)
        deviation_s += too_early_s + too_late_s
        early_s += too_early_s
        departures_s += more_departures_s
    sums[DEVIATION] += total(deviation_s)
    sums[DEPARTURES] += total(departures_s)
    return total(early_s)
