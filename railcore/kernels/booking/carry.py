"""The last pass of the booking model: from where passengers start, to the loads. See `scan.py` for the first two."""

import numpy as np

from railcore.kernels.booking.connections import Connections
from railcore.kernels.booking.perception import has_two_waits
from railcore.kernels.booking.scan import AHEAD, CACHED, LANES, DemandIntervals, ScanLabels
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import Lanes, add_totals, differ, if_equal, load, lowest_bit, only, store
from railcore.kernels.runtime.records import prefetch
from railcore.model.arrays import Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
ON_BOARD, CHANGING, ARRIVING, BOARDING = range(4)  # `counts` of passengers
WORD_BITS = 6
WORD = 2**WORD_BITS  # flags in a word


@inlined
def _carry_over(
    listed: Connections,
    index: int,
    destinations: Lanes,
    labels: ScanLabels,
    waiting: Floats,
    starting: Floats,
    are_apart: bool,
    counts: Floats,
) -> tuple[Lanes, Lanes, Lanes]:
    """Move a connection's passengers on, and count them. Returns those who stay on, go on waiting, and change.

    If the two `are_apart`, those `starting` board even where those `waiting` let the train pass.
    """
    connection = listed.connection[index]
    train, boarding, transfer = connection.train, connection.boarding, connection.transfer
    on_platform = load(waiting, boarding)
    still_waiting = only(labels.lets_pass[boarding], on_platform)
    getting_on = on_platform - still_waiting
    if are_apart:
        getting_on += load(starting, boarding)
        store(starting, boarding, 0.0)
    on_board = load(labels.on_train, train) + getting_on
    arriving = if_equal(destinations, connection.end_station, on_board, 0.0)
    going_further = on_board - arriving
    changing = only(labels.takes_transfer[index], going_further)
    staying_on = going_further - changing
    store(labels.on_train, train, staying_on)
    store(waiting, boarding + 1, load(waiting, boarding + 1) + still_waiting)
    store(waiting, transfer, load(waiting, transfer) + changing)
    add_totals(counts, index, (on_board, changing, arriving, getting_on))
    return staying_on, still_waiting, changing


@inlined
def _carry_over_all(
    listed: Connections, demand: DemandIntervals, labels: ScanLabels, waiting: Floats, counts: Floats
) -> None:
    """Visit every connection. What `book` left of the labels in `waiting` is cleared first."""
    cleared = 0
    for origin in demand.origin:
        for boarding in range(cleared, listed.first_boarding[origin]):
            store(waiting, boarding, 0.0)
        cleared = listed.first_boarding[origin + 1] - 1
    for boarding in range(cleared, listed.first_boarding[-1] + 2):
        store(waiting, boarding, 0.0)

    destinations = load(demand.destination, 0)
    for index in range(len(listed.connection) - 1, -1, -1):
        if len(listed.connection) > CACHED:
            coming = listed.connection[max(index - AHEAD, 0)]
            prefetch(waiting, LANES * (coming.boarding + 1))
            prefetch(waiting, LANES * coming.transfer)
        _carry_over(listed, index, destinations, labels, waiting, waiting, False, counts)


@inlined
def _flag_if_used(used: Longs, turn: int, passengers: Lanes) -> None:
    used[turn >> WORD_BITS] |= np.int64(differ(passengers, 0.0)) << (turn & (WORD - 1))


@inlined
def _carry_over_used(
    listed: Connections, demand: DemandIntervals, labels: ScanLabels, starting: Floats, used: Longs, counts: Floats
) -> None:
    """Visit only the connections that someone rides or waits for. `starting` is left with nobody."""
    are_apart = has_two_waits(listed.perception)
    waiting = labels.changers if are_apart else starting
    last = len(listed.connection) - 1  # a connection's turn counts back from this
    for origin in demand.origin:
        for boarding in range(listed.first_boarding[origin], listed.first_boarding[origin + 1] - 1):
            _flag_if_used(used, last - listed.boarded[boarding], load(starting, boarding))

    destinations = load(demand.destination, 0)
    for word in range(len(used)):
        to_come = np.int64(-1)  # a mask. A connection flags only later ones, but they may be in the same word
        while used[word] & to_come:
            bit = lowest_bit(used[word] & to_come)
            to_come = np.int64(-2) << bit
            index = last - (word * WORD + bit)
            staying_on, still_waiting, changing = _carry_over(
                listed, index, destinations, labels, waiting, starting, are_apart, counts
            )
            connection = listed.connection[index]
            store(waiting, connection.boarding, 0.0)
            _flag_if_used(used, last - listed.rows[index].onward, staying_on)
            _flag_if_used(used, last - listed.boarded[connection.boarding + 1], still_waiting)
            _flag_if_used(used, last - listed.boarded[connection.transfer], changing)


@kernel
def carry(
    listed: Connections,
    demand: DemandIntervals,
    labels: ScanLabels,
    starting: Floats,
    sparse: bool,
    used: Longs,
    counts: Floats,
) -> None:
    """Follow the passengers whom `book` put in `starting` to their destinations. Overwrites it and `labels.on_train`.

    Adds to `counts[connection]` those who are ON_BOARD, those who end it by CHANGING trains or by ARRIVING, and those
    BOARDING it. Overwrites `used` with a bit for each connection, from the last: nobody rides one whose bit is clear.

    `sparse` is quicker where few connections are used, and changes no count. With it, `starting` must be 0 away from
    the origins, and is left 0 everywhere. Without it, every bit is set. A perception with two waits needs it.
    """
    for train in range(len(labels.on_train)):
        store(labels.on_train, train, 0.0)
    for word in range(len(used)):
        used[word] = 0 if sparse else -1
    if sparse:
        _carry_over_used(listed, demand, labels, starting, used, counts)
    else:
        _carry_over_all(listed, demand, labels, starting, counts)


@kernel
def count_by_row(listed: Connections, counts: Floats, by_row: Floats) -> float:
    """Add the `counts` of `carry` to `by_row[ON_BOARD, CHANGING or ARRIVING, row]`. Returns the sum of arrival times.

    Those on board count at each row that they leave, and the others where they alight.
    """
    arrivals_s = 0.0
    for index in range(len(counts)):
        rows = listed.rows[index]
        for row in range(rows.row, rows.end_row):
            by_row[ON_BOARD, row] += counts[index, ON_BOARD]
        by_row[CHANGING, rows.end_row] += counts[index, CHANGING]
        by_row[ARRIVING, rows.end_row] += counts[index, ARRIVING]
        arrivals_s += counts[index, ARRIVING] * listed.connection[index].arrival_s
    return arrivals_s


@kernel
def time_on_board(arrival_s: Ints, departure_s: Ints, on_board: Floats, alighting: Floats) -> float:
    """Returns the passenger-seconds of these loads by row, dwells on the way included."""
    seconds = 0.0
    for row in range(1, len(on_board)):
        until_departure_s = on_board[row - 1] * (departure_s[row] - departure_s[row - 1])
        seconds += until_departure_s - alighting[row] * (departure_s[row] - arrival_s[row])
    return seconds
