"""What the feed's blocks say: which trains one vehicle runs in turn, and how soon it turns."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs.trains import DayTrains
from railcore.io.tables.sheet import Reading
from railcore.model.arrays import Flags, Ints, ints, pair_keys, positions
from railcore.model.errors import counted, listing
from railcore.model.schedule import Schedule

LONGEST_STAND_S = 1800  # a vehicle that stands longer is laid over, which says nothing of how long it must


class Successions(NamedTuple):
    """Pairs of trains, the second of which starts where the first ends."""

    train: Ints
    next_train: Ints

    def where(self, kept: Flags) -> "Successions":
        return Successions(self.train[kept], self.next_train[kept])

    @property
    def keys(self) -> np.ndarray:
        return pair_keys(self.train, self.next_train)

    def stand_s(self, schedule: Schedule) -> Ints:
        leaves_s = schedule.departure_s[schedule.origin_row[self.next_train]]
        return leaves_s - schedule.arrival_s[schedule.final_row[self.train]]

    def run_through(self, schedule: Schedule) -> Flags:
        """Whether the vehicle soon goes on, and not back the way it came."""
        came_by = schedule.track[schedule.final_row[self.train] - 1]
        leaves_by = schedule.track[schedule.origin_row[self.next_train]]
        return (leaves_by != came_by ^ 1) & (self.stand_s(schedule) <= LONGEST_STAND_S)


def block_successions(
    schedule: Schedule, trains: DayTrains, block_ids: pa.ChunkedArray, reading: Reading
) -> Successions:
    """`block_ids` has one for each train. The starts of a frequency share theirs, and cannot be one vehicle."""
    block = positions(block_ids, pc.unique(block_ids).drop_null())
    if shared := pc.unique(block_ids.filter(trains.repeated)).drop_null().to_pylist():
        reading.notices.append(
            f"Left the trips of frequencies.txt out of {counted(len(shared), 'block')}, since a block does not say "
            f"which of their starts one vehicle runs: {listing(shared, 3)}. To join them, add rows to links."
        )
    train = ints(np.flatnonzero((block >= 0) & ~trains.repeated))
    vehicle = pair_keys(trains.day[train], 2 * block[train] + schedule.bus[train])  # a bus never goes on as a train
    order = np.lexsort((schedule.departure_s[schedule.origin_row[train]], vehicle))
    train, vehicle = train[order], vehicle[order]
    follows = np.flatnonzero(vehicle[1:] == vehicle[:-1])
    successions = Successions(train[follows], train[follows + 1])

    overlaps = successions.stand_s(schedule) < 0
    if impossible := pc.unique(block_ids.take(successions.train[overlaps])).to_pylist():
        reading.notices.append(
            f"Left out {counted(len(impossible), 'block')} whose trips overlap in time: {listing(impossible, 3)}."
        )
    ends_at = schedule.station[schedule.final_row[successions.train]]
    starts_at = schedule.station[schedule.origin_row[successions.next_train]]
    return successions.where((ends_at == starts_at) & ~np.isin(vehicle[follows], vehicle[follows[overlaps]]))


def least_turnarounds_s(schedule: Schedule, turns: Successions) -> pa.Array:
    """[station] The shortest of these turns there, or null."""
    turns = turns.where(~schedule.bus[turns.train])
    station = schedule.station[schedule.final_row[turns.train]]
    least_s = np.full(len(schedule.case.stations), LONGEST_STAND_S, np.int32)
    np.minimum.at(least_s, station, turns.stand_s(schedule))
    return pa.array(least_s, mask=np.bincount(station, minlength=len(least_s)) == 0)
