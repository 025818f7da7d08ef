"""How late each event is on each day, and whose fault that is.

An event is as late as its worst *arc* makes it, and never early. An arc passes on the delay of its tail, less its
slack. One along a train's own way may add a primary delay. Arcs are listed by head, after all those into their tails.

A *vector* is as many days as there are lanes, and a thread takes a *block* of vectors through all the arcs.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.delays.draws import draw_exponentials
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import (
    Lanes,
    add_totals,
    filled,
    if_less,
    lane_count,
    least,
    load,
    most,
    store,
    stretch,
    total,
)
from railcore.kernels.runtime.records import Records, record
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
LANES = lane_count(np.float32)
BLOCK_VECTORS = 8
BETWEEN_TRAINS = -1
COST_S, EXPOSURE = range(2)  # what `blame` sums for each arc
LATE_S, LATE_SQUARED, UNPUNCTUAL = range(3)  # what `tally` sums for each event

# `train` is BETWEEN_TRAINS unless the arc is that train's own. It adds an exponential delay of `mean_s`, drawn by
# `key`, and passes on no more than `most_s`.
ARC = record(int32="tail train key", float32="slack_s mean_s most_s")


class DelayGraph(NamedTuple):
    head: Ints  # [turn]: every event, once
    first_arc: Ints  # [turn + 1]. The first arc is the train's own, or comes from an event that is as late
    arc: Records


class Lateness(NamedTuple):
    late_s: Any  # [vectors * event + vector, lane]. One event more than the timetable has is always on time
    vectors: int


class DayBlock(NamedTuple):
    first: int  # vector
    vectors: int
    day_key: Any  # [day]
    is_day: Any  # [day]: 1, or 0 in a lane that is left over. Nothing is late there
    drawn: Any  # [day], scratch; finite


@inlined
def late_at(lateness: Lateness, event: int, vector: int) -> Lanes:
    return load(lateness.late_s, lateness.vectors * event + vector)


@inlined
def _draw(arc: Any, block: DayBlock) -> None:
    if arc.mean_s > 0:
        draw_exponentials(arc.key, block.day_key, block.is_day, block.drawn)


@inlined
def _passed_on_s(arc: Any, block: DayBlock, vector: int, tail_s: Lanes) -> Lanes:
    """After `_draw`."""
    return least(tail_s - arc.slack_s + stretch(block.drawn, LANES * vector) * arc.mean_s, arc.most_s)


@kernel
def spread(graph: DelayGraph, block: DayBlock, lateness: Lateness, alone_s: Any) -> None:
    """Overwrite a block's days of `lateness`.

    `alone_s[block.vectors * train + vector]` must be 0. It ends as how late the train would be with no others about.
    """
    on_time = len(graph.head)
    for turn, head in enumerate(graph.head):
        so_far = on_time
        for index in range(graph.first_arc[turn], graph.first_arc[turn + 1]):
            arc = graph.arc[index]
            _draw(arc, block)
            for vector in range(block.vectors):
                at = block.first + vector
                passed_s = _passed_on_s(arc, block, vector, late_at(lateness, arc.tail, at))
                store(lateness.late_s, lateness.vectors * head + at, most(passed_s, late_at(lateness, so_far, at)))
            so_far = head
            if arc.train != BETWEEN_TRAINS and (arc.mean_s > 0 or arc.slack_s > 0):
                for vector in range(block.vectors):
                    own = block.vectors * arc.train + vector
                    store(alone_s, own, most(_passed_on_s(arc, block, vector, load(alone_s, own)), 0.0))


@kernel
def tally(lateness: Lateness, punctual_s: float, first: int, end: int, sums: Any) -> None:
    """Add to `sums[event, what]`, in single precision, over all days, for the events from `first` to before `end`."""
    zero = filled(lateness.late_s, 0.0)
    for event in range(first, end):
        late_s = squares = unpunctual = zero
        for vector in range(lateness.vectors):
            day_s = late_at(lateness, event, vector)
            late_s += day_s
            squares += day_s * day_s
            unpunctual += if_less(zero + punctual_s, day_s, 1.0, 0.0)
        add_totals(sums, event, (late_s, squares, unpunctual, zero))  # it takes four


@inlined
def _pass_back(exposed: Any, block: DayBlock, event: int, vector: int, passengers: Lanes) -> None:
    at = block.vectors * event + vector
    store(exposed, at, load(exposed, at) + passengers)


@kernel
def blame(
    graph: DelayGraph, block: DayBlock, lateness: Lateness, exposure: Floats, exposed: Any, own_s: Any, blamed: Floats
) -> None:
    """Trace the passengers' delay back along the arcs that caused it, on a block's days.

    `exposure[event]` is what a second's delay costs there directly. For each arc but an event's first, adds to
    `blamed[arc]` the COST_S of the delay that it added, and the EXPOSURE that it passes to its tail.
    `exposed[block.vectors * event + vector]` must be 0, and `own_s[vector]` is scratch.
    """
    zero = filled(exposed, 0.0)
    for turn in range(len(graph.head) - 1, -1, -1):
        head = graph.head[turn]
        own = graph.arc[graph.first_arc[turn]]
        for vector in range(block.vectors):
            _pass_back(exposed, block, head, vector, stretch(block.is_day, LANES * vector) * exposure[head])

        if graph.first_arc[turn + 1] > graph.first_arc[turn] + 1:
            _draw(own, block)
            for vector in range(block.vectors):
                tail_s = late_at(lateness, own.tail, block.first + vector)
                store(own_s, vector, most(_passed_on_s(own, block, vector, tail_s), 0.0))
        for index in range(graph.first_arc[turn] + 1, graph.first_arc[turn + 1]):
            arc = graph.arc[index]
            _draw(arc, block)
            cost_s = passed_back = zero
            for vector in range(block.vectors):
                at = block.first + vector
                late_s = late_at(lateness, head, at)
                passed_s = _passed_on_s(arc, block, vector, late_at(lateness, arc.tail, at))
                added_s = if_less(passed_s, late_s, 0.0, late_s - load(own_s, vector))
                passengers = if_less(zero, added_s, load(exposed, block.vectors * head + vector), 0.0)
                cost_s += passengers * added_s
                _pass_back(exposed, block, head, vector, zero - passengers)
                passengers = if_less(passed_s, arc.most_s, passengers, 0.0)
                _pass_back(exposed, block, arc.tail, vector, passengers)
                passed_back += passengers
            blamed[index, COST_S] += total(cost_s)
            blamed[index, EXPOSURE] += total(passed_back)

        for vector in range(block.vectors):
            passengers = load(exposed, block.vectors * head + vector)
            late_s = late_at(lateness, head, block.first + vector)
            if own.slack_s > 0:  # where the train is back on time, a second more would not have mattered
                passengers = if_less(zero, late_s, passengers, 0.0)
            _pass_back(exposed, block, own.tail, vector, passengers)
