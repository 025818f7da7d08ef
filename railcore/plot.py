"""The report's charts as Plotly figures, for a notebook or a script. A result that was reloaded serves as well."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from plotly import graph_objects

from railcore.model.clock import parse_clock
from railcore.model.errors import InputError, listing, suggestion
from railcore.model.result import Result
from railcore.report.blocks import Chart, Figure
from railcore.report.contents import contents
from railcore.report.diagram_paths import Way
from railcore.report.packing import spelt_out
from railcore.report.page import summary_html
from railcore.report.sections.diagram import Diagram, narrowed
from railcore.report.subject import Subject

__all__ = ["diagram", "figures", "routes", "summary_html"]

DIRECTIONS = {"down": 0, "up": 1, "both": None}


def routes(result: Result) -> list[str]:
    """What the report's route selector offers. Each names a path through the network by its route and its ends."""
    return [way.name for way in Subject(result).ways]


def diagram(
    result: Result,
    route: str | None = None,
    *,
    direction: Literal["down", "up", "both"] | None = None,
    colour: Literal["load", "route", "type", "change"] | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
) -> graph_objects.Figure:
    """The time-distance diagram. Whatever is not given is as the report opens.

    `route` is one of `routes(result)`, or a route's id or name. "down" runs from its first station to its last.
    `start` and `end` are clock times or seconds.
    """
    drawer = Diagram(Subject(result))
    figure = drawer.figure(_way(drawer, route))
    opening = figure["layout"]["meta"]
    chosen = (
        opening["direction"] if direction is None else DIRECTIONS[_one_of("direction", direction, list(DIRECTIONS))]
    )
    colouring = _one_of("colour", colour or next(iter(drawer.colourings)), list(drawer.colourings))
    window = figure["layout"]["xaxis"]["range"]
    if start is not None or end is not None:
        window = [whole if given is None else _seconds(given) for given, whole in zip((start, end), opening["day"])]
    if window[1] <= window[0]:
        raise InputError("The diagram must end after it starts; write times after midnight as 24:00 and later.")
    return _plotly(narrowed(figure, chosen, colouring, window))


def figures(result: Result, route: str | None = None) -> dict[str, graph_objects.Figure]:
    """Every chart of the result's report, by name. `route` is as for `diagram`."""
    drawer = Diagram(Subject(result))
    way, blocks = (
        _way(drawer, route),
        [block for section in contents(drawer.subject, drawer) for block in section.blocks],
    )
    others = {chart.name: _plotly(chart.figure(way)) for chart in blocks[1:] if isinstance(chart, Chart)}
    return {"diagram": diagram(result, way.name), **others}


def _plotly(figure: Figure) -> graph_objects.Figure:
    return graph_objects.Figure(spelt_out(figure["data"]), spelt_out(figure["layout"]) | {"template": "none"})


def _way(drawer: Diagram, route: str | None) -> Way:
    subject = drawer.subject
    if route is None:
        return subject.ways[drawer.first_way]
    names = [way.name for way in subject.ways]
    if route in names:
        return subject.ways[names.index(route)]
    of_route = [
        each and route in (each, subject.route_name(each)) for each in subject.schedule.details["route"].to_pylist()
    ]
    if any(of_route):
        own = np.array(of_route, bool)[subject.schedule.train]
        return max(
            subject.ways, key=lambda way: sum(own[subject.runs_on(way, direction)[0]].sum() for direction in (0, 1))
        )
    raise InputError(f"There is no route {route!r}.{suggestion(str(route), names) or f' There are {listing(names)}.'}")


def _one_of(name: str, given: str, choices: Sequence[str]) -> str:
    if given not in choices:
        raise InputError(f"{name} is {given!r}; for this result it can be {' or '.join(map(repr, choices))}.")
    return given


def _seconds(time: str | float) -> float:
    try:
        return parse_clock(time) if isinstance(time, str) else float(time)
    except ValueError as error:
        raise InputError(f"{error}.") from None
