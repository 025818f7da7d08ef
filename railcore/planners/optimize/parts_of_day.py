"""Cut the day into parts that can be searched at the same time, since no move in one can clash with another's."""

import numpy as np

from railcore.kernels.timetable.editable import Version
from railcore.kernels.timetable.restore import back_off_all
from railcore.model.arrays import Ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, short_of_service
from railcore.operations.constraints.coupling import coupling_s, for_one_part, may_clash
from railcore.operations.constraints.ties import in_any_of_group, is_in_group
from railcore.operations.editable import editable, version_of
from railcore.operations.events import at_event_times, event_times

FEWEST_TRAINS = 30  # in a part
SHORTEST = 3  # a part, in the running times of a long train
GOLDEN = (5**0.5 - 1) / 2
WHOLE_DAY_EVERY = 8  # rounds, if some train is too long for the parts
WHOLE_DAY_BIAS = 2  # the share of rounds that take the whole day, over the share of trains that only those can move


def parts_of_day(schedule: Schedule, constraints: Constraints, round_: int) -> list[Constraints]:
    """The constraints of each part, in which the other parts' trains are fixed.

    How many there are depends on the timetable alone, so the threads change nothing. The cuts fall elsewhere in each
    round, and a train or a pattern that runs across one rests for that round.
    """
    free = ~constraints.trains.fixed
    first_s, last_s = schedule.arrival_s[schedule.origin_row], schedule.departure_s[schedule.final_row]
    middle_s = np.sort((first_s + last_s)[free] // 2)
    running_s = (last_s - first_s)[free]
    span_s = middle_s[-1] - middle_s[0]
    most = min(len(middle_s) / FEWEST_TRAINS, span_s / (SHORTEST * np.quantile(running_s, 0.9) + 1))
    count = 2 ** int(np.log2(max(most, 1)))
    has_long_trains = running_s.max() > 0.7 * span_s / count
    share = WHOLE_DAY_BIAS * is_in_group(constraints.ties)[free].mean()
    if count == 1 or (has_long_trains and round_ % WHOLE_DAY_EVERY == 1) or int((round_ + 1) * share) > round_ * share:
        return [_whole_day(schedule, constraints)]
    cuts_s = middle_s[((np.arange(count) + round_ * GOLDEN % 1) / count * len(middle_s)).astype(int)]
    interval = np.searchsorted(cuts_s, first_s, side="right")
    opens_s = np.append(0, cuts_s)[interval]
    closes_s = np.append(cuts_s - coupling_s(constraints), LAST_TIME_S)[interval]
    # The day's first and last intervals make one part.
    inside = [free & (last_s <= closes_s) & (interval % count == index) for index in range(count)]
    inside = [~in_any_of_group(constraints.ties, ~trains) for trains in inside]
    inside = [trains for trains in inside if trains.any()]
    parts = [for_one_part(constraints, schedule, trains, opens_s, closes_s, len(inside)) for trains in inside]
    return parts or [_whole_day(schedule, constraints)]


def joined(
    schedule: Schedule, constraints: Constraints, stock: Ints, found: list[tuple[Constraints, Version]]
) -> Schedule:
    """The schedule with what was found in each part. Trains whose new times clash across a cut keep their old ones."""
    time_s = event_times(schedule)
    stops = schedule.stops
    for part, version in found:
        free = ~part.trains.fixed[schedule.train]
        time_s = np.where(np.repeat(free, 2), version.time_s, time_s)
        stops = np.where(free, version.stops, stops)
    whole = at_event_times(schedule, time_s, stops)
    if len(found) < 2 or not may_clash(constraints):
        return whole
    timetable = editable(whole, constraints, stock)
    if not back_off_all(timetable, version_of(schedule)):
        return schedule
    whole = at_event_times(schedule, timetable.now.time_s, timetable.now.stops)
    return schedule if short_of_service(constraints, whole, whole.stops).any() else whole


def _whole_day(schedule: Schedule, constraints: Constraints) -> Constraints:
    opens_s = np.zeros(schedule.trains, np.int32)
    return for_one_part(constraints, schedule, ~constraints.trains.fixed, opens_s, opens_s + LAST_TIME_S, 1)
