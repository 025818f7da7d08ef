"""What a plan changes, train by train."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import ints
from railcore.model.case import network_of
from railcore.model.schedule import Schedule


def changes(plan: Schedule, before: Schedule) -> tuple[dict[str, Any], pa.Table]:
    """Figures for the summary, and a row for each train that changed, the largest shift first."""
    network, row = network_of(plan.case), plan.matching_rows(before)
    known = row >= 0
    shift_s = known * np.maximum(
        *np.abs([plan.arrival_s - before.arrival_s[row], plan.departure_s - before.departure_s[row]])
    )
    added, dropped = known & plan.stops & ~before.stops[row], known & ~plan.stops & before.stops[row]
    largest_s = np.maximum.reduceat(shift_s, plan.origin_row)
    changed = (largest_s > 0) | np.logical_or.reduceat(added | dropped, plan.origin_row)
    train = np.flatnonzero(changed & known[plan.origin_row] & known[plan.final_row])
    train = train[np.argsort(-largest_s[train], kind="stable")]
    origin, final = plan.origin_row[train], plan.final_row[train]
    leaves_s, left_s = plan.departure_s[origin], before.departure_s[row[origin]]

    def names(stops: Any) -> pa.Array:
        stations = (plan.station[first : last + 1][stops[first : last + 1]] for first, last in zip(origin, final))
        return pa.array(["; ".join(network.names[station] for station in each) for each in stations], pa.string())

    table = {
        "train": plan.train_ids.take(train),
        "route": plan.details["route"].take(train),
        "origin": network.ids.take(plan.station[origin]),
        "destination": network.ids.take(plan.station[final]),
        "old_departure_s": left_s,
        "departure_s": leaves_s,
        "shift_s": leaves_s - left_s,
        "largest_shift_s": ints(largest_s[train]),
        "longer_by_s": plan.arrival_s[final] - leaves_s - (before.arrival_s[row[final]] - left_s),
        "stops_added": names(added),
        "stops_dropped": names(dropped),
    }
    figures = {
        "trains_moved": len(train),
        "shift_minutes": largest_s.sum() / 60,
        "largest_shift_minutes": largest_s.max() / 60,
        "stops_added": int(added.sum()),
        "stops_dropped": int(dropped.sum()),
    }
    return figures, pa.table(table)
