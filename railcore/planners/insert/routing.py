"""Which stations the new trains run through."""

from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from railcore.model.arrays import Ints, flags, ints
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.errors import InputError, suggestion
from railcore.model.schedule import Schedule

SAME_KM = 1e-7
UNREACHABLE_KM = 1e7


def station_named(case: Case, key: str, name: str) -> int:
    """The station that a setting gives by its id, its name or one of its platforms."""
    network = network_of(case)
    known: dict[str, int] = {}  # later entries win
    if case.platforms is not None:
        platform_station = network.index(case.platforms["station"]).tolist()
        for column in ("code", "name", "platform"):
            known.update(zip(case.platforms[column].to_pylist(), platform_station))
    for names in (network.names, network.ids.to_pylist()):
        known.update(zip(names, range(len(network))))
    if name not in known:
        raise InputError(f"insert.{key} names {name!r}, which is no station.{suggestion(name, filter(None, known))}")
    return known[name]


def copied_rows(start: Schedule) -> Ints:
    """The rows of `like_train`, from `origin` to `destination` where those are given."""
    case = start.case
    settings = case.parameters.insert
    ids = start.train_ids.to_pylist()
    like = settings.like_train or ""
    if like not in ids:
        raise InputError(f"insert.like_train is {like!r}, which is not in the timetable.{suggestion(like, ids)}")
    if start.bus[ids.index(like)]:
        raise InputError(f"insert.like_train is {like!r}, which is a bus. Name a train.")
    rows = np.flatnonzero(start.train == ids.index(like))
    if settings.origin is not None:
        visits = np.flatnonzero(start.station[rows[:-1]] == station_named(case, "origin", settings.origin))
        if not len(visits):
            raise InputError(f"insert.origin is {settings.origin!r}, which train {like} does not leave.")
        rows = rows[visits[0] :]
    if settings.destination is not None:
        visits = np.flatnonzero(start.station[rows[1:]] == station_named(case, "destination", settings.destination))
        if not len(visits):
            here = network_of(case).names[start.station[rows[0]]]
            raise InputError(
                f"insert.destination is {settings.destination!r}, which train {like} does not reach after {here}."
            )
        rows = rows[: visits[-1] + 2]
    return ints(rows)


def shortest_route(case: Case, demand: Demand) -> Ints:
    """The stations from `origin` through `via` to `destination`. An end that is not given is chosen for the demand."""
    settings = case.parameters.insert
    network = network_of(case)
    via = [station_named(case, "via", name) for name in settings.via]
    origins = _possible_ends(case, "origin", settings.origin, demand.origin)
    destinations = _possible_ends(case, "destination", settings.destination, demand.destination)
    if via and (len(origins) > 1 or len(destinations) > 1):
        raise InputError("insert.via needs insert.origin and insert.destination too.")
    origin, destination = _busiest_ends(case, demand, origins, destinations)
    route = [origin]
    for here, there in pairwise([origin, *via, destination]):
        stretch = network.route(here, there)
        if not len(stretch):
            raise InputError(f"No sections lead from {network.names[here]} to {network.names[there]}.")
        route.extend(stretch[1:].tolist())
    if len(route) < 2:
        raise InputError(
            f"The new trains would start and end at {network.names[origin]}. Set insert.origin and "
            "insert.destination to two stations, or give a round trip with insert.via."
        )
    return ints(route)


def _possible_ends(case: Case, key: str, name: str | None, demand_ends: Ints) -> Ints:
    """The station that is named, or else the turnbacks if there are several, or else those of the demand."""
    if name is not None:
        return ints([station_named(case, key, name)])
    turnbacks = np.flatnonzero(flags(case.stations["turnback"]))
    return ints(turnbacks if len(turnbacks) > 1 else np.unique(demand_ends))


def _busiest_ends(case: Case, demand: Demand, origins: Ints, destinations: Ints) -> tuple[int, int]:
    """The ends whose shortest route carries most passenger-km, and of those the nearest together."""
    if len(origins) == len(destinations) == 1:
        return int(origins[0]), int(destinations[0])
    pairs, pair = np.unique(np.column_stack([demand.origin, demand.destination]), axis=0, return_inverse=True)

    # Distances are only needed among these stations, and the indices below are into them.
    stations = np.unique(np.concatenate([origins, destinations, pairs.ravel()]))
    km = np.minimum(dijkstra(network_of(case).graph, indices=stations)[:, stations], UNREACHABLE_KM)
    board, alight = np.searchsorted(stations, pairs.T)
    ends = np.searchsorted(stations, destinations)
    ride_km = km[board, alight]  # [pair]
    passenger_km = np.where(ride_km < UNREACHABLE_KM, np.bincount(pair.ravel(), demand.passengers) * ride_km, 0)

    alighting, alights_at = np.unique(alight, return_inverse=True)
    onward_km = km[np.ix_(alighting, ends)]  # [station where some alight, destination]
    ranked = []
    for origin in origins.tolist():
        from_origin_km = km[np.searchsorted(stations, origin)]
        route_km = from_origin_km[ends]  # [destination]
        # A pair rides if it boards on the shortest route to where it alights, and the train passes there.
        boards_on_route = from_origin_km[board] + ride_km - from_origin_km[alight] < SAME_KM
        alighting_km = np.bincount(alights_at, passenger_km * boards_on_route)
        passed = from_origin_km[alighting, None] + onward_km - route_km < SAME_KM
        carried_km = np.round(np.where(route_km < UNREACHABLE_KM, alighting_km @ passed, 0), 3)
        goes_nowhere = destinations == origin
        best = np.lexsort((destinations, route_km, -carried_km, goes_nowhere))[0]
        ranked.append((goes_nowhere[best], -carried_km[best], route_km[best], origin, int(destinations[best])))
    *_, origin, destination = min(ranked)
    return origin, destination
