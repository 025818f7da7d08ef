"""An assignment with its journeys listed, which the paper's method keeps while it moves the trains."""

from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.paths import DEVIATION_S, PASSENGERS
from railcore.kernels.optimize.paper.departure import PassengerPaths
from railcore.model.arrays import Floats, Ints, floats, ints, offsets
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import LOAD_TOLERANCE, Assignment, Booking
from railcore.passengers.booking.crowds import Crowd

PERIOD_S = 60  # for A3, where the case has no periods of its own


class PathAssignment(NamedTuple):
    assignment: Assignment
    paths: PassengerPaths
    deviation_s: Floats  # [path]
    cost_s: Floats  # of each piece of the demand, with fares and crowding

    @property
    def minutes(self) -> float:
        """The paper's UZ, which leaves crowding out."""
        return self.assignment.objective - self.assignment.crowding_minutes


class _UsedOptions(NamedTuple):
    """The journeys that somebody takes."""

    from_s: Floats  # [path]
    to_s: Floats  # [path]
    density: Floats  # [path]
    deviation_s: Floats  # [path]
    rides: Ints  # [path], how many
    board: Ints  # [ride]
    alight: Ints  # [ride]


def assign_paths(booking: Booking, schedule: Schedule, run: Run) -> PathAssignment:
    assignment = booking.assign(schedule, run)
    toll_s = booking.fare_s if assignment.crowding_s is None else booking.fare_s + assignment.crowding_s
    toll_before_s = np.append(0, np.cumsum(toll_s))
    used_by_crowd = []
    cost_by_block_s = []
    for index, block in enumerate(booking.blocks):
        cost_s = np.zeros(len(block.pieces.lane))
        for crowd in booking.crowds_of(assignment, index):
            spent = crowd.spent(schedule)
            cost_s[crowd.piece] = _cost_of_pieces_s(crowd, spent, toll_before_s)
            used_by_crowd.append(_used_options(crowd, spent))
        cost_by_block_s.append(cost_s)

    used = _UsedOptions._make(np.concatenate(column) for column in zip(*used_by_crowd))
    paths = PassengerPaths(
        from_s=used.from_s,
        to_s=used.to_s,
        density=used.density,
        first_ride=offsets(used.rides),
        path=ints(np.repeat(np.arange(len(used.rides)), used.rides)),
        board=used.board,
        alight=used.alight,
        change_s=schedule.interchange.least_s(np.roll(used.alight, 1), used.board, schedule.station),
        period_s=booking.parameters.period_s or PERIOD_S,
    )
    return PathAssignment(
        assignment=assignment, paths=paths, deviation_s=used.deviation_s, cost_s=np.concatenate(cost_by_block_s)
    )


def _cost_of_pieces_s(crowd: Crowd, spent: Floats, toll_before_s: Floats) -> Floats:
    """[piece] Its passengers' time and tolls. `toll_before_s[row]` is the sum of the tolls of all earlier rows."""
    options = crowd.options
    piece, _, _ = crowd.spans()
    ride_toll_s = toll_before_s[options.alight] - toll_before_s[options.board]
    option_toll_s = np.diff(np.append(0, np.cumsum(ride_toll_s))[options.first_ride])
    option_cost_s = spent[DEVIATION_S:].sum(axis=0) + spent[PASSENGERS] * option_toll_s
    return floats(np.bincount(piece, option_cost_s, len(crowd.piece)))


def _used_options(crowd: Crowd, spent: Floats) -> _UsedOptions:
    piece, from_s, to_s = crowd.spans()
    rides = np.diff(crowd.options.first_ride)
    is_used = spent[PASSENGERS] > LOAD_TOLERANCE
    is_ridden = np.repeat(is_used, rides)
    return _UsedOptions(
        from_s=from_s[is_used],
        to_s=to_s[is_used],
        density=crowd.pieces.density[piece[is_used]],
        deviation_s=spent[DEVIATION_S, is_used],
        rides=rides[is_used],
        board=crowd.options.board[is_ridden],
        alight=crowd.options.alight[is_ridden],
    )
