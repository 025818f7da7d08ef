"""Draw passengers from rows of demand, by systematic sampling.

Each row is *expected* to give a number of passengers. Those numbers are summed from a random start, and a passenger is
drawn wherever the sum passes a whole number. So a row gives its expected number on average, and never one more or less.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.random import uniform
from railcore.kernels.runtime.records import Records, record
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True

DEMAND_ROW = record(int32="origin lane start_s end_s", float64="passengers")


class SampledDemand(NamedTuple):
    row: Records  # by block of destinations, and then by origin
    share: Floats  # [row], of any sample
    first_row: Ints  # [block + 1]


@inlined
def _expected(share: float, size: int) -> float:
    """A row that is sure to be drawn gives a whole number, so that its weights add up to it exactly."""
    expected = share * size
    return np.rint(expected) if expected > 1 else expected


@kernel
def sum_expected(demand: SampledDemand, size: int, drawn_before: Floats) -> None:
    """Overwrite `drawn_before[block + 1]` with the running sum, from the start that is in its first place."""
    drawn = drawn_before[0]
    for block in range(len(demand.first_row) - 1):
        for index in range(demand.first_row[block], demand.first_row[block + 1]):
            drawn += _expected(demand.share[index], size)
        drawn_before[block + 1] = drawn


@kernel
def draw_passengers(
    demand: SampledDemand, size: int, block: int, drawn: float, random: Any, passengers: Records
) -> None:
    """Overwrite a block's passengers but for their sets. A row's are evenly spaced over its desired times."""
    for index in range(demand.first_row[block], demand.first_row[block + 1]):
        expected = _expected(demand.share[index], size)
        first = int(drawn)
        drawn += expected
        count = int(drawn) - first
        if count == 0:
            continue
        row = demand.row[index]
        spacing_s = (row.end_s - row.start_s) / count
        offset = uniform(random)
        for rank in range(count):
            passenger = passengers[first + rank]
            passenger.origin = row.origin
            passenger.lane = row.lane
            passenger.desired_s = row.start_s + (rank + offset) * spacing_s
            passenger.weight = row.passengers / (count if expected > 1 else expected)
