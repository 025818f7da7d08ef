"""The paper's way of making room: at each conflict accelerate, overtake or postpone, whichever shifts least."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import OPEN, first_conflict, propagate
from railcore.kernels.timetable.arcs import AS_GIVEN, FIRST_LEADS, ORDERS, SECOND_LEADS
from railcore.model.arrays import Flags, Ints
from railcore.model.run import Run
from railcore.planners.insert.line import Patch

MOST_STATES = 2000


class State(NamedTuple):
    order: Ints  # [meeting]
    locked: Flags  # [meeting]: set by an overtaking, and never reversed, so that the search ends
    release_s: Ints  # [event]


def by_strategies(patch: Patch, most_adjusted: int | None, run: Run) -> Ints | None:
    """Depth first, the least disturbing move first. None means that no times were found, not that there are none."""
    graph, meetings = patch.graph(), len(patch.meetings.previous)
    stack = [(State(np.full(meetings, OPEN, np.int32), np.zeros(meetings, bool), patch.planned_s), patch.planned_s)]
    every_event = np.ones(len(patch.planned_s), bool)
    for _ in range(MOST_STATES):
        if not stack or run.should_stop():
            break
        state, time_s = stack.pop()
        option, arc = first_conflict(patch.meetings, time_s, every_event)
        if option < 0:
            return time_s
        successors: list[tuple[tuple[int, int, int], tuple[State, Ints]]] = []
        for successor in _moves(patch, state, time_s, option, arc):
            if propagate(graph, patch.along, patch.meetings, successor.order, successor.release_s):
                moved_s = graph.time_s.copy()
                if most_adjusted is None or len(patch.adjusted(moved_s)) <= most_adjusted:
                    held_s = (moved_s - patch.planned_s)[patch.is_new].sum()
                    successors.append(((patch.shift_s(moved_s), held_s, len(successors)), (successor, moved_s)))
        stack.extend(successor for _, successor in sorted(successors, reverse=True))
    return None


def _moves(patch: Patch, state: State, time_s: Ints, option: int, arc: int) -> Iterator[State]:
    meeting, order = divmod(option, ORDERS)
    has_arcs = np.diff(patch.meetings.first_arc[ORDERS * meeting : ORDERS * (meeting + 1) + 1]) > 0
    postponed = state._replace(order=state.order.copy())
    postponed.order[meeting] = order
    if order != AS_GIVEN:
        yield from _accelerated(patch, postponed, time_s, arc)
    for leader in (FIRST_LEADS, SECOND_LEADS):
        if leader != order and has_arcs[leader]:
            yield from _overtaken(patch, state, meeting, leader)
    yield postponed


def _accelerated(patch: Patch, postponed: State, time_s: Ints, arc: int) -> Iterator[State]:
    """(18, 19) The leader spends its buffer on the section, to reach the next station a headway ahead."""
    tail, head, least_s = patch.meetings.arcs
    arc += tail[arc] % 2  # from the entry to the track to the exit from it
    arrival = tail[arc]
    shortfall_s = least_s[arc] - (time_s[head[arc]] - time_s[arrival])
    buffer_s = time_s[arrival] - time_s[arrival - 1] - patch.least_gap_s[arrival - 1]
    gain_s = min(shortfall_s, buffer_s, time_s[arrival] - patch.earliest_s[arrival])
    if gain_s > 0:
        leaves_a_stop = patch.stops[arrival] and arrival + 2 not in patch.first_event
        events = slice(arrival, arrival + (1 if leaves_a_stop else 2))
        release_s = postponed.release_s.copy()
        release_s[events] = np.clip(time_s[events] - gain_s, patch.earliest_s[events], release_s[events])
        yield postponed._replace(release_s=release_s)


def _overtaken(patch: Patch, state: State, meeting: int, leader: int) -> Iterator[State]:
    """(20, 21) The other train lets this leader by at the last station where it can wait, or before their ways join."""
    meetings, order, locked = patch.meetings, state.order.copy(), state.locked.copy()
    while not (locked[meeting] and order[meeting] != leader):
        order[meeting], locked[meeting] = leader, True
        if patch.may_wait[meetings.parties[meeting, 1 - leader]] or meetings.previous[meeting] < 0:
            yield State(order, locked, state.release_s)
            return
        meeting = meetings.previous[meeting]
