"""The scan of `kernels.scan`, kept up to date as trains move.

A move spoils a few labels. Each is worked out again, latest first, and spoils those that rest on it only if it
changed, so the work dies out within the move's window of the day. The wishes between two departures are then
integrated again wherever a label or a time changed. Everything overwritten is logged, so a move can be taken back.

Lanes are single precision here: whole seconds are exact in it, and there are twice as many.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.jit import inlined, kernel, subkernel
from railcore.kernels.lanes import Lanes, differ, filled, if_equal, if_less, least, load, lowest_bit, most, store, total
from railcore.kernels.ranking import item_at
from railcore.kernels.search.platforms import Platforms, alights, boards, rank_of, relink
from railcore.model.arrays import Flags, Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
NEVER = 2.0**60
CHANGE_S = 1 / 16
GROUP = 63  # blocks to a word of flags
BUCKET_BITS = 5  # rows wait their turn in buckets of 32 s; within one, a row may have to be labelled twice
RIDING, WAITING, EARLIER = range(3)  # a cell's labels: its own, the least from here on, the least `label - 2 x` so far
SEEDS, TOUCHED, SAVED_LABELS, SAVED_COSTS, SOONEST, WORK = range(6)
ROW_WORK = 3  # finding a row's neighbours, in the time that one cell takes


class Prices(NamedTuple):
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


class Ledger(NamedTuple):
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
def cell_of(prices: Prices, platforms: Platforms, row: int, block: int) -> int:
    column = prices.column[platforms.station[row], block]
    return prices.first_cell[row] + column if column >= 0 else 0


@inlined
def _seed(ledger: Ledger, row: int) -> None:
    if not ledger.is_seed[row]:
        ledger.is_seed[row], ledger.seeds[ledger.tally[SEEDS]] = True, row
        ledger.tally[SEEDS] += 1


@kernel
def seed_around(platforms: Platforms, ledger: Ledger, first_row: int, end_row: int) -> None:
    """Note these calls and whatever is beside them. Call it before they move and again after."""
    moments = len(platforms.feeder)
    for row in range(first_row, end_row):
        if platforms.is_call[row]:
            _seed(ledger, row)
            rank = rank_of(platforms, row) + 1
            while item_at(platforms.lists, rank) < moments:
                rank += 1
            _seed(ledger, item_at(platforms.lists, rank) - moments)
            rank = rank_of(platforms, row) - 1
            while item_at(platforms.lists, rank) < moments:
                _seed(ledger, platforms.feeder[item_at(platforms.lists, rank)])
                rank -= 1
            if item_at(platforms.lists, rank) - moments < platforms.rows:
                _seed(ledger, item_at(platforms.lists, rank) - moments)


@inlined
def enqueue(platforms: Platforms, ledger: Ledger, row: int, blocks: int) -> int:
    """Spoil these blocks of a call. Returns 1 if it joins the queue."""
    joins = blocks != 0 and ledger.spoilt[row] == 0
    ledger.spoilt[row] |= blocks
    if joins:
        bucket = platforms.time_s[2 * row + 1] >> BUCKET_BITS
        ledger.bucket_next[row], ledger.bucket_head[bucket] = ledger.bucket_head[bucket], row
    return int(joins)


@inlined
def _overwrite(prices: Prices, ledger: Ledger, at: int, label: Lanes, saved: int) -> bool:
    """Whether the label changed. The old one goes to the log's next entry either way, which saves a branch."""
    old, entry = load(prices.labels, at), saved & (len(ledger.saved_label_at) - 1)
    store(ledger.saved_label, entry, old)
    store(prices.labels, at, label)
    ledger.saved_label_at[entry] = at
    return differ(label, old)


@inlined
def _relabel(platforms: Platforms, prices: Prices, ledger: Ledger, group: int, room: int) -> int:
    """Label the seeds and all that they spoil. Returns how many rows are then stale, in `ledger.order`."""
    labels, kept, station = prices.labels, prices.kept[group], platforms.station
    waiting, stale, bucket, saved, work = 0, 0, 0, ledger.tally[SAVED_LABELS], 0
    for row in ledger.seeds[: ledger.tally[SEEDS]]:
        if row < platforms.rows:
            waiting += enqueue(platforms, ledger, row, kept[station[row]])
            bucket = max(bucket, platforms.time_s[2 * row + 1] >> BUCKET_BITS)
        elif kept[station[row]]:
            ledger.stale[row], ledger.order[stale] = kept[station[row]], row
            stale += 1
    while waiting:
        while ledger.bucket_head[bucket] < 0:
            bucket -= 1
        row = ledger.bucket_head[bucket]
        blocks, ledger.spoilt[row], ledger.bucket_head[bucket] = ledger.spoilt[row], 0, ledger.bucket_next[row]
        waiting -= 1
        if saved >= room:
            continue
        onward, first_moment = platforms.onward[row], platforms.first_ready[row]
        here, there, sets_down = station[row], station[onward], alights(platforms, onward)
        end, last_moment = (there, platforms.first_ready[row + 1]) if sets_down else (-1, first_moment)
        own, onward_cells = prices.first_cell[row], prices.first_cell[onward]
        later_cells, arrives_s = prices.first_cell[platforms.later[row]], platforms.time_s[2 * onward]
        offered, fare_s = 0.0 if boards(platforms, row) else NEVER, prices.fare_s[row]
        left, new_riding, new_waiting = blocks, 0, 0
        while left:
            flag, block = left & -left, group * GROUP + lowest_bit(left)
            column = prices.column[there, block]
            label = load(labels, 3 * (onward_cells + column if column >= 0 else 0) + RIDING)
            for moment in range(first_moment, last_moment):
                caught = cell_of(prices, platforms, platforms.caught[moment], block)
                label = least(label, load(labels, 3 * caught + WAITING) + CHANGE_S)
            label = if_equal(load(prices.destination, block), end, arrives_s, label) + fare_s
            column = prices.column[here, block]
            changed = _overwrite(prices, ledger, 3 * (own + column) + RIDING, label, saved)
            saved, new_riding = saved + changed, new_riding | flag * changed
            label = least(label + offered, load(labels, 3 * (later_cells + column) + WAITING))
            changed = _overwrite(prices, ledger, 3 * (own + column) + WAITING, label, saved)
            saved, new_waiting, work, left = saved + changed, new_waiting | flag * changed, work + 1, left ^ flag
        work += ROW_WORK
        blocks = blocks if ledger.is_seed[row] else new_riding | new_waiting
        ledger.order[stale] = row
        stale += blocks != 0 and ledger.stale[row] == 0
        ledger.stale[row] |= blocks
        if new_riding and platforms.behind[row] < platforms.rows:
            behind = platforms.behind[row]
            waiting += enqueue(platforms, ledger, behind, new_riding & kept[station[behind]])
        if new_waiting:
            for rank in range(rank_of(platforms, platforms.earlier[row]) + 1, rank_of(platforms, row)):
                feeder = platforms.feeder[item_at(platforms.lists, rank)]
                waiting += enqueue(platforms, ledger, feeder, new_waiting & kept[station[feeder]])
            if platforms.earlier[row] < platforms.rows:
                waiting += enqueue(platforms, ledger, platforms.earlier[row], new_waiting)
    ledger.tally[SAVED_LABELS] = saved
    ledger.tally[WORK] += work
    return stale


@inlined
def slot_at(prices: Prices, row: int, time_s: float) -> int:
    slot = prices.slot[row]
    while prices.slot_start_s[slot] > time_s:
        slot -= 1
    while prices.slot_start_s[slot + 1] <= time_s:
        slot += 1
    prices.slot[row] = slot
    return slot


@inlined
def _wishes_cost(
    prices: Prices, slot: int, column: int, start_s: float, until_s: float, earlier: Lanes, later: Lanes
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
def _reintegrate(platforms: Platforms, prices: Prices, ledger: Ledger, group: int, stale: int, room: int) -> float:
    """Integrate the stale rows, earliest first, and each row after one whose `EARLIER` changes."""
    labels, saved, costs, change = prices.labels, ledger.tally[SAVED_LABELS], ledger.tally[SAVED_COSTS], 0.0
    for index in range(stale - 1, -1, -1):
        row = ledger.order[index]
        while ledger.stale[row]:
            blocks, ledger.stale[row] = ledger.stale[row], 0
            if max(saved, costs) >= room:
                break
            if not ledger.touched_blocks[group, row]:
                ledger.touched[ledger.tally[TOUCHED]] = group * len(ledger.stale) + row
                ledger.tally[TOUCHED] += 1
            ledger.touched_blocks[group, row] |= blocks
            before, here = platforms.earlier[row], platforms.station[row]
            start_s, leaves_s = float(platforms.time_s[2 * before + 1]), float(platforms.time_s[2 * row + 1])
            slot, offered = slot_at(prices, row, start_s), -2.0 * leaves_s if boards(platforms, row) else NEVER
            own, cells_before, new_earlier = prices.first_cell[row], prices.first_cell[before], 0
            while blocks:
                flag, column = blocks & -blocks, prices.column[here, group * GROUP + lowest_bit(blocks)]
                cell, entry = own + column, costs & (len(ledger.saved_cost) - 1)
                earlier, later = load(labels, 3 * (cells_before + column) + EARLIER), load(labels, 3 * cell + WAITING)
                cost = _wishes_cost(prices, slot, column, start_s, leaves_s, earlier, later)
                ledger.saved_cost[entry], ledger.saved_cost_at[entry] = prices.cost[cell], cell
                change, costs, prices.cost[cell] = change + (cost - prices.cost[cell]), costs + 1, cost
                earlier = least(earlier, load(labels, 3 * cell + RIDING) + offered)
                changed = _overwrite(prices, ledger, 3 * cell + EARLIER, earlier, saved)
                saved, new_earlier, blocks = saved + changed, new_earlier | flag * changed, blocks ^ flag
            ledger.tally[WORK] += ROW_WORK
            if new_earlier and row < platforms.rows:
                row = platforms.later[row]
                listed = ledger.stale[row] != 0
                ledger.stale[row] |= new_earlier
                if listed:
                    break
    ledger.tally[WORK] += costs - ledger.tally[SAVED_COSTS]
    ledger.tally[SAVED_LABELS], ledger.tally[SAVED_COSTS] = saved, costs
    return change


@kernel
def reprice(platforms: Platforms, prices: Prices, ledger: Ledger, reversible: bool) -> float:
    """Bring the prices up to date around the seeds, and return the change in passenger-seconds.

    A `reversible` change that outgrows the log is left half done, to be taken back, and costs infinitely much.
    """
    room, change = len(ledger.saved_cost) - 2 * GROUP - 1 if reversible else 2**62, 0.0
    relink(platforms, ledger.seeds[: ledger.tally[SEEDS]])
    for group in range(len(prices.kept)):
        stale = _relabel(platforms, prices, ledger, group, room)
        change += _reintegrate(platforms, prices, ledger, group, stale, room)
    return change if max(ledger.tally[SAVED_LABELS], ledger.tally[SAVED_COSTS]) < room else np.inf


@subkernel
def exchange_with_log(prices: Prices, ledger: Ledger, back: bool) -> None:
    """Go `back` to the prices before the move, or from there forward again."""
    for step in range(ledger.tally[SAVED_LABELS]):
        entry = ledger.tally[SAVED_LABELS] - 1 - step if back else step
        label = load(prices.labels, ledger.saved_label_at[entry])
        store(prices.labels, ledger.saved_label_at[entry], load(ledger.saved_label, entry))
        store(ledger.saved_label, entry, label)
    for step in range(ledger.tally[SAVED_COSTS]):
        entry = ledger.tally[SAVED_COSTS] - 1 - step if back else step
        cell = ledger.saved_cost_at[entry]
        prices.cost[cell], ledger.saved_cost[entry] = ledger.saved_cost[entry], prices.cost[cell]


@kernel
def close_ledger(ledger: Ledger) -> None:
    for row in ledger.seeds[: ledger.tally[SEEDS]]:
        ledger.is_seed[row] = False
    for entry in ledger.touched[: ledger.tally[TOUCHED]]:
        group, row = divmod(entry, len(ledger.stale))
        ledger.touched_blocks[group, row] = 0
    for count in range(WORK):
        ledger.tally[count] = 0
