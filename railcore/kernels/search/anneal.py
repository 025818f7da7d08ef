"""Simulated annealing over the moves."""

import math

from railcore.kernels.jit import inlined, kernel
from railcore.kernels.random import uniform
from railcore.kernels.search.draft import Draft, close_draft, settle
from railcore.kernels.search.loading import Loading, close_loading, note_row, recharge, recount
from railcore.kernels.search.moves import Moves, propose
from railcore.kernels.search.platforms import Platforms, place, relink
from railcore.kernels.search.pricing import (
    SEEDS,
    TOUCHED,
    WORK,
    Ledger,
    Prices,
    close_ledger,
    exchange_with_log,
    reprice,
    seed_around,
)
from railcore.kernels.traffic import Traffic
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
def _place(traffic: Traffic, platforms: Platforms, draft: Draft, old: bool) -> None:
    time_s, stops = (draft.old_time_s, draft.old_stops) if old else (traffic.time_s, draft.stops)
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        place(platforms, traffic.first_row[train], traffic.first_row[train + 1], time_s, stops)


@inlined
def _switch(traffic: Traffic, platforms: Platforms, prices: Prices, ledger: Ledger, draft: Draft, old: bool) -> None:
    """Go back to the state before a move that has been priced, or forward again."""
    _place(traffic, platforms, draft, old)
    relink(platforms, ledger.seeds[: ledger.tally[SEEDS]])
    exchange_with_log(prices, ledger, old)


@inlined
def _seed(traffic: Traffic, platforms: Platforms, draft: Draft, ledger: Ledger) -> None:
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        seed_around(platforms, ledger, traffic.first_row[train], traffic.first_row[train + 1])


@inlined
def _relief(traffic: Traffic, draft: Draft, ledger: Ledger, loading: Loading, watched: Flags) -> float:
    """The most that new loads are likely to take off the charges; -1 if no moved train is near a watched load."""
    near = False
    for train in draft.trains[1 : 1 + draft.trains[0]]:
        near |= watched[train]
    if not near:
        return -1.0
    relief = 0.0
    for entry in ledger.touched[: ledger.tally[TOUCHED]]:
        relief += loading.charge[entry % len(ledger.stale)]
    return relief


@kernel
def anneal(
    traffic: Traffic,
    platforms: Platforms,
    prices: Prices,
    ledger: Ledger,
    loading: Loading,
    draft: Draft,
    moves: Moves,
    watched: Flags,
    temperature: float,
    work: int,
    record: Floats,
) -> None:
    """Try moves until the ledger has counted this much work, adding to `record[kind of move, what]`."""
    while ledger.tally[WORK] < work:
        kind, keep = propose(traffic, platforms, draft, moves), False
        allowed = -temperature * math.log(1 - uniform(moves.random))
        record[kind, TRIED] += 1
        if _differs(traffic, draft) and settle(traffic, draft):
            _seed(traffic, platforms, draft, ledger)
            _place(traffic, platforms, draft, False)
            _seed(traffic, platforms, draft, ledger)
            change, relief = reprice(platforms, prices, ledger, True), _relief(traffic, draft, ledger, loading, watched)
            keep = change <= allowed + max(relief, 0.0)
            loads_matter = keep and relief >= 0
            if loads_matter:
                recount(platforms, prices, ledger, loading, 1.0)
            if loads_matter or not keep:
                _switch(traffic, platforms, prices, ledger, draft, True)
            if loads_matter:
                recount(platforms, prices, ledger, loading, -1.0)
                for train in draft.trains[1 : 1 + draft.trains[0]]:
                    for row in range(traffic.first_row[train], traffic.first_row[train + 1]):
                        note_row(loading, row)
                change += recharge(platforms, loading, traffic.time_s, draft.stops, False)
                keep = change <= allowed
                if keep:
                    recharge(platforms, loading, traffic.time_s, draft.stops, True)
                    _switch(traffic, platforms, prices, ledger, draft, False)
                close_loading(loading)
            close_ledger(ledger)
            record[kind, PRICED] += 1
            record[kind, KEPT] += keep
            record[kind, CHANGE] += change if keep else 0.0
        for train in draft.trains[1 : 1 + draft.trains[0]]:
            ledger.tally[WORK] += ROW_WORK * (traffic.first_row[train + 1] - traffic.first_row[train])
        ledger.tally[WORK] += MOVE_WORK
        close_draft(traffic, draft, keep)
