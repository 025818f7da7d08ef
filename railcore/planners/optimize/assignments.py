"""The passengers of each timetable that planning looks at. Each is worked out once: it can take seconds."""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass, replace

import numpy as np

from railcore.model.arrays import Floats
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Assignment, Booking

CACHED_TIMETABLES = 4


@dataclass
class _CachedAssignments:
    uncrowded: Assignment
    crowded: Assignment | None = None


class Assignments:
    """A cache, for any times and stops of the rows that the booking was made for. Equilibria end at a relative gap."""

    def __init__(self, booking: Booking, demand: Demand, gap: float, run: Run) -> None:
        self.booking = booking
        self.demand = demand
        self.gap = gap
        self._run = run
        self._cache: OrderedDict[bytes, _CachedAssignments] = OrderedDict()
        self._published: Assignment | None = None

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


def _key(schedule: Schedule) -> bytes:
    digest = hashlib.blake2b()
    for column in (schedule.arrival_s, schedule.departure_s, schedule.stops):
        digest.update(np.ascontiguousarray(column).data)
    return digest.digest()
