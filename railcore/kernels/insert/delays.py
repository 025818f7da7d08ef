"""The cheapest way to settle every conflict by delays alone: branch and bound on the order at each.

A decision only adds arcs, and times are always the earliest that the arcs and the step allow. So the cost of delays
and the number of late trains never fall down a branch, and both prune it.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import Steps, first_conflict, impose, onto_steps, option_exists
from railcore.kernels.runtime.jit import kernel, subkernel
from railcore.kernels.timetable.arcs import Meetings
from railcore.kernels.timetable.graph import ARCS, EventGraph, drop_arcs
from railcore.model.arrays import Flags, Floats, Ints

COST_EPSILON = 1e-7  # costs this close are equal


class DelayCosts(NamedTuple):
    first_event: Ints  # [train + 1]
    is_new: Flags  # [event]
    planned_s: Ints  # [event]
    weight: Floats  # [event]: the cost of each second after its planned time
    most_late_trains: int  # of the existing ones


class BranchStack(NamedTuple):
    """The nodes of the branch and bound, from its root down to the present one."""

    time_s: Ints  # [depth, event]
    arc_count: Ints  # [depth]: how many arcs the graph has there
    meeting: Ints  # [depth]: the conflict that it branches on
    cost: Floats  # [depth, order]: infinite once it has been tried, or if it cannot be
    watched: Flags  # [event]: its train is new or late
    best_s: Ints  # [event]: the cheapest times without a conflict so far


def empty_stack(depth: int, events: int, meetings: Meetings) -> BranchStack:
    most_orders = np.diff(meetings.first_option).max(initial=1)
    return BranchStack(
        time_s=np.empty((depth, events), np.int32),
        arc_count=np.empty(depth, np.int32),
        meeting=np.empty(depth, np.int32),
        cost=np.empty((depth, most_orders)),
        watched=np.empty(events, np.bool_),
        best_s=np.empty(events, np.int32),
    )


@subkernel
def _delay_cost(time_s: Ints, costs: DelayCosts, watched: Flags) -> float:
    """The cost of these times, or infinity if too many trains are late. Overwrites `watched[event]`."""
    total = 0.0
    late_trains = 0
    for train in range(len(costs.first_event) - 1):
        first, end = costs.first_event[train], costs.first_event[train + 1]
        cost = 0.0
        for event in range(first, end):
            cost += costs.weight[event] * max(time_s[event] - costs.planned_s[event], 0)
        watched[first:end] = costs.is_new[first] or cost > 0
        if cost > 0 and not costs.is_new[first]:
            late_trains += 1
        total += cost
    return total if late_trains <= costs.most_late_trains else np.inf


@subkernel
def _copy_times(source_s: Ints, target_s: Ints) -> None:
    """Overwrite `target_s`. Assigning to a slice would allocate, in case the two overlap."""
    for event in range(len(source_s)):
        target_s[event] = source_s[event]


@subkernel
def _cheapest_order(stack: BranchStack, depth: int) -> int:
    """The order that costs least at the node of this depth."""
    best = 0
    for order in range(1, stack.cost.shape[1]):
        if stack.cost[depth, order] < stack.cost[depth, best]:
            best = order
    return best


@subkernel
def _branch(graph: EventGraph, steps: Steps, meetings: Meetings, stack: BranchStack, depth: int, order: int) -> bool:
    """Overwrite the graph with the node of this depth, and give its meeting an order. Returns whether that fits."""
    meeting = stack.meeting[depth]
    option = meetings.first_option[meeting] + order
    if option >= meetings.first_option[meeting + 1] or not option_exists(meetings, option):
        return False
    drop_arcs(graph, stack.arc_count[depth])
    _copy_times(stack.time_s[depth], graph.time_s)
    first, end = meetings.first_arc[option], meetings.first_arc[option + 1]
    return impose(graph, meetings.arcs, first, end) and onto_steps(graph, steps)


@kernel
def least_delays(
    graph: EventGraph,
    steps: Steps,
    meetings: Meetings,
    costs: DelayCosts,
    stack: BranchStack,
    depth: int,
    best_cost: float,
    nodes: int,
) -> tuple[int, float]:
    """Search up to so many nodes, on from the graph's times. Overwrites the graph and the stack.

    Returns the depth and the best cost, to be passed to the next call. The first call takes -1 and infinity. The best
    cost is that of `stack.best_s`. It is proven if the depth is -1 again, and the search has given up if the depth is
    beyond the stack. Two existing trains of which neither is late are taken not to conflict.
    """
    for _ in range(nodes):
        cost = _delay_cost(graph.time_s, costs, stack.watched)
        meeting, _, _ = first_conflict(meetings, graph.time_s, stack.watched)
        if meeting < 0:
            best_cost = cost
            _copy_times(graph.time_s, stack.best_s)
        else:
            depth += 1
            if depth == len(stack.arc_count):
                break
            stack.meeting[depth] = meeting
            stack.arc_count[depth] = graph.counts[ARCS]
            _copy_times(graph.time_s, stack.time_s[depth])
            for order in range(stack.cost.shape[1]):
                fits = _branch(graph, steps, meetings, stack, depth, order)
                stack.cost[depth, order] = _delay_cost(graph.time_s, costs, stack.watched) if fits else np.inf

        # Go back to the deepest node that has an order which may beat the best, and take that.
        while depth >= 0 and stack.cost[depth, _cheapest_order(stack, depth)] >= best_cost - COST_EPSILON:
            depth -= 1
        if depth < 0:
            break
        order = _cheapest_order(stack, depth)
        stack.cost[depth, order] = np.inf
        _branch(graph, steps, meetings, stack, depth, order)
    return depth, best_cost
