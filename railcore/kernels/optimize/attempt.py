"""A move up to its pricing: draw it, make it, and make room for it."""

from typing import NamedTuple

from railcore.kernels.booking.station_events import StationEvents
from railcore.kernels.optimize.moves import Proposer, propose
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import below, uniform
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.conflicts import leaves_service_short
from railcore.kernels.timetable.constraints import rows_of
from railcore.kernels.timetable.editable import EditableTimetable, Version, differs, has_changes, members
from railcore.kernels.timetable.meets import release_waiting_trains
from railcore.kernels.timetable.moves import RESTORE, draw_kind
from railcore.kernels.timetable.push_aside import LATER_IS_HELD, MOVED_FOLLOWS, MOVED_PRECEDES, OTHER_MOVES, push_aside
from railcore.kernels.timetable.restore import back_off, restore
from railcore.model.arrays import Flags

NO_NEGATIVE_INDICES = True
STATISTICS = 3  # for each kind of move
TRIED, KEPT, CHANGE = range(STATISTICS)
MOVE_WORK = 60
ROW_WORK = 2
SWEEP_WORK = 5  # more for each row, if stations have limits; and again, if their service has
PUSHES_A_TRAIN = 2  # of a move's reach
OWN_PUSHES = 3  # of a move that has no reach
SINGLE_TRACK_YIELDINGS = (*[OTHER_MOVES] * 4, LATER_IS_HELD, LATER_IS_HELD, MOVED_FOLLOWS, MOVED_PRECEDES)
RELEASING_CHANCE = 0.6
MOST_RESTORED = 200  # trains, at once


@by_reference
class Alterations(NamedTuple):
    """What a plan is charged for differing from the timetable that was given."""

    given: Version
    is_counted: Flags  # [train]: it is lone, or the first of its pattern
    charge_s: float  # for each of those that differs


@inlined
def more_alterations(timetable: EditableTimetable, alterations: Alterations) -> int:
    trains = timetable.constraints.trains
    more = 0
    for train in members(timetable.changed):
        if alterations.is_counted[train]:
            more += int(differs(trains, train, timetable.now, alterations.given))
            more -= int(differs(trains, train, timetable.committed, alterations.given))
    return more


@inlined
def _serves_every_station(timetable: EditableTimetable) -> bool:
    short = False
    for train in members(timetable.changed):
        short |= leaves_service_short(timetable, train)
    return not short


@inlined
def _makes_room(timetable: EditableTimetable, proposer: Proposer, given: Version, kind: int, reach: int) -> bool:
    if not has_changes(timetable):
        return False
    if kind == RESTORE:
        return back_off(timetable, given, MOST_RESTORED)
    random = proposer.settings.random
    if reach == 0:  # the train itself makes way, and so finds the ends of the gaps that it fits in
        return push_aside(timetable, MOVED_FOLLOWS if below(random, 2) else MOVED_PRECEDES, OWN_PUSHES)
    yielding = OTHER_MOVES
    if proposer.has_single_track:  # there it matters much which of two trains gives way, and how
        yielding = SINGLE_TRACK_YIELDINGS[below(random, len(SINGLE_TRACK_YIELDINGS))]
    if not push_aside(timetable, yielding, PUSHES_A_TRAIN * reach):
        return False
    if proposer.has_single_track and uniform(random) < RELEASING_CHANCE:
        release_waiting_trains(timetable)
        return push_aside(timetable, yielding, PUSHES_A_TRAIN * reach)
    return True


@subkernel
def attempt(
    timetable: EditableTimetable,
    station_events: StationEvents,
    proposer: Proposer,
    alterations: Alterations,
    train: int,
    reach: int,
) -> tuple[int, bool]:
    """Make a random move of a train. Returns its kind, and whether the timetable then keeps every rule.

    The same timetable and random state give the same move.
    """
    kind = draw_kind(proposer.settings)
    propose(timetable, station_events, proposer, alterations.given, train, kind, reach)
    return kind, _makes_room(timetable, proposer, alterations.given, kind, reach) and _serves_every_station(timetable)


@inlined
def attempt_to_restore(timetable: EditableTimetable, alterations: Alterations, train: int, alone: bool) -> bool:
    """Give a train its given times and stops, with those in its way. Returns whether that keeps every rule.

    A train that goes `alone` is not checked.
    """
    restore(timetable, alterations.given, train)
    return alone or (back_off(timetable, alterations.given, MOST_RESTORED) and _serves_every_station(timetable))


@inlined
def move_work(timetable: EditableTimetable) -> int:
    """What the move has taken so far."""
    row_work = ROW_WORK + SWEEP_WORK * ((len(timetable.visits.longest_s) > 0) + (len(timetable.unswept.to_s) > 0))
    work = MOVE_WORK
    for train in members(timetable.changed):
        work += row_work * len(rows_of(timetable.constraints.trains, train))
    return work
