"""The service as a whole: its network, its day, and what a plan changed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import floats, ints
from railcore.model.schedule import Schedule
from railcore.report import style
from railcore.report.blocks import Block, Chart, Figure, listing_of
from railcore.report.packing import Clocks
from railcore.report.subject import Subject

MOST_NAMED = 12
WIDTHS = (1.5, 3, 5, 7.5)


def service(subject: Subject) -> Iterator[Block]:
    stations, hours = subject.case.stations, np.ptp(subject.schedule.departure_s) / 3600
    if not (stations["lat"].null_count or stations["lon"].null_count):
        busy = "trains" if subject.load is None else "passengers"
        caption = f"Sections as straight lines between stations. The more {busy}, the thicker."
        yield Chart("network", "The network", caption, partial(_network, subject))
    if subject.command in ("import", "check", "assign", "optimize", "design") and hours:
        caption = "Trains between their origin and their destination, minute by minute."
        yield Chart("trains", "Trains under way", caption, partial(_under_way, subject))


def changes(subject: Subject) -> Iterator[Block]:
    if (table := subject.table("changes")) is None:
        return
    caption = "How much later or earlier each changed train leaves its origin. It may shift further on its way."
    yield Chart("shifts", "Shifts", caption, partial(_shifts, subject, table), wide=True)
    minutes = {f"{name}_minutes": floats(table[f"{name}_s"]) / 60 for name in ("shift", "largest_shift", "longer_by")}
    columns: dict[str, Any] = {
        "train": ("Train", str),
        "route": ("Route", subject.route_name),
        "origin": ("From", subject.name),
        "destination": ("To", subject.name),
        "old_departure_s": ("Left", style.clock),
        "departure_s": ("Leaves", style.clock),
        "shift_minutes": ("Later by, min", "+z,.1f"),
        "largest_shift_minutes": ("Largest shift, min", ",.1f"),
        "longer_by_minutes": ("Longer by, min", "+z,.1f"),
        "stops_added": ("Stops added", str),
        "stops_dropped": ("Stops dropped", str),
    }
    both = pa.table(dict(zip(table.column_names, table.columns)) | minutes)
    yield from listing_of("Changed trains, the largest shift first", both, columns, file="changes")


def _shifts(subject: Subject, table: pa.Table) -> Figure:
    left_s, minutes = ints(table["old_departure_s"]), floats(table["shift_s"]) / 60
    words = [
        f"<b>Train {style.literal(train)}</b> from {style.literal(subject.name(origin))}<br>"
        f"left at {style.clock(was_s)}, leaves at {style.clock(now_s)}"
        for train, origin, was_s, now_s in zip(
            *(table[name].to_pylist() for name in ("train", "origin", "old_departure_s", "departure_s"))
        )
    ]
    marks = style.dots("", left_s, minutes, style.BLUE, "%{text}", size=5 if len(words) > 200 else 8, opacity=0.7)
    x = style.clock_axis(left_s.min() - 900, left_s.max() + 900, "Departure before the change")
    return style.figure(
        [marks | {"text": words, "cliponaxis": False}], x, style.axis("Minutes later", rangemode="tozero"), 280
    )


def _running(schedule: Schedule) -> tuple[Any, Any]:
    leaves, arrives = schedule.departure_s[schedule.origin_row] // 60, schedule.arrival_s[schedule.final_row] // 60
    minutes = arrives.max() + 1
    running = np.cumsum(np.bincount(leaves, minlength=minutes) - np.bincount(arrives, minlength=minutes))
    return 60 * np.arange(leaves.min(), minutes), running[leaves.min() :]


def _under_way(subject: Subject) -> Figure:
    plans = [("This timetable", subject.schedule, style.BLUE)]
    plans += [] if subject.earlier is None else [(*subject.earlier, style.FAINT)]
    traces = []
    for name, schedule, colour in reversed(plans):
        time_s, running = _running(schedule)
        line = style.curve(name, time_s, running, colour, "%{text}: %{y} trains", shape="hv", width=1.3)
        traces.append(line | {"text": Clocks(time_s)})
    traces[-1] |= {"fill": "tozeroy", "fillcolor": "rgba(0, 114, 178, 0.1)"}
    x = style.clock_axis(time_s[0], time_s[-1] + 60)
    return style.figure(traces, x, style.axis("Trains", rangemode="tozero"), 420)


def _network(subject: Subject) -> Figure:
    network, schedule, stations = subject.network, subject.schedule, subject.case.stations
    lat, lon = floats(stations["lat"]), floats(stations["lon"])
    north_km, east_km = 111.2 * (lat - lat.min()), 111.2 * np.cos(np.radians(lat.mean())) * (lon - lon.min())
    runs, noun = schedule.track >= 0, "trains" if subject.load is None else "passengers"
    weights = None if subject.load is None else subject.load[runs]
    use = np.bincount(schedule.track[runs] // 2, weights, len(network.track_km) // 2)
    start, end, top = network.track_from[::2], network.track_to[::2], max(use.max(), 1)
    band = np.minimum(use / top * len(WIDTHS), len(WIDTHS) - 1).astype(int)
    traces: list[dict[str, Any]] = []
    for index in np.unique(band).tolist():
        at = band == index
        x, y = (
            np.column_stack([km[start[at]], km[end[at]], np.full(at.sum(), np.nan)]).ravel()
            for km in (east_km, north_km)
        )
        name = f"up to {use[at].max():,.0f}" + f" {noun}" * (not traces)
        traces.append(style.curve(name, x, y, style.MORE[1 + index][1] if index else "#9cc9d6", width=WIDTHS[index]))
    ends = np.bincount(network.track_from, minlength=len(network)) == 1
    words = [style.short(name, 20) * bool(end and ends.sum() <= MOST_NAMED) for name, end in zip(subject.names, ends)]
    # A name goes on the side away from its line, above or below it.
    neighbour = np.zeros(len(network), int)
    neighbour[network.track_from] = network.track_to
    sides = np.where(north_km < north_km[neighbour], "bottom center", "top center").tolist()
    outline = {"size": 6 if len(network) < 100 else 3, "line": {"color": style.INK, "width": 0.8}}
    marks = style.dots("", east_km, north_km, "white", "%{customdata}", **outline)
    named = {"mode": "markers+text", "text": words, "textposition": sides, "textfont": {"size": 10}}
    traces.append(marks | named | {"customdata": subject.labels.tolist(), "showlegend": False, "cliponaxis": False})
    free = {"zeroline": False, "fixedrange": False}
    return style.figure(traces, style.axis("East, km", **free), style.axis("North, km", scaleanchor="x", **free), 420)
