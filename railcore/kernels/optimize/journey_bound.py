"""Shortest paths from several sources at once, for the bound on journey times: each vector lane has one.

A heap would order the nodes for one lane only. So they are swept by number, until no time falls. A train's nodes are
numbered in running order, and thus one sweep takes every lane a whole ride further.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.lanes import below, least, load, store
from railcore.model.arrays import Flags, Ints

NO_NEGATIVE_INDICES = True


class JourneyGraph(NamedTuple):
    first_arc: Ints  # [node + 1]
    head: Ints  # [arc]
    time_s: Ints  # [arc], 0 or more


@kernel
def least_times(graph: JourneyGraph, sources: Ints, to_node_s: Any, is_pending: Flags) -> None:
    """Overwrite `to_node_s[node, lane]` with the least time from `sources[lane]`, or infinity.

    `is_pending[node]` is scratch, and false before and after.
    """
    for node in range(len(to_node_s)):
        store(to_node_s, node, np.inf)
    for lane, source in enumerate(sources):
        to_node_s[source, lane] = 0.0
        is_pending[source] = True
    is_settled = False
    while not is_settled:
        is_settled = True
        for node in range(len(to_node_s)):
            if not is_pending[node]:
                continue
            is_settled = False
            is_pending[node] = False
            here_s = load(to_node_s, node)
            for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
                head = graph.head[arc]
                known_s = load(to_node_s, head)
                by_arc_s = here_s + graph.time_s[arc]
                is_pending[head] |= below(by_arc_s, known_s) != 0
                store(to_node_s, head, least(by_arc_s, known_s))
