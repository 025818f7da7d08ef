"""Let two like trains take each other's times."""

from railcore.kernels.runtime.jit import kernel
from railcore.kernels.timetable.conflicts import hinders_others, keeps_own_limits
from railcore.kernels.timetable.constraints import events_of
from railcore.kernels.timetable.editable import EditableTimetable, commit, mark_changed, members, reindex, undo


@kernel
def exchange_times(timetable: EditableTimetable, one: int, other: int) -> bool:
    """Overwrite the times of two trains with the same rows, if both then keep every constraint. Returns whether."""
    trains = timetable.constraints.trains
    time_s = timetable.now.time_s
    offset = 2 * (trains.first_row[other] - trains.first_row[one])
    for event in events_of(trains, one):
        time_s[event], time_s[event + offset] = time_s[event + offset], time_s[event]
    for train in (one, other):
        mark_changed(timetable, train)
        reindex(timetable, train)
    for train in members(timetable.changed):
        if not keeps_own_limits(timetable, train) or hinders_others(timetable, train):
            undo(timetable)
            return False
    commit(timetable)
    return True
