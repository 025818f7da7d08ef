"""How a move changes the loads, and what the search charges for overfull trains and short dwells.

Loads are linear in the wishes. So the passengers whose costs a move touched are followed to their destinations twice:
added on the new timetable, and taken off the old. Everyone takes their cheapest journey here. The charge for
crowding stands in for the equilibrium, against which the search weighs it afresh in each round.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.pricing import (
    BUCKET_BITS,
    CHANGE_S,
    EARLIER,
    GROUP,
    NEVER,
    RIDING,
    SOONEST,
    TOUCHED,
    WAITING,
    WORK,
    CostLabels,
    UndoLog,
    cell_of,
    enqueue,
    slot_at,
)
from railcore.kernels.booking.scan import snapped
from railcore.kernels.booking.station_events import END_OF_TIME_S, StationEvents, alights, boards
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.lanes import (
    Lanes,
    differ,
    filled,
    floor,
    if_equal,
    if_less,
    least,
    load,
    most,
    store,
    total,
)
from railcore.kernels.timetable.constraints import DwellSteps, dwell_step
from railcore.model.arrays import Flags, Floats, Ints

NO_NEGATIVE_INDICES = True
ON_BOARD, EXCHANGE = range(2)
WAITS, BOARDS, STAYS = range(3)
STEP_WORK = 3
OVERFULL_STOP_S = 1e7  # for each passenger too many at a stop that cannot last long enough: more than any move gains


class Loading(NamedTuple):
    passengers: Floats  # [ON_BOARD or EXCHANGE, row]
    change: Floats  # the same, by the move
    changed: Ints  # [1 + row]: how many rows it changed, then those rows
    is_changed: Flags  # [row]
    charge: Floats  # [row], in passenger-seconds
    needed_s: Ints  # [row], the dwell that its passengers need if the train stops
    capacity: Floats  # [row]
    inherited_s: Ints  # [row], how much shorter than they need it may be
    most_dwell_s: Ints  # [row], the longest that the stop can be made
    dwell_steps: DwellSteps
    flow: Any  # [3 * row + WAITS, BOARDS or STAYS, lane]: one block's passengers on their way; zero between moves
    period_s: int  # of the passenger model that judges dwells
    scale: float
    crowding_weight: float
    dwell_weight: float


@inlined
def note_row(loading: Loading, row: int) -> None:
    if not loading.is_changed[row]:
        loading.changed[0] += 1
        loading.is_changed[row], loading.changed[loading.changed[0]] = True, row


@inlined
def _add(station_events: StationEvents, log: UndoLog, loading: Loading, row: int, doing: int, flow: Lanes) -> int:
    """Put passengers on a call's train or platform. Returns 1 if the call joins the queue."""
    if not differ(flow, 0.0):
        return 0
    store(loading.flow, 3 * row + doing, load(loading.flow, 3 * row + doing) + flow)
    log.tally[SOONEST] = min(log.tally[SOONEST], station_events.time_s[2 * row + 1] >> BUCKET_BITS)
    return enqueue(station_events, log, row, 1)


@inlined
def _book(
    station_events: StationEvents,
    prices: CostLabels,
    log: UndoLog,
    loading: Loading,
    row: int,
    block: int,
    period_s: int,
) -> int:
    """Start on their way those whose wish lies between a departure and the one before. Returns the calls queued."""
    labels, before, column = (
        prices.labels,
        station_events.earlier[row],
        prices.column[station_events.station[row], block],
    )
    start_s = snapped(float(station_events.time_s[2 * before + 1]), period_s)
    until_s = min(snapped(float(station_events.time_s[2 * row + 1]), period_s), float(END_OF_TIME_S))
    earlier = load(labels, 3 * (prices.first_cell[before] + column) + EARLIER)
    later, slot = load(labels, 3 * (prices.first_cell[row] + column) + WAITING), slot_at(prices, row, start_s)
    cross_s, early, late = (later - earlier) * 0.5, filled(labels, 0.0), filled(labels, 0.0)
    if period_s:
        cross_s = floor((cross_s - start_s + (period_s / 2 + 1 / 128)) * (1 / period_s)) * period_s + start_s
    while start_s < until_s:
        end_s = min(prices.slot_start_s[slot + 1], until_s)
        density, split_s = (
            load(prices.density, prices.first_density[slot] + column),
            least(most(cross_s, start_s), end_s),
        )
        early, late = early + density * (split_s - start_s), late + density * (end_s - split_s)
        slot, start_s = slot + 1, end_s
    queued = _add(station_events, log, loading, row, WAITS, if_less(later, NEVER / 2, late, 0.0))
    early = if_less(earlier, NEVER / 2, early, 0.0)
    while differ(early, 0.0):
        if boards(station_events, before):
            label = (
                load(labels, 3 * (prices.first_cell[before] + column) + RIDING)
                - 2 * station_events.time_s[2 * before + 1]
            )
            boarding = if_equal(label, earlier, early, 0.0)
            queued, early = queued + _add(station_events, log, loading, before, BOARDS, boarding), early - boarding
        before = station_events.earlier[before]
    return queued


@inlined
def _carry(
    station_events: StationEvents,
    prices: CostLabels,
    log: UndoLog,
    loading: Loading,
    row: int,
    block: int,
    riding: float,
    exchanging: float,
) -> int:
    """Take a call's passengers on, adding them times these weights to the changes. Returns the calls queued."""
    labels, cell, onward = prices.labels, 3 * cell_of(prices, station_events, row, block), station_events.onward[row]
    label, waiting = load(labels, cell + RIDING), load(loading.flow, 3 * row + WAITS)
    boarding = if_equal(
        label + (0.0 if boards(station_events, row) else NEVER), load(labels, cell + WAITING), waiting, 0.0
    )
    queued = _add(station_events, log, loading, station_events.later[row], WAITS, waiting - boarding)
    boarding += load(loading.flow, 3 * row + BOARDS)
    through = flow = boarding + load(loading.flow, 3 * row + STAYS)
    for doing in range(3):
        store(loading.flow, 3 * row + doing, 0.0)
    if not differ(flow, 0.0):
        return queued
    if alights(station_events, onward):
        through = if_equal(load(prices.destination, block), station_events.station[onward], 0.0, flow)
        staying = load(labels, 3 * cell_of(prices, station_events, onward, block) + RIDING)
        changing = if_equal(label, staying + prices.fare_s[row], 0.0, through)
        through -= changing
        for moment in range(station_events.first_ready[row], station_events.first_ready[row + 1]):
            best = (
                load(labels, 3 * cell_of(prices, station_events, station_events.caught[moment], block) + WAITING)
                + CHANGE_S
            )
            going = if_equal(label, best + prices.fare_s[row], changing, 0.0)
            queued += _add(station_events, log, loading, station_events.caught[moment], WAITS, going)
            changing -= going
    note_row(loading, row)
    if riding:
        loading.change[ON_BOARD, row] += riding * total(flow)
    if exchanging:
        note_row(loading, onward)
        loading.change[EXCHANGE, row] += exchanging * total(boarding)
        loading.change[EXCHANGE, onward] += exchanging * total(flow - through)
    return queued + _add(station_events, log, loading, onward, STAYS, through)


@subkernel
def _count(
    station_events: StationEvents,
    prices: CostLabels,
    log: UndoLog,
    loading: Loading,
    period_s: int,
    riding: float,
    exchanging: float,
) -> None:
    """Follow the passengers of every touched cell, a block at a time and earliest first."""
    touched, work = log.touched[: log.tally[TOUCHED]], 0
    for block in range(len(prices.destination)):
        group, flag, queued = block // GROUP, 1 << block % GROUP, 0
        first, rows = group * len(log.stale), len(log.stale)
        log.tally[SOONEST] = len(log.bucket_head)
        for entry in touched:
            if first <= entry < first + rows and log.touched_blocks[group, entry - first] & flag:
                queued, work = (
                    queued + _book(station_events, prices, log, loading, entry - first, block, period_s),
                    work + 1,
                )
        bucket = log.tally[SOONEST]
        while queued:
            while log.bucket_head[bucket] < 0:
                bucket += 1
            row = log.bucket_head[bucket]
            log.spoilt[row], log.bucket_head[bucket] = 0, log.bucket_next[row]
            queued, work = (
                queued - 1 + _carry(station_events, prices, log, loading, row, block, riding, exchanging),
                work + 1,
            )
    log.tally[WORK] += STEP_WORK * work


@inlined
def recount(station_events: StationEvents, prices: CostLabels, log: UndoLog, loading: Loading, sign: float) -> None:
    """Loads come from the integrated wishes, but dwells must satisfy the case's own periods."""
    apart = loading.period_s > 0 and len(loading.dwell_steps.from_passengers) > 0
    _count(
        station_events,
        prices,
        log,
        loading,
        0,
        sign,
        0.0 if apart or len(loading.dwell_steps.from_passengers) == 0 else sign,
    )
    if apart:
        _count(station_events, prices, log, loading, loading.period_s, 0.0, sign)


@inlined
def _too_many(loading: Loading, row: int, step: int, exchange: float) -> float:
    """How many of those who board and alight take the stop, at this step of the dwells, beyond its longest."""
    while step > 1 and loading.dwell_steps.dwell_s[step - 1] - loading.inherited_s[row] > loading.most_dwell_s[row]:
        step -= 1
    return exchange - loading.dwell_steps.from_passengers[step - 1] if step else 0.0


@subkernel
def recharge(station_events: StationEvents, loading: Loading, time_s: Ints, stops: Flags, for_good: bool) -> float:
    """How much more the changed rows are charged at these times; `for_good` books the changes."""
    more = 0.0
    for row in loading.changed[1 : 1 + loading.changed[0]]:
        on_board, exchange = (
            loading.passengers[ON_BOARD, row] + loading.change[ON_BOARD, row],
            loading.passengers[EXCHANGE, row] + loading.change[EXCHANGE, row],
        )
        over, charge = (on_board - loading.capacity[row]) / loading.scale, 0.0
        if over > 0:
            charge = (
                loading.crowding_weight
                * (time_s[2 * station_events.onward[row]] - time_s[2 * row + 1])
                * on_board
                * over
                * (1 + over / 2)
            )
        step = dwell_step(loading.dwell_steps, exchange)
        needed_s = loading.dwell_steps.dwell_s[step] - loading.inherited_s[row]
        if stops[row]:
            charge += (
                loading.dwell_weight * max(on_board, 1.0) * max(needed_s - (time_s[2 * row + 1] - time_s[2 * row]), 0)
            )
            if needed_s > loading.most_dwell_s[row]:
                charge += loading.dwell_weight * OVERFULL_STOP_S * (1 + _too_many(loading, row, step, exchange))
        more += charge - loading.charge[row]
        if for_good:
            loading.passengers[ON_BOARD, row], loading.passengers[EXCHANGE, row] = on_board, exchange
            loading.charge[row], loading.needed_s[row] = charge, needed_s
    return more


@subkernel
def close_loading(loading: Loading) -> None:
    for row in loading.changed[1 : 1 + loading.changed[0]]:
        loading.is_changed[row], loading.change[ON_BOARD, row], loading.change[EXCHANGE, row] = False, 0.0, 0.0
    loading.changed[0] = 0


@kernel
def charge_all(station_events: StationEvents, loading: Loading) -> None:
    for row in range(station_events.rows):
        note_row(loading, row)
    recharge(station_events, loading, station_events.time_s, station_events.stops, True)
    close_loading(loading)
