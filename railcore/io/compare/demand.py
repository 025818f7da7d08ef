"""The one demand of a comparison, read once and handed to each case under its own station ids."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.io.counts.estimate import with_counts, with_modelled_demand
from railcore.io.counts.read import holds_counts
from railcore.io.demand.read import read_demand
from railcore.io.folder import locating_faults
from railcore.io.tables.sheet import Reading
from railcore.model.arrays import Floats, Ints, floats, ints, lookup
from railcore.model.case import Case, network_of
from railcore.model.errors import InputError

ENDS = ("origin", "destination")


class Placed(NamedTuple):
    case: Case
    station: Ints  # [station of the case]: its number in the register


class SharedDemand(NamedTuple):
    """A case's table, with the register's numbers of its stations."""

    table: pa.Table
    origin: Ints
    destination: Ints

    @staticmethod
    def of(placed: Placed) -> "SharedDemand":
        table = placed.case.demand
        origin, destination = (placed.station[network_of(placed.case).index(table[end])] for end in ENDS)
        return SharedDemand(table, origin, destination)

    def given_to(self, placed: Placed) -> tuple[Case, float]:
        """The case with the rows whose stations it has, and the passengers of the other rows."""
        case = placed.case
        stations = 1 + max(self.origin.max(initial=0), self.destination.max(initial=0))
        own = lookup(np.arange(stations), placed.station)
        origin, destination = own[self.origin], own[self.destination]
        is_kept = (origin >= 0) & (destination >= 0)
        table = self.table if is_kept.all() else self.table.filter(is_kept)
        for end, station in zip(ENDS, (origin, destination)):
            ids = network_of(case).ids.take(station[is_kept])
            table = table.set_column(table.column_names.index(end), table.field(end), ids)
        is_own = case.demand is not None and case.demand.equals(table)
        return case if is_own else case.replace(demand=table), float(self._travelling()[~is_kept].sum())

    def by_station(self, stations: int) -> Floats:
        """Those who start or end there."""
        ends = np.append(self.origin, self.destination)
        return floats(np.bincount(ends, np.tile(self._travelling(), 2), stations))

    def _travelling(self) -> Floats:
        return floats(self.table["passengers"]) * (self.origin != self.destination)


def has_same_trips(one: pa.Table, other: pa.Table) -> bool:
    """In any order."""
    columns = [*ENDS, "start_s", "end_s", "passengers"]
    order = [(column, "ascending") for column in columns]
    one, other = one.select(columns), other.select(columns)
    return len(one) == len(other) and (one.equals(other) or one.sort_by(order).equals(other.sort_by(order)))


def read_shared(source: Any, cases: Sequence[Placed], ids: Sequence[str]) -> tuple[SharedDemand, list[str]]:
    """The demand as the first case that knows all its stations reads it, and the notices of its reading.

    `ids` are the register's. If no case knows them all, each tries again with the others' stations beside its own.
    """
    first_error = None
    for placed in _readers(cases, ids):
        bare = placed.case.replace(demand=None)
        try:
            read = _with_demand(bare, source)
        except InputError as error:
            first_error = first_error or error
        else:
            notices = [notice for notice in read.notices if notice not in bare.notices]
            return SharedDemand.of(Placed(read, placed.station)), notices
    assert first_error is not None
    raise first_error


def _readers(cases: Sequence[Placed], ids: Sequence[str]) -> Iterator[Placed]:
    tried: list[pa.Table] = []
    for placed in cases:
        if not any(placed.case.stations.equals(stations) for stations in tried):
            tried.append(placed.case.stations)
            yield placed
    for placed in cases:
        if len(placed.station) < len(ids):
            yield _widened(placed, cases, ids)


def _widened(placed: Placed, cases: Sequence[Placed], ids: Sequence[str]) -> Placed:
    tables = [placed.case.stations]
    station = placed.station
    for other in cases:
        is_new = ~np.isin(other.station, station)
        new = other.case.stations.select(["station", "name", "code", "lat", "lon"]).filter(is_new)
        taken = {each for table in tables for each in table["station"].to_pylist()}
        new_ids = [
            f"{ids[number]} ({number})" if own in taken else own
            for own, number in zip(new["station"].to_pylist(), other.station[is_new].tolist())
        ]
        tables.append(new.set_column(0, "station", pa.array(new_ids, pa.string())))
        station = ints(np.append(station, other.station[is_new]))
    return Placed(placed.case.replace(stations=pa.concat_tables(tables, promote_options="default")), station)


def _with_demand(case: Case, source: Any) -> Case:
    """As `load` takes it: an OD matrix, tap records, or boardings and alightings to which a matrix is fitted."""
    options = case.parameters.import_
    reading = Reading(options)
    try:
        sheet = read_demand(source, "demand", case, reading)
    except InputError:
        if not holds_counts(source, options):
            raise
    else:
        if len(sheet) or not holds_counts(source, options):
            with locating_faults({"demand": sheet}, Path()):
                return case.replace(settings=reading.settings, notices=reading.notices, demand=sheet.table)
    return with_modelled_demand(with_counts(case, source))
