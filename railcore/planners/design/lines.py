"""The line that a train belongs to: its route and direction as a feed names them, and its class of stock.

Line `n` is that of the `n`-th train of the case's timetable. A new train takes the line of the train that it is copied
from, or else of the one most like it. A case with no timetable has one line.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from railcore.kernels.timetable.constraints import CLASS, LEVELS, ROUTE, UNLIMITED_FLEET, UNPOOLED, Pools
from railcore.kernels.timetable.depots import key_of_depot
from railcore.model.arrays import Flags, Ints, flags, gather, ints, positions
from railcore.model.case import Case, network_of
from railcore.model.network import Network
from railcore.model.schedule import Schedule
from railcore.model.stock import ONE_CLASS, of_class
from railcore.operations.constraints import standard_constraints, standards_of
from railcore.operations.constraints.pools import limits_station_tracks, no_pools, pool_classes, pools_of, with_depots
from railcore.operations.fleet import by_class, by_route
from railcore.planners.design.lengths import LengthRules
from railcore.planners.design.routes import CandidateRoutes
from railcore.planners.design.track_paths import TrackPath, paths_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines:
    details: pa.Table  # [line]: the route, direction and stock of a new train
    pool: Ints  # [line, level]
    stock_class: Ints  # [line]
    of_route: Ints  # [route]: the line of a new train that copies none
    may_run: Flags  # [class, route]: it has no track that only other classes use
    pools: Pools  # of no trains: the limits, and a depot wherever a route could need one

    @property
    def count_sets(self) -> bool:
        return bool((self.pool[:, CLASS] != UNPOOLED).any())


def find_lines(
    case: Case, before: Schedule | None, routes: CandidateRoutes, lengths: LengthRules, afresh: bool
) -> Lines:
    """`before` is the case's timetable, with the vehicles of its trains."""
    longest = case.parameters.design.max_vehicles
    if before is None:
        details, pools, pool_class = _first_class(case)
        pool = ints([[0, UNPOOLED]])
        own_paths: list[TrackPath] = [()]
    else:
        details = _details(before, afresh)
        pools = pools_of(before, standard_constraints(case, before.first_row, before.station, before.track).trains)
        pool_class = pool_classes(before)
        pool = _pools_by_name(before, pools.classes)
        own_paths = paths_of(before)
        longest = max(longest, int(ints(before.details["vehicles"]).max()))

    stock_class = ints(pool[:, CLASS]).copy()
    is_counted = pools.most_sets < UNLIMITED_FLEET
    is_counted[: pools.classes] |= pools.max_fleet < UNLIMITED_FLEET or limits_station_tracks(case)
    is_counted[: pools.classes] |= lengths.need_workings
    pool = ints(np.where(gather(is_counted, pool, False), pool, UNPOOLED))
    set_lengths = np.arange(1, longest + 1) if case.rules.keep_lengths else ints([0])
    keys = _depot_keys(routes, np.flatnonzero(is_counted), pools.classes, set_lengths)

    tracks = len(network_of(case).track_km)
    on_route, on_line = _uses(routes.paths, tracks), _uses(own_paths, tracks)
    of_class_used = np.array([on_line[stock_class == each].sum(axis=0) > 0 for each in range(pools.classes)])
    only_others_use = of_class_used.any(axis=0) & ~of_class_used
    return Lines(
        details=details,
        pool=pool,
        stock_class=stock_class,
        of_route=_most_alike(routes.paths, own_paths, network_of(case)),
        may_run=flags((on_route @ ints(only_others_use.T)).T == 0),
        pools=with_depots(pools, case, keys, pool_class),
    )


def _first_class(case: Case) -> tuple[pa.Table, Pools, pa.Array]:
    """The one line of a case with no timetable, its pools and their class, which is the first that `stock` lists."""
    stock = case.stock["stock"][0].as_py() if case.stock else None
    names = pa.array([stock or ONE_CLASS])
    most_sets = of_class(case, names, "max_fleet")
    pools = no_pools(case, 0)._replace(
        most_sets=ints(np.where(most_sets < 0, UNLIMITED_FLEET, most_sets)),
        classes=1,
        max_fleet=standards_of(case).max_fleet,
    )
    return pa.table({"stock": pa.array([stock], pa.string())}), pools, names


def _details(before: Schedule, afresh: bool) -> pa.Table:
    """Trains that are planned from nothing belong to no published route, unless its fleet is to hold for them."""
    if afresh and not before.case.rules.keep_fleets:
        return before.details.select(["stock"])
    return before.routes.select(["route", "direction"]).append_column("stock", before.details["stock"])


def _pools_by_name(before: Schedule, classes: int) -> Ints:
    """[train, level] Even for one that is outside the fleet, since a copy of it would be in it."""
    pool = np.empty((before.trains, LEVELS), np.int32)
    pool[:, CLASS] = positions(before.stock.stock_class, by_class(before).names)
    route = positions(before.stock.route, by_route(before).names)
    pool[:, ROUTE] = np.where(route < 0, UNPOOLED, classes + route)
    return pool


def _depot_keys(routes: CandidateRoutes, pools: np.ndarray, classes: int, set_lengths: np.ndarray) -> np.ndarray:
    ends = np.union1d(routes.origin_rows["station"], routes.final_rows["station"]).astype(np.int64)
    of_classes = key_of_depot(ends[:, None, None], pools[pools < classes, None], set_lengths)
    return np.append(of_classes, key_of_depot(ends[:, None], pools[pools >= classes], 0))


def _uses(paths: list[TrackPath], tracks: int) -> "csr_array":
    """[path, track] 1 where it runs."""
    from scipy.sparse import csr_array

    path = np.repeat(np.arange(len(paths)), [len(set(each)) for each in paths])
    track = ints([track for each in paths for track in set(each)])
    return csr_array((np.ones(len(track), np.int32), (path, track)), shape=(len(paths), tracks))


def _most_alike(paths: list[TrackPath], own_paths: list[TrackPath], network: Network) -> Ints:
    """[path] The first of the trains' own paths that shares the greatest part of their tracks with it."""
    tracks = len(network.track_km)
    distinct = list(dict.fromkeys(own_paths))
    ours, theirs = _uses(paths, tracks), _uses(distinct, tracks)
    shared = (ours @ theirs.T).toarray()
    either = ours.sum(axis=1)[:, None] + theirs.sum(axis=1) - shared
    by_road = flags([max(path, default=-1) >= network.rail_tracks for path in distinct])
    likeness = np.where(by_road, -1, shared / either)
    return ints([own_paths.index(path) for path in distinct])[likeness.argmax(axis=1)]
