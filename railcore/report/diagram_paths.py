"""The paths through a network that diagrams are drawn along."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.case import network_of
from railcore.model.network import Network
from railcore.model.schedule import Schedule

Path = tuple[int, ...]

LONG_NAME = 16
MOST_ROUTES = 40  # a feed with more, some with one for each train, is better read as a network than by route


@dataclass(frozen=True, eq=False)
class Way:
    """Stations in order. Direction 0 runs from the first to the last, and 1 back."""

    name: str
    route: str | None
    station: Ints
    km: Floats
    track: Ints  # from each station to the next

    def steps(self, tracks: int, direction: int) -> Ints:
        """For each track, and last for -1, the section of this way that it runs over in a direction; else -1."""
        step = ints(np.full(tracks + 1, -1))
        step[self.track[::-1] ^ direction] = np.arange(len(self.track))[::-1]
        return step


def ways_of(schedule: Schedule, names: Sequence[str], route_names: Mapping[str, str]) -> list[Way]:
    """The whole railway if it is one line. Otherwise, route by route, enough trains' paths to cover its sections."""
    network = network_of(schedule.case)
    line = _single_line(network)
    ways, taken = [], Counter[str]()
    for route, paths in ({None: [line]} if line else _paths_by_route(schedule)).items():
        title = route_names.get(route or "", route or "")
        for path in paths:
            ends = f"{names[path[0]]} \N{EN DASH} {names[path[-1]]}"
            # A long name most likely gives the ends already.
            name = title if len(title) > LONG_NAME and len(paths) == 1 else ": ".join(filter(None, (title, ends)))
            taken[name] += 1
            station = ints(path)
            track = network.track(station[:-1], station[1:])
            km = np.append(0, np.cumsum(network.track_km[track]))
            ways.append(Way(name if taken[name] == 1 else f"{name} ({taken[name]})", route, station, km, track))
    return sorted(ways, key=lambda way: _natural(route_names.get(way.route, way.route) if way.route else way.name))


def _paths_by_route(schedule: Schedule) -> dict[str | None, list[Path]]:
    paths: dict[str | None, Counter[Path]] = defaultdict(Counter)
    stations, routes = schedule.station.tolist(), schedule.details["route"].to_pylist()
    routes = routes if len(set(routes)) <= MOST_ROUTES else [None] * len(routes)
    for route, (first, end) in zip(routes, pairwise(schedule.first_row.tolist())):
        paths[route][tuple(stations[first:end])] += 1
    return {route: list(_covering(trains)) for route, trains in paths.items()}


def _single_line(network: Network) -> Path:
    """The stations from end to end, if the sections form one line with no branch or ring."""
    neighbours = np.bincount(network.track_from, minlength=len(network))
    ends = np.flatnonzero(neighbours == 1)
    if len(ends) != 2 or neighbours.max() > 2:
        return ()
    line = network.route(*ends)
    return tuple(line.tolist()) if len(line) == np.count_nonzero(neighbours) else ()


def _covering(paths: Counter[Path]) -> Iterator[Path]:
    """Paths that between them cover every section that is run over, each adding the most runs that it can."""
    sections = {path: {frozenset(pair) for pair in pairwise(path)} for path in paths}
    runs: Counter[frozenset[int]] = Counter()
    for path, trains in paths.items():
        runs.update(dict.fromkeys(sections[path], trains))
    while sections:
        # A train that goes out and back covers no more than one that goes out, and would show every station twice.
        best = max(sections, key=lambda path: (sum(map(runs.__getitem__, sections[path])), -len(path), paths[path]))
        covered = sections[best]
        sections = {path: left for path, own in sections.items() if (left := own - covered)}
        yield best[: len(best) // 2 + 1] if best == best[::-1] else best


def _natural(name: str) -> tuple[bool, int, str]:
    """Route 2 sorts before route 10."""
    return not name.isdecimal(), len(name) * name.isdecimal(), name
