"""A timetable under delay: its weak points, where and when trains are late, and how that compares with observations."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import floats, ints
from railcore.model.delay_figures import COMPARISON_HEADERS, comparison_rows, doubt_of_meets
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, Listing, listing_of
from railcore.report.subject import Subject

MOST_LISTED = 12
SIDES = (("Observed", "observed_s", style.ORANGE), ("Simulated", "simulated_s", style.BLUE))
MENDING = "With the slack to add, a point would hold on 19 days in 20, or on all days if it does that already."


def weak_points(subject: Subject) -> Iterator[Block]:
    if (points := subject.table("weak_points")) is None:
        return
    columns: Columns = {
        "kind": ("Kind", lambda kind: kind.replace("_", " ")),
        "station": ("Station", subject.name),
        "time_s": ("Time", style.clock),
        "train": ("First train", str),
        "next_train": ("Second train", str),
        "passenger_minutes": ("Passenger-min a day", ",.0f"),
        "train_minutes": ("Train-min a day", ",.1f"),
        "fails_percent": ("Fails, % of days", ".0f"),
        "missed": ("Passengers a day", ",.1f"),
        "stranded": ("Stranded", ",.1f"),
        "slack_s": ("Slack, s", ","),
        "add_s": ("Slack to add, s", ","),
    }
    is_connection = pc.field("kind") == "connection"
    for listing in listing_of(
        "Trains that wait for others, the costliest first", points.filter(~is_connection), columns
    ):
        doubt = doubt_of_meets(subject.case, points["kind"].to_pylist())
        yield listing._replace(note=f"The second train waits for the first. {MENDING} {doubt}".strip())
    connections = points.filter(is_connection).drop_columns("kind")
    for listing in listing_of("Missed connections, the costliest first", connections, columns):
        yield listing._replace(note=f"The second train leaves without the passengers of the first. {MENDING}")


def punctuality(subject: Subject) -> Iterator[Block]:
    if (calls := subject.table("call_delays")) is None or not pc.sum(calls["mean_delay_s"]).as_py():
        return
    limit_minutes = subject.case.parameters.delays.punctual_s / 60
    caption = f"The share of arrivals that are at most {limit_minutes:g} minutes late, by their timetabled hour."
    yield Chart("punctuality", "Punctuality through the day", caption, partial(_by_hour, calls))
    if (days := subject.table("days")) is not None:
        caption = "What delay adds to all passengers' journeys on each simulated day, missed connections included."
        yield Chart("days", "Good days and bad days", caption, partial(_days, subject, days))

    lateness: Columns = {"mean_delay_s": ("Mean delay, s", ",.0f"), "punctuality_percent": ("Punctual, %", ".1f")}
    stations = calls.group_by("station", use_threads=False).aggregate([(name, "mean") for name in lateness])
    stations = stations.rename_columns([name.removesuffix("_mean") for name in stations.column_names])
    yield from listing_of(
        "Stations where trains arrive latest",
        stations.sort_by([("mean_delay_s", "descending")]),
        {"station": ("Station", subject.name), **lateness},
        most=MOST_LISTED,
        wide=False,
    )
    yield from listing_of(
        "Trains that others delay most, at the end of their runs",
        subject.tables["train_delays"].sort_by([("knock_on_s", "descending"), ("mean_delay_s", "descending")]),
        {"train": ("Train", str), "knock_on_s": ("Knock-on, s", "z,.0f"), **lateness},
        most=MOST_LISTED,
        wide=False,
    )


def observed(subject: Subject) -> Iterator[Block]:
    if (quantiles := subject.table("delay_quantiles")) is None:
        return
    caption = "The share of arrivals that are at most so late. An early one counts as on time."
    yield Chart("observed", "How delay is spread", caption, partial(_spread, quantiles))
    if len(quantiles["part"].unique()) > 1:
        caption = "The median and the 90th percentile, by how much of its running time a train has behind it."
        yield Chart("observed_along", "Delay along the run", caption, partial(_along, quantiles))
    values = ", ".join(f"{key} = {value:g}" for key, value in subject.summary["delays"].items())
    note = f"{subject.summary['observations']:,} observations, against a simulation with {values}."
    rows = comparison_rows(subject.summary)
    yield Listing("Figures", COMPARISON_HEADERS, rows, [False, True, True], note=note, wide=False)
    if reasons := Counter(subject.case.observed_delays["left_out"].drop_null().to_pylist()):
        rows = [(reason, f"{count:,}") for reason, count in reasons.most_common()]
        note = "The table “observed_delays” has each of them, with its row in the file."
        yield Listing("Observations left out", ("Reason", "Rows"), rows, [False, True], note=note, wide=False)


def _by_hour(calls: pa.Table) -> Figure:
    hours, hour = np.unique(ints(calls["arrival_s"]) // 3600, return_inverse=True)
    percent = np.bincount(hour, floats(calls["punctuality_percent"])) / np.bincount(hour)
    text = [f"{style.clock(3600 * each)} to {style.clock(3600 * each + 3600)}" for each in hours.tolist()]
    line = style.curve("Punctual", 3600.0 * hours + 1800, percent, style.BLUE, "%{text}<br><b>%{y:.1f} %</b>")
    x = style.clock_axis(3600 * int(hours[0]), 3600 * int(hours[-1] + 1))
    y = style.axis("Punctual arrivals, %", range=[max(min(percent.min() - 2, 90), 0), 100.5])
    return style.figure([line | {"text": text, "mode": "lines+markers"}], x, y)


def _days(subject: Subject, days: pa.Table) -> Figure:
    count, edges = np.histogram(floats(days["passenger_minutes"]) - subject.summary["passenger_minutes"], bins=20)
    hover = "About %{x:,.0f} minutes<br><b>%{y:,} days</b>"
    bars = style.bars("Days", (edges[:-1] + edges[1:]) / 2, floats(count), style.BLUE, hover)
    return style.figure([bars], style.axis("Passenger-minutes lost to delay"), style.axis("Days"), bargap=0.05)


def _spread(quantiles: pa.Table) -> Figure:
    whole = quantiles.filter(pc.field("part") == quantiles["part"][0])
    hover = "%{y} % are at most <b>%{x:.1f} minutes</b> late"
    traces = [
        style.curve(name, floats(whole[column]) / 60, floats(whole["percentile"]), colour, hover)
        | {"mode": "lines+markers"}
        for name, column, colour in SIDES
    ]
    x = style.axis("Delay, minutes", rangemode="tozero")
    return style.figure(traces, x, style.axis("Arrivals, %", range=[0, 102]), showlegend=True)


def _along(quantiles: pa.Table) -> Figure:
    quarters = quantiles.filter(pc.field("part") != quantiles["part"][0])
    names = quarters["part"].unique().to_pylist()
    traces = []
    for percentile, words, dash in ((50, "median", "solid"), (90, "90th percentile", "dash")):
        rows = quarters.filter(pc.field("percentile") == percentile)
        for name, column, colour in SIDES:
            minutes = floats(rows[column]) / 60
            line = style.curve(f"{name} {words}", list(range(len(names))), minutes, colour, "%{y:.1f} min", dash=dash)
            traces.append(line | {"mode": "lines+markers"})
    y = style.axis("Delay, minutes", rangemode="tozero")
    return style.figure(traces, style.named_axis(names, "Part of the run"), y, showlegend=True)
