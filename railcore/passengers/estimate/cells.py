"""The rows of a demand that is being estimated, and how a large network gets by with a sample of them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, Longs
from railcore.model.case import Case, network_of

NO_TIME = -1
DECIMALS = 4  # of passengers
LEAST_CELLS = 3  # that a sample keeps of each count, on average
HALVINGS = 24


class Cells(NamedTuple):
    """Passengers who wish to leave from `start_s` to `end_s`. Both are `NO_TIME` where the hour is not known."""

    origin: Ints
    destination: Ints
    start_s: Ints
    end_s: Ints
    passengers: Floats

    def take(self, rows: Any) -> "Cells":
        return Cells._make(column[rows] for column in self)


def end_to_end(parts: Sequence[Any]) -> Any:
    """Records of one kind, whose fields are arrays, as one."""
    return parts[0]._make(map(np.concatenate, zip(*parts)))


def sample(size: Floats, most: int, groups: Iterable[Ints]) -> tuple[Longs, Floats]:
    """About so many items of positive size, and for how many like it each stands.

    Large ones are all kept. The others are taken at even steps of their running total, so that sums over neighbouring
    items stay as they were. Each group, such as an origin, keeps its largest item and a few more.
    """
    if len(size) <= most:
        return np.arange(len(size)), np.ones(len(size))
    least_chance = np.zeros(len(size))
    for group in groups:
        largest = np.zeros(group.max() + 1)
        np.maximum.at(largest, group, size)
        least_chance = np.maximum(least_chance, LEAST_CELLS * size / np.bincount(group, size)[group])
        tied = np.flatnonzero(size == largest[group])
        least_chance[tied[np.unique(group[tied], return_index=True)[1]]] = 1
    chance = np.minimum(np.maximum(size / _step(size, least_chance, most), least_chance), 1)
    kept = np.flatnonzero((np.diff(np.floor(np.cumsum(chance)), prepend=0) > 0) | (chance == 1))
    return kept, 1 / chance[kept]


def _step(size: Floats, least_chance: Floats, most: int) -> float:
    """The size from which every item is kept, if `most` are to be kept in all."""
    stride = max(len(size) // most, 1) | 1  # a part of them tells it well enough
    share = len(size[::stride]) / len(size)
    low, high = np.log(size.min()), np.log(size.sum())
    size, least_chance = size[::stride].copy(), least_chance[::stride].copy()
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if np.minimum(np.maximum(size / np.exp(middle), least_chance), 1).sum() > share * most:
            low = middle
        else:
            high = middle
    return float(np.exp(high))


def demand_table(cells: Cells, case: Case, method: str) -> pa.Table:
    """A row for each pair and span, marked as modelled. Each rounding error goes to the next row, so totals stay."""
    order = np.lexsort((cells.destination, cells.end_s, cells.start_s, cells.origin))
    cells = cells.take(order)
    keys = np.array([cells.origin, cells.destination, cells.start_s, cells.end_s])
    last = np.flatnonzero(np.diff(keys, append=NO_TIME - 1).any(axis=0))
    running_total = np.round(np.cumsum(cells.passengers)[last], DECIMALS)
    cells = cells.take(last)._replace(passengers=np.round(np.diff(running_total, prepend=0), DECIMALS))
    cells = cells.take(cells.passengers > 0)
    ids = network_of(case).ids
    is_untimed = cells.start_s == NO_TIME
    return pa.table(
        {
            "origin": ids.take(cells.origin),
            "destination": ids.take(cells.destination),
            "start_s": pa.array(cells.start_s, pa.int32(), mask=is_untimed),
            "end_s": pa.array(cells.end_s, pa.int32(), mask=is_untimed),
            "passengers": cells.passengers,
            "modelled": pa.repeat(method, len(cells.passengers)),
        }
    )
