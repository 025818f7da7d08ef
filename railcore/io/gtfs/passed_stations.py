"""The stations that a train runs through between two calls.

A *link* is a pair of stations at which some train calls one after the other. Links are taken from the shortest up.
One that the sections so far already join, without much of a detour, is an express run; any other is a new section.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints

DETOUR = 1.3  # the most that a way may exceed the straight line by
SEEN_DETOUR = 2.0  # or, if one train calls at both ends and between them
LEAST_TIME_SHARE = 1 / 3  # a train that needs less of the stopping time than this is on another line


class Patterns:
    """The distinct sequences of calls."""

    def __init__(self, station: Ints, first: Flags) -> None:
        self._station, self._first = station, first

    @cached_property
    def _at(self) -> dict[int, set[int]]:
        """The patterns that call at each station."""
        packed, at = self._station.tobytes(), defaultdict(set)
        bounds = np.flatnonzero(np.append(self._first, True)) * self._station.itemsize
        for pattern, stations in enumerate({packed[begin:end] for begin, end in pairwise(bounds.tolist())}):
            for station in np.frombuffer(stations, self._station.dtype).tolist():
                at[station].add(pattern)
        return at

    def one_serves(self, way: Sequence[int]) -> bool:
        """Whether one train calls at both ends of the way and somewhere between."""
        both = self._at[way[0]] & self._at[way[-1]]
        return any(not both.isdisjoint(self._at[station]) for station in way[1:-1])


def find_ways(start: Ints, end: Ints, km: Floats, run_s: Floats, patterns: Patterns) -> list[list[int]]:
    """[link] Its stations, both ends included."""
    neighbours: dict[int, dict[int, float]] = defaultdict(dict)
    section_s: dict[tuple[int, int], float] = {}
    ways: list[list[int]] = [[] for _ in start]
    for length, time_s, link, a, b in sorted(
        zip(km.tolist(), run_s.tolist(), range(len(km)), start.tolist(), end.tolist())
    ):
        way, way_km = _shortest(neighbours, a, b, SEEN_DETOUR * length)
        plausible = way and time_s >= LEAST_TIME_SHARE * sum(section_s[pair] for pair in pairwise(way))
        if not (plausible and (way_km <= DETOUR * length or patterns.one_serves(way))):
            way = [a, b]
            neighbours[a][b] = neighbours[b][a] = length
            section_s[a, b] = section_s[b, a] = time_s
        ways[link] = way
    return ways


def _shortest(neighbours: dict[int, dict[int, float]], start: int, end: int, most_km: float) -> tuple[list[int], float]:
    """Dijkstra's search, given up beyond `most_km`. The graph grows between searches, which rules out SciPy's."""
    came_from: dict[int, int] = {}
    heap = [(0.0, start, start)]
    while heap:
        km, station, previous = heapq.heappop(heap)
        if station in came_from:
            continue
        came_from[station] = previous
        if station == end:
            way = [end]
            while way[-1] != start:
                way.append(came_from[way[-1]])
            return way[::-1], km
        for onward, length in neighbours[station].items():
            if onward not in came_from and km + length <= most_km:
                heapq.heappush(heap, (km + length, onward, station))
    return [], 0.0
