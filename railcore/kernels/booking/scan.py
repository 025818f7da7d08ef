"""The booking model without crowding, for a block of destinations at a time: they are the vector lanes.

A leg's *label* is the earliest time at which a passenger on it reaches the destination, plus the fares and crowding on
the way, in seconds. A passenger whose desired departure time is `t`, and who takes a leg that leaves at `x`, pays
`label - t` if `x` is later and `label - 2 x + t` if it is earlier. So between two departures the cost is the lesser of
two straight lines, and an even spread of passengers divides where they cross.

There are three passes: `scan` labels the legs, `book` gives each passenger a first leg, and `carry` follows them from
there. Only one array has lanes for every leg, so that a block stays in the cache. The scan notes its choices as bits.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.legs import ScanLegs
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import (
    Lanes,
    below,
    filled,
    floor,
    if_equal,
    if_less,
    least,
    load,
    most,
    only,
    store,
    total,
)
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
NEVER = 2.0**42  # the label of a leg that leads nowhere; half of it or more means the same
CHANGE_S = 2.0**-16  # breaks ties towards fewer changes
TIE_PERIODS = 2.0**-36  # so that rounding never decides for a period whose midpoint is a tie: it leaves early
DEVIATION, DEPARTURES, ARRIVALS, DELIVERED = range(4)  # `sums` over passengers: of three times, and their number
ON_BOARD, ALIGHTING, CHANGING = range(3)  # `counts` of passengers by row


class DemandIntervals(NamedTuple):
    """One block's demand. Each origin's day is cut into intervals, within which desired times are spread evenly."""

    destination: Floats  # [1, lane]
    origin: Ints  # ascending
    first_interval: Ints  # [origin + 1]; each origin's last interval only marks where the one before ends
    start_s: Floats  # [interval]
    density: Floats  # [interval, lane], passengers a second
    period_s: int  # if above 0, everyone in such a period desires its midpoint


class ScanLabels(NamedTuple):
    """A block's labels and choices. `book` and `carry` put passengers where the labels were."""

    riding: Floats  # [leg + 1, lane]: its label; after `book`, the passengers who start on it
    lets_pass: Any  # [leg], bits: the lanes that do better by a later leg from its station
    takes_transfer: Any  # [transfer], bits: the lanes that do better by it than by staying on or an earlier transfer
    waiting: Floats  # [ring slot, lane]: the least label from that departure on; in `carry`, who waits for it
    scratch: Floats  # [2 * the most boardings at a station + 2, lane]


@kernel
def scan(legs: ScanLegs, toll_s: Floats, destination: Floats, labels: ScanLabels) -> None:
    """Overwrite `labels` for `destination[1, lane]`, last leg first.

    A label is the least of alighting, staying on and changing, plus `toll_s[row]`.
    """
    destinations = load(destination, 0)
    riding, waiting = labels.riding, labels.waiting
    store(riding, len(legs.row), NEVER)
    store(waiting, 0, NEVER)
    for leg in range(len(legs.row) - 1, -1, -1):
        label = load(riding, legs.onward[leg])
        for transfer in range(legs.end_transfer[leg + 1], legs.end_transfer[leg]):
            by_transfer = load(waiting, legs.ring_slot[legs.transfer_leg[transfer]]) + CHANGE_S
            labels.takes_transfer[transfer] = below(by_transfer, label)
            label = least(by_transfer, label)
        label = if_equal(destinations, legs.end_station[leg], legs.arrival_s[leg], label)
        label += toll_s[legs.row[leg]]
        store(riding, leg, label)
        if legs.next_boarding[leg] >= 0:
            by_later_leg = load(waiting, legs.ring_slot[legs.next_boarding[leg]])
            labels.lets_pass[leg] = below(by_later_leg, label)
            store(waiting, legs.ring_slot[leg], least(by_later_leg, label))


@inlined
def snapped(time_s: float, period_s: int) -> float:
    """The nearest border between two periods, or the time itself if there are no periods.

    The periods before that border are those whose midpoints are not after the time.
    """
    return np.floor(time_s / period_s + 0.5) * period_s if period_s else time_s


@inlined
def _divide(density: Lanes, start_s: float, end_s: float, crossing_s: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Divide a span of desired times at `crossing_s`. Returns those who leave early, those who leave late, and the
    sum of the first group's desired times less that of the second's."""
    split_s = least(most(crossing_s, start_s), end_s)
    early = density * (split_s - start_s)
    late = density * (end_s - split_s)
    desired_s = (early * (split_s + start_s) - late * (split_s + end_s)) * 0.5
    return early, late, desired_s


@inlined
def _book_origin(
    legs: ScanLegs, demand: DemandIntervals, labels: ScanLabels, origin_index: int, boardings: Ints
) -> tuple[Lanes, Lanes]:
    """Overwrite the labels of an origin's `boardings` with the passengers who start on each.

    Returns the sums of their deviations and of their departure times. A departure's *rank* is its position among the
    boardings. `scratch[2 rank]` holds the least label from that departure on, and then those whose desired time is
    just before it but who leave earlier. `scratch[2 rank + 1]` is 1 where it is the best so far for leaving early.
    """
    riding = labels.riding
    scratch = labels.scratch
    period_s = demand.period_s
    count = len(boardings)
    zero = filled(riding, 0.0)

    best_later = filled(riding, NEVER)
    store(scratch, 2 * count, best_later)
    for rank in range(count - 1, -1, -1):
        best_later = least(best_later, load(riding, boardings[rank]))
        store(scratch, 2 * rank, best_later)
    served = below(best_later, NEVER / 2)

    # Forwards: divide the desired times up to each departure, and board those who leave late.
    interval = demand.first_interval[origin_index]
    last_interval = demand.first_interval[origin_index + 1] - 1
    start_s = demand.start_s[interval]
    best_earlier = filled(riding, NEVER)  # the least `label - 2 x` of the departures so far
    leaving_late = zero
    deviation_s = zero
    for rank in range(count + 1):
        until_s = snapped(legs.departure_s[boardings[rank]], period_s) if rank < count else NEVER
        crossing_s = (load(scratch, 2 * rank) - best_earlier) * 0.5
        if period_s:
            crossing_s = floor(crossing_s * (1 / period_s) + (0.5 + TIE_PERIODS)) * period_s
        leaving_early = zero
        while interval < last_interval and start_s < until_s:
            interval_end_s = demand.start_s[interval + 1]
            end_s = min(interval_end_s, until_s)
            early, late, desired_s = _divide(load(demand.density, interval), start_s, end_s, crossing_s)
            leaving_early += early
            leaving_late += late
            deviation_s += desired_s
            interval += end_s == interval_end_s  # a branch here would be hard to predict
            start_s = end_s
        store(scratch, 2 * rank, leaving_early)
        if rank < count:
            leg = boardings[rank]
            departure_s = legs.departure_s[leg]
            early_label = load(riding, leg) - 2.0 * departure_s
            boarding = only(~labels.lets_pass[leg], leaving_late)
            leaving_late -= boarding
            deviation_s += boarding * departure_s
            store(riding, leg, boarding)
            store(scratch, 2 * rank + 1, if_less(best_earlier, early_label, 0.0, 1.0))
            best_earlier = least(best_earlier, early_label)

    # Backwards: board those who leave early.
    leaving_early = zero
    departures_s = zero
    for rank in range(count - 1, -1, -1):
        leg = boardings[rank]
        departure_s = legs.departure_s[leg]
        leaving_early += load(scratch, 2 * rank + 2)
        boarding_early = leaving_early * load(scratch, 2 * rank + 1)
        leaving_early -= boarding_early
        deviation_s -= boarding_early * departure_s
        boarding = only(served, boarding_early + load(riding, leg))
        departures_s += boarding * departure_s
        store(riding, leg, boarding)
    return only(served, deviation_s), departures_s


@kernel
def book(legs: ScanLegs, demand: DemandIntervals, labels: ScanLabels, sums: Floats) -> None:
    """After `scan`, overwrite the label of each leg that can be boarded with the passengers who start on it.

    Adds to `sums[DEVIATION]` and `sums[DEPARTURES]`.
    """
    deviation_s = filled(labels.riding, 0.0)
    departures_s = filled(labels.riding, 0.0)
    origin_index = 0
    for station in range(len(legs.first_boarding) - 1):
        boardings = legs.boarding[legs.first_boarding[station] : legs.first_boarding[station + 1]]
        if origin_index < len(demand.origin) and demand.origin[origin_index] == station:
            more_deviation_s, more_departures_s = _book_origin(legs, demand, labels, origin_index, boardings)
            deviation_s += more_deviation_s
            departures_s += more_departures_s
            origin_index += 1
        else:
            for leg in boardings:
                store(labels.riding, leg, 0.0)
    sums[DEVIATION] += total(deviation_s)
    sums[DEPARTURES] += total(departures_s)


@kernel
def carry(legs: ScanLegs, destination: Floats, labels: ScanLabels, counts: Floats, sums: Floats) -> None:
    """After `book`, follow the passengers to their destinations. Overwrites `labels.riding` and `labels.waiting`.

    Adds to `counts[ON_BOARD, row]` those who leave the row on board, to `counts[ALIGHTING]` those who alight and, if
    there is a `counts[CHANGING]`, those of them who change trains. Adds to `sums[ARRIVALS]` and `sums[DELIVERED]`.
    """
    destinations = load(destination, 0)
    riding, waiting = labels.riding, labels.waiting
    arrivals_s = filled(riding, 0.0)
    delivered = filled(riding, 0.0)
    for slot in range(len(waiting)):
        store(waiting, slot, 0.0)
    for leg in legs.no_boarding:
        store(riding, leg, 0.0)
    for leg in range(len(legs.row)):
        row = legs.row[leg]
        on_board = load(riding, leg)
        if legs.next_boarding[leg] >= 0:
            slot = legs.ring_slot[leg]
            next_slot = legs.ring_slot[legs.next_boarding[leg]]
            on_platform = load(waiting, slot)
            still_waiting = only(labels.lets_pass[leg], on_platform)
            store(waiting, slot, 0.0)
            store(waiting, next_slot, load(waiting, next_slot) + still_waiting)
            on_board += on_platform - still_waiting

        arriving = if_equal(destinations, legs.end_station[leg], on_board, 0.0)
        delivered += arriving
        arrivals_s += arriving * legs.arrival_s[leg]
        staying_on = on_board - arriving
        # The last transfer that a lane takes is its best, so that one has the first claim.
        for transfer in range(legs.end_transfer[leg] - 1, legs.end_transfer[leg + 1] - 1, -1):
            changing = only(labels.takes_transfer[transfer], staying_on)
            slot = legs.ring_slot[legs.transfer_leg[transfer]]
            store(waiting, slot, load(waiting, slot) + changing)
            staying_on -= changing
        store(riding, legs.onward[leg], load(riding, legs.onward[leg]) + staying_on)

        alighting = on_board - staying_on
        counts[ON_BOARD, row] += total(on_board)
        counts[ALIGHTING, row + 1] += total(alighting)
        if len(counts) > CHANGING:
            counts[CHANGING, row + 1] += total(alighting - arriving)
    sums[ARRIVALS] += total(arrivals_s)
    sums[DELIVERED] += total(delivered)


@kernel
def time_on_board(arrival_s: Ints, departure_s: Ints, on_board: Floats, alighting: Floats) -> float:
    """Returns the passenger-seconds of these loads by row, dwells on the way included."""
    seconds = 0.0
    for row in range(1, len(on_board)):
        seconds += on_board[row - 1] * (departure_s[row] - departure_s[row - 1])
        seconds -= alighting[row] * (departure_s[row] - arrival_s[row])
    return seconds
