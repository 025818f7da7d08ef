"""Twins for the steps of the static equilibrium. Its result, and its trees, are checked in tests/api/test_static.py."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from railcore.kernels.static.paths import NO_ROOM, LinkState, empty_paths, renew_paths, update_costs
from railcore.model.run import Run
from railcore.passengers.static import Router

seeds = st.integers(0, 10**6)
NODES = 4
LINKS = 9


def random_links(random):
    return LinkState(
        free=random.uniform(0, 5, LINKS),
        rise=random.uniform(0, 5, LINKS),
        per_capacity=random.uniform(0.01, 0.1, LINKS),
        power=random.choice([0.5, 1, 1.7, 4], LINKS),
        flow=random.uniform(1, 50, LINKS),
        cost=np.full(LINKS, np.nan),
        slope=np.full(LINKS, np.nan),
    )


@given(seed=seeds)
def test_costs_follow_their_formula_and_slopes_are_their_derivatives(seed):
    links = random_links(np.random.default_rng(seed))
    update_costs(links)

    def cost(flow):
        return links.free + links.rise * (flow * links.per_capacity) ** links.power

    assert links.cost == pytest.approx(cost(links.flow))
    assert links.slope == pytest.approx((cost(links.flow + 1e-4) - cost(links.flow - 1e-4)) / 2e-4, rel=1e-5, abs=1e-9)


def every_path(tail, head, origin, destination, visited=()):
    """Each as its links from the destination back."""
    if destination == origin:
        yield []
        return
    for link in np.flatnonzero(head == destination).tolist():
        if destination not in visited:
            for rest in every_path(tail, head, origin, tail[link], (*visited, destination)):
                yield [link, *rest]


def listed(paths):
    """For each pair, the links and the flow of each of its paths."""
    return [
        [(paths.link[slice(*paths.first_link[path : path + 2])].tolist(), paths.flow[path]) for path in range(*ends)]
        for ends in pairwise(paths.first_path)
    ]


@given(seed=seeds)
def test_renewing_keeps_the_used_paths_and_adds_the_cheapest_of_every_path(seed):
    random = np.random.default_rng(seed)
    ring = np.arange(NODES)  # so that every pair has a path
    tail, head = np.hstack([[ring, np.roll(ring, 1)], random.integers(NODES, size=(2, LINKS - NODES))])
    origin, destination = np.nonzero(1 - np.eye(NODES))
    passengers = random.uniform(1, 9, len(origin))
    router, links = Router(NODES, tail, head, origin, destination, passengers, Run(threads=1)), random_links(random)
    old = empty_paths(len(origin), 0, 0)
    for _ in range(4):
        links.cost[:] = random.uniform(1, 9, LINKS)
        router.search(links.cost)
        expected, flow = [], np.zeros(LINKS)
        for pair, known in enumerate(listed(old)):
            paths = [(path, carried) for path, carried in known if carried > 0]
            choices = every_path(tail, head, origin[pair], destination[pair])
            cheapest = min(choices, key=lambda path: links.cost[path].sum())
            if cheapest not in [path for path, _ in paths]:
                paths.append((cheapest, 0 if known else passengers[pair]))
            for path, carried in paths:
                flow[path] += carried
            expected.append(paths)

        renew = partial(renew_paths, router.graph, router.trips, router.trees, links, old)
        count, path_links = sum(map(len, expected)), sum(len(path) for paths in expected for path, _ in paths)
        assert renew(empty_paths(len(origin), count - 1, 999)) == NO_ROOM
        assert renew(empty_paths(len(origin), 99, path_links - 1)) == NO_ROOM
        new = empty_paths(len(origin), 99, 999)
        assert renew(new) == count
        assert listed(new) == expected
        assert links.flow == pytest.approx(flow)
        new.flow[:count] = random.choice([0, 1, 2.5], count)
        old = new
