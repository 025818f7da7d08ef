"""Step 5 of the paper's A1: put the trains down one by one where A3 says, and let A4 make room."""

from typing import Any

import numpy as np

from railcore.kernels.optimize.paper.departure import AT, Paths, breakpoints, sweep
from railcore.kernels.timetable.graph import ARCS, EARLIER, LATER, add_arc, drop_arcs, keep
from railcore.kernels.timetable.repair import CLEAR, clear_conflicts, fit
from railcore.kernels.timetable.traffic import enter
from railcore.model.arrays import Ints, ints, offsets
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.limits import Limits, at_event_times
from railcore.operations.repair import workshop

DOUBLINGS = 3  # of the allowances, for a train that fits nowhere
APART_S = 30  # a departure this near one that failed would fail too
MOST_TRIES = 40
MOST_STEPS = 2000


class Placing:
    """One pass over the trains, with the passengers' paths kept."""

    def __init__(self, schedule: Schedule, limits: Limits, paths: Paths, dwell_s: Ints, run: Run) -> None:
        self.schedule, self.limits, self.paths = schedule, limits, paths
        onward = np.flatnonzero(np.diff(paths.path) == 0)
        changes = np.unique(
            np.column_stack([paths.alight[onward], paths.board[onward + 1], paths.change_s[onward + 1]]), axis=0
        )
        self.graph, self.traffic, self.mending = workshop(schedule, limits, run.seed, dwell_s, None, 4 * len(changes))
        self.changes, self.changes_of = changes, _by_train(schedule, schedule.train[changes[:, :2]].T.ravel())
        self.rides_of = _by_train(schedule, schedule.train[paths.board])
        along_s = np.cumsum(self.mending.least_gap_s, dtype=np.int64) - self.mending.least_gap_s
        self.along_s = ints(along_s - along_s[2 * schedule.origin_row + 1][np.repeat(schedule.train, 2)])
        self.traffic.running[:] = limits.pinned
        for train in np.flatnonzero(limits.pinned).tolist():
            fit(self.graph, self.traffic, self.mending, train, 0)
        self.mending.unchecked[:] = False

    def timetable(self) -> Schedule:
        return at_event_times(self.schedule, self.traffic.time_s)

    def place(self, train: int, first_choice_s: int | None = None) -> None:
        """A train that fits nowhere is left at its best departure, conflicts and all, for the general repair."""
        departures_s = (
            self.departures(train) if first_choice_s is None else np.append(first_choice_s, self.departures(train))
        )
        allowance_s = self.schedule.case.parameters.optimize.paper_allowance_s
        self.traffic.running[train] = True
        for doubling in range(DOUBLINGS + 1):
            left_s = departures_s
            for _ in range(MOST_TRIES):
                if not len(left_s):
                    break
                if self._try(train, int(left_s[0]), allowance_s << doubling):
                    return
                left_s = left_s[np.abs(left_s - left_s[0]) >= APART_S]
        self._put(train, int(departures_s[0]))
        self.mending.unchecked[:] = False

    def departures(self, train: int) -> Ints:
        """A3: the best departure of each linear piece, cheapest first."""
        schedule, traffic, paths, events = self.schedule, self.traffic, self.paths, self._events(train)
        earliest_s = int((self.limits.earliest_s[events] - self.along_s[events]).max())
        latest_s = max(int((self.limits.latest_s[events] - self.along_s[events]).min()), earliest_s)
        rides, origin = self.rides_of[train], schedule.origin_row
        spans_s = (paths.to_s - paths.from_s)[paths.path[rides]] if len(rides) else np.zeros(0)
        others = traffic.running & (schedule.track[origin] == schedule.track[origin[train]])
        beside_s = np.add.outer(traffic.time_s[2 * origin[others] + 1], traffic.departure_headway_s * np.arange(-1, 2))
        beside_s = np.append(beside_s, traffic.time_s[events][1])  # where it is now, for a train that nobody rides
        breaks = np.zeros((int(spans_s.sum() / paths.period_s) + 4 * len(rides) + 1 + 2 * len(beside_s), 3))
        count = breakpoints(traffic, paths, rides, self.along_s, breaks)
        breaks[count : count + 2 * len(beside_s), AT] = np.append(beside_s, beside_s + 1)
        breaks = breaks[np.argsort(breaks[: count + 2 * len(beside_s), AT], kind="stable")]
        points_s, costs = np.empty(len(breaks), np.int32), np.empty(len(breaks))
        count = sweep(breaks, earliest_s, latest_s, points_s, costs)
        return points_s[np.lexsort((np.abs(points_s[:count] - beside_s[-1]), np.round(costs[:count], 3)))]

    def _events(self, train: int) -> slice:
        return slice(2 * self.schedule.first_row[train], 2 * self.schedule.first_row[train + 1])

    def _put(self, train: int, leaves_s: int) -> bool:
        self.mending.wish_s[self._events(train)] = leaves_s + self.along_s[self._events(train)]
        return fit(self.graph, self.traffic, self.mending, train, 0)

    def _try(self, train: int, leaves_s: int, allowance_s: int) -> bool:
        """A4, which may also move the trains placed before. If it fails, nothing has changed."""
        graph, traffic, events = self.graph, self.traffic, self._events(train)
        was_s, bound_s, arcs = graph.time_s.copy(), graph.bound_s[:, events].copy(), int(graph.tally[ARCS])
        if self._put(train, leaves_s):
            self._tie_passengers(train, allowance_s)
            if clear_conflicts(graph, traffic, self.mending, False, MOST_STEPS) == CLEAR:
                return True
        moved = np.unique(self.schedule.train[np.flatnonzero(graph.time_s != was_s) // 2])
        graph.time_s[:], graph.bound_s[:, events], self.mending.unchecked[:] = was_s, bound_s, False
        drop_arcs(graph, arcs)
        for other in moved:
            enter(traffic, other)
        return False

    def _tie_passengers(self, train: int, allowance_s: int) -> None:
        """The deviation arcs, which are bounds since wishes do not move, and the transfer arcs."""
        graph, paths, time_s, rides = self.graph, self.paths, self.graph.time_s, self.rides_of[train]
        first = rides[paths.first_ride[paths.path[rides]] == rides]
        event = 2 * paths.board[first] + 1
        for wish_s in (paths.from_s[paths.path[first]], paths.to_s[paths.path[first]]):
            room_s = np.abs(time_s[event] - wish_s) + allowance_s
            np.maximum.at(graph.bound_s[EARLIER], event, ints(np.floor(wish_s - room_s)))
            np.minimum.at(graph.bound_s[LATER], event, ints(np.ceil(wish_s + room_s)))
        for alight, board, least_s in self.changes[self.changes_of[train] % max(len(self.changes), 1)].tolist():
            gap_s = int(time_s[2 * board + 1] - time_s[2 * alight])
            if gap_s >= least_s and self.traffic.running[self.schedule.train[[alight, board]]].all():
                add_arc(graph, 2 * alight, 2 * board + 1, least_s)
                add_arc(graph, 2 * board + 1, 2 * alight, -gap_s - allowance_s)
        keep(graph)


def _by_train(schedule: Schedule, train: Any) -> list[Ints]:
    return np.split(
        ints(np.argsort(train, kind="stable")), offsets(np.bincount(train, minlength=schedule.trains))[1:-1]
    )
