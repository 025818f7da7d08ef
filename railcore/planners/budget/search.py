"""Simulated annealing over the intervals of lines, with prices on train-km and trainsets that follow the budget."""

import math
from collections import Counter
from collections.abc import Callable
from random import Random
from typing import NamedTuple

import numpy as np

from railcore.kernels.budget.placing import cancel, fleet_excess, place
from railcore.kernels.timetable.editable import Version, commit, undo
from railcore.model.arrays import Ints, ints
from railcore.model.run import Run
from railcore.operations.editable import editable_version
from railcore.planners.budget.intervals import new_periods
from railcore.planners.budget.moves import Change, Moves, Timetabled
from railcore.planners.budget.pricing import Priced, Pricing
from railcore.planners.budget.problem import IDLE, BudgetProblem

# Prices and temperatures are shares of what a train is worth: the minutes that its passengers wait, on average.
PERIOD_PRICE = 0.5  # of each change of interval, so that a plan has few
FIRST_TEMPERATURE = 0.3
FIRST_SET_PRICE = 2.0
PRICE_FOLDINGS = 30.0  # a price may grow or fall e-fold so often in a search
LONGEST_STRIDE = 0.002  # of a search: no move counts for more in that
PRICE_RANGE = 1e4  # either way from the first
BUDGET_BAND = 0.01  # of the budget: within this of it, the price of a km goes from a half to one and a half
FILLING_FROM = 0.88  # of a search: it then goes back to its best plan, and stays within the budget
PATIENCE = 3000  # moves that bring a plan no nearer to the limits, after which a search gives up
GIVING_UP_FROM = 0.5  # of a search: the prices have had time to rise
KM_TOLERANCE = 1e-7


class Found(NamedTuple):
    plan: Ints
    cost: float  # passengers' minutes, and the price of its periods
    km: float
    beyond: int  # trainsets over the limits


class Service:
    """A plan that obeys every rule but the budget and the fleets, and the move that is being tried on it."""

    def __init__(self, problem: BudgetProblem, plan: Ints) -> None:
        self.problem = problem
        self.plan = plan.copy()
        version = Version(problem.times_s(plan), problem.schedule.stops, ints(plan != IDLE))
        self.timetable = editable_version(problem.schedule.case, problem.constraints, version)
        self.lines = [Timetabled.of(facts.trains, plan) for facts in problem.facts]
        self.periods = [self._periods(line, now) for line, now in enumerate(self.lines)]
        self._needed = np.zeros(len(problem.constraints.pools.most_sets), np.int32)
        self.beyond, self.soft_sets = self.excess()
        self._most_left = self._sets_left(problem.plan)
        self._left = self._sets_left(plan)

    def _periods(self, line: int, now: Timetabled) -> float:
        return new_periods(ints(now.departure_s), self.problem.facts[line].own_gaps)

    def _sets_left(self, plan: Ints) -> Counter[int]:
        """How many more trainsets each depot has at night than in the morning."""
        left: Counter[int] = Counter()
        for facts in self.problem.facts:
            trains = int((plan[facts.trains] != IDLE).sum())
            left[facts.depots[0]] -= trains
            left[facts.depots[1]] += trains
        return left

    def _more_left(self, changes: list[Change]) -> Counter[int]:
        more: Counter[int] = Counter()
        for change in changes:
            taken, left = self.problem.facts[change.line].depots
            more[taken] -= change.more_trains
            more[left] += change.more_trains
        return more

    def excess(self) -> tuple[int, float]:
        return fleet_excess(self.timetable, self._needed)

    def attempt(self, changes: list[Change]) -> tuple[Ints, dict[int, tuple[Timetabled, float]]] | None:
        """The plan with these changes, and its changed lines with their new periods; None if that breaks a rule.

        `keep` or `take_back` must follow.
        """
        more_left = self._more_left(changes).items()
        if any(abs(self._left[depot] + more) > abs(self._most_left[depot]) for depot, more in more_left):
            return None
        plan = self.plan.copy()
        going = [train for change in changes for train in self.lines[change.line].trains[change.first : change.end]]
        plan[going] = IDLE
        cancel(self.timetable, ints(going))
        lines = {}
        for change in changes:
            trains = self._trains_for(change, plan)
            if trains is None:
                return None
            departure_s = ints(change.departure_s)
            is_last = change is changes[-1]
            shift = place(self.timetable, trains, departure_s, change.shifts_s, is_last, self.beyond, self._needed)
            if shift < 0:
                return None
            plan[trains] = departure_s + change.shifts_s[shift]
            now = Timetabled.of(self.problem.facts[change.line].trains, plan)
            lines[change.line] = now, self._periods(change.line, now)
            if lines[change.line][1] == math.inf:
                return None
        return plan, lines

    def _trains_for(self, change: Change, plan: Ints) -> Ints | None:
        """A train that leaves at one of the times now, or did at the start, runs then. Spare ones take the rest."""
        facts = self.problem.facts[change.line]
        now = self.lines[change.line]
        going = dict(zip(now.departure_s[change.first : change.end], now.trains[change.first : change.end]))
        staying = {going[time_s] for time_s in change.departure_s if time_s in going}
        spares = (train for train in facts.spares if plan[train] == IDLE and train not in staying)
        trains = []
        for time_s in change.departure_s:
            train = facts.own_at.get(time_s)
            if train is None or plan[train] != IDLE or train in staying:
                train = going[time_s] if time_s in going else next(spares, None)
            if train is None:
                return None
            trains.append(train)
        return ints(trains)

    def keep(self, changes: list[Change], plan: Ints, lines: dict[int, tuple[Timetabled, float]]) -> None:
        commit(self.timetable)
        self.plan = plan
        self._left.update(self._more_left(changes))
        for line, (now, periods) in lines.items():
            self.lines[line] = now
            self.periods[line] = periods
        self.beyond, self.soft_sets = self.excess()

    def take_back(self) -> None:
        if self.timetable.changed.size[0]:
            undo(self.timetable)


class Chain:
    """One search. `best` is the best plan within the limits or, until there is one, the nearest to them."""

    def __init__(self, problem: BudgetProblem, pricing: Pricing, budget_km: float, random: Random) -> None:
        self.problem = problem
        self.pricing = pricing
        self.budget_km = budget_km + KM_TOLERANCE
        self.random = random
        self.moves_tried = 0
        self._begin_from(problem.plan)
        self.train_worth = max(self.priced.deviation_minutes, 1) / problem.start.trains
        self._usual_km_price = max(self.priced.deviation_minutes, 1) / max(self.km, 1)
        self.km_price = self._usual_km_price * (0.2 if self.km > self.budget_km else 1.0)
        self.set_price = FIRST_SET_PRICE * self.train_worth
        self.best = self._found()
        self._neared_at = 0

    def _begin_from(self, plan: Ints) -> None:
        self.service = Service(self.problem, plan)
        self.moves = Moves(self.problem, self.service.lines, self.random)
        priced = self.pricing.price(self.service.timetable.now.time_s, plan != IDLE)
        assert priced is not None, "every plan that is kept carries those whom the start does"
        self._settle(priced)

    def _settle(self, priced: Priced) -> None:
        runs = self.service.plan != IDLE
        self.priced = priced
        self.km = float(self.problem.km @ runs)
        self.movable = ints(np.flatnonzero(runs & ~self.problem.held))

    def _found(self) -> Found:
        cost = self.priced.minutes + PERIOD_PRICE * self.train_worth * sum(self.service.periods)
        return Found(self.service.plan, cost, self.km, self.service.beyond)

    def rank(self, found: Found) -> tuple[int, float, float]:
        return found.beyond, max(round(found.km - self.budget_km, 9), 0), found.cost

    @property
    def is_within(self) -> bool:
        return self.rank(self.best)[:2] == (0, 0)

    def search(self, run: Run, progress: Callable[[int], float], report: Callable[[float], None]) -> None:
        """Until `progress`, given the moves so far, reaches 1. With no plan within the limits by then, it goes on."""
        done = 0.0
        is_filling = False
        while True:
            run.should_stop()
            was, done = done, progress(self.moves_tried)
            is_stuck = self.moves_tried - self._neared_at > PATIENCE + 5 * len(self.problem.lines)
            if run.interrupted or (done >= 1 if self.is_within else is_stuck and done >= GIVING_UP_FROM):
                return
            if done >= FILLING_FROM and self.is_within and not is_filling:
                is_filling = True
                self._begin_from(self.best.plan)
            self._adjust_prices(LONGEST_STRIDE if done >= 1 else min(done - was, LONGEST_STRIDE))
            self._try_a_move(FIRST_TEMPERATURE * self.train_worth * max(1 - done, 0) ** 2, is_filling)
            self.moves_tried += 1
            if self.moves_tried % 256 == 0:
                report(min(done, 1))

    def _adjust_prices(self, stride: float) -> None:
        growth = math.exp(PRICE_FOLDINGS * stride)
        km_price = self.km_price * growth if self.km > self.budget_km else self.km_price / growth
        self.km_price = min(max(km_price, self._usual_km_price / 100), self._usual_km_price * PRICE_RANGE)
        self.set_price = min(self.set_price * growth, self.train_worth * PRICE_RANGE * 100)

    def _km_cost(self, km: float) -> float:
        band_km = BUDGET_BAND * self.budget_km
        over_km = km - self.budget_km
        return self.km_price * (over_km + math.hypot(over_km, band_km) / 2)

    def _try_a_move(self, temperature: float, is_filling: bool) -> None:
        service = self.service
        is_over = self.km > self.budget_km or service.beyond > 0
        cutting = self.random.random() < (0.75 if is_over else 0.35)
        changes = self.moves.propose(self.movable, service.plan, self.priced.load, cutting)
        km = self.km + sum(change.more_trains * self.problem.facts[change.line].km for change in changes)
        if not changes or (is_filling and km > self.budget_km):
            return None
        attempted = service.attempt(changes)
        if attempted is None:
            return service.take_back()
        plan, lines = attempted
        more_periods = sum(periods - service.periods[line] for line, (_, periods) in lines.items())
        charge = self._km_cost(km) - self._km_cost(self.km) + PERIOD_PRICE * self.train_worth * more_periods
        if service.beyond:
            beyond, soft_sets = service.excess()
            fewer_sets = service.beyond - beyond or service.soft_sets - soft_sets
            charge -= self.set_price * fewer_sets
        most_minutes = self.priced.minutes - charge - temperature * math.log(1 - self.random.random())
        priced = self.pricing.price(service.timetable.now.time_s, plan != IDLE, most_minutes)
        if priced is None or priced.minutes > most_minutes:
            return service.take_back()
        service.keep(changes, plan, lines)
        self._settle(priced)
        found = self._found()
        if self.rank(found)[:2] < self.rank(self.best)[:2]:
            self._neared_at = self.moves_tried
        self.best = min(self.best, found, key=self.rank)
