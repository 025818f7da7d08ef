"""A schedule's calls, grouped into classes that share their rules for changing trains.

A change leads from an *arrival class* to a *departure class*, and is open to every departure of that class which leaves
late enough. So a passenger model needs only the first of them, and stays one scan.

Each station is a class of both kinds, with all its calls. Where some of its departures can be reached sooner than
others, or the others not at all, they form a further class. A departure is listed there under an *alias*. Staying
seated is a change that takes no time, to a class of one departure.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints, lookup, offsets, pair_keys, ranges
from railcore.model.transfers.rules import BANNED_S, CallKinds, call_kinds, transfer_rules
from railcore.model.transfers.stations import quickest_changes, usual_changes

if TYPE_CHECKING:
    from railcore.model.schedule import Schedule

PLATFORM_AND_ROUTE = 3  # as bits of `CallKinds.named`


@dataclass(frozen=True, eq=False, kw_only=True)
class Interchange:
    """Nothing here depends on the schedule's times or stops. A *seat* is a through link, as passengers use it."""

    arrival_class: Ints  # [row]
    first_change: Ints  # [arrival class + 1]; seats come first
    change_class: Ints  # [change], the departure class that it leads to
    change_s: Ints  # [change], its least time
    class_station: Ints  # [departure class]
    alias_row: Ints  # [alias], ascending
    alias_class: Ints  # [alias]
    seat_alias: Ints  # [seat]
    seat_arrival: Ints  # [seat], the row at which the vehicle arrives under its old number

    @cached_property
    def first_alias(self) -> Ints:
        """[row + 1]"""
        return offsets(np.bincount(self.alias_row, minlength=len(self.arrival_class)))

    @cached_property
    def seat_departure(self) -> Ints:
        """[seat] The row from which the vehicle leaves under its new number."""
        return self.alias_row[self.seat_alias]

    def changes_after(self, rows: Any) -> tuple[Ints, Ints]:
        """For each change that is open on arriving at one of these rows: that row's position, and the change."""
        arrival_class = self.arrival_class[rows]
        counts = np.diff(self.first_change)[arrival_class]
        return ints(np.repeat(np.arange(len(counts)), counts)), ranges(self.first_change[arrival_class], counts)

    def least_s(self, arriving: Ints, leaving: Ints, station: Ints) -> Ints:
        """The least time between each two rows, or BANNED_S. `station` has one for each row of the schedule."""
        pair, change = self.changes_after(arriving)
        to_class = self.change_class[change]
        is_alias = lookup(pair_keys(leaving[pair], to_class), pair_keys(self.alias_row, self.alias_class)) >= 0
        reaches = is_alias | (to_class == station[leaving[pair]])
        least_s = np.full(len(arriving), BANNED_S, np.int32)
        np.minimum.at(least_s, pair[reaches], self.change_s[change[reaches]])
        return least_s

    def narrowest_class(self, station: Ints) -> Ints:
        """[row] Its last departure class, given its station. Rows that share it share every class."""
        narrowest = station.copy()
        np.maximum.at(narrowest, self.alias_row, self.alias_class)
        return narrowest

    def seat_between(self, arriving: Ints, leaving: Ints) -> Ints:
        """The seat that joins each two rows, or -1."""
        return lookup(pair_keys(arriving, leaving), pair_keys(self.seat_arrival, self.seat_departure))

    def standing_s(self, schedule: "Schedule") -> Ints:
        """[seat] How long the vehicle stands between its two trains."""
        return schedule.departure_s[self.seat_departure] - schedule.arrival_s[self.seat_arrival]

    def seated_by_row(self, seated: Floats) -> tuple[Floats, Floats]:
        """[row] Of the passengers `seated[seat]`, those who go on under another number, and those who come so."""
        rows = len(self.arrival_class)
        going, coming = (np.bincount(row, seated, rows) for row in (self.seat_arrival, self.seat_departure))
        return floats(going), floats(coming)


class _Changes(NamedTuple):
    from_class: Any
    to_class: Any
    least_s: Any


class _Classes:
    """An `Interchange` in the making."""

    def __init__(self, schedule: "Schedule") -> None:
        usual = usual_changes(schedule.case)
        stations = len(usual.first) - 1
        self.arrival_class = ints(np.where(schedule.drop_off, schedule.station, stations))  # the last has no changes
        self.arrival_classes = stations + 1
        self.changes = _Changes(usual.start, usual.station, usual.least_s)
        self.class_station = np.arange(stations)
        self.alias_row = self.alias_class = ints([])

    def add_arrivals(self, rows: Any, kind: Any) -> int:
        """Move rows to new classes, one for each `kind`. Returns the first of those."""
        first = self.arrival_classes
        self.arrival_class[rows] = first + kind
        self.arrival_classes += int(kind.max(initial=-1)) + 1
        return first

    def add_departures(self, station: Any, rows: Any, kind: Any) -> int:
        """Add a class at each `station[kind]`, and list the rows in theirs. Returns the first of those classes."""
        first = len(self.class_station)
        self.class_station = np.append(self.class_station, station)
        self.alias_row = np.append(self.alias_row, rows)
        self.alias_class = np.append(self.alias_class, first + kind)
        return first

    def add_changes(self, more: _Changes) -> None:
        self.changes = _Changes._make(map(np.append, self.changes, more))


def interchange_of(schedule: "Schedule") -> Interchange:
    classes = _Classes(schedule)
    if schedule.case.transfer_rules is not None:
        _add_rules(classes, schedule)
    seat_arrival, seat_class = _add_seats(classes, schedule)
    changes = classes.changes
    by_class = np.lexsort((~np.isin(changes.to_class, seat_class), changes.from_class))
    by_row = np.argsort(classes.alias_row, kind="stable")
    alias_class = ints(classes.alias_class[by_row])
    return Interchange(
        arrival_class=classes.arrival_class,
        first_change=offsets(np.bincount(changes.from_class, minlength=classes.arrival_classes)),
        change_class=ints(changes.to_class[by_class]),
        change_s=ints(changes.least_s[by_class]),
        class_station=ints(classes.class_station),
        alias_row=ints(classes.alias_row[by_row]),
        alias_class=alias_class,
        seat_alias=lookup(seat_class, alias_class),
        seat_arrival=seat_arrival,
    )


def _add_rules(classes: _Classes, schedule: "Schedule") -> None:
    """Give the stations at which a rule begins their classes.

    Departures are grouped three times over: by station, by platform and route, and by train. A change leads to a
    group at the longest time that any of its members needs, and to a smaller group only if that is quicker.
    """
    rules = transfer_rules(schedule)
    calls = call_kinds(schedule)
    usual, possible = usual_changes(schedule.case), quickest_changes(schedule.case)
    arriving = np.flatnonzero(schedule.drop_off & np.isin(schedule.station, rules.arriving.station))
    reached = possible.station[np.isin(possible.start, rules.arriving.station)]
    leaving = np.flatnonzero(schedule.pickup & np.isin(schedule.station, reached))
    arrivals, arrival_kind = calls.take(arriving).as_told_apart_by(rules.arriving).distinct()
    departures, departure_kind = calls.take(leaving).as_told_apart_by(rules.leaving).distinct()

    # Every kind of arrival, with every kind of departure that it might reach.
    ways = np.diff(possible.first)[arrivals.station]
    there = possible.station[ranges(possible.first[arrivals.station], ways)]
    first_kind = np.searchsorted(departures.station, np.arange(len(possible.first)))
    kinds_there = np.diff(first_kind)[there]
    arrival = ints(np.repeat(np.repeat(np.arange(len(ways)), ways), kinds_there))
    departure = ranges(first_kind[there], kinds_there)
    station = departures.station[departure]
    usual_s = usual.between_s(arrivals.station[arrival], station)
    least_s = rules.times_s(arrivals, departures, arrival, departure, usual_s, schedule.case.rules.transfer_s)

    from_class = classes.add_arrivals(arriving, arrival_kind) + arrival
    by_station_s, is_first = _longest_in_group(arrival, station, least_s)
    is_open = is_first & (by_station_s < BANNED_S)
    classes.add_changes(_Changes(from_class[is_open], station[is_open], by_station_s[is_open]))
    wider_s = by_station_s
    for kinds in (departures.only(PLATFORM_AND_ROUTE), departures):
        groups, group = kinds.distinct()
        group_s, is_first = _longest_in_group(arrival, group[departure], least_s)
        is_quicker = is_first & (group_s < wider_s)
        to_class = _add_groups(classes, groups, group[departure[is_quicker]], leaving, group[departure_kind])
        classes.add_changes(_Changes(from_class[is_quicker], to_class, group_s[is_quicker]))
        wider_s = group_s


def _longest_in_group(arrival: Ints, group: Ints, least_s: Ints) -> tuple[Ints, Any]:
    """For each pair, the longest time from its arrival to any departure of its group; and whether it is their first."""
    keys = pair_keys(arrival, group)
    first_alike = lookup(keys, keys)
    longest_s = least_s.copy()
    np.maximum.at(longest_s, first_alike, least_s)
    return longest_s[first_alike], first_alike == np.arange(len(keys))


def _add_groups(classes: _Classes, groups: CallKinds, wanted: Ints, rows: Any, row_group: Ints) -> Any:
    """Make a departure class of each group that is wanted. Returns the class of each of `wanted`."""
    used, kind = np.unique(wanted, return_inverse=True)
    row_kind = lookup(row_group, used)
    return classes.add_departures(groups.station[used], rows[row_kind >= 0], row_kind[row_kind >= 0]) + kind


def _add_seats(classes: _Classes, schedule: "Schedule") -> tuple[Ints, Ints]:
    """Let passengers stay seated over each through link, whether or not they may alight or board there.

    Returns each seat's arriving row and its departure class.
    """
    arriving, leaving = schedule.linking.through
    has_runs = (schedule.track[arriving - 1] >= 0) & (schedule.track[leaving] >= 0)
    arriving, leaving = arriving[has_runs], leaving[has_runs]
    seats = np.arange(len(arriving))
    seat_class = classes.add_departures(schedule.station[leaving], leaving, seats) + seats

    # Each such arrival becomes a class of its own, which keeps the changes that it had.
    rows, kind = np.unique(arriving, return_inverse=True)
    had = classes.changes
    by_class = np.argsort(had.from_class, kind="stable")
    first = offsets(np.bincount(had.from_class, minlength=classes.arrival_classes))
    counts = np.diff(first)[classes.arrival_class[rows]]
    kept = by_class[ranges(first[classes.arrival_class[rows]], counts)]
    first_class = classes.add_arrivals(rows, np.arange(len(rows)))
    from_class = first_class + np.repeat(np.arange(len(rows)), counts)
    classes.add_changes(_Changes(from_class, had.to_class[kept], had.least_s[kept]))
    classes.add_changes(_Changes(first_class + kind, seat_class, np.zeros(len(seats), np.int32)))
    return arriving, ints(seat_class)
