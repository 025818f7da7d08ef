"""Simulated annealing on a timetable: propose a move, make room for it, price it, and keep or undo it."""

import math
from typing import NamedTuple

from railcore.kernels.booking.cost_labels import INTEGRATED, SEEDS, WORK, CostLabels, UndoLog, clear_log, swap_with_log
from railcore.kernels.booking.loading import Loading, clear_changes, note_row, recharge, recount
from railcore.kernels.booking.pricing import reprice, seed_around
from railcore.kernels.booking.station_events import StationEvents, relink, retime_calls
from railcore.kernels.optimize.moves import Proposer, propose
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.random import uniform
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.conflicts import leaves_service_short
from railcore.kernels.timetable.constraints import TrainRows, rows_of
from railcore.kernels.timetable.editable import EditableTimetable, Version, commit, has_changes, members, undo
from railcore.kernels.timetable.moves import draw_kind, draw_reach
from railcore.kernels.timetable.push_aside import OTHER_MOVES, push_aside
from railcore.model.arrays import Flags, Floats, Ints

NO_NEGATIVE_INDICES = True
TRIED, PRICED, KEPT, CHANGE = range(4)  # what the statistics count for each kind of move
MOVE_WORK = 60
ROW_WORK = 2
PUSHES_A_TRAIN = 2  # of a move's reach


@by_reference
class Pricer(NamedTuple):
    """The passengers' side of the search, which follows the timetable from move to move."""

    station_events: StationEvents
    labels: CostLabels
    log: UndoLog
    loading: Loading
    watched: Flags  # [train]: moving it can change a charge for crowding or for a short dwell


@inlined
def _retime(station_events: StationEvents, trains: TrainRows, changed: Ints, version: Version) -> None:
    for train in changed:
        retime_calls(station_events, trains.first_row[train], trains.end_row[train], version.time_s, version.stops)


@inlined
def _seed(pricer: Pricer, trains: TrainRows, changed: Ints) -> None:
    for train in changed:
        seed_around(pricer.station_events, pricer.log, trains.first_row[train], trains.end_row[train])


@inlined
def _switch(pricer: Pricer, trains: TrainRows, changed: Ints, version: Version, back: bool) -> None:
    """Take the pricer back to the version before a move that it has priced, or forward again."""
    _retime(pricer.station_events, trains, changed, version)
    relink(pricer.station_events, pricer.log.seeds[: pricer.log.counts[SEEDS]])
    swap_with_log(pricer.labels, pricer.log, back)


@inlined
def _is_watched(pricer: Pricer, changed: Ints) -> bool:
    watched = False
    for train in changed:
        watched |= pricer.watched[train]
    return watched


@inlined
def _most_relief_s(pricer: Pricer) -> float:
    """The most that new loads are likely to take off the charges."""
    log = pricer.log
    relief_s = 0.0
    for entry in log.integrated[: log.counts[INTEGRATED]]:
        relief_s += pricer.loading.charge[entry % len(log.is_seed)]
    return relief_s


@inlined
def _price(pricer: Pricer, trains: TrainRows, changed: Ints, now: Version, before: Version, allowed_s: float) -> float:
    """What a move adds to the cost. If that is more than is allowed, the pricer is left as it was before the move."""
    station_events = pricer.station_events
    labels = pricer.labels
    log = pricer.log
    loading = pricer.loading
    _seed(pricer, trains, changed)
    _retime(station_events, trains, changed, now)
    _seed(pricer, trains, changed)
    change_s = reprice(station_events, labels, log, True)
    if _is_watched(pricer, changed) and change_s <= allowed_s + _most_relief_s(pricer):
        recount(station_events, labels, log, loading, 1.0)
        _switch(pricer, trains, changed, before, True)
        recount(station_events, labels, log, loading, -1.0)
        for train in changed:
            for row in rows_of(trains, train):
                note_row(loading, row)
        change_s += recharge(station_events, loading, now.time_s, now.stops, False)
        if change_s <= allowed_s:
            recharge(station_events, loading, now.time_s, now.stops, True)
            _switch(pricer, trains, changed, now, False)
        clear_changes(loading)
    elif change_s > allowed_s:
        _switch(pricer, trains, changed, before, True)
    clear_log(log)
    return change_s


@inlined
def _makes_room(timetable: EditableTimetable, reach: int) -> bool:
    if not (has_changes(timetable) and push_aside(timetable, OTHER_MOVES, PUSHES_A_TRAIN * reach)):
        return False
    short = False
    for train in members(timetable.changed):
        short |= leaves_service_short(timetable, train)
    return not short


@kernel
def anneal(
    timetable: EditableTimetable,
    pricer: Pricer,
    proposer: Proposer,
    temperature_s: float,
    work: int,
    statistics: Floats,
) -> None:
    """Try moves until the pricer's log has counted this much work.

    Overwrites the timetable and the pricer with the moves that are kept, and adds to `statistics[kind, what]`.
    """
    trains = timetable.constraints.trains
    random = proposer.settings.random
    while pricer.log.counts[WORK] < work:
        kind = draw_kind(proposer.settings)
        reach = draw_reach(random)
        allowed_s = -temperature_s * math.log(1 - uniform(random))
        propose(timetable, pricer.station_events, proposer, kind, reach)
        statistics[kind, TRIED] += 1
        change_s = math.inf
        if _makes_room(timetable, reach):
            change_s = _price(pricer, trains, members(timetable.changed), timetable.now, timetable.committed, allowed_s)
            statistics[kind, PRICED] += 1
        pricer.log.counts[WORK] += MOVE_WORK
        for train in members(timetable.changed):
            pricer.log.counts[WORK] += ROW_WORK * len(rows_of(trains, train))
        if change_s <= allowed_s:
            statistics[kind, KEPT] += 1
            statistics[kind, CHANGE] += change_s
            commit(timetable)
        else:
            undo(timetable)
