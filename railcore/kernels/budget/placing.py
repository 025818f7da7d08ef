"""Take whole runs of trains out of a timetable, and put others in where they fit. No other train is pushed aside."""

import math
from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.sorted_lists import item_at
from railcore.kernels.timetable.breach import OTHER_ROW, ROW
from railcore.kernels.timetable.conflicts import (
    delay_to_follow_s,
    first_breach,
    first_track_conflict,
    keeps_own_limits,
    leaves_service_short,
)
from railcore.kernels.timetable.constraints import UNCOUNTED, origin_departure, rows_of
from railcore.kernels.timetable.depots import is_departure
from railcore.kernels.timetable.editable import EditableTimetable, mark_changed, members, reindex
from railcore.kernels.timetable.fleet import sets_beyond_limits
from railcore.kernels.timetable.single_track import meets_on_single_track
from railcore.kernels.timetable.stations import holds_too_many
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
SHARPNESS = 2.0  # of the soft maximum of the trainsets that are out
LEAST_HOLD_S = 15
NO_ROW = -1
MORE_TO_COME = -1  # in this move


class Placing(NamedTuple):
    usual_s: Ints  # [event]: each train's times with no holds, at any time of day
    hold_s: Ints  # scratch: [row of one train]
    needed: Ints  # scratch: [pool]


@kernel
def cancel(timetable: EditableTimetable, trains: Ints) -> None:
    """Take these trains out, as part of the move."""
    for train in trains:
        if timetable.now.vehicles[train]:
            timetable.now.vehicles[train] = 0
            mark_changed(timetable, train)
            reindex(timetable, train)


@inlined
def _full_through_station(timetable: EditableTimetable, train: int) -> int:
    """The train's first row at one, or NO_ROW. Where sets turn, that is not known until both directions are in."""
    constraints = timetable.constraints
    first_depot = constraints.pools.first_depot
    for row in rows_of(constraints.trains, train):
        station = constraints.trains.station[row]
        if constraints.station_tracks.room[row] == UNCOUNTED or first_depot[station] < first_depot[station + 1]:
            continue
        if holds_too_many(timetable, station):
            return row
    return NO_ROW


@inlined
def _first_obstacle(timetable: EditableTimetable, train: int) -> tuple[int, int]:
    """A row that the train must leave later, and by how much at least; or NO_ROW if its way is clear."""
    row, other, _ = first_track_conflict(timetable, train)
    if row >= 0:
        return row, delay_to_follow_s(timetable, other, row)
    if meets_on_single_track(timetable, train):
        row, other = timetable.breach.about[ROW], timetable.breach.about[OTHER_ROW]
        clear_s = timetable.now.time_s[2 * other + 2] + timetable.constraints.occupations.meet_s
        return row, clear_s - timetable.now.time_s[2 * row + 1]
    row = _full_through_station(timetable, train)
    return (NO_ROW, 0) if row == NO_ROW else (max(row - 1, timetable.constraints.trains.first_row[train]), 1)


@inlined
def _put_in(timetable: EditableTimetable, placing: Placing, train: int, departure_s: int) -> bool:
    """With its usual times and the holds. False if that breaks its own limits, and it then stays out."""
    trains = timetable.constraints.trains
    time_s = timetable.now.time_s
    mark_changed(timetable, train)
    later_s = departure_s - placing.usual_s[origin_departure(trains, train)]
    for row in rows_of(trains, train):
        time_s[2 * row] = placing.usual_s[2 * row] + later_s
        later_s += placing.hold_s[row - trains.first_row[train]]
        time_s[2 * row + 1] = placing.usual_s[2 * row + 1] + later_s
    if not keeps_own_limits(timetable, train):
        return False
    timetable.now.vehicles[train] = 1
    reindex(timetable, train)
    return True


@subkernel
def _find_a_path(
    timetable: EditableTimetable, placing: Placing, trains: Ints, departure_s: Ints, shift_s: int, most_hold_s: int
) -> bool:
    """Put the trains in. Where one meets an obstacle, all wait at the last stop before it that has a track to spare."""
    constraints = timetable.constraints
    step_s = constraints.windows.step_s
    for offset in range(len(placing.hold_s)):
        placing.hold_s[offset] = 0
    held_s = 0
    placed = 0
    while placed < len(trains):
        train = trains[placed]
        if not _put_in(timetable, placing, train, departure_s[placed] + shift_s):
            return False
        row, wait_s = _first_obstacle(timetable, train)
        if row == NO_ROW:
            placed += 1
            continue
        first_row = constraints.trains.first_row[train]
        while row > first_row and (constraints.station_tracks.room[row] == 1 or not timetable.now.stops[row]):
            row -= 1
        wait_s = (max(wait_s, LEAST_HOLD_S) + step_s - 1) // step_s * step_s
        held_s += wait_s
        if row == first_row or held_s > most_hold_s:
            return False
        placing.hold_s[row - first_row] += wait_s
        cancel(timetable, trains)
        placed = 0
    return True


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
    placing: Placing,
    trains: Ints,
    departure_s: Ints,
    shifts_s: Ints,
    most_hold_s: int,
    most_beyond: int,
) -> int:
    """Put like trains in at these departures plus the first of the shifts at which all fit. Returns its index, or -1.

    Only if none fits as it is, they may wait on their way, for `most_hold_s` in all. Unless `most_beyond` is
    MORE_TO_COME, the whole timetable must then keep every rule, with at most so many trainsets over the limits.
    """
    for may_wait in range(1 + (most_hold_s > 0)):
        for index, shift_s in enumerate(shifts_s):
            if _find_a_path(timetable, placing, trains, departure_s, shift_s, may_wait * most_hold_s) and (
                most_beyond == MORE_TO_COME or _keeps_every_rule(timetable, most_beyond, placing.needed)
            ):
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
