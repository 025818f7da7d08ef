"""Parts of a corridor that are small enough to solve, and likely to hold a better plan."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from railcore.model.arrays import Flags, Floats, Longs, flags
from railcore.planners.stops.corridor import ARRIVALS, DEPARTURES, Corridor, StopPlan
from railcore.planners.stops.cover import cover_of, near_cover
from railcore.planners.stops.orders import may_meet
from railcore.planners.stops.paper import StopPlanModel

EASY_ITERATIONS = 300  # of the simplex method, for one neighbourhood
HARD_ITERATIONS = 2_000
FIRST_SIZE = 4  # consecutive trains that are planned again
LEAST_SIZE = 2
DISTANT_TRAINS = 0.75  # trains from anywhere for each of those, to take over their calls
ANY_OVERTAKING_SHARE = 0.3  # of neighbourhoods, in which any train may overtake and not only a faster one
ANY_DIRECT_TRAINS_SHARE = 0.3  # of neighbourhoods, in which other trains may become the direct ones
MORE_CALLS = 3  # a train may fall behind the plan by the time of so many calls


def overtaking_wait(corridor: Corridor) -> int:
    """What being overtaken adds to a call: the scale on which waits matter."""
    call_dwell = corridor.least_dwell.max(where=corridor.intermediate & ~corridor.pinned[:, None], initial=0)
    return int(max(corridor.overtaken_dwell - call_dwell, corridor.overtaken_dwell // 2, 1))


def is_slower(corridor: Corridor) -> Flags:
    """[train, train] The first takes longer than the second over the sections that they share."""
    time_on_shared = corridor.own_run @ corridor.runs.T
    return time_on_shared > time_on_shared.T


def keeping_direct_trains(corridor: Corridor, plan: StopPlan) -> Corridor:
    """With each pair's direct trains held to their calls: those of the plan that call most, to leave the rest free."""
    order = np.lexsort((-plan.calls.sum(axis=1), ~corridor.pinned))
    direct = corridor.direct(plan.calls)[order]
    rank, pair = np.nonzero(direct & (direct.cumsum(axis=0) <= corridor.direct_needed))
    must_call = corridor.must_call.copy()
    must_call[order[rank, None], corridor.pairs[pair]] = True
    return replace(corridor, must_call=must_call)


def near_plan(corridor: Corridor, plan: StopPlan, most_shift: int) -> Corridor:
    """Narrowed to times within `most_shift` of the plan's, and its calls or more."""
    on_way = corridor.visits.repeat(2, axis=1)
    return replace(
        corridor,
        earliest=np.maximum(corridor.earliest, np.where(on_way, plan.time - most_shift, 0)),
        latest=np.where(on_way, np.minimum(corridor.latest, plan.time + most_shift), corridor.latest),
        must_call=corridor.must_call | (plan.calls & corridor.may_call),
    )


def first_type_assignments(corridor: Corridor) -> list[Longs]:
    """Types to try first: with the slow ones last in the day, where nothing catches them up, and as given."""
    slow_last = corridor.type.copy()
    has_choice = corridor.allowed_types.sum(axis=1) > 1
    for returning in np.unique(corridor.returning):
        trains = np.flatnonzero(has_choice & (corridor.returning == returning))
        time_of_type = corridor.run[trains].sum(axis=(0, 2))
        rank_of_type = np.argsort(np.argsort(time_of_type, kind="stable"))
        given = corridor.type[trains]
        by_departure = trains[np.argsort(corridor.projected_departure[trains], kind="stable")]
        slow_last[by_departure] = given[np.argsort(rank_of_type[given])]
    allowed = corridor.allowed_types[np.arange(corridor.trains), slow_last].all()
    if allowed and (slow_last != corridor.type).any():
        return [slow_last, corridor.type]
    return [corridor.type]


class NeighbourhoodSampler:
    """Draws trains to plan again: more while the models are easy or bring no gain, fewer when they are hard."""

    def __init__(self, corridor: Corridor, seed: int) -> None:
        self.corridor = corridor
        self.random = np.random.default_rng(seed)
        self.size = float(FIRST_SIZE)

    def copy(self) -> "NeighbourhoodSampler":
        """With a random state of its own, and the same corridor."""
        return deepcopy(self, {id(self.corridor): self.corridor})

    def draw(self, plan: StopPlan) -> tuple[Longs, StopPlanModel]:
        """Some trains and their model, which holds the plan. Those that are only there to be avoided are pinned."""
        corridor = self.corridor
        most_wait = overtaking_wait(corridor) * self.random.choice([1, 2, 4])
        free = self._draw_trains(plan)
        region = near_cover(corridor.pin(~free, plan), extra_dwell=most_wait, extra_delay=2 * most_wait)
        call_time = corridor.least_dwell.max(axis=1) + (corridor.start_add + corridor.stop_add).max(axis=1)
        latest = np.minimum(region.latest, plan.time + most_wait + MORE_CALLS * call_time[:, None])
        region = replace(region, latest=latest).including(plan).tightened()

        trains = np.flatnonzero(may_meet(region).any(axis=1) | ~region.pinned)
        region = region.take(trains, plan.calls)
        region_plan = plan.take(trains)
        if self.random.random() >= ANY_DIRECT_TRAINS_SHARE:
            region = keeping_direct_trains(region, region_plan)
        if self.random.random() < ANY_OVERTAKING_SHARE:
            return trains, StopPlanModel(region)
        return trains, StopPlanModel(region, may_overtake=is_slower(region) | _is_overtaken(region, region_plan))

    def adapt_size(self, iterations: int, *, gained: bool) -> None:
        """After a neighbourhood that took so many simplex iterations."""
        if iterations > HARD_ITERATIONS:
            factor = 0.8
        elif iterations < EASY_ITERATIONS:
            factor = 1.2
        else:
            factor = 1.0 if gained else 1.1
        self.size = float(np.clip(self.size * factor, LEAST_SIZE, max(self.corridor.trains, LEAST_SIZE)))

    def _draw_trains(self, plan: StopPlan) -> Flags:
        """[train] Those nearest to a train where it loses time, and a few others."""
        corridor = self.corridor
        movable = corridor.visits & ~corridor.pinned[:, None]
        loss = np.maximum(_avoidable_cost(corridor, plan), 0) * movable
        weight = np.sqrt(loss) + movable / movable.sum()
        drawn = self.random.choice(weight.size, p=weight.ravel() / weight.sum())
        train, station = np.unravel_index(drawn, weight.shape)
        departure = plan.time[:, 2 * station + 1]
        nearest_first = np.lexsort((np.abs(departure - departure[train]), ~movable[:, station]))
        chosen = np.zeros(corridor.trains, bool)
        chosen[nearest_first[: round(self.size)]] = True
        others = self.random.permutation(np.flatnonzero(~chosen))
        chosen[others[: round(DISTANT_TRAINS * self.size)]] = True
        return chosen


def _avoidable_cost(corridor: Corridor, plan: StopPlan) -> Floats:
    """[train, station] The cost of its wait, of its delay, and of its share in a station's surplus of calls."""
    fewest = cover_of(corridor).fewest_calls[corridor.line_station]
    optional = plan.calls & ~corridor.must_call
    has_surplus = corridor.by_line_station(optional).sum(axis=0)[corridor.line_station] > fewest
    surplus_dwell = corridor.least_dwell * (optional & has_surplus) / np.maximum(fewest, 1)
    cost = corridor.dwell_cost * (corridor.wait(plan) + surplus_dwell)
    cost[np.arange(corridor.trains), corridor.first] += corridor.delay_cost * corridor.delay(plan)
    return cost


def _is_overtaken(corridor: Corridor, plan: StopPlan) -> Flags:
    """[train, train] In the plan, the second overtakes the first at some station."""
    arrival, departure = plan.time[:, ARRIVALS], plan.time[:, DEPARTURES]
    both_there = corridor.intermediate[:, None] & corridor.intermediate
    at_station = both_there & (arrival[:, None] < arrival) & (departure[:, None] > departure)
    return flags(at_station.any(axis=2))
