"""The blocks of an exported feed, and its transfers between trips."""

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.transfers import IN_SEAT, TIMED
from railcore.model.arrays import Ints, ints, lookup, pair_keys
from railcore.model.case import network_of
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


def trip_transfers(schedule: Schedule, stop_ids: pa.Array) -> pa.Table:
    """The rows of `transfers.txt` for through links and promised connections. `stop_ids` has one for each row."""
    through = schedule.linking.through
    *promised, least_s = _promised_connections(schedule)
    arriving, leaving = np.hstack([through, promised])
    kind = np.repeat([IN_SEAT, TIMED], [len(through[0]), len(promised[0])])
    least_s = np.append(np.zeros(len(through[0]), np.int32), least_s)
    # GTFS takes one row for two trips at two stops.
    keys = pair_keys(arriving, leaving)
    kept = schedule.stops[arriving] & schedule.stops[leaving] & (lookup(keys, keys) == np.arange(len(keys)))
    arriving, leaving = arriving[kept], leaving[kept]
    return pa.table(
        {
            "from_stop_id": stop_ids.take(arriving),
            "to_stop_id": stop_ids.take(leaving),
            "transfer_type": kind[kept],
            "min_transfer_time": pa.array(least_s[kept], pa.int64(), mask=kind[kept] != TIMED),
            "from_trip_id": schedule.train_ids.take(schedule.train[arriving]),
            "to_trip_id": schedule.train_ids.take(schedule.train[leaving]),
        }
    )


def _promised_connections(schedule: Schedule) -> tuple[Ints, Ints, Ints]:
    """The two rows and the least time of each separation that holds a departure for an arrival nearby."""
    event, other, least_s, _, _ = schedule.linking.separations
    arriving, leaving = event // 2, other // 2
    start, end = schedule.station[arriving], schedule.station[leaving]
    is_near = start == end
    if (walks := schedule.case.walks) is not None:
        network = network_of(schedule.case)
        is_near |= np.isin(pair_keys(start, end), pair_keys(network.index(walks["from"]), network.index(walks["to"])))
    holds = (event % 2 == 0) & (other % 2 == 1) & (least_s >= 0) & (schedule.train[arriving] != schedule.train[leaving])
    kept = holds & is_near
    return ints(arriving[kept]), ints(leaving[kept]), least_s[kept]
