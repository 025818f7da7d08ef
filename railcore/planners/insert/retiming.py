"""Times that make room for one scheme's trains.

A retiming starts with the new trains alone, and takes in each existing train that its solution conflicts with. Leaving
trains out only relaxes the problem, so the first exact solution that conflicts with nobody is the best of all.

A station that proves too full adds a choice to the problem, and is solved for in the same way. So does a gap in the
service, but its arc is only one way to close it. A retiming that needs such an arc is not proven, and all that is known
is the least shift before the first of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import OPEN
from railcore.kernels.timetable.breach import FULL_STATION, MEET, THIN_SERVICE
from railcore.model.arrays import Ints
from railcore.model.run import Run
from railcore.operations.arcs import Choice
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
    least_shift_s: int | None = None  # if it is not proven, what any retiming is known to shift
    choices: tuple[Choice, ...] = ()  # that the rules of the stations have added

    @property
    def unavoidable_shift_s(self) -> int:
        return self.shift_s if self.proven else self.least_shift_s or 0


class Widened(NamedTuple):
    """The last subproblem of a retiming."""

    subproblem: Subproblem
    solution: SubproblemSolution
    choices: tuple[Choice, ...]
    least_shift_s: int | None  # the proven shift before the service came in


def retime(
    problem: InsertionProblem, scheme: Sequence[int], cars: Ints, run: Run, alone: Sequence[Retiming] = ()
) -> Retiming | Rejection:
    """`alone` may have the retiming of each of the scheme's candidates as a single train."""
    if alone and (combined := _combined(problem, alone)):
        return combined
    trains = {problem.train_of(candidate) for candidate in scheme}
    for own in alone:
        trains.update(own.times)
    known = dict.fromkeys(choice for own in alone for choice in own.choices if choice.rule != THIN_SERVICE)
    subproblem, (time_s, proven), choices, least_shift_s = _widen_until_clear(problem, trains, tuple(known), cars, run)
    proven = proven and not _keeps_service(choices)
    if time_s is None:
        rejection = no_room(problem, subproblem, proven, run)
        return replace(rejection, least_shift_s=least_shift_s, in_the_way=tuple(subproblem.trains))
    return Retiming(
        times=subproblem.by_train(time_s),
        shift_s=subproblem.shift_s(time_s),
        held_s=tuple(subproblem.held_s(time_s).tolist()),
        adjusted=tuple(subproblem.adjusted(time_s)),
        proven=proven,
        least_shift_s=least_shift_s,
        choices=choices,
    )


def unavoidable_hold_s(problem: InsertionProblem, alone: Retiming, weight: float, run: Run) -> float:
    """A time h for which every retiming of a candidate has shift + weight * lateness >= least shift + weight * h."""
    subproblem = problem.subproblem(alone.times, alone.choices)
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
    moved = problem.moved(times)
    if problem.trains_in_conflict(moved) or problem.full_stations(moved) or problem.thin_service(moved):
        return None
    is_bounded = all(own.proven or own.least_shift_s is not None for own in alone)
    return Retiming(
        times=times,
        shift_s=sum(own.shift_s for own in alone),
        held_s=tuple(own.held_s[0] for own in alone),
        adjusted=tuple(adjusted),
        proven=all(own.proven for own in alone),
        least_shift_s=sum(own.unavoidable_shift_s for own in alone) if is_bounded else None,
        choices=tuple(choice for own in alone for choice in own.choices),
    )


def _widen_until_clear(
    problem: InsertionProblem, trains: set[int], choices: tuple[Choice, ...], cars: Ints, run: Run
) -> Widened:
    """Solve for these trains and those that they run into, until there is no conflict or no solution."""
    least_shift_s = None
    while True:
        subproblem = problem.subproblem(trains, choices)
        for solution in _solutions(problem, subproblem, cars, run):
            if solution.time_s is None:
                return Widened(subproblem, solution, choices, least_shift_s)
            time_s = solution.time_s
            moved = problem.moved(subproblem.by_train(time_s))
            conflicting = problem.trains_in_conflict(moved)
            added = problem.full_stations(moved)
            if conflicting or added:
                break
        else:
            added = problem.thin_service(moved)
            if not added:
                return Widened(subproblem, solution, choices, least_shift_s)
            if solution.proven and not _keeps_service(choices):
                least_shift_s = subproblem.shift_s(time_s)
        if conflicting <= trains and set(added) <= set(choices):  # only a solver's rounding could do this
            return Widened(subproblem, SubproblemSolution(None, proven=False), choices, least_shift_s)
        trains = problem.ties.with_groups(trains | conflicting | problem.trains_of(added))
        choices += tuple(added)


def _keeps_service(choices: Sequence[Choice]) -> bool:
    return any(choice.rule == THIN_SERVICE for choice in choices)


def _solutions(problem: InsertionProblem, subproblem: Subproblem, cars: Ints, run: Run) -> Iterator[SubproblemSolution]:
    """The last is the best that the method finds.

    Steps, single track and full stations make the integer program slow. So delays alone come first, and if they bring
    in more trains the program is spared.
    """
    most_adjusted = problem.settings.max_adjusted_trains
    if (subproblem.orders(subproblem.planned_s) != OPEN).all():
        yield SubproblemSolution(subproblem.planned_s, proven=True)
    elif problem.settings.method == "paper":
        yield SubproblemSolution(by_strategies(subproblem, most_adjusted, run), proven=False)
    else:
        is_slow = subproblem.steps.step_s > 1 or not {MEET, FULL_STATION}.isdisjoint(subproblem.meetings.rule.tolist())
        first = least_shift(subproblem, cars, most_adjusted, run, delays_will_do=is_slow)
        yield first
        if is_slow and not first.proven:
            yield least_shift(subproblem, cars, most_adjusted, run)
