"""`stops`: the stop plan and timetable of a corridor."""

from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver, running
from railcore.model.case import Case
from railcore.model.errors import counted
from railcore.model.result import Result
from railcore.model.run import ProgressCallback
from railcore.planners.stops.reading import read_corridors
from railcore.planners.stops.solve import plan_corridors
from railcore.planners.stops.tables import service_figures, service_tables


def plan_stops(
    case: Case,
    *,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Choose who stops where, and all times, for the least weighted minutes of dwell and of delay at the origin.

    The status is "optimal" once the bound has reached the objective. `result.stop_pattern` has each train's type and
    stops, and `result.station_service` the seats and stops of each station beside what it requires.
    """
    with running(seed, threads, time_limit_s, progress) as run:
        reading = read_corridors(case)
        planned, start = plan_corridors(reading, run), reading.start
        tables = service_tables(reading.corridors, planned.schedule)
        figures = service_figures(tables, planned.schedule)
        objective = figures["objective"]
        bound = objective if planned.proven else min(planned.bound, objective)
        figures |= {
            "status": "optimal" if planned.proven else "feasible",
            "bound": bound,
            "gap": 1 - bound / objective if objective else 0.0,
            "before": None if start is None else service_figures(service_tables(reading.corridors, start), start),
        }
        notices = [*reading.notices, *planned.notices]
        if unlinked := figures.get("pairs_without_direct_train"):
            notices.append(
                f"No train stops at both stations of {counted(unlinked, 'pair')} in demand. "
                "stops.min_direct_trains promises each pair its trains."
            )
        if start is not None and figures["before"]["objective"] < objective:
            notices.append(
                "The case's own timetable costs less, but is no plan for stops, which keeps every headway, least "
                "dwell and required stop, runs at the least run times, and lets no train leave before its earliest."
            )
        case = planned.schedule.case
        return deliver("stops", case, run, figures, tables, notices, start=start, exchange=exchange_of(case, run))
