"""A timetable as delays spread through it: each train's own arcs and its waits for others, in an order to visit."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.delays.spread import ARC, BETWEEN_TRAINS, DelayGraph
from railcore.kernels.runtime.records import Records
from railcore.kernels.timetable.constraints import Constraints
from railcore.model.arrays import Floats, Ints, floats, ints, offsets, pair_order
from railcore.model.linking import ALONE
from railcore.model.parameters.delays import Delays
from railcore.model.schedule import Schedule
from railcore.operations.checker.track import runs_in_works
from railcore.operations.constraints import gap_limits_s
from railcore.operations.events import event_times
from railcore.operations.waits import HELD, Waits, waits_of

NO_WAIT = -1
EVENT_STRIDE = 0x9E3779B9  # between the keys of one train's events


class Spreading(NamedTuple):
    graph: DelayGraph
    waits: Waits
    wait_of: Ints  # [arc], or NO_WAIT
    own: Records  # [event]: the arc by which its own train comes to it
    timetabled_slack_s: Floats  # [event]: the part of that arc's slack by which it is longer than the rules ask

    def alone(self) -> "Spreading":
        """With no waits."""
        events = ints(np.arange(len(self.own) + 1))
        graph = DelayGraph(head=events[:-1], first_arc=events, arc=self.own)
        no_waits = self.waits.take(np.zeros(0, np.int64))
        return self._replace(graph=graph, waits=no_waits, wait_of=np.full(len(self.own), NO_WAIT, np.int32))


def spreading_of(schedule: Schedule, constraints: Constraints, delays: Delays, dwell_s: Ints | None) -> Spreading:
    """`dwell_s[row]` is what passengers need, if the case has such a rule."""
    time_s = event_times(schedule)
    events = len(time_s)
    waits = waits_of(schedule, constraints)
    slack_s = _timetabled_slack_s(schedule, constraints, dwell_s)
    own = _own_arcs(schedule, delays, slack_s)
    between = _plain_arcs(waits.tail)
    between["slack_s"] = waits.slack_s
    between["most_s"][waits.kind == HELD] = delays.hold_s
    arc = np.concatenate([own, between])
    head = ints(np.append(np.arange(events), waits.head))
    wait_of = ints(np.append(np.full(events, NO_WAIT), np.arange(len(between))))

    # Events that wait for each other in a ring are one. The first of them takes all their arcs, and the rest copy it.
    is_instant = np.append(time_s, -1)[arc["tail"]] == time_s[head]
    leader = np.append(_leaders(events, arc["tail"][is_instant], head[is_instant]), events)
    if len(follower := np.flatnonzero(leader != np.arange(events + 1))):
        arc["tail"] = leader[arc["tail"]]
        head = leader[head]
        kept = arc["tail"] != head
        arc = np.concatenate([arc[kept], _plain_arcs(leader[follower])])
        head = ints(np.append(head[kept], follower))
        wait_of = ints(np.append(wait_of[kept], np.full(len(follower), NO_WAIT)))
        is_instant = np.append(is_instant[kept], np.ones(len(follower), bool))

    in_turn = ints(pair_order(time_s, _depths(events, arc["tail"][is_instant], head[is_instant])))
    turn = np.empty(events, np.int32)
    turn[in_turn] = np.arange(events)
    order = pair_order(turn[head], ints(wait_of != NO_WAIT))
    graph = DelayGraph(head=in_turn, first_arc=offsets(np.bincount(turn[head])), arc=arc.take(order))
    return Spreading(graph=graph, waits=waits, wait_of=ints(wait_of[order]), own=own, timetabled_slack_s=slack_s)


def _plain_arcs(tail: Any) -> Records:
    """From these events, with no slack, no limit and no delay of their own."""
    arc = np.zeros(len(tail), ARC)
    arc["tail"] = tail
    arc["train"] = BETWEEN_TRAINS
    arc["most_s"] = np.inf
    return arc


def _timetabled_slack_s(schedule: Schedule, constraints: Constraints, dwell_s: Ints | None) -> Floats:
    """[event] There is none at a train's ends: its delay at the origin is one of leaving."""
    least_s, _ = gap_limits_s(constraints, schedule.stops, dwell_s)
    least_s[1::2] += _slowed_s(schedule)
    slack_s = floats(np.maximum(np.diff(event_times(schedule), prepend=0) - np.roll(least_s, 1), 0))
    slack_s[2 * schedule.origin_row] = slack_s[2 * schedule.origin_row + 1] = slack_s[2 * schedule.final_row + 1] = 0
    return slack_s


def _own_arcs(schedule: Schedule, delays: Delays, slack_s: Floats) -> Records:
    """[event] The run or the dwell that ends with it. A train comes to its origin from an event that is on time."""
    time_s = event_times(schedule)
    origin = 2 * schedule.origin_row
    planned_s = np.diff(time_s, prepend=0)
    planned_s[origin] = 0
    run_s = planned_s * np.tile([1, 0], len(schedule))

    arc = _plain_arcs(np.arange(len(time_s)) - 1)
    arc["tail"][origin] = len(time_s)
    arc["train"] = np.repeat(schedule.train, 2)
    arc["slack_s"] = np.minimum(slack_s + run_s * (delays.recovery_percent / 100), planned_s)
    arc["mean_s"] = run_s * (delays.run_percent / 100)
    arc["mean_s"][origin] = delays.origin_s
    arc["key"] = _keys(schedule)
    return arc


def _slowed_s(schedule: Schedule) -> Ints:
    """[row] What works add to its run."""
    works = schedule.case.restrictions
    if works is None:
        return np.zeros(len(schedule), np.int32)
    work, row, _ = runs_in_works(schedule, works)
    return ints(np.bincount(row, ints(works["add_s"], missing=0)[work], len(schedule)))


def _keys(schedule: Schedule) -> Ints:
    """[event] By its train's id and its place in the run. Coupled portions are one train, and draw as one."""
    train_key = np.array([zlib.crc32(train.encode()) for train in schedule.train_ids.to_pylist()], np.int64)
    formation = schedule.linking.formation
    row = np.where(formation == ALONE, np.arange(len(schedule)), formation)
    train = schedule.train[row]
    leaving_key = train_key[train] + 2 * (row - schedule.origin_row[train]).astype(np.int64) * EVENT_STRIDE
    key = np.repeat(np.roll(leaving_key, 1) + EVENT_STRIDE, 2)
    key[2 * schedule.origin_row] = leaving_key[schedule.origin_row]
    return key.astype(np.int32)


def _leaders(events: int, tail: Ints, head: Ints) -> Ints:
    """[event] The lowest event that it both waits for and holds up, through these arcs."""
    leader = ints(np.arange(events))
    while len(tail):  # an arc whose tail waits for nothing is in no ring, nor one whose head holds up nothing
        may_ring = np.isin(tail, head, kind="table") & np.isin(head, tail, kind="table")
        if may_ring.all():
            break
        tail, head = tail[may_ring], head[may_ring]
    if not len(tail):
        return leader
    from scipy.sparse import coo_array  # it is slow to import, and few timetables have a ring
    from scipy.sparse.csgraph import connected_components

    arcs = coo_array((np.ones(len(tail)), (tail, head)), shape=(events, events)).tocsr()
    _, ring = connected_components(arcs, connection="strong")
    lowest = np.full(events, events, np.int32)
    np.minimum.at(lowest, ring, leader)
    return ints(lowest[ring])


def _depths(events: int, tail: Ints, head: Ints) -> Ints:
    """[event] The most of these arcs, which form no ring, that lead to it one after another."""
    depth = np.zeros(events, np.int32)
    while len(tail):
        depth[head] += 1
        is_reached = np.zeros(events, bool)
        is_reached[head] = True
        tail, head = tail[is_reached[tail]], head[is_reached[tail]]
    return depth
