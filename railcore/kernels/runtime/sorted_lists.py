"""Many lists of items, each kept in order of time while items move, join and leave.

All lists lie in one array, and an item's *rank* is its index there. A key packs a time and an item, so ties break by
item. Each list lies between two sentinels, which read as item 0 at the times `-FAR_S` and `FAR_S`: a loop that is
bounded by time needs no other test for the end of its list.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Ints, Longs, ints, offsets, pair_order, ranges

NO_NEGATIVE_INDICES = True
FAR_S = 2**29  # beyond any time
ITEM_MASK = 2**32 - 1
UNLISTED = 0  # the rank of an item that is in no list


@by_reference
class SortedLists(NamedTuple):
    key: Longs  # [rank]
    first: Ints  # [list]: the rank of its first item
    end: Ints  # [list]: the rank of its closing sentinel
    rank: Ints  # [item]


def sorted_lists(list_of: Any, time_s: Any, lists: int, room: Any = 0) -> SortedLists:
    """Item `n` is in `list_of[n]` at `time_s[n]`, or in none if that is -1. Each list has `room` for so many more."""
    item = np.flatnonzero(list_of >= 0)
    item = item[pair_order(list_of[item], time_s[item] - time_s[item].min(initial=0))]
    sizes = np.bincount(list_of[item], minlength=lists)
    bounds = offsets(sizes + room + 2)
    first = bounds[:-1] + 1
    rank = np.full(len(list_of), UNLISTED, np.int32)
    rank[item] = ranges(first, sizes)
    key = np.zeros(bounds[-1], np.int64)
    key[first - 1] = -FAR_S << 32
    key[rank[item]] = (time_s[item].astype(np.int64) << 32) + item
    key[first + sizes] = FAR_S << 32
    return SortedLists(key=key, first=ints(first), end=ints(first + sizes), rank=rank)


def empty_lists(items: int, room: Ints) -> SortedLists:
    """With `room[list]` for so many items in each."""
    return sorted_lists(np.full(items, -1), np.zeros(items, np.int32), len(room), room)


@inlined
def key_of(time_s: int, item: int) -> int:
    return (int(time_s) << 32) + int(item)


@inlined
def item_at(lists: SortedLists, rank: int) -> int:
    return lists.key[rank] & ITEM_MASK


@inlined
def time_at(lists: SortedLists, rank: int) -> int:
    return lists.key[rank] >> 32


@inlined
def first_from(rising: Any, first: int, end: int, least: float) -> int:
    """The first index from `first` on whose value is at least this; `end` if there is none before it."""
    before = first - 1
    span = end - before
    while span > 1:
        half = span >> 1
        before += half * (rising[before + half] < least)  # a branch here could not be foreseen
        span -= half
    return before + 1


@inlined
def rank_from(lists: SortedLists, which: int, time_s: int) -> int:
    """The rank of a list's first item at or after this time; that of its closing sentinel if there is none."""
    return first_from(lists.key, lists.first[which], lists.end[which], key_of(time_s, 0))


@inlined
def _sift(lists: SortedLists, rank: int, key: int) -> None:
    """Put a key into the gap at this rank, after moving the gap to where the key belongs."""
    while lists.key[rank - 1] > key:
        lists.key[rank] = lists.key[rank - 1]
        lists.rank[item_at(lists, rank)] = rank
        rank -= 1
    while lists.key[rank + 1] < key:
        lists.key[rank] = lists.key[rank + 1]
        lists.rank[item_at(lists, rank)] = rank
        rank += 1
    lists.key[rank] = key
    lists.rank[key & ITEM_MASK] = rank


@inlined
def retime(lists: SortedLists, item: int, time_s: int) -> None:
    """Give a listed item a new time, in as many steps as the items that it passes."""
    _sift(lists, lists.rank[item], key_of(time_s, item))


@inlined
def enlist(lists: SortedLists, which: int, item: int, time_s: int) -> None:
    """Give an item a time in this list, which it joins if it is in none. The list must have room."""
    if lists.rank[item] == UNLISTED:
        end = lists.end[which]
        lists.key[end + 1] = lists.key[end]
        lists.end[which] = end + 1
        lists.rank[item] = end
    retime(lists, item, time_s)


@inlined
def delist(lists: SortedLists, which: int, item: int) -> None:
    """Take an item out of this list, if it is listed."""
    if lists.rank[item] != UNLISTED:
        last = lists.end[which] - 1
        for rank in range(lists.rank[item], last):
            lists.key[rank] = lists.key[rank + 1]
            lists.rank[item_at(lists, rank)] = rank
        lists.key[last] = lists.key[last + 1]
        lists.end[which] = last
        lists.rank[item] = UNLISTED
