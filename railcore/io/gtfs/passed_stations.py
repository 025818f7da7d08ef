"""The stations that a train runs through between two calls.

A *pair* here is two stations at which some train calls one after the other. Pairs are taken from the shortest up. One
that the sections so far already join, without much of a detour, is an express run; any other is a new section.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints

DETOUR = 1.3  # the most that the sections of an express run may exceed the straight line by
SEEN_DETOUR = 2.0  # or, if one train calls at both ends and between them
LEAST_TIME_SHARE = 1 / 3  # a train that needs less of the stopping time than this is on another line


class StoppingPatterns:
    """The distinct sequences of calls."""

    def __init__(self, station: Ints, first: Flags) -> None:
        self._station = station  # [call]
        self._first = first  # [call] whether it is its train's first

    @cached_property
    def _patterns(self) -> list[list[int]]:
        packed = self._station.tobytes()  # slices of bytes can be hashed
        bounds = np.flatnonzero(np.append(self._first, True)) * self._station.itemsize
        distinct = {packed[begin:end] for begin, end in pairwise(bounds.tolist())}
        return [np.frombuffer(stations, self._station.dtype).tolist() for stations in distinct]

    @cached_property
    def _calling_at(self) -> dict[int, set[int]]:
        """The patterns that call at each station."""
        calling_at = defaultdict(set)
        for pattern, stations in enumerate(self._patterns):
            for station in stations:
                calling_at[station].add(pattern)
        return calling_at

    @cached_property
    def _in_a_row(self) -> set[tuple[int, int, int]]:
        """Every three stations at which a train calls one after the other."""
        return {three for calls in self._patterns for three in zip(calls, calls[1:], calls[2:])}

    def doubles_back(self, sequence: Sequence[int]) -> bool:
        """Whether a train that runs the sequence would reverse at one end, to pass where it has just called."""
        if len(sequence) < 3:
            return False
        first, last = sequence[0], sequence[-1]
        reversing = [(sequence[1], first, last), (sequence[-2], last, first)]
        return any(three in self._in_a_row or three[::-1] in self._in_a_row for three in reversing)

    def one_serves(self, sequence: Sequence[int]) -> bool:
        """Whether one train calls at both ends of the sequence and somewhere between."""
        both = self._calling_at[sequence[0]] & self._calling_at[sequence[-1]]
        return any(not both.isdisjoint(self._calling_at[station]) for station in sequence[1:-1])


def station_sequences(start: Ints, end: Ints, km: Floats, run_s: Floats, patterns: StoppingPatterns) -> list[list[int]]:
    """[pair] The stations from its start to its end, both included."""
    neighbours: dict[int, dict[int, float]] = defaultdict(dict)
    section_s: dict[tuple[int, int], float] = {}
    sequences: list[list[int]] = [[] for _ in start]
    shortest_first = sorted(zip(km.tolist(), run_s.tolist(), range(len(km)), start.tolist(), end.tolist()))
    for straight_km, time_s, pair, one, other in shortest_first:
        sequence, sequence_km = shortest_way(neighbours, one, other, SEEN_DETOUR * straight_km)
        all_stops_s = sum(section_s[section] for section in pairwise(sequence))
        plausible = bool(sequence) and time_s >= LEAST_TIME_SHARE * all_stops_s and not patterns.doubles_back(sequence)
        is_express = plausible and (sequence_km <= DETOUR * straight_km or patterns.one_serves(sequence))
        if not is_express:
            sequence = [one, other]
            neighbours[one][other] = neighbours[other][one] = straight_km
            section_s[one, other] = section_s[other, one] = time_s
        sequences[pair] = sequence
    return sequences


def shortest_way(
    neighbours: dict[int, dict[int, float]], start: int, end: int, most_km: float
) -> tuple[list[int], float]:
    """Dijkstra's search, given up beyond `most_km`. The graph grows between searches, which rules out SciPy's."""
    came_from: dict[int, int] = {}
    heap = [(0.0, start, start)]
    while heap:
        km, station, previous = heapq.heappop(heap)
        if station in came_from:
            continue
        came_from[station] = previous
        if station == end:
            sequence = [end]
            while sequence[-1] != start:
                sequence.append(came_from[sequence[-1]])
            return sequence[::-1], km
        for onward, length in neighbours[station].items():
            if onward not in came_from and km + length <= most_km:
                heapq.heappush(heap, (km + length, onward, station))
    return [], 0.0
