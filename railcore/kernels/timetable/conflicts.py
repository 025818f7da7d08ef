"""The conflict kernel: what does this train break now? Nothing here overwrites a time or a stop.

The trains must have been reindexed since they last changed, except for `keeps_own_limits`.
"""

import numpy as np

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import item_at, time_at
from railcore.kernels.timetable.constraints import (
    Occupations,
    events_of,
    least_gap_s,
    most_gap_s,
    rows_of,
)
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.fleet import lacks_a_trainset
from railcore.kernels.timetable.frequency import thins_the_service
from railcore.kernels.timetable.separation import allowed_lead_s, headway_s, keeps_order_at, leave_coupled
from railcore.kernels.timetable.single_track import breaks_a_restriction, meets_on_single_track
from railcore.kernels.timetable.stations import fills_a_station
from railcore.kernels.timetable.ties import breaks_a_separation
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
SEAT_EPSILON = 1e-7


@inlined
def is_off_the_step(timetable: EditableTimetable, train: int) -> bool:
    """Whether a call of the train is. Like the next, this has no branches, since nearly every train passes."""
    windows = timetable.constraints.windows
    if windows.step_s == 1:
        return False
    time_s = timetable.now.time_s
    steps_a_second = 1 / windows.step_s  # a remainder would take a division
    is_off = False
    for row in rows_of(timetable.constraints.trains, train):
        for event in (2 * row, 2 * row + 1):
            since_s = time_s[event] - windows.phase_s[event]
            is_between = np.rint(since_s * steps_a_second) * windows.step_s != since_s
            is_off |= timetable.now.stops[row] & is_between & (time_s[event] != windows.off_step_s[event])
    return is_off


@subkernel
def keeps_own_limits(timetable: EditableTimetable, train: int) -> bool:
    """Whether the train keeps its windows, the step, the limits on its runs and dwells, and those on its stops."""
    trains = timetable.constraints.trains
    windows = timetable.constraints.windows
    gaps = timetable.constraints.gaps
    time_s = timetable.now.time_s
    stops = timetable.now.stops
    breaks = is_off_the_step(timetable, train)
    for event in events_of(trains, train):
        breaks |= (time_s[event] < windows.earliest_s[event]) | (time_s[event] > windows.latest_s[event])
    for row in rows_of(trains, train):
        dwell_s = time_s[2 * row + 1] - time_s[2 * row]
        breaks |= (dwell_s < least_gap_s(gaps, stops, 2 * row)) | (dwell_s > most_gap_s(gaps, stops, 2 * row))
        breaks |= (stops[row] > trains.may_stop[row]) | (stops[row] + trains.may_pass[row] == 0)
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        breaks |= time_s[2 * row + 2] - time_s[2 * row + 1] < least_gap_s(gaps, stops, 2 * row + 1)
    return not breaks


@inlined
def _lag_lacking_s(occupations: Occupations, published_s: Ints, time_s: Ints, ahead: int, behind: int) -> int:
    """How much later the second of two trains to enter a track must be, to mend the first thing that is wrong.

    `ahead` and `behind` are their departures. Negative if it overtakes as published, but by too little.
    """
    entry_lag_s = time_s[behind] - time_s[ahead]
    exit_lag_s = time_s[behind + 1] - time_s[ahead + 1]
    exit_headway_s = headway_s(occupations, published_s, ahead + 1, behind + 1)
    lacking_s = headway_s(occupations, published_s, ahead, behind) - entry_lag_s
    most_lead_s = allowed_lead_s(occupations, published_s, ahead, behind) if exit_lag_s < 0 else 0
    if most_lead_s == 0:
        return max(lacking_s, exit_headway_s - exit_lag_s, 0)
    if -exit_lag_s < exit_headway_s:
        return -exit_lag_s - exit_headway_s
    return max(lacking_s, -exit_lag_s - most_lead_s, 0)


@inlined
def _overtaking_s(occupations: Occupations, published_s: Ints, time_s: Ints, ahead: int, behind: int) -> int:
    """By how much more than it may the second of two trains to arrive at a station leaves it first."""
    lead_s = time_s[ahead + 1] - time_s[behind + 1]
    return max(lead_s - allowed_lead_s(occupations, published_s, ahead, behind), 0) if lead_s > 0 else 0


@inlined
def _push_needed_s(occupations: Occupations, published_s: Ints, time_s: Ints, row: int, other: int) -> int:
    """0 if two rows on one track keep their headways and their order, until both have left the next station.

    Otherwise how far the other train must move, later if positive, to mend the first thing that is wrong.
    """
    ours = 2 * row + 1
    theirs = 2 * other + 1
    entry_lag_s = time_s[theirs] - time_s[ours]
    exit_lag_s = time_s[theirs + 1] - time_s[ours + 1]
    if entry_lag_s > 0 or (entry_lag_s == 0 and exit_lag_s >= 0):
        push_s = _lag_lacking_s(occupations, published_s, time_s, ours, theirs)
    else:
        push_s = -_lag_lacking_s(occupations, published_s, time_s, theirs, ours)
    if push_s != 0 or exit_lag_s == 0 or not keeps_order_at(occupations, row + 1, other + 1):
        return push_s
    if exit_lag_s > 0:
        return _overtaking_s(occupations, published_s, time_s, ours + 1, theirs + 1)
    return -_overtaking_s(occupations, published_s, time_s, theirs + 1, ours + 1)


@subkernel
def first_track_conflict(timetable: EditableTimetable, train: int) -> tuple[int, int, int]:
    """The train's first row that breaks a headway or an order, the other train's row, and how far that train must move.

    Returns -1, -1, 0 if there is none.
    """
    trains = timetable.constraints.trains
    occupations = timetable.constraints.occupations
    published_s = timetable.constraints.exceptions.published_s
    time_s = timetable.now.time_s
    entries = timetable.entries
    margin_s = max(occupations.departure_headway_s, occupations.arrival_headway_s)
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        enters_s = time_s[2 * row + 1]
        before_s = timetable.longest_stay_s[occupations.track[row]] + margin_s
        after_s = time_s[2 * row + 3] - enters_s + margin_s
        for step, span_s in ((-1, before_s), (1, after_s)):
            rank = entries.rank[row] + step
            while abs(time_at(entries, rank) - enters_s) < span_s:
                other = item_at(entries, rank)
                if trains.train[other] != train and not leave_coupled(occupations, row, other):
                    push_s = _push_needed_s(occupations, published_s, time_s, row, other)
                    if push_s != 0:
                        return row, other, push_s
                rank += step
    return -1, -1, 0


@inlined
def delay_to_follow_s(timetable: EditableTimetable, ahead: int, behind: int) -> int:
    """How much later one row must be, to run a headway behind another over their track; at least a second."""
    constraints = timetable.constraints
    time_s = timetable.now.time_s
    delay_s = 1
    for side in range(1, 3):
        leader = 2 * ahead + side
        follower = 2 * behind + side
        least_s = headway_s(constraints.occupations, constraints.exceptions.published_s, leader, follower)
        delay_s = max(delay_s, time_s[leader] + least_s - time_s[follower])
    return delay_s


@inlined
def service_lacking(timetable: EditableTimetable, station: int) -> tuple[float, float]:
    """The stops, and the seats, that a station has too few of."""
    service = timetable.constraints.service
    stops = service.least_stops[station] - timetable.served.stops[station]
    seats = service.least_seats[station] - timetable.served.seats[station] - SEAT_EPSILON
    return max(stops, 0.0), max(seats, 0.0)


@inlined
def leaves_service_short(timetable: EditableTimetable, train: int) -> bool:
    """Whether a station on the train's way lacks stops or seats."""
    if len(timetable.served.stops):
        for row in rows_of(timetable.constraints.trains, train):
            stops, seats = service_lacking(timetable, timetable.constraints.trains.station[row])
            if stops > 0 or seats > 0:
                return True
    return False


@subkernel
def first_breach(timetable: EditableTimetable, train: int) -> bool:
    """Whether a rule between trains, other than headway and order, is broken. If so, overwrites `timetable.breach`.

    At the train's stations and on its tracks, it also finds what other changed trains have left undone.
    """
    if timetable.now.vehicles[train] and (
        meets_on_single_track(timetable, train)
        or breaks_a_restriction(timetable, train)
        or breaks_a_separation(timetable, train)
    ):
        return True
    return (
        lacks_a_trainset(timetable, train) or fills_a_station(timetable, train) or thins_the_service(timetable, train)
    )


@inlined
def hinders_others(timetable: EditableTimetable, train: int) -> bool:
    return first_track_conflict(timetable, train)[0] >= 0 or first_breach(timetable, train)
