"""Whether a trainset may change its length between two trains, and at what cost."""

import math
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import ints
from railcore.model.case import Case
from railcore.model.errors import counted
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.fleet import by_class, next_trains


class LengthRules(NamedTuple):
    """What the search must know beyond `rules.keep_lengths`."""

    coupling_cost: float = 0.0
    most_couplings: float = math.inf
    runs_through: bool = False  # some set that keeps its length goes on under a new number

    @property
    def counts_couplings(self) -> bool:
        return self.coupling_cost > 0 or self.most_couplings < math.inf

    @property
    def need_workings(self) -> bool:
        """Whether they bind even where no fleet is limited."""
        return self.counts_couplings or self.runs_through


def couplings(schedule: Schedule) -> int:
    """How often a set's next train has another length."""
    vehicles = ints(schedule.details["vehicles"])
    next_train = next_trains(schedule, by_class(schedule))
    return int(np.count_nonzero((next_train >= 0) & (vehicles[next_train] != vehicles)))


def settle_lengths(case: Case, start: Schedule | None, notices: list[str]) -> tuple[Case, LengthRules]:
    """The case with `rules.keep_lengths` as the plan will have it. Adds to `notices`.

    `start` has the trains that planning begins with, and their vehicles.
    """
    coupling_cost = case.parameters.design.coupling_cost
    if coupling_cost is not None:
        if case.rules.keep_lengths:
            notices.append("design sets aside rules.keep_lengths, since design.coupling_cost allows coupling.")
        return case.replace(settings={"rules.keep_lengths": False}), LengthRules(coupling_cost=coupling_cost)
    if not case.rules.keep_lengths:
        if not _describes_stock(case):
            return case, LengthRules()
        keeping = case.replace(settings={"rules.keep_lengths": True})
        if start is not None and _relies_on_coupling(start, keeping):
            most = couplings(start)
            notices.append(
                f"The timetable's trainsets change length {counted(most, 'time')}, and it cannot do without. "
                "So the plan's may do so as often. design.coupling_cost puts a price on it instead."
            )
            return case, LengthRules(most_couplings=most)
        case = keeping
    return case, LengthRules(runs_through=start is not None and bool((start.linking.goes_on_as >= 0).any()))


def free_coupling_notices(plan: Schedule, rules: LengthRules) -> list[str]:
    case = plan.case
    is_settled = case.rules.keep_lengths or case.parameters.design.coupling_cost is not None or rules.need_workings
    if is_settled or not (count := couplings(plan)):
        return []
    return [
        f"Trainsets change length {counted(count, 'time')} at no cost, since the case says nothing of its stock. "
        "rules.keep_lengths forbids that, and design.coupling_cost charges for it."
    ]


def _describes_stock(case: Case) -> bool:
    """A case that does not, as older ones do not, counts sets of any length alike."""
    imported = case.parameters.import_
    has_classes = bool(case.stock) or (case.trains is not None and case.trains["stock"].null_count < len(case.trains))
    has_inferred_rules = any(not mark.startswith("delays.") for mark in imported.inferred)
    return has_classes or case.rules.keep_fleets or (imported.cautious and has_inferred_rules)


def _relies_on_coupling(start: Schedule, keeping: Case) -> bool:
    """Whether it has more conflicts once its sets keep their lengths."""
    if not couplings(start):
        return False
    kept = Schedule.of(keeping, start.table())
    return len(new_conflicts(find_conflicts(kept))) > len(new_conflicts(find_conflicts(start)))
