"""The stop of a new call at a station of which the plan knows no platform in the feed."""

import numpy as np
import pyarrow as pa

from railcore.io.gtfs import reference
from railcore.io.publish.planned_calls import PlannedCalls
from railcore.io.publish.text_file import text_table
from railcore.model.arrays import Ints, gather, ints, lookup
from railcore.model.errors import InputError, listing


def stops_at(calls: PlannedCalls, station: Ints, notices: list[str]) -> pa.Array:
    """The `stop_id` of each station's first platform. A station that the feed lacks is added to it."""
    feed = calls.feed
    platform = np.flatnonzero(ints(feed.stops["location_type"], missing=0) == 0)
    stop = gather(platform, lookup(station, feed.station[platform]), -1)
    unknown, index = np.unique(station[stop < 0], return_inverse=True)
    stop[stop < 0] = len(feed.stops) + index
    new_ids = pa.array(_add_stops(calls, unknown, notices), pa.string())
    return pa.concat_arrays([feed.stops["stop_id"].combine_chunks(), new_ids]).take(stop)


def _add_stops(calls: PlannedCalls, station: Ints, notices: list[str]) -> list[str]:
    """Put these stations, which the feed lacks, into `stops.txt`."""
    stations = calls.plan.case.stations.take(station).to_pylist()
    if not stations:
        return []
    taken = set(calls.feed.stops["stop_id"].to_pylist())
    if unplaced := [each["station"] for each in stations if each["lat"] is None or each["lon"] is None]:
        raise InputError(
            f"The plan has trains call at {listing(unplaced)}, which the feed lacks. Add it to stops.txt, or give it "
            "lat and lon in the plan's stations."
        )
    if clashing := [each["station"] for each in stations if each["station"] in taken]:
        raise InputError(f"The plan has trains call at {listing(clashing)}, which has no platform in stops.txt.")
    rows = [
        {
            "stop_id": each["station"],
            "stop_name": each["name"] or each["station"],
            "stop_lat": str(each["lat"]),
            "stop_lon": str(each["lon"]),
        }
        for each in stations
    ]
    calls.feed.feed.edits[reference.STOPS.name].add(text_table(rows))
    notices.append(f"Added to stops.txt, with no fare zone: {listing([row['stop_name'] for row in rows])}.")
    return [each["station"] for each in stations]
