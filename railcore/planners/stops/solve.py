"""From a case to its planned schedule: a search for each direction, taken in turns under one clock."""

import math
from typing import NamedTuple

from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.fleet import fleet_size
from railcore.planners.stops.infeasibility import InfeasibilityCauses
from railcore.planners.stops.problem import StopProblem
from railcore.planners.stops.schedules import plan_of_timetable, schedule_of_plans
from railcore.planners.stops.search import StopSearch
from railcore.planners.stops.steps import on_steps, with_spare_dwells
from railcore.planners.stops.workings import fleet_conflicts, keeping_workings

DIGITS = 9  # of an objective; beyond them lies only the noise of binary fractions


class PlannedStops(NamedTuple):
    schedule: Schedule
    bound: float
    proven: bool
    notices: tuple[str, ...] = ()


def free_plan(problem: StopProblem, run: Run) -> PlannedStops:
    """The best for any fleet, with runs that end on any second."""
    for corridor in problem.corridors:
        InfeasibilityCauses(corridor, problem.schedule).refuse_obvious()
    return _plan(problem, run)


def within_fleet_and_step(problem: StopProblem, run: Run, exchange: Exchange, free: PlannedStops) -> PlannedStops:
    """The model has neither rule. Where its plan cannot be fitted to one, a narrower model is solved."""
    planned = free
    if shortages := fleet_conflicts(free.schedule):
        problem, planned = _with_workings_kept(problem, run, free, shortages[0])
    try:
        stepped = on_steps(planned.schedule, problem, run, exchange)
    except InfeasibleError:
        if run.interrupted:
            raise
        corridors = [with_spare_dwells(corridor, problem) for corridor in problem.corridors]
        roomy = _plan(problem._replace(corridors=corridors), run, known_bound=free.bound)
        stepped = on_steps(roomy.schedule, problem, run, exchange, has_spare_dwells=True)
    return planned if stepped is planned.schedule else planned._replace(schedule=stepped, proven=False)


def _with_workings_kept(
    problem: StopProblem, run: Run, free: PlannedStops, shortage: str
) -> tuple[StopProblem, PlannedStops]:
    excess = f"The best stop plan needs {counted(fleet_size(free.schedule), 'trainset')}. {shortage}"
    start = problem.start
    if start is None or fleet_conflicts(start):
        raise InfeasibleError(f"{excess} stops can keep a fleet only by the workings of a timetable that keeps it.")
    problem = problem._replace(corridors=[keeping_workings(corridor, start) for corridor in problem.corridors])
    try:
        kept = _plan(problem, run, known_bound=free.bound)
    except InfeasibleError as error:
        cause = f"{excess} No plan was found that keeps the timetable's workings either.\n{error}"
        raise InfeasibleError(cause) from None
    notice = f"{excess} So each trainset keeps its trains, and the bound is that of any fleet."
    return problem, kept._replace(notices=(notice,))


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
