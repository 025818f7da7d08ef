"""Single track and works in the conflict kernel. Each test overwrites `timetable.breach` if it finds one."""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import item_at, rank_from, time_at
from railcore.kernels.timetable.breach import CLOSURE, MEET, MIDNIGHT, ONE_LINE, SLOW_ORDER, add_remedy, note_breach
from railcore.kernels.timetable.constraints import Works
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.separation import clearing_arc, least_meet_s, meet_gap_s
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True


@inlined
def _opposing_ranks(timetable: EditableTimetable, row: int) -> range:
    """Of the rows that enter the section from its other end near enough in time to matter."""
    entries = timetable.entries
    meet_s = timetable.constraints.occupations.meet_s
    reverse = timetable.constraints.occupations.track[row] ^ 1
    first = end = rank_from(entries, reverse, timetable.now.time_s[2 * row + 2] + meet_s)
    since_s = timetable.now.time_s[2 * row + 1] - timetable.longest_stay_s[reverse] - meet_s
    while time_at(entries, first - 1) > since_s:
        first -= 1
    return range(first, end)


@subkernel
def meets_on_single_track(timetable: EditableTimetable, train: int) -> bool:
    constraints = timetable.constraints
    trains = constraints.trains
    occupations = constraints.occupations
    room = constraints.station_tracks.room
    published_s = constraints.exceptions.published_s
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        if not occupations.single[row]:
            continue
        for rank in _opposing_ranks(timetable, row):
            other = item_at(timetable.entries, rank)
            gap_s = meet_gap_s(timetable.now.time_s, row, other)
            if gap_s >= occupations.meet_s or trains.train[other] == train:
                continue
            if gap_s < least_meet_s(occupations, published_s, row, other):
                note_breach(timetable.breach, MEET, row, other)
                for first, second in ((row, other), (other, row)):
                    tail, head, least_s = clearing_arc(occupations, room, published_s, first, second)
                    add_remedy(timetable.breach, tail, head, least_s)
                return True
    return False


@inlined
def _binds(works: Works, work: int, time_s: Ints, row: int) -> bool:
    return time_s[2 * row + 2] > works.start_s[work] and time_s[2 * row + 1] < works.end_s[work]


@inlined
def _add_ways_round(timetable: EditableTimetable, work: int, early_row: int, late_row: int) -> None:
    """The remedies of running before the works begin, and after they end."""
    works = timetable.constraints.works
    add_remedy(timetable.breach, 2 * early_row + 2, MIDNIGHT, -works.start_s[work])
    add_remedy(timetable.breach, MIDNIGHT, 2 * late_row + 1, works.end_s[work])


@inlined
def _meets_at_works(timetable: EditableTimetable, work: int, row: int) -> bool:
    constraints = timetable.constraints
    time_s = timetable.now.time_s
    meet_s = constraints.occupations.meet_s
    for rank in _opposing_ranks(timetable, row):
        other = item_at(timetable.entries, rank)
        two_trains = constraints.trains.train[other] != constraints.trains.train[row]
        if two_trains and _binds(constraints.works, work, time_s, other) and meet_gap_s(time_s, row, other) < meet_s:
            note_breach(timetable.breach, ONE_LINE, row, other)
            add_remedy(timetable.breach, 2 * row + 2, 2 * other + 1, meet_s)
            add_remedy(timetable.breach, 2 * other + 2, 2 * row + 1, meet_s)
            early_row = row if time_s[2 * row + 2] < time_s[2 * other + 2] else other
            late_row = row if time_s[2 * row + 1] > time_s[2 * other + 1] else other
            _add_ways_round(timetable, work, early_row, late_row)
            return True
    return False


@inlined
def _unexcused_run_s(timetable: EditableTimetable, row: int) -> int:
    gaps = timetable.constraints.gaps
    stops = timetable.now.stops
    supplement_s = stops[row] * gaps.start_add_s[row] + stops[row + 1] * gaps.stop_add_s[row]
    return gaps.pure_run_s[row] + timetable.constraints.exceptions.run_shortfall_s[row] + supplement_s


@subkernel
def slowed_run_s(timetable: EditableTimetable, row: int) -> int:
    """The least time for the row's run under the works that slow it at its present times; 0 if none does."""
    works = timetable.constraints.works
    section = timetable.constraints.occupations.track[row] >> 1
    added_s = 0
    for work in range(works.first[section], works.first[section + 1]):
        added_s += works.add_s[work] * _binds(works, work, timetable.now.time_s, row)
    return _unexcused_run_s(timetable, row) + added_s if added_s else 0


@subkernel
def breaks_a_restriction(timetable: EditableTimetable, train: int) -> bool:
    trains = timetable.constraints.trains
    works = timetable.constraints.works
    time_s = timetable.now.time_s
    if not len(works.first):
        return False
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        section = timetable.constraints.occupations.track[row] >> 1
        slowing = -1
        for work in range(works.first[section], works.first[section + 1]):
            if not _binds(works, work, time_s, row):
                continue
            if works.tracks[work] == 0:
                note_breach(timetable.breach, CLOSURE, row, row)
                _add_ways_round(timetable, work, row, row)
                return True
            if works.tracks[work] == 1 and _meets_at_works(timetable, work, row):
                return True
            if works.add_s[work]:
                slowing = work
        least_s = slowed_run_s(timetable, row) if slowing >= 0 else 0
        if slowing >= 0 and time_s[2 * row + 2] - time_s[2 * row + 1] < least_s:
            note_breach(timetable.breach, SLOW_ORDER, row, row)
            add_remedy(timetable.breach, 2 * row + 1, 2 * row + 2, least_s)
            _add_ways_round(timetable, slowing, row, row)
            return True
    return False
