"""The stops and transfers of an exported feed."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.geography import points
from railcore.io.gtfs.reference import NO_TRANSFER_S
from railcore.io.gtfs.transfers import FORBIDDEN, LEAST_TIME, TIMED, near_walks
from railcore.model.arrays import Ints, gather, ints, lookup, positions
from railcore.model.case import network_of
from railcore.model.parameters.importing import Import
from railcore.model.parameters.rules import Rules
from railcore.model.schedule import Schedule


class Places:
    """A station with no platforms is a stop. One whose id no platform has is their parent."""

    def __init__(self, schedule: Schedule) -> None:
        case = schedule.case
        self._schedule, self._network = schedule, network_of(case)
        self._stations = case.stations.select(["station", "name", "code", "lat", "lon"]).to_pylist()
        self._called = np.bincount(schedule.station[schedule.stops], minlength=len(self._stations)) > 0
        self._platforms: dict[int, list[dict[str, Any]]] = defaultdict(list)
        if case.platforms is not None:
            for station, platform in zip(self._network.index(case.platforms["station"]), case.platforms.to_pylist()):
                self._platforms[station].append(platform)
        for number, station in enumerate(self._stations):
            self._platforms.setdefault(number, [station | {"platform": station["station"]}])
        self._ids = [[platform["platform"] for platform in self._platforms[n]] for n in range(len(self._stations))]

    def _is_parent(self, station: int) -> bool:
        return self._stations[station]["station"] not in self._ids[station]

    def stops(self) -> pa.Table:
        def stop(own: dict[str, Any], station: dict[str, Any], parent: str | None) -> dict[str, Any]:
            return {
                "stop_id": own.get("platform", station["station"]),
                "stop_code": own["code"],
                "stop_name": own["name"] or station["name"] or station["station"],
                **{f"stop_{axis}": station[axis] if own[axis] is None else own[axis] for axis in ("lat", "lon")},
                "location_type": int("platform" not in own),
                "parent_station": parent,
            }

        rows = []
        for number in np.flatnonzero(self._called).tolist():
            station = self._stations[number]
            parent = station["station"] if self._is_parent(number) else None
            rows += [stop(station, station, None)] if parent else []
            rows += [stop(platform, station, parent) for platform in self._platforms[number]]
        return pa.Table.from_pylist(rows)

    def stop_of_rows(self) -> pa.Array:
        """[row] The call's own platform, or else the one that most trains use which go the same way."""
        schedule, calls = self._schedule, self._schedule.case.calls
        ids, sizes = pa.array([stop for stops in self._ids for stop in stops]), [len(stops) for stops in self._ids]
        stop = gather(ints([]) if calls is None else positions(calls["platform"], ids), schedule.call, -1)
        stop[np.repeat(np.arange(len(sizes)), sizes)[stop] != schedule.station] = -1
        given = stop.copy()
        for way in (schedule.track, np.roll(schedule.track, 1), schedule.station):
            stop = np.where(stop >= 0, stop, _commonest(way, given))
        return ids.take(np.where(stop >= 0, stop, (np.cumsum(sizes) - sizes)[schedule.station]))

    def transfers(self) -> pa.Table:
        case, network = self._schedule.case, self._network
        usual_s = -1 if case.rules.transfer_s == Rules().transfer_s else case.rules.transfer_s
        at_station = ints(case.stations["transfer_s"], missing=usual_s).tolist()
        walks = {}
        if case.walks is not None:
            ends = (network.index(case.walks[end]).tolist() for end in ("from", "to"))
            walks = dict(zip(zip(*ends), case.walks["walk_s"].to_pylist()))
        # An import would take these for interchanges, and the plan did not.
        point = points(case.stations["lat"], case.stations["lon"])
        sections = list(zip(network.track_from.tolist(), network.track_to.tolist()))
        apart = dict.fromkeys(near_walks(point, Import().walk_m / 1000, sections, list(walks), set()), NO_TRANSFER_S)
        times_s = {(station, station): time_s for station, time_s in enumerate(at_station) if time_s >= 0}
        rows = []
        for (start, end), time_s in (apart | walks | times_s).items():
            kind = FORBIDDEN if time_s >= NO_TRANSFER_S else TIMED if time_s == 0 and start == end else LEAST_TIME
            rule = {"transfer_type": kind, "min_transfer_time": time_s if kind == LEAST_TIME else None}
            if self._called[start] and self._called[end]:
                stops = product(self._named(start), self._named(end))
                rows += [{"from_stop_id": one, "to_stop_id": other, **rule} for one, other in stops]
        return pa.Table.from_pylist(rows)

    def _named(self, station: int) -> list[str]:
        """The stops that together stand for a station."""
        return [self._stations[station]["station"]] if self._is_parent(station) else self._ids[station]


def _commonest(group: Ints, value: Ints) -> Ints:
    """For each item, the value that most items of its group have. -1 is no group and no value."""
    known = (group >= 0) & (value >= 0)
    pairs, count = np.unique(group[known].astype(np.int64) << 32 | value[known], return_counts=True)
    pairs = pairs[np.argsort(-count, kind="stable")]
    return gather(ints(pairs & 0xFFFFFFFF), lookup(group, pairs >> 32), -1)
