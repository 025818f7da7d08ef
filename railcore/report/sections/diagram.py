"""The time-distance diagram: every train that runs over a path's sections, whatever its route.

One figure holds both directions in every colouring. Each trace says in `meta` which it belongs to.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, gather
from railcore.model.schedule import Schedule
from railcore.report import style
from railcore.report.blocks import DiagramPosition, Figure
from railcore.report.diagram_paths import DiagramPath
from railcore.report.packing import ClockTimes, HoverColumns, IndexedWords
from railcore.report.sections.colourings import Colouring, colourings_of
from railcore.report.sections.diagram_labels import ConflictMarks, conflict_marks, conflict_rows, train_labels
from railcore.report.sections.diagram_runs import PathRuns, opening_view
from railcore.report.subject import Subject

MOST_DOTS = 2500  # a browser draws each one as an element of its own
LABEL_PX = 11
FRAME_PX = 100  # of the chart's height, for all but its plot
# Each of these outweighs any sum of the one before, and the first outweighs any passengers.
INTEREST_OF_CHANGE = 1e6
INTEREST_OF_CONFLICT = 1e9


class Diagram:
    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.schedule = subject.schedule
        self.colourings: dict[str, Colouring] = colourings_of(subject)

    def figure(self, path: DiagramPath) -> Figure:
        both = [self._runs(path, direction, self.schedule) for direction in (0, 1)]
        traces = []
        for direction, runs in enumerate(both):
            for each in self._traces(path, direction, runs):
                traces.append(each | {"meta": {"direction": direction, **each.get("meta", {})}})
        first_direction, window = opening_view(both, self._interest)
        reached_s = np.concatenate([runs.polyline()[0] for runs in both])
        day = [float(np.nanmin(reached_s)) - 300, float(np.nanmax(reached_s)) + 300]
        window = window or day
        shortest_km = max(np.diff(path.km).min(), 0.001)
        height = int(np.clip(FRAME_PX + (LABEL_PX + 2) * path.km[-1] / shortest_km, 520, 780))
        y, order = self._stations_axis(path, height)
        names = [style.short(self.subject.names[station]) for station in path.station.tolist()]
        meta = {
            "direction": first_direction,
            "served": [bool(len(runs.row)) for runs in both],
            "day": day,
            "stations": names,
            "order": order,
            "label_px": LABEL_PX,
            "plot_px": height - FRAME_PX,
        }
        x = style.clock_axis(day[0], day[1], range=window, fixedrange=False, ticks="outside", tickcolor=style.FAINT)
        km = style.axis(
            "Distance, km", overlaying="y", tickmode="auto", matches="y", side="right", showgrid=False, zeroline=False
        )
        # Plotly draws an axis only if some trace uses it.
        traces.append(style.curve("", [None], [None], style.INK) | {"yaxis": "y2", "showlegend": False})
        return style.figure(traces, x, y, height, yaxis2=km | {"range": y["range"], "fixedrange": False}, meta=meta)

    def positions(self, conflicts: pa.Table) -> list[DiagramPosition | None]:
        """Where each conflict is to be seen."""
        shown_on: dict[int, tuple[int, int]] = {}  # for each track, a path and its direction
        for index in (self.first_path, *range(len(self.subject.paths))):
            for direction in (0, 1):
                for track in (self.subject.paths[index].track ^ direction).tolist():
                    shown_on.setdefault(track, (index, direction))
        tracks = self._tracks(conflict_rows(self.subject, conflicts)).tolist()
        times = conflicts["time_s"].to_pylist()
        return [
            DiagramPosition(*shown_on[track], time_s) if track in shown_on else None
            for track, time_s in zip(tracks, times)
        ]

    @cached_property
    def first_path(self) -> int:
        """The number of the path with most to look at."""
        sections = len(self.subject.network.track_km) // 2
        runs = self.schedule.track >= 0
        interest = np.bincount(self.schedule.track[runs] // 2, self._interest[runs], sections)
        return int(np.argmax([interest[np.unique(path.track // 2)].sum() for path in self.subject.paths]))

    @cached_property
    def _interest(self) -> Floats:
        """[row] What the page should open on: new conflicts, else what `insert` or `repair` did, else passengers."""
        subject = self.subject
        interest = np.ones(len(self.schedule)) if subject.load is None else subject.load + 1
        if subject.command in ("insert", "repair"):
            new, moved = subject.changed
            changed = new if new.any() else moved
            interest[changed[self.schedule.train]] += INTEREST_OF_CHANGE
        marks = self._conflicts
        row = marks.row[~marks.inherited & (marks.row >= 0)]
        interest[self._run_at(row)] += INTEREST_OF_CONFLICT
        return interest

    @cached_property
    def _conflicts(self) -> ConflictMarks:
        return conflict_marks(self.subject)

    @cached_property
    def _train_labels(self) -> Any:
        return train_labels(self.subject)

    def _run_at(self, row: Ints) -> Ints:
        """The run that leaves each row or, at a train's end, the one that reaches it."""
        return np.where(self.schedule.track[row] < 0, row - 1, row)

    def _tracks(self, row: Ints) -> Ints:
        return np.where(row < 0, -1, self.schedule.track[self._run_at(row)])

    def _runs(self, path: DiagramPath, direction: int, schedule: Schedule) -> PathRuns:
        row, section = self.subject.runs_on(path, direction, schedule)
        from_km, to_km = path.km[section], path.km[section + 1]
        if direction:
            from_km, to_km = to_km, from_km
        return PathRuns(schedule=schedule, row=row, from_km=from_km, to_km=to_km)

    def _traces(self, path: DiagramPath, direction: int, runs: PathRuns) -> Iterator[dict[str, Any]]:
        if self.subject.earlier is not None:
            name, earlier = self.subject.earlier
            behind = self._runs(path, direction, earlier)
            if len(behind.row):
                yield style.curve(name, *behind.polyline(), style.FAINT, width=1, dash="3px,2px") | {"legendrank": 2000}
        for key, colouring in self.colourings.items():
            style_of_run = colouring.style_of_row[runs.row]
            for number in np.flatnonzero(np.bincount(style_of_run)).tolist():
                name, colour, line = colouring.styles[number]
                time_s, km = runs.where(style_of_run == number).polyline()
                yield style.curve(name, time_s, km, colour, **line) | {
                    "meta": {"colour": key},
                    "legendrank": number + 1,
                }
        row, km = runs.stations_reached()
        stops = self.schedule.stops[row]
        if stops.any():
            yield self._dots("Stop", row[stops], km[stops], size=4, maxdisplayed=MOST_DOTS) | {"legendrank": 2001}
        if not stops.all():  # nothing is drawn where a train passes, but it can be pointed at
            yield self._dots("Pass", row[~stops], km[~stops], opacity=0, maxdisplayed=1) | {"showlegend": False}
        yield from self._marks(row, km)

    def _dots(self, name: str, row: Ints, km: Floats, **marker: Any) -> dict[str, Any]:
        """A dot at each of these rows, with a label of its train, station, times and load."""
        schedule = self.schedule
        columns: list[Any] = [
            IndexedWords(self._train_labels, schedule.train[row]),
            IndexedWords(self.subject.labels, schedule.station[row]),
            ClockTimes(schedule.arrival_s[row]),
            ClockTimes(schedule.departure_s[row]),
        ]
        times = "passes %{customdata[3]}" if name == "Pass" else "arrives %{customdata[2]}, leaves %{customdata[3]}"
        hover = "%{customdata[0]}<br><br><b>%{customdata[1]}</b><br>" + times
        if self.subject.load is not None:
            hover += "<br>%{customdata[4]:,.0f} on board as it leaves"
            columns.append(self.subject.load[row].round())
        dots = style.dots(name, schedule.departure_s[row], km, style.INK, hover, **marker)
        return dots | {"customdata": HoverColumns(columns), "meta": {"calls": name}}

    def _marks(self, row: Ints, km: Floats) -> Iterator[dict[str, Any]]:
        """The conflicts at these rows, which lie at these distances."""
        marks = self._conflicts
        km_of_row = np.full(len(self.schedule), np.nan)
        km_of_row[row] = km
        at_km = gather(km_of_row, marks.row, np.nan)
        # On a busy feed the inherited ones would bury the trains. The legend switches them on.
        inherited_visible = "legendonly" if marks.inherited.sum() > len(self.schedule) / 40 else True
        ring = {"symbol": "circle-open", "size": 9}
        cross = {"symbol": "x", "size": 12, "line": {"color": "white", "width": 1}}
        for name, chosen, colour, marker, visible in (
            ("Inherited conflict", marks.inherited, style.MUTED, ring, inherited_visible),
            ("Conflict", ~marks.inherited, style.RED, cross, True),
        ):
            shown = np.flatnonzero(chosen & ~np.isnan(at_km))
            if len(shown):
                dots = style.dots(name, marks.time_s[shown], at_km[shown], colour, "%{text}", **marker)
                yield dots | {
                    "text": IndexedWords(marks.labels, marks.label[shown]),
                    "visible": visible,
                    "legendrank": 2002,
                }

    def _stations_axis(self, path: DiagramPath, height: int) -> tuple[dict[str, Any], Any]:
        """The axis, and the stations in order of importance. Of two too close for both names, the first is named."""
        importance = self._importance[path.station].astype(float)
        importance[[0, -1]] = np.inf
        order = np.argsort(-importance, kind="stable")
        km = path.km.tolist()
        length_km = max(path.km[-1], 0.001)
        label_km = length_km * LABEL_PX / (height - FRAME_PX)
        named: list[int] = []
        for at in order.tolist():
            if all(abs(km[at] - km[other]) >= label_km for other in named):
                named.append(at)
        names = [
            style.short(self.subject.names[station]) if at in named else "" for at, station in enumerate(path.station)
        ]
        ticks: dict[str, Any] = {
            "tickvals": path.km,
            "ticktext": names,
            "tickfont": {"size": 11},
            "gridcolor": "#dde2e8",
        }
        ends = [1.015 * length_km, -0.015 * length_km]
        return style.axis(range=ends, zeroline=False, fixedrange=False, **ticks), order

    @cached_property
    def _importance(self) -> Any:
        """[station] Its passengers, or else its stops."""
        network = self.subject.network
        boardings = self.subject.table("boardings")
        if boardings is None:
            return np.bincount(self.schedule.station, self.schedule.stops, len(network))
        return np.bincount(network.index(boardings["station"]), boardings["boarding"].to_numpy(), len(network))


def narrowed(figure: Figure, direction: int | None, colour: str, window: Sequence[float]) -> Figure:
    """One view of a diagram, as the page's controls would choose it. With no script to renew them, ticks are fixed."""
    named: set[str] = set()
    traces = []
    for trace in figure["data"]:
        meta = trace.get("meta", {})
        in_direction = direction is None or meta.get("direction", direction) == direction
        if in_direction and meta.get("colour", colour) == colour:
            legend = {"legendgroup": trace["name"], "showlegend": trace["name"] not in named}
            traces.append(legend | trace)
            named.add(trace["name"])
    layout = figure["layout"]
    day_start_s, day_end_s = layout["meta"]["day"]
    start_s, end_s = window
    zoom = max(1, (day_end_s - day_start_s) / (end_s - start_s))
    ticks = style.clock_axis(day_start_s, day_end_s, most=int(12 * zoom))
    x = layout["xaxis"] | {"tickvals": ticks["tickvals"], "ticktext": ticks["ticktext"], "range": list(window)}
    return {"data": traces, "layout": layout | {"xaxis": x}}
