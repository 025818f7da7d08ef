"""The one boundary between Arrow columns and the arrays that kernels take.

Numba compiles a kernel again for each dtype, layout and writable flag, so all three are fixed here.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def _array(values: Any, dtype: type, missing: Any) -> NDArray[Any]:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        values = values.cast(pa.from_numpy_dtype(dtype))
        if values.null_count:
            if missing is None:
                raise TypeError("A column with nulls needs a value for `missing`.")
            values = values.fill_null(missing)
        values = values.to_numpy(zero_copy_only=False)
    array: NDArray[Any] = np.asarray(values, dtype, order="C")  # several times quicker than `np.require`
    return array if array.flags.writeable else array.copy()


def ints(values: Any, missing: int | None = None) -> Ints:
    return _array(values, np.int32, missing)


def floats(values: Any, missing: float | None = None) -> Floats:
    return _array(values, np.float64, missing)


def flags(values: Any, missing: bool | None = None) -> Flags:
    return _array(values, np.bool_, missing)


def positions(ids: Any, among: Any) -> Ints:
    """The position of each id among others, or -1."""
    return ints(pc.index_in(ids, value_set=among), missing=-1)


def offsets(sizes: Any) -> Ints:
    """Where each of some ragged lists starts in their flat array, and last where they end."""
    return ints(np.concatenate([[0], np.cumsum(sizes)]))


def ranges(starts: Any, sizes: Any) -> Ints:
    """`range(start, start + size)` for each pair, end to end."""
    first = offsets(sizes)
    return ints(np.arange(first[-1]) + np.repeat(starts - first[:-1], sizes))


def pair_keys(first: NDArray[Any], second: NDArray[Any]) -> Longs:
    """One number for each pair of indices, which sorts as the pairs do. `second` must not be negative."""
    return first.astype(np.int64) << 32 | second


def split_pair_keys(keys: Longs) -> tuple[Ints, Ints]:
    """The reverse of `pair_keys`."""
    return ints(keys >> 32), ints(keys & 0xFFFFFFFF)


def stable_order(keys: NDArray[Any]) -> Longs:
    """As a stable `argsort` of whole numbers. That is several times slower than a sort of each with its position."""
    position_bits = len(keys).bit_length()
    if max(int(keys.max(initial=0)), -int(keys.min(initial=0))).bit_length() + position_bits > 63:
        return np.argsort(keys, kind="stable")
    packed = keys.astype(np.int64) << position_bits | np.arange(len(keys))
    packed.sort()
    return packed & (2**position_bits - 1)


def pair_order(first: NDArray[Any], second: NDArray[Any]) -> Longs:
    """The stable order by `first` and then by `second`, which must not be negative. It is faster than `np.lexsort`."""
    return stable_order(first.astype(np.int64) << int(second.max(initial=0)).bit_length() | second)


def lookup(keys: Any, among: Any) -> Ints:
    """The position of each integer key among others, or -1."""
    return positions(pa.array(np.asarray(keys, np.int64)), pa.array(np.asarray(among, np.int64)))


def occurrence(keys: Any) -> Ints:
    """How many equal keys come before each one."""
    order = np.argsort(keys, kind="stable")
    ordered = np.asarray(keys)[order]
    count = np.empty(len(order), np.int32)
    count[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return count


def gather(values: NDArray[Any], index: Any, missing: Any) -> NDArray[Any]:
    """`values[index]`, with `missing` where the index is -1."""
    return np.append(values, np.array(missing, values.dtype))[index]


def run_positions(ids: Any, among: Any = None) -> Ints:
    """As `positions`, for a column that repeats each id in a run. Without `among`, ids count as they first appear."""
    chunks = [pc.run_end_encode(chunk) for chunk in getattr(ids, "chunks", [ids])]
    run_ids = pa.chunked_array([chunk.values for chunk in chunks], ids.type)
    run_sizes = [np.diff(chunk.run_ends.to_numpy(), prepend=0) for chunk in chunks]
    if among is None:
        among = pc.unique(run_ids)
    return np.repeat(positions(run_ids, among), np.concatenate([ints([]), *run_sizes]))


def components(count: int, start: Any, end: Any) -> Ints:
    """For each of so many items, the lowest that the pairs `start`, `end` join it to, directly or through others."""
    component = ints(np.arange(count))
    while (component[start] != component[end]).any():
        higher = np.maximum(component[start], component[end])
        lower = np.minimum(component[start], component[end])
        np.minimum.at(component, higher, lower)
        while (component != component[component]).any():
            component = component[component]
    return component


def medians(group: Any, values: Any, groups: int) -> Floats:
    """[group] The lower median of some whole numbers, none negative; 0 for a group that has none."""
    count = np.bincount(group, minlength=groups)
    ordered = np.sort(pair_keys(group, values)) & 0xFFFFFFFF
    middle = np.where(count > 0, offsets(count)[:-1] + (count - 1) // 2, -1)
    return gather(ordered, middle, 0).astype(float)


def commonest(group: Ints, value: Ints) -> Ints:
    """For each item, the value that most items of its group have. -1 is no group and no value."""
    known = (group >= 0) & (value >= 0)
    keys, count = np.unique(pair_keys(group[known], value[known]), return_counts=True)
    ranked_group, ranked_value = np.divmod(keys[np.argsort(-count, kind="stable")], 2**32)
    return gather(ints(ranked_value), lookup(group, ranked_group), -1)
