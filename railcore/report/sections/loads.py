"""Where and when the trains are full."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, floats, ints
from railcore.model.demand import HOUR_S
from railcore.report import style
from railcore.report.blocks import Block, Chart, Figure, listing_of
from railcore.report.diagram_paths import Way
from railcore.report.packing import Clocks
from railcore.report.subject import Subject

MOST_FULLEST = 10


def loads_along(subject: Subject) -> Iterator[Block]:
    if subject.load is None:
        return
    caption = "Passengers on each section, by the hour in which their train enters it."
    yield Chart("loads", "Load by section and hour", caption, partial(_by_section, subject), along=True)
    caption = "Passengers and the places that trains offer, on the busiest section in each direction."
    yield Chart("places", "Demand against places", caption, partial(_against_places, subject), along=True)


def passengers(subject: Subject) -> Iterator[Block]:
    if (waits := subject.table("waits")) is not None:
        yield Chart("waits", "Waiting", "How long passengers wait on the platform.", partial(_waits, waits))
    if subject.load is not None:
        yield from _fullest(subject, subject.load)
    if (unserved := subject.table("unserved")) is not None:
        sums = unserved.group_by(["origin", "destination", "reason"], use_threads=False)
        pairs = sums.aggregate([("passengers", "sum")]).sort_by([("passengers_sum", "descending")])
        columns: dict[str, Any] = {"origin": ("From", subject.name), "destination": ("To", subject.name)}
        why: dict[str, Any] = {"passengers_sum": ("Passengers", ",.1f"), "reason": ("Why", str.capitalize)}
        yield from listing_of("Passengers who are not carried", pairs, columns | why, file="unserved")


def _hourly(subject: Subject, way: Way, values: Any) -> tuple[Any, Floats]:
    """The start of each hour, and the values of the runs summed [direction, section, hour]."""
    runs = [subject.runs_on(way, direction) for direction in (0, 1)]
    hours = [subject.schedule.departure_s[row] // HOUR_S for row, _ in runs]
    first, last = np.concatenate(hours).min(), np.concatenate(hours).max()
    shape = len(way.track), last - first + 1
    sums = [
        np.bincount(step * shape[1] + hour - first, values[row], shape[0] * shape[1]).reshape(shape)
        for (row, step), hour in zip(runs, hours)
    ]
    return np.arange(first, last + 1) * HOUR_S, np.array(sums)


def _served(subject: Subject, way: Way) -> list[int]:
    """The directions that have trains."""
    return [direction for direction in (0, 1) if len(subject.runs_on(way, direction)[0])]


def _towards(subject: Subject, way: Way, direction: int) -> str:
    return f"{'↑' if direction else '↓'} to {style.short(subject.names[way.station[direction - 1]], 22)}"


def _heading(text: str, x: str, y: str) -> dict[str, Any]:
    place = {"xref": f"{x} domain", "x": 0, "xanchor": "left", "yref": f"{y} domain", "y": 1, "yanchor": "bottom"}
    return {"text": text, "showarrow": False, "align": "left", "font": {"size": 11}, **place}


def _height(way: Way) -> int:
    return int(np.clip(130 + 15 * len(way.station), 400, 820))


def _by_section(subject: Subject, way: Way) -> Figure:
    start_s, load = _hourly(subject, way, subject.load)
    edges_s, stations = np.append(start_s, start_s[-1] + HOUR_S), len(way.station)
    labels, clocks, traces = subject.labels[way.station], [style.clock(at) for at in start_s.tolist()], []
    panels = list(zip(_served(subject, way), ("x", "x2")))
    for direction, x in panels:
        ends = (labels[:-1], labels[1:])[:: -1 if direction else 1]
        words = [[f"{start} → {end}<br>from {hour}" for hour in clocks] for start, end in zip(*ends)]
        hover = "%{text}<br><b>%{z:,.0f} passengers</b> in the hour"
        cells = {"z": load[direction].round(), "text": words, "coloraxis": "coloraxis", "xaxis": x, "ygap": 1}
        traces.append(style.trace("heatmap", "", edges_s, np.arange(stations), hover, **cells))
    every = -(-stations * 13 // (_height(way) - 130))
    names = [subject.names[at] * (index % every == 0) for index, at in enumerate(way.station.tolist())]
    hours = style.clock_axis(edges_s[0], edges_s[-1], most=4, showgrid=False, ticks="outside", tickcolor=style.FAINT)
    return style.figure(
        traces,
        hours | {"domain": [0, 0.46 if len(panels) > 1 else 1]},
        style.named_axis(names, range=[stations - 1, 0]),
        _height(way),
        xaxis2=hours | {"domain": [0.54, 1]},
        coloraxis={
            "colorscale": style.MORE,
            "cmin": 0,
            "colorbar": style.colour_bar("Passengers an hour", 24 / (_height(way) - 130)),
        },
        annotations=[_heading(_towards(subject, way, direction), x, "y") for direction, x in panels],
        margin={"l": 8, "r": 16, "t": 76, "b": 8},
    )


def _against_places(subject: Subject, way: Way) -> Figure:
    known = bool(np.isfinite(subject.places).all())
    start_s, load = _hourly(subject, way, subject.load)
    places = _hourly(subject, way, subject.places if known else np.zeros(len(subject.places)))[1]
    edges_s, traces, headings = np.append(start_s, start_s[-1] + HOUR_S), [], []
    served = _served(subject, way)
    for direction, y in zip(served, ("y2", "y")[-len(served) :]):
        step = int(load[direction].sum(axis=1).argmax())
        shared = {"yaxis": y, "showlegend": y == "y", "text": Clocks(start_s)}
        hover = "From %{text}<br><b>%{y:,.0f} passengers</b>" + " for %{customdata:,.0f} places" * known
        riders = style.bars("Passengers", start_s + HOUR_S / 2, load[direction, step], style.BLUE, hover, **shared)
        traces.append(riders | {"legendgroup": "passengers", "customdata": places[direction, step]})
        if known:
            offered = np.append(places[direction, step], places[direction, step, -1])
            line = style.curve("Places", edges_s, offered, style.ORANGE, shape="hv")
            traces.append(line | {"yaxis": y, "showlegend": y == "y", "legendgroup": "places"})
        ends = [style.short(subject.names[at], 22) for at in way.station[step : step + 2]]
        headings.append(_heading(" → ".join(ends[:: -1 if direction else 1]), "x", y))
    y_axis = style.axis("Passengers an hour", rangemode="tozero")
    return style.figure(
        traces,
        style.clock_axis(edges_s[0], edges_s[-1]),
        y_axis | {"domain": [0, 0.44 if len(served) > 1 else 0.96]},
        _height(way),
        yaxis2=y_axis | {"domain": [0.52, 0.96], "matches": "y"},
        annotations=headings,
    )


def _waits(waits: pa.Table) -> Figure:
    minutes, hover = ints(waits["minutes"]) + 0.5, "%{y:,.0f} waits of about %{x:.1f} minutes"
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
    schedule, ids = subject.schedule, subject.network.ids
    known = np.isfinite(subject.places) & (subject.places > 0)
    share = load / np.where(known, subject.places, np.inf)
    order = np.lexsort((-load, -share))
    _, first = np.unique(schedule.train[order], return_index=True)
    row = order[np.sort(first)[:MOST_FULLEST]]
    row = row[load[row] > 0]
    table = {
        "train": schedule.train_ids.take(schedule.train[row]),
        "from": ids.take(schedule.station[row]),
        "departure_s": schedule.departure_s[row],
        "passengers": load[row],
        "share": pa.array(share[row], mask=~known[row]),
    }
    columns: dict[str, Any] = {
        "train": ("Train", str),
        "from": ("Leaving", subject.name),
        "departure_s": ("At", style.clock),
        "passengers": ("On board", ",.0f"),
        "share": ("Of places", ".0%"),
    }
    yield from listing_of("The fullest trains", pa.table(table), columns, wide=False)
