"""The tables `train_types` and `run_times`, from what a feed's trains take."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.grouping import first_members, numbered
from railcore.io.gtfs.railway import InferredRailway
from railcore.model.arrays import medians, pair_keys

MOST_RUN_S = 2 * 86400


def types_and_run_times(railway: InferredRailway, capacity: float | None) -> dict[str, Any]:
    """Each type's usual pure time on each track that it uses, and its mean speed for the others."""
    rows = railway.rows
    row = railway.run_row
    run_type = railway.train_type[railway.row_train[row]]
    start_add_s = railway.start_add_s
    stop_add_s = railway.loss_s - start_add_s
    stands = rows.stops | (railway.timed_pass & (rows.departure_s > rows.arrival_s))
    starting_s = np.where(stands[row], start_add_s[run_type], 0)
    braking_s = np.where(stands[row + 1], stop_add_s[run_type], 0)
    pure_s = np.maximum(rows.arrival_s[row + 1] - rows.departure_s[row] - starting_s - braking_s, 1)
    km, time_s = (np.bincount(run_type, values, len(railway.type_ids)) for values in (rows.km[row], pure_s))
    speed_kmh = 3600 * km / np.maximum(time_s, 1)
    keys, group = numbered(pair_keys(run_type, railway.run_track))
    first = first_members(group, len(keys))
    types = {
        "type": railway.type_ids,
        "capacity": pa.array([capacity] * len(railway.type_ids), pa.float64()),
        "speed_kmh": pa.array(np.clip(np.round(speed_kmh, 1), 1, 600), mask=railway.is_bus_type),
        "start_add_s": start_add_s,
        "stop_add_s": stop_add_s,
    }
    run_times = {
        "from": railway.station_ids.take(railway.run_from[first]),
        "to": railway.station_ids.take(railway.run_to[first]),
        "type": railway.type_ids.take(run_type[first]),
        "run_s": np.minimum(medians(group, pure_s, len(first)), MOST_RUN_S),
    }
    return {"train_types": types, "run_times": run_times}
