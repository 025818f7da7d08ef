"""A metro's energy plan and its studies."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import floats, ints, occurrence, positions
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, listing_of
from railcore.report.subject import Subject

KWH = "Energy, kWh an hour"
# No white, which here means no track.
SHADES = [[n / 3, colour] for n, (_, colour) in enumerate(style.LOW_TO_HIGH[1:])]
LINES: Columns = {
    "line": ("Line", str),
    "base_headway_s": ("Headway before, s", ","),
    "headway_s": ("after", ","),
    "base_fleet": ("Trainsets before", ","),
    "fleet": ("after", ","),
    "base_energy_kwh": ("kWh an hour before", ",.0f"),
    "energy_kwh": ("after", ",.0f"),
    "base_peak_load": ("Peak load before", ".0%"),
    "peak_load": ("after", ".0%"),
}
PLAN: Columns = {
    "energy_kwh": ("kWh an hour", ",.0f"),
    "energy_change_kwh": ("Change, kWh", "+,.0f"),
    "journey_minutes": ("Mean journey, min", ".2f"),
    "fleet": ("Trainsets", ","),
    "most_demand": ("Most demand carried", ".0%"),
    "unserved": ("Cut off", ",.0f"),
    "headways_s": ("Headways, s", str),
    "fault": ("Why there is no plan", str),
}


def energy(subject: Subject) -> Iterator[Block]:
    if (lines := subject.table("line_plan")) is None:
        return
    caption = "Traction energy in the planned hour, before and after."
    yield Chart("energy_by_line", "Energy by line", caption, partial(_by_line, lines))
    caption = "Slower journeys take less energy. " + (
        "The curve is the least energy found under each cap on the mean journey."
        if "curve" in subject.tables
        else "Grey dots are plans that the search tried; --curve traces the whole trade."
    )
    yield Chart("energy_curve", "Energy against journey time", caption, partial(_curve, subject))
    yield from listing_of("The plan of each line", lines, LINES)
    caption = "Each line out and back, a cell for each run between two stops."
    yield Chart("speed_levels", "Speed levels", f"{caption} {_fastest(subject)}", partial(_tracks, subject, "level"))
    yield Chart("track_loads", "How full the trains are", caption, partial(_tracks, subject, "load"))
    closed: Columns = {"station": ("Closed", subject.name)}
    studies: dict[str, tuple[str, Columns]] = {
        "curve": ("Plans along the curve", {"max_journey_increase": ("Cap on the mean journey", "+.1%")}),
        "transfer_weights": ("Other transfer weights", {"transfer_weight": ("Weight", "g")}),
        "comparison": ("The two networks", {"case": ("Case", str)}),
        "closures": ("Interchanges closed, at reduced demand", closed),
        "comparison_closures": ("Interchanges closed in the second network", {"station": ("Closed", str)}),
    }
    for name, (title, first) in studies.items():
        if (study := subject.table(name)) is not None:
            for listing in listing_of(title, study, {**first, **PLAN}, file=name):
                yield listing._replace(rows=[(row[0] or "None", *row[1:]) for row in listing.rows])


def _fastest(subject: Subject) -> str:
    levels = subject.case.speed_levels.group_by("level").aggregate([("run_s", "mean")]).sort_by("run_s_mean")
    return f"Level {levels['level'][0]} is the fastest."


def _by_line(lines: pa.Table) -> Figure:
    line = np.arange(len(lines))
    traces = [
        style.bars(name, line, floats(lines[column]), colour, "%{y:,.0f} kWh an hour")
        for name, column, colour in (("Before", "base_energy_kwh", style.FAINT), ("After", "energy_kwh", style.BLUE))
    ]
    return style.figure(traces, style.named_axis(lines["line"].to_pylist(), "Line"), style.axis(KWH), bargap=0.3)


def _curve(subject: Subject) -> Figure:
    hover = "%{y:,.0f} kWh an hour<br>%{x:.2f} minutes a journey"
    traced = subject.table("curve")
    plans = subject.tables["trials"] if traced is None else traced
    plans = plans.filter(pc.is_null(plans["fault"]))
    minutes = floats(plans["journey_minutes"], missing=np.nan)
    kwh = floats(plans["energy_kwh"], missing=np.nan)
    traces = []
    if traced is None:
        traces.append(style.dots("Tried", minutes, kwh, style.FAINT, hover, size=6))
    else:
        traces.append(style.curve("Least energy", minutes, kwh, style.SKY, hover) | {"mode": "lines+markers"})
    for name, figures, colour, symbol in (
        ("Before", subject.summary["before"], style.MUTED, "square"),
        ("This plan", subject.summary, style.BLUE, "diamond"),
    ):
        point = [figures["journey_minutes"]], [figures["objective"]]
        traces.append(style.dots(name, *point, colour, hover, size=13, symbol=symbol))
    return style.figure(traces, style.axis("Mean journey, minutes"), style.axis(KWH))


def _tracks(subject: Subject, column: str) -> Figure:
    """A grid of one column of `track_plan`: a row for each line, and a cell for each of its runs."""
    tracks = subject.tables["track_plan"]
    ids = subject.tables["line_plan"]["line"]
    line = positions(tracks["line"], ids)
    run = occurrence(line)
    runs = run.max() + 1
    values = np.full((len(ids), runs), np.nan)
    values[line, run] = floats(tracks[column])
    words = np.full((len(ids), runs), "", object)
    words[line, run] = [
        f"{style.literal(subject.name(row['from']))} → {style.literal(subject.name(row['to']))}<br>"
        f"level {row['level']} (was {row['base_level']}), {row['run_s']} s<br>{row['load']:.0%} of places taken"
        for row in tracks.to_pylist()
    ]
    if column == "load":
        values *= 100
        bar = style.colour_bar("Places taken, %") | {"dtick": 25}
    else:
        bar = style.colour_bar("Speed level") | {"tickvals": np.unique(ints(tracks["level"]))}
    cells = {"z": values, "text": words, "colorscale": SHADES, "colorbar": bar, "hoverongaps": False}
    grid = style.trace("heatmap", "", np.arange(runs) + 1, np.arange(len(ids)), "%{text}", ygap=6, **cells)
    x = style.axis("Run, counted from the line's first station", showgrid=False)
    y = style.rows_axis(ids.to_pylist(), "Line")
    return style.figure([grid], x, y, 130 + 26 * max(len(ids), 4), margin={"l": 8, "r": 16, "t": 56, "b": 8})
