"""Everyone on their cheapest journey, counted by connection."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.carry import BOARDING, WORD, carry
from railcore.kernels.booking.connections import Connections
from railcore.kernels.booking.scan import book
from railcore.model.arrays import Flags, Floats, Ints, Longs
from railcore.passengers.booking.blocks import DemandBlock
from railcore.passengers.booking.timetable import Scanner

Mapper = Callable[..., Iterable[Any]]

MOST_CHUNKS = 16  # of blocks. Their loads are summed in order, so the threads change nothing
FEWEST_BLOCKS = 4  # in a chunk, since each chunk has its own counts to clear and to add
SPARSE = 0.5  # of all boardings: if a block's origins have fewer, its passengers are taken to use few connections


class Flows(NamedTuple):
    counts: Floats  # [connection, ON_BOARD, CHANGING, ARRIVING or BOARDING]
    sums: Floats  # [DEVIATION or DEPARTURES]
    early_s: float  # the part of the deviation that is from leaving early
    used: Longs  # [block, word], as `carry` gives it


def cheapest_flows(scanner: Scanner, listed: Connections, blocks: list[DemandBlock], mapper: Mapper) -> Flows:
    chunks = 1
    while chunks < MOST_CHUNKS and 2 * chunks * FEWEST_BLOCKS <= len(blocks):
        chunks *= 2  # so that they divide evenly among the usual numbers of threads
    boardings = np.diff(listed.first_boarding)
    few_boardings = SPARSE * int(listed.first_boarding[-1])
    used = np.empty((len(blocks), len(listed.connection) // WORD + 1), np.int64)
    early_s = np.empty(len(blocks))

    def carry_chunk(chunk: int) -> tuple[Floats, Floats]:
        counts = np.zeros((len(listed.connection), 4))
        sums = np.zeros(2)
        for index in range(chunk, len(blocks), chunks):
            demand = blocks[index].intervals
            sparse = listed.perception.has_two_waits or int(boardings.take(demand.origin).sum()) < few_boardings
            with scanner.labelled(listed, blocks[index]) as labels:
                starting = labels.passengers if sparse else labels.waiting  # one array suits the cache better
                early_s[index] = book(listed, demand, labels, starting, sums)
                carry(listed, demand, labels, starting, sparse, used[index], counts)
        return counts, sums

    parts = iter(mapper(carry_chunk, range(chunks)))
    counts, sums = next(parts)
    for more_counts, more_sums in parts:
        counts += more_counts
        sums += more_sums
    return Flows(counts=counts, sums=sums, early_s=float(early_s.sum()), used=used)


def blocks_using(used: Longs, watched: Flags) -> list[int]:
    """The blocks whose passengers may ride a `watched[connection]`, given `Flows.used`."""
    word, bit = np.divmod(np.flatnonzero(watched[::-1]), WORD)
    flags = np.zeros(used.shape[1], np.int64)
    np.bitwise_or.at(flags, word, np.int64(1) << bit)
    return [int(block) for block in np.flatnonzero((used & flags).any(axis=1))]


def seated_in(listed: Connections, flows: Flows, seat_class: Ints) -> Floats:
    """[seat] Those who stay in it. A seat's class has one boarding, or none if its train does not stop."""
    first = listed.first_boarding[seat_class]
    is_open = listed.first_boarding[seat_class + 1] > first + 1
    seated = np.zeros(len(seat_class))
    seated[is_open] = flows.counts[listed.boarded[first[is_open]], BOARDING]
    return seated
