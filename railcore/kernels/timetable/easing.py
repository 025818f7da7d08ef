"""After a repair, take back what it need not have moved."""

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.timetable.constraints import events_of
from railcore.kernels.timetable.editable import commit, members, undo
from railcore.kernels.timetable.fitting import RepairState, fit, forget_decisions
from railcore.kernels.timetable.push_aside import OTHER_MOVES, push_aside
from railcore.model.arrays import Ints

LONG_STAND_S = 300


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
        forget_decisions(state)
    for train in range(len(timetable.now.vehicles)):
        if _distance_s(state, timetable.now.time_s, train)[0] and fit(state, train, 0):
            if push_aside(timetable, OTHER_MOVES, most_pushes) and _is_nearer(state):
                commit(timetable)
            else:
                undo(timetable)


@kernel
def shorten_stands(state: RepairState) -> None:
    """In a clear timetable, shift a train whole that has come to take much longer, if it then hinders nobody.

    It goes as far as one of its ends has gone. Overwrites times, and forgets the decided orders.
    """
    timetable = state.timetable
    commit(timetable)
    forget_decisions(state)
    for train in range(len(timetable.now.vehicles)):
        events = events_of(timetable.constraints.trains, train)
        leaves_later_s = timetable.now.time_s[events.start] - state.wished_s[events.start]
        ends_later_s = timetable.now.time_s[events.stop - 1] - state.wished_s[events.stop - 1]
        if ends_later_s - leaves_later_s < LONG_STAND_S:
            continue
        nearer_s = leaves_later_s if abs(leaves_later_s) < abs(ends_later_s) else ends_later_s
        for shift_s in (int(nearer_s), int(leaves_later_s + ends_later_s - nearer_s)):
            if fit(state, train, shift_s) and push_aside(timetable, OTHER_MOVES, 0):
                commit(timetable)
                break
            undo(timetable)
