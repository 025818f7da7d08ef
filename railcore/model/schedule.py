"""A timetable as arrays, with the facts about each row that rules and passengers need."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Floats, Ints, flags, floats, gather, ints, lookup, occurrence, positions
from railcore.model.case import Case, network_of
from railcore.model.errors import InputError


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rows of a timetable, each train's together and in running order.

    Trains are numbered as they appear here, which need not be as in `case.trains`. Arrays run over rows unless they
    say [train]. What concerns a run (`track`, `pure_run_s`) stands on the row that it leaves from.
    """

    case: Case
    train_ids: pa.Array  # [train]
    first_row: Ints  # [train + 1]
    station: Ints
    arrival_s: Ints
    departure_s: Ints
    stops: Flags

    @staticmethod
    def of(case: Case, timetable: pa.Table | None = None) -> "Schedule":
        """The case's timetable, or another checked one on its network."""
        table = case.timetable if timetable is None else timetable
        ids = pc.unique(table["train"])
        return Schedule(
            case,
            ids,
            ints(np.searchsorted(positions(table["train"], ids), np.arange(len(ids) + 1))),
            network_of(case).index(table["station"]),
            ints(table["arrival_s"]),
            ints(table["departure_s"]),
            flags(table["stops"]),
        )

    def retimed(self, arrival_s: Any, departure_s: Any, stops: Any = None) -> "Schedule":
        """The same rows at other times, which are copied."""
        stops = self.stops if stops is None else flags(stops).copy()
        other = replace(self, arrival_s=ints(arrival_s).copy(), departure_s=ints(departure_s).copy(), stops=stops)
        # No cached fact depends on this schedule's own times or stops.
        vars(other).update(vars(self) | vars(other))
        return other

    def table(self) -> pa.Table:
        return pa.table(
            {
                "train": self.train_ids.take(self.train),
                "station": network_of(self.case).ids.take(self.station),
                "arrival_s": self.arrival_s.copy(),
                "departure_s": self.departure_s.copy(),
                "stops": self.stops,
            }
        )

    def __len__(self) -> int:
        return len(self.station)

    @property
    def trains(self) -> int:
        return len(self.train_ids)

    @property
    def origin_row(self) -> Ints:
        """[train]"""
        return self.first_row[:-1]

    @property
    def final_row(self) -> Ints:
        """[train]"""
        return self.first_row[1:] - 1

    @cached_property
    def train(self) -> Ints:
        return ints(np.repeat(np.arange(self.trains), np.diff(self.first_row)))

    @cached_property
    def track(self) -> Ints:
        """The track that the train leaves on; -1 at its end."""
        track = network_of(self.case).track(self.station, np.roll(self.station, -1))
        track[self.final_row] = -1
        return track

    @cached_property
    def intermediate(self) -> Flags:
        """Neither end of the train's route."""
        return (self.track >= 0) & (np.roll(self.track, 1) >= 0)

    @cached_property
    def visit(self) -> Ints:
        """How often the train has reached this station before."""
        return occurrence(self.train * np.int64(len(network_of(self.case))) + self.station)

    def rows_of(self, train_ids: Any, station: Ints, visit: Ints) -> Ints:
        """The row of each train's visit to a station; -1 where there is none."""
        stations, visits = np.int64(len(network_of(self.case))), np.int64(self.visit.max(initial=0)) + 2
        train = positions(train_ids, self.train_ids)
        wanted = (train * stations + station) * visits + np.minimum(visit, visits - 1)
        return lookup(wanted, (self.train * stations + self.station) * visits + self.visit)

    def matching_rows(self, other: "Schedule") -> Ints:
        """For each row, the other schedule's row of the same train at the same station; -1 where there is none."""
        return other.rows_of(self.train_ids.take(self.train), self.station, self.visit)

    @cached_property
    def published(self) -> "Schedule | None":
        return None if self.case.published is None else Schedule.of(self.case, self.case.published)

    @cached_property
    def replaced(self) -> "Schedule | None":
        """The case's own timetable, if another was given in its place and changes a fixed train."""
        table = self.case.replaced_timetable
        return None if table is None else Schedule.of(self.case, table)

    @cached_property
    def published_row(self) -> Ints:
        return ints(np.full(len(self), -1)) if self.published is None else self.matching_rows(self.published)

    @cached_property
    def details(self) -> pa.Table:
        """[train] The rows of `case.trains`. A published train that no longer runs has nulls."""
        return self.case.trains.take(pc.index_in(self.train_ids, value_set=self.case.trains["train"]))

    @cached_property
    def routes(self) -> pa.Table:
        """[train] Its id, route and direction. All are null for a published train that has lost its route."""
        columns = ["train", "route", "direction"]
        known = self.case.trains.select(columns)
        if known["route"].null_count == len(known):  # end stations alone make the services
            return self.details.select(columns).set_column(0, "train", self.train_ids)
        if self.case.published_routes is not None:
            known = pa.concat_tables([known, self.case.published_routes.select(columns)])
        return known.take(pc.index_in(self.train_ids, value_set=known["train"]))

    @cached_property
    def services(self) -> dict[tuple[Any, ...], list[int]]:
        """The trains of each route and direction. End stations stand in for what is not given.

        A train that has lost its route is in none, since a guess could hold a route to another's first or last train.
        """
        services: dict[tuple[Any, ...], list[int]] = {}
        ends = zip(self.station[self.origin_row].tolist(), self.station[self.final_row].tolist())
        for train, (known, route, direction, end) in enumerate(zip(*self.routes.to_pydict().values(), ends)):
            if known is not None:
                services.setdefault((route, end if None in (route, direction) else direction), []).append(train)
        return services

    @cached_property
    def type(self) -> Ints:
        """[train] The row of `case.train_types`."""
        return positions(self.details["type"], self.case.train_types["type"])

    @cached_property
    def capacity(self) -> Floats:
        """[train] Infinite where none is given."""
        of_type = gather(floats(self.case.train_types["capacity"], missing=np.inf), self.type, np.inf)
        own = floats(self.details["capacity"], missing=np.nan)
        return np.where(np.isnan(own), of_type, own)

    @cached_property
    def start_add_s(self) -> Ints:
        """[train]"""
        return gather(ints(self.case.train_types["start_add_s"]), self.type, 0)

    @cached_property
    def stop_add_s(self) -> Ints:
        """[train]"""
        return gather(ints(self.case.train_types["stop_add_s"]), self.type, 0)

    @cached_property
    def pure_run_s(self) -> Ints:
        """The run to the next station without starting or stopping; 0 at the train's end."""
        pure = type_run_s(self.case, self.type[self.train], self.track)
        published, row = self.published, self.published_row
        if self.case.rules.no_faster_than_published and published is not None:
            own = np.flatnonzero((self.track >= 0) & (gather(published.track, row, -1) == self.track))
            train, row = self.train[own], row[own]
            lost = published.stops[row] * self.start_add_s[train] + published.stops[row + 1] * self.stop_add_s[train]
            pure[own] = np.maximum(published.arrival_s[row + 1] - published.departure_s[row] - lost, 0)
        unknown = np.flatnonzero((pure < 0) & (self.track >= 0) & (self.type[self.train] >= 0))
        if len(unknown):
            at, names = unknown[0], network_of(self.case).names
            raise InputError(
                f"Train {self.train_ids[self.train[at]]} has no run time from {names[self.station[at]]} to "
                f"{names[self.station[at + 1]]}. Give its type, {self.details['type'][self.train[at]]}, "
                "a speed_kmh in train_types or a row in run_times."
            )
        return np.maximum(pure, 0)

    @cached_property
    def call(self) -> Ints:
        """The row of `case.calls`; -1 where there is none."""
        call, calls = ints(np.full(len(self) + 1, -1)), self.case.calls
        if calls is not None:
            station = network_of(self.case).index(calls["station"])
            call[self.rows_of(calls["train"], station, ints(calls["visit"]))] = np.arange(len(calls))
        return call[:-1]

    @cached_property
    def pickup(self) -> Flags:
        """Passengers may board if the train stops."""
        return self._allowed("pickup") & (self.track >= 0)

    @cached_property
    def drop_off(self) -> Flags:
        """Passengers may alight if the train stops."""
        return self._allowed("drop_off") & (np.roll(self.track, 1) >= 0)

    def _allowed(self, column: str) -> Flags:
        return gather(flags([] if self.case.calls is None else self.case.calls[column]), self.call, True)


def type_run_s(case: Case, train_type: Any, track: Any) -> Ints:
    """The pure run time of each type (a row of `train_types`) on each track; -1 where the case gives none."""
    network, train_type, track = network_of(case), ints(train_type), ints(track)
    speed_kmh = gather(floats(case.train_types["speed_kmh"], missing=np.nan), train_type, np.nan)
    by_speed = np.ceil(np.round(3600 * gather(network.track_km, track, np.nan) / speed_kmh, 6))
    run_s = ints(np.minimum(np.nan_to_num(by_speed, nan=-1), 10**7))
    if (given := case.run_times) is not None:
        tracks = np.int64(len(network.track_km))
        given_track = network.track(network.index(given["from"]), network.index(given["to"]))
        keys = positions(given["type"], case.train_types["type"]) * tracks + given_track
        for way in (track ^ 1, track):  # the reverse row first, so that the track's own prevails
            row = np.where(track >= 0, lookup(train_type * tracks + way, keys), -1)
            run_s = np.where(row >= 0, gather(ints(given["run_s"]), row, -1), run_s)
    return run_s
