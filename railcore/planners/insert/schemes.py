"""Schemes, which are sets of candidates: what each is worth, and those that have been worked out so far."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Ints, ints
from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S
from railcore.model.demand import HOUR_S
from railcore.model.errors import InfeasibleError, InputError, counted
from railcore.model.run import Run
from railcore.planners.insert.line import Line, clock
from railcore.planners.insert.market import Market, Sales
from railcore.planners.insert.path import Path
from railcore.planners.insert.retiming import Blocked, Retiming, minutes, retime, ruled_out

MOST_CANDIDATES = 2000
DECIMALS = 4  # values that agree this far are a tie

Scheme = tuple[int, ...]
Rank = tuple[float, int, int, Scheme]
"""Sorts the best first: by value, then fewer trains, less shift and earlier departures."""


class Prices(NamedTuple):
    train_cost_factor: float
    adjustment_cost_per_min: float


@dataclass(frozen=True)
class Outcome:
    """A scheme that has room. None of this depends on the prices."""

    scheme: Scheme
    retiming: Retiming
    sales: Sales
    revenue: float
    car_minutes: float
    cost_per_car_min: float

    def operating_cost(self, prices: Prices) -> float:
        """(5) multiplies by the number of trains: the pool is the same however it is split."""
        return prices.train_cost_factor * len(self.scheme) * self.cost_per_car_min * self.car_minutes

    def adjustment_cost(self, prices: Prices) -> float:
        return prices.adjustment_cost_per_min * self.retiming.shift_s / 60

    def value(self, prices: Prices) -> float:
        return self.revenue - self.operating_cost(prices) - self.adjustment_cost(prices)

    def rank(self, prices: Prices) -> Rank:
        return -round(self.value(prices), DECIMALS), len(self.scheme), self.retiming.shift_s, self.scheme


def candidate_departures(case: Case, path: Path, market: Market) -> Ints:
    settings, rules = case.parameters.insert, case.rules
    if settings.candidate_departures:
        departure_s = np.unique(settings.candidate_departures)
    else:
        first_s, last_s = settings.first_departure, settings.last_departure
        if last_s is None and rules.day_end is not None:
            last_s = rules.day_end - (0 if rules.repeating else path.travel_s)
        if first_s is None:
            first_s = max(60 * math.ceil(market.start_s.min() / 60), rules.day_start or 0)
            first_s = first_s if last_s is None else max(min(first_s, last_s), 0)
        if last_s is None:
            last_s = min(market.end_s.max() + 2 * HOUR_S, LAST_TIME_S)
        departure_s = np.arange(first_s, max(first_s, last_s) + 1, settings.candidate_step_s)
    if len(departure_s) > MOST_CANDIDATES:
        raise InputError(
            f"There are {len(departure_s):,} candidate departures, and {MOST_CANDIDATES:,} is the most. Lengthen "
            "insert.candidate_step_s, or set insert.first_departure and insert.last_departure."
        )
    return ints(departure_s)


class Schemes:
    """Each scheme is retimed once, however many prices it is ranked at."""

    def __init__(self, line: Line, market: Market, run: Run) -> None:
        self.line, self.market, self.run, self.settings = line, market, run, line.settings
        self.prices = Prices(self.settings.train_cost_factor, self.settings.adjustment_cost_per_min)
        self.least_gap_s = max(self.settings.origin_headway_s, line.standards.departure_headway_s)
        self.sizes = self._sizes()
        self.nothing = Outcome((), Retiming(), market.sales(ints([])), 0.0, 0.0, 0.0)
        self.outcomes: dict[Scheme, Outcome] = {(): self.nothing}
        self.blocked: dict[Scheme, Blocked] = {}
        self.retimings = 0
        self.cut_short = False  # the run stopped before a scheme that was asked for had been retimed
        self.proven = self.settings.method == "exact"  # every retiming so far is the best, or there is none

    def __contains__(self, scheme: Scheme) -> bool:
        return scheme in self.outcomes or scheme in self.blocked

    def ranked(self, prices: Prices) -> list[Outcome]:
        """The schemes worked out so far that the pool can form, and the empty one."""
        formed = [outcome for scheme, outcome in self.outcomes.items() if not scheme or len(scheme) in self.sizes]
        return sorted(formed, key=lambda outcome: outcome.rank(prices))

    def work_out(self, schemes: Iterable[Scheme]) -> None:
        """Retime these on the run's threads. Once the run stops, the rest stay unknown."""
        wanted = []
        for scheme in schemes:
            if scheme not in self:
                if (blocked := self._ruled_out(scheme)) is None:
                    wanted.append(scheme)
                else:
                    self.blocked[scheme] = blocked
        for scheme, retiming in zip(wanted, self.run.map(self._retime, wanted)):
            self.retimings += retiming is not None
            self.cut_short |= retiming is None
            self.proven &= retiming is not None and retiming.proven
            if isinstance(retiming, Blocked):
                self.blocked[scheme] = retiming
            elif retiming is not None:
                self.outcomes[scheme] = self._outcome(scheme, retiming)

    def refuse(self, scheme: Scheme, blocked: Blocked) -> None:
        """Take a scheme out of the ranking."""
        del self.outcomes[scheme]
        self.blocked[scheme] = blocked

    def cars(self, trains: int) -> Ints:
        return self.market.pool.cars(trains).sum(axis=1)

    def cost_per_car_s(self, trains: int, prices: Prices) -> float:
        return prices.train_cost_factor * trains * self.settings.cost_per_car_min / 60

    def _retime(self, scheme: Scheme) -> Retiming | Blocked | None:
        if self.run.should_stop():
            return None
        alone = [self.outcomes[each,].retiming for each in scheme] if len(scheme) > 1 else []
        retiming = retime(self.line, scheme, self.cars(len(scheme)), self.run, alone)
        return None if isinstance(retiming, Blocked) and not retiming.proven and self.run.should_stop() else retiming

    def _outcome(self, scheme: Scheme, retiming: Retiming) -> Outcome:
        sales = self.market.sales(self.line.departure_s[list(scheme)])
        car_minutes = self.cars(len(scheme)) @ (self.line.path.travel_s + np.array(retiming.held_s)) / 60
        revenue = float(sales.revenue.sum())
        return Outcome(scheme, retiming, sales, revenue, float(car_minutes), self.settings.cost_per_car_min)

    def _ruled_out(self, scheme: Scheme) -> Blocked | None:
        if len(scheme) == 1:
            return ruled_out(self.line, scheme[0])
        for one_s, next_s in pairwise(self.line.departure_s[list(scheme)]):
            if next_s - one_s < self.least_gap_s:
                by_origin = self.settings.origin_headway_s == self.least_gap_s
                limit = "insert.origin_headway_s" if by_origin else "rules.departure_headway_s"
                apart = f"{clock(one_s)} and {clock(next_s)} are less than {minutes(self.least_gap_s)} apart"
                return Blocked(limit, f"The departures at {apart} ({limit}).")
        # Where part of a scheme is proven to have no room, neither has the whole.
        parts = (self.blocked.get(part) for part in combinations(scheme, len(scheme) - 1))
        return next((blocked for blocked in parts if blocked is not None and blocked.proven), None)

    def _sizes(self) -> range:
        """How many trains a scheme may have."""
        settings, total = self.settings, self.market.pool.total
        limits = {
            "min_cars": total // settings.min_cars,
            "max_trains": settings.max_trains,
            "max_new_stops_per_station": settings.max_new_stops_per_station
            if self.line.path.stops[1:-1].any()
            else None,
        }
        most, limit = min((most, limit) for limit, most in limits.items() if most is not None)
        fewest = math.ceil(total / (settings.max_cars or total))
        if most < fewest:
            raise InfeasibleError(
                f"The pool of {counted(total, 'car')} needs {counted(fewest, 'train')}"
                + (f" of at most {settings.max_cars} (insert.max_cars)" if fewest > 1 else "")
                + f", but insert.{limit} allows {most}."
            )
        return range(fewest, max(min(most, len(self.line.departure_s)), fewest) + 1)
