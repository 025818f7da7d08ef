"""The case in which only some parts of its trains run. A train's first part keeps its id."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Ints, ints, occurrence, offsets, pair_keys, positions, ranges
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule
from railcore.planners.replan.parts import Part


@dataclass(frozen=True, eq=False)
class Cut:
    """Some parts of a schedule's trains. Arrays run over the parts, or where they say [row] over their rows."""

    given: Schedule
    parts: Sequence[Part]

    @cached_property
    def _columns(self) -> Ints:
        return ints(self.parts).reshape(-1, len(Part._fields)).T

    @property
    def train(self) -> Ints:
        return self._columns[0]

    @property
    def first_row(self) -> Ints:
        return self._columns[1]

    @property
    def last_row(self) -> Ints:
        return self._columns[2]

    @property
    def shift_s(self) -> Ints:
        return self._columns[3]

    @cached_property
    def _sizes(self) -> Ints:
        return self.last_row - self.first_row + 1

    @cached_property
    def given_row(self) -> Ints:
        """[row]"""
        return ranges(self.first_row, self._sizes)

    @cached_property
    def part(self) -> Ints:
        """[row]"""
        return ints(np.repeat(np.arange(len(self.parts)), self._sizes))

    @cached_property
    def row_of(self) -> Ints:
        """[row of `given`] Its row here, or -1."""
        row = np.full(len(self.given), -1, np.int32)
        row[self.given_row] = np.arange(len(self.given_row))
        return row

    @cached_property
    def keeps_run(self) -> Flags:
        """[row of `given`] The run that leaves it is still made, or there is none."""
        keeps = self.given.track < 0
        keeps[ranges(self.first_row, self._sizes - 1)] = True
        return keeps

    @cached_property
    def starts_short(self) -> Flags:
        return self.first_row != self.given.origin_row[self.train]

    @cached_property
    def ends_short(self) -> Flags:
        return self.last_row != self.given.final_row[self.train]

    @cached_property
    def is_further(self) -> Flags:
        """Another part of its train comes before it."""
        return occurrence(self.train) > 0

    @cached_property
    def ids(self) -> pa.Array:
        """A further part has its train's id and a letter, as in 139b."""
        ids = self.given.train_ids.take(self.train)
        if not self.is_further.any():
            return ids
        names = ids.to_pylist()
        published = self.given.published
        taken = {*self.given.train_ids.to_pylist(), *(() if published is None else published.train_ids.to_pylist())}
        for part in np.flatnonzero(self.is_further):
            names[part] = next(name for name in _lettered(names[part]) if name not in taken)
            taken.add(names[part])
        return pa.array(names, pa.string())

    def timetable(self) -> pa.Table:
        """At the given times. A part stops at its ends, and does not stand there."""
        given = self.given
        row = self.given_row
        arrival_s, departure_s = (
            time_s[row] + self.shift_s[self.part] for time_s in (given.arrival_s, given.departure_s)
        )
        stops = given.stops[row]
        bounds = offsets(self._sizes)
        new_origin, new_end = bounds[:-1][self.starts_short], bounds[1:][self.ends_short] - 1
        arrival_s[new_origin] = departure_s[new_origin]
        departure_s[new_end] = arrival_s[new_end]
        stops[new_origin] = stops[new_end] = True
        return pa.table(
            {
                "train": self.ids.take(self.part),
                "station": network_of(given.case).ids.take(given.station[row]),
                "arrival_s": arrival_s,
                "departure_s": departure_s,
                "stops": stops,
            }
        )

    def case(self, case: Case) -> Case:
        """`case` is that of `given`, with any rules."""
        is_whole = ~self.starts_short & ~self.ends_short
        if is_whole.all() and len(self.parts) == self.given.trains:
            return case.replace(timetable=self.timetable()) if self.shift_s.any() else case
        edits = {
            "calls": self._calls,
            "trips": self._trips,
            "links": self._links,
            "separations": self._separations,
            "transfer_rules": self._transfer_rules,
        }
        tables: dict[str, Any] = {
            name: edit(table) or None for name, edit in edits.items() if (table := getattr(case, name))
        }
        if case.published is not None:
            tables["published_routes"] = _published_routes(case)
        return case.replace(timetable=self.timetable(), trains=self._trains(case.trains), **tables)

    def _trains(self, trains: pa.Table) -> pa.Table:
        given = self.given
        trains = trains.take(positions(given.train_ids, trains["train"])[self.train])
        stations = network_of(given.case).ids
        is_cut = self.starts_short | self.ends_short
        columns = {
            "train": self.ids,
            "origin": stations.take(given.station[self.first_row]),
            "destination": stations.take(given.station[self.last_row]),
            "earliest_s": pc.if_else(self.starts_short, None, trains["earliest_s"]),
            "latest_s": pc.if_else(self.starts_short, None, trains["latest_s"]),
            "pattern": pc.if_else(is_cut, None, trains["pattern"]),
            "fixed": pc.and_not(trains["fixed"], is_cut),
        }
        if self.is_further.any():
            known = trains["part_of"] if "part_of" in trains.column_names else pa.nulls(len(trains), pa.string())
            columns["part_of"] = pc.coalesce(known, pc.if_else(self.is_further, trains["train"], None))
        return _with_columns(trains, columns)

    def _calls(self, calls: pa.Table) -> pa.Table:
        call = self.given.call[self.given_row]
        visit = occurrence(pair_keys(self.part, self.given.station[self.given_row]))
        row = np.flatnonzero(call >= 0)
        return _with_columns(calls.take(call[row]), {"train": self.ids.take(self.part[row]), "visit": visit[row]})

    def _trips(self, trips: pa.Table) -> pa.Table:
        """A train that ends short no longer shows its old destination."""
        trip = positions(self.given.train_ids, trips["train"])[self.train]
        part = np.flatnonzero(trip >= 0)
        trips = trips.take(trip[part])
        headsign = pc.if_else(self.ends_short[part], None, trips["headsign"])
        return _with_columns(trips, {"train": self.ids.take(part), "headsign": headsign})

    @cached_property
    def _parts_of(self) -> dict[str, list[tuple[str, list[str]]]]:
        """For each train that is cut or cancelled, the id and the stations of each of its parts."""
        given = self.given
        stations = np.array(network_of(given.case).ids.to_pylist(), object)
        is_changed = ~np.logical_and.reduceat(self.keeps_run, given.origin_row)
        parts: dict[str, list[tuple[str, list[str]]]] = defaultdict(list)
        for part in np.flatnonzero(is_changed[self.train]).tolist():
            train, first, last, _ = self.parts[part]
            way = stations[given.station[first : last + 1]].tolist()
            parts[given.train_ids[train].as_py()].append((self.ids[part].as_py(), way))
        return {train: parts[train] for train in given.train_ids.filter(is_changed).to_pylist()}

    def _part_at(self, train: str | None, station: str, leaves: bool) -> str | None:
        """The id under which a train still leaves a station, or else arrives there."""
        if train not in self._parts_of:
            return train
        return next((name for name, way in self._parts_of[train] if station in (way[:-1] if leaves else way[1:])), None)

    def _links(self, links: pa.Table) -> pa.Table:
        rows = []
        for link in links.to_pylist():
            is_coupled = link["kind"] == "coupled"
            for station in self._couplings(link) if is_coupled else [link["station"]]:
                train = self._part_at(link["train"], station, leaves=is_coupled)
                next_train = self._part_at(link["next_train"], station, leaves=True)
                if train and next_train:
                    rows.append(link | {"train": train, "next_train": next_train, "station": station})
        first_of_each = {(row["train"], row["next_train"], row["kind"]): row for row in reversed(rows)}
        is_kept = [
            row["kind"] == "through" or first_of_each[row["train"], row["next_train"], row["kind"]] is row
            for row in rows
        ]
        return pa.Table.from_pylist(rows, links.schema).filter(pa.array(is_kept, pa.bool_()))

    def _couplings(self, link: dict[str, str]) -> list[str]:
        """The stations that two portions leave coupled. Their parts may set out together from any of them."""
        if link["train"] not in self._parts_of and link["next_train"] not in self._parts_of:
            return [link["station"]]
        given = self.given
        coupled = given.linking.coupled
        stations = network_of(given.case).ids
        starts = zip(
            given.train_ids.take(given.train[coupled.row]).to_pylist(),
            given.train_ids.take(given.train[coupled.other]).to_pylist(),
            stations.take(given.station[coupled.row]).to_pylist(),
        )
        stretch = list(starts).index((link["train"], link["next_train"], link["station"]))
        first = coupled.row[stretch]
        return list(stations.take(given.station[first : first + coupled.rows[stretch] - 1]).to_pylist())

    def _separations(self, separations: pa.Table) -> pa.Table:
        rows = separations.to_pylist()
        for row in rows:
            for side in ("", "other_"):
                leaves = row[f"{side}event"] == "departure"
                row[f"{side}train"] = self._part_at(row[f"{side}train"], row[f"{side}station"], leaves)
        return pa.Table.from_pylist([row for row in rows if row["train"] and row["other_train"]], separations.schema)

    def _transfer_rules(self, rules: pa.Table) -> pa.Table:
        """A rule for a particular train follows the part that calls there."""
        changed = pa.array(list(self._parts_of), pa.string())
        names_one = pc.or_(pc.is_in(rules["from_train"], changed), pc.is_in(rules["to_train"], changed))
        rows = []
        for rule in rules.filter(names_one).to_pylist():
            trains = {
                f"{side}_train": self._part_at(rule[f"{side}_train"], rule[side], side == "to")
                for side in ("from", "to")
            }
            if all(trains[column] or not rule[column] for column in trains):
                rows.append(rule | trains)
        return pa.concat_tables([rules.filter(pc.invert(names_one)), pa.Table.from_pylist(rows, rules.schema)])


def _lettered(train: str) -> Iterator[str]:
    for letter in "bcdefghijklmnopqrstuvwxyz":
        yield train + letter
    yield from (f"{train}z{number}" for number in count(2))


def _with_columns(table: pa.Table, columns: dict[str, Any]) -> pa.Table:
    return pa.table(dict(zip(table.column_names, table.columns)) | columns)


def _published_routes(case: Case) -> pa.Table:
    """So that a cancelled train still counts for the published fleet of its class and route."""
    own = case.trains.select(["train", "route", "direction", "stock", "pattern", "bus"])
    own = own.filter(pc.is_in(own["train"], case.published["train"]))
    if case.published_routes is None:
        return own
    missing = own.filter(pc.invert(pc.is_in(own["train"], case.published_routes["train"])))
    return pa.concat_tables([case.published_routes, missing], promote_options="default")
