"""A schedule's times as one array of events: `2 r` is the arrival of row `r`, and `2 r + 1` its departure."""

import numpy as np

from railcore.model.arrays import Flags, Ints, gather, ints
from railcore.model.schedule import Schedule


def event_times(schedule: Schedule) -> Ints:
    return ints(np.column_stack([schedule.arrival_s, schedule.departure_s]).ravel())


def at_event_times(schedule: Schedule, time_s: Ints, stops: Flags | None = None) -> Schedule:
    return schedule.retimed(time_s[0::2], time_s[1::2], stops)


def event_times_in(other: Schedule, schedule: Schedule) -> Ints:
    """[event of `schedule`] The other schedule's time for it, or -1."""
    row = schedule.rows_in(other)
    return ints(np.column_stack([gather(other.arrival_s, row, -1), gather(other.departure_s, row, -1)]).ravel())
