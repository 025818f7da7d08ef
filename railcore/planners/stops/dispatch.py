"""A first plan without a solver: the largest trains call, and each train in turn takes the earliest path left."""

from dataclasses import replace

import numpy as np

from railcore.model.arrays import Flags, Longs
from railcore.model.run import Run
from railcore.planners.stops.corridor import (
    ARRIVALS,
    DEPARTURES,
    SECTION_EVENTS,
    Corridor,
    StopPlan,
    accumulate_backward,
    elapsed,
)
from railcore.planners.stops.cover import SEAT_TOLERANCE, cover_of

RETRIES = 8  # of a pass over the trains, with the one that found no path moved to the front


def greedy_calls(corridor: Corridor) -> Flags | None:
    """[train, station] Calls that meet every need, or None if limits on a train's stops or times got in the way."""
    within_stop_limit = corridor.most_calls - corridor.count_stops(corridor.must_call)
    calls_left = np.minimum(within_stop_limit, _calls_within_time(corridor))
    calls = _calls_for_stations(corridor, calls_left)
    if calls is None or not _add_calls_for_pairs(corridor, calls, calls_left):
        return None
    return calls


def _calls_within_time(corridor: Corridor) -> Longs:
    """[train] About how many more calls it can make and still arrive in time."""
    slack = (corridor.latest - corridor.earliest)[corridor.at_destination]
    supplements = (corridor.start_add + corridor.stop_add)[np.arange(corridor.trains), corridor.type]
    call_time = corridor.least_dwell.max(axis=1) + supplements
    return np.where(call_time > 0, slack // np.maximum(call_time, 1), len(corridor.station))


def _calls_for_stations(corridor: Corridor, calls_left: Longs) -> Flags | None:
    """[train, station] Serve the station that needs most seats first. Each call is taken off `calls_left[train]`."""
    fewest = cover_of(corridor).fewest_calls
    is_limited = calls_left < corridor.count_stops(~corridor.must_call)
    # Among trains of one size the slow ones call: they are the ones that will be standing to be overtaken.
    mean_run = corridor.least_run.sum(axis=1) / corridor.runs.sum(axis=1)
    calls = corridor.by_line_station(corridor.must_call.copy())
    may_call = corridor.by_line_station(corridor.may_call)
    dwell = corridor.by_line_station(corridor.least_dwell)
    for station in np.argsort(-corridor.seats_needed, kind="stable"):
        # The most seats first; then the shortest dwell, the most calls left under a limit, and the slowest.
        order = np.lexsort((-mean_run, -np.where(is_limited, calls_left, 0), dwell[:, station], -corridor.seats))
        available = may_call[:, station] & ~calls[:, station] & (calls_left > 0)
        order = order[available[order]]
        seats_so_far = corridor.seats @ calls[:, station]
        seats_with_first_n = np.cumsum(np.append(seats_so_far, corridor.seats[order]))
        count_for_seats = np.searchsorted(seats_with_first_n, corridor.seats_needed[station] - SEAT_TOLERANCE)
        count = max(count_for_seats, fewest[station])
        if count > len(order):
            return None
        calls[order[:count], station] = True
        calls_left[order[:count]] -= 1
    return corridor.by_station(calls)


def _add_calls_for_pairs(corridor: Corridor, calls: Flags, calls_left: Longs) -> bool:
    """Give each pair the direct trains that need the fewest new calls. Updates both arrays; False if it cannot."""
    possible = corridor.direct(corridor.may_call)
    for pair, ends in enumerate(corridor.pairs):
        needed = corridor.direct_needed[pair]
        new_calls = (~calls[:, ends]).sum(axis=1)
        able = np.flatnonzero(possible[:, pair] & (new_calls <= np.maximum(calls_left, 0)))
        if len(able) < needed:
            return False
        chosen = able[np.argsort(new_calls[able], kind="stable")[:needed]]
        calls[chosen[:, None], ends] = True
        calls_left[chosen] -= new_calls[chosen]
    return True


def dispatch(corridor: Corridor, calls: Flags) -> StopPlan | None:
    """The cheaper of two plans with these calls, if either works: fast trains first, and in order of time."""
    mean_time = np.maximum(corridor.runs @ corridor.mean_run, 1)
    slowness = np.round(corridor.own_run.sum(axis=1) / mean_time, 2)
    # Pinned trains come first in both.
    fast_first = np.lexsort((corridor.projected_departure, slowness, ~corridor.pinned)).tolist()
    by_time = np.lexsort((corridor.projected_departure, ~corridor.pinned)).tolist()
    orders = [fast_first] if fast_first == by_time else [fast_first, by_time]
    plans = [_schedule_in_order(corridor, calls, order) for order in orders]
    return min((plan for plan in plans if plan is not None), key=corridor.cost, default=None)


def repaired(corridor: Corridor, start: StopPlan) -> StopPlan | None:
    """The start itself if it is a plan. Otherwise it gets the calls that it lacks, and later times where it must."""
    kept = corridor.must_call | (start.calls & corridor.may_call)
    if not corridor.keeps_stop_limits(kept):
        return None
    corridor = replace(corridor, must_call=kept, earliest=np.maximum(corridor.earliest, start.time)).tightened()
    calls = greedy_calls(corridor)
    return None if calls is None else dispatch(corridor, calls)


def with_calls_kept(corridor: Corridor, plan: StopPlan, kept: Flags, run: Run) -> StopPlan:
    """The plan with as many of these calls as cost nothing: all at once, else a train's, else one at a time."""
    free = kept & corridor.may_call & (corridor.dwell_cost * corridor.least_dwell == 0)
    lacks_free_calls = (free & ~plan.calls).any(axis=1)
    if not lacks_free_calls.any():
        return plan
    if corridor.keeps_stop_limits(plan.calls | free):
        with_all = dispatch(corridor.with_types(plan.type), plan.calls | free)
        if with_all is not None and corridor.cost(with_all) <= corridor.cost(plan):
            return with_all
    # A train that stops more runs later, so those behind it go first.
    last_first = [train for train in np.argsort(-corridor.projected_departure).tolist() if lacks_free_calls[train]]
    for train in last_first:
        plan = _with_calls_if_free(corridor, plan, train, np.flatnonzero(free[train]))
    for train in last_first:
        for station in np.flatnonzero(free[train] & ~plan.calls[train]):
            if run.should_stop():
                return plan
            plan = _with_calls_if_free(corridor, plan, train, np.array([station]))
    return plan


def _with_calls_if_free(corridor: Corridor, plan: StopPlan, train: int, stations: Longs) -> StopPlan:
    """The plan with the train calling here too, if it then has a path at no more cost; else the plan as it is."""
    changed = plan.copy()
    changed.calls[train, stations] = True
    others = [other for other in range(corridor.trains) if other != train]
    fits = corridor.keeps_stop_limits(changed.calls) and _schedule_train(corridor, changed, train, others)
    return changed if fits and corridor.cost(changed) <= corridor.cost(plan) else plan


def _schedule_in_order(corridor: Corridor, calls: Flags, order: list[int]) -> StopPlan | None:
    """Each train avoids those before it. One that finds no path moves up in `order`, to follow the pinned ones."""
    for _ in range(RETRIES):
        plan = StopPlan(time=np.zeros_like(corridor.earliest), calls=calls.copy(), type=corridor.type)
        for rank, train in enumerate(order):
            to_avoid = [] if corridor.pinned[train] else order[:rank]
            if not _schedule_train(corridor, plan, train, to_avoid):
                break
        else:
            return plan
        if corridor.pinned[train]:
            return None
        order.remove(train)
        order.insert(int(corridor.pinned.sum()), train)
    return None


def _schedule_train(corridor: Corridor, plan: StopPlan, train: int, others: list[int]) -> bool:
    """Write the train's path into the plan, or return False. Where it must wait and may not stand, it gets a call."""
    calls = plan.calls[train]
    most_standing = corridor.most_standing[train]
    while True:
        time = _earliest_path(corridor, plan, train, others, most_standing)
        if time is not None:
            plan.time[train] = time
            return True
        # Find where it would wait if it could stand wherever it may call.
        time = _earliest_path(corridor, plan, train, others, corridor.most_dwell[train] * corridor.may_call[train])
        stops = (calls & corridor.intermediate[train]).sum()
        if time is None or stops >= corridor.most_calls[train]:
            return False
        stands_too_long = (time[DEPARTURES] - time[ARRIVALS] > most_standing) & ~calls
        if not stands_too_long.any():
            return False
        calls[stands_too_long.argmax()] = True


def _earliest_path(
    corridor: Corridor, plan: StopPlan, train: int, others: list[int], most_standing: Longs
) -> Longs | None:
    """[event] The train's earliest times that keep clear of the others' in the plan, or None if it has none.

    Times only ever rise here, so a train that this one cannot lead on a section is one that it must follow.
    """
    calls = plan.calls[train]
    train_type = plan.type[train]
    supplement = corridor.start_add[train, train_type] * calls[:-1] + corridor.stop_add[train, train_type] * calls[1:]
    run = corridor.run[train, train_type] + supplement * corridor.runs[train]
    least_dwell = corridor.least_dwell[train] * calls
    most_dwell = np.where(calls, corridor.most_dwell[train], most_standing)
    # `elapsed` and `accumulate_backward` work on [train, event], so these have one row.
    fastest = elapsed(least_dwell[None], run[None])
    slowest = elapsed(most_dwell[None], run[None])
    time = corridor.earliest[train][None]

    their_time = plan.time[others, SECTION_EVENTS]
    shared = corridor.runs[others] & corridor.runs[train]
    keeps_order = shared[:, :-1] & shared[:, 1:] & ~corridor.overtaking[1:-1]  # [other, inner station]
    while True:
        time = fastest + np.maximum.accumulate(time - fastest, axis=1)
        time = slowest + accumulate_backward(np.maximum, time - slowest)
        if (time > corridor.latest[train]).any():
            return None
        own_time = time[0, SECTION_EVENTS]
        too_late_to_lead = own_time + corridor.headways > their_time
        on_entry, on_exit = too_late_to_lead[:, 0::2], too_late_to_lead[:, 1::2]
        follows = shared & (on_entry | on_exit)
        _extend_following(follows, keeps_order)
        follows_at_event = np.repeat(follows, 2, axis=1)
        clear_time = (their_time + corridor.headways).max(axis=0, where=follows_at_event, initial=0)
        if (clear_time <= own_time).all():
            return time[0]
        time[0, SECTION_EVENTS] = np.maximum(own_time, clear_time)


def _extend_following(follows: Flags, keeps_order: Flags) -> None:
    """Set `follows[other, section]` on both sides of a station that allows no overtaking, if it is set on one."""
    while True:
        order_changes = keeps_order & (follows[:, :-1] != follows[:, 1:])
        if not order_changes.any():
            return
        follows[:, :-1] |= order_changes
        follows[:, 1:] |= order_changes
