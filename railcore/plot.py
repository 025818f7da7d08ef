"""The report's charts as Plotly figures, for a notebook or a script. A result that was reloaded serves as well."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from plotly import graph_objects

from railcore.model.clock import parse_clock
from railcore.model.errors import InputError, listing, suggestion
from railcore.model.result import Result
from railcore.report.blocks import Chart, Figure
from railcore.report.contents import contents, diagram_of
from railcore.report.diagram_paths import DiagramPath
from railcore.report.packing import spelt_out
from railcore.report.page import summary_html
from railcore.report.sections.diagram import Diagram, narrowed
from railcore.report.subject import Subject

__all__ = ["diagram", "figures", "routes", "summary_html"]

DIRECTIONS = {"down": 0, "up": 1, "both": None}


def routes(result: Result) -> list[str]:
    """What the report's route selector offers. Each names a path through the network by its route and its ends."""
    return [path.name for path in Subject(result).paths]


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
    subject = Subject(result)
    if subject.command == "compare":
        raise InputError("A comparison has no one timetable. Draw railcore.assign(case) or railcore.check(case).")
    drawer = Diagram(subject)
    figure = drawer.figure(_path(drawer, route))
    meta = figure["layout"]["meta"]
    shown_direction = meta["direction"]
    if direction is not None:
        shown_direction = DIRECTIONS[_one_of("direction", direction, list(DIRECTIONS))]
    colourings = list(drawer.colourings)
    colouring = _one_of("colour", colour or colourings[0], colourings)
    window = figure["layout"]["xaxis"]["range"]
    if start is not None or end is not None:
        day_start_s, day_end_s = meta["day"]
        window = [day_start_s if start is None else _seconds(start), day_end_s if end is None else _seconds(end)]
    if window[1] <= window[0]:
        raise InputError("The diagram must end after it starts; write times after midnight as 24:00 and later.")
    return _plotly(narrowed(figure, shown_direction, colouring, window))


def figures(result: Result, route: str | None = None) -> dict[str, graph_objects.Figure]:
    """Every chart of the result's report, by name. `route` is as for `diagram`."""
    subject = Subject(result)
    drawer = diagram_of(subject)
    blocks = [block for section in contents(subject, drawer) for block in section.blocks]
    if drawer is None:
        return {chart.name: _plotly(chart.draw()) for chart in blocks if isinstance(chart, Chart)}
    path = _path(drawer, route)
    # The page's own diagram has every choice that its controls offer.
    return {
        chart.name: diagram(result, path.name) if chart.name == "diagram" else _plotly(chart.figure(path))
        for chart in blocks
        if isinstance(chart, Chart)
    }


def _plotly(figure: Figure) -> graph_objects.Figure:
    return graph_objects.Figure(spelt_out(figure["data"]), spelt_out(figure["layout"]) | {"template": "none"})


def _path(drawer: Diagram, route: str | None) -> DiagramPath:
    """The path of that name, or else the one that the route's trains run over most."""
    subject = drawer.subject
    if route is None:
        return subject.paths[drawer.first_path]
    names = [path.name for path in subject.paths]
    if route in names:
        return subject.paths[names.index(route)]
    route_ids = subject.schedule.details["route"].to_pylist()
    on_route = np.array([bool(each) and route in (each, subject.route_name(each)) for each in route_ids])
    if not on_route.any():
        hint = suggestion(str(route), names) or f" There are {listing(names)}."
        raise InputError(f"There is no route {route!r}.{hint}")

    def runs_of_route(path: DiagramPath) -> int:
        rows = np.concatenate([subject.runs_on(path, direction)[0] for direction in (0, 1)])
        return int(on_route[subject.schedule.train[rows]].sum())

    return max(subject.paths, key=runs_of_route)


def _one_of(name: str, given: str, choices: Sequence[str]) -> str:
    if given not in choices:
        raise InputError(f"{name} is {given!r}; for this result it can be {' or '.join(map(repr, choices))}.")
    return given


def _seconds(time: str | float) -> float:
    try:
        return parse_clock(time) if isinstance(time, str) else float(time)
    except ValueError as error:
        raise InputError(f"{error}.") from None
