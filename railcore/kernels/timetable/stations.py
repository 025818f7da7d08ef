"""Station tracks in the conflict kernel.

A train is at a station from its arrival to its departure, both included, and one that turns until its set leaves again.
Rows of one set, or of coupled portions, whose times overlap make one *stay*.
"""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import FAR_S, item_at, rank_from, time_at
from railcore.kernels.timetable.breach import FULL_STATION, add_remedy, note_breach
from railcore.kernels.timetable.constraints import CLASS, UNCOUNTED, origin_departure, rows_of
from railcore.kernels.timetable.depots import NO_DEPOT, is_departure, train_of_turn, turn_of
from railcore.kernels.timetable.editable import EditableTimetable, is_swept, mark_swept, roster_station
from railcore.kernels.timetable.parties import party_of

NO_NEGATIVE_INDICES = True
OPENER, ENDING = range(2)  # of `Visits.present`


@inlined
def _ending(timetable: EditableTimetable, row: int) -> int:
    """The departure with which a row's visit ends."""
    leaves_as = timetable.visits.leaves_as[row]
    time_s = timetable.now.time_s
    return 2 * leaves_as + 1 if time_s[2 * leaves_as + 1] > time_s[2 * row + 1] else 2 * row + 1


@inlined
def _are_one(timetable: EditableTimetable, row: int, other: int) -> bool:
    visit = timetable.constraints.station_tracks.visit
    leaves_as, parent = timetable.visits.leaves_as, timetable.visits.parent
    return party_of(visit, parent, leaves_as[row]) == party_of(visit, parent, leaves_as[other])


@inlined
def _admit(timetable: EditableTimetable, stays: int, row: int) -> int:
    """Overwrite `present`: drop the stays that ended before a row arrives, and add the row. Returns their number."""
    present = timetable.visits.present
    time_s = timetable.now.time_s
    ending = _ending(timetable, row)
    kept = 0
    is_there = False
    for stay in range(stays):
        opener, its_ending = present[OPENER, stay], present[ENDING, stay]
        if time_s[its_ending] < time_s[2 * row]:
            continue
        if _are_one(timetable, row, opener):
            is_there = True
            its_ending = ending if time_s[ending] > time_s[its_ending] else its_ending
        present[OPENER, kept], present[ENDING, kept] = opener, its_ending
        kept += 1
    if is_there:
        return kept
    present[OPENER, kept], present[ENDING, kept] = row, ending
    return kept + 1


@inlined
def _note_full_station(timetable: EditableTimetable, stays: int, late: int) -> None:
    """The remedies: the late stay follows the first other to end, or the next; or it goes before the last to begin."""
    present = timetable.visits.present
    time_s = timetable.now.time_s
    first = second = last = -1
    for stay in range(stays):
        if stay == late:
            continue
        last = stay
        ends_s = time_s[present[ENDING, stay]]
        if first < 0 or ends_s < time_s[present[ENDING, first]]:
            first, second = stay, first
        elif second < 0 or ends_s < time_s[present[ENDING, second]]:
            second = stay
    breach = timetable.breach
    note_breach(breach, FULL_STATION, present[OPENER, late], present[OPENER, first])
    add_remedy(breach, present[ENDING, first], 2 * present[OPENER, late], 1)
    add_remedy(breach, present[ENDING, late], 2 * present[OPENER, last], 1)
    if second >= 0:
        add_remedy(breach, present[ENDING, second], 2 * present[OPENER, late], 1)
    if first != last:
        add_remedy(breach, present[ENDING, first], 2 * present[OPENER, last], 1)


@inlined
def _add_missed_turn(timetable: EditableTimetable, stays: int) -> None:
    """One more remedy: the standing trainset that has missed a departure most narrowly catches it."""
    trains = timetable.constraints.trains
    pools = timetable.constraints.pools
    turns = timetable.turns
    arrival = departure = turnaround_s = -1
    narrowest_s = FAR_S
    for stay in range(stays):
        row = timetable.visits.present[OPENER, stay]
        turn = turn_of(pools, trains.train[row], CLASS, 0)
        depot = timetable.turn_depot[turn]
        if depot == NO_DEPOT or row != trains.end_row[trains.train[row]] - 1:
            continue
        before = turns.rank[turn] - 1
        missed_by_s = time_at(turns, before + 1) - time_at(turns, before)
        if before >= turns.first[depot] and is_departure(pools, item_at(turns, before)) and missed_by_s < narrowest_s:
            narrowest_s = missed_by_s
            arrival = 2 * row
            departure = origin_departure(trains, train_of_turn(pools, item_at(turns, before)))
            turnaround_s = pools.turnaround_s[depot]
    if arrival >= 0:
        add_remedy(timetable.breach, arrival, departure, turnaround_s)


@inlined
def _is_overfull(timetable: EditableTimetable, station: int) -> bool:
    """Sweep the arrivals in the station's unswept span."""
    visits = timetable.visits
    arrivals = visits.arrivals
    time_s = timetable.now.time_s
    from_s = visits.unswept.from_s[station]
    to_s = visits.unswept.to_s[station]
    stays = 0
    for rank in range(rank_from(arrivals, station, from_s - visits.longest_s[station]), arrivals.end[station]):
        comes_s = time_at(arrivals, rank)
        if comes_s > to_s:
            break
        row = item_at(arrivals, rank)
        if time_s[_ending(timetable, row)] < from_s:
            continue
        stays = _admit(timetable, stays, row)
        if comes_s < from_s or stays == 1 or time_at(arrivals, rank + 1) == comes_s:
            continue
        for stay in range(stays):
            opener = visits.present[OPENER, stay]
            if time_s[2 * opener] == comes_s and stays > timetable.constraints.station_tracks.room[opener]:
                _note_full_station(timetable, stays, stay)
                _add_missed_turn(timetable, stays)
                return True
    return False


@subkernel
def holds_too_many(timetable: EditableTimetable, station: int) -> bool:
    """Whether a station does. Overwrites `timetable.visits`, and the breach if so."""
    visits = timetable.visits
    if visits.has_turned[station]:
        roster_station(timetable, station)
    if not is_swept(visits.unswept, station):
        if _is_overfull(timetable, station):
            return True
        mark_swept(visits.unswept, station)
    return False


@subkernel
def fills_a_station(timetable: EditableTimetable, train: int) -> bool:
    """Whether a station on the train's way holds too many. Overwrites `timetable.visits`, and the breach if so."""
    constraints = timetable.constraints
    if not len(timetable.visits.longest_s):
        return False
    for row in rows_of(constraints.trains, train):
        is_counted = constraints.station_tracks.room[row] != UNCOUNTED
        if is_counted and holds_too_many(timetable, constraints.trains.station[row]):
            return True
    return False
