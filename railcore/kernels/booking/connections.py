"""A timetable as the booking model scans it: a list of connections, which all take the same steps, with no branch.

A *connection* is a leg of a train, with one boarding at its start and one transfer at its end. A *boarding* is a
departure that can be boarded, and they are numbered by class and time. Each further transfer at the leg's end, and each
alias of its departure, is one more connection of that train, of no length. So the scan knows nothing of walks or
transfer rules. `model/transfers/interchange.py` defines classes and aliases.

Each class's boardings end with a sentinel, which never leaves. A connection that cannot be boarded has the boarding of
a last class that nobody can reach, and one with no transfer leads to that class's sentinel.
"""

from typing import NamedTuple

from railcore.kernels.booking.legs import ROW_BITS, ROW_MASK, ScanTimetable, leg_of_key
from railcore.kernels.booking.perception import Perception, alighting_s
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import below, lowest_bit, stretch
from railcore.kernels.runtime.records import Records, record
from railcore.model.arrays import Flags, Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
NEVER = 2.0**42  # the label of a connection that leads nowhere; half of it or more means the same
NO_ALIGHTING = -1  # as an end station
CHANGE_S = 2.0**-16  # breaks ties towards fewer changes

# All that the scan reads. `transfer` is the first boarding that can be caught, and `change_s` is added to its label.
# `waits_until_s` is when its own boarding leaves, or 0 for a seat, in which nobody waits on a platform.
CONNECTION = record(int32="train boarding transfer", float32="end_station arrival_s waits_until_s", float64="change_s")
# Where it lies in the timetable. A connection of no length ends at its own row. `onward` is its train's next one.
# `to_seat` is 1 if its transfer is to stay seated.
CONNECTION_ROWS = record(int32="row end_row onward to_seat")


class Connections(NamedTuple):
    """Connections by falling departure."""

    connection: Records
    rows: Records  # [connection]
    toll_s: Floats  # [connection]
    first_boarding: Ints  # [class + 1]; the last value is the boarding that nobody can reach
    boarding_s: Floats  # [boarding, and as many more as there are lanes]: when it leaves
    boarded: Ints  # [boarding]: its connection, or 0 if it has none
    perception: Perception


@inlined
def _first_caught(boarding_s: Floats, boarding: int, ready_s: int) -> int:
    """The first boarding from this one on that leaves no sooner than `ready_s`, or else its class's sentinel."""
    # One vector comparison skips most boardings that leave too soon, with no branch to mispredict.
    boarding += lowest_bit(~below(stretch(boarding_s, boarding), ready_s))
    while boarding_s[boarding] < ready_s:
        boarding += 1
    return boarding


@inlined
def _add_connection(listed: Connections, index: int, train: int, row: int, latest: Ints) -> None:
    """Overwrite a connection with one of no length, at which nobody boards or alights."""
    unreachable = listed.first_boarding[-1]
    connection = listed.connection[index]
    connection.train = train
    connection.boarding = unreachable
    connection.transfer = unreachable + 1
    connection.end_station = NO_ALIGHTING
    connection.arrival_s = 0
    connection.waits_until_s = 0
    connection.change_s = 0
    rows = listed.rows[index]
    rows.row = rows.end_row = row
    rows.onward = latest[train]
    rows.to_seat = False
    latest[train] = index


@inlined
def _add_boarding(
    listed: Connections, index: int, departure_class: int, departure_s: int, is_seat: Flags, head: Ints
) -> None:
    """List a connection's departure before the later ones of a class."""
    boarding = head[departure_class] - 1
    head[departure_class] = boarding
    listed.connection[index].boarding = boarding
    listed.connection[index].waits_until_s = 0 if is_seat[departure_class] else departure_s
    listed.boarding_s[boarding] = departure_s
    listed.boarded[boarding] = index


@kernel
def link_connections(
    timetable: ScanTimetable, keys: Longs, is_seat: Flags, listed: Connections, head: Ints, end_row: Ints, latest: Ints
) -> int:
    """Read the sorted keys and `listed.first_boarding`, and overwrite the other arrays of `listed` but its tolls.

    Returns the number of connections. `is_seat[class]` marks those reached by staying seated. `head[class]` is
    scratch. So are `end_row[train]` and `latest[train]`, which like `listed.boarded` must be 0 at first.
    """
    for departure_class in range(len(head)):
        head[departure_class] = listed.first_boarding[departure_class + 1] - 1  # boardings are listed from the last
        listed.boarding_s[head[departure_class]] = NEVER
    count = 0
    for index in range(len(keys) - 1, -1, -1):
        row = keys[index] & ROW_MASK
        departure_s = keys[index] >> ROW_BITS
        start = leg_of_key(timetable, keys, index)
        train = start.train
        next_call = row + 1 if timetable.stops[row + 1] else end_row[train]
        end_row[train] = next_call
        if not timetable.stops[row]:
            continue

        # The leg itself comes after the connections for its other transfers, and takes the last.
        _add_connection(listed, count, train, next_call or row, latest)
        if next_call:  # or else the train never stops again
            end = timetable.leg[next_call - 1]
            arrival_s = timetable.arrival_s[next_call]
            # A ride and a change take a second at least, or two trains could each feed the other.
            soonest_s = timetable.departure_s[next_call - 1] + 1
            change_s = CHANGE_S + alighting_s(listed.perception, arrival_s)
            for change in range(end.first_change, end.end_change):
                if change > end.first_change:
                    count += 1
                    _add_connection(listed, count, train, next_call, latest)
                there = timetable.change_class[change]
                ready_s = max(arrival_s + timetable.change_s[change], soonest_s)
                listed.connection[count].transfer = _first_caught(listed.boarding_s, head[there], ready_s)
                listed.connection[count].change_s = 0.0 if is_seat[there] else change_s
                listed.rows[count].to_seat = is_seat[there]
            listed.connection[count].end_station = end.alights_at
            listed.connection[count].arrival_s = arrival_s
            listed.rows[count].row = row
        if start.boards_at >= 0:
            _add_boarding(listed, count, start.boards_at, departure_s, is_seat, head)
        count += 1

        for alias in range(start.first_alias, start.end_alias):
            _add_connection(listed, count, train, row, latest)
            _add_boarding(listed, count, timetable.alias_class[alias], departure_s, is_seat, head)
            count += 1
    return count


@kernel
def sum_over_rows(rows: Records, by_row: Floats, by_connection: Floats) -> None:
    """Overwrite `by_connection` with the sum of `by_row` over the rows that each connection leaves."""
    for index in range(len(rows)):
        by_connection[index] = 0.0
        for row in range(rows[index].row, rows[index].end_row):
            by_connection[index] += by_row[row]
