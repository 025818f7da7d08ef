"""The one timetable that searches edit, with its undo.

A move calls `mark_changed` for each train whose times, stops or vehicles it overwrites, or that it adds or cancels. It
may take any number of trains. `reindex` then makes a train known to the conflict kernel, and `commit` or `undo` ends
the move.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, pasted, subkernel
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import FAR_S, UNLISTED, SortedLists, delist, enlist, item_at, time_at
from railcore.kernels.timetable.breach import Breach
from railcore.kernels.timetable.constraints import (
    CLASS,
    LEVELS,
    UNCOUNTED,
    UNPOOLED,
    Constraints,
    TrainRows,
    events_of,
    final_arrival,
    origin_departure,
    rows_of,
)
from railcore.kernels.timetable.depots import NO_DEPOT, depot_of, is_departure, train_of_turn, turn_of
from railcore.kernels.timetable.parties import join_parties
from railcore.model.arrays import Flags, Floats, Ints
from railcore.model.clock import LAST_TIME_S

NO_NEGATIVE_INDICES = True
NOT_COUNTED = -1.0


@by_reference
class Version(NamedTuple):
    """All that a move can change."""

    time_s: Ints  # [event]
    stops: Flags  # [row]
    vehicles: Ints  # [train]; 0 if it does not run. Where lengths are not planned, a train is one vehicle


@by_reference
class TrainSet(NamedTuple):
    trains: Ints  # its members come first
    holds: Flags  # [train]
    size: Ints  # [1]


@by_reference
class ServiceCounts(NamedTuple):
    """The service that the running trains give. Empty if the constraints ask for none."""

    stops: Floats  # [station]
    seats: Floats  # [station]
    counted_seats: Floats  # [row]: what it adds to its station's seats, or NOT_COUNTED if it is not among its stops


@by_reference
class Spans(NamedTuple):
    """For each station or track, the time within which it has changed since it was last found in order."""

    from_s: Ints
    to_s: Ints  # before `from_s`, if it has not


@by_reference
class Visits(NamedTuple):
    """The trains at the stations that have a limit."""

    arrivals: SortedLists  # [station]: rows by their arrival
    longest_s: Ints  # [station]: no visit has been longer
    leaves_as: Ints  # [row]: itself or, where its trainset turns, the first row of the set's next train
    parent: Ints  # [row]: see `parties`
    couples: Flags  # [station]: a coupled portion begins or ends there
    has_turned: Flags  # [station]: one of its depots has changed since `leaves_as` was worked out
    unswept: Spans  # [station]
    present: Ints  # scratch: [row that opened the stay or event that ends it, stay]


@by_reference
class EditableTimetable(NamedTuple):
    constraints: Constraints
    now: Version
    committed: Version  # what `undo` returns to; it differs only in the changed trains
    changed: TrainSet
    unchecked: TrainSet  # the changed trains that may be in conflict
    edited: TrainSet  # those that `push_aside` has yet to fit to their windows and ties, and to reindex
    entries: SortedLists  # [track]: rows by their departure onto it
    longest_stay_s: Ints  # [track]: no train has taken longer from entering it to leaving the next station
    turns: SortedLists  # [depot]: a set when it is ready again, and when it leaves; see `turn_of`
    turn_depot: Ints  # [turn]: where it is listed
    stock: Ints  # [depot]: the trainsets there at the start of the day
    served: ServiceCounts
    visits: Visits
    unswept: Spans  # [track]: for its frequency
    followed_s: Ints  # scratch for `follow`: [event]
    breach: Breach  # the last that `first_breach` found


@pasted
def members(trains: TrainSet) -> Ints:
    return trains.trains[: trains.size[0]]


@inlined
def add_member(trains: TrainSet, train: int) -> None:
    if not trains.holds[train]:
        trains.holds[train] = True
        trains.trains[trains.size[0]] = train
        trains.size[0] += 1


@inlined
def take_out(trains: TrainSet, index: int) -> int:
    """Remove the member at this index, and return it. The last member takes its index."""
    train = trains.trains[index]
    trains.holds[train] = False
    trains.size[0] -= 1
    trains.trains[index] = trains.trains[trains.size[0]]
    return train


@inlined
def clear_members(trains: TrainSet) -> None:
    for train in members(trains):
        trains.holds[train] = False
    trains.size[0] = 0


@inlined
def mark_changed(timetable: EditableTimetable, train: int) -> None:
    """Make a train part of the move, and have its conflicts looked for."""
    add_member(timetable.changed, train)
    add_member(timetable.unchecked, train)
    add_member(timetable.edited, train)


@inlined
def widen(spans: Spans, which: int, from_s: int, to_s: int) -> None:
    spans.from_s[which] = min(spans.from_s[which], from_s)
    spans.to_s[which] = max(spans.to_s[which], to_s)


@inlined
def is_swept(spans: Spans, which: int) -> bool:
    return spans.to_s[which] < spans.from_s[which]


@inlined
def mark_swept(spans: Spans, which: int) -> None:
    spans.from_s[which] = FAR_S
    spans.to_s[which] = -FAR_S


@inlined
def differs(trains: TrainRows, train: int, one: Version, other: Version) -> bool:
    if one.vehicles[train] != other.vehicles[train]:
        return True
    for event in events_of(trains, train):
        if one.time_s[event] != other.time_s[event] or one.stops[event >> 1] != other.stops[event >> 1]:
            return True
    return False


@inlined
def has_changes(timetable: EditableTimetable) -> bool:
    """Whether the move has left anything other than it was."""
    changed = False
    for train in members(timetable.changed):
        changed = changed or differs(timetable.constraints.trains, train, timetable.now, timetable.committed)
    return changed


@subkernel
def reindex(timetable: EditableTimetable, train: int) -> None:
    """Bring `entries`, `longest_stay_s`, `turns`, `served`, `visits` and `unswept` up to date with one train."""
    if len(timetable.unswept.to_s):
        _note_departures(timetable, train)
    _list_entries(timetable, train)
    if len(timetable.stock):
        _list_turns(timetable, train)
    if len(timetable.served.stops):
        _count_service(timetable, train)
    if len(timetable.visits.longest_s):
        _list_visits(timetable, train)


@inlined
def _note_move(spans: Spans, lists: SortedLists, which: int, row: int, from_s: int, to_s: int) -> None:
    """Widen a span to where a row is listed, and to where it is now."""
    widen(spans, which, from_s, to_s)
    if lists.rank[row] != UNLISTED:
        was_s = time_at(lists, lists.rank[row])
        widen(spans, which, was_s, was_s)


@inlined
def _note_departures(timetable: EditableTimetable, train: int) -> None:
    trains = timetable.constraints.trains
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        leaves_s = timetable.now.time_s[2 * row + 1]
        track = timetable.constraints.occupations.track[row]
        _note_move(timetable.unswept, timetable.entries, track, row, leaves_s, leaves_s)


@inlined
def _list_entries(timetable: EditableTimetable, train: int) -> None:
    trains = timetable.constraints.trains
    time_s = timetable.now.time_s
    runs = timetable.now.vehicles[train] > 0
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        track = timetable.constraints.occupations.track[row]
        if runs:
            enlist(timetable.entries, track, row, time_s[2 * row + 1])
            stay_s = time_s[2 * row + 3] - time_s[2 * row + 1]
            timetable.longest_stay_s[track] = max(timetable.longest_stay_s[track], stay_s)
        else:
            delist(timetable.entries, track, row)


@inlined
def _list_turns(timetable: EditableTimetable, train: int) -> None:
    trains = timetable.constraints.trains
    pools = timetable.constraints.pools
    vehicles = timetable.now.vehicles[train]
    for level in range(LEVELS):
        pool = pools.pool[train, level]
        length = vehicles * pools.length_unit[train] if level == CLASS else 0
        for leaving in range(2):
            event = origin_departure(trains, train) if leaving else final_arrival(trains, train)
            turns_here = pools.takes[train, level] if leaving else pools.gives[train, level]
            depot = NO_DEPOT
            if vehicles > 0 and turns_here and pool != UNPOOLED:
                depot = depot_of(pools, trains.station[event >> 1], pool, length)
            turn = turn_of(pools, train, level, leaving)
            listed_in = timetable.turn_depot[turn]
            if listed_in != depot and listed_in != NO_DEPOT:
                delist(timetable.turns, listed_in, turn)
            timetable.turn_depot[turn] = depot
            if depot != NO_DEPOT:
                turnaround_s = 0 if leaving else pools.turnaround_s[depot]
                enlist(timetable.turns, depot, turn, timetable.now.time_s[event] + turnaround_s)


@inlined
def _list_visits(timetable: EditableTimetable, train: int) -> None:
    trains = timetable.constraints.trains
    visits = timetable.visits
    time_s = timetable.now.time_s
    for row in rows_of(trains, train):
        if timetable.constraints.station_tracks.room[row] == UNCOUNTED:
            continue
        station = trains.station[row]
        comes_s, goes_s = time_s[2 * row], time_s[2 * row + 1]
        _note_move(visits.unswept, visits.arrivals, station, row, comes_s, goes_s)
        if visits.arrivals.rank[row] == UNLISTED:
            widen(visits.unswept, station, comes_s, time_s[2 * visits.leaves_as[row] + 1])
        if timetable.now.vehicles[train] > 0:
            enlist(visits.arrivals, station, row, comes_s)
        else:
            delist(visits.arrivals, station, row)
            visits.leaves_as[row] = row
            visits.parent[row] = row
        visits.longest_s[station] = max(visits.longest_s[station], goes_s - comes_s)
    visits.has_turned[trains.station[trains.end_row[train] - 1]] = True
    visits.has_turned[trains.station[trains.first_row[train]]] = True


@inlined
def _turn(timetable: EditableTimetable, train: int, next_train: int) -> None:
    """Let a train's set leave as the next, or as none if that is -1."""
    trains = timetable.constraints.trains
    visits = timetable.visits
    time_s = timetable.now.time_s
    row = trains.end_row[train] - 1
    leaves_as = trains.first_row[next_train] if next_train >= 0 else row
    station = trains.station[row]
    visits.longest_s[station] = max(visits.longest_s[station], time_s[2 * leaves_as + 1] - time_s[2 * row])
    if visits.leaves_as[row] != leaves_as:
        left_as = visits.leaves_as[row]
        widen(visits.unswept, station, time_s[2 * left_as], time_s[2 * left_as + 1])
        widen(visits.unswept, station, time_s[2 * leaves_as], time_s[2 * leaves_as + 1])
        visits.leaves_as[row] = leaves_as


@inlined
def _roster(timetable: EditableTimetable, depot: int) -> None:
    """Overwrite `leaves_as`: each train takes the set that has been ready longest."""
    pools = timetable.constraints.pools
    turns = timetable.turns
    waiting = turns.first[depot]  # no set before this rank is still there
    for rank in range(turns.first[depot], turns.end[depot]):
        if is_departure(pools, item_at(turns, rank)):
            while waiting < rank and is_departure(pools, item_at(turns, waiting)):
                waiting += 1
            if waiting < rank:
                arriving = train_of_turn(pools, item_at(turns, waiting))
                _turn(timetable, arriving, train_of_turn(pools, item_at(turns, rank)))
                waiting += 1
    for rank in range(waiting, turns.end[depot]):
        if not is_departure(pools, item_at(turns, rank)):
            _turn(timetable, train_of_turn(pools, item_at(turns, rank)), -1)


@subkernel
def roster_station(timetable: EditableTimetable, station: int) -> None:
    """Bring `leaves_as` and `parent` up to date for the sets that turn there."""
    pools = timetable.constraints.pools
    visits = timetable.visits
    visits.has_turned[station] = False
    for depot in range(pools.first_depot[station], pools.first_depot[station + 1]):
        if pools.depot_pool[depot] < pools.classes:
            _roster(timetable, depot)
    if visits.couples[station]:
        visit = timetable.constraints.station_tracks.visit
        join_parties(visits.arrivals, station, visit, visits.leaves_as, visits.parent)
        widen(visits.unswept, station, 0, LAST_TIME_S)  # a chain may join or part stays at any time of day


@inlined
def _count_service(timetable: EditableTimetable, train: int) -> None:
    trains = timetable.constraints.trains
    served = timetable.served
    vehicles = timetable.now.vehicles[train]
    seats = vehicles * timetable.constraints.service.vehicle_seats[train]
    for row in rows_of(trains, train):
        counted = served.counted_seats[row]
        to_count = seats if vehicles > 0 and timetable.now.stops[row] else NOT_COUNTED
        if to_count != counted:
            station = trains.station[row]
            served.stops[station] += int(to_count != NOT_COUNTED) - int(counted != NOT_COUNTED)
            served.seats[station] += max(to_count, 0.0) - max(counted, 0.0)
            served.counted_seats[row] = to_count


@inlined
def copy_train(trains: TrainRows, train: int, source: Version, target: Version) -> None:
    target.vehicles[train] = source.vehicles[train]
    for row in rows_of(trains, train):
        target.time_s[2 * row] = source.time_s[2 * row]
        target.time_s[2 * row + 1] = source.time_s[2 * row + 1]
        target.stops[row] = source.stops[row]


@inlined
def _end_move(timetable: EditableTimetable) -> None:
    clear_members(timetable.changed)
    clear_members(timetable.unchecked)
    clear_members(timetable.edited)


@kernel
def commit(timetable: EditableTimetable) -> None:
    """End the move, and keep it: overwrite `committed`. Its trains must have been reindexed."""
    for train in members(timetable.changed):
        copy_train(timetable.constraints.trains, train, timetable.now, timetable.committed)
    _end_move(timetable)


@kernel
def undo(timetable: EditableTimetable) -> None:
    """End the move, and take it back: overwrite `now` and the indexes. What it returns to is taken to be in order."""
    constraints = timetable.constraints
    trains = constraints.trains
    for train in members(timetable.changed):
        copy_train(trains, train, timetable.committed, timetable.now)
        reindex(timetable, train)
    for train in members(timetable.changed):
        if len(timetable.unswept.to_s):
            for row in range(trains.first_row[train], trains.end_row[train] - 1):
                mark_swept(timetable.unswept, constraints.occupations.track[row])
        if len(timetable.visits.longest_s):
            for row in rows_of(trains, train):
                # The next move sweeps only where its roster differs from this one, so this must be the one in order.
                if timetable.visits.has_turned[trains.station[row]]:
                    roster_station(timetable, trains.station[row])
                mark_swept(timetable.visits.unswept, trains.station[row])
    _end_move(timetable)


@kernel
def index_all(timetable: EditableTimetable) -> None:
    """Fill the indexes of a new timetable."""
    for train in range(len(timetable.now.vehicles)):
        reindex(timetable, train)
