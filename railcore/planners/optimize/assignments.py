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

REMEMBERED = 4  # timetables


@dataclass
class _Known:
    uncrowded: Assignment
    crowded: Assignment | None = None


class Assignments:
    """For any times and stops of the rows that the booking was made for. Equilibria end at a relative `gap`."""

    def __init__(self, booking: Booking, demand: Demand, gap: float, run: Run) -> None:
        self.booking, self.demand, self.gap, self._run = booking, demand, gap, run
        self._known: OrderedDict[bytes, _Known] = OrderedDict()
        self._published: Assignment | None = None

    def uncrowded(self, schedule: Schedule) -> Assignment:
        """With those who change trains counted."""
        return self._entry(schedule).uncrowded

    def crowded(self, schedule: Schedule) -> Assignment:
        known = self._entry(schedule)
        if known.crowded is None:
            known.crowded = self.booking.crowded(known.uncrowded, self._run, self.gap)
        return known.crowded

    def exchange(self, schedule: Schedule) -> Floats:
        """For the checker, which also asks about the published timetable."""
        assignment = self.crowded(schedule) if self.booking.is_for(schedule) else self.published(schedule)
        return assignment.loads.exchange

    def published(self, published: Schedule) -> Assignment:
        """The published timetable may have other rows."""
        if self._published is None and self.booking.is_for(published):
            self._published = self.crowded(published)
        elif self._published is None:
            self._published = Booking(published, self.demand).assign(published, self._run)
        return self._published

    def remember(self, schedule: Schedule, uncrowded: Assignment) -> None:
        """Take over what was worked out for the same times before the trains had their places."""
        self._known[_key(schedule)] = _Known(replace(uncrowded, schedule=schedule))

    def _entry(self, schedule: Schedule) -> _Known:
        key = _key(schedule)
        if key not in self._known:
            self._known[key] = _Known(self.booking.uncrowded(schedule, self._run.map, changing=True))
        self._known.move_to_end(key)
        while len(self._known) > REMEMBERED:
            self._known.popitem(last=False)
        return self._known[key]


def _key(schedule: Schedule) -> bytes:
    digest = hashlib.blake2b()
    for column in (schedule.arrival_s, schedule.departure_s, schedule.stops):
        digest.update(np.ascontiguousarray(column).data)
    return digest.digest()
