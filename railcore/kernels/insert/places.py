"""What a few changed trains break at their stations: the number of tracks, and the service.

Events are those of the existing trains and then those of the new ones. Each test looks through one station's day.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.timetable.breach import MIDNIGHT
from railcore.kernels.timetable.constraints import Frequency
from railcore.kernels.timetable.frequency import longest_gap_s
from railcore.model.arrays import Ints
from railcore.model.linking import UNLIMITED_S

NOWHERE = -1


class Stays(NamedTuple):
    """Each time that a train takes up one of the counted tracks of a station. They are listed by station."""

    of_row: Ints  # [row]; or NOWHERE
    first: Ints  # [station + 1]
    station: Ints  # [stay]
    opening: Ints  # [stay]: the arrival with which it begins
    ending: Ints  # [stay]: the departure with which it ends
    room: Ints  # [stay]: the most that its station may hold as it begins


class Departures(NamedTuple):
    """Those that passengers can board, by track."""

    track: Ints  # [row]; or NOWHERE
    first: Ints  # [track + 1]
    event: Ints


@inlined
def _covers(stays: Stays, time_s: Ints, stay: int, at_s: int) -> bool:
    return time_s[stays.opening[stay]] <= at_s <= time_s[stays.ending[stay]]


@kernel
def write_crowds(stays: Stays, time_s: Ints, rows: Ints, beside: Ints, crowds: Ints) -> int:
    """Find the stays that begin at a full station while one of these rows is there, and return how many.

    Overwrites `crowds[n]` with each and then as many others as fill the station, and `beside`, which is scratch.
    """
    count = 0
    for row in rows:
        own = stays.of_row[row]
        if own == NOWHERE:
            continue
        from_s, to_s = time_s[stays.opening[own]], time_s[stays.ending[own]]
        overlapping = 0
        for stay in range(stays.first[stays.station[own]], stays.first[stays.station[own] + 1]):
            if time_s[stays.opening[stay]] <= to_s and time_s[stays.ending[stay]] >= from_s:
                beside[overlapping] = stay
                overlapping += 1
        for late in beside[:overlapping]:
            comes_s = time_s[stays.opening[late]]
            if overlapping <= stays.room[late] or comes_s < from_s or count == len(crowds):
                continue
            others = 0
            for stay in beside[:overlapping]:
                if stay != late and others < stays.room[late] and _covers(stays, time_s, stay, comes_s):
                    others += 1
                    crowds[count, others] = stay
            if others == stays.room[late]:
                crowds[count, 0] = late
                count += 1
    return count


@inlined
def _either_side(departures: Departures, time_s: Ints, track: int, at_s: int) -> tuple[int, int]:
    """The last departure onto the track before a time, and the first from then on; MIDNIGHT where there is none."""
    before = after = MIDNIGHT
    for event in departures.event[departures.first[track] : departures.first[track + 1]]:
        if time_s[event] < at_s:
            if before == MIDNIGHT or time_s[event] > time_s[before]:
                before = event
        elif after == MIDNIGHT or time_s[event] < time_s[after]:
            after = event
    return before, after


@kernel
def first_thin_gap(
    frequency: Frequency, departures: Departures, planned_s: Ints, time_s: Ints, rows: Ints
) -> tuple[int, int, int]:
    """A gap that these rows leave too long: the departures at its ends, and the longest that it may be.

    The gap before the first train begins at MIDNIGHT. If there is no such gap, it ends there too. No departure may be
    earlier than planned, so the last of the day is safe. Overwrites nothing.
    """
    for row in rows:
        track = departures.track[row]
        if track == NOWHERE:
            continue
        leaves_s = np.int64(time_s[2 * row + 1])
        for at_s in (np.int64(planned_s[2 * row + 1]), leaves_s, leaves_s + 1):
            before, after = _either_side(departures, time_s, track, int(at_s))
            if after == MIDNIGHT:
                continue
            first_reference = frequency.first_reference[track]
            if before != MIDNIGHT:
                most_s = longest_gap_s(frequency, track, time_s[before], time_s[after])
                if time_s[after] - time_s[before] > most_s:
                    return before, after, most_s
            elif first_reference < frequency.first_reference[track + 1] and frequency.slack_s[track] != UNLIMITED_S:
                most_s = frequency.reference_s[first_reference] + frequency.slack_s[track]
                if time_s[after] > most_s:
                    return before, after, most_s
    return MIDNIGHT, MIDNIGHT, 0
