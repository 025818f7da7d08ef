"""The cheapest way to settle every conflict by delays alone: branch and bound on the order at each.

A decision only adds arcs, and times are always the earliest that the arcs allow. So the cost of delays and the number
of late trains never fall down a branch, and both prune it.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import exists, first_conflict, impose
from railcore.kernels.runtime.jit import kernel, subkernel
from railcore.kernels.timetable.arcs import ORDERS, Meetings
from railcore.kernels.timetable.graph import ARCS, EventGraph, drop_arcs
from railcore.model.arrays import Flags, Floats, Ints

TIE = 1e-7


class Charges(NamedTuple):
    first_event: Ints  # [train + 1]
    is_new: Flags  # [event]
    planned_s: Ints  # [event]
    weight: Floats  # [event]: the cost of each second after its planned time
    most_late_trains: int  # new ones apart


class Tree(NamedTuple):
    """The way down to the present node."""

    time_s: Ints  # [depth, event]
    arcs: Ints  # [depth]: how many the graph has there
    meeting: Ints  # [depth]
    cost: Floats  # [depth, order]: infinite once it has been tried, or if it cannot be
    watched: Flags  # [event]: its train is new or late
    best_s: Ints  # [event]


def empty_tree(depth: int, events: int) -> Tree:
    time_s, arcs, meeting, best_s = (np.empty(shape, np.int32) for shape in ((depth, events), depth, depth, events))
    return Tree(time_s, arcs, meeting, np.empty((depth, ORDERS)), np.empty(events, np.bool_), best_s)


@subkernel
def _cost(time_s: Ints, charges: Charges, watched: Flags) -> float:
    """Infinite if too many trains are late. Overwrites `watched`."""
    total, late_trains = 0.0, 0
    for train in range(len(charges.first_event) - 1):
        first, end, cost = charges.first_event[train], charges.first_event[train + 1], 0.0
        for event in range(first, end):
            cost += charges.weight[event] * max(time_s[event] - charges.planned_s[event], 0)
        watched[first:end] = charges.is_new[first] or cost > 0
        late_trains += cost > 0 and not charges.is_new[first]
        total += cost
    return total if late_trains <= charges.most_late_trains else np.inf


@subkernel
def _copy(source: Ints, target: Ints) -> None:
    for event in range(len(source)):
        target[event] = source[event]


@subkernel
def _cheapest(tree: Tree, depth: int) -> int:
    best = 0
    for order in range(1, ORDERS):
        if tree.cost[depth, order] < tree.cost[depth, best]:
            best = order
    return best


@subkernel
def _decide(graph: EventGraph, meetings: Meetings, tree: Tree, depth: int, order: int) -> bool:
    """Go back to the node at this depth, and give its meeting an order."""
    option = ORDERS * tree.meeting[depth] + order
    drop_arcs(graph, tree.arcs[depth])
    _copy(tree.time_s[depth], graph.time_s)
    first, end = meetings.first_arc[option], meetings.first_arc[option + 1]
    return exists(meetings, option) and impose(graph, meetings.arcs, first, end)


@kernel
def least_delays(
    graph: EventGraph, meetings: Meetings, charges: Charges, tree: Tree, depth: int, best: float, nodes: int
) -> tuple[int, float]:
    """Search on from the graph's times, at first with depth -1 and an infinite best. Returns those two.

    The best cost is that of `tree.best_s`. It is proven if the depth is -1 again, and given up if the depth is beyond
    the tree. Two existing trains of which neither is late are taken not to conflict.
    """
    for _ in range(nodes):
        cost = _cost(graph.time_s, charges, tree.watched)
        option, _ = first_conflict(meetings, graph.time_s, tree.watched)
        if option < 0:
            best = cost
            _copy(graph.time_s, tree.best_s)
        else:
            depth += 1
            if depth == len(tree.arcs):
                break
            tree.meeting[depth], tree.arcs[depth] = option // ORDERS, graph.counts[ARCS]
            _copy(graph.time_s, tree.time_s[depth])
            for order in range(ORDERS):
                fits = _decide(graph, meetings, tree, depth, order)
                tree.cost[depth, order] = _cost(graph.time_s, charges, tree.watched) if fits else np.inf
        while depth >= 0 and tree.cost[depth, _cheapest(tree, depth)] >= best - TIE:
            depth -= 1
        if depth < 0:
            break
        order = _cheapest(tree, depth)
        tree.cost[depth, order] = np.inf
        _decide(graph, meetings, tree, depth, order)
    return depth, best
