"""Which way a passenger may set out without doubling back.

The *sides* of a station are the parts that the network falls into without it. A passenger leaves towards the side on
which their destination lies.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Ints, ints, pair_keys
from railcore.model.case import Case, network_of
from railcore.model.transfers.stations import quickest_changes

NOWHERE = -1


class Bearings(NamedTuple):
    """A track leads to a destination if that lies beyond it, so that nobody need come back through its start.

    Where there are no loops, these are the tracks of the shortest route.
    """

    leads: Flags  # [lane, track + 1]; the last is false
    side: Ints  # [track]: equal for tracks from one station that lead to the same stations


def bearings_of(case: Case, destinations: Ints) -> Bearings:
    network = network_of(case)
    changes = quickest_changes(case)
    walk_from = changes.start
    start = np.concatenate([network.track_from, walk_from, changes.station])
    end = np.concatenate([network.track_to, changes.station, walk_from])
    sides = _Sides(len(network), start, end)
    track_side = sides.of(network.track_from, network.track_to)
    leads = np.zeros((len(destinations), len(track_side) + 1), bool)
    for lane, destination in enumerate(destinations):
        leads[lane, :-1] = sides.of(network.track_from, destination) == track_side
    # A side is known by the station that its first track reaches.
    keys = network.track_from * np.int64(len(network)) + track_side
    _, first_track, same_side = np.unique(keys, return_index=True, return_inverse=True)
    return Bearings(leads, ints(network.track_to[first_track][same_side]))


class _Sides:
    """The parts that the network falls into without one station, for every station, from one depth-first search.

    A branch of the search's tree is a part of its own if no link leads from it to above the station that it hangs from.
    All the rest is one part.
    """

    def __init__(self, stations: int, start: Any, end: Any) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components, depth_first_order

        def graph(tails: Any, heads: Any) -> Any:
            return csr_array((np.ones(len(tails)), (ints(tails), ints(heads))), shape=(stations, stations))

        _, self._component = connected_components(graph(start, end), directed=False)
        # Separate networks are strung together, so that one search finds them all.
        _, roots = np.unique(self._component, return_index=True)
        strung_together = graph(np.append(start, roots[:-1]), np.append(end, roots[1:]))
        order, parent = depth_first_order(strung_together, roots[0])
        self._rank = np.argsort(order)  # [station] in the search

        # [station] Of the branch that starts there: the lowest rank that a link from it reaches, and its size.
        lowest_reached = self._rank.copy()
        np.minimum.at(lowest_reached, start, self._rank[end])
        size = np.ones(stations, np.int64)
        children = order[1:]
        for station in reversed(children.tolist()):
            lowest_reached[parent[station]] = min(lowest_reached[parent[station]], lowest_reached[station])
            size[parent[station]] += size[station]

        # A branch's stations have consecutive ranks, so each branch that is a side is a range of keys.
        branches = children[lowest_reached[children] >= self._rank[parent[children]]]
        first_key = pair_keys(parent[branches], self._rank[branches])
        by_key = np.argsort(first_key)
        # A first branch that holds nothing, so that every search of the keys finds one.
        self._branch = np.append(NOWHERE, branches[by_key])
        self._first_key = np.append(-1, first_key[by_key])
        self._end_key = self._first_key + np.append(0, size[branches[by_key]])

    def of(self, station: Ints, other: Any) -> Ints:
        """The side of each station on which the other lies: a branch's first station, or itself for all the rest."""
        key = pair_keys(station, self._rank[other])
        found = np.searchsorted(self._first_key, key, side="right") - 1
        side = np.where(key < self._end_key[found], self._branch[found], station)
        has_side = (self._component[station] == self._component[other]) & (station != other)
        return np.where(has_side, side, NOWHERE)
