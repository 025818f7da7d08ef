"""`railcore design`."""

from collections import defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table

from railcore.cli import options, terminal
from railcore.cli.case_command import case_command, print_figures, station_names
from railcore.cli.savings import print_cross_checks
from railcore.model.clock import format_clock
from railcore.model.figures import BUDGET_LABELS, DESIGN_FIGURES, DESIGN_LABELS, budget_figures, is_budget

if TYPE_CHECKING:
    from railcore.model.result import Result

MOST_ROUTES = 16
MOST_CHANGES = 24
WAIT_EDGES_MINUTES = (0, 10, 20, 30, 60, None)


def show(result: "Result", out: Console) -> None:
    if is_budget(result.summary):
        print_figures(result, out, budget_figures(result.summary), BUDGET_LABELS)
        tables = [_service_changes(result)]
        if len(result.budgets) > 1:
            tables.append(_budgets(result))
    else:
        print_figures(result, out, DESIGN_FIGURES, DESIGN_LABELS)
        tables = [_routes(result), _waits(result)]
        if len(result.sweep) > 1:
            tables.append(_sweep(result))
    print_cross_checks(result, out)
    for table in tables:
        out.print()
        out.print(table)


def _service_changes(result: "Result") -> Table | str:
    """Those with the most train-km, in the order of the table."""
    changes = result.service_changes.to_pylist()
    if not changes:
        return "Every line keeps its trains."
    names = station_names(result.case)
    routes = [] if result.case.routes is None else result.case.routes.to_pylist()
    route_names = {route["route"]: route["short_name"] for route in routes}
    by_size = sorted(range(len(changes)), key=lambda index: -abs(changes[index]["train_km_change"]))
    rows = []
    for change in (changes[index] for index in sorted(by_size[:MOST_CHANGES])):
        route = route_names.get(change["route"]) or change["route"] or ""
        hours = "-".join(dict.fromkeys(format_clock(change[end])[:-3] for end in ("start_s", "end_s")))
        way = f"{names[change['origin']]} - {names[change['destination']]}"
        rows.append((route, way, hours, change["change"], f"{change['train_km_change']:+z,.0f}"))
    if others := by_size[MOST_CHANGES:]:
        km = sum(changes[index]["train_km_change"] for index in others)
        rows.append(("", "", "", f"{len(others):,} more in service_changes", f"{km:+z,.0f}"))
    return terminal.table(("Route", "Direction", "Leaving", "Change", "Train-km"), rows, left=4)


def _budgets(result: "Result") -> Table:
    before_minutes = result.summary["before"]["passenger_minutes"]
    rows = [
        (
            f"{row['train_km_percent']:g} %",
            *(f"{row[key]:,.0f}" for key in ("train_km", "trains", "fleet", "passenger_minutes")),
            f"{row['passenger_minutes'] - before_minutes:+z,.0f}",
        )
        for row in result.budgets.to_pylist()
    ]
    return terminal.table(("Budget", "Train-km", "Trains", "Fleet", "Passenger-minutes", "Change"), rows)


def _routes(result: "Result") -> Table:
    names = station_names(result.case)
    routes = defaultdict(list)
    for train in result.train_plan.to_pylist():
        routes[f"{names[train['origin']]} - {names[train['destination']]}"].append(train)
    rows: list[tuple[Any, ...]] = []
    for route, trains in sorted(routes.items(), key=lambda item: -len(item[1])):
        stops = _range([train["stops"] for train in trains])
        vehicles = _range([train["vehicles"] for train in trains])
        boardings = sum(train["passengers"] for train in trains)
        rows.append((route, len(trains), stops, vehicles, f"{boardings:,.0f}"))
    if len(rows) > MOST_ROUTES + 1:
        others = rows[MOST_ROUTES:]
        other_trains = sum(row[1] for row in others)
        rows[MOST_ROUTES:] = [(f"{len(others)} more routes", other_trains)]
    return terminal.table(("Route", "Trains", "Stops", "Vehicles", "Boardings"), rows)


def _range(values: list[int]) -> str:
    least, most = min(values), max(values)
    return str(least) if least == most else f"{least}-{most}"


def _waits(result: "Result") -> Table:
    passengers = result.waits["passengers"].to_numpy()  # [minute]
    spans = list(pairwise(WAIT_EDGES_MINUTES))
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

    With `--set design.train_km_percent=90`: the least passenger time within that share of the published train-km.

    Example: `railcore design changzhutan-21 --sweep 0.4,0.6,0.8`
    """,
    show,
    settings={
        "design.sweep_weights": options.option(
            "sweep", str, "--sweep", "Further operator's weights to design for, such as 0.4,0.6,0.8.", "WEIGHTS"
        )
    },
)
