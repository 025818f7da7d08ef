"""`demand`: an OD matrix from counts, or from a number of trips."""

from railcore.api.finish import describe, describe_without_trains, running
from railcore.model.case import Case
from railcore.model.errors import InputError
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.model.schedule import Schedule
from railcore.passengers.estimate.estimate import Modelled, from_counts, from_trips


def model_demand(
    case: Case,
    *,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Fit the case's `passenger_counts`, or else spread its `demand.trips` by a gravity model."""
    with running(seed, threads, time_limit_s, progress) as run:
        modelled = _modelled(case, run)
        case = modelled.case
        figures = {"status": "feasible", **modelled.figures}
        tables = {"demand": case.demand, **modelled.tables}
        if case.timetable is None or not len(case.timetable):
            return describe_without_trains("demand", case, run, figures, tables)
        return describe("demand", case, run, figures, tables, start=Schedule.of(case))


def modelled_case(case: Case) -> Case:
    """The case of `model_demand`'s result, for another command to use."""
    with running() as run:
        return _modelled(case, run).case


def _modelled(case: Case, run: Run) -> Modelled:
    trips = case.parameters.demand.trips
    if case.passenger_counts is not None:
        idle = (
            [] if trips is None else ["demand.trips has no effect beside counts, which say how many trips there are."]
        )
        return from_counts(case.replace(notices=idle), run)
    if trips is None:
        raise InputError(
            "demand needs boardings and alightings, or a number of trips. Give --counts FILE or --trips N."
        )
    return from_trips(case, trips, run)
