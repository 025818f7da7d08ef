"""The service that each station gets towards each neighbour: the trains that passengers can board there."""

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, floats, gather, ints, occurrence, offsets, pair_order
from railcore.model.case import network_of
from railcore.model.linking import ALONE
from railcore.model.schedule import Schedule

NONE = -1
FIGURES = ("trains", "first_departure_s", "last_departure_s", "longest_gap_s")


def service_table(schedule: Schedule, before: Schedule | None) -> pa.Table:
    """A row for each station and neighbour that either timetable serves. With no `before`, its columns are null."""
    network = network_of(schedule.case)
    now = _by_track(schedule)
    was = np.full_like(now, NONE) if before is None else _by_track(before)
    track = np.flatnonzero((now[0] > 0) | (was[0] > 0))
    track = track[np.lexsort((network.track_to[track], network.track_from[track]))]
    columns = {
        "station": network.ids.take(network.track_from[track]),
        "towards": network.ids.take(network.track_to[track]),
    }
    for prefix, figures in (("", now), ("before_", was)):
        for name, values in zip(FIGURES, figures[:, track]):
            columns[prefix + name] = pa.array(values, mask=values == NONE)
    return pa.table(columns)


def losses_s(service: pa.Table) -> Floats:
    """[3, row of a `service_table`] How much later the first train is, the last earlier and the longest gap longer.

    It is 0 where the plan is no worse, or either timetable has too few trains to tell.
    """
    first, last, gap = (
        floats(service[name], np.nan) - floats(service[f"before_{name}"], np.nan) for name in FIGURES[1:]
    )
    return np.fmax([first, -last, gap], 0)


def _by_track(schedule: Schedule) -> Ints:
    """[figure, track] NONE where there are too few trains to have one."""
    row = np.flatnonzero(schedule.stops & schedule.pickup & ~schedule.on_bus)
    formation = schedule.linking.formation[row]
    row = row[(formation == ALONE) | (occurrence(formation) == 0)]  # coupled portions leave as one train
    row = row[pair_order(schedule.track[row], schedule.departure_s[row])]
    track = schedule.track[row]
    leaves_s = schedule.departure_s[row]
    trains = np.bincount(track, minlength=len(network_of(schedule.case).track_km))
    first = offsets(trains)
    first_s = gather(leaves_s, np.where(trains > 0, first[:-1], -1), NONE)
    last_s = gather(leaves_s, np.where(trains > 0, first[1:] - 1, -1), NONE)
    longest_gap_s = np.full(len(trains), NONE, np.int32)
    np.maximum.at(longest_gap_s, track[1:], np.where(np.diff(track) == 0, np.diff(leaves_s), NONE))
    return ints([trains, first_s, last_s, longest_gap_s])
