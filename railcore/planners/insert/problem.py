"""The existing trains and the candidates together, from which a retiming takes the few that it needs.

A *candidate* is the new trains' path at one departure time. As trains, candidates are numbered after the existing ones.
"""

from collections.abc import Iterable

import numpy as np

from railcore.kernels.insert.orders import OPEN
from railcore.kernels.timetable.arcs import Arcs, Meetings
from railcore.kernels.timetable.constraints import UNPUBLISHED
from railcore.model.arrays import Ints, flags, ints, offsets, ranges
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.arcs import meetings_of, train_arcs, with_fixed_arcs
from railcore.operations.constraints import Constraints, standards_of
from railcore.operations.events import event_times
from railcore.planners.insert.limits import existing_limits, next_train_of_trainset, path_limits
from railcore.planners.insert.path import TrainPath
from railcore.planners.insert.subproblem import Subproblem, TrainTimes
from railcore.planners.insert.track_entries import TrackEntries
from railcore.planners.insert.wording import clock


class InsertionProblem:
    """Arrays over rows and events hold the existing trains and then the path, once, as it would leave at 0."""

    def __init__(
        self,
        start: Schedule,
        constraints: Constraints,
        path: TrainPath,
        departure_s: Ints,
        needed_dwell_s: Ints | None = None,
    ) -> None:
        """`departure_s` is [candidate], and `needed_dwell_s[row]` is what the existing trains' passengers need."""
        self.start = start
        self.path = path
        self.departure_s = departure_s
        self.existing_trains = start.trains
        self.settings = start.case.parameters.insert
        self.standards = standards_of(start.case)
        self.train_ids = start.train_ids.to_pylist() + _candidate_ids(start, departure_s)
        self.station_names = network_of(start.case).names
        self.track_entries = TrackEntries(start)
        self._next_train = next_train_of_trainset(start, constraints.pools)

        # [row]
        self._first_row = ints(np.append(start.first_row, len(start) + len(path.station)))
        self._station = np.append(start.station, path.station)
        self._stops = np.append(start.stops, path.stops)
        self._occupations = constraints.occupations._replace(
            track=np.append(constraints.occupations.track, path.track),
            overtaking=flags(start.case.stations["overtaking"])[self._station],
        )

        # [event]
        self._time_s = np.append(event_times(start), path.time_s)
        self._published_s = ints(np.append(constraints.exceptions.published_s, np.full(len(path.time_s), UNPUBLISHED)))
        self._limits = existing_limits(start, constraints, needed_dwell_s).followed_by(path_limits(path))

        # [train]
        self._offset_s = ints(np.append(np.zeros(start.trains), departure_s))  # of its times from `_time_s`
        most_hold_s = [min(self.hold_limits_s(leaves_s).values()) for leaves_s in departure_s.tolist()]
        self._most_hold_s = ints(np.append(np.full(start.trains, LAST_TIME_S), most_hold_s))

    def train_of(self, candidate: int) -> int:
        return self.existing_trains + candidate

    def hold_limits_s(self, leaves_s: int) -> dict[str, int]:
        """How late each setting lets a new train that leaves then arrive. Below 0, it cannot run at all."""
        settings = self.settings
        travel_s = self.path.travel_s
        limits_s = {"insert.max_new_shift_s": settings.max_new_shift_s}
        if settings.max_travel_s is not None:
            limits_s["insert.max_travel_s"] = settings.max_travel_s - travel_s
        limits_s["rules.day_end"] = self.standards.last_event_s - leaves_s - travel_s
        return limits_s

    def planned_s(self, train: int) -> Ints:
        """[event of the train]"""
        first_row, end_row = self._row_span(train)
        return self._time_s[2 * first_row : 2 * end_row] + self._offset_s[train]

    def trains_in_conflict(self, times: TrainTimes) -> set[int]:
        """The trains that conflict if these run at these times and every other existing train as planned."""
        nearby = set(times)
        for train, time_s in times.items():
            nearby.update(self._trains_near(train, time_s))
            if train in self._next_train:
                nearby.add(self._next_train[train])
        subproblem = self.subproblem(nearby)
        in_conflict = subproblem.orders(subproblem.event_times(times)) == OPEN  # [meeting]
        events = subproblem.meetings.parties[in_conflict].ravel()
        return set(subproblem.train[events].tolist())

    def subproblem(self, members: Iterable[int]) -> Subproblem:
        trains = sorted(set(members))
        stored_train = np.minimum(trains, self.existing_trains)  # every candidate has the rows of the path
        row_count = self._first_row[stored_train + 1] - self._first_row[stored_train]
        row = ranges(self._first_row[stored_train], row_count)
        first_event = 2 * offsets(row_count)

        # [event of the subproblem]
        event = (2 * row[:, None] + (0, 1)).ravel()
        train = ints(np.repeat(trains, 2 * row_count))
        is_new = train >= self.existing_trains
        planned_s = self._time_s[event] + self._offset_s[train]
        least_gap_s, most_gap_s = self._limits.least_gap_s[event], self._limits.most_gap_s[event]
        most_late_s = np.minimum(self._limits.most_late_s[event], self._most_hold_s[train])
        origin_arrival, final_departure = first_event[:-1], first_event[1:] - 1
        counts_as_shift = ~is_new
        counts_as_shift[origin_arrival] = False
        counts_as_shift[final_departure] = False

        occupations = self._occupations._replace(
            track=self._occupations.track[row], overtaking=self._occupations.overtaking[row]
        )
        meetings = meetings_of(train[::2], occupations, self._published_s[event], planned_s)
        self._lengthen_origin_headways(meetings, new_departures=origin_arrival[is_new[origin_arrival]] + 1)
        return Subproblem(
            trains=trains,
            first_event=first_event,
            train=train,
            station=self._station[event // 2],
            stops=self._stops[event // 2],
            is_new=is_new,
            may_wait=np.repeat(most_gap_s[::2] > 0, 2),
            counts_as_shift=counts_as_shift,
            planned_s=planned_s,
            earliest_s=planned_s - self._limits.most_early_s[event],
            latest_s=planned_s + most_late_s,
            least_gap_s=least_gap_s,
            train_arcs=train_arcs(train, least_gap_s, most_gap_s),
            meetings=with_fixed_arcs(meetings, self._turnarounds(trains, first_event)),
        )

    def _row_span(self, train: int) -> tuple[int, int]:
        """The train's first row, and one past its last."""
        stored_train = min(train, self.existing_trains)
        return self._first_row[stored_train], self._first_row[stored_train + 1]

    def _trains_near(self, train: int, time_s: Ints) -> list[int]:
        """The existing trains that, as planned, may come within a headway of this one at these times."""
        first_row, end_row = self._row_span(train)
        track = self._occupations.track[first_row : end_row - 1]
        departure_s = time_s[1::2]
        margin_s = max(self.standards.longer_headway_s, self.settings.origin_headway_s) + 1
        from_s = departure_s[:-1] - self.track_entries.longest_passage_s[track] - margin_s
        to_s = departure_s[1:] + margin_s
        return self.start.train[self.track_entries.rows_between(track, from_s, to_s)].tolist()

    def _lengthen_origin_headways(self, meetings: Meetings, new_departures: Ints) -> None:
        """Raise the headways around these events to `insert.origin_headway_s`, in place."""
        arcs = meetings.arcs
        at_origin = np.isin(arcs.tail, new_departures) | np.isin(arcs.head, new_departures)
        arcs.least_s[at_origin] = np.maximum(arcs.least_s[at_origin], self.settings.origin_headway_s)

    def _turnarounds(self, trains: list[int], first_event: Ints) -> Arcs:
        """The turnarounds between the trains of a subproblem, in its own events."""
        final_arrival = dict(zip(trains, first_event[1:] - 2))
        origin_departure = dict(zip(trains, first_event[:-1] + 1))
        arriving = [train for train in trains if self._next_train.get(train) in origin_departure]
        return Arcs(
            tail=ints([final_arrival[train] for train in arriving]),
            head=ints([origin_departure[self._next_train[train]] for train in arriving]),
            least_s=np.full(len(arriving), self.standards.turnaround_s, np.int32),
        )


def _candidate_ids(start: Schedule, departure_s: Ints) -> list[str]:
    """X and the departure, as in X0710, with more X's if the case has such a train."""
    taken = set(start.train_ids.to_pylist())
    if start.published:
        taken.update(start.published.train_ids.to_pylist())
    ids = []
    for leaves_s in departure_s.tolist():
        train_id = "X" + clock(leaves_s).replace(":", "")
        while train_id in taken:
            train_id = "X" + train_id
        ids.append(train_id)
    return ids
