"""The tables `links` and `separations`, and the column `pattern`, as rows and events of a schedule.

Event `2 r` is the arrival of row `r`, and `2 r + 1` its departure. What names a train that the schedule lacks is left
out, as happens for the published timetable.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from railcore.model.arrays import (
    Flags,
    Floats,
    Ints,
    Longs,
    components,
    flags,
    floats,
    ints,
    occurrence,
    positions,
    ranges,
)
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S

if TYPE_CHECKING:
    from railcore.model.schedule import Schedule

ALONE = -1
UNLIMITED_S = 2 * LAST_TIME_S  # more than any two events are apart


class Stretches(NamedTuple):
    """Pairs of trains, each with so many rows in step from these on."""

    row: Ints
    other: Ints
    rows: Ints

    def pairs(self) -> tuple[Ints, Ints]:
        """Every two rows that are in step."""
        return ranges(self.row, self.rows), ranges(self.other, self.rows)


class EventPairs(NamedTuple):
    """The table `separations`. A limit that is not given is `UNLIMITED_S`, either way."""

    event: Ints
    other: Ints
    least_s: Ints
    most_s: Ints
    cost_per_s: Floats


@dataclass(frozen=True, eq=False)
class Linking:
    """Nothing here depends on the schedule's times or stops."""

    schedule: "Schedule"

    @cached_property
    def through(self) -> tuple[Ints, Ints]:
        """The rows at which a vehicle arrives, and those from which it goes on under its next number."""
        return self._linked_rows("through")

    @cached_property
    def goes_on_as(self) -> Ints:
        """[train] The train that takes over its trainset by a through link, or -1.

        Where one train becomes two, or two one, the set goes by the first link and the other portion has its own.
        """
        schedule = self.schedule
        arriving, leaving = self.through
        end_to_end = (schedule.track[arriving] < 0) & ~schedule.intermediate[leaving]
        own_sets = (self.duplicate_of[schedule.train[arriving]] < 0) & (self.duplicate_of[schedule.train[leaving]] < 0)
        own_sets &= ~schedule.on_bus[arriving] & ~schedule.on_bus[leaving]
        next_train = np.full(schedule.trains, -1, np.int32)
        taken: set[int] = set()
        for row, other in zip(arriving[end_to_end & own_sets], leaving[end_to_end & own_sets]):
            if next_train[schedule.train[row]] < 0 and other not in taken:
                next_train[schedule.train[row]] = schedule.train[other]
                taken.add(other)
        return next_train

    @cached_property
    def coupled(self) -> Stretches:
        """From the station where two trains set out as one to the last that they reach so."""
        track = self.schedule.track
        row, other = self._linked_rows("coupled")
        rows = np.ones(len(row), np.int32)
        together = np.arange(len(row))
        while len(together):
            ours, theirs = track[(row + rows - 1)[together]], track[(other + rows - 1)[together]]
            together = together[(ours == theirs) & (ours >= 0)]
            rows[together] += 1
        return Stretches(row=row[rows > 1], other=other[rows > 1], rows=rows[rows > 1])

    @cached_property
    def formation(self) -> Ints:
        """[row] A number shared by the rows that leave their station coupled, or ALONE."""
        return self._numbered(*self.coupled._replace(rows=self.coupled.rows - 1).pairs())

    @cached_property
    def visit(self) -> Ints:
        """[row] A number shared by the rows that reach or leave their station coupled, or ALONE."""
        return self._numbered(*self.coupled.pairs())

    @cached_property
    def duplicate_of(self) -> Ints:
        """[train] The first train that it is coupled to from end to end of both, or -1. The two are one trainset."""
        schedule = self.schedule
        train, other = schedule.train[self.coupled.row], schedule.train[self.coupled.other]
        length = np.diff(schedule.first_row)
        whole = (self.coupled.rows == length[train]) & (self.coupled.rows == length[other])
        first = components(schedule.trains, train[whole], other[whole])
        return ints(np.where(first == np.arange(schedule.trains), -1, first))

    @cached_property
    def patterns(self) -> Stretches:
        """Each train of a pattern but the first (`other`), with the first (`row`)."""
        schedule = self.schedule
        pattern = schedule.details["pattern"]
        train = np.flatnonzero(flags(pattern.is_valid()) & ~schedule.bus)
        train = train[np.argsort(positions(schedule.train_ids, schedule.case.trains["train"])[train])]
        first = train[positions(pattern.take(train), pattern.take(train))]
        length = np.diff(schedule.first_row)
        follows = (train != first) & (length[train] == length[first])
        train, first = train[follows], first[follows]
        return Stretches(row=schedule.origin_row[first], other=schedule.origin_row[train], rows=ints(length[train]))

    @cached_property
    def separations(self) -> EventPairs:
        table = self.schedule.case.separations
        if table is None:
            return EventPairs(ints([]), ints([]), ints([]), ints([]), floats([]))
        events = []
        for side in ("", "other_"):
            leaves = flags(pc.equal(table[f"{side}event"], "departure"))
            events.append(2 * self._rows(table[f"{side}train"], table[f"{side}station"], leaves) + leaves)
        known = np.minimum(*events) >= 0
        return EventPairs(
            event=ints(events[0][known]),
            other=ints(events[1][known]),
            least_s=ints(table["least_s"], missing=-UNLIMITED_S)[known],
            most_s=ints(table["most_s"], missing=UNLIMITED_S)[known],
            cost_per_s=floats(table["cost_per_s"], missing=0)[known],
        )

    @cached_property
    def named(self) -> Flags:
        """[row] A link begins or ends there, or a separation names it."""
        coupled = self.coupled
        ends = (coupled.row, coupled.other, coupled.row + coupled.rows - 1, coupled.other + coupled.rows - 1)
        rows = np.concatenate([*self.through, *ends, self.separations.event // 2, self.separations.other // 2])
        return np.bincount(rows, minlength=len(self.schedule)) > 0

    def parties(self, leaves_as: Longs) -> Longs:
        """[row] A number shared by the rows that are one train at their station, given the row that each leaves as."""
        coupled = np.flatnonzero(self.visit != ALONE)
        if not len(coupled):
            return leaves_as
        joined_to = np.append(self.visit[coupled], leaves_as[coupled])
        return components(len(leaves_as), np.tile(coupled, 2), joined_to)[leaves_as].astype(np.int64)

    def cost_minutes(self, arrival_s: Ints, departure_s: Ints) -> float:
        """Of the separations, at these times of the rows."""
        event, other, _, _, cost_per_s = self.separations
        at_s, other_at_s = (np.where(each % 2, departure_s[each // 2], arrival_s[each // 2]) for each in (event, other))
        return float(np.abs(other_at_s - at_s) @ cost_per_s)

    def _linked_rows(self, kind: str) -> tuple[Ints, Ints]:
        links = self.schedule.case.links
        if links is None:
            return ints([]), ints([])
        links = links.filter(pc.equal(links["kind"], kind))
        row = self._rows(links["train"], links["station"], np.full(len(links), kind == "coupled"))
        other = self._rows(links["next_train"], links["station"], np.ones(len(links), bool))
        known = np.minimum(row, other) >= 0
        return row[known], other[known]

    def _rows(self, trains: Any, stations: Any, leaves: Flags) -> Ints:
        """Where each train first leaves its station or else, if it comes there more than once, last arrives."""
        schedule = self.schedule
        station = network_of(schedule.case).index(stations)
        first = schedule.rows_of(trains, station, np.zeros(len(station), np.int32))
        later_visits = occurrence((schedule.train * np.int64(len(schedule.case.stations)) + schedule.station)[::-1])[
            ::-1
        ]
        last = schedule.rows_of(trains, station, later_visits[first])
        return ints(np.where(leaves, first, last))

    def _numbered(self, row: Ints, other: Ints) -> Ints:
        first = components(len(self.schedule), row, other)
        return ints(np.where(np.bincount(first, minlength=len(first))[first] > 1, first, ALONE))
