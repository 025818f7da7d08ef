"""Shortest-path trees from many origins, each updated from its last state rather than grown again.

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


class LinkGraph(NamedTuple):
    tail: Indices  # [link]
    head: Indices  # [link]
    first_out: Indices  # [node + 1]
    out_link: Indices  # the links by tail


class Trips(NamedTuple):
    """Origin-destination pairs, by origin. Each origin has one tree."""

    origin: Indices  # [tree]
    first_pair: Indices  # [tree + 1]
    destination: Indices  # [pair]
    passengers: Floats  # [pair]


class Trees(NamedTuple):
    via: Indices  # [tree, node]: the link that reaches it
    order: Indices  # [tree, :]: the nodes reached, each after its parent
    reached: Indices  # [tree]: how many
    least: Floats  # [pair]: the cost of its shortest path; infinite if it has none


class TreeScratch(NamedTuple):
    distance: Floats  # [node]
    moved: Flags  # [node]: it has a new distance; all false between searches
    settled: Indices  # the nodes that moved, in the order of their new distances
    short_cut: Indices  # the links that offer one
    heap_key: Floats
    heap_link: Indices


def empty_scratch(nodes: int, links: int) -> TreeScratch:
    heap_size = 2 * links + 1  # a link enters once as a short cut, and once when its tail moves
    return TreeScratch(
        distance=np.empty(nodes),
        moved=np.zeros(nodes, np.bool_),
        settled=np.empty(nodes, np.uint32),
        short_cut=np.empty(heap_size, np.uint32),
        heap_key=np.empty(heap_size),
        heap_link=np.empty(heap_size, np.uint32),
    )


@inlined
def _push(keys: Floats, links: Indices, size: int, key: float, link: int) -> None:
    """Add an entry to a binary heap, whose `size` is that before."""
    at = size
    while at > 0 and keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        keys[at], links[at] = keys[parent], links[parent]
        at = parent
    keys[at], links[at] = key, link


@inlined
def _drop_least(keys: Floats, links: Indices, size: int) -> None:
    """Remove the first entry of a binary heap, whose `size` is that afterwards."""
    key, link = keys[size], links[size]
    at = 0
    child = 1
    while child < size:
        child += keys[child + 1] < keys[child]  # the lesser child; a branch here would be hard to predict
        if keys[child] >= key:
            break
        keys[at], links[at] = keys[child], links[child]
        at = child
        child = 2 * child + 1
    keys[at], links[at] = key, link


@subkernel
def _settle(graph: LinkGraph, cost: Floats, via: Indices, scratch: TreeScratch) -> tuple[int, bool]:
    """Dijkstra's method from the links that offer a short cut. Updates `via`, and the distances in `scratch`.

    Returns how many nodes moved, and whether each did so after its parent, which only a tie in rounding prevents.
    """
    distance = scratch.distance
    moved = scratch.moved
    keys, links = scratch.heap_key, scratch.heap_link
    heap_size = 0
    for link in range(len(cost)):
        # With no branch: every link is written, and the count moves past those that are short cuts.
        scratch.short_cut[heap_size] = link
        heap_size += distance[graph.tail[link]] + cost[link] < distance[graph.head[link]]
    for pushed, link in enumerate(scratch.short_cut[:heap_size]):
        _push(keys, links, pushed, distance[graph.tail[link]] + cost[link], link)

    settled = 0
    in_order = True
    while heap_size:
        key, link = keys[0], links[0]
        heap_size -= 1
        _drop_least(keys, links, heap_size)
        node = graph.head[link]
        if moved[node]:
            continue
        distance[node] = key
        via[node] = link
        moved[node] = True
        scratch.settled[settled] = node
        settled += 1
        for onward in graph.out_link[graph.first_out[node] : graph.first_out[node + 1]]:
            head = graph.head[onward]
            to_head = key + cost[onward]
            # A child follows its parent even where rounding hides the gain, so that it stays after it in the order.
            if to_head < distance[head] or (to_head == distance[head] and via[head] == onward):
                distance[head] = to_head
                via[head] = onward
                in_order &= not moved[head]
                _push(keys, links, heap_size, to_head, onward)
                heap_size += 1
    return settled, in_order


@subkernel
def _update_tree(graph: LinkGraph, cost: Floats, origin: int, trees: Trees, tree: int, scratch: TreeScratch) -> bool:
    """Make one tree shortest, and leave its distances in `scratch`.

    Returns False if a node came before its parent in the order. The tree is then emptied.
    """
    distance = scratch.distance
    moved = scratch.moved
    via = trees.via[tree]
    order = trees.order[tree]
    reached = trees.reached[tree]
    distance[:] = np.inf
    distance[origin] = 0
    for node in order[:reached]:
        distance[node] = distance[graph.tail[via[node]]] + cost[via[node]]
    settled, in_order = _settle(graph, cost, via, scratch)
    if settled:
        kept = 0
        for node in order[:reached]:  # close up the nodes that stayed, with no branch
            order[kept] = node
            kept += not moved[node]
        for rank, node in enumerate(scratch.settled[:settled]):
            order[kept + rank] = node
            moved[node] = False
        trees.reached[tree] = kept + settled if in_order else 0
    return in_order


@kernel
def mend_trees(
    graph: LinkGraph, cost: Floats, trips: Trips, trees: Trees, first: int, end: int, scratch: TreeScratch
) -> None:
    """Make the trees from `first` up to `end` shortest under `cost[link]`, and overwrite their pairs' `least`."""
    for tree in range(first, end):
        if not _update_tree(graph, cost, trips.origin[tree], trees, tree, scratch):
            _update_tree(graph, cost, trips.origin[tree], trees, tree, scratch)  # from empty, which cannot fail
        for pair in range(trips.first_pair[tree], trips.first_pair[tree + 1]):
            trees.least[pair] = scratch.distance[trips.destination[pair]]


@kernel
def load_trees(graph: LinkGraph, trips: Trips, trees: Trees, beyond: Floats, flow: Floats) -> None:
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
def sum_along_trees(graph: LinkGraph, trips: Trips, trees: Trees, value: Floats, so_far: Floats, total: Floats) -> None:
    """Overwrite `total[pair]` with the sum of `value[link]` on its shortest path. `so_far[node]` is scratch."""
    for tree in range(len(trips.origin)):
        so_far[:] = np.inf
        so_far[trips.origin[tree]] = 0
        for node in trees.order[tree, : trees.reached[tree]]:
            link = trees.via[tree, node]
            so_far[node] = so_far[graph.tail[link]] + value[link]
        for pair in range(trips.first_pair[tree], trips.first_pair[tree + 1]):
            total[pair] = so_far[trips.destination[pair]]
