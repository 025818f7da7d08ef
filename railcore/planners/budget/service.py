"""A plan that obeys every rule but the budget and the fleets, and the move that is being tried on it."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from railcore.kernels.budget.placing import MORE_TO_COME, Placing, cancel, fleet_excess, place
from railcore.kernels.timetable.editable import Version, commit, undo
from railcore.model.arrays import Ints, ints
from railcore.operations.editable import editable_version
from railcore.operations.events import event_times
from railcore.planners.budget.intervals import has_stray_trains, new_periods
from railcore.planners.budget.moves import Change, Timetabled
from railcore.planners.budget.problem import IDLE, BudgetProblem

NEAR_S = 300  # a train of the start that is moved by no more than this keeps its name
HOLD_SHARE, MOST_HOLD_S = 0.15, 600  # of a run, and in all: how long trains may wait for others on their way


class Attempt(NamedTuple):
    """A move that has been made, and that `keep` or `take_back` must end."""

    changes: list[Change]  # as they were placed
    plan: Ints
    lines: list[Timetabled]  # [change]
    periods: list[float]  # [change]


class Service:
    def __init__(self, problem: BudgetProblem, plan: Ints, time_s: Ints) -> None:
        self.problem = problem
        self.plan = plan
        version = Version(time_s.copy(), problem.schedule.stops, ints(plan != IDLE))
        self.timetable = editable_version(problem.schedule.case, problem.constraints, version)
        self.lines = [Timetabled.of(facts.trains, plan) for facts in problem.facts]
        self.periods = [self._new_periods(line, now) for line, now in enumerate(self.lines)]
        self._placing = Placing(
            usual_s=event_times(problem.schedule),
            hold_s=np.zeros(np.diff(problem.schedule.first_row).max(), np.int32),
            needed=np.zeros_like(problem.constraints.pools.most_sets),
        )
        self.beyond, self.soft_sets = self.excess()
        self._sets_return = any(problem.returns)  # a case may have the trains of only one direction
        self._most_left = self._sets_left({index: len(line.own) for index, line in enumerate(problem.lines)})
        self._left = self._sets_left({index: len(now.trains) for index, now in enumerate(self.lines)})

    def excess(self) -> tuple[int, float]:
        return fleet_excess(self.timetable, self._placing.needed)

    def attempt(self, changes: list[Change], may_wait: bool) -> Attempt | None:
        """None, with the plan as it was, if the changes break a rule or make no difference."""
        more_left = self._sets_left({change.line: change.more_trains for change in changes}).items()
        if self._sets_return and any(abs(self._left[at] + more) > abs(self._most_left[at]) for at, more in more_left):
            return None
        attempt = self._placed(changes, may_wait)
        if attempt is None or all(change.going_s == change.departure_s for change in attempt.changes):
            self.take_back()
            return None
        return attempt

    def keep(self, attempt: Attempt) -> None:
        commit(self.timetable)
        self.plan = attempt.plan
        self._left.update(self._sets_left({change.line: change.more_trains for change in attempt.changes}))
        for change, now, periods in zip(attempt.changes, attempt.lines, attempt.periods):
            self.lines[change.line] = now
            self.periods[change.line] = periods
        self.beyond, self.soft_sets = self.excess()

    def take_back(self) -> None:
        undo(self.timetable)

    def _sets_left(self, trains: dict[int, int]) -> Counter[int]:
        """How many more trainsets each depot has at night than in the morning, with so many trains on these lines."""
        left: Counter[int] = Counter()
        for line, count in trains.items():
            taken, given = self.problem.facts[line].depots
            left[taken] -= count
            left[given] += count
        return left

    def _new_periods(self, line: int, now: Timetabled) -> float:
        problem = self.problem
        is_new = [train >= problem.start.trains for train in now.trains]
        if problem.is_clock_face[line] and has_stray_trains(now.periods, is_new):
            return math.inf
        return new_periods(now.departure_s, now.periods, problem.facts[line].own_gaps)

    def _placed(self, changes: list[Change], may_wait: bool) -> Attempt | None:
        attempt = Attempt([], self.plan.copy(), [], [])
        going = [dict(zip(change.going_s, self.lines[change.line].trains_at(change.going_s))) for change in changes]
        cancelled = ints([train for trains in going for train in trains.values()])
        attempt.plan[cancelled] = IDLE
        cancel(self.timetable, cancelled)
        for change, trains_at in zip(changes, going):
            facts = self.problem.facts[change.line]
            trains = self._trains_for(change, trains_at, attempt.plan)
            if trains is None:
                return None
            departure_s, shifts_s = ints(change.departure_s), change.shifts_s(self.problem.grain_s)
            hold_s = may_wait * min(int(HOLD_SHARE * facts.run_s), MOST_HOLD_S)
            beyond = self.beyond if change is changes[-1] else MORE_TO_COME
            shift = place(self.timetable, self._placing, trains, departure_s, shifts_s, hold_s, beyond)
            if shift < 0:
                return None
            attempt.plan[trains] = departure_s + shifts_s[shift]
            attempt.changes.append(Change(change.line, change.going_s, attempt.plan[trains].tolist()))
            attempt.lines.append(Timetabled.of(facts.trains, attempt.plan))
            attempt.periods.append(self._new_periods(change.line, attempt.lines[-1]))
            if attempt.periods[-1] == math.inf:
                return None
        return attempt

    def _trains_for(self, change: Change, going: dict[int, int], plan: Ints) -> Ints | None:
        """A train that leaves at one of the times now keeps it, and one of the start's takes a time at or near its own.

        Spare trains take the rest.
        """
        facts = self.problem.facts[change.line]
        staying = {going[time_s] for time_s in change.departure_s if time_s in going}
        free = set(facts.trains[plan[facts.trains] == IDLE].tolist()) - staying
        idle = {at_s: train for at_s, train in facts.own_at.items() if train in free}
        spares = (train for train in facts.spares if train in free)
        # They are all moved alike, since a pattern keeps its published spacing.
        moves_s = (time_s - at_s for time_s in change.departure_s[:3] for at_s in idle)
        moved_s = 0 if staying.difference(facts.spares) else min(moves_s, key=abs, default=0)
        moved_s *= abs(moved_s) <= NEAR_S
        trains = [going.get(time_s, idle.get(time_s - moved_s)) for time_s in change.departure_s]
        trains = [next(spares, None) if train is None else train for train in trains]
        return None if None in trains else ints(trains)
