"""The ways of a feed's trains over the track that `--infrastructure` gives."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.passes import Pairs, Ways
from railcore.io.gtfs.stations import FeedStations
from railcore.io.infrastructure.points import DESCRIBING
from railcore.io.infrastructure.register import Register
from railcore.model.arrays import Ints

FASTEST_OVER_SHOWN = 1.5  # track winds, so a true length may ask for more speed than straight lines show


def ways_over(register: Register, pairs: Pairs, inferred: Ways) -> Ways:
    """Each pair takes the shortest way over the register, if that is plausible for its length and its time.

    Or else it keeps to the stations that the feed implies, and each of those sections takes its own way.
    """
    own_km = [sum(inferred.km[step] for step in pairwise(way)) for way in inferred.stations]
    pair_s = pairs.run_s + 60  # as times may be rounded
    most_km = FASTEST_OVER_SHOWN * (own_km / pair_s).max() * pair_s
    found: dict[tuple[int, int], list[int]] = {}
    km = dict(inferred.km)
    for pair in np.argsort([len(way) for way in inferred.stations], kind="stable"):  # sections first
        own_way = inferred.stations[pair]
        start, end = own_way[0], own_way[-1]
        way = register.way(start, end, own_km[pair])
        if len(way) == 2 or (way and register.length_km(way) <= most_km[pair]):
            km |= {step: register.km[step[0]][step[1]] for step in (*pairwise(way), *pairwise(way[::-1]))}
        elif len(own_way) == 2:
            way = own_way
        else:
            way = _without_loops([start, *(node for step in pairwise(own_way) for node in found[step][1:])])
        found[start, end] = way
        found[end, start] = way[::-1]
    return Ways([found[way[0], way[-1]] for way in inferred.stations], km)


def _without_loops(way: list[int]) -> list[int]:
    """Between two calls a train does not run up a branch and back."""
    kept: list[int] = []
    for node in way:
        if node in kept:
            del kept[kept.index(node) :]
        kept.append(node)
    return kept


def with_points(stations: FeedStations, register: Register, nodes: Ints) -> FeedStations:
    """With the points that come after the stations among these nodes. They get no position for walks."""
    extra = nodes[len(stations.table) :]
    given = register.points.given(extra)
    added = pa.table({name: given[name] for name in DESCRIBING if name in given})
    table = pa.concat_tables([stations.table, added], promote_options="default")
    return stations._replace(table=table, point=np.vstack([stations.point, np.full((len(extra), 3), np.nan)]))
