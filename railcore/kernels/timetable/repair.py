"""Clear conflicts on the event graph, deciding the order of two trains only when they meet.

Each conflict becomes arcs, which `separate` opens by moving as little as it must. Trains that this brings into
conflict are dealt with in turn, earliest first.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import kernel, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.timetable.graph import (
    ARCS,
    EARLIER,
    LATER,
    MEMBERS,
    MOVED,
    NO_LIMIT,
    Graph,
    add_arc,
    drop_arcs,
    keep,
    separate,
    undo,
)
from railcore.kernels.timetable.traffic import Traffic, enter, first_clash, first_shortage, headway_s, published_gap_s
from railcore.model.arrays import Flags, Ints

CLEAR, BLOCKED, UNFINISHED = range(3)
KEEP_ORDER, SWAP, AS_PUBLISHED, TURN = range(4)
SWAP_RELUCTANCE = 2  # trains change order only if that moves less than half as much


class Mending(NamedTuple):
    """Arcs `2 e` and `2 e + 1` of the graph tie event `e` to the next of its train, from below and from above."""

    wish_s: Ints  # [event]: where it would rather be
    least_gap_s: Ints  # [event]: to the next of its train
    most_gap_s: Ints  # [event]
    window_s: Ints  # [EARLIER or LATER, event]: scratch for `fit`
    unchecked: Flags  # [train]
    stuck: Ints  # the two rows of the last conflict that could not be cleared
    random: RandomState


@kernel
def tie_trains(graph: Graph, mending: Mending) -> None:
    """Make the arcs along the trains, switched off until `fit`."""
    drop_arcs(graph, 0)
    for event in range(len(mending.wish_s) - 1):
        add_arc(graph, event, event + 1, NO_LIMIT)
        add_arc(graph, event + 1, event, NO_LIMIT)
    keep(graph)


@kernel
def fit(graph: Graph, traffic: Traffic, mending: Mending, train: int, shift_s: int) -> bool:
    """Put a train as near its wished times plus a shift as its own limits and its arcs allow. False if they clash.

    Its runs are then rigid, as in the paper, until it is loosened.
    """
    first, last = 2 * traffic.first_row[train], 2 * traffic.first_row[train + 1] - 1
    window_s, time_s, own_arcs = mending.window_s, graph.time_s, 2 * len(mending.wish_s) - 2
    for event in range(last, first - 1, -1):
        earliest_s, latest_s = graph.bound_s[EARLIER, event], graph.bound_s[LATER, event]
        for way in range(2):
            arc = graph.first_arc[way, event]
            while arc >= own_arcs:
                if way == EARLIER:
                    earliest_s = max(earliest_s, time_s[graph.end[way, arc]] + graph.least_s[arc])
                else:
                    latest_s = min(latest_s, time_s[graph.end[way, arc]] - graph.least_s[arc])
                arc = graph.next_arc[way, arc]
        if event < last:
            earliest_s = max(earliest_s, window_s[EARLIER, event + 1] - mending.most_gap_s[event])
            latest_s = min(latest_s, window_s[LATER, event + 1] - mending.least_gap_s[event])
        if earliest_s > latest_s or (event < last and mending.least_gap_s[event] > mending.most_gap_s[event]):
            return False
        window_s[EARLIER, event], window_s[LATER, event] = earliest_s, latest_s
    for event in range(first, last + 1):
        earliest_s, latest_s = window_s[EARLIER, event], window_s[LATER, event]
        if event > first:
            earliest_s = max(earliest_s, time_s[event - 1] + mending.least_gap_s[event - 1])
            latest_s = min(latest_s, time_s[event - 1] + mending.most_gap_s[event - 1])
        time_s[event] = min(max(mending.wish_s[event] + shift_s, earliest_s), latest_s)
        if event == first:  # the rest of a train that cannot leave when it would follows its start
            shift_s = time_s[event] - mending.wish_s[event]
    for event in range(first, last):
        graph.least_s[2 * event] = mending.least_gap_s[event]
        graph.least_s[2 * event + 1] = time_s[event] - time_s[event + 1] if event & 1 else -mending.most_gap_s[event]
    enter(traffic, train)
    mending.unchecked[train] = True
    return True


@subkernel
def _loosen(graph: Graph, traffic: Traffic, train: int) -> None:
    """Let a train run slower than it does."""
    for row in range(traffic.first_row[train], traffic.first_row[train + 1] - 1):
        graph.least_s[2 * (2 * row + 1) + 1] = NO_LIMIT


@subkernel
def _impose(graph: Graph, traffic: Traffic, ahead: int, behind: int, how: int, way: int) -> bool:
    """Order two rows' trains over the whole stretch on which they cannot overtake, or hand over a trainset."""
    if how == TURN:
        return separate(graph, 2 * ahead, 2 * behind + 1, traffic.turnaround_s, way)
    if how == SWAP:
        ahead, behind = behind, ahead
    track = traffic.track
    while min(ahead, behind) > 0 and not traffic.overtaking[ahead] and track[ahead - 1] == track[behind - 1] >= 0:
        ahead, behind = ahead - 1, behind - 1
    while True:
        for end in range(1, 3):
            tail, head = 2 * ahead + end, 2 * behind + end
            if how == AS_PUBLISHED:
                published, gap_s = published_gap_s(traffic, tail, head)
                held = (
                    published and separate(graph, tail, head, gap_s, way) and separate(graph, head, tail, -gap_s, way)
                )
            else:
                held = separate(graph, tail, head, headway_s(traffic, tail, head), way)
            if not held:
                return False
        ahead, behind = ahead + 1, behind + 1
        if traffic.overtaking[ahead] or track[ahead] < 0 or track[ahead] != track[behind]:
            return True


@subkernel
def _settle(
    graph: Graph, traffic: Traffic, mending: Mending, ahead: int, behind: int, hows: tuple[int, int], ways: int
) -> bool:
    """Clear one conflict in whichever of these ways takes the events least far from their wished times."""
    best_s, best_how, best_way = np.inf, -1, -1
    for how in range(hows[0], hows[1] + 1):
        for way in range(ways):
            if _impose(graph, traffic, ahead, behind, how, way):
                cost_s = 0.0
                for event in graph.moved[: graph.tally[MOVED]]:
                    now_s, was_s, wish_s = graph.time_s[event], graph.kept_s[event], mending.wish_s[event]
                    # Counting the move itself too keeps two trains from pushing each other to and fro.
                    cost_s += abs(now_s - wish_s) - abs(was_s - wish_s) + 2 * abs(now_s - was_s)
                cost_s *= SWAP_RELUCTANCE if how == SWAP else 1
                if cost_s <= best_s if how == best_how else cost_s < best_s:  # late rather than early
                    best_s, best_how, best_way = cost_s, how, way
            undo(graph)
    if best_how < 0:
        return False
    _impose(graph, traffic, ahead, behind, best_how, best_way)
    entered = -1
    for event in graph.moved[: graph.tally[MOVED]]:
        train = traffic.train[event >> 1]
        if train != entered:
            enter(traffic, train)
            mending.unchecked[train], entered = True, train
    keep(graph)
    return True


@kernel
def clear_conflicts(graph: Graph, traffic: Traffic, mending: Mending, reorder: bool, steps: int) -> int:
    """Work through the unchecked trains. Without `reorder` this is the paper's A4: one order, rigid runs.

    BLOCKED leaves the conflict in `mending.stuck`. UNFINISHED means that the steps or the room for arcs ran out.
    """
    first_row = traffic.first_row
    for _ in range(steps):
        train, leaves_s = -1, 0
        for other in range(len(mending.unchecked)):
            if mending.unchecked[other] and (train < 0 or traffic.time_s[2 * first_row[other] + 1] < leaves_s):
                train, leaves_s = other, traffic.time_s[2 * first_row[other] + 1]
        if train < 0:
            return CLEAR
        if graph.tally[ARCS] + 4 * (first_row[train + 1] - first_row[train]) > len(graph.least_s):
            break
        ahead, behind, push_s = first_clash(traffic, train, first_row[train])
        hows = (KEEP_ORDER, AS_PUBLISHED if reorder else KEEP_ORDER)
        if push_s < 0:
            ahead, behind = behind, ahead
        elif push_s == 0:
            leaving, arriving, _ = first_shortage(traffic, train)
            if leaving < 0:
                mending.unchecked[train] = False
                continue
            ahead, behind, hows = (
                first_row[(leaving if arriving < 0 else arriving) + 1] - 1,
                first_row[leaving],
                (TURN, TURN),
            )
        settled = False
        for attempt in range(2 if reorder else 1):
            if attempt:
                _loosen(graph, traffic, traffic.train[ahead])
                _loosen(graph, traffic, traffic.train[behind])
            settled = _settle(graph, traffic, mending, ahead, behind, hows, 2 if reorder else 1)
            if settled:
                break
        if not settled:
            mending.stuck[0], mending.stuck[1] = ahead, behind
            return BLOCKED
    return UNFINISHED


@kernel
def lift(graph: Graph, traffic: Traffic, mending: Mending, radius_s: int) -> None:
    """Free a train of a blocked conflict from the order decided for it, and put it down near its wished times.

    It takes the nearest place where it clashes with nothing, if there is one within the radius, else any.
    """
    event = graph.members[below(mending.random, graph.tally[MEMBERS])]
    row = mending.stuck[below(mending.random, 2)] if uniform(mending.random) < 0.7 else event >> 1
    train, own_arcs = traffic.train[row], 2 * len(mending.wish_s) - 2
    origin = traffic.first_row[train]
    for event in range(2 * origin, 2 * traffic.first_row[train + 1]):
        for way in range(2):
            arc = graph.first_arc[way, event]
            while arc >= own_arcs:
                graph.least_s[arc] = NO_LIMIT
                arc = graph.next_arc[way, arc]
    places = 128
    for place in range(places + 1):
        shift_s = radius_s * ((place + 1) // 2) * (1 if place & 1 else -1) * 2 // places
        if place == places:
            shift_s = below(mending.random, 2 * radius_s + 1) - radius_s
        fit(graph, traffic, mending, train, shift_s)
        if first_clash(traffic, train, origin)[0] < 0 and first_shortage(traffic, train)[0] < 0:
            return


@kernel
def ease_back(graph: Graph, traffic: Traffic, mending: Mending) -> None:
    """Return each train towards its wished times, wherever that takes it nearer and brings no conflict."""
    for train in range(len(mending.unchecked)):
        origin = traffic.first_row[train]
        events = range(2 * origin, 2 * traffic.first_row[train + 1])
        away_s = 0
        for event in events:
            graph.kept_s[event] = graph.time_s[event]
            away_s += abs(graph.time_s[event] - mending.wish_s[event])
        if away_s and fit(graph, traffic, mending, train, 0):
            for event in events:
                away_s -= abs(graph.time_s[event] - mending.wish_s[event])
            if away_s < 0 or first_clash(traffic, train, origin)[0] >= 0 or first_shortage(traffic, train)[0] >= 0:
                for event in events:
                    graph.time_s[event] = graph.kept_s[event]
                enter(traffic, train)
        for event in events:
            graph.kept_s[event] = -1
