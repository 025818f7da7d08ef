"""What has gone wrong: the works and the late trains, and what is past and can no longer be changed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Ints, flags, gather, ints
from railcore.model.case import Case, network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.demand import HOUR_S
from railcore.model.provenance import is_from_feed
from railcore.model.schedule import Schedule
from railcore.operations.checker.track import runs_in_works
from railcore.operations.events import at_event_times, event_times, event_times_in

CLOSED, ONE_LINE, OPEN = range(3)  # the tracks that works leave
OVERRUN_S = HOUR_S  # past the day's last train. Any later, and a train would meet the next day's, which no case holds


class Work(NamedTuple):
    section: int
    start_s: int
    end_s: int
    tracks: int
    add_s: int


def _is_same_row(given: Schedule, other: Schedule) -> Flags:
    row = given.matching_rows(other)
    return (row >= 0) & (given.stops == gather(other.stops, row, False))


def on_time_schedule(given: Schedule) -> Schedule | None:
    """At `repair.now`: the timetable that this one replaced, or else the published one if this is that running late.

    One with other trains or stops, or with a train that sets out early, is a plan of its own.
    """
    published = given.published
    if given.case.parameters.repair.now is None:
        return None
    if given.replaced is not None or published is None:
        return given.replaced
    if (given.trains, len(given)) != (published.trains, len(published)) or not _is_same_row(given, published).all():
        return None
    origin = given.origin_row
    is_early = given.departure_s[origin] < published.departure_s[given.published_row[origin]]
    return None if is_early.any() else published


@dataclass(frozen=True, eq=False)
class Disruption:
    """Arrays run over the rows of `given`, which is the timetable as things stand, unless they say otherwise."""

    given: Schedule
    on_time: Schedule | None = None  # the same trains before any was late, if that is known

    @property
    def case(self) -> Case:
        return self.given.case

    @property
    def now_s(self) -> int | None:
        return self.case.parameters.repair.now

    def is_past(self, time_s: Ints) -> Flags:
        return time_s < (self.now_s or 0)

    @cached_property
    def day_end_s(self) -> int:
        return min(int(self.given.departure_s.max()) + OVERRUN_S, LAST_TIME_S)

    @cached_property
    def booked(self) -> Schedule:
        """The timetable that passengers and trainsets were planned by: `given`, with its trains on time."""
        given, on_time = self.given, self.on_time
        if on_time is None:
            return given
        is_known = np.repeat(np.logical_and.reduceat(_is_same_row(given, on_time), given.origin_row)[given.train], 2)
        return at_event_times(given, np.where(is_known, event_times_in(on_time, given), event_times(given)))

    @cached_property
    def is_late(self) -> Flags:
        """[train] It is behind its booked time somewhere."""
        return np.logical_or.reduceat(event_times(self.given) > event_times(self.booked), 2 * self.given.origin_row)

    @cached_property
    def works(self) -> list[Work]:
        """As the rows of `restrictions`."""
        table = self.case.restrictions
        if table is None:
            return []
        network = network_of(self.case)
        columns = (
            network.track(network.index(table["from"]), network.index(table["to"])) // 2,
            ints(table["start_s"], missing=-1),
            ints(table["end_s"], missing=LAST_TIME_S + 1),
            np.minimum(ints(table["tracks"], missing=OPEN), OPEN),
            ints(table["add_s"], missing=0),
        )
        return [Work(*values) for values in zip(*(column.tolist() for column in columns))]

    @cached_property
    def runs_in_works(self) -> tuple[Ints, Ints]:
        """Each run that works bind: those works, and its row."""
        if not self.works:
            return ints([]), ints([])
        work, row, _ = runs_in_works(self.given, self.case.restrictions)
        return work, row

    def runs_with(self, *tracks: int) -> Flags:
        """The run is bound by works that leave so many tracks."""
        work, row = self.runs_in_works
        leaves = np.isin([each.tracks for each in self.works], tracks)
        return np.bincount(row[leaves[work]], minlength=len(self.given)) > 0

    @cached_property
    def is_hit(self) -> Flags:
        """[train] It is late, or works bind it."""
        return self.is_late | np.logical_or.reduceat(self.runs_with(CLOSED, ONE_LINE, OPEN), self.given.origin_row)

    @cached_property
    def span_s(self) -> tuple[int, int]:
        """From the first of the trains that are hit setting out, to the last one's end."""
        given = self.given
        start_s = self.booked.departure_s[given.origin_row[self.is_hit]].min(initial=LAST_TIME_S)
        return int(start_s), int(given.arrival_s[given.final_row[self.is_hit]].max(initial=0))

    @cached_property
    def turnbacks(self) -> Flags:
        """[station] Those that the case marks."""
        return flags(self.case.stations["turnback"])

    @cached_property
    def assumes_turnbacks(self) -> bool:
        """Whether the case does not say where trains can turn. The import of a feed marks only where they do."""
        published = self.given.published
        if published is None or not is_from_feed(self.case):
            return not self.turnbacks.any()
        ends = published.station[~published.intermediate]
        rail_ends = published.station[~published.intermediate & ~published.on_bus]
        marked = np.flatnonzero(self.turnbacks)
        return bool(np.isin(marked, ends).all() and np.isin(rail_ends, marked).all())

    @cached_property
    def can_turn(self) -> Flags:
        """[station]"""
        return flags(self.case.stations["public"]) if self.assumes_turnbacks else self.turnbacks
