"""The stops and transfers of an exported feed."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.geography import points
from railcore.io.gtfs.grouping import commonest
from railcore.io.gtfs.reference import NO_TRANSFER_S
from railcore.io.gtfs.transfers import FORBIDDEN, LEAST_TIME, TIMED, near_walks
from railcore.model.arrays import gather, ints, offsets, positions
from railcore.model.case import network_of
from railcore.model.parameters.importing import Import
from railcore.model.parameters.rules import Rules
from railcore.model.schedule import Schedule


class ExportedStops:
    """The GTFS stops of a case's stations.

    Each platform is a stop, and so is a station with no platforms. A station whose id none of its platforms has is
    written as their parent.
    """

    def __init__(self, schedule: Schedule) -> None:
        case = schedule.case
        self._schedule = schedule
        self._network = network_of(case)
        self._stations = case.stations.select(["station", "name", "code", "lat", "lon", "timezone"]).to_pylist()
        listed = schedule.stops | schedule.timed_pass
        self._called = np.bincount(schedule.station[listed], minlength=len(self._stations)) > 0
        self._platforms: dict[int, list[dict[str, Any]]] = defaultdict(list)
        if case.platforms is not None:
            for station, platform in zip(self._network.index(case.platforms["station"]), case.platforms.to_pylist()):
                self._platforms[station].append(platform)
        self._platform_ids = []
        for number, station in enumerate(self._stations):
            platforms = self._platforms.setdefault(number, [station | {"platform": station["station"]}])
            self._platform_ids.append([platform["platform"] for platform in platforms])

    def _is_parent(self, station: int) -> bool:
        return self._stations[station]["station"] not in self._platform_ids[station]

    def table(self) -> pa.Table:
        """`stops.txt`, for the stations at which a train calls."""

        def stop(own: dict[str, Any], station: dict[str, Any], parent: str | None) -> dict[str, Any]:
            return {
                "stop_id": own.get("platform", station["station"]),
                "stop_code": own["code"],
                "stop_name": own["name"] or station["name"] or station["station"],
                **{f"stop_{axis}": station[axis] if own[axis] is None else own[axis] for axis in ("lat", "lon")},
                "location_type": 0 if "platform" in own else 1,
                "parent_station": parent,
                "stop_timezone": station["timezone"],
            }

        rows = []
        for number in np.flatnonzero(self._called).tolist():
            station = self._stations[number]
            parent = None
            if self._is_parent(number):
                parent = station["station"]
                rows.append(stop(station, station, None))
            rows += [stop(platform, station, parent) for platform in self._platforms[number]]
        return pa.Table.from_pylist(rows)

    def stop_of_rows(self) -> pa.Array:
        """[row] The call's own platform, or else the one that most trains use which go the same way."""
        schedule = self._schedule
        calls = schedule.case.calls
        ids = pa.array([stop for stops in self._platform_ids for stop in stops])
        sizes = [len(stops) for stops in self._platform_ids]
        stop_station = np.repeat(np.arange(len(sizes)), sizes)
        call_stop = ints([]) if calls is None else positions(calls["platform"], ids)
        given = gather(call_stop, schedule.call, -1)
        given[stop_station[given] != schedule.station] = -1
        stop = given
        leaving_track, arriving_track = schedule.track, np.roll(schedule.track, 1)
        for group in (leaving_track, arriving_track, schedule.station):
            stop = np.where(stop >= 0, stop, commonest(group, given))
        first_stop = offsets(sizes)[schedule.station]
        return ids.take(np.where(stop >= 0, stop, first_stop))

    def transfers(self) -> pa.Table:
        """`transfers.txt`, from which an import would find the case's transfer times and walks again."""
        rows = []
        for (start, end), time_s in self._transfer_times_s().items():
            if not (self._called[start] and self._called[end]):
                continue
            if time_s >= NO_TRANSFER_S:
                rule = {"transfer_type": FORBIDDEN, "min_transfer_time": None}
            elif time_s == 0 and start == end:
                rule = {"transfer_type": TIMED, "min_transfer_time": None}
            else:
                rule = {"transfer_type": LEAST_TIME, "min_transfer_time": time_s}
            stops = product(self._stop_ids_of(start), self._stop_ids_of(end))
            rows += [{"from_stop_id": one, "to_stop_id": other, **rule} for one, other in stops]
        return pa.Table.from_pylist(rows)

    def _transfer_times_s(self) -> dict[tuple[int, int], int]:
        """For each pair of stations of which an import must be told. A change within a station names it twice."""
        case = self._schedule.case
        network = self._network
        usual_s = -1 if case.rules.transfer_s == Rules().transfer_s else case.rules.transfer_s
        station_s = ints(case.stations["transfer_s"], missing=usual_s).tolist()
        within = {(station, station): time_s for station, time_s in enumerate(station_s) if time_s >= 0}
        walks = {}
        if case.walks is not None:
            starts = network.index(case.walks["from"]).tolist()
            ends = network.index(case.walks["to"]).tolist()
            walks = dict(zip(zip(starts, ends), case.walks["walk_s"].to_pylist()))
        # An import would add walks between these near stations, and the plan had none.
        point = points(case.stations["lat"], case.stations["lon"])
        sections = list(zip(network.track_from.tolist(), network.track_to.tolist()))
        near = near_walks(point, Import().walk_m / 1000, sections, list(walks), set())
        return dict.fromkeys(near, NO_TRANSFER_S) | walks | within

    def _stop_ids_of(self, station: int) -> list[str]:
        """The stops that together stand for a station."""
        return [self._stations[station]["station"]] if self._is_parent(station) else self._platform_ids[station]
