"""The last look at a plan: changes that gain nothing go, and the rest get their worth."""

import math
from typing import NamedTuple

from railcore.model.arrays import Floats
from railcore.model.schedule import Schedule
from railcore.operations.changes import altered
from railcore.operations.checker import is_clear
from railcore.passengers.booking.assignment import Assignment
from railcore.planners.optimize.annealing import Annealer, AnnealSettings, RoundStart
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.few_changes import NOTHING_S, reviewing
from railcore.planners.optimize.finalists import SearchOutcome
from railcore.planners.optimize.pricings import Pricings
from railcore.planners.optimize.untangle import untangled

DWELL_WEIGHT = 2.5
# The least worth of a change that may go. The search's prices are near the equilibrium's, but not the same: where the
# two disagree, only the changes that no passenger notices go, and failing that none.
ANY, UNNOTICED, NONE = -math.inf, -NOTHING_S, math.inf
SAMPLE_BLUR = 0.005  # of the saving: what may be lost with the changes that gain nothing for a sample
REVIEW_ROUND = 2**31  # so that its sample is not one that the search was fitted to
MOST_REORDERINGS = 2


class Reviewer(NamedTuple):
    annealer: Annealer
    pricings: Pricings
    assignments: Assignments
    outcome: SearchOutcome
    most_objective: float  # that of the start

    def reviewed(self, found: Assignment) -> tuple[Assignment, Floats]:
        """The plan, and [train] what its change is worth in passenger-seconds. The paper's plan is left as it is."""
        settings = found.schedule.case.parameters.optimize
        if settings.method == "paper":
            return self._settled(found, (NONE,))
        found, worth_s = self._settled(found, (ANY, UNNOTICED, NONE))
        # A train that goes back may pass others like it.
        for left in reversed(range(MOST_REORDERINGS if settings.max_changes is None else 0)):
            in_order = untangled(found.schedule, self.annealer.given, self.annealer.constraints)
            if not altered(in_order, found.schedule).any() or not self._is_as_good(in_order, found):
                break
            found, worth_s = self._settled(self.assignments.crowded(in_order), (UNNOTICED, NONE) if left else (NONE,))
        return found, worth_s

    def _settled(self, found: Assignment, in_turn: tuple[float, ...]) -> tuple[Assignment, Floats]:
        schedule = found.schedule
        begin = RoundStart(self.assignments.uncrowded(schedule), self.assignments.exchange(schedule))
        settings = AnnealSettings(
            number=0, work=0, temperature_s=0.0, crowding_weight=self.outcome.crowding_weight, dwell_weight=DWELL_WEIGHT
        )
        pricing = self.pricings.for_review(found, REVIEW_ROUND, self.outcome.work)
        for least_s in in_turn:
            with reviewing(self.annealer, begin, settings, pricing) as review:
                worth_s = review.settled(least_s)
            if not altered(review.plan, schedule).any():
                break
            if self._is_as_good(review.plan, found):
                return self.assignments.crowded(review.plan), worth_s
        return found, worth_s

    def _is_as_good(self, plan: Schedule, found: Assignment) -> bool:
        """As far as the equilibrium can tell; and it keeps the rules."""
        blur = found.objective * found.gap + NOTHING_S / 60 * plan.trains
        objective = self.assignments.objective(found)
        if not self.pricings.reviews_exactly(self.outcome.work):
            blur += SAMPLE_BLUR * (self.most_objective - objective)
        if self.assignments.objective(self.assignments.crowded(plan)) > min(objective + blur, self.most_objective):
            return False
        return is_clear(plan, start=self.annealer.given, exchange=self.assignments.exchange)
