"""What a retiming asks of each train, in a dispatcher's words: the rows of the `moves` table."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.arcs import AS_GIVEN, FIRST_LEADS, ORDERS, SECOND_LEADS
from railcore.model.arrays import Ints
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.subproblem import Subproblem, TrainTimes
from railcore.planners.insert.wording import clock, duration

ACCELERATION = "acceleration"
OVERTAKING = "overtaking"
POSTPONEMENT = "postponement"
RECOVERY = "recovery"


class Adjustment(NamedTuple):
    strategy: str
    train: str
    other_train: str | None
    station: int
    to_station: int
    time_s: int
    minutes: float
    message: str


class ChangeCause(NamedTuple):
    strategy: str
    other_train: int  # the train that the change is for, or -1
    purpose: str  # with {} for that train


class GapChange(NamedTuple):
    """A run or a dwell that is longer or shorter than planned."""

    train: int
    event: int  # with which it ends
    change_s: int
    cause: ChangeCause


def adjustments_of(problem: InsertionProblem, times: TrainTimes) -> list[Adjustment]:
    """In order of time. A train's successive changes in one direction and for one cause make one adjustment."""
    if not times:
        return []
    subproblem = problem.subproblem(times)
    time_s = subproblem.event_times(times)
    changes = _gap_changes(subproblem, time_s)
    groups = groupby(changes, key=lambda change: (change.train, change.cause))
    adjustments = [_adjustment(problem, subproblem, time_s, list(group)) for _, group in groups]
    return sorted(adjustments, key=lambda adjustment: adjustment.time_s)


class _CauseFinder:
    """A change is put down to the next tight arc that ties its train, while off its planned time, to another."""

    def __init__(self, subproblem: Subproblem, time_s: Ints) -> None:
        self._subproblem = subproblem
        self._late_s = time_s - subproblem.planned_s
        self._order = subproblem.orders(time_s)
        self._meeting, arc_order = np.divmod(subproblem.arc_options(), ORDERS)  # [arc]
        self._tail, self._head, least_s = subproblem.meetings.arcs
        in_force = self._order[self._meeting] == arc_order
        has_no_slack = time_s[self._head] - time_s[self._tail] == least_s
        self._tight = np.flatnonzero(in_force & has_no_slack)

    def cause(self, event: int, change_s: int) -> ChangeCause:
        late_s = self._late_s[event]
        if change_s < 0 and late_s < 0:
            _, follower = self._next_tight_arc(event, own_end=self._tail, other_end=self._head)
            return ChangeCause(ACCELERATION, follower, "to keep ahead of {}")
        if change_s > 0 and late_s > 0:
            arc, leader = self._next_tight_arc(event, own_end=self._head, other_end=self._tail)
            if arc >= 0 and self._is_turnaround(arc):
                return ChangeCause(POSTPONEMENT, leader, "for the trainset of {}")
            if arc >= 0 and self._is_overtaken_after(event, int(self._meeting[arc])):
                return ChangeCause(OVERTAKING, leader, "to let {} overtake")
            return ChangeCause(POSTPONEMENT, leader, "to follow {}")
        # These purposes are never printed. They keep a gain and a loss from being added up.
        return ChangeCause(RECOVERY, -1, "gain" if change_s < 0 else "lose")

    def _next_tight_arc(self, event: int, own_end: Ints, other_end: Ints) -> tuple[int, int]:
        """The tight arc that binds this train soonest from the event on, and the train at its other end; or -1, -1."""
        train = self._subproblem.train
        bound_event = own_end[self._tight]
        is_ahead = (train[bound_event] == train[event]) & (bound_event >= event)
        arcs = self._tight[is_ahead & (self._late_s[bound_event] != 0)]
        if not len(arcs):
            return -1, -1
        arc = int(arcs[np.argmin(own_end[arcs])])
        return arc, int(train[other_end[arc]])

    def _is_turnaround(self, arc: int) -> bool:
        from_arrival_to_departure = self._tail[arc] % 2 == 0 and self._head[arc] % 2 == 1
        return from_arrival_to_departure and self._order[self._meeting[arc]] == AS_GIVEN

    def _is_overtaken_after(self, event: int, meeting: int) -> bool:
        """Whether the order changes where this meeting begins, and the event's train has not yet left there."""
        meetings = self._subproblem.meetings
        train = self._subproblem.train
        previous = meetings.previous[meeting]
        if previous < 0 or {self._order[previous], self._order[meeting]} != {FIRST_LEADS, SECOND_LEADS}:
            return False
        one, other = meetings.parties[meeting]
        own_entry = one if train[one] == train[event] else other
        return event <= own_entry


def _gap_changes(subproblem: Subproblem, time_s: Ints) -> Iterator[GapChange]:
    """Train by train, in running order. A late departure from the origin counts as a longer dwell there."""
    finder = _CauseFinder(subproblem, time_s)
    late_s = (time_s - subproblem.planned_s).tolist()
    for train, (first, end) in zip(subproblem.trains, pairwise(subproblem.first_event.tolist())):
        late_before_s = 0
        for event in range(first + 1, end - 1):
            change_s = late_s[event] - late_before_s
            late_before_s = late_s[event]
            if change_s:
                yield GapChange(train=train, event=event, change_s=change_s, cause=finder.cause(event, change_s))


def _adjustment(
    problem: InsertionProblem, subproblem: Subproblem, time_s: Ints, changes: list[GapChange]
) -> Adjustment:
    first_change = changes[0]
    cause = first_change.cause
    at_origin = first_change.event - 1 in subproblem.first_event
    first_event = first_change.event if at_origin else first_change.event - 1
    last_event = changes[-1].event
    change_s = sum(change.change_s for change in changes)
    train_id = problem.train_ids[first_change.train]
    other_id = problem.train_ids[cause.other_train] if cause.other_train >= 0 else None
    station, to_station = subproblem.station[[first_event, last_event]].tolist()
    here, there = problem.station_names[station], problem.station_names[to_station]

    standing = first_event // 2 == last_event // 2
    where = f"at {here}" if standing else f"between {here} and {there}"
    instruction = _instruction(cause.strategy, train_id, change_s, where, standing)
    if other_id:
        instruction += f", {cause.purpose.format(other_id)}"
    action = _verb(subproblem, last_event)
    if not standing:
        action += f" {there}"
    punctuality = _punctuality(time_s[last_event] - subproblem.planned_s[last_event])
    return Adjustment(
        strategy=cause.strategy,
        train=train_id,
        other_train=other_id,
        station=station,
        to_station=to_station,
        time_s=int(time_s[first_event]),
        minutes=abs(change_s) / 60,
        message=f"{instruction}. It {action} at {clock(time_s[last_event])}, {punctuality}.",
    )


def _instruction(strategy: str, train_id: str, change_s: int, where: str, standing: bool) -> str:
    amount = duration(change_s)
    if strategy == ACCELERATION:
        return f"Run {train_id} {amount} faster {where}"
    if strategy == RECOVERY:
        return f"{train_id} {'makes up' if change_s < 0 else 'waits out'} {amount} {where}"
    if standing:
        return f"Hold {train_id} {where} for {amount}"
    return f"Let {train_id} lose {amount} {where}"


def _verb(subproblem: Subproblem, event: int) -> str:
    if event % 2 == 0:
        return "reaches"
    return "leaves" if subproblem.stops[event] else "passes"


def _punctuality(late_s: int) -> str:
    if not late_s:
        return "on time"
    return f"{duration(late_s)} {'late' if late_s > 0 else 'early'}"
