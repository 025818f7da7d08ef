"""A stop plan: who stops where, and what each station gets."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import floats
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, listing_of
from railcore.report.packing import IndexedWords
from railcore.report.subject import Subject

SYMBOLS = ("circle", "square", "diamond", "triangle-up")


def stop_plan(subject: Subject) -> Iterator[Block]:
    if (service := subject.table("station_service")) is None:
        return
    for number, end in enumerate(service["towards"].unique().to_pylist()):
        trains = subject.tables["stop_pattern"].filter(pc.field("towards") == end)
        stations = service.filter(pc.field("towards") == end)
        names = [subject.name(station) for station in stations["station"].to_pylist()]
        suffix = "_back" if number else ""
        towards = f"towards {subject.name(end)}"
        caption = "A column for each train, in order of departure."
        draw = partial(_pattern, trains, names)
        yield Chart(f"stop_pattern{suffix}", f"Stop pattern {towards}", caption, draw, wide=len(trains) > 16)
        caption = "What the stopping trains offer at each station, against what it must have."
        yield Chart(f"station_service{suffix}", f"Service {towards}", caption, partial(_service, stations, names))
    columns: Columns = {
        "time_s": ("Time", style.clock),
        "train": ("Train", str),
        "overtaken": ("Overtakes", str),
        "station": ("At", subject.name),
    }
    overtakings = subject.tables["overtakings"].sort_by("time_s")
    yield from listing_of("Overtakings", overtakings, columns, file="overtakings", wide=False)
    if (direct := subject.table("direct_trains")) is not None:
        lacking = direct.filter(pc.field("trains") == 0).sort_by([("passengers", "descending")])
        columns = {
            "origin": ("From", subject.name),
            "destination": ("To", subject.name),
            "passengers": ("Passengers", ",.0f"),
        }
        yield from listing_of("Pairs with no direct train", lacking, columns, file="direct_trains", wide=False)


def _height(names: list[str]) -> int:
    return max(340, 130 + 19 * len(names))


def _pattern(trains: pa.Table, names: list[str]) -> Figure:
    """A train's pattern has a mark for each station: "o" a stop, "!" a wait without one, and " " off its path."""
    marks = np.array([list(pattern.ljust(len(names))) for pattern in trains["pattern"].to_pylist()])
    rows = trains.to_pylist()
    visited = marks != " "
    first = visited.argmax(axis=1)
    last = len(names) - 1 - visited[:, ::-1].argmax(axis=1)
    column = np.arange(len(rows))
    gap = np.full(len(rows), np.nan)  # ends one train's line
    x = np.column_stack([column, column, gap]).ravel()
    y = np.column_stack([first, last, gap]).ravel()
    traces = [style.curve("Passes", x, y, style.FAINT, width=1.5)]

    types = np.array(trains["type"].to_pylist())
    groups = []
    for kind, colour, symbol in zip(np.unique(types).tolist(), cycle(style.CATEGORIES), cycle(SYMBOLS)):
        stops_of_type = (marks == "o") & (types == kind)[:, None]
        groups.append((f"{style.short(kind)} stops", stops_of_type, colour, symbol))
    groups.append(("Waits without a stop", marks == "!", style.RED, "circle-open"))
    train_labels = [
        f"<b>Train {style.literal(row['train'])}</b>, leaving at {style.clock(row['departure_s'])}" for row in rows
    ]
    station_labels = [style.literal(name) for name in names]
    for name, chosen, colour, symbol in groups:
        train, station = np.nonzero(chosen)
        if len(train):
            stops = style.dots(name, train, station, colour, "%{text}<br>%{customdata}", symbol=symbol, size=10)
            traces.append(
                stops | {"text": IndexedWords(train_labels, train), "customdata": IndexedWords(station_labels, station)}
            )
    x_axis = style.named_axis([row["train"] for row in rows], "Train", range=[-0.6, len(rows) - 0.4])
    y_axis = style.rows_axis(names, showgrid=True)
    return style.figure(traces, x_axis, y_axis, _height(names), meta={"least_width": 130 + 16 * len(rows)})


def _service(stations: pa.Table, names: list[str]) -> Figure:
    by_seats = floats(stations["seats_required"]).any() and not stations["seats"].null_count
    offered = floats(stations["seats" if by_seats else "stops"])
    required = floats(stations["seats_required" if by_seats else "min_stops"])
    row = np.arange(len(names))
    bars = style.bars("Seats" if by_seats else "Stops", offered, row, style.SKY, "%{x:,.0f} offered", orientation="h")
    tick = {"symbol": "line-ns", "size": 14, "line": {"color": style.INK, "width": 2.5}}
    least = style.dots("Required", required[required > 0], row[required > 0], style.INK, "%{x:,.0f} required", **tick)
    x = style.axis("Seats on the trains that stop" if by_seats else "Trains that stop")
    return style.figure([bars, least], x, style.rows_axis(names), _height(names), bargap=0.35)
