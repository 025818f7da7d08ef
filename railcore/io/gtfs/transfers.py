"""Transfer times at stations, walks between them, and the rules for particular platforms, routes and trains."""

from collections import defaultdict
from itertools import product
from typing import Any, NamedTuple

import pyarrow as pa

from railcore.io.gtfs.railway import InferredRailway
from railcore.io.gtfs.reference import NO_TRANSFER_S
from railcore.io.gtfs.stated_transfers import FORBIDDEN, SIDES, TIMED, Transfer
from railcore.io.gtfs.walks import WALK_M_PER_S, near_walks, walk_table, walking_s
from railcore.io.tables.sheet import Reading
from railcore.model.errors import counted

KINDS = {TIMED: "timed", FORBIDDEN: "forbidden"}  # of the table `transfer_rules`


class Interchanges(NamedTuple):
    transfer_s: pa.Array  # [station], null where the feed gives none
    walks: pa.Table | None
    rules: list[Transfer]  # that are not about whole stations


def interchanges(
    stated: list[Transfer], railway: InferredRailway, platforms: dict[int, list[str]], reading: Reading
) -> Interchanges:
    """`platforms` are each station's in use."""
    by_stations = defaultdict(list)
    for transfer in stated:
        by_stations[transfer.stations].append(transfer)
    times_s = {}
    forbidden = set()
    rules = []
    for (start, end), transfers in by_stations.items():
        pair = _StationPair(start, end, railway, transfers)
        named = (platforms[station] if len(platforms[station]) > 1 else [None] for station in (start, end))
        time_s, particular = pair.resolved(set(product(*named)))
        rules += particular
        if time_s == NO_TRANSFER_S and start != end:
            forbidden.add((start, end))
        elif time_s is not None:
            times_s[start, end] = time_s

    stations = railway.stations
    usual_s = railway.rules.transfer_s
    at_station = [times_s.pop((station, station), None) for station in range(len(stations.table))]
    near = near_walks(stations.point, reading.options.walk_m / 1000, railway.neighbours, list(times_s), forbidden)
    if near:
        reading.notices.append(
            f"Added {counted(len(near), 'walk')} between stations within {reading.options.walk_m:g} m, which the feed "
            f"does not link: {usual_s} s plus the distance at {WALK_M_PER_S} m/s. import.walk_m sets the reach."
        )
    times_s |= {walk: usual_s + walking_s(stations.point, walk) for walk in near}
    return Interchanges(pa.array(at_station, pa.int32()), walk_table(times_s, stations.table["station"]), rules)


class _StationPair:
    """What a feed says of changing from one station to another, or within one."""

    def __init__(self, start: int, end: int, railway: InferredRailway, transfers: list[Transfer]) -> None:
        self._within = start == end
        self._walking_s = 0 if self._within else walking_s(railway.stations.point, (start, end))
        self._usual_s = railway.rules.transfer_s
        self._of_trains = [each for each in transfers if each.names_trains]
        of_stops = [each for each in transfers if not each.names_trains]
        self._of_platforms = [each for each in of_stops if each.names_platforms]
        self._of_stations = [each for each in of_stops if not each.names_platforms]

    def resolved(self, platform_pairs: set[tuple[str | None, ...]]) -> tuple[int | None, list[Transfer]]:
        """The time for any two trains, if there is one, and the rules that differ from it."""
        time_s = min((each for each in map(self._time_s, self._of_stations) if each is not None), default=None)
        rules = self._of_platforms + self._of_trains
        if self._has_usual_time(time_s) and all(rule.kind != FORBIDDEN for rule in rules):
            # A recommendation without a time says nothing new, unless it lifts a ban or is the only way.
            rules = [rule for rule in rules if rule.kind == TIMED or rule.least_s is not None]
        of_platforms = [rule for rule in rules if not rule.names_trains]
        platforms_s = {self._time_s(rule) for rule in of_platforms}
        covered = {(rule.arriving.platform, rule.leaving.platform) for rule in of_platforms}
        if covered >= platform_pairs and len(platforms_s) == 1 and None not in platforms_s:
            time_s = platforms_s.pop()
            rules = [rule for rule in rules if rule.names_trains]
        rules = [rule._replace(least_s=self._rule_s(rule, time_s)) for rule in rules]
        if time_s is None and not self._within:  # the other platforms are no nearer than the furthest that is listed
            time_s = max((each for each in platforms_s if each not in (None, NO_TRANSFER_S)), default=None)
        return time_s, rules

    def _time_s(self, transfer: Transfer) -> int | None:
        if transfer.kind == FORBIDDEN:
            return NO_TRANSFER_S
        if transfer.kind == TIMED and self._within:
            return 0
        if transfer.least_s is not None or self._within:
            return transfer.least_s
        if transfer.kind == TIMED:
            return 0 if transfer.names_trains else self._walking_s
        return self._walking_s + self._usual_s

    def _rule_s(self, rule: Transfer, stations_s: int | None) -> int | None:
        """Its `least_s` in the case, given the time for any two trains. None leaves it to its kind, or to that time."""
        if rule.kind == FORBIDDEN:
            return None
        if rule.kind == TIMED:
            return self._time_s(rule) or None
        if rule.least_s is not None:
            return rule.least_s
        return None if self._has_usual_time(stations_s) else self._walking_s + self._usual_s

    def _has_usual_time(self, stations_s: int | None) -> bool:
        return stations_s != NO_TRANSFER_S and (self._within or stations_s is not None)


def rule_table(rules: list[Transfer], station_ids: pa.ChunkedArray, reading: Reading) -> pa.Table | None:
    """The table `transfer_rules`."""
    if not rules:
        return None
    rules = list(dict.fromkeys(rules))
    reading.notices.append(
        f"Kept {counted(len(rules), 'rule')} for changes between particular platforms, routes or trains, as the table "
        "transfer_rules."
    )
    columns: dict[str, Any] = {}
    for side, calls in zip(SIDES, ([rule.arriving for rule in rules], [rule.leaving for rule in rules])):
        station, platform, route, train = zip(*calls)
        columns[side] = station_ids.take(list(station))
        for name, ids in (("platform", platform), ("route", route), ("train", train)):
            columns[f"{side}_{name}"] = pa.array(ids, pa.string())
    columns["kind"] = [KINDS.get(rule.kind, "allowed") for rule in rules]
    columns["least_s"] = pa.array([rule.least_s for rule in rules], pa.int32())
    return pa.table(columns)
