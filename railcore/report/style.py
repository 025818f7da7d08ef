"""The look that charts share. The colours are told apart with every common kind of colour blindness."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from railcore.model.clock import format_clock

INK = "#1c2733"
MUTED = "#5b6773"
FAINT = "#b4bcc6"
GRID = "#e8ebef"
# Okabe and Ito's palette, without its yellow, which is lost on white.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
PINK = "#cc79a7"
SKY = "#56b4e9"
RED = "#d55e00"
CATEGORIES = (BLUE, ORANGE, GREEN, PINK, SKY, INK)
LOW_TO_HIGH = [[0, "#f5f9fc"], [0.15, "#cbe6ea"], [0.4, "#6bb9cf"], [0.7, "#2673b0"], [1, "#16245e"]]
LOSS_TO_GAIN = [[0, "#a63d00"], [0.25, "#f0a05a"], [0.5, "#f7f7f5"], [0.75, "#6fb1d9"], [1, "#08519c"]]
FONT = "-apple-system, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif"

CLOCK_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 14400, 21600, 43200, 86400)
LONGEST_LABEL = 28
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;"})


def literal(text: Any) -> str:
    """A user's words for a figure, where Plotly would otherwise read tags, templates and TeX in them."""
    return str(text).translate(_ENTITIES)


def short(text: str, most: int = LONGEST_LABEL) -> str:
    """`literal`, and cut to fit beside an axis."""
    return literal(text if len(text) <= most else text[: most - 1].rstrip() + "…")


def clock(time_s: float) -> str:
    """`HH:MM`, with the seconds only if there are any."""
    return format_clock(time_s).removesuffix(":00")


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "font": {"size": 12, "color": MUTED}, "standoff": 8},
        "gridcolor": GRID,
        "zerolinecolor": FAINT,
        "automargin": True,
        "separatethousands": True,
        "exponentformat": "none",
        "ticklabelstandoff": 4,
        "ticks": "",
        "fixedrange": True,
    } | options


def named_axis(names: Iterable[str], title: str = "", **options: Any) -> dict[str, Any]:
    """Positions 0, 1, 2 ... with a user's names. An axis of categories would merge two stations of one name."""
    labels = [short(name) for name in names]
    ticks = {"tickvals": list(range(len(labels))), "ticktext": labels, "tickfont": {"size": 11}}
    return axis(title, showgrid=False, zeroline=False, **ticks) | options


def rows_axis(names: Sequence[str], title: str = "", **options: Any) -> dict[str, Any]:
    """`named_axis`, from the top down."""
    return named_axis(names, title, range=[len(names) - 0.5, -0.5], **options)


def clock_axis(
    start_s: float, end_s: float, title: str = "Time of day", most: int = 7, **options: Any
) -> dict[str, Any]:
    """Seconds, with at most so many ticks written as clock times. A date axis would wrap at midnight."""
    step_s = next((step for step in CLOCK_STEPS_S if (end_s - start_s) / step <= most), CLOCK_STEPS_S[-1])
    ticks = np.arange(max(start_s, 0) // step_s * step_s, end_s + 1, step_s).tolist()
    labels = {"tickvals": ticks, "ticktext": [clock(tick) for tick in ticks]}
    return axis(title, range=[float(start_s), float(end_s)], zeroline=False, **labels) | options


def colour_bar(title: str, lift: float = 0.02) -> dict[str, Any]:
    """Above the chart, where it takes no width from a narrow screen."""
    return {
        "title": {"text": title, "side": "top", "font": {"size": 12, "color": MUTED}},
        "orientation": "h",
        "thickness": 9,
        "lenmode": "pixels",
        "len": 210,
        "outlinewidth": 0,
        "x": 1,
        "xanchor": "right",
        "y": 1 + lift,
        "yanchor": "bottom",
        "tickfont": {"size": 11},
        "nticks": 4,
        "separatethousands": True,
        "exponentformat": "none",
        "ypad": 0,
        "xpad": 0,
    }


def trace(kind: str, name: str, x: Any, y: Any, hover: str, **options: Any) -> dict[str, Any]:
    """`hover` is a template of ours; a user's words reach it through `text` or `customdata`. With none, no label."""
    label = {"hovertemplate": f"{hover}<extra></extra>"} if hover else {"hoverinfo": "skip"}
    return {"type": kind, "name": name, "x": x, "y": y, **label} | options


def bars(name: str, x: Any, y: Any, colour: Any, hover: str, **options: Any) -> dict[str, Any]:
    return trace("bar", name, x, y, hover, marker={"color": colour}, textposition="none") | options


def curve(name: str, x: Any, y: Any, colour: str, hover: str = "", **line: Any) -> dict[str, Any]:
    return trace("scatter", name, x, y, hover, mode="lines", line={"color": colour, "width": 2} | line)


def dots(name: str, x: Any, y: Any, colour: str, hover: str, **marker: Any) -> dict[str, Any]:
    return trace("scatter", name, x, y, hover, mode="markers", marker={"color": colour, "size": 8} | marker)


def figure(traces: Iterable[dict[str, Any]], x: Any, y: Any, height: int = 320, **layout: Any) -> dict[str, Any]:
    base = {
        "xaxis": x,
        "yaxis": y,
        "height": height,
        "font": {"family": FONT, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 8, "r": 16, "t": 12, "b": 8},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "hovermode": "closest",
        "hoverlabel": {
            "bgcolor": "white",
            "bordercolor": FAINT,
            "font": {"family": FONT, "color": INK},
            "align": "left",
        },
        "bargap": 0.2,
    }
    return {"data": list(traces), "layout": base | layout}
