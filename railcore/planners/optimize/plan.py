"""From a case to its best timetable: the starting plan, the method, and the last word on dwells."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from railcore.model.arrays import Flags, Floats
from railcore.model.case import Case
from railcore.model.demand import Demand
from railcore.model.errors import InfeasibleError, InputError, suggestion
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import is_clear
from railcore.operations.dwells import inherited_shortfall_s, repaired_for_passengers
from railcore.operations.limits import limits_of
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.planners.optimize.annealing import optional_stops
from railcore.planners.optimize.bound import lower_bound
from railcore.planners.optimize.first_plans import FirstPlans
from railcore.planners.optimize.paper import paper
from railcore.planners.optimize.search import search
from railcore.planners.optimize.untangle import untangled


@dataclass(frozen=True)
class Plan:
    before: Assignment
    after: Assignment
    published: Assignment | None  # `before` itself, if planning starts from it
    booking: Booking
    start: Schedule | None  # the case's own timetable, if it has one
    bound: float
    steps: int  # moves tried, or the paper's iterations
    search_s: float


def plan(case: Case, demand: Demand, run: Run) -> Plan:
    timetable = case.published if case.timetable is None else case.timetable
    given = None if timetable is None else Schedule.of(case, timetable)
    builder = FirstPlans(case, demand)
    first = builder.evenly() if given is None else given
    booking, limits = Booking(first, demand), limits_of(first, given, _pinned(first, given is not None))

    @lru_cache(maxsize=8)
    def assigned(schedule: Schedule) -> Assignment:
        # The published timetable may have other rows.
        return (Booking(schedule, demand) if schedule is first.published else booking).assign(schedule, run)

    def exchange(schedule: Schedule) -> Floats:
        return assigned(schedule).loads.exchange

    run.report("repairing")
    feasible = first
    if not is_clear(first, start=given, exchange=exchange):
        feasible = repaired_for_passengers(first, limits, run, exchange)
    before, fallback = assigned(feasible if given is None else given), assigned(feasible)
    published = None
    if first.published is not None and len(first.published):
        published = before if timetable == case.published else assigned(first.published)
    run.report("bounding", None, fallback.objective)
    bound = lower_bound(first, limits, optional_stops(first, limits), booking, run)
    run.report("searching", 0, bound=bound)
    if limits.pinned.all():
        return Plan(before, fallback, published, booking, given, bound, 0, 0.0)
    as_published, starts = case.parameters.optimize.method == "paper", []
    if given is None:
        for sketch in (builder.by_priority() if as_published else builder.by_demand(0.5), builder.by_demand(1)):
            with suppress(InfeasibleError):
                starts.append(repaired_for_passengers(sketch, limits, run, exchange, patience=20))
    start = min(starts or [feasible], key=lambda schedule: assigned(schedule).objective)
    began_s, inherited_s = run.elapsed_s, inherited_shortfall_s(first, exchange)
    found, steps = (paper if as_published else search)(start, limits, demand, booking, inherited_s, run)
    search_s = run.elapsed_s - began_s
    run.report("finishing")
    if given is not None:
        found = untangled(found, given, limits, inherited_s)
    if case.rules.dwell_steps_s:
        try:
            found = repaired_for_passengers(found, limits, run, exchange)
        except InfeasibleError:
            found = start
    after = min(fallback, assigned(found), key=lambda each: each.objective)
    return Plan(before, after, published, booking, given, bound, steps, search_s)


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
