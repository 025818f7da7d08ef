"""A stop plan: who stops where, and what each station gets."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import floats
from railcore.report import style
from railcore.report.blocks import Block, Chart, Figure, listing_of
from railcore.report.packing import Picks
from railcore.report.subject import Subject


def stop_plan(subject: Subject) -> Iterator[Block]:
    if (service := subject.table("station_service")) is None:
        return
    for number, end in enumerate(service["towards"].unique().to_pylist()):
        trains, stations = (
            subject.tables[name].filter(pc.field("towards") == end) for name in ("stop_pattern", "station_service")
        )
        names = [subject.name(station) for station in stations["station"].to_pylist()]
        suffix, towards = "_back" * bool(number), f"towards {subject.name(end)}"
        caption = "A column for each train, in order of departure."
        draw = partial(_pattern, trains, names)
        yield Chart(f"stop_pattern{suffix}", f"Stop pattern {towards}", caption, draw, wide=len(trains) > 16)
        caption = "What the stopping trains offer at each station, against what it must have."
        yield Chart(f"station_service{suffix}", f"Service {towards}", caption, partial(_service, stations, names))
    columns: dict[str, Any] = {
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
    marks = np.array([list(pattern.ljust(len(names))) for pattern in trains["pattern"].to_pylist()])
    rows, on_its_way = trains.to_pylist(), marks != " "
    about = [
        f"<b>Train {style.literal(row['train'])}</b>, leaving at {style.clock(row['departure_s'])}" for row in rows
    ]
    first, last = on_its_way.argmax(axis=1), len(names) - 1 - on_its_way[:, ::-1].argmax(axis=1)
    gap, column = np.full(len(rows), np.nan), np.arange(len(rows))
    x, y = np.column_stack([column, column, gap]).ravel(), np.column_stack([first, last, gap]).ravel()
    traces = [style.curve("Passes", x, y, style.FAINT, width=1.5)]
    kinds, labels = np.array(trains["type"].to_pylist()), [style.literal(name) for name in names]
    symbols = ("circle", "square", "diamond", "triangle-up")
    groups = [
        (f"{style.short(kind)} stops", (marks == "o") & (kinds == kind)[:, None], style.KINDS[n % 6], symbols[n % 4])
        for n, kind in enumerate(np.unique(kinds).tolist())
    ]
    for name, chosen, colour, symbol in [*groups, ("Waits without a stop", marks == "!", style.RED, "circle-open")]:
        train, station = np.nonzero(chosen)
        if len(train):
            stops = style.dots(name, train, station, colour, "%{text}<br>%{customdata}", symbol=symbol, size=10)
            traces.append(stops | {"text": Picks(about, train), "customdata": Picks(labels, station)})
    x_axis = style.named_axis([row["train"] for row in rows], "Train", range=[-0.6, len(rows) - 0.4])
    y_axis = style.rows_axis(names, showgrid=True)
    return style.figure(traces, x_axis, y_axis, _height(names), meta={"least_width": 130 + 16 * len(rows)})


def _service(stations: pa.Table, names: list[str]) -> Figure:
    by_seats = floats(stations["seats_required"]).any() and not stations["seats"].null_count
    noun, given, needed = ("Seats", "seats", "seats_required") if by_seats else ("Stops", "stops", "min_stops")
    row, required = np.arange(len(names)), floats(stations[needed])
    offered = style.bars(noun, floats(stations[given]), row, style.SKY, "%{x:,.0f} offered", orientation="h")
    tick = {"symbol": "line-ns", "size": 14, "line": {"color": style.INK, "width": 2.5}}
    least = style.dots("Required", required[required > 0], row[required > 0], style.INK, "%{x:,.0f} required", **tick)
    x = style.axis("Seats on the trains that stop" if by_seats else "Trains that stop")
    return style.figure([offered, least], x, style.rows_axis(names), _height(names), bargap=0.35)
