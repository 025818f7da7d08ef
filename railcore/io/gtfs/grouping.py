"""Array helpers for items that fall into numbered groups."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Ints, Longs, gather, ints, lookup, pair_keys


def unordered_pair_keys(one: Any, other: Any) -> Longs:
    """One number for two indices, whichever comes first."""
    return pair_keys(np.minimum(one, other), np.maximum(one, other))


def split_pair_keys(keys: Longs) -> tuple[Ints, Ints]:
    """The reverse of `pair_keys`."""
    return ints(keys >> 32), ints(keys & 0xFFFFFFFF)


def numbered(keys: Longs) -> tuple[Longs, Ints]:
    """The distinct keys in rising order, and each key's rank among them. Hashing beats a sort where few differ."""
    encoded = pa.array(keys).dictionary_encode()
    distinct, rank = np.unique(encoded.dictionary.to_numpy(), return_inverse=True)
    return distinct, ints(rank)[encoded.indices.to_numpy()]


def first_members(group: Ints, groups: int) -> Ints:
    """[group] The index of its first item."""
    first = np.full(groups, len(group), np.int32)
    np.minimum.at(first, group, np.arange(len(group), dtype=np.int32))
    return first


def commonest(group: Ints, value: Ints) -> Ints:
    """For each item, the value that most items of its group have. -1 is no group and no value."""
    known = (group >= 0) & (value >= 0)
    keys, count = np.unique(pair_keys(group[known], value[known]), return_counts=True)
    ranked_group, ranked_value = split_pair_keys(keys[np.argsort(-count, kind="stable")])
    return gather(ranked_value, lookup(group, ranked_group), -1)
