"""A way out for a scenario where trains have little room: those that it has changed fit in around the others."""

import numpy as np

from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.compile import with_trains_held
from railcore.operations.constraints.coupling import has_little_room
from railcore.operations.constraints.ties import in_any_of_group
from railcore.operations.events import event_times, event_times_in


def with_unedited_trains_held(schedule: Schedule, constraints: Constraints) -> Constraints | None:
    """None unless a scenario has changed some of the trains, and there is little room to push trains apart.

    The published times are no way out here, since they are the scenario's and have its conflicts.
    """
    original = schedule.original
    if original is None or original is schedule.published or not has_little_room(constraints):
        return None
    differs = event_times(schedule) != event_times_in(original, schedule)
    is_edited = in_any_of_group(constraints.ties, np.logical_or.reduceat(differs, 2 * schedule.origin_row))
    return None if is_edited.all() else with_trains_held(constraints, schedule, ~is_edited)
