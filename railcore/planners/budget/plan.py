"""From a timetable and a budget to the best trains that the search finds."""

import math
from collections.abc import Callable
from functools import partial
from random import Random

import numpy as np

from railcore.model.case import Case
from railcore.model.demand import Demand
from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size
from railcore.passengers.booking.assignment import Booking
from railcore.planners.budget.lines import lines_of
from railcore.planners.budget.pricing import LastJourneys, Pricing
from railcore.planners.budget.problem import BudgetProblem, outermost_trains, pose
from railcore.planners.budget.search import Chain, Found, meet

USUAL_CHAINS = 2
ROUNDS = 16  # after each, the chains meet
MOVES_A_TRAIN = 60  # with no time limit
USUAL_MOVES = 6000  # at least, unless the case is large
MOST_MOVES = 10_000
MOST_WORK = 27e9  # moves, times the rows of the timetable, times the destinations
FEWEST_MOVES = 1500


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
        self._work_a_move = len(start) * len(np.unique(demand.destination))

    def plan(self, percent: float, until_s: float) -> Case:
        """The best that the search finds within the limits. Raises `InfeasibleError` if there is none."""
        chain = self._search(self.problem, percent, until_s)
        # A smaller fleet alone has other things to give way, and they need the time.
        if not (chain.is_within or self.run.interrupted) and self.start.case.parameters.design.train_km_percent:
            freer = self._search(self.problem.off_the_clock(), percent, until_s)
            chain = min(chain, freer, key=lambda each: each.rank(each.best))
            if chain.is_within:
                self.run.notify(
                    f"At {percent:g} % the search found no plan with clock-face intervals alone, so it also used "
                    "others, such as 40 min or rules.max_gap_s itself."
                )
        if not chain.is_within:
            raise InfeasibleError(self._why_not(percent, chain.best))
        return self._planned(chain.best)

    def _search(self, problem: BudgetProblem, percent: float, until_s: float) -> Chain:
        """A chain that knows the best plan of them all."""
        run = self.run
        count = self.start.case.parameters.design.chains or (USUAL_CHAINS if run.time_limit_s is None else run.threads)
        if run.time_limit_s is not None:
            count = min(count, run.threads)
        budget_km = self.today_km * percent / 100
        chains = [Chain(problem, self.pricing, budget_km, Random(f"{run.seed} {each}")) for each in range(count)]
        progress = self._progress(until_s)
        rounds = 0
        while not (run.interrupted or all(chain.has_ended for chain in chains)):
            run.report(f"choosing the trains for {percent:g} %", min(rounds / ROUNDS, 1))
            rounds += 1
            run.map(
                partial(
                    Chain.search, run=run, progress=progress, until=rounds / ROUNDS if rounds < ROUNDS else math.inf
                ),
                chains,
            )
            meet(chains)
        self.moves += sum(chain.moves_tried for chain in chains)
        return chains[0]

    def _planned(self, found: Found) -> Case:
        return self.problem.planned(found.plan, found.time_s)

    def _progress(self, until_s: float) -> Callable[[int], float]:
        run = self.run
        if run.time_limit_s is not None:
            began_s = run.elapsed_s
            return lambda _: (run.elapsed_s - began_s) / (until_s - began_s) if until_s > began_s else 1.0
        moves = self.start.case.parameters.design.moves
        if moves is None:
            wanted = max(MOVES_A_TRAIN * self.start.trains, USUAL_MOVES)
            moves = max(min(wanted, MOST_MOVES, int(MOST_WORK / self._work_a_move)), FEWEST_MOVES)
        return lambda tried: tried / moves if moves else 1.0

    def _why_not(self, percent: float, nearest: Found) -> str:
        rules = self.start.case.rules
        if nearest.beyond:
            fleet = fleet_size(Schedule.of(self._planned(nearest)))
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
        percents = 100 * self.problem.km[: self.start.trains] / self.today_km
        causes = [
            f"{words} stay ({percents @ trains:.0f} % of the train-km)"
            for words, trains in (("the first and last trains", outermost), ("fixed, extra and linked trains", tied))
            if trains.any()
        ]
        if rules.max_gap_s is not None:
            causes.append(f"no gap may grow beyond {rules.max_gap_s / 60:,g} min (rules.max_gap_s)")
        causes += ["trainsets must balance", "nobody who is carried today may be stranded"]
        return (
            f"design found no plan within {asked}. The least that it found {least}.\n"
            f"These hold it there: {'; '.join(causes)}."
        )
