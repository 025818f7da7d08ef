"""What a move of the timetable does to the delay that trains pass on, for a search that cannot simulate each move.

A train's mean delay is followed along its run. It grows by what each train ahead passes on, and shrinks with the
train's own slack. The others are taken to be as late as the last simulation found them, with an exponential tail; and
what this train passes on in turn is in its `exposure`. So the price is right to the first order.

Who runs ahead on a track, who comes the other way on single track and whose set a train takes are read from the
timetable as it is now. The other waits are those of that simulation.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.delays.tail import TAIL_END, tail_share
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.records import Records, record
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import item_at, rank_from
from railcore.kernels.timetable.constraints import (
    CLASS,
    events_of,
    final_arrival,
    least_gap_s,
    origin_departure,
    rows_of,
)
from railcore.kernels.timetable.depots import NO_DEPOT, is_departure, train_of_turn, turn_of
from railcore.kernels.timetable.editable import EditableTimetable, TrainSet, add_member, clear_members, members
from railcore.kernels.timetable.separation import headway_s, least_meet_s
from railcore.model.arrays import Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
NEGLIGIBLE = 8  # scales
SAME_WAY, OPPOSING = range(2)
NOW, COMMITTED = range(2)
NO_ROW = NO_TRAIN = -1
FOREVER_S = 2.0**30

# The delay at an event has a mean of `late_s`, and a tail that falls e-fold in 1 / `decay`. Each second of it costs
# `exposure`. Its train comes to it with a primary delay of `mean_s`, can always make up `recovery_s`, and is credited
# with at most `credited_s` of the timetable's slack. `first_wait` and `end_wait` hold those that it is the head of.
# `alone_s` and `alone_decay` describe its delay if no train waited for another.
EVENT = record(
    int32="first_wait end_wait", float32="late_s decay exposure mean_s recovery_s credited_s alone_s alone_decay"
)
# If its two trains change order, one that `reverses` binds the other way. Any other then has no slack.
# It passes on at most `most_s`.
WAIT = record(int32="tail least_s reverses", float32="most_s")


@by_reference
class DelayPrices(NamedTuple):
    """They have no events if delays are not planned for."""

    event: Records
    wait: Records
    first_waiting: Ints  # [train + 1]
    waiting: Ints  # the trains that have a wait for it
    depots: int
    trust: float  # the weight of the simulated delays in the risk of a connection
    alone_weight: float  # and that of the delays of trains that never wait


@by_reference
class KnockOn(NamedTuple):
    """One thread's."""

    prices: DelayPrices
    cost_s: Floats  # [train], of its delay in the timetable that is committed
    behind: Ints  # [row, SAME_WAY or OPPOSING]: the row that last had it ahead, or NO_ROW
    comes_from: Ints  # [NOW or COMMITTED, train]: the train that its set ran last, or NO_TRAIN
    rostered_in: Longs  # [depot]: the `walks` at which its sets were last given out
    concerned: TrainSet  # scratch
    passed_s: Floats  # [train], scratch: the most that it has passed on to the one that is followed
    passed_in: Longs  # [train]: the `walks` at which it did
    walks: Longs  # [1]: how many trains have been followed
    rows: Longs  # [1]: and their rows, for the caller to count as work and reset


@inlined
def _beyond_s(at: Any, slack_s: float) -> float:
    """The mean of what an event's delay exceeds a slack by."""
    return at.late_s * tail_share(max(1 - slack_s * at.decay / TAIL_END, 0.0))


@inlined
def _passed_on_s(
    knock_on: KnockOn, timetable: EditableTimetable, late_s: float, tail: int, slack_s: int, most_s: float
) -> float:
    """What waiting for an event adds to a train's mean delay. The same train ahead delays it only once."""
    at = knock_on.prices.event[tail]
    slack_s = max(slack_s, 0)
    if slack_s * at.decay > NEGLIGIBLE:
        return 0.0
    passed_s = _beyond_s(at, slack_s) - _beyond_s(at, slack_s + most_s)
    ahead = timetable.constraints.trains.train[tail >> 1]
    so_far_s = knock_on.passed_s[ahead] if knock_on.passed_in[ahead] == knock_on.walks[0] else 0.0
    if passed_s <= so_far_s:
        return 0.0
    knock_on.passed_s[ahead] = passed_s
    knock_on.passed_in[ahead] = knock_on.walks[0]
    return (passed_s - so_far_s) / (1 + late_s * at.decay)  # a train that is late anyway need not wait


@inlined
def _neighbour(timetable: EditableTimetable, row: int, way: int, step: int) -> int:
    """The row that enters a row's line just before (`step` -1) or after (1) it, this way; or NO_ROW."""
    occupations = timetable.constraints.occupations
    entries = timetable.entries
    track = occupations.track[row]
    if track < 0 or (way == OPPOSING and not occupations.single[row]):
        return NO_ROW
    rank = entries.rank[row] + step
    if way == OPPOSING:
        track ^= 1
        rank = rank_from(entries, track, timetable.now.time_s[2 * row + 1]) + min(step, 0)
    return item_at(entries, rank) if entries.first[track] <= rank < entries.end[track] else NO_ROW


@inlined
def _after_own_way_s(timetable: EditableTimetable, at: Any, needed_dwell_s: Ints, event: int, late_s: float) -> float:
    """A train's mean delay after the run or the dwell that ends with this event."""
    slack_s = at.recovery_s
    if at.credited_s > 0:
        now = timetable.now
        least_s = least_gap_s(timetable.constraints.gaps, now.stops, event - 1)
        if event & 1 and now.stops[event >> 1]:
            least_s = max(least_s, needed_dwell_s[event >> 1])
        slack_s += min(max(now.time_s[event] - now.time_s[event - 1] - least_s, 0), at.credited_s)
    return (late_s + at.mean_s) * tail_share(max(1 - slack_s * at.decay / TAIL_END, 0.0))


@inlined
def _meeting_s(knock_on: KnockOn, timetable: EditableTimetable, late_s: float, opposing: int, row: int) -> float:
    """What a train's wait at a row adds, until an opposing one has cleared the line."""
    constraints = timetable.constraints
    clears = 2 * opposing + 2
    apart_s = timetable.now.time_s[2 * row + 1] - timetable.now.time_s[clears]
    if apart_s < 0:  # an inherited breach
        return 0.0
    slack_s = apart_s - least_meet_s(constraints.occupations, constraints.exceptions.published_s, row, opposing)
    return _passed_on_s(knock_on, timetable, late_s, clears, slack_s, FOREVER_S)


@inlined
def _following_s(knock_on: KnockOn, timetable: EditableTimetable, late_s: float, ahead: int, event: int) -> float:
    """What the headway behind a row adds, as a train enters its track or leaves it."""
    constraints = timetable.constraints
    tail = 2 * ahead + 2 - (event & 1)
    apart_s = abs(timetable.now.time_s[event] - timetable.now.time_s[tail])
    slack_s = apart_s - headway_s(constraints.occupations, constraints.exceptions.published_s, tail, event)
    return _passed_on_s(knock_on, timetable, late_s, tail, slack_s, FOREVER_S)


@inlined
def _turning_s(knock_on: KnockOn, timetable: EditableTimetable, late_s: float, train: int) -> float:
    """What a train's wait at its origin adds, until its set has turned."""
    trains, pools = timetable.constraints.trains, timetable.constraints.pools
    arrives = final_arrival(trains, knock_on.comes_from[NOW, train])
    turnaround_s = pools.turnaround_s[timetable.turn_depot[turn_of(pools, train, CLASS, True)]]
    slack_s = timetable.now.time_s[origin_departure(trains, train)] - timetable.now.time_s[arrives] - turnaround_s
    return _passed_on_s(knock_on, timetable, late_s, arrives, slack_s, FOREVER_S)


@subkernel
def _delay_cost_s(knock_on: KnockOn, timetable: EditableTimetable, dwell_s: Ints, train: int, keep: bool) -> float:
    """What a train's delay costs. To `keep` it also notes the train behind those that are ahead of it."""
    trains = timetable.constraints.trains
    prices = knock_on.prices
    knock_on.walks[0] += 1
    late_s = cost_s = 0.0
    ahead = NO_ROW
    for event in events_of(trains, train):
        at = prices.event[event]
        row = event >> 1
        if at.credited_s + at.recovery_s + at.mean_s > 0:
            late_s = _after_own_way_s(timetable, at, dwell_s, event, late_s)
        if event == origin_departure(trains, train) and knock_on.comes_from[NOW, train] != NO_TRAIN:
            late_s += _turning_s(knock_on, timetable, late_s, train)
        if event & 1:
            ahead = _neighbour(timetable, row, SAME_WAY, -1)
            if keep and ahead != NO_ROW:
                knock_on.behind[ahead, SAME_WAY] = row
            opposing = _neighbour(timetable, row, OPPOSING, -1)
            if opposing != NO_ROW:
                late_s += _meeting_s(knock_on, timetable, late_s, opposing, row)
                if keep:
                    knock_on.behind[opposing, OPPOSING] = row
        if ahead != NO_ROW:
            late_s += _following_s(knock_on, timetable, late_s, ahead, event)
        for wait in prices.wait[at.first_wait : at.end_wait]:
            slack_s = timetable.now.time_s[event] - timetable.now.time_s[wait.tail] - wait.least_s
            slack_s = abs(slack_s) if wait.reverses else slack_s
            late_s += _passed_on_s(knock_on, timetable, late_s, wait.tail, slack_s, wait.most_s)
        cost_s += at.exposure * late_s
    return cost_s


@subkernel
def _roster(knock_on: KnockOn, timetable: EditableTimetable, depot: int) -> None:
    """Give each of a depot's trains the set that has been ready longest. It is concerned if that set's times differ."""
    pools, turns = timetable.constraints.pools, timetable.turns
    knock_on.rostered_in[depot] = knock_on.walks[0]
    ready = turns.first[depot]
    for rank in range(turns.first[depot], turns.end[depot]):
        if not is_departure(pools, item_at(turns, rank)):
            continue
        while ready < rank and is_departure(pools, item_at(turns, ready)):
            ready += 1
        before = train_of_turn(pools, item_at(turns, ready)) if ready < rank else NO_TRAIN
        ready += 1
        train = train_of_turn(pools, item_at(turns, rank))
        if before != knock_on.comes_from[NOW, train] or (before != NO_TRAIN and timetable.changed.holds[before]):
            knock_on.comes_from[NOW, train] = before
            add_member(knock_on.concerned, train)


@inlined
def _list_concerned(knock_on: KnockOn, timetable: EditableTimetable, train: int) -> None:
    """The train, and those that wait for it now or did before the move."""
    trains = timetable.constraints.trains
    prices = knock_on.prices
    add_member(knock_on.concerned, train)
    for index in range(prices.first_waiting[train], prices.first_waiting[train + 1]):
        add_member(knock_on.concerned, prices.waiting[index])
    for row in rows_of(trains, train):
        for way in range(2):
            for other in (np.int64(knock_on.behind[row, way]), _neighbour(timetable, row, way, 1)):
                if other != NO_ROW:
                    add_member(knock_on.concerned, trains.train[other])
    for leaving in range(2 if len(knock_on.rostered_in) else 0):
        depot = timetable.turn_depot[turn_of(timetable.constraints.pools, train, CLASS, leaving)]
        if depot != NO_DEPOT and knock_on.rostered_in[depot] != knock_on.walks[0]:
            _roster(knock_on, timetable, depot)


@subkernel
def _reprice(knock_on: KnockOn, timetable: EditableTimetable, dwell_s: Ints, keep: bool) -> float:
    """What the concerned trains cost more than they did. None is concerned afterwards."""
    added_s = 0.0
    for train in members(knock_on.concerned):
        cost_s = _delay_cost_s(knock_on, timetable, dwell_s, train, keep)
        added_s += cost_s - knock_on.cost_s[train]
        knock_on.rows[0] += len(rows_of(timetable.constraints.trains, train))
        if keep:
            knock_on.cost_s[train] = cost_s
            knock_on.comes_from[COMMITTED, train] = knock_on.comes_from[NOW, train]
        knock_on.comes_from[NOW, train] = knock_on.comes_from[COMMITTED, train]
    clear_members(knock_on.concerned)
    return added_s


@subkernel
def added_knock_on_s(knock_on: KnockOn, timetable: EditableTimetable, dwell_s: Ints, keep: bool) -> float:
    """What the move adds to the cost of delay. `dwell_s[row]` is what passengers need."""
    if not len(knock_on.prices.event):
        return 0.0
    for train in members(timetable.changed):
        _list_concerned(knock_on, timetable, train)
    return _reprice(knock_on, timetable, dwell_s, keep)


@inlined
def price_every_train(knock_on: KnockOn, timetable: EditableTimetable, dwell_s: Ints) -> None:
    """Begin with the timetable as it is, unless that has been done."""
    if len(knock_on.prices.event) and not knock_on.walks[0]:
        for depot in range(len(knock_on.rostered_in)):
            if timetable.constraints.pools.depot_pool[depot] < timetable.constraints.pools.classes:
                _roster(knock_on, timetable, depot)
        for train in range(len(knock_on.cost_s)):
            add_member(knock_on.concerned, train)
        _reprice(knock_on, timetable, dwell_s, True)
