"""Which train goes first where two meet, and the times that follow from those decisions.

Meetings, orders and options are those of `timetable.arcs`. A turnaround is a meeting that has only one order.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.timetable.arcs import AS_GIVEN, FIRST_LEADS, SECOND_LEADS, Arcs, Meetings
from railcore.kernels.timetable.breach import FOLLOWING, MEET
from railcore.kernels.timetable.graph import LATER, EventGraph, add_arc, drag, drop_arcs, keep, move_to
from railcore.model.arrays import Flags, Ints

OPEN = -1  # the order of a meeting that is not settled


class Steps(NamedTuple):
    """A call is at a multiple of the step, or else as planned."""

    step_s: int
    event: Ints  # [call]: none if the step is a second
    planned_s: Ints  # [call]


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
    first = meetings.first_option[meeting]
    for option in range(first, meetings.first_option[meeting + 1]):
        if option_exists(meetings, option) and _broken_arc(meetings, time_s, option) < 0:
            return option - first
    return OPEN


@inlined
def _present_option(meetings: Meetings, time_s: Ints, meeting: int) -> int:
    """That which keeps two trains on one track in their order. Under any other rule, that which lacks least."""
    first = meetings.first_option[meeting]
    if meetings.rule[meeting] == FOLLOWING:
        if option_exists(meetings, first + AS_GIVEN):
            return first + AS_GIVEN
        first_leads = time_s[meetings.parties[meeting, 0]] <= time_s[meetings.parties[meeting, 1]]
        return first + (FIRST_LEADS if first_leads else SECOND_LEADS)
    tail, head, least_s = meetings.arcs
    nearest = -1
    least_lacking_s = 0
    for option in range(first, meetings.first_option[meeting + 1]):
        if option_exists(meetings, option):
            arc = meetings.first_arc[option]
            lacking_s = least_s[arc] - (time_s[head[arc]] - time_s[tail[arc]])
            if nearest < 0 or lacking_s < least_lacking_s:
                nearest = option
                least_lacking_s = lacking_s
    return nearest


@kernel
def read_orders(meetings: Meetings, time_s: Ints, order: Ints) -> None:
    """Overwrite `order[meeting]` with the first order that `time_s[event]` obeys; OPEN marks a conflict."""
    for meeting in range(len(order)):
        order[meeting] = _order_obeyed(meetings, time_s, meeting)


@kernel
def first_conflict(meetings: Meetings, time_s: Ints, watched: Flags) -> tuple[int, int, int]:
    """Find the earliest conflict at `time_s[event]`. Two trains on a line count only if one has a `watched[event]`.

    Returns the meeting, its present order and the first arc of that which is broken; or -1 for each if there is no
    conflict. The time of a conflict is that of this arc's tail. Overwrites nothing.
    """
    earliest_meeting = -1
    earliest_order = -1
    earliest_arc = -1
    earliest_s = 0
    for meeting in range(len(meetings.previous)):
        on_a_line = meetings.rule[meeting] == FOLLOWING or meetings.rule[meeting] == MEET
        if on_a_line and not (watched[meetings.parties[meeting, 0]] or watched[meetings.parties[meeting, 1]]):
            continue
        if _order_obeyed(meetings, time_s, meeting) == OPEN:
            option = _present_option(meetings, time_s, meeting)
            arc = _broken_arc(meetings, time_s, option)
            conflict_s = time_s[meetings.arcs.tail[arc]]
            if earliest_arc < 0 or conflict_s < earliest_s:
                earliest_meeting = meeting
                earliest_order = option - meetings.first_option[meeting]
                earliest_arc = arc
                earliest_s = conflict_s
    return earliest_meeting, earliest_order, earliest_arc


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


@subkernel
def onto_steps(graph: EventGraph, steps: Steps) -> bool:
    """Delay the graph's events as little as puts every call on its step. Returns False if a bound forbids that."""
    settled = False
    while not settled:
        settled = True
        for call in range(len(steps.event)):
            time_s = graph.time_s[steps.event[call]]
            next_s = time_s + -time_s % steps.step_s
            if time_s <= steps.planned_s[call]:
                next_s = min(next_s, steps.planned_s[call])
            if next_s > time_s:
                settled = False
                if not move_to(graph, steps.event[call], LATER, next_s):
                    return False
    return True


@kernel
def propagate(
    graph: EventGraph, fixed_arcs: Arcs, steps: Steps, meetings: Meetings, order: Ints, release_s: Ints
) -> bool:
    """Overwrite the graph's arcs with `fixed_arcs` and those of each `order[meeting]` that is not OPEN.

    Overwrites its times with the earliest that obey them and the steps, from `release_s[event]` on. Returns False if
    there are none within its later bounds.
    """
    keep(graph)
    drop_arcs(graph, 0)
    for event in range(len(release_s)):
        graph.time_s[event] = release_s[event]
    fits = impose(graph, fixed_arcs, 0, len(fixed_arcs.tail))
    for meeting in range(len(order)):
        if fits and order[meeting] != OPEN:
            option = meetings.first_option[meeting] + order[meeting]
            fits = impose(graph, meetings.arcs, meetings.first_arc[option], meetings.first_arc[option + 1])
    return fits and onto_steps(graph, steps)
