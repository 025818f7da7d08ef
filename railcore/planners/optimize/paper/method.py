"""The published method (A1 of Zhou, Fan, You and Deng, 2019), which is the baseline for the default search."""

import math

import numpy as np

from railcore.model.arrays import Ints, ints, lookup
from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import OutOfTimeError, Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, dwell_lacking_s
from railcore.operations.constraints.coupling import has_little_room
from railcore.operations.repair import repaired
from railcore.planners.optimize.annealing import Annealer, optional_stops
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.finalists import Finalist, SearchOutcome
from railcore.planners.optimize.paper.path_assignment import PathAssignment, assign_paths
from railcore.planners.optimize.paper.placing import Placing
from railcore.planners.optimize.paper.stop_choice import chosen_stops
from railcore.planners.optimize.pricings import Pricings

DEVIATION_PERIOD_S = 300
REPAIR_PATIENCE = 20
NOTHING_BETTER = (
    "The paper's method found nothing better than the start. It knows nothing of single track, patterns, separations "
    "or service standards, and a repair for those takes its gains away. The default search plans with them."
)


def paper(start: Schedule, annealer: Annealer, pricings: Pricings, assignments: Assignments) -> SearchOutcome:
    """The timetable of each iteration that did better than the start, which has no conflicts."""
    constraints = annealer.constraints
    run = annealer.run
    run.require_time()
    settings = start.case.parameters.optimize
    random = np.random.default_rng(run.seed)
    booking = assignments.booking
    demand = assignments.demand
    optional = optional_stops(start, constraints)
    tolerance_s = 60 * settings.paper_tolerance_minutes * booking.passengers

    now = assign_paths(booking, start, run)
    start_minutes = best_minutes = now.minutes
    finalists: list[Finalist] = []
    failures: list[InfeasibleError] = []
    rejected = False
    iteration = 0
    since_best = 0
    while iteration < settings.paper_iterations and since_best < settings.paper_patience and not run.should_stop():
        iteration += 1
        since_best += 1
        with_stops = now
        if optional.any():
            schedule = now.assignment.schedule
            stops = chosen_stops(now.assignment, constraints, pricings.exact, optional, demand, random)
            with_stops = assign_paths(booking, schedule.retimed(schedule.arrival_s, schedule.departure_s, stops), run)
        try:
            rescheduled = _rescheduled(with_stops, constraints, run, random if rejected else None)
            new = assign_paths(booking, rescheduled, run)
        except OutOfTimeError:
            iteration -= 1
            break
        except InfeasibleError as error:
            failures.append(error)
            rejected = True
            continue

        if new.minutes < start_minutes:
            finalists.append(_finalist(new, constraints))
        if new.minutes < best_minutes:
            best_minutes = new.minutes
            since_best = 0
            run.report("searching", iteration / settings.paper_iterations, new.assignment.objective)
        if np.abs(new.cost_s - now.cost_s).sum() <= tolerance_s:
            break
        temperature = settings.paper_temperature * now.minutes
        acceptance = math.exp(min((now.minutes - new.minutes) / temperature, 0))
        rejected = random.random() >= acceptance
        if not rejected:
            now = new

    notices = []
    if failures:
        tried = counted(iteration, "iteration")
        notices.append(f"In {len(failures):,} of its {tried} the method found no timetable. {failures[0]}")
    if not finalists and has_little_room(constraints):
        notices.append(NOTHING_BETTER)
    return SearchOutcome(finalists, iteration, tuple(notices))


def _finalist(assigned: PathAssignment, constraints: Constraints) -> Finalist:
    schedule = assigned.assignment.schedule
    too_short = dwell_lacking_s(constraints, schedule, assigned.assignment.loads.exchange) > 0
    return Finalist(schedule, assigned.minutes, has_short_dwells=bool(too_short.any()))


def _rescheduled(
    assigned: PathAssignment, constraints: Constraints, run: Run, random: np.random.Generator | None
) -> Schedule:
    """Steps 4 and 5: schedule the trains anew, those with most passengers first.

    The steps are deterministic, so after a rejection they take `random`: the ranking is perturbed, and the emptiest
    train is moved to where passengers deviate most.
    """
    schedule = assigned.assignment.schedule
    loads = assigned.assignment.loads
    needed_s = schedule.departure_s - schedule.arrival_s + dwell_lacking_s(constraints, schedule, loads.exchange)
    dwell_s = np.minimum(needed_s, constraints.gaps.most_dwell_s)
    placing = Placing(schedule, constraints, assigned.paths, dwell_s, run)
    carried = np.add.reduceat(loads.boarding, schedule.origin_row)
    if random is not None:
        carried *= random.uniform(0.9, 1.1, len(carried))
    fullest_first = np.argsort(-carried, kind="stable").tolist()
    ranked = [train for train in fullest_first if not constraints.trains.fixed[train]]
    for train in ranked:
        run.require_time()
        first_choice_s = None
        if random is not None and train == ranked[-1]:
            first_choice_s = _most_wanted_s(assigned, train, placing.along_s)
        placing.place(train, first_choice_s)
    # The repair is for the fleet, and the other rules that the paper does not model.
    return repaired(placing.placed(), constraints, run, patience=REPAIR_PATIENCE)


def _most_wanted_s(assigned: PathAssignment, train: int, along_s: Ints) -> int | None:
    """The departure that would bring a train to the period with most deviation on its route."""
    schedule = assigned.assignment.schedule
    paths = assigned.paths
    rows = np.arange(schedule.first_row[train], schedule.first_row[train + 1] - 1)
    first_track = schedule.track[paths.board[paths.first_ride[:-1]]]
    on_route = lookup(first_track, schedule.track[rows])
    desired_s = (paths.from_s + paths.to_s) / 2
    leaves_s = desired_s - along_s[2 * rows[on_route] + 1]
    can_serve = (on_route >= 0) & (leaves_s >= 0)
    deviation_s = np.bincount(ints(leaves_s[can_serve] // DEVIATION_PERIOD_S), assigned.deviation_s[can_serve])
    if not len(deviation_s):
        return None
    return int((deviation_s.argmax() + 0.5) * DEVIATION_PERIOD_S)
