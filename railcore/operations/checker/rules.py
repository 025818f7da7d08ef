"""The rules, stated once. Each yields its breaches in a schedule.

Nothing here is shared with a search, so that a fault in one shows against the other.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, flags, floats, gather, ints, pair_keys, positions, ranges
from railcore.model.schedule import Schedule

FEWEST_TRAINS_FOR_FIRST_AND_LAST = 4
MOST_SEATS = 1e15  # counted for a train with no capacity


class Breaches(NamedTuple):
    """Breaches of one rule. `row` and `other` are timetable rows, or -1 where the rule concerns no train."""

    rule: str
    row: Ints
    other: Ints
    station: Ints
    time_s: Ints
    shortfall: Floats


def _at_rows(rule: str, schedule: Schedule, row: Any, time_s: Any, shortfall: Any, other: Any = -1) -> Breaches:
    """The breaches among these rows: those whose shortfall is positive. The arguments broadcast together."""
    broken = shortfall > 0
    row, time_s, shortfall, other = np.broadcast_arrays(row, time_s, shortfall, other)
    return Breaches(
        rule=rule,
        row=ints(row[broken]),
        other=ints(other[broken]),
        station=schedule.station[row[broken]],
        time_s=ints(time_s[broken]),
        shortfall=floats(shortfall[broken]),
    )


def _at_stations(rule: str, shortfall: Any) -> Breaches:
    """The breaches at stations whose shortfall is positive."""
    station = ints(np.flatnonzero(shortfall > 0))
    none = np.full_like(station, -1)
    return Breaches(rule=rule, row=none, other=none, station=station, time_s=none, shortfall=floats(shortfall[station]))


def _pairs(schedule: Schedule, rows: Any, resource: Any, time_s: Any, until_s: Any) -> tuple[Ints, Ints]:
    """Rows of two trains on one resource, where the second's time is from the first's to before its `until_s`."""
    order = np.lexsort((time_s, resource))
    rows = rows[order]
    begins = pair_keys(resource[order], time_s[order])
    ends = pair_keys(resource[order], until_s[order])
    following = np.arange(1, len(rows) + 1)  # the rank of the next row
    followers = np.maximum(np.searchsorted(begins, ends) - following, 0)
    first = np.repeat(rows, followers)
    second = rows[ranges(following, followers)]
    two_trains = schedule.train[first] != schedule.train[second]
    return first[two_trains], second[two_trains]


def run_times(schedule: Schedule) -> Iterator[Breaches]:
    """A run takes at least its pure time plus the start and stop supplements."""
    row = np.flatnonzero(schedule.track >= 0)
    train = schedule.train[row]
    starting_s = np.where(schedule.stops[row], schedule.start_add_s[train], 0)
    stopping_s = np.where(schedule.stops[row + 1], schedule.stop_add_s[train], 0)
    least_s = schedule.pure_run_s[row] + starting_s + stopping_s
    departure_s = schedule.departure_s[row]
    run_s = schedule.arrival_s[row + 1] - departure_s
    yield _at_rows("run_time", schedule, row, departure_s, least_s - run_s)


def headways(schedule: Schedule) -> Iterator[Breaches]:
    """Trains enter a track, and leave it, at least a headway apart."""
    rules = schedule.case.rules
    row = np.flatnonzero(schedule.track >= 0)
    for rule, at, time_s, headway_s in (
        ("departure_headway", row, schedule.departure_s, rules.departure_headway_s),
        ("arrival_headway", row + 1, schedule.arrival_s, rules.arrival_headway_s),
    ):
        first, second = _pairs(schedule, at, schedule.track[row], time_s[at], time_s[at] + headway_s)
        gap_s = time_s[second] - time_s[first]
        yield _at_rows(rule, schedule, second, time_s[second], headway_s - gap_s, other=first)


def order(schedule: Schedule) -> Iterator[Breaches]:
    """Trains leave a track in the order they entered it, and change order only at a station with overtaking.

    The shortfall is the lead that the overtaking train comes out with.
    """
    arrival_s = schedule.arrival_s
    departure_s = schedule.departure_s
    track = schedule.track

    row = np.flatnonzero(track >= 0)
    slow, fast = _pairs(schedule, row, track[row], departure_s[row], arrival_s[row + 1])
    entered_later = departure_s[slow] < departure_s[fast]
    lead_s = np.where(entered_later, arrival_s[slow + 1] - arrival_s[fast + 1], 0)
    yield _at_rows("section_order", schedule, fast, departure_s[fast], lead_s, other=slow)

    # At a station, only trains that come in on one track and go out on one track have an order to keep.
    overtaking = flags(schedule.case.stations["overtaking"])[schedule.station]
    row = np.flatnonzero(schedule.intermediate & ~overtaking)
    _, track_pair = np.unique(pair_keys(track[row - 1], track[row]), return_inverse=True)
    slow, fast = _pairs(schedule, row, track_pair, arrival_s[row], departure_s[row])
    arrived_later = arrival_s[slow] < arrival_s[fast]
    lead_s = np.where(arrived_later, departure_s[slow] - departure_s[fast], 0)
    yield _at_rows("station_order", schedule, fast, arrival_s[fast], lead_s, other=slow)


def dwells(schedule: Schedule) -> Iterator[Breaches]:
    """A stop lasts between the least and the longest dwell, and a passing train does not stand."""
    rules = schedule.case.rules
    row = np.flatnonzero(schedule.intermediate)
    stops = schedule.stops[row]
    arrival_s = schedule.arrival_s[row]
    dwell_s = schedule.departure_s[row] - arrival_s
    if rules.min_dwell_s is not None:
        yield _at_rows("min_dwell", schedule, row, arrival_s, np.where(stops, rules.min_dwell_s - dwell_s, 0))
    if rules.max_dwell_s is not None:
        yield _at_rows("max_dwell", schedule, row, arrival_s, dwell_s - rules.max_dwell_s)
    if not rules.allow_standing:
        yield _at_rows("standing", schedule, row, arrival_s, np.where(stops, 0, dwell_s))
    if rules.no_faster_than_published and (published := schedule.published) is not None:
        stopped = published.stops & published.intermediate
        published_s = np.where(stopped, published.departure_s - published.arrival_s, 0)
        least_s = gather(published_s, schedule.published_row[row], 0)
        yield _at_rows("published_dwell", schedule, row, arrival_s, np.where(stops, least_s - dwell_s, 0))


def passenger_dwells(schedule: Schedule, exchange: Floats | None) -> Iterator[Breaches]:
    """A stop lasts long enough for those who board and alight."""
    rules = schedule.case.rules
    if exchange is None or not rules.dwell_steps_s:
        return
    row = np.flatnonzero(schedule.intermediate & schedule.stops)
    step = np.searchsorted(rules.dwell_thresholds_passengers, np.round(exchange[row], 6), side="right")
    least_s = np.array(rules.dwell_steps_s)[step]
    dwell_s = schedule.departure_s[row] - schedule.arrival_s[row]
    yield _at_rows("passenger_dwell", schedule, row, schedule.arrival_s[row], least_s - dwell_s)


def limits_of_day(schedule: Schedule) -> Iterator[Breaches]:
    """Every event lies within the day, and a train leaves within its own window.

    In a timetable that repeats, the day bounds only departures from origins.
    """
    rules = schedule.case.rules
    origin = schedule.origin_row
    leaves_s = schedule.departure_s[origin]
    if rules.day_start is not None:
        first_s = leaves_s if rules.repeating else schedule.arrival_s[origin]
        yield _at_rows("day_start", schedule, origin, first_s, rules.day_start - first_s)
    if rules.day_end is not None:
        last = origin if rules.repeating else schedule.final_row
        last_s = schedule.departure_s[last]
        yield _at_rows("day_end", schedule, last, last_s, last_s - rules.day_end)
    earliest_s = floats(schedule.details["earliest_s"], missing=0)
    latest_s = floats(schedule.details["latest_s"], missing=np.inf)
    yield _at_rows("earliest", schedule, origin, leaves_s, earliest_s - leaves_s)
    yield _at_rows("latest", schedule, origin, leaves_s, leaves_s - latest_s)


def service_at_stations(schedule: Schedule) -> Iterator[Breaches]:
    """Enough trains, and enough seats, stop at each station."""
    stations = schedule.case.stations
    station = schedule.station[schedule.stops]
    capacity = schedule.capacity[schedule.train[schedule.stops]]
    calls = np.bincount(station, minlength=len(stations))
    seats = np.bincount(station, np.minimum(capacity, MOST_SEATS), minlength=len(stations))
    yield _at_stations("min_stops", floats(stations["min_stops"], missing=0) - calls)
    yield _at_stations("seats_required", np.round(floats(stations["seats_required"], missing=0) - seats, 6))


def fleet(schedule: Schedule) -> Iterator[Breaches]:
    """With no empty runs, a station needs as many trainsets as its departures ever outnumber its turned arrivals.

    The breach is placed at the departure for which the last trainset is missing.
    """
    rules = schedule.case.rules
    if rules.max_fleet is None:
        return
    in_fleet = ~flags(schedule.details["extra"], missing=False)
    final = schedule.final_row[in_fleet]
    origin = schedule.origin_row[in_fleet]
    # An event either makes a trainset ready at a train's last station, or takes one from its first.
    row = np.concatenate([final, origin])
    taken = np.repeat([-1, 1], len(final))
    time_s = np.concatenate([schedule.arrival_s[final] + rules.turnaround_s, schedule.departure_s[origin]])
    order = np.lexsort((taken, time_s, schedule.station[row]))
    next_station = np.flatnonzero(np.diff(schedule.station[row[order]])) + 1
    needing_new_set: list[int] = []
    for events in np.split(order, next_station):
        deficit = np.maximum(np.cumsum(taken[events]), 0)
        needed_so_far = np.maximum.accumulate(deficit)
        needing_new_set.extend(events[np.diff(needed_so_far, prepend=0) > 0])
    excess = len(needing_new_set) - rules.max_fleet
    if excess > 0:
        last = [max(needing_new_set, key=lambda event: time_s[event])]
        yield _at_rows("max_fleet", schedule, row[last], time_s[last], np.array([excess]))


def _worst_of_each_train(rule: str, schedule: Schedule, shortfall: Any) -> Breaches:
    """At most one breach for a train: at its row with the largest shortfall."""
    worst_first = np.lexsort((-shortfall, schedule.train))
    row = worst_first[schedule.origin_row]
    return _at_rows(rule, schedule, row, schedule.departure_s[row], shortfall[row])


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


def first_and_last(schedule: Schedule, reference: Schedule) -> Iterator[Breaches]:
    """On a route and direction with four trains or more, the first leaves no later and the last no earlier."""
    if not schedule.case.rules.keep_first_and_last:
        return
    origin = schedule.origin_row
    leaves_s = schedule.departure_s[origin]
    left_s = reference.departure_s[reference.origin_row]
    for service, trains_before in reference.services.items():
        trains = schedule.services.get(service)
        if not trains or len(trains_before) < FEWEST_TRAINS_FOR_FIRST_AND_LAST:
            continue
        first = [trains[leaves_s[trains].argmin()]]
        late_s = leaves_s[first] - left_s[trains_before].min()
        yield _at_rows("first_train", schedule, origin[first], leaves_s[first], late_s)
        last = [trains[leaves_s[trains].argmax()]]
        early_s = left_s[trains_before].max() - leaves_s[last]
        yield _at_rows("last_train", schedule, origin[last], leaves_s[last], early_s)
