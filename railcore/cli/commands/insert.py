"""`railcore insert`."""

from collections import Counter
from typing import TYPE_CHECKING

from rich.console import Console

from railcore.cli import options, terminal
from railcore.cli.case_command import case_command, print_figures, station_names
from railcore.model.clock import format_clock
from railcore.model.errors import counted, listing
from railcore.model.figures import INSERT_LABELS

if TYPE_CHECKING:
    from railcore.model.result import Result

MOST_SCHEMES = 5
MOST_MOVES = 12
MOST_REJECTED = 3


def show(result: "Result", out: Console) -> None:
    summary = result.summary
    print_figures(result, out, INSERT_LABELS, INSERT_LABELS)
    if summary["extra_trains"]:
        out.print(f"\nAdd {counted(summary['extra_trains'], 'train')}, worth {summary['objective']:,.2f}", style="bold")
        _show_trains(result, out)
        out.print("\nMaking room", style="bold")
        _show_lines(out, result.moves["message"].to_pylist() or ["Every train runs as planned."], MOST_MOVES, "moves")
    else:
        out.print(f"\nAdd nothing: {_why_nothing(result)}", style="bold")
    _show_schemes(result, out)
    rejected = [row for row in result.candidates.to_pylist() if row["status"] == "rejected"]
    if rejected:
        out.print(f"\nRejected: {len(rejected):,} of {counted(summary['candidates'], 'departure')}", style="bold")
        lines = [f"{format_clock(row['departure_s'])}  {row['reason']}" for row in rejected]
        _show_lines(out, lines, MOST_REJECTED, "candidates")
    winners = Counter(result.sweep["departures"].to_pylist())
    if len(result.sweep) > 1:
        wins = [f"{'no train' if name == 'none' else name} at {count}" for name, count in winners.most_common()]
        out.print(f"\nBest at the {len(result.sweep)} pairs of costs in the sweep: {listing(wins, 4)}.", soft_wrap=True)


def _why_nothing(result: "Result") -> str:
    if result.schemes["value"].null_count < len(result.schemes):
        return "no scheme that was retimed earns more than it costs."
    tried = "not tried" not in result.candidates["status"].to_pylist()
    return "no scheme has room." if tried else "the search was stopped before it had found room."


def _show_trains(result: "Result", out: Console) -> None:
    trains = result.extra_trains.to_pylist()
    rows = [
        (
            row["train"],
            format_clock(row["departure_s"]),
            format_clock(row["arrival_s"]),
            row["cars"],
            f"{row['passengers']:,.0f}",
            f"{row['peak_seat_load'] + row['peak_sleeper_load']:,.0f}",
            f"{row['seat_places'] + row['sleeper_places']:,}",
        )
        for row in trains
    ]
    out.print(terminal.table(("Train", "Leaves", "Arrives", "Cars", "Passengers", "Peak demand", "Places"), rows))
    names = station_names(result.case)
    timetable = result.timetable.select(["train", "station", "stops"]).to_pylist()
    stops = [names[row["station"]] for row in timetable if row["stops"] and row["train"] == trains[0]["train"]]
    out.print(f"Calling at {listing(stops, len(stops))}.", soft_wrap=True)


def _show_schemes(result: "Result", out: Console) -> None:
    rows = [
        (
            scheme["departures"],
            scheme["cars"],
            f"{scheme['attraction']:.1%}",
            f"{scheme['shift_minutes']:,.1f}",
            f"{scheme['value']:,.2f}",
        )
        for scheme in result.schemes[:MOST_SCHEMES].to_pylist()
        if scheme["value"] is not None
    ]
    if rows:
        summary = result.summary
        among = "very many schemes" if summary["schemes"] is None else counted(summary["schemes"], "scheme")
        out.print(f"\nBest of {among}, from {counted(summary['retimings'], 'retiming')}", style="bold")
        out.print(terminal.table(("Departures", "Cars", "Drawn", "Shift, min", "Value"), rows, left=2))


def _show_lines(out: Console, lines: list[str], most: int, table: str) -> None:
    for line in lines[:most]:
        out.print(line, soft_wrap=True)
    if len(lines) > most:
        out.print(f"... and {len(lines) - most:,} more. --out writes them all to {table}.csv.")


command = case_command(
    "insert",
    "insert_trains",
    """Add the extra trains that pay best: how many, when, how long, and whom they push aside.

    Example: `railcore insert hohhot-wuhai`
    """,
    show,
    files=[options.EXTRA_DEMAND, options.TIMETABLE],
)
