"""What passengers know of a timetable by heart: its whole minutes, and its patterns."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.calls import StopTimes
from railcore.model.arrays import Flags, Ints, components, ints, lookup, offsets, pair_keys, split_pair_keys
from railcore.model.clock import LAST_TIME_S
from railcore.model.linking import Stretches
from railcore.model.schedule import Schedule

STEPS_S = (60, 30)
LEAST_SHARE_ON_STEP = 0.95
HOUR_S = 3600
LEAST_INTERVAL_S = 600  # nobody learns the times of trains that come more often


def step_of(calls: StopTimes) -> int:
    """The longest step of which nearly all the given times of stops are multiples, or else 1."""
    stops = calls.given & ~calls.passes
    time_s = np.append(calls.arrival_s[stops], calls.departure_s[stops])
    on_step = (
        step_s for step_s in STEPS_S if np.count_nonzero(time_s % step_s == 0) >= LEAST_SHARE_ON_STEP * len(time_s)
    )
    return next(on_step, 1)


def rounded(calls: StopTimes, step_s: int) -> StopTimes:
    """With the interpolated calls on the step, as far as the given times on either side allow."""
    if calls.given.all():
        return calls
    # With the train in the key, a running maximum or minimum starts again at each train.
    left = pair_keys(calls.trip, np.where(calls.given, calls.departure_s, 0))
    due = pair_keys(calls.trip, np.where(calls.given, calls.arrival_s, LAST_TIME_S))
    _, earliest_s = split_pair_keys(np.maximum.accumulate(left))
    _, latest_s = split_pair_keys(np.minimum.accumulate(due[::-1])[::-1])

    def on_step(time_s: Ints) -> Ints:
        nearest_s = (time_s + step_s // 2) // step_s * step_s
        return ints(np.where(calls.given, time_s, np.clip(nearest_s, earliest_s, latest_s)))

    return replace(calls, arrival_s=on_step(calls.arrival_s), departure_s=on_step(calls.departure_s))


def pattern_leaders(schedule: Schedule, timed: Flags, eligible: Flags) -> Ints:
    """[train] The first train of its pattern, or -1.

    Trains with the same stops and running times are in one pattern if they are exactly an hour apart, or among three
    or more at one interval. Only the `timed` rows have times that count.
    """
    leader = np.full(schedule.trains, -1, np.int32)
    if not eligible.any():
        return leader
    leaves_s = schedule.departure_s[schedule.origin_row]
    stopping, timing = _likenesses(schedule, timed)
    train = np.flatnonzero(eligible & ~_is_frequent(stopping, leaves_s))
    slots, slot = np.unique(pair_keys(timing[train], leaves_s[train]), return_inverse=True)  # coupled trains share one

    an_hour_on = lookup(slots + HOUR_S, slots)
    hourly = np.flatnonzero(an_hour_on >= 0)
    interval_s = np.diff(slots)
    is_interval = (interval_s >= LEAST_INTERVAL_S) & (interval_s <= LAST_TIME_S)  # a longer one is to another timing
    even = np.flatnonzero((interval_s[1:] == interval_s[:-1]) & is_interval[1:])
    earlier = np.concatenate([hourly, even, even + 1])
    later = np.concatenate([an_hour_on[hourly], even + 1, even + 2])
    first_slot = components(len(slots), earlier, later)

    recurs = (np.bincount(first_slot, minlength=len(slots))[first_slot] > 1)[slot]
    leader[train[recurs]] = train[lookup(first_slot[slot[recurs]], slot)]
    return leader


def pattern_ids(schedule: Schedule, leader: Ints) -> pa.Array:
    """[train] A pattern is named for its first train."""
    return schedule.train_ids.take(pa.array(leader, mask=leader < 0))


def pattern_stretches(schedule: Schedule, leader: Ints) -> Stretches:
    train = np.flatnonzero(leader >= 0)
    rows = ints(np.diff(schedule.first_row)[train])
    return Stretches(row=schedule.origin_row[leader[train]], other=schedule.origin_row[train], rows=rows)


def _likenesses(schedule: Schedule, timed: Flags) -> tuple[Ints, Ints]:
    """[train] A number shared by the trains with the same way and stops; and one by those with the same times too."""
    start_s = schedule.departure_s[schedule.origin_row][schedule.train]
    arrival_s = schedule.arrival_s - start_s
    departure_s = schedule.departure_s - start_s
    arrival_s[schedule.origin_row] = 0
    departure_s[schedule.final_row] = 0
    stopping = _numbered_lists(2 * schedule.station + schedule.stops, schedule.first_row)
    call = np.flatnonzero(timed)
    times = np.column_stack(
        [stopping[schedule.train[call]], schedule.station[call], arrival_s[call], departure_s[call]]
    )
    return stopping, _numbered_lists(times, offsets(np.bincount(schedule.train[call])))


def _numbered_lists(rows: Any, first: Ints) -> Ints:
    """[list] A number shared by the equal ones among ragged lists."""
    numbers: dict[bytes, int] = {}
    return ints(
        [numbers.setdefault(rows[begin:end].tobytes(), len(numbers)) for begin, end in pairwise(first.tolist())]
    )


def _is_frequent(stopping: Ints, leaves_s: Ints) -> Flags:
    """[train] In the hour around it, those with its stops come more often than every `LEAST_INTERVAL_S`."""
    keys = pair_keys(stopping, leaves_s)
    distinct = np.unique(keys)
    in_the_hour = np.searchsorted(distinct, keys + HOUR_S // 2) - np.searchsorted(distinct, keys - HOUR_S // 2)
    return in_the_hour > HOUR_S // LEAST_INTERVAL_S
