"""Before a repair: let the trains that move as one agree, since the event graph can only keep them so."""

import numpy as np

from railcore.model.arrays import Ints, ints, medians
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.ties import is_in_group, ring_of
from railcore.operations.events import at_event_times, event_times


def in_step_with_ties(schedule: Schedule, constraints: Constraints) -> Schedule:
    """Tied events go to where most of them are. A train's other events go as far as the tied one before them."""
    ties = constraints.ties
    time_s = event_times(schedule)
    ahead_s = time_s - ties.offset_s
    if (ahead_s[ties.next_event] == ahead_s).all():
        return schedule
    ring = ring_of(ties)
    by_s = ints(medians(ring, ahead_s - ahead_s.min(), len(ring)))[ring] + ahead_s.min() - ahead_s
    for train in np.unique(schedule.train[np.flatnonzero(by_s) // 2]):
        event = np.arange(2 * schedule.first_row[train], 2 * schedule.first_row[train + 1])
        tied = event[ties.next_event[event] != event]
        time_s[event] += by_s[tied[np.maximum(np.searchsorted(tied, event, side="right") - 1, 0)]]
    return at_event_times(schedule, time_s)


def with_shared_limits(constraints: Constraints, dwell_s: Ints | None) -> tuple[Constraints, Ints | None]:
    """Tied events share their windows, and tied stops the longest dwell that any of them needs."""
    if not is_in_group(constraints.ties).any():
        return constraints, dwell_s
    ties = constraints.ties
    ring = ring_of(ties)

    def greatest(values: Ints, among: Ints) -> Ints:
        most = np.full(len(ring), np.iinfo(np.int32).min, np.int32)
        np.maximum.at(most, among, ints(values))
        return most[among]

    windows = constraints.windows
    earliest_s = greatest(windows.earliest_s - ties.offset_s, ring) + ties.offset_s
    latest_s = ties.offset_s - greatest(ties.offset_s - windows.latest_s, ring)
    constraints = constraints._replace(windows=windows._replace(earliest_s=earliest_s, latest_s=latest_s))
    if dwell_s is not None:
        _, same_stop = np.unique(ring.reshape(-1, 2), axis=0, return_inverse=True)
        dwell_s = greatest(dwell_s, ints(same_stop.ravel()))
    return constraints, dwell_s
