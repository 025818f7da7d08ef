from itertools import count, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from railcore.kernels.insert.delays import DelayCosts, empty_stack, least_delays
from railcore.kernels.insert.orders import OPEN, Steps, first_conflict, propagate, read_orders
from railcore.kernels.timetable.arcs import AS_GIVEN, FIRST_LEADS, ORDERS, SECOND_LEADS, Arcs, Meetings
from railcore.kernels.timetable.breach import FOLLOWING
from railcore.kernels.timetable.graph import empty_graph
from railcore.model.arrays import ints, offsets

EVENTS = 6
arc = st.tuples(st.integers(0, EVENTS - 1), st.integers(0, EVENTS - 1), st.integers(-6, 4)).filter(
    lambda a: a[0] != a[1]
)
meetings = st.lists(st.lists(st.lists(arc, max_size=2), min_size=ORDERS, max_size=ORDERS), max_size=3)
times = st.lists(st.integers(0, 9), min_size=EVENTS, max_size=EVENTS)


def as_arcs(arcs):
    return Arcs(*(ints([arc[part] for arc in arcs]) for part in range(3)))


def raised(release_s, arcs, steps):
    time_s = list(release_s)
    for _ in range(80):
        for tail, head, least_s in arcs:
            time_s[head] = max(time_s[head], time_s[tail] + least_s)
        for event, planned_s in zip(steps.event, steps.planned_s):
            while time_s[event] % steps.step_s and time_s[event] != planned_s:
                time_s[event] += 1
    return time_s


def as_steps(step_s, planned_s):
    """Every other event is a call."""
    return Steps(step_s, ints(range(0, EVENTS, 2)), ints(planned_s[::2]))


def as_meetings(given):
    options = [option for meeting in given for option in meeting]
    return Meetings(
        arcs=as_arcs([arc for option in options for arc in option]),
        first_arc=offsets([len(option) for option in options]),
        first_option=offsets([len(meeting) for meeting in given]),
        rule=ints([FOLLOWING] * len(given)),
        parties=np.zeros((len(given), 2), np.int32),
        previous=ints([-1] * len(given)),
    )


@given(meetings, times)
def test_the_order_read_is_the_first_whose_arcs_all_hold(given, time_s):
    def holds(option):
        return option and all(time_s[head] - time_s[tail] >= least_s for tail, head, least_s in option)

    order = ints([0] * len(given))
    read_orders(as_meetings(given), ints(time_s), order)
    assert order.tolist() == [next((o for o in range(ORDERS) if holds(meeting[o])), OPEN) for meeting in given]


@given(meetings, times, st.sets(st.integers(0, EVENTS - 1)), st.data())
def test_the_first_conflict_is_the_earliest_broken_arc_of_a_watched_meeting(given, time_s, watched, data):
    given = [[first or [(0, 2, 1)], second or [(2, 0, 1)], third] for first, second, third in given]
    event = st.integers(0, EVENTS - 1)
    parties = [data.draw(st.tuples(event, event)) for _ in given]
    numbers = count()
    conflicts = []
    for meeting, (options, (one, other)) in enumerate(zip(given, parties)):
        numbered = [[(next(numbers), *arc) for arc in option] for option in options]
        broken = [
            [(time_s[tail], arc) for arc, tail, head, least_s in option if time_s[head] - time_s[tail] < least_s]
            for option in numbered
        ]
        if watched & {one, other} and all(broken[order] for order in range(ORDERS) if options[order]):
            by_entry = FIRST_LEADS if time_s[one] <= time_s[other] else SECOND_LEADS
            order = AS_GIVEN if options[AS_GIVEN] else by_entry
            conflict_s, arc = broken[order][0]
            conflicts.append((conflict_s, meeting, order, arc))
    expected = min(conflicts)[1:] if conflicts else (-1, -1, -1)

    with_parties = as_meetings(given)._replace(parties=ints(parties).reshape(-1, 2))
    assert first_conflict(with_parties, ints(time_s), np.isin(np.arange(EVENTS), list(watched))) == expected


@given(st.lists(arc, max_size=5), meetings, times, times, st.data())
def test_propagation_matches_raising_one_event_at_a_time(along, given, release_s, room_s, data):
    steps = as_steps(data.draw(st.integers(1, 3)), data.draw(times))
    latest_s = [release + room for release, room in zip(release_s, room_s)]
    graph = empty_graph(ints(release_s), ints(release_s), ints(latest_s), 11)
    for _ in range(2):  # a graph is used again and again
        order = [data.draw(st.integers(OPEN, ORDERS - 1)) for _ in given]
        arcs = along + [arc for meeting, o in zip(given, order) if o != OPEN for arc in meeting[o]]
        expected = raised(release_s, arcs, steps)
        fits = propagate(graph, as_arcs(along), steps, as_meetings(given), ints(order), ints(release_s))
        assert fits == all(np.less_equal(expected, latest_s))
        assert not fits or graph.time_s.tolist() == expected


@given(meetings, times, times, st.integers(0, 2), st.integers(1, 5), st.integers(1, 3))
def test_least_delays_match_trying_every_order(given, planned_s, room_s, most_late, nodes, step_s):
    """Three trains of two events each. The first is new, and a party to every meeting."""
    given = [[first or [(0, 2, 1)], second or [(2, 0, 1)], third] for first, second, third in given]
    steps = as_steps(step_s, planned_s)
    latest_s, weight, expected = np.add(planned_s, room_s), np.array([0, 0.25, 1, 1, 1, 1]), np.inf
    for options in product(*(filter(None, meeting) for meeting in given)):
        time_s = np.array(raised(planned_s, [arc for option in options for arc in option], steps))
        if (time_s <= latest_s).all() and (time_s > planned_s).reshape(3, 2)[1:].any(axis=1).sum() <= most_late:
            expected = min(expected, weight @ (time_s - planned_s))

    graph = empty_graph(ints(planned_s), ints(planned_s), ints(latest_s), 6)
    stack = empty_stack(len(given), EVENTS, as_meetings(given))
    costs = DelayCosts(
        first_event=ints([0, 2, 4, 6]),
        is_new=np.arange(EVENTS) < 2,
        planned_s=ints(planned_s),
        weight=weight,
        most_late_trains=most_late,
    )
    depth, cost = least_delays(graph, steps, as_meetings(given), costs, stack, -1, np.inf, nodes)
    while depth >= 0:
        depth, cost = least_delays(graph, steps, as_meetings(given), costs, stack, depth, cost, nodes)
    assert cost == pytest.approx(expected)
    assert cost == np.inf or weight @ (stack.best_s - planned_s) == pytest.approx(cost)
