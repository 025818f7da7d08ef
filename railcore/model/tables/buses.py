"""Which of a case's trains are buses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, flags, positions


def is_bus(train_ids: Any, tables: Mapping[str, pa.Table]) -> Flags:
    """[id] As `trains` has it or, for one that has been taken out of that, `published_routes`."""
    bus = np.zeros(len(train_ids), bool)
    known = [tables[name] for name in ("published_routes", "trains") if name in tables]
    if any(pc.any(table["bus"]).as_py() for table in known):
        for table in known:
            row = positions(train_ids, table["train"])
            bus[row >= 0] = flags(table["bus"])[row[row >= 0]]
    return bus


def with_buses_fixed(trains: pa.Table) -> pa.Table:
    """The railway does not plan its buses."""
    return trains.set_column(trains.column_names.index("fixed"), "fixed", pc.or_(trains["fixed"], trains["bus"]))
