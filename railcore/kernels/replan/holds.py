"""Holding a train: one of its events is made later, and the rest of the train follows. No time is ever made earlier."""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.arcs import Arcs
from railcore.kernels.timetable.breach import Breach
from railcore.kernels.timetable.constraints import call_at_or_after_s, call_at_or_before_s, events_of
from railcore.kernels.timetable.editable import EditableTimetable, mark_changed, reindex
from railcore.model.arrays import Ints, Longs

NO_NEGATIVE_INDICES = True
NO_CAUSE = -1


@by_reference
class Causes(NamedTuple):
    """[event] Why it was last held."""

    rule: Ints  # as `Breach` numbers them, or NO_CAUSE
    awaited: Ints  # the event that it waited for; one of its own if it waited for the clock


@by_reference
class Dispatch(NamedTuple):
    timetable: EditableTimetable
    wished_s: Ints  # [event]: it is never earlier
    latest_s: Ints  # [event]: its own time, if it is past
    least_gap_s: Ints  # [event]: to the next of its train
    most_gap_s: Ints  # [event]
    clear_until_s: Ints  # [train]: it has no conflict before this
    times_held: Ints  # [event]
    causes: Causes
    kept_causes: Causes  # those of `timetable.committed`
    first: Breach  # the earliest conflict that has been found
    arcs: Arcs  # scratch: those of one way to settle it
    orders: Longs  # rising pair keys of rows: the first gives way to the second, whatever that costs
    passed_over: Longs  # such keys, of the second-best way at each conflict
    passed_over_count: Ints  # [1]


@inlined
def _on_step_s(dispatch: Dispatch, event: int, time_s: int) -> int:
    timetable = dispatch.timetable
    is_call = timetable.now.stops[event >> 1]
    return call_at_or_after_s(timetable.constraints.windows, event, time_s) if is_call else time_s


@inlined
def _wait_upstream(dispatch: Dispatch, event: int, time_s: int, slows: bool) -> int:
    """Overwrite the event's time, and those before it back to where the train can stand. Returns the first of them.

    A train that `slows`, or has left its last stop already, loses the time on its run instead.
    """
    timetable = dispatch.timetable
    trains = timetable.constraints.trains
    now_s = timetable.now.time_s
    first_event = 2 * trains.first_row[trains.train[event >> 1]]
    time_s = _on_step_s(dispatch, event, time_s)
    while True:
        by_s = time_s - now_s[event]
        now_s[event] = time_s
        if event == first_event or (slows and event & 1 == 0):
            return event
        before = event - 1
        if event & 1:
            time_s = _on_step_s(dispatch, before, time_s - dispatch.most_gap_s[before])
        else:
            time_s = min(now_s[before] + by_s, dispatch.latest_s[before])
            if timetable.now.stops[before >> 1]:
                time_s = call_at_or_before_s(timetable.constraints.windows, before, time_s)
        if time_s <= now_s[before]:
            return event
        event = before


@subkernel
def _run_on(dispatch: Dispatch, event: int) -> bool:
    """Let a train that has changed from this event on keep its runs and dwells. False if it is then too late."""
    timetable = dispatch.timetable
    trains = timetable.constraints.trains
    now_s = timetable.now.time_s
    train = trains.train[event >> 1]
    in_time = now_s[event] <= dispatch.latest_s[event]
    for later in range(event + 1, 2 * trains.end_row[train]):
        soonest_s = max(now_s[later], now_s[later - 1] + dispatch.least_gap_s[later - 1])
        now_s[later] = _on_step_s(dispatch, later, soonest_s)
        in_time &= now_s[later] <= dispatch.latest_s[later]
    entered_s = now_s[max(event - 2, 2 * trains.first_row[train])]
    if not timetable.unchecked.holds[train] or entered_s < dispatch.clear_until_s[train]:
        dispatch.clear_until_s[train] = entered_s
    mark_changed(timetable, train)
    reindex(timetable, train)
    return in_time


@subkernel
def _bring_group_along(dispatch: Dispatch, start: int) -> bool:
    """Hold the trains that move with this one until all are in step. False if one is then too late."""
    constraints = dispatch.timetable.constraints
    ties = constraints.ties
    now_s = dispatch.timetable.now.time_s
    train = last_held = start
    while ties.next_train[train] != train:
        for event in events_of(constraints.trains, train):
            other = ties.next_event[event]
            in_step_s = now_s[event] - ties.offset_s[event] + ties.offset_s[other]
            if now_s[other] < in_step_s:
                last_held = train
                if not _run_on(dispatch, _wait_upstream(dispatch, other, in_step_s, True)):
                    return False
        train = ties.next_train[train]
        if train == last_held:
            break
    return True


@subkernel
def hold(dispatch: Dispatch, event: int, time_s: int, slows: bool, rule: int, awaited: int) -> bool:
    """Make an event as late as this, and note why. False if its train, or one of its group, is then too late."""
    first = _wait_upstream(dispatch, event, time_s, slows)
    dispatch.times_held[event] += 1
    dispatch.causes.rule[first] = rule
    dispatch.causes.awaited[first] = awaited
    train = dispatch.timetable.constraints.trains.train[event >> 1]
    return _run_on(dispatch, first) and _bring_group_along(dispatch, train)


@inlined
def _narrow_latest(dispatch: Dispatch, train: int) -> None:
    """Overwrite `latest_s`, so that an event which keeps its own leaves the rest of its train room to keep theirs."""
    trains = dispatch.timetable.constraints.trains
    latest_s = dispatch.latest_s
    first, end = 2 * trains.first_row[train], 2 * trains.end_row[train]
    for event in range(first, end, 2):
        latest_s[event + 1] = min(latest_s[event + 1], latest_s[event] + dispatch.most_gap_s[event])
    for event in range(end - 2, first - 1, -1):
        latest_s[event] = min(latest_s[event], latest_s[event + 1] - dispatch.least_gap_s[event])


@kernel
def fit_wishes(dispatch: Dispatch) -> int:
    """Overwrite the times, and then `wished_s`, with the first at which each train keeps its own limits and its ties.

    Returns a train that cannot, or -1.
    """
    trains = dispatch.timetable.constraints.trains
    now_s = dispatch.timetable.now.time_s
    for train in range(len(trains.first_row)):
        _narrow_latest(dispatch, train)
    for train in range(len(trains.first_row)):
        first = 2 * trains.first_row[train]
        now_s[first] = _on_step_s(dispatch, first, now_s[first])
        for arrival in range(first, 2 * trains.end_row[train], 2):
            if now_s[arrival + 1] - now_s[arrival] > dispatch.most_gap_s[arrival]:
                _wait_upstream(dispatch, arrival + 1, now_s[arrival + 1], False)
        if not (_run_on(dispatch, first) and _bring_group_along(dispatch, train)):
            return train
    for event in range(len(now_s)):
        dispatch.wished_s[event] = now_s[event]
    return -1
