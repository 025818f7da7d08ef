"""What `trips.txt` says of a train that is new, or goes another way, or is on another route."""

import re
from collections import Counter, defaultdict
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs import reference
from railcore.io.publish.planned_calls import NEW, PlannedCalls
from railcore.io.publish.text_file import text_table
from railcore.model.arrays import Flags, flags, gather
from railcore.model.case import network_of
from railcore.model.schedule import Schedule

Cells = dict[str, str | None]

FROM_TRIPS_TABLE = {
    "trip_headsign": "headsign",
    "trip_short_name": "short_name",
    "wheelchair_accessible": "wheelchair_accessible",
    "bikes_allowed": "bikes_allowed",
}
FROM_MODEL = ("route_id", "direction_id", "wheelchair_accessible", "bikes_allowed", "cars_allowed")


class Descriptions:
    """`cells[train]` replace those of its trip. What a train lacks comes from its *model*: the published train whose
    way is most like its own."""

    def __init__(self, calls: PlannedCalls) -> None:
        self._calls = calls
        self._feed = calls.feed
        self._file = calls.feed.feed.file(reference.TRIPS)
        self._trip_of_published = calls.feed.departures.trip[calls.match.departure]
        self._columns: dict[str, list[str | None]] = {}
        self._models: dict[tuple[str, str | None], tuple[int, bool]] = {}
        self.described_otherwise = set(np.flatnonzero(calls.on_other_platforms).tolist())
        self.new_routes: list[str] = []
        self.without_shape: list[int] = []
        self.cells: dict[int, Cells] = defaultdict(dict)
        given = self._given()
        for train in np.flatnonzero(~calls.same_way).tolist():
            self.cells[train] = self._of_another_way(train, given.get(train, {}).get("route_id"))
        for train, cells in given.items():
            self.cells[train] |= cells
        self._add_routes()

    @property
    def changed(self) -> Flags:
        """[train]"""
        return self._calls.changed | np.isin(np.arange(self._calls.plan.trains), list(self.cells))

    @cached_property
    def new_destination(self) -> Flags:
        """[train]"""
        plan, published = self._calls.plan, self._calls.published
        return plan.station[plan.final_row] != gather(published.station[published.final_row], self._calls.source, -1)

    def replaced_fields(self, train: int) -> set[str]:
        """Those in which the train no longer has its trip's text."""
        has_new_end = train in self.cells and self.new_destination[train]
        return set(self.cells.get(train, ())) | ({"stop_headsign"} if has_new_end else set())

    def _column(self, name: str) -> list[str | None]:
        """[trip]"""
        if name not in self._columns:
            self._columns[name] = self._file.column(name).take(self._feed.trip_row).to_pylist()
        return self._columns[name]

    def _given(self) -> dict[int, Cells]:
        """What the tables `trains` and `trips` say otherwise than the feed.

        The latter only repeats the feed that was imported, and this one may be newer. So it counts only for a train
        that goes a new way.
        """
        calls = self._calls
        plan, trip = calls.plan, calls.trip
        direction = plan.details["direction"]
        stated: dict[str, Any] = {
            "route_id": plan.details["route"],
            "direction_id": pc.if_else(pc.is_in(direction, pa.array(["0", "1"])), direction, None),
        }
        if (trips := plan.case.trips) is not None:
            trips = trips.take(pc.index_in(plan.train_ids, trips["train"]))
            stated |= {name: trips[column].cast(pa.string()) for name, column in FROM_TRIPS_TABLE.items()}
        given: dict[int, Cells] = defaultdict(dict)
        for name, column in stated.items():
            of_trips = self._feed.route_ids if name == "route_id" else self._file.column(name).take(self._feed.trip_row)
            own = of_trips.take(pa.array(trip, mask=trip == NEW)).fill_null("")
            for train in np.flatnonzero(flags(pc.not_equal(column, own), missing=False)).tolist():
                if name in FROM_TRIPS_TABLE and calls.same_way[train]:
                    self.described_otherwise.add(train)
                else:
                    given[train][name] = column[train].as_py()
        return given

    def _of_another_way(self, train: int, route: str | None) -> Cells:
        calls = self._calls
        trip = int(calls.trip[train])
        if route is None and trip != NEW:
            route = self._column("route_id")[trip]
        way = _way(calls.plan, train)
        model, covers = self._model(way, route)
        cells: Cells = {}
        if trip == NEW:
            cells = {name: self._column(name)[model] for name in FROM_MODEL}
        is_shortened = trip != NEW and way in _way(calls.published, calls.source[train])
        shape = self._column("shape_id")[model]
        if covers and (shape or not is_shortened):
            cells["shape_id"] = shape
        elif not is_shortened:
            cells["shape_id"] = None
            if shape:
                self.without_shape.append(train)
        headsign = self._column("trip_headsign")[model if trip == NEW else trip]
        if self.new_destination[train] and headsign and not self._is_train_number(headsign):
            cells["trip_headsign"] = self._headsign(calls.plan.station[calls.plan.final_row[train]], route)
        return cells

    @cached_property
    def _published_ways(self) -> dict[tuple[str, str | None], int]:
        """A trip for each way and route."""
        published = self._calls.published
        routes = self._column("route_id")
        on_rails = [(train, trip) for train, trip in enumerate(self._trip_of_published) if self._feed.on_rails[trip]]
        trains = on_rails or list(enumerate(self._trip_of_published))
        return {(_way(published, train), routes[trip]): int(trip) for train, trip in reversed(trains)}

    def _model(self, way: str, route: str | None) -> tuple[int, bool]:
        """The model's trip, and whether it goes all the way."""
        if (way, route) not in self._models:
            tracks = set(pairwise(way))

            def likeness(other: tuple[str, str | None]) -> tuple[bool, int, bool, int]:
                other_way, other_route = other
                shared = len(tracks.intersection(pairwise(other_way)))
                return way in other_way, shared, other_route == route, -len(other_way)

            best = max(self._published_ways, key=likeness)
            self._models[way, route] = self._published_ways[best], way in best[0]
        return self._models[way, route]

    @cached_property
    def _headsigns(self) -> dict[int, Counter[tuple[str, str | None]]]:
        """Those of the published trains to each station, with their routes."""
        published = self._calls.published
        headsigns: dict[int, Counter[tuple[str, str | None]]] = defaultdict(Counter)
        for station, trip in zip(published.station[published.final_row].tolist(), self._trip_of_published):
            if (headsign := self._column("trip_headsign")[trip]) and not self._is_train_number(headsign):
                headsigns[station][headsign, self._column("route_id")[trip]] += 1
        return headsigns

    def _headsign(self, station: int, route: str | None) -> str:
        used = self._headsigns[int(station)]
        if not used:
            return str(network_of(self._calls.plan.case).names[station])
        return max(used, key=lambda each: (each[1] == route, used[each]))[0]

    @cached_property
    def _headsign_counts(self) -> Counter[str | None]:
        return Counter(self._column("trip_headsign")[trip] for trip in set(self._trip_of_published.tolist()))

    def _is_train_number(self, headsign: str) -> bool:
        """Some feeds have that for a headsign: digits and no word, on one train alone."""
        has_word = re.search(r"[^\W\d]{4}", headsign)
        return bool(re.search(r"\d", headsign)) and not has_word and self._headsign_counts[headsign] <= 1

    def _add_routes(self) -> None:
        """One that the feed lacks takes its operator and its type from the route of its first train's model."""
        feed, plan = self._feed, self._calls.plan
        known = set(feed.routes["route_id"].to_pylist())
        stated = {} if plan.case.routes is None else {row["route"]: row for row in plan.case.routes.to_pylist()}
        for train, cells in self.cells.items():
            route = cells.get("route_id")
            if route is None or route in known:
                continue
            known.add(route)
            self.new_routes.append(route)
            model, _ = self._model(_way(plan, train), route)
            [like] = feed.routes.table.take([feed.route[model]]).to_pylist()
            own = stated.get(route, {})
            row: Cells = {f"route_{name}": own.get(name) for name in ("short_name", "long_name", "color", "text_color")}
            if not row["route_short_name"] and not row["route_long_name"]:
                row["route_short_name"] = route
            row |= {"route_id": route, "agency_id": like["agency_id"], "route_type": str(like["route_type"])}
            feed.feed.edits[reference.ROUTES.name].add(text_table([row]))


def _way(schedule: Schedule, train: int) -> str:
    """A letter for each station, so that `in` finds one way within another."""
    return "".join(map(chr, schedule.station[schedule.first_row[train] : schedule.first_row[train + 1]].tolist()))
