"""The arc generator: the rules between trains as differences of event times.

A *meeting* is a choice among *options*, each a list of arcs of which all must hold. Two trains that share a stretch of
tracks and cannot overtake on it have an option for each of their `ORDERS`, and so have two that oppose each other on a
section of single track. The arcs of one order fix it, and those of all its orders are an either-or choice.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.timetable.breach import FOLLOWING, MEET
from railcore.kernels.timetable.constraints import UNPUBLISHED, Occupations
from railcore.kernels.timetable.separation import allowed_lead_s, clearing_arc, headway_s, keeps_order_at
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
ORDERS = 3
FIRST_LEADS, SECOND_LEADS, AS_GIVEN = range(ORDERS)  # AS_GIVEN changes order on the way, where some given times do
MOST_ARCS_A_TRACK = 4  # in one order: at the entry and at the exit, a headway and a limit on the lead


class Arcs(NamedTuple):
    """`time[head] - time[tail] >= least_s`"""

    tail: Ints
    head: Ints
    least_s: Ints


class Meetings(NamedTuple):
    """Order `o` of meeting `m` is option `first_option[m] + o`."""

    arcs: Arcs  # each option's together, in running order
    first_arc: Ints  # [option + 1]; an option with no arcs does not exist
    first_option: Ints  # [meeting + 1]
    rule: Ints  # [meeting]: that which it keeps, as `timetable.breach` numbers them
    parties: Ints  # [meeting, first or second train]: the event with which it enters the meeting
    previous: Ints  # [meeting]: the same trains' meeting just before it, or -1


@inlined
def _came_together(occupations: Occupations, row: int, other: int) -> bool:
    return min(row, other) > 0 and occupations.track[row - 1] == occupations.track[other - 1] >= 0


@inlined
def meeting_start(occupations: Occupations, row: int, other: int) -> tuple[int, int]:
    """For two rows on one track, the rows at which their meeting begins."""
    while _came_together(occupations, row, other) and keeps_order_at(occupations, row, other):
        row -= 1
        other -= 1
    return row, other


@inlined
def _meeting_events(occupations: Occupations, row: int, other: int) -> int:
    """How many events each train has in the meeting that begins at these rows."""
    tracks = 1
    while keeps_order_at(occupations, row + tracks, other + tracks):
        tracks += 1
    return 2 * tracks


@inlined
def _write(arcs: Arcs, count: int, tail: int, head: int, least_s: int) -> int:
    arcs.tail[count] = tail
    arcs.head[count] = head
    arcs.least_s[count] = least_s
    return count + 1


@inlined
def _changes_order(given_s: Ints, first: int, second: int, events: int) -> bool:
    """Whether each of two trains leads somewhere in their meeting, at given times that are all known."""
    first_leads = second_leads = False
    for step in range(events):
        if min(given_s[first + step], given_s[second + step]) == UNPUBLISHED:
            return False
        first_leads |= given_s[first + step] < given_s[second + step]
        second_leads |= given_s[second + step] < given_s[first + step]
    return first_leads and second_leads


@inlined
def _write_as_given(
    occupations: Occupations,
    published_s: Ints,
    given_s: Ints,
    first: int,
    second: int,
    events: int,
    arcs: Arcs,
    at: int,
) -> int:
    count = at
    for step in range(events):
        leader, follower = first + step, second + step
        if given_s[follower] < given_s[leader]:
            leader, follower = follower, leader
        count = _write(arcs, count, leader, follower, headway_s(occupations, published_s, leader, follower))
        if given_s[leader] == given_s[follower]:  # trains that are level may go on in either order
            count = _write(arcs, count, follower, leader, 0)
        elif step and given_s[follower - 1] < given_s[leader - 1]:
            most_lead_s = allowed_lead_s(occupations, published_s, follower - 1, leader - 1)
            if most_lead_s == 0:
                return at
            count = _write(arcs, count, follower, leader, -most_lead_s)
    return count


@subkernel
def write_order(
    occupations: Occupations, published_s: Ints, given_s: Ints, row: int, other: int, order: int, arcs: Arcs, count: int
) -> int:
    """Overwrite `arcs`, from `count` on, with one order of the meeting that begins at two rows. Returns the new count.

    AS_GIVEN has no arcs unless the trains change order at the times `given_s[event]`, and only where they may.
    """
    first = 2 * row + 1
    second = 2 * other + 1
    events = _meeting_events(occupations, row, other)
    if order == AS_GIVEN:
        if not _changes_order(given_s, first, second, events):
            return count
        return _write_as_given(occupations, published_s, given_s, first, second, events, arcs, count)
    if order == SECOND_LEADS:
        first, second = second, first
    for step in range(events):
        least_s = headway_s(occupations, published_s, first + step, second + step)
        count = _write(arcs, count, first + step, second + step, least_s)
    return count


@inlined
def _write_meet(
    occupations: Occupations, room: Ints, published_s: Ints, row: int, other: int, meetings: Meetings, meeting: int
) -> None:
    """One of two opposing rows clears the line, as far as a station with room for both, before the other enters it."""
    option = ORDERS * meeting
    count = meetings.first_arc[option]
    for order, first, second in ((FIRST_LEADS, row, other), (SECOND_LEADS, other, row)):
        tail, head, least_s = clearing_arc(occupations, room, published_s, first, second)
        count = _write(meetings.arcs, count, tail, head, least_s)
        meetings.first_arc[option + order + 1] = count
    meetings.first_arc[option + AS_GIVEN + 1] = count


@kernel
def write_headways(occupations: Occupations, published_s: Ints, arcs: Arcs) -> None:
    """Overwrite `arcs.least_s`, for arcs from a train's event to the same event of the next train on its track."""
    for arc in range(len(arcs.tail)):
        arcs.least_s[arc] = headway_s(occupations, published_s, arcs.tail[arc], arcs.head[arc])


@kernel
def write_meets(occupations: Occupations, room: Ints, published_s: Ints, rows: Ints, others: Ints, arcs: Arcs) -> None:
    """Overwrite `arcs` with those that let each row go before the other, which opposes it on single track."""
    for arc in range(len(rows)):
        tail, head, least_s = clearing_arc(occupations, room, published_s, rows[arc], others[arc])
        _write(arcs, arc, tail, head, least_s)


@kernel
def write_meetings(
    occupations: Occupations, room: Ints, published_s: Ints, given_s: Ints, rows: Ints, others: Ints, meetings: Meetings
) -> int:
    """Overwrite the front of each array of `meetings`, and return how many there are. Each has `ORDERS` options.

    `rows` and `others` are pairs on one track, those of each run that two trains make together in running order; and
    opposing pairs on single track. `room[row]` is that of `StationTracks`.
    """
    count = 0
    meetings.first_arc[0] = 0
    meetings.first_option[0] = 0
    for pair in range(len(rows)):
        row, other = rows[pair], others[pair]
        opposed = occupations.track[row] != occupations.track[other]
        came_together = not opposed and _came_together(occupations, row, other)
        if came_together and keeps_order_at(occupations, row, other):
            continue
        meetings.first_option[count + 1] = ORDERS * (count + 1)
        meetings.rule[count] = MEET if opposed else FOLLOWING
        meetings.parties[count, 0] = 2 * row + 1
        meetings.parties[count, 1] = 2 * other + 1
        meetings.previous[count] = count - 1 if came_together else -1
        if opposed:
            _write_meet(occupations, room, published_s, row, other, meetings, count)
        else:
            for order in range(ORDERS):
                option = ORDERS * count + order
                meetings.first_arc[option + 1] = write_order(
                    occupations, published_s, given_s, row, other, order, meetings.arcs, meetings.first_arc[option]
                )
        count += 1
    return count
