"""The order of a line's stops, from its rows of `speed_levels`, and the sections that lie between two stops."""

from collections import defaultdict

import numpy as np

from railcore.model.arrays import Ints, ints
from railcore.model.errors import Problem, TableError
from railcore.model.network import Network


def ways_of(line: str, network: Network, start: Ints, end: Ints, direction: Ints) -> list[Ints]:
    """The stops out and back. A ring has its first stop last too.

    Where `direction` is -1 the way back is the way out reversed, and that starts at the end which the rows name first.
    """

    def refuse(cause: str) -> TableError:
        return TableError([Problem("speed_levels", None, f"line {line} {cause}")])

    def chain(rows: np.ndarray, both_ways: bool) -> Ints:
        tracks, onward = dict.fromkeys(zip(start[rows].tolist(), end[rows].tolist())), defaultdict(list)
        if not tracks:
            raise refuse("has no rows." if both_ways else "has rows in one direction only.")
        for here, there in tracks:
            onward[here].append(there)
            if both_ways and (there, here) not in tracks:
                raise refuse(f"has rows from {names[here]} to {names[there]}, but none for the way back.")
            if len(onward[here]) > 1 + both_ways:
                raise refuse(f"branches at {names[here]}. Make each branch a line of its own.")
        reached = {there for _, there in tracks}
        stops = [min(onward, key=lambda stop: len(onward[stop]) if both_ways else stop in reached)]
        while len(stops) == len(set(stops)):
            ahead = [stop for stop in onward.get(stops[-1], ()) if not both_ways or stops[-2:-1] != [stop]]
            if not ahead:
                break
            stops.append(ahead[0])
        if apart := (set(onward) | reached) - set(stops):
            raise refuse(f"is in pieces: its rows do not join {names[stops[0]]} to {names[min(apart)]}.")
        return ints(stops)

    names = network.names
    for row in np.flatnonzero(network.track(start, end) < 0):
        if start[row] == end[row] or network.component[start[row]] != network.component[end[row]]:
            raise refuse(f"runs from {names[start[row]]} to {names[end[row]]}, but no sections lead there.")
    if (direction < 0).all():
        out = chain(direction < 0, both_ways=True)
        return [out, out[::-1]]
    if (direction < 0).any():
        raise refuse("has a direction in some rows only. Give it in all of them or in none.")
    outward, backward = (set(zip(start[direction == way], end[direction == way])) for way in (0, 1))
    for here, there in outward & backward:
        raise refuse(f"runs from {names[here]} to {names[there]} in both directions.")
    return [chain(direction == way, both_ways=False) for way in (0, 1)]


def sections_between(network: Network, start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The network's tracks from each stop to its next, end to end, and how many each has. Two stops that are not
    neighbours are joined by the shortest way."""
    direct = network.track(start, end)
    tracks, found = [[track] for track in direct.tolist()], {}
    for at in np.flatnonzero(direct < 0):
        ends = int(start[at]), int(end[at])
        if ends not in found:
            stations = network.route(*ends)
            found[ends] = network.track(stations[:-1], stations[1:]).tolist()
        tracks[at] = found[ends]
    return ints([track for way in tracks for track in way]), ints([len(way) for way in tracks])
