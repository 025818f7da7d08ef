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


def station_named(case: Case, key: str, name: str) -> int:
    """The station that a setting gives by its id, its name or one of its platforms."""
    network, known = network_of(case), dict[str, int]()
    if case.platforms is not None:
        for column in ("code", "name", "platform"):
            known.update(zip(case.platforms[column].to_pylist(), network.index(case.platforms["station"]).tolist()))
    for names in (network.names, network.ids.to_pylist()):
        known.update(zip(names, range(len(network))))
    if name not in known:
        raise InputError(f"insert.{key} names {name!r}, which is no station.{suggestion(name, filter(None, known))}")
    return known[name]


def copied_rows(start: Schedule) -> Ints:
    """The rows of `like_train`, from `origin` to `destination` where those are given."""
    case, settings, ids = start.case, start.case.parameters.insert, start.train_ids.to_pylist()
    like = settings.like_train or ""
    if like not in ids:
        raise InputError(f"insert.like_train is {like!r}, which is not in the timetable.{suggestion(like, ids)}")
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


def shortest_way(case: Case, demand: Demand) -> Ints:
    """From `origin` through `via` to `destination`. An end that is not given is chosen for the demand."""
    settings, network = case.parameters.insert, network_of(case)
    via = [station_named(case, "via", name) for name in settings.via]
    turnbacks = np.flatnonzero(flags(case.stations["turnback"]))
    origins, destinations = (
        ints([station_named(case, key, name)] if name is not None else turnbacks if len(turnbacks) > 1 else wanted)
        for key, name, wanted in (
            ("origin", settings.origin, np.unique(demand.origin)),
            ("destination", settings.destination, np.unique(demand.destination)),
        )
    )
    if via and len(origins) * len(destinations) > 1:
        raise InputError("insert.via needs insert.origin and insert.destination too.")
    origin, destination = _busiest_ends(case, demand, origins, destinations)
    way = [origin]
    for here, there in pairwise([origin, *via, destination]):
        leg = network.route(here, there)
        if not len(leg):
            raise InputError(f"No sections lead from {network.names[here]} to {network.names[there]}.")
        way.extend(leg[1:].tolist())
    if len(way) < 2:
        raise InputError(
            f"The new trains would start and end at {network.names[origin]}. Set insert.origin and "
            "insert.destination to two stations, or give a round trip with insert.via."
        )
    return ints(way)


def _busiest_ends(case: Case, demand: Demand, origins: Ints, destinations: Ints) -> tuple[int, int]:
    """The ends whose shortest way carries most passenger-km, and of those the nearest together."""
    if len(origins) == len(destinations) == 1:
        return int(origins[0]), int(destinations[0])
    pairs, pair = np.unique(np.column_stack([demand.origin, demand.destination]), axis=0, return_inverse=True)
    stations = np.unique(np.r_[origins, destinations, pairs.ravel()])
    km = np.minimum(dijkstra(network_of(case).graph, indices=stations)[:, stations], 1e7)
    (board, alight), ends = np.searchsorted(stations, pairs.T), np.searchsorted(stations, destinations)
    carried = np.bincount(pair.ravel(), demand.passengers) * km[board, alight] * (km[board, alight] < 1e7)
    choices = []
    for origin, from_km in zip(origins.tolist(), km[np.searchsorted(stations, origins)]):
        on_the_way = from_km[board] + km[board, alight] - from_km[alight] < SAME_KM
        passed = from_km[:, None] + km[:, ends] - from_km[ends] < SAME_KM  # [station, destination]
        total = np.bincount(alight, carried * on_the_way, len(stations)) @ passed * (from_km[ends] < 1e7)
        choices += [(-round(a, 3), b, origin, c) for a, b, c in zip(total, from_km[ends], destinations.tolist())]
    return min(choices, key=lambda choice: (choice[2] == choice[3], choice))[2:]
