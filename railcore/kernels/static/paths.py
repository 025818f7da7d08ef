"""User equilibrium on a static network, by moving flow between the paths of each pair.

Most pairs have one path and cost nothing between searches. For the rest, a *swap* lists only the links on which a
path and its pair's busiest one differ, so that a pass reads a few links a pair, all from one array. Those of each path
are a *side* of the swap.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.static.trees import Indices, LinkGraph, Trees, Trips
from railcore.model.arrays import Floats, Longs

NO_ROOM = -1
ROUNDING = 1e-14  # two paths whose costs differ by a smaller share cost the same
PASSES_A_LISTING = 8  # the busiest path changes, so swaps are listed again this often
MOST_CORRECTIONS = 30
MOST_DOUBLINGS = 30


class LinkState(NamedTuple):
    """[link] each. cost = free + rise * (flow * per_capacity) ** power"""

    free: Floats
    rise: Floats
    per_capacity: Floats
    power: Floats
    flow: Floats
    cost: Floats
    slope: Floats  # of the cost, by flow


class PathFlows(NamedTuple):
    first_path: Longs  # [pair + 1]
    first_link: Longs  # [path + 1]
    flow: Floats  # [path]
    link: Indices  # from the destination back


class PathSwaps(NamedTuple):
    path: Longs  # [2 swap + side]
    first_link: Longs  # [2 swap + side], and last the end
    link: Indices
    mark: Longs  # [link]: scratch for listing
    drift: Floats  # [swap]: the flow that has lately moved from its first side to its second


def empty_paths(pairs: int, paths: int, links: int) -> PathFlows:
    return PathFlows(
        first_path=np.zeros(pairs + 1, np.int64),
        first_link=np.zeros(paths + 1, np.int64),
        flow=np.empty(paths),
        link=np.empty(links, np.uint32),
    )


def empty_swaps(swaps: int, swap_links: int, links: int) -> PathSwaps:
    return PathSwaps(
        path=np.empty(2 * swaps, np.int64),
        first_link=np.zeros(2 * swaps + 1, np.int64),
        link=np.empty(swap_links, np.uint32),
        mark=np.empty(links, np.int64),
        drift=np.empty(swaps),
    )


@inlined
def _update_cost(links: LinkState, link: int) -> None:
    """Overwrite a link's cost and slope, from its flow."""
    power = links.power[link]
    ratio = links.flow[link] * links.per_capacity[link]
    if power == 4:
        lower_power = ratio * ratio * ratio
    elif power == 1:
        lower_power = 1.0
    else:
        lower_power = max(ratio, 1e-30) ** (power - 1)  # under a power of 1 the slope at no flow is infinite
    links.cost[link] = links.free[link] + links.rise[link] * lower_power * ratio
    links.slope[link] = links.rise[link] * links.per_capacity[link] * power * lower_power


@kernel
def update_costs(links: LinkState) -> None:
    """Overwrite every cost and slope, from the flows."""
    for link in range(len(links.flow)):
        _update_cost(links, link)


@kernel
def renew_paths(graph: LinkGraph, trips: Trips, trees: Trees, links: LinkState, old: PathFlows, new: PathFlows) -> int:
    """Overwrite `new` with the `old` paths that carry flow, and each pair's shortest if it is cheaper than all those.

    A pair's first path takes all its passengers. `links.flow` is added up afresh, which clears its rounding errors,
    but the costs are not updated. Returns the number of paths, or NO_ROOM.
    """
    link_flow = links.flow
    link_cost = links.cost
    link_flow[:] = 0
    paths = 0
    # `end` and all that is added to it are unsigned, as `Indices` are. Numba would make a float of a mixed sum.
    end = np.uint64(0)
    one = np.uint64(1)
    longest_path = np.uint64(len(graph.first_out))
    for tree, origin in enumerate(trips.origin):
        via = trees.via[tree]
        for pair in range(trips.first_pair[tree], trips.first_pair[tree + 1]):
            first_path, end_path = old.first_path[pair], old.first_path[pair + 1]
            old_links = np.uint64(old.first_link[end_path] - old.first_link[first_path])
            if paths + end_path - first_path >= len(new.flow) or end + old_links + longest_path > len(new.link):
                return NO_ROOM
            cheapest = np.inf
            for path in range(first_path, end_path):
                carried = old.flow[path]
                if carried > 0:
                    path_cost = 0.0
                    for link in old.link[old.first_link[path] : old.first_link[path + 1]]:
                        new.link[end] = link
                        end += one
                        path_cost += link_cost[link]
                        link_flow[link] += carried
                    cheapest = min(cheapest, path_cost)
                    new.flow[paths] = carried
                    new.first_link[paths + 1] = end
                    paths += 1
            if trees.least[pair] < cheapest * (1 - ROUNDING):
                carried = trips.passengers[pair] if first_path == end_path else 0.0
                node = trips.destination[pair]
                while node != origin:
                    link = via[node]
                    new.link[end] = link
                    end += one
                    link_flow[link] += carried
                    node = graph.tail[link]
                new.flow[paths] = carried
                new.first_link[paths + 1] = end
                paths += 1
            new.first_path[pair + 1] = paths
    return paths


@inlined
def _list_side(own: Indices, other: Indices, swaps: PathSwaps, side: int) -> None:
    """Write a side of a swap: the links of one path that the other lacks."""
    end = swaps.first_link[side]
    for link in other:
        swaps.mark[link] = side
    for link in own:  # with no branch: every link is written, and the end moves past those that are kept
        swaps.link[end] = link
        end += swaps.mark[link] != side
    swaps.first_link[side + 1] = end


@subkernel
def _list_swaps(paths: PathFlows, swaps: PathSwaps) -> int:
    """Overwrite `swaps` with one for each path but the busiest of its pair. Returns their number, or NO_ROOM."""
    sides = 0
    swaps.mark[:] = -1
    for pair in range(len(paths.first_path) - 1):
        first, end = paths.first_path[pair], paths.first_path[pair + 1]
        if end - first < 2:
            continue
        busiest = first
        for path in range(first + 1, end):
            if paths.flow[path] > paths.flow[busiest]:
                busiest = path
        busiest_links = paths.link[paths.first_link[busiest] : paths.first_link[busiest + 1]]
        for path in range(first, end):
            if path != busiest:
                own_links = paths.link[paths.first_link[path] : paths.first_link[path + 1]]
                if swaps.first_link[sides] + len(own_links) + len(busiest_links) >= len(swaps.link):
                    return NO_ROOM
                swaps.path[sides] = path
                swaps.path[sides + 1] = busiest
                _list_side(own_links, busiest_links, swaps, sides)
                _list_side(busiest_links, own_links, swaps, sides + 1)
                sides += 2
    return sides // 2


@inlined
def _cost_and_slope(links: LinkState, side: Indices) -> tuple[float, float]:
    cost = 0.0
    slope = 0.0
    for link in side:
        cost += links.cost[link]
        slope += links.slope[link]
    return cost, slope


@inlined
def _add_flow(links: LinkState, side: Indices, amount: float) -> float:
    """Add to the flow of some links, and update their costs. Returns the sum of those."""
    cost = 0.0
    for link in side:
        links.flow[link] = max(links.flow[link] + amount, 0.0)
        _update_cost(links, link)
        cost += links.cost[link]
    return cost


@inlined
def _shift_flow(links: LinkState, dear: Indices, cheap: Indices, saving: float, slope: float, most: float) -> float:
    """Move up to `most` from the dear links to the cheap ones, by Newton's step. Returns what moved.

    It steps back while that overshoots by much.
    """
    amount = most if saving >= slope * most else saving / slope
    moved = 0.0
    for _ in range(MOST_CORRECTIONS):
        dear_cost = _add_flow(links, dear, moved - amount)
        cheap_cost = _add_flow(links, cheap, amount - moved)
        moved = amount
        saving_left = dear_cost - cheap_cost
        if saving_left >= -0.5 * saving:
            break
        amount *= max(saving / (saving - saving_left), 0.2)
    return moved


@inlined
def _sides(swaps: PathSwaps, swap: int) -> tuple[int, int, Indices, Indices]:
    """Its two paths, and the links that each has to itself."""
    start = swaps.first_link[2 * swap]
    middle = swaps.first_link[2 * swap + 1]
    end = swaps.first_link[2 * swap + 2]
    return swaps.path[2 * swap], swaps.path[2 * swap + 1], swaps.link[start:middle], swaps.link[middle:end]


@subkernel
def _make_pass(links: LinkState, path_flow: Floats, swaps: PathSwaps, count: int, negligible: float) -> float:
    """Shift flow to the cheaper side of each swap in turn, and add that to its drift.

    Returns the excess cost: what moving all flow to the cheaper sides would have saved.
    """
    excess = 0.0
    for swap in range(count):
        giver, taker, dear, cheap = _sides(swaps, swap)
        dear_cost, dear_slope = _cost_and_slope(links, dear)
        cheap_cost, cheap_slope = _cost_and_slope(links, cheap)
        saving = abs(dear_cost - cheap_cost)
        direction = 1.0
        if dear_cost < cheap_cost:
            giver, taker = taker, giver
            dear, cheap = cheap, dear
            direction = -1.0
        excess += saving * path_flow[giver]
        if saving * path_flow[giver] > negligible:
            moved = _shift_flow(links, dear, cheap, saving, dear_slope + cheap_slope, path_flow[giver])
            path_flow[giver] -= moved
            path_flow[taker] += moved
            swaps.drift[swap] += direction * moved
    return excess


@subkernel
def _repeat_drift(links: LinkState, path_flow: Floats, swaps: PathSwaps, count: int, times: float) -> float:
    """Multiply each drift, cut it to the flow that there is, and move that. Returns the objective's slope that way."""
    for swap in range(count):
        first, second, first_links, second_links = _sides(swaps, swap)
        moved = min(max(times * swaps.drift[swap], -path_flow[second]), path_flow[first])
        swaps.drift[swap] = moved
        if moved:
            path_flow[first] -= moved
            path_flow[second] += moved
            for link in first_links:
                links.flow[link] = max(links.flow[link] - moved, 0.0)
            for link in second_links:
                links.flow[link] += moved
    update_costs(links)
    slope = 0.0
    for swap in range(count):
        if swaps.drift[swap]:
            _, _, first_links, second_links = _sides(swaps, swap)
            first_cost = _cost_and_slope(links, first_links)[0]
            second_cost = _cost_and_slope(links, second_links)[0]
            slope += swaps.drift[swap] * (second_cost - first_cost)
    return slope


@subkernel
def _extrapolate(links: LinkState, path_flow: Floats, swaps: PathSwaps, count: int) -> None:
    """Follow the drift, twice as far each time, and take back the step after which the objective rises.

    Two pairs that cross a steep link in opposite ways undo each other's steps, and would drift by a little a pass.
    """
    for _ in range(MOST_DOUBLINGS):
        if _repeat_drift(links, path_flow, swaps, count, 2.0) >= 0:
            _repeat_drift(links, path_flow, swaps, count, -1.0)
            return


@kernel
def equilibrate(links: LinkState, paths: PathFlows, swaps: PathSwaps, enough: float, most_passes: int) -> int:
    """Move flow to cheaper paths until a pass finds that all such moves would save less than `enough`.

    Overwrites `paths.flow`, and the links' flows, costs and slopes. `swaps` is scratch, with one for each path but the
    first of its pair. Returns the passes made, or NO_ROOM.
    """
    update_costs(links)
    for passes_before in range(0, most_passes, PASSES_A_LISTING):
        count = _list_swaps(paths, swaps)
        if count == NO_ROOM:
            return NO_ROOM
        for passes in range(PASSES_A_LISTING):
            if passes % (PASSES_A_LISTING // 2) == 0:  # the first passes move much that is no drift
                swaps.drift[:count] = 0
            if _make_pass(links, paths.flow, swaps, count, enough / (count + 1)) <= enough:
                return passes_before + passes + 1
        _extrapolate(links, paths.flow, swaps, count)
    return most_passes
