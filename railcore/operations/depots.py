"""The trainsets that each depot has at the start of the day. A search that holds to them keeps every fleet's limit."""

from collections.abc import Iterator

import numpy as np

from railcore.kernels.timetable.constraints import UNLIMITED_FLEET, Constraints, Pools
from railcore.kernels.timetable.depots import NO_DEPOT, STATION_SHIFT
from railcore.model.arrays import Flags, Ints, ints
from railcore.model.case import network_of
from railcore.model.errors import InfeasibleError, counted, listing
from railcore.model.schedule import Schedule
from railcore.model.stock import ONE_CLASS
from railcore.operations.constraints.pools import depots_of
from railcore.operations.fleet import by_class, by_route

MOST_SPARES_A_TRAIN = 4


def opening_stock(schedule: Schedule, constraints: Constraints) -> Ints:
    """[depot] The fewest that the schedule needs."""
    depot, _, leaves = _turns(schedule, constraints)
    out = np.cumsum(np.where(leaves, 1, -1))
    out -= np.append(0, out)[np.searchsorted(depot, depot)]
    stock = np.zeros(len(constraints.pools.depot_key), np.int32)
    np.maximum.at(stock, depot, ints(out))
    return stock


def keeps_fleet_limits(schedule: Schedule, constraints: Constraints) -> bool:
    return _is_within_limits(constraints.pools, opening_stock(schedule, constraints))


def with_spares(
    schedule: Schedule, constraints: Constraints, random: np.random.Generator, also_for: Schedule | None = None
) -> Ints:
    """[depot] The opening stock, with the sets that the limits leave over put where trains start, at random.

    They first go where another schedule needs them, if there are enough for that.
    """
    pools = constraints.pools
    stock = opening_stock(schedule, constraints)
    if also_for is not None:
        for_both = np.maximum(stock, opening_stock(also_for, constraints))
        stock = for_both if _is_within_limits(pools, for_both) else stock
    origins = depots_of(pools, constraints.trains)[:, :, 1].T.ravel()
    origins = origins[origins != NO_DEPOT]
    is_class = pools.depot_pool < pools.classes
    spare = pools.most_sets - np.bincount(pools.depot_pool, stock, len(pools.most_sets)).astype(np.int64)
    in_all = min(pools.max_fleet - int(stock[is_class].sum()), MOST_SPARES_A_TRAIN * schedule.trains)
    shares_the_total = is_class[origins] & (pools.max_fleet < UNLIMITED_FLEET)
    if shares_the_total.any():
        for depot in random.choice(origins[shares_the_total], max(in_all, 0)):
            if spare[pools.depot_pool[depot]] > 0:
                spare[pools.depot_pool[depot]] -= 1
                stock[depot] += 1
    alone = origins[~shares_the_total]
    for pool in np.unique(pools.depot_pool[alone][spare[pools.depot_pool[alone]] > 0]):
        here = alone[pools.depot_pool[alone] == pool]
        if pools.most_sets[pool] == UNLIMITED_FLEET:
            stock[here] = UNLIMITED_FLEET
        else:
            np.add.at(stock, random.choice(here, min(int(spare[pool]), MOST_SPARES_A_TRAIN * len(here))), 1)
    return stock


def reduced_stock(schedule: Schedule, constraints: Constraints, random: np.random.Generator | None) -> Ints:
    """[depot] An opening stock within the limits: trainsets go one by one from where trains would shift least."""
    pools = constraints.pools
    stock = opening_stock(schedule, constraints)
    turn_depot, time_s, leaves = _turns(schedule, constraints)

    def shift_s(depot: int) -> float:
        """How late the latest trainset would be with one fewer here."""
        waiting_s = time_s[(turn_depot == depot) & leaves][stock[depot] - 1 :]
        coming_s = time_s[(turn_depot == depot) & ~leaves]
        if len(coming_s) < len(waiting_s):
            return np.inf
        return (coming_s[: len(waiting_s)] - waiting_s).max() * (1 if random is None else random.lognormal())

    for depots, most, pool in _limits(pools, stock):
        while stock[depots].sum() > most:
            shifts_s = {depot: shift_s(depot) for depot in np.flatnonzero(stock * depots).tolist()}
            depot = min(shifts_s, key=shifts_s.__getitem__)
            if shifts_s[depot] == np.inf:
                raise InfeasibleError(_too_few(schedule, pools, stock * depots, most, pool))
            stock[depot] -= 1
    has_limit = pools.most_sets[pools.depot_pool] < UNLIMITED_FLEET
    has_limit |= (pools.depot_pool < pools.classes) & (pools.max_fleet < UNLIMITED_FLEET)
    return ints(np.where(has_limit, stock, UNLIMITED_FLEET))


def broken_limits(schedule: Schedule, constraints: Constraints) -> str:
    """To follow "so that"."""
    stock = opening_stock(schedule, constraints)
    return listing(
        [
            f"{'they' if pool is None else _trains_of(schedule, pool)} need only {counted(most, 'trainset')}"
            for depots, most, pool in _limits(constraints.pools, stock)
            if stock[depots].sum() > most
        ]
    )


def _is_within_limits(pools: Pools, stock: Ints) -> bool:
    return all(stock[depots].sum() <= most for depots, most, _ in _limits(pools, stock))


def _limits(pools: Pools, stock: Ints) -> Iterator[tuple[Flags, int, int | None]]:
    """The depots, the limit and the number of each pool that is beyond its own; then of all classes together."""
    needed = np.bincount(pools.depot_pool, stock, len(pools.most_sets))
    for pool in np.flatnonzero(needed > pools.most_sets).tolist():
        yield pools.depot_pool == pool, int(pools.most_sets[pool]), pool
    yield pools.depot_pool < pools.classes, pools.max_fleet, None


def _turns(schedule: Schedule, constraints: Constraints) -> tuple[Ints, Ints, Flags]:
    """By depot and time, each moment at which a set is ready or leaves: its depot, its time and which of the two."""
    pools = constraints.pools
    depot = depots_of(pools, constraints.trains)
    train, _, leaves = np.nonzero(depot != NO_DEPOT)
    depot = depot[depot != NO_DEPOT]
    ready_s = schedule.arrival_s[schedule.final_row[train]] + pools.turnaround_s[depot]
    time_s = np.where(leaves, schedule.departure_s[schedule.origin_row[train]], ready_s)
    order = np.lexsort((leaves, time_s, depot))
    return depot[order], time_s[order], leaves[order] > 0


def _trains_of(schedule: Schedule, pool: int) -> str:
    classes = by_class(schedule).names.to_pylist()
    if pool >= len(classes):
        return f"the trains of route {by_route(schedule).names[pool - len(classes)]}"
    return "the trains with no stock" if classes[pool] == ONE_CLASS else f"the trains of the class {classes[pool]!r}"


def _too_few(schedule: Schedule, pools: Pools, stock: Ints, most: int, pool: int | None) -> str:
    stations = np.unique(pools.depot_key[stock > 0] >> STATION_SHIFT)
    names = [network_of(schedule.case).names[station] for station in stations]
    trains, limit = ("the trains", "max_fleet") if pool is None else (_trains_of(schedule, pool), "their limit")
    return (
        f"At any times {trains} need {counted(stock.sum(), 'trainset')}, since more leave {listing(names)} "
        f"than arrive there, but {limit} is {most}."
    )
