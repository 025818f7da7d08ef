"""Of the timetables that a search has seen, the best that obeys every rule."""

from collections.abc import Sequence
from typing import NamedTuple

from railcore.model.errors import InfeasibleError
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.changes import count_changes
from railcore.operations.checker import find_conflicts, is_clear, new_conflicts
from railcore.operations.constraints import Constraints
from railcore.operations.repair import repaired_for_passengers
from railcore.passengers.booking.assignment import Assignment
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.untangle import untangled

MOST_FAILURES_AFTER_THE_LIMIT = 3  # each takes a repair. Plans that need none are tried whatever the time


class Finalist(NamedTuple):
    """A timetable that a search offers.

    It keeps headways and windows exactly. Its dwells may be too short, since those depend on everyone's choices.
    """

    schedule: Schedule
    estimate: float  # what the search ranks it by, with an allowance for dwells that are too short
    has_short_dwells: bool


class SearchOutcome(NamedTuple):
    finalists: list[Finalist]
    steps: int  # moves tried, or the paper's iterations
    notices: tuple[str, ...] = ()
    crowding_weight: float = 0.0  # at which its charges came to what the equilibrium found
    work: float = 0.0  # that it set out to do


class FinalistSelector(NamedTuple):
    given: Schedule | None  # the case's own timetable
    constraints: Constraints
    assignments: Assignments
    run: Run

    def best(self, finalists: Sequence[Finalist], start: Assignment) -> tuple[Assignment, list[str]]:
        """The first in rank that can be made to obey the rules and beats the start, and a notice of any passed over.

        Longer dwells may cost more than was allowed for, so a repaired plan must also beat the first that needs none.
        """
        refusals: list[str] = []
        best = start
        for finalist in sorted(finalists, key=lambda finalist: finalist.estimate):
            out_of_time = len(refusals) >= MOST_FAILURES_AFTER_THE_LIMIT and self.run.should_stop()
            if finalist.has_short_dwells and (out_of_time or best is not start):
                continue
            try:
                feasible = self._made_feasible(finalist)
            except InfeasibleError as error:
                refusals.append(str(error))
                continue
            if self.assignments.objective(feasible) < self.assignments.objective(best):
                best = feasible
            if not finalist.has_short_dwells:
                break
            if best is start:
                refusals.append("With dwells long enough for its passengers, it is no better than the start.")
        if not refusals:
            return best, []
        outcome = "The search was discarded, and this is its start" if best is start else "This is the best that does"
        return best, [f"The search's best plan does not keep every rule. {refusals[0]} {outcome}."]

    def _made_feasible(self, finalist: Finalist) -> Assignment:
        """With its dwells lengthened, and like trains in their given order if that keeps the rules."""
        schedule = finalist.schedule
        exchange = self.assignments.exchange
        if finalist.has_short_dwells:
            schedule = repaired_for_passengers(schedule, self.constraints, self.run, exchange)
        most_changes = schedule.case.parameters.optimize.max_changes
        if self.given is not None and most_changes is not None:
            if count_changes(schedule, self.given) > most_changes:
                raise InfeasibleError("With dwells long enough for its passengers, it has too many changes.")
        elif self.given is not None:
            in_order = untangled(schedule, self.given, self.constraints)
            if is_clear(in_order, start=self.given, exchange=exchange):
                return self.assignments.crowded(in_order)
        conflicts = new_conflicts(find_conflicts(schedule, start=self.given, exchange=exchange))
        if len(conflicts):
            raise InfeasibleError(conflicts["message"][0].as_py())
        return self.assignments.crowded(schedule)
