"""Journeys added up by station pair and time, in little memory however many there are."""

from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, Longs, flags, ints

MOST_ROWS = 250_000  # beyond these, the next longer period is taken
PERIODS_S = (1, 60, 300, 900, 1800, 3600)
STATION_BITS = 21
TIME_BITS = 20
NO_TIME = (1 << TIME_BITS) - 1


class Journeys(NamedTuple):
    origin: Ints
    destination: Ints
    at_exit: Flags  # the time is when they left the destination
    time_s: Ints  # or `NO_TIME`
    passengers: Floats
    row: Longs  # the first in the file


class Tally:
    """Its answer does not depend on how the journeys are divided into batches."""

    def __init__(self) -> None:
        self.period_s = PERIODS_S[0]
        self._parts = [(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int32))]  # keys, passengers, rows

    def add(self, journeys: Journeys) -> None:
        pair = journeys.origin.astype(np.int64) << STATION_BITS | journeys.destination
        keys = (pair << 1 | journeys.at_exit) << TIME_BITS | journeys.time_s
        self._parts.append((keys, journeys.passengers, ints(journeys.row)))
        summed, *waiting = (len(keys) for keys, _, _ in self._parts)
        if sum(waiting) > max(summed // 2, 2 * MOST_ROWS):
            self._sum()

    def total(self) -> Journeys:
        self._sum()
        keys, passengers, row = self._parts[0]
        pair = keys >> TIME_BITS + 1
        return Journeys(
            origin=ints(pair >> STATION_BITS),
            destination=ints(pair & (1 << STATION_BITS) - 1),
            at_exit=flags(keys >> TIME_BITS & 1),
            time_s=ints(keys & NO_TIME),
            passengers=passengers,
            row=row.astype(np.int64),
        )

    def _sum(self) -> None:
        keys, passengers, row = (np.concatenate(column) for column in zip(*self._parts))
        self._parts = []
        order = np.argsort(keys)
        keys = keys[order]
        first = self._first_of_each_period(keys)
        while len(first) > MOST_ROWS and self.period_s < PERIODS_S[-1]:
            self.period_s = PERIODS_S[PERIODS_S.index(self.period_s) + 1]
            first = self._first_of_each_period(keys)
        sums = np.add.reduceat(passengers[order], first)
        self._parts = [(keys[first], sums, np.minimum.reduceat(row[order], first))]

    def _first_of_each_period(self, keys: Longs) -> Any:
        """Rounds the times of sorted keys down, in place. Each period is a multiple of those before."""
        time_s = ints(keys & NO_TIME)
        keys -= np.where(time_s == NO_TIME, 0, time_s % self.period_s)
        return np.flatnonzero(np.append(len(keys) > 0, keys[1:] != keys[:-1]))
