"""The tables of a case, from one day's trains."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.calls import NOT_SERVED
from railcore.io.gtfs.grouping import first_members, medians, numbered, split_pair_keys, unordered_pair_keys
from railcore.io.gtfs.overtaking import overtaking_shown
from railcore.io.gtfs.passes import FeedRows, with_passes
from railcore.io.gtfs.reference import MODE_OF, MODES
from railcore.io.gtfs.stations import FeedStations
from railcore.io.gtfs.trains import DayTrains
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Ints, ints, occurrence, offsets, pair_keys, positions
from railcore.model.case import Case
from railcore.model.errors import counted
from railcore.model.schedule import Schedule

MOST_RUN_S = 2 * 86400


class InferredRailway:
    """A train's type is its route type. Types of one mode share their sections and what a stop costs."""

    def __init__(self, trains: DayTrains, route_type: Ints, stations: FeedStations, reading: Reading) -> None:
        calls = trains.calls
        self.trains = trains
        self.stations = stations
        self.station_ids = stations.table["station"].combine_chunks()
        self.call_station = stations.of_stop[calls.stop]
        route_types, self.train_type = np.unique(route_type, return_inverse=True)
        modes = [MODE_OF.get(kind, "other") for kind in route_types]
        self.type_ids = pa.array([_type_id(mode, kind) for mode, kind in zip(modes, route_types)])

        intermediate = ~calls.first & ~calls.last
        dwells_s = (calls.departure_s - calls.arrival_s)[intermediate]
        self.dwell_s = int(medians(np.zeros(len(dwells_s), int), dwells_s, 1)[0])
        self.rows, self.loss_s = self._rows_and_losses(modes, reading)
        self.row_train = calls.trip[self.rows.call]

        # A run goes from a row to the next row of the same train.
        self.run_row = np.flatnonzero(np.diff(self.row_train, append=-1) == 0)
        self.run_from = self.rows.station[self.run_row]
        self.run_to = self.rows.station[self.run_row + 1]
        section_keys, section = numbered(unordered_pair_keys(self.run_from, self.run_to))
        backwards = self.run_from > self.run_to
        self.run_track = 2 * section + backwards
        start, end = split_pair_keys(section_keys)
        self.sections = list(zip(start.tolist(), end.tolist()))
        first_run = first_members(section, len(section_keys))
        self.section_km = np.round(self.rows.km[self.run_row[first_run]], 3)

        notice = f"Inferred {counted(len(self.sections), 'section')} of double track, with straight-line lengths."
        if passes := int((~self.rows.stops).sum()):
            notice += f" Trains pass a station without a call {counted(passes, 'time')}, at interpolated times."
        reading.notices.append(notice)

    def _rows_and_losses(self, modes: list[str], reading: Reading) -> tuple[FeedRows, Ints]:
        """The rows of every train, and [type] the seconds that a stop costs. `modes` has the mode of each type."""
        calls = self.trains.calls
        loss_s = np.zeros(len(modes), np.int32)
        parts = []
        for mode in dict.fromkeys(modes):
            of_mode = np.array(modes) == mode
            own = np.flatnonzero(of_mode[self.train_type[calls.trip]])
            own_calls = calls if of_mode.all() else calls.take(own)
            rows, loss = with_passes(own_calls, self.call_station[own], self.stations.point)
            parts.append(rows._replace(call=ints(own[rows.call])))
            loss_s[of_mode] = loss.time_s
            how = "the trains that skip stops" if loss.from_expresses else "how run times grow with distance"
            reading.notices.append(
                f"A {mode} stop is taken to cost {loss.time_s} s of braking and starting, judged by {how}, "
                f"and a new stop {self.dwell_s} s of dwell."
            )
        return _in_order_of_calls(parts), loss_s

    def tables(self, trips: Sheet) -> dict[str, Any]:
        """`trips` has a row for each train."""
        rows = self.rows
        ids = self.station_ids
        start, end = ints(self.sections).T
        origin = self.call_station[self.trains.calls.first]
        destination = self.call_station[self.trains.calls.last]
        turnback = np.bincount(np.append(origin, destination), minlength=len(ids)) > 0
        return {
            "stations": dict(zip(self.stations.table.column_names, self.stations.table.columns), turnback=turnback),
            "sections": {"from": ids.take(start), "to": ids.take(end), "length_km": self.section_km},
            "trains": {
                "train": self.trains.ids,
                "type": self.type_ids.take(self.train_type),
                "origin": ids.take(origin),
                "destination": ids.take(destination),
                "route": trips["route_id"],
                "direction": trips["direction_id"],
                "fixed": self.trains.cut,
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
