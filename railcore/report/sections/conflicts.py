"""The broken rules."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import ints
from railcore.model.demand import HOUR_S
from railcore.report import style
from railcore.report.blocks import MOST_ROWS, Block, Chart, Columns, Figure, listing_of
from railcore.report.packing import ClockTimes
from railcore.report.sections.diagram import Diagram
from railcore.report.subject import Subject

FEWEST_HOURS = 6  # on the axis, so that one bar does not fill the chart
INHERITED = "The published timetable breaks these rules too, by as much or more. They may stay, but never get worse."


def conflicts(subject: Subject, diagram: Diagram) -> Iterator[Block]:
    found = subject.tables["conflicts"]
    if len(found):
        counts = found.append_column("new", pc.invert(found["inherited"])).group_by("rule", use_threads=False)
        sums = counts.aggregate([("new", "sum"), ("inherited", "sum")])
        columns: Columns = {"rule": ("Rule", _in_words), "new_sum": ("New", ","), "inherited_sum": ("Inherited", ",")}
        yield from listing_of("By rule", sums, columns, wide=False)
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
            yield listing._replace(
                note=f"{note} {listing.note}".strip(), positions=diagram.positions(table[:MOST_ROWS])
            )


def _in_words(rule: str) -> str:
    return rule.replace("_", " ").capitalize()


def _by_hour(found: pa.Table) -> Figure:
    hour = ints(found["time_s"]) // HOUR_S
    inherited = found["inherited"].to_numpy()
    start_s = np.arange(hour.min(), hour.max() + 1) * HOUR_S
    traces = []
    for name, chosen, colour in (("New", ~inherited, style.RED), ("Inherited", inherited, style.FAINT)):
        if chosen.any():
            counts = np.bincount(hour - hour.min(), chosen)
            bars = style.bars(name, start_s + HOUR_S / 2, counts, colour, "From %{text}: %{y:,}")
            traces.append(bars | {"text": ClockTimes(start_s), "width": 0.8 * HOUR_S})
    end_s = max(start_s[-1] + HOUR_S, start_s[0] + FEWEST_HOURS * HOUR_S)
    x = style.clock_axis(start_s[0], end_s)
    y = style.axis("Conflicts an hour")
    if np.bincount(hour).max() < 6:
        y["dtick"] = 1  # no fractions of a conflict
    return style.figure(traces, x, y, 240, barmode="stack", showlegend=True)
