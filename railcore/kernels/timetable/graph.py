"""The weighted event graph of the repair (A4 of Zhou et al., 2019).

Events have times within bounds. An arc says `time[head] - time[tail] >= least`; an upper limit is the reverse arc with
a negative weight. Every arc in the graph holds at all times: `separate` moves events until a new one does too.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.model.arrays import Flags, Ints, ints

NO_LIMIT = -(2**29)  # the weight of an arc that is switched off
EARLIER, LATER = 0, 1
ARCS, KEPT_ARCS, MOVED, MEMBERS = range(4)  # what `Graph.tally` counts


class Graph(NamedTuple):
    time_s: Ints  # [event]
    bound_s: Ints  # [EARLIER or LATER, event]: how far that way the event may go
    first_arc: Ints  # [way, event]: the arcs that drag others along when the event moves that way; -1 ends a list
    next_arc: Ints  # [way, arc]
    end: Ints  # [way, arc]: its tail and its head, which is the event that it drags that way
    least_s: Ints  # [arc]
    moved: Ints  # the events moved since `keep`
    kept_s: Ints  # [event]: its time at `keep` if it has moved since, else -1
    members: Ints  # the last set of events that had to move together; after a failure, those that were blocked
    is_member: Flags  # [event]
    tally: Ints


def empty_graph(time_s: Ints, earliest_s: Ints, latest_s: Ints, most_arcs: int) -> Graph:
    """A graph with no arcs, which changes `time_s` in place."""
    events = len(time_s)
    return Graph(
        time_s=time_s,
        bound_s=ints([earliest_s, latest_s]),
        first_arc=np.full((2, events), -1, np.int32),
        next_arc=np.empty((2, most_arcs), np.int32),
        end=np.empty((2, most_arcs), np.int32),
        least_s=np.empty(most_arcs, np.int32),
        moved=np.empty(events, np.int32),
        kept_s=np.full(events, -1, np.int32),
        members=np.empty(events, np.int32),
        is_member=np.zeros(events, np.bool_),
        tally=np.zeros(4, np.int32),
    )


@kernel
def add_arc(graph: Graph, tail: int, head: int, least_s: int) -> int:
    """Add an arc that already holds, and return its number. The caller sees to it that there is room."""
    arc = graph.tally[ARCS]
    graph.tally[ARCS] += 1
    graph.end[EARLIER, arc], graph.end[LATER, arc], graph.least_s[arc] = tail, head, least_s
    for way, event in ((EARLIER, head), (LATER, tail)):
        graph.next_arc[way, arc] = graph.first_arc[way, event]
        graph.first_arc[way, event] = arc
    return arc


@kernel
def drop_arcs(graph: Graph, count: int) -> None:
    """Remove every arc but the first `count`."""
    for arc in range(graph.tally[ARCS] - 1, count - 1, -1):
        for way in range(2):
            graph.first_arc[way, graph.end[1 - way, arc]] = graph.next_arc[way, arc]
    graph.tally[ARCS] = graph.tally[KEPT_ARCS] = count


@kernel
def keep(graph: Graph) -> None:
    """Make the present times and arcs the ones that `undo` returns to."""
    for event in graph.moved[: graph.tally[MOVED]]:
        graph.kept_s[event] = -1
    graph.tally[MOVED], graph.tally[KEPT_ARCS] = 0, graph.tally[ARCS]


@kernel
def undo(graph: Graph) -> None:
    for event in graph.moved[: graph.tally[MOVED]]:
        graph.time_s[event] = graph.kept_s[event]
    drop_arcs(graph, graph.tally[KEPT_ARCS])
    keep(graph)


@inlined
def slack_s(graph: Graph, arc: int) -> int:
    return graph.time_s[graph.end[LATER, arc]] - graph.time_s[graph.end[EARLIER, arc]] - graph.least_s[arc]


@kernel
def push(graph: Graph, event: int, way: int, need_s: int, anchor: int) -> int:
    """Move an event, and all that tight arcs tie to it, by up to `need_s`, until one more arc or bound is tight.

    Returns how far they went: 0 if the set is blocked, by a bound or because it holds `anchor`.
    """
    members, size, done = graph.members, 1, 0
    members[0], graph.is_member[event] = event, True
    while done < size and not graph.is_member[anchor]:
        arc = graph.first_arc[way, members[done]]
        done += 1
        while arc >= 0:
            other = graph.end[way, arc]
            if not graph.is_member[other] and slack_s(graph, arc) <= 0:
                members[size], graph.is_member[other] = other, True
                size += 1
            arc = graph.next_arc[way, arc]
    sign = 2 * way - 1
    room_s = 0 if graph.is_member[anchor] else need_s
    for member in members[:size]:
        room_s = min(room_s, max(sign * (graph.bound_s[way, member] - graph.time_s[member]), 0))
        arc = graph.first_arc[way, member]
        while arc >= 0 and room_s > 0:
            if not graph.is_member[graph.end[way, arc]]:
                room_s = min(room_s, slack_s(graph, arc))
            arc = graph.next_arc[way, arc]
    for member in members[:size]:
        graph.is_member[member] = False
        if room_s > 0 and graph.kept_s[member] < 0:
            graph.kept_s[member], graph.moved[graph.tally[MOVED]] = graph.time_s[member], member
            graph.tally[MOVED] += 1
        graph.time_s[member] += sign * room_s
    graph.tally[MEMBERS] = size
    return room_s


@kernel
def separate(graph: Graph, tail: int, head: int, least_s: int, first_way: int) -> bool:
    """Move the tail's set earlier and the head's later, in turns from `first_way`, until the arc holds; then add it.

    False, with the events wherever they got to, if both sets are blocked: no times then satisfy the arcs and bounds.
    """
    way, blocked = first_way, 0
    while blocked < 2:
        need_s = least_s - (graph.time_s[head] - graph.time_s[tail])
        if need_s <= 0:
            add_arc(graph, tail, head, least_s)
            return True
        event, anchor = (head, tail) if way == LATER else (tail, head)
        blocked = 0 if push(graph, event, way, need_s, anchor) else blocked + 1
        way = 1 - way
    return False
