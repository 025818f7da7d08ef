"""Parts of a corridor that are small enough to solve, and likely to hold a better plan."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from railcore.model.arrays import Flags, Longs
from railcore.planners.stops.corridor import Corridor, Plan
from railcore.planners.stops.cover import cover_of, near_floor
from railcore.planners.stops.formulation import Formulation, may_meet

EASY, HARD = 300, 2_000  # simplex iterations for a neighbourhood
FIRST_SIZE, LEAST_SIZE = 4, 2  # consecutive trains that are planned again
ANY_OVERTAKING = 0.3  # share of neighbourhoods in which any train may overtake, not only a faster one
ANY_DIRECT_TRAINS = 0.3  # and in which other trains may become the direct ones
MORE_CALLS = 3  # a train may fall behind the plan by the time of so many calls
STRANGERS = 0.75  # trains from anywhere for each of those, to take over their calls


def overtaking_wait(corridor: Corridor) -> int:
    """What being overtaken adds to a call: the scale on which waits matter."""
    both = corridor.arrival_headway + corridor.departure_headway
    dwell = corridor.least_dwell.max(where=corridor.between & ~corridor.pinned[:, None], initial=0)
    return int(max(both - dwell, both // 2, 1))


def faster_passes(corridor: Corridor) -> Flags:
    """[train, train] The second is the faster on the sections that they share."""
    run = corridor.run[np.arange(corridor.trains), corridor.type]
    shared = run @ corridor.runs.T
    return shared > shared.T


def keeping_direct_trains(corridor: Corridor, plan: Plan) -> Corridor:
    """With each pair's direct trains held to their calls: those of the plan that call most, to leave the rest free."""
    order, must_call = np.lexsort((-plan.calls.sum(axis=1), ~corridor.pinned)), corridor.must_call.copy()
    direct = corridor.direct(plan.calls)[order]
    train, pair = np.nonzero(direct & (direct.cumsum(axis=0) <= corridor.direct_needed))
    must_call[order[train, None], corridor.pairs[pair]] = True
    return replace(corridor, must_call=must_call)


def near_plan(corridor: Corridor, plan: Plan, most: int) -> Corridor:
    """Narrowed to times within `most` of the plan's, and its calls or more."""
    return replace(
        corridor,
        earliest=np.maximum(corridor.earliest, np.where(corridor.visits.repeat(2, axis=1), plan.time - most, 0)),
        latest=np.where(
            corridor.visits.repeat(2, axis=1), np.minimum(corridor.latest, plan.time + most), corridor.latest
        ),
        must_call=corridor.must_call | (plan.calls & corridor.may_call),
    )


def slow_last(corridor: Corridor) -> list[Longs]:
    """Ways to deal the types: with the slow ones last in the day, where nothing catches them up, and as given."""
    types = corridor.type.copy()
    for returning in np.unique(corridor.returning):
        free = np.flatnonzero((corridor.may_be.sum(axis=1) > 1) & (corridor.returning == returning))
        speed_rank = np.argsort(np.argsort(corridor.run[free].sum(axis=(0, 2)), kind="stable"))
        given = corridor.type[free]
        types[free[np.argsort(corridor.line_time[free], kind="stable")]] = given[np.argsort(speed_rank[given])]
    allowed = corridor.may_be[np.arange(corridor.trains), types].all()
    return [types, corridor.type] if allowed and (types != corridor.type).any() else [corridor.type]


class Neighbourhoods:
    """Draws trains to plan again: more of them while the models are easy and barren, fewer when they are hard."""

    def __init__(self, corridor: Corridor, seed: int) -> None:
        self.corridor, self.random, self.size = corridor, np.random.default_rng(seed), float(FIRST_SIZE)

    def copy(self) -> "Neighbourhoods":
        return deepcopy(self, {id(self.corridor): self.corridor})

    def draw(self, plan: Plan) -> tuple[Longs, Formulation]:
        """Some trains and their model, which holds the plan. Those that are only there to be avoided are pinned."""
        corridor, most = self.corridor, overtaking_wait(self.corridor) * self.random.choice([1, 2, 4])
        region = near_floor(corridor.pin(~self._trains(plan), plan), most, 2 * most)
        call = corridor.least_dwell.max(axis=1) + (corridor.start_add + corridor.stop_add).max(axis=1)
        latest = np.minimum(region.latest, plan.time + most + MORE_CALLS * call[:, None])
        region = replace(region, latest=latest).including(plan).tightened()
        trains = np.flatnonzero(may_meet(region).any(axis=1) | ~region.pinned)
        region, own = region.take(trains, plan.calls), plan.take(trains)
        if self.random.random() >= ANY_DIRECT_TRAINS:
            region = keeping_direct_trains(region, own)
        if self.random.random() < ANY_OVERTAKING:
            return trains, Formulation(region)
        passed = own.time[:, None, 0::2] < own.time[:, 0::2]
        passed &= (own.time[:, None, 1::2] > own.time[:, 1::2]) & region.between[:, None] & region.between
        return trains, Formulation(region, faster_passes(region) | passed.any(axis=2))

    def learn(self, iterations: int, *, gained: bool) -> None:
        change = 0.8 if iterations > HARD else 1.2 if iterations < EASY else 1 if gained else 1.1
        self.size = float(np.clip(self.size * change, LEAST_SIZE, max(self.corridor.trains, LEAST_SIZE)))

    def _trains(self, plan: Plan) -> Flags:
        """Those nearest to a train where it loses time, and a few others."""
        corridor, cover = self.corridor, cover_of(self.corridor)
        optional, fewest = plan.calls & ~corridor.must_call, cover.fewest[corridor.place]
        surplus = corridor.at_places(optional).sum(axis=0)[corridor.place] > fewest
        needless = corridor.least_dwell * (optional & surplus) / np.maximum(fewest, 1)
        loss = corridor.dwell_cost * (corridor.wait(plan) + needless)
        loss[np.arange(corridor.trains), corridor.first] += corridor.delay_cost * corridor.delay(plan)
        movable = corridor.visits & ~corridor.pinned[:, None]
        weight = np.sqrt(np.maximum(loss, 0) * movable) + movable / movable.sum()
        train, station = np.unravel_index(
            self.random.choice(weight.size, p=weight.ravel() / weight.sum()), weight.shape
        )
        apart = np.abs(plan.time[:, 2 * station + 1] - plan.time[train, 2 * station + 1])
        chosen = np.zeros(corridor.trains, bool)
        chosen[np.lexsort((apart, ~movable[:, station]))[: round(self.size)]] = True
        chosen[self.random.permutation(np.flatnonzero(~chosen))[: round(STRANGERS * self.size)]] = True
        return chosen
