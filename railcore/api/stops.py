"""`stops`: the stop plan and timetable of a corridor."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from railcore.api.capacity import assume_capacity
from railcore.api.cross_checks import cross_checks, judged
from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver, running
from railcore.model.case import Case, require
from railcore.model.demand import Demand, spread_demand
from railcore.model.errors import InfeasibleError, counted
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import Exchange, is_clear
from railcore.operations.declaration import admit, rules_to_yield, yielding
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.operations.railway_alone import RailwayAlone
from railcore.operations.rule import Rule
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.queue import simulate
from railcore.planners.stops.honoured import HONOURED
from railcore.planners.stops.own_timetable import is_as_good
from railcore.planners.stops.problem import StopProblem, read_corridors
from railcore.planners.stops.solve import PlannedStops, free_plan, within_fleet_and_step
from railcore.planners.stops.tables import service_figures, service_tables

STRICTER = (
    "stops keeps every headway, least dwell and required stop, runs at the least run times, and lets no train leave "
    "before its earliest"
)
NOTICEABLE = 0.0005  # of the passengers' time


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
    stops, and `result.station_service` the seats and stops of each station beside what it requires. Where there is
    demand, the summary also has what `assign` gives for the plan and for the timetable before.
    """
    with running(seed, threads, time_limit_s, progress) as run:
        require(case, "stops")
        case = admit(case, HONOURED, run)
        case, notices = with_fixed_trains_put_back(case)
        railway = RailwayAlone.of(case, "stops")
        problem, planned = _planned(railway.case, run)
        notices += problem.notices
        exchange = exchange_of(case, run)
        start = problem.start
        schedule = planned.schedule
        before = None if start is None else _service(problem, start)
        excess = 0.0  # of the plan's objective over the start's
        if before is not None:
            excess = round(_service(problem, schedule)["objective"] - before["objective"], 9)
        if start is not None and is_as_good(start, problem.corridors, excess, exchange):
            schedule = start
            notices.append("No plan was found that costs less than the case's own timetable, so that stays as it is.")
        else:
            notices += planned.notices
            if excess > 0:
                notices.append(f"The case's own timetable costs less, but is no plan for stops: {STRICTER}.")

        tables = service_tables(problem.directions, schedule)
        figures = service_figures(tables, schedule)
        is_unchanged = schedule is start
        if case.roads:
            schedule = Schedule.of(railway.with_buses(schedule.case))
            start = None if start is None else Schedule.of(railway.with_buses(start.case))
        demand = None
        if case.demand is not None:
            demand, demand_notices = spread_demand(case)
            notices += demand_notices
        if demand is not None and len(demand.row):
            with_capacity = assume_capacity(case, run)
            notices += with_capacity.notices
            plan = _with_places(schedule, with_capacity)
            after = _passengers(plan, demand, run)
            figures |= after
            if start is not None and before is not None:
                own = _with_places(start, with_capacity)
                before |= after if is_unchanged else _passengers(own, demand, run)
                was = judged(own, demand, run)
                now = was if is_unchanged else judged(plan, demand, run)
                figures["cross_checks"], disagreement = cross_checks(was, now, demand, run)
                notices += disagreement + _about_passengers(before, after)
        objective = figures["objective"]
        bound = objective if planned.proven else min(planned.bound, objective)
        figures |= {
            "status": "optimal" if bound >= objective else "feasible",
            "bound": bound,
            "gap": 1 - bound / objective if objective else 0.0,
            "before": before,
        }
        if unlinked := figures.get("pairs_without_direct_train"):
            notices.append(
                f"No train stops at both stations of {counted(unlinked, 'pair')} in demand. "
                "stops.min_direct_trains promises each pair its trains."
            )
        return deliver("stops", schedule.case, run, figures, tables, notices, start=start, exchange=exchange)


def _planned(case: Case, run: Run, free: PlannedStops | None = None) -> tuple[StopProblem, PlannedStops]:
    """The corridors and their plan.

    The model asks more than `check` does. So if it has no plan, a timetable that is good enough stays as it is. Failing
    that, the two directions may meet each station's needs together, and at last what the import inferred gives way.
    `free` is the case's plan for any fleet, if an earlier try has found it.
    """
    problem = read_corridors(case)
    exchange = exchange_of(case, run)
    try:
        free = free or free_plan(problem, run)
        planned = _fitted(problem, run, exchange, free)
    except InfeasibleError as error:
        start = problem.start
        cause = str(error).splitlines()[0]
        if start is not None and is_as_good(start, problem.corridors, 0, exchange):
            problem.notices.append(f"{STRICTER}, and found no such plan. {cause}")
            return problem, PlannedStops(start, bound=0.0, proven=False)
        if problem.asks_of_each_direction and case.parameters.stops.each_direction is None:
            together, planned = _planned(case.replace(settings={"stops.each_direction": False}), run)
            together.notices.append(
                f"No plan has each direction meet seats_required and min_stops on its own. {cause} "
                "So stops.each_direction is set to false, and the two count together, as they do in check."
            )
            return together, planned
        if (rules := rules_to_yield(case, HONOURED)) and not run.interrupted:
            return _planned(yielding(case, HONOURED, run), run, _still_best(free, rules[0]))
        if start is not None and is_clear(start, start=start, exchange=exchange):
            raise InfeasibleError(f"{error}\nThe case's own timetable passes check, but {STRICTER}.") from None
        raise
    # The model takes a fixed train as it is, so only the checker sees one that breaks a rule by itself.
    night_trains = replace(HONOURED, yields=(rulebook.FIXED_TRAINS,))
    if rules_to_yield(case, night_trains) and not is_clear(planned.schedule, start=problem.start, exchange=exchange):
        return _planned(yielding(case, night_trains, run), run)
    return problem, planned


def _fitted(problem: StopProblem, run: Run, exchange: Exchange, free: PlannedStops) -> PlannedStops:
    """To the fleets and the step. The case's own timetable keeps both, so it stays if they undo the plan's gain."""
    start = problem.start
    if start is None:
        return within_fleet_and_step(problem, run, exchange, free)

    def excess(planned: PlannedStops) -> float:
        return round(_service(problem, planned.schedule)["objective"] - _service(problem, start)["objective"], 9)

    may_stay = excess(free) <= 0 and is_as_good(start, problem.corridors, 0, exchange)
    if may_stay and excess(free) == 0:
        return free._replace(schedule=start)
    fitted = within_fleet_and_step(problem, run, exchange, free)
    return PlannedStops(start, free.bound, proven=False) if may_stay and excess(fitted) > 0 else fitted


def _still_best(free: PlannedStops | None, yielded: Rule) -> PlannedStops | None:
    """The model knows no fleet, so its plan need not be sought again, in what may be left of the time."""
    if free is None or yielded is not rulebook.PUBLISHED_FLEETS:
        return None
    return free._replace(schedule=Schedule.of(free.schedule.case.replace(settings={"rules.keep_fleets": False})))


def _service(problem: StopProblem, schedule: Schedule) -> dict[str, Any]:
    return service_figures(service_tables(problem.directions, schedule), schedule)


def _with_places(schedule: Schedule, with_capacity: Case) -> Schedule:
    return Schedule.of(schedule.case.replace(train_types=with_capacity.train_types))


def _passengers(schedule: Schedule, demand: Demand, run: Run) -> dict[str, float]:
    """As `assign` would give them. The objective counts no passenger, so these show what it overlooks."""
    if schedule.case.parameters.passengers.model == "queue":
        return simulate(schedule, demand, run.map).figures()
    return Booking(schedule, demand).assign(schedule, run).figures()


def _about_passengers(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    losses = []
    minutes = after["minutes_per_passenger"]
    minutes_before = before["minutes_per_passenger"]
    if minutes_before > 0 and minutes > minutes_before * (1 + NOTICEABLE):
        losses.append(f"a journey takes {100 * (minutes / minutes_before - 1):.1f} % longer")
    stranded = after["unserved"] - before["unserved"]
    if round(stranded) > 0:
        losses.append(f"{stranded:,.0f} more are not carried")
    if not losses:
        return []
    return [
        f"Passengers are worse off than under the case's own timetable: {' and '.join(losses)}. stops minimises dwell "
        "and delay alone; optimize with optimize.change_stops chooses stops for passengers."
    ]
