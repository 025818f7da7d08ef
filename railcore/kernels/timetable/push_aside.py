"""Make room for a move: push aside the trains that it runs into, and those that they run into."""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.timetable.conflicts import delay_to_follow_s, first_track_conflict, keeps_own_limits
from railcore.kernels.timetable.constraints import events_of, most_gap_s, origin_departure
from railcore.kernels.timetable.editable import EditableTimetable, members, reindex, take_out
from railcore.kernels.timetable.edits import open_train, room_s, shift, slide
from railcore.kernels.timetable.fleet import first_shortage

NO_NEGATIVE_INDICES = True
# Who gives way in a conflict on a track:
YIELDINGS = 6
(
    OTHER_MOVES,  # the train that is run into moves away
    LATER_IS_DELAYED,  # the later of the two runs later
    LATER_IS_HELD,  # it waits longer at its last stop, if it may
    EARLIER_IS_ADVANCED,  # the earlier of the two runs earlier
    MOVED_FOLLOWS,  # the moved train runs later, until it is behind the other
    MOVED_PRECEDES,  # it runs earlier, until it is ahead
) = range(YIELDINGS)


@subkernel
def push_aside(timetable: EditableTimetable, yielding: int, most_pushes: int) -> bool:
    """Move trains until no unchecked one breaks a window, a run, a dwell, a headway, an order or a station's stock.

    Overwrites `timetable.now` and the indexes. Returns False if a changed train cannot keep its own limits, a train
    cannot give way, or the pushes run out. The move must then be undone.
    """
    unchecked = timetable.unchecked
    for train in members(unchecked):
        if timetable.now.vehicles[train] and not _fit_to_windows(timetable, train):
            return False
    for train in members(unchecked):
        reindex(timetable, train)
    pushes = 0
    while unchecked.size[0]:
        train = unchecked.trains[0]
        row, other_row, push_s = (
            first_track_conflict(timetable, train) if timetable.now.vehicles[train] else (-1, -1, 0)
        )
        if row >= 0:
            cleared = pushes < most_pushes and _clear_track(timetable, row, other_row, push_s, yielding)
        else:
            leaving, arriving, late_s = first_shortage(timetable, train)
            if leaving < 0:
                take_out(unchecked, 0)
                continue
            cleared = pushes < most_pushes and arriving >= 0 and _hand_over(timetable, arriving, leaving, late_s)
        if not cleared:
            return False
        pushes += 1
    return True


@inlined
def _fit_to_windows(timetable: EditableTimetable, train: int) -> bool:
    """Round the train's calls up to the step, shift it into its windows, and say whether it keeps its own limits."""
    trains = timetable.constraints.trains
    windows = timetable.constraints.windows
    time_s = timetable.now.time_s
    if windows.step_s > 1:
        added_s = 0
        for event in events_of(trains, train):
            if timetable.now.stops[event >> 1]:
                added_s += (windows.phase_s[event] - time_s[event] - added_s) % windows.step_s
            time_s[event] += added_s
    first_event, end_event = 2 * trains.first_row[train], 2 * trains.end_row[train]
    slide(time_s, first_event, end_event, room_s(timetable, first_event, end_event, 0))
    return keeps_own_limits(timetable, train)


@inlined
def _whole_steps_s(timetable: EditableTimetable, time_s: int) -> int:
    """Rounded away from 0."""
    step_s = timetable.constraints.windows.step_s
    steps = (abs(time_s) + step_s - 1) // step_s
    return steps * step_s if time_s > 0 else -steps * step_s


@inlined
def _moved_s(timetable: EditableTimetable, train: int) -> int:
    event = origin_departure(timetable.constraints.trains, train)
    return timetable.now.time_s[event] - timetable.committed.time_s[event] if timetable.committed.vehicles[train] else 0


@subkernel
def _push(timetable: EditableTimetable, train: int, by_s: int) -> int:
    """Shift a train, and reindex it. Returns how far it went."""
    given_s = shift(timetable, train, by_s)
    if given_s:
        reindex(timetable, train)
    return given_s


@subkernel
def _move_apart(timetable: EditableTimetable, yielder: int, other: int, by_s: int, turns_back: bool) -> bool:
    """Shift one train by this much. What it cannot give, the other gives in the opposite direction.

    Unless it `turns_back`, a train is not pushed against the way in which the move has taken it.
    """
    by_s = _whole_steps_s(timetable, by_s)
    if turns_back or _moved_s(timetable, yielder) * by_s >= 0:
        by_s -= _push(timetable, yielder, by_s)
    return by_s == 0 or _push(timetable, other, -by_s) == -by_s


@inlined
def _hold(timetable: EditableTimetable, row: int, by_s: int) -> bool:
    """Lengthen the train's last intermediate stop up to this row, if it has one and its limits allow."""
    constraints = timetable.constraints
    now = timetable.now
    train = constraints.trains.train[row]
    first_row = constraints.trains.first_row[train]
    while row > first_row and not now.stops[row]:
        row -= 1
    arrival = 2 * row
    end_event = 2 * constraints.trains.end_row[train]
    dwell_s = now.time_s[arrival + 1] - now.time_s[arrival] + by_s
    if row == first_row or dwell_s > most_gap_s(constraints.gaps, now.stops, arrival):
        return False
    if room_s(timetable, arrival + 1, end_event, by_s) != by_s or not open_train(timetable, train):
        return False
    slide(now.time_s, arrival + 1, end_event, by_s)
    reindex(timetable, train)
    return True


@inlined
def _clear_track(timetable: EditableTimetable, row: int, other_row: int, push_s: int, yielding: int) -> bool:
    """Clear one conflict of a moved train's row. `push_s` is how far the other train alone would have to move."""
    train_of = timetable.constraints.trains.train
    if yielding == OTHER_MOVES:
        return _move_apart(timetable, train_of[other_row], train_of[row], push_s, False)
    if yielding in (MOVED_FOLLOWS, MOVED_PRECEDES):
        by_s = -push_s
        if yielding == MOVED_FOLLOWS and by_s < 0:
            by_s = delay_to_follow_s(timetable, other_row, row)
        elif yielding == MOVED_PRECEDES and by_s > 0:
            by_s = -delay_to_follow_s(timetable, row, other_row)
        by_s = _whole_steps_s(timetable, by_s)
        return _push(timetable, train_of[row], by_s) == by_s
    earlier, later = (row, other_row) if push_s > 0 else (other_row, row)
    by_s = _whole_steps_s(timetable, abs(push_s))
    if yielding == EARLIER_IS_ADVANCED:
        return _move_apart(timetable, train_of[earlier], train_of[later], -by_s, True)
    if yielding == LATER_IS_HELD and _hold(timetable, later, by_s):
        return True
    return _move_apart(timetable, train_of[later], train_of[earlier], by_s, True)


@inlined
def _hand_over(timetable: EditableTimetable, arriving: int, leaving: int, late_s: int) -> bool:
    """Give a trainset time to turn. The train that leaves gives way, unless the move has made it leave earlier."""
    if _moved_s(timetable, leaving) < 0:
        return _move_apart(timetable, arriving, leaving, -late_s, False)
    return _move_apart(timetable, leaving, arriving, late_s, False)
