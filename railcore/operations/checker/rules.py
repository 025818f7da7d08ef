"""The rules, stated once. Each yields its breaches in a schedule.

Nothing here is shared with a search, so that a fault in one shows against the other.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, flags, floats, gather, ints, positions, ranges
from railcore.model.schedule import Schedule


class Breaches(NamedTuple):
    """Breaches of one rule. `row` and `other` are timetable rows, or -1 where the rule concerns no train."""

    rule: str
    row: Ints
    other: Ints
    station: Ints
    time_s: Ints
    shortfall: Floats


def _at_rows(rule: str, schedule: Schedule, row: Any, time_s: Any, shortfall: Any, other: Any = -1) -> Breaches:
    """Those of these candidates that fall short."""
    row, time_s, shortfall, other = (
        array[shortfall > 0] for array in np.broadcast_arrays(row, time_s, shortfall, other)
    )
    return Breaches(rule, ints(row), ints(other), schedule.station[row], ints(time_s), floats(shortfall))


def _at_stations(rule: str, shortfall: Any) -> Breaches:
    station = ints(np.flatnonzero(shortfall > 0))
    nothing = np.full_like(station, -1)
    return Breaches(rule, nothing, nothing, station, nothing, floats(shortfall[station]))


def _pairs(schedule: Schedule, rows: Any, resource: Any, time_s: Any, until_s: Any) -> tuple[Ints, Ints]:
    """Rows of two trains on one resource, where the second's time is from the first's to before its `until_s`."""
    order = np.lexsort((time_s, resource))
    base = resource[order].astype(np.int64) << 32
    after = np.arange(1, len(order) + 1)
    count = np.maximum(np.searchsorted(base + time_s[order], base + until_s[order]) - after, 0)
    first, second = rows[order][np.repeat(after - 1, count)], rows[order][ranges(after, count)]
    two_trains = schedule.train[first] != schedule.train[second]
    return first[two_trains], second[two_trains]


def run_times(schedule: Schedule) -> Iterator[Breaches]:
    """A run takes at least its pure time plus the start and stop supplements."""
    row = np.flatnonzero(schedule.track >= 0)
    train, stops, departure_s = schedule.train[row], schedule.stops, schedule.departure_s[row]
    least = (
        schedule.pure_run_s[row]
        + stops[row] * schedule.start_add_s[train]
        + stops[row + 1] * schedule.stop_add_s[train]
    )
    yield _at_rows("run_time", schedule, row, departure_s, least - (schedule.arrival_s[row + 1] - departure_s))


def headways(schedule: Schedule) -> Iterator[Breaches]:
    """Trains enter a track, and leave it, at least a headway apart."""
    rules, row = schedule.case.rules, np.flatnonzero(schedule.track >= 0)
    for rule, at, time_s, headway_s in (
        ("departure_headway", row, schedule.departure_s, rules.departure_headway_s),
        ("arrival_headway", row + 1, schedule.arrival_s, rules.arrival_headway_s),
    ):
        first, second = _pairs(schedule, at, schedule.track[row], time_s[at], time_s[at] + headway_s)
        yield _at_rows(rule, schedule, second, time_s[second], headway_s - (time_s[second] - time_s[first]), first)


def order(schedule: Schedule) -> Iterator[Breaches]:
    """Trains leave a track in the order they entered it, and change order only at a station with overtaking.

    The shortfall is the lead that the overtaking train comes out with.
    """
    arrival_s, departure_s, track = schedule.arrival_s, schedule.departure_s, schedule.track
    row = np.flatnonzero(track >= 0)
    slow, fast = _pairs(schedule, row, track[row], departure_s[row], arrival_s[row + 1])
    lead_s = (arrival_s[slow + 1] - arrival_s[fast + 1]) * (departure_s[slow] < departure_s[fast])
    yield _at_rows("section_order", schedule, fast, departure_s[fast], lead_s, slow)

    row = np.flatnonzero(schedule.intermediate & ~flags(schedule.case.stations["overtaking"])[schedule.station])
    way_through = np.unique(track[row - 1].astype(np.int64) << 32 | track[row], return_inverse=True)[1]
    slow, fast = _pairs(schedule, row, way_through, arrival_s[row], departure_s[row])
    lead_s = (departure_s[slow] - departure_s[fast]) * (arrival_s[slow] < arrival_s[fast])
    yield _at_rows("station_order", schedule, fast, arrival_s[fast], lead_s, slow)


def dwells(schedule: Schedule) -> Iterator[Breaches]:
    """A stop lasts between the least and the longest dwell, and a passing train does not stand."""
    rules, row = schedule.case.rules, np.flatnonzero(schedule.intermediate)
    arrival_s, stops = schedule.arrival_s[row], schedule.stops[row]
    dwell_s = schedule.departure_s[row] - arrival_s
    if rules.min_dwell_s is not None:
        yield _at_rows("min_dwell", schedule, row, arrival_s, stops * (rules.min_dwell_s - dwell_s))
    if rules.max_dwell_s is not None:
        yield _at_rows("max_dwell", schedule, row, arrival_s, dwell_s - rules.max_dwell_s)
    if not rules.allow_standing:
        yield _at_rows("standing", schedule, row, arrival_s, ~stops * dwell_s)
    if rules.no_faster_than_published and (published := schedule.published) is not None:
        published_s = (published.departure_s - published.arrival_s) * (published.stops & published.intermediate)
        least_s = gather(published_s, schedule.published_row[row], 0)
        yield _at_rows("published_dwell", schedule, row, arrival_s, stops * (least_s - dwell_s))


def passenger_dwells(schedule: Schedule, exchange: Floats | None) -> Iterator[Breaches]:
    """A stop lasts long enough for those who board and alight."""
    rules, row = schedule.case.rules, np.flatnonzero(schedule.intermediate & schedule.stops)
    if exchange is not None and rules.dwell_steps_s:
        step = np.searchsorted(rules.dwell_thresholds_passengers, np.round(exchange[row], 6), side="right")
        shortfall = np.array(rules.dwell_steps_s)[step] - (schedule.departure_s - schedule.arrival_s)[row]
        yield _at_rows("passenger_dwell", schedule, row, schedule.arrival_s[row], shortfall)


def limits_of_day(schedule: Schedule) -> Iterator[Breaches]:
    """Every event lies within the day, and a train leaves within its own window."""
    rules, origin = schedule.case.rules, schedule.origin_row
    leaves_s = schedule.departure_s[origin]
    last = origin if rules.repeating else schedule.final_row
    first_s, last_s = leaves_s if rules.repeating else schedule.arrival_s[origin], schedule.departure_s[last]
    if rules.day_start is not None:
        yield _at_rows("day_start", schedule, origin, first_s, rules.day_start - first_s)
    if rules.day_end is not None:
        yield _at_rows("day_end", schedule, last, last_s, last_s - rules.day_end)
    details = schedule.details
    yield _at_rows("earliest", schedule, origin, leaves_s, floats(details["earliest_s"], missing=0) - leaves_s)
    yield _at_rows("latest", schedule, origin, leaves_s, leaves_s - floats(details["latest_s"], missing=np.inf))


def service_at_stations(schedule: Schedule) -> Iterator[Breaches]:
    """Enough trains, and enough seats, stop at each station."""
    stations = schedule.case.stations
    station, places = schedule.station[schedule.stops], schedule.capacity[schedule.train[schedule.stops]]
    calls = np.bincount(station, minlength=len(stations))
    seats = np.bincount(station, np.minimum(places, 1e15), minlength=len(stations))
    yield _at_stations("min_stops", floats(stations["min_stops"], missing=0) - calls)
    yield _at_stations("seats_required", np.round(floats(stations["seats_required"], missing=0) - seats, 6))


def fleet(schedule: Schedule) -> Iterator[Breaches]:
    """With no empty runs, a station needs as many trainsets as its departures ever outnumber its turned arrivals.

    The breach is placed at the departure for which the last trainset is missing.
    """
    rules, own = schedule.case.rules, ~flags(schedule.details["extra"], missing=False)
    if rules.max_fleet is None:
        return
    final, origin = schedule.final_row[own], schedule.origin_row[own]
    row, leaves = np.concatenate([final, origin]), np.repeat([-1, 1], len(final))
    time_s = np.concatenate([schedule.arrival_s[final] + rules.turnaround_s, schedule.departure_s[origin]])
    order = np.lexsort((leaves, time_s, schedule.station[row]))
    draws: list[int] = []  # the events at which a station's deficit reaches a new height
    for events in np.split(order, np.flatnonzero(np.diff(schedule.station[row[order]])) + 1):
        height = np.maximum.accumulate(np.maximum(np.cumsum(leaves[events]), 0))
        draws.extend(events[np.diff(height, prepend=0) > 0])
    if len(draws) > rules.max_fleet:
        last = [max(draws, key=lambda event: time_s[event])]
        yield _at_rows("max_fleet", schedule, row[last], time_s[last], np.array([len(draws) - rules.max_fleet]))


def _worst_of_each_train(rule: str, schedule: Schedule, shortfall: Any) -> Breaches:
    row = np.lexsort((-shortfall, schedule.train))[schedule.origin_row]
    return _at_rows(rule, schedule, row, schedule.departure_s[row], shortfall[row])


def _shifts_s(schedule: Schedule, other: Schedule, row: Ints) -> Ints:
    arrival_s = np.abs(schedule.arrival_s - gather(other.arrival_s, row, 0))
    return np.maximum(arrival_s, np.abs(schedule.departure_s - gather(other.departure_s, row, 0))) * (row >= 0)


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
        row = schedule.matching_rows(start)
        other_stops = (row < 0) | (schedule.stops != start.stops[row])
        yield _worst_of_each_train("fixed", schedule, fixed * np.maximum(_shifts_s(schedule, start, row), other_stops))


def first_and_last(schedule: Schedule, reference: Schedule) -> Iterator[Breaches]:
    """On a route and direction with four trains or more, the first leaves no later and the last no earlier."""
    if not schedule.case.rules.keep_first_and_last:
        return
    leaves_s, left_s = schedule.departure_s[schedule.origin_row], reference.departure_s[reference.origin_row]
    for service, before in reference.services.items():
        if len(before) >= 4 and (now := schedule.services.get(service)):
            for rule, sign in (("first_train", 1), ("last_train", -1)):
                train = [now[np.argmin(sign * leaves_s[now])]]
                shortfall = sign * leaves_s[train] - (sign * left_s[before]).min()
                yield _at_rows(rule, schedule, schedule.origin_row[train], leaves_s[train], shortfall)
