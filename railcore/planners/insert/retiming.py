"""Times that make room for one scheme's trains.

A retiming starts with the new trains alone, and takes in each existing train that its solution conflicts with. Leaving
trains out only relaxes the problem, so the first exact solution that conflicts with nobody is the best of all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from railcore.kernels.insert.orders import OPEN
from railcore.model.arrays import Ints
from railcore.model.run import Run
from railcore.planners.insert.exact import cheapest, least_shift
from railcore.planners.insert.paper import by_strategies
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.rejections import Rejection, no_room
from railcore.planners.insert.subproblem import Subproblem, SubproblemSolution, TrainTimes


@dataclass(frozen=True, kw_only=True)
class Retiming:
    times: TrainTimes = field(default_factory=dict)  # of the new trains and the existing ones that were taken in
    shift_s: int = 0  # (13)
    held_s: tuple[int, ...] = ()  # [new train]: how late it arrives
    adjusted: tuple[int, ...] = ()  # the existing trains that change
    proven: bool = True  # to shift least


def retime(
    problem: InsertionProblem, scheme: Sequence[int], cars: Ints, run: Run, alone: Sequence[Retiming] = ()
) -> Retiming | Rejection:
    """`alone` may have the retiming of each of the scheme's candidates as a single train."""
    if alone and (combined := _combined(problem, alone)):
        return combined
    trains = {problem.train_of(candidate) for candidate in scheme}
    for own in alone:
        trains.update(own.times)
    subproblem, (time_s, proven) = _widen_until_clear(problem, trains, cars, run)
    if time_s is None:
        return no_room(problem, subproblem, proven, run)
    return Retiming(
        times=subproblem.by_train(time_s),
        shift_s=subproblem.shift_s(time_s),
        held_s=tuple(subproblem.held_s(time_s).tolist()),
        adjusted=tuple(subproblem.adjusted(time_s)),
        proven=proven,
    )


def unavoidable_hold_s(problem: InsertionProblem, alone: Retiming, weight: float, run: Run) -> float:
    """A time h for which every retiming of a candidate has shift + weight * lateness >= least shift + weight * h."""
    subproblem = problem.subproblem(alone.times)
    time_s, proven = cheapest(subproblem, np.array([weight]), problem.settings.max_adjusted_trains, run)
    if time_s is None or not proven:
        return 0.0
    added_shift_s = subproblem.shift_s(time_s) - alone.shift_s
    return max(added_shift_s / weight + subproblem.held_s(time_s)[0], 0.0)


def _combined(problem: InsertionProblem, alone: Sequence[Retiming]) -> Retiming | None:
    """The single trains' retimings all at once, if they have no train in common and keep out of each other's way."""
    times = {train: time_s for own in alone for train, time_s in own.times.items()}
    if len(times) < sum(len(own.times) for own in alone):
        return None
    adjusted = sorted(train for own in alone for train in own.adjusted)
    most_adjusted = problem.settings.max_adjusted_trains
    if most_adjusted is not None and len(adjusted) > most_adjusted:
        return None
    if problem.trains_in_conflict(times):
        return None
    return Retiming(
        times=times,
        shift_s=sum(own.shift_s for own in alone),
        held_s=tuple(own.held_s[0] for own in alone),
        adjusted=tuple(adjusted),
        proven=all(own.proven for own in alone),
    )


def _widen_until_clear(
    problem: InsertionProblem, trains: set[int], cars: Ints, run: Run
) -> tuple[Subproblem, SubproblemSolution]:
    """Solve for these trains and those that they run into, until there is no conflict or no solution."""
    while True:
        subproblem = problem.subproblem(trains)
        solution = _solve(problem, subproblem, cars, run)
        if solution.time_s is None:
            return subproblem, solution
        conflicting = problem.trains_in_conflict(subproblem.by_train(solution.time_s))
        if not conflicting:
            return subproblem, solution
        if conflicting <= trains:  # only a solver's rounding could do this
            return subproblem, SubproblemSolution(None, proven=False)
        trains = trains | conflicting


def _solve(problem: InsertionProblem, subproblem: Subproblem, cars: Ints, run: Run) -> SubproblemSolution:
    if (subproblem.orders(subproblem.planned_s) != OPEN).all():
        return SubproblemSolution(subproblem.planned_s, proven=True)
    most_adjusted = problem.settings.max_adjusted_trains
    if problem.settings.method == "paper":
        return SubproblemSolution(by_strategies(subproblem, most_adjusted, run), proven=False)
    return least_shift(subproblem, cars, most_adjusted, run)
