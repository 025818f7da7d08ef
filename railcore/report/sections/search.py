"""How the answer was reached."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from railcore.model.arrays import floats, ints
from railcore.report import style
from railcore.report.blocks import Block, Chart, Figure
from railcore.report.subject import Subject

OBJECTIVES = {
    "optimize": "Passenger and crowding minutes",
    "stops": "Weighted minutes",
    "energy": "Energy, kWh an hour",
    "insert": "Value, in the case's currency",
    "design": "Weighted cost, in the case's currency",
}


def search(subject: Subject) -> Iterator[Block]:
    progress = subject.table("progress")
    gaps = subject.table("gaps")
    if progress is not None and subject.command in OBJECTIVES and len(progress["objective"].drop_null()) > 1:
        caption = "The best plan known at each moment, by the search's own measure."
        yield Chart("progress", "Progress of the search", caption, partial(_progress, subject, progress))
    if gaps is not None and np.count_nonzero(floats(gaps["gap"]) > 0) > 1:
        caption = "The share of their cost that passengers could still save by taking other trains."
        yield Chart("gaps", "Passengers' equilibrium", caption, partial(_gaps, subject, gaps))


def _progress(subject: Subject, progress: pa.Table) -> Figure:
    seconds = floats(progress["seconds"])
    stages = np.array([style.literal(stage) for stage in progress["stage"].to_pylist()])
    end_s = max(subject.summary["seconds"], seconds.max())
    traces = []
    for name, column, colour in (("Best plan", "objective", style.BLUE), ("Proven bound", "bound", style.ORANGE)):
        value = floats(progress[column], missing=np.nan)
        if len(known := np.flatnonzero(np.isfinite(value))):
            hover = "%{text}, after %{x:,.2f} s<br><b>%{y:,.1f}</b>"
            held = np.append(known, known[-1])  # the last value holds until the end
            line = style.curve(name, np.append(seconds[known], end_s), value[held], colour, hover, shape="hv")
            traces.append(line | {"text": stages[held].tolist()})
    x = style.axis("Time, seconds", rangemode="tozero")
    return style.figure(traces, x, style.axis(OBJECTIVES[subject.command], zeroline=False), showlegend=True)


def _gaps(subject: Subject, gaps: pa.Table) -> Figure:
    gap = floats(gaps["gap"])
    iteration = ints(gaps["iteration"])
    target = subject.case.parameters.passengers.gap
    traces = [style.curve("Gap", iteration[gap > 0], gap[gap > 0], style.BLUE, "Iteration %{x}: %{y:.1e}")]
    if target:
        traces.append(style.curve("Asked for", iteration[[0, -1]], [target] * 2, style.ORANGE, dash="dash"))
    y = style.axis("Relative gap", type="log", exponentformat="power", dtick=1)
    return style.figure(traces, style.axis("Iteration", tickformat="d", dtick=max(1, len(gap) // 8)), y)
