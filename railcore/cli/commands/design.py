"""`railcore design`."""

from collections import defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table

from railcore.cli import options, terminal
from railcore.cli.case_command import case_command, print_figures
from railcore.model.figures import DESIGN_FIGURES, DESIGN_LABELS

if TYPE_CHECKING:
    from railcore.model.result import Result

MOST_ROUTES = 16


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, DESIGN_FIGURES, DESIGN_LABELS)
    for table in (_routes(result), _waits(result), *([_sweep(result)] if len(result.sweep) > 1 else [])):
        out.print()
        out.print(table)


def _routes(result: "Result") -> Table:
    names = {row["station"]: row["name"] or row["station"] for row in result.case.stations.to_pylist()}
    routes = defaultdict(list)
    for train in result.train_plan.to_pylist():
        routes[f"{names[train['origin']]} - {names[train['destination']]}"].append(train)
    rows: list[tuple[Any, ...]] = []
    for route, trains in sorted(routes.items(), key=lambda item: -len(item[1])):
        stops, vehicles = (sorted(train[key] for train in trains) for key in ("stops", "vehicles"))
        spans = ("-".join(map(str, dict.fromkeys((values[0], values[-1])))) for values in (stops, vehicles))
        rows.append((route, len(trains), *spans, f"{sum(train['passengers'] for train in trains):,.0f}"))
    if len(rows) > MOST_ROUTES + 1:
        rows[MOST_ROUTES:] = [(f"{len(rows) - MOST_ROUTES} more routes", sum(row[1] for row in rows[MOST_ROUTES:]))]
    return terminal.table(("Route", "Trains", "Stops", "Vehicles", "Boardings"), rows)


def _waits(result: "Result") -> Table:
    passengers, edges = result.waits["passengers"].to_numpy(), (0, 10, 20, 30, 60, None)
    spans = list(pairwise(edges))
    headers = [f"{low}-{high}" if high else f"over {low}" for low, high in spans]
    shares = [f"{passengers[low:high].sum() / (passengers.sum() or 1):.1%}" for low, high in spans]
    return terminal.table(("Wait, minutes", *headers), [("Passengers", *shares)])


def _sweep(result: "Result") -> Table:
    columns = {
        "operator_weight": ("Weight", "g"),
        "trains": ("Trains", ","),
        "operator_cost": ("Operator's cost", ",.0f"),
        "passenger_minutes": ("Passenger-minutes", ",.0f"),
        "mean_wait_minutes": ("Mean wait", ".1f"),
    }
    rows = [[format(row[key], style) for key, (_, style) in columns.items()] for row in result.sweep.to_pylist()]
    return terminal.table([header for header, _ in columns.values()], rows)


command = case_command(
    "design",
    "design_service",
    """A whole service from nothing, or from the case's timetable: trains, routes, stops, lengths and times.

    Example: `railcore design changzhutan-21 --sweep 0.4,0.6,0.8`
    """,
    show,
    settings={
        "design.sweep_weights": options.option(
            "sweep", str, "--sweep", "Further operator's weights to design for, such as 0.4,0.6,0.8.", "WEIGHTS"
        )
    },
)
