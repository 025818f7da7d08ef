"""An infrastructure's sections as a graph, which holds the stations of a case that it lacks too."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.geography import distance_km
from railcore.io.gtfs.passed_stations import SEEN_DETOUR, shortest_way
from railcore.io.infrastructure.points import Points
from railcore.io.infrastructure.read import Infrastructure
from railcore.io.tables.sheet import Reading
from railcore.model.arrays import floats, ints

Pair = tuple[int, int]
Lengths = Mapping[Pair, float]  # of a case's own sections, from either end

UNKNOWN = 0  # tracks
LEAST_KM = 0.001
SINGLE_TRACK_WEIGHT = 1.2  # of two ways that are about as long, a train takes the double line
LEEWAY_KM = 5.0  # for a station that the feed has misplaced, or for a junction just beyond one


class Register:
    """Nodes are those of `Points`."""

    def __init__(
        self,
        infrastructure: Infrastructure,
        stations: pa.Table,
        platforms: pa.Table | None,
        own_km: Lengths,
        reading: Reading,
    ) -> None:
        self.source = infrastructure.source
        self.points = points = Points(infrastructure, stations, platforms, reading)
        self.km: dict[int, dict[int, float]] = defaultdict(dict)  # of each section, from either end
        self.tracks: dict[Pair, int] = {}  # likewise
        self._weight: dict[int, dict[int, float]] = defaultdict(dict)  # by which ways are compared
        self.spliced: list[int] = []  # the stations that were put into its sections
        sections = infrastructure.sections
        start, end = points.node[points.start], points.node[points.end]
        pairs = list(zip(start.tolist(), end.tolist()))
        known_km = floats([own_km.get(pair, np.nan) for pair in pairs])
        km = floats(sections["length_km"], missing=np.nan)
        for otherwise in (known_km, distance_km(points.position[start], points.position[end])):
            km = np.where(np.isnan(km), otherwise, km)
        sections.refuse(
            np.isnan(km) & (start != end), lambda _: "length_km is empty, and its ends have no lat and lon to go by."
        )
        tracks = ints(sections["tracks"], missing=UNKNOWN).tolist()
        for pair, length_km, count in zip(pairs, km.tolist(), tracks):
            if pair[0] != pair[1]:  # or it joins two platforms of one station
                self._join(*pair, length_km, count + self.tracks.get(pair, 0))
        self._splice(own_km)

    def _join(self, one: int, other: int, km: float, tracks: int) -> None:
        self.km[one][other] = self.km[other][one] = max(km, LEAST_KM)
        self.tracks[one, other] = self.tracks[other, one] = tracks
        weight = self.km[one][other] * (SINGLE_TRACK_WEIGHT if tracks == 1 else 1)
        self._weight[one][other] = self._weight[other][one] = weight

    def _part(self, one: int, other: int) -> None:
        for start, end in ((one, other), (other, one)):
            del self.km[start][end], self.tracks[start, end], self._weight[start][end]

    def length_km(self, way: list[int]) -> float:
        return sum(self.km[one][other] for one, other in pairwise(way))

    def way(self, start: int, end: int, own_km: float) -> list[int]:
        """The nodes from one to the other, or none unless that is a plausible way for what seemed `own_km` long."""
        if not self.km[start] or not self.km[end]:
            return []
        if end in self.km[start]:
            return [start, end]
        return shortest_way(self._weight, start, end, SINGLE_TRACK_WEIGHT * (SEEN_DETOUR * own_km + LEEWAY_KM))[0]

    def direct_way(self, start: int, end: int, own_km: float) -> list[int]:
        """As `way`, through no other station of the case."""
        way = self.way(start, end, own_km)
        return way if all(node >= self.points.stations for node in way[1:-1]) else []

    def _splice(self, own_km: Lengths) -> None:
        """Put each station that has no section into the line between its neighbours, in proportion to distance."""
        neighbours: dict[int, dict[int, float]] = defaultdict(dict)
        for (one, other), km in own_km.items():
            neighbours[one][other] = max(km, LEAST_KM)
        for chain in self._missing_chains(neighbours):
            along_km = np.cumsum([neighbours[one][other] for one, other in pairwise(chain)])
            way = self.direct_way(chain[0], chain[-1], along_km[-1])
            if len(way) > 1 and along_km[-1] <= SEEN_DETOUR * self.length_km(way) + LEEWAY_KM:
                self._insert(chain[1:-1], (along_km[:-1] / along_km[-1] * self.length_km(way)).tolist(), way)

    def _missing_chains(self, neighbours: dict[int, dict[int, float]]) -> Iterator[list[int]]:
        """Stations in a row that have no section and no branch, with the one that has sections at either end."""
        for start in [station for station in neighbours if self.km[station]]:
            for onward in neighbours[start]:
                chain = [start, onward]
                while not self.km[chain[-1]] and len(neighbours[chain[-1]]) == 2:
                    chain += neighbours[chain[-1]].keys() - {chain[-2]}
                if len(chain) > 2 and self.km[chain[-1]]:
                    yield chain

    def _insert(self, stations: list[int], along_km: list[float], way: list[int]) -> None:
        """Split the sections of a way at these stations, which lie so far along it."""
        waiting = list(zip(along_km, stations))[::-1]
        passed_km = 0.0
        for one, other in pairwise(way):
            reached_km = passed_km + self.km[one][other]
            tracks = self.tracks[one, other]
            self._part(one, other)
            while waiting and waiting[-1][0] <= reached_km:
                at_km, station = waiting.pop()
                self._join(one, station, at_km - passed_km, tracks)
                one, passed_km = station, at_km
            self._join(one, other, reached_km - passed_km, tracks)
            passed_km = reached_km
        self.spliced += stations
