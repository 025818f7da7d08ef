"""The rules on a train's own times, and on trains that follow one another. Each yields its breaches in a schedule.

Nothing in this folder is shared with a search, so that a fault in one shows against the other.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, flags, floats, gather, pair_keys, positions
from railcore.model.linking import ALONE
from railcore.model.schedule import Schedule
from railcore.operations.checker.breaches import Breaches, at_rows, pairs


def least_runs_s(schedule: Schedule, row: Any) -> Ints:
    """From these rows: the pure time, plus the supplements for starting and stopping."""
    starting_s = np.where(schedule.stops[row], schedule.starting_s[row], 0)
    stopping_s = np.where(schedule.stops[row + 1], schedule.braking_s[row], 0)
    return schedule.pure_run_s[row] + starting_s + stopping_s


def _apart(schedule: Schedule, row: Ints, other: Ints) -> Flags:
    """Whether two rows on one track leave as two trains, and not coupled."""
    formation = schedule.linking.formation
    return (formation[row] == ALONE) | (formation[row] != formation[other])


def run_times(schedule: Schedule) -> Iterator[Breaches]:
    """A run takes at least its pure time plus the start and stop supplements."""
    row = np.flatnonzero(schedule.track >= 0)
    departure_s = schedule.departure_s[row]
    run_s = schedule.arrival_s[row + 1] - departure_s
    yield at_rows("run_time", schedule, row, departure_s, least_runs_s(schedule, row) - run_s)


def headways(schedule: Schedule) -> Iterator[Breaches]:
    """Trains enter a track, and leave it, at least a headway apart."""
    rules = schedule.case.rules
    row = np.flatnonzero(schedule.track >= 0)
    for rule, onward, time_s, headway_s in (
        ("departure_headway", 0, schedule.departure_s, rules.departure_headway_s),
        ("arrival_headway", 1, schedule.arrival_s, rules.arrival_headway_s),
    ):
        at = row + onward
        first, second = pairs(schedule, at, schedule.track[row], time_s[at], time_s[at] + headway_s)
        lacking_s = (headway_s - (time_s[second] - time_s[first])) * _apart(schedule, first - onward, second - onward)
        yield at_rows(rule, schedule, second, time_s[second], lacking_s, other=first)


def order(schedule: Schedule) -> Iterator[Breaches]:
    """Trains leave a track in the order they entered it, and change order only at a station with overtaking.

    The shortfall is the lead that the overtaking train comes out with.
    """
    arrival_s = schedule.arrival_s
    departure_s = schedule.departure_s
    track = schedule.track

    row = np.flatnonzero(track >= 0)
    slow, fast = pairs(schedule, row, track[row], departure_s[row], arrival_s[row + 1])
    entered_later = departure_s[slow] < departure_s[fast]
    lead_s = np.where(entered_later & _apart(schedule, slow, fast), arrival_s[slow + 1] - arrival_s[fast + 1], 0)
    yield at_rows("section_order", schedule, fast, departure_s[fast], lead_s, other=slow)

    # At a station, only trains that come in on one track and go out on one track have an order to keep.
    overtaking = flags(schedule.case.stations["overtaking"])[schedule.station]
    row = np.flatnonzero(schedule.intermediate & ~overtaking)
    _, track_pair = np.unique(pair_keys(track[row - 1], track[row]), return_inverse=True)
    slow, fast = pairs(schedule, row, track_pair, arrival_s[row], departure_s[row])
    arrived_later = arrival_s[slow] < arrival_s[fast]
    lead_s = np.where(arrived_later & _apart(schedule, slow - 1, fast - 1), departure_s[slow] - departure_s[fast], 0)
    yield at_rows("station_order", schedule, fast, arrival_s[fast], lead_s, other=slow)


def dwells(schedule: Schedule) -> Iterator[Breaches]:
    """A stop lasts between the least and the longest dwell, and a passing train stands only in a loop."""
    rules = schedule.case.rules
    row = np.flatnonzero(schedule.intermediate)
    stops = schedule.stops[row]
    arrival_s = schedule.arrival_s[row]
    dwell_s = schedule.departure_s[row] - arrival_s
    published = schedule.published
    is_new = True if published is None else ~gather(published.stops, schedule.model_row[row], False)
    least_s = np.maximum(rules.min_dwell_s or 0, (rules.new_stop_dwell_s or 0) * is_new)
    yield at_rows("min_dwell", schedule, row, arrival_s, np.where(stops, least_s - dwell_s, 0))
    if rules.max_dwell_s is not None:
        yield at_rows("max_dwell", schedule, row, arrival_s, dwell_s - rules.max_dwell_s)
    if not rules.allow_standing:
        in_loop = flags(schedule.case.stations["loop"])[schedule.station[row]]
        yield at_rows("standing", schedule, row, arrival_s, np.where(stops | in_loop, 0, dwell_s))
    if rules.no_faster_than_published and published is not None:
        stopped = published.stops & published.intermediate
        published_s = np.where(stopped, published.departure_s - published.arrival_s, 0)
        least_s = gather(published_s, schedule.published_row[row], 0)
        yield at_rows("published_dwell", schedule, row, arrival_s, np.where(stops, least_s - dwell_s, 0))


def platforms(schedule: Schedule) -> Iterator[Breaches]:
    """On its way, a train stops for passengers only at public stations."""
    row = np.flatnonzero(schedule.stops & schedule.intermediate)
    public = flags(schedule.case.stations["public"])[schedule.station[row]]
    yield at_rows("no_platform", schedule, row, schedule.arrival_s[row], ~public * 1)


def steps(schedule: Schedule) -> Iterator[Breaches]:
    """The times of calls are multiples of the step. A published one that is not is inherited while it stays."""
    row = np.flatnonzero(schedule.stops)
    step_s = schedule.case.rules.step_s
    time_s = np.array([schedule.arrival_s[row], schedule.departure_s[row]])
    off_s = np.minimum(time_s % step_s, -time_s % step_s)
    stays = np.zeros(time_s.shape, bool)
    if (published := schedule.published) is not None:
        was = schedule.published_row[row]
        stays = time_s == [gather(published.arrival_s, was, -1), gather(published.departure_s, was, -1)]
        stays &= gather(published.stops, was, False)
    excused = ((off_s == 0) | stays).all(axis=0)
    worse = off_s.argmax(axis=0), np.arange(len(row))
    yield at_rows("step", schedule, row, time_s[worse], off_s[worse], as_published=off_s[worse] * excused)


def passenger_dwells(schedule: Schedule, exchange: Floats | None) -> Iterator[Breaches]:
    """A stop lasts long enough for those who board and alight."""
    rules = schedule.case.rules
    if exchange is None or not rules.dwell_steps_s:
        return
    row = np.flatnonzero(schedule.intermediate & schedule.stops)
    step = np.searchsorted(rules.dwell_thresholds_passengers, np.round(exchange[row], 6), side="right")
    least_s = np.array(rules.dwell_steps_s)[step]
    dwell_s = schedule.departure_s[row] - schedule.arrival_s[row]
    yield at_rows("passenger_dwell", schedule, row, schedule.arrival_s[row], least_s - dwell_s)


def limits_of_day(schedule: Schedule) -> Iterator[Breaches]:
    """Every event lies within the day, and a train leaves within its own window.

    In a timetable that repeats, the day bounds only departures from origins.
    """
    rules = schedule.case.rules
    origin = schedule.origin_row
    leaves_s = schedule.departure_s[origin]
    if rules.day_start is not None:
        first_s = leaves_s if rules.repeating else schedule.arrival_s[origin]
        yield at_rows("day_start", schedule, origin, first_s, rules.day_start - first_s)
    if rules.day_end is not None:
        last = origin if rules.repeating else schedule.final_row
        last_s = schedule.departure_s[last]
        yield at_rows("day_end", schedule, last, last_s, last_s - rules.day_end)
    earliest_s = floats(schedule.details["earliest_s"], missing=0)
    latest_s = floats(schedule.details["latest_s"], missing=np.inf)
    yield at_rows("earliest", schedule, origin, leaves_s, earliest_s - leaves_s)
    yield at_rows("latest", schedule, origin, leaves_s, leaves_s - latest_s)


def _worst_of_each_train(rule: str, schedule: Schedule, shortfall: Any) -> Breaches:
    """At most one breach for a train: at its row with the largest shortfall."""
    worst_first = np.lexsort((-shortfall, schedule.train))
    row = worst_first[schedule.origin_row]
    return at_rows(rule, schedule, row, schedule.departure_s[row], shortfall[row])


def _shifts_s(schedule: Schedule, other: Schedule, other_row: Ints) -> Ints:
    """[row] The further that either of its times is from the other schedule's; 0 where that has no such row."""
    arrival_shift_s = np.abs(schedule.arrival_s - gather(other.arrival_s, other_row, 0))
    departure_shift_s = np.abs(schedule.departure_s - gather(other.departure_s, other_row, 0))
    return np.where(other_row >= 0, np.maximum(arrival_shift_s, departure_shift_s), 0)


def shifts(schedule: Schedule, reference: Schedule) -> Iterator[Breaches]:
    """No time moves further than `max_shift_s`."""
    if (most_s := schedule.case.rules.max_shift_s) is not None:
        shift_s = _shifts_s(schedule, reference, schedule.matching_rows(reference))
        yield _worst_of_each_train("max_shift", schedule, shift_s - most_s)


def fixed_trains(schedule: Schedule, start: Schedule) -> Iterator[Breaches]:
    """A fixed train keeps its times and its stops. A changed stop counts as a second."""
    known = positions(schedule.train_ids, start.train_ids) >= 0
    fixed = (flags(schedule.details["fixed"], missing=False) & known)[schedule.train]
    if fixed.any():
        start_row = schedule.matching_rows(start)
        stop_changed = (start_row < 0) | (schedule.stops != start.stops[start_row])
        change_s = np.maximum(_shifts_s(schedule, start, start_row), stop_changed)
        yield _worst_of_each_train("fixed", schedule, np.where(fixed, change_s, 0))
