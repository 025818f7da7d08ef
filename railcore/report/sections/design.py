"""A designed service: what it costs and whom, or what a budget adds and cuts."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from railcore.model.arrays import floats
from railcore.report import style
from railcore.report.blocks import Block, Chart, Columns, Figure, listing_of
from railcore.report.subject import Subject

MONEY = "in the case's currency"
SWEEP: Columns = {
    "operator_weight": ("Operator's weight", "g"),
    "trains": ("Trains", ","),
    "vehicles": ("Vehicles", ","),
    "fleet": ("Trainsets", ","),
    "operator_cost": ("Operator's cost", ",.0f"),
    "passenger_minutes": ("Passenger-minutes", ",.0f"),
    "mean_wait_minutes": ("Mean wait, min", ".1f"),
    "unserved": ("Not carried", ",.0f"),
}
BUDGETS: Columns = {
    "train_km_percent": ("Budget, %", "g"),
    "train_km": ("Train-km", ",.0f"),
    "trains": ("Trains", ","),
    "fleet": ("Trainsets", ","),
    "passenger_minutes": ("Passenger-minutes", ",.0f"),
    "crowding_minutes": ("Crowding minutes", ",.0f"),
    "unserved": ("Not carried", ",.0f"),
}


def budget(subject: Subject) -> Iterator[Block]:
    if (budgets := subject.table("budgets")) is None:
        return
    caption = "Each point is the service for one budget."
    if len(budgets) == 1:
        caption += " A list in design.train_km_percent adds more of them."
    yield Chart("budget_curve", "Passenger time against train-km", caption, partial(_budget_curve, subject, budgets))
    if len(budgets) > 1:
        yield from listing_of("The service for each budget", budgets, BUDGETS, wide=False)
    columns: Columns = {
        "route": ("Route", subject.route_name),
        "origin": ("From", subject.name),
        "destination": ("To", subject.name),
        "start_s": ("First", style.clock),
        "end_s": ("Last", style.clock),
        "change": ("Change", str),
        "trains_before": ("Trains before", ","),
        "trains": ("Trains", ","),
        "train_km_change": ("Train-km", "+z,.0f"),
    }
    yield from listing_of("What is added and cut", subject.tables["service_changes"], columns, file="service_changes")


def _budget_curve(subject: Subject, budgets: pa.Table) -> Figure:
    hover = "%{x:,.0f} train-km<br>%{y:,.0f} passenger-minutes"
    traces = []
    if len(budgets) > 1:
        line = style.curve(
            "Budgets", floats(budgets["train_km"]), floats(budgets["passenger_minutes"]), style.SKY, hover
        )
        traces.append(_labelled(line, [f"{percent:g} %" for percent in budgets["train_km_percent"].to_pylist()]))
    traces += _before_and_after(subject, "train_km", "passenger_minutes", hover)
    return style.figure(traces, style.axis("Train-km", nticks=5), style.axis("Passenger-minutes"), showlegend=True)


def _labelled(line: Figure, labels: list[str]) -> Figure:
    text = [f"  {label}" for label in labels]
    return line | {"mode": "lines+markers+text", "text": text, "textposition": "top right", "cliponaxis": False}


def _before_and_after(subject: Subject, x: str, y: str, hover: str) -> list[Figure]:
    summary = subject.summary
    plans = (("Before", summary["before"], style.MUTED, "square"), ("This service", summary, style.BLUE, "diamond"))
    return [
        style.dots(name, [figures[x]], [figures[y]], colour, hover, size=13, symbol=symbol)
        for name, figures, colour, symbol in plans
        if figures
    ]


def costs(subject: Subject) -> Iterator[Block]:
    if (parts := subject.table("costs")) is None or subject.table("budgets") is not None:
        return
    sweep = subject.tables["sweep"]
    caption = "Each point is a service designed for one weight of the operator's cost."
    if len(sweep) == 1:
        caption += " --sweep adds more of them."
    yield Chart("cost_curve", "Cost against passenger time", caption, partial(_curve, subject, sweep))
    yield Chart("costs", "What it costs, and whom", "Passengers' time counts as money.", partial(_parts, parts))
    if len(sweep) > 1:
        yield from listing_of("The services of the sweep", sweep, SWEEP)
    columns: Columns = {
        "train": ("Train", str),
        "origin": ("From", subject.name),
        "destination": ("To", subject.name),
        "departure_s": ("Leaves", style.clock),
        "arrival_s": ("Arrives", style.clock),
        "stops": ("Stops", ","),
        "vehicles": ("Vehicles", ","),
        "capacity": ("Places", ",.0f"),
        "highest_load": ("Highest load", ",.0f"),
        "passengers": ("Boardings", ",.0f"),
        "operator_cost": ("Cost", ",.0f"),
    }
    yield from listing_of("The trains", subject.tables["train_plan"], columns, file="train_plan")


def _curve(subject: Subject, sweep: pa.Table) -> Figure:
    hover = "Cost %{y:,.0f}<br>%{x:,.0f} passenger-minutes"
    traces = []
    if len(sweep) > 1:
        minutes = floats(sweep["passenger_minutes"])
        line = style.curve("Other weights", minutes, floats(sweep["operator_cost"]), style.SKY, hover)
        traces.append(_labelled(line, [f"{weight:g}" for weight in sweep["operator_weight"].to_pylist()]))
    traces += _before_and_after(subject, "passenger_minutes", "operator_cost", hover)
    alone = {"rangemode": "tozero"} if len(traces) == 1 else {}
    x = style.axis("Passenger-minutes", nticks=5, **alone)
    y = style.axis(f"Operator's cost, {MONEY}", **alone)
    return style.figure(traces, x, y, showlegend=True)


def _parts(parts: pa.Table) -> Figure:
    payer = np.array(parts["borne_by"].to_pylist())
    cost = floats(parts["cost"])
    row = np.arange(len(parts))
    traces = [
        style.bars(who.capitalize(), cost[payer == who], row[payer == who], colour, "%{x:,.0f}", orientation="h")
        for who, colour in (("operator", style.BLUE), ("passengers", style.ORANGE))
    ]
    y = style.rows_axis([part.capitalize() for part in parts["part"].to_pylist()])
    return style.figure(traces, style.axis(f"Cost, {MONEY}", nticks=5), y, barmode="overlay")
