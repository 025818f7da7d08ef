"""Demand from an Open Matrix (OMX) file. Zones are named by its lookups, and by position only if it has none."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io import limits
from railcore.io.demand.matrix import oriented
from railcore.io.demand.stations import StationNames
from railcore.io.tables.encoding import to_utf8
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Floats
from railcore.model.errors import InputError, listing
from railcore.model.tables.conform import as_text

HDF5 = b"\x89HDF\r\n\x1a\n"
SIDES = ("rows", "columns")  # in the order of a lookup's attribute DIM


def read_omx(path: str, names: StationNames, reading: Reading) -> Sheet:
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path} is an OMX file, which needs h5py. Install it with: pip install h5py") from None
    try:
        with h5py.File(path, "r") as file:
            matrix = _matrix(file.get("data", {}), reading.options.sheet, path)
            values = _values(matrix, file.attrs.get("NA"))
            lookups = dict(file.get("lookup", {}))
            down, across = (_zones(lookups, matrix.shape, side, path, names, reading) for side in (0, 1))
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RuntimeError, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read as OMX: {error}") from None
    row, column = np.nonzero(values)
    cells = pa.table({"down": down.take(row), "across": across.take(column), "passengers": values[row, column]})
    source = path if lookups else f"{path} (no lookup: zones by position)"
    return oriented(Sheet(source=source, table=cells, row=row + 1, named=True), None, reading)


def _matrix(group: Mapping[str, Any], asked: str | None, path: str) -> Any:
    names = list(group)
    if not names:
        raise InputError(f"{path} has no matrix, which an OMX file keeps under /data.")
    if asked not in names and (asked is not None or len(names) > 1):
        lacks = f"no matrix {asked!r}" if asked else "more than one matrix"
        raise InputError(f"{path} has {lacks}. Set import.sheet to one of {listing(names, 12)}.")
    matrix = group[asked or names[0]]
    if matrix.ndim != 2:
        raise InputError(f"{path}: the matrix has the shape {matrix.shape}, but needs rows and columns.")
    limits.within(limits.MATRIX_CELLS, matrix.size, f"{path} has {{}} cells")
    return matrix


def _values(matrix: Any, file_no_value: Any) -> Floats:
    """With 0 for the attribute NA, which is compared at the coarser of its own precision and the matrix's."""
    values: Floats = matrix.astype(float)[()]
    no_value = matrix.attrs.get("NA", file_no_value)
    if no_value is None:
        return values
    no_value = np.ravel(no_value)[:1]
    kinds = [kind for kind in (matrix.dtype, no_value.dtype) if kind.kind == "f"]
    coarser = min(kinds, key=lambda kind: kind.itemsize, default=float)
    with np.errstate(over="ignore"):
        no_value = no_value.astype(coarser)
        values[np.isnan(values) if np.isnan(no_value).all() else values.astype(coarser) == no_value] = 0
    return values


def _zones(
    lookups: dict[str, Any], shape: tuple[int, int], side: int, path: str, names: StationNames, reading: Reading
) -> pa.Array:
    """The labels of the rows or of the columns."""
    asked = _asked(lookups, path, reading)
    if not lookups:
        first = int(bool(names.stations(str(max(shape))) or not names.stations("0")))
        reading.notices.append(f"{path} has no lookup, so its zones were numbered from {first} and taken for stations.")
        return as_text(pa.array(first + np.arange(shape[side])))
    fitting = [name for name, lookup in lookups.items() if _fits(lookup, shape[side], side)]
    if not fitting:
        sizes = listing([f"{name!r} {lookup.shape}" for name, lookup in lookups.items()])
        raise InputError(f"{path}: the matrix has the shape {shape}, and no lookup is of its {SIDES[side]}: {sizes}.")
    if len(asked) == len(SIDES) and asked[side] in fitting:
        asked = [asked[side]]
    candidates = [name for name in asked if name in fitting] or fitting
    labels = {name: _labels(lookups[name], path, names, reading) for name in candidates}
    meant = {name: [names.stations(label or "") for label in zones.to_pylist()] for name, zones in labels.items()}
    chosen = [name for name in candidates if all(meant[name])] or candidates
    if len(chosen) > 1 and not (all(meant[chosen[0]]) and all(meant[name] == meant[chosen[0]] for name in chosen)):
        raise InputError(
            f"{path} has more than one lookup for its {SIDES[side]}. Set import.lookup to one of "
            f"{listing(candidates, 12)}, or to two as rows,columns."
        )
    if len(lookups) > 1:
        reading.notices.append(f"{path}: named its {SIDES[side]} by the lookup {chosen[0]!r}.")
    zones = labels[chosen[0]]
    if len(zones.unique().drop_null()) < len(zones):
        raise InputError(f"{path}: its lookup {chosen[0]!r} leaves a zone unnamed, or names one twice.")
    return zones


def _asked(lookups: Mapping[str, Any], path: str, reading: Reading) -> list[str]:
    setting = reading.options.lookup
    if setting is None:
        return []
    asked = [setting] if setting in lookups else [name.strip() for name in setting.split(",")]
    if unknown := [name for name in asked if name not in lookups]:
        remedy = f"Set import.lookup to one of {listing(list(lookups), 12)}" if lookups else "Leave import.lookup unset"
        raise InputError(f"{path} has no lookup {unknown[0]!r}. {remedy}.")
    return asked


def _fits(lookup: Any, size: int, side: int) -> bool:
    """A lookup with no DIM serves each side that is as long as it is."""
    dimension = np.ravel(lookup.attrs.get("DIM", lookup.attrs.get("dim", side)))
    return bool(lookup.size == size and size in lookup.shape and side in dimension.astype(int))


def _labels(lookup: Any, path: str, names: StationNames, reading: Reading) -> pa.Array:
    labels = np.ravel(lookup[()]).tolist()
    if labels and isinstance(labels[0], bytes):
        lines = b"\n".join(label.partition(b"\0")[0].replace(b"\n", b" ") for label in labels)
        labels = to_utf8(lines, path, reading, names.words).decode().split("\n")
    return as_text(pa.array(labels))
