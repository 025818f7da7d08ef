import pickle

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import railcore
from benchmarks import tntp
from railcore.model.run import Run
from railcore.passengers import static


def links(*rows):
    return dict(zip(("from", "to", "base_cost", "capacity", "alpha", "power"), map(list, zip(*rows))))


def trips(*rows):
    return dict(zip(("origin", "destination", "passengers"), map(list, zip(*rows))))


def least_costs(nodes, tail, head, cost, barred=()):
    """Floyd and Warshall's."""
    least = np.where(np.eye(nodes), 0, np.inf)
    np.minimum.at(least, (tail, head), cost)
    for via in set(range(nodes)) - set(barred):
        least = np.minimum(least, least[:, [via]] + least[[via]])
    return least


@given(seed=st.integers(0, 10**6))
def test_any_network_reaches_an_equilibrium(seed):
    """With parallel links, loops, dead ends, free links, constant costs, and powers under and over 1."""
    rng = np.random.default_rng(seed)
    nodes, count = rng.integers(2, 10), rng.integers(1, 40)
    tail, head = rng.integers(nodes, size=(2, count))
    base, fixed = rng.choice([0, 0.1, 1, 2, 7], (2, count))
    alpha, power = rng.choice([0, 0.15, 3], count), rng.choice([0, 0.5, 1, 1.7, 4, 6], count)
    capacity, barred = rng.uniform(5, 30, count), np.unique(tail)[: rng.integers(3)]
    origin, destination = np.nonzero(np.isfinite(least_costs(nodes, tail, head, base, barred)))
    origin, destination = (ends[np.isin(origin, np.append(tail, head))] for ends in (origin, destination))
    passengers = rng.choice([0, 1, 12.5], len(origin))

    network = links(*zip(tail, head, base, capacity, alpha, power)) | {"fixed_cost": fixed}
    demand = trips(*zip(origin, destination, passengers))
    found = railcore.static_equilibrium(network, demand, gap=1e-10, no_through=barred)

    cost = fixed + base * (1 + alpha * (found.flows / capacity) ** power)
    least = least_costs(nodes, tail, head, cost, barred)[origin, destination]
    assert found.converged and (found.flows >= 0).all()
    assert found.flows @ cost == pytest.approx(passengers @ least, rel=1e-9)
    assert found.pair_costs == pytest.approx(least) and found.costs == pytest.approx(cost)
    arriving = np.bincount(head, found.flows, nodes) - np.bincount(tail, found.flows, nodes)
    assert arriving == pytest.approx(
        np.bincount(destination, passengers, nodes) - np.bincount(origin, passengers, nodes), abs=1e-8
    )


@given(seed=st.integers(0, 10**6))
def test_mended_trees_are_shortest_after_every_change_of_costs(seed):
    rng = np.random.default_rng(seed)
    nodes = 12
    tail, head = rng.integers(nodes, size=(2, 30))
    origin, destination = np.divmod(np.arange(nodes**2), nodes)
    router = static.Router(nodes, tail, head, origin, destination, np.ones(nodes**2), Run())
    for _ in range(6):
        cost = rng.choice([0, 1e-17, 0.1, 0.2, 0.3, 1], 30)  # ties, and gains that rounding hides
        least = least_costs(nodes, tail, head, cost).ravel()
        assert router.search(cost) == pytest.approx(least) and router.along(cost) == pytest.approx(least)
        assert router.load() @ cost == pytest.approx(least[np.isfinite(least)].sum())


def test_braess_paradox():
    roads = [("s", "a", 1e-9, 100, 1e9, 1), ("a", "t", 45, 1, 0, 0), ("s", "b", 45, 1, 0, 0)]
    roads.append(("b", "t", 1e-9, 100, 1e9, 1))
    before = railcore.static_equilibrium(links(*roads), trips(("s", "t", 4000)))
    after = railcore.static_equilibrium(links(*roads, ("a", "b", 0, 0, 0, 1)), trips(("s", "t", 4000)))
    assert [before.pair_costs[0], after.pair_costs[0]] == pytest.approx([65, 80])
    assert pickle.loads(pickle.dumps(after)).flows == pytest.approx([4000, 0, 0, 4000, 4000])


def test_successive_averages_approach_the_equilibrium():
    router = static.Router(2, np.array([0, 0]), np.array([1, 1]), np.array([0]), np.array([1]), [10], Run())
    costs = static.LinkCosts(np.array([1, 5]), 1, 1, 1)
    assert static.successive_averages(router, costs, 1e-4, 10_000).flow == pytest.approx([7, 3], abs=0.01)


def test_no_demand_gives_no_flow():
    found = railcore.static_equilibrium(links((1, 2, 1, 1, 1, 4)), trips((1, 2, 0), (2, 1, 0), (1, 1, 5)))
    assert (found.flows.tolist(), found.pair_costs.tolist(), found.converged) == ([0], [1, np.inf, 0], True)


def test_an_unfinished_solve_says_so():
    found = railcore.static_equilibrium(
        links((1, 2, 1, 1, 1, 4), (1, 2, 2, 1, 1, 4)), trips((1, 2, 9)), max_iterations=1
    )
    assert not found.converged and found.gap > 0.5 and found.flows.sum() == 9


@pytest.mark.parametrize(
    ("link", "trip", "options", "message"),
    [
        ((1, 2, 1, 1, 1, 4), (2, 1, 5), {}, "demand, row index 0: no path leads from 2 to 1"),
        ((1, 2, 1, 1, 1, 4), (1, 3, 5), {}, "destination 3 is on no link"),
        ((1, 2, -1, 1, 1, 4), (1, 2, 5), {}, "links, row index 0: base_cost is -1"),
        ((1, 2, 1, 0, 1, 4), (1, 2, 5), {}, "capacity is 0"),
        ((1, 2, 1, 1e-9, 1, 90), (1, 2, 5), {}, "overflow"),
        ((1, None, 1, 1, 1, 4), (1, 2, 5), {}, "to is empty"),
        ((1, 2, 1, 1, 1, 4), (1, 2, float("nan")), {}, "passengers is nan"),
        ((1, 2, 1, 1, 1, 4), (1, 2, 5), {"no_through": [7]}, "no_through names nodes that are on no link: 7"),
        ((1, 2, 1, 1, 1, 4), (1, 2, 5), {"gap": -1}, "gap is -1"),
    ],
)
def test_bad_input_is_named(link, trip, options, message):
    with pytest.raises(railcore.InputError, match=message):
        railcore.static_equilibrium(links(link), trips(trip), **options)


@pytest.mark.parametrize("name", tntp.OBJECTIVES)
def test_published_objectives_at_any_thread_count(real_data, name):
    roads = tntp.read(real_data / "tntp" / name)
    one, two = (
        railcore.static_equilibrium(roads.links, roads.demand, gap=1e-10, no_through=roads.no_through, threads=threads)
        for threads in (1, 2)
    )
    assert tntp.relative_gap(roads, one.flows) <= 1e-10
    assert one.objective == pytest.approx(tntp.OBJECTIVES[name], rel=1e-10)
    assert pa.array(one.flows) == pa.array(two.flows)
