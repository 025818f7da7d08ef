"""A case's delays fitted to its `observed_delays`, and a simulation set against them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from railcore.api.exchange import exchange_of
from railcore.api.finish import running
from railcore.model.case import Case
from railcore.model.errors import counted, listing
from railcore.model.observations import Observations, observed_schedule
from railcore.model.parameters.delays import Delays
from railcore.model.provenance import is_inferred, with_inferred
from railcore.model.result import Result
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers.delays.days import Days
from railcore.passengers.delays.observed import LIMITS, ObservedCalls, delay_figures, fitted

MOST_COMPARED_DAYS = 1024
FEW_OBSERVATIONS = 100
UNKNOWABLE = (
    "The fit matches how delay is spread, over the whole run and by its quarters. That hardly tells delay on a run "
    "from recovery, since one offsets the other, and it says nothing of how the delays of one day go together."
)
ONE_PARAMETER = "The observations do not show how delay changes along a run, so they can fix only one parameter."


def fitted_case(case: Case, threads: int | None = None) -> Case:
    """With the delays that the user has not set fitted to the observations. The fit has a seed of its own."""
    delays = case.parameters.delays
    schedule = observed_schedule(case)
    calls = ObservedCalls(schedule, Observations.of(schedule))
    unset = [key for key in LIMITS if key not in delays.model_fields_set or is_inferred(case, f"delays.{key}")]
    free = unset if calls.spans_the_run else unset[:1]
    if not free:
        return case.replace(notices=["All delays are set, so none was fitted to the observations."])
    values = dict.fromkeys(unset, 0.0)
    with running(threads=threads) as run:
        values |= fitted(calls, delays.model_copy(update=values), free, _days_of(schedule, run))
    for key, value in values.items():
        case = with_inferred(case, f"delays.{key}", value)

    observations = len(calls.observed_s)
    found = listing([f"delays.{key} = {values[key]:g}" for key in free])
    notice = f"Fitted {found} to {counted(observations, 'observed delay')}."
    if kept := [f"delays.{key}" for key in LIMITS if key not in unset]:
        notice += f" Kept {listing(kept)} as set."
    if observations < FEW_OBSERVATIONS:
        notice += " So few give only a rough fit."
    return case.replace(notices=[f"{notice} {UNKNOWABLE if calls.spans_the_run else ONE_PARAMETER}"])


def with_comparison(result: Result, threads: int | None) -> Result:
    """The result of `simulate`, with its delays beside the observed ones at the same calls."""
    case = result.case
    delays = case.parameters.delays
    schedule = Schedule.of(case)
    observations = Observations.of(schedule)
    if not len(observations.row):
        return replace(result, notices=(*result.notices, "No row of observed_delays is of a stop in this timetable."))
    calls = ObservedCalls(schedule, observations)
    with running(result.summary["seed"], threads) as run:
        compared = delays.model_copy(update={"days": min(delays.days, MOST_COMPARED_DAYS)})
        simulated_s = calls.simulated_s(_days_of(schedule, run)(compared))
    figures = {
        "observations": len(observations.row),
        "observed": delay_figures(calls.observed_s, delays.punctual_s),
        "simulated": delay_figures(simulated_s, delays.punctual_s),
        "delays": {key: getattr(delays, key) for key in LIMITS},
    }
    tables = {"delay_quantiles": calls.quantile_table(simulated_s), "observed_delays": case.observed_delays}
    notices = result.notices
    if case.published is not None and not case.published.equals(case.timetable):
        notices += ("The delays were observed under the published timetable, and this is another.",)
    return Result(case, {**result.summary, **figures}, {**result.tables, **tables}, notices)


def _days_of(schedule: Schedule, run: Run) -> Callable[[Delays], Days]:
    constraints = compile_constraints(schedule)
    exchange = cache(exchange_of(schedule.case, run))  # every trial asks about the same schedule
    return lambda delays: Days(schedule, constraints, delays, run, exchange=exchange)
