"""Make room for a move: push aside the trains that it runs into, and those that they run into."""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import FAR_S
from railcore.kernels.timetable.breach import MIDNIGHT, REMEDIES, RULE, SHORTAGE, lacking_s
from railcore.kernels.timetable.conflicts import (
    delay_to_follow_s,
    first_breach,
    first_track_conflict,
    is_off_the_step,
    keeps_own_limits,
)
from railcore.kernels.timetable.constraints import call_at_or_after_s, events_of, most_gap_s, origin_departure
from railcore.kernels.timetable.editable import EditableTimetable, clear_members, members, reindex, take_out
from railcore.kernels.timetable.edits import may_wait, open_train, room_s, shift, slide
from railcore.kernels.timetable.ties import follow

NO_NEGATIVE_INDICES = True
REMEDY_PUSHES = 5  # what a remedy counts as: long chains of them are dear, and seldom end well
# Who gives way in a conflict on a track:
YIELDINGS = 6
(
    OTHER_MOVES,  # the train that is run into moves away
    LATER_IS_DELAYED,  # the later of the two runs later
    LATER_IS_HELD,  # it waits longer at its last stop or loop, if it may
    EARLIER_IS_ADVANCED,  # the earlier of the two runs earlier
    MOVED_FOLLOWS,  # the moved train runs later, until it is behind the other
    MOVED_PRECEDES,  # it runs earlier, until it is ahead
) = range(YIELDINGS)


@subkernel
def push_aside(timetable: EditableTimetable, yielding: int, most_pushes: int) -> bool:
    """Move trains until no unchecked one breaks a rule, the stops and seats that a station needs apart.

    Overwrites `timetable.now` and the indexes. Returns False if a changed train cannot keep its own limits, a train
    cannot give way, or the pushes run out. The move must then be undone.
    """
    unchecked = timetable.unchecked
    pushes = 0
    while unchecked.size[0]:
        edited = timetable.edited.size[0]
        if edited:
            if not _take_effect(timetable):
                return False
            pushes += timetable.edited.size[0] - edited if pushes else 0  # each that follows a pushed train counts
            clear_members(timetable.edited)
        train = unchecked.trains[0]
        row, other_row, push_s = (
            first_track_conflict(timetable, train) if timetable.now.vehicles[train] else (-1, -1, 0)
        )
        if row >= 0:
            cleared = pushes < most_pushes and _clear_track(timetable, row, other_row, push_s, yielding)
            pushes += 1
        elif first_breach(timetable, train):
            cleared = pushes < most_pushes and _clear_breach(timetable, train, yielding)
            pushes += 1 if timetable.breach.about[RULE] == SHORTAGE else REMEDY_PUSHES
        else:
            take_out(unchecked, 0)
            continue
        if not cleared:
            return False
    return True


@subkernel
def _take_effect(timetable: EditableTimetable) -> bool:
    """Fit the edited trains to their windows, let their groups follow, and reindex. False if one breaks its limits."""
    edited = timetable.edited
    for train in members(edited):
        if timetable.now.vehicles[train]:
            _fit_to_windows(timetable, train)
            follow(timetable, train)
    for train in members(edited):
        is_led = timetable.constraints.ties.next_train[train] != train
        if is_led and timetable.constraints.trains.fixed[train]:
            return False
        if timetable.now.vehicles[train] and not keeps_own_limits(timetable, train):
            return False
    for train in members(edited):
        reindex(timetable, train)
    return True


@inlined
def _fit_to_windows(timetable: EditableTimetable, train: int) -> None:
    """Round the train's calls up to the step, and shift it into its windows."""
    trains = timetable.constraints.trains
    windows = timetable.constraints.windows
    time_s = timetable.now.time_s
    if is_off_the_step(timetable, train):
        added_s = 0
        for event in events_of(trains, train):
            if timetable.now.stops[event >> 1]:
                added_s = call_at_or_after_s(windows, event, time_s[event] + added_s) - time_s[event]
            time_s[event] += added_s
    first_event, end_event = 2 * trains.first_row[train], 2 * trains.end_row[train]
    slide(time_s, first_event, end_event, room_s(timetable, first_event, end_event, 0))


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
def _move_apart(timetable: EditableTimetable, yielder: int, other: int, by_s: int, turns_back: bool) -> bool:
    """Shift one train by this much. What it cannot give, the other gives in the opposite direction.

    Unless it `turns_back`, a train is not pushed against the way in which the move has taken it.
    """
    if timetable.constraints.ties.group[yielder] == timetable.constraints.ties.group[other]:
        return False
    by_s = _whole_steps_s(timetable, by_s)
    if turns_back or _moved_s(timetable, yielder) * by_s >= 0:
        by_s -= shift(timetable, yielder, by_s)
    return by_s == 0 or shift(timetable, other, -by_s) == -by_s


@subkernel
def hold_before(timetable: EditableTimetable, row: int, by_s: int) -> bool:
    """Let a train wait longer at its last stop or loop up to this row, if it has one and its limits allow."""
    constraints = timetable.constraints
    now = timetable.now
    train = constraints.trains.train[row]
    first_row = constraints.trains.first_row[train]
    by_s = _whole_steps_s(timetable, by_s)
    while row > first_row and not (now.stops[row] or may_wait(timetable, row)):
        row -= 1
    arrival = 2 * row
    end_event = 2 * constraints.trains.end_row[train]
    dwell_s = now.time_s[arrival + 1] - now.time_s[arrival] + by_s
    if row == first_row or dwell_s > most_gap_s(constraints.gaps, now.stops, arrival):
        return False
    if room_s(timetable, arrival + 1, end_event, by_s) != by_s or not open_train(timetable, train):
        return False
    slide(now.time_s, arrival + 1, end_event, by_s)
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
        return shift(timetable, train_of[row], by_s) == by_s
    earlier, later = (row, other_row) if push_s > 0 else (other_row, row)
    by_s = _whole_steps_s(timetable, abs(push_s))
    if yielding == EARLIER_IS_ADVANCED:
        return _move_apart(timetable, train_of[earlier], train_of[later], -by_s, True)
    if yielding == LATER_IS_HELD and hold_before(timetable, later, by_s):
        return True
    return _move_apart(timetable, train_of[later], train_of[earlier], by_s, True)


@inlined
def _nearest_remedy(timetable: EditableTimetable, train: int, yielding: int) -> int:
    """Or -1. Where the moved train is to follow or to precede, a remedy that has it do so comes first."""
    breach = timetable.breach
    train_of = timetable.constraints.trains.train
    nearest = -1
    nearest_s = 0
    for remedy in range(breach.about[REMEDIES]):
        by_s = lacking_s(breach, timetable.now.time_s, remedy)
        moved = breach.head[remedy] if yielding == MOVED_FOLLOWS else breach.tail[remedy]
        if yielding in (MOVED_FOLLOWS, MOVED_PRECEDES) and moved != MIDNIGHT and train_of[moved >> 1] == train:
            by_s -= FAR_S
        if nearest < 0 or by_s < nearest_s:
            nearest, nearest_s = remedy, by_s
    return nearest


@inlined
def _clear_breach(timetable: EditableTimetable, train: int, yielding: int) -> bool:
    """Make a remedy of `timetable.breach` hold. The later train gives way, unless the move has made it earlier."""
    breach = timetable.breach
    trains = timetable.constraints.trains
    remedy = _nearest_remedy(timetable, train, yielding)
    if remedy < 0:
        return False
    tail, head = breach.tail[remedy], breach.head[remedy]
    by_s = _whole_steps_s(timetable, lacking_s(breach, timetable.now.time_s, remedy))
    if head == MIDNIGHT:
        return shift(timetable, trains.train[tail >> 1], -by_s) == -by_s
    later = trains.train[head >> 1]
    if tail == MIDNIGHT:
        return shift(timetable, later, by_s) == by_s
    earlier = trains.train[tail >> 1]
    if earlier == later:
        if head < tail or not open_train(timetable, later):
            return False
        slide(timetable.now.time_s, head, 2 * trains.end_row[later], by_s)
        return True
    if breach.about[RULE] != SHORTAGE:
        leaving_row = max((head - 1) >> 1, trains.first_row[later])
        if yielding == LATER_IS_HELD and hold_before(timetable, leaving_row, by_s):
            return True
        if yielding in (LATER_IS_DELAYED, MOVED_FOLLOWS):
            return _move_apart(timetable, later, earlier, by_s, True)
        if yielding in (EARLIER_IS_ADVANCED, MOVED_PRECEDES):
            return _move_apart(timetable, earlier, later, -by_s, True)
    if _moved_s(timetable, later) < 0:
        return _move_apart(timetable, earlier, later, -by_s, False)
    return _move_apart(timetable, later, earlier, by_s, False)
