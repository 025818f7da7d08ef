"""What a result's report holds, and in what order."""

from collections.abc import Iterable
from typing import NamedTuple

from railcore.report.blocks import Block, Chart
from railcore.report.sections import (
    compare,
    conflicts,
    delays,
    demand,
    design,
    energy,
    gains,
    insert,
    loads,
    replan,
    search,
    station_service,
    stops,
    trains,
)
from railcore.report.sections.diagram import Diagram
from railcore.report.subject import Subject

CAPTION = "Each line is a train: the steeper, the faster. A dot is a stop, and a line with no dot passes the station."


class ReportSection(NamedTuple):
    title: str
    blocks: list[Block]


def diagram_of(subject: Subject) -> Diagram | None:
    """None for a report that is not about one timetable."""
    return None if subject.command in ("demand", "compare") else Diagram(subject)


def contents(subject: Subject, diagram: Diagram | None) -> list[ReportSection]:
    """The sections that have something to show. “Timetable” holds every chart that follows the choice of path."""
    if subject.command == "compare":
        sections = compare.sections(subject)
    else:
        sections = _of_demand(subject) if diagram is None else _of_trains(subject, diagram)
    filled = [ReportSection(title, list(blocks)) for title, blocks in sections.items()]
    return [section for section in filled if section.blocks]


def _of_demand(subject: Subject) -> dict[str, Iterable[Block]]:
    return {"Modelled demand": demand.demand(subject), "How well the counts are met": demand.counts(subject)}


def _of_trains(subject: Subject, diagram: Diagram) -> dict[str, Iterable[Block]]:
    main = Chart("diagram", "Time-distance diagram", CAPTION, diagram.figure, along=True, wide=True)
    return {
        "The budget": design.budget(subject),
        "Weak points": delays.weak_points(subject),
        "Punctuality": delays.punctuality(subject),
        "Observed against simulated": delays.observed(subject),
        "Decisions": replan.decisions(subject),
        "Timetable": [main, *loads.loads_along(subject)],
        "Stop plan": stops.stop_plan(subject),
        "Energy": energy.energy(subject),
        "Extra trains": insert.extra_trains(subject),
        "Costs": design.costs(subject),
        "Who gains and who loses": gains.gains(subject),
        "What changed": trains.changes(subject),
        "Conflicts": conflicts.conflicts(subject, diagram),
        "Service": [*trains.service(subject), *station_service.stations(subject), *loads.passengers(subject)],
        "Search": search.search(subject),
    }
