"""The paths through a network that diagrams are drawn along."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, ints
from railcore.model.case import network_of
from railcore.model.network import Network
from railcore.model.schedule import Schedule

Stations = tuple[int, ...]  # in running order

LONG_NAME = 16
MOST_ROUTES = 40  # a feed with more, some with one for each train, is better read as a network than by route


@dataclass(frozen=True, eq=False)
class DiagramPath:
    """Stations in order. Direction 0 runs from the first to the last, and 1 back."""

    name: str
    route: str | None
    station: Ints
    km: Floats
    track: Ints  # from each station to the next

    def section_of_track(self, tracks: int, direction: int) -> Ints:
        """[track + 1] Which section of this path a track is, in this direction; else -1, as for the track -1."""
        section = ints(np.full(tracks + 1, -1))
        # Written backwards, so that the first prevails where the path uses a track twice.
        section[self.track[::-1] ^ direction] = np.arange(len(self.track))[::-1]
        return section


def diagram_paths(schedule: Schedule, names: Sequence[str], route_names: Mapping[str, str]) -> list[DiagramPath]:
    """The whole railway if it is one line. Otherwise, route by route, enough trains' paths to cover its sections.

    The buses have paths of their own, over the roads.
    """
    network = network_of(schedule.case)
    line = () if schedule.bus.all() else _single_line(network)
    by_rail: dict[str | None, list[Stations]] = {None: [line]} if line else _paths_by_route(schedule, ~schedule.bus)
    paths = _named_paths(network, by_rail, names, route_names, by_road=False)
    return paths + _named_paths(network, _paths_by_route(schedule, schedule.bus), names, route_names, by_road=True)


def _named_paths(
    network: Network,
    by_route: Mapping[str | None, list[Stations]],
    names: Sequence[str],
    route_names: Mapping[str, str],
    by_road: bool,
) -> list[DiagramPath]:
    paths = []
    times_used: Counter[str] = Counter()
    for route, of_route in by_route.items():
        title = route_names.get(route or "", route or "")
        for stations in of_route:
            ends = f"{names[stations[0]]} \N{EN DASH} {names[stations[-1]]}"
            name = f"{title}: {ends}" if title else ends
            if len(title) > LONG_NAME and len(of_route) == 1:  # a long name most likely gives the ends already
                name = title
            if by_road:
                name = f"{name}, by bus"
            times_used[name] += 1
            if times_used[name] > 1:
                name = f"{name} ({times_used[name]})"
            station = ints(stations)
            track = network.track(station[:-1], station[1:], by_road)
            km = np.append(0, np.cumsum(network.track_km[track]))
            paths.append(DiagramPath(name=name, route=route, station=station, km=km, track=track))

    def order(path: DiagramPath) -> tuple[bool, int, str]:
        return _natural(route_names.get(path.route, path.route) if path.route else path.name)

    return sorted(paths, key=order)


def _paths_by_route(schedule: Schedule, chosen: Flags) -> dict[str | None, list[Stations]]:
    routes = schedule.details["route"].to_pylist()
    if len(set(compress(routes, chosen))) > MOST_ROUTES:
        routes = [None] * len(routes)
    stations = schedule.station.tolist()
    trains: dict[str | None, Counter[Stations]] = defaultdict(Counter)
    for route, (first, end) in compress(zip(routes, pairwise(schedule.first_row.tolist())), chosen):
        trains[route][tuple(stations[first:end])] += 1
    return {route: list(_covering(of_route)) for route, of_route in trains.items()}


def _single_line(network: Network) -> Stations:
    """The stations from end to end, if the sections form one line with no branch or ring."""
    neighbours = network.sections_at
    ends = np.flatnonzero(neighbours == 1)
    if len(ends) != 2 or neighbours.max() > 2:
        return ()
    line = network.route(*ends)
    return tuple(line.tolist()) if len(line) == np.count_nonzero(neighbours) else ()


def _covering(trains: Counter[Stations]) -> Iterator[Stations]:
    """Of the paths that have these many trains, enough to cover every section. Each adds the most runs that it can."""
    uncovered = {path: {frozenset(pair) for pair in pairwise(path)} for path in trains}
    runs: Counter[frozenset[int]] = Counter()
    for path, count in trains.items():
        runs.update(dict.fromkeys(uncovered[path], count))

    def merit(path: Stations) -> tuple[int, int, int]:
        return sum(runs[section] for section in uncovered[path]), -len(path), trains[path]

    while uncovered:
        best = max(uncovered, key=merit)
        covered = uncovered[best]
        uncovered = {path: sections - covered for path, sections in uncovered.items() if not sections <= covered}
        # A train that goes out and back covers no more than one that goes out, and would show every station twice.
        out_and_back = best == best[::-1]
        yield best[: len(best) // 2 + 1] if out_and_back else best


def _natural(name: str) -> tuple[bool, int, str]:
    """A sort key: numbers before words, and route 2 before route 10."""
    if name.isdecimal():
        return False, len(name), name
    return True, 0, name
