"""`python -m benchmarks.page` writes docs/benchmarks.md, and its plots, from the figures in benchmarks/results."""

import json
import math
from html import escape
from pathlib import Path
from typing import Any

from benchmarks.savings_plot import CURVES, savings_plot

HERE = Path(__file__).parent
TITLES = {
    "booking": "The booking model",
    "optimize": "optimize",
    "search": "The search of optimize, against the last release",
    "delays": "Delays",
    "compare": "Comparing",
    "budget": "Budgets",
    "replan": "Replanning",
    "rules": "Operating rules",
    "transfers": "Transfer rules",
    "release": "Against the last release",
    "scale": "Scale",
    "startup": "Start-up",
    "static": "Static equilibrium",
    "stops_printed": "stops: the paper's printed instances",
    "stops_variants": "stops: variants",
    "files": "Reading files",
    "export": "Publishing a plan",
    "demand": "Modelled demand",
    "taps": "Tap records and exit counts",
    "inference": "Inferred track",
    "report": "The report",
    "batch": "Batches and threads",
}
INTRODUCTION = """<!-- Written by `make docs` from benchmarks/results. Measure again; do not change this page. -->
# Benchmarks

```sh
make bench
make bench BENCH="--full --save"
```

The first runs the quick set in minutes. The second adds the long baselines and keeps the figures, from which
`make docs` writes this page. Name topics to run only those; the longest run only when named. Rows that need real
feeds find them through `RAILCORE_DATA`, and are skipped without it. Each topic runs alone in its own process.
railcore and its peer take turns on the same input, and their answers must agree before their times are compared.
Times are medians, with the least and the most in brackets. The files in `benchmarks/results` also hold CPU times,
peak memory and versions.

These figures come from virtual cores, whose speed drifts with the host's other work. That slows vector code most, so
a ratio can move by a third or more between runs.

![Speed against each peer, with the target](benchmarks.svg)
"""
BLUE, ORANGE, LABELS, BARS = "#0072b2", "#d55e00", 560, 380


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def duration(timing: dict[str, Any] | None) -> str:
    if timing is None:
        return ""
    scale, unit = (1, "s") if timing["median_s"] >= 1 else (1000, "ms")
    median, least, most = (number(scale * timing[key]) for key in ("median_s", "least_s", "most_s"))
    return f"{median} {unit}" + f" ({least}-{most})" * (timing["repeats"] > 1)


def met(row: dict[str, Any]) -> bool:
    low, high = row["at_least"], row["at_most"]
    return (low is None or row["value"] >= low) and (high is None or row["value"] <= high)


def section(record: dict[str, Any]) -> str:
    lines = [f"## {TITLES.get(record['topic'], record['topic'])}", "", record["method"].strip(), ""]
    lines += ["| Work | Measured | Against | Target | railcore | Peer |", "|---|---|---|---|---|---|"]
    for row in record["rows"]:
        limits = [
            f"{sign} {number(row[key])}" for sign, key in (("≥", "at_least"), ("≤", "at_most")) if row[key] is not None
        ]
        target = ", ".join(limits + ["**missed**"] * (not met(row)))
        cells = row["work"], f"{number(row['value'])} {row['unit']}", row["against"], target
        lines.append(f"| {' | '.join([*cells, duration(row['ours']), duration(row['theirs'])])} |")
    command = f"python -m benchmarks {record['topic']}{' --full' * record['full']}"
    return "\n".join([*lines, "", f"`{command}` on {record['cores']} cores of an {record['processor']}.", ""])


def plot(rows: list[dict[str, Any]]) -> str:
    """Bars on a logarithmic axis. A tick marks each target, and a bar that falls short of it is orange."""
    height = 22 * len(rows) + 40

    def x(ratio: float) -> float:
        return round(LABELS + BARS * min(math.log10(max(ratio, 1)), 4) / 4, 1)

    marks = ['<rect width="100%" height="100%" fill="white"/>']
    for power in range(4):
        marks.append(f'<path d="M{x(10**power)} 4V{height - 32}" stroke="#ddd"/>')
        marks.append(f'<text x="{x(10**power)}" y="{height - 14}" text-anchor="middle">{10**power:,} times</text>')
    for index, row in enumerate(rows):
        y, end, label = 8 + 22 * index, x(row["value"]), escape(f"{row['work']}, against {row['against']}")
        marks.append(f'<text x="{LABELS - 8}" y="{y + 11}" text-anchor="end">{label}</text>')
        marks.append(f'<path d="M{LABELS} {y + 7}H{end}" stroke="{BLUE if met(row) else ORANGE}" stroke-width="14"/>')
        marks.append(f'<path d="M{x(row["at_least"])} {y - 2}v18" stroke="black" stroke-width="2"/>')
        marks.append(f'<text x="{max(end, x(row["at_least"])) + 6}" y="{y + 11}">{number(row["value"])}</text>')
    box = f"0 0 {LABELS + BARS + 40} {height}"
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}" font-family="sans-serif" font-size="11">'
    return "\n".join([opening, *marks, "</svg>\n"])


def pages() -> dict[str, str]:
    records = [json.loads(path.read_text()) for path in sorted((HERE / "results").glob("*.json"))]
    records.sort(
        key=lambda record: record["topic"] not in ("booking", "delays", "optimize", "scale", "search", "startup")
    )
    ratios = [row for record in records for row in record["rows"] if row["unit"] == "times" and row["at_least"]]
    races = [row["details"] for record in records for row in record["rows"] if CURVES in row["details"]]
    page = "\n".join([INTRODUCTION, *map(section, records)])
    return {"benchmarks.md": page, "benchmarks.svg": plot(ratios), "search.svg": savings_plot(races)}


if __name__ == "__main__":
    for name, text in pages().items():
        (HERE.parent / "docs" / name).write_text(text, encoding="utf-8")
