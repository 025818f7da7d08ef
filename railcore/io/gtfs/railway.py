"""The tables of a case, from one day's trains."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.calls import NOT_SERVED
from railcore.io.gtfs.clock_face import pattern_ids, pattern_leaders, pattern_stretches
from railcore.io.gtfs.grouping import first_members, numbered, split_pair_keys, unordered_pair_keys
from railcore.io.gtfs.meets import proven_double
from railcore.io.gtfs.overtaking import overtaking_shown
from railcore.io.gtfs.passes import FeedRows, inferred_ways, with_passes
from railcore.io.gtfs.portions import coupled_stretches
from railcore.io.gtfs.reference import MODE_OF, MODES
from railcore.io.gtfs.registered import ways_over, with_points
from railcore.io.gtfs.speeds import least_runs_s
from railcore.io.gtfs.stations import FeedStations
from railcore.io.gtfs.trains import DayTrains
from railcore.io.infrastructure.notices import notices_of_reach
from railcore.io.infrastructure.overlay import room_to_meet
from railcore.io.infrastructure.read import Infrastructure
from railcore.io.infrastructure.register import UNKNOWN, Register
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Ints, ints, medians, occurrence, offsets, pair_keys, positions
from railcore.model.case import Case
from railcore.model.errors import counted
from railcore.model.parameters.rules import Rules
from railcore.model.schedule import Schedule

MOST_RUN_S = 2 * 86400


class InferredRailway:
    """A train's type is its route type. Types of one mode share their sections and what a stop costs."""

    def __init__(
        self,
        trains: DayTrains,
        route_type: Ints,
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
        route_types, self.train_type = np.unique(route_type, return_inverse=True)
        modes = [MODE_OF.get(kind, "other") for kind in route_types]
        self.type_ids = pa.array([_type_id(mode, kind) for mode, kind in zip(modes, route_types)])
        intermediate = ~calls.first & ~calls.last
        dwells_s = (calls.departure_s - calls.arrival_s)[intermediate]
        self.dwell_s = int(medians(np.zeros(len(dwells_s), int), dwells_s, 1)[0])

        self.rows, self.loss_s, register = self._rows_and_losses(modes, infrastructure, reading)
        self.row_train = calls.trip[self.rows.call]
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
        self.run_row = np.flatnonzero(np.diff(self.row_train, append=-1) == 0)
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
        self.coupled = coupled_stretches(self.estimate)
        eligible = ~trains.cut & reading.options.cautious
        self.pattern_leader = pattern_leaders(self.estimate, eligible)
        self.sections["tracks"] = np.full(len(start), 2, np.int32)
        if reading.options.cautious or register is not None:
            self._infer_track_and_passes(modes, given_tracks, reading.options.cautious)
        reading.notices.extend(self._notices(given_tracks == UNKNOWN))

    def _rows_and_losses(
        self, modes: list[str], infrastructure: Infrastructure | None, reading: Reading
    ) -> tuple[FeedRows, Ints, Register | None]:
        """The rows of every train, whose stations are nodes of the register if there is one; and [type] the seconds
        that a stop costs. `modes` has the mode of each type."""
        calls = self.trains.calls
        loss_s = np.zeros(len(modes), np.int32)
        of_modes = []
        own_km: dict[tuple[int, int], float] = {}
        for mode in dict.fromkeys(modes):
            of_mode = np.array(modes) == mode
            own = np.flatnonzero(of_mode[self.train_type[calls.trip]])
            own_calls = calls if of_mode.all() else calls.take(own)
            pairs, ways, loss = inferred_ways(own_calls, self.call_station[own], self.stations.point)
            of_modes.append((own, own_calls, pairs, ways, loss.time_s))
            own_km |= ways.km
            loss_s[of_mode] = loss.time_s
            how = "the trains that skip stops" if loss.from_expresses else "how run times grow with distance"
            reading.notices.append(
                f"A {mode} stop is taken to cost {loss.time_s} s of braking and starting, judged by {how}, "
                f"and a new stop {self.dwell_s} s of dwell."
            )
        register = None
        if infrastructure is not None:
            register = Register(infrastructure, self.stations.table, self.stations.platforms, own_km, reading)
        parts = []
        for own, own_calls, pairs, ways, own_loss_s in of_modes:
            ways = ways if register is None else ways_over(register, pairs, ways)
            rows = with_passes(own_calls, self.call_station[own], pairs, ways, own_loss_s)
            parts.append(rows._replace(call=ints(own[rows.call])))
        return _in_order_of_calls(parts), loss_s, register

    def _bare_case(self) -> Case:
        settings = {name: getattr(self.rules, name) for name in ("departure_headway_s", "arrival_headway_s", "meet_s")}
        return Case(stations={"station": self.station_ids}, sections=self.sections, settings={"rules": settings})

    def _infer_track_and_passes(self, modes: list[str], given_tracks: Ints, cautious: bool) -> None:
        """Set the tracks of `sections`, and then the passing times of `rows`, which depend on them."""
        estimate = self.estimate
        calls = self.trains.calls
        exact = self.rows.stops & (calls.given & ~calls.approximate)[self.rows.call]
        is_double = proven_double(estimate, exact) | (not cautious)
        self.sections["tracks"] = ints(np.where(given_tracks == UNKNOWN, 1 + is_double, given_tracks))
        if self.rows.stops.all():
            return
        from railcore.io.gtfs.passing_times import with_passing_times  # which imports Numba

        mode = ints([modes.index(mode) for mode in modes])[self.train_type]
        least_s = least_runs_s(estimate, self.rows.km, mode, self.loss_s[self.train_type])
        on_track = self.schedule(self._bare_case())
        has_room = room_to_meet(on_track.case, self.given_stations)
        alike = [self.coupled, pattern_stretches(estimate, self.pattern_leader)]
        timed = with_passing_times(on_track, least_s, has_room, alike)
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
        if passes := int((~self.rows.stops).sum()):
            parts.append(f"Trains pass a station without a call {counted(passes, 'time')}, at interpolated times.")
        if parts:
            yield " ".join(parts)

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
        turnback = np.bincount(np.append(origin, destination), minlength=len(ids)) > 0
        stations = dict(zip(self.stations.table.column_names, self.stations.table.columns))
        return {
            "stations": stations | {"turnback": turnback, "public": np.arange(len(ids)) < self.feed_stations},
            "sections": self.sections,
            "trains": {
                "train": self.trains.ids,
                "type": self.type_ids.take(self.train_type),
                "origin": ids.take(origin),
                "destination": ids.take(destination),
                "route": trips["route_id"],
                "direction": trips["direction_id"],
                "fixed": self.trains.cut,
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

    def types_and_run_times(self, capacity: float | None) -> dict[str, Any]:
        """Each type's usual pure time on each track that it uses, and its mean speed for the others."""
        rows = self.rows
        row = self.run_row
        run_type = self.train_type[self.row_train[row]]
        start_add_s = self.loss_s // 2
        stop_add_s = self.loss_s - start_add_s
        starting_s = np.where(rows.stops[row], start_add_s[run_type], 0)
        braking_s = np.where(rows.stops[row + 1], stop_add_s[run_type], 0)
        pure_s = np.maximum(rows.arrival_s[row + 1] - rows.departure_s[row] - starting_s - braking_s, 1)
        speed_kmh = 3600 * np.bincount(run_type, rows.km[row]) / np.bincount(run_type, pure_s)
        keys, group = numbered(pair_keys(run_type, self.run_track))
        first = first_members(group, len(keys))
        types = {
            "type": self.type_ids,
            "capacity": pa.array([capacity] * len(self.type_ids), pa.float64()),
            "speed_kmh": np.clip(np.round(speed_kmh, 1), 1, 600),
            "start_add_s": start_add_s,
            "stop_add_s": stop_add_s,
        }
        run_times = {
            "from": self.station_ids.take(self.run_from[first]),
            "to": self.station_ids.take(self.run_to[first]),
            "type": self.type_ids.take(run_type[first]),
            "run_s": np.minimum(medians(group, pure_s, len(first)), MOST_RUN_S),
        }
        return {"train_types": types, "run_times": run_times}

    def call_table(self, stop_ids: Any) -> pa.Table | None:
        """The calls that an export could not otherwise give back: at one of several platforms, or restricted."""
        calls = self.trains.calls
        platform_station = positions(self.stations.platforms["station"], self.station_ids)
        platforms = np.bincount(platform_station, minlength=len(self.station_ids))
        notable = (platforms[self.call_station] > 1) | (calls.pickup_type > 0) | (calls.drop_off_type > 0)
        if not notable.any():
            return None
        train_at_station = pair_keys(self.row_train, self.rows.station)
        has_loops = (np.diff(np.sort(train_at_station)) == 0).any()
        visit = occurrence(train_at_station)[self.rows.stops] if has_loops else np.zeros(len(calls), np.int32)
        calls = calls.take(notable)
        columns = {
            "train": self.trains.ids.take(calls.trip),
            "station": self.station_ids.take(self.call_station[notable]),
            "visit": visit[notable],
            "platform": stop_ids.take(calls.stop),
            "pickup": calls.pickup_type != NOT_SERVED,
            "drop_off": calls.drop_off_type != NOT_SERVED,
        }
        for name, kind in (("pickup_type", calls.pickup_type), ("drop_off_type", calls.drop_off_type)):
            if kind.max() > NOT_SERVED:  # some calls are on request
                columns[name] = pa.array(kind, mask=kind <= NOT_SERVED)
        return pa.table(columns)


def _type_id(mode: str, route_type: int) -> str:
    """The mode's name for its basic route type, and one such as "rail-102" for an extended type."""
    is_basic = mode in MODES and route_type == MODES[mode][0]
    return mode if is_basic else f"{mode}-{route_type}"


def _in_order_of_calls(parts: list[FeedRows]) -> FeedRows:
    if len(parts) == 1:
        return parts[0]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in FeedRows._fields}
    order = np.argsort(joined["call"], kind="stable")
    return FeedRows(**{name: column[order] for name, column in joined.items()})
