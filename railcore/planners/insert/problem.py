"""The existing trains and the candidates together, from which a retiming takes the few that it needs.

A *candidate* is the new trains' path at one departure time. As trains, candidates are numbered after the existing ones.
So are their events, in the choices that outlast a subproblem.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from railcore.kernels.insert.orders import OPEN, Steps
from railcore.kernels.timetable.arcs import Arcs, Meetings
from railcore.kernels.timetable.breach import MIDNIGHT
from railcore.kernels.timetable.constraints import UNPUBLISHED, Occupations
from railcore.model.arrays import Ints, ints, offsets
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.arcs import Choice, meetings_of, with_choices, works_choices
from railcore.operations.constraints import Constraints, gap_limits_s, standard_constraints, standards_of
from railcore.operations.events import event_times
from railcore.planners.insert.limits import existing_limits, path_limits
from railcore.planners.insert.path import TrainPath
from railcore.planners.insert.places import Changes, StationRules
from railcore.planners.insert.subproblem import Subproblem, TrainTimes
from railcore.planners.insert.ties import TrainTies
from railcore.planners.insert.track_entries import TrackEntries
from railcore.planners.insert.wording import clock

NO_ARCS = Arcs(ints([]), ints([]), ints([]))
BY_ROW = ("track", "overtaking", "single", "formation")  # the fields of `Occupations`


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
        self.ties = TrainTies(start, constraints)
        self.station_rules = StationRules(start, constraints, path)
        self._works = constraints.works

        # [row]
        self._first_row = [*start.first_row.tolist(), len(start) + len(path.station)]
        self._station = np.append(start.station, path.station)
        self._stops = np.append(start.stops, path.stops)
        on_path = standard_constraints(start.case, offsets([len(path.station)]), path.station, path.track).occupations
        self._occupations = _joined(constraints.occupations, on_path)
        self._least_run_s = np.append(_unexcused_runs_s(start, constraints), path.run_s)

        # [track] Opposing trains share it, at some time of the day.
        self._is_one_line = network_of(start.case).single.copy()
        if len(self._works.first):
            section = np.repeat(np.arange(len(self._works.first) - 1), np.diff(self._works.first))
            self._is_one_line |= np.isin(np.arange(len(self._is_one_line)) // 2, section[self._works.tracks == 1])

        # [event]
        self._time_s = np.append(event_times(start), path.time_s)
        self._events = np.arange(len(self._time_s))
        self._published_s = ints(np.append(constraints.exceptions.published_s, np.full(len(path.time_s), UNPUBLISHED)))
        limits = existing_limits(start, constraints, self.ties.held, needed_dwell_s)
        self._limits = limits.followed_by(path_limits(path))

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

    def moved(self, times: TrainTimes) -> TrainTimes:
        """Of the new trains, and of the existing ones that are not as planned."""
        return {
            train: time_s
            for train, time_s in times.items()
            if train >= self.existing_trains or (time_s != self.planned_s(train)).any()
        }

    def trains_in_conflict(self, moved: TrainTimes) -> set[int]:
        """The trains that conflict if these run at these times and every other existing train as planned.

        That leaves out the rules of the stations.
        """
        nearby = set(moved)
        nearby.update(self._trains_near(moved), *map(self.ties.partners, moved))
        subproblem = self.subproblem(nearby)
        in_conflict = subproblem.orders(subproblem.event_times(moved)) == OPEN  # [meeting]
        events = subproblem.meetings.parties[in_conflict].ravel()
        return set(subproblem.train[events].tolist())

    def full_stations(self, moved: TrainTimes) -> list[Choice]:
        if not self.station_rules.limits_tracks:
            return []
        return self._of_candidates(self.station_rules.full_stations(self._changes(moved)), moved)

    def thin_service(self, moved: TrainTimes) -> list[Choice]:
        if not self.station_rules.limits_service:
            return []
        as_planned = self._changes({train: self.planned_s(train) for train in moved if train >= self.existing_trains})
        return self._of_candidates(self.station_rules.thin_service(self._changes(moved), as_planned.time_s), moved)

    def trains_of(self, choices: Iterable[Choice]) -> set[int]:
        events = {event for choice in choices for arc in choice.arcs for event in arc[:2]}
        return {self._train_at(event) for event in events - {MIDNIGHT}}

    def subproblem(self, members: Iterable[int], choices: Sequence[Choice] = ()) -> Subproblem:
        """At least one member is new. The choices are those of the stations, and name no other trains."""
        trains = sorted(set(members))
        spans = [self._row_span(train) for train in trains]
        event_count = [2 * (end_row - first_row) for first_row, end_row in spans]
        first_event = np.array([0, *accumulate(event_count)], np.int32)

        # [event of the subproblem]
        event = np.concatenate([self._events[2 * first_row : 2 * end_row] for first_row, end_row in spans])
        row = event[::2] // 2
        train = np.array(trains, np.int32).repeat(event_count)
        is_new = train >= self.existing_trains
        planned_s = self._time_s[event] + self._offset_s[train]
        most_late_s = np.minimum(self._limits.most_late_s[event], self._most_hold_s[train])
        origin_arrival, final_departure = first_event[:-1], first_event[1:] - 1
        counts_as_shift = ~is_new
        counts_as_shift[origin_arrival] = False
        counts_as_shift[final_departure] = False

        earliest_s = planned_s - self._limits.most_early_s[event]
        latest_s = planned_s + most_late_s
        stops = self._stops[row].repeat(2)
        call = ints(np.flatnonzero(stops) if self.standards.step_s > 1 else [])

        occupations = _of_rows(self._occupations, row)
        room = self.station_rules.room[row]
        meetings = meetings_of(train[::2], occupations, self._published_s[event], planned_s, room)
        self._lengthen_origin_headways(meetings, new_departures=origin_arrival[is_new[origin_arrival]] + 1)
        own_choices = [
            *self._renumbered([*self.ties.choices_among(trains), *choices], trains, first_event),
            *works_choices(self._works, train[::2], occupations, self._least_run_s[row], earliest_s, latest_s),
        ]
        anchor = origin_arrival[-1]
        tie_arcs = NO_ARCS
        if rings := self.ties.rings_among(trains):
            tail, head = ints(np.searchsorted(event[~is_new], rings[:2]))
            tie_arcs = Arcs(tail, head, rings.least_s)
        return Subproblem(
            trains=trains,
            first_event=first_event,
            train=train,
            station=self._station[row].repeat(2),
            stops=stops,
            is_new=is_new,
            counts_as_shift=counts_as_shift,
            planned_s=planned_s,
            earliest_s=earliest_s,
            latest_s=latest_s,
            least_gap_s=self._limits.least_gap_s[event],
            most_gap_s=self._limits.most_gap_s[event],
            tie_arcs=tie_arcs,
            steps=Steps(step_s=self.standards.step_s, event=call, planned_s=planned_s[call]),
            meetings=with_choices(meetings, own_choices, anchor, planned_s[anchor]),
        )

    def _row_span(self, train: int) -> tuple[int, int]:
        """The train's first row, and one past its last."""
        stored_train = min(train, self.existing_trains)  # every candidate has the rows of the path
        return self._first_row[stored_train], self._first_row[stored_train + 1]

    def _trains_near(self, times: TrainTimes) -> list[int]:
        """The existing trains that, as planned, may come too close to these on a line at these times."""
        track = np.concatenate([self._occupations.track[slice(*self._row_span(train))] for train in times])
        time_s = np.concatenate(list(times.values()))
        row = np.flatnonzero(track >= 0)
        margin_s = max(self.standards.longer_headway_s, self.settings.origin_headway_s) + 1
        from_s = time_s[2 * row + 1] - margin_s
        to_s = time_s[2 * row + 3] + margin_s
        shared = row[self._is_one_line[track[row]]]
        from_s = np.append(from_s, time_s[2 * shared + 1] - self._occupations.meet_s)
        to_s = np.append(to_s, time_s[2 * shared + 2] + self._occupations.meet_s)
        track = np.append(track[row], track[shared] ^ 1)
        from_s -= self.track_entries.longest_passage_s[track]
        return self.start.train[self.track_entries.rows_between(track, from_s, to_s)].tolist()

    def _lengthen_origin_headways(self, meetings: Meetings, new_departures: Ints) -> None:
        """Raise the headways around these events to `insert.origin_headway_s`, in place."""
        if not self.settings.origin_headway_s:
            return
        arcs = meetings.arcs
        at_origin = np.isin(arcs.tail, new_departures) | np.isin(arcs.head, new_departures)
        at_origin &= arcs.tail % 2 == 1  # the arc of an opposing train is from its arrival
        arcs.least_s[at_origin] = np.maximum(arcs.least_s[at_origin], self.settings.origin_headway_s)

    def _first_event(self, train: int) -> int:
        """As the choices number them."""
        candidates_before = max(train - self.existing_trains, 0)
        return 2 * self._row_span(train)[0] + candidates_before * len(self.path.time_s)

    def _train_at(self, event: int) -> int:
        if event < 2 * len(self.start):
            return int(self.start.train[event // 2])
        return self.train_of((event - 2 * len(self.start)) // len(self.path.time_s))

    def _renumbered(self, choices: list[Choice], trains: list[int], first_event: Ints) -> list[Choice]:
        """In the events of a subproblem."""
        own_first = dict(zip(trains, first_event.tolist()))

        def own(event: int) -> int:
            if event == MIDNIGHT:
                return event
            train = self._train_at(event)
            return event - self._first_event(train) + own_first[train]

        return [choice.renumbered(own) for choice in choices]

    def _changes(self, moved: TrainTimes) -> Changes:
        new_trains = sorted(train for train in moved if train >= self.existing_trains)
        existing_events = 2 * len(self.start)
        time_s = np.concatenate([self._time_s[:existing_events], *(moved[train] for train in new_trains)])
        rows = [np.arange(len(self.start), len(time_s) // 2)]
        for train in sorted(moved)[: -len(new_trains)]:
            first_row, end_row = self._row_span(train)
            time_s[2 * first_row : 2 * end_row] = moved[train]
            rows.append(np.arange(first_row, end_row))
        return Changes(new_trains=len(new_trains), time_s=time_s, rows=ints(np.concatenate(rows)))

    def _of_candidates(self, choices: list[Choice], moved: TrainTimes) -> list[Choice]:
        """With the events of the first, second and later new trains of `Changes` numbered as their candidates' are."""
        new_trains = sorted(train for train in moved if train >= self.existing_trains)

        def lasting(event: int) -> int:
            index, within_path = divmod(event - 2 * len(self.start), len(self.path.time_s))
            return event if index < 0 else self._first_event(new_trains[index]) + within_path

        return [choice.renumbered(lasting) for choice in choices]


def _joined(existing: Occupations, on_path: Occupations) -> Occupations:
    by_row: dict[str, Any] = {name: np.append(getattr(existing, name), getattr(on_path, name)) for name in BY_ROW}
    return existing._replace(**by_row)


def _of_rows(occupations: Occupations, row: Ints) -> Occupations:
    return occupations._replace(**{name: getattr(occupations, name)[row] for name in BY_ROW})


def _unexcused_runs_s(start: Schedule, constraints: Constraints) -> Ints:
    """[row] The least run to the next, with no inherited shortfall taken off."""
    pure_run_s = constraints.gaps.pure_run_s + constraints.exceptions.run_shortfall_s
    unexcused = constraints._replace(gaps=constraints.gaps._replace(pure_run_s=pure_run_s))
    return gap_limits_s(unexcused, start.stops)[0][1::2]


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
