"""The ways of a feed's buses, which share nothing with the track."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.calls import StopTimes
from railcore.io.gtfs.geography import distance_km
from railcore.io.gtfs.grouping import unordered_pair_keys
from railcore.io.gtfs.passes import FeedRows, lengths_km
from railcore.model.arrays import Floats, Ints, Longs, floats, ints, split_pair_keys


def road_rows(calls: StopTimes, station: Ints, point: Floats) -> FeedRows:
    """A bus goes straight from each call to the next."""
    leg = np.flatnonzero(~calls.last)
    leg_s = floats(calls.arrival_s[leg + 1] - calls.departure_s[leg])
    km = np.zeros(len(calls))
    km[leg] = lengths_km(distance_km(point[station[leg]], point[station[leg + 1]]), leg_s)
    return FeedRows(
        call=ints(np.arange(len(calls))),
        station=station,
        arrival_s=calls.arrival_s,
        departure_s=calls.departure_s,
        listed=np.ones(len(calls), bool),
        stops=~calls.passes,
        km=km,
    )


def road_table(rows: FeedRows, leaving: Longs, station_ids: pa.Array) -> dict[str, Any] | None:
    """Of the buses that leave from these rows."""
    if not len(leaving):
        return None
    keys, first = np.unique(unordered_pair_keys(rows.station[leaving], rows.station[leaving + 1]), return_index=True)
    start, end = split_pair_keys(keys)
    length_km = np.round(rows.km[leaving[first]], 3)
    return {"from": station_ids.take(start), "to": station_ids.take(end), "length_km": length_km}
