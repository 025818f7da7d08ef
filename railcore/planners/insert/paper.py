"""The paper's way of making room: at each conflict accelerate, overtake or postpone, whichever shifts least."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import first_conflict
from railcore.kernels.timetable.arcs import AS_GIVEN, FIRST_LEADS, SECOND_LEADS
from railcore.kernels.timetable.breach import FOLLOWING, MEET
from railcore.model.arrays import Flags, Ints
from railcore.model.run import Run
from railcore.planners.insert.subproblem import Subproblem

MOST_NODES = 2000


class Precedences(NamedTuple):
    """What the strategies have decided so far. The times follow from it."""

    order: Ints  # [meeting]
    locked: Flags  # [meeting]: set by an overtaking, and never reversed, so that the search ends
    release_s: Ints  # [event]: it is no earlier


class StrategyNode(NamedTuple):
    precedences: Precedences
    time_s: Ints  # [event]


def by_strategies(subproblem: Subproblem, most_adjusted: int | None, run: Run) -> Ints | None:
    """Depth first, the least disturbing strategy first. None means that no times were found, not that none exist."""
    meetings = subproblem.meetings
    planned_s = subproblem.planned_s
    graph = subproblem.graph()
    every_event = np.ones(len(planned_s), bool)

    def disturbance(node: StrategyNode) -> tuple[int, int]:
        """The shift of the existing trains, and then that of the new ones."""
        return subproblem.shift_s(node.time_s), (node.time_s - planned_s)[subproblem.is_new].sum()

    order = subproblem.open_orders()
    undecided = Precedences(order=order, locked=np.zeros(len(order), bool), release_s=planned_s)
    stack = [StrategyNode(undecided, planned_s)]
    for _ in range(MOST_NODES):
        if not stack or run.should_stop():
            break
        node = stack.pop()
        meeting, present_order, arc = first_conflict(meetings, node.time_s, every_event)
        if meeting < 0:
            return node.time_s
        children = []
        for precedences in _strategies(subproblem, node, meeting, present_order, arc):
            if subproblem.propagate(graph, precedences.order, precedences.release_s):
                time_s = graph.time_s.copy()
                if most_adjusted is None or len(subproblem.adjusted(time_s)) <= most_adjusted:
                    children.append(StrategyNode(precedences, time_s))
        children.sort(key=disturbance)  # stable, so that a tie goes to the earlier strategy
        stack.extend(reversed(children))
    return None


def _strategies(
    subproblem: Subproblem, node: StrategyNode, meeting: int, present_order: int, arc: int
) -> Iterator[Precedences]:
    """The ways to settle a conflict, in which the trains' present order breaks this arc.

    The paper has only trains that follow each other. Under any other rule, each way out is a postponement.
    """
    meetings = subproblem.meetings
    rule = meetings.rule[meeting]
    first_arc = meetings.first_arc[meetings.first_option[meeting] : meetings.first_option[meeting + 1] + 1]
    other_orders = [order for order in np.flatnonzero(np.diff(first_arc)).tolist() if order != present_order]
    postponed = _in_order(node.precedences, meeting, present_order)
    if rule in (FOLLOWING, MEET) and present_order != AS_GIVEN:
        yield from _accelerated(subproblem, postponed, node.time_s, arc)
    for order in other_orders:
        if rule != FOLLOWING:
            yield _in_order(node.precedences, meeting, order)
        elif order in (FIRST_LEADS, SECOND_LEADS):
            yield from _overtaken(subproblem, node.precedences, meeting, order)
    yield postponed


def _in_order(before: Precedences, meeting: int, new_order: int) -> Precedences:
    order = before.order.copy()
    order[meeting] = new_order
    return before._replace(order=order)


def _accelerated(subproblem: Subproblem, postponed: Precedences, time_s: Ints, arc: int) -> Iterator[Precedences]:
    """(18, 19) The leader spends its buffer on the section, to reach the next station a headway ahead."""
    tail, head, least_s = subproblem.meetings.arcs
    earliest_s = subproblem.earliest_s
    if tail[arc] % 2 == 1:  # the headway on entering the track; the next arc is that on leaving it
        arc += 1
    arrival = tail[arc]
    shortfall_s = least_s[arc] - (time_s[head[arc]] - time_s[arrival])
    buffer_s = time_s[arrival] - time_s[arrival - 1] - subproblem.least_gap_s[arrival - 1]
    gain_s = min(shortfall_s, buffer_s, time_s[arrival] - earliest_s[arrival])
    if gain_s > 0:
        ends_here = arrival + 2 in subproblem.first_event
        departure_stays = subproblem.stops[arrival] and not ends_here
        events = slice(arrival, arrival + (1 if departure_stays else 2))
        release_s = postponed.release_s.copy()
        release_s[events] = np.clip(time_s[events] - gain_s, earliest_s[events], release_s[events])
        yield postponed._replace(release_s=release_s)


def _overtaken(subproblem: Subproblem, before: Precedences, meeting: int, new_order: int) -> Iterator[Precedences]:
    """(20, 21) One train lets the other by at the last station where it can wait, or before their routes join."""
    meetings = subproblem.meetings
    order = before.order.copy()
    locked = before.locked.copy()
    follower = 1 if new_order == FIRST_LEADS else 0  # of a meeting's two parties
    while not locked[meeting] or order[meeting] == new_order:
        order[meeting] = new_order
        locked[meeting] = True
        if subproblem.may_wait(meetings.parties[meeting, follower]) or meetings.previous[meeting] < 0:
            yield Precedences(order=order, locked=locked, release_s=before.release_s)
            return
        meeting = meetings.previous[meeting]
