"""Static user equilibrium: nobody can lower their cost by taking another path."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.static.paths import (
    NO_ROOM,
    LinkState,
    empty_paths,
    empty_swaps,
    equilibrate,
    renew_paths,
    update_costs,
)
from railcore.kernels.static.trees import (
    Indices,
    LinkGraph,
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
LINKS_A_SWAP = 32  # a first guess


class LinkCosts(NamedTuple):
    """[link] cost = free + rise * (flow / capacity) ** power. The power is above 0."""

    free: Any
    rise: Any
    capacity: Any
    power: Any


class LinkFlows(NamedTuple):
    flow: Floats  # [link]
    cost: Floats  # [link]
    gaps: list[float]  # after each iteration: 1 - (demand x least cost) / (flow x cost)


def _indices(values: Any) -> Indices:
    return np.require(values, np.uint32, ["C", "W"])


class Router:
    """The shortest paths of some pairs, in the order of their origins, kept from one set of costs to the next."""

    def __init__(self, nodes: int, tail: Any, head: Any, origin: Any, destination: Any, passengers: Any, run: Run):
        self.nodes = nodes
        self.links = len(tail)
        self.run = run
        self.graph = LinkGraph(
            tail=_indices(tail),
            head=_indices(head),
            first_out=_indices(offsets(np.bincount(tail, minlength=nodes))),
            out_link=_indices(np.argsort(tail, kind="stable")),
        )
        pairs_from = np.bincount(origin)
        roots = np.flatnonzero(pairs_from)
        trees = len(roots)
        self.trips = Trips(
            origin=_indices(roots),
            first_pair=_indices(offsets(pairs_from[roots])),
            destination=_indices(destination),
            passengers=floats(passengers),
        )
        self.trees = Trees(
            via=np.zeros((trees, nodes), np.uint32),
            order=np.zeros((trees, nodes), np.uint32),
            reached=np.zeros(trees, np.uint32),
            least=np.empty(len(destination)),
        )
        self.trees.via[np.arange(trees), roots] = self.links  # no link leads to a root
        tasks = max(min(run.threads, trees * self.links // LINKS_A_TASK), 1)
        first_tree = [trees * task // tasks for task in range(tasks + 1)]
        self._tasks = [(first, end, empty_scratch(nodes, self.links)) for first, end in pairwise(first_tree)]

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


def _unloaded(costs: LinkCosts, count: int) -> LinkState:
    def by_link(values: Any) -> Floats:
        return floats(np.broadcast_to(values, count))

    return LinkState(
        free=by_link(costs.free),
        rise=by_link(costs.rise),
        per_capacity=1 / by_link(costs.capacity),
        power=by_link(costs.power),
        flow=np.zeros(count),
        cost=np.zeros(count),
        slope=np.zeros(count),
    )


def _search(router: Router, links: LinkState) -> tuple[float, float]:
    """Update the links' costs and find the shortest paths. Returns the relative gap, and the cost of all flow."""
    update_costs(links)
    least = router.least_total(links.cost)
    total = float((links.flow * links.cost).sum())
    gap = max(1 - least / total, 0.0) if total else 0.0
    return gap, total


def _progress(gap: float, target: float) -> float:
    """The share of the way from a gap of 1 to the target, on a logarithmic scale."""
    return np.log(max(gap, target, 1e-16)) / np.log(np.clip(target, 1e-16, 0.5))


class PathSolver:
    """Each solve starts from the paths and flows of the one before. Every pair must have a path."""

    def __init__(self, router: Router) -> None:
        pairs = len(router.trees.least)
        self.router = router
        self._pairs = pairs
        self._flow = np.zeros(router.links)
        self._paths = empty_paths(pairs, 0, 0)
        self._spare_paths = empty_paths(pairs, 0, 0)
        self._swaps = empty_swaps(0, 0, router.links)
        # First guesses, which are doubled when they prove too small.
        self._path_room = 2 * pairs + 2
        self._link_room = pairs * int(np.sqrt(router.nodes) + 2) + router.nodes

    def solve(
        self, costs: LinkCosts, gap: float, most_iterations: int, stage: str | None = None, *, patient: bool = True
    ) -> LinkFlows:
        """With a `stage` it reports to the run, and returns what it has when the run should stop.

        Unless `patient`, it raises `OutOfTimeError` then.
        """
        router = self.router
        links = _unloaded(costs, router.links)
        links.flow[:] = self._flow
        self._flow = links.flow  # the same array, so that it matches the paths however this solve ends
        if self._paths.first_path[-1] == 0:
            _search(router, links)
            self._renew(links)
        gaps: list[float] = []
        while True:
            if not patient:
                router.run.require_time()
            gap_now, total_cost = _search(router, links)
            gaps.append(gap_now)
            if stage is not None:
                router.run.report(stage, _progress(gap_now, gap))
            finished = not gap_now > gap or len(gaps) >= most_iterations  # also if costs overflow and the gap is NaN
            if finished or (stage is not None and router.run.should_stop()):
                return LinkFlows(links.flow, links.cost, gaps)
            paths = self._renew(links)
            self._equilibrate(links, paths - self._pairs, total_cost * max(INNER_SHARE * gap_now, gap / 4))

    def _renew(self, links: LinkState) -> int:
        """Drop the unused paths and add those of the last search. Returns how many there are."""
        router = self.router
        while True:
            if len(self._spare_paths.flow) < self._path_room:
                self._spare_paths = empty_paths(self._pairs, self._path_room, self._link_room)
            count = renew_paths(router.graph, router.trips, router.trees, links, self._paths, self._spare_paths)
            if count != NO_ROOM:
                self._paths, self._spare_paths = self._spare_paths, self._paths
                return count
            self._path_room *= 2
            self._link_room *= 2

    def _equilibrate(self, links: LinkState, swaps: int, enough: float) -> None:
        """Move flow among the known paths, with as much scratch as that turns out to need."""
        while True:
            has_room = 2 * swaps <= len(self._swaps.path)
            if has_room and equilibrate(links, self._paths, self._swaps, enough, MOST_PASSES) != NO_ROOM:
                return
            link_room = max(2 * len(self._swaps.link), LINKS_A_SWAP * swaps + 2 * self.router.nodes)
            self._swaps = empty_swaps(2 * swaps, link_room, self.router.links)


def successive_averages(
    router: Router, costs: LinkCosts, tolerance: float, most_iterations: int, *, patient: bool = True
) -> LinkFlows:
    """The method of successive averages. It stops when a step changes the flows by this share of their norm."""
    links = _unloaded(costs, router.links)
    flow = links.flow
    _search(router, links)
    flow += router.load()
    gaps = []
    for iteration in range(1, most_iterations + 1):
        if not patient:
            router.run.require_time()
        gap, _ = _search(router, links)
        gaps.append(gap)
        step = (router.load() - flow) / (iteration + 1)
        flow += step
        if np.linalg.norm(step) <= tolerance * np.linalg.norm(flow):
            break
    gap, _ = _search(router, links)
    return LinkFlows(flow, links.cost, [*gaps, gap])
