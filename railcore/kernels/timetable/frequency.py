"""The service standards in the conflict kernel: first and last departures onto each track, and the gaps between."""

from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.sorted_lists import item_at, rank_from, time_at
from railcore.kernels.timetable.breach import MIDNIGHT, THIN_SERVICE, add_remedy, note_breach
from railcore.kernels.timetable.constraints import Frequency
from railcore.kernels.timetable.editable import EditableTimetable, is_swept, mark_swept
from railcore.model.linking import UNLIMITED_S

NO_NEGATIVE_INDICES = True
NO_GAP = -1


@inlined
def boards(timetable: EditableTimetable, row: int) -> bool:
    return timetable.now.stops[row] and timetable.constraints.frequency.pickup[row]


@inlined
def longest_gap_s(frequency: Frequency, track: int, from_s: int, to_s: int) -> int:
    """That two departures at these times may be apart."""
    reference_s = frequency.reference_s
    end = frequency.first_reference[track + 1]
    before = frequency.first_reference[track]  # becomes the last departure up to `from_s`, if there is one
    span = end - before
    while span > 1:
        half = span >> 1
        before += half * (reference_s[before + half] <= from_s)
        span -= half
    was_s = NO_GAP
    while before + 1 < end and reference_s[before] < to_s:
        was_s = max(was_s, reference_s[before + 1] - reference_s[before])
        before += 1
    most_s = max(frequency.max_gap_s, was_s) if frequency.inherits else frequency.max_gap_s
    return most_s if was_s == NO_GAP else min(most_s, was_s + frequency.slack_s[track])


@inlined
def _note(timetable: EditableTimetable, row: int, other_row: int, tail: int, head: int, least_s: int) -> bool:
    note_breach(timetable.breach, THIN_SERVICE, row, other_row)
    add_remedy(timetable.breach, tail, head, least_s)
    return True


@inlined
def _is_thin(timetable: EditableTimetable, track: int, any_row: int) -> bool:
    """Sweep the departures in the track's unswept span, and the one on either side."""
    frequency = timetable.constraints.frequency
    entries = timetable.entries
    first_reference, end_reference = frequency.first_reference[track], frequency.first_reference[track + 1]
    has_ends = first_reference < end_reference and frequency.slack_s[track] != UNLIMITED_S
    always_allowed_s = min(frequency.slack_s[track], frequency.max_gap_s)
    start = rank_from(entries, track, timetable.unswept.from_s[track]) - 1
    while start >= entries.first[track] and not boards(timetable, item_at(entries, start)):
        start -= 1
    before = item_at(entries, start) if start >= entries.first[track] else -1
    left_s = time_at(entries, start)
    for rank in range(start + 1, entries.end[track]):
        row = item_at(entries, rank)
        if not boards(timetable, row):
            continue
        leaves_s = time_at(entries, rank)
        if before < 0:
            latest_s = frequency.reference_s[first_reference] + frequency.slack_s[track] if has_ends else UNLIMITED_S
            if leaves_s > latest_s:
                return _note(timetable, row, row, 2 * row + 1, MIDNIGHT, -latest_s)
        elif leaves_s - left_s > always_allowed_s:
            most_s = longest_gap_s(frequency, track, left_s, leaves_s)
            if leaves_s - left_s > most_s:
                return _note(timetable, row, before, 2 * row + 1, 2 * before + 1, -most_s)
        if leaves_s > timetable.unswept.to_s[track]:
            return False
        before, left_s = row, leaves_s
    if not has_ends:
        return False
    if before < 0:
        note_breach(timetable.breach, THIN_SERVICE, any_row, any_row)
        return True
    earliest_s = frequency.reference_s[end_reference - 1] - frequency.slack_s[track]
    return left_s < earliest_s and _note(timetable, before, before, MIDNIGHT, 2 * before + 1, earliest_s)


@subkernel
def thins_the_service(timetable: EditableTimetable, train: int) -> bool:
    """Whether a track on the train's way has too poor a service. Overwrites `unswept`, and the breach if so."""
    trains = timetable.constraints.trains
    if not len(timetable.unswept.to_s):
        return False
    for row in range(trains.first_row[train], trains.end_row[train] - 1):
        track = timetable.constraints.occupations.track[row]
        if not is_swept(timetable.unswept, track):
            if _is_thin(timetable, track, row):
                return True
            mark_swept(timetable.unswept, track)
    return False
