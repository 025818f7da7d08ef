"""Simulated annealing on a timetable: propose a move, make room for it, price it, and keep or undo it."""

import math
from typing import NamedTuple

from railcore.kernels.booking.cost_labels import WORK
from railcore.kernels.optimize.moves import Proposer, propose
from railcore.kernels.optimize.pricer import Pricer, price
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.random import below, uniform
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.conflicts import leaves_service_short
from railcore.kernels.timetable.constraints import rows_of
from railcore.kernels.timetable.editable import EditableTimetable, Version, commit, differs, has_changes, members, undo
from railcore.kernels.timetable.meets import release_waiting_trains
from railcore.kernels.timetable.moves import RESTORE, draw_kind, draw_reach
from railcore.kernels.timetable.push_aside import LATER_IS_HELD, MOVED_FOLLOWS, MOVED_PRECEDES, OTHER_MOVES, push_aside
from railcore.kernels.timetable.restore import back_off, restore
from railcore.model.arrays import Flags, Floats

NO_NEGATIVE_INDICES = True
TRIED, PRICED, KEPT, CHANGE = range(4)  # what the statistics count for each kind of move
MOVE_WORK = 60
ROW_WORK = 2
SWEEP_WORK = 5  # more for each row, if stations have limits; and again, if their service has
PUSHES_A_TRAIN = 2  # of a move's reach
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
def _more_alterations(timetable: EditableTimetable, alterations: Alterations) -> int:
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
    yielding = OTHER_MOVES
    if proposer.has_single_track:  # there it matters much which of two trains gives way, and how
        yielding = SINGLE_TRACK_YIELDINGS[below(random, len(SINGLE_TRACK_YIELDINGS))]
    if not push_aside(timetable, yielding, PUSHES_A_TRAIN * reach):
        return False
    if proposer.has_single_track and uniform(random) < RELEASING_CHANCE:
        release_waiting_trains(timetable)
        return push_aside(timetable, yielding, PUSHES_A_TRAIN * reach)
    return True


@kernel
def anneal(
    timetable: EditableTimetable,
    pricer: Pricer,
    proposer: Proposer,
    alterations: Alterations,
    temperature_s: float,
    work: int,
    statistics: Floats,
) -> None:
    """Try moves until the pricer's log has counted this much work.

    Overwrites the timetable and the pricer with the moves that are kept, and adds to `statistics[kind, what]`.
    """
    trains = timetable.constraints.trains
    random = proposer.settings.random
    row_work = ROW_WORK + SWEEP_WORK * ((len(timetable.visits.longest_s) > 0) + (len(timetable.unswept.to_s) > 0))
    while pricer.log.counts[WORK] < work:
        kind = draw_kind(proposer.settings)
        reach = draw_reach(random)
        allowed_s = -temperature_s * math.log(1 - uniform(random))
        propose(timetable, pricer.station_events, proposer, alterations.given, kind, reach)
        statistics[kind, TRIED] += 1
        change_s = math.inf
        if _makes_room(timetable, proposer, alterations.given, kind, reach) and _serves_every_station(timetable):
            if alterations.charge_s:
                allowed_s -= alterations.charge_s * _more_alterations(timetable, alterations)
            change_s = price(pricer, timetable, allowed_s, False)
            statistics[kind, PRICED] += 1
        pricer.log.counts[WORK] += MOVE_WORK
        for train in members(timetable.changed):
            pricer.log.counts[WORK] += row_work * len(rows_of(trains, train))
        if change_s <= allowed_s:
            statistics[kind, KEPT] += 1
            statistics[kind, CHANGE] += change_s
            commit(timetable)
        else:
            undo(timetable)


@kernel
def put_back(
    timetable: EditableTimetable, pricer: Pricer, alterations: Alterations, train: int, alone: bool, allowed_s: float
) -> tuple[float, int]:
    """Give a train its given times and stops, with those in its way unless it goes `alone`, if that costs no more.

    Returns the cost, which is infinite if it cannot be done; and how many fewer alterations that makes. A train that
    goes alone is not checked, so then nothing may be allowed.
    """
    restore(timetable, alterations.given, train)
    change_s = math.inf
    if alone or (back_off(timetable, alterations.given, MOST_RESTORED) and _serves_every_station(timetable)):
        change_s = price(pricer, timetable, allowed_s, True)
    fewer = -_more_alterations(timetable, alterations)
    if change_s <= allowed_s:
        commit(timetable)
    else:
        undo(timetable)
    return change_s, fewer
