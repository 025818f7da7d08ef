"""The time-distance diagram: every train that runs over a way's sections, whatever its route.

One figure holds both directions in every colouring. Each trace says in `meta` which it belongs to.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Floats, Ints, flags, ints, positions
from railcore.model.schedule import Schedule
from railcore.report import style
from railcore.report.blocks import Figure, Spot
from railcore.report.diagram_paths import Way
from railcore.report.packing import Clocks, Picks, Records
from railcore.report.sections.colourings import Colouring, colourings_of
from railcore.report.subject import Subject

READABLE_TRAINS = 36  # about as many as the eye can follow across a page
LEAST_CROSSED = 1 / 3  # of the way, by a train of average speed within the opening span
MOST_DOTS = 2500  # a browser draws each one as an element of its own
MOST_SENTENCES = 3000
LABEL_PX, FRAME_PX = 11, 100


class Runs(NamedTuple):
    """A schedule's runs over a way in one direction, in the order of its rows."""

    schedule: Schedule
    row: Ints
    from_km: Floats
    to_km: Floats

    @property
    def goes_on(self) -> Flags:
        """The next run is the same train's, from where this one ends."""
        return np.append((np.diff(self.row) == 1) & (self.to_km[:-1] == self.from_km[1:]), False)[: len(self.row)]

    def where(self, chosen: Flags) -> "Runs":
        return Runs(self.schedule, self.row[chosen], self.from_km[chosen], self.to_km[chosen])

    def strokes(self) -> tuple[Floats, Floats]:
        """Times and distances: each run and the dwell after it, with a gap wherever the pen must lift."""
        leaves_s, arrives_s = self.schedule.departure_s[self.row], self.schedule.arrival_s[self.row + 1]
        again_s, goes_on, gap = self.schedule.departure_s[self.row + 1], self.goes_on, np.full(len(self.row), np.nan)
        drawn = np.column_stack([~np.roll(goes_on, 1), np.ones_like(goes_on), again_s > arrives_s, ~goes_on])
        time_s = np.column_stack([leaves_s, arrives_s, again_s, gap])[drawn]
        return time_s, np.column_stack([self.from_km, self.to_km, self.to_km, gap])[drawn]

    def calls(self) -> tuple[Ints, Floats]:
        """The row and distance of each station that is reached."""
        reached = np.column_stack([np.ones(len(self.row), bool), ~self.goes_on])
        return np.column_stack([self.row, self.row + 1])[reached], np.column_stack([self.from_km, self.to_km])[reached]


class Marks(NamedTuple):
    """Arrays over the conflicts."""

    row: Ints  # -1 if it is no train's
    time_s: Ints
    inherited: Flags
    words: Any
    word: Ints  # which of `words` describes it


class Diagram:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.schedule = subject, subject.schedule
        self.colourings: dict[str, Colouring] = colourings_of(subject)

    def figure(self, way: Way) -> Figure:
        both = [self._runs(way, direction, self.schedule) for direction in (0, 1)]
        traces = []
        for direction, runs in enumerate(both):
            for each in self._traces(way, direction, runs):
                traces.append(each | {"meta": {"direction": direction, **each.get("meta", {})}})
        first_direction, window = self._opening(both)
        reached_s = np.concatenate([runs.strokes()[0] for runs in both])
        day = [float(np.nanmin(reached_s)) - 300, float(np.nanmax(reached_s)) + 300]
        window = window or day
        shortest_km = max(np.diff(way.km).min(), 0.001)
        height = int(np.clip(FRAME_PX + (LABEL_PX + 2) * way.km[-1] / shortest_km, 520, 780))
        y, order = self._stations_axis(way, height)
        names = [style.short(self.subject.names[station]) for station in way.station.tolist()]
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
        traces.append(style.curve("", [None], [None], style.INK) | {"yaxis": "y2", "showlegend": False})
        return style.figure(traces, x, y, height, yaxis2=km | {"range": y["range"], "fixedrange": False}, meta=meta)

    def spots(self, conflicts: pa.Table) -> list[Spot | None]:
        """Where each conflict is to be seen."""
        tracks = self._tracks(self._rows(conflicts)).tolist()
        shown_on: dict[int, tuple[int, int]] = {}  # for each track, a way and its direction; the first way if it can
        for index in (*reversed(range(len(self.subject.ways))), self.first_way):
            for direction in (1, 0):
                shown_on |= dict.fromkeys((self.subject.ways[index].track ^ direction).tolist(), (index, direction))
        times = conflicts["time_s"].to_pylist()
        return [Spot(*shown_on[track], time_s) if track in shown_on else None for track, time_s in zip(tracks, times)]

    @cached_property
    def first_way(self) -> int:
        """The way with most to look at."""
        sections = len(self.subject.network.track_km) // 2
        track, ways = self.schedule.track, self.subject.ways
        runs = np.bincount(track[track >= 0] // 2, self._interest[track >= 0], sections)
        return int(np.argmax([runs[np.unique(way.track // 2)].sum() for way in ways]))

    @cached_property
    def _interest(self) -> Floats:
        """[row] What the page should open on: new conflicts, else what `insert` or `repair` did, else passengers."""
        subject, marks = self.subject, self._conflicts
        interest = np.ones(len(self.schedule)) if subject.load is None else subject.load + 1
        if subject.command in ("insert", "repair"):
            new, moved = subject.changed
            interest += 1e6 * (new if new.any() else moved)[self.schedule.train]
        row = marks.row[~marks.inherited & (marks.row >= 0)]
        interest[row - (self.schedule.track[row] < 0)] += 1e9
        return interest

    def _opening(self, both: list[Runs]) -> tuple[int | None, list[float] | None]:
        """A direction and a span of the day that can be read. None stands for both, and for the whole day."""
        trains = [len(np.unique(self.schedule.train[runs.row])) for runs in both]
        if sum(trains) <= READABLE_TRAINS and all(trains):
            return None, None
        direction = int(np.argmax([self._interest[runs.row].sum() for runs in both]))
        if trains[direction] <= READABLE_TRAINS:
            return direction, None
        runs, quarter_s = both[direction], 900
        quarter = self.schedule.departure_s[runs.row] // quarter_s
        entering = np.bincount(quarter[~np.roll(runs.goes_on, 1)])
        busiest = np.convolve(entering, np.ones(8)).max() / 8
        # Many short trains on a long way would narrow the span until every line lay flat.
        run_s = self.schedule.arrival_s[runs.row + 1] - self.schedule.departure_s[runs.row]
        crossing_s = np.ptp([runs.from_km, runs.to_km]) * run_s.sum() / (np.abs(runs.to_km - runs.from_km).sum() or 1)
        quarters = max(2 * round(max(READABLE_TRAINS / busiest, LEAST_CROSSED * crossing_s / quarter_s) / 2), 4)
        if quarters > 0.8 * np.ptp(quarter):
            return direction, None
        # The middle of the span counts most, so that what matters is not at its edge.
        weights = np.convolve(np.bincount(quarter, self._interest[runs.row]), np.hanning(quarters + 2)[1:-1])
        first = np.clip(weights.argmax() + 1 - quarters, quarter.min(), quarter.max() + 1 - quarters)
        return direction, [float(first * quarter_s), float((first + quarters) * quarter_s)]

    def _runs(self, way: Way, direction: int, schedule: Schedule) -> Runs:
        row, step = self.subject.runs_on(way, direction, schedule)
        return Runs(schedule, row, way.km[step + direction], way.km[step + 1 - direction])

    def _traces(self, way: Way, direction: int, runs: Runs) -> Iterator[dict[str, Any]]:
        if self.subject.earlier is not None:
            name, earlier = self.subject.earlier
            if len((behind := self._runs(way, direction, earlier)).row):
                yield style.curve(name, *behind.strokes(), style.FAINT, width=1, dash="3px,2px") | {"legendrank": 2000}
        for key, colouring in self.colourings.items():
            kinds = colouring.kind[runs.row]
            for kind in np.flatnonzero(np.bincount(kinds)).tolist():
                name, colour, line = colouring.pens[kind]
                stroke = style.curve(name, *runs.where(kinds == kind).strokes(), colour, **line)
                yield stroke | {"meta": {"colour": key}, "legendrank": kind + 1}
        row, km = runs.calls()
        stops = self.schedule.stops[row]
        if stops.any():
            yield self._calls("Stop", row[stops], km[stops], size=4, maxdisplayed=MOST_DOTS) | {"legendrank": 2001}
        if not stops.all():  # nothing is drawn where a train passes, but it can be pointed at
            yield self._calls("Pass", row[~stops], km[~stops], opacity=0, maxdisplayed=1) | {"showlegend": False}
        yield from self._marks(row, km)

    def _calls(self, name: str, row: Ints, km: Floats, **marker: Any) -> dict[str, Any]:
        schedule, load = self.schedule, self.subject.load
        columns = [Picks(self._trains, schedule.train[row]), Picks(self.subject.labels, schedule.station[row])]
        times = "passes %{customdata[3]}" if name == "Pass" else "arrives %{customdata[2]}, leaves %{customdata[3]}"
        hover = "%{customdata[0]}<br><br><b>%{customdata[1]}</b><br>" + times
        figures: list[Any] = [Clocks(schedule.arrival_s[row]), Clocks(schedule.departure_s[row])]
        if load is not None:
            hover += "<br>%{customdata[4]:,.0f} on board as it leaves"
            figures.append(load[row].round())
        calls = style.dots(name, schedule.departure_s[row], km, style.INK, hover, **marker)
        return calls | {"customdata": Records(columns + figures), "meta": {"calls": name}}

    def _marks(self, row: Ints, km: Floats) -> Iterator[dict[str, Any]]:
        marks, km_of_row = self._conflicts, np.full(len(self.schedule) + 1, np.nan)
        km_of_row[row] = km
        at_km = km_of_row[marks.row]
        cross = {"symbol": "x", "size": 12, "line": {"color": "white", "width": 1}}
        for name, chosen, colour, marker in (
            ("Inherited conflict", marks.inherited, style.MUTED, {"symbol": "circle-open", "size": 9}),
            ("Conflict", ~marks.inherited, style.RED, cross),
        ):
            if len(shown := np.flatnonzero(chosen & ~np.isnan(at_km))):
                # On a busy feed the inherited ones would bury the trains. The legend switches them on.
                buried = chosen is marks.inherited and chosen.sum() > len(self.schedule) / 40
                yield style.dots(name, marks.time_s[shown], at_km[shown], colour, "%{text}", **marker) | {
                    "text": Picks(marks.words, marks.word[shown]),
                    "visible": "legendonly" if buried else True,
                    "legendrank": 2002,
                }

    @cached_property
    def _conflicts(self) -> Marks:
        """The first conflicts, which are the new ones, have their own sentences. The rest share a few short ones."""
        conflicts = self.subject.tables["conflicts"]
        rule = pc.replace_substring(conflicts["rule"], "_", " ")
        by = (pc.round(conflicts["shortfall"]).cast(pa.string()), conflicts["unit"])
        brief = pc.binary_join_element_wise(pc.utf8_capitalize(rule), "missed by", *by, " ")
        in_full = pa.array(np.arange(len(conflicts)) < MOST_SENTENCES)
        said = pc.if_else(in_full, conflicts["message"], brief).combine_chunks().dictionary_encode()
        words = [style.literal(text).replace(", ", ",<br>", 1) for text in said.dictionary.to_pylist()]
        when = ints(conflicts["time_s"], missing=0), flags(conflicts["inherited"])
        return Marks(self._rows(conflicts), *when, np.array(words, object), ints(said.indices))

    def _rows(self, conflicts: pa.Table) -> Ints:
        """Of a train's visits to the station, the one nearest in time."""
        schedule, station = self.schedule, self.subject.network.index(conflicts["station"])
        visits = range(schedule.visit.max() + 1)
        rows = np.array([schedule.rows_of(conflicts["train"], station, ints(np.full(len(station), n))) for n in visits])
        off_s = np.abs(schedule.departure_s[rows] - ints(conflicts["time_s"], missing=0))
        nearest = np.take_along_axis(rows, np.where(rows < 0, np.inf, off_s).argmin(axis=0)[None], axis=0)[0]
        return np.where(positions(conflicts["train"], schedule.train_ids) < 0, -1, nearest)

    def _tracks(self, row: Ints) -> Ints:
        track = self.schedule.track
        return np.where(row < 0, -1, np.where(track[row] < 0, track[row - 1], track[row]))

    @cached_property
    def _trains(self) -> Any:
        """[train] What a label says of it."""
        subject, schedule, details = self.subject, self.schedule, self.schedule.details
        ends = (subject.labels[schedule.station[row]] for row in (schedule.origin_row, schedule.final_row))
        times = schedule.departure_s[schedule.origin_row].tolist(), schedule.arrival_s[schedule.final_row].tolist()
        facts = (details[name].to_pylist() for name in ("train", "route", "type"))
        labels = []
        for train, route, kind, origin, final, leaves_s, arrives_s, places, note in zip(
            *facts, *ends, *times, schedule.capacity.tolist(), self._shifts()
        ):
            about = [*dict.fromkeys(style.literal(subject.route_name(each)) for each in (route, kind) if each)]
            about += [f"{places:,.0f} places"] * bool(np.isfinite(places))
            journey = f"{origin} {style.clock(leaves_s)} → {final} {style.clock(arrives_s)}"
            labels.append(f"<b>Train {style.literal(train)}</b><br>{' · '.join(about)}<br>{journey}{note}")
        return np.array(labels, object)

    def _shifts(self) -> list[str]:
        if self.subject.earlier is None:
            return [""] * self.schedule.trains
        first, (name, earlier) = self.schedule.origin_row, self.subject.earlier
        row = self.schedule.matching_rows(earlier)[first]
        moved = (row >= 0) & (earlier.departure_s[row] != self.schedule.departure_s[first])
        was = zip(moved.tolist(), earlier.departure_s[row].tolist())
        return [f"<br>{name}: left at {style.clock(time_s)}" if differs else "" for differs, time_s in was]

    def _stations_axis(self, way: Way, height: int) -> tuple[dict[str, Any], Any]:
        """Of stations too close for both names, the more important keeps its own. Also their order of importance."""
        importance = self._importance[way.station].astype(float)
        importance[[0, -1]] = np.inf
        order, km, length_km = np.argsort(-importance, kind="stable"), way.km.tolist(), max(way.km[-1], 0.001)
        named: list[int] = []
        for at in order.tolist():
            if all(abs(km[at] - km[other]) >= length_km * LABEL_PX / (height - FRAME_PX) for other in named):
                named.append(at)
        names = [style.short(self.subject.names[station]) * (at in named) for at, station in enumerate(way.station)]
        ticks: dict[str, Any] = {
            "tickvals": way.km,
            "ticktext": names,
            "tickfont": {"size": 11},
            "gridcolor": "#dde2e8",
        }
        ends = [1.015 * length_km, -0.015 * length_km]
        return style.axis(range=ends, zeroline=False, fixedrange=False, **ticks), order

    @cached_property
    def _importance(self) -> Any:
        """[station] Its passengers, or else its stops."""
        network, boardings = self.subject.network, self.subject.table("boardings")
        if boardings is None:
            return np.bincount(self.schedule.station, self.schedule.stops, len(network))
        return np.bincount(network.index(boardings["station"]), boardings["boarding"].to_numpy(), len(network))


def narrowed(figure: Figure, direction: int | None, colour: str, window: Sequence[float]) -> Figure:
    """One view of a diagram, as the page's controls would choose it. With no script to renew them, ticks are fixed."""
    named: set[str] = set()
    traces = []
    for trace in figure["data"]:
        meta = trace.get("meta", {})
        if direction in (None, meta.get("direction", direction)) and meta.get("colour", colour) == colour:
            legend = {"legendgroup": trace["name"], "showlegend": trace["name"] not in named}
            traces.append(legend | trace)
            named.add(trace["name"])
    layout, (start_s, end_s) = figure["layout"], window
    day = layout["meta"]["day"]
    ticks = style.clock_axis(day[0], day[1], most=int(12 * max(1, (day[1] - day[0]) / (end_s - start_s))))
    x = layout["xaxis"] | {"tickvals": ticks["tickvals"], "ticktext": ticks["ticktext"], "range": list(window)}
    return {"data": traces, "layout": layout | {"xaxis": x}}
