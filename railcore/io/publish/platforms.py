"""The platform of a call that the feed lacks."""

import numpy as np
import pyarrow as pa

from railcore.io.gtfs import reference
from railcore.io.gtfs.grouping import numbered
from railcore.io.publish.planned_calls import PlannedCalls
from railcore.io.publish.text_file import text_table
from railcore.model.arrays import Ints, commonest, gather, ints, lookup, pair_keys, positions
from railcore.model.errors import InputError, listing


def usual_platforms(calls: PlannedCalls, planned_row: Ints, notices: list[str]) -> pa.Array:
    """For each row, the `stop_id` that most trains use which go the same way, those of its own route first."""
    plan, published, match, feed = calls.plan, calls.published, calls.match, calls.feed
    trip = feed.calls.trip[match.call]
    known = (match.published_row >= 0) & feed.on_rails[trip]
    row = match.published_row[known]

    def of_both(of_plan: Ints, of_published: Ints) -> Ints:
        return np.append(of_plan[planned_row], of_published[row])

    own_route = positions(plan.details["route"], feed.routes["route_id"])[plan.train[planned_row]]
    route = np.append(own_route, feed.route[trip[known]])
    leaving = of_both(plan.track, published.track)
    arriving = of_both(np.roll(plan.track, 1), np.roll(published.track, 1))
    groups = [np.where(track < 0, -1, numbered(pair_keys(track, route + 1))[1]) for track in (leaving, arriving)]
    given = np.append(np.full(len(planned_row), -1), feed.calls.stop[match.call[known]])
    stop = given
    for group in (*groups, leaving, arriving, of_both(plan.station, published.station)):
        stop = np.where(stop >= 0, stop, commonest(ints(group), ints(given)))
    stop = stop[: len(planned_row)]

    station = plan.station[planned_row]
    platform = np.flatnonzero(ints(feed.stops["location_type"], missing=0) == 0)
    stop = np.where(stop >= 0, stop, gather(platform, lookup(station, feed.station[platform]), -1))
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
