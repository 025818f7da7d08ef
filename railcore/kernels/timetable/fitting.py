"""What the repair works on, and how it puts one train down.

The graph's times are the timetable's own. Arcs `2 e` and `2 e + 1` tie event `e` to the next of its train, from below
and from above; later arcs, and bounds that are narrower than the windows, remember decisions.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.random import RandomState
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.arcs import Arcs
from railcore.kernels.timetable.constraints import call_at_or_after_s, call_at_or_before_s
from railcore.kernels.timetable.editable import EditableTimetable, mark_changed, reindex
from railcore.kernels.timetable.graph import EARLIER, LATER, SWITCHED_OFF, EventGraph, add_arc, drop_arcs, keep
from railcore.model.arrays import Flags, Floats, Ints


@by_reference
class RepairState(NamedTuple):
    timetable: EditableTimetable
    graph: EventGraph
    wished_s: Ints  # [event]: where it would rather be
    least_gap_s: Ints  # [event]: to the next of its train
    most_gap_s: Ints  # [event]
    window_s: Ints  # [EARLIER or LATER, event]: scratch for `fit`
    arcs: Arcs  # scratch for one order of a meeting
    is_tied: Flags  # [group]: the graph has the arcs that make its trains move as one
    reluctance: Floats  # [train]: how much moving it counts
    random: RandomState


@inlined
def train_arcs(state: RepairState) -> int:
    """How many of the graph's arcs run along the trains."""
    return 2 * len(state.wished_s) - 2


@kernel
def add_train_arcs(graph: EventGraph) -> None:
    """Give an empty graph the arcs along the trains, switched off until `fit`."""
    for event in range(len(graph.time_s) - 1):
        add_arc(graph, event, event + 1, SWITCHED_OFF)
        add_arc(graph, event + 1, event, SWITCHED_OFF)
    keep(graph)


@inlined
def _decided_window_s(state: RepairState, event: int) -> tuple[int, int]:
    """The earliest and latest time that an event's bounds and the arcs to other trains leave it."""
    graph = state.graph
    earliest_s, latest_s = graph.bound_s[EARLIER, event], graph.bound_s[LATER, event]
    for direction in range(2):
        arc = graph.first_arc[direction, event]
        while arc >= train_arcs(state):
            other_s = graph.time_s[graph.end[direction, arc]]
            if direction == EARLIER:
                earliest_s = max(earliest_s, other_s + graph.least_s[arc])
            else:
                latest_s = min(latest_s, other_s - graph.least_s[arc])
            arc = graph.next_arc[direction, arc]
    return earliest_s, latest_s


@subkernel
def _on_steps_s(state: RepairState, event: int, earliest_s: int, latest_s: int) -> tuple[int, int]:
    """The first and the last time between these that the event may have."""
    windows = state.timetable.constraints.windows
    if windows.step_s == 1 or not state.timetable.now.stops[event >> 1]:
        return earliest_s, latest_s
    return call_at_or_after_s(windows, event, earliest_s), call_at_or_before_s(windows, event, latest_s)


@kernel
def fit(state: RepairState, train: int, shift_s: int) -> bool:
    """Put a train as near its wished times plus a shift as its own limits and its arcs allow. False if they clash.

    Overwrites its times and the arcs along it. Its runs are then rigid, as in the paper, until it is loosened.
    """
    graph = state.graph
    time_s = graph.time_s
    window_s = state.window_s
    trains = state.timetable.constraints.trains
    first, last = 2 * trains.first_row[train], 2 * trains.end_row[train] - 1
    for event in range(last, first - 1, -1):
        earliest_s, latest_s = _decided_window_s(state, event)
        if event < last:
            if state.least_gap_s[event] > state.most_gap_s[event]:
                return False
            earliest_s = max(earliest_s, window_s[EARLIER, event + 1] - state.most_gap_s[event])
            latest_s = min(latest_s, window_s[LATER, event + 1] - state.least_gap_s[event])
        earliest_s, latest_s = _on_steps_s(state, event, earliest_s, latest_s)
        if earliest_s > latest_s:
            return False
        window_s[EARLIER, event], window_s[LATER, event] = earliest_s, latest_s
    for event in range(first, last + 1):
        earliest_s, latest_s = window_s[EARLIER, event], window_s[LATER, event]
        if event > first:
            earliest_s = max(earliest_s, window_s[EARLIER, event - 1] + state.least_gap_s[event - 1])
            latest_s = min(latest_s, window_s[EARLIER, event - 1] + state.most_gap_s[event - 1])
            earliest_s, latest_s = _on_steps_s(state, event, earliest_s, latest_s)
            if earliest_s > latest_s:
                return False
        wished_s = state.wished_s[event] + shift_s
        after_s, before_s = _on_steps_s(state, event, wished_s, wished_s)
        nearest_s = before_s if wished_s - before_s < after_s - wished_s else after_s
        window_s[EARLIER, event] = min(max(nearest_s, earliest_s), latest_s)  # closed on the time that it takes
        if event == first:  # the rest of a train that cannot leave when it would follows its start
            shift_s += window_s[EARLIER, event] - nearest_s
    for event in range(first, last + 1):
        time_s[event] = window_s[EARLIER, event]
    for event in range(first, last):
        is_run = event & 1
        graph.least_s[2 * event] = state.least_gap_s[event]
        graph.least_s[2 * event + 1] = time_s[event] - time_s[event + 1] if is_run else -state.most_gap_s[event]
    mark_changed(state.timetable, train)
    reindex(state.timetable, train)
    return True


@kernel
def fit_all(state: RepairState) -> int:
    """`fit` every running train at its wished times. Returns the first that does not fit, or -1."""
    for train in range(len(state.timetable.now.vehicles)):
        if state.timetable.now.vehicles[train] and not fit(state, train, 0):
            return train
    return -1


@inlined
def reset_bounds(state: RepairState, event: int) -> None:
    windows = state.timetable.constraints.windows
    state.graph.bound_s[EARLIER, event] = windows.earliest_s[event]
    state.graph.bound_s[LATER, event] = windows.latest_s[event]


@kernel
def forget_decisions(state: RepairState) -> None:
    """Overwrite the graph's arcs and bounds with those of the trains alone. No time changes."""
    drop_arcs(state.graph, train_arcs(state))
    for event in range(len(state.wished_s)):
        reset_bounds(state, event)
    for train in range(len(state.is_tied)):
        state.is_tied[train] = False
