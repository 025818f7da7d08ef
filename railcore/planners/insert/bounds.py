"""Schemes in the order of an upper bound on their value, without listing them all.

A period's pull on the candidates rises and then falls with their departure, so what a scheme draws is what its first
train draws plus what each adds to the one before. Schemes are thus paths through the candidates, the best way to
finish any path comes from dynamic programming, and a heap of unfinished ones yields them by falling bound.
"""

import heapq
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Floats
from railcore.planners.insert.retiming import sure_hold_s
from railcore.planners.insert.schemes import DECIMALS, Prices, Rank, Scheme, Schemes

STEPS_A_PLAN = 500


class Bounds:
    """What holds at any prices. Arrays run over the candidates that fit alone."""

    def __init__(self, schemes: Schemes, candidates: list[int]) -> None:
        self.schemes, self.candidates = schemes, candidates
        departure_s, market = schemes.line.departure_s[candidates], schemes.market
        fares = market.drawn(departure_s) * market.fares
        # Row a has what each candidate adds after a, and the last row what each draws as the first.
        self.gain = np.array([*(np.maximum(fares - before, 0).sum(axis=1) for before in fares), fares.sum(axis=1)])
        self.gain[:-1][departure_s - departure_s[:, None] < max(schemes.least_gap_s, 1)] = -np.inf

        # More trains never lower the least shift. The paper's strategies prove no such thing.
        alone = [schemes.outcomes[each,].retiming for each in candidates]
        self.shift_s = np.array([own.shift_s * own.proven for own in alone])
        self.hold_s, self.hold_weight = np.zeros(len(alone)), 0.0
        most, prices = schemes.sizes[-1], schemes.prices
        if prices.adjustment_cost_per_min and schemes.cost_per_car_s(most, prices):
            self.hold_weight = schemes.cost_per_car_s(most, prices) * market.pool.total
            self.hold_weight /= prices.adjustment_cost_per_min / 60
            held = [index for index, own in enumerate(alone) if own.proven and own.held_s[0]]
            self.hold_s[held] = schemes.run.map(
                lambda index: sure_hold_s(schemes.line, alone[index], self.hold_weight, schemes.run), held
            )
            schemes.retimings += len(held)

    def penalty(self, trains: int, prices: Prices, share: float) -> Floats:
        """The least that each candidate costs beyond its path, if charged this share of a scheme's adjustment cost.

        The least of shift + weight * lateness is concave in the weight, so it lies above the line from 0 to
        `hold_weight`, and it never falls.
        """
        per_shift_s = share * prices.adjustment_cost_per_min / 60
        per_hold_s = self.schemes.cost_per_car_s(trains, prices) * self.schemes.cars(trains).min()
        return per_shift_s * self.shift_s + min(per_hold_s, per_shift_s * self.hold_weight) * self.hold_s

    def finishes(self, trains: int, penalty: Floats) -> list[Floats]:
        """[trains still to come][candidate] The most that they can add after it."""
        best = [np.zeros(len(self.candidates))]
        for _ in range(trains - 1):
            best.append((self.gain[:-1] + (best[-1] - penalty)).max(axis=1))
        return best


class Branch(NamedTuple):
    """The first trains of a scheme. Every scheme that begins so has this rank or a worse one."""

    rank: Rank
    last: int  # its last train's place among the candidates; -1 with none
    revenue: float
    shared_penalty: float  # every train is charged an equal share of the adjustment cost
    sole_penalty: float  # or the worst is charged all of it


class Frontier:
    """The schemes that have not been handed out yet, at one set of prices."""

    def __init__(self, bounds: Bounds, prices: Prices) -> None:
        self._bounds, self._prices, self.steps = bounds, prices, 0
        schemes = bounds.schemes
        car_s = schemes.market.pool.total * schemes.line.path.travel_s
        self._cost = {trains: schemes.cost_per_car_s(trains, prices) * car_s for trains in schemes.sizes}
        self._tables: dict[int, tuple[Floats, Floats, list[Floats], list[Floats]]] = {}
        self._whole: list[Branch] = []  # a heap of schemes whose rank has their true revenue
        self._heap = sorted(
            Branch((round(cost - schemes.market.fares.sum(), DECIMALS), trains, 0, ()), -1, 0.0, 0.0, 0.0)
            for trains, cost in self._cost.items()
            if 1 < trains <= len(bounds.candidates)
        )

    def __len__(self) -> int:
        return len(self._heap) + len(self._whole)

    @property
    def bound(self) -> float:
        return max((-heap[0].rank[0] for heap in (self._heap, self._whole) if heap), default=-np.inf)

    def may_beat(self, rival: Rank) -> bool:
        return any(heap[0].rank < rival for heap in (self._heap, self._whole) if heap)

    def step(self, rival: Rank) -> Scheme | None:
        """Hand out the most promising scheme if no branch may beat it; else work on the most promising branch."""
        self.steps += 1
        # Now and then one is handed out early, so that a search that is cut short has good plans to show.
        early = self.steps % STEPS_A_PLAN == 0 and self._whole and self._whole[0].rank < rival
        if early or (self._whole and (not self._heap or self._whole[0] < self._heap[0])):
            return heapq.heappop(self._whole).rank[-1]
        branch, schemes = heapq.heappop(self._heap), self._bounds.schemes
        _, trains, shift_s, scheme = branch.rank
        if len(scheme) < trains:
            self._extend(branch, rival)
            return None
        revenue = schemes.market.sales(schemes.line.departure_s[list(scheme)]).revenue.sum()
        loss = self._cost[trains] + max(branch.shared_penalty, branch.sole_penalty) - revenue
        heapq.heappush(self._whole, branch._replace(rank=(round(loss, DECIMALS), trains, shift_s, scheme)))
        return None

    def _extend(self, branch: Branch, rival: Rank) -> None:
        bounds, (_, trains, shift_s, scheme) = self._bounds, branch.rank
        if trains not in self._tables:
            shared, sole = (bounds.penalty(trains, self._prices, share) for share in (1 / trains, 1))
            self._tables[trains] = shared, sole, bounds.finishes(trains, shared), bounds.finishes(trains, 0 * sole)
        shared, sole, net_finish, gross_finish = self._tables[trains]
        to_come, revenue = trains - len(scheme) - 1, branch.revenue + bounds.gain[branch.last]
        shared, sole = branch.shared_penalty + shared, np.maximum(branch.sole_penalty, sole)
        capped = bounds.schemes.market.most_revenue(revenue + gross_finish[to_come]) - np.maximum(shared, sole)
        loss = np.round(self._cost[trains] - np.minimum(revenue + net_finish[to_come] - shared, capped), DECIMALS)
        for place in np.flatnonzero(loss <= rival[0]).tolist():
            least_s = max(shift_s, int(bounds.shift_s[place]))
            rank = (float(loss[place]), trains, least_s, (*scheme, bounds.candidates[place]))
            heapq.heappush(self._heap, Branch(rank, place, revenue[place], shared[place], sole[place]))
