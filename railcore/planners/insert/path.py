"""The path that every new train shares: its route, its stops, and its times from a departure at 0."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, flags, floats, gather, ints, lookup, pair_keys
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.errors import InfeasibleError, InputError, suggestion
from railcore.model.schedule import Schedule, type_run_s
from railcore.operations.constraints import Standards, dwell_needed_s, standards_of
from railcore.planners.insert.routing import copied_rows, shortest_route, station_named


@dataclass(frozen=True, kw_only=True)
class TrainPath:
    """Arrays run over the stations of the route. A new train may be slower than its path, but never faster."""

    station: Ints
    track: Ints  # -1 at the end
    stops: Flags
    km: Floats  # from the origin
    pure_run_s: Ints
    run_s: Ints  # with the time lost in starting and stopping
    dwell_s: Ints
    most_dwell_s: Ints  # where it passes, the longest that it may wait
    step_s: int  # of the times of its calls
    type: int  # the row of `train_types`
    similar_train: int  # the existing train whose `route` and `direction` it takes, or -1

    @property
    def least_gap_s(self) -> Ints:
        """[event] To the next."""
        return ints(np.column_stack([self.dwell_s, self.run_s]).ravel())

    @cached_property
    def time_s(self) -> Ints:
        """[event] The earliest at which each call is on the step."""
        time_s = [0]
        for gap_s, is_call in zip(self.least_gap_s.tolist(), np.repeat(self.stops, 2)[1:].tolist()):
            next_s = time_s[-1] + gap_s
            time_s.append(next_s + is_call * (-next_s % self.step_s))
        return ints(time_s)

    @property
    def travel_s(self) -> int:
        return int(self.time_s[-1])

    def with_dwells(self, dwell_s: Ints) -> "TrainPath":
        """With at least these dwells, as far as the rules allow."""
        return replace(self, dwell_s=ints(np.clip(dwell_s * self.stops, self.dwell_s, self.most_dwell_s)))


def path_of(start: Schedule, demand: Demand) -> TrainPath:
    case = start.case
    network = network_of(case)
    settings = case.parameters.insert
    standards = standards_of(case)
    copied = None if settings.like_train is None else copied_rows(start)
    station = shortest_route(case, demand) if copied is None else start.station[copied]
    track = ints(np.append(network.track(station[:-1], station[1:]), -1))
    stops = _stops(start, demand, station, copied)

    if copied is None:
        similar_train = _most_similar_train(start, track, stops)
        train_type = _train_type(start, track, copied_train=-1)
    else:
        similar_train = int(start.train[copied[0]])
        train_type = _train_type(start, track, copied_train=similar_train)

    dwell_s = np.full(len(station), standards.least_dwell_s)
    if copied is None or settings.train_type is not None:
        pure_run_s = _type_run_s(case, train_type, station, track)
    else:
        pure_run_s = _copied_run_s(start, copied)
        dwell_s = np.maximum(dwell_s, (start.departure_s - start.arrival_s)[copied])
    exchange = _exchange(rides_on(station, stops, demand), demand, len(station))
    dwell_s = np.maximum(dwell_s, dwell_needed_s(standards.dwell_steps, exchange))
    most_dwell_s = _most_dwell_s(case, standards, station, stops)

    start_add_s = ints(case.train_types["start_add_s"])[train_type]
    stop_add_s = ints(case.train_types["stop_add_s"])[train_type]
    run_s = pure_run_s[:-1] + stops[:-1] * start_add_s + stops[1:] * stop_add_s
    return TrainPath(
        station=station,
        track=track,
        stops=stops,
        km=np.append(0, np.cumsum(network.track_km[track[:-1]])),
        pure_run_s=pure_run_s,
        run_s=ints(np.append(run_s, 0)),
        dwell_s=ints(np.where(stops, np.minimum(dwell_s, most_dwell_s), 0)),
        most_dwell_s=most_dwell_s,
        step_s=standards.step_s,
        type=train_type,
        similar_train=similar_train,
    )


def _most_dwell_s(case: Case, standards: Standards, station: Ints, stops: Flags) -> Ints:
    """A stop lasts whole steps. A train that passes may wait in a loop."""
    at_a_stop_s = standards.most_dwell_s - standards.most_dwell_s % standards.step_s
    if at_a_stop_s < standards.least_dwell_s and stops[1:-1].any():
        raise InfeasibleError(
            f"The new trains cannot stop on their way: no multiple of {standards.step_s} s (rules.step_s) is from "
            f"the least dwell of {standards.least_dwell_s} s to rules.max_dwell_s, {standards.most_dwell_s} s."
        )
    in_loop = flags(case.stations["loop"])[station]
    most_s = ints(np.where(stops, at_a_stop_s, np.where(in_loop, standards.most_dwell_s, standards.most_standing_s)))
    most_s[[0, -1]] = 0
    return most_s


def rides_on(station: Ints, stops: Flags, demand: Demand) -> tuple[Ints, Ints]:
    """Where on the route each row of demand boards and alights, by the shortest ride between stops; -1 if none."""
    earlier_stop, later_stop = np.nonzero(np.triu(np.outer(stops, stops), 1))
    shortest_first = np.argsort(later_stop - earlier_stop, kind="stable")
    board, alight = ints(earlier_stop[shortest_first]), ints(later_stop[shortest_first])
    ride = lookup(pair_keys(demand.origin, demand.destination), pair_keys(station[board], station[alight]))
    return gather(board, ride, -1), gather(alight, ride, -1)


def _exchange(rides: tuple[Ints, Ints], demand: Demand, stations: int) -> Floats:
    """[station of the route] Boardings plus alightings."""
    board, alight = rides
    riding = board >= 0
    boarding = np.bincount(board[riding], demand.passengers[riding], stations)
    alighting = np.bincount(alight[riding], demand.passengers[riding], stations)
    return floats(boarding + alighting)


def _stops(start: Schedule, demand: Demand, station: Ints, copied: Ints | None) -> Flags:
    """Both ends, and the stops that are named, or else copied, or else earned by their passengers (2).

    On its way a train passes the stations that are not public.
    """
    case = start.case
    settings = case.parameters.insert
    board, alight = rides_on(station, np.ones(len(station), bool), demand)
    if (board < 0).all():
        names = network_of(case).names
        raise InputError(
            f"Nobody in extra_demand travels on the way from {names[station[0]]} to "
            f"{names[station[-1]]}, in that direction. Change insert.origin, insert.destination, insert.via "
            "or insert.like_train."
        )
    if settings.stop_at is not None:
        stops = _named_stops(case, station)
    elif copied is not None:
        stops = start.stops[copied]
    else:
        exchange = _exchange((board, alight), demand, len(station))
        stops = np.round(exchange, 6) >= settings.stop_min_passengers
    stops &= flags(case.stations["public"])[station]
    stops[[0, -1]] = True
    return stops


def _named_stops(case: Case, station: Ints) -> Flags:
    named = {station_named(case, "stop_at", name): name for name in case.parameters.insert.stop_at or ()}
    for stop, name in named.items():
        if stop not in station:
            raise InputError(f"insert.stop_at names {name!r}, which is not on the way of the new trains.")
        if stop in station[1:-1] and not case.stations["public"][stop].as_py():
            raise InputError(f"insert.stop_at names {name!r}, which is not public (stations.public).")
    return np.isin(station, list(named))


def _most_similar_train(start: Schedule, track: Ints, stops: Flags) -> int:
    """The train that shares most of the route and, of those, differs least in its stops; -1 if none shares any."""
    path_row = np.where(start.track >= 0, lookup(start.track, track), -1)  # [existing row]
    on_route = path_row >= 0
    if not on_route.any():
        return -1
    shared_tracks = np.bincount(start.train, on_route)
    differing_stops = np.bincount(start.train, on_route & (start.stops != stops[path_row]))
    return int(np.lexsort((differing_stops, -shared_tracks))[0])


def _train_type(start: Schedule, track: Ints, copied_train: int) -> int:
    """The type that is named, or else that of the copied train, or else the commonest on the route."""
    named = start.case.parameters.insert.train_type
    types = start.case.train_types["type"].to_pylist()
    if named is not None:
        if named not in types:
            raise InputError(f"insert.train_type is {named!r}, which is not in train_types.{suggestion(named, types)}")
        return types.index(named)
    if copied_train >= 0:
        return int(start.type[copied_train])
    row_weight = np.isin(start.track, track[:-1]) + 1e-9 * ~start.on_bus  # rows off the route break ties
    return int(np.bincount(start.type[start.train], row_weight).argmax())


def _copied_run_s(start: Schedule, copied: Ints) -> Ints:
    """The run times from these rows of one train, less what it loses in starting and stopping; 0 from the last."""
    train = start.train[copied[0]]
    rows = copied[:-1]
    run_s = start.arrival_s[rows + 1] - start.departure_s[rows]
    lost_s = start.stops[rows] * start.start_add_s[train] + start.stops[rows + 1] * start.stop_add_s[train]
    return ints(np.append(np.maximum(run_s - lost_s, 0), 0))


def _type_run_s(case: Case, train_type: int, station: Ints, track: Ints) -> Ints:
    """The type's pure run time from each station of the route; 0 from the last."""
    run_s = type_run_s(case, np.full(len(track) - 1, train_type), track[:-1])
    unknown = np.flatnonzero(run_s < 0)
    if len(unknown):
        names = network_of(case).names
        here, there = names[station[unknown[0]]], names[station[unknown[0] + 1]]
        raise InputError(
            f"The new trains have no run time from {here} to {there}. Give their type, "
            f"{case.train_types['type'][train_type]}, a speed_kmh in train_types or a row in run_times."
        )
    return ints(np.append(run_s, 0))
