"""What a case allows at each row of its schedule, laid out as a corridor."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Ints, Longs, flags, gather, ints
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S, round_up
from railcore.model.errors import InputError, counted, suggestion
from railcore.model.schedule import Schedule, type_run_s
from railcore.operations.constraints import compile_constraints, standards_of
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.schedules import trains_with_types

TIME_FIELDS = (
    "departure_headway",
    "arrival_headway",
    "wished",
    "earliest",
    "latest",
    "run",
    "start_add",
    "stop_add",
    "least_dwell",
    "most_dwell",
    "most_standing",
    "most_wait",
)
ENOUGH_SEATS = 1e12  # for a train whose capacity is not given


class LineDirection(NamedTuple):
    trains: Longs  # of the schedule
    stations: Longs  # rows of case.stations, in running order


class _RowGrid:
    """Where the schedule's rows lie among the trains and stations of a corridor of one direction, or of both."""

    def __init__(self, schedule: Schedule, directions: list[LineDirection]) -> None:
        self.trains = np.sort(np.concatenate([direction.trains for direction in directions]))
        self.stations = np.concatenate([direction.stations for direction in directions])
        self.returning = ~np.isin(self.trains, directions[0].trains)
        self.direction = ints(self.returning)  # [train]
        line_length = len(directions[0].stations)
        # [direction, row of case.stations] its station in the corridor
        self.station_of = np.array(
            [half * line_length + np.argsort(direction.stations) for half, direction in enumerate(directions)]
        )
        origin_row, final_row = schedule.origin_row[self.trains], schedule.final_row[self.trains]
        self.first = self.station_of[self.direction, schedule.station[origin_row]]
        self.last = self.station_of[self.direction, schedule.station[final_row]]
        row = origin_row[:, None] + np.arange(len(self.stations)) - self.first[:, None]
        self.visits = (row >= origin_row[:, None]) & (row <= final_row[:, None])
        self._row = np.where(self.visits, row, 0)

    def by_station(self, values: Any) -> Any:
        """[train, station] Values of the rows, with zero off the train's way."""
        return values[self._row] * self.visits

    def by_event(self, time_s: Ints, off_way_s: int) -> Longs:
        """[train, event] Times of the schedule's events."""
        both_s = np.where(self.visits[..., None], time_s.reshape(-1, 2)[self._row], off_way_s)
        return both_s.reshape(len(self.trains), -1).astype(np.int64)

    def by_type_and_section(self, run_s: Ints) -> Longs:
        """[train, type, section] Times that are [row, type], with zero off the train's way."""
        runs = self.visits[:, :-1] & self.visits[:, 1:]
        return run_s[self._row[:, :-1]].transpose(0, 2, 1).astype(np.int64) * runs[:, None]


class CorridorBuilder:
    """Its own arrays are by the schedule's trains and rows, and in seconds."""

    def __init__(self, schedule: Schedule, start: Schedule | None) -> None:
        self.schedule = schedule
        self.case = schedule.case
        self.notices: list[str] = []
        self.constraints = compile_constraints(schedule, start)
        self.fixed = flags(schedule.details["fixed"])  # [train]
        self.pinned = self.constraints.trains.fixed  # [train]
        self.types = np.unique(schedule.type)  # the rows of `train_types` that are in use
        self.allowed_types, self.run_s = self._types_and_runs()
        self.least_dwell_s = self._least_dwells_s()
        self.forced = self._forced_stops()
        self.wished_s = self._wished_departures_s()

    def corridor(self, directions: list[LineDirection], promised_pairs: Longs) -> Corridor:
        """For the trains of one direction or both, in ticks. `promised_pairs` are rows of the case's stations."""
        schedule = self.schedule
        case = self.case
        gaps = self.constraints.gaps
        standards = standards_of(case)  # its model inherits no headway, and no lack of service
        settings = case.parameters.stops
        grid = _RowGrid(schedule, directions)
        trains = grid.trains
        pinned = self.pinned[trains]
        earliest_s, latest_s = self._windows_s(grid)

        pinned_row = self.pinned[schedule.train]
        must_call = np.where(pinned_row, schedule.stops, self.forced | ~schedule.intermediate)
        may_call = np.where(pinned_row, schedule.stops, self._may_stop() & (self.least_dwell_s <= gaps.most_dwell_s))
        no_stop_limit = len(grid.stations)
        stop_limit = no_stop_limit if settings.max_stops_per_train is None else settings.max_stops_per_train

        pairs = grid.station_of[:, promised_pairs].reshape(-1, 2)
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]  # those that travel the way the trains do
        may_board = grid.by_station(schedule.pickup)[:, pairs[:, 0]]
        may_alight = grid.by_station(schedule.drop_off)[:, pairs[:, 1]]

        # A station that only another corridor reaches is that one's to serve.
        line = directions[0].stations
        reached_here = np.isin(line, grid.stations[grid.visits.any(axis=0)])
        to_serve = reached_here | ~np.isin(line, schedule.station)
        direction_has_type = np.array([np.isin(self.types, schedule.type[each.trains]) for each in directions])
        larger_weight = max(settings.delay_weight, settings.dwell_weight)
        in_seconds = Corridor(
            tick_s=1,
            delay_cost=settings.delay_weight / larger_weight,
            dwell_cost=settings.dwell_weight / larger_weight,
            objective_per_cost=larger_weight / 60,
            departure_headway=standards.departure_headway_s,
            arrival_headway=standards.arrival_headway_s,
            station=grid.stations,
            overtaking=flags(case.stations["overtaking"])[grid.stations],
            line_station=grid.station_of[0, grid.stations],
            seats_needed=standards.least_seats[line] * to_serve / settings.seat_share,
            calls_needed=ints(standards.least_stops)[line] * to_serve,
            pairs=pairs,
            direct_needed=np.full(len(pairs), settings.min_direct_trains),
            train=trains,
            first=grid.first,
            last=grid.last,
            returning=grid.returning,
            pinned=pinned,
            seats=np.minimum(schedule.capacity[trains], ENOUGH_SEATS),
            wished=self.wished_s[trains].astype(np.int64),
            earliest=earliest_s,
            latest=latest_s,
            type=np.searchsorted(self.types, schedule.type[trains]),
            allowed_types=self.allowed_types[trains] & direction_has_type[grid.direction],
            run=grid.by_type_and_section(self.run_s),
            start_add=self._supplement_s("start_add_s", pinned),
            stop_add=self._supplement_s("stop_add_s", pinned),
            must_call=grid.by_station(must_call),
            may_call=grid.by_station(may_call),
            least_dwell=grid.by_station(np.where(may_call | pinned_row, self.least_dwell_s, 0)),
            most_dwell=grid.by_station(np.where(pinned_row, self.least_dwell_s, gaps.most_dwell_s)),
            most_standing=grid.by_station(np.where(pinned_row, self.least_dwell_s, gaps.most_standing_s)),
            most_wait=np.full(len(trains), LAST_TIME_S),
            most_calls=np.where(pinned, no_stop_limit, stop_limit),
            may_serve=may_board & may_alight,
        )
        return _in_ticks(in_seconds)

    def _windows_s(self, grid: _RowGrid) -> tuple[Longs, Longs]:
        """[train, event] No train leaves before its wished time, and no fixed one after it."""
        earliest_s = grid.by_event(self.constraints.windows.earliest_s, off_way_s=0)
        latest_s = grid.by_event(self.constraints.windows.latest_s, off_way_s=LAST_TIME_S)
        wished_s = self.wished_s[grid.trains]
        at_origin = (np.arange(len(grid.trains)), 2 * grid.first + 1)
        earliest_s[at_origin] = self._on_step_s(np.maximum(earliest_s[at_origin], wished_s), grid.trains)
        closes_s = latest_s[at_origin]
        latest_s[at_origin] = np.where(self.fixed[grid.trains], np.minimum(closes_s, wished_s), closes_s)
        return earliest_s, latest_s

    def _on_step_s(self, leaves_s: Longs, trains: Longs) -> Longs:
        """[train] The first departure from this one on that the step allows. A published one may stay."""
        schedule = self.schedule
        stays = self.pinned[trains]
        if schedule.published is not None and "step" not in self.case.rules.enforced:
            row = schedule.published_row[schedule.origin_row[trains]]
            stays = stays | (leaves_s == gather(schedule.published.departure_s, row, -1))
        return np.where(stays, leaves_s, round_up(leaves_s, self.case.rules.step_s))

    def _may_stop(self) -> Flags:
        """[row]"""
        schedule = self.schedule
        may_stop = flags(self.case.stations["public"])[schedule.station] | ~schedule.intermediate
        if schedule.published is not None and "no_platform" not in self.case.rules.enforced:
            may_stop |= gather(schedule.published.stops, schedule.published_row, False)
        return may_stop

    def _supplement_s(self, column: str, pinned: Flags) -> Longs:
        """[train, type] A pinned train has none, as its runs are those of its timetable."""
        by_type_s = ints(self.case.train_types[column]).astype(np.int64)[self.types]
        return np.where(pinned[:, None], 0, by_type_s)

    def _types_and_runs(self) -> tuple[Flags, Ints]:
        """[train, type] The types that each train may be, and [row, type] the pure run time of each."""
        schedule = self.schedule
        case = self.case
        allowed = schedule.type[:, None] == self.types
        # An inherited breach may be more than the pure time, where it eats into the supplements.
        run_s = np.repeat(np.maximum(self.constraints.gaps.pure_run_s, 0)[:, None], len(self.types), axis=1)
        if case.parameters.stops.free_types:
            for column, train_type in enumerate(self.types):
                allowed[:, column] |= ~self.fixed & self._has_run_times(train_type)
                trains = trains_with_types(schedule, np.where(allowed[:, column], train_type, schedule.type))
                retyped = replace(schedule, case=case.replace(trains=trains))
                # Under another type a train has inherited nothing: it would run as fast as its published self.
                of_other_type = (schedule.type != train_type)[schedule.train]
                run_s[of_other_type, column] = retyped.pure_run_s[of_other_type]
        timetabled_s = np.roll(schedule.arrival_s, -1) - schedule.departure_s
        return allowed, np.where(self.pinned[schedule.train, None], timetabled_s[:, None], run_s)

    def _has_run_times(self, train_type: int) -> Flags:
        """[train] As this type it would have a run time on each of its sections."""
        schedule = self.schedule
        run_s = type_run_s(self.case, np.full(len(schedule), train_type), schedule.track)
        unknown = (run_s < 0) & (schedule.track >= 0)
        if self.case.rules.no_faster_than_published:
            unknown &= schedule.published_row < 0
        return ~np.logical_or.reduceat(unknown, schedule.origin_row)

    def _least_dwells_s(self) -> Ints:
        """[row] At a call. A pinned train has the dwells of its timetable."""
        schedule = self.schedule
        longest_s = int(self.constraints.dwell_steps.dwell_s[-1])
        if longest_s:
            self.notices.append(f"stops does not count passengers, so every stop has the longest dwell, {longest_s} s.")
        least_s = np.maximum(self.constraints.gaps.least_dwell_s, np.where(schedule.intermediate, longest_s, 0))
        least_s = round_up(least_s, self.case.rules.step_s)
        if schedule.intermediate.any() and not least_s[schedule.intermediate].any():
            self.notices.append("A stop takes no dwell here, so it adds nothing to the objective.")
        return np.where(self.pinned[schedule.train], schedule.departure_s - schedule.arrival_s, least_s)

    def _forced_stops(self) -> Flags:
        """[row]"""
        schedule = self.schedule
        station_ids = network_of(self.case).ids.to_pylist()
        train_ids = schedule.train_ids.to_pylist()
        forced = np.zeros(len(schedule), bool)
        for name, stations in self.case.parameters.stops.forced_stops.items():
            if name not in train_ids:
                raise InputError(f"stops.forced_stops names {name!r}, which is no train.{suggestion(name, train_ids)}")
            train = train_ids.index(name)
            row_at = {station_ids[schedule.station[row]]: row for row in np.flatnonzero(schedule.train == train)}
            for station in stations:
                where = f"stops.forced_stops has {name} stop at {station!r}"
                if station not in row_at:
                    raise InputError(f"{where}, which is not on its way.{suggestion(station, row_at)}")
                if self.pinned[train] and not schedule.stops[row_at[station]]:
                    raise InputError(f"{where}, but it is a fixed train, which passes there.")
                if not self._may_stop()[row_at[station]]:
                    raise InputError(f"{where}, which stations.public closes to passengers.")
                forced[row_at[station]] = True
        return forced

    def _wished_departures_s(self) -> Ints:
        """[train] Its earliest time, or its timetabled one if it is pinned or has none."""
        schedule = self.schedule
        timetabled_s = schedule.departure_s[schedule.origin_row]
        earliest_s = ints(schedule.details["earliest_s"], missing=-1)
        lacking = int(((earliest_s < 0) & ~self.pinned).sum())
        if lacking:
            self.notices.append(
                f"With no earliest time given, {counted(lacking, 'train')} may leave as timetabled or later."
            )
        return np.where((earliest_s < 0) | self.pinned, timetabled_s, earliest_s)


def _in_ticks(corridor: Corridor) -> Corridor:
    """Once calls, types and orders are chosen only differences of times are bounded, so an optimum lies on ticks."""
    times_s = {name: np.asarray(getattr(corridor, name), np.int64) for name in TIME_FIELDS}
    tick_s = int(np.gcd.reduce(np.concatenate([time_s.ravel() for time_s in times_s.values()])))
    ticks: dict[str, Any] = {name: time_s // tick_s for name, time_s in times_s.items()}
    return replace(corridor, tick_s=tick_s, objective_per_cost=corridor.objective_per_cost * tick_s, **ticks)
