"""The stations at which a day's trains change order."""

from typing import Any

import numpy as np

from railcore.io.gtfs.track import Runs
from railcore.model.arrays import Flags, Ints, ints, ranges


def overtaking_shown(runs: Runs, leaves: Any, track: Ints, stations: int) -> Flags:
    """[station] `leaves` are the rows from which a run starts, and `track` numbers each run's section and direction."""
    arrival_s, departure_s, stops = runs.arrival_s, runs.departure_s, runs.stops
    through = np.flatnonzero(np.diff(leaves) == 1)  # the runs that another of the same train follows
    row, intermediate = leaves[through] + 1, np.zeros(len(stops), bool)
    intermediate[row] = True

    # A train that is overtaken where it stands.
    shown = np.zeros(stations, bool)
    waits = np.bincount(track[through], departure_s[row] - arrival_s[row] > 1, track.max() + 1) > 0
    through, row = (values[waits[track[through]]] for values in (through, row))
    slow, fast = _overtaken(track[through], arrival_s[row], departure_s[row])
    shown[runs.station[row[slow[track[through[slow] + 1] == track[through[fast] + 1]]]]] = True

    # Times of passes are interpolated, so a change of order on a section is put down to an end of it at which the
    # slower train stops and the faster does not: the one at which they are nearer in time.
    slow, fast = (leaves[run] + [[0], [1]] for run in _overtaken(track, departure_s[leaves], arrival_s[leaves + 1]))
    possible = stops[slow] & intermediate[slow] & ~stops[fast]
    gap_s = np.where(possible, np.abs(arrival_s[fast] - arrival_s[slow]), np.inf)
    shown[runs.station[slow[possible & (np.argmin(gap_s, axis=0) == [[0], [1]])]]] = True
    return shown


def _overtaken(group: Ints, in_s: Ints, out_s: Ints) -> tuple[Any, Any]:
    """The pairs within a group of which the first goes in earlier and comes out later."""
    enters, exits = (group.astype(np.int64) << 20 | time_s for time_s in (in_s, out_s))
    order = np.argsort(enters)
    enters, exits = enters[order], exits[order]
    passed = np.flatnonzero(exits > np.minimum.accumulate(exits[::-1])[::-1])
    count = ints(np.searchsorted(enters, exits[passed]) - passed - 1)
    slow, fast = np.repeat(passed, count), ranges(passed + 1, count)
    real = (enters[slow] < enters[fast]) & (exits[fast] < exits[slow])
    return order[slow[real]], order[fast[real]]
