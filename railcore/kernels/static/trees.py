"""Shortest-path trees from many origins, each mended from its last state rather than grown again.

Costs change little between searches, so most of a tree stands. Its distances are added up afresh in the stored order,
one pass over the links finds those that now offer a short cut, and Dijkstra's method runs from them alone. With an
empty tree that is Dijkstra's method itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.model.arrays import Flags, Floats

Indices = NDArray[np.uint32]  # unsigned, so that Numba does not test each one for counting from the end


class Graph(NamedTuple):
    tail: Indices  # [link]
    head: Indices  # [link]
    first_out: Indices  # [node + 1]
    out_link: Indices  # the links by tail


class Trips(NamedTuple):
    origin: Indices  # [tree]
    first_pair: Indices  # [tree + 1]
    destination: Indices  # [pair]
    passengers: Floats  # [pair]


class Trees(NamedTuple):
    via: Indices  # [tree, node]: the link that reaches it
    order: Indices  # [tree, :]: the nodes reached, each after its parent
    reached: Indices  # [tree]: how many
    least: Floats  # [pair]: the cost of its shortest path; infinite if it has none


class Scratch(NamedTuple):
    distance: Floats  # [node]
    moved: Flags  # [node]
    settled: Indices  # the nodes that moved, in the order of their new distances
    short_cut: Indices
    heap_key: Floats
    heap_link: Indices


def empty_scratch(nodes: int, links: int) -> Scratch:
    heap = 2 * links + 1  # a link enters once as a short cut, and once when its tail moves
    distance, moved, settled = np.empty(nodes), np.zeros(nodes, np.bool_), np.empty(nodes, np.uint32)
    return Scratch(distance, moved, settled, np.empty(heap, np.uint32), np.empty(heap), np.empty(heap, np.uint32))


@inlined
def _push(keys: Floats, links: Indices, size: int, key: float, link: int) -> None:
    at = size
    while at > 0 and keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        keys[at], links[at] = keys[parent], links[parent]
        at = parent
    keys[at], links[at] = key, link


@inlined
def _drop_least(keys: Floats, links: Indices, size: int) -> None:
    """`size` is that of the heap afterwards."""
    key, link, at, child = keys[size], links[size], 0, 1
    while child < size:
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[at], links[at] = keys[child], links[child]
        at, child = child, 2 * child + 1
    keys[at], links[at] = key, link


@subkernel
def _settle(graph: Graph, cost: Floats, via: Indices, scratch: Scratch) -> tuple[int, bool]:
    """Dijkstra's method from the links that offer a short cut. Returns how many nodes moved, and whether each did so
    after its parent, which only a tie in rounding prevents."""
    distance, moved, keys, links = scratch.distance, scratch.moved, scratch.heap_key, scratch.heap_link
    size, count, in_order = 0, 0, True
    for link in range(len(cost)):
        scratch.short_cut[size] = link
        size += distance[graph.tail[link]] + cost[link] < distance[graph.head[link]]
    for at, link in enumerate(scratch.short_cut[:size]):
        _push(keys, links, at, distance[graph.tail[link]] + cost[link], link)
    while size:
        key, link = keys[0], links[0]
        size -= 1
        _drop_least(keys, links, size)
        node = graph.head[link]
        if moved[node]:
            continue
        distance[node], via[node], moved[node], scratch.settled[count] = key, link, True, node
        count += 1
        for onward in graph.out_link[graph.first_out[node] : graph.first_out[node + 1]]:
            head, further = graph.head[onward], key + cost[onward]
            # A child follows its parent even where rounding hides the gain, so that it stays after it in the order.
            if further < distance[head] or (further == distance[head] and via[head] == onward):
                distance[head], via[head] = further, onward
                in_order &= not moved[head]
                _push(keys, links, size, further, onward)
                size += 1
    return count, in_order


@subkernel
def _mend(graph: Graph, cost: Floats, origin: int, trees: Trees, tree: int, scratch: Scratch) -> bool:
    """Leaves the distances in `scratch`. False if the order of the nodes broke, and the tree was emptied."""
    distance, moved = scratch.distance, scratch.moved
    via, order, reached = trees.via[tree], trees.order[tree], trees.reached[tree]
    distance[:] = np.inf
    distance[origin] = 0
    for node in order[:reached]:
        distance[node] = distance[graph.tail[via[node]]] + cost[via[node]]
    count, in_order = _settle(graph, cost, via, scratch)
    if count:
        kept = 0
        for node in order[:reached]:
            order[kept] = node
            kept += not moved[node]
        for at, node in enumerate(scratch.settled[:count]):
            order[kept + at], moved[node] = node, False
        trees.reached[tree] = (kept + count) * in_order
    return in_order


@kernel
def mend_trees(graph: Graph, cost: Floats, trips: Trips, trees: Trees, first: int, last: int, scratch: Scratch) -> None:
    """Make the trees from `first` up to `last` shortest under these costs, and overwrite their pairs' `least`."""
    for tree in range(first, last):
        if not _mend(graph, cost, trips.origin[tree], trees, tree, scratch):
            _mend(graph, cost, trips.origin[tree], trees, tree, scratch)
        for pair in range(trips.first_pair[tree], trips.first_pair[tree + 1]):
            trees.least[pair] = scratch.distance[trips.destination[pair]]


@kernel
def load_trees(graph: Graph, trips: Trips, trees: Trees, beyond: Floats, flow: Floats) -> None:
    """Overwrite `flow[link]` with every pair on its shortest path. `beyond[node]` is scratch."""
    flow[:] = 0
    for tree in range(len(trips.origin)):
        beyond[:] = 0
        for pair in range(trips.first_pair[tree], trips.first_pair[tree + 1]):
            beyond[trips.destination[pair]] += trips.passengers[pair]
        for node in trees.order[tree, : trees.reached[tree]][::-1]:
            link = trees.via[tree, node]
            flow[link] += beyond[node]
            beyond[graph.tail[link]] += beyond[node]


@kernel
def sum_along_trees(graph: Graph, trips: Trips, trees: Trees, value: Floats, so_far: Floats, total: Floats) -> None:
    """Overwrite `total[pair]` with the sum of `value[link]` on its shortest path. `so_far[node]` is scratch."""
    for tree in range(len(trips.origin)):
        so_far[:] = np.inf
        so_far[trips.origin[tree]] = 0
        for node in trees.order[tree, : trees.reached[tree]]:
            link = trees.via[tree, node]
            so_far[node] = so_far[graph.tail[link]] + value[link]
        for pair in range(trips.first_pair[tree], trips.first_pair[tree + 1]):
            total[pair] = so_far[trips.destination[pair]]
