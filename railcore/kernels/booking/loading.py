"""How a move changes the loads, and what the search charges for overfull trains and short dwells.

Loads are linear in the demand. So the passengers whose costs a move changed are followed to their destinations twice:
added on the new timetable, and taken off the old. Everyone takes their cheapest journey here. The charge for crowding
stands in for the equilibrium, and the search scales it to the equilibrium's cost in each round.

Passengers whom a move puts on another train at exactly the same cost may be missed, as when two trains that they change
to swap their times. Their loads are then wrong until the next round, which starts from a full assignment.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.cost_labels import (
    BLOCKS_A_GROUP,
    EARLY,
    FIRST_BUCKET,
    INTEGRATED,
    NEVER,
    RIDING,
    WAITING,
    WORK,
    CostLabels,
    UndoLog,
    bucket_of,
    cell_of,
    dequeue,
    early_offset_s,
    enqueue,
    label_by_changing,
    label_of,
    late_offset_s,
    slot_at,
    waiting_offset_s,
)
from railcore.kernels.booking.perception import both_weights
from railcore.kernels.booking.scan import snapped
from railcore.kernels.booking.station_events import (
    END_OF_TIME_S,
    StationEvents,
    leaves_at_s,
    transfers_after,
)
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
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.constraints import DwellSteps, dwell_step
from railcore.model.arrays import Flags, Floats, Ints

NO_NEGATIVE_INDICES = True
ON_BOARD, EXCHANGE = range(2)  # passengers as a train leaves a call, and those who board or alight there
WAITS, BOARDS, STAYS = range(3)  # at a call: on the platform, bound for this very train, or on board already
STEP_WORK = 3
TIE_S = 1 / 128  # so that rounding never decides for a period whose midpoint is a tie: it leaves early
OVERFULL_STOP_S = 1e7  # for each passenger too many at a stop that cannot last long enough: more than any move gains


@by_reference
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
    scale: float  # the passengers over capacity in which crowding is measured
    crowding_weight: float
    dwell_weight: float


@inlined
def note_row(loading: Loading, row: int) -> None:
    """Add a row to `loading.changed`, so that `recharge` looks at it."""
    if not loading.is_changed[row]:
        loading.is_changed[row] = True
        loading.changed[0] += 1
        loading.changed[loading.changed[0]] = row


@inlined
def _add_flow(station_events: StationEvents, log: UndoLog, loading: Loading, row: int, state: int, flow: Lanes) -> int:
    """Add `flow[lane]` to the row's entry in `loading.flow`, and queue the row. Returns 1 if it was not yet queued."""
    if not differ(flow, 0.0):
        return 0
    store(loading.flow, 3 * row + state, load(loading.flow, 3 * row + state) + flow)
    log.counts[FIRST_BUCKET] = min(log.counts[FIRST_BUCKET], bucket_of(station_events, row))
    return enqueue(station_events, log, row, 1)


@inlined
def _book(
    station_events: StationEvents,
    labels: CostLabels,
    log: UndoLog,
    loading: Loading,
    row: int,
    block: int,
    period_s: int,
) -> int:
    """Add to `loading.flow` those who desire to leave between a call's departure and the previous one.

    They wait for this or a later train, or board the best earlier one. Returns how many calls that adds to the queue.
    """
    previous = station_events.previous_departure[row]
    column = labels.column[station_events.station[row], block]
    start_s = snapped(float(leaves_at_s(station_events, previous)), period_s)
    until_s = min(snapped(float(leaves_at_s(station_events, row)), period_s), float(END_OF_TIME_S))
    early = label_of(labels, labels.first_cell[previous] + column, EARLY)
    waiting = label_of(labels, labels.first_cell[row] + column, labels.late_kind)
    crossing_s = (waiting - early) * (1 / both_weights(labels.perception))
    if period_s:
        early_periods = floor((crossing_s - start_s + (period_s / 2 + TIE_S)) * (1 / period_s))
        crossing_s = early_periods * period_s + start_s

    slot = slot_at(labels, row, start_s)
    leave_early = filled(labels.values, 0.0)
    leave_late = filled(labels.values, 0.0)
    while start_s < until_s:
        end_s = min(labels.slot_start_s[slot + 1], until_s)
        density = load(labels.density, labels.first_density[slot] + column)
        split_s = least(most(crossing_s, start_s), end_s)
        leave_early += density * (split_s - start_s)
        leave_late += density * (end_s - split_s)
        slot += 1
        start_s = end_s
    leave_early = if_less(early, NEVER / 2, leave_early, 0.0)
    leave_late = if_less(waiting, NEVER / 2, leave_late, 0.0)

    queued = 0
    if labels.late_kind == WAITING:
        queued += _add_flow(station_events, log, loading, row, WAITS, leave_late)
    else:  # they do not choose as those who change trains do
        while differ(leave_late, 0.0):  # on to the departure that gave each lane its label
            riding = label_of(labels, labels.first_cell[row] + column, RIDING)
            boarding = if_equal(riding + late_offset_s(labels, station_events, row), waiting, leave_late, 0.0)
            queued += _add_flow(station_events, log, loading, row, BOARDS, boarding)
            leave_late -= boarding
            row = station_events.next_departure[row]
    while differ(leave_early, 0.0):  # back to the departure that gave each lane its `EARLY` label
        riding = label_of(labels, labels.first_cell[previous] + column, RIDING)
        boarding = if_equal(riding + early_offset_s(labels, station_events, previous), early, leave_early, 0.0)
        queued += _add_flow(station_events, log, loading, previous, BOARDS, boarding)
        leave_early -= boarding
        previous = station_events.previous_departure[previous]
    return queued


@inlined
def _carry(
    station_events: StationEvents,
    labels: CostLabels,
    log: UndoLog,
    loading: Loading,
    row: int,
    block: int,
    load_weight: float,
    exchange_weight: float,
) -> int:
    """Move a call's passengers in `loading.flow` on to their next calls. Returns how many that adds to the queue.

    Those who ride its leg, and those who board or alight, are added times their weights to `loading.change`.
    """
    cell = cell_of(labels, station_events, row, block)
    next_call = station_events.next_call[row]
    riding = label_of(labels, cell, RIDING)
    boarding_s = waiting_offset_s(labels, station_events, row)
    on_platform = load(loading.flow, 3 * row + WAITS)
    boarding = if_equal(riding + boarding_s, label_of(labels, cell, WAITING), on_platform, 0.0)
    queued = _add_flow(station_events, log, loading, station_events.next_departure[row], WAITS, on_platform - boarding)
    boarding += load(loading.flow, 3 * row + BOARDS)
    on_board = boarding + load(loading.flow, 3 * row + STAYS)
    for state in range(3):
        store(loading.flow, 3 * row + state, 0.0)
    if not differ(on_board, 0.0):
        return queued
    if row >= station_events.own_rows:  # an alias
        state = STAYS if station_events.is_seat[row] else BOARDS
        return queued + _add_flow(station_events, log, loading, next_call, state, on_board)

    staying = on_board
    seated = filled(labels.values, 0.0)
    if station_events.stops[next_call]:
        alights_at = station_events.station[next_call] if station_events.sets_down[row] else -1
        staying = if_equal(load(labels.destination, block), alights_at, 0.0, on_board)
        if_staying = label_of(labels, cell_of(labels, station_events, next_call, block), RIDING)
        changing = if_equal(riding, if_staying + labels.fare_s[row], 0.0, staying)
        staying -= changing
        arrives_s = station_events.time_s[2 * next_call]
        for transfer in transfers_after(station_events, row):
            outgoing = station_events.outgoing[transfer]
            if_changing = label_by_changing(labels, station_events, outgoing, block, arrives_s)
            taking_it = if_equal(riding, if_changing + labels.fare_s[row], changing, 0.0)
            queued += _add_flow(station_events, log, loading, outgoing, WAITS, taking_it)
            changing -= taking_it
            if station_events.is_seat[outgoing]:
                seated += taking_it

    note_row(loading, row)
    if load_weight:
        loading.change[ON_BOARD, row] += load_weight * total(on_board)
    if exchange_weight:
        note_row(loading, next_call)
        loading.change[EXCHANGE, row] += exchange_weight * total(boarding)
        loading.change[EXCHANGE, next_call] += exchange_weight * total(on_board - staying - seated)
    return queued + _add_flow(station_events, log, loading, next_call, STAYS, staying)


@subkernel
def _follow_passengers(
    station_events: StationEvents,
    labels: CostLabels,
    log: UndoLog,
    loading: Loading,
    period_s: int,
    load_weight: float,
    exchange_weight: float,
) -> None:
    """Add to `loading.change` the journeys of those in the log's integrated cells, a block at a time."""
    integrated = log.integrated[: log.counts[INTEGRATED]]
    rows = len(log.is_seed)
    steps = 0
    for block in range(len(labels.destination)):
        group = block // BLOCKS_A_GROUP
        bit = 1 << block % BLOCKS_A_GROUP
        queued = 0
        log.counts[FIRST_BUCKET] = len(log.bucket_head)
        for entry in integrated:
            row = entry - group * rows
            if 0 <= row < rows and log.integrated_blocks[group, row] & bit:
                queued += _book(station_events, labels, log, loading, row, block, period_s)
                steps += 1
        bucket = log.counts[FIRST_BUCKET]
        while queued:
            while log.bucket_head[bucket] < 0:
                bucket += 1
            row, _ = dequeue(log, bucket)
            queued -= 1
            queued += _carry(station_events, labels, log, loading, row, block, load_weight, exchange_weight)
            steps += 1
    log.counts[WORK] += STEP_WORK * steps


@inlined
def recount(station_events: StationEvents, labels: CostLabels, log: UndoLog, loading: Loading, sign: float) -> None:
    """Add to `loading.change`, times `sign`, the passengers whose costs the logged move integrated again.

    Loads count desired times as spread evenly. The exchange must be what the checker finds, so a case that has periods
    takes a second pass for it.
    """
    needs_exchange = len(loading.dwell_steps.from_passengers) > 0
    has_periods = loading.period_s > 0
    exchange_weight = sign if needs_exchange and not has_periods else 0.0
    _follow_passengers(station_events, labels, log, loading, 0, sign, exchange_weight)
    if needs_exchange and has_periods:
        _follow_passengers(station_events, labels, log, loading, loading.period_s, 0.0, sign)


@inlined
def _excess_exchange(loading: Loading, row: int, step: int, exchange: float) -> float:
    """How many fewer must board and alight at a stop, now at this step of the dwells, for it to last long enough."""
    steps = loading.dwell_steps
    while step > 1 and steps.dwell_s[step - 1] - loading.inherited_s[row] > loading.most_dwell_s[row]:
        step -= 1
    return exchange - steps.from_passengers[step - 1] if step else 0.0


@subkernel
def recharge(station_events: StationEvents, loading: Loading, time_s: Ints, stops: Flags, keep: bool) -> float:
    """Returns how much more the changed rows are charged, with their new passengers and at these times and stops.

    To `keep` the move also overwrites their `passengers`, `charge` and `needed_s`.
    """
    rise = 0.0
    for row in loading.changed[1 : 1 + loading.changed[0]]:
        on_board = loading.passengers[ON_BOARD, row] + loading.change[ON_BOARD, row]
        exchange = loading.passengers[EXCHANGE, row] + loading.change[EXCHANGE, row]
        charge = 0.0

        overload = (on_board - loading.capacity[row]) / loading.scale
        if overload > 0:  # the first two terms of the equilibrium's exponential curve
            leg_s = time_s[2 * station_events.next_call[row]] - time_s[2 * row + 1]
            charge = loading.crowding_weight * leg_s * on_board * overload * (1 + overload / 2)

        step = dwell_step(loading.dwell_steps, exchange)
        needed_s = loading.dwell_steps.dwell_s[step] - loading.inherited_s[row]
        if stops[row]:
            dwell_s = time_s[2 * row + 1] - time_s[2 * row]
            charge += loading.dwell_weight * max(on_board, 1.0) * max(needed_s - dwell_s, 0)
            if needed_s > loading.most_dwell_s[row]:
                charge += loading.dwell_weight * OVERFULL_STOP_S * (1 + _excess_exchange(loading, row, step, exchange))

        rise += charge - loading.charge[row]
        if keep:
            loading.passengers[ON_BOARD, row] = on_board
            loading.passengers[EXCHANGE, row] = exchange
            loading.charge[row] = charge
            loading.needed_s[row] = needed_s
    return rise


@subkernel
def clear_changes(loading: Loading) -> None:
    """Empty `loading.change` and the list of changed rows, for the next move."""
    for row in loading.changed[1 : 1 + loading.changed[0]]:
        loading.is_changed[row] = False
        loading.change[ON_BOARD, row] = 0.0
        loading.change[EXCHANGE, row] = 0.0
    loading.changed[0] = 0


@kernel
def charge_all(station_events: StationEvents, loading: Loading) -> None:
    """Overwrite `loading.charge` and `needed_s` of every row, from its passengers and the times of `station_events`."""
    for row in range(station_events.own_rows):
        note_row(loading, row)
    recharge(station_events, loading, station_events.time_s, station_events.stops, True)
    clear_changes(loading)
