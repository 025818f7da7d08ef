"""A way out where trains have little room: those in conflict go back to their published times."""

import numpy as np

from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.restore import back_off_all
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.coupling import has_little_room
from railcore.operations.constraints.ties import in_any_of_group
from railcore.operations.depots import keeps_fleet_limits, with_spares
from railcore.operations.editable import editable, version_of
from railcore.operations.events import at_event_times, event_times, event_times_in
from railcore.operations.repair.tied import in_step_with_ties


def backed_off(schedule: Schedule, constraints: Constraints) -> EditableTimetable | None:
    """A clear timetable, or None. A train that is fixed or new, or has other stops than it had, keeps its times.

    On single track, or with tight stations or service standards, one push leads to many, and they may never end. On
    other lines pushing trains apart does well enough, so this is not tried.
    """
    published = schedule.published
    if published is None or not len(published) or not has_little_room(constraints):
        return None
    schedule = in_step_with_ties(schedule, constraints)
    is_new = (schedule.published_row < 0) | (published.stops[schedule.published_row] != schedule.stops)
    stays = np.logical_or.reduceat(is_new, schedule.origin_row) | constraints.trains.fixed
    stays = np.repeat(in_any_of_group(constraints.ties, stays)[schedule.train], 2)
    earlier = at_event_times(schedule, np.where(stays, event_times(schedule), event_times_in(published, schedule)))
    earlier = in_step_with_ties(earlier, constraints)
    if not keeps_fleet_limits(earlier, constraints):
        return None
    stock = with_spares(earlier, constraints, np.random.default_rng(0), schedule)
    timetable = editable(schedule, constraints, stock)
    return timetable if back_off_all(timetable, version_of(earlier)) else None
