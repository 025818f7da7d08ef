"""The labels of `scan`, and the passengers' cost, kept up to date as trains move.

A move puts a few labels out of date. Each is worked out again, latest first, and those that depend on it follow only
if it changed, so the work dies out near the move. The cost of the demand between two departures is then integrated
again wherever a label or a time changed. Everything overwritten is logged, so a move can be taken back.
"""

import numpy as np

from railcore.kernels.booking.cost_labels import (
    BLOCKS_A_GROUP,
    EARLY,
    INTEGRATED,
    NEVER,
    RIDING,
    SAVED_COSTS,
    SAVED_LABELS,
    SEEDS,
    SETTING_OUT,
    WAITING,
    WORK,
    CostLabels,
    UndoLog,
    bucket_of,
    dequeue,
    early_offset_s,
    enqueue,
    label_by_changing,
    label_of,
    late_offset_s,
    set_cost,
    set_label,
    slot_at,
    waiting_offset_s,
)
from railcore.kernels.booking.perception import both_weights
from railcore.kernels.booking.station_events import (
    StationEvents,
    aliases_of,
    leaves_at_s,
    nearest_departure,
    rank_of,
    relink,
)
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import Lanes, filled, if_equal, if_less, least, load, lowest_bit, most, total
from railcore.kernels.runtime.sorted_lists import item_at

NO_NEGATIVE_INDICES = True
ROW_WORK = 3  # finding a row's neighbours, in the time that one cell takes
UNLIMITED = 2**62


@inlined
def _seed(log: UndoLog, row: int) -> None:
    if not log.is_seed[row]:
        log.is_seed[row] = True
        log.seeds[log.counts[SEEDS]] = row
        log.counts[SEEDS] += 1


@inlined
def _seed_around_call(station_events: StationEvents, log: UndoLog, row: int) -> None:
    lists = station_events.lists
    transfers = len(station_events.incoming)
    _seed(log, row)
    rank = rank_of(station_events, row)
    _seed(log, nearest_departure(station_events, rank, 1))
    rank -= 1
    while item_at(lists, rank) < transfers:
        _seed(log, station_events.incoming[item_at(lists, rank)])
        rank -= 1
    previous = item_at(lists, rank) - transfers
    if previous < station_events.rows:
        _seed(log, previous)


@kernel
def seed_around(station_events: StationEvents, log: UndoLog, first_row: int, end_row: int) -> None:
    """Add to the log's seeds these calls, the departures on either side of each, and the legs that connect to it.

    Call it before they move and again after.
    """
    for row in range(first_row, end_row):
        if station_events.is_call[row]:
            _seed_around_call(station_events, log, row)
    for alias in aliases_of(station_events, first_row, end_row):
        _seed_around_call(station_events, log, alias)


@inlined
def _relabel_call(
    station_events: StationEvents, labels: CostLabels, log: UndoLog, row: int, group: int, blocks: int, saved: int
) -> tuple[int, int, int, int]:
    """Overwrite a call's `RIDING` and `WAITING` labels in these blocks, logging the old ones after `saved` entries.

    Returns the blocks in which each of the two changed, the entries then saved, and the work done. `SETTING_OUT`
    goes with `WAITING`.
    """
    next_call = station_events.next_call[row]
    here = station_events.station[row]
    there = station_events.station[next_call]
    stops = station_events.stops[next_call]
    alights_at = there if stops & station_events.sets_down[row] else -1
    first_transfer = station_events.first_transfer[row]
    end_transfer = station_events.first_transfer[row + 1] if stops else first_transfer
    own_cells = labels.first_cell[row]
    next_call_cells = labels.first_cell[next_call]
    next_departure_cells = labels.first_cell[station_events.next_departure[row]]
    arrives_s = station_events.time_s[2 * next_call]
    boarding_s = waiting_offset_s(labels, station_events, row)
    fare_s = labels.fare_s[row]

    riding_changed = 0
    waiting_changed = 0
    work = ROW_WORK
    while blocks:
        bit = blocks & -blocks
        block = group * BLOCKS_A_GROUP + lowest_bit(blocks)
        column_there = labels.column[there, block]
        riding = label_of(labels, next_call_cells + column_there if column_there >= 0 else 0, RIDING)
        for transfer in range(first_transfer, end_transfer):
            outgoing = station_events.outgoing[transfer]
            riding = least(riding, label_by_changing(labels, station_events, outgoing, block, arrives_s))
        riding = if_equal(load(labels.destination, block), alights_at, arrives_s, riding) + fare_s

        # Whether a label changes cannot be foreseen, so it is counted without a branch.
        column = labels.column[here, block]
        changed = set_label(labels, log, own_cells + column, RIDING, riding, saved)
        saved += changed
        riding_changed |= bit * changed
        waiting = least(riding + boarding_s, label_of(labels, next_departure_cells + column, WAITING))
        changed = set_label(labels, log, own_cells + column, WAITING, waiting, saved)
        saved += changed
        waiting_changed |= bit * changed
        if labels.late_kind == SETTING_OUT:
            by_later_train = label_of(labels, next_departure_cells + column, SETTING_OUT)
            setting_out = least(riding + late_offset_s(labels, station_events, row), by_later_train)
            changed = set_label(labels, log, own_cells + column, SETTING_OUT, setting_out, saved)
            saved += changed
            waiting_changed |= bit * changed
        work += 1
        blocks ^= bit
    return riding_changed, waiting_changed, saved, work


@inlined
def _relabel(station_events: StationEvents, labels: CostLabels, log: UndoLog, group: int, room: int) -> int:
    """Overwrite `RIDING` and `WAITING` at the seeds and all calls that depend on them, until `room` entries are logged.

    Lists the calls whose costs are then out of date in `log.rows_to_integrate`, and returns how many they are.
    """
    blocks_at = labels.blocks_at[group]
    station = station_events.station
    saved = log.counts[SAVED_LABELS]
    queued = 0
    listed = 0
    bucket = 0
    work = 0
    for row in log.seeds[: log.counts[SEEDS]]:
        if row < station_events.rows:
            queued += enqueue(station_events, log, row, blocks_at[station[row]])
            bucket = max(bucket, bucket_of(station_events, row))
        elif blocks_at[station[row]]:  # a closing row has no train to label, but has the demand after the last one
            log.blocks_to_integrate[row] = blocks_at[station[row]]
            log.rows_to_integrate[listed] = row
            listed += 1

    while queued:
        while log.bucket_head[bucket] < 0:
            bucket -= 1
        row, blocks = dequeue(log, bucket)
        queued -= 1
        if saved >= room:  # the queue must still be emptied
            continue
        riding_changed, waiting_changed, saved, call_work = _relabel_call(
            station_events, labels, log, row, group, blocks, saved
        )
        work += call_work

        # To save a branch the row is always written, and counted only if it is new to the list.
        to_integrate = blocks if log.is_seed[row] else riding_changed | waiting_changed
        log.rows_to_integrate[listed] = row
        listed += to_integrate != 0 and log.blocks_to_integrate[row] == 0
        log.blocks_to_integrate[row] |= to_integrate

        if riding_changed:
            before = station_events.previous_call[row]
            if before < station_events.rows:
                queued += enqueue(station_events, log, before, riding_changed & blocks_at[station[before]])
            for alias in aliases_of(station_events, row, row + 1):
                queued += enqueue(station_events, log, alias, riding_changed)
        if waiting_changed:
            previous = station_events.previous_departure[row]
            for rank in range(rank_of(station_events, previous) + 1, rank_of(station_events, row)):
                incoming = station_events.incoming[item_at(station_events.lists, rank)]
                queued += enqueue(station_events, log, incoming, waiting_changed & blocks_at[station[incoming]])
            if previous < station_events.rows:
                queued += enqueue(station_events, log, previous, waiting_changed)
    log.counts[SAVED_LABELS] = saved
    log.counts[WORK] += work
    return listed


@inlined
def _demand_cost(
    labels: CostLabels, slot: int, column: int, start_s: float, until_s: float, early: Lanes, waiting: Lanes
) -> float:
    """The integral over desired times `t` of the lesser of `early + t` and `waiting - t`, times the demand.

    Each `t` there has its weight.
    """
    early_weight, late_weight = labels.perception.early_weight, labels.perception.late_weight
    crossing_s = (waiting - early) * (1 / both_weights(labels.perception))
    cost = filled(labels.values, 0.0)
    while start_s < until_s:
        end_s = min(labels.slot_start_s[slot + 1], until_s)
        split_s = least(most(crossing_s, start_s), end_s)
        early_s = split_s - start_s
        late_s = end_s - split_s
        mean_early_s = early + early_weight * start_s + early_s * (early_weight / 2)
        mean_late_s = waiting - late_weight * end_s + late_s * (late_weight / 2)
        served = early_s * mean_early_s + late_s * mean_late_s
        unserved = (end_s - start_s) * labels.unserved_s
        density = load(labels.density, labels.first_density[slot] + column)
        cost += if_less(least(early, waiting), NEVER / 2, served, unserved) * density
        slot += 1
        start_s = end_s
    return total(cost)


@inlined
def _note_integrated(log: UndoLog, group: int, row: int, blocks: int) -> None:
    if not log.integrated_blocks[group, row]:
        log.integrated[log.counts[INTEGRATED]] = group * len(log.is_seed) + row
        log.counts[INTEGRATED] += 1
    log.integrated_blocks[group, row] |= blocks


@inlined
def _reintegrate(
    station_events: StationEvents, labels: CostLabels, log: UndoLog, group: int, listed: int, room: int
) -> float:
    """Overwrite the costs and `EARLY` labels of the listed calls, earliest first. Returns the change in cost.

    Where `EARLY` changes, the station's next departure follows. Stops writing once `room` entries are logged.
    """
    saved_labels = log.counts[SAVED_LABELS]
    saved_costs = log.counts[SAVED_COSTS]
    change = 0.0
    for index in range(listed - 1, -1, -1):
        row = log.rows_to_integrate[index]
        while log.blocks_to_integrate[row]:
            blocks = log.blocks_to_integrate[row]
            log.blocks_to_integrate[row] = 0
            if max(saved_labels, saved_costs) >= room:
                break
            _note_integrated(log, group, row, blocks)
            previous = station_events.previous_departure[row]
            station = station_events.station[row]
            start_s = float(leaves_at_s(station_events, previous))
            leaves_s = float(leaves_at_s(station_events, row))
            slot = slot_at(labels, row, start_s)
            boarding_s = early_offset_s(labels, station_events, row)
            own_cells = labels.first_cell[row]
            previous_cells = labels.first_cell[previous]

            early_changed = 0
            while blocks:
                bit = blocks & -blocks
                column = labels.column[station, group * BLOCKS_A_GROUP + lowest_bit(blocks)]
                cell = own_cells + column
                early = label_of(labels, previous_cells + column, EARLY)
                late = label_of(labels, cell, labels.late_kind)
                cost = _demand_cost(labels, slot, column, start_s, leaves_s, early, late)
                change += set_cost(labels, log, cell, cost, saved_costs)
                saved_costs += 1
                early = least(early, label_of(labels, cell, RIDING) + boarding_s)
                changed = set_label(labels, log, cell, EARLY, early, saved_labels)
                saved_labels += changed  # without a branch, as in `_relabel_call`
                early_changed |= bit * changed
                blocks ^= bit
            log.counts[WORK] += ROW_WORK

            if early_changed and row < station_events.rows:
                row = station_events.next_departure[row]
                is_listed = log.blocks_to_integrate[row] != 0
                log.blocks_to_integrate[row] |= early_changed
                if is_listed:  # its turn will come
                    break
    log.counts[WORK] += saved_costs - log.counts[SAVED_COSTS]
    log.counts[SAVED_LABELS] = saved_labels
    log.counts[SAVED_COSTS] = saved_costs
    return change


@kernel
def reprice(station_events: StationEvents, labels: CostLabels, log: UndoLog, reversible: bool) -> float:
    """Relink the log's seeds, and overwrite the labels and costs that depend on them, logging the old ones.

    Returns the change in passenger-seconds. A `reversible` change that outgrows the log is left half done, to be taken
    back, and costs infinitely much.
    """
    most_entries_a_call = (labels.kinds - 1) * BLOCKS_A_GROUP + 1  # to the log, between two tests for room
    room = len(log.saved_cost) - most_entries_a_call if reversible else UNLIMITED
    change = 0.0
    relink(station_events, log.seeds[: log.counts[SEEDS]])
    for group in range(len(labels.blocks_at)):
        listed = _relabel(station_events, labels, log, group, room)
        change += _reintegrate(station_events, labels, log, group, listed, room)
    return change if max(log.counts[SAVED_LABELS], log.counts[SAVED_COSTS]) < room else np.inf
