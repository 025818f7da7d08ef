"""The railway as numbered stations and tracks."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Ints, floats, ints, lookup, positions


class Network:
    """Stations are numbered by their row. A *track* is one direction of a section: section `s` is track `2 s` as
    written and `2 s + 1` the other way, so `track ^ 1` is the reverse."""

    def __init__(self, stations: pa.Table, sections: pa.Table) -> None:
        self.ids = stations["station"].combine_chunks()
        self.names: list[str] = pc.coalesce(stations["name"], stations["station"]).to_pylist()
        ends = np.column_stack([self.index(sections["from"]), self.index(sections["to"])])
        self.track_from = ints(ends.ravel())
        self.track_to = ints(ends[:, ::-1].ravel())
        self.track_km = np.repeat(floats(sections["length_km"]), 2)
        self.single = np.repeat(ints(sections["tracks"]) == 1, 2)  # [track]: it and its reverse are one line

    def __len__(self) -> int:
        return len(self.ids)

    def index(self, ids: Any) -> Ints:
        """The numbers of an Arrow column of station ids; -1 for an unknown one."""
        return positions(ids, self.ids)

    def track(self, start: Any, end: Any) -> Ints:
        """The track between each pair of stations; -1 where they are not neighbours."""
        size = np.int64(len(self))
        return lookup(np.asarray(start) * size + end, self.track_from * size + self.track_to)

    @cached_property
    def graph(self) -> Any:
        """A SciPy matrix of kilometres. A millimetre more keeps sections of no length in it."""
        from scipy.sparse import csr_array  # a tenth of a second that most commands do not need

        return csr_array((self.track_km + 1e-6, (self.track_from, self.track_to)), shape=(len(self), len(self)))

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
