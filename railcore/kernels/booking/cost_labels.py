"""The labels that the search keeps from move to move, and the log by which a move is taken back.

A *block* is as many destinations as a vector has lanes, and a *cell* is a call and a block. Each cell has three labels:

- `RIDING`: the best arrival time, plus fares, of a passenger who leaves the call on its train;
- `WAITING`: the least `RIDING` of this and all later departures from the station;
- `EARLY`: the least `RIDING - 2 * departure` of this and all earlier departures from the station.

So a passenger whose desired departure time `t` lies between two departures pays the lesser of `EARLY + t` at the first
and `WAITING - t` at the second. A set of blocks is held as the bits of one word for each *group* of blocks.

Weights tilt these lines: see `perception.py`. If it has two waits, `WAITING` is for those who change trains, and a
fourth label, `SETTING_OUT`, is the same for those who leave late.

Lanes are single precision here: whole seconds are exact in it, and there are twice as many.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.perception import Perception, alighting_s, changing_until_s, late_until_s
from railcore.kernels.booking.station_events import StationEvents, boards, leaves_at_s
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.lanes import Lanes, differ, load, store
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Flags, Floats, Ints, Longs

NO_NEGATIVE_INDICES = True
NEVER = 2.0**60  # the label of a call that leads nowhere; half of it or more means the same
CHANGE_S = 1 / 16  # breaks ties towards fewer changes
BLOCKS_A_GROUP = 63
BUCKET_BITS = 5  # calls are queued in buckets of 32 s; within one, a call may have to be labelled twice
RIDING, WAITING, EARLY, SETTING_OUT = range(4)
SEEDS, INTEGRATED, SAVED_LABELS, SAVED_COSTS, FIRST_BUCKET, WORK = range(6)  # `UndoLog.counts`


@by_reference
class CostLabels(NamedTuple):
    """A station may have labels for some blocks only. Cell 0 stands for all the others, and leads nowhere."""

    destination: Any  # [block, lane]
    column: Ints  # [station, block], the block's offset among the cells of a call there, or -1 if it has none
    blocks_at: Longs  # [group, station], the blocks that have a column
    first_cell: Ints  # [row]
    values: Any  # [kinds * cell + the label's kind, lane]
    cost: Floats  # [cell], in passenger-seconds, of those who desire to leave between the previous departure and this
    fare_s: Floats  # [row], of the leg that starts there
    slot_start_s: Floats  # [slot], station by station. Demand is even within a slot, and a station's cover all time
    first_density: Ints  # [slot]
    density: Any  # [first_density[slot] + column, lane], passengers a second
    slot: Ints  # [row], a slot of its station to start looking from
    unserved_s: float  # the cost of a passenger who has no journey
    perception: Perception
    kinds: int  # of label: 3, or 4 with two waits
    late_kind: int  # the label of those who leave late: `WAITING`, or `SETTING_OUT` with two waits


@by_reference
class UndoLog(NamedTuple):
    """What a move has made out of date, and the old values of what has been overwritten since."""

    seeds: Ints  # the calls that moved, and those whose neighbours in the lists may have changed
    is_seed: Flags  # [row]
    queued_blocks: Longs  # [row], the blocks for which it is in the queue
    bucket_head: Ints  # [bucket], its first row in the queue, or -1
    bucket_next: Ints  # [row], the next in its bucket, or -1
    blocks_to_integrate: Longs  # [row], those whose cost is out of date
    rows_to_integrate: Ints  # latest first
    integrated: Ints  # `group * rows + row` of each call whose costs were integrated again
    integrated_blocks: Longs  # [group, row]
    saved_label: Any  # [entry, lane]; a power of two of entries
    saved_label_at: Ints  # [entry], an index of `CostLabels.values`
    saved_cost: Floats  # [entry]
    saved_cost_at: Ints  # [entry], a cell
    counts: Longs  # the lengths of these lists, the queue's earliest bucket, and the work done so far


@inlined
def cell_of(labels: CostLabels, station_events: StationEvents, row: int, block: int) -> int:
    column = labels.column[station_events.station[row], block]
    return labels.first_cell[row] + column if column >= 0 else 0


@inlined
def label_of(labels: CostLabels, cell: int, kind: int) -> Lanes:
    return load(labels.values, labels.kinds * cell + kind)


@inlined
def waiting_offset_s(labels: CostLabels, station_events: StationEvents, row: int) -> float:
    """What a call adds to its `RIDING` label, as a candidate for `WAITING`."""
    if not boards(station_events, row):
        return NEVER
    if labels.perception.transfer_weight == 1 or station_events.is_seat[row]:
        return 0.0
    return changing_until_s(labels.perception, leaves_at_s(station_events, row))


@inlined
def late_offset_s(labels: CostLabels, station_events: StationEvents, row: int) -> float:
    """The same for `SETTING_OUT`."""
    return late_until_s(labels.perception, leaves_at_s(station_events, row)) if boards(station_events, row) else NEVER


@inlined
def early_offset_s(labels: CostLabels, station_events: StationEvents, row: int) -> float:
    """The same for `EARLY`."""
    weight = 1 + labels.perception.early_weight
    return -weight * leaves_at_s(station_events, row) if boards(station_events, row) else NEVER


@inlined
def label_by_changing(
    labels: CostLabels, station_events: StationEvents, outgoing: int, block: int, arrives_s: int
) -> Lanes:
    """For one who alights at this time, and whose first chance is the `outgoing` call."""
    change_s = CHANGE_S  # a seat's fare gives this back
    if not station_events.is_seat[outgoing]:
        change_s += alighting_s(labels.perception, arrives_s)
    return label_of(labels, cell_of(labels, station_events, outgoing, block), WAITING) + change_s


@inlined
def set_label(labels: CostLabels, log: UndoLog, cell: int, kind: int, label: Lanes, saved: int) -> bool:
    """Overwrite a label, and write the old one to the log after its `saved` entries. Returns whether it changed.

    To save a branch the entry is always written, and the caller counts it only if the label changed.
    """
    index = labels.kinds * cell + kind
    entry = saved & (len(log.saved_label_at) - 1)  # a change that is not to be taken back may wrap round
    old = load(labels.values, index)
    store(log.saved_label, entry, old)
    store(labels.values, index, label)
    log.saved_label_at[entry] = index
    return differ(label, old)


@inlined
def set_cost(labels: CostLabels, log: UndoLog, cell: int, cost: float, saved: int) -> float:
    """Overwrite a cell's cost, and write the old one to the log after its `saved` entries. Returns the rise."""
    entry = saved & (len(log.saved_cost) - 1)
    old = labels.cost[cell]
    log.saved_cost[entry] = old
    log.saved_cost_at[entry] = cell
    labels.cost[cell] = cost
    return cost - old


@inlined
def slot_at(labels: CostLabels, row: int, time_s: float) -> int:
    """The slot of the row's station that holds this time. Overwrites `labels.slot[row]` with it."""
    slot = labels.slot[row]
    while labels.slot_start_s[slot] > time_s:
        slot -= 1
    while labels.slot_start_s[slot + 1] <= time_s:
        slot += 1
    labels.slot[row] = slot
    return slot


@inlined
def bucket_of(station_events: StationEvents, row: int) -> int:
    return leaves_at_s(station_events, row) >> BUCKET_BITS


@inlined
def enqueue(station_events: StationEvents, log: UndoLog, row: int, blocks: int) -> int:
    """Add blocks to `log.queued_blocks[row]`, and queue the call. Returns 1 if it was not yet queued and now is."""
    joins = blocks != 0 and log.queued_blocks[row] == 0
    log.queued_blocks[row] |= blocks
    if joins:
        bucket = bucket_of(station_events, row)
        log.bucket_next[row] = log.bucket_head[bucket]
        log.bucket_head[bucket] = row
    return int(joins)


@inlined
def dequeue(log: UndoLog, bucket: int) -> tuple[int, int]:
    """Take the first call out of a bucket that is not empty. Returns its row, and the blocks that it was queued for."""
    row = log.bucket_head[bucket]
    blocks = log.queued_blocks[row]
    log.queued_blocks[row] = 0
    log.bucket_head[bucket] = log.bucket_next[row]
    return row, blocks


@subkernel
def swap_with_log(labels: CostLabels, log: UndoLog, back: bool) -> None:
    """Swap the labels and costs that a move overwrote with those in the log: `back` to undo it, or else to redo it."""
    for step in range(log.counts[SAVED_LABELS]):
        entry = log.counts[SAVED_LABELS] - 1 - step if back else step
        index = log.saved_label_at[entry]
        label = load(labels.values, index)
        store(labels.values, index, load(log.saved_label, entry))
        store(log.saved_label, entry, label)
    for step in range(log.counts[SAVED_COSTS]):
        entry = log.counts[SAVED_COSTS] - 1 - step if back else step
        cell = log.saved_cost_at[entry]
        labels.cost[cell], log.saved_cost[entry] = log.saved_cost[entry], labels.cost[cell]


@kernel
def clear_log(log: UndoLog) -> None:
    """Empty the log for the next move. Only its count of work stays."""
    for row in log.seeds[: log.counts[SEEDS]]:
        log.is_seed[row] = False
    for entry in log.integrated[: log.counts[INTEGRATED]]:
        group, row = divmod(entry, len(log.is_seed))
        log.integrated_blocks[group, row] = 0
    for count in range(WORK):
        log.counts[count] = 0
