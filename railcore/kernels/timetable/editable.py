"""The one timetable that searches edit, with its undo.

A move calls `mark_changed` for each train whose times, stops or vehicles it overwrites, or that it adds or cancels. It
may take any number of trains. `reindex` then makes a train known to the conflict kernel, and `commit` or `undo` ends
the move.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, pasted, subkernel
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import SortedLists, delist, enlist
from railcore.kernels.timetable.constraints import (
    Constraints,
    TrainRows,
    events_of,
    final_arrival,
    origin_departure,
    rows_of,
)
from railcore.model.arrays import Flags, Floats, Ints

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
class EditableTimetable(NamedTuple):
    constraints: Constraints
    now: Version
    committed: Version  # what `undo` returns to; it differs only in the changed trains
    changed: TrainSet
    unchecked: TrainSet  # the changed trains that may be in conflict
    entries: SortedLists  # [track]: rows by their departure onto it
    longest_stay_s: Ints  # [track]: no train has taken longer from entering it to leaving the next station
    turns: SortedLists  # [station]: item `train` when its trainset is ready again, and `trains + train` when it leaves
    stock: Ints  # [station]: the trainsets there at the start of the day
    served: ServiceCounts


@pasted
def members(trains: TrainSet) -> Ints:
    return trains.trains[: trains.size[0]]


@inlined
def _add(trains: TrainSet, train: int) -> None:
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
def _clear(trains: TrainSet) -> None:
    for train in members(trains):
        trains.holds[train] = False
    trains.size[0] = 0


@inlined
def mark_changed(timetable: EditableTimetable, train: int) -> None:
    """Make a train part of the move, and have its conflicts looked for."""
    _add(timetable.changed, train)
    _add(timetable.unchecked, train)


@inlined
def has_changes(timetable: EditableTimetable) -> bool:
    """Whether the move has left anything other than it was."""
    now = timetable.now
    committed = timetable.committed
    for train in members(timetable.changed):
        if now.vehicles[train] != committed.vehicles[train]:
            return True
        for event in events_of(timetable.constraints.trains, train):
            if now.time_s[event] != committed.time_s[event] or now.stops[event >> 1] != committed.stops[event >> 1]:
                return True
    return False


@subkernel
def reindex(timetable: EditableTimetable, train: int) -> None:
    """Bring `entries`, `longest_stay_s`, `turns` and `served` up to date with one train."""
    _list_entries(timetable, train)
    if timetable.constraints.pools.pooled[train]:
        _list_turns(timetable, train)
    if len(timetable.served.stops):
        _count_service(timetable, train)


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
    """The item of a ready trainset is below that of any departure, so one that is ready on the second is in time."""
    trains = timetable.constraints.trains
    for leaving in range(2):
        event = origin_departure(trains, train) if leaving else final_arrival(trains, train)
        station = trains.station[event >> 1]
        item = train + leaving * len(trains.first_row)
        if timetable.now.vehicles[train] > 0:
            turnaround_s = 0 if leaving else timetable.constraints.pools.turnaround_s
            enlist(timetable.turns, station, item, timetable.now.time_s[event] + turnaround_s)
        else:
            delist(timetable.turns, station, item)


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
def _copy_train(trains: TrainRows, train: int, source: Version, target: Version) -> None:
    target.vehicles[train] = source.vehicles[train]
    for row in rows_of(trains, train):
        target.time_s[2 * row] = source.time_s[2 * row]
        target.time_s[2 * row + 1] = source.time_s[2 * row + 1]
        target.stops[row] = source.stops[row]


@kernel
def commit(timetable: EditableTimetable) -> None:
    """End the move, and keep it: overwrite `committed`. Its trains must have been reindexed."""
    for train in members(timetable.changed):
        _copy_train(timetable.constraints.trains, train, timetable.now, timetable.committed)
    _clear(timetable.changed)
    _clear(timetable.unchecked)


@kernel
def undo(timetable: EditableTimetable) -> None:
    """End the move, and take it back: overwrite `now` and the indexes."""
    for train in members(timetable.changed):
        _copy_train(timetable.constraints.trains, train, timetable.committed, timetable.now)
        reindex(timetable, train)
    _clear(timetable.changed)
    _clear(timetable.unchecked)


@kernel
def index_all(timetable: EditableTimetable) -> None:
    """Fill the indexes of a new timetable."""
    for train in range(len(timetable.now.vehicles)):
        reindex(timetable, train)
