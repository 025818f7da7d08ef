"""Where and when the trains are full."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, floats, ints
from railcore.model.demand import HOUR_S
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, listing_of
from railcore.report.diagram_paths import DiagramPath
from railcore.report.packing import ClockTimes
from railcore.report.subject import Subject

MOST_FULLEST = 10
FRAME_PX = 130  # of a chart's height, for all but its plot
LABEL_PX = 13


def loads_along(subject: Subject) -> Iterator[Block]:
    if subject.load is None:
        return
    caption = "Passengers on each section, by the hour in which their train enters it."
    yield Chart("loads", "Load by section and hour", caption, partial(_by_section, subject), along=True)
    caption = "Passengers and the places that trains offer, on the busiest section in each direction."
    yield Chart("places", "Demand against places", caption, partial(_against_capacity, subject), along=True)


def passengers(subject: Subject) -> Iterator[Block]:
    if (waits := subject.table("waits")) is not None:
        yield Chart("waits", "Waiting", "How long passengers wait on the platform.", partial(_waits, waits))
    if subject.load is not None:
        yield from _fullest(subject, subject.load)
    if (unserved := subject.table("unserved")) is not None:
        sums = unserved.group_by(["origin", "destination", "reason"], use_threads=False)
        pairs = sums.aggregate([("passengers", "sum")]).sort_by([("passengers_sum", "descending")])
        columns: Columns = {
            "origin": ("From", subject.name),
            "destination": ("To", subject.name),
            "passengers_sum": ("Passengers", ",.1f"),
            "reason": ("Why", str.capitalize),
        }
        yield from listing_of("Passengers who are not carried", pairs, columns, file="unserved")


def _hourly(subject: Subject, path: DiagramPath, values: Any) -> tuple[Any, Floats]:
    """The start of each hour, and the values of the runs summed [direction, section, hour]."""
    runs = [subject.runs_on(path, direction) for direction in (0, 1)]
    hour_of_run = [subject.schedule.departure_s[row] // HOUR_S for row, _ in runs]
    first = np.concatenate(hour_of_run).min()
    last = np.concatenate(hour_of_run).max()
    sections = len(path.track)
    hours = last - first + 1
    sums = []
    for (row, section), hour in zip(runs, hour_of_run):
        cell = section * hours + hour - first
        sums.append(np.bincount(cell, values[row], sections * hours).reshape(sections, hours))
    return np.arange(first, last + 1) * HOUR_S, np.array(sums)


def _served(subject: Subject, path: DiagramPath) -> list[int]:
    """The directions that have trains."""
    return [direction for direction in (0, 1) if len(subject.runs_on(path, direction)[0])]


def _towards(subject: Subject, path: DiagramPath, direction: int) -> str:
    arrow = "↑" if direction else "↓"
    last_station = path.station[0] if direction else path.station[-1]
    return f"{arrow} to {style.short(subject.names[last_station], 22)}"


def _heading(text: str, x: str, y: str) -> dict[str, Any]:
    """A title above the panel that has these axes."""
    corner = {"xref": f"{x} domain", "x": 0, "xanchor": "left", "yref": f"{y} domain", "y": 1, "yanchor": "bottom"}
    return {"text": text, "showarrow": False, "align": "left", "font": {"size": 11}, **corner}


def _height(path: DiagramPath) -> int:
    return int(np.clip(FRAME_PX + 15 * len(path.station), 400, 820))


def _by_section(subject: Subject, path: DiagramPath) -> Figure:
    start_s, load = _hourly(subject, path, subject.load)
    edges_s = np.append(start_s, start_s[-1] + HOUR_S)
    stations = len(path.station)
    labels = subject.labels[path.station]
    clocks = [style.clock(time_s) for time_s in start_s.tolist()]
    panels = list(zip(_served(subject, path), ("x", "x2")))
    traces = []
    for direction, x in panels:
        ends = zip(labels[1:], labels[:-1]) if direction else pairwise(labels)
        words = [[f"{start} → {end}<br>from {hour}" for hour in clocks] for start, end in ends]
        hover = "%{text}<br><b>%{z:,.0f} passengers</b> in the hour"
        cells = {"z": load[direction].round(), "text": words, "coloraxis": "coloraxis", "xaxis": x, "ygap": 1}
        traces.append(style.trace("heatmap", "", edges_s, np.arange(stations), hover, **cells))
    plot_px = _height(path) - FRAME_PX
    named_every = math.ceil(stations * LABEL_PX / plot_px)
    names = [
        subject.names[station] if index % named_every == 0 else ""
        for index, station in enumerate(path.station.tolist())
    ]
    hours = style.clock_axis(edges_s[0], edges_s[-1], most=4, showgrid=False, ticks="outside", tickcolor=style.FAINT)
    return style.figure(
        traces,
        hours | {"domain": [0, 0.46 if len(panels) > 1 else 1]},
        style.named_axis(names, range=[stations - 1, 0]),
        _height(path),
        xaxis2=hours | {"domain": [0.54, 1]},
        coloraxis={
            "colorscale": style.LOW_TO_HIGH,
            "cmin": 0,
            "colorbar": style.colour_bar("Passengers an hour", 24 / plot_px),
        },
        annotations=[_heading(_towards(subject, path, direction), x, "y") for direction, x in panels],
        margin={"l": 8, "r": 16, "t": 76, "b": 8},
    )


def _against_capacity(subject: Subject, path: DiagramPath) -> Figure:
    """A panel for each direction. Capacity is drawn only if every train has one."""
    known = bool(np.isfinite(subject.capacity).all())
    start_s, load = _hourly(subject, path, subject.load)
    _, capacity = _hourly(subject, path, subject.capacity if known else np.zeros(len(subject.capacity)))
    edges_s = np.append(start_s, start_s[-1] + HOUR_S)
    hover = "From %{text}<br><b>%{y:,.0f} passengers</b>"
    if known:
        hover += " for %{customdata:,.0f} places"
    served = _served(subject, path)
    panels = ("y2", "y") if len(served) == 2 else ("y",)
    traces = []
    headings = []
    for direction, y in zip(served, panels):
        busiest = int(load[direction].sum(axis=1).argmax())
        offered = capacity[direction, busiest]
        panel = {"yaxis": y, "showlegend": y == "y"}
        bars = style.bars("Passengers", start_s + HOUR_S / 2, load[direction, busiest], style.BLUE, hover, **panel)
        traces.append(bars | {"text": ClockTimes(start_s), "legendgroup": "passengers", "customdata": offered})
        if known:
            line = style.curve("Places", edges_s, np.append(offered, offered[-1]), style.ORANGE, shape="hv")
            traces.append(line | panel | {"legendgroup": "places"})
        ends = [style.short(subject.names[station], 22) for station in path.station[busiest : busiest + 2]]
        if direction:
            ends.reverse()
        headings.append(_heading(" → ".join(ends), "x", y))
    y_axis = style.axis("Passengers an hour", rangemode="tozero")
    return style.figure(
        traces,
        style.clock_axis(edges_s[0], edges_s[-1]),
        y_axis | {"domain": [0, 0.44 if len(served) > 1 else 0.96]},
        _height(path),
        yaxis2=y_axis | {"domain": [0.52, 0.96], "matches": "y"},
        annotations=headings,
    )


def _waits(waits: pa.Table) -> Figure:
    minutes = ints(waits["minutes"]) + 0.5
    hover = "%{y:,.0f} waits of about %{x:.1f} minutes"
    traces = [
        style.bars(name, minutes, floats(waits[column]), colour, hover)
        for name, column, colour in (
            ("At the origin", "passengers", style.BLUE),
            ("At a change", "transfers", style.ORANGE),
        )
        if floats(waits[column]).any()
    ]
    return style.figure(traces, style.axis("Wait, minutes"), style.axis("Passengers"), barmode="stack", bargap=0.05)


def _fullest(subject: Subject, load: Floats) -> Iterator[Block]:
    """The fullest trains, each where it is fullest."""
    schedule = subject.schedule
    known = np.isfinite(subject.capacity) & (subject.capacity > 0)
    share = load / np.where(known, subject.capacity, np.inf)
    order = np.lexsort((-load, -share))
    _, first = np.unique(schedule.train[order], return_index=True)
    row = order[np.sort(first)[:MOST_FULLEST]]
    row = row[load[row] > 0]
    table = {
        "train": schedule.train_ids.take(schedule.train[row]),
        "from": subject.network.ids.take(schedule.station[row]),
        "departure_s": schedule.departure_s[row],
        "passengers": load[row],
        "share": pa.array(share[row], mask=~known[row]),
    }
    columns: Columns = {
        "train": ("Train", str),
        "from": ("Leaving", subject.name),
        "departure_s": ("At", style.clock),
        "passengers": ("On board", ",.0f"),
        "share": ("Of places", ".0%"),
    }
    yield from listing_of("The fullest trains", pa.table(table), columns, wide=False)
