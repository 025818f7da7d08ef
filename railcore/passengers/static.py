"""Static user equilibrium: nobody can lower their cost by taking another path."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.static.paths import NO_ROOM, Links, empty_paths, empty_swaps, equilibrate, price, renew_paths
from railcore.kernels.static.trees import (
    Graph,
    Indices,
    Trees,
    Trips,
    empty_scratch,
    load_trees,
    mend_trees,
    sum_along_trees,
)
from railcore.model.arrays import Floats, floats, offsets
from railcore.model.run import Run

LINKS_A_TASK = 150_000  # trees times links: less work is not worth handing to a thread
INNER_SHARE = 0.02  # between searches, passes bring the excess cost on known paths down to this share of the gap
MOST_PASSES = 64


class Costs(NamedTuple):
    """[link] cost = free + rise * (flow / capacity) ** power. The power is above 0."""

    free: Any
    rise: Any
    capacity: Any
    power: Any


class Flows(NamedTuple):
    flow: Floats  # [link]
    cost: Floats  # [link]
    gaps: list[float]  # after each iteration: 1 - (demand x least cost) / (flow x cost)


def _indices(values: Any) -> Indices:
    return np.require(values, np.uint32, ["C", "W"])


class Router:
    """The shortest paths of some pairs, in the order of their origins, kept from one set of costs to the next."""

    def __init__(self, nodes: int, tail: Any, head: Any, origin: Any, destination: Any, passengers: Any, run: Run):
        first_out, sent = offsets(np.bincount(tail, minlength=nodes)), np.bincount(origin)
        roots = np.flatnonzero(sent)
        self.nodes, self.links, self.run = nodes, len(tail), run
        self.graph = Graph(*map(_indices, (tail, head, first_out, np.argsort(tail, kind="stable"))))
        self.trips = Trips(_indices(roots), _indices(offsets(sent[roots])), _indices(destination), floats(passengers))
        via, order = np.zeros((2, len(roots), nodes), np.uint32)
        via[np.arange(len(roots)), roots] = self.links  # no link leads to a root
        self.trees = Trees(via, order, np.zeros(len(roots), np.uint32), np.empty(len(destination)))
        tasks = max(min(run.threads, len(roots) * self.links // LINKS_A_TASK), 1)
        bounds = [len(roots) * task // tasks for task in range(tasks + 1)]
        self._tasks = [(first, last, empty_scratch(nodes, self.links)) for first, last in pairwise(bounds)]

    def search(self, cost: Floats) -> Floats:
        """[pair] The least cost, until the next search; infinite where there is no path."""
        self.run.map(lambda task: mend_trees(self.graph, cost, self.trips, self.trees, *task), self._tasks)
        return self.trees.least

    def least_total(self, cost: Floats) -> float:
        """The cost of all passengers on their shortest paths."""
        return float((self.search(cost) * self.trips.passengers).sum())

    def load(self) -> Floats:
        """[link] The flow with everyone on the paths of the last search."""
        flow = np.empty(self.links)
        load_trees(self.graph, self.trips, self.trees, np.empty(self.nodes), flow)
        return flow

    def along(self, value: Floats) -> Floats:
        """[pair] The sum of a value of the links on the path of the last search."""
        total = np.empty_like(self.trees.least)
        sum_along_trees(self.graph, self.trips, self.trees, value, np.empty(self.nodes), total)
        return total


def _unloaded(costs: Costs, count: int) -> Links:
    free, rise, capacity, power = (floats(np.broadcast_to(part, count)) for part in costs)
    return Links(free, rise, 1 / capacity, power, *np.zeros((3, count)))


def _gap(router: Router, links: Links) -> tuple[float, float]:
    """Price the links and search. Returns the relative gap, and the cost of all flow."""
    price(links)
    least, total = router.least_total(links.cost), float((links.flow * links.cost).sum())
    return max(1 - least / total, 0.0) if total else 0.0, total


class PathSolver:
    """Each solve starts from the paths and flows of the one before. Every pair must have a path."""

    def __init__(self, router: Router) -> None:
        self.router, self._flow = router, np.zeros(router.links)
        self._pairs = pairs = len(router.trees.least)
        self._paths, self._spare = empty_paths(pairs, 0, 0), empty_paths(pairs, 0, 0)
        self._room = 2 * pairs + 2, pairs * int(np.sqrt(router.nodes) + 2) + router.nodes  # paths, and their links
        self._swaps = empty_swaps(0, 0, router.links)

    def solve(
        self, costs: Costs, gap: float, most_iterations: int, stage: str | None = None, *, patient: bool = True
    ) -> Flows:
        """With a `stage` it reports to the run, and stops when that does. Unless `patient`, it then gives up."""
        router, links, gaps = self.router, _unloaded(costs, self.router.links), list[float]()
        links.flow[:] = self._flow
        self._flow = links.flow  # which goes with the paths, however this ends
        if not self._paths.first_path[-1]:
            _gap(router, links)
            self._renew(links)
        while True:
            if not patient:
                router.run.require_time()
            now, total = _gap(router, links)
            gaps.append(now)
            if stage is not None:
                router.run.report(stage, np.log(max(now, gap, 1e-16)) / np.log(np.clip(gap, 1e-16, 0.5)))
            if not now > gap or len(gaps) >= most_iterations or (stage is not None and router.run.should_stop()):
                return Flows(links.flow, links.cost, gaps)
            swaps, enough = self._renew(links) - self._pairs, total * max(INNER_SHARE * now, gap / 4)
            while 2 * swaps > len(self._swaps.path) or (
                equilibrate(links, self._paths, self._swaps, enough, MOST_PASSES) == NO_ROOM
            ):
                room = max(2 * len(self._swaps.link), 32 * swaps + 2 * router.nodes)
                self._swaps = empty_swaps(2 * swaps, room, router.links)

    def _renew(self, links: Links) -> int:
        router = self.router
        while True:
            if len(self._spare.flow) < self._room[0]:
                self._spare = empty_paths(self._pairs, *self._room)
            count = renew_paths(router.graph, router.trips, router.trees, links, self._paths, self._spare)
            if count != NO_ROOM:
                self._paths, self._spare = self._spare, self._paths
                return count
            self._room = 2 * self._room[0], 2 * self._room[1]


def successive_averages(
    router: Router, costs: Costs, tolerance: float, most_iterations: int, *, patient: bool = True
) -> Flows:
    """The method of successive averages. It stops when a step changes the flows by this share of their norm."""
    links, gaps = _unloaded(costs, router.links), list[float]()
    flow = links.flow
    _gap(router, links)
    flow += router.load()
    for done in range(1, most_iterations + 1):
        if not patient:
            router.run.require_time()
        gaps.append(_gap(router, links)[0])
        step = (router.load() - flow) / (done + 1)
        flow += step
        if np.linalg.norm(step) <= tolerance * np.linalg.norm(flow):
            break
    gaps.append(_gap(router, links)[0])
    return Flows(flow, links.cost, gaps)
