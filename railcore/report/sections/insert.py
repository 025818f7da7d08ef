"""Extra trains: the schemes, ranked, and the trains that they shift."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import floats, ints
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, listing_of
from railcore.report.subject import Subject

MOST_SCHEMES = 12
MONEY = "in the case's currency"
TRAINS: Columns = {
    "train": ("Train", str),
    "departure_s": ("Leaves", style.clock),
    "arrival_s": ("Arrives", style.clock),
    "cars": ("Cars", ","),
    "passengers": ("Passengers", ",.0f"),
    "revenue": ("Revenue", ",.0f"),
    "peak_seat_load": ("Peak demand for seats", ",.0f"),
    "seat_places": ("Seats", ","),
}
SCHEMES: Columns = {
    "rank": ("Rank", ","),
    "departures": ("Departures", str),
    "cars": ("Cars", str),
    "passengers": ("Passengers", ",.0f"),
    "revenue": ("Revenue", ",.0f"),
    "operating_cost": ("Running cost", ",.0f"),
    "adjustment_cost": ("Cost of shifts", ",.0f"),
    "value": ("Value", ",.0f"),
    "shift_minutes": ("Shift, min", ",.1f"),
    "adjusted_trains": ("Trains shifted", ","),
    "shifted": ("Which", str),
}
WINNERS: Columns = {
    "departures": ("Best scheme", str),
    "value_count": ("Pairs of costs", ","),
    "value_min": ("Least value", ",.0f"),
    "value_max": ("Most", ",.0f"),
}


def extra_trains(subject: Subject) -> Iterator[Block]:
    if (schemes := subject.tables.get("schemes")) is None:
        return
    yield from listing_of("The trains to add", subject.tables["extra_trains"], TRAINS)
    moves: Columns = {"time_s": ("Time", style.clock), "message": ("What changes", str)}
    yield from listing_of("Making room", subject.tables["moves"], moves, file="moves")
    if len(ranked := schemes.filter(schemes["value"].is_valid())):
        caption = "What is left of each scheme's revenue after running its trains and shifting others."
        yield Chart("schemes", "The best schemes", caption, partial(_schemes, ranked[:MOST_SCHEMES]))
    if (candidates := subject.table("candidates")) is not None:
        caption = "What one train would be worth at each departure, on its own."
        yield Chart("candidates", "Departures", caption, partial(_candidates, candidates))
        yield from listing_of("Schemes, ranked", ranked, SCHEMES, file="schemes")
        rejected = candidates.filter(pc.field("status") == "rejected")
        why: Columns = {"departure_s": ("Departure", style.clock), "reason": ("Why", str)}
        yield from listing_of("Departures that have no room", rejected, why, file="candidates")
    if len(sweep := subject.tables["sweep"]) > 1:
        by_winner = sweep.group_by("departures", use_threads=False)
        wins = by_winner.aggregate([("value", "count"), ("value", "min"), ("value", "max")])
        wins = wins.sort_by([("value_count", "descending")])
        yield from listing_of("If running and shifting cost more or less", wins, WINNERS, wide=False)


def _schemes(schemes: pa.Table) -> Figure:
    row = np.arange(len(schemes))
    parts = (
        ("Value", "value", style.BLUE),
        ("Running cost", "operating_cost", style.FAINT),
        ("Cost of shifts", "adjustment_cost", style.ORANGE),
    )
    traces = [
        style.bars(name, floats(schemes[column]), row, colour, name + ": %{x:,.0f}", orientation="h")
        for name, column, colour in parts
    ]
    x = style.axis(f"Money, {MONEY}")
    y = style.rows_axis([_scheme_name(scheme) for scheme in schemes.to_pylist()], "Departures")
    return style.figure(traces, x, y, 380, barmode="relative")


def _scheme_name(scheme: dict[str, Any]) -> str:
    departures = scheme["departures"].replace("+", ", ")
    return f"✓ {departures}" if scheme["chosen"] else departures


def _candidate_label(candidate: dict[str, Any]) -> str:
    if candidate["value"] is None:
        outcome = style.literal(candidate["reason"] or "not tried").replace(", ", ",<br>")
    else:
        outcome = f"worth {candidate['value']:,.0f}"
    return f"<b>{style.clock(candidate['departure_s'])}</b><br>{outcome}"


def _candidates(candidates: pa.Table) -> Figure:
    time_s = ints(candidates["departure_s"])
    value = floats(candidates["value"], missing=0)
    status = np.array(candidates["status"].to_pylist())
    labels = np.array([_candidate_label(candidate) for candidate in candidates.to_pylist()])
    traces = []
    for name, kinds, colour, marker in (
        ("Chosen", ["chosen"], style.ORANGE, {"symbol": "diamond", "size": 13}),
        ("Has room", ["fits", "not kept"], style.BLUE, {}),
        ("No room", ["rejected"], style.RED, {"symbol": "x"}),
    ):
        shown = np.isin(status, kinds)
        if shown.any():
            dots = style.dots(name, time_s[shown], value[shown], colour, "%{text}", **marker)
            traces.append(dots | {"text": labels[shown].tolist()})
    x = style.clock_axis(time_s.min() - 900, time_s.max() + 900, "Departure")
    return style.figure(traces, x, style.axis(f"Value, {MONEY}", rangemode="tozero"), 380, showlegend=True)
