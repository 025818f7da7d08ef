"""Which train goes first where two meet, and the times that follow from those decisions.

The meetings are those of `timetable.arcs`, and the hand-overs of trainsets.
"""

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.timetable.arcs import AS_GIVEN, FIRST_LEADS, ORDERS, SECOND_LEADS, Arcs, Meetings
from railcore.kernels.timetable.graph import LATER, EventGraph, add_arc, drag, drop_arcs, keep
from railcore.model.arrays import Flags, Ints

OPEN = -1  # the order of a meeting that is not settled


@inlined
def exists(meetings: Meetings, option: int) -> bool:
    return meetings.first_arc[option] < meetings.first_arc[option + 1]


@inlined
def _broken_arc(meetings: Meetings, time_s: Ints, option: int) -> int:
    """The option's first arc that these times break, or -1."""
    tail, head, least_s = meetings.arcs
    for arc in range(meetings.first_arc[option], meetings.first_arc[option + 1]):
        if time_s[head[arc]] - time_s[tail[arc]] < least_s[arc]:
            return arc
    return -1


@inlined
def _order_obeyed(meetings: Meetings, time_s: Ints, meeting: int) -> int:
    for option in range(ORDERS * meeting, ORDERS * (meeting + 1)):
        if exists(meetings, option) and _broken_arc(meetings, time_s, option) < 0:
            return option % ORDERS
    return OPEN


@kernel
def read_orders(meetings: Meetings, time_s: Ints, order: Ints) -> None:
    """Overwrite order[meeting] with the first one that these times obey; OPEN marks a conflict."""
    for meeting in range(len(order)):
        order[meeting] = _order_obeyed(meetings, time_s, meeting)


@kernel
def first_conflict(meetings: Meetings, time_s: Ints, watched: Flags) -> tuple[int, int]:
    """The option by which the trains enter the earliest conflict, and its first broken arc; or -1, -1.

    Only meetings that a train enters with a watched event are looked at.
    """
    first_option, first_arc, first_s = -1, -1, 0
    for meeting in range(len(meetings.previous)):
        one, other = meetings.parties[meeting, 0], meetings.parties[meeting, 1]
        if (watched[one] or watched[other]) and _order_obeyed(meetings, time_s, meeting) == OPEN:
            option = ORDERS * meeting + AS_GIVEN
            if not exists(meetings, option):
                option = ORDERS * meeting + (FIRST_LEADS if time_s[one] <= time_s[other] else SECOND_LEADS)
            arc = _broken_arc(meetings, time_s, option)
            if first_arc < 0 or time_s[meetings.arcs.tail[arc]] < first_s:
                first_option, first_arc, first_s = option, arc, time_s[meetings.arcs.tail[arc]]
    return first_option, first_arc


@subkernel
def impose(graph: EventGraph, arcs: Arcs, first: int, end: int) -> bool:
    """Add these arcs, delaying events as little as they need. False if a bound or a cycle forbids that."""
    for arc in range(first, end):
        tail, head, least_s = arcs.tail[arc], arcs.head[arc], arcs.least_s[arc]
        while graph.time_s[head] < graph.time_s[tail] + least_s:
            if drag(graph, head, LATER, graph.time_s[tail] + least_s - graph.time_s[head], tail) == 0:
                return False
        add_arc(graph, tail, head, least_s)
    return True


@kernel
def propagate(graph: EventGraph, along: Arcs, meetings: Meetings, order: Ints, release_s: Ints) -> bool:
    """Give the graph the earliest times, from the releases on, that obey the trains' own arcs and the decided orders.

    False if there are none within its later bounds.
    """
    keep(graph)
    drop_arcs(graph, 0)
    for event in range(len(release_s)):
        graph.time_s[event] = release_s[event]
    fits = impose(graph, along, 0, len(along.tail))
    for meeting in range(len(order)):
        if fits and order[meeting] != OPEN:
            option = ORDERS * meeting + order[meeting]
            fits = impose(graph, meetings.arcs, meetings.first_arc[option], meetings.first_arc[option + 1])
    return fits
