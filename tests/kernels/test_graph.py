import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from railcore.kernels.timetable.graph import empty_graph, keep, roll_back, separate
from railcore.model.arrays import ints

EVENTS = 5
event = st.integers(0, EVENTS - 1)
arcs = st.lists(st.tuples(event, event, st.integers(-6, 8)).filter(lambda arc: arc[0] != arc[1]), max_size=12)
windows = st.lists(st.lists(st.integers(0, 20), min_size=3, max_size=3).map(sorted), min_size=EVENTS, max_size=EVENTS)


def bellman_ford_finds_times(earliest_s, latest_s, arcs):
    time_s = list(earliest_s)
    for _ in range(EVENTS + 1):
        for tail, head, least_s in arcs:
            time_s[head] = max(time_s[head], time_s[tail] + least_s)
    return all(time_s[head] - time_s[tail] >= least_s for tail, head, least_s in arcs) and all(time_s <= latest_s)


@given(windows=windows, arcs=arcs, way=st.integers(0, 1))
def test_an_arc_is_added_exactly_when_bellman_ford_finds_times(windows, arcs, way):
    earliest_s, time_s, latest_s = map(ints, zip(*windows))
    graph, held = empty_graph(time_s, earliest_s, latest_s, len(arcs)), []
    for arc in arcs:
        before_s, added = time_s.copy(), separate(graph, *arc, way)
        assert added == bellman_ford_finds_times(earliest_s, latest_s, [*held, arc])
        if added:
            keep(graph)
            held.append(arc)
        else:
            roll_back(graph)
            assert np.array_equal(time_s, before_s)
        assert all(time_s[head] - time_s[tail] >= least_s for tail, head, least_s in held)
        assert (earliest_s <= time_s).all() and (time_s <= latest_s).all()
