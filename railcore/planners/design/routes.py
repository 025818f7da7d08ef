"""The routes that trains may take, what a new train on each is like, and the vehicles with which it pays its way."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from railcore.kernels.design.plan import ROUTE, ROUTE_ROW
from railcore.kernels.runtime.records import Records
from railcore.model.arrays import Floats, Ints, flags, floats, ints, offsets
from railcore.model.case import Case, network_of
from railcore.model.errors import InputError, counted, suggestion
from railcore.model.parameters.design import Design
from railcore.model.schedule import Schedule, type_run_s
from railcore.operations.constraints import standards_of
from railcore.planners.design.memory import refuse_too_many_routes

Way = tuple[int, ...]  # tracks, in running order
USUAL_SEATS = 100.0


@dataclass(frozen=True)
class Routes:
    ways: list[Way]  # the start's own, then those between turnback stations
    table: Records
    rows: Records  # of an all-stop train on each that leaves at 0
    neighbours: Ints
    run_s: Ints  # [2, type, track]: the least and the usual
    supplements_s: Ints  # [type, 2]
    seats: Floats  # [type], in a vehicle

    def rows_of(self, route: int) -> Records:
        return self.rows[self.table["first"][route] :][: self.table["length"][route]]


def operator_costs(design: Design, km: Floats, vehicles: Ints) -> Floats:
    """[3, train] (7) to (9): the costs of running each train at all, of its use of the line, and of its vehicles."""
    upkeep = (design.cost_per_vehicle + design.cost_per_vehicle_km * km) * vehicles
    return np.array([np.full(len(km), design.cost_per_train), design.cost_per_train_km * km, upkeep])


def fewest_vehicles(design: Design, km: Floats, seats: Floats) -> Floats:
    """(14): the vehicles with which a full train pays its way. Infinite where a vehicle costs more than it earns."""
    if design.fare_per_km is None:
        return np.ones(len(km))
    running, line, vehicle = operator_costs(design, km, ints(np.ones(len(km))))
    margin = design.fare_per_km * seats * km - vehicle
    needed = np.divide(running + line, margin, out=np.full(len(km), math.inf), where=margin > 0)
    return np.maximum(np.ceil(np.round(needed, 9)), 1)


def ways_of(schedule: Schedule | None) -> list[Way]:
    if schedule is None:
        return []
    return [tuple(schedule.track[first : last - 1].tolist()) for first, last in pairwise(schedule.first_row)]


def find_routes(case: Case, start: Schedule | None, afresh: bool) -> Routes:
    """`start` is the case's timetable. With `afresh` it is to be set aside, so new routes must be possible."""
    design, network = case.parameters.design, network_of(case)
    turnback, own = flags(case.stations["turnback"]), ways_of(start)
    if afresh and turnback.sum() < 2:
        raise InputError(
            f"design needs two turnback stations or more, where trains may start and end, and the case has "
            f"{turnback.sum() or 'none'}. Set the column turnback of stations to 1 for them."
        )
    ways = list(dict.fromkeys(own + _between_turnbacks(case, own)))
    if not ways:
        raise InputError("No sections join two turnback stations without a reversal, so no train can run.")
    supplements_s = ints(np.column_stack([case.train_types["start_add_s"], case.train_types["stop_add_s"]]))
    run_s, dwell_s = _run_times_s(case, start, supplements_s), _usual_dwell_s(case, start)
    capacity = floats(case.train_types["capacity"], missing=0)
    seats = np.where(capacity > 0, capacity / design.max_vehicles, USUAL_SEATS)
    seats = seats if design.seats_per_vehicle is None else np.full(len(seats), design.seats_per_vehicle)

    table, kinds = np.zeros(len(ways), ROUTE), _types_by_preference(case, start)
    sizes = np.array([len(way) + 1 for way in ways])
    first, track = offsets(sizes), ints([track for way in ways for track in (*way, -1)])
    table["first"], table["length"] = first[:-1], sizes
    table["km"] = np.add.reduceat(np.append(network.track_km, 0)[track], first[:-1])
    running, line, vehicle = operator_costs(design, table["km"], ints(np.ones(len(ways))))
    table["running_cost"] = running + line
    table["vehicle_cost"] = vehicle
    timed = np.logical_and.reduceat((run_s[1][kinds][:, track] >= 0) | (track < 0), first[:-1], axis=1)
    table["type"] = np.where(timed.any(axis=0), kinds[timed.argmax(axis=0)], -1)
    fewest = fewest_vehicles(design, table["km"], seats[table["type"]])
    table["fewest"] = np.minimum(fewest, design.max_vehicles + 1)
    station = np.where(track >= 0, network.track_from[track], network.track_to[np.roll(track, 1)])
    usable = turnback[station[first[:-1]]] & turnback[station[first[1:] - 1]] & (table["type"] >= 0)
    table["open"] = usable & (fewest <= design.max_vehicles)
    if afresh and not table["open"].any():
        raise InputError(_why_no_route(case, table[usable], fewest[usable]))

    rows = np.zeros(len(station), ROUTE_ROW)
    rows["station"] = station
    rows["track"] = track
    kind = np.repeat(table["type"], sizes)
    stand_s = dwell_s[station] * ((track >= 0) & (np.roll(track, 1) >= 0))
    clock_s = np.cumsum(np.roll((run_s[1, kind, track] + supplements_s[kind].sum(axis=1)) * (track >= 0), 1) + stand_s)
    rows["departure_s"] = clock_s - np.repeat(clock_s[first[:-1]], sizes)
    rows["arrival_s"] = rows["departure_s"] - stand_s
    simple = [len(set(stations)) == len(stations) for stations in np.split(station, first[1:-1])]
    neighbours = _neighbours(ways, np.flatnonzero(simple & (table["open"] | (np.arange(len(ways)) < len(set(own))))))
    table["neighbours"] = [len(others) for others in neighbours]
    table["first_neighbour"] = offsets(table["neighbours"])[:-1]
    flat = ints([other for others in neighbours for other in others])
    return Routes(ways, table, rows, flat, run_s, supplements_s, floats(seats))


def _between_turnbacks(case: Case, own: list[Way]) -> list[Way]:
    """The shortest ways between turnback stations that need no reversal, as far as the case shows."""
    from scipy.sparse.csgraph import dijkstra

    network, design = network_of(case), case.parameters.design
    turnback = flags(case.stations["turnback"])
    ends = np.flatnonzero(turnback).tolist()
    track_of = {pair: track for track, pair in enumerate(zip(network.track_from.tolist(), network.track_to.tolist()))}
    # Trains that may not end at a junction have to go through it, whichever way its sections are written.
    free = (np.bincount(network.track_from, minlength=len(network)) <= 2) | design.reverse_at_junctions
    onward, inward = (np.bincount(end[::2], minlength=len(network)) for end in (network.track_from, network.track_to))
    free = (free | ~turnback & ((onward == 0) | (inward == 0))).tolist()
    track_to = network.track_to.tolist()
    known = {turn for way in own for turn in pairwise(way)}
    only_known = bool(own) and case.rules.no_faster_than_published

    def may_turn(into: int, out: int) -> bool:
        return (into, out) in known or (not only_known and (free[track_to[into]] or into % 2 == out % 2))

    def way_to(station: int, previous: list[int]) -> Way:
        """Followed backwards, so that most ways that cannot be run are given up after a few sections."""
        backwards: list[int] = []
        while previous[station] >= 0:
            track = track_of[previous[station], station]
            if backwards and not may_turn(track, backwards[-1]):
                return ()
            backwards.append(track)
            station = previous[station]
        return tuple(reversed(backwards))

    ways: list[Way] = []
    rows = 0
    for origin in ends:
        previous = dijkstra(network.graph, indices=origin, return_predecessors=True)[1].tolist()
        from_here = [way for station in ends if (way := way_to(station, previous))]
        ways += from_here
        rows += sum(map(len, from_here))
        refuse_too_many_routes(rows, len(ends))
    return ways


def _neighbours(ways: list[Way], usable: np.ndarray) -> list[list[int]]:
    """For each way, the usable ones that begin or end on the same track."""
    sharing: dict[tuple[int, int], set[int]] = defaultdict(set)
    for route in usable.tolist():
        for end in (0, -1):
            sharing[end, ways[route][end]].add(route)
    neighbours: list[list[int]] = [[] for _ in ways]
    for route in usable.tolist():
        neighbours[route] = sorted((sharing[0, ways[route][0]] | sharing[-1, ways[route][-1]]) - {route})
    return neighbours


def _types_by_preference(case: Case, start: Schedule | None) -> Ints:
    """The types that a new train may have: the one asked for, or else the start's commonest first."""
    names, asked = case.train_types["type"].to_pylist(), case.parameters.design.train_type
    if asked is not None and asked not in names:
        raise InputError(f"design.train_type is {asked!r}, which is not in train_types.{suggestion(asked, names)}")
    if asked is not None or start is None:
        return ints([0 if asked is None else names.index(asked)])
    return ints([kind for kind, _ in Counter(start.type.tolist()).most_common()])


def _run_times_s(case: Case, start: Schedule | None, supplements_s: Ints) -> Ints:
    """A feed's types run as fast as its fastest trains, so the usual run is that of its stopping trains."""
    kind, track = np.indices((len(case.train_types), len(network_of(case).track_km)))
    least_s = type_run_s(case, kind.ravel(), track.ravel()).reshape(kind.shape)
    usual_s = least_s
    if start is not None and case.rules.no_faster_than_published:
        row = np.flatnonzero((start.track >= 0) & start.stops & np.roll(start.stops, -1))
        taken_s = _medians(start.track[row], start.arrival_s[row + 1] - start.departure_s[row], kind.shape[1])
        usual_s = np.where(least_s < 0, -1, np.maximum(least_s, taken_s - supplements_s.sum(axis=1, keepdims=True)))
    return ints([least_s, usual_s])


def _usual_dwell_s(case: Case, start: Schedule | None) -> Ints:
    standards = standards_of(case)
    dwell_s = np.full(len(case.stations), standards.least_dwell_s)
    if start is not None and case.rules.no_faster_than_published:
        row = np.flatnonzero(start.intermediate & start.stops)
        dwell_s = np.maximum(
            dwell_s, _medians(start.station[row], (start.departure_s - start.arrival_s)[row], len(dwell_s))
        )
    return ints(np.minimum(dwell_s, standards.most_dwell_s))


def _medians(group: Ints, values: Ints, groups: int) -> Ints:
    """The upper median of each group's values; 0 for a group with none."""
    count = np.bincount(group, minlength=groups)
    return ints(np.append(values[np.lexsort((values, group))], 0)[offsets(count)[:-1] + count // 2] * (count > 0))


def _why_no_route(case: Case, routes: Records, fewest: Floats) -> str:
    design = case.parameters.design
    if len(routes) == 0:
        return (
            "No route between two turnback stations has a run time for each of its sections. Give the type of "
            "design.train_type, or else the first, a speed_kmh in train_types or rows in run_times."
        )
    best = np.lexsort((-routes["km"], fewest))[0]
    why = (
        f"it would take {counted(int(fewest[best]), 'vehicle')}, and design.max_vehicles is {design.max_vehicles}"
        if math.isfinite(fewest[best])
        else "a vehicle costs more than its seats can earn"
    )
    return (
        f"No route can pay its way under these costs, even with full trains. On the best, "
        f"of {routes['km'][best]:g} km, {why}. Lower the costs, raise design.fare_per_km, or set that to none."
    )
