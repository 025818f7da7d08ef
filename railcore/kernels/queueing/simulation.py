"""Passengers who turn up and queue: which trains they want.

A *leg* is a train's run from one call to the next. Legs are numbered in order of departure, so whatever a leg leads to
has a higher number. A *lane* is a destination that has demand. *Starters* wait at their origin, and *changers* between
two trains.

Each alias of a departure is a leg too, just before the departure's own, which it leads to in no time. Its class is a
station of its own here, where only changers wait. `model/transfers/interchange.py` defines classes and aliases.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.runtime.jit import kernel
from railcore.model.arrays import Flags, Floats, Ints

# A choice has a bit for each kind of passenger who wants the leg. Above them is 0 to stay on at its end, or else 1 plus
# the number of the transfer to make there, which at the destination is 0.
STARTERS = 1
CHANGERS = 2
CHANGE_SHIFT = 2
PASSENGER_EPSILON = 1e-9  # passengers; less is rounding
WAITING_S, IN_VEHICLE_S, TRANSFER_S, TRANSFERS = range(4)  # of `QueueCounts.spent`
AT_ORIGIN, AT_TRANSFER = range(2)  # of `QueueCounts.waits`

GROUP = np.dtype(
    (
        np.record,
        [
            ("passengers", np.float64),  # still waiting
            ("start_s", np.float64),  # they join the queue evenly from here
            ("end_s", np.float64),  # to here
            ("alighted_s", np.int32),  # -1 at their origin
            ("feeder", np.int32),  # the leg from which they alighted
            ("demand", np.int32),
            ("lane", np.int32),
            ("next", np.int32),  # at the same station, or among the unused
        ],
    )
)


class QueueLegs(NamedTuple):
    """Legs by departure. Arrays run over them unless they say otherwise."""

    row: Ints  # an alias's is numbered after the timetable's
    end_row: Ints
    train: Ints
    station: Ints
    end_station: Ints  # -1 if nobody may alight
    departure_s: Ints  # a seat's alias leaves as the vehicle arrives, so that no time is spent changing
    arrival_s: Ints
    out_track: Ints  # -1 if nobody may board
    in_track: Ints  # -1 for an alias
    is_seat: Flags  # an alias that passengers reach by staying seated
    has_seat: Flags  # one of its transfers leads to such an alias
    onward: Ints  # the train's next leg, or -1
    later: Ints  # the next leg from the same station, or -1
    first_transfer: Ints  # [leg + 1]
    transfer_leg: Ints  # [transfer]: the first that leaves once the passenger is ready
    transfer_ready_s: Ints  # [transfer]


class QueueCounts(NamedTuple):
    boarding: Floats  # [row]
    alighting: Floats  # [row]
    left_behind: Floats  # [row]
    spent: Floats  # [demand, WAITING_S, IN_VEHICLE_S, TRANSFER_S or TRANSFERS], of all its passengers together
    waits: Floats  # [AT_ORIGIN or AT_TRANSFER, minute]: passengers by their wait; the last minute has no end


@kernel
def choose(
    legs: QueueLegs,
    destination: int,
    leads: Flags,
    penalty_factor: float,
    choice: NDArray[np.uint16],
    last_s: Ints,
    labels: Floats,
) -> None:
    """Overwrite `choice[leg]` for one destination, and raise `last_s[station]` to the last departure that gets there.

    It is one backward pass, which ignores capacity. A label is a clock time: the arrival, plus `penalty_factor` times
    the time spent changing on the way. `leads[track]` has an extra last entry that is false. `labels[3, leg + 1]` is
    scratch, whose last column must be infinite: "no leg" is -1.
    """
    riding, for_starters, for_changers = labels[0], labels[1], labels[2]
    for leg in range(len(legs.row) - 1, -1, -1):
        label = riding[legs.onward[leg]]
        at_end = 0  # stay on
        may_alight = leads[legs.in_track[leg]]
        if may_alight and legs.end_station[leg] == destination:
            label = legs.arrival_s[leg]
            at_end = 1
        elif may_alight or legs.has_seat[leg]:
            for transfer in range(legs.first_transfer[leg], legs.first_transfer[leg + 1]):
                by_transfer = for_changers[legs.transfer_leg[transfer]] - penalty_factor * legs.arrival_s[leg]
                if by_transfer < label and (may_alight or legs.is_seat[legs.transfer_leg[transfer]]):
                    label = by_transfer
                    at_end = 1 + transfer - legs.first_transfer[leg]
        later = legs.later[leg]
        riding[leg] = label
        for_starters[leg] = for_starters[later]
        for_changers[leg] = for_changers[later]
        choice[leg] = at_end << CHANGE_SHIFT
        if label < math.inf and (leads[legs.out_track[leg]] or legs.is_seat[leg]):
            last_s[legs.station[leg]] = max(last_s[legs.station[leg]], legs.departure_s[leg])
            if label <= for_starters[leg]:
                for_starters[leg] = label
                choice[leg] |= STARTERS
            changers_label = label + penalty_factor * legs.departure_s[leg]
            if changers_label <= for_changers[leg]:
                for_changers[leg] = changers_label
                choice[leg] |= CHANGERS
