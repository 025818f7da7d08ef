"""The patterns of a plan whose lines have other intervals than they had."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, positions
from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.events import event_times, event_times_in
from railcore.planners.budget.intervals import EIGHT_AN_HOUR_S, periods_of
from railcore.planners.budget.lines import like_trains, running_times, with_columns

LEEWAY = 0.15  # of the shorter gap beside a train
FEWEST_TRAINS = 3  # at one interval make a pattern


def with_patterns(planned: Case, start: Schedule) -> Case:
    """A line that runs as at the start keeps its patterns. Any other trains that run at even intervals get new ones,
    each named for its first train. So no later search can make them uneven."""
    schedule = Schedule.of(planned)
    ids = schedule.train_ids.to_pylist()
    pattern = schedule.details["pattern"].to_pylist()
    has_moved = event_times(schedule) != event_times_in(start, schedule)
    has_changed = np.logical_or.reduceat(has_moved, 2 * schedule.origin_row)  # [train]
    lines_before = like_trains(start)
    lines = like_trains(schedule)
    shifts_s = [_shifts_s(schedule, other) for other in (schedule.published, start) if other is not None]
    for key, trains in lines.items():
        if has_changed[trains].any() or len(trains) != len(lines_before[key]):
            for train in trains:
                pattern[train] = None
    names = set(pattern)
    for trains in lines.values():
        for even in _even_runs(schedule, trains[[pattern[train] is None for train in trains]], shifts_s):
            name = ids[even[0]]
            while name in names:
                name += "+"
            for train in even:
                pattern[train] = name
    by_row = pa.array(pattern, pa.string()).take(positions(planned.trains["train"], schedule.train_ids))
    return planned.replace(trains=with_columns(planned.trains, pattern=by_row))


def leeway_s(schedule: Schedule) -> Ints:
    """[train] How far it may move and leave its line's intervals as even as they are.

    A regular period may move a little if it is one pattern, and else not at all. Other lines' trains are free.
    """
    leaves_s = schedule.departure_s[schedule.origin_row]
    pattern = schedule.details["pattern"].to_pylist()
    leeway_s = np.full(schedule.trains, LAST_TIME_S, np.int32)
    for trains in like_trains(schedule).values():
        regular = [period for period in periods_of(leaves_s[trains]) if period.is_regular]
        if regular:
            gap_s = np.diff(leaves_s[trains], prepend=-LAST_TIME_S, append=2 * LAST_TIME_S)
            leeway_s[trains] = LEEWAY * np.minimum(gap_s[:-1], gap_s[1:])
        for period in regular:
            inner = trains[period.first + 1 : period.last]
            patterns = {pattern[train] for train in inner}
            if len(patterns) > 1 or None in patterns:
                leeway_s[inner] = 0
    return leeway_s


def _even_runs(schedule: Schedule, trains: Ints, shifts_s: list[Floats]) -> Iterator[list[int]]:
    """The longer of two periods has the train between them."""
    leaves_s = schedule.departure_s[schedule.origin_row]
    taken: set[int] = set()
    for period in sorted(periods_of(leaves_s[trains]), key=lambda period: period.first - period.last):
        free = [train for train in trains[period.first : period.last + 1].tolist() if train not in taken]
        in_turn = period.interval_s == EIGHT_AN_HOUR_S and len(set(np.diff(leaves_s[free]))) > 1
        for even in (free[0::2], free[1::2]) if in_turn else (free,):
            for alike in _alike(schedule, even, shifts_s):
                if len(alike) >= FEWEST_TRAINS:
                    taken.update(alike)
                    yield alike


def _shifts_s(schedule: Schedule, other: Schedule) -> Floats:
    """[train] How much later it leaves than in the other timetable; NaN if it is not in that."""
    leaves = 2 * schedule.origin_row + 1
    left_s = event_times_in(other, schedule)[leaves]
    return np.where(left_s < 0, np.nan, event_times(schedule)[leaves] - left_s)


def _alike(schedule: Schedule, trains: list[int], shifts_s: list[Floats]) -> Iterator[list[int]]:
    """Cut where the running times change, or a shift does: a pattern keeps the spacing that its trains had."""
    run: list[int] = []
    for train in trains:
        has_other_times = bool(run) and running_times(schedule, train) != running_times(schedule, run[0])
        if has_other_times or any((np.abs(shift_s[run] - shift_s[train]) > 0).any() for shift_s in shifts_s):
            yield run
            run = []
        run.append(train)
    yield run
