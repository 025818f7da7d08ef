"""User equilibrium on a static network, by moving flow between the paths of each pair.

Most pairs have one path and cost nothing between searches. For the rest, a *swap* lists only the links on which a
path and its pair's busiest one differ, so that a pass reads a few links a pair, all from one array.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.static.trees import Graph, Indices, Trees, Trips
from railcore.model.arrays import Floats, Longs

NO_ROOM = -1
ROUNDING = 1e-14  # two paths whose costs differ by a smaller share are level
PASSES_A_LISTING = 8  # the busiest path changes, so swaps are listed again this often
MOST_CORRECTIONS = 30
MOST_DOUBLINGS = 30


class Links(NamedTuple):
    """cost = free + rise * (flow * per_capacity) ** power"""

    free: Floats
    rise: Floats
    per_capacity: Floats
    power: Floats
    flow: Floats
    cost: Floats
    slope: Floats


class Paths(NamedTuple):
    first_path: Longs  # [pair + 1]
    first_link: Longs  # [path + 1]
    flow: Floats  # [path]
    link: Indices  # from the destination back


class Swaps(NamedTuple):
    path: Longs  # [2 swap + side]
    first_link: Longs  # [2 swap + side], and last the end
    link: Indices
    mark: Longs  # [link]
    drift: Floats  # [swap]: what has lately moved from its first side to its second


def empty_paths(pairs: int, paths: int, links: int) -> Paths:
    return Paths(
        np.zeros(pairs + 1, np.int64), np.zeros(paths + 1, np.int64), np.empty(paths), np.empty(links, np.uint32)
    )


def empty_swaps(swaps: int, swap_links: int, links: int) -> Swaps:
    sides = np.empty(2 * swaps, np.int64), np.zeros(2 * swaps + 1, np.int64)
    return Swaps(*sides, np.empty(swap_links, np.uint32), np.empty(links, np.int64), np.empty(swaps))


@inlined
def _price(links: Links, link: int) -> None:
    power, ratio = links.power[link], links.flow[link] * links.per_capacity[link]
    if power == 4:
        lower = ratio * ratio * ratio
    elif power == 1:
        lower = 1.0
    else:
        lower = max(ratio, 1e-30) ** (power - 1)  # under a power of 1 the slope at no flow is infinite
    links.cost[link] = links.free[link] + links.rise[link] * lower * ratio
    links.slope[link] = links.rise[link] * links.per_capacity[link] * power * lower


@kernel
def price(links: Links) -> None:
    """Overwrite every cost and slope."""
    for link in range(len(links.flow)):
        _price(links, link)


@kernel
def renew_paths(graph: Graph, trips: Trips, trees: Trees, links: Links, old: Paths, new: Paths) -> int:
    """Copy the paths that carry flow, and add each pair's shortest if it is cheaper than all of them.

    A pair's first path takes all its passengers. Link flows are added up afresh, which clears their rounding errors,
    but not priced. Returns the number of paths, or NO_ROOM.
    """
    paths, end, flow, cost = 0, np.uint64(0), links.flow, links.cost
    one, longest = np.uint64(1), np.uint64(len(graph.first_out))
    flow[:] = 0
    for tree, origin in enumerate(trips.origin):
        via = trees.via[tree]
        for pair in range(trips.first_pair[tree], trips.first_pair[tree + 1]):
            first, last, cheapest = old.first_path[pair], old.first_path[pair + 1], np.inf
            copied = np.uint64(old.first_link[last] - old.first_link[first])
            if paths + last - first >= len(new.flow) or end + copied + longest > len(new.link):
                return NO_ROOM
            for path in range(first, last):
                carried = old.flow[path]
                if carried > 0:
                    total = 0.0
                    for link in old.link[old.first_link[path] : old.first_link[path + 1]]:
                        new.link[end] = link
                        end += one
                        total += cost[link]
                        flow[link] += carried
                    cheapest = min(cheapest, total)
                    new.flow[paths], new.first_link[paths + 1] = carried, end
                    paths += 1
            if trees.least[pair] < cheapest * (1 - ROUNDING):
                node, carried = trips.destination[pair], trips.passengers[pair] if first == last else 0.0
                while node != origin:
                    link = via[node]
                    new.link[end] = link
                    end += one
                    flow[link] += carried
                    node = graph.tail[link]
                new.flow[paths], new.first_link[paths + 1] = carried, end
                paths += 1
            new.first_path[pair + 1] = paths
    return paths


@inlined
def _list_own(own: Indices, other: Indices, swaps: Swaps, side: int) -> None:
    """Add the side of a swap that has the links of one path which the other lacks."""
    end = swaps.first_link[side]
    for link in other:
        swaps.mark[link] = side
    for link in own:
        swaps.link[end] = link
        end += swaps.mark[link] != side
    swaps.first_link[side + 1] = end


@subkernel
def _list_swaps(paths: Paths, swaps: Swaps) -> int:
    sides = 0
    swaps.mark[:] = -1
    for pair in range(len(paths.first_path) - 1):
        first, last = paths.first_path[pair], paths.first_path[pair + 1]
        if last - first < 2:
            continue
        busiest = first
        for path in range(first + 1, last):
            if paths.flow[path] > paths.flow[busiest]:
                busiest = path
        main = paths.link[paths.first_link[busiest] : paths.first_link[busiest + 1]]
        for path in range(first, last):
            if path != busiest:
                own = paths.link[paths.first_link[path] : paths.first_link[path + 1]]
                if swaps.first_link[sides] + len(own) + len(main) >= len(swaps.link):
                    return NO_ROOM
                swaps.path[sides], swaps.path[sides + 1] = path, busiest
                _list_own(own, main, swaps, sides)
                _list_own(main, own, swaps, sides + 1)
                sides += 2
    return sides // 2


@inlined
def _totals(links: Links, members: Indices) -> tuple[float, float]:
    cost = slope = 0.0
    for link in members:
        cost += links.cost[link]
        slope += links.slope[link]
    return cost, slope


@inlined
def _add_flow(links: Links, members: Indices, amount: float) -> float:
    """Returns their cost afterwards."""
    cost = 0.0
    for link in members:
        links.flow[link] = max(links.flow[link] + amount, 0.0)
        _price(links, link)
        cost += links.cost[link]
    return cost


@inlined
def _level(links: Links, dear: Indices, cheap: Indices, saving: float, slope: float, most: float) -> float:
    """Move up to `most` by Newton's step, and step back while that overshoots by much. Returns what moved."""
    amount, moved = most if saving >= slope * most else saving / slope, 0.0
    for _ in range(MOST_CORRECTIONS):
        left = _add_flow(links, dear, moved - amount) - _add_flow(links, cheap, amount - moved)
        moved = amount
        if left >= -0.5 * saving:
            break
        amount *= max(saving / (saving - left), 0.2)
    return moved


@inlined
def _sides(swaps: Swaps, swap: int) -> tuple[int, int, Indices, Indices]:
    """Its two paths, and the links that each has to itself."""
    start, middle, end = swaps.first_link[2 * swap], swaps.first_link[2 * swap + 1], swaps.first_link[2 * swap + 2]
    return swaps.path[2 * swap], swaps.path[2 * swap + 1], swaps.link[start:middle], swaps.link[middle:end]


@subkernel
def _pass(links: Links, flow: Floats, swaps: Swaps, count: int, negligible: float) -> float:
    """Level each swap in turn. Returns what moving all flow to the cheaper sides would have saved."""
    excess = 0.0
    for swap in range(count):
        giver, taker, dear, cheap = _sides(swaps, swap)
        (dear_cost, dear_slope), (cheap_cost, cheap_slope) = _totals(links, dear), _totals(links, cheap)
        saving, way = abs(dear_cost - cheap_cost), 1.0
        if dear_cost < cheap_cost:
            giver, taker, dear, cheap, way = taker, giver, cheap, dear, -1.0
        excess += saving * flow[giver]
        if saving * flow[giver] > negligible:
            moved = _level(links, dear, cheap, saving, dear_slope + cheap_slope, flow[giver])
            flow[giver] -= moved
            flow[taker] += moved
            swaps.drift[swap] += way * moved
    return excess


@subkernel
def _repeat_drift(links: Links, flow: Floats, swaps: Swaps, count: int, times: float) -> float:
    """Scale each drift, cut it to the flow that there is, and move that. Returns the objective's slope that way."""
    for swap in range(count):
        one, other, own, others = _sides(swaps, swap)
        moved = swaps.drift[swap] = min(max(times * swaps.drift[swap], -flow[other]), flow[one])
        if moved:
            flow[one] -= moved
            flow[other] += moved
            for link in own:
                links.flow[link] = max(links.flow[link] - moved, 0.0)
            for link in others:
                links.flow[link] += moved
    price(links)
    slope = 0.0
    for swap in range(count):
        if swaps.drift[swap]:
            _, _, own, others = _sides(swaps, swap)
            slope += swaps.drift[swap] * (_totals(links, others)[0] - _totals(links, own)[0])
    return slope


@subkernel
def _extrapolate(links: Links, flow: Floats, swaps: Swaps, count: int) -> None:
    """Two pairs that cross a steep link in opposite ways undo each other's steps, and drift by a little a pass.
    So follow the drift, twice as far each time, and take back the step after which the objective rises."""
    for _ in range(MOST_DOUBLINGS):
        if _repeat_drift(links, flow, swaps, count, 2.0) >= 0:
            _repeat_drift(links, flow, swaps, count, -1.0)
            return


@kernel
def equilibrate(links: Links, paths: Paths, swaps: Swaps, enough: float, most_passes: int) -> int:
    """Move flow to cheaper paths until a pass finds that all such moves would save less than `enough`.

    `swaps` is scratch, with a row for each path but the first of its pair. Returns the passes made, or NO_ROOM.
    """
    price(links)
    for done in range(0, most_passes, PASSES_A_LISTING):
        count = _list_swaps(paths, swaps)
        if count == NO_ROOM:
            return NO_ROOM
        for made in range(PASSES_A_LISTING):
            if made % (PASSES_A_LISTING // 2) == 0:  # the first passes move much that is no drift
                swaps.drift[:count] = 0
            if _pass(links, paths.flow, swaps, count, enough / (count + 1)) <= enough:
                return done + made + 1
        _extrapolate(links, paths.flow, swaps, count)
    return most_passes
