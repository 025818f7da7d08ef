"""Schemes, which are sets of candidates: what each is worth, and those that have been evaluated so far."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from railcore.kernels.timetable.breach import SHORTAGE
from railcore.model.arrays import Ints, ints
from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import Run
from railcore.planners.insert.market import Market, Sales
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.rejections import Rejection, ruled_out
from railcore.planners.insert.retiming import Retiming, retime
from railcore.planners.insert.wording import clock, duration

DECIMALS = 4  # values that agree this far are a tie

Scheme = tuple[int, ...]
"""Candidates, rising."""

SchemeRank = tuple[float, int, int, Scheme]
"""The value negated, the number of trains, the shift and the scheme, so that the best sorts first.

It is a plain tuple because the search makes millions.
"""


def value_of(rank: SchemeRank) -> float:
    return -rank[0]


class CostRates(NamedTuple):
    """The two settings that the sweep varies."""

    train_cost_factor: float
    adjustment_cost_per_min: float


@dataclass(frozen=True, kw_only=True)
class FeasibleScheme:
    """A scheme that has room. None of its fields depends on the cost rates."""

    scheme: Scheme
    retiming: Retiming
    sales: Sales
    revenue: float
    car_minutes: float
    cost_per_car_min: float

    def operating_cost(self, rates: CostRates) -> float:
        """(5) multiplies by the number of trains: the pool is the same however it is split."""
        return rates.train_cost_factor * len(self.scheme) * self.cost_per_car_min * self.car_minutes

    def adjustment_cost(self, rates: CostRates) -> float:
        return rates.adjustment_cost_per_min * self.retiming.shift_s / 60

    def value(self, rates: CostRates) -> float:
        return self.revenue - self.operating_cost(rates) - self.adjustment_cost(rates)

    def rank(self, rates: CostRates) -> SchemeRank:
        return -round(self.value(rates), DECIMALS), len(self.scheme), self.retiming.shift_s, self.scheme


class SchemeEvaluator:
    """Each scheme is retimed once, however many cost rates it is ranked at."""

    def __init__(self, problem: InsertionProblem, market: Market, run: Run) -> None:
        settings = problem.settings
        self.problem = problem
        self.market = market
        self.run = run
        self.settings = settings
        self.rates = CostRates(settings.train_cost_factor, settings.adjustment_cost_per_min)  # the case's own
        self.least_spacing_s = max(settings.origin_headway_s, problem.standards.departure_headway_s)  # of new trains
        self.sizes = self._sizes()
        self.no_trains = FeasibleScheme(
            scheme=(),
            retiming=Retiming(),
            sales=market.sales(ints([])),
            revenue=0.0,
            car_minutes=0.0,
            cost_per_car_min=0.0,
        )
        self.feasible: dict[Scheme, FeasibleScheme] = {(): self.no_trains}
        self.rejected: dict[Scheme, Rejection] = {}
        self.retimings = 0
        self.cut_short = False  # the run stopped before a scheme that was asked for had been retimed
        self.proven = settings.method == "exact"  # every retiming so far is the best, or has a least shift
        self._in_doubt: dict[Scheme, tuple[float, int]] = {}  # revenue and least shift, if a better retiming may exist

    @property
    def met_a_turnaround(self) -> bool:
        """Whether the working of some trainset may have stood in the way of a retiming."""
        in_the_way = [rejection.in_the_way for rejection in self.rejected.values()]
        in_the_way += [tuple(each.retiming.times) for each in self.feasible.values()]
        return any(
            choice.rule == SHORTAGE for trains in in_the_way for choice in self.problem.ties.choices_among(trains)
        )

    def is_evaluated(self, scheme: Scheme) -> bool:
        return scheme in self.feasible or scheme in self.rejected

    def ranked(self, rates: CostRates) -> list[FeasibleScheme]:
        """The feasible schemes so far that the pool can form, and the empty one. The best is first."""
        formable = [each for scheme, each in self.feasible.items() if not scheme or len(scheme) in self.sizes]
        return sorted(formable, key=lambda each: each.rank(rates))

    def best_value(self, rates: CostRates) -> float:
        return self.ranked(rates)[0].value(rates)

    def most_value_in_doubt(self, rates: CostRates) -> float:
        """The most that a better retiming could make of a scheme, or of one that adds trains to it."""
        all_fares = float(self.market.fares.sum())
        car_s = self.market.pool.total * self.problem.path.travel_s
        most = -math.inf
        for (scheme, (revenue, shift_s)), trains in product(self._in_doubt.items(), self.sizes):
            if trains >= len(scheme):
                cost = self.cost_per_car_s(trains, rates) * car_s + rates.adjustment_cost_per_min * shift_s / 60
                most = max(most, (revenue if trains == len(scheme) else all_fares) - cost)
        return most

    def evaluate(self, schemes: Iterable[Scheme]) -> None:
        """Retime these on the run's threads. Once the run stops, the rest stay unknown."""
        to_retime = []
        for scheme in schemes:
            if self.is_evaluated(scheme):
                continue
            if rejection := self._ruled_out(scheme):
                self.rejected[scheme] = rejection
            else:
                to_retime.append(scheme)
        for scheme, retiming in zip(to_retime, self.run.map(self._retime, to_retime)):
            if retiming is None:
                self.cut_short = True
                self.proven = False
                continue
            self.retimings += 1
            if not retiming.proven:
                if retiming.least_shift_s is None:
                    self.proven = False
                else:
                    revenue = float(self.market.sales(self.departures_s(scheme)).revenue.sum())
                    self._in_doubt[scheme] = revenue, retiming.least_shift_s
            if isinstance(retiming, Rejection):
                self.rejected[scheme] = retiming
            else:
                self.feasible[scheme] = self._valued(scheme, retiming)

    def reject(self, scheme: Scheme, rejection: Rejection) -> None:
        """Take a scheme out of the ranking."""
        del self.feasible[scheme]
        self.rejected[scheme] = rejection

    def departures_s(self, scheme: Scheme) -> Ints:
        return self.problem.departure_s[list(scheme)]

    def cars(self, trains: int) -> Ints:
        """[train] Its cars, in a scheme of so many trains."""
        return self.market.pool.cars(trains).sum(axis=1)

    def cost_per_car_s(self, trains: int, rates: CostRates) -> float:
        return rates.train_cost_factor * trains * self.settings.cost_per_car_min / 60

    def _retime(self, scheme: Scheme) -> Retiming | Rejection | None:
        """None if the run stops before the answer is known."""
        if self.run.should_stop():
            return None
        alone = [self.feasible[(candidate,)].retiming for candidate in scheme] if len(scheme) > 1 else []
        retiming = retime(self.problem, scheme, self.cars(len(scheme)), self.run, alone)
        gave_up = isinstance(retiming, Rejection) and not retiming.proven
        return None if gave_up and self.run.should_stop() else retiming

    def _valued(self, scheme: Scheme, retiming: Retiming) -> FeasibleScheme:
        sales = self.market.sales(self.departures_s(scheme))
        travel_s = self.problem.path.travel_s + np.array(retiming.held_s)
        return FeasibleScheme(
            scheme=scheme,
            retiming=retiming,
            sales=sales,
            revenue=float(sales.revenue.sum()),
            car_minutes=float(self.cars(len(scheme)) @ travel_s / 60),
            cost_per_car_min=self.settings.cost_per_car_min,
        )

    def _ruled_out(self, scheme: Scheme) -> Rejection | None:
        """What rejects the scheme without a retiming."""
        if len(scheme) == 1:
            return ruled_out(self.problem, scheme[0])
        spacing_s = self.least_spacing_s
        for earlier_s, later_s in pairwise(self.departures_s(scheme)):
            if later_s - earlier_s < spacing_s:
                set_by_origin = self.settings.origin_headway_s == spacing_s
                setting = "insert.origin_headway_s" if set_by_origin else "rules.departure_headway_s"
                too_close = f"{clock(earlier_s)} and {clock(later_s)} are less than {duration(spacing_s)} apart"
                return Rejection(setting, f"The departures at {too_close} ({setting}).")
        # Where part of a scheme is proven to have no room, neither has the whole.
        for part in combinations(scheme, len(scheme) - 1):
            rejection = self.rejected.get(part)
            if rejection is not None and rejection.proven:
                return rejection
        return None

    def _sizes(self) -> range:
        """How many trains a scheme may have."""
        settings = self.settings
        cars = self.market.pool.total
        most_by_setting = {"min_cars": cars // settings.min_cars, "max_trains": settings.max_trains}
        if self.problem.path.stops[1:-1].any():
            most_by_setting["max_new_stops_per_station"] = settings.max_new_stops_per_station
        most, setting = min((most, setting) for setting, most in most_by_setting.items() if most is not None)
        fewest = math.ceil(cars / (settings.max_cars or cars))
        if most < fewest:
            need = f"The pool of {counted(cars, 'car')} needs {counted(fewest, 'train')}"
            if fewest > 1:
                need += f" of at most {settings.max_cars} (insert.max_cars)"
            raise InfeasibleError(f"{need}, but insert.{setting} allows {most}.")
        most = min(most, len(self.problem.departure_s))
        return range(fewest, max(most, fewest) + 1)
