"""The rules on the service that stations and routes get."""

from collections.abc import Iterator

import numpy as np

from railcore.model.arrays import Ints, Longs, floats, ints, lookup, pair_keys, pair_order, ranges
from railcore.model.case import network_of
from railcore.model.schedule import Schedule
from railcore.operations.checker.breaches import Breaches, at_rows, at_stations

FEWEST_TRAINS_FOR_FIRST_AND_LAST = 4
MOST_SEATS = 1e15  # counted for a train with no capacity
NO_GAP = -1


def stops_and_seats(schedule: Schedule) -> Iterator[Breaches]:
    """Enough trains, and enough seats, stop at each station."""
    stations = schedule.case.stations
    each = np.arange(len(stations))
    row = schedule.stops & ~schedule.on_bus
    station = schedule.station[row]
    capacity = schedule.capacity[schedule.train[row]]
    calls = np.bincount(station, minlength=len(stations))
    seats = np.bincount(station, np.minimum(capacity, MOST_SEATS), minlength=len(stations))
    yield at_stations("min_stops", each, floats(stations["min_stops"], missing=0) - calls)
    yield at_stations("seats_required", each, np.round(floats(stations["seats_required"], missing=0) - seats, 6))


def _departures(schedule: Schedule) -> Longs:
    """The rows of trains that passengers can board, by track and then by time."""
    row = np.flatnonzero(schedule.stops & schedule.pickup & ~schedule.on_bus)
    return row[pair_order(schedule.track[row], schedule.departure_s[row])]


def _gaps(schedule: Schedule, row: Longs) -> tuple[Longs, Longs]:
    """Each two of its `_departures` that follow one another on a track."""
    follows = np.flatnonzero(np.diff(schedule.track[row]) == 0)
    return row[follows], row[follows + 1]


def _longest_overlapped_s(schedule: Schedule, before: Longs, after: Longs, reference: Schedule, row: Longs) -> Ints:
    """For each gap between these rows, the longest on its track that it overlaps among the reference's `_departures`,
    which are `row`; or NO_GAP."""
    track, left_s = reference.track[row], reference.departure_s[row]
    # Gap `n` is the one that ends at departure `n`.
    gap_s = np.append(np.where(np.diff(track, prepend=-1) == 0, np.diff(left_s, prepend=0), NO_GAP), NO_GAP)
    keys = pair_keys(track, left_s)
    first = np.searchsorted(keys, pair_keys(schedule.track[before], schedule.departure_s[before]), side="right")
    last = np.searchsorted(keys, pair_keys(schedule.track[after], schedule.departure_s[after]))
    count = np.maximum(last - first + 1, 0)
    longest_s = np.full(len(before), NO_GAP, np.int32)
    np.maximum.at(longest_s, np.repeat(np.arange(len(before)), count), ints(gap_s[ranges(first, count)]))
    return longest_s


def longest_gaps(schedule: Schedule) -> Iterator[Breaches]:
    """No gap is longer than `max_gap_s`. A published gap passes its breach on to those that overlap it."""
    most_s = schedule.case.rules.max_gap_s
    if most_s is None:
        return
    before, after = _gaps(schedule, _departures(schedule))
    leaves_s = schedule.departure_s[after]
    was_s = np.zeros(len(before), np.int32)
    if schedule.published is not None:
        was_s = _longest_overlapped_s(schedule, before, after, schedule.published, _departures(schedule.published))
    excess_s = leaves_s - schedule.departure_s[before] - most_s
    yield at_rows("max_gap", schedule, after, leaves_s, excess_s, other=before, as_published=was_s - most_s)


def service_slack(schedule: Schedule, reference: Schedule) -> Iterator[Breaches]:
    """From each station towards each neighbour, the service is at most `service_slack_s` worse than the reference's."""
    case = schedule.case
    if case.rules.service_slack_s is None:
        return
    slack_s = ints(case.stations["service_slack_s"], missing=case.rules.service_slack_s)[schedule.station]
    now, was = _departures(schedule), _departures(reference)
    for rule, sign in (("first_departure", 1), ("last_departure", -1)):
        tracks, outermost = np.unique(reference.track[was[::sign]], return_index=True)
        left_s = reference.departure_s[was[::sign][outermost]]
        same = lookup(tracks, schedule.track[now[::sign]])
        row = now[::sign][same[same >= 0]]
        leaves_s = schedule.departure_s[row]
        yield at_rows(rule, schedule, row, leaves_s, sign * (leaves_s - left_s[same >= 0]) - slack_s[row])

    network = network_of(case)
    tracks, lost = np.unique(
        reference.track[was][~np.isin(reference.track[was], schedule.track[now])], return_counts=True
    )
    towards = [network.names[station] for station in network.track_to[tracks]]
    yield at_stations("no_departure", network.track_from[tracks], lost)._replace(about=towards)

    before, after = _gaps(schedule, now)
    leaves_s = schedule.departure_s[after]
    was_s = _longest_overlapped_s(schedule, before, after, reference, was)
    excess_s = np.where(was_s == NO_GAP, 0, leaves_s - schedule.departure_s[before] - was_s - slack_s[after])
    yield at_rows("service_gap", schedule, after, leaves_s, excess_s, other=before)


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
        yield at_rows("first_train", schedule, origin[first], leaves_s[first], late_s)
        last = [trains[leaves_s[trains].argmax()]]
        early_s = left_s[trains_before].max() - leaves_s[last]
        yield at_rows("last_train", schedule, origin[last], leaves_s[last], early_s)
