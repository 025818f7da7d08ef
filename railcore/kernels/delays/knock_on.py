"""What a move of the timetable does to the delay that trains pass on, for a search that cannot simulate each move.

A train's mean delay is followed along its run. It grows by what each train ahead passes on, and shrinks with the
train's own slack. The others are taken to be as late as the last simulation found them, with an exponential tail; and
what this train passes on in turn is in its `exposure`. So the price is right to the first order.

Who runs ahead on a track, or comes the other way on single track, is read from the timetable as it is now. The other
waits are those of that simulation.
"""

from typing import Any, NamedTuple

from railcore.kernels.delays.tail import TAIL_END, tail_share
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.records import Records, record
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import item_at, rank_from
from railcore.kernels.timetable.constraints import events_of, least_gap_s, rows_of
from railcore.kernels.timetable.editable import EditableTimetable, TrainSet, add_member, clear_members, members
from railcore.kernels.timetable.separation import headway_s, least_meet_s
from railcore.model.arrays import Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
NEGLIGIBLE = 8  # scales
SAME_WAY, OPPOSING = range(2)
NO_ROW = -1
FOREVER_S = 2.0**30

# The delay at an event has a mean of `late_s`, and a tail that falls e-fold in 1 / `decay`. Each second of it costs
# `exposure`. Its train comes to it with a primary delay of `mean_s`, can always make up `recovery_s`, and is credited
# with at most `credited_s` of the timetable's slack. `first_wait` and `end_wait` hold those that it is the head of.
EVENT = record(int32="first_wait end_wait", float32="late_s decay exposure mean_s recovery_s credited_s")
# If its two trains change order, one that `reverses` binds the other way. Any other then has no slack.
WAIT = record(int32="tail least_s reverses", float32="most_s trust")


@by_reference
class DelayPrices(NamedTuple):
    """They have no events if delays are not planned for."""

    event: Records
    wait: Records
    first_waiting: Ints  # [train + 1]
    waiting: Ints  # the trains that have a wait for it


@by_reference
class KnockOn(NamedTuple):
    """One thread's."""

    prices: DelayPrices
    cost_s: Floats  # [train], of its delay in the timetable that is committed
    behind: Ints  # [row, SAME_WAY or OPPOSING]: the row that last had it ahead, or NO_ROW
    concerned: TrainSet  # scratch
    passed_s: Floats  # [train], scratch: the most that it has passed on to the one that is followed
    passed_in: Longs  # [train]: the `walks` at which it did
    walks: Longs  # [1]


@inlined
def _beyond_s(at: Any, slack_s: float) -> float:
    """The mean of what an event's delay exceeds a slack by."""
    return at.late_s * tail_share(max(1 - slack_s * at.decay / TAIL_END, 0.0))


@inlined
def _held_up_s(knock_on: KnockOn, train_of: Ints, late_s: float, tail: int, slack_s: int, most_s: float) -> float:
    """A train's mean delay, once it has waited for an event. The same train ahead delays it only once."""
    at = knock_on.prices.event[tail]
    if slack_s * at.decay > NEGLIGIBLE:
        return late_s
    passed_s = _beyond_s(at, slack_s) - _beyond_s(at, slack_s + most_s)
    ahead = train_of[tail >> 1]
    so_far_s = knock_on.passed_s[ahead] if knock_on.passed_in[ahead] == knock_on.walks[0] else 0.0
    if passed_s <= so_far_s:
        return late_s
    knock_on.passed_s[ahead] = passed_s
    knock_on.passed_in[ahead] = knock_on.walks[0]
    return late_s + (passed_s - so_far_s) / (1 + late_s * at.decay)  # a train that is late anyway need not wait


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


@subkernel
def _delay_cost_s(
    knock_on: KnockOn, timetable: EditableTimetable, needed_dwell_s: Ints, train: int, keep: bool
) -> float:
    """What a train's delay costs. To `keep` it also notes the train behind those that are ahead of it."""
    constraints = timetable.constraints
    occupations, published_s = constraints.occupations, constraints.exceptions.published_s
    train_of = constraints.trains.train
    time_s = timetable.now.time_s
    knock_on.walks[0] += 1
    late_s = cost_s = 0.0
    ahead = NO_ROW
    for event in events_of(constraints.trains, train):
        at = knock_on.prices.event[event]
        row = event >> 1
        if at.credited_s + at.recovery_s + at.mean_s > 0:
            late_s = _after_own_way_s(timetable, at, needed_dwell_s, event, late_s)
        if event & 1:
            ahead = _neighbour(timetable, row, SAME_WAY, -1)
            opposing = _neighbour(timetable, row, OPPOSING, -1)
            if opposing != NO_ROW:
                slack_s = (
                    time_s[event] - time_s[2 * opposing + 2] - least_meet_s(occupations, published_s, row, opposing)
                )
                if time_s[event] >= time_s[2 * opposing + 2]:
                    late_s = _held_up_s(knock_on, train_of, late_s, 2 * opposing + 2, max(slack_s, 0), FOREVER_S)
                if keep:
                    knock_on.behind[opposing, OPPOSING] = row
            if keep and ahead != NO_ROW:
                knock_on.behind[ahead, SAME_WAY] = row
        if ahead != NO_ROW:
            tail = 2 * ahead + 2 - (event & 1)
            slack_s = abs(time_s[event] - time_s[tail]) - headway_s(occupations, published_s, tail, event)
            late_s = _held_up_s(knock_on, train_of, late_s, tail, max(slack_s, 0), FOREVER_S)
        for index in range(at.first_wait, at.end_wait):
            wait = knock_on.prices.wait[index]
            slack_s = time_s[event] - time_s[wait.tail] - wait.least_s
            late_s = _held_up_s(
                knock_on, train_of, late_s, wait.tail, max(slack_s, -slack_s * wait.reverses), wait.most_s
            )
        cost_s += at.exposure * late_s
    return cost_s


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
            for other in (knock_on.behind[row, way] + 0, _neighbour(timetable, row, way, 1)):
                if other != NO_ROW:
                    add_member(knock_on.concerned, trains.train[other])


@subkernel
def added_knock_on_s(
    knock_on: KnockOn, timetable: EditableTimetable, needed_dwell_s: Ints, keep: bool
) -> tuple[float, int]:
    """What the move adds to the cost of delay, and how many rows that took to find. To `keep` it overwrites the old."""
    if not len(knock_on.prices.event):
        return 0.0, 0
    for train in members(timetable.changed):
        _list_concerned(knock_on, timetable, train)
    added_s = 0.0
    rows = 0
    for train in members(knock_on.concerned):
        cost_s = _delay_cost_s(knock_on, timetable, needed_dwell_s, train, keep)
        added_s += cost_s - knock_on.cost_s[train]
        rows += len(rows_of(timetable.constraints.trains, train))
        if keep:
            knock_on.cost_s[train] = cost_s
    clear_members(knock_on.concerned)
    return added_s, rows


@inlined
def price_every_train(knock_on: KnockOn, timetable: EditableTimetable, needed_dwell_s: Ints) -> None:
    """Overwrite `knock_on.cost_s` and `behind`, unless that has been done."""
    for train in range(0 if knock_on.walks[0] else len(knock_on.cost_s)):
        knock_on.cost_s[train] = _delay_cost_s(knock_on, timetable, needed_dwell_s, train, True)
