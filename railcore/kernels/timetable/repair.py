"""Clear many conflicts at once on the event graph, deciding the order of two trains only when they meet.

The conflict kernel finds a conflict, the arc generator turns each way of settling it into arcs, and `separate` opens
those by moving as little as it must. A breach of any other rule comes with its own arcs.
"""

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.random import below, uniform
from railcore.kernels.timetable.arcs import (
    AS_GIVEN,
    FIRST_LEADS,
    ORDERS,
    SECOND_LEADS,
    meeting_start,
    write_order,
)
from railcore.kernels.timetable.breach import (
    FOLLOWING,
    FULL_STATION,
    MIDNIGHT,
    OTHER_ROW,
    REMEDIES,
    ROW,
    RULE,
    SLOW_ORDER,
    THIN_SERVICE,
    TIE,
    lacking_s,
    note_breach,
)
from railcore.kernels.timetable.conflicts import first_breach, first_track_conflict, hinders_others
from railcore.kernels.timetable.constraints import events_of, origin_departure
from railcore.kernels.timetable.easing import LONG_STAND_S
from railcore.kernels.timetable.editable import EditableTimetable, mark_changed, members, reindex, take_out
from railcore.kernels.timetable.fitting import RepairState, fit, reset_bounds, train_arcs
from railcore.kernels.timetable.graph import (
    ARCS,
    EARLIER,
    LATER,
    MEMBERS,
    MOVED,
    SWITCHED_OFF,
    keep,
    move_to,
    roll_back,
    separate,
)

CLEAR, BLOCKED, UNFINISHED = range(3)
FIRST_REMEDY = ORDERS  # a conflict is settled by an order of a meeting, or by one of the remedies that follow those
SWAP_RELUCTANCE = 2  # trains change order only if that moves less than half as much
NEAR_S = 1800
SHIFTS_TRIED = 128  # for a train that is put down elsewhere


@subkernel
def _loosen(state: RepairState, row: int) -> None:
    """Let the row's train, and those that move with it, take longer than they do, as far as their limits allow."""
    constraints = state.timetable.constraints
    trains = constraints.trains
    train = trains.train[row]
    while True:
        for event in range(origin_departure(trains, train), 2 * trains.end_row[train] - 1):
            state.graph.least_s[2 * event + 1] = -state.most_gap_s[event]
        train = constraints.ties.next_train[train]
        if train == trains.train[row]:
            return


@subkernel
def _stiffen(state: RepairState, row: int) -> None:
    """Let the row's train stand no longer on its way than it does, so that it moves whole."""
    trains = state.timetable.constraints.trains
    time_s = state.graph.time_s
    train = trains.train[row]
    for arrival in range(2 * trains.first_row[train] + 2, 2 * trains.end_row[train] - 2, 2):
        state.graph.least_s[2 * arrival + 1] = time_s[arrival] - time_s[arrival + 1]


@inlined
def _is_long_gap(timetable: EditableTimetable) -> bool:
    """Whether the breach is a gap in the service that only a long stand would close."""
    breach = timetable.breach
    if breach.about[RULE] != THIN_SERVICE or not breach.about[REMEDIES]:
        return False
    return lacking_s(breach, timetable.now.time_s, 0) > LONG_STAND_S


@inlined
def _remedy(state: RepairState, remedy: int, direction: int, for_good: bool) -> bool:
    """Make a remedy hold. One that is a bound cannot be rolled back, so the graph takes it only `for_good`."""
    breach = state.timetable.breach
    tail, head, least_s = breach.tail[remedy], breach.head[remedy], breach.least_s[remedy]
    if tail != MIDNIGHT and head != MIDNIGHT:
        return separate(state.graph, tail, head, least_s, direction)
    event, direction, bound_s = (head, LATER, least_s) if tail == MIDNIGHT else (tail, EARLIER, -least_s)
    if for_good:
        state.graph.bound_s[1 - direction, event] = bound_s
    return move_to(state.graph, event, direction, bound_s)


@subkernel
def _impose(state: RepairState, way: int, direction: int, for_good: bool) -> bool:
    """Add the arcs that settle `timetable.breach` in one way. False if they cannot hold."""
    if way >= FIRST_REMEDY:
        return _remedy(state, way - FIRST_REMEDY, direction, for_good)
    constraints = state.timetable.constraints
    about = state.timetable.breach.about
    arcs = state.arcs
    published_s = constraints.exceptions.published_s
    row, other = meeting_start(constraints.occupations, int(about[OTHER_ROW]), int(about[ROW]))
    count = write_order(constraints.occupations, published_s, published_s, row, other, way, arcs, 0)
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
        reluctance = state.reluctance[state.timetable.constraints.trains.train[event >> 1]]
        total_s += reluctance * (abs(now_s - wished_s) - abs(was_s - wished_s) + 2 * abs(now_s - was_s))
    return total_s


@subkernel
def _keep_moves(state: RepairState) -> None:
    """Make the trains that have moved since `keep` part of the timetable's move, and `keep`."""
    graph = state.graph
    last_train = -1
    for event in graph.moved[: graph.counts[MOVED]]:
        train = state.timetable.constraints.trains.train[event >> 1]
        if train != last_train:
            mark_changed(state.timetable, train)
            reindex(state.timetable, train)
            last_train = train
    keep(graph)


@subkernel
def _settle(state: RepairState, first_way: int, end_way: int, directions: int) -> bool:
    """Clear `timetable.breach` in whichever of these ways and directions disturbs least. False if none works."""
    best_s = np.inf
    best_way = best_direction = -1
    for way in range(first_way, end_way):
        for direction in range(directions):
            if _impose(state, way, direction, False):
                cost_s = _disturbance_s(state) * (SWAP_RELUCTANCE if way == SECOND_LEADS else 1)
                if cost_s < best_s or (cost_s == best_s and way == best_way):  # late rather than early
                    best_s = cost_s
                    best_way, best_direction = way, direction
            roll_back(state.graph)
    if best_way < 0:
        return False
    _impose(state, best_way, best_direction, True)
    _keep_moves(state)
    return True


@subkernel
def _tie(state: RepairState, group: int) -> bool:
    """Add the arcs that make a group move as one. False, with nothing changed but the breach, if they cannot hold."""
    constraints = state.timetable.constraints
    ties = constraints.ties
    train = group
    while True:
        for event in events_of(constraints.trains, train):
            other = ties.next_event[event]
            apart_s = ties.offset_s[other] - ties.offset_s[event]
            if other != event and not separate(state.graph, event, other, apart_s, LATER):
                note_breach(state.timetable.breach, TIE, other >> 1, event >> 1)
                roll_back(state.graph)
                return False
        train = ties.next_train[train]
        if train == group:
            _keep_moves(state)
            return True


@inlined
def _tie_all(state: RepairState) -> bool:
    constraints = state.timetable.constraints
    for group in range(len(state.is_tied)):
        is_group = constraints.ties.group[group] == group and constraints.ties.next_train[group] != group
        if is_group and not state.is_tied[group]:
            if not _tie(state, group):
                _loosen(state, constraints.trains.first_row[group])
                if not _tie(state, group):
                    return False
            state.is_tied[group] = True
    return True


@kernel
def has_room_for_arcs(state: RepairState) -> bool:
    """For any one conflict, and for all ties."""
    return state.graph.counts[ARCS] + len(state.arcs.tail) + len(state.wished_s) <= len(state.graph.least_s)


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

    Overwrites times and adds arcs. Returns CLEAR; BLOCKED, with the conflict in `timetable.breach`; or UNFINISHED, if
    the steps or the room for arcs ran out.
    """
    timetable = state.timetable
    about = timetable.breach.about
    if not has_room_for_arcs(state):
        return UNFINISHED
    if not _tie_all(state):
        return BLOCKED
    for _ in range(steps):
        if timetable.unchecked.size[0] == 0:
            return CLEAR
        if not has_room_for_arcs(state):
            break
        index = _earliest_unchecked(timetable)
        train = timetable.unchecked.trains[index]
        row, other_row, push_s = first_track_conflict(timetable, train)
        if push_s != 0:
            ahead, behind = (row, other_row) if push_s > 0 else (other_row, row)
            note_breach(timetable.breach, FOLLOWING, behind, ahead)
            first_way, end_way = FIRST_LEADS, (AS_GIVEN if reorder else FIRST_LEADS) + 1
        elif first_breach(timetable, train):
            first_way, end_way = FIRST_REMEDY, FIRST_REMEDY + about[REMEDIES]
        else:
            take_out(timetable.unchecked, index)
            continue
        if about[RULE] == SLOW_ORDER:
            _loosen(state, about[ROW])
        elif _is_long_gap(timetable):
            _stiffen(state, about[OTHER_ROW])
            _stiffen(state, about[ROW])
        settled = _settle(state, first_way, end_way, 2 if reorder else 1)
        if reorder and not settled:
            _loosen(state, about[OTHER_ROW])
            _loosen(state, about[ROW])
            settled = _settle(state, first_way, end_way, 2)
        if not settled:
            return BLOCKED
    return UNFINISHED


@inlined
def _free(state: RepairState, train: int) -> None:
    """Switch off the arcs that were decided for a train, and give it back its windows."""
    graph = state.graph
    for event in events_of(state.timetable.constraints.trains, train):
        reset_bounds(state, event)
        for direction in range(2):
            arc = graph.first_arc[direction, event]
            while arc >= train_arcs(state):
                graph.least_s[arc] = SWITCHED_OFF
                arc = graph.next_arc[direction, arc]


@subkernel
def _put_group(state: RepairState, group: int, shift_s: int) -> bool:
    """`fit` each train of a group, and say whether it hinders nobody."""
    next_train = state.timetable.constraints.ties.next_train
    shift_s -= shift_s % state.graph.step_s
    train = group
    while True:
        fit(state, train, shift_s)
        train = next_train[train]
        if train == group:
            break
    while not hinders_others(state.timetable, train):
        train = next_train[train]
        if train == group:
            return True
    return False


@inlined
def _draw_moved_row(state: RepairState, row: int) -> int:
    """A row at this one's station that is not at its wished times; or this one."""
    station = state.timetable.constraints.trains.station
    time_s = state.graph.time_s
    chosen = row
    seen = 0.0
    for other in range(len(station)):
        is_moved = time_s[2 * other] != state.wished_s[2 * other]
        if is_moved and station[other] == station[row]:
            nearness = 1 / (NEAR_S + abs(time_s[2 * other] - time_s[2 * row]))
            seen += nearness
            chosen = other if uniform(state.random) * seen < nearness else chosen
    return chosen


@kernel
def replace_blocked_train(state: RepairState, radius_s: int) -> int:
    """Free a train of a blocked conflict from the orders decided for it, and put it down near its wished times.

    Switches its arcs off and overwrites its times, and those of its group. It takes the nearest shift within the radius
    at which it hinders nobody or, if there is none, any. Returns how many trains it has put down.
    """
    graph = state.graph
    constraints = state.timetable.constraints
    about = state.timetable.breach.about
    blocking_row = graph.members[below(state.random, max(graph.counts[MEMBERS], 1))] >> 1
    row = about[OTHER_ROW - below(state.random, 2)] if uniform(state.random) < 0.7 else blocking_row
    if about[RULE] in (FULL_STATION, THIN_SERVICE) and uniform(state.random) < 0.5:
        row = _draw_moved_row(state, about[ROW])  # as one that has left a trainset standing by going without it
    train = group = constraints.ties.group[constraints.trains.train[row]]
    state.is_tied[group] = False
    trains = 0
    while True:
        _free(state, train)
        trains += 1
        train = constraints.ties.next_train[train]
        if train == group:
            break
    stride_s = max(2 * radius_s / SHIFTS_TRIED, graph.step_s)
    for attempt in range(min(SHIFTS_TRIED, 2 * radius_s // graph.step_s)):
        strides = (attempt + 1) // 2 * (1 if attempt & 1 else -1)  # 0, 1, -1, 2, -2 ...
        if _put_group(state, group, int(np.floor(stride_s * strides))):
            return trains
    _put_group(state, group, below(state.random, 2 * radius_s + 1) - radius_s)
    return trains
