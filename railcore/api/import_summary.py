"""`import`: what a case holds, once it has been read."""

import pyarrow.compute as pc

from railcore.api.capacity import assume_capacity
from railcore.api.finish import describe, running
from railcore.model.case import Case, network_of, require
from railcore.model.result import Result
from railcore.model.run import ProgressCallback
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size


def _survey(
    case: Case,
    *,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """The case with a capacity for its trains, and its sizes and conflicts."""
    with running(seed, threads, time_limit_s, progress) as run:
        require(case, "import", "timetable")
        case = assume_capacity(case, run)
        schedule = Schedule.of(case)
        day = case.parameters.import_.service_date
        figures = {
            "service_date": None if day is None else day.isoformat(),
            "sections": len(case.sections),
            "single_track_sections": network_of(case).single.sum() // 2,
            "patterns": pc.count_distinct(case.trains["pattern"]).as_py(),
            "links": 0 if case.links is None else len(case.links),
            "routes": pc.count_distinct(case.trains["route"]).as_py(),
            "calls": schedule.stops.sum(),
            "fleet": fleet_size(schedule),
            "passengers": None if case.demand is None else pc.sum(case.demand["passengers"], min_count=0).as_py(),
        }
        return describe("import", case, run, figures, start=schedule)
