"""A timetable as arrays, with the facts about each row that rules and passengers need."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import (
    Flags,
    Floats,
    Ints,
    Longs,
    commonest,
    flags,
    floats,
    gather,
    ints,
    lookup,
    occurrence,
    pair_keys,
    positions,
)
from railcore.model.case import Case, network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.copies import model_rows
from railcore.model.errors import InputError
from railcore.model.linking import Linking
from railcore.model.provenance import is_from_feed, is_inferred
from railcore.model.stock import RollingStock
from railcore.model.tables.buses import is_bus
from railcore.model.transfers.interchange import Interchange, interchange_of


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
    is_published: bool = False  # it is another schedule's `published`, whose trains have no known lengths

    @staticmethod
    def of(case: Case, timetable: pa.Table | None = None) -> "Schedule":
        """The case's timetable, or another checked one on its network."""
        table = case.timetable if timetable is None else timetable
        ids = pc.unique(table["train"])
        train = positions(table["train"], ids)
        return Schedule(
            case=case,
            train_ids=ids,
            first_row=ints(np.searchsorted(train, np.arange(len(ids) + 1))),
            station=network_of(case).index(table["station"]),
            arrival_s=ints(table["arrival_s"]),
            departure_s=ints(table["departure_s"]),
            stops=flags(table["stops"]),
        )

    def retimed(self, arrival_s: Any, departure_s: Any, stops: Any = None) -> "Schedule":
        """The same rows at other times, which are copied."""
        stops = self.stops if stops is None else flags(stops).copy()
        other = replace(self, arrival_s=ints(arrival_s).copy(), departure_s=ints(departure_s).copy(), stops=stops)
        # The copy takes over the cached properties, since they hold for any times and stops of these rows.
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
    def bus(self) -> Flags:
        """[train]"""
        return is_bus(self.train_ids, self.case.tables)

    @cached_property
    def on_bus(self) -> Flags:
        return np.repeat(self.bus, np.diff(self.first_row))

    @cached_property
    def track(self) -> Ints:
        """The track that the train leaves on, which for a bus is a road; -1 at its end."""
        track = network_of(self.case).track(self.station, np.roll(self.station, -1), self.on_bus)
        track[self.final_row] = -1
        return track

    @cached_property
    def intermediate(self) -> Flags:
        """Neither end of the train's route."""
        return (self.track >= 0) & (np.roll(self.track, 1) >= 0)

    @cached_property
    def visit(self) -> Ints:
        """How often the train has reached this station before."""
        return occurrence(pair_keys(self.train, self.station))

    def rows_of(self, train_ids: Any, station: Ints, visit: Ints) -> Ints:
        """The row of each train's visit to a station; -1 where there is none."""
        stations = np.int64(len(network_of(self.case)))
        visits = np.int64(self.visit.max(initial=0)) + 2  # the last stands for any visit that no train makes
        train = positions(train_ids, self.train_ids)
        wanted = (train * stations + station) * visits + np.minimum(visit, visits - 1)
        return lookup(wanted, (self.train * stations + self.station) * visits + self.visit)

    def matching_rows(self, other: "Schedule") -> Ints:
        """For each row, the other schedule's row of the same train at the same station; -1 where there is none.

        A train that the other lacks stands for the one that it is `part_of`.
        """
        ids = self.train_ids
        if "part_of" in self.case.trains.column_names:
            whole = pc.coalesce(self.details["part_of"].combine_chunks(), ids)
            ids = pc.if_else(pc.is_in(ids, other.train_ids), ids, whole)
        return other.rows_of(ids.take(self.train), self.station, self.visit)

    def rows_in(self, other: "Schedule") -> Ints:
        """As `matching_rows`, but worked out only once for the published and the original timetable."""
        if other is self.published:
            return self.published_row
        return self.original_row if other is self.original else self.matching_rows(other)

    @cached_property
    def published(self) -> "Schedule | None":
        if self.case.published is None:
            return None
        return replace(Schedule.of(self.case, self.case.published), is_published=True)

    @cached_property
    def model_row(self) -> Ints:
        """As `published_row`, but a copy of a published train has the rows of that train."""
        if not self.published or (self.published_row >= 0).all():
            return self.published_row
        return model_rows(self, self.published, type_run_s(self.case, self.type[self.train], self.track))

    @cached_property
    def original(self) -> "Schedule | None":
        """What was really published: `published`, unless a scenario has changed the service in that."""
        if self.case.original is None or self.published is None:
            return self.published
        return replace(Schedule.of(self.case, self.case.original), is_published=True)

    @cached_property
    def original_row(self) -> Ints:
        """As `published_row`, in the original timetable."""
        original = self.original
        return self.published_row if original is None or original is self.published else self.matching_rows(original)

    @cached_property
    def replaced(self) -> "Schedule | None":
        """The case's own timetable, if another was given in its place and changes a fixed train."""
        table = self.case.replaced_timetable
        return None if table is None else Schedule.of(self.case, table)

    @cached_property
    def published_row(self) -> Ints:
        """The same train's row at the same station in the published timetable; -1 where there is none."""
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
        Nor is a bus in any.
        """
        services: dict[tuple[Any, ...], list[int]] = {}
        ends = zip(self.station[self.origin_row].tolist(), self.station[self.final_row].tolist())
        ids, routes, directions = self.routes.to_pydict().values()
        for train, (train_id, route, direction, end_stations) in enumerate(zip(ids, routes, directions, ends)):
            if train_id is None or self.bus[train]:
                continue
            if route is None or direction is None:
                direction = end_stations
            services.setdefault((route, direction), []).append(train)
        return services

    @cached_property
    def linking(self) -> Linking:
        return Linking(self)

    @cached_property
    def interchange(self) -> Interchange:
        return interchange_of(self)

    @cached_property
    def stock(self) -> RollingStock:
        return RollingStock.of(self)

    @cached_property
    def single(self) -> Flags:
        """The train leaves on single track."""
        return gather(network_of(self.case).single, self.track, False)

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
    def starting_s(self) -> Ints:
        """What a stop at this row adds to the run that leaves it."""
        return ints(self.start_add_s[self.train] * ~self._already_halts)

    @cached_property
    def braking_s(self) -> Ints:
        """What a stop at the next row adds to the run that leaves this one."""
        return ints(self.stop_add_s[self.train] * ~np.roll(self._already_halts, -1))

    @cached_property
    def _already_halts(self) -> Flags:
        """The feed has the train wait here without a stop, so that its published runs allow for coming to a stand."""
        published = self.published
        if published is None or not self.case.rules.no_faster_than_published or not self.timed_pass.any():
            return np.zeros(len(self), bool)
        waits = ~published.stops & (published.departure_s > published.arrival_s)
        return self.timed_pass & gather(waits, self.published_row, False)

    @cached_property
    def pure_run_s(self) -> Ints:
        """The run to the next station without starting or stopping; 0 at the train's end."""
        pure_s = type_run_s(self.case, self.type[self.train], self.track)
        if self.case.rules.no_faster_than_published and self.published is not None:
            row, published_s = self._published_pure_runs(self.published)
            is_copy = (self.published_row[row] < 0) & (pure_s[row] >= 0)  # which may also run as its type does
            pure_s[row] = np.where(is_copy, np.minimum(pure_s[row], published_s), published_s)
            if "run_time" in self.case.rules.enforced:
                pure_s = np.maximum(pure_s, self.typed_run_s)
        unknown = np.flatnonzero((pure_s < 0) & (self.track >= 0) & (self.type[self.train] >= 0) & ~self.on_bus)
        if len(unknown):
            raise InputError(self._no_run_time(unknown[0]))
        return np.maximum(pure_s, 0)

    @cached_property
    def typed_run_s(self) -> Ints:
        """The pure run that the user gave its type, or -1. The import of a feed writes the published medians."""
        run_s = type_run_s(self.case, self.type[self.train], self.track)
        published = self.published
        if published is None or not is_from_feed(self.case):
            return run_s
        if is_inferred(self.case, "run_times"):  # the medians below would change with a train that is cancelled
            return ints(
                np.where(type_run_s(self.case, self.type[self.train], self.track, by_speed=False) < 0, run_s, -1)
            )
        least_s, most_s = published._median_runs_s(self.type[self.train], np.maximum(self.track, 0))
        return ints(np.where((least_s <= run_s) & (run_s <= most_s), -1, run_s))

    def _median_runs_s(self, train_type: Ints, track: Ints) -> tuple[Longs, Longs]:
        """The least and the most that this published timetable's median run may be, for each type on its track.

        The two differ where a train ran that has been taken out of `trains`, since its type is no longer known.
        """
        row, pure_s = self._published_pure_runs(self)
        own_type = self.type[self.train[row]]
        unknown = np.bincount(self.track[row[own_type < 0]], minlength=len(network_of(self.case).track_km))[track]
        keys = pair_keys(own_type, self.track[row])
        order = np.lexsort((pure_s, keys))
        wanted = pair_keys(train_type, track)
        first, end = (np.searchsorted(keys[order], wanted, side=side) for side in ("left", "right"))
        highest = first + (end - first + unknown - 1) // 2
        lowest = highest - unknown
        ordered_s = np.maximum(pure_s[order], 1).astype(np.int64)
        least_s = gather(ordered_s, np.where(lowest >= first, lowest, -1), 0)
        most_s = gather(ordered_s, np.where((highest >= first) & (highest < end), highest, -1), LAST_TIME_S)
        return least_s, np.where(end - first + unknown > 0, most_s, -1)

    def _published_pure_runs(self, published: "Schedule") -> tuple[Longs, Ints]:
        """The rows that leave on their published track, and their published run times less the supplements."""
        same_track = gather(published.track, self.model_row, -1) == self.track
        row = np.flatnonzero((self.track >= 0) & same_track)
        train = self.train[row]
        published_row = self.model_row[row]
        starting_s = np.where(published.stops[published_row], self.start_add_s[train], 0)
        stopping_s = np.where(published.stops[published_row + 1], self.stop_add_s[train], 0)
        run_s = published.arrival_s[published_row + 1] - published.departure_s[published_row]
        return row, np.maximum(run_s - starting_s - stopping_s, 0)

    def _no_run_time(self, row: int) -> str:
        names = network_of(self.case).names
        train = self.train[row]
        return (
            f"Train {self.train_ids[train]} has no run time from {names[self.station[row]]} to "
            f"{names[self.station[row + 1]]}. Give its type, {self.details['type'][train]}, "
            "a speed_kmh in train_types or a row in run_times."
        )

    @cached_property
    def call(self) -> Ints:
        """The row of `case.calls`; -1 where there is none."""
        call = ints(np.full(len(self), -1))
        calls = self.case.calls
        if calls is not None:
            station = network_of(self.case).index(calls["station"])
            row = self.rows_of(calls["train"], station, ints(calls["visit"]))
            call[row[row >= 0]] = np.flatnonzero(row >= 0)
        return call

    @cached_property
    def timed_pass(self) -> Flags:
        """The feed gave the time at which the train passes."""
        return gather(flags([] if self.case.calls is None else self.case.calls["timed_pass"]), self.call, False)

    @cached_property
    def platform(self) -> Ints:
        """The row of `case.platforms`: the call's own, or else the one that most trains use which go the same way.

        A station's first platform serves where no call names one, and -1 where it has none.
        """
        platforms, calls = self.case.platforms, self.case.calls
        if platforms is None:
            return ints(np.full(len(self), -1))
        platform_station = network_of(self.case).index(platforms["station"])
        of_calls = ints([]) if calls is None else positions(calls["platform"], platforms["platform"])
        given = gather(of_calls, self.call, -1)
        given[gather(platform_station, given, -1) != self.station] = -1
        platform = given
        for group in (self.track, np.roll(self.track, 1), self.station):
            platform = np.where(platform >= 0, platform, commonest(group, given))
        return ints(np.where(platform >= 0, platform, lookup(self.station, platform_station)))

    @cached_property
    def pickup(self) -> Flags:
        """Passengers may board if the train stops."""
        return self._allowed("pickup") & (self.track >= 0)

    @cached_property
    def drop_off(self) -> Flags:
        """Passengers may alight if the train stops."""
        return self._allowed("drop_off") & (np.roll(self.track, 1) >= 0)

    def _allowed(self, column: str) -> Flags:
        allowed = flags([] if self.case.calls is None else self.case.calls[column])
        return gather(allowed, self.call, True)


def type_run_s(case: Case, train_type: Any, track: Any, *, by_speed: bool = True) -> Ints:
    """The pure run time of each type (a row of `train_types`) on each track; -1 where the case gives none."""
    network = network_of(case)
    train_type = ints(train_type)
    track = ints(track)
    speed_kmh = gather(floats(case.train_types["speed_kmh"], missing=np.nan), train_type, np.nan)
    length_km = gather(network.track_km, np.where(track < network.rail_tracks, track, -1), np.nan)
    by_speed_s = np.ceil(np.round(3600 * length_km / speed_kmh, 6))
    run_s = ints(np.minimum(np.nan_to_num(by_speed_s, nan=-1), 10**7) if by_speed else np.full(len(track), -1))
    if (given := case.run_times) is not None:
        tracks = np.int64(len(network.track_km))
        given_track = network.track(network.index(given["from"]), network.index(given["to"]))
        keys = positions(given["type"], case.train_types["type"]) * tracks + given_track
        for listed_track in (track ^ 1, track):  # the reverse row first, so that the track's own prevails
            row = np.where(track >= 0, lookup(train_type * tracks + listed_track, keys), -1)
            run_s = np.where(row >= 0, gather(ints(given["run_s"]), row, -1), run_s)
    return run_s
