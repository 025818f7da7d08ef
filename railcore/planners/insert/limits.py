"""What limits the retiming of each event: the rules, and the shifts that `[insert]` allows."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Ints, ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, gap_limits_s
from railcore.operations.events import event_times
from railcore.planners.insert.path import TrainPath

UNBINDING_GAP_S = -4 * LAST_TIME_S  # a least gap that any two times keep


class EventLimits(NamedTuple):
    """All arrays are [event]."""

    least_gap_s: Ints  # to the next event of its train
    most_gap_s: Ints
    most_early_s: Ints  # than planned
    most_late_s: Ints

    def followed_by(self, other: "EventLimits") -> "EventLimits":
        return EventLimits(
            least_gap_s=ints(np.append(self.least_gap_s, other.least_gap_s)),
            most_gap_s=ints(np.append(self.most_gap_s, other.most_gap_s)),
            most_early_s=ints(np.append(self.most_early_s, other.most_early_s)),
            most_late_s=ints(np.append(self.most_late_s, other.most_late_s)),
        )


def existing_limits(start: Schedule, constraints: Constraints, held: Flags, needed_dwell_s: Ints | None) -> EventLimits:
    """No train leaves a stop early, and no dwell need be longer than it is for the sake of `needed_dwell_s[row]`.

    A `held[event]` stays as it is.
    """
    if needed_dwell_s is not None:
        needed_dwell_s = np.minimum(needed_dwell_s, start.departure_s - start.arrival_s)
    least_gap_s, most_gap_s = gap_limits_s(constraints, start.stops, needed_dwell_s)

    time_s = event_times(start)
    most_shift_s = start.case.parameters.insert.max_existing_shift_s
    leaves_a_stop = np.zeros(len(time_s), bool)
    leaves_a_stop[1::2] = start.stops & (start.track >= 0)
    earliest_s = np.maximum(constraints.windows.earliest_s, time_s - most_shift_s)
    earliest_s = np.where(leaves_a_stop | held, time_s, earliest_s)
    latest_s = np.where(held, time_s, np.minimum(constraints.windows.latest_s, time_s + most_shift_s))

    # Each limit carries along its train, which spares the solver orders that cannot happen.
    gap_s = least_gap_s.astype(np.int64)
    gap_s[2 * start.final_row + 1] = UNBINDING_GAP_S  # from one train to the next
    gaps_before_s = np.cumsum(gap_s) - gap_s
    earliest_s = np.maximum.accumulate(earliest_s - gaps_before_s) + gaps_before_s
    step_s = constraints.windows.step_s
    if step_s > 1:
        on_step_s = np.minimum(earliest_s + -earliest_s % step_s, time_s)
        earliest_s = np.where(np.repeat(start.stops, 2), on_step_s, earliest_s)
    latest_s = np.minimum.accumulate((latest_s - gaps_before_s)[::-1])[::-1] + gaps_before_s
    return EventLimits(
        least_gap_s=least_gap_s,
        most_gap_s=most_gap_s,
        most_early_s=ints(time_s - earliest_s),
        most_late_s=ints(latest_s - time_s),
    )


def path_limits(path: TrainPath) -> EventLimits:
    """A new train leaves its origin on time and is never early. How late it may be depends on its departure."""
    events = len(path.time_s)
    most_gap_s = np.full(events, LAST_TIME_S, np.int32)
    most_gap_s[0::2] = path.most_dwell_s
    most_late_s = np.full(events, LAST_TIME_S, np.int32)
    most_late_s[:2] = 0
    return EventLimits(
        least_gap_s=path.least_gap_s,
        most_gap_s=most_gap_s,
        most_early_s=np.zeros(events, np.int32),
        most_late_s=most_late_s,
    )
