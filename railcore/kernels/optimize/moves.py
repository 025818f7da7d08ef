"""The moves of the search. Each changes a train or a few, and leaves it to `settle` to make room."""

import math
from typing import NamedTuple

from railcore.kernels.booking.station_events import StationEvents, boards, rank_of
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.sorted_lists import item_at, list_at, time_at
from railcore.kernels.timetable.draft import LEAST, MOST, Draft, least_run_s, room_s, shift, slide, take
from railcore.kernels.timetable.traffic import Traffic, published_gap_s
from railcore.model.arrays import Flags, Floats, Ints

NO_NEGATIVE_INDICES = True
SHIFT, SHIFT_MANY, SWAP, REJOIN, RELOCATE, HOLD, GIVE_WAY, CONNECT, TIGHTEN, RESTOP = range(10)
DAY_S = 86_400
MOVES_A_TRAIN = 4


class Moves(NamedTuple):
    trains: Ints  # to choose from, by time
    cursor: Ints  # [1]. It wanders along them, so that one move finds the labels of the last in the cache
    odds: Floats  # of each kind of move, cumulative
    optional: Flags  # [row], the stop may be added or dropped
    needed_s: Ints  # [row], the dwell that its passengers need
    changing: Floats  # [row], passengers who change trains at its onward call, as a multiple of the usual number
    random: RandomState


@inlined
def _some_seconds(traffic: Traffic, draft: Draft, moves: Moves, row: int) -> int:
    """Either way: mostly from a hundredth of the gap between the train's neighbours to much of it, at times less."""
    rank, entries, span_s = traffic.entries.rank[row], traffic.entries, 0
    for step in (-1, 1):
        near = list_at(entries, rank + step) == traffic.track[row]
        span_s += min(abs(time_at(entries, rank + step) - time_at(entries, rank)), 1800) if near else 1800
    fine = uniform(moves.random) < 0.2
    steps = 1 + int(span_s * 0.4 * math.exp(-4.0 * (uniform(moves.random) + fine)) / draft.step_s)
    return steps * draft.step_s * (1 - 2 * below(moves.random, 2))


@inlined
def _neighbour(traffic: Traffic, row: int, places: int) -> int:
    """The row this many trains later on the same track, or -1."""
    rank = min(max(traffic.entries.rank[row] + places, 0), len(traffic.entries.key) - 1)
    return item_at(traffic.entries, rank) if list_at(traffic.entries, rank) == traffic.track[row] else -1


@subkernel
def _set_gap(traffic: Traffic, event: int, gap_s: int, anchor: int) -> None:
    """Set the time from an event to its train's next, moving the side that the anchor, an event, is not on."""
    train, more_s = traffic.train[event >> 1], gap_s - (traffic.time_s[event + 1] - traffic.time_s[event])
    if anchor <= event:
        slide(traffic, event + 1, 2 * traffic.first_row[train + 1], more_s)
    else:
        slide(traffic, 2 * traffic.first_row[train], event + 1, -more_s)


@subkernel
def _tighten(traffic: Traffic, draft: Draft, moves: Moves, first_event: int, end_event: int, anchor: int) -> None:
    """Take all the slack out of the gaps that follow these events."""
    for event in range(first_event, end_event):
        row = event >> 1
        dwell_s = draft.stops[row] * min(max(draft.dwell_s[LEAST, row], moves.needed_s[row]), draft.dwell_s[MOST, row])
        _set_gap(traffic, event, least_run_s(draft, row) if event & 1 else dwell_s, anchor)


@inlined
def _any_event(traffic: Traffic, moves: Moves, train: int) -> int:
    return 2 * traffic.first_row[train] + below(
        moves.random, 2 * (traffic.first_row[train + 1] - traffic.first_row[train])
    )


@inlined
def _hold(traffic: Traffic, draft: Draft, row: int, more_s: int, anchor: int) -> None:
    """Lengthen or shorten a stop, or where there is none the run that follows."""
    event = 2 * row if draft.stops[row] and draft.dwell_s[LEAST, row] < draft.dwell_s[MOST, row] else 2 * row + 1
    gap_s = traffic.time_s[event + 1] - traffic.time_s[event] + more_s
    if event & 1:
        gap_s = max(gap_s, least_run_s(draft, row))
    else:
        gap_s = min(max(gap_s, draft.dwell_s[LEAST, row]), draft.dwell_s[MOST, row])
    _set_gap(traffic, event, gap_s, anchor)


@inlined
def _restop(traffic: Traffic, draft: Draft, moves: Moves, row: int) -> None:
    """Add or drop a stop, or a few in a row; at times the next train does the opposite."""
    stops, count = not draft.stops[row], 1 + int(-0.6 * math.log(1 - uniform(moves.random)))
    for _ in range(1 + (uniform(moves.random) < 0.3)):
        if row < 0 or not take(draft, traffic.train[row]):
            return
        anchor = _any_event(traffic, moves, traffic.train[row])
        for each in range(row, min(row + count, traffic.first_row[traffic.train[row] + 1])):
            if moves.optional[each] and draft.stops[each] != stops:
                draft.stops[each] = stops
                _tighten(traffic, draft, moves, 2 * each - 1, 2 * each + 2, anchor)
        row, stops = _neighbour(traffic, row, 1 - 2 * below(moves.random, 2)), not stops


@inlined
def _give_way(traffic: Traffic, draft: Draft, moves: Moves, train: int) -> None:
    """Hold the train at one of its stops while a neighbour overtakes it there."""
    row, places = -1, 0
    for each in range(traffic.first_row[train] + 1, traffic.first_row[train + 1] - 1):
        if traffic.overtaking[each] and draft.stops[each]:
            places += 1
            row = each if below(moves.random, places) == 0 else row
    other = _neighbour(traffic, row - 1, (1, 1, 2, -1)[below(moves.random, 4)]) + 1 if places else 0
    if other == 0 or traffic.track[other] != traffic.track[row] or not take(draft, train):
        return
    time_s, first, last = traffic.time_s, traffic.first_row[train], traffic.first_row[train + 1] - 1
    _tighten(traffic, draft, moves, 2 * first + 1, 2 * last, 2 * row)
    apart_s = time_s[2 * other] - time_s[2 * row] - traffic.arrival_headway_s - 60 * below(moves.random, 2)
    apart_s -= shift(traffic, draft, train, int(apart_s * uniform(moves.random)))
    shift(traffic, draft, train, apart_s + shift(traffic, draft, traffic.train[other], -apart_s))
    leaves_s = time_s[2 * other + 1] + traffic.departure_headway_s + 60 * below(moves.random, 2)
    _hold(traffic, draft, row, leaves_s - time_s[2 * row + 1], 0)


@inlined
def _connect(traffic: Traffic, station_events: StationEvents, draft: Draft, moves: Moves, train: int) -> None:
    """Where people change off this train, make a departure nearby leave just as they are ready."""
    row, weight = -1, 0.0
    for each in range(traffic.first_row[train], traffic.first_row[train + 1] - 1):
        weight += moves.changing[each]
        if uniform(moves.random) * weight < moves.changing[each]:
            row = each
    if row < 0:
        return
    moment = station_events.first_ready[row] + below(
        moves.random, station_events.first_ready[row + 1] - station_events.first_ready[row]
    )
    rank, step, skip = station_events.lists.rank[moment], 1 - 2 * below(moves.random, 2), below(moves.random, 3) // 2
    while skip >= 0:
        rank += step
        other = item_at(station_events.lists, rank) - len(station_events.feeder)
        if other >= station_events.rows:
            return
        skip -= other >= 0 and _onward(traffic, station_events, row, other)
    wait_s = time_at(station_events.lists, rank) - time_at(station_events.lists, station_events.lists.rank[moment])
    wait_s, how = wait_s // draft.step_s * draft.step_s, uniform(moves.random)
    if how < 0.2 and wait_s < 0:
        if take(draft, traffic.train[other]):
            _hold(traffic, draft, other, -wait_s, 0)
    else:
        wait_s -= shift(traffic, draft, train, int(wait_s * min(max(3 * how - 1.3, 0.0), 1.0)))
        shift(traffic, draft, traffic.train[other], -wait_s)


@inlined
def _onward(traffic: Traffic, station_events: StationEvents, feeder: int, row: int) -> bool:
    """Whether a departure is one that people might change to: another train's, and not straight back."""
    call = station_events.onward[feeder]
    return boards(station_events, row) and row != call and traffic.track[row] != traffic.track[call - 1] ^ 1


@inlined
def _keep_connections(traffic: Traffic, station_events: StationEvents, draft: Draft, moves: Moves) -> None:
    """Take along the trains whose well-used connections with the moved ones would break."""
    lists, fewest, index = station_events.lists, math.exp(4 * uniform(moves.random) - 2), 0
    while index < draft.trains[0]:
        index += 1
        train = draft.trains[index]
        for row in range(traffic.first_row[train], traffic.first_row[train + 1] - 1):
            if not station_events.is_call[row]:
                continue
            later_s = traffic.time_s[2 * station_events.onward[row]] - draft.old_time_s[2 * station_events.onward[row]]
            for moment in range(station_events.first_ready[row], station_events.first_ready[row + 1]):
                rank = lists.rank[moment]
                ready_s = time_at(lists, rank) + later_s
                while moves.changing[row] > fewest and time_at(lists, rank + 1) < ready_s:
                    rank += 1
                    other = item_at(lists, rank) - len(station_events.feeder)
                    if (
                        other >= 0
                        and _onward(traffic, station_events, row, other)
                        and not draft.taken[traffic.train[other]]
                    ):
                        shift(traffic, draft, traffic.train[other], ready_s - time_at(lists, rank) + draft.step_s - 1)
            rank, leaves_s = rank_of(station_events, row), traffic.time_s[2 * row + 1] + 1
            while time_at(lists, rank - 1) > max(leaves_s, 0):
                rank -= 1
                if item_at(lists, rank) < len(station_events.feeder):
                    feeder = station_events.feeder[item_at(lists, rank)]
                    used = moves.changing[feeder] > fewest and _onward(traffic, station_events, feeder, row)
                    if used and not draft.taken[traffic.train[feeder]]:
                        shift(traffic, draft, traffic.train[feeder], leaves_s - time_at(lists, rank) - draft.step_s + 1)


@subkernel
def propose(traffic: Traffic, station_events: StationEvents, draft: Draft, moves: Moves) -> int:
    """Draft a random move, and return its kind."""
    moves.cursor[0] = (moves.cursor[0] + 1) % (MOVES_A_TRAIN * len(moves.trains))
    train, kind, chance = moves.trains[moves.cursor[0] // MOVES_A_TRAIN], 0, uniform(moves.random)
    while chance >= moves.odds[kind]:
        kind += 1
    first, last = traffic.first_row[train], traffic.first_row[train + 1] - 1
    row, anchor = first + below(moves.random, last - first), _any_event(traffic, moves, train)
    by_s = _some_seconds(traffic, draft, moves, row)
    if kind == SHIFT:
        shift(traffic, draft, train, by_s)
    elif kind == SHIFT_MANY:
        count, tapered = 2 + below(moves.random, 5), uniform(moves.random) < 0.5
        for places in range(count):
            other, share = _neighbour(traffic, row, places), math.sin(math.pi * (places + 1) / (count + 1))
            if other >= 0:
                shift(traffic, draft, traffic.train[other], int(by_s * share) if tapered else by_s)
    elif kind == SWAP:
        other = _neighbour(traffic, row, 1 + below(moves.random, 4) // 3)
        if other >= 0:
            apart_s = traffic.time_s[2 * other + 1] - traffic.time_s[2 * row + 1]
            shift(traffic, draft, traffic.train[other], -shift(traffic, draft, train, apart_s))
    elif kind == REJOIN:  # an inherited breach is allowed only at its published spacing, which chance would never hit
        other = _neighbour(traffic, row, (1 + below(moves.random, 2)) * (1 - 2 * below(moves.random, 2)))
        published, gap_s = published_gap_s(traffic, 2 * row + 1, 2 * max(other, 0) + 1)
        if published and other >= 0:
            apart_s = traffic.time_s[2 * other + 1] - traffic.time_s[2 * row + 1] - gap_s
            apart_s -= shift(traffic, draft, train, int(apart_s * min(1.5 * uniform(moves.random), 1.0)))
            shift(traffic, draft, traffic.train[other], -apart_s)
    elif kind == RELOCATE:
        earliest_s, latest_s = room_s(traffic, draft, train, -DAY_S), room_s(traffic, draft, train, DAY_S)
        shift(traffic, draft, train, earliest_s + below(moves.random, latest_s - earliest_s + 1))
    elif kind == GIVE_WAY:
        _give_way(traffic, draft, moves, train)
    elif kind == CONNECT:
        _connect(traffic, station_events, draft, moves, train)
    elif kind == RESTOP:
        _restop(traffic, draft, moves, row)
    elif take(draft, train):
        if kind == HOLD:
            _hold(traffic, draft, row, by_s, anchor)
        elif uniform(moves.random) < 0.5:
            _tighten(traffic, draft, moves, 2 * first + 1, 2 * last, anchor)
        else:
            _tighten(traffic, draft, moves, 2 * row + (row == first), 2 * row + 2, anchor)
    if uniform(moves.random) < 0.5:
        _keep_connections(traffic, station_events, draft, moves)
    return kind
