"""The retiming of a subproblem that shifts existing trains least, with a proof.

The integer program is the general way, but on a dense line its relaxation is weak. Two searches over delays bracket
its optimum far sooner: one in which no train may run early, and one in which running early is free. Only where they
differ does HiGHS have anything to decide.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from railcore.kernels.insert.delays import COST_EPSILON, DelayCosts, empty_stack, least_delays
from railcore.model.arrays import Floats, Ints, ints
from railcore.model.run import Run
from railcore.planners.insert.program import by_program
from railcore.planners.insert.subproblem import Subproblem, SubproblemSolution

SLICE_WORK = 10**6  # nodes times events, between looks at the clock
MOST_SLICES = 300
BRIEF_SLICES = 20  # into which a brief search cuts its one, since it ends at the first times that fit
MOST_DEPTH = 500


def least_shift(
    subproblem: Subproblem, cars: Ints, most_adjusted: int | None, run: Run, *, delays_will_do: bool = False
) -> SubproblemSolution:
    """(13) first, and then the fewest car-minutes of the new trains, which have `cars[new train]`."""
    relative_cars = cars // np.gcd.reduce(cars)
    most_car_s = relative_cars @ subproblem.held_s(subproblem.latest_s)
    hold_weight = relative_cars / (most_car_s + 1)  # all holds together then cost less than a second of shift
    return cheapest(subproblem, hold_weight, most_adjusted, run, delays_will_do=delays_will_do)


def cheapest(
    subproblem: Subproblem, hold_weight: Floats, most_adjusted: int | None, run: Run, *, delays_will_do: bool = False
) -> SubproblemSolution:
    """Minimise the shift of existing trains plus each new train's lateness times its weight.

    If `delays_will_do`, times that run no train early are returned unproven, and no better ones are sought.
    """
    weight = subproblem.counts_as_shift.astype(float)
    weight[subproblem.new_last_events] = hold_weight
    costs = _delay_costs(subproblem, weight, most_adjusted)
    upper_bound, delayed = _by_delays(subproblem, costs, subproblem.planned_s, run)
    may_run_early = (subproblem.earliest_s != subproblem.planned_s)[subproblem.counts_as_shift].any()
    # Running early is a shift too, so it cannot help where less than a second of shift is at stake.
    if delayed.proven and (upper_bound < 1 or not may_run_early):
        return delayed
    if delays_will_do and delayed.time_s is not None:
        return delayed._replace(proven=False)
    if delayed.proven:
        lower_bound, relaxed = _by_delays(subproblem, costs, subproblem.earliest_s, run)
        if relaxed.proven and lower_bound >= upper_bound - COST_EPSILON:
            return delayed
    solved = by_program(_tightened(subproblem, upper_bound), weight, most_adjusted, run)
    if solved.time_s is None or weight @ np.abs(solved.time_s - subproblem.planned_s) > upper_bound + COST_EPSILON:
        return delayed._replace(proven=solved.proven and delayed.time_s is None)
    return solved


def fits_with_any_trains_delayed(subproblem: Subproblem, run: Run) -> bool:
    """Whether a brief search finds times with no limit on the number of late trains. False proves nothing."""
    costs = _delay_costs(subproblem, subproblem.counts_as_shift.astype(float), most_adjusted=None)
    searching = _search(subproblem, costs, subproblem.planned_s, SLICE_WORK // BRIEF_SLICES)
    return any(cost < np.inf for cost, _ in islice(searching, BRIEF_SLICES))


def _delay_costs(subproblem: Subproblem, weight: Floats, most_adjusted: int | None) -> DelayCosts:
    return DelayCosts(
        first_event=subproblem.first_event,
        is_new=subproblem.is_new,
        planned_s=subproblem.planned_s,
        weight=weight,
        most_late_trains=len(subproblem.trains) if most_adjusted is None else most_adjusted,
    )


def _by_delays(
    subproblem: Subproblem, costs: DelayCosts, release_s: Ints, run: Run
) -> tuple[float, SubproblemSolution]:
    """The least cost of delays, and its times, if no event is before `release_s[event]`."""
    searching = islice(_search(subproblem, costs, release_s, SLICE_WORK), MOST_SLICES)
    best = next(searching)
    while not run.should_stop() and (better := next(searching, None)):
        best = better
    return best


def _search(
    subproblem: Subproblem, costs: DelayCosts, release_s: Ints, slice_work: int
) -> Iterator[tuple[float, SubproblemSolution]]:
    """The best so far, after each slice of the search."""
    meetings = subproblem.meetings
    events = len(release_s)
    graph = subproblem.graph()
    subproblem.propagate(graph, subproblem.open_orders(), release_s)

    most_depth = min(len(meetings.previous), MOST_DEPTH)
    stack = empty_stack(most_depth, events, meetings)
    depth = -1
    cost = np.inf
    while True:
        depth, cost = least_delays(
            graph, subproblem.steps, meetings, costs, stack, depth, cost, slice_work // events + 1
        )
        yield cost, SubproblemSolution(stack.best_s if cost < np.inf else None, proven=depth < 0)
        if depth in (-1, most_depth):
            return


def _tightened(subproblem: Subproblem, most_cost: float) -> Subproblem:
    """With no existing event allowed a delay that would cost more than this along the rest of its own train."""
    if most_cost == np.inf:
        return subproblem
    planned_s = subproblem.planned_s
    latest_s = subproblem.latest_s.copy()
    buffer_before_s = np.append(0, np.cumsum(np.diff(planned_s) - subproblem.least_gap_s[:-1]))
    for first, end in pairwise(subproblem.first_event):
        if not subproblem.is_new[first]:
            events = slice(first + 1, end - 1)
            most_delay_s = _most_delay_s(buffer_before_s[events], most_cost)
            latest_s[events] = np.minimum(latest_s[events], planned_s[events] + most_delay_s)
    return replace(subproblem, latest_s=ints(latest_s))


def _most_delay_s(buffer_before_s: Ints, most_cost: float) -> Floats:
    """[event of one train] A delay d at event e leaves d - absorbed[e, f] at each later f, and all of those cost."""
    absorbed_s = np.triu(buffer_before_s - buffer_before_s[:, None])
    events_delayed = np.cumsum(np.triu(np.ones_like(absorbed_s)), axis=1)  # [e, f]: from e to f
    # The delays from e up to any f add up to no more than the cost.
    limit_s = (most_cost + np.cumsum(absorbed_s, axis=1)) // np.maximum(events_delayed, 1)
    most_s = np.where(events_delayed > 0, limit_s, np.inf).min(axis=1)
    return 60 * np.ceil(most_s / 60)  # so that a timetable in minutes stays so
