"""Cut the day into windows that can be searched at the same time, since no move in one can clash with another's."""

from dataclasses import dataclass

import numpy as np

from railcore.model.arrays import Flags, Ints, ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.limits import Limits

FEWEST_TRAINS = 30  # in a window
SHORTEST = 3  # a window, in the running times of a long train
GOLDEN = (5**0.5 - 1) / 2
WHOLE_DAY_EVERY = 8  # rounds, if some train is too long for the windows


@dataclass(frozen=True)
class Window:
    free: Flags  # [train]
    earliest_s: Ints  # [event]
    latest_s: Ints  # [event]


def windows_of(schedule: Schedule, limits: Limits, round_: int) -> list[Window]:
    """How many there are depends on the timetable alone, so the threads change nothing. The cuts fall elsewhere in
    each round, and a train that runs across one rests for that round."""
    free, rules = ~limits.pinned, schedule.case.rules
    first_s, last_s = schedule.arrival_s[schedule.origin_row], schedule.departure_s[schedule.final_row]
    middle_s, lasts_s = np.sort((first_s + last_s)[free] // 2), (last_s - first_s)[free]
    span_s = middle_s[-1] - middle_s[0]
    most = min(len(middle_s) / FEWEST_TRAINS, span_s / (SHORTEST * np.quantile(lasts_s, 0.9) + 1))
    count = 2 ** int(np.log2(max(most, 1)))
    if count == 1 or (round_ % WHOLE_DAY_EVERY == 1 and lasts_s.max() > 0.7 * span_s / count):
        return [Window(free, limits.earliest_s, limits.latest_s)]
    cuts_s = middle_s[((np.arange(count) + round_ * GOLDEN % 1) / count * len(middle_s)).astype(int)]
    part = np.searchsorted(cuts_s, first_s, side="right")
    margin_s = max(rules.departure_headway_s, rules.arrival_headway_s, rules.turnaround_s, 1)
    opens_s, closes_s = np.append(0, cuts_s)[part], np.append(cuts_s - margin_s, LAST_TIME_S)[part]
    train = np.repeat(schedule.train, 2)
    earliest_s, latest_s = np.maximum(limits.earliest_s, opens_s[train]), np.minimum(limits.latest_s, closes_s[train])
    # The day's first and last parts make one window.
    inside = [free & (last_s <= closes_s) & (part % count == index) for index in range(count)]
    windows = [Window(trains, ints(earliest_s), ints(latest_s)) for trains in inside if trains.any()]
    return windows or [Window(free, limits.earliest_s, limits.latest_s)]
