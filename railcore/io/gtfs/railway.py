"""The tables of a case, from one day's trains."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.calls import NOT_SERVED
from railcore.io.gtfs.clock_face import pattern_ids, pattern_leaders, pattern_stretches
from railcore.io.gtfs.grouping import first_members, numbered, unordered_pair_keys
from railcore.io.gtfs.meets import proven_double
from railcore.io.gtfs.overtaking import overtaking_shown
from railcore.io.gtfs.passes import FeedRows, StopLoss, inferred_ways, with_passes
from railcore.io.gtfs.portions import coupled_stretches
from railcore.io.gtfs.reference import BUSES, MODE_OF, MODES
from railcore.io.gtfs.registered import ways_over, with_points
from railcore.io.gtfs.roads import road_rows, road_table
from railcore.io.gtfs.selection import TripTypes
from railcore.io.gtfs.speeds import least_runs_s
from railcore.io.gtfs.stations import FeedStations
from railcore.io.gtfs.trains import DayTrains
from railcore.io.infrastructure.notices import notices_of_reach
from railcore.io.infrastructure.overlay import room_to_meet
from railcore.io.infrastructure.read import Infrastructure
from railcore.io.infrastructure.register import UNKNOWN, Register
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Ints, ints, medians, occurrence, offsets, pair_keys, positions, split_pair_keys
from railcore.model.case import Case
from railcore.model.errors import counted
from railcore.model.parameters.rules import Rules
from railcore.model.schedule import Schedule

BUS = "bus"  # a mode


class InferredRailway:
    """A train's type is its route type. Types of one mode share their sections and what a stop costs."""

    def __init__(
        self,
        trains: DayTrains,
        types: TripTypes,
        stations: FeedStations,
        infrastructure: Infrastructure | None,
        rules: Rules,
        reading: Reading,
    ) -> None:
        calls = trains.calls
        self.trains = trains
        self.rules = rules
        self.stations = stations
        self.call_station = stations.of_stop[calls.stop]
        self.bus = types.bus  # [train]
        kinds, self.train_type = np.unique(pair_keys(self.bus, types.route_type), return_inverse=True)
        by_bus, route_types = split_pair_keys(kinds)
        self.is_bus_type = by_bus > 0
        modes = [BUS if is_bus else MODE_OF.get(kind, "other") for is_bus, kind in zip(self.is_bus_type, route_types)]
        self.type_ids = pa.array([_type_id(mode, kind) for mode, kind in zip(modes, route_types)])
        intermediate = ~calls.first & ~calls.last & ~calls.is_closed & ~self.bus[calls.trip]
        dwells_s = (calls.departure_s - calls.arrival_s)[intermediate]
        self.dwell_s = int(medians(np.zeros(len(dwells_s), int), dwells_s, 1)[0])

        self.rows, losses, register = self._rows_and_losses(modes, infrastructure, reading)
        self.loss_s = ints([losses[mode].time_s for mode in modes])  # [type]
        self.start_add_s = ints([losses[mode].starting_s for mode in modes])
        self.row_train = calls.trip[self.rows.call]
        on_bus = self.bus[self.row_train]
        self.timed_pass = self.rows.listed & (calls.passes & calls.given)[self.rows.call]  # [row]
        self.timed = self.rows.stops | self.timed_pass | on_bus  # [row] the import may not choose its times
        self.given_stations: dict[str, Any] = {}  # the columns that the infrastructure gives
        self.feed_stations = len(stations.table)
        nodes = ints(np.arange(self.feed_stations))
        if register is not None:
            nodes, station = np.unique(np.append(nodes, self.rows.station), return_inverse=True)
            self.rows = self.rows._replace(station=ints(station[self.feed_stations :]))
            self.stations = with_points(stations, register, nodes)
            self.given_stations = register.points.given(nodes)
        self.station_ids = self.stations.table["station"].combine_chunks()

        # A run goes from a row to the next row of the same train.
        runs = np.diff(self.row_train, append=-1) == 0
        self.roads = road_table(self.rows, np.flatnonzero(runs & on_bus), self.station_ids)
        self.run_row = np.flatnonzero(runs & ~on_bus)
        self.run_from = self.rows.station[self.run_row]
        self.run_to = self.rows.station[self.run_row + 1]
        section_keys, section = numbered(unordered_pair_keys(self.run_from, self.run_to))
        backwards = self.run_from > self.run_to
        self.run_track = 2 * section + backwards
        start, end = split_pair_keys(section_keys)
        first_run = first_members(section, len(section_keys))
        self.sections = {
            "from": self.station_ids.take(start),
            "to": self.station_ids.take(end),
            "length_km": np.round(self.rows.km[self.run_row[first_run]], 3),
        }
        given_tracks = np.full(len(start), UNKNOWN, np.int32)
        if register is not None:
            pairs = list(zip(nodes[start].tolist(), nodes[end].tolist()))
            given_tracks = ints([register.tracks.get(pair, UNKNOWN) for pair in pairs])
            reading.notices.extend(notices_of_reach(register, self.station_ids, nodes, pairs))
        self.given_single = given_tracks == 1  # [section]

        self.estimate = self.schedule(self._bare_case())  # its passing times are only interpolated
        self.coupled = coupled_stretches(self.estimate, self.timed)
        eligible = ~trains.fixed & ~self.bus & reading.options.cautious
        self.pattern_leader = pattern_leaders(self.estimate, self.timed, eligible)
        self.sections["tracks"] = np.full(len(start), 2, np.int32)
        if reading.options.cautious or register is not None:
            self._infer_track_and_passes(modes, given_tracks, reading.options.cautious)
        reading.notices.extend(self._notices(given_tracks == UNKNOWN))

    def _rows_and_losses(
        self, modes: list[str], infrastructure: Infrastructure | None, reading: Reading
    ) -> tuple[FeedRows, dict[str, StopLoss], Register | None]:
        """The rows of every train, whose stations are nodes of the register if there is one; and what a stop costs
        in each mode. `modes` has the mode of each type."""
        calls = self.trains.calls
        losses = {BUS: StopLoss(time_s=0, from_expresses=False)}
        of_modes = []
        parts = []
        own_km: dict[tuple[int, int], float] = {}
        for mode in dict.fromkeys(modes):
            of_mode = np.array(modes) == mode
            own = np.flatnonzero(of_mode[self.train_type[calls.trip]])
            own_calls = calls if of_mode.all() else calls.take(own)
            if mode == BUS:
                parts.append(road_rows(own_calls, self.call_station[own], self.stations.point)._replace(call=ints(own)))
                continue
            pairs, ways, loss = inferred_ways(own_calls, self.call_station[own], self.stations.point)
            of_modes.append((own, own_calls, pairs, ways, loss))
            own_km |= ways.km
            losses[mode] = loss
            how = "the trains that skip stops" if loss.from_expresses else "how run times grow with distance"
            reading.notices.append(
                f"A {mode} stop is taken to cost {loss.time_s} s of braking and starting, judged by {how}, "
                f"and a new stop {self.dwell_s} s of dwell."
            )
        register = None
        if infrastructure is not None:
            register = Register(infrastructure, self.stations.table, self.stations.platforms, own_km, reading)
        for own, own_calls, pairs, ways, loss in of_modes:
            ways = ways if register is None else ways_over(register, pairs, ways)
            rows = with_passes(own_calls, self.call_station[own], pairs, ways, loss)
            parts.append(rows._replace(call=ints(own[rows.call])))
        return _in_order_of_calls(parts), losses, register

    def _bare_case(self) -> Case:
        settings = {name: getattr(self.rules, name) for name in ("departure_headway_s", "arrival_headway_s", "meet_s")}
        buses = {"train": self.trains.ids.filter(self.bus), "bus": self.bus[self.bus]}
        return Case(
            stations={"station": self.station_ids},
            sections=self.sections,
            roads=self.roads,
            published_routes=buses,
            settings={"rules": settings},
        )

    def _infer_track_and_passes(self, modes: list[str], given_tracks: Ints, cautious: bool) -> None:
        """Set the tracks of `sections`, and then the passing times of `rows`, which depend on them."""
        estimate = self.estimate
        calls = self.trains.calls
        exact = self.rows.listed & (calls.given & ~calls.approximate)[self.rows.call]
        is_double = proven_double(estimate, exact) | (not cautious)
        self.sections["tracks"] = ints(np.where(given_tracks == UNKNOWN, 1 + is_double, given_tracks))
        if self.timed.all():
            return
        from railcore.io.gtfs.passing_times import with_passing_times  # which imports Numba

        mode = ints([modes.index(mode) for mode in modes])[self.train_type]
        least_s = least_runs_s(estimate, self.timed, self.rows.km, mode, self.loss_s[self.train_type])
        on_track = self.schedule(self._bare_case())
        has_room = room_to_meet(on_track.case, self.given_stations)
        alike = [self.coupled, pattern_stretches(estimate, self.pattern_leader)]
        anchored = on_track.retimed(on_track.arrival_s, on_track.departure_s, self.timed)  # only other rows move
        timed = with_passing_times(anchored, least_s, has_room, alike)
        self.rows = self.rows._replace(arrival_s=timed.arrival_s, departure_s=timed.departure_s)

    def _notices(self, inferred: Flags) -> Iterator[str]:
        """`inferred[section]` says whether the infrastructure left its tracks open."""
        single = np.count_nonzero(inferred & (self.sections["tracks"] == 1))
        notice = f"Inferred {counted(int(inferred.sum()), 'section')} of double track, with straight-line lengths."
        if single:
            notice = (
                f"Inferred {counted(int(inferred.sum()), 'section')}, and took for single track the {single:,} on "
                "which the feed does not prove that opposing trains meet. --infrastructure gives the real track."
            )
        parts = [notice] if inferred.any() else []
        if passes := int((~self.timed).sum()):
            parts.append(f"Trains pass a station without a call {counted(passes, 'time')}, at interpolated times.")
        if passes := int(self.timed_pass.sum()):
            parts.append(
                f"Took {counted(passes, 'call')} with no pickup and no drop-off for passes, at the feed's times."
            )
        if parts:
            yield " ".join(parts)
        if self.bus.any():
            yield (
                f"Took {counted(int(self.bus.sum()), 'trip')} by bus. Buses carry passengers, use no track and no "
                "trainset, and keep their times in every plan."
            )

    @property
    def neighbours(self) -> list[tuple[int, int]]:
        """The pairs of the feed's stations that some train runs between, with only the register's points between."""
        row = np.flatnonzero(self.rows.station < self.feed_stations)
        follows = np.flatnonzero(np.diff(self.row_train[row]) == 0)
        keys, _ = numbered(unordered_pair_keys(self.rows.station[row[follows]], self.rows.station[row[follows + 1]]))
        start, end = split_pair_keys(keys)
        return list(zip(start.tolist(), end.tolist()))

    def tables(self, trips: Sheet) -> dict[str, Any]:
        """`trips` has a row for each train."""
        rows = self.rows
        ids = self.station_ids
        origin = self.call_station[self.trains.calls.first]
        destination = self.call_station[self.trains.calls.last]
        ends = np.append(origin[~self.bus & ~self.trains.carried], destination[~self.bus])
        turnback = np.bincount(ends, minlength=len(ids)) > 0
        # Where trains only pass, or start and end empty, nothing shows that there is a platform.
        calls = self.trains.calls
        on_bus = self.bus[calls.trip]
        is_closed = np.isin(np.arange(len(ids)), self.call_station[calls.is_closed & ~on_bus])
        is_closed[self.call_station[~calls.is_closed & ~on_bus]] = False
        public = (np.arange(len(ids)) < self.feed_stations) & ~is_closed
        stations = dict(zip(self.stations.table.column_names, self.stations.table.columns))
        return {
            "stations": stations | {"turnback": turnback, "public": public},
            "sections": self.sections,
            "roads": self.roads,
            "trains": {
                "train": self.trains.ids,
                "type": self.type_ids.take(self.train_type),
                "origin": ids.take(origin),
                "destination": ids.take(destination),
                "route": trips["route_id"],
                "direction": trips["direction_id"],
                "fixed": self.trains.fixed,
                "bus": self.bus,
                "pattern": pattern_ids(self.estimate, self.pattern_leader),
            },
            "timetable": {
                "train": self.trains.ids.take(self.row_train),
                "station": ids.take(rows.station),
                "arrival_s": rows.arrival_s,
                "departure_s": rows.departure_s,
                "stops": rows.stops,
            },
        }

    def schedule(self, case: Case) -> Schedule:
        """As `Schedule.of` would find it in the case that was made of these tables."""
        return Schedule(
            case=case,
            train_ids=self.trains.ids,
            first_row=offsets(np.bincount(self.row_train)),
            station=self.rows.station,
            arrival_s=self.rows.arrival_s,
            departure_s=self.rows.departure_s,
            stops=self.rows.stops,
        )

    def overtaking(self) -> Flags:
        return overtaking_shown(self.rows, self.run_row, self.run_track, len(self.station_ids))

    def call_table(self, stop_ids: Any) -> pa.Table | None:
        """The calls that an export could not otherwise give back: at one of several platforms, or restricted."""
        calls = self.trains.calls
        platform_station = positions(self.stations.platforms["station"], self.station_ids)
        platforms = np.bincount(platform_station, minlength=len(self.station_ids))
        notable = (platforms[self.call_station] > 1) | (calls.pickup_type > 0) | (calls.drop_off_type > 0)
        notable &= calls.given | ~calls.passes
        if not notable.any():
            return None
        train_at_station = pair_keys(self.row_train, self.rows.station)
        has_loops = (np.diff(np.sort(train_at_station)) == 0).any()
        visit = occurrence(train_at_station)[self.rows.listed] if has_loops else np.zeros(len(calls), np.int32)
        passes = calls.passes[notable]
        calls = calls.take(notable)
        columns = {
            "train": self.trains.ids.take(calls.trip),
            "station": self.station_ids.take(self.call_station[notable]),
            "visit": visit[notable],
            "platform": stop_ids.take(calls.stop),
            "pickup": (calls.pickup_type != NOT_SERVED) | passes,  # should it come to stop there
            "drop_off": (calls.drop_off_type != NOT_SERVED) | passes,
            "timed_pass": passes,
        }
        for name, kind in (("pickup_type", calls.pickup_type), ("drop_off_type", calls.drop_off_type)):
            if kind.max() > NOT_SERVED:  # some calls are on request
                columns[name] = pa.array(kind, mask=kind <= NOT_SERVED)
        return pa.table(columns)


def _type_id(mode: str, route_type: int) -> str:
    """The mode's name for its basic route type, and one such as "rail-102" for an extended type."""
    is_basic = route_type in (MODES | {BUS: BUSES}).get(mode, ())[:1]
    return mode if is_basic else f"{mode}-{route_type}"


def _in_order_of_calls(parts: list[FeedRows]) -> FeedRows:
    if len(parts) == 1:
        return parts[0]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in FeedRows._fields}
    order = np.argsort(joined["call"], kind="stable")
    return FeedRows(**{name: column[order] for name, column in joined.items()})
