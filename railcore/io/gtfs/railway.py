"""The tables of a case, from one day's trains."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.calls import NOT_SERVED
from railcore.io.gtfs.overtaking import overtaking_shown
from railcore.io.gtfs.reference import MODE_OF, MODES
from railcore.io.gtfs.stations import Stations
from railcore.io.gtfs.track import Runs, lay_track, medians, numbered, pair
from railcore.io.gtfs.trains import Trains
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Ints, ints, occurrence, offsets, positions
from railcore.model.case import Case
from railcore.model.errors import counted
from railcore.model.schedule import Schedule


class Railway:
    """A train's type is its route type. Types of one mode share their track and what a stop costs."""

    def __init__(self, trains: Trains, route_type: Ints, stations: Stations, reading: Reading) -> None:
        self.trains, self.stations, self.ids = trains, stations, stations.table["station"].combine_chunks()
        route_types, self.type = np.unique(route_type, return_inverse=True)
        modes = [MODE_OF.get(kind, "other") for kind in route_types]
        self.type_ids = pa.array(
            mode if mode in MODES and kind == MODES[mode][0] else f"{mode}-{kind}"
            for mode, kind in zip(modes, route_types)
        )
        calls, parts = trains.calls, []
        self.call_station = stations.of_stop[calls.stop]
        between = ~calls.first & ~calls.last
        self.dwell_s = int(medians(np.zeros(between.sum(), int), (calls.departure_s - calls.arrival_s)[between], 1)[0])
        self.loss_s = np.zeros(len(modes), np.int32)
        for mode in dict.fromkeys(modes):
            of_mode = np.array(modes) == mode
            own = np.flatnonzero(of_mode[self.type[calls.trip]])
            track = lay_track(calls if of_mode.all() else calls.take(own), self.call_station[own], stations.point)
            parts.append(track.runs._replace(call=ints(own[track.runs.call])))
            self.loss_s[of_mode] = track.loss_s
            how = "the trains that skip stops" if track.from_expresses else "how run times grow with distance"
            reading.notices.append(
                f"A {mode} stop is taken to cost {track.loss_s} s of braking and starting, judged by {how}, "
                f"and a new stop {self.dwell_s} s of dwell."
            )
        self.runs = parts[0] if len(parts) == 1 else _interleaved(parts)
        self.train = calls.trip[self.runs.call]
        self.leaves = np.flatnonzero(np.diff(self.train, append=-1) == 0)  # the rows from which a run starts
        self.start, self.end = self.runs.station[self.leaves], self.runs.station[self.leaves + 1]
        links, section = numbered(pair(self.start, self.end))
        self.track = 2 * section + (self.start > self.end)
        self.sections = list(zip((links >> 32).tolist(), (links & 0xFFFFFFFF).tolist()))
        self.section_km = np.round(self.runs.km[self.leaves[_one_of_each(section, len(links))]], 3)
        passes = int((~self.runs.stops).sum())
        reading.notices.append(
            f"Inferred {counted(len(links), 'section')} of double track, with straight-line lengths."
            + (
                f" Trains pass a station without a call {counted(passes, 'time')}, at interpolated times."
                if passes
                else ""
            )
        )

    def tables(self, trips: Sheet) -> dict[str, Any]:
        """`trips` has a row for each train."""
        runs, ids, calls = self.runs, self.ids, self.trains.calls
        start, end = ints(self.sections).T
        origin, destination = self.call_station[calls.first], self.call_station[calls.last]
        turnback = np.bincount(np.append(origin, destination), minlength=len(ids)) > 0
        return {
            "stations": dict(zip(self.stations.table.column_names, self.stations.table.columns), turnback=turnback),
            "sections": {"from": ids.take(start), "to": ids.take(end), "length_km": self.section_km},
            "trains": {
                "train": self.trains.ids,
                "type": self.type_ids.take(self.type),
                "origin": ids.take(origin),
                "destination": ids.take(destination),
                "route": trips["route_id"],
                "direction": trips["direction_id"],
                "fixed": self.trains.cut,
            },
            "timetable": {
                "train": self.trains.ids.take(self.train),
                "station": ids.take(runs.station),
                "arrival_s": runs.arrival_s,
                "departure_s": runs.departure_s,
                "stops": runs.stops,
            },
        }

    def schedule(self, case: Case) -> Schedule:
        """As `Schedule.of` would find it in the case that was made of these tables."""
        runs, first_row = self.runs, offsets(np.bincount(self.train))
        return Schedule(case, self.trains.ids, first_row, runs.station, runs.arrival_s, runs.departure_s, runs.stops)

    def overtaking(self) -> Flags:
        return overtaking_shown(self.runs, self.leaves, self.track, len(self.ids))

    def types_and_run_times(self, capacity: float | None) -> dict[str, Any]:
        """Each type's usual pure time on each track that it uses, and its mean speed for the others."""
        runs, row, kind = self.runs, self.leaves, self.type[self.train[self.leaves]]
        start_add_s, stop_add_s = self.loss_s // 2, self.loss_s - self.loss_s // 2
        lost_s = runs.stops[row] * start_add_s[kind] + runs.stops[row + 1] * stop_add_s[kind]
        pure_s = np.maximum(runs.arrival_s[row + 1] - runs.departure_s[row] - lost_s, 1)
        keys, group = numbered(kind.astype(np.int64) << 32 | self.track)
        first = _one_of_each(group, len(keys))
        types = {
            "type": self.type_ids,
            "capacity": pa.array([capacity] * len(self.type_ids), pa.float64()),
            "speed_kmh": np.clip(
                np.round(3600 * np.bincount(kind, runs.km[row]) / np.bincount(kind, pure_s), 1), 1, 600
            ),
            "start_add_s": start_add_s,
            "stop_add_s": stop_add_s,
        }
        run_times = {
            "from": self.ids.take(self.start[first]),
            "to": self.ids.take(self.end[first]),
            "type": self.type_ids.take(kind[first]),
            "run_s": np.minimum(medians(group, pure_s, len(first)), 2 * 86400),
        }
        return {"train_types": types, "run_times": run_times}

    def call_table(self, stop_ids: Any) -> pa.Table | None:
        """The calls that an export could not otherwise give back: at one of several platforms, or restricted."""
        calls = self.trains.calls
        platforms = np.bincount(positions(self.stations.platforms["station"], self.ids), minlength=len(self.ids))
        notable = (platforms[self.call_station] > 1) | (calls.pickup_type > 0) | (calls.drop_off_type > 0)
        if not notable.any():
            return None
        place = self.train * np.int64(len(self.ids)) + self.runs.station
        loops = (np.diff(np.sort(place)) == 0).any()
        visit = occurrence(place)[self.runs.stops] if loops else np.zeros(len(calls), np.int32)
        calls = calls.take(notable)
        kinds = {"pickup": calls.pickup_type, "drop_off": calls.drop_off_type}
        return pa.table(
            {
                "train": self.trains.ids.take(calls.trip),
                "station": self.ids.take(self.call_station[notable]),
                "visit": visit[notable],
                "platform": stop_ids.take(calls.stop),
                **{name: kind != NOT_SERVED for name, kind in kinds.items()},
                **{
                    f"{name}_type": pa.array(kind, mask=kind <= NOT_SERVED)
                    for name, kind in kinds.items()
                    if kind.max() > NOT_SERVED
                },
            }
        )


def _interleaved(parts: list[Runs]) -> Runs:
    order = np.argsort(np.concatenate([part.call for part in parts]), kind="stable")
    return Runs(*(np.concatenate(column)[order] for column in zip(*parts)))


def _one_of_each(group: Ints, groups: int) -> Ints:
    """[group] Its first member."""
    first = np.full(groups, len(group), np.int32)
    np.minimum.at(first, group, np.arange(len(group), dtype=np.int32))
    return first
