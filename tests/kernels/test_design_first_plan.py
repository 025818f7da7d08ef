"""The paper's first plan against a twin that follows each group of passengers, and knows no cumulative curves."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from railcore.model.case import network_of
from railcore.model.run import Run
from railcore.planners.design.paper import published_first_trains
from railcore.planners.design.start import prepare
from tests.generate import examples, random_case
from tests.railways import demand, railway, timetable

NOBODY = 1e-6


@dataclass(frozen=True)
class Group:
    """Passengers who come to a station evenly from one time to another, or all at once."""

    station: int
    destination: int
    from_s: float
    to_s: float
    size: float

    def split(self, time_s):
        """The groups that have come by then, and those still to come: one or none of each."""
        if self.to_s <= time_s:
            return [self], []
        if self.from_s >= time_s:
            return [], [self]
        come = self.size * (time_s - self.from_s) / (self.to_s - self.from_s)
        return [replace(self, to_s=time_s, size=come)], [replace(self, from_s=time_s, size=self.size - come)]


def size_of(groups):
    return math.fsum(group.size for group in groups)


class SlowFirstPlan:
    def __init__(self, problem):
        self.problem = problem
        self.design = problem.case.parameters.design
        self.routes = problem.routes
        self.network = network_of(problem.case)
        self.beyond = [self.stations_beyond(track) for track in range(len(self.network.track_to))]
        rows = problem.demand
        columns = (rows.origin, rows.destination, rows.start_s, rows.end_s, rows.passengers)
        self.groups = [Group(*row) for row in zip(*(column.tolist() for column in columns))]

    def stations_beyond(self, track):
        """Those that can be reached from its end, by rail or on foot, without coming back through its start."""
        links = set(zip(self.network.track_from.tolist(), self.network.track_to.tolist()))
        walks = self.problem.case.walks
        if walks is not None:
            one, other = (self.network.index(walks[end]).tolist() for end in ("from", "to"))
            links |= {*zip(one, other), *zip(other, one)}
        reached = {int(self.network.track_to[track])}
        for _ in links:
            reached |= {end for start, end in links if start in reached and end != self.network.track_from[track]}
        return reached

    def wants(self, group, track):
        return group.station == self.network.track_from[track] and group.destination in self.beyond[track]

    def waiting(self, tracks, time_s):
        wanting = [group for track in tracks for group in self.groups if self.wants(group, track)]
        return [come for group in wanting for come in group.split(time_s)[0]]

    def board(self, track, time_s):
        boarding = self.waiting([track], time_s)
        others = [group for group in self.groups if not self.wants(group, track)]
        later = [part for group in self.groups if self.wants(group, track) for part in group.split(time_s)[1]]
        self.groups = others + later
        return boarding

    def alight(self, groups, station, arrival_s):
        own_transfer_s = self.problem.case.stations["transfer_s"][station].as_py()
        ready_s = arrival_s + (self.problem.case.rules.transfer_s if own_transfer_s is None else own_transfer_s)
        changing = [group for group in groups if group.destination != station]
        self.groups += [replace(group, station=station, from_s=ready_s, to_s=ready_s) for group in changing]

    def one_piece_longer(self, path):
        """The routes that begin with this path, and with no longer route. For no path, those are the pieces."""
        paths = self.routes.paths
        return [
            route
            for route, other in enumerate(paths)
            if len(other) > len(path)
            and other[: len(path)] == path
            and not any(other[:length] in paths for length in range(len(path) + 1, len(other)))
            and self.paying(route) is not None
        ]

    def paying(self, route):
        paths = self.routes.paths
        covering = [other for other in range(len(paths)) if set(paths[route]) <= set(paths[other])]
        open_routes = [other for other in covering if self.routes.table["open"][other]]
        return min(open_routes, key=lambda other: self.routes.table["km"][other], default=None)

    def run_train(self, route, leaves_s, capacity):
        """Returns the route on which it ends."""
        on_board = []
        tracks_run = 0
        while True:
            rows = self.routes.rows_of(route).tolist()
            for station, track, arrival_s, departure_s in rows[tracks_run:-1]:
                leaving = [group for group in on_board if group.destination not in self.beyond[track]]
                staying = [group for group in on_board if group.destination in self.beyond[track]]
                self.alight(leaving, station, leaves_s + arrival_s)
                on_board = staying + self.board(track, leaves_s + departure_s)
            tracks_run = len(rows) - 1
            station, _, arrival_s, _ = rows[-1]

            riders = {}
            for longer in self.one_piece_longer(self.routes.paths[route]):
                piece = self.routes.paths[longer][tracks_run:]
                staying = [group for group in on_board if group.destination in self.beyond[piece[0]]]
                riders[longer] = size_of(staying + self.waiting(piece, leaves_s + arrival_s))
            fullest = max(riders, key=riders.get, default=None)
            may_end = self.routes.table["open"][route]
            if fullest is None or (may_end and riders[fullest] <= self.design.continue_load_factor * capacity):
                self.alight(on_board, station, leaves_s + arrival_s)
                return route
            route = fullest

    def calls_for_a_train(self, piece, time_s):
        waiting = self.waiting(self.routes.paths[piece], time_s)
        waited_s = math.fsum(group.size * (time_s - (group.from_s + group.to_s) / 2) for group in waiting)
        overdue = self.waiting(self.routes.paths[piece], time_s - self.design.max_wait_s)
        return size_of(waiting) > NOBODY and (
            waited_s >= 60 * self.design.new_train_wait_passenger_min
            or size_of(overdue) > NOBODY
            or time_s >= self.problem.demand.end_s.max()
        )

    def trains(self):
        """The route, departure and vehicles of each, by departure."""
        trains = []
        pieces = self.one_piece_longer(())
        for time_s in range(self.problem.case.rules.day_start, self.problem.queue_demand.horizon_s + 60, 60):
            for piece in pieces:
                if self.calls_for_a_train(piece, time_s):
                    seats = self.design.seats_per_vehicle
                    waiting = size_of(self.waiting(self.routes.paths[piece], time_s))
                    vehicles = math.ceil(waiting / (seats * self.design.initial_load_factor))
                    vehicles = min(vehicles, self.design.max_vehicles)
                    route = self.paying(self.run_train(piece, time_s, vehicles * seats))
                    rows = self.routes.rows_of(route)
                    on_the_piece_s = rows["departure_s"][rows["track"] == self.routes.paths[piece][0]].item()
                    trains.append([route, time_s - on_the_piece_s, vehicles])
        return sorted(trains, key=lambda train: train[1])


def random_problem(seed):
    """Its factors are not round, so that rounding errors decide no comparison."""
    random = np.random.default_rng(seed)
    settings = {
        "rules.day_start": 3000,
        "rules.day_end": 13_000,
        "rules.min_dwell_s": int(random.choice([0, 90])),
        "design.from_nothing": True,
        "design.reverse_at_junctions": bool(random.integers(2)),
        "design.seats_per_vehicle": 20,
        "design.max_vehicles": 5,
        "design.cost_per_train": 450,
        "design.fare_per_km": [None, 0.45][random.integers(2)],  # at which one section alone cannot pay
        "design.max_wait_s": int(random.choice([600, 1800, 9000])),
        "design.new_train_wait_passenger_min": random.uniform(100, 2000),
        "design.initial_load_factor": random.uniform(0.3, 1),
        "design.continue_load_factor": random.uniform(0, 1),
    }
    case = random_case(seed, 3, rows=14, settings=settings)
    turnback = (random.random(6) < 0.6) | [True, False, True, False, False, False]
    stations = case.stations.set_column(case.stations.column_names.index("turnback"), "turnback", [turnback])
    return prepare(case.replace(stations=stations, timetable=None, trains=None), Run(threads=1)).problem


@pytest.mark.parametrize("seed", range(examples(40)))
def test_the_first_plan_is_that_of_following_each_group(seed):
    problem = random_problem(seed)
    expected = SlowFirstPlan(problem).trains()
    assert expected
    assert published_first_trains(problem).tolist() == expected


def test_a_train_that_leaves_before_passengers_can_change_to_it_does_not_carry_them():
    """Few go on from B, so the train from A ends there. The first train from B has left by the time it arrives."""
    case = railway(
        timetable(train="A 0, B 300, C 600"),
        stations={"station": ["A", "B", "C"], "turnback": [True] * 3},
        demand=demand(("A", "C", 600, 600, 1), ("B", "C", 600, 600, 1)),
        settings={"design.from_nothing": True, "rules.transfer_s": 120, "rules.min_dwell_s": 0, "rules.day_end": 3600},
    )
    problem = prepare(case, Run(threads=1)).problem
    origin = problem.routes.origin_rows["station"]
    departures = [("ABC"[origin[route]], departure_s) for route, departure_s, _ in published_first_trains(problem)]
    assert departures == [("A", 600), ("B", 600), ("B", 600 + 300 + 120)]
