"""The broken rules."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import ints
from railcore.model.demand import HOUR_S
from railcore.report import style
from railcore.report.blocks import MOST_ROWS, Block, Chart, Figure, listing_of
from railcore.report.packing import Clocks
from railcore.report.sections.diagram import Diagram
from railcore.report.subject import Subject

FEWEST_HOURS = 6  # on the axis, so that one bar does not fill the chart
INHERITED = "The published timetable breaks these rules too, by as much or more. They may stay, but never get worse."


def conflicts(subject: Subject, diagram: Diagram) -> Iterator[Block]:
    found = subject.tables["conflicts"]
    if len(found):
        counts = found.append_column("new", pc.invert(found["inherited"])).group_by("rule", use_threads=False)
        sums = counts.aggregate([("new", "sum"), ("inherited", "sum")])
        columns: dict[str, Any] = {"new_sum": ("New", ","), "inherited_sum": ("Inherited", ",")}
        yield from listing_of("By rule", sums, {"rule": ("Rule", _in_words)} | columns, wide=False)
    if found["time_s"].null_count < len(found):
        caption = "When in the day the rules are broken."
        yield Chart("conflicts", "By hour", caption, partial(_by_hour, found.filter(found["time_s"].is_valid())))
    lists = (
        ("New conflicts", found.filter(pc.invert(found["inherited"])), "conflicts", ""),
        ("Conflicts that were cleared", subject.tables.get("cleared", found[:0]), "cleared", ""),
        ("Inherited conflicts", found.filter(found["inherited"]), "conflicts", INHERITED),
    )
    columns = {"time_s": ("Time", style.clock), "message": ("What happens", str), "rule": ("Rule", _in_words)}
    for title, table, file, note in lists:
        for listing in listing_of(title, table, columns, file=file):
            yield listing._replace(note=f"{note} {listing.note}".strip(), spots=diagram.spots(table[:MOST_ROWS]))


def _in_words(rule: str) -> str:
    return rule.replace("_", " ").capitalize()


def _by_hour(found: pa.Table) -> Figure:
    hour, inherited = ints(found["time_s"]) // HOUR_S, found["inherited"].to_numpy()
    start_s = np.arange(hour.min(), hour.max() + 1) * HOUR_S
    traces = [
        style.bars(name, start_s + HOUR_S / 2, np.bincount(hour - hour.min(), kind), colour, "From %{text}: %{y:,}")
        | {"text": Clocks(start_s), "width": 0.8 * HOUR_S}
        for name, kind, colour in (("New", ~inherited, style.RED), ("Inherited", inherited, style.FAINT))
        if kind.any()
    ]
    x, most = (
        style.clock_axis(start_s[0], max(start_s[-1] + HOUR_S, start_s[0] + FEWEST_HOURS * HOUR_S)),
        np.bincount(hour).max(),
    )
    y = style.axis("Conflicts an hour", **({"dtick": 1} if most < 6 else {}))
    return style.figure(traces, x, y, 240, barmode="stack", showlegend=True)
