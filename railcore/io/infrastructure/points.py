"""The points of an infrastructure, matched to the stations of a case."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs.geography import distance_km, points
from railcore.io.infrastructure.read import Infrastructure
from railcore.io.tables.ids import rematched
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Ints, gather, ints, lookup, occurrence, positions
from railcore.model.errors import InputError, listing, suggestion

DESCRIBING = ("station", "name", "lat", "lon", "code")  # the columns in which a station keeps its own values


class Points:
    """A *node* is a station of the case, by its row; or else a point that matches none, numbered after those."""

    def __init__(
        self, infrastructure: Infrastructure, stations: pa.Table, platforms: pa.Table | None, reading: Reading
    ) -> None:
        keys = _keys(stations, platforms)
        names = pa.concat_arrays([names for names, _ in keys])
        listed = infrastructure.stations
        sections = infrastructure.sections
        ends = pc.unique(pa.chunked_array([*sections["from"].chunks, *sections["to"].chunks], pa.string()))
        unlisted = ends.filter(positions(ends, listed["station"]) < 0)
        self.table = pa.concat_tables([listed.table, pa.table({"station": unlisted})], promote_options="default")
        self.stations = len(stations)

        as_written = Sheet.of(infrastructure.source, self.table.select(["station"]))
        ids = rematched(as_written, "station", names, reading)["station"]
        self.node = _matched(ids, self.table["code"], keys)  # [point]
        self.matches = np.bincount(self.node[self.node >= 0], minlength=len(stations)) > 0  # [station]
        if not self.matches.any():
            theirs = listing(ids.to_pylist(), 3) or "none"
            ours = listing(stations["station"].to_pylist(), 3)
            raise InputError(
                f"{infrastructure.source} names no station of the case. It has {theirs}, and the case has {ours}. "
                "Use the ids or codes of its stops."
            )
        self.start, self.end = (positions(sections[end], self.table["station"]) for end in ("from", "to"))  # [section]
        self._refuse_unknown(infrastructure, names.drop_null().to_pylist())

        self.extra = np.flatnonzero(self.node < 0)  # [node - stations] its point
        self.node[self.extra] = len(stations) + np.arange(len(self.extra))
        own = points(stations["lat"], stations["lon"])
        listed_at = points(self.table["lat"], self.table["lon"])
        self.position = np.vstack([own, listed_at[self.extra]])  # [node, 3]
        self.offset_km = distance_km(listed_at, self.position[self.node])  # [point] from its station, or NaN

    def _refuse_unknown(self, infrastructure: Infrastructure, names: list[str]) -> None:
        """With a table of stations, an end that is neither in it nor in the case is taken for a slip."""
        listed, sections = infrastructure.stations, infrastructure.sections
        unknown = (self.node < 0) & (np.arange(len(self.node)) >= len(listed)) & (len(listed) > 0)

        def cause(row: int) -> str:
            point = sections["from" if unknown[self.start[row]] else "to"][row].as_py()
            hint = suggestion(point, listed["station"].to_pylist() + names)
            return f"{point!r} is neither in {listed.source} nor a station of the case.{hint}"

        sections.refuse(unknown[self.start] | unknown[self.end], cause)

    def given(self, nodes: Ints) -> dict[str, Any]:
        """The columns of `stations` that say something of these nodes. A station's platforms add up their tracks."""
        point = lookup(nodes, self.node)
        table = self.table.take(pa.array(point, mask=point < 0))
        columns = columns_of(table)
        if occurrence(self.node).any():
            tracks = ints(np.bincount(self.node, ints(self.table["tracks"], missing=0), len(self.position)))[nodes]
            columns["tracks"] = pa.array(tracks, mask=tracks == 0)
        return {name: column for name, column in columns.items() if column.null_count < len(column)}


def columns_of(table: pa.Table) -> dict[str, Any]:
    return dict(zip(table.column_names, table.columns))


def overlaid(own: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Columns of `stations`, with the given values in place of their own, but for names and positions."""
    columns = dict(own)
    for name, values in given.items():
        mine = own.get(name, values)
        mine = (pa.array(mine) if isinstance(mine, np.ndarray) else mine).cast(values.type)
        columns[name] = pc.coalesce(mine, values) if name in DESCRIBING else pc.coalesce(values, mine)
    return columns


def _keys(stations: pa.Table, platforms: pa.Table | None) -> list[tuple[pa.Array, Ints]]:
    """The names by which stations may go, the surest first, each with the station that it stands for."""
    each = ints(np.arange(len(stations)))
    keys = [(stations["station"], each), (stations["code"], each)]
    if platforms is not None:
        of_platform = positions(platforms["station"], stations["station"])
        keys.insert(1, (platforms["platform"], of_platform))
        keys.append((platforms["code"], of_platform))
    return [(names.combine_chunks(), station) for names, station in keys]


def _matched(ids: Any, codes: Any, keys: list[tuple[pa.Array, Ints]]) -> Ints:
    """[point] Its station, or -1. A station that has been matched is not matched again by a less sure name."""
    station = np.full(len(ids), -1, np.int32)
    for written in (ids, codes):
        for names, of_name in keys:
            named = np.flatnonzero(names.is_valid().to_numpy(zero_copy_only=False))
            found = gather(of_name[named], positions(written, names.take(named)), -1)
            station = np.where((station < 0) & ~np.isin(found, station), found, station)
    return station
