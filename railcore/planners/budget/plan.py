"""From a timetable and a budget to the best trains that the search finds."""

from collections.abc import Callable
from random import Random

import numpy as np

from railcore.model.case import Case
from railcore.model.demand import Demand
from railcore.model.errors import InfeasibleError, counted, listing
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size
from railcore.passengers.booking.assignment import Booking
from railcore.planners.budget.lines import lines_of
from railcore.planners.budget.patterns import with_patterns
from railcore.planners.budget.pricing import LastJourneys, Pricing
from railcore.planners.budget.problem import outermost_trains, pose
from railcore.planners.budget.search import Chain, Found

USUAL_CHAINS = 2
MOVES_A_TRAIN = 60  # with no time limit
MOST_ROW_MOVES = 600_000_000  # moves times the rows of the timetable, likewise
FEWEST_MOVES = 6000


class BudgetPlanner:
    """Prepares a timetable once, for any number of budgets. It must be clear of conflicts, but for its fleet."""

    def __init__(self, start: Schedule, demand: Demand, today_km: float, run: Run) -> None:
        self.start = start
        self.today_km = today_km
        self.run = run
        self.last_journeys = LastJourneys(start, demand)
        on_board = Booking(start, demand).uncrowded(start, run.map).on_board
        self.problem = pose(start, lines_of(start, on_board))
        self.pricing = Pricing(self.problem.schedule, demand, self.last_journeys)
        self.moves = 0

    def plans(self, percent: float, until_s: float) -> list[Case]:
        """Each chain's plan that is within the limits, best first. Raises `InfeasibleError` if there is none."""
        run = self.run
        design = self.start.case.parameters.design
        count = design.chains or (USUAL_CHAINS if run.time_limit_s is None else run.threads)
        began_s = run.elapsed_s
        turns = -(-count // run.threads)  # chains that share a thread share its time

        def searched(number: int) -> Chain:
            chain = Chain(self.problem, self.pricing, self.today_km * percent / 100, Random(f"{run.seed} {number}"))
            own_until_s = began_s + (until_s - began_s) * (number // run.threads + 1) / turns

            def report(fraction: float) -> None:
                if number % run.threads == 0:
                    run.report(f"choosing the trains for {percent:g} %", fraction)

            chain.search(run, self._progress(own_until_s), report)
            return chain

        chains = sorted(run.map(searched, range(count)), key=lambda chain: chain.rank(chain.best))
        self.moves += sum(chain.moves_tried for chain in chains)
        if not chains[0].is_within:
            raise InfeasibleError(self._why_not(percent, chains[0].best))
        return [with_patterns(self.problem.planned(chain.best.plan), self.start) for chain in chains if chain.is_within]

    def _progress(self, until_s: float) -> Callable[[int], float]:
        run = self.run
        if run.time_limit_s is not None:
            began_s = run.elapsed_s
            return lambda _: (run.elapsed_s - began_s) / (until_s - began_s) if until_s > began_s else 1.0
        moves = self.start.case.parameters.design.moves
        if moves is None:
            moves = max(min(MOVES_A_TRAIN * self.start.trains, MOST_ROW_MOVES // len(self.start)), FEWEST_MOVES)
        return lambda tried: tried / moves if moves else 1.0

    def _why_not(self, percent: float, nearest: Found) -> str:
        rules = self.start.case.rules
        if nearest.beyond:
            fleet = fleet_size(Schedule.of(self.problem.planned(nearest.plan)))
            is_whole = rules.max_fleet is not None and fleet > rules.max_fleet
            asked = counted(rules.max_fleet or 0, "trainset") if is_whole else "the fleet of each class and route"
            least = f"needs {fleet:,}" if is_whole else f"has {counted(nearest.beyond, 'trainset')} too many"
        else:
            asked = f"{percent:g} % of today's train-km"
            least = f"has {np.ceil(1000 * nearest.km / self.today_km) / 10:g} %, or {nearest.km:,.0f} km"
        if self.run.interrupted:
            return f"design was stopped before it had a plan within {asked}. The nearest {least}."

        outermost = np.logical_or(*outermost_trains(self.start))
        tied = self.problem.held[: self.start.trains] & ~outermost & ~self.start.bus
        causes = [
            f"{words} ({100 * self.problem.km[: self.start.trains] @ trains / self.today_km:.0f} % of the train-km) stay"
            for words, trains in (("the first and last trains", outermost), ("fixed, extra and linked trains", tied))
            if trains.any()
        ]
        if rules.max_gap_s is not None:
            causes.append(f"no gap may grow beyond {rules.max_gap_s / 60:,g} min (rules.max_gap_s)")
        causes += ["trainsets must balance", "nobody who is carried today may be stranded"]
        return (
            f"design found no plan within {asked}. The least that it found {least}.\n"
            f"That is because {listing(causes, len(causes))}."
        )
