"""The weighted event graph of the repair (A4 of Zhou et al., 2019).

Events have times within bounds. An arc says `time[head] - time[tail] >= least`; an upper limit is the reverse arc with
a negative weight. Every arc in the graph holds at all times: `separate` moves events until a new one does too.
They move by whole steps, so an arc with less slack than a step is tight.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Flags, Ints, ints

SWITCHED_OFF = -(2**29)  # the weight of an arc that binds nothing
EARLIER, LATER = 0, 1  # the two directions in which an event can move
ARCS, KEPT_ARCS, MOVED, MEMBERS = range(4)  # what `EventGraph.counts` counts


@by_reference
class EventGraph(NamedTuple):
    time_s: Ints  # [event]
    bound_s: Ints  # [direction, event]: how far it may go
    first_arc: Ints  # [direction, event]: the arcs that drag others along when it moves; -1 ends a list
    next_arc: Ints  # [direction, arc]
    end: Ints  # [direction, arc]: its tail and its head, which is the event that it drags in that direction
    least_s: Ints  # [arc]
    moved: Ints  # the events moved since `keep`
    kept_s: Ints  # [event]: its time at `keep` if it has moved since, else -1
    members: Ints  # the last set of events that had to move together; after a failure, those that were blocked
    is_member: Flags  # [event + 1]; the last is the anchor of a drag that has none
    counts: Ints
    step_s: int


def empty_graph(time_s: Ints, earliest_s: Ints, latest_s: Ints, most_arcs: int, step_s: int = 1) -> EventGraph:
    """A graph with no arcs, which changes `time_s` in place."""
    events = len(time_s)
    return EventGraph(
        time_s=time_s,
        bound_s=ints([earliest_s, latest_s]),
        first_arc=np.full((2, events), -1, np.int32),
        next_arc=np.empty((2, most_arcs), np.int32),
        end=np.empty((2, most_arcs), np.int32),
        least_s=np.empty(most_arcs, np.int32),
        moved=np.empty(events, np.int32),
        kept_s=np.full(events, -1, np.int32),
        members=np.zeros(events, np.int32),
        is_member=np.zeros(events + 1, np.bool_),
        counts=np.zeros(4, np.int32),
        step_s=step_s,
    )


@kernel
def add_arc(graph: EventGraph, tail: int, head: int, least_s: int) -> int:
    """Add an arc that already holds, and return its number. The caller sees to it that there is room."""
    arc = graph.counts[ARCS]
    graph.counts[ARCS] += 1
    graph.end[EARLIER, arc] = tail
    graph.end[LATER, arc] = head
    graph.least_s[arc] = least_s
    for direction, event in ((EARLIER, head), (LATER, tail)):
        graph.next_arc[direction, arc] = graph.first_arc[direction, event]
        graph.first_arc[direction, event] = arc
    return arc


@kernel
def drop_arcs(graph: EventGraph, count: int) -> None:
    """Remove every arc but the first `count`. No time changes."""
    for arc in range(graph.counts[ARCS] - 1, count - 1, -1):
        for direction in range(2):
            graph.first_arc[direction, graph.end[1 - direction, arc]] = graph.next_arc[direction, arc]
    graph.counts[ARCS] = graph.counts[KEPT_ARCS] = count


@kernel
def keep(graph: EventGraph) -> None:
    """Make the present times and arcs the ones that `roll_back` returns to."""
    for event in graph.moved[: graph.counts[MOVED]]:
        graph.kept_s[event] = -1
    graph.counts[MOVED] = 0
    graph.counts[KEPT_ARCS] = graph.counts[ARCS]


@kernel
def roll_back(graph: EventGraph) -> None:
    """Overwrite the times and the arcs with those of the last `keep`."""
    for event in graph.moved[: graph.counts[MOVED]]:
        graph.time_s[event] = graph.kept_s[event]
    drop_arcs(graph, graph.counts[KEPT_ARCS])
    keep(graph)


@inlined
def _slack_s(graph: EventGraph, arc: int) -> int:
    return graph.time_s[graph.end[LATER, arc]] - graph.time_s[graph.end[EARLIER, arc]] - graph.least_s[arc]


@inlined
def _gather_members(graph: EventGraph, event: int, direction: int, anchor: int) -> int:
    """Overwrite `members` with the event and all that tight arcs tie to it, up to the anchor. Returns how many."""
    graph.members[0] = event
    graph.is_member[event] = True
    size = 1
    done = 0
    while done < size and not graph.is_member[anchor]:
        arc = graph.first_arc[direction, graph.members[done]]
        done += 1
        while arc >= 0:
            other = graph.end[direction, arc]
            if not graph.is_member[other] and _slack_s(graph, arc) < graph.step_s:
                graph.members[size] = other
                graph.is_member[other] = True
                size += 1
            arc = graph.next_arc[direction, arc]
    return size


@subkernel
def drag(graph: EventGraph, event: int, direction: int, need_s: int, anchor: int) -> int:
    """Move an event, and all that tight arcs tie to it, by up to `need_s`, until one more arc or bound is tight.

    Overwrites their times and `members`. Returns how far they went: 0 if they are blocked, by a bound or because
    `anchor` is among them.
    """
    size = _gather_members(graph, event, direction, anchor)
    sign = 1 if direction == LATER else -1
    room_s = 0 if graph.is_member[anchor] else need_s + graph.step_s - 1
    for member in graph.members[:size]:
        room_s = min(room_s, max(sign * (graph.bound_s[direction, member] - graph.time_s[member]), 0))
        arc = graph.first_arc[direction, member]
        while arc >= 0 and room_s > 0:
            if not graph.is_member[graph.end[direction, arc]]:
                room_s = min(room_s, _slack_s(graph, arc))
            arc = graph.next_arc[direction, arc]
    room_s -= room_s % graph.step_s
    for member in graph.members[:size]:
        graph.is_member[member] = False
        if room_s > 0 and graph.kept_s[member] < 0:
            graph.kept_s[member] = graph.time_s[member]
            graph.moved[graph.counts[MOVED]] = member
            graph.counts[MOVED] += 1
        graph.time_s[member] += sign * room_s
    graph.counts[MEMBERS] = size
    return room_s


@kernel
def separate(graph: EventGraph, tail: int, head: int, least_s: int, first_direction: int) -> bool:
    """Move the tail's set earlier and the head's later, in turns, until the arc holds; then add it.

    False, with the events wherever they got to, if both sets are blocked: no times then satisfy the arcs and bounds.
    """
    direction = first_direction
    blocked = 0
    while blocked < 2:
        need_s = least_s - (graph.time_s[head] - graph.time_s[tail])
        if need_s <= 0:
            add_arc(graph, tail, head, least_s)
            return True
        event, anchor = (head, tail) if direction == LATER else (tail, head)
        blocked = 0 if drag(graph, event, direction, need_s, anchor) else blocked + 1
        direction = 1 - direction
    return False


@subkernel
def move_to(graph: EventGraph, event: int, direction: int, time_s: int) -> bool:
    """Drag an event to this time or beyond. False, with the events wherever they got to, if they are blocked."""
    sign = 1 if direction == LATER else -1
    while sign * graph.time_s[event] < sign * time_s:
        if drag(graph, event, direction, abs(time_s - graph.time_s[event]), len(graph.time_s)) == 0:
            return False
    return True
