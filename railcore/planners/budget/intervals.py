"""The intervals between a line's departures: those that one would publish, and how even a day of them is."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Ints
from railcore.model.demand import HOUR_S

CLOCK_FACE_S = (120, 150, 180, 240, 300, 360, 450, 600, 720, 900, 1200, 1800, 3600, 7200, 10_800, 14_400)
OFF_THE_CLOCK_S = (1500, 2400, 2700, 5400)  # for a budget that no clock-face intervals meet
FREQUENT_S = 600  # nobody learns the times of trains that come more often
FINEST_S = 15  # intervals and shifts are whole multiples of this, and of the step
EIGHT_AN_HOUR_S = 450  # in whole minutes, 7 and 8 in turn
FEWEST_GAPS = 3  # of a regular period
SHORTEST_PERIOD_S = 2700
SEAM = (0.65, 1.25)  # a gap beside regular periods is between these shares of their shortest and longest interval
SHORTEST_BREAK_S = 2 * HOUR_S  # a gap of this, and of so many intervals, is a break in the service and no hole in it
BREAK_INTERVALS = 4


class Period(NamedTuple):
    """Departures at one interval. The last is the first of the next period."""

    first: int
    last: int
    interval_s: int

    @property
    def is_regular(self) -> bool:
        gaps = self.last - self.first
        return gaps >= FEWEST_GAPS and gaps * self.interval_s >= SHORTEST_PERIOD_S


def grain_s(step_s: int) -> int:
    """The least by which trains are shifted."""
    return -(-FINEST_S // step_s) * step_s


def periods_of(departure_s: Ints) -> list[Period]:
    """Of departures in rising order."""
    if len(departure_s) < 2:
        return []
    gap_s = departure_s[1:] - departure_s[:-1]
    in_turn = (gap_s[1:] + gap_s[:-1] == 2 * EIGHT_AN_HOUR_S) & (np.abs(gap_s[1:] - EIGHT_AN_HOUR_S) == 30)
    if in_turn.any():
        is_same = gap_s[1:] == gap_s[:-1]
        gap_s[1:][in_turn] = gap_s[:-1][in_turn] = EIGHT_AN_HOUR_S
        goes_on = in_turn | (is_same & (gap_s[1:] == gap_s[:-1]) & (gap_s[1:] != EIGHT_AN_HOUR_S))
    else:
        goes_on = gap_s[1:] == gap_s[:-1]
    firsts = [0, *((~goes_on).nonzero()[0] + 1).tolist()]
    return list(map(Period, firsts, [*firsts[1:], len(gap_s)], gap_s[firsts].tolist()))


def intervals_for(departure_s: Ints, step_s: int) -> list[int]:
    """Those that a line may take, rising: clock-face ones, and any short ones if its own mostly are not."""
    grain = grain_s(step_s)
    intervals = {each for each in CLOCK_FACE_S if each % step_s == 0 or (each, step_s) == (EIGHT_AN_HOUR_S, 60)}
    periods = periods_of(departure_s)
    off_the_clock = sum(each.last - each.first for each in periods if each.interval_s not in CLOCK_FACE_S)
    if 2 * off_the_clock > len(departure_s):
        intervals |= set(range(-(-90 // grain) * grain, FREQUENT_S, grain))
        intervals |= {each.interval_s for each in periods if each.is_regular and each.interval_s % step_s == 0}
    return sorted(intervals or {step_s})


def further_intervals(step_s: int, max_gap_s: int | None) -> set[int]:
    """Round ones off the clock face, and the longest in whole minutes that `max_gap_s` allows."""
    whole_s = math.lcm(60, step_s)
    longest_s = (max_gap_s or 0) // whole_s * whole_s
    return {each for each in (*OFF_THE_CLOCK_S, longest_s) if each and each % step_s == 0}


def is_break(gap_s: int, interval_s: int) -> bool:
    return gap_s >= max(SHORTEST_BREAK_S, BREAK_INTERVALS * interval_s)


def new_periods(times_s: list[int], periods: list[Period], own_gaps: set[tuple[int, int]]) -> float:
    """How many periods differ from the line's `own_gaps`. Infinite if a regular service gets a hole or a bunch."""
    count = 0
    for index, period in enumerate(periods):
        first, last, gap_s = period
        if (times_s[first], times_s[first + 1]) in own_gaps and (times_s[last - 1], times_s[last]) in own_gaps:
            continue
        count += 1
        if period.is_regular:
            continue
        near = (periods[max(index - 3, 0) : index][::-1], periods[index + 1 : index + 4])
        beside_s = [found for side in near if (found := _first_interval_s(side))]
        if not beside_s or is_break(gap_s, min(beside_s)):
            continue
        if not SEAM[0] * min(beside_s) <= gap_s <= SEAM[1] * max(beside_s):
            return np.inf
    return count


def has_stray_trains(periods: list[Period], is_new: list[bool]) -> bool:
    """Whether new trains run apart from all the line's others, and too few to make a regular period."""
    apart = [period for period in periods if period.interval_s > HOUR_S and not period.is_regular]
    begins = [0, *(train + 1 for period in apart for train in range(period.first, period.last))]
    regular = [period.first for period in periods if period.is_regular]
    return any(
        first < end and all(is_new[first:end]) and not any(first <= each < end for each in regular)
        for first, end in pairwise([*begins, len(is_new)])
    )


def _first_interval_s(periods: list[Period]) -> int:
    """That of the first regular one, or 0."""
    return next((period.interval_s for period in periods if period.is_regular), 0)
