"""The passengers of each timetable that planning looks at. Each is worked out once: it can take seconds."""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass, replace

import numpy as np

from railcore.kernels.delays.spread import LANES
from railcore.model.arrays import Floats
from railcore.model.demand import Demand
from railcore.model.parameters.delays import Delays
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.passengers.delays.days import PLAN_SEED, REPORTED, SEARCHED, Days
from railcore.passengers.delays.simulation import Booked, Judged, Simulation, simulated
from railcore.planners.optimize.outlook import Outlook, trust_in_delays

CACHED_TIMETABLES = 4
SEARCHED_ROW_DAYS = 1_300_000
SEARCHED_VECTORS = (2, 64)


@dataclass
class _CachedAssignments:
    uncrowded: Assignment
    crowded: Assignment | None = None
    outlook: Outlook | None = None


class Assignments:
    """A cache, for any times and stops of the rows that the booking was made for. Equilibria end at a relative gap."""

    def __init__(self, booking: Booking, demand: Demand, gap: float, run: Run) -> None:
        self.booking = booking
        self.demand = demand
        self.gap = gap
        self._run = run
        self._cache: OrderedDict[bytes, _CachedAssignments] = OrderedDict()
        self._published: Assignment | None = None
        self._constraints: Constraints | None = None

    def spread_delays_through(self, constraints: Constraints) -> None:
        """Call this before anything that simulates. The constraints are compiled with the help of `exchange`."""
        self._constraints = constraints

    def integrated(self, start: Schedule, gap: float) -> "Assignments":
        """The same, with no periods and to this gap."""
        other = Assignments(Booking(start, self.demand, 0), self.demand, gap, self._run)
        other._constraints = self._constraints
        return other

    def objective(self, crowded: Assignment) -> float:
        """What the search minimises: an equilibrium's own objective, and any delay on the search's days."""
        if not crowded.schedule.case.parameters.delays.are_set:
            return crowded.objective
        return crowded.objective + self.outlook(crowded.schedule).delay_minutes

    def outlook(self, schedule: Schedule) -> Outlook:
        """On the search's days, of which it has as many as it can afford."""
        cached = self._entry(schedule)
        if cached.outlook is None:
            delays = schedule.case.parameters.delays.model_copy(update={"days": searched_days(len(schedule))})
            days = self._days(schedule, delays, self._run.seed, SEARCHED)
            together = self._simulated(days, traced=True)
            trust = trust_in_delays(schedule.case)
            cached.outlook = Outlook(together, together if trust == 1 else self._simulated(days.alone()), trust)
        return cached.outlook

    def judged(self, crowded: Assignment) -> Judged:
        """On the days that `simulate` draws by default. No search sees them."""
        schedule = crowded.schedule
        days = self._days(schedule, schedule.case.parameters.delays.or_usual(), PLAN_SEED, REPORTED)
        return Judged(crowded, self._simulated(days))

    def _days(self, schedule: Schedule, delays: Delays, seed: int, stream: int) -> Days:
        assert self._constraints is not None
        return Days(schedule, self._constraints, delays, self._run, seed=seed, stream=stream, exchange=self.exchange)

    def _simulated(self, days: Days, *, traced: bool = False) -> Simulation:
        simulation = simulated(days, Booked(self.booking, self.uncrowded(days.schedule)), traced=traced)
        days.forget()
        return simulation

    def uncrowded(self, schedule: Schedule) -> Assignment:
        """Everyone on their cheapest journey, with those who change trains counted."""
        return self._entry(schedule).uncrowded

    def crowded(self, schedule: Schedule) -> Assignment:
        """The equilibrium."""
        cached = self._entry(schedule)
        if cached.crowded is None:
            cached.crowded = self.booking.crowded(cached.uncrowded, self._run, self.gap)
        return cached.crowded

    def exchange(self, schedule: Schedule) -> Floats:
        """[row] Those who board and alight. It serves the checker, which also asks about the published timetable."""
        assignment = self.crowded(schedule) if self.booking.is_for(schedule) else self.published(schedule)
        return assignment.loads.exchange

    def published(self, published: Schedule) -> Assignment:
        """The equilibrium of the published timetable, which may have other rows."""
        if self._published is None:
            if self.booking.is_for(published):
                self._published = self.crowded(published)
            else:
                self._published = Booking(published, self.demand).assign(published, self._run)
        return self._published

    def remember(self, schedule: Schedule, uncrowded: Assignment) -> None:
        """Take over what was worked out for the same times before the trains had their capacities."""
        self._cache[_key(schedule)] = _CachedAssignments(replace(uncrowded, schedule=schedule))

    def _entry(self, schedule: Schedule) -> _CachedAssignments:
        key = _key(schedule)
        if key not in self._cache:
            self._cache[key] = _CachedAssignments(self.booking.uncrowded(schedule, self._run.map, changing=True))
        self._cache.move_to_end(key)
        while len(self._cache) > CACHED_TIMETABLES:
            self._cache.popitem(last=False)
        return self._cache[key]


def searched_days(rows: int) -> int:
    """Many trains even out each other's luck, so a large timetable needs few days."""
    return LANES * int(np.clip(SEARCHED_ROW_DAYS // (rows * LANES), *SEARCHED_VECTORS))


def _key(schedule: Schedule) -> bytes:
    digest = hashlib.blake2b()
    for column in (schedule.arrival_s, schedule.departure_s, schedule.stops):
        digest.update(np.ascontiguousarray(column).data)
    return digest.digest()
