"""`design` under a budget: the least passenger time within so many train-km and trainsets."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import pyarrow as pa

from railcore.api.assign import booking_details, booking_figures
from railcore.api.capacity import assume_capacity
from railcore.api.cross_checks import cross_checks, judged
from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver
from railcore.api.queue import queue_figures, unserved_notices
from railcore.api.retiming import cleared, retimed
from railcore.api.yielding import planned_or_yielding
from railcore.model.arrays import positions
from railcore.model.case import Case
from railcore.model.demand import Demand, spread_demand
from railcore.model.errors import InfeasibleError, InputError
from railcore.model.result import Result
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import is_clear
from railcore.operations.declaration import admit, is_only_inferred
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.operations.mileage import train_km
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.queue import simulate
from railcore.planners.budget.changes import service_changes
from railcore.planners.budget.patterns import with_patterns
from railcore.planners.budget.plan import BudgetPlanner
from railcore.planners.budget.rules import HONOURED, todays, under_a_budget
from railcore.planners.budget.search import KM_TOLERANCE
from railcore.planners.design.start import starting_from_published

CURVE_COLUMNS = ("train_km", "trains", "fleet", "passenger_minutes", "crowding_minutes", "unserved")
SEARCH_SHARE = 0.65  # of a budget's time. The rest is for retiming its trains
FINISHING_SET_UPS = 1.5  # the time that is kept for the result's figures, in set-ups
KM_DIGITS = 6  # so that the same trains have the same km in any order
LEAST_STRANDED = 0.005  # passengers
UNSPENT_PERCENT = 2  # of today's train-km: more than this left over gets a notice


@dataclass(frozen=True)
class Assessed:
    """A plan with the figures that `assign` gives it."""

    schedule: Schedule
    figures: dict[str, Any]

    @staticmethod
    def of(schedule: Schedule, demand: Demand, run: Run) -> "Assessed":
        given = schedule.case.parameters.passengers
        if given.model == "queue":
            figures = queue_figures(simulate(schedule, demand, run.map))
            objective = figures["passenger_minutes"] + figures["unserved"] * given.unserved_penalty_s / 60
        else:
            assignment = Booking(schedule, demand).assign(schedule, run)
            figures, objective = booking_figures(assignment), assignment.objective
        service = {"trains": int((~schedule.bus).sum()), "train_km": round(train_km(schedule).sum(), KM_DIGITS)}
        return Assessed(schedule, {"objective": objective, **figures, **service})

    @property
    def objective(self) -> float:
        return float(self.figures["objective"])

    @property
    def minutes(self) -> float:
        return float(self.figures.get("perceived_minutes", self.figures["passenger_minutes"]))

    def stranded_since(self, before: "Assessed") -> float:
        return float(self.figures["unserved"] - before.figures["unserved"])


def within_budget(case: Case, run: Run) -> Result:
    """With no `design.train_km_percent`, the budget is today's train-km."""
    case = starting_from_published(case)
    if not case.timetable or case.parameters.design.from_nothing:
        way_out = "Switch off design.from_nothing" if case.timetable else "Make one first, with optimize or design"
        raise InputError(f"design.train_km_percent thins or adds to a timetable, and needs one. {way_out}.")
    if not train_km(todays(case)).sum():
        raise InputError("design.train_km_percent is a share of today's train-km, and the timetable has none.")
    percents = tuple(dict.fromkeys(case.parameters.design.train_km_percent)) or (100.0,)
    if case.steady_flows is not None:
        run.notify("design counts who boards and alights on its own trains, and so drops steady_flows.")
    case = under_a_budget(admit(case.replace(steady_flows=None), HONOURED, run), percents, run)
    case = assume_capacity(case, run)
    if not case.parameters.design.train_km_percent and is_only_inferred(rulebook.MAX_GAP, case):
        with suppress(InfeasibleError):
            return _planned(case, percents, run)
        run.notify("No plan within rules.max_fleet keeps that assumed rules.max_gap_s, so design sets it aside.")
        case = case.replace(settings={"rules.max_gap_s": None})
    return planned_or_yielding(lambda each: _planned(each, percents, run), case, HONOURED, run)


def _planned(case: Case, percents: tuple[float, ...], run: Run) -> Result:
    began_s = run.elapsed_s
    case, notices = with_fixed_trains_put_back(case)
    demand, demand_notices = spread_demand(case)
    if not len(demand.row):
        raise InputError("design needs passengers, and no row of the demand has any who go anywhere.")
    before = Assessed.of(Schedule.of(case), demand, run)
    start = cleared(before.schedule, before.schedule, run, whatever_the_fleet=True)
    if start is not before.schedule:
        notices.append("The search began from the timetable with its conflicts repaired.")
    judged_before = judged(before.schedule, demand, run)
    today_km = float(train_km(todays(case)).sum())
    planner = BudgetPlanner(start, demand, today_km, run)
    set_up_s = run.elapsed_s - began_s
    end_s = run.elapsed_s + max(run.remaining_s - FINISHING_SET_UPS * set_up_s, run.remaining_s / 2)
    best_plan = partial(_best_plan, planner, before, demand, set_up_s)
    plans = _curve(best_plan, percents, run, end_s, notices)
    if not planner.moves:
        notices += run.unsearched(set_up_s)

    run.report("finishing")
    percent = percents[0]
    after = plans[percent]
    tables, detail_notices = _passenger_tables(after.schedule, demand, run)
    checks, disagreement = cross_checks(judged_before, judged(after.schedule, demand, run), demand, run)
    tables["service_changes"] = service_changes(before.schedule, after.schedule)
    tables["budgets"] = pa.Table.from_pylist(
        [
            {"train_km_percent": each, "train_km_budget": round(today_km * each / 100, KM_DIGITS)}
            | {key: plan.figures[key] for key in CURVE_COLUMNS}
            for each, plan in plans.items()
        ]
    )
    kept = int((positions(after.schedule.train_ids, before.schedule.train_ids) >= 0).sum())
    figures = after.figures | {
        "train_km_percent": percent,
        "train_km_budget": round(today_km * percent / 100, KM_DIGITS),
        "trains_added": after.schedule.trains - kept,
        "trains_removed": before.schedule.trains - kept,
        "moves": planner.moves,
        "before": before.figures,
        "cross_checks": checks,
    }
    used_percent = 100 * after.figures["train_km"] / today_km
    if case.parameters.design.train_km_percent and percent - used_percent > UNSPENT_PERCENT and not run.interrupted:
        notices.append(_unspent(case, used_percent, percent))
    if (stranded := after.stranded_since(before)) >= LEAST_STRANDED:
        notices.append(
            f"{stranded:,.2f} more passengers than before are not carried. The search keeps every last journey, but "
            "cannot foresee a queue that outlasts the last train, nor undo what the repair of the start loses."
        )
    notices += [*demand_notices, *detail_notices, *disagreement]
    exchange = exchange_of(case, run)
    return deliver(
        "design", after.schedule.case, run, figures, tables, notices, start=before.schedule, exchange=exchange
    )


def _unspent(case: Case, used_percent: float, percent: float) -> str:
    notice = (
        f"The plan uses {used_percent:.1f} % of today's train-km, where {percent:g} % is allowed. The search found no "
        "further trains worth running that fit the budget, the trainsets and the track."
    )
    if is_only_inferred(rulebook.SINGLE_TRACK, case) or is_only_inferred(rulebook.STATION_TRACKS, case):
        notice += " The import inferred that track on the safe side, and --infrastructure gives the real one."
    return notice


def _curve(
    best_plan: Callable[[float, float], Assessed],
    percents: tuple[float, ...],
    run: Run,
    end_s: float,
    notices: list[str],
) -> dict[float, Assessed]:
    """The plan of each budget, rising. They share the time, and each is at least as good as the one below it."""
    plans: dict[float, Assessed] = {}
    for number, percent in enumerate(percents):
        if number and run.interrupted:
            notices.append("The run was stopped before it had tried every budget.")
            break
        until_s = run.elapsed_s + (end_s - run.elapsed_s) / (len(percents) - number)
        try:
            plans[percent] = best_plan(percent, until_s)
        except InfeasibleError as error:
            if not number:
                raise
            notices.append(f"The curve has no point at {percent:g} %. {' '.join(str(error).splitlines())}")
        if not number:
            run.report("finishing", None, plans[percent].objective)
    rising = sorted(plans)
    for lower, percent in pairwise(rising):
        carries_as_many = plans[lower].stranded_since(plans[percent]) < LEAST_STRANDED
        if carries_as_many and plans[percent].minutes > plans[lower].minutes:
            plans[percent] = plans[lower]
    return {percent: plans[percent] for percent in rising}


def _best_plan(
    planner: BudgetPlanner, before: Assessed, demand: Demand, set_up_s: float, percent: float, until_s: float
) -> Assessed:
    """The search's trains or the start's, perhaps retimed: whichever is best under the case's own passenger model."""
    run, start, given = planner.run, planner.start, before.schedule

    def rank(plan: Assessed) -> tuple[bool, float]:
        return plan.stranded_since(before) >= LEAST_STRANDED, plan.objective

    planned = planner.plan(percent, run.elapsed_s + SEARCH_SHARE * (until_s - run.elapsed_s))
    best = Assessed.of(cleared(Schedule.of(with_patterns(planned, given)), given, run), demand, run)
    is_affordable = train_km(start).sum() <= planner.today_km * percent / 100 + KM_TOLERANCE
    if is_affordable and is_clear(start, start=given, exchange=exchange_of(start.case, run)):
        best = min(best, before if start is given else Assessed.of(start, demand, run), key=rank)
    if run.should_stop(until_s - set_up_s):  # retiming takes as long to set up
        return best
    finer = retimed(best.schedule, given, planner.last_journeys, demand, run, until_s)
    return best if finer is None else min(best, Assessed.of(finer, demand, run), key=rank)


def _passenger_tables(schedule: Schedule, demand: Demand, run: Run) -> tuple[dict[str, pa.Table], list[str]]:
    """Those of `assign`, with its notices."""
    if schedule.case.parameters.passengers.model == "queue":
        queues = simulate(schedule, demand, run.map)
        return queues.tables(), unserved_notices(queues)
    booking = Booking(schedule, demand)
    return booking_details(booking, booking.assign(schedule, run), run)
