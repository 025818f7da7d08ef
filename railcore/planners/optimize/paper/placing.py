"""Step 5 of the paper's A1: put the trains down one by one where A3 says, and let A4 make room."""

from typing import Any

import numpy as np

from railcore.kernels.optimize.paper.departure import AT, PassengerPaths, breakpoints, sweep
from railcore.kernels.timetable.constraints import UNCOUNTED
from railcore.kernels.timetable.editable import Version, commit, undo
from railcore.kernels.timetable.fitting import fit, fit_all
from railcore.kernels.timetable.graph import ARCS, EARLIER, LATER, add_arc, drop_arcs, keep
from railcore.kernels.timetable.repair import CLEAR, clear_conflicts
from railcore.model.arrays import Ints, ints, offsets
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.frequency import any_frequency
from railcore.operations.constraints.ties import no_ties
from railcore.operations.editable import editable_version
from railcore.operations.events import at_event_times, event_times
from railcore.operations.repair import repair_workspace

DOUBLINGS = 3  # of the allowances, for a train that fits nowhere
APART_S = 30  # a departure this near one that failed would fail too
MOST_TRIES = 40
MOST_STEPS = 2000


class Placing:
    """One pass over the trains, with the passengers' paths kept. At first only the fixed trains run."""

    def __init__(
        self, schedule: Schedule, constraints: Constraints, paths: PassengerPaths, dwell_s: Ints, run: Run
    ) -> None:
        self.schedule = schedule
        constraints = _as_in_the_paper(constraints)
        self.constraints = constraints
        self.paths = paths
        ride = np.flatnonzero(np.diff(paths.path) == 0)  # those that another follows
        transfers = np.column_stack([paths.alight[ride], paths.board[ride + 1], paths.change_s[ride + 1]])
        self.transfers = np.unique(transfers, axis=0)
        self.transfers_of = _by_train(schedule, schedule.train[self.transfers[:, :2]].T.ravel())
        self.rides_of = _by_train(schedule, schedule.train[paths.board])

        version = Version(event_times(schedule), schedule.stops.copy(), ints(constraints.trains.fixed))
        self.timetable = editable_version(schedule.case, constraints, version)
        self.state = repair_workspace(self.timetable, run.seed, dwell_s, spare_arcs=4 * len(self.transfers))
        along_s = np.cumsum(self.state.least_gap_s, dtype=np.int64) - self.state.least_gap_s
        self.along_s = ints(along_s - along_s[2 * schedule.origin_row + 1][np.repeat(schedule.train, 2)])
        fit_all(self.state)
        commit(self.timetable)

    def placed(self) -> Schedule:
        return at_event_times(self.schedule, self.timetable.now.time_s)

    def place(self, train: int, first_choice_s: int | None = None) -> None:
        """A train that fits nowhere is left at its best departure, conflicts and all, for the general repair."""
        departures_s = self.departures(train)
        if first_choice_s is not None:
            departures_s = np.append(first_choice_s, departures_s)
        allowance_s = self.schedule.case.parameters.optimize.paper_allowance_s
        for doubling in range(DOUBLINGS + 1):
            left_s = departures_s
            for _ in range(MOST_TRIES):
                if not len(left_s):
                    break
                if self._try(train, int(left_s[0]), allowance_s << doubling):
                    return
                left_s = left_s[np.abs(left_s - left_s[0]) >= APART_S]
        self._put(train, int(departures_s[0]))
        commit(self.timetable)

    def departures(self, train: int) -> Ints:
        """A3: the best departure of each linear piece, cheapest first."""
        schedule = self.schedule
        paths = self.paths
        now = self.timetable.now
        events = self._events(train)
        windows = self.constraints.windows
        earliest_s = int((windows.earliest_s[events] - self.along_s[events]).max())
        latest_s = max(int((windows.latest_s[events] - self.along_s[events]).min()), earliest_s)

        # Beside the breakpoints of its passengers' cost: a headway from each train placed, and where it is now.
        origin = schedule.origin_row
        others = (now.vehicles > 0) & (schedule.track[origin] == schedule.track[origin[train]])
        headways_s = self.constraints.occupations.departure_headway_s * np.arange(-1, 2)
        leaves_now_s = now.time_s[2 * origin[train] + 1]
        beside_s = np.append(np.add.outer(now.time_s[2 * origin[others] + 1], headways_s), leaves_now_s)
        beside_s = np.append(beside_s, beside_s + 1)

        rides = self.rides_of[train]
        periods = int((paths.to_s - paths.from_s)[paths.path[rides]].sum() / paths.period_s)
        breaks = np.zeros((periods + 4 * len(rides) + 1 + len(beside_s), 3))
        count = breakpoints(now, schedule.train, paths, rides, self.along_s, breaks)
        breaks[count : count + len(beside_s), AT] = beside_s
        breaks = breaks[np.argsort(breaks[: count + len(beside_s), AT], kind="stable")]
        points_s = np.empty(len(breaks), np.int32)
        costs = np.empty(len(breaks))
        count = sweep(breaks, earliest_s, latest_s, points_s, costs)
        return points_s[np.lexsort((np.abs(points_s[:count] - leaves_now_s), np.round(costs[:count], 3)))]

    def _events(self, train: int) -> slice:
        return slice(2 * self.schedule.first_row[train], 2 * self.schedule.first_row[train + 1])

    def _put(self, train: int, leaves_s: int) -> bool:
        self.state.wished_s[self._events(train)] = leaves_s + self.along_s[self._events(train)]
        self.timetable.now.vehicles[train] = 1
        fits = fit(self.state, train, 0)
        self.timetable.now.vehicles[train] = fits
        return fits

    def _try(self, train: int, leaves_s: int, allowance_s: int) -> bool:
        """A4, which may also move the trains placed before. If it fails, nothing has changed."""
        graph = self.state.graph
        events = self._events(train)
        bound_s = graph.bound_s[:, events].copy()
        arcs = int(graph.counts[ARCS])
        if self._put(train, leaves_s):
            self._tie_passengers(train, allowance_s)
            if clear_conflicts(self.state, False, MOST_STEPS) == CLEAR:
                commit(self.timetable)
                return True
        undo(self.timetable)
        graph.bound_s[:, events] = bound_s
        drop_arcs(graph, arcs)
        return False

    def _tie_passengers(self, train: int, allowance_s: int) -> None:
        """The deviation arcs, which are bounds since wishes do not move, and the transfer arcs."""
        graph = self.state.graph
        paths = self.paths
        time_s = graph.time_s
        rides = self.rides_of[train]
        first = rides[paths.first_ride[paths.path[rides]] == rides]
        event = 2 * paths.board[first] + 1
        for wish_s in (paths.from_s[paths.path[first]], paths.to_s[paths.path[first]]):
            room_s = np.abs(time_s[event] - wish_s) + allowance_s
            np.maximum.at(graph.bound_s[EARLIER], event, ints(np.floor(wish_s - room_s)))
            np.minimum.at(graph.bound_s[LATER], event, ints(np.ceil(wish_s + room_s)))
        for alight, board, least_s in self.transfers[self.transfers_of[train] % max(len(self.transfers), 1)].tolist():
            gap_s = int(time_s[2 * board + 1] - time_s[2 * alight])
            if gap_s >= least_s and self.timetable.now.vehicles[self.schedule.train[[alight, board]]].all():
                add_arc(graph, 2 * alight, 2 * board + 1, least_s)
                add_arc(graph, 2 * board + 1, 2 * alight, -gap_s - allowance_s)
        keep(graph)


def _as_in_the_paper(constraints: Constraints) -> Constraints:
    """It has double track, and no ties or limits at stations. Those rules are left to the repair that follows."""
    trains, rows = len(constraints.trains.first_row), len(constraints.trains.train)
    return constraints._replace(
        occupations=constraints.occupations._replace(single=np.zeros(rows, bool)),
        station_tracks=constraints.station_tracks._replace(room=np.full(rows, UNCOUNTED, np.int32)),
        ties=no_ties(trains, rows),
        frequency=any_frequency(rows),
    )


def _by_train(schedule: Schedule, train: Any) -> list[Ints]:
    """For each train, the indices at which it stands in `train`."""
    first = offsets(np.bincount(train, minlength=schedule.trains))
    return np.split(ints(np.argsort(train, kind="stable")), first[1:-1])
