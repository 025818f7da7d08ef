"""The service as a whole: its network, its day, and what a plan changed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, floats, ints
from railcore.model.schedule import Schedule
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, listing_of
from railcore.report.packing import ClockTimes
from railcore.report.subject import Subject

MOST_NAMED = 12
WIDTHS = (1.5, 3, 5, 7.5)
KM_PER_DEGREE = 111.2
WORTH = (
    "Worth is the minutes that passengers would lose if that pattern or lone train alone went back. Each train of a "
    "pattern shows the whole pattern's, and the figures do not add up to the saving."
)


def service(subject: Subject) -> Iterator[Block]:
    stations = subject.case.stations
    if not (stations["lat"].null_count or stations["lon"].null_count):
        busy = "trains" if subject.load is None else "passengers"
        caption = f"Sections as straight lines between stations. The more {busy}, the thicker."
        yield Chart("network", "The network", caption, partial(_network, subject))
    takes_time = np.ptp(subject.schedule.departure_s) > 0
    if subject.command in ("import", "check", "assign", "optimize", "design") and takes_time:
        caption = "Trains between their origin and their destination, minute by minute."
        yield Chart("trains", "Trains under way", caption, partial(_under_way, subject))


def changes(subject: Subject) -> Iterator[Block]:
    if (table := subject.table("changes")) is None:
        return
    caption = "How much later or earlier each changed train leaves its origin. It may shift further on its way."
    yield Chart("shifts", "Shifts", caption, partial(_shifts, subject, table), wide=True)
    minutes = {f"{name}_minutes": floats(table[f"{name}_s"]) / 60 for name in ("shift", "largest_shift", "longer_by")}
    columns: Columns = {
        "train": ("Train", str),
        "route": ("Route", subject.route_name),
        "pattern": ("Pattern", str),
        "origin": ("From", subject.name),
        "destination": ("To", subject.name),
        "old_departure_s": ("Left", style.clock),
        "departure_s": ("Leaves", style.clock),
        "shift_minutes": ("Later by, min", "+z,.1f"),
        "largest_shift_minutes": ("Largest shift, min", ",.1f"),
        "longer_by_minutes": ("Longer by, min", "+z,.1f"),
        "worth_minutes": ("Worth, min", "z,.0f"),
        "stops_added": ("Stops added", str),
        "stops_dropped": ("Stops dropped", str),
    }
    both = pa.table(dict(zip(table.column_names, table.columns)) | minutes)
    if "worth_minutes" not in table.column_names or table["worth_minutes"].null_count == len(table):
        yield from listing_of("Changed trains, the largest shift first", both, columns, file="changes")
        return
    by_worth = both.sort_by([("worth_minutes", "descending"), ("old_departure_s", "ascending")])
    for listing in listing_of("Changed trains, the most valuable first", by_worth, columns, file="changes"):
        yield listing._replace(note=f"{WORTH} {listing.note}".strip())


def _shifts(subject: Subject, table: pa.Table) -> Figure:
    left_s = ints(table["old_departure_s"])
    minutes = floats(table["shift_s"]) / 60
    labels = [
        f"<b>Train {style.literal(row['train'])}</b> from {style.literal(subject.name(row['origin']))}<br>"
        f"left at {style.clock(row['old_departure_s'])}, leaves at {style.clock(row['departure_s'])}"
        for row in table.select(["train", "origin", "old_departure_s", "departure_s"]).to_pylist()
    ]
    dots = style.dots("", left_s, minutes, style.BLUE, "%{text}", size=5 if len(labels) > 200 else 8, opacity=0.7)
    x = style.clock_axis(left_s.min() - 900, left_s.max() + 900, "Departure before the change")
    y = style.axis("Minutes later", rangemode="tozero")
    return style.figure([dots | {"text": labels, "cliponaxis": False}], x, y, 280)


def _running(schedule: Schedule) -> tuple[Any, Any]:
    """The start of each minute from the first departure, and how many trains are under way in it."""
    is_train = ~schedule.bus
    leaves = schedule.departure_s[schedule.origin_row] // 60
    arrives = schedule.arrival_s[schedule.final_row] // 60
    minutes = arrives.max() + 1
    running = np.cumsum(
        np.bincount(leaves[is_train], minlength=minutes) - np.bincount(arrives[is_train], minlength=minutes)
    )
    return 60 * np.arange(leaves.min(), minutes), running[leaves.min() :]


def _under_way(subject: Subject) -> Figure:
    plans = []  # the last is drawn on top
    if subject.earlier is not None:
        name, earlier = subject.earlier
        plans.append((name, earlier, style.FAINT))
    plans.append(("This timetable", subject.schedule, style.BLUE))
    traces = []
    for name, schedule, colour in plans:
        time_s, running = _running(schedule)
        line = style.curve(name, time_s, running, colour, "%{text}: %{y} trains", shape="hv", width=1.3)
        traces.append(line | {"text": ClockTimes(time_s)})
    traces[-1] |= {"fill": "tozeroy", "fillcolor": "rgba(0, 114, 178, 0.1)"}
    x = style.clock_axis(time_s[0], time_s[-1] + 60)
    return style.figure(traces, x, style.axis("Trains", rangemode="tozero"), 420)


def _network(subject: Subject) -> Figure:
    lat = floats(subject.case.stations["lat"])
    lon = floats(subject.case.stations["lon"])
    north_km = KM_PER_DEGREE * (lat - lat.min())
    east_km = KM_PER_DEGREE * np.cos(np.radians(lat.mean())) * (lon - lon.min())
    traces = [*_section_lines(subject, east_km, north_km), _station_dots(subject, east_km, north_km)]
    x = style.axis("East, km", zeroline=False, fixedrange=False)
    y = style.axis("North, km", scaleanchor="x", zeroline=False, fixedrange=False)
    return style.figure(traces, x, y, 420)


def _section_lines(subject: Subject, east_km: Floats, north_km: Floats) -> Iterator[dict[str, Any]]:
    """A trace for each band of use, from the thinnest, and one for the roads."""
    network = subject.network
    runs = subject.schedule.track >= 0
    passengers = None if subject.load is None else subject.load[runs]
    use = np.bincount(subject.schedule.track[runs] // 2, passengers, len(network.track_km) // 2)  # [section]
    rail = use[: network.rail_tracks // 2]
    band_of_section = np.minimum(rail / rail.max(initial=1) * len(WIDTHS), len(WIDTHS) - 1).astype(int)

    def lines(chosen: Any) -> tuple[Floats, Floats]:
        start = network.track_from[::2][chosen]
        end = network.track_to[::2][chosen]
        gap = np.full(len(start), np.nan)  # ends one section's line
        x = np.column_stack([east_km[start], east_km[end], gap]).ravel()
        y = np.column_stack([north_km[start], north_km[end], gap]).ravel()
        return x, y

    if len(use) > len(rail):
        yield style.curve("by bus", *lines(slice(len(rail), None)), style.ORANGE, width=WIDTHS[0], dash="dot")
    for band in np.unique(band_of_section).tolist():
        chosen = np.flatnonzero(band_of_section == band)
        name = f"up to {use[chosen].max():,.0f}"
        if band == band_of_section.min():  # the legend gives the unit once
            name += " trains" if subject.load is None else " passengers"
        colour = style.LOW_TO_HIGH[1 + band][1] if band else "#9cc9d6"
        yield style.curve(name, *lines(chosen), colour, width=WIDTHS[band])


def _station_dots(subject: Subject, east_km: Floats, north_km: Floats) -> dict[str, Any]:
    """The ends of lines are named, if they are few."""
    network = subject.network
    is_end = np.bincount(network.track_from, minlength=len(network)) == 1
    is_named = is_end & (is_end.sum() <= MOST_NAMED)
    names = [style.short(name, 20) if named else "" for name, named in zip(subject.names, is_named)]
    # A name goes on the side away from its line, above or below it.
    neighbour = np.zeros(len(network), int)
    neighbour[network.track_from] = network.track_to
    sides = np.where(north_km < north_km[neighbour], "bottom center", "top center").tolist()
    outline = {"size": 6 if len(network) < 100 else 3, "line": {"color": style.INK, "width": 0.8}}
    dots = style.dots("", east_km, north_km, "white", "%{customdata}", **outline)
    text = {"mode": "markers+text", "text": names, "textposition": sides, "textfont": {"size": 10}}
    return dots | text | {"customdata": subject.labels.tolist(), "showlegend": False, "cliponaxis": False}
