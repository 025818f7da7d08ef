"""Many lists of items by time, kept sorted while the times change a little at a time.

List, time and item are packed into one key, so all the lists are one sorted array, and ties break by item.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined
from railcore.model.arrays import Ints, Longs

NO_NEGATIVE_INDICES = True
ITEM_BITS, TIME_BITS = 25, 21
END_OF_TIME_S = 2**TIME_BITS - 1


class Ranking(NamedTuple):
    key: Longs  # [rank], with a key of no list at each end
    rank: Ints  # [item]


def ranking(lists: Any, time_s: Any) -> Ranking:
    """Item `n` is in `lists[n]` at `time_s[n]`."""
    keys = np.sort((np.asarray(lists, np.int64) << TIME_BITS | time_s) << ITEM_BITS | np.arange(len(lists)))
    rank = np.empty(len(keys), np.int32)
    rank[keys & (2**ITEM_BITS - 1)] = np.arange(1, len(keys) + 1)
    return Ranking(np.concatenate([[-1], keys, [np.iinfo(np.int64).max]]), rank)


@inlined
def item_at(ranks: Ranking, rank: int) -> int:
    return ranks.key[rank] & (2**ITEM_BITS - 1)


@inlined
def time_at(ranks: Ranking, rank: int) -> int:
    return (ranks.key[rank] >> ITEM_BITS) & END_OF_TIME_S


@inlined
def list_at(ranks: Ranking, rank: int) -> int:
    return ranks.key[rank] >> (ITEM_BITS + TIME_BITS)


@inlined
def rerank(ranks: Ranking, item: int, time_s: int) -> None:
    """Give an item a new time, in as many steps as the items that it passes."""
    rank = ranks.rank[item]
    key = ranks.key[rank] + ((time_s - time_at(ranks, rank)) << ITEM_BITS)
    step = 1 if key > ranks.key[rank] else -1
    while (key > ranks.key[rank + step]) == (step > 0):
        ranks.key[rank] = ranks.key[rank + step]
        ranks.rank[item_at(ranks, rank)] = rank
        rank += step
    ranks.key[rank], ranks.rank[item] = key, rank
