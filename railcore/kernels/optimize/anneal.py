"""Simulated annealing over the moves."""

import math

from railcore.kernels.booking.loading import Loading, close_loading, note_row, recharge, recount
from railcore.kernels.booking.pricing import (
    SEEDS,
    TOUCHED,
    WORK,
    CostLabels,
    UndoLog,
    close_log,
    exchange_with_log,
    reprice,
    seed_around,
)
from railcore.kernels.booking.station_events import StationEvents, place, relink
from railcore.kernels.optimize.moves import Moves, propose
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.random import uniform
from railcore.kernels.timetable.draft import Draft, close_draft, settle
from railcore.kernels.timetable.traffic import Traffic
from railcore.model.arrays import Flags, Floats

NO_NEGATIVE_INDICES = True
TRIED, PRICED, KEPT, CHANGE = range(4)
MOVE_WORK = 60
ROW_WORK = 2


@inlined
def _differs(traffic: Traffic, draft: Draft) -> bool:
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        for event in range(2 * traffic.first_row[train], 2 * traffic.first_row[train + 1]):
            if (
                traffic.time_s[event] != draft.old_time_s[event]
                or draft.stops[event >> 1] != draft.old_stops[event >> 1]
            ):
                return True
    return False


@inlined
def _place(traffic: Traffic, station_events: StationEvents, draft: Draft, old: bool) -> None:
    time_s, stops = (draft.old_time_s, draft.old_stops) if old else (traffic.time_s, draft.stops)
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        place(station_events, traffic.first_row[train], traffic.first_row[train + 1], time_s, stops)


@inlined
def _switch(
    traffic: Traffic, station_events: StationEvents, prices: CostLabels, log: UndoLog, draft: Draft, old: bool
) -> None:
    """Go back to the state before a move that has been priced, or forward again."""
    _place(traffic, station_events, draft, old)
    relink(station_events, log.seeds[: log.tally[SEEDS]])
    exchange_with_log(prices, log, old)


@inlined
def _seed(traffic: Traffic, station_events: StationEvents, draft: Draft, log: UndoLog) -> None:
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        seed_around(station_events, log, traffic.first_row[train], traffic.first_row[train + 1])


@inlined
def _relief(traffic: Traffic, draft: Draft, log: UndoLog, loading: Loading, watched: Flags) -> float:
    """The most that new loads are likely to take off the charges; -1 if no moved train is near a watched load."""
    near = False
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        near |= watched[train]
    if not near:
        return -1.0
    relief = 0.0
    for entry in log.touched[: log.tally[TOUCHED]]:
        relief += loading.charge[entry % len(log.stale)]
    return relief


@kernel
def anneal(
    traffic: Traffic,
    station_events: StationEvents,
    prices: CostLabels,
    log: UndoLog,
    loading: Loading,
    draft: Draft,
    moves: Moves,
    watched: Flags,
    temperature: float,
    work: int,
    record: Floats,
) -> None:
    """Try moves until the log has counted this much work, adding to `record[kind of move, what]`."""
    while log.tally[WORK] < work:
        kind, keep = propose(traffic, station_events, draft, moves), False
        allowed = -temperature * math.log(1 - uniform(moves.random))
        record[kind, TRIED] += 1
        if _differs(traffic, draft) and settle(traffic, draft):
            _seed(traffic, station_events, draft, log)
            _place(traffic, station_events, draft, False)
            _seed(traffic, station_events, draft, log)
            change, relief = reprice(station_events, prices, log, True), _relief(traffic, draft, log, loading, watched)
            keep = change <= allowed + max(relief, 0.0)
            loads_matter = keep and relief >= 0
            if loads_matter:
                recount(station_events, prices, log, loading, 1.0)
            if loads_matter or not keep:
                _switch(traffic, station_events, prices, log, draft, True)
            if loads_matter:
                recount(station_events, prices, log, loading, -1.0)
                for train in draft.trains[1 : 1 + draft.trains[0]]:
                    for row in range(traffic.first_row[train], traffic.first_row[train + 1]):
                        note_row(loading, row)
                change += recharge(station_events, loading, traffic.time_s, draft.stops, False)
                keep = change <= allowed
                if keep:
                    recharge(station_events, loading, traffic.time_s, draft.stops, True)
                    _switch(traffic, station_events, prices, log, draft, False)
                close_loading(loading)
            close_log(log)
            record[kind, PRICED] += 1
            record[kind, KEPT] += keep
            record[kind, CHANGE] += change if keep else 0.0
        for train in draft.trains[1 : 1 + draft.trains[0]]:
            log.tally[WORK] += ROW_WORK * (traffic.first_row[train + 1] - traffic.first_row[train])
        log.tally[WORK] += MOVE_WORK
        close_draft(traffic, draft, keep)
