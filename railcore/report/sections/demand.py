"""A modelled demand: when and where people travel, and how well that meets the counts."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from railcore.model.arrays import floats, ints
from railcore.model.demand import HOUR_S, spread_demand
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, listing_of
from railcore.report.packing import ClockTimes
from railcore.report.subject import Subject

MOST_STATIONS = 50
MOST_LISTED = 20
MOST_DOTS = 5000
SIDES = {"boardings": style.BLUE, "alightings": style.ORANGE}


def demand(subject: Subject) -> Iterator[Block]:
    yield Chart("hours", "Trips by hour", "By the time at which people wish to leave.", partial(_hours, subject))
    pairs = subject.case.demand.group_by(["origin", "destination"], use_threads=False).aggregate(
        [("passengers", "sum")]
    )
    columns: Columns = {
        "origin": ("From", subject.name),
        "destination": ("To", subject.name),
        "passengers_sum": ("Trips", ",.0f"),
    }
    busiest = pairs.sort_by([("passengers_sum", "descending")])
    yield from listing_of("The busiest pairs", busiest, columns, most=MOST_LISTED // 2, wide=False)
    caption = "Trips in the day, from the station at the side to the one below."
    if len(subject.network) > MOST_STATIONS:
        caption += f" These are the {MOST_STATIONS} busiest stations."
    yield Chart("matrix", "OD matrix", caption, partial(_matrix, subject, pairs), wide=True)


def counts(subject: Subject) -> Iterator[Block]:
    if (table := subject.table("counts")) is None:
        return
    error = [np.abs(floats(table[f"fitted_{side}"]) - floats(table[side], missing=np.nan)) for side in SIDES]
    worst = table.take(np.argsort(-np.nansum(error, axis=0), kind="stable"))
    caption = "Each dot is a count. One on the line is met exactly."
    if len(table) > MOST_DOTS:
        caption += f" These are the {MOST_DOTS:,} that are met worst."
    yield Chart("fit", "Fitted against counted", caption, partial(_fit, subject, worst.slice(0, MOST_DOTS)), wide=True)
    columns: Columns = {
        "train": ("Train", str),
        "station": ("Station", subject.name),
        "start_s": ("From", style.clock),
        "end_s": ("To", style.clock),
        "boardings": ("Boardings", ",.0f"),
        "fitted_boardings": ("Fitted", ",.0f"),
        "alightings": ("Alightings", ",.0f"),
        "fitted_alightings": ("Fitted", ",.0f"),
    }
    yield from listing_of("The counts that are met worst", worst, columns, file="counts", most=MOST_LISTED)


def _hours(subject: Subject) -> Figure:
    rows, _ = spread_demand(subject.case)
    end_s = np.maximum(rows.end_s, rows.start_s + 1)
    edges_s = np.arange(rows.start_s.min() // HOUR_S, -(-end_s.max() // HOUR_S) + 1) * HOUR_S
    left_by = [
        (rows.passengers * np.clip((edge_s - rows.start_s) / (end_s - rows.start_s), 0, 1)).sum() for edge_s in edges_s
    ]
    hover = "From %{text}<br><b>%{y:,.0f} trips</b>"
    bars = style.bars("Trips", edges_s[:-1] + HOUR_S / 2, np.diff(left_by), style.BLUE, hover)
    x = style.clock_axis(edges_s[0], edges_s[-1])
    return style.figure([bars | {"text": ClockTimes(edges_s[:-1])}], x, style.axis("Trips an hour"))


def _matrix(subject: Subject, pairs: pa.Table) -> Figure:
    origin, destination = (subject.network.index(pairs[end]) for end in ("origin", "destination"))
    trips = np.zeros((len(subject.network),) * 2)
    trips[origin, destination] = floats(pairs["passengers_sum"])
    shown = np.sort(np.argsort(-trips.sum(axis=0) - trips.sum(axis=1), kind="stable")[:MOST_STATIONS])
    names = [subject.names[station] for station in shown]
    words = [[f"{start} → {end}" for end in subject.labels[shown]] for start in subject.labels[shown]]
    place = ints(np.arange(len(shown)))
    cells = {"z": trips[np.ix_(shown, shown)].round(1), "text": words, "coloraxis": "coloraxis"}
    heatmap = style.trace("heatmap", "", place, place, "%{text}<br><b>%{z:,.0f} trips</b>", **cells)
    return style.figure(
        [heatmap],
        style.named_axis(names, tickangle=-60),
        style.rows_axis(names),
        max(400, 220 + 14 * len(shown)),
        coloraxis={"colorscale": style.LOW_TO_HIGH, "cmin": 0, "colorbar": style.colour_bar("Trips")},
        margin={"l": 8, "r": 16, "t": 60, "b": 8},
    )


def _fit(subject: Subject, table: pa.Table) -> Figure:
    traces = []
    most = 0.0
    for side, colour in SIDES.items():
        counted = table.filter(table[side].is_valid())
        if len(counted):
            hover = "%{text}<br>%{x:,.0f} counted, <b>%{y:,.0f} fitted</b>"
            dots = style.dots(
                side.capitalize(), floats(counted[side]), floats(counted[f"fitted_{side}"]), colour, hover, size=5
            )
            traces.append(dots | {"text": subject.labels[subject.network.index(counted["station"])].tolist()})
            most = max(most, floats(counted[side]).max())
    line = style.curve("Met exactly", [0, most], [0, most], style.FAINT, width=1)
    return style.figure([line, *traces], style.axis("Counted"), style.axis("Fitted"), 380, showlegend=True)
