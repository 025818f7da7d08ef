"""Moves for the meets of opposing trains on single track. Each leaves it to `push_aside` to make room."""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.sorted_lists import item_at, rank_from, time_at
from railcore.kernels.timetable.constraints import events_of, least_gap_s
from railcore.kernels.timetable.editable import EditableTimetable, members
from railcore.kernels.timetable.edits import lengthen, open_train, shift, tighten_train
from railcore.kernels.timetable.push_aside import hold_before
from railcore.kernels.timetable.separation import clearing_arc
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True


@inlined
def _draw_meet(timetable: EditableTimetable, random: RandomState, train: int) -> tuple[int, int]:
    """One of the train's rows on single track and an opposing row, such that the two meet nearby; or -1, -1."""
    trains = timetable.constraints.trains
    occupations = timetable.constraints.occupations
    entries = timetable.entries
    time_s = timetable.now.time_s
    chosen, chosen_other = -1, -1
    seen = 0.0
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        if not occupations.single[row]:
            continue
        reverse = occupations.track[row] ^ 1
        after = rank_from(entries, reverse, time_s[2 * row + 1])
        for rank in range(max(after - 1, entries.first[reverse]), min(after + 1, entries.end[reverse])):
            nearness = 1 / (60 + abs(time_at(entries, rank) - time_s[2 * row + 1])) ** 2
            seen += nearness
            if uniform(random) * seen < nearness:
                chosen, chosen_other = row, item_at(entries, rank)
    return chosen, chosen_other


@inlined
def move_meet(timetable: EditableTimetable, random: RandomState, needed_dwell_s: Ints, train: int) -> None:
    """Let two opposing trains take a single-track section in the other order, so that they meet at its other end.

    Each gives up its waits. The one that now goes first runs earlier, and the other runs later or is held.
    """
    train_of = timetable.constraints.trains.train
    time_s = timetable.now.time_s
    first, second = _draw_meet(timetable, random, train)
    if first < 0:
        return
    if time_s[2 * first + 1] < time_s[2 * second + 1]:
        first, second = second, first
    for each in (train_of[first], train_of[second]):
        if open_train(timetable, each):
            events = events_of(timetable.constraints.trains, each)
            tighten_train(timetable, needed_dwell_s, each, events.start + below(random, len(events)))
    constraints = timetable.constraints
    room = constraints.station_tracks.room
    tail, head, least_s = clearing_arc(constraints.occupations, room, constraints.exceptions.published_s, first, second)
    lacking_s = least_s - (time_s[head] - time_s[tail])
    lacking_s += shift(timetable, train_of[first], -int(lacking_s * min(max(2 * uniform(random) - 0.5, 0.0), 1.0)))
    if lacking_s <= 0 or uniform(random) < 0.5 or not hold_before(timetable, head >> 1, lacking_s):
        shift(timetable, train_of[second], lacking_s + timetable.constraints.windows.step_s - 1)


@subkernel
def release_waiting_trains(timetable: EditableTimetable) -> None:
    """Where a changed train now clears a section sooner, let the one that stood waiting for it leave sooner too."""
    constraints = timetable.constraints
    trains = constraints.trains
    occupations = constraints.occupations
    step_s = constraints.windows.step_s
    time_s = timetable.now.time_s
    for train in members(timetable.changed):
        for row in range(trains.first_row[train], trains.end_row[train] - 1):
            was_clear_s = timetable.committed.time_s[2 * row + 2] + occupations.meet_s
            clear_s = time_s[2 * row + 2] + occupations.meet_s
            if not occupations.single[row] or clear_s >= was_clear_s:
                continue
            rank = rank_from(timetable.entries, occupations.track[row] ^ 1, was_clear_s)
            if time_at(timetable.entries, rank) >= was_clear_s + step_s:
                continue
            other = item_at(timetable.entries, rank)
            may_leave_s = max(
                clear_s, time_s[2 * other] + least_gap_s(constraints.gaps, timetable.now.stops, 2 * other)
            )
            sooner_s = (time_s[2 * other + 1] - may_leave_s) // step_s * step_s
            if sooner_s > 0 and open_train(timetable, trains.train[other]):
                lengthen(timetable, 2 * other, -sooner_s, 0)
