"""Set up the timetable that searches edit."""

from copy import deepcopy

import numpy as np

from railcore.kernels.runtime.sorted_lists import FAR_S, empty_lists, sorted_lists
from railcore.kernels.timetable.breach import no_breach
from railcore.kernels.timetable.constraints import LEVELS, UNCOUNTED, UNLIMITED_FLEET, Constraints
from railcore.kernels.timetable.depots import NO_DEPOT
from railcore.kernels.timetable.editable import (
    NOT_COUNTED,
    EditableTimetable,
    ServiceCounts,
    Spans,
    TrainSet,
    Version,
    Visits,
    index_all,
)
from railcore.kernels.timetable.ties import NOT_FOLLOWED
from railcore.model.arrays import Ints, ints
from railcore.model.case import Case, network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.linking import ALONE
from railcore.model.schedule import Schedule
from railcore.operations.constraints.pools import depots_of, limits_station_tracks
from railcore.operations.events import event_times


def version_of(schedule: Schedule) -> Version:
    return Version(event_times(schedule), schedule.stops.copy(), np.ones(schedule.trains, np.int32))


def editable(schedule: Schedule, constraints: Constraints, stock: Ints | None = None) -> EditableTimetable:
    """With no `stock` of trainsets at each depot, there are always enough."""
    return editable_version(schedule.case, constraints, version_of(schedule), stock=stock)


def editable_version(
    case: Case, constraints: Constraints, version: Version, *, stock: Ints | None = None, room: int = 0
) -> EditableTimetable:
    """The version's arrays become the timetable's own. Each of its lists has `room` for so many more trains."""
    trains = constraints.trains
    network = network_of(case)
    tracks = len(network.track_km)
    count = len(trains.first_row)

    track = constraints.occupations.track
    waiting = np.bincount(track[(track >= 0) & (version.vehicles[trains.train] == 0)], minlength=tracks)
    running_track = np.where(version.vehicles[trains.train] > 0, track, -1)
    depot = depots_of(constraints.pools, trains, np.maximum(version.vehicles, 1))
    depots = len(constraints.pools.depot_key)
    turns_room = np.bincount(depot[depot != NO_DEPOT], minlength=depots) + 2 * room
    served = len(constraints.service.least_stops)
    timetable = EditableTimetable(
        constraints=constraints,
        now=version,
        committed=deepcopy(version),
        changed=no_trains(count),
        unchecked=no_trains(count),
        edited=no_trains(count),
        entries=sorted_lists(running_track, version.time_s[1::2], tracks, waiting + room),
        longest_stay_s=np.zeros(tracks, np.int32),
        turns=empty_lists(2 * LEVELS * count, ints(turns_room)),
        turn_depot=np.full(2 * LEVELS * count, NO_DEPOT, np.int32),
        stock=ints(np.full(depots, UNLIMITED_FLEET) if stock is None else stock),
        served=ServiceCounts(
            stops=np.zeros(served),
            seats=np.zeros(served),
            counted_seats=np.full(len(track) if served else 0, NOT_COUNTED),
        ),
        visits=_visits(case, constraints, version, room),
        unswept=_swept(tracks if len(constraints.frequency.first_reference) else 0),
        followed_s=np.full(len(version.time_s), NOT_FOLLOWED, np.int32),
        breach=no_breach(),
    )
    index_all(timetable)
    return timetable


def no_trains(trains: int) -> TrainSet:
    return TrainSet(np.zeros(trains, np.int32), np.zeros(trains, bool), np.zeros(1, np.int32))


def _swept(count: int) -> Spans:
    return Spans(from_s=np.full(count, FAR_S, np.int32), to_s=np.full(count, -FAR_S, np.int32))


def _visits(case: Case, constraints: Constraints, version: Version, room: int) -> Visits:
    trains = constraints.trains
    stations = len(case.stations) if limits_station_tracks(case) else 0
    is_counted = constraints.station_tracks.room != UNCOUNTED
    is_counted &= np.arange(len(trains.train)) < trains.end_row[trains.train]
    runs = version.vehicles[trains.train] > 0
    waiting = np.bincount(trains.station[is_counted & ~runs], minlength=stations)
    arrivals = sorted_lists(
        np.where(is_counted & runs, trains.station, -1), version.time_s[::2], stations, waiting + room
    )
    leaves_as = ints(np.arange(len(trains.train)))
    through = np.flatnonzero(constraints.pools.goes_on_as >= 0)
    leaves_as[trains.end_row[through] - 1] = trains.first_row[constraints.pools.goes_on_as[through]]
    longest_s = np.zeros(stations, np.int32)
    if stations:
        longest_s[trains.station[trains.end_row[through] - 1]] = LAST_TIME_S  # no depot keeps track of these stays
    ends = np.append(trains.first_row, trains.end_row - 1)
    coupled_ends = ends[constraints.station_tracks.visit[ends] != ALONE]
    return Visits(
        arrivals=arrivals,
        longest_s=longest_s,
        leaves_as=leaves_as,
        parent=ints(np.arange(len(trains.train))),
        couples=np.isin(np.arange(stations), trains.station[coupled_ends]),
        has_turned=np.zeros(stations, bool),
        unswept=_swept(stations),
        present=np.zeros((2, np.diff(arrivals.first, append=len(arrivals.key)).max(initial=0)), np.int32),
    )
