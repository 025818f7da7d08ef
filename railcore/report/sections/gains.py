"""Who gains and who loses by a plan."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Floats, Ints, floats, ints, lookup
from railcore.model.demand import HOUR_S
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, listing_of
from railcore.report.packing import ClockTimes
from railcore.report.subject import Subject

MOST_STATIONS = 50
MOST_PAIRS = 10
STEPS_MINUTES = (0.25, 1, 2, 5, 10)


class Gains(NamedTuple):
    """Groups of passengers, and the minutes that each group saves in all."""

    origin: Ints
    destination: Ints
    passengers: Floats
    saved: Floats

    def by_pair(self, stations: int) -> "Gains":
        pairs, pair = np.unique(self.origin * np.int64(stations) + self.destination, return_inverse=True)
        return Gains(
            origin=ints(pairs // stations),
            destination=ints(pairs % stations),
            passengers=floats(np.bincount(pair, self.passengers)),
            saved=floats(np.bincount(pair, self.saved)),
        )


def gains(subject: Subject) -> Iterator[Block]:
    if (table := subject.table("travel")) is not None and "minutes_before" in table.column_names:
        table = table.drop_null().filter(pc.field("passengers") > 0)
        saved = floats(table["minutes_before"]) - floats(table["passenger_minutes"])
    elif (table := subject.table("pairs")) is not None:
        saved = (floats(table["base_journey_minutes"]) - floats(table["journey_minutes"])) * floats(table["passengers"])
    else:
        return
    if not saved.round(6).any():
        return
    groups = Gains(
        origin=subject.network.index(table["origin"]),
        destination=subject.network.index(table["destination"]),
        passengers=floats(table["passengers"]),
        saved=saved,
    )
    if "hour" in table.column_names:
        caption = "Minutes saved and lost in each hour, summed over station pairs. Crowding is not counted."
        yield Chart("gains_by_hour", "By hour", caption, partial(by_hour, ints(table["hour"]), saved))
    yield from among_pairs(subject, groups, timed="hour" in table.column_names)


def among_pairs(subject: Subject, groups: Gains, *, timed: bool) -> Iterator[Block]:
    """If they are `timed`, the groups are hours of station pairs, and otherwise whole pairs."""
    pairs = groups.by_pair(len(subject.network))
    caption = f"Passengers by the mean change for their {'station pair and hour' if timed else 'station pair'}."
    yield Chart("gains_spread", "How the change is shared", caption, partial(_spread, groups), wide=not timed)
    caption = "The mean change for a passenger. Blue is quicker and orange slower."
    if len(np.union1d(pairs.origin, pairs.destination)) > MOST_STATIONS:
        caption += f" These are the {MOST_STATIONS} busiest stations."
    yield Chart("gains_by_pair", "By station pair", caption, partial(_by_pair, subject, pairs), wide=True)
    yield from _extremes(subject, pairs, "The pairs that gain most", pairs.saved)
    yield from _extremes(subject, pairs, "The pairs that lose most", -pairs.saved)


def by_hour(hour: Ints, saved: Floats, height: int = 320) -> Figure:
    start_s = np.arange(hour.min(), hour.max() + 1) * HOUR_S
    won = np.bincount(hour - hour.min(), np.maximum(saved, 0))
    lost = np.bincount(hour - hour.min(), np.minimum(saved, 0))
    middle_s = start_s + HOUR_S / 2
    hover = "From %{text}<br><b>%{y:+,.0f} minutes</b>"
    when = {"text": ClockTimes(start_s)}
    traces = [
        style.bars("Saved", middle_s, won, style.BLUE, hover, **when),
        style.bars("Lost", middle_s, lost, style.ORANGE, hover, **when),
        style.dots("Net", middle_s, won + lost, "white", hover, size=7, line={"color": style.INK, "width": 1.5}) | when,
    ]
    x = style.clock_axis(start_s[0], start_s[-1] + HOUR_S, "Wished departure")
    return style.figure(traces, x, style.axis("Passenger-minutes saved"), height, barmode="relative")


def _spread(groups: Gains) -> Figure:
    """Passengers in bands of minutes each: those who lose, then those who are much the same, then those who gain."""
    each = groups.saved / groups.passengers
    side = len(STEPS_MINUTES)  # bands on either side of the middle one
    band = side + np.sign(each).astype(int) * np.searchsorted(STEPS_MINUTES, np.abs(each))
    passengers = np.bincount(band, groups.passengers, 2 * side + 1)
    spans = [f"{low:g} to {high:g}" for low, high in pairwise(STEPS_MINUTES)] + [f"over {STEPS_MINUTES[-1]:g}"]
    names = [*(f"Lose {span}" for span in spans[::-1]), "Much the same", *(f"Gain {span}" for span in spans)]
    colours = [style.ORANGE] * side + [style.FAINT] + [style.BLUE] * side
    shares = [f"{share:.1%}" if share else "" for share in passengers / passengers.sum()]
    labels = {"text": shares, "textposition": "outside", "cliponaxis": False, "orientation": "h"}
    trace = style.bars("", passengers, np.arange(len(names)), colours, "%{x:,.0f} passengers", **labels)
    x = style.axis("Passengers", range=[0, 1.18 * passengers.max()], nticks=5)
    return style.figure([trace], x, style.named_axis(names, "Minutes a passenger"))


def _busiest_stations(subject: Subject, pairs: Gains) -> Ints:
    """Line by line, so that neighbours on the railway are neighbours in the chart."""
    stations = len(subject.network)
    starting = np.bincount(pairs.origin, pairs.passengers, stations)
    use = starting + np.bincount(pairs.destination, pairs.passengers, stations)
    busiest = np.argsort(-use, kind="stable")[: min(MOST_STATIONS, np.count_nonzero(use))]
    longest_first = sorted(subject.paths, key=lambda path: -len(path.station))
    with_repeats = np.concatenate([*(path.station for path in longest_first), busiest])
    in_order = ints(list(dict.fromkeys(with_repeats.tolist())))
    return in_order[np.isin(in_order, busiest)]


def _by_pair(subject: Subject, pairs: Gains) -> Figure:
    shown = _busiest_stations(subject, pairs)
    size = len(shown)
    row = lookup(pairs.origin, shown)
    column = lookup(pairs.destination, shown)
    kept = (row >= 0) & (column >= 0)
    saved_each = pairs.saved / pairs.passengers
    each = np.full((size, size), np.nan)
    each[row[kept], column[kept]] = saved_each[kept].round(2)
    passengers = np.full((size, size), np.nan)
    passengers[row[kept], column[kept]] = pairs.passengers[kept].round()
    labels = subject.labels[shown]
    names = [subject.names[station] for station in shown.tolist()]
    hover = "%{text}<br><b>%{z:+.1f} minutes saved</b> each by %{customdata:,.0f} passengers"
    # The scale ends at a round number that leaves out the few most extreme pairs.
    reach = float(f"{np.quantile(np.abs(saved_each), 0.95):.1g}") or 1.0
    bar = style.colour_bar("Minutes saved a passenger") | {"x": 0, "xanchor": "left", "tickvals": [-reach, 0, reach]}
    cells = {
        "z": each,
        "customdata": passengers,
        "text": [[f"{a} → {b}" for b in labels] for a in labels],
        "colorscale": style.LOSS_TO_GAIN,
        "zmin": -reach,
        "zmax": reach,
        "xgap": 1,
        "ygap": 1,
        "hoverongaps": False,
        "colorbar": bar,
    }
    grid = style.trace("heatmap", "", np.arange(size), np.arange(size), hover, **cells)
    return style.figure(
        [grid],
        style.named_axis(names, "Destination", tickangle=-55),
        style.rows_axis(names, "Origin"),
        max(420, 230 + 14 * size),
        margin={"l": 8, "r": 16, "t": 56, "b": 8},
        meta={"least_width": 190 + 14 * size},
    )


def _extremes(subject: Subject, pairs: Gains, title: str, minutes: Floats) -> Iterator[Block]:
    """The pairs with the most of these minutes, which are those gained or those lost."""
    top = np.argsort(-minutes, kind="stable")[: min(MOST_PAIRS, np.count_nonzero(minutes > 0.5))]
    table = {
        "origin": subject.network.ids.take(pairs.origin[top]),
        "destination": subject.network.ids.take(pairs.destination[top]),
        "passengers": pairs.passengers[top],
        "each": minutes[top] / pairs.passengers[top],
        "all": minutes[top],
    }
    columns: Columns = {
        "origin": ("From", subject.name),
        "destination": ("To", subject.name),
        "passengers": ("Passengers", ",.0f"),
        "each": ("Minutes each", ",.1f"),
        "all": ("In all", ",.0f"),
    }
    yield from listing_of(title, pa.table(table), columns, wide=False)
