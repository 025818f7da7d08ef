"""From a case to its best timetable: the starting plan, the bound, the method, and the best plan that it saw."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from railcore.model.arrays import Flags
from railcore.model.case import Case
from railcore.model.demand import Demand
from railcore.model.errors import InfeasibleError, InputError, suggestion
from railcore.model.run import OutOfTimeError, Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import is_clear
from railcore.operations.constraints import Constraints, compile_constraints
from railcore.operations.repair import repaired_for_passengers
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.planners.optimize.annealing import optional_stops
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.bound import lower_bound
from railcore.planners.optimize.finalists import FinalistSelector, SearchOutcome
from railcore.planners.optimize.first_plans import FirstPlans
from railcore.planners.optimize.paper.method import paper
from railcore.planners.optimize.search import search

BOUND_SHARE = 0.2  # of the time that is left, at most
FIRST_PLAN_PATIENCE = 20  # of the repair, for a first plan that the search can do without


@dataclass(frozen=True)
class OptimizedPlan:
    before: Assignment
    after: Assignment
    published: Assignment | None  # `before` itself, if planning starts from it
    booking: Booking
    start: Schedule | None  # the case's own timetable, if it has one
    bound: float
    steps: int  # moves tried, or the paper's iterations
    search_s: float
    notices: list[str]


def plan(case: Case, demand: Demand, booked: tuple[Booking, Assignment] | None, run: Run) -> OptimizedPlan:
    """`booked` is what is known already of the published timetable's passengers."""
    timetable = case.published if case.timetable is None else case.timetable
    given = None if timetable is None else Schedule.of(case, timetable)
    is_published = given is not None and timetable == case.published
    first_plans = FirstPlans(case, demand)
    first = first_plans.evenly() if given is None else given
    pinned = _pinned(first, given is not None)
    assignments = _assignments(first, demand, booked if is_published else None, run)
    constraints = compile_constraints(first, given, pinned=pinned, exchange=assignments.exchange)

    run.report("repairing")
    feasible = first
    if not is_published and not is_clear(first, start=given, exchange=assignments.exchange):
        feasible = repaired_for_passengers(first, constraints, run, assignments.exchange)
    before = assignments.crowded(feasible if given is None else given)
    start = assignments.crowded(feasible)
    published = None
    if first.published is not None and len(first.published):
        published = before if is_published else assignments.published(first.published)

    run.report("bounding", None, start.objective)
    until_s = run.elapsed_s + BOUND_SHARE * run.remaining_s
    optional = optional_stops(first, constraints)
    bound, notices = lower_bound(first, constraints, optional, assignments.booking, run, until_s)
    run.report("searching", 0, bound=bound)

    after = start
    outcome = SearchOutcome(finalists=[], steps=0)
    search_s = 0.0
    if not constraints.trains.fixed.all():
        search_start = start
        if given is None:
            search_start = _timed_for_demand(first_plans, constraints, assignments, run, notices) or start
        method = paper if case.parameters.optimize.method == "paper" else search
        began_s = run.elapsed_s
        with suppress(OutOfTimeError):
            outcome = method(search_start.schedule, constraints, assignments, run)
        search_s = run.elapsed_s - began_s
        notices += outcome.notices if outcome.steps else run.unsearched(run.elapsed_s)

        run.report("finishing")
        to_beat = min(start, search_start, key=lambda assignment: assignment.objective)
        selector = FinalistSelector(given=given, constraints=constraints, assignments=assignments, run=run)
        after, passed_over = selector.best(outcome.finalists, to_beat)
        notices += passed_over
        run.report("finishing", None, after.objective)
    return OptimizedPlan(
        before=before,
        after=after,
        published=published,
        booking=assignments.booking,
        start=given,
        bound=bound,
        steps=outcome.steps,
        search_s=search_s,
        notices=notices,
    )


def _assignments(first: Schedule, demand: Demand, booked: tuple[Booking, Assignment] | None, run: Run) -> Assignments:
    if booked is None:
        booking = Booking(first, demand)
        return Assignments(booking, demand, booking.parameters.gap, run)
    booking, uncrowded = booked
    assignments = Assignments(booking.with_capacities_of(first), demand, booking.parameters.gap, run)
    assignments.remember(first, uncrowded)
    return assignments


def _timed_for_demand(
    first_plans: FirstPlans, constraints: Constraints, assignments: Assignments, run: Run, notices: list[str]
) -> Assignment | None:
    """The better of two repaired first plans, for a case with no timetable. Adds a notice if the repairs fail."""
    is_paper = first_plans.case.parameters.optimize.method == "paper"
    candidates = [first_plans.by_priority() if is_paper else first_plans.by_demand(0.5), first_plans.by_demand(1)]
    found = []
    refusals = []
    for candidate in candidates:
        if run.should_stop():
            break
        try:
            feasible = repaired_for_passengers(candidate, constraints, run, assignments.exchange, FIRST_PLAN_PATIENCE)
        except InfeasibleError as error:
            refusals.append(error)
        else:
            found.append(assignments.crowded(feasible))
    if refusals and not found:
        notices.append(
            f"The search began from evenly spaced trains, since those timed for the demand failed. {refusals[0]}"
        )
    return min(found, key=lambda assignment: assignment.objective, default=None)


def _pinned(schedule: Schedule, has_times: bool) -> Flags:
    """[train] Those that `optimize.pin`, `routes`, `start` and `end` leave alone."""
    settings = schedule.case.parameters.optimize
    trains = schedule.train_ids.to_pylist()
    routes = schedule.details["route"].to_pylist()
    _require_known("pin", settings.pin, trains)
    _require_known("routes", settings.routes, routes)
    if not has_times and (settings.pin or settings.routes or settings.start is not None or settings.end is not None):
        raise InputError("optimize.pin, routes, start and end keep part of a timetable, but the case has none.")

    pinned = np.isin(trains, settings.pin)
    leaves_s = schedule.departure_s[schedule.origin_row]
    pinned |= leaves_s < (settings.start or 0)
    if settings.end is not None:
        pinned |= leaves_s >= settings.end
    if settings.routes:
        pinned |= np.array([route not in settings.routes for route in routes])
    return pinned


def _require_known(key: str, names: Iterable[str], known: list[str]) -> None:
    unknown = set(names) - set(known)
    if unknown:
        name = min(unknown)
        raise InputError(f"optimize.{key} names {name!r}, which no train has.{suggestion(name, set(known) - {None})}")
