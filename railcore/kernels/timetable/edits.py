"""What can be done to one train. Each edit overwrites `timetable.now`, and leaves the rest to `push_aside`."""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.timetable.constraints import least_gap_s, most_gap_s
from railcore.kernels.timetable.editable import EditableTimetable, mark_changed
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True


@inlined
def open_train(timetable: EditableTimetable, train: int) -> bool:
    """Make a train part of the move, unless it is fixed. Returns whether it may be edited."""
    if timetable.constraints.trains.fixed[train]:
        return False
    mark_changed(timetable, train)
    return True


@inlined
def slide(time_s: Ints, first_event: int, end_event: int, by_s: int) -> None:
    for event in range(first_event, end_event):
        time_s[event] += by_s


@inlined
def room_s(timetable: EditableTimetable, first_event: int, end_event: int, wanted_s: int) -> int:
    """The shift of these events that is nearest to the wanted one within their windows, cut to whole steps."""
    windows = timetable.constraints.windows
    time_s = timetable.now.time_s
    least_s = windows.earliest_s[first_event] - time_s[first_event]
    most_s = windows.latest_s[first_event] - time_s[first_event]
    for event in range(first_event + 1, end_event):
        least_s = max(least_s, windows.earliest_s[event] - time_s[event])
        most_s = min(most_s, windows.latest_s[event] - time_s[event])
    allowed_s = min(max(wanted_s, least_s), most_s)
    return int(allowed_s / windows.step_s) * windows.step_s


@subkernel
def group_room_s(timetable: EditableTimetable, train: int, wanted_s: int) -> int:
    """`room_s` for a whole train and all that move with it."""
    trains = timetable.constraints.trains
    other = train
    while not trains.fixed[other]:
        wanted_s = room_s(timetable, 2 * trains.first_row[other], 2 * trains.end_row[other], wanted_s)
        other = timetable.constraints.ties.next_train[other]
        if other == train:
            return wanted_s
    return 0


@subkernel
def shift(timetable: EditableTimetable, train: int, wanted_s: int) -> int:
    """Shift a whole train by as much of the wanted time as it has room for. Returns how far it went."""
    trains = timetable.constraints.trains
    by_s = group_room_s(timetable, train, wanted_s)
    if by_s == 0 or not open_train(timetable, train):
        return 0
    slide(timetable.now.time_s, 2 * trains.first_row[train], 2 * trains.end_row[train], by_s)
    return by_s


@subkernel
def lengthen(timetable: EditableTimetable, event: int, more_s: int, anchor: int) -> None:
    """Add to the dwell or run that follows an event of an open train, or take from it, as far as its limits allow.

    The side of the train that the `anchor` event is on stays where it is.
    """
    constraints = timetable.constraints
    time_s = timetable.now.time_s
    train = constraints.trains.train[event >> 1]
    gap_s = time_s[event + 1] - time_s[event]
    more_s = max(more_s, least_gap_s(constraints.gaps, timetable.now.stops, event) - gap_s)
    more_s = min(more_s, most_gap_s(constraints.gaps, timetable.now.stops, event) - gap_s)
    if anchor <= event:
        slide(time_s, event + 1, 2 * constraints.trains.end_row[train], more_s)
    else:
        slide(time_s, 2 * constraints.trains.first_row[train], event + 1, -more_s)


@inlined
def may_wait(timetable: EditableTimetable, row: int) -> bool:
    """Whether the time that a train stands at a row has any freedom: at a stop, or in a loop."""
    gaps = timetable.constraints.gaps
    stops = timetable.now.stops
    return least_gap_s(gaps, stops, 2 * row) < most_gap_s(gaps, stops, 2 * row)


@inlined
def _tightest_gap_s(timetable: EditableTimetable, needed_dwell_s: Ints, event: int) -> int:
    gaps = timetable.constraints.gaps
    stops = timetable.now.stops
    gap_s = least_gap_s(gaps, stops, event)
    if event & 1 == 0 and stops[event >> 1]:
        return min(max(gap_s, needed_dwell_s[event >> 1]), most_gap_s(gaps, stops, event))
    return gap_s


@subkernel
def tighten(timetable: EditableTimetable, needed_dwell_s: Ints, first_event: int, end_event: int, anchor: int) -> None:
    """Make the runs and dwells that follow these events of an open train as short as rules and passengers allow.

    The `anchor` event keeps its time. `needed_dwell_s[row]` is the dwell that the passengers of a stop need.
    """
    trains = timetable.constraints.trains
    time_s = timetable.now.time_s
    train = trains.train[first_event >> 1]
    moved_s = 0
    for event in range(max(anchor, first_event), 2 * trains.end_row[train] - 1):
        if event < end_event:
            moved_s = time_s[event] + _tightest_gap_s(timetable, needed_dwell_s, event) - time_s[event + 1]
        time_s[event + 1] += moved_s
    moved_s = 0
    for event in range(min(anchor, end_event) - 1, 2 * trains.first_row[train] - 1, -1):
        if event >= first_event:
            moved_s = time_s[event + 1] - _tightest_gap_s(timetable, needed_dwell_s, event) - time_s[event]
        time_s[event] += moved_s


@inlined
def tighten_train(timetable: EditableTimetable, needed_dwell_s: Ints, train: int, anchor: int) -> None:
    """`tighten` from one end of an open train to the other."""
    trains = timetable.constraints.trains
    tighten(timetable, needed_dwell_s, 2 * trains.first_row[train], 2 * trains.end_row[train] - 1, anchor)
