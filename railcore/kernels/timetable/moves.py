"""The kinds of move, and the moves that `optimize` and `design` share. `operations.moves` has the table of them all.

A move edits `timetable.now` and leaves it to `push_aside` to make room.
"""

import math
from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import item_at, rank_from, time_at
from railcore.kernels.timetable.constraints import is_intermediate
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.edits import lengthen, may_wait, open_train, shift, tighten, tighten_train
from railcore.kernels.timetable.meets import move_meet
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
SHARED_KINDS = 9
SHIFT, SHIFT_MANY, SHIFT_AROUND, SWAP, HOLD, TIGHTEN, CHANGE_STOPS, MOVE_MEET, WAIT_IN_LOOP = range(SHARED_KINDS)
OPTIMIZE_KINDS = SHARED_KINDS + 5
REJOIN, RELOCATE, GIVE_WAY, CONNECT, RESTORE = range(SHARED_KINDS, OPTIMIZE_KINDS)
KINDS = OPTIMIZE_KINDS + 4  # the last are those of `design`
CHANGE_VEHICLES, CHANGE_ROUTE, ADD_TRAIN, REMOVE_TRAIN = range(OPTIMIZE_KINDS, KINDS)
USUAL_REACH = 10  # trains


@by_reference
class MoveSettings(NamedTuple):
    chances: Floats  # [kind]: of it or an earlier kind
    needed_dwell_s: Ints  # [row]: what its passengers needed when last counted
    random: RandomState


@inlined
def draw_kind(settings: MoveSettings) -> int:
    draw = uniform(settings.random)
    kind = 0
    while settings.chances[kind] <= draw:
        kind += 1
    return kind


@inlined
def draw_sign(random: RandomState) -> int:
    return 2 * below(random, 2) - 1


@inlined
def draw_reach(random: RandomState) -> int:
    """How many trains one move may draw in. Any number can come up, but a large one seldom: it is dear to price."""
    return int(USUAL_REACH / math.sqrt(1 - uniform(random)))


@inlined
def draw_row(timetable: EditableTimetable, random: RandomState, train: int) -> int:
    """One of the rows from which a train leaves."""
    trains = timetable.constraints.trains
    return trains.first_row[train] + below(random, trains.end_row[train] - trains.first_row[train] - 1)


@inlined
def draw_event(timetable: EditableTimetable, random: RandomState, train: int) -> int:
    trains = timetable.constraints.trains
    return 2 * trains.first_row[train] + below(random, 2 * (trains.end_row[train] - trains.first_row[train]))


@inlined
def neighbour(timetable: EditableTimetable, row: int, later_by: int) -> int:
    """The row that enters the same track so many trains later, or -1."""
    entries = timetable.entries
    track = timetable.constraints.occupations.track[row]
    rank = entries.rank[row] + later_by
    return item_at(entries, rank) if entries.first[track] <= rank < entries.end[track] else -1


@inlined
def hold(timetable: EditableTimetable, row: int, more_s: int, anchor: int) -> None:
    """Lengthen or shorten an open train's wait at a row or, where that has no freedom, the run that follows."""
    lengthen(timetable, 2 * row if may_wait(timetable, row) else 2 * row + 1, more_s, anchor)


@inlined
def _wait_in_loop(timetable: EditableTimetable, random: RandomState, row: int, anchor: int) -> None:
    """Give an open train a new wait before single track, of up to the time that it takes to run there and back.

    A wait that lets another train through is far longer than the usual hold, and gains nothing until it is complete.
    """
    time_s = timetable.now.time_s
    step_s = timetable.constraints.windows.step_s
    if timetable.constraints.occupations.single[row] and may_wait(timetable, row):
        wait_s = step_s * below(random, 2 * (time_s[2 * row + 2] - time_s[2 * row + 1]) // step_s + 1)
        lengthen(timetable, 2 * row, wait_s - (time_s[2 * row + 1] - time_s[2 * row]), anchor)


@inlined
def _shift_many(timetable: EditableTimetable, random: RandomState, row: int, by_s: int) -> None:
    """Shift a few trains that follow one another on a track: all alike, or the middle ones most."""
    count = 2 + below(random, 5)
    tapered = uniform(random) < 0.5
    for index in range(count):
        other = neighbour(timetable, row, index)
        share = math.sin(math.pi * (index + 1) / (count + 1)) if tapered else 1.0
        if other >= 0:
            shift(timetable, timetable.constraints.trains.train[other], int(by_s * share))


@inlined
def _shift_around(timetable: EditableTimetable, random: RandomState, row: int, by_s: int) -> None:
    """Shift the trains that use a section at about one time, one way or both: all alike, or the nearest most."""
    entries = timetable.entries
    time_s = timetable.now.time_s[2 * row + 1]
    farthest = neighbour(timetable, row, draw_sign(random) * (1 + below(random, 6)))
    span_s = 1 + abs(timetable.now.time_s[2 * farthest + 1] - time_s if farthest >= 0 else by_s)
    tapered = uniform(random) < 0.5
    for reverse in range(1 + below(random, 2)):
        track = timetable.constraints.occupations.track[row] ^ reverse
        for rank in range(rank_from(entries, track, time_s - span_s), rank_from(entries, track, time_s + span_s)):
            share = 1 - abs(time_at(entries, rank) - time_s) / span_s if tapered else 1.0
            shift(timetable, timetable.constraints.trains.train[item_at(entries, rank)], int(by_s * share))


@inlined
def _swap(timetable: EditableTimetable, random: RandomState, row: int) -> None:
    """Let a train and the next on its track, or at times the one after, take each other's departure."""
    other = neighbour(timetable, row, 2 if uniform(random) < 0.25 else 1)
    if other >= 0:
        train_of = timetable.constraints.trains.train
        apart_s = timetable.now.time_s[2 * other + 1] - timetable.now.time_s[2 * row + 1]
        moved_s = shift(timetable, train_of[row], apart_s)
        shift(timetable, train_of[other], -moved_s)


@inlined
def _change_stops(timetable: EditableTimetable, settings: MoveSettings, row: int) -> None:
    """Add or drop a stop, or a few in a row. At times a train beside this one does the opposite."""
    trains = timetable.constraints.trains
    random = settings.random
    stops = not timetable.now.stops[row]
    count = 1 + int(-0.6 * math.log(1 - uniform(random)))
    for _ in range(2 if uniform(random) < 0.3 else 1):
        if row < 0 or not open_train(timetable, trains.train[row]):
            return
        anchor = draw_event(timetable, random, trains.train[row])
        for each in range(row, min(row + count, trains.end_row[trains.train[row]])):
            is_allowed = trains.may_stop[each] if stops else trains.may_pass[each]
            if is_allowed and is_intermediate(trains, each) and timetable.now.stops[each] != stops:
                timetable.now.stops[each] = stops
                tighten(timetable, settings.needed_dwell_s, 2 * each - 1, 2 * each + 2, anchor)
        row = neighbour(timetable, row, draw_sign(random))
        stops = not stops


@subkernel
def make_shared_move(timetable: EditableTimetable, settings: MoveSettings, kind: int, row: int, by_s: int) -> None:
    """Make a move of a shared kind at this row. `by_s` is the search's own draw of a shift, either way."""
    random = settings.random
    train = timetable.constraints.trains.train[row]
    if kind == SHIFT:
        shift(timetable, train, by_s)
    elif kind == SHIFT_MANY:
        _shift_many(timetable, random, row, by_s)
    elif kind == SHIFT_AROUND:
        _shift_around(timetable, random, row, by_s)
    elif kind == SWAP:
        _swap(timetable, random, row)
    elif kind == CHANGE_STOPS:
        _change_stops(timetable, settings, row)
    elif kind == MOVE_MEET:
        move_meet(timetable, random, settings.needed_dwell_s, train)
    elif kind == WAIT_IN_LOOP and open_train(timetable, train):
        _wait_in_loop(timetable, random, row, draw_event(timetable, random, train))
    elif kind == HOLD and open_train(timetable, train):
        anchor = draw_event(timetable, random, train)
        if timetable.constraints.occupations.single[row] and uniform(random) < 0.3:  # to reach a meet later
            lengthen(timetable, 2 * row + 1, by_s, anchor)
        else:
            hold(timetable, row, by_s, anchor)
    elif kind == TIGHTEN and open_train(timetable, train):
        anchor = draw_event(timetable, random, train)
        if uniform(random) < 0.5:
            tighten_train(timetable, settings.needed_dwell_s, train, anchor)
        else:
            tighten(timetable, settings.needed_dwell_s, 2 * row, 2 * row + 2, anchor)
