"""The existing trains and the candidates, and how far each of their events may move.

Candidates are numbered after the existing trains. A retiming looks only at a *patch*: the few trains that are in each
other's way.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import OPEN, read_orders
from railcore.kernels.timetable.arcs import Arcs, Meetings
from railcore.kernels.timetable.constraints import UNPUBLISHED
from railcore.kernels.timetable.graph import EventGraph, empty_graph
from railcore.model.arrays import Flags, Ints, flags, ints, offsets, ranges
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S, format_clock
from railcore.model.schedule import Schedule
from railcore.operations.arcs import meetings_of, train_arcs, turnaround_arcs, with_fixed_arcs
from railcore.operations.constraints import Constraints, gap_limits_s, standards_of
from railcore.operations.events import event_times
from railcore.operations.fleet import fleet_size
from railcore.planners.insert.path import Path

Times = Mapping[int, Ints]
"""The event times of some trains, by their numbers."""


class Answer(NamedTuple):
    """Times for a patch."""

    time_s: Ints | None
    proven: bool  # to be the best or, with no times, that there are none


@dataclass(frozen=True)
class Patch:
    """Some trains' events, end to end, and all that binds them to one another."""

    trains: list[int]
    first_event: Ints  # [train of the patch + 1]
    train: Ints  # [event]: its number on the line
    station: Ints  # [event]
    stops: Flags  # [event]
    is_new: Flags  # [event]
    may_wait: Flags  # [event]: its train may wait at its station
    counts: Flags  # [event]: (13) charges for moving it
    planned_s: Ints
    earliest_s: Ints
    latest_s: Ints
    least_gap_s: Ints  # [event]: to the next of its train
    along: Arcs  # runs and dwells
    meetings: Meetings

    def joined(self, times: Times) -> Ints:
        """[event] These times, and the planned ones for the other trains."""
        planned = self.split(self.planned_s)
        return ints(np.concatenate([times.get(train, planned[train]) for train in self.trains]))

    def split(self, time_s: Ints) -> dict[int, Ints]:
        return dict(zip(self.trains, np.split(time_s, self.first_event[1:-1])))

    def orders(self, time_s: Ints) -> Ints:
        """[meeting] The order that these times give it; OPEN where they conflict."""
        order = np.empty(len(self.meetings.previous), np.int32)
        read_orders(self.meetings, time_s, order)
        return order

    def shift_s(self, time_s: Ints) -> int:
        return int(np.abs(time_s - self.planned_s)[self.counts].sum())

    def held_s(self, time_s: Ints) -> Ints:
        """[new train] How late it arrives."""
        last = self.first_event[1:] - 1
        return (time_s - self.planned_s)[last[self.is_new[last]]]

    def adjusted(self, time_s: Ints) -> list[int]:
        """The existing trains whose times differ from the planned ones."""
        moved = np.logical_or.reduceat(self.counts & (time_s != self.planned_s), self.first_event[:-1])
        return list(compress(self.trains, moved))

    def graph(self) -> EventGraph:
        arcs = len(self.along.tail) + len(self.meetings.arcs.tail)
        return empty_graph(self.planned_s.copy(), self.earliest_s, self.latest_s, arcs)


class Line:
    """Arrays over rows and events hold the existing trains and then the path, once, as it would leave at 0."""

    def __init__(
        self, start: Schedule, constraints: Constraints, path: Path, departure_s: Ints, dwell_s: Ints | None = None
    ) -> None:
        """`dwell_s` is what the existing trains' passengers need."""
        self.start, self.path, self.departure_s, self.existing = start, path, departure_s, start.trains
        self.settings = start.case.parameters.insert
        self.standards = standards_of(start.case)
        self.names = start.train_ids.to_pylist() + _free_ids(start, departure_s)
        self.places = network_of(start.case).names

        self._first_row = ints(np.append(start.first_row, len(start) + len(path.station)))
        self._station = np.append(start.station, path.station)
        self._stops = np.append(start.stops, path.stops)
        self._occupations = constraints.occupations._replace(
            track=np.append(constraints.occupations.track, path.track),
            overtaking=flags(start.case.stations["overtaking"])[self._station],
        )
        self._published_s = ints(np.append(constraints.exceptions.published_s, np.full(len(path.time_s), UNPUBLISHED)))
        self._time_s = np.append(event_times(start), path.time_s)
        self._offset_s = ints(np.append(np.zeros(self.existing), departure_s))

        now_s = start.departure_s - start.arrival_s
        least_s, most_s = gap_limits_s(
            constraints, start.stops, None if dwell_s is None else np.minimum(dwell_s, now_s)
        )
        early_s, late_s = self._leeway_s(constraints.windows.earliest_s, constraints.windows.latest_s, least_s)
        path_most_s = np.column_stack([path.most_dwell_s, np.full(len(path.station), LAST_TIME_S)])
        self._least_gap_s = ints(np.r_[least_s, np.diff(path.time_s), 0])
        self._most_gap_s = ints(np.append(most_s, path_most_s))
        self._early_s = ints(np.append(early_s, np.zeros(len(path.time_s))))
        self._late_s = ints(np.append(late_s, LAST_TIME_S * (np.arange(len(path.time_s)) > 1)))
        holds_s = [min(self.hold_limits_s(leaves_s).values()) for leaves_s in departure_s.tolist()]
        self._most_late_s = ints(np.append(np.full(self.existing, LAST_TIME_S), holds_s))
        self._next_train = self._workings(constraints)

        running = np.flatnonzero(start.track >= 0)
        self._entering = running[np.lexsort((start.departure_s[running], start.track[running]))]
        self._entry_key = _key(start.track[self._entering], start.departure_s[self._entering])
        self._reach_s = np.zeros(len(network_of(start.case).track_km), np.int32)
        np.maximum.at(self._reach_s, start.track[running], np.diff(start.departure_s)[running])

    def hold_limits_s(self, leaves_s: int) -> dict[str, int]:
        """How late each limit lets a new train that leaves then arrive. Below 0, it cannot run at all."""
        settings = self.settings
        travel_s = self.path.travel_s
        limits_s = {"insert.max_new_shift_s": settings.max_new_shift_s}
        if settings.max_travel_s is not None:
            limits_s["insert.max_travel_s"] = settings.max_travel_s - travel_s
        return limits_s | {"rules.day_end": self.standards.last_event_s - leaves_s - travel_s}

    def entering(self, track: Ints, from_s: Ints, to_s: Ints) -> Ints:
        """The existing rows that enter each of these tracks from one time to before the other."""
        first, last = (np.searchsorted(self._entry_key, _key(track, time_s)) for time_s in (from_s, to_s))
        return ints(self._entering[ranges(first, np.maximum(last - first, 0))])

    def patch(self, members: Iterable[int]) -> Patch:
        trains = sorted(set(members))
        kind = np.minimum(trains, self.existing)
        size = self._first_row[kind + 1] - self._first_row[kind]
        row, first_event = ranges(self._first_row[kind], size), 2 * offsets(size)
        event, train = (2 * row[:, None] + (0, 1)).ravel(), ints(np.repeat(trains, 2 * size))
        planned_s, is_new = self._time_s[event] + self._offset_s[train], train >= self.existing
        least_s, most_s = self._least_gap_s[event], self._most_gap_s[event]
        counts = ~is_new
        counts[first_event[:-1]] = counts[first_event[1:] - 1] = False

        occupations = self._occupations._replace(
            track=self._occupations.track[row], overtaking=self._occupations.overtaking[row]
        )
        meetings = meetings_of(train[::2], occupations, self._published_s[event], planned_s)
        self._keep_origins_clear(meetings.arcs, first_event[:-1][is_new[first_event[:-1]]] + 1)
        return Patch(
            trains=trains,
            first_event=first_event,
            train=train,
            station=self._station[event // 2],
            stops=self._stops[event // 2],
            is_new=is_new,
            may_wait=np.repeat(most_s[::2] > 0, 2),
            counts=counts,
            planned_s=planned_s,
            earliest_s=planned_s - self._early_s[event],
            latest_s=planned_s + np.minimum(self._late_s[event], self._most_late_s[train]),
            least_gap_s=least_s,
            along=train_arcs(train, least_s, most_s),
            meetings=with_fixed_arcs(meetings, self._hand_overs(trains, first_event)),
        )

    def _keep_origins_clear(self, arcs: Arcs, new_departures: Ints) -> None:
        """Lengthen the headways around the departures of new trains to `insert.origin_headway_s`."""
        at_origin = np.isin(arcs.tail, new_departures) | np.isin(arcs.head, new_departures)
        arcs.least_s[at_origin] = np.maximum(arcs.least_s[at_origin], self.settings.origin_headway_s)

    def _hand_overs(self, trains: list[int], first_event: Ints) -> Arcs:
        """The turnarounds between the trains of a patch, in its own events."""
        index = {train: number for number, train in enumerate(trains)}
        arriving = [train for train in trains if self._next_train.get(train) in index]
        return Arcs(
            tail=ints([first_event[index[train] + 1] - 2 for train in arriving]),
            head=ints([first_event[index[self._next_train[train]]] + 1 for train in arriving]),
            least_s=np.full(len(arriving), self.standards.turnaround_s, np.int32),
        )

    def in_conflict(self, times: Times) -> set[int]:
        """The trains that conflict if these run at these times and every other existing train as planned."""
        near = set(times)
        margin_s = max(self.standards.longer_headway_s, self.settings.origin_headway_s) + 1
        for train, time_s in times.items():
            kind = min(train, self.existing)
            track, leaves_s = (
                self._occupations.track[self._first_row[kind] : self._first_row[kind + 1] - 1],
                time_s[1::2],
            )
            rows = self.entering(track, leaves_s[:-1] - self._reach_s[track] - margin_s, leaves_s[1:] + margin_s)
            near.update(self.start.train[rows].tolist(), [self._next_train.get(train, train)])
        patch = self.patch(near)
        return set(patch.train[patch.meetings.parties[patch.orders(patch.joined(times)) == OPEN]].ravel().tolist())

    def planned(self, train: int) -> Ints:
        kind = min(train, self.existing)
        return self._time_s[2 * self._first_row[kind] : 2 * self._first_row[kind + 1]] + self._offset_s[train]

    def _leeway_s(self, earliest_s: Ints, latest_s: Ints, least_gap_s: Ints) -> tuple[Ints, Ints]:
        """How much earlier and later each existing event may be. No train leaves a stop early."""
        start, most_s, time_s = self.start, self.settings.max_existing_shift_s, event_times(self.start)
        leaving = np.column_stack([np.zeros(len(start), bool), start.stops & (start.track >= 0)]).ravel()
        earliest_s = np.where(leaving, time_s, np.maximum(earliest_s, time_s - most_s))
        latest_s = np.minimum(latest_s, time_s + most_s)
        # Each limit carries along its train, which spares the solver orders that cannot happen.
        gap_s = least_gap_s.astype(np.int64)
        gap_s[2 * start.final_row + 1] = -4 * LAST_TIME_S
        along_s = np.cumsum(gap_s) - gap_s
        earliest_s = np.maximum.accumulate(earliest_s - along_s) + along_s
        latest_s = np.minimum.accumulate((latest_s - along_s)[::-1])[::-1] + along_s
        return time_s - earliest_s, latest_s - time_s

    def _workings(self, constraints: Constraints) -> dict[int, int]:
        """The train that each train's set runs next; nothing if the fleet has a spare for every train that may move."""
        start, movable = self.start, self.settings.max_adjusted_trains
        if constraints.pools.max_fleet - fleet_size(start) >= (start.trains if movable is None else movable):
            return {}
        arcs = turnaround_arcs(start, constraints.pools)
        return dict(zip(start.train[arcs.tail // 2].tolist(), start.train[arcs.head // 2].tolist()))


def clock(time_s: int) -> str:
    """`HH:MM`, with seconds only if it has some."""
    return format_clock(int(time_s)).removesuffix(":00")


def _key(track: Ints, time_s: Ints) -> np.ndarray:
    return (track.astype(np.int64) << 32) + time_s


def _free_ids(start: Schedule, departure_s: Ints) -> list[str]:
    """X and the departure, as in X0710, with more X's if the case has such a train."""
    taken = set(start.train_ids.to_pylist()) | set(start.published.train_ids.to_pylist() if start.published else ())
    ids = []
    for leaves_s in departure_s.tolist():
        name = "X" + clock(leaves_s).replace(":", "")
        while name in taken:
            name = "X" + name
        ids.append(name)
    return ids
