"""Simulated annealing over the intervals of lines, with prices on train-km and trainsets that follow the budget.

Few moves find room on the track, so each that does is remembered with its cost. It is made as soon as the price of a
km makes it pay. The cheapest cuts that are known thus go first, and chains can share what they find.
"""

import math
from collections.abc import Callable
from random import Random
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Ints
from railcore.model.run import Run
from railcore.operations.events import event_times
from railcore.planners.budget.moves import Change, Moves
from railcore.planners.budget.pricing import Priced, Pricing
from railcore.planners.budget.problem import IDLE, BudgetProblem
from railcore.planners.budget.service import Attempt, Service

# Prices and temperatures are shares of what a train is worth: the minutes that its passengers wait, on average.
PERIOD_PRICE = 0.45  # of each change of interval, so that a plan has few
MOST_TRAINS_A_LINE = 60  # that count in that average, or a metro would change its interval to save one train
FIRST_TEMPERATURE = 0.5
FIRST_SET_PRICE = 2.0
FIRST_KM_PRICE = 0.5  # of the minutes that passengers wait for each km
PRICE_FOLDINGS = 15.0  # a price may grow or fall e-fold so often in a search
LONGEST_STRIDE = 0.002  # of a search: no move counts for more in that
PRICE_RANGE = 1e4  # either way from the usual
BUDGET_BAND = 0.007  # of the budget: within this of it, the price of a km goes from a half to one and a half
AT_THE_BUDGET_FROM = 0.5  # of a search. Its aim moves there from the start's km, so that the best changes come first
FILLING_FROM = 0.88  # of a search: it then goes back to its best plan, and stays within the budget
PATIENCE = 3000  # moves that bring a plan no nearer to the limits, after which a search gives up
REFILLING_MOVES = 2000  # at most
GIVING_UP_FROM = 0.7  # of a search: the prices have had time to rise
WAITING_ODDS = 0.5  # that a move's trains may wait for others on their way
RECALL_ODDS = 0.15  # that a move is sought among those that are remembered
RELUCTANCE = 0.04  # of the price of its km: what such a move must gain, or one would be made and undone for ever
REMEMBERED = 1024
KM_TOLERANCE = 1e-7


class Found(NamedTuple):
    plan: Ints
    time_s: Ints  # [event]
    cost: float  # passengers' minutes, and the price of its periods
    km: float
    beyond: int  # trainsets over the limits


class Known(NamedTuple):
    """A move, and what it added when it was last tried."""

    changes: list[Change]
    cost: float
    km: float


class Memory:
    """The most promising moves that have been priced."""

    def __init__(self) -> None:
        self.changes: list[list[Change]] = [[]] * REMEMBERED
        self.cost = np.full(REMEMBERED, np.inf)
        self.km = np.zeros(REMEMBERED)

    def add(self, known: Known, km_price: float) -> None:
        worst = int((self.cost + km_price * self.km).argmax())
        self.changes[worst], self.cost[worst], self.km[worst] = known

    def take(self, index: int) -> list[Change]:
        self.cost[index] = np.inf
        return self.changes[index]


class Chain:
    """One search. `best` is the best plan within the limits or, until there is one, the nearest to them."""

    def __init__(self, problem: BudgetProblem, pricing: Pricing, budget_km: float, random: Random) -> None:
        self.problem = problem
        self.pricing = pricing
        self.budget_km = budget_km + KM_TOLERANCE
        self.random = random
        self.moves_tried = 0
        self.memory = Memory()
        self.news: list[Known] = []  # what it has learnt since the chains last met
        self._begin_from(problem.plan, event_times(problem.schedule))
        trains = sum(min(len(line.own), MOST_TRAINS_A_LINE) for line in problem.lines)
        self.train_worth = max(self.priced.deviation_minutes, 1) / max(trains, 1)
        self._usual_km_price = max(self.priced.deviation_minutes, 1) / max(self.km, 1)
        self.km_price = self._usual_km_price * FIRST_KM_PRICE
        self._first_km = self._aim_km = self.km
        self.set_price = FIRST_SET_PRICE * self.train_worth
        self.best = self.found()
        self._done = 0.0
        self._neared_at = 0
        self._is_filling = False
        self._must_save_sets = self.service.beyond > 0

    def _begin_from(self, plan: Ints, time_s: Ints) -> None:
        self.service = Service(self.problem, plan, time_s)
        self.moves = Moves(self.problem, self.service.lines, self.random)
        self._settle(self.pricing.price(time_s, plan != IDLE))

    def _settle(self, priced: Priced) -> None:
        self.priced = priced
        self.km = float(self.problem.km @ (self.service.plan != IDLE))
        self.moves.aim(self.service.plan, priced.load)

    def found(self) -> Found:
        cost = self.priced.minutes + PERIOD_PRICE * self.train_worth * sum(self.service.periods)
        return Found(self.service.plan, self.service.timetable.now.time_s.copy(), cost, self.km, self.service.beyond)

    def rank(self, found: Found) -> tuple[int, float, float]:
        return found.beyond, max(round(found.km - self.budget_km, 9), 0), found.cost

    @property
    def is_within(self) -> bool:
        return self.rank(self.best)[:2] == (0, 0)

    @property
    def has_ended(self) -> bool:
        """With no plan within the limits by its end, a search goes on for as long as it gets nearer to them.

        The first plan within a smaller fleet has lost far more trains than it must. So they get time to come back.
        """
        since = self.moves_tried - self._neared_at
        if not self.is_within:
            return since > PATIENCE + 5 * len(self.problem.lines) and self._done >= GIVING_UP_FROM
        return self._done >= 1 and since >= min(REFILLING_MOVES, 2 * self._neared_at) * self._must_save_sets

    def search(self, run: Run, progress: Callable[[int], float], until: float) -> None:
        """Until `progress`, which goes from 0 to 1 and is given the moves so far, reaches that."""
        while True:
            run.should_stop()
            was, self._done = self._done, progress(self.moves_tried)
            if run.interrupted or self.has_ended or self._done >= until:
                return
            if self._done >= FILLING_FROM and self.is_within and not self._is_filling:
                self._is_filling = True
                self._begin_from(self.best.plan, self.best.time_s)
            self._adjust_prices(LONGEST_STRIDE if self._done >= 1 else min(self._done - was, LONGEST_STRIDE))
            self.moves_tried += 1
            if recalled := self.random.random() < RECALL_ODDS and self._recalled():
                self._try(recalled, may_wait=True)
            else:
                changes = self.moves.propose(cutting=self.random.random() < self._cutting_odds())
                self._try(changes, may_wait=self.random.random() < WAITING_ODDS)

    def _cutting_odds(self) -> float:
        if self.km > self.budget_km or self.service.beyond:
            return 0.85
        if self.km < (1 - BUDGET_BAND) * self._aim_km:
            return 0.15
        return 0.5 if self.budget_km < self._first_km else 0.35

    def _adjust_prices(self, stride: float) -> None:
        growth = math.exp(PRICE_FOLDINGS * stride)
        self._aim_km = self.budget_km + (self._first_km - self.budget_km) * max(1 - self._done / AT_THE_BUDGET_FROM, 0)
        km_price = self.km_price * growth if self.km > self._aim_km else self.km_price / growth
        self.km_price = min(max(km_price, self._usual_km_price / 20), self._usual_km_price * PRICE_RANGE)
        self.set_price = min(self.set_price * growth, self.train_worth * PRICE_RANGE * 100)

    def km_cost(self, km: Any) -> Any:
        if self._is_filling:
            return np.where(km > self.budget_km, np.inf, 0.0)
        over_km = km - self._aim_km
        return self.km_price * (over_km + np.hypot(over_km, BUDGET_BAND * self.budget_km) / 2)

    def _recalled(self) -> list[Change]:
        """The remembered move that would pay most, if its trains still run as they did."""
        cost = self.memory.cost + RELUCTANCE * self.km_price * np.abs(self.memory.km)
        loss = cost + self.km_cost(self.km + self.memory.km) - self.km_cost(self.km)
        for index in np.argsort(loss, kind="stable")[: int((loss < 0).sum())]:
            changes = self.memory.take(index)
            if all(self.service.lines[change.line].allows(change) for change in changes):
                return changes
        return []

    def _try(self, changes: list[Change], may_wait: bool) -> None:
        service = self.service
        more_km = sum(change.more_trains * self.problem.facts[change.line].km for change in changes)
        charge = float(self.km_cost(self.km + more_km) - self.km_cost(self.km)) if changes else math.inf
        attempt = service.attempt(changes, may_wait) if charge < math.inf else None
        if attempt is None:
            return
        periods_cost = self._periods_cost(attempt)
        if service.beyond:
            beyond, soft_sets = service.excess()
            charge -= self.set_price * (service.beyond - beyond or service.soft_sets - soft_sets)
        temperature = FIRST_TEMPERATURE * self.train_worth * max(1 - self._done, 0) ** 2
        most_minutes = self.priced.minutes - charge - periods_cost - temperature * math.log(1 - self.random.random())
        priced = self.pricing.price(service.timetable.now.time_s, attempt.plan != IDLE, most_minutes)
        known = Known(attempt.changes, priced.minutes - self.priced.minutes + periods_cost, more_km)
        may_pay = known.cost < (math.inf if more_km < 0 else 0)
        if may_pay:
            self.news.append(known)
        if priced.minutes > most_minutes:
            service.take_back()
            if may_pay:
                self.memory.add(known, self.km_price)
            return
        service.keep(attempt)
        self._settle(priced)
        self.memory.add(Known([change.undone() for change in known.changes], -known.cost, -more_km), self.km_price)
        self._note(self.found())

    def _periods_cost(self, attempt: Attempt) -> float:
        before = sum(self.service.periods[change.line] for change in attempt.changes)
        return PERIOD_PRICE * self.train_worth * (sum(attempt.periods) - before)

    def _note(self, found: Found) -> None:
        if self.rank(found)[:2] < self.rank(self.best)[:2]:
            self._neared_at = self.moves_tried
        self.best = min(self.best, found, key=self.rank)

    def learn_from(self, chains: list["Chain"], leader: "Chain") -> None:
        """Go on from the leader's plan, and remember the others' moves."""
        for other in chains:
            self._note(other.best)
            for known in other.news if other is not self else ():
                self.memory.add(known, self.km_price)
        if leader is not self:
            self.km_price, self._is_filling = leader.km_price, leader._is_filling
            self._begin_from(leader.service.plan, leader.service.timetable.now.time_s)


def meet(chains: list[Chain]) -> None:
    """The chain whose plan costs least, at the first one's price of a km, leads the others."""
    judge = chains[0]
    leader = min(chains, key=lambda chain: (chain.service.beyond, chain.found().cost + float(judge.km_cost(chain.km))))
    for chain in chains:
        chain.learn_from(chains, leader)
    for chain in chains:
        chain.news = []
