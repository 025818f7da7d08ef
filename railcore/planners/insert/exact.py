"""The retiming of a patch that shifts existing trains least, with a proof.

The integer program is the general way, but on a dense line its relaxation is weak. Two searches over delays bracket
its optimum far sooner: one in which no train may run early, and one in which running early is free. Only where they
differ does HiGHS have anything to decide.
"""

from dataclasses import replace

import numpy as np

from railcore.kernels.insert.delays import TIE, Charges, empty_tree, least_delays
from railcore.kernels.insert.orders import OPEN, propagate
from railcore.model.arrays import Floats, Ints, ints
from railcore.model.run import Run
from railcore.planners.insert.line import Answer, Patch
from railcore.planners.insert.program import by_program

SLICE = 10**6  # nodes times events, between looks at the clock
MOST_SLICES = 300
DEEPEST = 500


def least_shift(patch: Patch, cars: Ints, most_adjusted: int | None, run: Run) -> Answer:
    """(13) first, and then the fewest car-minutes of the new trains."""
    weight = cars // np.gcd.reduce(cars)
    return cheapest(patch, weight / (weight @ patch.held_s(patch.latest_s) + 1), most_adjusted, run)


def cheapest(patch: Patch, hold_weight: Floats, most_adjusted: int | None, run: Run) -> Answer:
    """Minimise the shift of existing trains plus each new train's lateness times its weight."""
    weight, last = patch.counts.astype(float), patch.first_event[1:] - 1
    weight[last[patch.is_new[last]]] = hold_weight
    most = len(patch.trains) if most_adjusted is None else most_adjusted
    charges = Charges(patch.first_event, patch.is_new, patch.planned_s, weight, most)
    upper, delayed = _by_delays(patch, charges, patch.planned_s, run)
    if delayed.proven:
        # Running early is a shift too, so it cannot help where less than a second of shift is at stake.
        if upper < 1 or (patch.earliest_s == patch.planned_s)[patch.counts].all():
            return delayed
        lower, relaxed = _by_delays(patch, charges, patch.earliest_s, run)
        if relaxed.proven and lower >= upper - TIE:
            return delayed
    solved = by_program(_within(patch, weight, upper), weight, most_adjusted, run)
    if solved.time_s is None or weight @ np.abs(solved.time_s - patch.planned_s) > upper + TIE:
        return delayed._replace(proven=solved.proven and delayed.time_s is None)
    return solved


def has_room(patch: Patch, run: Run) -> bool:
    """Whether a brief search finds times with any number of trains delayed. False proves nothing."""
    charges = Charges(patch.first_event, patch.is_new, patch.planned_s, patch.counts.astype(float), len(patch.trains))
    return _by_delays(patch, charges, patch.planned_s, run, 1)[1].time_s is not None


def _by_delays(
    patch: Patch, charges: Charges, release_s: Ints, run: Run, slices: int = MOST_SLICES
) -> tuple[float, Answer]:
    graph, meetings, events = patch.graph(), len(patch.meetings.previous), len(release_s)
    propagate(graph, patch.along, patch.meetings, np.full(meetings, OPEN, np.int32), release_s)
    tree, depth, cost = empty_tree(min(meetings, DEEPEST), events), -1, np.inf
    for _ in range(slices):
        depth, cost = least_delays(graph, patch.meetings, charges, tree, depth, cost, SLICE // events + 1)
        if depth in (-1, len(tree.arcs)) or run.should_stop():
            break
    return cost, Answer(tree.best_s if cost < np.inf else None, proven=depth < 0)


def _within(patch: Patch, weight: Floats, cost: float) -> Patch:
    """With no event allowed a delay that would cost more than this along the rest of its own train."""
    latest_s = patch.latest_s.copy()
    buffer_s = np.append(0, np.cumsum(np.diff(patch.planned_s) - patch.least_gap_s[:-1]))
    for first, end in zip(patch.first_event[:-1], patch.first_event[1:]):
        if cost < np.inf and not patch.is_new[first]:
            # A delay d at event e leaves d - absorbed[e, f] at each later f. Their sum up to any f is within the cost.
            events = slice(first + 1, end - 1)
            absorbed_s = np.triu(buffer_s[events] - buffer_s[events, None])
            reached = np.cumsum(np.triu(np.ones_like(absorbed_s)), axis=1)
            most_s = np.where(reached, (cost + np.cumsum(absorbed_s, axis=1)) // np.maximum(reached, 1), np.inf)
            most_s = 60 * np.ceil(most_s.min(axis=1) / 60)  # so that a timetable in minutes stays so
            latest_s[events] = np.minimum(latest_s[events], patch.planned_s[events] + most_s)
    return replace(patch, latest_s=ints(latest_s))
