"""The frequency-based passenger model of Huang et al. (2021): a static equilibrium on lines, not trains.

A node stands for each platform, and two for each station, one to start from and one to end at, so that no route can
leave an interchange and come back to dodge the cost of changing. Flows are passengers an hour.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints, offsets
from railcore.model.demand import HOUR_S
from railcore.model.parameters.energy import Energy
from railcore.model.run import Run
from railcore.passengers.static import Costs, PathSolver, Router, successive_averages


class Loops:
    """Lines as loops of platforms: out along one way's stops, and back along another's. A track leads to the next."""

    def __init__(self, ways: list[Ints]) -> None:
        sizes = np.array([len(stops) for stops in ways])  # [2 line + direction]
        self.first_of_way, self.station = offsets(sizes), ints(np.concatenate(ways))  # [way + 1], [platform]
        self.first_platform, self.first_track = (
            ints(self.first_of_way[::2]),
            ints(offsets(sizes - 1)[::2]),
        )  # [line + 1]
        self.platform_line = np.repeat(np.arange(len(ways)) // 2, sizes)
        self.track_platform = np.delete(np.arange(len(self.station)), self.first_of_way[1:] - 1)  # the one it leaves
        self.track_line = self.platform_line[self.track_platform]

    def __len__(self) -> int:
        return len(self.first_track) - 1

    def tracks(self, line: int) -> slice:
        return slice(self.first_track[line], self.first_track[line + 1])

    def platforms(self, line: int) -> slice:
        return slice(self.first_platform[line], self.first_platform[line + 1])

    def over_tracks(self, values: Any, combine: np.ufunc = np.add) -> Any:
        """[line] The sum, or the like, of a value of the tracks."""
        return combine.reduceat(values, self.first_track[:-1])

    def over_platforms(self, values: Any, combine: np.ufunc = np.add) -> Any:
        return combine.reduceat(values, self.first_platform[:-1])


class Changes(NamedTuple):
    """The ways to change from one platform to another."""

    alight: Ints
    board: Ints
    walk_s: Ints


class Pairs(NamedTuple):
    """Passengers an hour between stations, in the order of their origins."""

    origin: Ints
    destination: Ints
    passengers: Floats


class Loads(NamedTuple):
    riding: Floats  # [track]
    boarding: Floats  # [platform], changes included
    alighting: Floats  # [platform]
    staying: Floats  # [platform]: on board through the dwell
    walking_s: float  # of all who change
    cost: Floats  # [link], as passengers weigh it
    gap: float


class FrequencyModel:
    """The links are the tracks, then boardings from a station, changes, and alightings to a station.

    `pairs` are those of the demand that the lines connect, and `stranded` the rest.
    """

    def __init__(self, loops: Loops, capacity: Floats, changes: Changes, stations: int, demand: Pairs, run: Run):
        self.loops, self.changes, self._capacity, self._run = loops, changes, capacity, run
        platforms, leaving, reaching = len(loops.station), loops.track_platform, loops.track_platform + 1
        self.start, self.end, self.nodes = platforms, platforms + stations, platforms + 2 * stations  # of station 0
        self.tail = np.concatenate([leaving, self.start + loops.station[leaving], changes.alight, reaching])
        self.head = np.concatenate([reaching, leaving, changes.board, self.end + loops.station[reaching]])
        tracks, ends = len(leaving), 2 * len(leaving) + len(changes.board)
        self.riding, self.boarding, self.alighting = slice(tracks), slice(tracks, ends), slice(2 * tracks, None)
        self._changing, self.pairs = slice(2 * tracks, ends), demand
        connected = np.isfinite(self.router().search(np.ones(len(self.tail))))
        self.pairs, self.stranded = (Pairs._make(part[kept] for part in demand) for kept in (connected, ~connected))

    def router(self) -> Router:
        origin, destination, passengers = self.pairs
        ends = self.start + origin, self.end + destination
        return Router(self.nodes, self.tail, self.head, *ends, passengers, self._run)

    @cached_property
    def _solver(self) -> PathSolver:
        return PathSolver(self.router())

    def on_tracks(self, values: Any) -> Floats:
        """[link] These on the tracks, and 0 elsewhere."""
        return np.append(values, np.zeros(len(self.tail) - len(values)))

    def assign(
        self, headway_s: Ints, run_s: Ints, weights: Energy, share: float = 1.0, *, patient: bool = True
    ) -> Loads:
        """The equilibrium of a share of the demand, for each line's headway and each track's run time.

        Unless `patient`, it raises `OutOfTimeError` when the run should stop.
        """
        loops, links = self.loops, len(self.tail)
        free = self._times_s(headway_s, run_s)
        free[self.boarding.start : self._changing.start] *= weights.waiting_weight
        free[self._changing] *= weights.transfer_weight
        # Fewer passengers choose as all of them would on larger trains, so one set of paths serves every share.
        places = np.ones(links)
        places[self.riding] = (self._capacity * HOUR_S / headway_s / share)[loops.track_line]
        costs = Costs(free, self.on_tracks(weights.crowding_weight * run_s), places, 1.0)
        most = weights.assignment_max_iterations
        if weights.assignment == "msa":
            flow, cost, gaps = successive_averages(
                self._solver.router, costs, weights.assignment_tolerance, most, patient=patient
            )
        else:
            flow, cost, gaps = self._solver.solve(costs, weights.assignment_gap, most, patient=patient)
        flow, platforms = share * flow, len(loops.station)
        boarding = floats(np.bincount(self.head[self.boarding], flow[self.boarding], platforms))
        alighting = floats(np.bincount(self.tail[self.alighting], flow[self.alighting], platforms))
        staying = np.maximum(np.bincount(self.head[self.riding], flow[self.riding], platforms) - alighting, 0)
        walking_s = float(flow[self._changing] @ self.changes.walk_s)
        return Loads(flow[self.riding], boarding, alighting, staying, walking_s, cost, gaps[-1])

    def best_journeys(self, loads: Loads, headway_s: Ints, run_s: Ints, dwell_s: Ints) -> tuple[Floats, Floats]:
        """[pair] The seconds of its cheapest route, and a number that only the same tracks give."""
        router, time_s = self.router(), self._times_s(headway_s, run_s)
        time_s[self.riding] += dwell_s[self.head[self.riding]]
        time_s[self.alighting] -= dwell_s[self.tail[self.alighting]]  # whoever alights does not sit it out
        router.search(loads.cost)
        marks = np.random.default_rng(0).integers(2**40, size=len(run_s))
        return router.along(time_s), router.along(self.on_tracks(floats(marks)))

    def _times_s(self, headway_s: Ints, run_s: Ints) -> Floats:
        """[link] The run, or the walk and the wait."""
        time_s = self.on_tracks(run_s)
        time_s[self.boarding] = headway_s[self.loops.platform_line[self.head[self.boarding]]] / 2
        time_s[self._changing] += self.changes.walk_s
        return time_s
