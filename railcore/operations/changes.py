"""What a plan changes, train by train."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, ints
from railcore.model.case import network_of
from railcore.model.schedule import Schedule


def stands_for_itself(schedule: Schedule) -> Flags:
    """[train] It is lone, or the first of its pattern. To alter one of these is one change."""
    follows = schedule.train[schedule.linking.patterns.other]
    return np.bincount(follows, minlength=schedule.trains) == 0


def altered(plan: Schedule, before: Schedule) -> Flags:
    """[train] Its times or stops differ. The two have the same rows."""
    retimed = (plan.arrival_s != before.arrival_s) | (plan.departure_s != before.departure_s)
    return np.logical_or.reduceat(retimed | (plan.stops != before.stops), plan.origin_row)


def count_changes(plan: Schedule, before: Schedule) -> int:
    """The patterns and lone trains that are altered."""
    return int(np.count_nonzero(altered(plan, before) & stands_for_itself(before)))


def changes(plan: Schedule, before: Schedule) -> tuple[dict[str, Any], pa.Table]:
    """Figures for the summary, and a row for each train that changed, the largest shift first."""
    network = network_of(plan.case)
    row_before = plan.matching_rows(before)
    known = row_before >= 0
    arrival_shift_s = np.abs(plan.arrival_s - before.arrival_s[row_before])
    departure_shift_s = np.abs(plan.departure_s - before.departure_s[row_before])
    is_new_end = ~plan.intermediate & before.intermediate[row_before]  # of a train that is cut short
    arrival_shift_s[is_new_end & (plan.track >= 0)] = 0
    departure_shift_s[is_new_end & (plan.track < 0)] = 0
    shift_s = np.where(known, np.maximum(arrival_shift_s, departure_shift_s), 0)
    added = known & plan.stops & ~before.stops[row_before]
    dropped = known & ~plan.stops & before.stops[row_before]

    largest_s = np.maximum.reduceat(shift_s, plan.origin_row)
    changed = (largest_s > 0) | np.logical_or.reduceat(added | dropped, plan.origin_row)
    train = np.flatnonzero(changed & known[plan.origin_row] & known[plan.final_row])
    train = train[np.argsort(-largest_s[train], kind="stable")]
    origin = plan.origin_row[train]
    final = plan.final_row[train]
    leaves_s = plan.departure_s[origin]
    left_s = before.departure_s[row_before[origin]]
    takes_s = plan.arrival_s[final] - leaves_s
    took_s = before.arrival_s[row_before[final]] - left_s

    def station_names(chosen: Flags) -> pa.Array:
        """For each changed train, the names of its chosen rows' stations."""
        names = []
        for first, last in zip(origin, final):
            rows = slice(first, last + 1)
            names.append("; ".join(network.names[station] for station in plan.station[rows][chosen[rows]]))
        return pa.array(names, pa.string())

    table = {
        "train": plan.train_ids.take(train),
        "route": plan.details["route"].take(train),
        "origin": network.ids.take(plan.station[origin]),
        "destination": network.ids.take(plan.station[final]),
        "old_departure_s": left_s,
        "departure_s": leaves_s,
        "shift_s": leaves_s - left_s,
        "largest_shift_s": ints(largest_s[train]),
        "longer_by_s": takes_s - took_s,
        "stops_added": station_names(added),
        "stops_dropped": station_names(dropped),
    }
    figures = {
        "trains_moved": len(train),
        "shift_minutes": largest_s.sum() / 60,
        "largest_shift_minutes": largest_s.max() / 60,
        "stops_added": int(added.sum()),
        "stops_dropped": int(dropped.sum()),
    }
    return figures, pa.table(table)
