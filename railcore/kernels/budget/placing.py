"""Take whole runs of trains out of a timetable, and put others in where they fit. No other train is pushed aside."""

import math

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.sorted_lists import item_at
from railcore.kernels.timetable.conflicts import (
    first_breach,
    first_track_conflict,
    keeps_own_limits,
    leaves_service_short,
)
from railcore.kernels.timetable.constraints import UNCOUNTED, events_of, origin_departure, rows_of
from railcore.kernels.timetable.depots import is_departure
from railcore.kernels.timetable.editable import EditableTimetable, is_swept, mark_changed, mark_swept, members, reindex
from railcore.kernels.timetable.fleet import sets_beyond_limits
from railcore.kernels.timetable.single_track import meets_on_single_track
from railcore.kernels.timetable.stations import is_overfull
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
SHARPNESS = 2.0  # of the soft maximum of the trainsets that are out


@kernel
def cancel(timetable: EditableTimetable, trains: Ints) -> None:
    """Take these trains out, as part of the move."""
    for train in trains:
        if timetable.now.vehicles[train]:
            timetable.now.vehicles[train] = 0
            mark_changed(timetable, train)
            reindex(timetable, train)


@inlined
def _fills_a_through_station(timetable: EditableTimetable, train: int) -> bool:
    """Where trainsets turn, that cannot be known until the trains of both directions are in."""
    constraints = timetable.constraints
    first_depot = constraints.pools.first_depot
    for row in rows_of(constraints.trains, train):
        station = constraints.trains.station[row]
        if constraints.station_tracks.room[row] == UNCOUNTED or first_depot[station] < first_depot[station + 1]:
            continue
        if not is_swept(timetable.visits.unswept, station):
            if is_overfull(timetable, station):
                return True
            mark_swept(timetable.visits.unswept, station)
    return False


@subkernel
def _finds_a_path(timetable: EditableTimetable, train: int, departure_s: int) -> bool:
    """Put a train in that does not run, and say whether its way is clear."""
    trains = timetable.constraints.trains
    now = timetable.now
    mark_changed(timetable, train)
    later_s = departure_s - now.time_s[origin_departure(trains, train)]
    for event in events_of(trains, train):
        now.time_s[event] += later_s
    if not keeps_own_limits(timetable, train):
        return False
    now.vehicles[train] = 1
    reindex(timetable, train)
    if first_track_conflict(timetable, train)[0] >= 0 or meets_on_single_track(timetable, train):
        return False
    return not _fills_a_through_station(timetable, train)


@subkernel
def _keeps_every_rule(timetable: EditableTimetable, most_beyond: int, needed: Ints) -> bool:
    if sets_beyond_limits(timetable, needed)[0] > most_beyond:
        return False
    for train in members(timetable.changed):
        if first_breach(timetable, train) or leaves_service_short(timetable, train):
            return False
    return True


@kernel
def place(
    timetable: EditableTimetable,
    trains: Ints,
    departure_s: Ints,
    shifts_s: Ints,
    is_last: bool,
    most_beyond: int,
    needed: Ints,
) -> int:
    """Put trains in at these departures plus the first of the shifts at which all fit. Returns its index, or -1.

    If they are the last of the move, the whole timetable must then keep every rule, with at most `most_beyond`
    trainsets over the limits. `needed[pool]` is scratch.
    """
    for index, shift_s in enumerate(shifts_s):
        placed = 0
        while placed < len(trains) and _finds_a_path(timetable, trains[placed], departure_s[placed] + shift_s):
            placed += 1
        if placed == len(trains) and (not is_last or _keeps_every_rule(timetable, most_beyond, needed)):
            return index
        cancel(timetable, trains)
    return -1


@kernel
def fleet_excess(timetable: EditableTimetable, needed: Ints) -> tuple[int, float]:
    """The trainsets beyond the limits; and, if there are any, a soft count of the sets of the pools concerned.

    That falls as fewer departures need a depot's last set, and so shows the way to one set less. Overwrites
    `needed[pool]`.
    """
    pools = timetable.constraints.pools
    turns = timetable.turns
    beyond = sets_beyond_limits(timetable, needed)[0]
    fleet = 0
    for pool in range(pools.classes):
        fleet += needed[pool]
    soft_sets = 0.0
    for depot in range(len(timetable.stock) if beyond else 0):
        pool = pools.depot_pool[depot]
        if needed[pool] <= pools.most_sets[pool] and (pool >= pools.classes or fleet <= pools.max_fleet):
            continue
        out = most_out = 0
        weight = 1.0  # of all departures so far, as a multiple of that of the most out
        for rank in range(turns.first[depot], turns.end[depot]):
            if not is_departure(pools, item_at(turns, rank)):
                out -= 1
                continue
            out += 1
            if out > most_out:
                weight *= math.exp(-SHARPNESS)
                most_out = out
            weight += math.exp(SHARPNESS * (out - most_out))
        soft_sets += most_out + math.log(weight) / SHARPNESS
    return beyond, soft_sets
