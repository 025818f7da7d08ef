"""Shortest paths in lanes, against Floyd and Warshall's."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from railcore.kernels.optimize.journey_bound import JourneyGraph, least_times
from railcore.kernels.runtime.lanes import lane_array
from railcore.model.arrays import ints, offsets
from tests.generate import examples

NODES = 12


@settings(max_examples=examples(50))
@given(seed=st.integers(0, 10**6))
def test_each_lane_has_the_least_times_from_its_source(seed):
    random = np.random.default_rng(seed)
    tail, head = np.nonzero(random.random((NODES, NODES)) < 0.2)
    time_s = random.integers(0, 5, len(tail))
    least_s = np.full((NODES, NODES), np.inf)
    least_s[tail, head] = time_s
    np.fill_diagonal(least_s, 0)
    for via in range(NODES):
        least_s = np.minimum(least_s, least_s[:, [via]] + least_s[via])
    graph = JourneyGraph(first_arc=offsets(np.bincount(tail, minlength=NODES)), head=ints(head), time_s=ints(time_s))
    sources = ints(random.integers(NODES, size=random.integers(1, 17)))
    to_node_s, is_pending = lane_array(NODES, np.float32), np.zeros(NODES, bool)
    least_times(graph, sources, to_node_s, is_pending)
    assert to_node_s.T[: len(sources)].tolist() == least_s[sources].tolist()
    assert not is_pending.any()
