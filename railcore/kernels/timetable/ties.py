"""Trains that move as one, and separations between events."""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.timetable.breach import SEPARATION, add_remedy, note_breach
from railcore.kernels.timetable.constraints import events_of
from railcore.kernels.timetable.editable import EditableTimetable, mark_changed, members

NO_NEGATIVE_INDICES = True
NOT_FOLLOWED = -(2**30)


@inlined
def _lead(timetable: EditableTimetable, event: int) -> None:
    """Overwrite the time of each event that is tied to this one, and its stop if that is free."""
    trains = timetable.constraints.trains
    ties = timetable.constraints.ties
    now = timetable.now
    row = event >> 1
    leads_stop = event & 1 and trains.may_stop[row] and trains.may_pass[row]
    other = ties.next_event[event]
    while other != event:
        by_s = now.time_s[event] - ties.offset_s[event] + ties.offset_s[other] - now.time_s[other]
        now.time_s[other] += by_s
        timetable.followed_s[other] = by_s
        restops = leads_stop and now.stops[other >> 1] != now.stops[row]
        if restops:
            now.stops[other >> 1] = now.stops[row]
        if (by_s or restops) and not timetable.edited.holds[trains.train[other >> 1]]:
            mark_changed(timetable, trains.train[other >> 1])
        other = ties.next_event[other]


@inlined
def _complete(timetable: EditableTimetable, train: int) -> bool:
    """Move a train's other events as far as the nearest that has followed, and lead on. Returns whether it had any."""
    followed_s = timetable.followed_s
    by_s = NOT_FOLLOWED
    for event in events_of(timetable.constraints.trains, train):
        by_s = followed_s[event]
        if by_s != NOT_FOLLOWED:
            break
    if by_s == NOT_FOLLOWED:
        return False
    had_any = False
    for event in events_of(timetable.constraints.trains, train):
        if followed_s[event] == NOT_FOLLOWED:
            followed_s[event] = by_s
            timetable.now.time_s[event] += by_s
            _lead(timetable, event)
            had_any |= timetable.constraints.ties.next_event[event] != event
        by_s = followed_s[event]
    return had_any


@subkernel
def follow(timetable: EditableTimetable, train: int) -> None:
    """Overwrite the times and stops of the trains that move with this one. Any that changes joins the move."""
    trains = timetable.constraints.trains
    next_train = timetable.constraints.ties.next_train
    if next_train[train] == train:
        return
    for event in events_of(trains, train):
        timetable.followed_s[event] = 0
        _lead(timetable, event)
    spreading = True
    while spreading:
        spreading = False
        other = next_train[train]
        while other != train:
            spreading |= _complete(timetable, other)
            other = next_train[other]
    other = train
    while True:
        for event in events_of(trains, other):
            timetable.followed_s[event] = NOT_FOLLOWED
        other = next_train[other]
        if other == train:
            return


@subkernel
def breaks_a_separation(timetable: EditableTimetable, train: int) -> bool:
    """Overwrites `timetable.breach` if so."""
    ties = timetable.constraints.ties
    train_of = timetable.constraints.trains.train
    now = timetable.now
    for each in range(ties.first_separation[train], ties.first_separation[train + 1]):
        tail, head = ties.tail[each], ties.head[each]
        both_run = now.vehicles[train_of[tail >> 1]] > 0 and now.vehicles[train_of[head >> 1]] > 0
        if both_run and now.time_s[head] - now.time_s[tail] < ties.least_s[each]:
            note_breach(timetable.breach, SEPARATION, head >> 1, tail >> 1)
            add_remedy(timetable.breach, tail, head, ties.least_s[each])
            return True
    return False


@inlined
def added_separation_cost_s(timetable: EditableTimetable) -> float:
    """What the move adds to the costs of the separations."""
    ties = timetable.constraints.ties
    train_of = timetable.constraints.trains.train
    now_s, was_s = timetable.now.time_s, timetable.committed.time_s
    added_s = 0.0
    for train in members(timetable.changed):
        for each in range(ties.first_separation[train], ties.first_separation[train + 1]):
            tail, head = ties.tail[each], ties.head[each]
            comes_twice = timetable.changed.holds[train_of[tail >> 1]] and timetable.changed.holds[train_of[head >> 1]]
            further_s = abs(now_s[head] - now_s[tail]) - abs(was_s[head] - was_s[tail])
            added_s += ties.cost_s[each] * further_s / (2 if comes_twice else 1)
    return added_s
