"""From a case to its best timetable: the starting plan, the bound, the method, and the best plan that it saw."""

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
from railcore.planners.optimize.finalists import Judge, Searched
from railcore.planners.optimize.first_plans import FirstPlans
from railcore.planners.optimize.paper.method import paper
from railcore.planners.optimize.search import search

BOUND_SHARE = 0.2  # of the time that is left, at most
SKETCH_PATIENCE = 20


@dataclass(frozen=True)
class Optimized:
    before: Assignment
    after: Assignment
    published: Assignment | None  # `before` itself, if planning starts from it
    booking: Booking
    start: Schedule | None  # the case's own timetable, if it has one
    bound: float
    steps: int  # moves tried, or the paper's iterations
    search_s: float
    notices: list[str]


def plan(case: Case, demand: Demand, booked: tuple[Booking, Assignment] | None, run: Run) -> Optimized:
    """`booked` is what is known already of the published timetable's passengers."""
    timetable = case.published if case.timetable is None else case.timetable
    given = None if timetable is None else Schedule.of(case, timetable)
    is_published = given is not None and timetable == case.published
    builder = FirstPlans(case, demand)
    first = builder.evenly() if given is None else given
    pinned = _pinned(first, given is not None)
    assignments = _assignments(first, demand, booked if is_published else None, run)
    constraints = compile_constraints(first, given, pinned=pinned, exchange=assignments.exchange)

    run.report("repairing")
    feasible = first
    if not is_published and not is_clear(first, start=given, exchange=assignments.exchange):
        feasible = repaired_for_passengers(first, constraints, run, assignments.exchange)
    before, start = assignments.crowded(feasible if given is None else given), assignments.crowded(feasible)
    published = None
    if first.published is not None and len(first.published):
        published = before if is_published else assignments.published(first.published)
    run.report("bounding", None, start.objective)
    until_s = run.elapsed_s + BOUND_SHARE * run.remaining_s
    bound, notices = lower_bound(
        first, constraints, optional_stops(first, constraints), assignments.booking, run, until_s
    )
    run.report("searching", 0, bound=bound)

    after, searched, search_s = start, Searched([], 0), 0.0
    if not constraints.trains.fixed.all():
        sketch = start
        if given is None:
            sketch = _best_sketch(builder, constraints, assignments, run, notices) or start
        method = paper if case.parameters.optimize.method == "paper" else search
        began_s = run.elapsed_s
        try:
            searched = method(sketch.schedule, constraints, assignments, run)
        except OutOfTimeError:
            searched = Searched([], 0)
        search_s = run.elapsed_s - began_s
        notices += searched.notices if searched.steps else run.unsearched(run.elapsed_s)
        run.report("finishing")
        to_beat = min(start, sketch, key=lambda assignment: assignment.objective)
        after, passed_over = Judge(given, constraints, assignments, run).best(searched.finalists, to_beat)
        notices += passed_over
        run.report("finishing", None, after.objective)
    return Optimized(
        before=before,
        after=after,
        published=published,
        booking=assignments.booking,
        start=given,
        bound=bound,
        steps=searched.steps,
        search_s=search_s,
        notices=notices,
    )


def _assignments(first: Schedule, demand: Demand, booked: tuple[Booking, Assignment] | None, run: Run) -> Assignments:
    booking = Booking(first, demand) if booked is None else booked[0].with_capacities_of(first)
    assignments = Assignments(booking, demand, booking.parameters.gap, run)
    if booked is not None:
        assignments.remember(first, booked[1])
    return assignments


def _best_sketch(
    builder: FirstPlans, constraints: Constraints, assignments: Assignments, run: Run, notices: list[str]
) -> Assignment | None:
    """The better of two first plans that follow the demand, for a case with no timetable."""
    as_published = builder.case.parameters.optimize.method == "paper"
    sketches, refusals = [], []
    for sketch in (builder.by_priority() if as_published else builder.by_demand(0.5), builder.by_demand(1)):
        if run.should_stop():
            break
        try:
            lawful = repaired_for_passengers(sketch, constraints, run, assignments.exchange, SKETCH_PATIENCE)
        except InfeasibleError as error:
            refusals.append(error)
        else:
            sketches.append(assignments.crowded(lawful))
    if refusals and not sketches:
        notices.append(
            f"The search began from evenly spaced trains, since those timed for the demand failed. {refusals[0]}"
        )
    return min(sketches, key=lambda assignment: assignment.objective, default=None)


def _pinned(schedule: Schedule, has_times: bool) -> Flags:
    """[train] Those that `optimize.pin`, `routes`, `start` and `end` leave alone."""
    chosen, trains = schedule.case.parameters.optimize, schedule.train_ids.to_pylist()
    routes = schedule.details["route"].to_pylist()
    for key, wanted, known in (("pin", chosen.pin, trains), ("routes", chosen.routes, routes)):
        for name in sorted(set(wanted) - set(known)):
            raise InputError(
                f"optimize.{key} names {name!r}, which no train has.{suggestion(name, set(known) - {None})}"
            )
    if not has_times and (chosen.pin or chosen.routes or chosen.start is not None or chosen.end is not None):
        raise InputError("optimize.pin, routes, start and end keep part of a timetable, but the case has none.")
    leaves_s = schedule.departure_s[schedule.origin_row]
    outside = (leaves_s < (chosen.start or 0)) | (leaves_s >= (np.inf if chosen.end is None else chosen.end))
    other_route = np.array([bool(chosen.routes) and route not in chosen.routes for route in routes])
    return outside | other_route | np.isin(trains, chosen.pin)
