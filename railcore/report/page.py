"""A result as one HTML file that holds all it needs, and as a summary for a notebook."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from railcore.model.result import Result
from railcore.report import style
from railcore.report.blocks import Chart
from railcore.report.contents import contents, diagram_of
from railcore.report.diagram_paths import DiagramPath
from railcore.report.overview import overview_of
from railcore.report.packing import packed
from railcore.report.subject import Subject


def render(result: Result) -> str:
    subject = Subject(result)
    diagram = diagram_of(subject)
    paths = [] if diagram is None else subject.paths
    sections = contents(subject, diagram)
    charts = [block for section in sections for block in section.blocks if isinstance(block, Chart)]
    choices = [(path.name, subject.names[path.station[-1]], subject.names[path.station[0]]) for path in paths]
    page = _templates().get_template("page.html")
    return page.render(
        overview=overview_of(result),
        summary=result.summary,
        sections=sections,
        paths=choices,
        first_path=diagram and diagram.first_path,
        colourings=diagram and list(diagram.colourings),
        packs=_packs(paths, charts),
        clock_steps_s=style.CLOCK_STEPS_S,
        plotly=files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8"),
    )


def summary_html(result: Result) -> str:
    named = {"timetable": result.timetable, **result.tables}
    tables = {name: len(table) for name, table in named.items() if table is not None}
    return _templates().get_template("summary.html").render(overview=overview_of(result), tables=tables)


def _packs(paths: list[DiagramPath], charts: list[Chart]) -> Iterator[tuple[str, str]]:
    """Figures by name: each path's together, and all the others together."""
    yield "whole", packed({chart.name: chart.draw() for chart in charts if not chart.along})
    for index, path in enumerate(paths):
        yield f"way-{index}", packed({chart.name: chart.draw(path) for chart in charts if chart.along})


@cache
def _templates() -> Any:
    templates = Environment(
        loader=PackageLoader("railcore.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.tests["chart"] = lambda block: isinstance(block, Chart)
    return templates
