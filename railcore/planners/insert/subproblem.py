"""The retiming of a few trains that are in each other's way, with the rest of the timetable left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import OPEN, Steps, propagate, read_orders
from railcore.kernels.timetable.arcs import Arcs, Meetings
from railcore.kernels.timetable.graph import EventGraph, empty_graph
from railcore.model.arrays import Flags, Ints, Longs
from railcore.operations.arcs import train_arcs

TrainTimes = Mapping[int, Ints]
"""The event times of some trains, by their numbers."""


class SubproblemSolution(NamedTuple):
    time_s: Ints | None  # [event]
    proven: bool  # to be the best or, with no times, that there are none


@dataclass(frozen=True, kw_only=True)
class Subproblem:
    """Some trains' events, end to end, and all that binds them to one another."""

    trains: list[int]  # their numbers in the whole problem, rising
    first_event: Ints  # [train of the subproblem + 1]
    train: Ints  # [event]: its number in the whole problem
    station: Ints  # [event]
    stops: Flags  # [event]
    is_new: Flags  # [event]
    counts_as_shift: Flags  # [event]: (13) charges for moving it
    planned_s: Ints  # [event]
    earliest_s: Ints  # [event]
    latest_s: Ints  # [event]
    least_gap_s: Ints  # [event]: to the next of its train
    most_gap_s: Ints  # [event]
    tie_arcs: Arcs  # of patterns and coupled portions
    steps: Steps
    meetings: Meetings

    @cached_property
    def fixed_arcs(self) -> Arcs:
        """Those that hold in any order of the trains: runs, dwells and ties."""
        own_arcs = train_arcs(self.train, self.least_gap_s, self.most_gap_s)
        if not len(self.tie_arcs.tail):
            return own_arcs
        return Arcs(*(np.append(*columns) for columns in zip(own_arcs, self.tie_arcs)))

    @property
    def anchor(self) -> int:
        """An event that never moves: the last new train's arrival at its origin. Bounds are arcs to it or from it."""
        return int(self.first_event[-2])

    @property
    def new_last_events(self) -> Ints:
        """[new train] Its last event."""
        last_event = self.first_event[1:] - 1
        return last_event[self.is_new[last_event]]

    def may_wait(self, event: int) -> bool:
        """Whether its train may wait at its station."""
        return bool(self.most_gap_s[event - event % 2] > 0)

    def event_times(self, times: TrainTimes) -> Ints:
        """[event] These times, and the planned ones for the other trains."""
        time_s = self.planned_s.copy()
        for train, (first, end) in zip(self.trains, pairwise(self.first_event.tolist())):
            if train in times:
                time_s[first:end] = times[train]
        return time_s

    def by_train(self, time_s: Ints) -> dict[int, Ints]:
        return {
            train: time_s[first:end] for train, (first, end) in zip(self.trains, pairwise(self.first_event.tolist()))
        }

    def open_orders(self) -> Ints:
        """[meeting] No order decided."""
        return np.full(len(self.meetings.previous), OPEN, np.int32)

    def orders(self, time_s: Ints) -> Ints:
        """[meeting] The order that these times give it; OPEN where they conflict."""
        order = np.empty(len(self.meetings.previous), np.int32)
        read_orders(self.meetings, time_s, order)
        return order

    def arc_options(self) -> Longs:
        """[arc of the meetings] The option that it belongs to."""
        arc_count = np.diff(self.meetings.first_arc)
        return np.repeat(np.arange(len(arc_count)), arc_count)

    def option_meetings(self) -> Longs:
        """[option] The meeting that it belongs to."""
        option_count = np.diff(self.meetings.first_option)
        return np.repeat(np.arange(len(option_count)), option_count)

    def shift_s(self, time_s: Ints) -> int:
        """(13) How far the events of existing trains have moved, in all."""
        return int(np.abs(time_s - self.planned_s)[self.counts_as_shift].sum())

    def held_s(self, time_s: Ints) -> Ints:
        """[new train] How late it arrives."""
        return (time_s - self.planned_s)[self.new_last_events]

    def adjusted(self, time_s: Ints) -> list[int]:
        """The existing trains whose times differ from the planned ones."""
        event_moved = self.counts_as_shift & (time_s != self.planned_s)
        train_moved = np.logical_or.reduceat(event_moved, self.first_event[:-1])
        return list(compress(self.trains, train_moved))

    def propagate(self, graph: EventGraph, order: Ints, release_s: Ints) -> bool:
        """Overwrite the graph with the earliest times in these orders. Returns whether there are any."""
        return propagate(graph, self.fixed_arcs, self.steps, self.meetings, order, release_s)

    def graph(self) -> EventGraph:
        """An event graph at the planned times, with no arcs yet and room for all."""
        most_arcs = len(self.fixed_arcs.tail) + len(self.meetings.arcs.tail)
        return empty_graph(self.planned_s.copy(), self.earliest_s, self.latest_s, most_arcs)
