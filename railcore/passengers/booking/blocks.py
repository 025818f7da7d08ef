"""Demand cut into blocks of destinations, in the two forms that the kernels take."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.paths import Pieces
from railcore.kernels.booking.scan import Wishes
from railcore.kernels.runtime.lanes import lane_array, lane_count
from railcore.model.arrays import Ints, floats, ints, ranges
from railcore.model.demand import HOUR_S, Demand

TICKS = 2048  # to the second. Passengers who all wish the same moment are spread over a tick on each side of it
NO_STATION = -2


class Block(NamedTuple):
    wishes: Wishes
    pieces: Pieces


def in_periods(demand: Demand, period_s: int) -> Demand:
    """Each row as up to three that fill whole periods, with as many passengers in each period as before."""
    start_s, end_s = demand.start_s, np.maximum(demand.end_s, demand.start_s + 1)
    inner_start_s = np.minimum(-(-start_s // period_s) * period_s, end_s)
    cuts = np.array([start_s, inner_start_s, np.maximum(end_s // period_s * period_s, inner_start_s), end_s])
    part, row = np.nonzero(np.diff(cuts, axis=0))
    from_s, to_s = cuts[part, row], cuts[part + 1, row]
    return Demand(
        demand.origin[row],
        demand.destination[row],
        ints(from_s // period_s * period_s),
        ints(-(-to_s // period_s) * period_s),
        demand.passengers[row] * (to_s - from_s) / (end_s - start_s)[row],
        demand.row[row],
    )


def _cut_at(demand: Demand, step_s: int) -> Demand:
    """Rows that cross no multiple of a step."""
    first = demand.start_s // step_s
    parts = np.maximum(-(-demand.end_s // step_s) - first, 1)
    row, from_s = np.repeat(np.arange(len(parts)), parts), ranges(first, parts) * step_s
    whole = Demand._make(column[row] for column in demand)
    start_s, end_s = np.maximum(whole.start_s, from_s), np.minimum(whole.end_s, from_s + step_s)
    share = np.where(parts[row] > 1, (end_s - start_s) / np.maximum(whole.end_s - whole.start_s, 1), 1)
    return whole._replace(start_s=start_s, end_s=end_s, passengers=whole.passengers * share)


def blocks_of(demand: Demand, period_s: int, dtype: type = np.float64) -> list[Block]:
    """No piece is much longer than an hour, so that crowding at one time of day leaves the others alone."""
    demand, lanes = in_periods(demand, period_s) if period_s else demand, lane_count(dtype)
    demand = _cut_at(demand, -(-HOUR_S // period_s) * period_s if period_s else HOUR_S)
    destinations, lane = np.unique(demand.destination, return_inverse=True)
    block, lane = np.divmod(lane.astype(np.int64), lanes)
    order = np.argsort((((block << 20) + demand.origin) * lanes + lane << 21) + demand.start_s, kind="stable")
    cuts = np.searchsorted(block[order], np.arange(-(-len(destinations) // lanes) + 1))
    return [
        _block(Demand._make(column[order[first:end]] for column in demand), period_s, dtype)
        for first, end in pairwise(cuts)
    ]


def _block(demand: Demand, period_s: int, dtype: type) -> Block:
    destinations, lane = np.unique(demand.destination, return_inverse=True)
    moment = (demand.start_s == demand.end_s) / TICKS
    start_s, end_s = demand.start_s - moment, demand.end_s + moment
    pieces = Pieces(ints(lane), demand.origin, start_s, end_s, demand.passengers / (end_s - start_s), period_s)
    destination = lane_array(1, dtype, NO_STATION)
    destination[0, : len(destinations)] = destinations
    origin, first_slot, slot_start_s, spread = _slots(demand.origin, lane, start_s, end_s, pieces.density)
    density = lane_array(len(spread), dtype)
    density[:, : spread.shape[1]] = spread
    return Block(Wishes(destination, origin, first_slot, slot_start_s, density, period_s), pieces)


def _slots(origin: Ints, lane: Any, start_s: Any, end_s: Any, density: Any) -> tuple[Ints, Ints, Any, Any]:
    """Cut each origin's day wherever a span starts or ends.

    Returns the origins, where the slots of each begin, when each slot starts, and `density[slot, lane]`.
    """
    ticks = np.round(np.concatenate([start_s, end_s]) * TICKS).astype(np.int64) + 1
    keys, slot = np.unique((np.tile(origin, 2).astype(np.int64) << 32) + ticks, return_inverse=True)
    lanes = int(lane.max()) + 1

    def running(values: Any) -> Any:
        steps = np.bincount(slot * lanes + np.tile(lane, 2), np.concatenate([values, -values]), len(keys) * lanes)
        return np.cumsum(steps.reshape(-1, lanes), axis=0)

    origins, first_slot = np.unique(keys >> 32, return_index=True)
    spread = running(density) * (running(np.ones(len(lane))) > 0)  # rounding must not leave ghosts between spans
    return ints(origins), ints(np.append(first_slot, len(keys))), floats((keys % 2**32 - 1) / TICKS), spread
