"""How the figures of a summary are named and written, wherever they are shown."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

MOST_CLASSES = 12

# key: (label, format). A key that is not here is labelled by its own words.
FIGURES = {
    "passenger_minutes": ("Passenger-minutes", ",.0f"),
    "in_vehicle_minutes": ("  on board", ",.0f"),
    "deviation_minutes": ("  away from the wished time", ",.0f"),
    "waiting_minutes": ("  waiting", ",.0f"),
    "transfer_minutes": ("  changing trains", ",.0f"),
    "perceived_minutes": ("Perceived minutes", ",.0f"),
    "crowding_minutes": ("Crowding minutes", ",.0f"),
    "total_minutes": ("Passenger plus crowding minutes", ",.0f"),
    "perceived_total_minutes": ("Perceived plus crowding minutes", ",.0f"),
    "minutes_per_passenger": ("Minutes a passenger", ",.2f"),
    "passengers": ("Passengers", ",.0f"),
    "unserved": ("Unserved passengers", ",.0f"),
    "mean_wait_minutes": ("Mean wait, minutes", ",.2f"),
    "transfers": ("Changes of train", ",.0f"),
    "left_behind": ("Left behind by a full train", ",.0f"),
    "highest_load": ("Fullest train, passengers", ",.0f"),
    "expected_minutes": ("Expected passenger-minutes", ",.0f"),
    "expected_minutes_error": ("  standard error", ",.0f"),
    "missed_connections": ("Missed connections, passengers a day", ",.1f"),
    "stranded": ("Stranded, passengers a day", ",.1f"),
    "punctuality_percent": ("Punctual arrivals, %", ".1f"),
    "mean_delay_s": ("Mean delay on arrival, s", ",.0f"),
    "knock_on_minutes": ("Knock-on delay, train-minutes a day", ",.1f"),
    "fleet": ("Fleet, trainsets", ",.0f"),
    "train_km": ("Train-km", ",.0f"),
    "train_hours": ("Train-hours", ",.1f"),
    "equilibrium_gap": ("Equilibrium gap", ".1e"),
    "counted_boardings": ("Boardings counted", ",.0f"),
    "counted_alightings": ("Alightings counted", ",.0f"),
    "bus_passengers": ("Passengers who need a bus", ",.0f"),
    "extra_passengers": ("Passengers carried", ",.0f"),
    "extra_unserved": ("Passengers not carried", ",.0f"),
    "coupling_cost": ("Cost of coupling", ",.0f"),
    "revenue": ("Revenue", ",.2f"),
    "operating_cost": ("Operating cost", ",.2f"),
    "adjustment_cost": ("Cost of shifting other trains", ",.2f"),
    "shift_minutes": ("Shift of all trains, minutes", ",.1f"),
    "largest_shift_minutes": ("Largest shift, minutes", ",.1f"),
}
PASSENGER_FIGURES = (
    "passenger_minutes",
    "in_vehicle_minutes",
    "deviation_minutes",
    "waiting_minutes",
    "transfer_minutes",
    "perceived_minutes",
    "crowding_minutes",
    "total_minutes",
    "perceived_total_minutes",
    "minutes_per_passenger",
    "passengers",
    "unserved",
    "transfers",
    "left_behind",
    "highest_load",
)

# The figures of the planners that have their own, with their labels.
STOPS_LABELS = {
    "objective": "Objective, weighted minutes",
    "bound": "  no plan costs less than",
    "dwell_minutes": "Dwell, minutes",
    "delay_minutes": "Delay at the origin, minutes",
    "stops": "Stops between the ends",
    "extra_stops": "Waits with no stop",
    "overtakings": "Overtakings",
    "pairs_without_direct_train": "Pairs with no direct train",
}
STOPS_FIGURES = (*STOPS_LABELS, *PASSENGER_FIGURES)
ENERGY_LABELS = {
    "objective": "Energy, kWh an hour",
    "passenger_energy_kwh": "  for the passengers' weight",
    "bound": "  proven bound",
    "estimate": "  EMSA estimate (no bound)",
    "journey_minutes": "Mean journey, minutes",
    "peak_load": "Fullest track, share of places",
    "fleet": "Fleet, trainsets",
    "passengers": "Passengers an hour",
}
INSERT_LABELS = {
    "extra_passengers": "Passengers carried",
    "extra_unserved": "Passengers not carried",
    "revenue": "Revenue",
    "operating_cost": "Operating cost",
    "adjustment_cost": "Cost of shifting other trains",
}
DESIGN_LABELS = {
    "objective": "Weighted cost",
    "operator_cost": "Operator's cost",
    "train_cost": "  of running trains",
    "line_cost": "  of the line",
    "vehicle_cost": "  of vehicles",
    "coupling_cost": "  of coupling",
    "passenger_cost": "Passengers' time, as money",
}
EXPORT_LABELS = {
    "trains_changed": "Trains changed",
    "trains_added": "Trains added",
    "trains_cancelled": "Trains cancelled",
    "trips_split": "Trips split by their days",
    "blocks_mended": "Blocks mended",
    "conflicts": "Conflicts",
}
REPLAN_LABELS = {
    "passenger_minutes": "Passenger-minutes",
    "unserved": "Passengers with no train",
    "bus_passengers": "Passengers who need a bus",
    "train_km": "Train-km",
    "trains_cancelled": "Trains cancelled",
    "trains_turned_short": "Trains turned short",
    "trains_moved": "Trains retimed",
    "largest_shift_minutes": "  by at most, minutes",
    "fleet": "Fleet, trainsets",
    "trainsets_out_of_place": "  out of place at night",
}
DEMAND_LABELS = {
    "passengers": "Modelled trips",
    "demand_rows": "  in rows",
    "mean_journey_minutes": "Mean journey, minutes",
    "counted_boardings": "Boardings counted",
    "boardings_error_percent": "  missed by the fit, %",
    "counted_alightings": "Alightings counted",
    "alightings_error_percent": "  missed by the fit, %",
    "largest_error": "Largest miss of one count",
}
IMPORT_FIGURES = (
    "stations",
    "sections",
    "single_track_sections",
    "routes",
    "trains",
    "patterns",
    "links",
    "calls",
    "fleet",
    "passengers",
    "conflicts",
    "inherited_conflicts",
)
DESIGN_FIGURES = (
    *DESIGN_LABELS,
    "passenger_minutes",
    "waiting_minutes",
    "in_vehicle_minutes",
    "transfer_minutes",
    "separation_minutes",
    "mean_wait_minutes",
    "passengers",
    "unserved",
    "left_behind",
    "trains",
    "vehicles",
    "couplings",
    "fleet",
)


BUDGET_LABELS = {"train_km": "Train-km", "train_km_budget": "  allowed"}


def is_budget(summary: Mapping[str, Any]) -> bool:
    """Whether it is that of a plan within a budget."""
    return "train_km_budget" in summary


def budget_figures(summary: Mapping[str, Any]) -> tuple[str, ...]:
    """The keys to show. Where passengers book, any figures of queues are only there for their costs."""
    of_queues = ("waiting_minutes", "left_behind") if "deviation_minutes" in summary else ()
    of_passengers = (key for key in PASSENGER_FIGURES if key not in of_queues)
    return ("train_km", "train_km_budget", "trains", "fleet", *of_passengers)


class FigureRow(NamedTuple):
    label: str
    before: str
    after: str
    change: str


def _is_weighted(*plans: Mapping[str, Any]) -> bool:
    return any(plan.get("perceived_minutes") not in (None, plan.get("passenger_minutes")) for plan in plans)


def _with_totals(*plans: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Savings and bounds count crowding too, so where there is any the sum needs a row of its own."""
    if not any(round(plan.get("crowding_minutes") or 0) for plan in plans):
        return list(plans)
    total, time = ("total_minutes", "passenger_minutes")
    if _is_weighted(*plans):
        total, time = ("perceived_total_minutes", "perceived_minutes")
    return [
        {**plan, total: plan[time] + plan["crowding_minutes"]} if "crowding_minutes" in plan else plan for plan in plans
    ]


def _written(value: Any, style: str) -> str:
    """Nought has no sign and no exponent, though rounding error may have given it one."""
    text = format(value, style)
    if isinstance(value, str) or text.strip("-0.e+"):
        return text
    return text.lstrip("-").partition("e")[0]


def _label_and_format(key: str, value: Any) -> tuple[str, str]:
    if key in FIGURES:
        return FIGURES[key]
    label = key.replace("_", " ").capitalize()
    if isinstance(value, str):
        return label, ""
    whole = isinstance(value, int) or (isinstance(value, float) and abs(value) >= 10_000)
    return label, ",.0f" if whole else ",.2f"


def _change(before: Any, after: Any, style: str) -> str:
    """As a percentage. None is given for text, for a gap, from what shows as nought, or if the two look the same."""
    if not before or isinstance(after, str) or "e" in style:
        return ""
    shown_before = _written(before, style)
    if shown_before == _written(after, style) or not shown_before.strip("0."):
        return ""
    return f"{100 * (after - before) / abs(before):+.2f} %"


def figure_row(key: str, before: Any, after: Any, label: str | None = None) -> FigureRow:
    usual_label, style = _label_and_format(key, after)
    return FigureRow(
        label=usual_label if label is None else label,
        before="" if before is None else _written(before, style),
        after=_written(after, style),
        change=_change(before, after, style),
    )


def figure_rows(
    summary: Mapping[str, Any], keys: Iterable[str], labels: Mapping[str, str] | None = None
) -> list[FigureRow]:
    """A row for each of these keys that the summary has a value for. `labels` override the usual ones."""
    plan, start = _with_totals(summary, summary.get("before") or {})
    rows = []
    for key in keys:
        after = plan.get(key)
        if after is None or (key == "perceived_minutes" and not _is_weighted(plan, start)):
            continue
        rows.append(figure_row(key, start.get(key), after, (labels or {}).get(key)))
        if key == "fleet":
            rows += _fleet_rows(plan.get("fleet_by_class", {}), start.get("fleet_by_class"))
    return rows


def _fleet_rows(fleets: Mapping[str, int], before: Mapping[str, int] | None) -> list[FigureRow]:
    """The largest classes. The table `workings` has them all."""
    rows = []
    for name in sorted(fleets, key=lambda name: -fleets[name])[:MOST_CLASSES]:
        was = None if before is None else before.get(name, 0)
        change = _change(was, fleets[name], ",d")
        rows.append(FigureRow(f"  {name}", "" if was is None else f"{was:,}", f"{fleets[name]:,}", change))
    return rows
