"""A result, with the facts about it that several charts need."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Floats, Ints, floats
from railcore.model.case import network_of
from railcore.model.errors import InputError
from railcore.model.result import Result
from railcore.model.schedule import Schedule
from railcore.report.diagram_paths import DiagramPath, diagram_paths
from railcore.report.style import literal


class Subject:
    """The result that a report is about."""

    def __init__(self, result: Result) -> None:
        if not isinstance(result, Result):
            raise InputError(
                f"Charts are drawn from a Result, not from {type(result).__name__}. "
                "railcore.check(case) gives one for a case's own timetable."
            )
        self.case = result.case
        self.summary = result.summary
        self.tables = result.tables
        self.command: str = result.summary["command"]
        self.network = network_of(result.case)

    @cached_property
    def schedule(self) -> Schedule:
        if self.case.timetable is None:
            raise InputError("This result has no timetable to draw.")
        return Schedule.of(self.case)

    def table(self, name: str) -> pa.Table | None:
        """A detail table, if the result has it and it has rows."""
        return self.tables[name] if len(self.tables.get(name, ())) else None

    def name(self, station_id: str) -> str:
        return self._name_of[station_id]

    @cached_property
    def names(self) -> list[str]:
        """[station] Without a last word that they all share, such as "Station", which would only take up room."""
        parts = [name.rpartition(" ") for name in self.network.names]
        beginnings = [beginning for beginning, _, _ in parts]
        last_words = {last_word for _, _, last_word in parts}
        shared = len(parts) > 3 and len(last_words) == 1 and all(beginnings)
        return beginnings if shared else self.network.names

    @cached_property
    def _name_of(self) -> dict[str, str]:
        return dict(zip(self.network.ids.to_pylist(), self.names))

    @cached_property
    def labels(self) -> Any:
        """[station] Names that are safe in a figure."""
        return np.array([literal(name) for name in self.names], object)

    @cached_property
    def route_names(self) -> dict[str, str]:
        routes = [] if self.case.routes is None else self.case.routes.to_pylist()
        return {row["route"]: row["short_name"] or row["long_name"] or row["route"] for row in routes}

    def route_name(self, route_id: str) -> str:
        return self.route_names.get(route_id, route_id)

    @cached_property
    def paths(self) -> list[DiagramPath]:
        return diagram_paths(self.schedule, self.names, self.route_names)

    def runs_on(self, path: DiagramPath, direction: int, schedule: Schedule | None = None) -> tuple[Any, Ints]:
        """The rows from which a train runs over a section of the path, and those sections."""
        track = (self.schedule if schedule is None else schedule).track
        section = path.section_of_track(len(self.network.track_km), direction)[track]
        row = np.flatnonzero(section >= 0)
        return row, section[row]

    @cached_property
    def load(self) -> Floats | None:
        """[row] Passengers on board as the train leaves."""
        if (loads := self.table("loads")) is None:
            return None
        load = np.zeros(len(self.schedule))
        load[self.schedule.track >= 0] = floats(loads["passengers"])
        return load

    @cached_property
    def capacity(self) -> Floats:
        """[row] Infinite where the case does not say."""
        return self.schedule.capacity[self.schedule.train]

    @cached_property
    def earlier(self) -> tuple[str, Schedule] | None:
        """The timetable that this one is set against, and what to call it. One that is no different does not count."""
        for name, table in (("Published", self.case.published), ("Starting plan", self.table("start_timetable"))):
            if table is not None and len(table) and not table.equals(self.case.timetable):
                return name, Schedule.of(self.case, table)
        return None

    @cached_property
    def changed(self) -> tuple[Flags, Flags]:
        """[train] Which are new since the earlier timetable, and which have other times or stops."""
        plan = self.schedule
        before = plan if self.earlier is None else self.earlier[1]
        row = plan.matching_rows(before)
        differs = (row < 0) | (plan.stops != before.stops[row])
        differs |= (plan.arrival_s != before.arrival_s[row]) | (plan.departure_s != before.departure_s[row])
        new = np.logical_and.reduceat(row < 0, plan.origin_row)
        return new, np.logical_or.reduceat(differs, plan.origin_row) & ~new
