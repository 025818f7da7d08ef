"""The railway as numbered stations and tracks."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Ints, floats, ints, lookup, positions


class Network:
    """Stations are numbered by their row. A *track* is one direction of a section: section `s` is track `2 s` as
    written and `2 s + 1` the other way, so `track ^ 1` is the reverse. Roads are numbered likewise, after the sections,
    so that passengers find a bus on a track as they do a train."""

    def __init__(self, stations: pa.Table, sections: pa.Table, roads: pa.Table | None = None) -> None:
        self.ids = stations["station"].combine_chunks()
        self.names: list[str] = pc.coalesce(stations["name"], stations["station"]).to_pylist()
        self.rail_tracks = 2 * len(sections)
        links = [sections] if roads is None else [sections, roads]
        ends = np.vstack([np.column_stack([self.index(each["from"]), self.index(each["to"])]) for each in links])
        self.track_from = ints(ends.ravel())
        self.track_to = ints(ends[:, ::-1].ravel())
        self.track_km = np.repeat(np.concatenate([floats(each["length_km"]) for each in links]), 2)
        self.single = np.zeros(len(self.track_km), bool)  # [track]: it and its reverse are one line
        self.single[: self.rail_tracks] = np.repeat(ints(sections["tracks"]) == 1, 2)

    def __len__(self) -> int:
        return len(self.ids)

    def index(self, ids: Any) -> Ints:
        """The numbers of an Arrow column of station ids; -1 for an unknown one."""
        return positions(ids, self.ids)

    def track(self, start: Any, end: Any, by_road: Any = False) -> Ints:
        """The track between each pair of stations, or the road where that is asked for; -1 where there is none."""
        size = np.int64(len(self))
        is_road = np.arange(len(self.track_km)) >= self.rail_tracks
        wanted = (by_road * size + np.asarray(start)) * size + end
        return lookup(wanted, (is_road * size + self.track_from) * size + self.track_to)

    @cached_property
    def sections_at(self) -> Ints:
        """[station] How many sections end there."""
        return ints(np.bincount(self.track_from[: self.rail_tracks], minlength=len(self)))

    @cached_property
    def graph(self) -> Any:
        """A SciPy matrix of the kilometres of sections. A millimetre more keeps sections of no length in it."""
        from scipy.sparse import csr_array  # a tenth of a second that most commands do not need

        rail = slice(self.rail_tracks)
        ends = self.track_from[rail], self.track_to[rail]
        return csr_array((self.track_km[rail] + 1e-6, ends), shape=(len(self), len(self)))

    @cached_property
    def component(self) -> Ints:
        """A number for each station, shared by those that sections join."""
        from scipy.sparse.csgraph import connected_components

        _, component = connected_components(self.graph, directed=False)
        return ints(component)

    def route(self, origin: int, destination: int) -> Ints:
        """The stations on the shortest path, both ends included; none if there is no path."""
        from scipy.sparse.csgraph import dijkstra

        _, onward = dijkstra(self.graph, indices=destination, return_predecessors=True)
        path = [origin]
        while path[-1] != destination:
            if onward[path[-1]] < 0:
                return ints([])
            path.append(int(onward[path[-1]]))
        return ints(path)
