"""The scan of `kernels.scan`, kept up to date as trains move.

A move spoils a few labels. Each is worked out again, latest first, and spoils those that rest on it only if it
changed, so the work dies out within the move's window of the day. The wishes between two departures are then
integrated again wherever a label or a time changed. Everything overwritten is logged, so a move can be taken back.

Lanes are single precision here: whole seconds are exact in it, and there are twice as many.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.station_events import StationEvents, alights, boards, rank_of, relink
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.lanes import (
    Lanes,
    differ,
    filled,
    if_equal,
    if_less,
    least,
    load,
    lowest_bit,
    most,
    store,
    total,
)
from railcore.kernels.runtime.sorted_lists import item_at
from railcore.model.arrays import Flags, Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
NEVER = 2.0**60
CHANGE_S = 1 / 16
GROUP = 63  # blocks to a word of flags
BUCKET_BITS = 5  # rows wait their turn in buckets of 32 s; within one, a row may have to be labelled twice
RIDING, WAITING, EARLIER = range(3)  # a cell's labels: its own, the least from here on, the least `label - 2 x` so far
SEEDS, TOUCHED, SAVED_LABELS, SAVED_COSTS, SOONEST, WORK = range(6)
ROW_WORK = 3  # finding a row's neighbours, in the time that one cell takes


class CostLabels(NamedTuple):
    """A *cell* is a call and a block of destinations. Cell 0 stands for those that are not kept, and leads nowhere."""

    destination: Any  # [block, lane]
    column: Ints  # [station, block], its place among the cells of a row there, or -1
    kept: Longs  # [group, station], those blocks as flags
    first_cell: Ints  # [row]
    labels: Any  # [3 * cell + kind, lane]
    cost: Floats  # [cell], in passenger-seconds, of the wishes since the departure before
    fare_s: Floats  # [row], as far as its onward call
    slot_start_s: Floats  # by station; the slots of each cover all time
    first_density: Ints  # [slot]
    density: Any  # [first_density[slot] + column, lane]
    slot: Ints  # [row], a slot of its station to start looking from
    unserved_s: float


class UndoLog(NamedTuple):
    """What a move has spoilt and overwritten."""

    seeds: Ints
    is_seed: Flags  # [row]
    spoilt: Longs  # [row], flags of the blocks to label again
    stale: Longs  # [row], to integrate again
    bucket_head: Ints
    bucket_next: Ints  # [row]
    order: Ints  # the stale rows, latest first
    touched: Ints  # the rows whose wishes were integrated again
    touched_blocks: Longs  # [group, row]
    saved_label: Any  # [entry, lane]; a power of two of them
    saved_label_at: Ints
    saved_cost: Floats
    saved_cost_at: Ints
    tally: Longs


@inlined
def cell_of(prices: CostLabels, station_events: StationEvents, row: int, block: int) -> int:
    column = prices.column[station_events.station[row], block]
    return prices.first_cell[row] + column if column >= 0 else 0


@inlined
def _seed(log: UndoLog, row: int) -> None:
    if not log.is_seed[row]:
        log.is_seed[row], log.seeds[log.tally[SEEDS]] = True, row
        log.tally[SEEDS] += 1


@kernel
def seed_around(station_events: StationEvents, log: UndoLog, first_row: int, end_row: int) -> None:
    """Note these calls and whatever is beside them. Call it before they move and again after."""
    moments = len(station_events.feeder)
    for row in range(first_row, end_row):
        if station_events.is_call[row]:
            _seed(log, row)
            rank = rank_of(station_events, row) + 1
            while item_at(station_events.lists, rank) < moments:
                rank += 1
            _seed(log, item_at(station_events.lists, rank) - moments)
            rank = rank_of(station_events, row) - 1
            while item_at(station_events.lists, rank) < moments:
                _seed(log, station_events.feeder[item_at(station_events.lists, rank)])
                rank -= 1
            if item_at(station_events.lists, rank) - moments < station_events.rows:
                _seed(log, item_at(station_events.lists, rank) - moments)


@inlined
def enqueue(station_events: StationEvents, log: UndoLog, row: int, blocks: int) -> int:
    """Spoil these blocks of a call. Returns 1 if it joins the queue."""
    joins = blocks != 0 and log.spoilt[row] == 0
    log.spoilt[row] |= blocks
    if joins:
        bucket = station_events.time_s[2 * row + 1] >> BUCKET_BITS
        log.bucket_next[row], log.bucket_head[bucket] = log.bucket_head[bucket], row
    return int(joins)


@inlined
def _overwrite(prices: CostLabels, log: UndoLog, at: int, label: Lanes, saved: int) -> bool:
    """Whether the label changed. The old one goes to the log's next entry either way, which saves a branch."""
    old, entry = load(prices.labels, at), saved & (len(log.saved_label_at) - 1)
    store(log.saved_label, entry, old)
    store(prices.labels, at, label)
    log.saved_label_at[entry] = at
    return differ(label, old)


@inlined
def _relabel(station_events: StationEvents, prices: CostLabels, log: UndoLog, group: int, room: int) -> int:
    """Label the seeds and all that they spoil. Returns how many rows are then stale, in `log.order`."""
    labels, kept, station = prices.labels, prices.kept[group], station_events.station
    waiting, stale, bucket, saved, work = 0, 0, 0, log.tally[SAVED_LABELS], 0
    for row in log.seeds[: log.tally[SEEDS]]:
        if row < station_events.rows:
            waiting += enqueue(station_events, log, row, kept[station[row]])
            bucket = max(bucket, station_events.time_s[2 * row + 1] >> BUCKET_BITS)
        elif kept[station[row]]:
            log.stale[row], log.order[stale] = kept[station[row]], row
            stale += 1
    while waiting:
        while log.bucket_head[bucket] < 0:
            bucket -= 1
        row = log.bucket_head[bucket]
        blocks, log.spoilt[row], log.bucket_head[bucket] = log.spoilt[row], 0, log.bucket_next[row]
        waiting -= 1
        if saved >= room:
            continue
        onward, first_moment = station_events.onward[row], station_events.first_ready[row]
        here, there, sets_down = station[row], station[onward], alights(station_events, onward)
        end, last_moment = (there, station_events.first_ready[row + 1]) if sets_down else (-1, first_moment)
        own, onward_cells = prices.first_cell[row], prices.first_cell[onward]
        later_cells, arrives_s = prices.first_cell[station_events.later[row]], station_events.time_s[2 * onward]
        offered, fare_s = 0.0 if boards(station_events, row) else NEVER, prices.fare_s[row]
        left, new_riding, new_waiting = blocks, 0, 0
        while left:
            flag, block = left & -left, group * GROUP + lowest_bit(left)
            column = prices.column[there, block]
            label = load(labels, 3 * (onward_cells + column if column >= 0 else 0) + RIDING)
            for moment in range(first_moment, last_moment):
                caught = cell_of(prices, station_events, station_events.caught[moment], block)
                label = least(label, load(labels, 3 * caught + WAITING) + CHANGE_S)
            label = if_equal(load(prices.destination, block), end, arrives_s, label) + fare_s
            column = prices.column[here, block]
            changed = _overwrite(prices, log, 3 * (own + column) + RIDING, label, saved)
            saved, new_riding = saved + changed, new_riding | flag * changed
            label = least(label + offered, load(labels, 3 * (later_cells + column) + WAITING))
            changed = _overwrite(prices, log, 3 * (own + column) + WAITING, label, saved)
            saved, new_waiting, work, left = saved + changed, new_waiting | flag * changed, work + 1, left ^ flag
        work += ROW_WORK
        blocks = blocks if log.is_seed[row] else new_riding | new_waiting
        log.order[stale] = row
        stale += blocks != 0 and log.stale[row] == 0
        log.stale[row] |= blocks
        if new_riding and station_events.behind[row] < station_events.rows:
            behind = station_events.behind[row]
            waiting += enqueue(station_events, log, behind, new_riding & kept[station[behind]])
        if new_waiting:
            for rank in range(rank_of(station_events, station_events.earlier[row]) + 1, rank_of(station_events, row)):
                feeder = station_events.feeder[item_at(station_events.lists, rank)]
                waiting += enqueue(station_events, log, feeder, new_waiting & kept[station[feeder]])
            if station_events.earlier[row] < station_events.rows:
                waiting += enqueue(station_events, log, station_events.earlier[row], new_waiting)
    log.tally[SAVED_LABELS] = saved
    log.tally[WORK] += work
    return stale


@inlined
def slot_at(prices: CostLabels, row: int, time_s: float) -> int:
    slot = prices.slot[row]
    while prices.slot_start_s[slot] > time_s:
        slot -= 1
    while prices.slot_start_s[slot + 1] <= time_s:
        slot += 1
    prices.slot[row] = slot
    return slot


@inlined
def _wishes_cost(
    prices: CostLabels, slot: int, column: int, start_s: float, until_s: float, earlier: Lanes, later: Lanes
) -> float:
    """The integral of the lesser of `earlier + t` and `later - t`, weighted by the wishes."""
    cross_s, cost = (later - earlier) * 0.5, filled(prices.labels, 0.0)
    while start_s < until_s:
        end_s = min(prices.slot_start_s[slot + 1], until_s)
        split_s = least(most(cross_s, start_s), end_s)
        early_s, late_s = split_s - start_s, end_s - split_s
        served = early_s * (earlier + start_s + early_s * 0.5) + late_s * (later - end_s + late_s * 0.5)
        each = if_less(least(earlier, later), NEVER / 2, served, (end_s - start_s) * prices.unserved_s)
        cost += each * load(prices.density, prices.first_density[slot] + column)
        slot, start_s = slot + 1, end_s
    return total(cost)


@inlined
def _reintegrate(
    station_events: StationEvents, prices: CostLabels, log: UndoLog, group: int, stale: int, room: int
) -> float:
    """Integrate the stale rows, earliest first, and each row after one whose `EARLIER` changes."""
    labels, saved, costs, change = prices.labels, log.tally[SAVED_LABELS], log.tally[SAVED_COSTS], 0.0
    for index in range(stale - 1, -1, -1):
        row = log.order[index]
        while log.stale[row]:
            blocks, log.stale[row] = log.stale[row], 0
            if max(saved, costs) >= room:
                break
            if not log.touched_blocks[group, row]:
                log.touched[log.tally[TOUCHED]] = group * len(log.stale) + row
                log.tally[TOUCHED] += 1
            log.touched_blocks[group, row] |= blocks
            before, here = station_events.earlier[row], station_events.station[row]
            start_s, leaves_s = float(station_events.time_s[2 * before + 1]), float(station_events.time_s[2 * row + 1])
            slot, offered = slot_at(prices, row, start_s), -2.0 * leaves_s if boards(station_events, row) else NEVER
            own, cells_before, new_earlier = prices.first_cell[row], prices.first_cell[before], 0
            while blocks:
                flag, column = blocks & -blocks, prices.column[here, group * GROUP + lowest_bit(blocks)]
                cell, entry = own + column, costs & (len(log.saved_cost) - 1)
                earlier, later = load(labels, 3 * (cells_before + column) + EARLIER), load(labels, 3 * cell + WAITING)
                cost = _wishes_cost(prices, slot, column, start_s, leaves_s, earlier, later)
                log.saved_cost[entry], log.saved_cost_at[entry] = prices.cost[cell], cell
                change, costs, prices.cost[cell] = change + (cost - prices.cost[cell]), costs + 1, cost
                earlier = least(earlier, load(labels, 3 * cell + RIDING) + offered)
                changed = _overwrite(prices, log, 3 * cell + EARLIER, earlier, saved)
                saved, new_earlier, blocks = saved + changed, new_earlier | flag * changed, blocks ^ flag
            log.tally[WORK] += ROW_WORK
            if new_earlier and row < station_events.rows:
                row = station_events.later[row]
                listed = log.stale[row] != 0
                log.stale[row] |= new_earlier
                if listed:
                    break
    log.tally[WORK] += costs - log.tally[SAVED_COSTS]
    log.tally[SAVED_LABELS], log.tally[SAVED_COSTS] = saved, costs
    return change


@kernel
def reprice(station_events: StationEvents, prices: CostLabels, log: UndoLog, reversible: bool) -> float:
    """Bring the prices up to date around the seeds, and return the change in passenger-seconds.

    A `reversible` change that outgrows the log is left half done, to be taken back, and costs infinitely much.
    """
    room, change = len(log.saved_cost) - 2 * GROUP - 1 if reversible else 2**62, 0.0
    relink(station_events, log.seeds[: log.tally[SEEDS]])
    for group in range(len(prices.kept)):
        stale = _relabel(station_events, prices, log, group, room)
        change += _reintegrate(station_events, prices, log, group, stale, room)
    return change if max(log.tally[SAVED_LABELS], log.tally[SAVED_COSTS]) < room else np.inf


@subkernel
def exchange_with_log(prices: CostLabels, log: UndoLog, back: bool) -> None:
    """Go `back` to the prices before the move, or from there forward again."""
    for step in range(log.tally[SAVED_LABELS]):
        entry = log.tally[SAVED_LABELS] - 1 - step if back else step
        label = load(prices.labels, log.saved_label_at[entry])
        store(prices.labels, log.saved_label_at[entry], load(log.saved_label, entry))
        store(log.saved_label, entry, label)
    for step in range(log.tally[SAVED_COSTS]):
        entry = log.tally[SAVED_COSTS] - 1 - step if back else step
        cell = log.saved_cost_at[entry]
        prices.cost[cell], log.saved_cost[entry] = log.saved_cost[entry], prices.cost[cell]


@kernel
def close_log(log: UndoLog) -> None:
    for row in log.seeds[: log.tally[SEEDS]]:
        log.is_seed[row] = False
    for entry in log.touched[: log.tally[TOUCHED]]:
        group, row = divmod(entry, len(log.stale))
        log.touched_blocks[group, row] = 0
    for count in range(WORK):
        log.tally[count] = 0
