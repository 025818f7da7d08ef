"""`railcore simulate`."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from rich.console import Console

from railcore.cli import options, terminal
from railcore.cli.case_command import case_command, print_figures, station_names
from railcore.model.clock import format_clock
from railcore.model.delay_figures import COMPARISON_HEADERS, SIMULATE_LABELS, comparison_rows, doubt_of_meets

if TYPE_CHECKING:
    from railcore.model.result import Result

DAYS = options.option("days", int, "--days", "Days to simulate. The default is 256.", "N")
MOST_OF_A_KIND = 3


def show(result: "Result", out: Console) -> None:
    print_figures(result, out, SIMULATE_LABELS, SIMULATE_LABELS)
    if rows := comparison_rows(result.summary):
        out.print()
        out.print(terminal.table(COMPARISON_HEADERS, rows))
    if len(result.weak_points):
        _print_weak_points(result, out)


def _print_weak_points(result: "Result", out: Console) -> None:
    points = result.weak_points
    names = station_names(result.case)
    cost = "passenger_minutes" if "passenger_minutes" in points.column_names else "train_minutes"
    rows = [
        (
            point["kind"].replace("_", " "),
            names[point["station"]],
            format_clock(point["time_s"]).removesuffix(":00"),
            f"{point['train']} > {point['next_train']}",
            f"{point[cost]:,.1f}",
            f"{point['slack_s']:,} s",
            f"{point['add_s']:,} s",
        )
        for point in _first_of_each_kind(points.to_pylist())
    ]
    out.print()
    out.print(terminal.table(("Weak point", "Station", "Time", "Trains", "Cost", "Slack", "To add"), rows, left=4))
    if len(points) > len(rows):
        out.print(f"... and {len(points) - len(rows):,} more. --out writes them to weak_points.csv.")
    out.print(f"The cost is in {cost.replace('_', '-')} a day. With the slack to add, it holds on 19 days in 20.")
    if doubt := doubt_of_meets(result.case, [kind for kind, *_ in rows]):
        out.print(doubt)


def _first_of_each_kind(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    seen: Counter[str] = Counter()
    first = []
    for point in points:
        seen[point["kind"]] += 1
        if seen[point["kind"]] <= MOST_OF_A_KIND:
            first.append(point)
    return first


command = case_command(
    "simulate",
    "simulate",
    """Run the timetable through days of random delays: punctuality, missed connections and weak points.

    Example: `railcore simulate hawkdale --days 100 --out delays`

    With your own files: `railcore simulate gtfs.zip --demand demand.csv --date 2016-03-31 --set delays.origin_s=90`
    """,
    show,
    files=[options.TIMETABLE],
    settings={"delays.days": DAYS},
    fails_on_conflicts=False,
)
