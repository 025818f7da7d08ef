"""A first plan without a solver: the largest trains call, and each train in turn takes the earliest path left."""

from dataclasses import replace

import numpy as np

from railcore.model.arrays import Flags, Longs
from railcore.model.run import Run
from railcore.planners.stops.corridor import Corridor, Plan, elapsed, from_the_end
from railcore.planners.stops.cover import SEAT_TOLERANCE, cover_of

RETRIES = 8  # of a pass over the trains, with the one that found no path moved to the front


def greedy_calls(corridor: Corridor) -> Flags | None:
    """[train, station] Calls that meet every need, or None if limits on a train's stops or times got in the way."""
    calls, fewest = corridor.must_call, cover_of(corridor).fewest
    left = np.minimum(corridor.most_calls - (calls & corridor.between).sum(axis=1), _time_for_calls(corridor))
    limited = left < (corridor.between & ~calls).sum(axis=1)
    # Among trains of one size the slow ones call: they are the ones that will be standing to be overtaken.
    pace = corridor.run_range[0].sum(axis=1) / corridor.runs.sum(axis=1)
    calling, may_call, dwell = map(corridor.at_places, (calls.copy(), corridor.may_call, corridor.least_dwell))
    for place in np.argsort(-corridor.seats_needed, kind="stable"):
        here = calling[:, place]
        order = np.lexsort((-pace, -left * limited, dwell[:, place], -corridor.seats))
        order = order[(may_call[:, place] & ~here & (left > 0))[order]]
        seats = np.cumsum(np.append(corridor.seats @ here, corridor.seats[order]))
        count = np.searchsorted(seats, corridor.seats_needed[place] - SEAT_TOLERANCE)
        count = max(count, fewest[place])
        if count > len(order):
            return None
        here[order[:count]] = True
        left[order[:count]] -= 1
    calls = corridor.at_stations(calling)
    possible = corridor.direct(corridor.may_call)
    for pair, ends in enumerate(corridor.pairs):
        more = (~calls[:, ends]).sum(axis=1)
        able = np.flatnonzero(possible[:, pair] & (more <= np.maximum(left, 0)))
        chosen = able[np.argsort(more[able], kind="stable")[: corridor.direct_needed[pair]]]
        if len(chosen) < corridor.direct_needed[pair]:
            return None
        calls[chosen[:, None], ends] = True
        left[chosen] -= more[chosen]
    return calls


def _time_for_calls(corridor: Corridor) -> Longs:
    """[train] About how many more calls it can make and still arrive in time."""
    trains = np.arange(corridor.trains)
    spare = (corridor.latest - corridor.earliest)[trains, 2 * corridor.last]
    call = corridor.least_dwell.max(axis=1) + (corridor.start_add + corridor.stop_add)[trains, corridor.type]
    return np.where(call > 0, spare // np.maximum(call, 1), len(corridor.station))


def dispatch(corridor: Corridor, calls: Flags) -> Plan | None:
    """The cheaper of two plans with these calls, if either works: fast trains first, and in order of time."""
    run = corridor.run[np.arange(corridor.trains), corridor.type]
    slowness = np.round(run.sum(axis=1) / np.maximum(corridor.runs @ corridor.usual_run, 1), 2)
    orders = {tuple(np.lexsort((corridor.line_time, key, ~corridor.pinned))): None for key in (slowness, 0 * slowness)}
    plans = [plan for order in orders if (plan := _in_turn(corridor, calls, list(order)))]
    return min(plans, key=corridor.cost, default=None)


def mended(corridor: Corridor, start: Plan) -> Plan | None:
    """The start itself if it is a plan. Otherwise it gets the calls that it lacks, and later times where it must."""
    kept = corridor.must_call | (start.calls & corridor.may_call)
    corridor = replace(corridor, must_call=kept, earliest=np.maximum(corridor.earliest, start.time)).tightened()
    calls = greedy_calls(corridor) if ((kept & corridor.between).sum(axis=1) <= corridor.most_calls).all() else None
    return None if calls is None else dispatch(corridor, calls)


def with_calls_kept(corridor: Corridor, plan: Plan, kept: Flags, run: Run) -> Plan:
    """The plan with as many of these calls as cost nothing: all at once, else a train's, else one at a time."""
    free = kept & corridor.may_call & (corridor.dwell_cost * corridor.least_dwell == 0)

    def allowed(calls: Flags) -> bool:
        return bool(((calls & corridor.between).sum(axis=1) <= corridor.most_calls).all())

    def calling(plan: Plan, train: int, stations: Longs) -> Plan:
        other = Plan(plan.time.copy(), plan.calls.copy(), plan.type)
        other.calls[train, stations] = True
        others = [each for each in range(corridor.trains) if each != train]
        fits = allowed(other.calls) and _place(corridor, other, train, others)
        return other if fits and corridor.cost(other) <= corridor.cost(plan) else plan

    if not (free & ~plan.calls).any():
        return plan
    whole = dispatch(corridor.with_types(plan.type), plan.calls | free) if allowed(plan.calls | free) else None
    if whole is not None and corridor.cost(whole) <= corridor.cost(plan):
        return whole
    # A train that stops more runs later, so those behind it go first.
    last_first = [train for train in np.argsort(-corridor.line_time).tolist() if (free & ~plan.calls)[train].any()]
    for train in last_first:
        plan = calling(plan, train, np.flatnonzero(free[train]))
    for train in last_first:
        for station in np.flatnonzero(free[train] & ~plan.calls[train]):
            if run.should_stop():
                return plan
            plan = calling(plan, train, np.array([station]))
    return plan


def _in_turn(corridor: Corridor, calls: Flags, order: list[int]) -> Plan | None:
    for _ in range(RETRIES):
        plan = Plan(np.zeros_like(corridor.earliest), calls.copy(), corridor.type)
        for placed, train in enumerate(order):
            if not _place(corridor, plan, train, [] if corridor.pinned[train] else order[:placed]):
                break
        else:
            return plan
        if corridor.pinned[train]:
            break
        order.insert(int(corridor.pinned.sum()), order.pop(placed))
    return None


def _place(corridor: Corridor, plan: Plan, train: int, others: list[int]) -> bool:
    """Write the train's path into the plan. Where it must wait and may not stand, it calls."""
    calls, standing = plan.calls[train], corridor.most_standing[train]
    while (time := _earliest_path(corridor, plan, train, others, standing)) is None:
        time = _earliest_path(corridor, plan, train, others, corridor.most_dwell[train] * corridor.may_call[train])
        if time is None or (calls & corridor.between[train]).sum() >= corridor.most_calls[train]:
            return False
        waits = (time[1::2] - time[0::2] > standing) & ~calls
        if not waits.any():
            return False
        calls[waits.argmax()] = True
    plan.time[train] = time
    return True


def _earliest_path(corridor: Corridor, plan: Plan, train: int, others: list[int], standing: Longs) -> Longs | None:
    """[event] Times only ever rise here, so a train that this one cannot lead on a section is one it must follow."""
    calls, kind = plan.calls[train], plan.type[train]
    lost = corridor.start_add[train, kind] * calls[:-1] + corridor.stop_add[train, kind] * calls[1:]
    run = (corridor.run[train, kind] + lost * corridor.runs[train])[None]
    least = elapsed((corridor.least_dwell[train] * calls)[None], run)
    most = elapsed(np.where(calls, corridor.most_dwell[train], standing)[None], run)
    theirs, shared = plan.time[others, 1:-1], corridor.runs[others] & corridor.runs[train]
    keeps_order = shared[:, :-1] & shared[:, 1:] & ~corridor.overtaking[1:-1]
    time = corridor.earliest[train][None]
    while True:
        time = least + np.maximum.accumulate(time - least, axis=1)
        time = most + from_the_end(np.maximum, time - most)
        if (time > corridor.latest[train]).any():
            return None
        too_late = time[:, 1:-1] + corridor.headways > theirs
        follows = shared & (too_late[:, 0::2] | too_late[:, 1::2])
        while (changes := keeps_order & (follows[:, :-1] != follows[:, 1:])).any():
            follows[:, :-1] |= changes
            follows[:, 1:] |= changes
        behind = (theirs + corridor.headways).max(axis=0, where=np.repeat(follows, 2, axis=1), initial=0)
        if (behind <= time[0, 1:-1]).all():
            return time[0]
        time[0, 1:-1] = np.maximum(time[0, 1:-1], behind)
