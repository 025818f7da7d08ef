"""The stops of an exported feed."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.case import network_of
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
        """[row] Its platform, or its station if that has none."""
        schedule = self._schedule
        station_ids = self._network.ids.take(schedule.station)
        if schedule.case.platforms is None:
            return station_ids
        platform = pa.array(schedule.platform, mask=schedule.platform < 0)
        return pc.coalesce(schedule.case.platforms["platform"].combine_chunks().take(platform), station_ids)

    def stop_ids_of(self, station: int) -> list[str]:
        """The stops that together stand for a station; none if it is not written."""
        if not self._called[station]:
            return []
        return [self._stations[station]["station"]] if self._is_parent(station) else self._platform_ids[station]
