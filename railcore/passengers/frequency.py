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
from railcore.passengers.static import LinkCosts, PathSolver, Router, successive_averages


class LineLoops:
    """Lines as loops of platforms: out along the stops of one direction, and back along those of the other.

    Here a *way* is a line in one direction, numbered `2 line + direction`. A track leads from a platform to the next.
    """

    def __init__(self, ways: list[Ints]) -> None:
        sizes = np.array([len(stops) for stops in ways])  # [way]
        self.first_of_way = offsets(sizes)  # [way + 1], a platform
        self.station = ints(np.concatenate(ways))  # [platform]
        self.first_platform = ints(self.first_of_way[::2])  # [line + 1]
        self.first_track = ints(offsets(sizes - 1)[::2])  # [line + 1]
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
        """[line] The sum, or the like, of a value of the platforms."""
        return combine.reduceat(values, self.first_platform[:-1])


class PlatformChanges(NamedTuple):
    """The ways to change from one platform to another."""

    alight: Ints
    board: Ints
    walk_s: Ints


class HourlyDemand(NamedTuple):
    """Passengers an hour between stations, in the order of their origins."""

    origin: Ints
    destination: Ints
    passengers: Floats


class FrequencyLoads(NamedTuple):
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

    def __init__(
        self,
        loops: LineLoops,
        capacity: Floats,
        changes: PlatformChanges,
        stations: int,
        demand: HourlyDemand,
        run: Run,
    ):
        self.loops = loops
        self.changes = changes
        self._capacity = capacity
        self._run = run

        # The nodes are the platforms, then each station's start, then each station's end.
        self.start = len(loops.station)
        self.end = self.start + stations
        self.nodes = self.end + stations
        leaving, reaching = loops.track_platform, loops.track_platform + 1
        self.tail = np.concatenate([leaving, self.start + loops.station[leaving], changes.alight, reaching])
        self.head = np.concatenate([reaching, leaving, changes.board, self.end + loops.station[reaching]])

        # Ranges of links. A change counts both as a boarding and as an alighting.
        first_entry = len(leaving)
        first_change = first_entry + len(leaving)
        first_exit = first_change + len(changes.board)
        self.riding = slice(first_entry)
        self.boarding = slice(first_entry, first_exit)
        self.alighting = slice(first_change, None)
        self._entering = slice(first_entry, first_change)
        self._changing = slice(first_change, first_exit)

        connected = np.isfinite(self._router_for(demand).search(np.ones(len(self.tail))))
        self.pairs = HourlyDemand._make(column[connected] for column in demand)
        self.stranded = HourlyDemand._make(column[~connected] for column in demand)

    def router(self) -> Router:
        return self._router_for(self.pairs)

    def _router_for(self, pairs: HourlyDemand) -> Router:
        origin, destination = self.start + pairs.origin, self.end + pairs.destination
        return Router(self.nodes, self.tail, self.head, origin, destination, pairs.passengers, self._run)

    @cached_property
    def _solver(self) -> PathSolver:
        return PathSolver(self.router())

    def on_tracks(self, values: Any) -> Floats:
        """[link] These on the tracks, and 0 elsewhere."""
        return np.append(values, np.zeros(len(self.tail) - len(values)))

    def assign(
        self, headway_s: Ints, run_s: Ints, weights: Energy, share: float = 1.0, *, patient: bool = True
    ) -> FrequencyLoads:
        """The equilibrium of a share of the demand, for each line's headway and each track's run time.

        Unless `patient`, it raises `OutOfTimeError` when the run should stop.
        """
        free = self._times_s(headway_s, run_s)
        free[self._entering] *= weights.waiting_weight
        free[self._changing] *= weights.transfer_weight
        # Fewer passengers choose as all of them would on larger trains, so one set of paths serves every share.
        capacity = np.ones(len(self.tail))
        capacity[self.riding] = (self._capacity * HOUR_S / headway_s / share)[self.loops.track_line]
        costs = LinkCosts(free=free, rise=self.on_tracks(weights.crowding_weight * run_s), capacity=capacity, power=1.0)
        most_iterations = weights.assignment_max_iterations
        if weights.assignment == "msa":
            found = successive_averages(
                self._solver.router, costs, weights.assignment_tolerance, most_iterations, patient=patient
            )
        else:
            found = self._solver.solve(costs, weights.assignment_gap, most_iterations, patient=patient)
        flow = share * found.flow

        def by_platform(platform: Any, links: slice) -> Floats:
            return floats(np.bincount(platform[links], flow[links], len(self.loops.station)))

        alighting = by_platform(self.tail, self.alighting)
        return FrequencyLoads(
            riding=flow[self.riding],
            boarding=by_platform(self.head, self.boarding),
            alighting=alighting,
            staying=np.maximum(by_platform(self.head, self.riding) - alighting, 0),
            walking_s=float(flow[self._changing] @ self.changes.walk_s),
            cost=found.cost,
            gap=found.gaps[-1],
        )

    def best_journeys(
        self, loads: FrequencyLoads, headway_s: Ints, run_s: Ints, dwell_s: Ints
    ) -> tuple[Floats, Floats]:
        """[pair] The seconds of its cheapest route, and a hash of the tracks on that route."""
        time_s = self._times_s(headway_s, run_s)
        time_s[self.riding] += dwell_s[self.head[self.riding]]
        time_s[self.alighting] -= dwell_s[self.tail[self.alighting]]  # whoever alights does not wait for the dwell
        router = self.router()
        router.search(loads.cost)
        track_hash = np.random.default_rng(0).integers(2**40, size=len(run_s))
        return router.along(time_s), router.along(self.on_tracks(floats(track_hash)))

    def _times_s(self, headway_s: Ints, run_s: Ints) -> Floats:
        """[link] The run, or the walk and the wait."""
        time_s = self.on_tracks(run_s)
        time_s[self.boarding] = headway_s[self.loops.platform_line[self.head[self.boarding]]] / 2
        time_s[self._changing] += self.changes.walk_s
        return time_s
