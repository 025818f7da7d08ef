"""EMSA (Huang et al., 2021): successive averages on costs that are the energy of each track."""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import kernel, subkernel
from railcore.kernels.static.trees import Graph, Scratch, Trees, Trips, load_trees, mend_trees
from railcore.model.arrays import Floats, Ints

OFF_TRACK_KWH = 1e-6  # so that no route changes lines for nothing


class Tracks(NamedTuple):
    """The tracks are the first links of the graph."""

    first_track: Ints  # [line + 1]
    per_place: Floats  # [line]: trains for one passenger
    per_mass: Floats  # [line]: empty trains that weigh as much as one passenger
    energy_kwh: Floats  # [track]: the least of an empty train


@subkernel
def _price(tracks: Tracks, variant: int, flow: Floats, cost: Floats) -> None:
    for line in range(len(tracks.per_place)):
        first, last, peak = tracks.first_track[line], tracks.first_track[line + 1], 0.0
        for load in flow[first:last]:
            peak = max(peak, load)
        for track in range(first, last):
            trains = (flow[track] if variant == 1 else peak) * tracks.per_place[line]
            trains = np.ceil(trains) if variant == 3 else trains
            cost[track] = (trains + flow[track] * tracks.per_mass[line]) * tracks.energy_kwh[track]


@kernel
def emsa(
    graph: Graph,
    trips: Trips,
    trees: Trees,
    scratch: Scratch,
    tracks: Tracks,
    variant: int,
    tolerance: float,
    most_iterations: int,
    work: Floats,
) -> int:
    """Overwrite `work[0]` with the links' flows, and return the iterations. `work` is [3, link]."""
    flow, cost, loaded = work[0], work[1], work[2]
    flow[:], cost[:] = 1.0, OFF_TRACK_KWH  # with no flow every route would cost nothing
    for done in range(most_iterations + 1):
        _price(tracks, variant, flow, cost)
        mend_trees(graph, cost, trips, trees, 0, len(trips.origin), scratch)
        load_trees(graph, trips, trees, scratch.distance, loaded)
        change = size = 0.0
        for link in range(len(flow)):
            step = (loaded[link] - flow[link]) / (done + 1)
            flow[link] += step
            change += step * step
            size += flow[link] * flow[link]
        if done and change <= tolerance * tolerance * size:
            return done
    return most_iterations
