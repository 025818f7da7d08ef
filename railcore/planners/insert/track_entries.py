"""An index of when the existing trains enter each track."""

import numpy as np

from railcore.model.arrays import Ints, ints, pair_keys, pair_order, ranges
from railcore.model.case import network_of
from railcore.model.schedule import Schedule


class TrackEntries:
    def __init__(self, schedule: Schedule) -> None:
        running = np.flatnonzero(schedule.track >= 0)
        self._row = running[pair_order(schedule.track[running], schedule.departure_s[running])]
        self._key = pair_keys(schedule.track[self._row], schedule.departure_s[self._row])

        # [track] The longest that a train takes from entering it to leaving the station at its end.
        self.longest_passage_s = np.zeros(len(network_of(schedule.case).track_km), np.int32)
        np.maximum.at(self.longest_passage_s, schedule.track[running], np.diff(schedule.departure_s)[running])

    def rows_between(self, track: Ints, from_s: Ints, to_s: Ints) -> Ints:
        """The rows that enter each of these tracks from one time to before the other."""
        first = np.searchsorted(self._key, pair_keys(track, np.maximum(from_s, 0)))
        end = np.searchsorted(self._key, pair_keys(track, np.maximum(to_s, 0)))
        return ints(self._row[ranges(first, np.maximum(end - first, 0))])
