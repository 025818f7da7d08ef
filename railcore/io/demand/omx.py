"""Demand from an Open Matrix file. Zones are named by its lookup, never by their position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io import limits
from railcore.io.demand.matrix import oriented
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.errors import InputError, listing
from railcore.model.tables.conform import as_text

HDF5 = b"\x89HDF\r\n\x1a\n"


def read_omx(path: str, reading: Reading) -> Sheet:
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path} is an OMX file, which needs h5py. Install it with: pip install h5py") from None
    try:
        with h5py.File(path, "r") as file:
            matrix = _one_of(file.get("data", {}), reading.options.sheet, "matrix", "import.sheet", path)
            zones = _one_of(file.get("lookup", {}), reading.options.lookup, "lookup", "import.lookup", path)
            if zones.ndim != 1 or matrix.shape != (len(zones), len(zones)):
                raise InputError(f"{path}: the matrix has the shape {matrix.shape}, but the lookup {zones.shape}.")
            limits.within(limits.MATRIX_CELLS, matrix.size, f"{path} has {{}} cells")
            values = matrix.astype(float)[()]
            labels = zones[()]
            no_value = matrix.attrs.get("NA")
            if no_value is not None:
                values[(values == no_value) | (np.isnan(values) & np.isnan(no_value))] = 0
        labels = as_text(pa.array(labels.tolist()))
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RuntimeError, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read as OMX: {error}") from None
    if len(labels.unique().drop_null()) < len(labels):
        raise InputError(f"{path}: its lookup leaves a zone unnamed, or names one twice.")
    row, column = np.nonzero(values)
    cells = pa.table({"down": labels.take(row), "across": labels.take(column), "passengers": values[row, column]})
    return oriented(Sheet(source=path, table=cells, row=row + 1, named=True), None, reading)


def _one_of(group: Mapping[str, Any], asked: str | None, kind: str, setting: str, path: str) -> Any:
    names = list(group)
    if not names:
        raise InputError(f"{path} has no {kind}. An OMX file needs a matrix, and a lookup that names its stations.")
    if asked in names or (asked is None and len(names) == 1):
        return group[asked or names[0]]
    lacks = f"no {kind} {asked!r}" if asked else f"more than one {kind}"
    raise InputError(f"{path} has {lacks}. Set {setting} to one of {listing(names, 12)}.")
