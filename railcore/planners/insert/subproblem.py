"""The retiming of a few trains that are in each other's way, with the rest of the timetable left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import OPEN, read_orders
from railcore.kernels.timetable.arcs import Arcs, Meetings
from railcore.kernels.timetable.graph import EventGraph, empty_graph
from railcore.model.arrays import Flags, Ints, Longs, ints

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
    may_wait: Flags  # [event]: its train may wait at its station
    counts_as_shift: Flags  # [event]: (13) charges for moving it
    planned_s: Ints  # [event]
    earliest_s: Ints  # [event]
    latest_s: Ints  # [event]
    least_gap_s: Ints  # [event]: to the next of its train
    train_arcs: Arcs  # runs and dwells
    meetings: Meetings

    @property
    def new_last_events(self) -> Ints:
        """[new train] Its last event."""
        last_event = self.first_event[1:] - 1
        return last_event[self.is_new[last_event]]

    def event_times(self, times: TrainTimes) -> Ints:
        """[event] These times, and the planned ones for the other trains."""
        planned = self.by_train(self.planned_s)
        return ints(np.concatenate([times.get(train, planned[train]) for train in self.trains]))

    def by_train(self, time_s: Ints) -> dict[int, Ints]:
        return dict(zip(self.trains, np.split(time_s, self.first_event[1:-1])))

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

    def graph(self) -> EventGraph:
        """An event graph at the planned times, with no arcs yet and room for all."""
        most_arcs = len(self.train_arcs.tail) + len(self.meetings.arcs.tail)
        return empty_graph(self.planned_s.copy(), self.earliest_s, self.latest_s, most_arcs)
