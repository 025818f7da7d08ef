"""The order of a line's stops, from its rows of `speed_levels`, and the sections that lie between two stops."""

from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from railcore.model.arrays import Ints, ints
from railcore.model.case import Case, network_of
from railcore.model.errors import Problem, TableError
from railcore.model.network import Network
from railcore.model.schedule import Schedule

Way = tuple[int, ...]  # tracks of the network, in running order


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


def sections_between(case: Case, line: Ints, start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The network's tracks from each stop of a line to its next, end to end, and how many each has.

    They are those that the line's trains take in the timetable, or take the other way. Failing that it is the section
    between the two stops, then the way of other trains, and last the shortest way.
    """
    network, timetabled = network_of(case), _timetabled_ways(case)
    # A line with no route has trains with none, or, once it has been planned, with its id.
    routes = [[row["route"]] if row["route"] else [row["line"], None] for row in case.lines.to_pylist()]

    @cache
    def way(line: int, start: int, end: int, direct: int) -> Way:
        forward = timetabled.get((start, end), {})
        backward = {route: _reversed(way) for route, way in timetabled.get((end, start), {}).items()}
        own = [ways[route] for ways in (forward, backward) for route in routes[line] if route in ways]
        if known := [*own, *([(direct,)] if direct >= 0 else []), *forward.values(), *backward.values()]:
            return known[0]
        stations = network.route(start, end)
        return tuple(network.track(stations[:-1], stations[1:]).tolist())

    ways = list(map(way, line.tolist(), start.tolist(), end.tolist(), network.track(start, end).tolist()))
    return ints([track for way in ways for track in way]), ints([len(way) for way in ways])


def _reversed(way: Way) -> Way:
    return tuple(track ^ 1 for track in reversed(way))


def _timetabled_ways(case: Case) -> dict[tuple[int, int], dict[str | None, Way]]:
    """For each two successive stops, each route's commonest way between them: in the period, if it runs then."""
    if not case.timetable:
        return {}
    schedule, options = Schedule.of(case), case.parameters.energy
    since_s = schedule.departure_s - (options.period_start or 0)
    in_period = np.logical_or.reduceat((since_s >= 0) & (since_s < options.period_s), schedule.origin_row).tolist()
    alike: dict[tuple[Any, ...], list[slice]] = defaultdict(list)
    for train, route in enumerate(schedule.details["route"].to_pylist()):
        rows = slice(*schedule.first_row[train : train + 2])
        alike[route, in_period[train], schedule.track[rows].tobytes(), schedule.stops[rows].tobytes()].append(rows)
    trains: Counter[tuple[bool, str | None, int, int, Way]] = Counter()
    for (route, running, *_), group in alike.items():
        station, track = schedule.station[group[0]].tolist(), schedule.track[group[0]].tolist()
        for here, there in pairwise(np.flatnonzero(schedule.stops[group[0]]).tolist()):
            trains[running, route, station[here], station[there], tuple(track[here:there])] += len(group)
    ways: dict[tuple[int, int], dict[str | None, Way]] = defaultdict(dict)
    for _, route, start, end, way in sorted(trains, key=lambda hop: (not hop[0], -trains[hop])):
        ways[start, end].setdefault(route, way)
    return ways
