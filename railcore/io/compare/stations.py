"""Which stations of several cases are the same."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from railcore.io.demand.stations import abbreviated, brand_of
from railcore.io.gtfs.geography import distance_km, points
from railcore.model.arrays import Ints, flags, ints
from railcore.model.case import Case, network_of

NAMESAKE_KM = 2.0  # a station that keeps its name may have been rebuilt this far away
RENAMED_KM = 0.5  # one that keeps only its id or a code, this far
SAME_SPOT_KM = 0.15  # and one that keeps nothing, this far
UNMATCHED = -1


class Match(NamedTuple):
    station: int
    other: int
    by: str
    km: float  # NaN if either has no position


class _Stations:
    """What a case knows its stations by. Lists run over its stations."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.ids: list[str] = case.stations["station"].to_pylist()
        self.written: list[str | None] = case.stations["name"].to_pylist()
        self.point = points(case.stations["lat"], case.stations["lon"])
        self.is_public = flags(case.stations["public"], missing=True)

    @cached_property
    def names(self) -> list[set[str]]:
        """As spelt loosely, with and without the operator's name."""
        brand = brand_of(self.case)
        spelt = [abbreviated(name).split() if name else [] for name in self.written]
        return [{" ".join(words), " ".join(word for word in words if word not in brand)} - {""} for words in spelt]

    @cached_property
    def codes(self) -> list[set[str]]:
        """Its id and code, and those of its platforms."""
        codes = [{own, code} for own, code in zip(self.ids, self.case.stations["code"].to_pylist())]
        if (platforms := self.case.platforms) is not None:
            station = network_of(self.case).index(platforms["station"])
            for at, own, code in zip(station, platforms["platform"].to_pylist(), platforms["code"].to_pylist()):
                codes[at] |= {own, code}
        return [each - {None, ""} for each in codes]

    def neighbours(self, station: int) -> Ints:
        network = network_of(self.case)
        return network.track_to[network.track_from == station]


class _Matching:
    """One case's stations against another's, one to one, by the strongest evidence first.

    An id alone proves nothing, since two feeds may number their stations from 1.
    """

    def __init__(self, own: _Stations, other: _Stations, free: Iterable[int], other_free: Iterable[int]) -> None:
        self._own = own
        self._other = other
        self._free = set(free)
        self._other_free = set(other_free)
        self._taken: dict[int, int] = {}

    def matches(self) -> Iterator[Match]:
        own, other = self._own, self._other
        same_id = self._sharing([{each} for each in own.ids], [{each} for each in other.ids])
        same_id_and_name = [(a, b) for a, b in same_id if self._have_one_name(a, b)]
        yield from self._take(same_id_and_name, "id and name", SAME_SPOT_KM)
        if not self._free or not self._other_free:
            return
        yield from self._take(self._sharing(own.names, other.names), "name", NAMESAKE_KM)
        yield from self._take(same_id_and_name, "id and name", np.inf)  # its position was corrected
        yield from self._take([(a, b) for a, b in same_id if self._is_plausible(a, b)], "id", RENAMED_KM)
        same_code = self._sharing(own.codes, other.codes)
        yield from self._take([(a, b) for a, b in same_code if self._is_plausible(a, b)], "code", RENAMED_KM)
        yield from self._take(self._near(), "position", SAME_SPOT_KM)

    def _have_one_name(self, station: int, other: int) -> bool:
        name = self._own.written[station]
        if name is None or self._other.written[other] is None:
            return False
        return name == self._other.written[other] or bool(self._own.names[station] & self._other.names[other])

    def _is_plausible(self, station: int, other: int) -> bool:
        """Two names and no position to judge by: it is one station, renamed, only if it has kept a neighbour."""
        has_positions = not np.isnan(self._own.point[station] + self._other.point[other]).any()
        if has_positions or not (self._own.names[station] and self._other.names[other]):
            return True
        beside = {self._taken.get(neighbour) for neighbour in self._own.neighbours(station).tolist()}
        return not beside.isdisjoint(self._other.neighbours(other).tolist())

    def _sharing(self, words: list[set[str]], other_words: list[set[str]]) -> list[tuple[int, int]]:
        known = defaultdict(list)
        for other in self._other_free:
            for word in other_words[other]:
                known[word].append(other)
        return sorted({(station, other) for station in self._free for word in words[station] for other in known[word]})

    def _near(self) -> list[tuple[int, int]]:
        """A junction is not taken for the station beside it."""
        from scipy.spatial import KDTree

        own, other = self._own, self._other
        free = [station for station in sorted(self._free) if not np.isnan(own.point[station]).any()]
        other_free = [station for station in sorted(self._other_free) if not np.isnan(other.point[station]).any()]
        if not free or not other_free:
            return []
        near = KDTree(other.point[other_free]).query_ball_point(own.point[free], SAME_SPOT_KM)
        pairs = [(station, other_free[at]) for station, found in zip(free, near) for at in found]
        return [(a, b) for a, b in pairs if own.is_public[a] == other.is_public[b]]

    def _take(self, pairs: list[tuple[int, int]], by: str, most_km: float) -> Iterator[Match]:
        """The nearest first. With no positions to choose by, only a pair that has no rival."""
        pairs = [(a, b) for a, b in pairs if a in self._free and b in self._other_free]
        station, other = ints(pairs).reshape(-1, 2).T
        km = distance_km(self._own.point[station], self._other.point[other])
        rivals, other_rivals = Counter(station.tolist()), Counter(other.tolist())
        for at in np.argsort(km, kind="stable").tolist():
            a, b = pairs[at]
            fits = rivals[a] == other_rivals[b] == 1 if np.isnan(km[at]) else km[at] <= most_km
            if fits and a in self._free and b in self._other_free:
                self._free.remove(a)
                self._other_free.remove(b)
                self._taken[a] = b
                yield Match(a, b, by, float(km[at]))


class StationRegister:
    """The stations of all the cases, each once, under the id and name that the first case to have it gives it.

    An id that another station has here gets a prime: `7'`.
    """

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.names: list[str] = []
        self._cases: list[tuple[_Stations, Ints]] = []

    def table(self) -> pa.Table:
        return pa.table({"station": pa.array(self.ids, pa.string()), "name": pa.array(self.names, pa.string())})

    def add(self, case: Case) -> tuple[Ints, list[Match]]:
        """The number here of each of the case's stations, and how it was matched if an earlier case has it."""
        own = _Stations(case)
        number = ints(np.full(len(own.ids), UNMATCHED))
        matches = []
        for earlier, earlier_number in self._cases:
            free = np.flatnonzero(number == UNMATCHED).tolist()
            other_free = np.flatnonzero(~np.isin(earlier_number, number)).tolist()
            for match in _Matching(own, earlier, free, other_free).matches():
                number[match.station] = earlier_number[match.other]
                matches.append(match)
        taken = set(self.ids)
        for station in np.flatnonzero(number == UNMATCHED).tolist():
            number[station] = len(self.ids)
            own_id = own.ids[station]
            while own_id in taken:
                own_id += "'"
            taken.add(own_id)
            self.ids.append(own_id)
            self.names.append(own.written[station] or own.ids[station])
        self._cases.append((own, number))
        return number, matches
