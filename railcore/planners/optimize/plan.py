"""From a case to its best timetable: the starting plan, the method, the best plan that it saw, and the bound."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats
from railcore.model.case import Case
from railcore.model.demand import Demand
from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import OutOfTimeError, Run
from railcore.model.schedule import Schedule
from railcore.operations.changes import altered, count_changes
from railcore.operations.checker import Exchange, find_conflicts, inherits_every_breach, is_clear, new_conflicts
from railcore.operations.constraints import Constraints, compile_constraints
from railcore.operations.repair import repaired_for_passengers, with_fewer_changes
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.passengers.delays.simulation import Judged
from railcore.planners.optimize.annealing import Annealer, optional_stops
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.bound import lower_bound
from railcore.planners.optimize.event_rows import EventRows
from railcore.planners.optimize.finalists import FinalistSelector, SearchOutcome
from railcore.planners.optimize.first_plans import FirstPlans
from railcore.planners.optimize.paper.method import paper
from railcore.planners.optimize.pricings import Pricings
from railcore.planners.optimize.review import Reviewer
from railcore.planners.optimize.scope import in_steps, notices_of_pinned_patterns, pinned_trains, with_groups_held
from railcore.planners.optimize.search import search

BOUND_SHARE = 0.1  # of a time limit: the bound has so long, even if the run should stop
MOST_BOUND_GRACE_S = 2.0
FIRST_PLAN_PATIENCE = 20  # of the repair, for a first plan that the search can do without
WORTH_IS_ESTIMATED = (
    "On so large a network, worth_minutes in changes is estimated on a sample of the passengers, and tends to be high. "
    "The saving is not: it is that of all passengers."
)
WORTH_IS_A_PRICE = (
    "Under delays, worth_minutes in changes is the search's own estimate, in which delay counts only as far as "
    "optimize.delay_trust has it. The saving is that of the full simulation."
)
NO_BETTER_UNDER_DELAY = (
    "On days of delay that it had not seen, the search's best plan was no better than its start. This is the start."
)
MENDED_BY_NEW_STOPS = ("min_stops", "seats_required")


@dataclass(frozen=True)
class OptimizedPlan:
    before: Judged
    after: Judged
    published: Assignment | None  # that of `before`, if planning starts from it
    booking: Booking
    start: Schedule | None  # the case's own timetable, if it has one
    worth_minutes: Floats  # [train]: what its change is worth; NaN if that is not known
    bound: float
    steps: int  # moves tried, or the paper's iterations
    search_s: float
    notices: list[str]


def plan(
    case: Case, demand: Demand, booked: tuple[Booking, Assignment] | None, run: Run, cleared: pa.Table | None = None
) -> OptimizedPlan:
    """`booked` is what is known already of the published timetable's passengers. `cleared` is a repair of the case's
    timetable, if one is known."""
    timetable = case.published if case.timetable is None else case.timetable
    given = None if timetable is None else Schedule.of(case, timetable)
    is_published = given is not None and timetable == case.published
    first_plans = FirstPlans(case, demand)
    first = first_plans.evenly() if given is None else given
    pinned = pinned_trains(first, given is not None)
    assignments = _assignments(first, demand, booked if is_published else None, run)
    constraints = compile_constraints(first, given, pinned=pinned, exchange=assignments.exchange)

    run.report("repairing")
    step_s = case.parameters.optimize.step_s
    if is_published and inherits_every_breach(case):
        feasible, constraints = first, in_steps(constraints, given, step_s)
    elif cleared is not None:
        feasible = Schedule.of(case, cleared)
        constraints = in_steps(constraints, feasible, step_s)
    else:
        feasible, constraints = _feasible_start(first, given, constraints, assignments.exchange, run)
    constraints = with_groups_held(constraints, first, run)
    assignments.spread_delays_through(constraints)
    before = assignments.crowded(feasible if given is None else given)
    start = assignments.crowded(feasible)
    published = None
    if first.published is not None and len(first.published):
        published = before if is_published else assignments.published(first.published)

    optional = optional_stops(first, constraints)
    notices = list(notices_of_pinned_patterns(constraints, feasible))
    start_objective = assignments.objective(start)
    # Days that no search sees decide whether a plan beats the start. With no delays they are only a cross-check.
    judged_start = assignments.judged(start) if case.parameters.delays.are_set else None
    unseen_minutes = 0.0 if judged_start is None else judged_start.objective - start_objective
    run.report("searching", 0, start_objective + unseen_minutes)

    @cache
    def bound() -> tuple[float, list[str]]:
        run.report("bounding")
        grace_s = (
            MOST_BOUND_GRACE_S if run.time_limit_s is None else min(BOUND_SHARE * run.time_limit_s, MOST_BOUND_GRACE_S)
        )
        found = lower_bound(first, constraints, optional, assignments.booking, run, run.elapsed_s + grace_s)
        run.report("bounding", bound=found[0])
        return found

    after = start
    outcome = SearchOutcome(finalists=[], steps=0)
    search_s = 0.0
    worth_s = np.full(first.trains, np.nan)
    if not constraints.trains.fixed.all():
        search_start = start
        if given is None:
            search_start = _timed_for_demand(first_plans, constraints, assignments, run, notices) or start
        method = (
            paper
            if case.parameters.optimize.method == "paper"
            else partial(search, bound=bound, unseen_minutes=unseen_minutes)
        )
        began_s = run.elapsed_s
        annealer = Annealer(before.schedule, constraints, EventRows(search_start.schedule, optional), run)
        pricings = Pricings(annealer, assignments, search_start)
        with suppress(OutOfTimeError):
            run.require_time()
            outcome = method(search_start.schedule, annealer, pricings, assignments)
        search_s = run.elapsed_s - began_s
        notices += outcome.notices if outcome.steps else run.unsearched(run.elapsed_s)

        run.report("finishing")
        to_beat = min(start, search_start, key=assignments.objective)
        selector = FinalistSelector(given=given, constraints=constraints, assignments=assignments, run=run)
        after, passed_over = selector.best(outcome.finalists, to_beat)
        notices += passed_over
        if given is not None and altered(after.schedule, given).any():
            after, worth_s = Reviewer(annealer, pricings, assignments, outcome, start_objective).reviewed(after)
            if not pricings.reviews_exactly(outcome.work):
                notices.append(WORTH_IS_A_PRICE if case.parameters.delays.are_set else WORTH_IS_ESTIMATED)

    judged_start = judged_start or assignments.judged(start)
    judged_after = judged_start if after is start else assignments.judged(after)
    if case.parameters.delays.are_set and after is not start and judged_after.objective >= judged_start.objective:
        notices.append(NO_BETTER_UNDER_DELAY)
        judged_after = judged_start
    run.report("finishing", None, judged_after.objective)

    least, cut_short = bound()
    notices += cut_short
    run.report("finishing")
    return OptimizedPlan(
        before=judged_start if before is start else assignments.judged(before),
        after=judged_after,
        published=published,
        booking=assignments.booking,
        start=given,
        worth_minutes=worth_s / 60,
        bound=least,
        steps=outcome.steps,
        search_s=search_s,
        notices=notices,
    )


def cleared_start(given: Schedule, exchange: Exchange, run: Run) -> Schedule:
    """The timetable that the search would begin from."""
    rules = compile_constraints(given, given, pinned=pinned_trains(given, True), exchange=exchange)
    feasible, _ = _feasible_start(given, given, rules, exchange, run)
    return feasible


def _feasible_start(
    first: Schedule, given: Schedule | None, rules: Constraints, exchange: Exchange, run: Run
) -> tuple[Schedule, Constraints]:
    """The first plan with no conflicts, and the constraints with the steps that it may move by."""
    settings = first.case.parameters.optimize
    stepped = in_steps(rules, given, settings.step_s)
    is_on_the_step = given is not None or settings.step_s == 1
    if is_on_the_step and is_clear(first, start=given, exchange=exchange):
        return first, stepped
    try:
        feasible = repaired_for_passengers(first, stepped, run, exchange)
    except InfeasibleError:
        if stepped.windows.step_s == rules.windows.step_s:
            raise
        feasible = repaired_for_passengers(first, rules, run, exchange)
        stepped = in_steps(rules, feasible, settings.step_s)
        run.notify("No start was found in whole steps of optimize.step_s. Calls move by such steps from another.")
    for conflict in new_conflicts(find_conflicts(feasible, start=given, exchange=exchange)).to_pylist():
        if conflict["rule"] not in MENDED_BY_NEW_STOPS:
            raise InfeasibleError(f"Moving the trains cannot mend this. {conflict['message']}")
    if given is not None and settings.max_changes is not None:
        feasible = with_fewer_changes(feasible, given, stepped, run, exchange, settings.max_changes)
        changes = count_changes(feasible, given)
        if changes > settings.max_changes:
            raise InfeasibleError(
                f"The repair of the timetable's conflicts took {counted(changes, 'change')}, but optimize.max_changes "
                f"is {settings.max_changes}. Raise it, or run repair first."
            )
    return feasible, stepped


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
