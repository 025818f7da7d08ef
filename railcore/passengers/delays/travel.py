"""What days of delay do to the passengers who booked by the timetable."""

import math
from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.scan import LANES as DESTINATIONS
from railcore.kernels.booking.scan import book
from railcore.kernels.delays.journeys import (
    CHANGE,
    FIRST_SLOT,
    MISS,
    MISSES,
    Losses,
    Plans,
    Travellers,
    read_plans,
    travel,
)
from railcore.kernels.delays.spread import LANES
from railcore.kernels.runtime.lanes import lane_array
from railcore.kernels.runtime.records import Records
from railcore.model.arrays import Floats, ints, ranges
from railcore.model.run import Run
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.passengers.booking.blocks import DemandBlock
from railcore.passengers.delays.days import Batch

SLOTS_A_TRAIN = 4  # a first guess
SLOT_GROWTH = 4


class Travelled(NamedTuple):
    delay_s: Floats  # [day]: what all passengers arrive later than they were due, with the charge for the stranded
    miss: Records  # a connection may have several entries


class _Workspace(NamedTuple):
    plans: Plans
    travellers: Travellers
    miss: Records


def travelled(booking: Booking, planned: Assignment, batch: Batch, run: Run) -> Travelled:
    """`planned` is the booking's assignment with no crowding."""
    listed = planned.connections
    change = changes_of(planned)
    vectors = batch.lateness.vectors
    stranded_s = float(booking.parameters.unserved_penalty_s)
    spare: list[_Workspace] = []

    def of_block(block: DemandBlock) -> Travelled:
        try:
            plans, travellers, miss = spare.pop()
        except IndexError:
            plans, travellers, miss = _workspace(planned, change, vectors)
        with booking.scanner.labelled(listed, block) as labels:
            book(listed, block.intervals, labels, plans.starting, np.zeros(2))
            read_plans(listed, change, block.intervals.destination, labels, plans)
            while True:
                losses = Losses(lane_array(vectors, np.float32), np.zeros(LANES * vectors), miss, stranded_s)
                if travel(listed, change, block.intervals, labels, plans, batch.lateness, travellers, losses):
                    break
                travellers = _nobody(change, vectors, SLOT_GROWTH * len(travellers.free))
        found = Travelled(losses.delay_s[: batch.days], miss[: travellers.counts[MISSES]].copy())
        spare.append(_Workspace(plans, travellers, miss))
        return found

    delay_s, miss = zip(*run.map(of_block, booking.blocks))
    return Travelled(np.sum(delay_s, axis=0), np.concatenate(miss))


def changes_of(planned: Assignment) -> Records:
    """[connection] As `link_connections` lists them: a leg's changes in their order, of which the leg is the last."""
    schedule = planned.schedule
    interchange = schedule.interchange
    rows = planned.connections.rows
    change = np.zeros(len(rows), CHANGE)
    change["leg"] = change["first_change"] = np.arange(len(rows))
    leg = np.flatnonzero(rows["row"] != rows["end_row"])
    arriving = rows["end_row"][leg]
    which, open_change = interchange.changes_after(arriving)
    counts = np.bincount(which, minlength=len(leg))
    change["first_change"][leg] -= np.maximum(counts - 1, 0).astype(np.int32)
    connection = ranges(leg + 1 - counts, counts)
    change["leg"][connection] = leg[which]
    change["ready_s"][connection] = schedule.arrival_s[arriving[which]] + interchange.change_s[open_change]
    return change


def _workspace(planned: Assignment, change: Records, vectors: int) -> _Workspace:
    boardings = int(planned.connections.first_boarding[-1]) + 2
    trains = planned.schedule.trains
    plans = Plans(
        starting=lane_array(boardings, np.float64),
        boarded=lane_array(2 * boardings, np.float64),
        on_train=lane_array(2 * trains, np.float64),
    )
    return _Workspace(
        plans, _nobody(change, vectors, math.ceil(SLOTS_A_TRAIN * trains)), np.empty(DESTINATIONS * len(change), MISS)
    )


def _nobody(change: Records, vectors: int, slots: int) -> Travellers:
    passengers = lane_array(vectors * (FIRST_SLOT + slots), np.float32, None)
    passengers[: vectors * FIRST_SLOT] = 0
    return Travellers(
        used=np.zeros(len(change), np.uint8),
        direct=np.zeros((len(change), DESTINATIONS)),
        slot=np.zeros((len(change), DESTINATIONS), np.int32),
        passengers=passengers,
        free=ints(np.append(FIRST_SLOT + np.arange(slots)[::-1], 0)),  # one more, which is written and not counted
        cursor=np.empty(int((change["leg"] - change["first_change"]).max(initial=0)) + 1, np.int32),
        counts=np.array([slots, 0], np.int64),
    )
