"""Cut the day into parts that can be searched at the same time, since no move in one can clash with another's."""

import numpy as np

from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.coupling import coupling_s, for_one_part

FEWEST_TRAINS = 30  # in a part
SHORTEST = 3  # a part, in the running times of a long train
GOLDEN = (5**0.5 - 1) / 2
WHOLE_DAY_EVERY = 8  # rounds, if some train is too long for the parts


def parts_of_day(schedule: Schedule, constraints: Constraints, round_: int) -> list[Constraints]:
    """The constraints of each part, in which the other parts' trains are fixed.

    How many there are depends on the timetable alone, so the threads change nothing. The cuts fall elsewhere in each
    round, and a train that runs across one rests for that round.
    """
    free = ~constraints.trains.fixed
    first_s, last_s = schedule.arrival_s[schedule.origin_row], schedule.departure_s[schedule.final_row]
    middle_s = np.sort((first_s + last_s)[free] // 2)
    running_s = (last_s - first_s)[free]
    span_s = middle_s[-1] - middle_s[0]
    most = min(len(middle_s) / FEWEST_TRAINS, span_s / (SHORTEST * np.quantile(running_s, 0.9) + 1))
    count = 2 ** int(np.log2(max(most, 1)))
    if count == 1 or (round_ % WHOLE_DAY_EVERY == 1 and running_s.max() > 0.7 * span_s / count):
        return [_whole_day(schedule, constraints)]
    cuts_s = middle_s[((np.arange(count) + round_ * GOLDEN % 1) / count * len(middle_s)).astype(int)]
    interval = np.searchsorted(cuts_s, first_s, side="right")
    opens_s = np.append(0, cuts_s)[interval]
    closes_s = np.append(cuts_s - coupling_s(constraints), LAST_TIME_S)[interval]
    # The day's first and last intervals make one part.
    inside = [free & (last_s <= closes_s) & (interval % count == index) for index in range(count)]
    inside = [trains for trains in inside if trains.any()]
    parts = [for_one_part(constraints, schedule, trains, opens_s, closes_s, len(inside)) for trains in inside]
    return parts or [_whole_day(schedule, constraints)]


def _whole_day(schedule: Schedule, constraints: Constraints) -> Constraints:
    opens_s = np.zeros(schedule.trains, np.int32)
    return for_one_part(constraints, schedule, ~constraints.trains.fixed, opens_s, opens_s + LAST_TIME_S, 1)
