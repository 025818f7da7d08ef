"""Clear many conflicts at once on the event graph, deciding the order of two trains only when they meet.

The conflict kernel finds a conflict, the arc generator turns each way of settling it into arcs, and `separate` opens
those by moving as little as it must. The graph's times are the timetable's own. Arcs `2 e` and `2 e + 1` tie event `e`
to the next of its train, from below and from above; later arcs remember decisions.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.arcs import (
    AS_GIVEN,
    FIRST_LEADS,
    MOST_ARCS_A_TRACK,
    ORDERS,
    SECOND_LEADS,
    Arcs,
    meeting_start,
    write_order,
)
from railcore.kernels.timetable.conflicts import first_track_conflict, hinders_others
from railcore.kernels.timetable.constraints import events_of, origin_departure, rows_of
from railcore.kernels.timetable.editable import (
    EditableTimetable,
    commit,
    mark_changed,
    members,
    reindex,
    take_out,
    undo,
)
from railcore.kernels.timetable.fleet import first_shortage
from railcore.kernels.timetable.graph import (
    ARCS,
    EARLIER,
    LATER,
    MEMBERS,
    MOVED,
    SWITCHED_OFF,
    EventGraph,
    add_arc,
    drop_arcs,
    keep,
    roll_back,
    separate,
)
from railcore.kernels.timetable.push_aside import OTHER_MOVES, push_aside
from railcore.model.arrays import Ints

CLEAR, BLOCKED, UNFINISHED = range(3)
HAND_OVER = ORDERS  # a trainset's, beside the orders of a meeting
SWAP_RELUCTANCE = 2  # trains change order only if that moves less than half as much
SHIFTS_TRIED = 128  # for a train that is put down elsewhere


@by_reference
class RepairState(NamedTuple):
    timetable: EditableTimetable
    graph: EventGraph
    wished_s: Ints  # [event]: where it would rather be
    least_gap_s: Ints  # [event]: to the next of its train
    most_gap_s: Ints  # [event]
    window_s: Ints  # [EARLIER or LATER, event]: scratch for `fit`
    arcs: Arcs  # scratch for one order of a meeting
    blocked_rows: Ints  # [2]: of the last conflict that could not be cleared
    random: RandomState


@inlined
def _train_arcs(state: RepairState) -> int:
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
        while arc >= _train_arcs(state):
            other_s = graph.time_s[graph.end[direction, arc]]
            if direction == EARLIER:
                earliest_s = max(earliest_s, other_s + graph.least_s[arc])
            else:
                latest_s = min(latest_s, other_s - graph.least_s[arc])
            arc = graph.next_arc[direction, arc]
    return earliest_s, latest_s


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
        if earliest_s > latest_s:
            return False
        window_s[EARLIER, event], window_s[LATER, event] = earliest_s, latest_s
    for event in range(first, last + 1):
        earliest_s, latest_s = window_s[EARLIER, event], window_s[LATER, event]
        if event > first:
            earliest_s = max(earliest_s, time_s[event - 1] + state.least_gap_s[event - 1])
            latest_s = min(latest_s, time_s[event - 1] + state.most_gap_s[event - 1])
        time_s[event] = min(max(state.wished_s[event] + shift_s, earliest_s), latest_s)
        if event == first:  # the rest of a train that cannot leave when it would follows its start
            shift_s = time_s[event] - state.wished_s[event]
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
def _loosen(state: RepairState, row: int) -> None:
    """Let the row's train run slower than it does, as far as its limits allow."""
    trains = state.timetable.constraints.trains
    train = trains.train[row]
    for departure in range(origin_departure(trains, train), 2 * trains.end_row[train] - 1, 2):
        state.graph.least_s[2 * departure + 1] = -state.most_gap_s[departure]


@subkernel
def _impose(state: RepairState, ahead: int, behind: int, order: int, direction: int) -> bool:
    """Add the arcs that give two rows' meeting an order, or hand a trainset over. False if they cannot hold."""
    constraints = state.timetable.constraints
    if order == HAND_OVER:
        return separate(state.graph, 2 * ahead, 2 * behind + 1, constraints.pools.turnaround_s, direction)
    arcs = state.arcs
    published_s = constraints.exceptions.published_s
    row, other = meeting_start(constraints.occupations, ahead, behind)
    count = write_order(constraints.occupations, published_s, published_s, row, other, order, arcs, 0)
    for arc in range(count):
        if not separate(state.graph, arcs.tail[arc], arcs.head[arc], arcs.least_s[arc], direction):
            return False
    return count > 0


@inlined
def _disturbance_s(state: RepairState) -> float:
    """Of the moves since `keep`. Counting the move itself too keeps two trains from pushing each other to and fro."""
    graph = state.graph
    total_s = 0.0
    for event in graph.moved[: graph.counts[MOVED]]:
        now_s, was_s = graph.time_s[event], graph.kept_s[event]
        wished_s = state.wished_s[event]
        total_s += abs(now_s - wished_s) - abs(was_s - wished_s) + 2 * abs(now_s - was_s)
    return total_s


@subkernel
def _settle(state: RepairState, ahead: int, behind: int, first_order: int, last_order: int, directions: int) -> bool:
    """Clear one conflict in whichever of these orders and directions disturbs least. False if none works."""
    graph = state.graph
    best_s = np.inf
    best_order = best_direction = -1
    for order in range(first_order, last_order + 1):
        for direction in range(directions):
            if _impose(state, ahead, behind, order, direction):
                cost_s = _disturbance_s(state) * (SWAP_RELUCTANCE if order == SECOND_LEADS else 1)
                if cost_s < best_s or (cost_s == best_s and order == best_order):  # late rather than early
                    best_s = cost_s
                    best_order, best_direction = order, direction
            roll_back(graph)
    if best_order < 0:
        return False
    _impose(state, ahead, behind, best_order, best_direction)
    last_train = -1
    for event in graph.moved[: graph.counts[MOVED]]:
        train = state.timetable.constraints.trains.train[event >> 1]
        if train != last_train:
            mark_changed(state.timetable, train)
            reindex(state.timetable, train)
            last_train = train
    keep(graph)
    return True


@inlined
def _earliest_unchecked(timetable: EditableTimetable) -> int:
    """The index in `timetable.unchecked` of the train that leaves first; of two, the one with the lower number."""
    unchecked = members(timetable.unchecked)
    best = 0
    best_key = np.iinfo(np.int64).max
    for index in range(len(unchecked)):
        leaves_s = timetable.now.time_s[origin_departure(timetable.constraints.trains, unchecked[index])]
        key = (leaves_s << 32) + unchecked[index]
        if key < best_key:
            best, best_key = index, key
    return best


@kernel
def clear_conflicts(state: RepairState, reorder: bool, steps: int) -> int:
    """Work through the unchecked trains by time. Without `reorder` this is the paper's A4: one order, rigid runs.

    Overwrites times and adds arcs. Returns CLEAR; BLOCKED, with the conflict in `blocked_rows`; or UNFINISHED, if the
    steps or the room for arcs ran out.
    """
    timetable = state.timetable
    trains = timetable.constraints.trains
    for _ in range(steps):
        if timetable.unchecked.size[0] == 0:
            return CLEAR
        index = _earliest_unchecked(timetable)
        train = timetable.unchecked.trains[index]
        if state.graph.counts[ARCS] + MOST_ARCS_A_TRACK * len(rows_of(trains, train)) > len(state.graph.least_s):
            break
        ahead, behind, push_s = first_track_conflict(timetable, train)
        first_order, last_order = FIRST_LEADS, AS_GIVEN if reorder else FIRST_LEADS
        if push_s < 0:
            ahead, behind = behind, ahead
        elif push_s == 0:
            leaving, arriving, _ = first_shortage(timetable, train)
            if leaving < 0:
                take_out(timetable.unchecked, index)
                continue
            ahead = trains.end_row[leaving if arriving < 0 else arriving] - 1  # its own arrival, which is sure to fail
            behind = trains.first_row[leaving]
            first_order = last_order = HAND_OVER
        settled = _settle(state, ahead, behind, first_order, last_order, 2 if reorder else 1)
        if reorder and not settled:
            _loosen(state, ahead)
            _loosen(state, behind)
            settled = _settle(state, ahead, behind, first_order, last_order, 2)
        if not settled:
            state.blocked_rows[0], state.blocked_rows[1] = ahead, behind
            return BLOCKED
    return UNFINISHED


@kernel
def replace_blocked_train(state: RepairState, radius_s: int) -> None:
    """Free a train of a blocked conflict from the orders decided for it, and put it down near its wished times.

    Switches its arcs off and overwrites its times. It takes the nearest shift within the radius at which it hinders
    nobody or, if there is none, any.
    """
    graph = state.graph
    trains = state.timetable.constraints.trains
    blocking_row = graph.members[below(state.random, graph.counts[MEMBERS])] >> 1
    row = state.blocked_rows[below(state.random, 2)] if uniform(state.random) < 0.7 else blocking_row
    train = trains.train[row]
    for event in events_of(trains, train):
        for direction in range(2):
            arc = graph.first_arc[direction, event]
            while arc >= _train_arcs(state):
                graph.least_s[arc] = SWITCHED_OFF
                arc = graph.next_arc[direction, arc]
    for attempt in range(SHIFTS_TRIED):
        steps = (attempt + 1) // 2 * (1 if attempt & 1 else -1)  # 0, 1, -1, 2, -2 ...
        fit(state, train, 2 * radius_s * steps // SHIFTS_TRIED)
        if not hinders_others(state.timetable, train):
            return
    fit(state, train, below(state.random, 2 * radius_s + 1) - radius_s)


@inlined
def _distance_s(state: RepairState, time_s: Ints, train: int) -> tuple[int, int]:
    """How far a train's events are from their wished times: the furthest, and all together."""
    furthest_s = total_s = 0
    for event in events_of(state.timetable.constraints.trains, train):
        away_s = abs(time_s[event] - state.wished_s[event])
        furthest_s = max(furthest_s, away_s)
        total_s += away_s
    return furthest_s, total_s


@inlined
def _is_nearer(state: RepairState) -> bool:
    """Whether the move takes its trains nearer their wished times by one measure, and no further by the other."""
    timetable = state.timetable
    more_furthest_s = more_total_s = 0
    for train in members(timetable.changed):
        furthest_s, total_s = _distance_s(state, timetable.now.time_s, train)
        was_furthest_s, was_total_s = _distance_s(state, timetable.committed.time_s, train)
        more_furthest_s += furthest_s - was_furthest_s
        more_total_s += total_s - was_total_s
    return more_furthest_s <= 0 and (more_total_s < 0 or more_total_s == 0 > more_furthest_s)


@kernel
def ease_back(state: RepairState, most_pushes: int) -> None:
    """In a clear timetable, return each train towards its wished times wherever that brings the timetable nearer.

    Overwrites times. With no pushes a train stays within the orders decided for it. With some, those are forgotten, and
    it pushes aside the trains that are in its way. The graph's arcs may no longer hold, so this comes last.
    """
    timetable = state.timetable
    commit(timetable)
    if most_pushes:
        drop_arcs(state.graph, _train_arcs(state))
    for train in range(len(timetable.now.vehicles)):
        if _distance_s(state, timetable.now.time_s, train)[0] and fit(state, train, 0):
            if push_aside(timetable, OTHER_MOVES, most_pushes) and _is_nearer(state):
                commit(timetable)
            else:
                undo(timetable)
