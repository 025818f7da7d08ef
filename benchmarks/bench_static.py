"""`static_equilibrium` on three road networks, on one thread, from tables in memory to flows.

The peer is the biconjugate Frank-Wolfe of AequilibraE 2.0, in the quicker of its two forms. Only its `execute` is
timed, which prepares its graph and assigns. Both gaps are worked out again from the flows with SciPy, and where the
peer's is under 1e-6 railcore must reach that too.

Kernel rates are for Chicago Sketch at its equilibrium. All three kernels follow indices through arrays that fit in the
cache, so what holds them back is the latency of those reads and the branch at the end of each short list, not memory
bandwidth. Each stands beside the rate at which NumPy's `take` makes such reads with nothing else to do.
"""

import logging
import os
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

import railcore
from benchmarks import tntp
from benchmarks.measure import Row, agree, real_data, speedup, timed
from railcore.kernels.static.paths import equilibrate
from railcore.model.run import Run
from railcore.passengers.static import LinkCosts, PathSolver, Router, _unloaded

GAP = 1e-6


def solve(roads: tntp.Roads, gap: float, threads: int = 1):
    return railcore.static_equilibrium(roads.links, roads.demand, gap=gap, no_through=roads.no_through, threads=threads)


def peer(roads: tntp.Roads, gap: float, conjugacy: str) -> Callable[[], np.ndarray]:
    """AequilibraE made ready to assign once."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.matrix import from_dict
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass
    from aequilibrae.traffic.vdf import bpr

    logging.getLogger("aequilibrae").setLevel(logging.ERROR)
    links = roads.links.to_pandas().rename(columns={"from": "a_node", "to": "b_node"})
    links = links.assign(link_id=links.index + 1, direction=1, modes="c")
    links["base_cost"] = links.base_cost.clip(lower=1e-9)  # it refuses 0
    zones, trips = np.arange(1, roads.zones + 1), np.zeros((roads.zones, roads.zones))
    origin, destination, passengers = (column.to_numpy() for column in roads.demand.columns)
    trips[origin - 1, destination - 1] = passengers
    cars = TrafficClass(
        mode="c",
        cost="base_cost",
        demand=from_dict({"trips": trips}, zones),
        fixed_cost_field="fixed_cost",
        graph_options={"block_centroid_flows": len(roads.no_through) > 0},
    )
    assignment = TrafficAssignment(
        network=Network(links, centroids=zones),
        classes=[cars],
        time_field="base_cost",
        capacity_field="capacity",
        vdf=bpr,
        name_mapping={"alpha": "alpha", "beta": "power"},
        algorithm="bfw",
    )

    def execute() -> np.ndarray:
        flows = assignment.execute(
            max_iterations=100_000, rgap=gap, cores=1, bfw_conjugacy=conjugacy, log_specification=False
        )
        return flows["PCE_AB"].reindex(links.link_id).fillna(0).to_numpy()

    return execute


def against_peer(name: str, roads: tntp.Roads) -> Row:
    runs = [timed(peer(roads, GAP, conjugacy), 1, warm=False) for conjugacy in ("approximate", "exact")]
    flows, theirs = min(runs, key=lambda run: run[1].median_s)
    their_gap = tntp.relative_gap(roads, flows)
    found, ours = timed(lambda: solve(roads, min(GAP, their_gap)))
    our_gap = tntp.relative_gap(roads, found.flows)
    assert our_gap <= min(GAP, their_gap)
    agree(f"The cost of all flow on {name}", found.flows @ found.costs, flows @ found.costs, 1e-5)
    work = f"Equilibrium to 1e-6, {name}"
    return speedup(work, ours, "AequilibraE's bfw", theirs, 60, our_gap=our_gap, their_gap=their_gap)


def kernel_rates(roads: tntp.Roads) -> Iterator[Row]:
    tail, head, base, capacity, alpha, power, fixed = (column.to_numpy() for column in roads.links.columns)
    router = Router(head.max() + 1, tail, head, *(column.to_numpy() for column in roads.demand.columns), Run(threads=1))
    solver, costs = PathSolver(router), LinkCosts(fixed + base, base * alpha, capacity, power)
    flow, cost, _ = solver.solve(costs, 1e-8, 100)
    links, index = _unloaded(costs, router.links), np.random.default_rng(0).integers(len(cost), size=30_000)
    links.flow[:], links.cost[:] = flow, cost
    out = np.empty(len(index))
    limit = len(index) / timed(lambda: cost.take(index, out=out, mode="wrap"), 50)[1].median_s / 1e6

    def rate(work: str, count: float, call: Callable[[], object]) -> Row:
        timing = timed(call, 10)[1]
        against = f"{limit:,.0f} million indexed reads a second"
        return Row(work, count / timing.median_s / 1e6, "million links a second", against, ours=timing)

    yield rate("Mending shortest-path trees", len(router.trips.origin) * router.links, lambda: router.search(cost))
    paths = solver._renew(links)
    yield rate("Renewing paths", solver._paths.first_link[paths], lambda: solver._renew(links))
    swaps, passes = solver._swaps, 64
    equilibrate(links, solver._paths, swaps, -1.0, passes)  # no excess is under -1, so every pass is made in full
    listed = swaps.first_link[2 * (solver._paths.first_path[-1] - len(roads.demand))]
    yield rate(
        "Levelling paths, with their listing and drift",
        passes * listed,
        lambda: equilibrate(links, solver._paths, swaps, -1.0, passes),
    )


def run(full: bool) -> Iterator[Row]:
    if (folder := real_data("tntp")) is None:
        return
    networks = {name: tntp.read(folder / name) for name in tntp.OBJECTIVES}
    for name, roads in networks.items():
        found, timing = timed(partial(solve, roads, 1e-10), 3)
        agree(f"The objective on {name}", found.objective, tntp.OBJECTIVES[name], 1e-10)
        gap = tntp.relative_gap(roads, found.flows)
        yield Row(f"Gap at the published objective, {name}", gap, "relative gap", at_most=1e-10)
        yield Row(f"Equilibrium to 1e-10, {name}", timing.median_s, "s", ours=timing)
    yield from kernel_rates(networks["Chicago-Sketch"])
    if find_spec("aequilibrae") is None:
        print("Skipping AequilibraE: make bench installs it.")
        return
    for name in ("Anaheim", "Chicago-Sketch")[: 1 + full]:  # the peer takes half a minute on the second
        yield against_peer(name, networks[name])
