"""The stations at which a day's trains change order."""

from typing import Any

import numpy as np

from railcore.io.gtfs.passes import FeedRows
from railcore.model.arrays import Flags, Ints, ints, pair_keys, ranges


def overtaking_shown(rows: FeedRows, run_row: Any, track: Ints, stations: int) -> Flags:
    """[station] Whether a train is overtaken there. Each run starts from its `run_row`, and is on its `track`."""
    continued = np.flatnonzero(np.diff(run_row) == 1)  # the runs that another of the same train follows
    intermediate = np.zeros(len(rows.stops), bool)
    intermediate[run_row[continued] + 1] = True
    shown = np.zeros(stations, bool)
    shown[rows.station[_overtaken_standing(rows, run_row, track, continued)]] = True
    shown[rows.station[_overtaken_running(rows, run_row, track, intermediate)]] = True
    return shown


def _overtaken_standing(rows: FeedRows, run_row: Any, track: Ints, continued: Any) -> Any:
    """The rows at which a train stands while another, which comes and goes by the same tracks, gets ahead."""
    row = run_row[continued] + 1
    dwells = rows.departure_s[row] - rows.arrival_s[row] > 1
    track_has_dwells = np.bincount(track[continued], dwells, track.max(initial=0) + 1) > 0
    candidate = track_has_dwells[track[continued]]
    run = continued[candidate]
    row = row[candidate]
    slow, fast = _overtaken(track[run], rows.arrival_s[row], rows.departure_s[row])
    same_next_track = track[run[slow] + 1] == track[run[fast] + 1]
    return row[slow[same_next_track]]


def _overtaken_running(rows: FeedRows, run_row: Any, track: Ints, intermediate: Flags) -> Any:
    """The rows to which changes of order on a section are put down, since the times of passes are only interpolated.

    That is an end of the section at which the slower train stops and the faster does not. Of two, it is the one at
    which the trains are nearer in time.
    """
    slow_run, fast_run = _overtaken(track, rows.departure_s[run_row], rows.arrival_s[run_row + 1])
    ends = np.array([[0], [1]])
    slow = run_row[slow_run] + ends  # [end, pair]
    fast = run_row[fast_run] + ends
    possible = rows.stops[slow] & intermediate[slow] & ~rows.stops[fast]
    gap_s = np.where(possible, np.abs(rows.arrival_s[fast] - rows.arrival_s[slow]), np.inf)
    nearer = np.argmin(gap_s, axis=0) == ends
    return slow[possible & nearer]


def _overtaken(group: Ints, in_s: Ints, out_s: Ints) -> tuple[Any, Any]:
    """The pairs within a group of which the first goes in earlier and comes out later."""
    enters = pair_keys(group, in_s)
    order = np.argsort(enters)
    enters = enters[order]
    exits = pair_keys(group, out_s)[order]
    earliest_exit_from_here = np.minimum.accumulate(exits[::-1])[::-1]
    passed = np.flatnonzero(exits > earliest_exit_from_here)
    # Each of those is paired with all that enter while it is inside.
    followers = ints(np.searchsorted(enters, exits[passed]) - passed - 1)
    slow = np.repeat(passed, followers)
    fast = ranges(passed + 1, followers)
    overtakes = (enters[slow] < enters[fast]) & (exits[fast] < exits[slow])
    return order[slow[overtakes]], order[fast[overtakes]]
