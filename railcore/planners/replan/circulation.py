"""Choose the parts that run, so that each has a trainset and the day ends with every set where it was meant to be.

It is a flow of trainsets through the depots over time, as a small integer program. It knows nothing of conflicts on the
line, and its prices are rough: the search tries its answers on the track and on the passengers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from railcore.milp import NONE, Model
from railcore.model.arrays import Longs, flags, ints, ranges
from railcore.model.run import Run
from railcore.planners.replan.disruption import Disruption
from railcore.planners.replan.movements import COMES, GOES, Movements, depot_movements, station_movements, station_room
from railcore.planners.replan.parts import Offers, Part, with_the_rest
from railcore.planners.replan.trainsets import Depot, Trainsets

OVERFULL_TRAINS = 2  # each time that a station is too full costs what so many of the best trains are worth
NODES = 50
GAP = 0.002  # of the worth that is given up
WHOLE = 1e-6


class Choice(NamedTuple):
    """What the circulation is asked for."""

    tolerance_s: int  # for how long a part may be planned to wait for its set
    minds_tracks: bool = True  # else a station that is too full is left to the dispatcher
    banned: frozenset[Part] = frozenset()


class Circulation:
    def __init__(self, disruption: Disruption, trainsets: Trainsets, offers: Offers) -> None:
        self._disruption = disruption
        self._trainsets = trainsets
        self.offers = offers.listed
        self.parts = [offer.part for offer in self.offers]
        worth = np.array([offer.worth for offer in self.offers])
        self._worth = worth / max(np.abs(worth).max(initial=0), 1)
        self._best_worth = dict.fromkeys(offers.trains, 0.0)
        for part, each in zip(self.parts, self._worth.tolist()):
            self._best_worth[part.train] = max(self._best_worth[part.train], each)
        self._depots = depot_movements(disruption, offers)
        self._stations = station_movements(disruption, offers)
        self._room = station_room(disruption.booked)

    def choose(self, choice: Choice) -> tuple[Part, ...] | None:
        """The parts that run, or None if a train that has set out cannot go on.

        A flow mostly comes out whole by itself. If it does not, the trains that it splits are chosen again. No clock
        stops the solver, since there is no plan without an answer.
        """
        is_allowed = flags([part not in choice.banned for part in self.parts])
        model, runs = self._model(choice, least=0, most=is_allowed)
        solution = model.solve(Run(), relaxed=True)
        if not solution.found:
            return None
        share = solution[runs]
        is_split = np.abs(share - np.round(share)) > WHOLE
        if is_split.any():
            train = ints([part.train for part in self.parts])
            is_open = np.isin(train, train[is_split])
            is_taken = (share > 0.5) & ~is_open
            model, runs = self._model(choice, least=is_taken, most=is_taken | (is_allowed & is_open))
            solution = model.solve(Run(), gap=GAP, node_limit=NODES)
        if not solution.found:
            return None
        chosen = [part for part, share in zip(self.parts, solution[runs]) if share > 0.5]
        return with_the_rest(self._disruption.given, chosen, self._best_worth)

    def _model(self, choice: Choice, least: ArrayLike, most: ArrayLike) -> tuple[Model, Longs]:
        model = Model()
        runs = model.variables(len(self.parts), lower=least, upper=most, cost=-self._worth, integer=True)
        model.offset = sum(self._best_worth.values())
        self._one_part_at_a_time(model, runs)
        for depot, movements in self._depots.items():
            self._keep_stock(model, runs, depot, movements, choice.tolerance_s)
        for station, movements in self._stations.items() if choice.minds_tracks else ():
            standing = _running_total(model, runs, movements, peaks_after=COMES, least=-np.inf)
            excess = model.variables(len(standing), cost=OVERFULL_TRAINS)
            model.constrain((1, standing), (-1, excess), upper=self._room[station])
        return model, runs

    def _one_part_at_a_time(self, model: Model, runs: Longs) -> None:
        """No two parts of a train have a row in common, and one that has set out runs from its origin."""
        given = self._disruption.given
        _, first, last, _ = ints(self.parts).reshape(-1, len(Part._fields)).T
        starts = np.union1d(first, given.origin_row[list(self._best_worth)])
        limit = model.rows(len(starts), lower=self._disruption.is_past(given.departure_s[starts]), upper=1)
        begin, end = np.searchsorted(starts, first), np.searchsorted(starts, last, side="right")
        model.put(limit[ranges(begin, end - begin)], np.repeat(runs, end - begin))

    def _keep_stock(self, model: Model, runs: Longs, depot: Depot, movements: Movements, tolerance_s: int) -> None:
        """The depot is never short. A set that ends the day out of place costs more than all trains are worth."""
        opening = self._trainsets.opening[depot]
        tolerant = movements._replace(time_s=movements.time_s + tolerance_s * (movements.change == GOES))
        gained = _running_total(model, runs, tolerant, peaks_after=GOES, least=-opening)
        out_of_place = model.variables(cost=(1 + OVERFULL_TRAINS) * len(self._best_worth))
        model.constrain((1, gained[-1]), (-1, out_of_place), upper=self._trainsets.gained[depot])


def _running_total(model: Model, runs: Longs, movements: Movements, peaks_after: int, least: float) -> Longs:
    """Columns for the sets that have come less those that have gone: after each run of one kind, and at the end."""
    order = np.lexsort((-movements.change, movements.time_s))
    change = movements.change[order]
    offer = movements.offer[order]
    has_peaked = (change[:-1] == peaks_after) & (change[1:] != peaks_after)
    period = np.cumsum(np.append(0, has_peaked))
    certain = np.bincount(period, change * (offer == NONE))
    total = model.variables(len(certain), lower=least)
    balance = model.constrain((1, total), (-1, np.append(NONE, total[:-1])), lower=certain, upper=certain)
    model.put(balance[period], np.where(offer == NONE, NONE, runs[offer]), -change)
    return total
