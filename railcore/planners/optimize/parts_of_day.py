"""Share the trains out among parts of the day that are searched at the same time, and join what the parts find."""

import numpy as np

from railcore.kernels.timetable.editable import EditableTimetable, Version
from railcore.kernels.timetable.restore import back_off_all
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, short_of_service
from railcore.operations.constraints.coupling import for_one_part
from railcore.operations.events import at_event_times

FEWEST_TO_SHARE = 40  # groups: with fewer, many a move needs them all
FEWEST_PARTS = 2
MOST_PARTS = 8
FEWEST_GROUPS = 100  # in a part, if there are more than the fewest parts
SHORTEST = 3  # such a part, in the running times of a long train
GOLDEN = (5**0.5 - 1) / 2


def has_parts(constraints: Constraints) -> bool:
    return len(np.unique(constraints.ties.group[~constraints.trains.fixed])) >= FEWEST_TO_SHARE


def parts_of_day(schedule: Schedule, constraints: Constraints, round_: int) -> list[Constraints]:
    """The constraints of each part, in which the other parts' trains are fixed.

    How many there are depends on the timetable alone, so the threads change nothing. A part does not see what the
    others do, which matters only near the cuts; and those fall elsewhere in each round.
    """
    free = ~constraints.trains.fixed
    group = constraints.ties.group
    first_s, last_s = schedule.arrival_s[schedule.origin_row], schedule.departure_s[schedule.final_row]
    middle_s = (first_s + last_s) // 2
    groups = np.unique(group[free])
    groups = groups[np.argsort(middle_s[groups], kind="stable")]

    long_run_s = np.quantile((last_s - first_s)[free], 0.9)
    most = min(len(groups) / FEWEST_GROUPS, np.ptp(middle_s[groups]) / (SHORTEST * long_run_s + 1))
    if constraints.dwell_steps.apply:  # the loads that set them shift across every cut
        most = FEWEST_PARTS
    count = 2 ** int(np.log2(np.clip(most, FEWEST_PARTS, MOST_PARTS)))
    in_turn = np.roll(groups, int(round_ * GOLDEN % 1 * len(groups)))
    return [
        for_one_part(constraints, schedule, free & np.isin(group, chosen), count)
        for chosen in np.array_split(in_turn, count)
    ]


def joined(schedule: Schedule, timetable: EditableTimetable, found: list[tuple[Constraints, Version]]) -> Schedule:
    """The schedule with what was found in each part. Trains whose new times clash keep their old ones.

    `timetable` holds the schedule, and is overwritten.
    """
    now = timetable.now
    for part, version in found:
        free = ~part.trains.fixed[schedule.train]
        np.copyto(now.time_s, version.time_s, where=np.repeat(free, 2))
        np.copyto(now.stops, version.stops, where=free)
    if not back_off_all(timetable, timetable.committed):
        return schedule
    whole = at_event_times(schedule, now.time_s, now.stops)
    return schedule if short_of_service(timetable.constraints, whole, whole.stops).any() else whole
