"""The path that every new train shares: its way, its stops, and its times from a departure at 0."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Floats, Ints, floats, gather, ints, lookup, pair_keys
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.errors import InputError, suggestion
from railcore.model.schedule import Schedule, type_run_s
from railcore.operations.constraints import passenger_dwell_s, standards_of
from railcore.planners.insert.way import copied_rows, shortest_way, station_named


@dataclass(frozen=True)
class Path:
    """Arrays run over the stations on the way. A new train may be slower than its path, but never faster."""

    station: Ints
    track: Ints  # -1 at the end
    stops: Flags
    km: Floats  # from the origin
    pure_run_s: Ints
    run_s: Ints
    dwell_s: Ints
    most_dwell_s: Ints
    type: int  # the row of `train_types`
    model: int  # the existing train whose route and direction it takes, or -1

    @property
    def time_s(self) -> Ints:
        """[event]"""
        return ints(np.append(0, np.cumsum(np.column_stack([self.dwell_s, self.run_s]))[:-1]))

    @property
    def travel_s(self) -> int:
        return int(self.dwell_s.sum() + self.run_s.sum())

    def dwelling(self, dwell_s: Ints) -> "Path":
        """With at least these dwells, as far as the rules allow."""
        return replace(self, dwell_s=ints(np.clip(dwell_s, self.dwell_s, self.most_dwell_s)))


def path_of(start: Schedule, demand: Demand) -> Path:
    case, network = start.case, network_of(start.case)
    settings = case.parameters.insert
    standards = standards_of(case)
    copied = None if settings.like_train is None else copied_rows(start)
    station = shortest_way(case, demand) if copied is None else start.station[copied]
    track = ints(np.append(network.track(station[:-1], station[1:]), -1))
    km = np.append(0, np.cumsum(network.track_km[track[:-1]]))

    rides = rides_on(station, np.ones(len(station), bool), demand)
    if not (rides[0] >= 0).any():
        raise InputError(
            f"Nobody in extra_demand travels on the way from {network.names[station[0]]} to "
            f"{network.names[station[-1]]}, in that direction. Change insert.origin, insert.destination, insert.via "
            "or insert.like_train."
        )
    flow = _flow(rides, demand, len(station))
    if settings.stop_at is not None:
        stops = _named_stops(case, station)
    else:
        stops = np.round(flow, 6) >= settings.stop_min_passengers if copied is None else start.stops[copied]
    stops[[0, -1]] = True
    between = np.r_[False, np.ones(len(station) - 2, bool), False]

    model = _likest_train(start, track, stops) if copied is None else int(start.train[copied[0]])
    train_type = _train_type(start, track, -1 if copied is None else model)
    dwell_s = np.full(len(station), standards.least_dwell_s)
    if copied is None or settings.train_type is not None:
        pure_run_s = _type_run_s(case, train_type, station, track)
    else:
        rows = copied[:-1]
        lost_s = start.stops[rows] * start.start_add_s[model] + start.stops[rows + 1] * start.stop_add_s[model]
        pure_run_s = np.append(np.maximum(start.arrival_s[rows + 1] - start.departure_s[rows] - lost_s, 0), 0)
        dwell_s = np.maximum(dwell_s, (start.departure_s - start.arrival_s)[copied])
    start_add_s, stop_add_s = (ints(case.train_types[name])[train_type] for name in ("start_add_s", "stop_add_s"))
    run_s = (pure_run_s + stops * start_add_s + np.roll(stops, -1) * stop_add_s) * (track >= 0)
    most_s = ints(np.where(stops, standards.most_dwell_s, standards.most_standing_s) * between)
    no_time = np.zeros_like(station)
    path = Path(station, track, stops, km, ints(pure_run_s), ints(run_s), no_time, most_s, train_type, model)
    alone = Schedule(case, pa.array([""]), ints([0, len(station)]), station, no_time, no_time, stops)
    needed_s = passenger_dwell_s(alone, _flow(rides_on(station, stops, demand), demand, len(station)))
    return path.dwelling(np.maximum(dwell_s * stops, needed_s))


def rides_on(station: Ints, stops: Flags, demand: Demand) -> tuple[Ints, Ints]:
    """Where on the way each row of demand boards and alights, by the shortest ride between stops; -1 if none."""
    rides = np.argwhere(np.triu(np.outer(stops, stops), 1))
    board, alight = ints(rides[np.argsort(rides[:, 1] - rides[:, 0], kind="stable")].T)
    ride = lookup(
        pair_keys(demand.origin, demand.destination),
        pair_keys(station[board], station[alight]),
    )
    return gather(board, ride, -1), gather(alight, ride, -1)


def _flow(rides: tuple[Ints, Ints], demand: Demand, stations: int) -> Floats:
    """Boardings plus alightings."""
    board, alight = (np.bincount(end + 1, demand.passengers, stations + 1)[1:] for end in rides)
    return floats(board + alight)


def _named_stops(case: Case, station: Ints) -> Flags:
    named = {station_named(case, "stop_at", name): name for name in case.parameters.insert.stop_at or ()}
    for stop, name in named.items():
        if stop not in station:
            raise InputError(f"insert.stop_at names {name!r}, which is not on the way of the new trains.")
    return np.isin(station, list(named))


def _likest_train(start: Schedule, track: Ints, stops: Flags) -> int:
    """The train that shares most of the way and, of those, differs least in its stops; -1 if none shares any."""
    place = np.where(start.track >= 0, lookup(start.track, track), -1)
    shared = np.bincount(start.train, place >= 0)
    differing = np.bincount(start.train, (place >= 0) & (start.stops != stops[place]))
    return int(np.lexsort((differing, -shared))[0]) if shared.any() else -1


def _train_type(start: Schedule, track: Ints, copied_train: int) -> int:
    named, types = start.case.parameters.insert.train_type, start.case.train_types["type"].to_pylist()
    if named is not None:
        if named not in types:
            raise InputError(f"insert.train_type is {named!r}, which is not in train_types.{suggestion(named, types)}")
        return types.index(named)
    if copied_train >= 0:
        return int(start.type[copied_train])
    return int(np.bincount(start.type[start.train], np.isin(start.track, track[:-1]) + 1e-9).argmax())


def _type_run_s(case: Case, train_type: int, station: Ints, track: Ints) -> Ints:
    run_s = type_run_s(case, np.full(len(track) - 1, train_type), track[:-1])
    if len(unknown := np.flatnonzero(run_s < 0)):
        here, there = (network_of(case).names[at] for at in station[unknown[0] : unknown[0] + 2])
        raise InputError(
            f"The new trains have no run time from {here} to {there}. Give their type, "
            f"{case.train_types['type'][train_type]}, a speed_kmh in train_types or a row in run_times."
        )
    return ints(np.append(run_s, 0))
