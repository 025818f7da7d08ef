"""Trips that have the same times, and so are portions of one train."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Ints, ints, pair_keys, ranges
from railcore.model.linking import Stretches
from railcore.model.schedule import Schedule

MOST_PARTNERS = 8  # of one leg; more are joined through these


class Legs(NamedTuple):
    """[call] From the call, or timed pass, to the next. A train's last call, and a bus's, has track -1."""

    row: Ints
    track: Ints  # that it leaves on
    runs: Ints
    destination: Ints
    stops: Ints  # at which of its ends
    departure_s: Ints
    arrival_s: Ints

    @staticmethod
    def of(schedule: Schedule, timed: Flags) -> "Legs":
        row = ints(np.flatnonzero(timed))
        next_row = np.roll(row, -1)
        return Legs(
            row=row,
            track=np.where(schedule.on_bus[row], -1, schedule.track[row]),
            runs=next_row - row,
            destination=schedule.station[next_row],
            stops=ints(2 * schedule.stops[row] + schedule.stops[next_row]),
            departure_s=schedule.departure_s[row],
            arrival_s=schedule.arrival_s[next_row],
        )

    def are_same(self, leg: Ints, other: Ints) -> Flags:
        same = self.track[leg] >= 0
        for column in (self.track, self.runs, self.destination, self.stops, self.departure_s, self.arrival_s):
            same &= column[leg] == column[other]
        return same


def coupled_stretches(schedule: Schedule, timed: Flags) -> Stretches:
    """Where two trains have the same stops and times from one call to another, at which their ways part.

    Trains can share a few times by chance where there are four tracks. So both must start there, or both end there,
    or the stretch must be the whole of one. Only the `timed` rows have times that count.
    """
    legs = Legs.of(schedule, timed)
    leg, other = _same_legs(legs)
    joins = ~legs.are_same(leg - 1, other - 1)
    leg, other = leg[joins], other[joins]
    count = np.zeros(len(leg), np.int32)
    together = np.arange(len(leg))
    while len(together):
        count[together] += 1
        together = together[legs.are_same((leg + count)[together], (other + count)[together])]

    begins = legs.row[np.array([leg, other])]  # [train, stretch]
    ends = legs.row[np.array([leg, other]) + count]
    starts = ~schedule.intermediate[begins]
    finishes = ~schedule.intermediate[ends]
    is_portion = starts.all(axis=0) | finishes.all(axis=0) | (starts & finishes).any(axis=0)
    # A link names a station, and binds from the first visit to it for as long as the ways agree.
    ways_part = finishes.any(axis=0) | (schedule.track[ends[0]] != schedule.track[ends[1]])
    at_stops = (schedule.stops[begins] & schedule.stops[ends]).all(axis=0)
    kept = is_portion & ways_part & at_stops & (schedule.train[begins[0]] != schedule.train[begins[1]])
    if kept.any():
        kept &= (schedule.visit[begins] == 0).all(axis=0)
    return Stretches(row=begins[0, kept], other=begins[1, kept], rows=ints(ends[0] - begins[0] + 1)[kept])


def _same_legs(legs: Legs) -> tuple[Ints, Ints]:
    leg = ints(np.flatnonzero(legs.track >= 0))
    entries = pair_keys(legs.track[leg], legs.departure_s[leg])
    order = np.argsort(entries, kind="stable")
    leg, entries = leg[order], entries[order]
    shared = np.flatnonzero(entries[1:] == entries[:-1])
    partners = np.minimum(np.searchsorted(entries, entries[shared], side="right") - shared - 1, MOST_PARTNERS)
    first = np.repeat(leg[shared], partners)
    second = leg[ranges(shared + 1, partners)]
    same = legs.are_same(first, second)
    return first[same], second[same]
