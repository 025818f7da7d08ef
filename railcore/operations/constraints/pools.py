"""The pools of trainsets, their limits and their depots."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.kernels.timetable.constraints import CLASS, LEVELS, ROUTE, UNLIMITED_FLEET, UNPOOLED, Pools, TrainRows
from railcore.kernels.timetable.depots import MOST_LENGTH, NO_DEPOT, POOL_SHIFT, STATION_SHIFT, key_of_depot
from railcore.model.arrays import Ints, Longs, gather, ints, lookup, offsets, positions
from railcore.model.case import Case
from railcore.model.schedule import Schedule
from railcore.model.stock import of_class, turnaround_s
from railcore.operations.fleet import Sharing, by_class, by_route, fleet_size, sets_needed


def no_pools(case: Case, trains: int) -> Pools:
    return Pools(
        pool=np.full((trains, LEVELS), UNPOOLED, np.int32),
        takes=np.ones((trains, LEVELS), bool),
        gives=np.ones((trains, LEVELS), bool),
        goes_on_as=np.full(trains, -1, np.int32),
        length_unit=np.zeros(trains, np.int32),
        depot_key=np.zeros(0, np.int64),
        depot_pool=ints([]),
        first_depot=np.zeros(len(case.stations) + 1, np.int32),
        turnaround_s=ints([]),
        most_sets=ints([]),
        classes=0,
        max_fleet=UNLIMITED_FLEET,
    )


def pools_of(schedule: Schedule, trains: TrainRows) -> Pools:
    """With the limits that the published timetable leaves. Station tracks need the pools of all classes."""
    case = schedule.case
    pools = no_pools(case, schedule.trains)._replace(max_fleet=_max_fleet(schedule))
    classes, routes = by_class(schedule), by_route(schedule)
    most_sets = ints(np.append(_class_limits(schedule, classes), _route_limits(schedule, routes)))
    is_listed = most_sets < UNLIMITED_FLEET
    is_listed[: len(classes.names)] |= pools.max_fleet < UNLIMITED_FLEET or limits_station_tracks(case)
    for level, sharing, first_pool in ((CLASS, classes, 0), (ROUTE, routes, len(classes.names))):
        pool = np.where(sharing.pool == UNPOOLED, UNPOOLED, first_pool + sharing.pool)
        pools.pool[:, level] = np.where(gather(is_listed, pool, False), pool, UNPOOLED)
        pools.takes[:, level] = sharing.takes
        pools.gives[:, level] = sharing.gives
    pools = pools._replace(
        goes_on_as=ints(classes.through),
        length_unit=ints(np.minimum(classes.length, MOST_LENGTH)),
        most_sets=most_sets,
        classes=len(classes.names),
    )
    keys = _depot_keys(pools, trains)
    return with_depots(pools, case, keys[keys != NO_DEPOT], pool_classes(schedule))


def limits_station_tracks(case: Case) -> bool:
    return case.stations["tracks"].null_count < len(case.stations)


def pool_classes(schedule: Schedule) -> pa.Array:
    """[pool] The class of its trains."""
    stock = schedule.stock
    of_routes = stock.stock_class.take(positions(by_route(schedule).names, stock.route))
    return pa.concat_arrays([by_class(schedule).names, of_routes])


def with_depots(pools: Pools, case: Case, keys: Longs, pool_class: pa.Array) -> Pools:
    """With a depot for each of these keys, which come from `key_of_depot`."""
    keys = np.unique(keys)
    station = ints(keys >> STATION_SHIFT)
    pool = ints((keys % 2**STATION_SHIFT) >> POOL_SHIFT)
    return pools._replace(
        depot_key=keys,
        depot_pool=pool,
        first_depot=offsets(np.bincount(station, minlength=len(case.stations))),
        turnaround_s=turnaround_s(case, pool_class.take(pool), station),
    )


def depots_of(pools: Pools, trains: TrainRows, vehicles: Any = 1) -> Ints:
    """[train, level, 0 at its end or 1 at its origin] The depot that it uses, or NO_DEPOT."""
    keys = _depot_keys(pools, trains, vehicles)
    return lookup(keys.ravel(), pools.depot_key).reshape(keys.shape)


def _depot_keys(pools: Pools, trains: TrainRows, vehicles: Any = 1) -> Longs:
    station = trains.station[np.column_stack([trains.end_row - 1, trains.first_row])].astype(np.int64)
    length = np.outer(pools.length_unit * vehicles, np.arange(LEVELS) == CLASS)
    keys = key_of_depot(station[:, None, :], pools.pool.astype(np.int64)[:, :, None], length[:, :, None])
    turns_there = np.stack([pools.gives, pools.takes], axis=2) & (pools.pool != UNPOOLED)[:, :, None]
    return np.where(turns_there, keys, NO_DEPOT)


def _max_fleet(schedule: Schedule) -> int:
    rules = schedule.case.rules
    if rules.max_fleet is None:
        return UNLIMITED_FLEET
    published = schedule.original
    inherited = 0 if published is None or "max_fleet" in rules.enforced else fleet_size(published)
    return min(max(rules.max_fleet, inherited), UNLIMITED_FLEET)


def _class_limits(schedule: Schedule, classes: Sharing) -> Ints:
    case = schedule.case
    own = of_class(case, classes.names, "max_fleet")
    was = np.zeros_like(own)
    if schedule.published is not None and (case.rules.keep_fleets or (own >= 0).any()):
        was = _sets_as_published(schedule.published, by_class(schedule.published), classes.names)
    at_first = was
    if schedule.original is not None and schedule.original is not schedule.published:
        at_first = _sets_as_published(schedule.original, by_class(schedule.original), classes.names)
    inherited = at_first * ("stock_fleet" not in case.rules.enforced)
    kept = np.where((was > 0) & case.rules.keep_fleets, was, UNLIMITED_FLEET)
    return ints(np.where(own >= 0, np.maximum(own, inherited), kept))


def _route_limits(schedule: Schedule, routes: Sharing) -> Ints:
    was = np.zeros(len(routes.names), np.int32)
    if schedule.published is not None and len(routes.names):
        was = _sets_as_published(schedule.published, by_route(schedule.published), routes.names)
    return ints(np.where(was > 0, was, UNLIMITED_FLEET))


def _sets_as_published(published: Schedule, sharing: Sharing, names: pa.Array) -> Ints:
    return gather(sets_needed(published, sharing), positions(names, sharing.names), 0)
