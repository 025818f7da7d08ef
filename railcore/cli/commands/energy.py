"""`railcore energy`."""

from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table

from railcore.cli import terminal
from railcore.cli.case_command import case_command, print_figures
from railcore.cli.options import option
from railcore.model.figures import ENERGY_LABELS

if TYPE_CHECKING:
    from railcore.model.result import Result


# column: (header, format)
PLAN = {"energy_kwh": ("kWh", ",.0f"), "journey_minutes": ("Journey, min", ".2f"), "headways_s": ("Headways, s", "")}
CLOSURE = {
    "station": ("Closed", ""),
    "energy_kwh": ("kWh (ECI)", ",.0f"),
    "energy_change_kwh": ("Change (EII)", "+,.0f"),
    "energy_change": ("Share (EIP)", "+.1%"),
    "most_demand": ("Most demand (MAP)", ".0%"),
    "unserved": ("Cut off", ",.0f"),
}
STUDIES = {
    "curve": ("Energy against journey time", {"max_journey_increase": ("Cap", "+.1%"), **PLAN}),
    "transfer_weights": ("Transfer weights", {"transfer_weight": ("Weight", "g"), **PLAN}),
    "comparison": ("Networks", {"case": ("Case", ""), "energy_change_kwh": ("Change", "+,.0f"), **PLAN}),
    "closures": ("Interchanges closed, at reduced demand", CLOSURE),
    "comparison_closures": ("Interchanges closed in the second network", CLOSURE),
}


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, ENERGY_LABELS, ENERGY_LABELS)
    out.print()
    out.print(_lines(result))
    for name, (title, columns) in STUDIES.items():
        if name in result.tables:
            out.print()
            _show_study(result.tables[name].to_pylist(), title, columns, out)


def _lines(result: "Result") -> Table:
    """Each line's figures, before and after."""
    styles = {"headway_s": "", "fleet": "", "energy_kwh": ",.0f", "peak_load": ".0%"}
    rows = []
    for line in result.line_plan.to_pylist():
        changes = [f"{line[f'base_{key}']:{style}} to {line[key]:{style}}" for key, style in styles.items()]
        rows.append([line["line"], *changes])
    return terminal.table(("Line", "Headway, s", "Fleet", "kWh an hour", "Peak load"), rows)


def _show_study(study: list[dict[str, Any]], title: str, columns: dict[str, tuple[str, str]], out: Console) -> None:
    rows = [
        ["none" if row[key] is None else format(row[key], style) for key, (_, style) in columns.items()]
        for row in study
    ]
    out.print(terminal.table([header for header, _ in columns.values()], rows, title=title))
    for shown, row in zip(rows, study):
        if row["fault"]:
            out.print(f"{shown[0]}: {row['fault']}", soft_wrap=True)


command = case_command(
    "energy",
    "minimize_energy",
    """Choose the headways and speeds of a metro, for least energy.

    Example: `railcore energy xian-metro --max-journey-increase 0.1`
    """,
    show,
    cases=[option("compare", str, "--compare", "Plan a second network for the same demand.", "CASE")],
    settings={
        "energy.period_start": option("at", str, "--at", "Start of the hour to plan. Else the busiest.", "HH:MM"),
        "energy.max_journey_increase": option(
            "max_journey_increase",
            float,
            "--max-journey-increase",
            "Cap the mean journey's rise: 0.05 is 5 %.",
            "SHARE",
        ),
        "energy.thorough": option("thorough", bool, "--thorough", "Search longer, for a little less energy."),
        "energy.curve": option("curve", bool, "--curve", "Trace energy against journey time."),
        "energy.sweep": option("sweep", bool, "--sweep", "Plan again at other transfer weights."),
        "energy.closures": option("closures", bool, "--closures", "Plan again with each interchange closed."),
    },
)
