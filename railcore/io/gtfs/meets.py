"""The sections on which a feed proves that opposing trains meet. No interpolated time has a part in that."""

import numpy as np

from railcore.model.arrays import Flags, Ints, gather, pair_keys, split_pair_keys
from railcore.model.case import network_of
from railcore.model.schedule import Schedule


def proven_double(schedule: Schedule, exact: Flags) -> Flags:
    """[section] Whether it holds two opposing trains at once. `exact[row]` says that the feed gives a row's times.

    A train that calls at both ends is on the section between those times. One that calls at only one end is on it as
    it leaves there, or arrives; unless that is a junction, where its way is only inferred.
    """
    network = network_of(schedule.case)
    is_junction = network.sections_at > 2
    run = np.flatnonzero((schedule.track >= 0) & ~schedule.on_bus)
    is_sure = exact & ~is_junction[schedule.station]
    run = run[(exact[run] & exact[run + 1]) | is_sure[run] | is_sure[run + 1]]
    from_s = np.where(exact[run], schedule.departure_s[run], schedule.arrival_s[run + 1])
    to_s = np.where(exact[run + 1], schedule.arrival_s[run + 1], schedule.departure_s[run])
    track = schedule.track[run]
    return np.bincount(track[meets_opposing(track, from_s, to_s)] // 2, minlength=len(schedule.case.sections)) > 0


def meets_opposing(track: Ints, from_s: Ints, to_s: Ints) -> Flags:
    """[run] Whether it enters its section before an opposing run leaves it, and leaves after that one enters."""
    entries = pair_keys(track, from_s)
    order = np.argsort(entries)
    # Of the trains that have entered a track so far, when the last leaves it.
    last_exits = np.maximum.accumulate(pair_keys(track, to_s)[order])
    entered_before = np.searchsorted(entries[order], pair_keys(track ^ 1, to_s)) - 1
    its_track, leaves_s = split_pair_keys(gather(last_exits, entered_before, -1))
    return (its_track == track ^ 1) & (leaves_s > from_s)
