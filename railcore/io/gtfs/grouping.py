"""Array helpers for items that fall into numbered groups."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Ints, Longs, ints, pair_keys


def unordered_pair_keys(one: Any, other: Any) -> Longs:
    """One number for two indices, whichever comes first."""
    return pair_keys(np.minimum(one, other), np.maximum(one, other))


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
