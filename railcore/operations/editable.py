"""Set up the timetable that searches edit."""

from copy import deepcopy

import numpy as np

from railcore.kernels.runtime.sorted_lists import empty_lists, sorted_lists
from railcore.kernels.timetable.constraints import UNLIMITED_FLEET, Constraints
from railcore.kernels.timetable.editable import (
    NOT_COUNTED,
    EditableTimetable,
    ServiceCounts,
    TrainSet,
    Version,
    index_all,
)
from railcore.model.arrays import Ints, ints
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule
from railcore.operations.events import event_times


def editable(schedule: Schedule, constraints: Constraints, stock: Ints | None = None) -> EditableTimetable:
    """With no `stock` of trainsets at each station, there are always enough."""
    version = Version(event_times(schedule), schedule.stops.copy(), np.ones(schedule.trains, np.int32))
    return editable_version(schedule.case, constraints, version, stock=stock)


def editable_version(
    case: Case, constraints: Constraints, version: Version, *, stock: Ints | None = None, room: int = 0
) -> EditableTimetable:
    """The version's arrays become the timetable's own. Each track and station has `room` for so many more trains."""
    trains = constraints.trains
    network = network_of(case)
    stations = len(network)
    tracks = len(network.track_km)
    count = len(trains.first_row)

    track = constraints.occupations.track
    waiting = np.bincount(track[(track >= 0) & (version.vehicles[trains.train] == 0)], minlength=tracks)
    running_track = np.where(version.vehicles[trains.train] > 0, track, -1)
    pooled = constraints.pools.pooled
    ends = trains.station[np.append(trains.first_row[pooled], trains.end_row[pooled] - 1)]
    turns_room = np.bincount(ends, minlength=stations) + (2 * room if pooled.any() else 0)
    served = len(constraints.service.least_stops)
    timetable = EditableTimetable(
        constraints=constraints,
        now=version,
        committed=deepcopy(version),
        changed=_no_trains(count),
        unchecked=_no_trains(count),
        entries=sorted_lists(running_track, version.time_s[1::2], tracks, waiting + room),
        longest_stay_s=np.zeros(tracks, np.int32),
        turns=empty_lists(2 * count, ints(turns_room)),
        stock=ints(np.full(stations, UNLIMITED_FLEET) if stock is None else stock),
        served=ServiceCounts(
            stops=np.zeros(served),
            seats=np.zeros(served),
            counted_seats=np.full(len(track) if served else 0, NOT_COUNTED),
        ),
    )
    index_all(timetable)
    return timetable


def _no_trains(trains: int) -> TrainSet:
    return TrainSet(np.zeros(trains, np.int32), np.zeros(trains, bool), np.zeros(1, np.int32))
