"""Clear conflicts in the order of the clock, as a dispatcher does: at each, one of the trains waits."""

import numpy as np

from railcore.kernels.replan.holds import NO_CAUSE, Causes, Dispatch, hold
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.sorted_lists import FAR_S, first_from
from railcore.kernels.timetable.arcs import ORDERS, SECOND_LEADS, meeting_start, write_order
from railcore.kernels.timetable.breach import (
    FOLLOWING,
    FULL_STATION,
    MIDNIGHT,
    ONE_LINE,
    OTHER_ROW,
    REMEDIES,
    ROW,
    RULE,
    SLOW_ORDER,
    add_remedy,
    note_breach,
)
from railcore.kernels.timetable.conflicts import first_track_conflict
from railcore.kernels.timetable.constraints import events_of, origin_departure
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

ANY_GROUP = -1
SWAP_RELUCTANCE = 2  # trains change order only if that takes less than half the wait
SIGNAL_CHECK_S = 120  # a train loses up to this behind another by running slower, and more by waiting at a stop
DEADLOCK_HOLDS = 6  # an event that is held so often is in a circle of waits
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


@subkernel
def _write_way(dispatch: Dispatch, way: int) -> int:
    """Overwrite `arcs` with one way to settle `dispatch.first`: an order of two trains, or a remedy. Counts them."""
    constraints = dispatch.timetable.constraints
    breach = dispatch.first
    arcs = dispatch.arcs
    if breach.about[RULE] != FOLLOWING:
        arcs.tail[0] = breach.tail[way]
        arcs.head[0] = breach.head[way]
        arcs.least_s[0] = breach.least_s[way]
        return 1
    time_s = dispatch.timetable.now.time_s
    ahead, behind = meeting_start(constraints.occupations, int(breach.about[ROW]), int(breach.about[OTHER_ROW]))
    if time_s[2 * behind + 1] < time_s[2 * ahead + 1]:
        ahead, behind = behind, ahead
    published_s = constraints.exceptions.published_s
    return write_order(constraints.occupations, published_s, published_s, ahead, behind, way, arcs, 0)


@inlined
def _due_s(dispatch: Dispatch, arc: int) -> int:
    """The time that an arc asks of its head."""
    tail = dispatch.arcs.tail[arc]
    return dispatch.arcs.least_s[arc] + (0 if tail == MIDNIGHT else dispatch.timetable.now.time_s[tail])


@inlined
def _wait_s(dispatch: Dispatch, arcs: int, group: int) -> int:
    """The longest wait that the arcs ask for; 0 if they ask for one that cannot be.

    If only one `group` may wait, it is to be no later than it was when last committed.
    """
    timetable = dispatch.timetable
    latest_s = dispatch.latest_s if group == ANY_GROUP else timetable.committed.time_s
    longest_s = 0
    for arc in range(arcs):
        head = dispatch.arcs.head[arc]
        if head == MIDNIGHT:
            return 0
        due_s = _due_s(dispatch, arc)
        if due_s > timetable.now.time_s[head]:
            its_group = timetable.constraints.ties.group[timetable.constraints.trains.train[head >> 1]]
            may_wait = (group == ANY_GROUP) | (group == its_group)
            if due_s > latest_s[head] or not may_wait:
                return 0
            longest_s = max(longest_s, due_s - timetable.now.time_s[head])
    return longest_s


@inlined
def _order_key(dispatch: Dispatch) -> int:
    """The row that gives way under the `arcs`, and the row that it gives way to."""
    tail, head = dispatch.arcs.tail[0], dispatch.arcs.head[0]
    return (np.int64(head >> 1) << 32) + ((head if tail == MIDNIGHT else tail) >> 1)


@inlined
def _is_ordered(dispatch: Dispatch, key: int) -> bool:
    orders = dispatch.orders
    index = first_from(orders, 0, len(orders), key)
    return index < len(orders) and orders[index] == key


@subkernel
def _best_way(dispatch: Dispatch, group: int) -> int:
    """The way that is among the `orders`, or else has the shortest wait; -1 if there is none. Notes the next best.

    In a circle of waits it is always the train that set out later that gives way, which ends the circle.
    """
    trains = dispatch.timetable.constraints.trains
    is_following = dispatch.first.about[RULE] == FOLLOWING
    best = latest_starter = -1
    best_s = second_s = FAR_S
    best_key = second_key = latest_start = np.int64(-1)
    is_deadlocked = False
    for way in range(ORDERS if is_following else dispatch.first.about[REMEDIES]):
        cost_s = _wait_s(dispatch, _write_way(dispatch, way), group)
        if cost_s == 0:
            continue
        head = dispatch.arcs.head[0]
        train = trains.train[head >> 1]
        start = (np.int64(dispatch.wished_s[origin_departure(trains, train)]) << 32) + train
        if start > latest_start:
            latest_start, latest_starter = start, way
        key = _order_key(dispatch)
        cost_s *= SWAP_RELUCTANCE if is_following and way == SECOND_LEADS else 1
        cost_s *= not _is_ordered(dispatch, key)
        if cost_s < best_s:
            second_s, second_key = best_s, best_key
            best, best_s, best_key = way, cost_s, key
            is_deadlocked = dispatch.times_held[head] >= DEADLOCK_HOLDS
        elif cost_s < second_s:
            second_s, second_key = cost_s, key
    count = dispatch.passed_over_count[0]
    if group == ANY_GROUP and second_key >= 0 and count < len(dispatch.passed_over):
        dispatch.passed_over[count] = second_key
        dispatch.passed_over_count[0] += 1
    return latest_starter if is_deadlocked and group == ANY_GROUP else best


@subkernel
def _settle(dispatch: Dispatch, group: int) -> bool:
    """Hold a train so that `dispatch.first` is cleared, or is nearer to it. False if none can wait."""
    way = _best_way(dispatch, group)
    if way < 0:
        return False
    rule = dispatch.first.about[RULE]
    for arc in range(_write_way(dispatch, way)):
        tail, head = dispatch.arcs.tail[arc], dispatch.arcs.head[arc]
        due_s = _due_s(dispatch, arc)
        wait_s = due_s - dispatch.timetable.now.time_s[head]
        slows = (rule == SLOW_ORDER and head & 1 == 0) or (rule == FOLLOWING and wait_s <= SIGNAL_CHECK_S)
        other_row = (head if tail == MIDNIGHT else tail) >> 1
        if wait_s > 0 and not hold(dispatch, head, due_s, slows, rule, other_row):
            return False
    return True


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
            if not _settle(dispatch, group):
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
            if not _settle(dispatch, ANY_GROUP):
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
            target.other_row[event] = source.other_row[event]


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
