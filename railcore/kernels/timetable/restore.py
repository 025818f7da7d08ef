"""Take trains back to an earlier version of the timetable, along with those that are then in their way."""

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.sorted_lists import FAR_S
from railcore.kernels.timetable.breach import FOLLOWING, OTHER_ROW, ROW, note_breach
from railcore.kernels.timetable.conflicts import first_breach, first_track_conflict, keeps_own_limits
from railcore.kernels.timetable.editable import (
    EditableTimetable,
    Version,
    clear_members,
    copy_train,
    differs,
    mark_changed,
    members,
    reindex,
    take_out,
)

NO_NEGATIVE_INDICES = True


@subkernel
def restore(timetable: EditableTimetable, earlier: Version, train: int) -> None:
    """Overwrite a train, and those that move with it, with their earlier times and stops."""
    trains = timetable.constraints.trains
    other = train
    while True:
        if differs(trains, other, timetable.now, earlier):
            copy_train(trains, other, earlier, timetable.now)
            mark_changed(timetable, other)
        other = timetable.constraints.ties.next_train[other]
        if other == train:
            return


@inlined
def _culprit(timetable: EditableTimetable, earlier: Version) -> int:
    """An altered train that `timetable.breach` names, or else the one that is or was nearest at its station; or -1."""
    trains = timetable.constraints.trains
    about = timetable.breach.about
    for named in (trains.train[about[ROW]], trains.train[about[OTHER_ROW]]):
        if differs(trains, named, timetable.now, earlier):
            return named
    station = trains.station[about[ROW]]
    time_s = timetable.now.time_s[2 * about[ROW]]
    nearest = -1
    nearest_s = FAR_S
    for row in range(len(trains.station)):
        if trains.station[row] == station:
            away_s = min(abs(timetable.now.time_s[2 * row] - time_s), abs(earlier.time_s[2 * row] - time_s))
            if away_s < nearest_s and differs(trains, trains.train[row], timetable.now, earlier):
                nearest, nearest_s = trains.train[row], away_s
    return nearest


@subkernel
def back_off(timetable: EditableTimetable, earlier: Version, most_trains: int) -> bool:
    """`restore` altered trains until no unchecked one breaks a rule, the stops and seats that a station needs apart.

    Returns False if that takes more than so many trains, or the earlier version is itself at fault. The move must then
    be undone.
    """
    trains = timetable.constraints.trains
    unchecked = timetable.unchecked
    while unchecked.size[0]:
        for edited in members(timetable.edited):
            is_moved = differs(trains, edited, timetable.now, timetable.committed)
            if (is_moved and trains.fixed[edited]) or not keeps_own_limits(timetable, edited):
                return False
            reindex(timetable, edited)
        clear_members(timetable.edited)
        train = unchecked.trains[0]
        row, other_row, _ = first_track_conflict(timetable, train)
        if row >= 0:
            note_breach(timetable.breach, FOLLOWING, row, other_row)
        elif not first_breach(timetable, train):
            take_out(unchecked, 0)
            continue
        culprit = _culprit(timetable, earlier)
        if culprit < 0 or timetable.changed.size[0] > most_trains:
            return False
        restore(timetable, earlier, culprit)
    return True


@kernel
def back_off_all(timetable: EditableTimetable, earlier: Version) -> bool:
    """`back_off` from every train, after restoring those that break their own limits."""
    trains = len(timetable.now.vehicles)
    for train in range(trains):
        mark_changed(timetable, train)
        if not keeps_own_limits(timetable, train):
            restore(timetable, earlier, train)
    return back_off(timetable, earlier, trains)
