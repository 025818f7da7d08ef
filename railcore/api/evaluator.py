"""The booking model for other people's inner loops."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from railcore.api.capacity import assume_capacity
from railcore.kernels.booking.times import round_times
from railcore.model.arrays import Flags, Floats, Ints
from railcore.model.case import Case, require
from railcore.model.clock import LAST_TIME_S
from railcore.model.demand import spread_demand
from railcore.model.errors import InputError
from railcore.model.run import Answer, Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.passengers.booking.totals import Totals, has_plain_costs


class Evaluation:
    """What a timetable costs its passengers. The figures are those of `assign`'s summary.

    With no fares, weights or crowding, the first three are worked out by themselves, to about seven digits, and the
    others only if they are asked for.
    """

    objective: float  # as `optimize` counts it: perceived and crowding minutes, the unserved, and separations
    passenger_minutes: float
    unserved: float

    def __init__(self, assign: Callable[[], Assignment], totals: tuple[float, float, float] | None) -> None:
        self._assign = assign
        self._found: Assignment | None = None
        if totals is None:
            totals = (self._assigned.objective, self._assigned.passenger_minutes, self._assigned.unserved)
        self.objective, self.passenger_minutes, self.unserved = map(float, totals)

    @property
    def _assigned(self) -> Assignment:
        # Before Python 3.12, a cached_property has one lock for all instances, so threads would take turns.
        self._found = self._found or self._assign()
        return self._found

    @property
    def deviation_minutes(self) -> float:
        return float(self._assigned.spent_s[0]) / 60

    @property
    def in_vehicle_minutes(self) -> float:
        return float(self._assigned.spent_s[1]) / 60

    @property
    def transfer_minutes(self) -> float:
        return float(self._assigned.spent_s[2]) / 60

    @property
    def perceived_minutes(self) -> float:
        return self._assigned.perceived_minutes

    @property
    def crowding_minutes(self) -> float:
        return self._assigned.crowding_minutes

    @property
    def equilibrium_gap(self) -> float:
        return float(self._assigned.gap)

    @property
    def loads(self) -> Floats:
        """On board as the train leaves each row of the timetable."""
        return self._assigned.on_board

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_found": self._assigned, "_assign": None}

    def __repr__(self) -> str:
        return f"<Evaluation: objective={self.objective!r}, passenger_minutes={self.passenger_minutes!r}>"


class Evaluator:
    """Prepares a case once, then prices any times for the rows of its timetable. It checks no operating rule.

    Evaluations release the GIL, and several threads may share one evaluator.
    """

    def __init__(self, case: Case, *, threads: int | None = 1) -> None:
        require(case, "Evaluator", "timetable", "demand")
        with closing(Run(threads=threads)) as run:
            self.case = assume_capacity(case, run)
            self._threads = run.threads
        self._schedule = Schedule.of(self.case)
        demand, _ = spread_demand(self.case)
        self._booking = Booking(self._schedule, demand)
        self._totals = Totals(self._schedule, demand) if has_plain_costs(self._schedule) else None

    def evaluate(self, arrival_s: ArrayLike, departure_s: ArrayLike, stops: ArrayLike | None = None) -> Evaluation:
        """Times, and stops if they change, in the row order of `case.timetable`. Times are rounded to the second."""
        given_s = np.array([self._column("arrival_s", arrival_s), self._column("departure_s", departure_s)], float)
        time_s = np.empty(given_s.shape, np.int32)
        if not round_times(given_s, LAST_TIME_S, self._schedule.track, time_s):
            raise InputError(self._fault(given_s, time_s))
        stopping = None if stops is None else self._column("stops", stops) != 0
        totals = None
        if self._totals is not None:
            minutes, unserved = self._on_threads(partial(self._totals.of, time_s[0], time_s[1], stopping))
            objective = minutes + unserved * self._booking.parameters.unserved_penalty_s / 60
            if self.case.separations is not None:
                objective += self._schedule.linking.cost_minutes(time_s[0], time_s[1])
            totals = (objective, minutes, unserved)
        return Evaluation(partial(self._assign, time_s, stopping), totals)

    def _assign(self, time_s: Ints, stops: Flags | None) -> Assignment:
        schedule = self._schedule.retimed(time_s[0], time_s[1], stops)
        return self._on_threads(partial(self._booking.assign, schedule))

    def _on_threads(self, work: Callable[[Run], Answer]) -> Answer:
        """A run of its own for each call leaves no thread behind, so the caller may fork at any time."""
        with closing(Run(threads=self._threads)) as run:
            return work(run)

    def _column(self, name: str, values: ArrayLike) -> np.ndarray:
        column = np.asarray(values)
        if column.shape != (len(self._schedule),) or column.dtype.kind not in "biuf":
            raise InputError(
                f"{name} has shape {column.shape} and type {column.dtype}; give a number for each of the "
                f"timetable's {len(self._schedule):,} rows."
            )
        return column

    def _fault(self, given_s: Floats, time_s: Ints) -> str:
        """Why these times [event, row] cannot be used: the first that is out of range, or that runs backwards."""
        in_range = (given_s >= 0) & (given_s <= LAST_TIME_S)
        if not in_range.all():
            event, row = np.argwhere(~in_range)[0]
            name = ("arrival_s", "departure_s")[event]
            return f"{name} is {given_s[event, row]:.12g} at row index {row}; use seconds from 0 to {LAST_TIME_S:,}."
        backwards = time_s[1] < time_s[0]
        backwards[1:] |= (time_s[0, 1:] < time_s[1, :-1]) & (self._schedule.track[:-1] >= 0)
        row = int(backwards.argmax())
        train = self._schedule.train_ids[self._schedule.train[row]]
        return f"Time runs backwards for train {train} at row index {row} of the timetable."
