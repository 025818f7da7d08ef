"""`optimize`: retime the trains, and choose their stops, for the demand."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from railcore.api.assign import booking_details, booking_figures
from railcore.api.capacity import assume_capacity_with_bookings
from railcore.api.cross_checks import cross_checks
from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver, running, with_timetable
from railcore.api.passenger_model import under_model
from railcore.api.yielding import planned_or_loosening
from railcore.model.arrays import positions
from railcore.model.case import Case, require
from railcore.model.demand import spread_demand
from railcore.model.errors import InputError
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.model.schedule import Schedule
from railcore.operations.changes import changes, count_changes
from railcore.operations.declaration import admit
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.passengers.booking.assignment import Assignment
from railcore.passengers.booking.journeys import journey_tables
from railcore.passengers.delays.simulation import Judged
from railcore.planners.optimize.honoured import HONOURED
from railcore.planners.optimize.plan import OptimizedPlan, cleared_start, plan
from railcore.planners.optimize.scope import with_patterns_cut


def optimize(
    case: Case,
    *,
    timetable: object = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """See the public function, which first reads any observed delays."""
    require(case, "optimize", "trains", "demand")
    with (
        running(seed, threads, time_limit_s, progress) as run,
        under_model(case, "optimize", "booking") as (case, model_notices),
    ):
        case = admit(with_timetable(case, "optimize", timetable), HONOURED, run)
        case = with_patterns_cut(case, run)
        optimized = partial(_optimized, run=run, model_notices=model_notices)
        return planned_or_loosening(optimized, partial(_cleared, run=run), case, HONOURED, run)


def _cleared(case: Case, run: Run) -> Schedule:
    case, _ = with_fixed_trains_put_back(case)
    return cleared_start(Schedule.of(case), exchange_of(case, run), run)


def _optimized(case: Case, cleared: pa.Table | None, run: Run, model_notices: Sequence[str]) -> Result:
    case, put_back = with_fixed_trains_put_back(case)
    demand, demand_notices = spread_demand(case)
    if not len(demand.row):
        raise InputError("The demand has no passengers who travel between two different stations.")
    case, booked = assume_capacity_with_bookings(case, run)
    found = plan(case, demand, booked, run, cleared)
    before = found.before.on_time
    after = found.after.on_time
    checks, disagreement = cross_checks(found.before, found.after, demand, run)
    tables, detail_notices = booking_details(found.booking, after, run)
    notices = [*disagreement, *model_notices, *put_back, *demand_notices, *found.notices, *detail_notices]
    if found.start is None:
        notices.append(
            "The case has no timetable, so the plan before is one of evenly spaced trains that stop everywhere."
        )
        if len(after.schedule.linking.patterns.row):
            notices.append("A pattern keeps that plan's spacing. Give a timetable to choose its interval.")
    if case.parameters.optimize.method == "paper" and case.parameters.delays.are_set:
        notices.append(
            "The paper's method places trains as if none were ever late. Only its plan is judged under delay."
        )
    if after.perceived_minutes != after.passenger_minutes:
        notices.append("The savings, the bound and worth_minutes are in perceived minutes, which have the weights.")
    moved, changed = changes(after.schedule, before.schedule)
    tables["changes"] = _with_worth(changed, found)
    tables_before = tables if after is before else journey_tables(found.booking, before, run, False)
    tables["travel"] = _with_minutes_before(tables["travel"], tables_before["travel"])
    tables["start_timetable"] = before.schedule.table()
    since_published = None if found.published is None else _savings(found.published, after)["saved_minutes"]
    if found.published not in (None, before):
        notices.append(
            "The plan before is the case's timetable, which is not the published one. Against that, this plan "
            f"saves {since_published:,.0f} minutes when trains run on time."
        )
    figures = {
        "status": "optimal" if found.after.objective <= found.bound * (1 + 1e-6) else "feasible",
        "objective": found.after.objective,
        "bound": found.bound,
        **_figures(found.after),
        **moved,
        "changes": count_changes(after.schedule, before.schedule),
        **_savings(before, after),
        "saved_minutes_since_published": since_published,
        **({} if checks["delayed"]["assumed"] else {"saved_expected_minutes": checks["delayed"]["saved_minutes"]}),
        "cross_checks": checks,
        "steps": found.steps,
        "search_seconds": found.search_s,
        "before": {"objective": found.before.objective, **_figures(found.before)},
    }
    planned = case.replace(timetable=after.schedule.table())
    exchange = exchange_of(case, run)
    return deliver("optimize", planned, run, figures, tables, notices, start=found.start, exchange=exchange)


def _figures(judged: Judged) -> dict[str, Any]:
    """With those of `simulate`, if the case sets delays."""
    are_set = judged.on_time.schedule.case.parameters.delays.are_set
    return booking_figures(judged.on_time) | (judged.delayed.figures() if are_set else {})


def _with_worth(changed: pa.Table, found: OptimizedPlan) -> pa.Table:
    schedule = found.after.on_time.schedule
    train = positions(changed["train"], schedule.train_ids)
    worth_minutes = pa.array(found.worth_minutes[train], from_pandas=True)  # NaN becomes null
    changed = changed.append_column("pattern", schedule.details["pattern"].take(train))
    return changed.append_column("worth_minutes", worth_minutes)


def _savings(before: Assignment, after: Assignment) -> dict[str, float]:
    """Time on board is most of the total and retiming barely changes it, so the saving is also set against the rest."""
    total = before.perceived_minutes + before.crowding_minutes
    saved = total - after.perceived_minutes - after.crowding_minutes
    deviation, _, changing = before.perceived_s / 60
    off_train = deviation + changing + before.crowding_minutes
    return {
        "saved_minutes": saved,
        "saved_percent": 100 * saved / total if total else 0.0,
        "saved_percent_off_train": 100 * saved / off_train if off_train else 0.0,
    }


def _with_minutes_before(travel: pa.Table, before: pa.Table) -> pa.Table:
    keys = ["origin", "destination", "hour"]
    before = before.select([*keys, "passenger_minutes"]).rename_columns([*keys, "minutes_before"])
    return travel.join(before, keys, use_threads=False).sort_by([(key, "ascending") for key in keys])
