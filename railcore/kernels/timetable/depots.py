"""How depots, and the turns of trainsets in them, are numbered."""

from typing import Any

from railcore.kernels.runtime.jit import inlined
from railcore.kernels.timetable.constraints import LEVELS, Pools

NO_NEGATIVE_INDICES = True
STATION_SHIFT, POOL_SHIFT = 44, 20
MOST_LENGTH = 2**POOL_SHIFT - 1
NO_DEPOT = -1


def key_of_depot(station: Any, pool: Any, length: Any) -> Any:
    """For arrays of 64 bits. Kernels use `depot_of`."""
    return (station << STATION_SHIFT) + (pool << POOL_SHIFT) + length


@inlined
def depot_of(pools: Pools, station: int, pool: int, length: int) -> int:
    key = (int(station) << STATION_SHIFT) + (int(pool) << POOL_SHIFT) + length
    for depot in range(pools.first_depot[station], pools.first_depot[station + 1]):
        if pools.depot_key[depot] == key:
            return depot
    return NO_DEPOT


@inlined
def turn_of(pools: Pools, train: int, level: int, leaving: int) -> int:
    """An item of `EditableTimetable.turns`. Ready sets have the lower ones, so one ready on the second is in time."""
    return (LEVELS * leaving + level) * len(pools.goes_on_as) + train


@inlined
def is_departure(pools: Pools, turn: int) -> bool:
    return turn >= LEVELS * len(pools.goes_on_as)


@inlined
def train_of_turn(pools: Pools, turn: int) -> int:
    trains = len(pools.goes_on_as)
    turn -= LEVELS * trains * is_departure(pools, turn)  # quicker than a division
    return turn - trains * (turn >= trains)
