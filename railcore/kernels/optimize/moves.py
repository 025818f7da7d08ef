"""The moves that only `optimize` makes, and its choice of a train and a shift for every move."""

import math
from typing import NamedTuple

from railcore.kernels.booking.station_events import StationEvents, aliases_of, boards, rank_of, unaliased
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import item_at, time_at
from railcore.kernels.timetable.editable import EditableTimetable, Version
from railcore.kernels.timetable.edits import group_room_s, open_train, shift, tighten_train
from railcore.kernels.timetable.moves import (
    CONNECT,
    GIVE_WAY,
    REJOIN,
    RELOCATE,
    RESTORE,
    MoveSettings,
    draw_row,
    draw_sign,
    hold,
    make_shared_move,
    neighbour,
)
from railcore.kernels.timetable.restore import restore
from railcore.kernels.timetable.separation import both_published, headway_s
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
DAY_S = 86_400
WIDEST_GAP_S = 1800  # a longer gap to the next train gives no longer a shift


@by_reference
class Proposer(NamedTuple):
    settings: MoveSettings
    trains: Ints  # to choose from, by time: one of each group
    cursor: Ints  # [1]. It wanders along them, so that one move finds the labels of the last in the cache
    transfers: Floats  # [row]: passengers who change trains at its next call, as a multiple of the usual number
    has_single_track: bool


@inlined
def _draw_shift_s(timetable: EditableTimetable, random: RandomState, row: int) -> int:
    """Either way: mostly from a hundredth of the gap between the train's neighbours to much of it, at times less."""
    entries = timetable.entries
    rank = entries.rank[row]
    before_s = min(time_at(entries, rank) - time_at(entries, rank - 1), WIDEST_GAP_S)
    after_s = min(time_at(entries, rank + 1) - time_at(entries, rank), WIDEST_GAP_S)
    fine = uniform(random) < 0.2
    share = 0.4 * math.exp(-4.0 * (uniform(random) + fine))
    step_s = timetable.constraints.windows.step_s
    return (1 + int((before_s + after_s) * share / step_s)) * step_s * draw_sign(random)


@inlined
def _rejoin(timetable: EditableTimetable, random: RandomState, row: int) -> None:
    """Put two trains back at their published spacing. An inherited breach needs that, and chance would never hit it."""
    train_of = timetable.constraints.trains.train
    published_s = timetable.constraints.exceptions.published_s
    time_s = timetable.now.time_s
    other = neighbour(timetable, row, (1 + below(random, 2)) * draw_sign(random))
    ours = 2 * row + 1
    theirs = 2 * other + 1
    if other >= 0 and both_published(published_s, ours, theirs):
        apart_s = time_s[theirs] - time_s[ours] - (published_s[theirs] - published_s[ours])
        apart_s -= shift(timetable, train_of[row], int(apart_s * min(1.5 * uniform(random), 1.0)))
        shift(timetable, train_of[other], -apart_s)


@inlined
def _relocate(timetable: EditableTimetable, random: RandomState, train: int) -> None:
    """Put the train anywhere that its windows allow."""
    earliest_s = group_room_s(timetable, train, -DAY_S)
    latest_s = group_room_s(timetable, train, DAY_S)
    shift(timetable, train, earliest_s + below(random, latest_s - earliest_s + 1))


@inlined
def _draw_passing_loop(timetable: EditableTimetable, random: RandomState, train: int) -> int:
    """One of the train's intermediate stops at which it can be overtaken, or -1."""
    trains = timetable.constraints.trains
    chosen = -1
    seen = 0
    for row in range(trains.first_row[train] + 1, trains.end_row[train] - 1):
        if timetable.constraints.occupations.overtaking[row] and timetable.now.stops[row]:
            seen += 1
            chosen = row if below(random, seen) == 0 else chosen
    return chosen


@inlined
def _give_way(timetable: EditableTimetable, settings: MoveSettings, train: int) -> None:
    """Hold the train at one of its stops while a neighbour overtakes it there."""
    random = settings.random
    occupations = timetable.constraints.occupations
    published_s = timetable.constraints.exceptions.published_s
    time_s = timetable.now.time_s
    row = _draw_passing_loop(timetable, random, train)
    if row < 0:
        return
    other = neighbour(timetable, row - 1, (1, 1, 2, -1)[below(random, 4)]) + 1
    if other == 0 or occupations.track[other] != occupations.track[row] or not open_train(timetable, train):
        return
    tighten_train(timetable, settings.needed_dwell_s, train, 2 * row)
    behind_s = headway_s(occupations, published_s, 2 * row, 2 * other) + 60 * below(random, 2)
    apart_s = time_s[2 * other] - time_s[2 * row] - behind_s
    apart_s -= shift(timetable, train, int(apart_s * uniform(random)))
    apart_s += shift(timetable, timetable.constraints.trains.train[other], -apart_s)
    shift(timetable, train, apart_s)
    ahead_s = headway_s(occupations, published_s, 2 * other + 1, 2 * row + 1) + 60 * below(random, 2)
    hold(timetable, row, time_s[2 * other + 1] + ahead_s - time_s[2 * row + 1], 0)


@inlined
def _is_connection(timetable: EditableTimetable, station_events: StationEvents, feeder: int, row: int) -> bool:
    """Whether a departure is one that people might change to: another train's, and not straight back."""
    track = timetable.constraints.occupations.track
    call = station_events.next_call[feeder]
    return boards(station_events, row) and row != call and track[row] != track[call - 1] ^ 1


@inlined
def _draw_feeder(timetable: EditableTimetable, proposer: Proposer, train: int) -> int:
    """One of the train's rows, as likely as its passengers are to change at its next call; or -1."""
    trains = timetable.constraints.trains
    chosen = -1
    seen = 0.0
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        seen += proposer.transfers[row]
        if uniform(proposer.settings.random) * seen < proposer.transfers[row]:
            chosen = row
    return chosen


@inlined
def _connect(timetable: EditableTimetable, station_events: StationEvents, proposer: Proposer, train: int) -> None:
    """Where people change off this train, make a departure nearby leave just as they are ready."""
    random = proposer.settings.random
    lists = station_events.lists
    feeder = _draw_feeder(timetable, proposer, train)
    if feeder < 0:
        return
    first_transfer = station_events.first_transfer[feeder]
    transfer = first_transfer + below(random, station_events.first_transfer[feeder + 1] - first_transfer)
    rank = lists.rank[transfer]
    step = draw_sign(random)
    to_skip = 1 if below(random, 3) == 2 else 0
    while to_skip >= 0:
        rank += step
        other = item_at(lists, rank) - len(station_events.incoming)
        if other >= station_events.rows:
            return
        other = unaliased(station_events, other)
        if other >= 0 and _is_connection(timetable, station_events, feeder, other):
            to_skip -= 1
    step_s = timetable.constraints.windows.step_s
    wait_s = (time_at(lists, rank) - time_at(lists, lists.rank[transfer])) // step_s * step_s
    other_train = timetable.constraints.trains.train[other]
    draw = uniform(random)
    if draw < 0.2 and wait_s < 0:
        if open_train(timetable, other_train):
            hold(timetable, other, -wait_s, 0)
    else:
        own_share = min(max(3 * draw - 1.3, 0.0), 1.0)
        wait_s -= shift(timetable, train, int(wait_s * own_share))
        shift(timetable, other_train, -wait_s)


@inlined
def _take_along(timetable: EditableTimetable, row: int, by_s: int, reach: int) -> None:
    train = timetable.constraints.trains.train[row]
    if not timetable.changed.holds[train] and timetable.changed.size[0] < reach:
        shift(timetable, train, by_s)


@inlined
def _take_feeders_along(
    timetable: EditableTimetable,
    station_events: StationEvents,
    proposer: Proposer,
    listed: int,
    well_used: float,
    reach: int,
) -> None:
    """Those whose passengers a departure, which is `listed` under this row, would now leave behind."""
    lists = station_events.lists
    row = unaliased(station_events, listed)
    rounding_s = timetable.constraints.windows.step_s - 1
    leaves_s = timetable.now.time_s[2 * row + 1] + 1
    rank = rank_of(station_events, listed)
    while time_at(lists, rank - 1) > max(leaves_s, 0):
        rank -= 1
        if item_at(lists, rank) < len(station_events.incoming):
            feeder = station_events.incoming[item_at(lists, rank)]
            if proposer.transfers[feeder] > well_used and _is_connection(timetable, station_events, feeder, row):
                _take_along(timetable, feeder, leaves_s - time_at(lists, rank) - rounding_s, reach)


@inlined
def _keep_connections(
    timetable: EditableTimetable, station_events: StationEvents, proposer: Proposer, reach: int
) -> None:
    """Take along the trains whose well-used connections with the moved ones would break, up to `reach` in all."""
    trains = timetable.constraints.trains
    lists = station_events.lists
    transfer_count = len(station_events.incoming)
    time_s = timetable.now.time_s
    rounding_s = timetable.constraints.windows.step_s - 1
    well_used = math.exp(4 * uniform(proposer.settings.random) - 2)
    index = 0
    while index < timetable.changed.size[0] < reach:
        train = timetable.changed.trains[index]
        index += 1
        for row in range(trains.first_row[train], trains.end_row[train] - 1):
            if not station_events.is_call[row]:
                continue
            if proposer.transfers[row] > well_used:
                arrival = 2 * station_events.next_call[row]
                later_s = time_s[arrival] - timetable.committed.time_s[arrival]
                for transfer in range(station_events.first_transfer[row], station_events.first_transfer[row + 1]):
                    rank = lists.rank[transfer]
                    ready_s = time_at(lists, rank) + later_s
                    while time_at(lists, rank + 1) < ready_s:
                        rank += 1
                        other = item_at(lists, rank) - transfer_count
                        if other >= station_events.rows:
                            break
                        other = unaliased(station_events, other)
                        if other >= 0 and _is_connection(timetable, station_events, row, other):
                            _take_along(timetable, other, ready_s - time_at(lists, rank) + rounding_s, reach)
            _take_feeders_along(timetable, station_events, proposer, row, well_used, reach)
            for alias in aliases_of(station_events, row, row + 1):
                _take_feeders_along(timetable, station_events, proposer, alias, well_used, reach)


@inlined
def _draw_member(timetable: EditableTimetable, random: RandomState, group: int) -> int:
    next_train = timetable.constraints.ties.next_train
    chosen = group
    seen = 1
    train = next_train[group]
    while train != group:
        seen += 1
        chosen = train if below(random, seen) == 0 else chosen
        train = next_train[train]
    return chosen


@inlined
def next_train(timetable: EditableTimetable, proposer: Proposer, turns: int) -> int:
    """One of the group whose turn it is. Each has so many in a row. Overwrites the cursor and the random state."""
    proposer.cursor[0] = (proposer.cursor[0] + 1) % (turns * len(proposer.trains))
    return _draw_member(timetable, proposer.settings.random, proposer.trains[proposer.cursor[0] // turns])


@subkernel
def propose(
    timetable: EditableTimetable,
    station_events: StationEvents,
    proposer: Proposer,
    given: Version,
    train: int,
    kind: int,
    reach: int,
) -> None:
    """Make a move of this kind on a train. Overwrites `timetable.now` and the random state."""
    settings = proposer.settings
    random = settings.random
    if kind == RESTORE:
        restore(timetable, given, train)
        return
    row = draw_row(timetable, random, train)
    if kind == REJOIN:
        _rejoin(timetable, random, row)
    elif kind == RELOCATE:
        _relocate(timetable, random, train)
    elif kind == GIVE_WAY:
        _give_way(timetable, settings, train)
    elif kind == CONNECT:
        _connect(timetable, station_events, proposer, train)
    else:
        make_shared_move(timetable, settings, kind, row, _draw_shift_s(timetable, random, row))
    if uniform(random) < 0.5:
        _keep_connections(timetable, station_events, proposer, reach)
