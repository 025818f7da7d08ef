"""Choose the parts that run, so that each has a trainset and the day ends with every set where it was meant to be.

It is a flow of trainsets through the depots over time, as a small integer program. It knows nothing of conflicts, and
its prices are rough: the search tries its answers on the track and on the passengers.
"""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from railcore.milp import NONE, Model
from railcore.model.arrays import Longs
from railcore.model.run import Run
from railcore.model.stock import turnaround_s
from railcore.operations.fleet import by_class
from railcore.planners.replan.disruption import Disruption
from railcore.planners.replan.parts import Offer, Part, whole, with_the_rest
from railcore.planners.replan.trainsets import Depot, Trainsets

STANDING_PASSENGERS = 0.2  # what a set costs that stands where none is booked to, and so takes a running line
NODES = 200
GAP = 1e-4  # of the worth that is given up

Turn = tuple[int, int, int]
"""A time; 1 if a set leaves the depot then, or -1 if one is ready; and the offer, or NONE for a train that has none."""


class Circulation:
    def __init__(self, disruption: Disruption, trainsets: Trainsets, offers: list[Offer]) -> None:
        self._disruption = disruption
        self._trainsets = trainsets
        self.parts = [offer.part for offer in offers]
        self._offered = {part.train for part in self.parts}
        self._worth = np.array([offer.worth for offer in offers])
        self._turns = _turns(disruption, offers)

    def choose(self, banned: Collection[Part], tolerance_s: int) -> tuple[Part, ...] | None:
        """The parts that run, or None if a train that has set out cannot go on. Each may wait so long for its set."""
        model = Model()
        scale = max(np.abs(self._worth).max(initial=0), 1)
        is_allowed = [part not in banned for part in self.parts]
        runs = model.variables(len(self.parts), upper=is_allowed, cost=-self._worth / scale, integer=True)
        model.offset = sum(self._best_worths()) / scale
        self._one_part_at_a_time(model, runs)
        for depot, turns in self._turns.items():
            self._keep_stock(model, runs, depot, turns, tolerance_s, scale)
        solution = model.solve(Run(), gap=GAP, node_limit=NODES)  # there is no plan without it, so no clock stops it
        if not solution.found:
            return None
        chosen = [part for part, is_chosen in zip(self.parts, solution[runs]) if is_chosen]
        return with_the_rest(self._disruption.given, chosen, self._offered)

    def _best_worths(self) -> Collection[float]:
        """Of each train."""
        best: dict[int, float] = defaultdict(float)
        for part, worth in zip(self.parts, self._worth.tolist()):
            best[part.train] = max(best[part.train], worth)
        return best.values()

    def _one_part_at_a_time(self, model: Model, runs: Longs) -> None:
        """No two parts of a train have a row in common, and one that has set out runs from its origin."""
        given = self._disruption.given
        first = np.array([part.first_row for part in self.parts], np.int64)
        last = np.array([part.last_row for part in self.parts], np.int64)
        origins = given.origin_row[sorted(self._offered)]
        starts = np.union1d(first, origins)
        limit = model.rows(len(starts), lower=self._disruption.is_past(given.departure_s[starts]), upper=1)
        for column, begin, end in zip(runs, np.searchsorted(starts, first), np.searchsorted(starts, last, "right")):
            model.put(limit[begin:end], column)

    def _keep_stock(
        self, model: Model, runs: Longs, depot: Depot, turns: list[Turn], tolerance_s: int, scale: float
    ) -> None:
        """The depot is never short. A set that ends the day out of place costs more than any train is worth."""
        time_s, leaves, offer = np.array(turns).T
        time_s = time_s + tolerance_s * (leaves > 0)
        order = np.lexsort((leaves, time_s))
        time_s, leaves, offer = time_s[order], leaves[order], offer[order]
        # The stock is lowest after a run of departures, so it is counted only there.
        is_new_period = np.append(True, (leaves[1:] < 0) & (leaves[:-1] > 0))
        period = np.cumsum(is_new_period) - 1
        certain = np.bincount(period, -leaves * (offer == NONE))
        certain[0] += self._trainsets.opening[depot]
        is_booked = depot in self._trainsets.gained
        standing_s = np.diff(time_s[is_new_period], append=time_s[-1])
        standing = model.variables(len(certain), cost=0 if is_booked else STANDING_PASSENGERS * standing_s / scale)
        balance = model.constrain((1, standing), (-1, np.append(NONE, standing[:-1])), lower=certain, upper=certain)
        model.put(balance[period], np.where(offer == NONE, NONE, runs[offer]), leaves)
        out_of_place = model.variables(cost=len(self._offered))
        closing = self._trainsets.opening[depot] + self._trainsets.gained[depot]
        model.constrain((1, standing[-1]), (-1, out_of_place), upper=closing)


def _turns(disruption: Disruption, offers: list[Offer]) -> dict[Depot, list[Turn]]:
    """For each depot that a choice bears on. A set that runs through as another train is ready at once."""
    given = disruption.given
    sharing = by_class(given)
    names = sharing.names.to_pylist()
    kinds = [(names[pool], length) for pool, length in zip(sharing.pool.tolist(), sharing.length.tolist())]
    through = {train: int(after) for train, after in enumerate(sharing.through) if after >= 0}
    into_other_class = {train for train, after in through.items() if kinds[train] != kinds[after]}
    from_other_class = {through[train] for train in into_other_class}

    offered = {offer.part.train for offer in offers}
    runs = [(number, offer.part, offer.arrival_s) for number, offer in enumerate(offers)]
    ends_s = given.arrival_s[given.final_row].tolist()
    runs += [(NONE, whole(given, train), ends_s[train]) for train in range(given.trains) if train not in offered]
    runs = [run for run in runs if given.stock.in_fleet[run[1].train]]
    last_rows = [part.last_row for _, part, _ in runs]
    turning_s = _turnarounds_s(disruption, last_rows)

    turns: dict[Depot, list[Turn]] = defaultdict(list)
    for (number, (train, first, last, shift_s), arrival_s), turn_s in zip(runs, turning_s):
        from_origin, to_the_end = first == given.origin_row[train], last == given.final_row[train]
        if not (from_origin and train in from_other_class):
            leaves_s = int(given.departure_s[first]) + shift_s
            turns[Depot(int(given.station[first]), *kinds[train])].append((leaves_s, 1, number))
        if not (to_the_end and train in into_other_class):
            ready_s = arrival_s + (0 if to_the_end and train in through else turn_s)
            turns[Depot(int(given.station[last]), *kinds[train])].append((ready_s, -1, number))
    return {depot: own for depot, own in turns.items() if any(offer != NONE for _, _, offer in own)}


def _turnarounds_s(disruption: Disruption, rows: list[int]) -> list[int]:
    given = disruption.given
    classes = given.stock.stock_class.take(given.train[rows])
    return list(map(int, turnaround_s(disruption.case, classes, given.station[rows])))
