"""EMSA, the extended method of successive averages of Huang et al. (2021): a link's cost is its traction energy.

Numbers in brackets are the paper's equations.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import kernel, subkernel
from railcore.kernels.static.trees import LinkGraph, Trees, TreeScratch, Trips, load_trees, mend_trees
from railcore.model.arrays import Floats, Ints

OFF_TRACK_KWH = 1e-6  # the cost of any link that is no track, so that no route changes lines for nothing

# The paper's variants differ in how many trains they charge to a track.
BY_OWN_LOAD = 1  # (43) as many as its own load fills
BY_PEAK_LOAD = 2  # (44) as many as the line's busiest track fills
BY_WHOLE_TRAINS = 3  # (45) that number, rounded up


class EmsaTracks(NamedTuple):
    """What the cost of a track depends on. The tracks are the first links of the graph."""

    first_track: Ints  # [line + 1]
    trains_per_passenger: Floats  # [line]: one over a train's capacity
    passenger_mass_ratio: Floats  # [line]: a passenger's mass over an empty train's
    energy_kwh: Floats  # [track]: of an empty train at its cheapest level


@subkernel
def _update_track_costs(tracks: EmsaTracks, variant: int, flow: Floats, cost: Floats) -> None:
    """Read `flow[track]` and overwrite `cost[track]`. The costs of other links stay."""
    for line in range(len(tracks.trains_per_passenger)):
        first, last = tracks.first_track[line], tracks.first_track[line + 1]
        peak_load = 0.0
        for load in flow[first:last]:
            peak_load = max(peak_load, load)
        for track in range(first, last):
            charged_load = flow[track] if variant == BY_OWN_LOAD else peak_load
            trains = charged_load * tracks.trains_per_passenger[line]
            if variant == BY_WHOLE_TRAINS:
                trains = np.ceil(trains)
            cost[track] = (trains + flow[track] * tracks.passenger_mass_ratio[line]) * tracks.energy_kwh[track]


@kernel
def emsa(
    graph: LinkGraph,
    trips: Trips,
    trees: Trees,
    scratch: TreeScratch,
    tracks: EmsaTracks,
    variant: int,
    tolerance: float,
    most_iterations: int,
    work: Floats,
) -> int:
    """Assign `trips` to `graph`, until a step changes the flows by no more than `tolerance` times their norm.

    Overwrites `trees`, `scratch` and `work`, which is [3, link] and ends with the links' flows in `work[0]`.
    Returns the number of iterations after the first loading.
    """
    flow = work[0]
    cost = work[1]
    all_or_nothing = work[2]
    flow[:] = 1.0  # with no flow every route would cost nothing
    cost[:] = OFF_TRACK_KWH
    for iteration in range(most_iterations + 1):
        _update_track_costs(tracks, variant, flow, cost)
        mend_trees(graph, cost, trips, trees, 0, len(trips.origin), scratch)
        load_trees(graph, trips, trees, scratch.distance, all_or_nothing)
        step_squared = 0.0
        flow_squared = 0.0
        for link in range(len(flow)):
            step = (all_or_nothing[link] - flow[link]) / (iteration + 1)
            flow[link] += step
            step_squared += step * step
            flow_squared += flow[link] * flow[link]
        if iteration > 0 and step_squared <= tolerance * tolerance * flow_squared:
            return iteration
    return most_iterations
