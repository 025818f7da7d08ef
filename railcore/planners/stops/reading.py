"""A case as a corridor for each direction that has trains, or as one for both."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Ints, Longs, flags, floats, ints, offsets, positions, ranges
from railcore.model.case import Case, network_of, require
from railcore.model.clock import LAST_TIME_S
from railcore.model.errors import InputError, counted, listing, suggestion
from railcore.model.schedule import Schedule, type_run_s
from railcore.operations.limits import Limits, limits_of
from railcore.planners.stops.corridor import Corridor, Plan

TIMES = (
    *("departure_headway", "arrival_headway", "wished", "earliest", "latest", "run", "start_add", "stop_add"),
    *("least_dwell", "most_dwell", "most_standing", "most_wait"),
)
ENOUGH_SEATS = 1e12  # for a train whose capacity is not given


class Reading(NamedTuple):
    schedule: Schedule  # the rows to plan, at the times of the case's timetable if it has one
    start: Schedule | None
    corridors: list[Corridor]  # to plan
    directions: list[Corridor]  # to tell the plan by
    notices: list[str]

    @property
    def asks_of_each_direction(self) -> bool:
        return len(self.corridors) == 2 and _have_needs(self.corridors)


def _have_needs(corridors: list[Corridor]) -> bool:
    return any(corridor.seats_needed.any() or corridor.calls_needed.any() for corridor in corridors)


def read_corridors(case: Case) -> Reading:
    require(case, "stops", "trains", "train_types")
    line = _line(case)
    start = None if case.timetable is None else Schedule.of(case)
    schedule = _shortest_ways(case, line) if start is None else start
    rows, pairs = _Rows(schedule, start), _pairs(case)
    directions, notices = [], rows.notices
    for way in (line, line[::-1]):
        place = np.argsort(way)[schedule.station]
        onward = np.add.reduceat(np.where(schedule.track >= 0, np.roll(place, -1) > place, 0), schedule.origin_row)
        if len(turning := np.flatnonzero((onward > 0) & (onward < np.diff(schedule.first_row) - 1))):
            raise InputError(
                f"stops needs each train to run one way, and train {schedule.train_ids[turning[0]]} turns back. "
                "Give each of its ways a train of its own."
            )
        if onward.any():
            directions.append((np.flatnonzero(onward), way))
    corridors = apart = [_in_ticks(rows.corridor([direction], pairs)) for direction in directions]
    needs = _have_needs(corridors)
    if needs and len(directions) == 2:
        if case.parameters.stops.each_direction is False:
            corridors = [_in_ticks(rows.corridor(directions, pairs))]
        else:
            notices.append(
                "Trains run both ways, so each direction has to meet seats_required and min_stops on its own. "
                "stops.each_direction = false counts the two together, as check does."
            )
    if not (needs or len(pairs) or rows.forced.any()):
        notices.append(
            "Nothing asks for a stop, so trains keep only those that cost nothing. "
            "Give the stations seats_required or min_stops, or set stops.min_direct_trains."
        )
    if len(directions) == 1 and (against := len(pairs) - len(corridors[0].pairs)):
        notices.append(f"No direct train is promised to {counted(against, 'pair')} in demand: no train runs that way.")
    return Reading(schedule, start, corridors, apart, notices)


def _line(case: Case) -> Longs:
    """The stations from one end to the other."""
    network = network_of(case)
    neighbours = np.bincount(network.track_from, minlength=len(network))
    ends = np.flatnonzero(neighbours == 1)
    if len(junctions := np.flatnonzero(neighbours > 2)):
        fault = f"this network branches at {listing([network.names[station] for station in junctions])}"
    elif len(apart := np.flatnonzero(network.component != network.component[0])):
        fault = f"no sections join {network.names[0]} to {listing([network.names[station] for station in apart])}"
    elif not len(ends):
        fault = "this network is a ring"
    else:
        return network.route(ends[0], ends[1]).astype(np.int64)
    raise InputError(
        f"stops plans a corridor, one line of stations with two ends, but {fault}. "
        "Keep only one line in stations and sections, or use optimize, which takes any network."
    )


def _shortest_ways(case: Case, line: Longs) -> Schedule:
    """Each train's rows, all at the time that it wishes to leave."""
    network, trains = network_of(case), case.trains
    origin, destination = (np.argsort(line)[network.index(trains[end])] for end in ("origin", "destination"))
    sizes = np.abs(destination - origin) + 1
    place = np.repeat(origin, sizes) + np.repeat(np.sign(destination - origin), sizes) * ranges(0 * sizes, sizes)
    wished_s = ints(trains["earliest_s"], missing=-1)
    if (wished_s < 0).any():
        raise InputError(
            "stops needs the time at which each train wishes to leave, and has none for "
            f"{listing(trains['train'].filter(wished_s < 0).to_pylist())}. Give it as earliest in trains."
        )
    time_s, ids = np.repeat(wished_s, sizes), trains["train"].combine_chunks()
    return Schedule(case, ids, offsets(sizes), ints(line[place]), time_s, time_s, np.ones(len(place), bool))


def _pairs(case: Case) -> Longs:
    """[pair, 2] The stations, as rows of the case, that are promised direct trains."""
    if not case.parameters.stops.min_direct_trains:
        return np.empty((0, 2), np.int64)
    require(case, "stops.min_direct_trains", "demand")
    pairs = np.column_stack([network_of(case).index(case.demand[end]) for end in ("origin", "destination")])
    return np.unique(pairs[(pairs[:, 0] != pairs[:, 1]) & (floats(case.demand["passengers"]) > 0)], axis=0)


class _Rows:
    """What the case allows at each row of the schedule, in seconds."""

    def __init__(self, schedule: Schedule, start: Schedule | None) -> None:
        self.schedule, self.case, self.notices = schedule, schedule.case, list[str]()
        self.fixed = flags(schedule.details["fixed"])
        self.limits = limits_of(schedule, start)
        self.pinned = self.limits.pinned
        self.types = np.unique(schedule.type)
        self.may_be, self.run_s = self._runs()
        self.least_dwell_s = self._least_dwells(self.limits)
        self.forced = self._forced()
        leaves_s, earliest_s = schedule.departure_s[schedule.origin_row], ints(schedule.details["earliest_s"], -1)
        self.wished_s = np.where((earliest_s < 0) | self.pinned, leaves_s, earliest_s)
        if timed := int(((earliest_s < 0) & ~self.pinned).sum()):
            self.notices.append(
                f"With no earliest time given, {counted(timed, 'train')} may leave as timetabled or later."
            )

    def _runs(self) -> tuple[Flags, Ints]:
        """The types that each train may be, and the pure run time of each type at each row."""
        schedule, case = self.schedule, self.case
        may_be = schedule.type[:, None] == self.types
        # An inherited breach may be more than the pure time, where it eats into the supplements.
        run_s = np.repeat(np.maximum(self.limits.pure_run_s, 0)[:, None], len(self.types), axis=1)
        for column, kind in enumerate(self.types if case.parameters.stops.free_types else ()):
            unknown = (type_run_s(case, np.full(len(schedule), kind), schedule.track) < 0) & (schedule.track >= 0)
            if case.rules.no_faster_than_published:
                unknown &= schedule.published_row < 0
            may_be[:, column] |= ~self.fixed & ~np.logical_or.reduceat(unknown, schedule.origin_row)
            retyped = with_types(schedule, np.where(may_be[:, column], kind, schedule.type))
            # Under another type a train has inherited nothing: it would run as fast as its published self.
            other = (schedule.type != kind)[schedule.train]
            run_s[other, column] = replace(schedule, case=case.replace(trains=retyped)).pure_run_s[other]
        timetabled_s = np.roll(schedule.arrival_s, -1) - schedule.departure_s
        return may_be, np.where(self.pinned[schedule.train, None], timetabled_s[:, None], run_s)

    def _least_dwells(self, limits: Limits) -> Ints:
        schedule, longest_s = self.schedule, max(self.case.rules.dwell_steps_s, default=0)
        if longest_s:
            self.notices.append(f"stops does not count passengers, so every stop has the longest dwell, {longest_s} s.")
        least_s = np.maximum(limits.least_dwell_s, longest_s * schedule.intermediate)
        if schedule.intermediate.any() and not least_s[schedule.intermediate].any():
            self.notices.append("A stop takes no dwell here, so it adds nothing to the objective.")
        return np.where(self.pinned[schedule.train], schedule.departure_s - schedule.arrival_s, least_s)

    def _forced(self) -> Flags:
        schedule, ids = self.schedule, network_of(self.case).ids.to_pylist()
        forced, trains = np.zeros(len(schedule), bool), schedule.train_ids.to_pylist()
        for name, stations in self.case.parameters.stops.forced_stops.items():
            if name not in trains:
                raise InputError(f"stops.forced_stops names {name!r}, which is no train.{suggestion(name, trains)}")
            way = {ids[schedule.station[row]]: row for row in np.flatnonzero(schedule.train == trains.index(name))}
            for station in stations:
                where = f"stops.forced_stops has {name} stop at {station!r}"
                if station not in way:
                    raise InputError(f"{where}, which is not on its way.{suggestion(station, way)}")
                if self.pinned[trains.index(name)] and not schedule.stops[way[station]]:
                    raise InputError(f"{where}, but it is a fixed train, which passes there.")
                forced[way[station]] = True
        return forced

    def corridor(self, directions: list[tuple[Longs, Longs]], pairs: Longs) -> Corridor:
        """For the trains of one direction or both, each given with its stations in running order."""
        schedule, case, limits, settings = self.schedule, self.case, self.limits, self.case.parameters.stops
        trains = np.sort(np.concatenate([own for own, _ in directions]))
        way, places = np.concatenate([stations for _, stations in directions]), len(case.stations)
        returning, pinned_row = ~np.isin(trains, directions[0][0]), self.pinned[schedule.train]
        position = np.array([half * places + np.argsort(stations) for half, (_, stations) in enumerate(directions)])
        first, last = (
            position[ints(returning), schedule.station[end[trains]]]
            for end in (schedule.origin_row, schedule.final_row)
        )
        row = schedule.origin_row[trains, None] + np.arange(len(way)) - first[:, None]
        visits = (row >= schedule.origin_row[trains, None]) & (row <= schedule.final_row[trains, None])
        row = np.where(visits, row, 0)

        def gridded(values: Any) -> Any:
            """[train, station], with zero off the train's way."""
            return values[row] * visits

        def events(time_s: Ints, elsewhere: int) -> Longs:
            pairs_s = np.where(visits[..., None], time_s.reshape(-1, 2)[row], elsewhere)
            return pairs_s.reshape(len(trains), -1).astype(np.int64)

        earliest_s, latest_s = events(limits.earliest_s, 0), events(limits.latest_s, LAST_TIME_S)
        wished_s, leaves = self.wished_s[trains], (np.arange(len(trains)), 2 * first + 1)
        earliest_s[leaves] = np.maximum(earliest_s[leaves], wished_s)
        latest_s[leaves] = np.where(self.fixed[trains], np.minimum(latest_s[leaves], wished_s), latest_s[leaves])
        must_call = np.where(pinned_row, schedule.stops, self.forced | ~schedule.intermediate)
        may_call = np.where(pinned_row, schedule.stops, self.least_dwell_s <= limits.most_dwell_s)
        runs = visits[:, :-1] & visits[:, 1:]
        start_add_s, stop_add_s = (
            ints(case.train_types[name]).astype(np.int64)[self.types] * ~self.pinned[trains, None]
            for name in ("start_add_s", "stop_add_s")
        )
        pairs = position[:, pairs].reshape(-1, 2)
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        # A station that only another corridor reaches is that one's to serve.
        line = way[:places]
        served = np.isin(line, way[visits.any(axis=0)]) | ~np.isin(line, schedule.station)
        in_direction = np.array([np.isin(self.types, schedule.type[own]) for own, _ in directions])
        limit = len(way) if settings.max_stops_per_train is None else settings.max_stops_per_train
        weight = max(settings.delay_weight, settings.dwell_weight)
        return Corridor(
            tick_s=1,
            delay_cost=settings.delay_weight / weight,
            dwell_cost=settings.dwell_weight / weight,
            minute_cost=weight / 60,
            departure_headway=case.rules.departure_headway_s,
            arrival_headway=case.rules.arrival_headway_s,
            station=way,
            overtaking=flags(case.stations["overtaking"])[way],
            place=position[0, way],
            seats_needed=floats(case.stations["seats_required"], missing=0)[line] * served / settings.seat_share,
            calls_needed=ints(case.stations["min_stops"], missing=0)[line] * served,
            pairs=pairs,
            direct_needed=np.full(len(pairs), settings.min_direct_trains),
            train=trains,
            first=first,
            last=last,
            returning=returning,
            pinned=self.pinned[trains],
            seats=np.minimum(schedule.capacity[trains], ENOUGH_SEATS),
            wished=wished_s,
            earliest=earliest_s,
            latest=latest_s,
            type=np.searchsorted(self.types, schedule.type[trains]),
            may_be=self.may_be[trains] & in_direction[ints(returning)],
            run=self.run_s[row[:, :-1]].transpose(0, 2, 1).astype(np.int64) * runs[:, None],
            start_add=start_add_s,
            stop_add=stop_add_s,
            must_call=gridded(must_call),
            may_call=gridded(may_call),
            least_dwell=gridded(self.least_dwell_s * (may_call | pinned_row)),
            most_dwell=gridded(np.where(pinned_row, self.least_dwell_s, limits.most_dwell_s)),
            most_standing=gridded(np.where(pinned_row, self.least_dwell_s, limits.most_standing_s)),
            most_wait=np.full(len(trains), LAST_TIME_S),
            most_calls=np.where(self.pinned[trains], len(way), limit),
            links=gridded(schedule.pickup)[:, pairs[:, 0]] & gridded(schedule.drop_off)[:, pairs[:, 1]],
        )


def _in_ticks(corridor: Corridor) -> Corridor:
    """Once calls, types and orders are chosen only differences of times are bounded, so an optimum lies on ticks."""
    times_s = {name: np.asarray(getattr(corridor, name), np.int64) for name in TIMES}
    tick_s = int(np.gcd.reduce(np.concatenate([time_s.ravel() for time_s in times_s.values()])))
    ticks: dict[str, Any] = {name: time_s // tick_s for name, time_s in times_s.items()}
    return replace(corridor, tick_s=tick_s, minute_cost=corridor.minute_cost * tick_s, **ticks)


def spread(corridor: Corridor, schedule: Schedule, values: Any) -> Any:
    """[train, station] Values of the schedule's rows, with zero off each train's way."""
    grid = np.zeros(corridor.visits.shape, values.dtype)
    grid[corridor.visits] = values[np.isin(schedule.train, corridor.train)]
    return grid


def timetabled(corridor: Corridor, start: Schedule) -> Plan:
    """The starting timetable, cut to ticks. It need not keep the corridor's limits."""
    time_s = np.stack([spread(corridor, start, at_s) for at_s in (start.arrival_s, start.departure_s)], axis=2)
    time = time_s.reshape(corridor.trains, -1) // corridor.tick_s
    return Plan(time, spread(corridor, start, start.stops), corridor.type)


def with_types(schedule: Schedule, kind: Any) -> pa.Table:
    """The case's trains, with these rows of `train_types` for the schedule's. A train keeps its seats."""
    case = schedule.case
    train = positions(case.trains["train"], schedule.train_ids)
    kind, seats = np.asarray(kind)[train], schedule.capacity[train]
    differs = (kind != schedule.type[train]) & (floats(case.train_types["capacity"], missing=np.inf)[kind] != seats)
    own = np.where(differs & np.isfinite(seats), seats, floats(case.trains["capacity"], missing=np.nan))
    columns = {"type": case.train_types["type"].take(kind), "capacity": pa.array(own, from_pandas=True)}
    return pa.table({name: columns.get(name, case.trains[name]) for name in case.trains.column_names})
