"""What a retiming asks of each train, in a dispatcher's words: the rows of the `moves` table."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.arcs import FIRST_LEADS, SECOND_LEADS
from railcore.kernels.timetable.breach import (
    CLOSURE,
    FULL_STATION,
    MEET,
    ONE_LINE,
    SEPARATION,
    SHORTAGE,
    SLOW_ORDER,
    THIN_SERVICE,
)
from railcore.model.arrays import Ints
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.retiming import Retiming
from railcore.planners.insert.subproblem import Subproblem
from railcore.planners.insert.wording import clock, duration

ACCELERATION = "acceleration"
OVERTAKING = "overtaking"
POSTPONEMENT = "postponement"
RECOVERY = "recovery"
FOR_WORKS = "for the works"
FOR_THE_STEP = "to keep its calls on the step"
PURPOSES = {  # of losing time, under each rule but headway and order
    MEET: "to meet {}",
    ONE_LINE: "to meet {} at the works",
    SEPARATION: "to keep its link or separation with {}",
    SHORTAGE: "for the trainset of {}",
    FULL_STATION: "for the track that {} takes up",
    THIN_SERVICE: "to shorten the gap before {}",
}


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


def adjustments_of(problem: InsertionProblem, retiming: Retiming) -> list[Adjustment]:
    """In order of time. A train's successive changes in one direction and for one cause make one adjustment."""
    if not retiming.times:
        return []
    subproblem = problem.subproblem(retiming.times, retiming.choices)
    time_s = subproblem.event_times(retiming.times)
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
        option = subproblem.arc_options()
        self._meeting = subproblem.option_meetings()[option]  # [arc]
        self._tail, self._head, least_s = subproblem.meetings.arcs
        in_force = subproblem.meetings.first_option[self._meeting] + self._order[self._meeting] == option
        slack_s = time_s[self._head] - time_s[self._tail] - least_s
        self._tight = np.flatnonzero(in_force & (slack_s < subproblem.steps.step_s))

    def cause(self, event: int, change_s: int) -> ChangeCause:
        late_s = self._late_s[event]
        if change_s < 0 and late_s < 0:
            arc, follower = self._next_tight_arc(event, own_end=self._tail, other_end=self._head)
            if arc < 0:
                return self._by_a_tie(ACCELERATION, event)
            if self._is_for_works(arc):
                return ChangeCause(ACCELERATION, -1, FOR_WORKS)
            return ChangeCause(ACCELERATION, follower, "to keep ahead of {}")
        if change_s > 0 and late_s > 0:
            arc, leader = self._next_tight_arc(event, own_end=self._head, other_end=self._tail)
            if arc < 0:
                return self._by_a_tie(POSTPONEMENT, event)
            if self._is_for_works(arc):
                return ChangeCause(POSTPONEMENT, -1, FOR_WORKS)
            if self._rule(arc) in PURPOSES:
                return ChangeCause(POSTPONEMENT, leader, PURPOSES[self._rule(arc)])
            if self._is_overtaken_after(event, int(self._meeting[arc])):
                return ChangeCause(OVERTAKING, leader, "to let {} overtake")
            return ChangeCause(POSTPONEMENT, leader, "to follow {}")
        # These purposes are never printed. They keep a gain and a loss from being added up.
        return ChangeCause(RECOVERY, -1, "gain" if change_s < 0 else "lose")

    def _rule(self, arc: int) -> int:
        return int(self._subproblem.meetings.rule[self._meeting[arc]])

    def _is_for_works(self, arc: int) -> bool:
        is_a_bound = self._subproblem.anchor in (self._tail[arc], self._head[arc])
        return self._rule(arc) in (CLOSURE, SLOW_ORDER) or (self._rule(arc) == ONE_LINE and is_a_bound)

    def _by_a_tie(self, strategy: str, event: int) -> ChangeCause:
        """The next train of its pattern, or its other portion. With neither, the step has moved it."""
        train = self._subproblem.train
        tail, head, _ = self._subproblem.tie_arcs
        tied = head[(train[tail] == train[event]) & (tail >= event) & (self._late_s[tail] != 0)]
        if not len(tied):
            return ChangeCause(strategy, -1, FOR_THE_STEP if self._subproblem.steps.step_s > 1 else "")
        return ChangeCause(strategy, int(train[tied[0]]), "to move as one with {}")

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
    if cause.purpose and cause.strategy != RECOVERY:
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
