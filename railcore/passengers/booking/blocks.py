"""Demand cut into blocks of destinations, one to a lane, in the two forms that the kernels take."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.paths import DemandPieces
from railcore.kernels.booking.scan import DemandIntervals
from railcore.kernels.runtime.lanes import lane_array, lane_count
from railcore.model.arrays import Floats, Ints, floats, ints, offsets, pair_keys, ranges
from railcore.model.demand import HOUR_S, Demand

TICKS = 2048  # to the second. Passengers who all desire the same moment are spread over a tick on each side of it
NO_STATION = -2  # the destination of an unused lane; -1 would match the legs from which nobody may alight


class DemandBlock(NamedTuple):
    intervals: DemandIntervals
    pieces: DemandPieces

    def destinations_of(self, pieces: DemandPieces) -> Ints:
        """[piece] The destination of each of these pieces of the block."""
        return ints(self.intervals.destination[0, pieces.lane])


def passengers_of(pieces: DemandPieces) -> Floats:
    """[piece]"""
    return pieces.density * (pieces.end_s - pieces.start_s)


def _divide_up(value: Any, step: int) -> Any:
    return -(-value // step)


def _round_up(value: Any, step: int) -> Any:
    return _divide_up(value, step) * step


def _round_down(value: Any, step: int) -> Any:
    return value // step * step


def _rows_of(demand: Demand, rows: Any) -> Demand:
    return Demand._make(column[rows] for column in demand)


def in_periods(demand: Demand, period_s: int) -> Demand:
    """Each row as up to three that fill whole periods, with as many passengers in each period as before."""
    start_s = demand.start_s
    end_s = np.maximum(demand.end_s, start_s + 1)
    inner_start_s = np.minimum(_round_up(start_s, period_s), end_s)
    inner_end_s = np.maximum(_round_down(end_s, period_s), inner_start_s)
    cuts_s = np.array([start_s, inner_start_s, inner_end_s, end_s])
    part, row = np.nonzero(np.diff(cuts_s, axis=0))
    from_s, to_s = cuts_s[part, row], cuts_s[part + 1, row]
    return Demand(
        origin=demand.origin[row],
        destination=demand.destination[row],
        start_s=ints(_round_down(from_s, period_s)),
        end_s=ints(_round_up(to_s, period_s)),
        passengers=demand.passengers[row] * (to_s - from_s) / (end_s - start_s)[row],
        row=demand.row[row],
    )


def _cut_at(demand: Demand, step_s: int) -> Demand:
    """The same demand, in rows that cross no multiple of a step."""
    first_step = demand.start_s // step_s
    parts = np.maximum(_divide_up(demand.end_s, step_s) - first_step, 1)
    if (parts == 1).all():
        return demand
    row = np.repeat(np.arange(len(parts)), parts)
    whole = _rows_of(demand, row)
    step_start_s = ranges(first_step, parts) * step_s
    start_s = np.maximum(whole.start_s, step_start_s)
    end_s = np.minimum(whole.end_s, step_start_s + step_s)
    share = np.where(parts[row] > 1, (end_s - start_s) / np.maximum(whole.end_s - whole.start_s, 1), 1)
    return whole._replace(start_s=start_s, end_s=end_s, passengers=whole.passengers * share)


def blocks_of(demand: Demand, period_s: int, dtype: type = np.float64) -> list[DemandBlock]:
    """No piece is much longer than an hour, so that crowding at one time of day leaves the others alone."""
    longest_s = HOUR_S
    if period_s:
        demand = in_periods(demand, period_s)
        longest_s = _round_up(HOUR_S, period_s)
    demand = _cut_at(demand, longest_s)
    lanes = lane_count(dtype)
    is_destination = np.bincount(demand.destination) > 0
    destinations = ints(np.flatnonzero(is_destination))
    block_of, lane_of = np.divmod(np.cumsum(is_destination) - 1, lanes)  # [station]
    # By block, origin, lane and start. One packed key sorts several times faster than `lexsort` does.
    by_destination = ((block_of << 20) * lanes + lane_of) << 21
    keys = by_destination[demand.destination] + demand.origin * np.int64(lanes << 21) + demand.start_s
    order = np.argsort(keys, kind="stable")
    first_row = offsets(np.bincount(block_of[demand.destination]))
    lane_of = ints(lane_of)
    return [
        _block(_rows_of(demand, order[first:end]), destinations[block * lanes :][:lanes], lane_of, period_s, dtype)
        for block, (first, end) in enumerate(pairwise(first_row))
    ]


def _block(demand: Demand, destinations: Ints, lane_of: Ints, period_s: int, dtype: type) -> DemandBlock:
    margin_s = np.where(demand.start_s == demand.end_s, 1 / TICKS, 0.0)
    start_s, end_s = floats(demand.start_s) - margin_s, floats(demand.end_s) + margin_s
    pieces = DemandPieces(
        lane=lane_of[demand.destination],
        origin=demand.origin,
        start_s=start_s,
        end_s=end_s,
        density=demand.passengers / (end_s - start_s),
        period_s=period_s,
    )
    return DemandBlock(_intervals(pieces, destinations, dtype), pieces)


def _intervals(pieces: DemandPieces, destinations: Ints, dtype: type) -> DemandIntervals:
    """Cut each origin's day wherever one of its pieces starts or ends."""
    borders_s = np.array([pieces.start_s, pieces.end_s])
    ticks = np.round(borders_s * TICKS).astype(np.int64) + 1  # a piece may start a tick before 0
    keys, interval = np.unique(pair_keys(pieces.origin, ticks).ravel(), return_inverse=True)
    interval_origin, start_tick = keys >> 32, keys & 0xFFFFFFFF
    first_interval = np.flatnonzero(np.diff(interval_origin, prepend=-1))
    lanes = len(destinations)
    start_cell, end_cell = interval.reshape(2, -1) + pieces.lane * np.int64(len(keys))

    def sum_over_pieces(values: Floats | None) -> Any:
        """[interval, lane] The sum of a value of the pieces that cover it, or with no values their number."""
        cells = lanes * len(keys)
        steps = np.bincount(start_cell, values, cells) - np.bincount(end_cell, values, cells)
        return steps.reshape(lanes, -1).cumsum(axis=1).T

    covered = sum_over_pieces(None) > 0  # elsewhere the sum of densities is a rounding error
    density = lane_array(len(keys), dtype)
    density[:, :lanes] = np.where(covered, sum_over_pieces(pieces.density), 0)
    destination = lane_array(1, dtype, NO_STATION)
    destination[0, :lanes] = destinations
    return DemandIntervals(
        destination=destination,
        origin=ints(interval_origin[first_interval]),
        first_interval=ints(np.append(first_interval, len(keys))),
        start_s=floats((start_tick - 1) / TICKS),
        density=density,
        period_s=pieces.period_s,
    )
