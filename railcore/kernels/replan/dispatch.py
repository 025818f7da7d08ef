"""Clear conflicts in the order of the clock, as a dispatcher does: at each, one of the trains waits."""

from railcore.kernels.replan.giving_way import ANY_GROUP, settle
from railcore.kernels.replan.holds import NO_CAUSE, Causes, Dispatch
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.sorted_lists import FAR_S
from railcore.kernels.timetable.breach import (
    FOLLOWING,
    FULL_STATION,
    ONE_LINE,
    OTHER_ROW,
    REMEDIES,
    ROW,
    RULE,
    add_remedy,
    note_breach,
)
from railcore.kernels.timetable.conflicts import first_track_conflict
from railcore.kernels.timetable.constraints import events_of
from railcore.kernels.timetable.editable import (
    commit,
    is_swept,
    mark_changed,
    members,
    reindex,
    roster_station,
    take_out,
    undo,
)
from railcore.kernels.timetable.fleet import lacks_a_trainset
from railcore.kernels.timetable.frequency import thins_the_service
from railcore.kernels.timetable.single_track import breaks_a_restriction, meets_on_single_track
from railcore.kernels.timetable.stations import holds_too_many
from railcore.kernels.timetable.ties import breaks_a_separation
from railcore.model.arrays import Ints

STEPS_TO_RECOVER = 400  # for one train


@inlined
def _keep_if_earlier(dispatch: Dispatch, first_s: int) -> int:
    """Overwrite `dispatch.first` with the timetable's breach, if that is before `first_s`. Returns the earlier time."""
    breach = dispatch.timetable.breach
    rule, row = breach.about[RULE], breach.about[ROW]
    time_s = dispatch.timetable.now.time_s[2 * row + (rule != FULL_STATION)]
    if time_s >= first_s:
        return first_s
    note_breach(dispatch.first, rule, row, breach.about[OTHER_ROW])
    for remedy in range(breach.about[REMEDIES]):
        add_remedy(dispatch.first, breach.tail[remedy], breach.head[remedy], breach.least_s[remedy])
    return time_s


@subkernel
def _first_conflict_s(dispatch: Dispatch, train: int) -> int:
    """When the train's first conflict is, station tracks apart, or FAR_S. Overwrites `dispatch.first` with it."""
    timetable = dispatch.timetable
    first_s = FAR_S
    row, other_row, push_s = first_track_conflict(timetable, train)
    if push_s != 0:
        note_breach(timetable.breach, FOLLOWING, row, other_row)
        first_s = _keep_if_earlier(dispatch, first_s)
    if breaks_a_restriction(timetable, train):
        first_s = _keep_if_earlier(dispatch, first_s)
    if meets_on_single_track(timetable, train):
        first_s = _keep_if_earlier(dispatch, first_s)
    if breaks_a_separation(timetable, train):
        first_s = _keep_if_earlier(dispatch, first_s)
    if lacks_a_trainset(timetable, train):
        first_s = _keep_if_earlier(dispatch, first_s)
    if thins_the_service(timetable, train):
        first_s = _keep_if_earlier(dispatch, first_s)
    return first_s


@inlined
def _next_station(dispatch: Dispatch) -> tuple[int, int]:
    """The station that is known to be clear for the shortest time, and that time; or -1, FAR_S."""
    visits = dispatch.timetable.visits
    first, first_s = -1, FAR_S
    for station in range(len(visits.longest_s)):
        if visits.has_turned[station]:
            roster_station(dispatch.timetable, station)
        if not is_swept(visits.unswept, station) and visits.unswept.from_s[station] < first_s:
            first, first_s = station, visits.unswept.from_s[station]
    return first, first_s


@inlined
def _next_train(dispatch: Dispatch) -> tuple[int, int]:
    """The same, as an index among the unchecked trains."""
    unchecked = members(dispatch.timetable.unchecked)
    first, first_s = -1, FAR_S
    for index in range(len(unchecked)):
        if dispatch.clear_until_s[unchecked[index]] < first_s:
            first, first_s = index, dispatch.clear_until_s[unchecked[index]]
    return first, first_s


@subkernel
def _clear(dispatch: Dispatch, group: int, steps: int) -> bool:
    """Settle the earliest conflict until none is left. False, with a conflict in `dispatch.first`, if that fails."""
    timetable = dispatch.timetable
    while steps > 0:
        station, station_s = _next_station(dispatch)
        index, train_s = _next_train(dispatch)
        if station_s < train_s:
            if not holds_too_many(timetable, station):
                continue
            timetable.visits.unswept.from_s[station] = conflict_s = _keep_if_earlier(dispatch, FAR_S)
        elif index >= 0:
            train = timetable.unchecked.trains[index]
            dispatch.clear_until_s[train] = conflict_s = _first_conflict_s(dispatch, train)
            if conflict_s == FAR_S:
                take_out(timetable.unchecked, index)
        else:
            return True
        if conflict_s <= min(station_s, train_s):  # else another may have an earlier one
            steps -= 1
            if not settle(dispatch, group):
                return False
    return False


@kernel
def clear_in_turn(dispatch: Dispatch, steps: int) -> bool:
    """Hold trains until the timetable is clear, and commit it. False, with a conflict in `dispatch.first`, if that
    cannot be done in so many steps."""
    timetable = dispatch.timetable
    for train in range(len(dispatch.clear_until_s)):  # what works alone do to a train is certain, so it comes first
        while breaks_a_restriction(timetable, train) and timetable.breach.about[RULE] != ONE_LINE:
            _keep_if_earlier(dispatch, FAR_S)
            if not settle(dispatch, ANY_GROUP):
                return False
    if not _clear(dispatch, ANY_GROUP, steps):
        return False
    commit(timetable)
    return True


@inlined
def _copy_causes(dispatch: Dispatch, source: Causes, target: Causes) -> None:
    """Those of the changed trains."""
    for train in members(dispatch.timetable.changed):
        for event in events_of(dispatch.timetable.constraints.trains, train):
            target.rule[event] = source.rule[event]
            target.awaited[event] = source.awaited[event]


@inlined
def _put_back(dispatch: Dispatch, group: int) -> None:
    """Overwrite the times of a group with those that it wishes for, and forget why it was held."""
    timetable = dispatch.timetable
    train = group
    while not timetable.changed.holds[train]:
        mark_changed(timetable, train)
        train = timetable.constraints.ties.next_train[train]
    _copy_causes(dispatch, dispatch.causes, dispatch.kept_causes)
    for train in members(timetable.changed):
        for event in events_of(timetable.constraints.trains, train):
            timetable.now.time_s[event] = dispatch.wished_s[event]
            dispatch.causes.rule[event] = NO_CAUSE
        dispatch.clear_until_s[train] = 0
        reindex(timetable, train)


@kernel
def recover(dispatch: Dispatch, groups: Ints) -> bool:
    """Run each of these groups as early as all the others let it: a train may have waited for one that was then held
    itself. The timetable must be clear and committed, and stays so. Returns whether any has gained."""
    timetable = dispatch.timetable
    has_gained = False
    for group in groups:
        _put_back(dispatch, group)
        gained_s = 0
        if _clear(dispatch, group, STEPS_TO_RECOVER):
            for train in members(timetable.changed):
                for event in events_of(timetable.constraints.trains, train):
                    gained_s += timetable.committed.time_s[event] - timetable.now.time_s[event]
        if gained_s > 0:
            has_gained = True
            commit(timetable)
        else:
            _copy_causes(dispatch, dispatch.kept_causes, dispatch.causes)
            undo(timetable)
    return has_gained
