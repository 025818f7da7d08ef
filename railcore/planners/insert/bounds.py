"""Schemes in the order of an upper bound on their value, without listing them all.

The share of a period's passengers that a candidate attracts rises and then falls with its departure. So a scheme's
revenue is that of its first train plus what each train adds to the one before. The best way to complete any partial
scheme then comes from dynamic programming, and a heap of partial schemes yields whole ones by falling bound.
"""

import heapq
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Floats
from railcore.planners.insert.retiming import Retiming, unavoidable_hold_s
from railcore.planners.insert.schemes import DECIMALS, CostRates, Scheme, SchemeEvaluator, SchemeRank, value_of

STEPS_BETWEEN_EARLY_SCHEMES = 500


class CompletionBounds(NamedTuple):
    """For schemes of one size, at one set of cost rates.

    A *penalty* is the least that a candidate costs in shifts and lateness. Shifts may serve several trains at once, so
    a scheme is charged either an equal share of each train's, or the whole of its worst train's.
    """

    shared_penalty: Floats  # [candidate]
    sole_penalty: Floats  # [candidate]
    net_gain: list[Floats]  # [trains to come][candidate]: the most that they add after it, less shared penalties
    gross_gain: list[Floats]  # the same with no penalties


class CandidateBounds:
    """What holds at any cost rates. Arrays run over the candidates that fit alone."""

    def __init__(self, evaluator: SchemeEvaluator, candidates: list[int]) -> None:
        self.evaluator = evaluator
        self.candidates = candidates
        market = evaluator.market
        departure_s = evaluator.problem.departure_s[candidates]
        fares = market.willing_share(departure_s) * market.fares  # [candidate, period]

        # [previous, candidate] The revenue that it adds. The last row, -1, is for a first train.
        gain_after = [np.maximum(fares - previous_fares, 0).sum(axis=1) for previous_fares in fares]
        self.gain = np.array([*gain_after, fares.sum(axis=1)])
        too_soon = departure_s - departure_s[:, None] < max(evaluator.least_spacing_s, 1)
        self.gain[:-1][too_soon] = -np.inf

        # More trains never lower the least shift, so it is a bound wherever it is proven.
        alone = [evaluator.feasible[(candidate,)].retiming for candidate in candidates]
        self.shift_s = np.array([own.unavoidable_shift_s for own in alone])
        self._hold_weight = self._greatest_hold_weight()
        self._hold_s = self._unavoidable_holds_s(alone)

    def completions(self, trains: int, rates: CostRates) -> CompletionBounds:
        shared_penalty = self._penalty(trains, rates, share=1 / trains)
        return CompletionBounds(
            shared_penalty=shared_penalty,
            sole_penalty=self._penalty(trains, rates, share=1),
            net_gain=self._most_gain(trains, shared_penalty),
            gross_gain=self._most_gain(trains, np.zeros_like(shared_penalty)),
        )

    def _greatest_hold_weight(self) -> float:
        """The seconds of shift that cost as much as a second's hold of the whole pool, in the largest scheme."""
        evaluator = self.evaluator
        rates = evaluator.rates
        if not rates.adjustment_cost_per_min:
            return 0.0
        cost_per_hold_s = evaluator.cost_per_car_s(evaluator.sizes[-1], rates) * evaluator.market.pool.total
        return cost_per_hold_s / (rates.adjustment_cost_per_min / 60)

    def _unavoidable_holds_s(self, alone: list[Retiming]) -> Floats:
        """[candidate] This takes one more retiming of each that is held when it runs alone."""
        evaluator = self.evaluator
        hold_s = np.zeros(len(alone))
        if self._hold_weight:
            held = [index for index, own in enumerate(alone) if own.proven and own.held_s[0]]
            hold_s[held] = evaluator.run.map(
                lambda index: unavoidable_hold_s(evaluator.problem, alone[index], self._hold_weight, evaluator.run),
                held,
            )
            evaluator.retimings += len(held)
        return hold_s

    def _penalty(self, trains: int, rates: CostRates, share: float) -> Floats:
        """The least that each candidate costs beyond its path, if charged this share of a scheme's adjustment cost.

        The least of shift + weight * lateness is concave in the weight, so it lies above the line from 0 to
        `_hold_weight`, and it never falls.
        """
        cost_per_shift_s = share * rates.adjustment_cost_per_min / 60
        cost_per_hold_s = self.evaluator.cost_per_car_s(trains, rates) * self.evaluator.cars(trains).min()
        cost_per_hold_s = min(cost_per_hold_s, cost_per_shift_s * self._hold_weight)
        return cost_per_shift_s * self.shift_s + cost_per_hold_s * self._hold_s

    def _most_gain(self, trains: int, penalty: Floats) -> list[Floats]:
        """[trains still to come][candidate] The most that they can add after it."""
        most = [np.zeros(len(self.candidates))]
        for _ in range(trains - 1):
            from_next = most[-1] - penalty
            most.append((self.gain[:-1] + from_next).max(axis=1))
        return most


class PartialScheme(NamedTuple):
    """The first trains of a scheme. Every scheme that begins so has this rank or a worse one."""

    rank: SchemeRank  # with the number of trains that it is to have
    last: int = -1  # its last train's index among the candidates that fit; -1 with none
    revenue: float = 0.0
    shared_penalty: float = 0.0  # the sum over its trains
    sole_penalty: float = 0.0  # the greatest of its trains


class SchemeQueue:
    """The schemes that have not been handed out yet, at one set of cost rates."""

    def __init__(self, bounds: CandidateBounds, rates: CostRates) -> None:
        evaluator = bounds.evaluator
        self.steps = 0
        self._bounds = bounds
        self._rates = rates
        car_s = evaluator.market.pool.total * evaluator.problem.path.travel_s
        self._operating_cost = {trains: evaluator.cost_per_car_s(trains, rates) * car_s for trains in evaluator.sizes}
        self._completions: dict[int, CompletionBounds] = {}  # by the number of trains

        # Two heaps. A scheme moves to the second once it has all its trains and its rank has their true revenue.
        self._partial: list[PartialScheme] = []
        self._complete: list[PartialScheme] = []
        all_fares = evaluator.market.fares.sum()
        for trains, cost in self._operating_cost.items():
            if 1 < trains <= len(bounds.candidates):
                least_loss = round(cost - all_fares, DECIMALS)
                heapq.heappush(self._partial, PartialScheme(rank=(least_loss, trains, 0, ())))

    def __len__(self) -> int:
        return len(self._partial) + len(self._complete)

    @property
    def bound(self) -> float:
        """No scheme in the queue is worth more."""
        return max((value_of(heap[0].rank) for heap in (self._partial, self._complete) if heap), default=-np.inf)

    def may_beat(self, rival: SchemeRank) -> bool:
        return any(heap[0].rank < rival for heap in (self._partial, self._complete) if heap)

    def step(self, rival: SchemeRank) -> Scheme | None:
        """Hand out the most promising complete scheme if it is due; else work on the most promising partial one."""
        self.steps += 1
        if self._complete_is_due(rival):
            _, _, _, scheme = heapq.heappop(self._complete).rank
            return scheme
        partial = heapq.heappop(self._partial)
        _, trains, _, scheme = partial.rank
        if len(scheme) < trains:
            self._extend(partial, rival)
        else:
            self._rank_by_true_revenue(partial)
        return None

    def _complete_is_due(self, rival: SchemeRank) -> bool:
        if not self._complete:
            return False
        best = self._complete[0]
        # Now and then one is handed out early, so that a search that is cut short has good plans to show.
        if self.steps % STEPS_BETWEEN_EARLY_SCHEMES == 0 and best.rank < rival:
            return True
        return not self._partial or best < self._partial[0]

    def _rank_by_true_revenue(self, partial: PartialScheme) -> None:
        evaluator = self._bounds.evaluator
        _, trains, shift_s, scheme = partial.rank
        revenue = evaluator.market.sales(evaluator.departures_s(scheme)).revenue.sum()
        loss = self._operating_cost[trains] + max(partial.shared_penalty, partial.sole_penalty) - revenue
        heapq.heappush(self._complete, partial._replace(rank=(round(loss, DECIMALS), trains, shift_s, scheme)))

    def _extend(self, partial: PartialScheme, rival: SchemeRank) -> None:
        """Queue the partial scheme with each next train with which it may still beat the rival."""
        bounds = self._bounds
        _, trains, shift_s, scheme = partial.rank
        if trains not in self._completions:
            self._completions[trains] = bounds.completions(trains, self._rates)
        completions = self._completions[trains]
        to_come = trains - len(scheme) - 1

        # [next candidate] Of two bounds on revenue less penalties, the second knows that capacity caps revenue.
        revenue = partial.revenue + bounds.gain[partial.last]
        shared_penalty = partial.shared_penalty + completions.shared_penalty
        sole_penalty = np.maximum(partial.sole_penalty, completions.sole_penalty)
        uncapped_net = revenue + completions.net_gain[to_come] - shared_penalty
        capped_revenue = bounds.evaluator.market.most_revenue(revenue + completions.gross_gain[to_come])
        capped_net = capped_revenue - np.maximum(shared_penalty, sole_penalty)
        loss = np.round(self._operating_cost[trains] - np.minimum(uncapped_net, capped_net), DECIMALS)

        for index in np.flatnonzero(loss <= -value_of(rival)).tolist():
            least_shift_s = max(shift_s, int(bounds.shift_s[index]))
            rank = (float(loss[index]), trains, least_shift_s, (*scheme, bounds.candidates[index]))
            # By position, since keywords would slow the search's innermost loop.
            extended = PartialScheme(rank, index, revenue[index], shared_penalty[index], sole_penalty[index])
            heapq.heappush(self._partial, extended)
