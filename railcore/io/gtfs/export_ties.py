"""The blocks of an exported feed."""

import numpy as np

from railcore.io.gtfs.blocks import Successions
from railcore.model.arrays import Ints, ints, pair_keys
from railcore.model.schedule import Schedule
from railcore.operations.fleet import trainsets

NO_BLOCK = 0


def blocks(schedule: Schedule) -> Ints:
    """[train] A number from 1 for its trainset's working, or NO_BLOCK.

    The trips of a block may not overlap. So a duplicate of another train has none, and a train that leaves before its
    set has come, which is a conflict, begins a new one.
    """
    leaves_s = schedule.departure_s[schedule.origin_row]
    arrives_s = schedule.arrival_s[schedule.final_row]
    trainset = trainsets(schedule)
    train = np.flatnonzero((schedule.linking.duplicate_of < 0) & ~schedule.bus)
    train = train[np.lexsort((arrives_s[train], leaves_s[train], trainset[train]))]
    begins = (np.diff(trainset[train], prepend=-1) != 0) | (leaves_s[train] < np.roll(arrives_s[train], 1))
    block = np.full(schedule.trains, NO_BLOCK, np.int32)
    block[train] = np.cumsum(begins)
    return block


def emptied_between(schedule: Schedule, block: Ints) -> tuple[Ints, Ints]:
    """The arriving and leaving rows where a block would let passengers stay seated, and the case has no such link."""
    train = ints(np.flatnonzero(block != NO_BLOCK))
    train = train[np.lexsort((schedule.departure_s[schedule.origin_row[train]], block[train]))]
    pairs = Successions(train[:-1], train[1:]).where(block[train[:-1]] == block[train[1:]])
    pairs = pairs.where(pairs.run_through(schedule))
    arriving, leaving = schedule.final_row[pairs.train], schedule.origin_row[pairs.next_train]
    is_linked = np.isin(pair_keys(arriving, leaving), pair_keys(*schedule.linking.through))
    return arriving[~is_linked], leaving[~is_linked]
