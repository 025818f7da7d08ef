"""What binds existing trains to each other wherever they are: patterns, portions, links, separations and trainsets."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.arcs import Arcs
from railcore.kernels.timetable.breach import SEPARATION, SHORTAGE
from railcore.model.arrays import components
from railcore.model.schedule import Schedule
from railcore.operations.arcs import Choice, separation_arcs, tie_arcs, turnaround_arcs
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.ties import ring_of
from railcore.operations.events import event_times


class TiedGroup(NamedTuple):
    """Trains that move as one, wholly or in part."""

    trains: frozenset[int]
    arcs: Arcs


class TrainTies:
    """Events and trains are numbered as in the existing timetable."""

    def __init__(self, start: Schedule, constraints: Constraints) -> None:
        most_adjusted = start.case.parameters.insert.max_adjusted_trains
        train = np.repeat(start.train, 2)
        self._first_row = start.first_row

        # [event] To move it would move more trains than may change.
        self.held = np.zeros(len(train), bool)
        arcs = tie_arcs(constraints.ties, event_times(start))
        if most_adjusted is not None and len(arcs.tail):
            ring = ring_of(constraints.ties)
            self.held = np.bincount(ring)[ring] > max(most_adjusted, 1)
        arcs = Arcs(*(column[~self.held[arcs.tail]] for column in arcs))
        group = components(start.trains, train[arcs.tail], train[arcs.head])
        self._group_of: dict[int, TiedGroup] = {}
        arc_group = group[train[arcs.tail]]
        for first in np.unique(arc_group).tolist():
            members = frozenset(np.flatnonzero(group == first).tolist())
            tied = TiedGroup(members, Arcs(*(column[arc_group == first] for column in arcs)))
            self._group_of.update(dict.fromkeys(members, tied))

        self._from: dict[int, list[tuple[int, Choice]]] = defaultdict(list)  # by the tail's train, with the head's
        self._partners: dict[int, list[int]] = defaultdict(list)
        turnarounds = turnaround_arcs(start, constraints.pools, most_adjusted)
        for rule, (tail, head, least_s) in ((SHORTAGE, turnarounds), (SEPARATION, separation_arcs(constraints.ties))):
            listed = zip(tail.tolist(), head.tolist(), least_s.tolist())
            for one, other, arc in zip(train[tail].tolist(), train[head].tolist(), listed):
                self._from[one].append((other, Choice(rule, (arc,))))
                self._partners[one].append(other)
                if rule == SEPARATION:  # its head may be an arrival, which can be early
                    self._partners[other].append(one)

    def is_held(self, train: int) -> bool:
        """Whether none of its runs may move."""
        return bool(self.held[2 * self._first_row[train] + 1 : 2 * self._first_row[train + 1] - 1].all())

    def with_groups(self, trains: set[int]) -> set[int]:
        """These trains, and all that move with them."""
        return trains.union(*(self._group_of[train].trains for train in trains if train in self._group_of))

    def partners(self, train: int) -> Iterable[int]:
        """The trains with which it may break a turnaround or a separation by moving."""
        return self._partners.get(train, ())

    def choices_among(self, trains: Sequence[int]) -> Iterator[Choice]:
        """The turnarounds and separations between these trains."""
        members = set(trains)
        for train in trains:
            yield from (choice for other, choice in self._from.get(train, ()) if other in members)

    def rings_among(self, trains: list[int]) -> Arcs | None:
        """The arcs of the groups that have all their trains among these; None if there is no such group."""
        groups = [self._group_of[train] for train in trains if train in self._group_of]
        whole = {group.trains: group.arcs for group in groups if group.trains.issubset(trains)}
        return Arcs(*map(np.concatenate, zip(*whole.values()))) if whole else None
