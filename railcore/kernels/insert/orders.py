"""Which train goes first where two meet, and the times that follow from those decisions.

Meetings, orders and options are those of `timetable.arcs`. A turnaround is a meeting that has only one order.
"""

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.timetable.arcs import AS_GIVEN, FIRST_LEADS, ORDERS, SECOND_LEADS, Arcs, Meetings
from railcore.kernels.timetable.graph import LATER, EventGraph, add_arc, drag, drop_arcs, keep
from railcore.model.arrays import Flags, Ints

OPEN = -1  # the order of a meeting that is not settled


@inlined
def option_exists(meetings: Meetings, option: int) -> bool:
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
    """The meeting's first order whose arcs all hold at these times, or OPEN."""
    for option in range(ORDERS * meeting, ORDERS * (meeting + 1)):
        if option_exists(meetings, option) and _broken_arc(meetings, time_s, option) < 0:
            return option % ORDERS
    return OPEN


@kernel
def read_orders(meetings: Meetings, time_s: Ints, order: Ints) -> None:
    """Overwrite `order[meeting]` with the first order that `time_s[event]` obeys; OPEN marks a conflict."""
    for meeting in range(len(order)):
        order[meeting] = _order_obeyed(meetings, time_s, meeting)


@kernel
def first_conflict(meetings: Meetings, time_s: Ints, watched: Flags) -> tuple[int, int]:
    """Find the earliest conflict at `time_s[event]`, among the meetings that a train enters with a `watched[event]`.

    Returns the option that keeps the trains' present order and the first of its arcs that is broken, or -1, -1 if
    there is no conflict. The time of a conflict is that of this arc's tail. Overwrites nothing.
    """
    earliest_option = -1
    earliest_arc = -1
    earliest_s = 0
    for meeting in range(len(meetings.previous)):
        one, other = meetings.parties[meeting, 0], meetings.parties[meeting, 1]
        if (watched[one] or watched[other]) and _order_obeyed(meetings, time_s, meeting) == OPEN:
            option = ORDERS * meeting + AS_GIVEN
            if not option_exists(meetings, option):
                option = ORDERS * meeting + (FIRST_LEADS if time_s[one] <= time_s[other] else SECOND_LEADS)
            arc = _broken_arc(meetings, time_s, option)
            conflict_s = time_s[meetings.arcs.tail[arc]]
            if earliest_arc < 0 or conflict_s < earliest_s:
                earliest_option = option
                earliest_arc = arc
                earliest_s = conflict_s
    return earliest_option, earliest_arc


@subkernel
def impose(graph: EventGraph, arcs: Arcs, first: int, end: int) -> bool:
    """Add the arcs from `first` to before `end` to the graph, and delay its events as little as they need.

    Returns False, with the graph's times wherever they got to, if a bound or a cycle forbids that.
    """
    for arc in range(first, end):
        tail, head = arcs.tail[arc], arcs.head[arc]
        least_s = arcs.least_s[arc]
        while graph.time_s[head] < graph.time_s[tail] + least_s:
            shortfall_s = graph.time_s[tail] + least_s - graph.time_s[head]
            if drag(graph, head, LATER, shortfall_s, tail) == 0:
                return False
        add_arc(graph, tail, head, least_s)
    return True


@kernel
def propagate(graph: EventGraph, train_arcs: Arcs, meetings: Meetings, order: Ints, release_s: Ints) -> bool:
    """Overwrite the graph's arcs with `train_arcs` and those of each `order[meeting]` that is not OPEN.

    Overwrites its times with the earliest that obey them, from `release_s[event]` on. Returns False if there are none
    within its later bounds.
    """
    keep(graph)
    drop_arcs(graph, 0)
    for event in range(len(release_s)):
        graph.time_s[event] = release_s[event]
    fits = impose(graph, train_arcs, 0, len(train_arcs.tail))
    for meeting in range(len(order)):
        if fits and order[meeting] != OPEN:
            option = ORDERS * meeting + order[meeting]
            fits = impose(graph, meetings.arcs, meetings.first_arc[option], meetings.first_arc[option + 1])
    return fits
