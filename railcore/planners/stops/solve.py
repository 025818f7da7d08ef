"""From a case to its planned schedule: a search for each direction, taken in turns under one clock."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.arcs import Arcs
from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.arcs import turnaround_arcs
from railcore.operations.constraints import compile_constraints
from railcore.operations.fleet import fleet_size
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.infeasibility import InfeasibilityCauses
from railcore.planners.stops.problem import StopProblem
from railcore.planners.stops.schedules import plan_of_timetable, schedule_of_plans
from railcore.planners.stops.search import StopSearch

DIGITS = 9  # of an objective; beyond them lies only the noise of binary fractions


class PlannedStops(NamedTuple):
    schedule: Schedule
    bound: float
    proven: bool
    notices: tuple[str, ...] = ()


def plan_corridors(problem: StopProblem, run: Run) -> PlannedStops:
    """The fleet joins the two directions, so it is left out, and brought in only if the plan then needs too many."""
    for corridor in problem.corridors:
        InfeasibilityCauses(corridor, problem.schedule).refuse_obvious()
    planned = _plan(problem, run)
    pools = compile_constraints(problem.schedule).pools
    max_fleet = pools.max_fleet
    needed = fleet_size(planned.schedule)
    if needed <= max_fleet:
        return planned

    excess = f"The best stop plan needs {counted(needed, 'trainset')}, and rules.max_fleet allows {max_fleet:,}."
    start = problem.start
    if start is None or fleet_size(start) > max_fleet:
        raise InfeasibleError(f"{excess} stops can keep a fleet only by the workings of a timetable that keeps it.")
    turnarounds = turnaround_arcs(start, pools)
    try:
        corridors = [_keeping_workings(corridor, start, turnarounds) for corridor in problem.corridors]
        kept = _plan(problem._replace(corridors=corridors), run, known_bound=planned.bound)
    except InfeasibleError as error:
        cause = f"{excess} No plan was found that keeps the timetable's workings either.\n{error}"
        raise InfeasibleError(cause) from None
    return kept._replace(notices=(f"{excess} So each trainset keeps its trains, and the bound is that of any fleet.",))


def _keeping_workings(corridor: Corridor, start: Schedule, turnarounds: Arcs) -> Corridor:
    """Each train arrives in time for its trainset's next one, which leaves no sooner than it did."""
    departure_s = start.departure_s[start.origin_row]
    before, after = start.train[turnarounds.tail // 2], start.train[turnarounds.head // 2]
    arrive_by_s = np.full(start.trains, np.iinfo(np.int32).max)
    arrive_by_s[before] = departure_s[after] - turnarounds.least_s
    leave_from_s = np.zeros(start.trains, np.int64)
    leave_from_s[after] = departure_s[after]

    tick_s = corridor.tick_s
    leave_from = (leave_from_s[corridor.train] + tick_s - 1) // tick_s  # rounded up
    arrive_by = arrive_by_s[corridor.train] // tick_s
    earliest, latest = corridor.earliest.copy(), corridor.latest.copy()
    earliest[corridor.at_origin] = np.maximum(earliest[corridor.at_origin], leave_from)
    latest[corridor.at_destination] = np.minimum(latest[corridor.at_destination], arrive_by)
    return replace(corridor, earliest=earliest, latest=latest)


def _plan(problem: StopProblem, run: Run, known_bound: float | None = None) -> PlannedStops:
    """With a `known_bound` the corridors are restricted ones, whose own bounds prove nothing."""
    corridors = problem.corridors

    def total(costs: list[float]) -> float:
        """The objective of a cost in each corridor."""
        return round(float(sum(cost * each.objective_per_cost for cost, each in zip(costs, corridors))), DIGITS)

    def objective() -> float:
        return total([search.shown_cost for search in searches])

    def bound() -> float:
        return total([search.shown_bound for search in searches]) if known_bound is None else known_bound

    def report(stage: str) -> None:
        run.report(stage, None, _if_finite(objective()), _if_finite(bound()))

    searches = [StopSearch(corridor, run, report, time_share=1 / len(corridors)) for corridor in corridors]
    starts = [None if problem.start is None else plan_of_timetable(corridor, problem.start) for corridor in corridors]
    for corridor, search, start in zip(corridors, searches, starts):
        search.find_first_plan(start)
        if search.bound == math.inf:
            raise InfeasibleError(InfeasibilityCauses(corridor, problem.schedule).explain(run))
        if search.plan is None:
            raise InfeasibleError(
                "stops found no plan in the time it had, and no proof that there is none. "
                "Give it a longer time limit, or the trains wider windows."
            )
    _take_turns(searches, run)
    plans = []
    for search, start in zip(searches, starts):
        search.finish(start)
        assert search.plan is not None
        plans.append((search.corridor, search.plan))
    return PlannedStops(
        schedule=schedule_of_plans(problem.schedule, plans), bound=bound(), proven=bound() >= objective()
    )


def _take_turns(searches: list[StopSearch], run: Run) -> None:
    """Give each search a step in turn, until it is closed or has no more. Those that are left share the time."""
    active = {search: search.steps() for search in searches}
    while True:
        active = {search: steps for search, steps in active.items() if not search.closed}
        if not active or run.should_stop():
            return
        for search, steps in list(active.items()):
            search.time_share = 1 / len(active)
            try:
                next(steps)
            except StopIteration:
                del active[search]


def _if_finite(value: float) -> float | None:
    return value if value < math.inf else None
