"""The rules between trains, as a choice of order wherever two meet. Both ways of making room work on this."""

from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.orders import AS_NOW, FIRST_LEADS, ORDERS, SECOND_LEADS, Arcs, Meetings
from railcore.model.arrays import Flags, Ints, flags, ints, ranges
from railcore.model.parameters.rules import Rules


class Rows(NamedTuple):
    """The timetable rows of some trains."""

    train: Ints
    track: Ints
    overtaking: Flags
    may_wait: Flags
    is_new: Flags
    time_s: Ints  # [event]


def meetings_of(rows: Rows, turns: Ints, rules: Rules, origin_headway_s: int) -> Meetings:
    """(7, 8) Headways at both ends of every shared track, in one order as far as the next station with overtaking.

    Two existing trains that are closer than a headway may stay as close, and if one overtakes the other where it
    should not, it may go on doing so by no more. `turns` has the arrival and the departure that share a trainset.
    """
    one, other = _sharing_a_track(rows)
    follows = np.append(False, (np.diff(one) == 1) & (np.diff(other) == 1))[: len(one)]
    begins = ~follows | rows.overtaking[one]
    stretches = int(begins.sum())

    # From here on, arrays run over pairs of events: the entry to a track, then the exit from it.
    first, second = ((2 * row[:, None] + (1, 2)).ravel() for row in (one, other))
    meeting = np.repeat(np.cumsum(begins) - 1, 2)
    gap_s, existing = rows.time_s[second] - rows.time_s[first], np.repeat(~rows.is_new[one] & ~rows.is_new[other], 2)
    least_s = np.tile([rules.departure_headway_s, rules.arrival_headway_s], len(one))
    new_origin = rows.is_new & (np.roll(rows.track, 1) < 0)
    least_s[::2] = np.maximum(least_s[::2], origin_headway_s * (new_origin[one] | new_origin[other]))
    least_s = np.where(existing, np.minimum(least_s, np.abs(gap_s)), least_s)

    ahead, behind = (np.bincount(meeting, existing & (sign * gap_s > 0), stretches) > 0 for sign in (1, -1))
    crossing = (ahead & behind)[meeting]
    overtaken = crossing & (np.sign(gap_s) * np.sign(np.roll(gap_s, 1)) < 0) & (meeting == np.roll(meeting, 1))
    leader, follower = np.where(gap_s >= 0, first, second), np.where(gap_s >= 0, second, first)
    capped = overtaken | (crossing & (gap_s == 0))
    option, handover = ORDERS * meeting, ORDERS * (stretches + np.arange(len(turns))) + AS_NOW
    blocks = (
        (option + FIRST_LEADS, first, second, least_s),
        (option + SECOND_LEADS, second, first, least_s),
        tuple(column[crossing] for column in (option + AS_NOW, leader, follower, least_s)),
        tuple(column[capped] for column in (option + AS_NOW, follower, leader, -np.abs(gap_s))),
        (handover, *turns.T, np.full(len(turns), rules.turnaround_s)),
    )
    option, *arcs = (np.concatenate(column) for column in zip(*blocks))
    by_option, count = np.argsort(option, kind="stable"), stretches + len(turns)
    entries = np.column_stack([one[begins], other[begins]])
    return Meetings(
        arcs=Arcs(*(ints(column[by_option]) for column in arcs)),
        first_arc=ints(np.searchsorted(option[by_option], np.arange(ORDERS * count + 1))),
        parties=ints(np.concatenate([2 * entries + 1, turns])),
        previous=ints(np.r_[np.where(follows[begins], np.arange(stretches) - 1, -1), np.full(len(turns), -1)]),
        may_wait=flags(np.concatenate([rows.may_wait[entries], np.zeros_like(turns, bool)])),
    )


def _sharing_a_track(rows: Rows) -> tuple[Ints, Ints]:
    """Rows of two trains on one track, those of each run that the two make together in running order."""
    by_track = np.argsort(rows.track, kind="stable")[np.count_nonzero(rows.track < 0) :]
    after = np.arange(1, len(by_track) + 1)
    count = np.searchsorted(rows.track[by_track], rows.track[by_track], side="right") - after
    one, other = np.repeat(by_track, count), by_track[ranges(after, count)]
    pairs = np.flatnonzero(rows.train[one] != rows.train[other])
    pairs = pairs[np.lexsort((one[pairs], (other - one)[pairs]))]
    return ints(one[pairs]), ints(other[pairs])
