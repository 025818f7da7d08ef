"""A timetable's legs, and the cheapest journeys over them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from railcore.kernels.booking.paths import Envelope, Options, Pieces, best_options, touching
from railcore.kernels.booking.scan import Calls, Labels, Legs, link_legs, list_legs, scan
from railcore.kernels.runtime.lanes import lane_array
from railcore.model.arrays import Flags, Floats, Ints, Longs
from railcore.model.schedule import Schedule
from railcore.passengers.booking.blocks import Block
from railcore.passengers.changes import Changes


class Scanner:
    """Holds what retiming does not change, and lends labels to the threads that ask."""

    def __init__(self, schedule: Schedule, changes: Changes) -> None:
        self._station, self._allowed = schedule.station, np.array([schedule.pickup, schedule.drop_off])
        self._usual = tuple(self._allowed & schedule.stops)
        self.changes, self._runs = changes, np.flatnonzero(schedule.track >= 0)
        self.catches = int(np.diff(changes.first)[schedule.station[self._runs + 1]].sum())
        self._busiest = int(np.bincount(schedule.station).max())
        self._spare: list[Labels] = []

    def listed(self, arrival_s: Ints, departure_s: Ints, stops: Flags | None) -> tuple[Calls, Longs, Ints]:
        """The calls, the legs' keys in order of departure, and where each station's boardings begin.

        With no `stops`, they are those of the schedule that this was made for.
        """
        boards, alights = self._usual if stops is None else self._allowed & stops
        calls = Calls(self._station, arrival_s, departure_s, boards, alights, *self.changes)
        keys, first_boarding = np.empty(len(self._runs), np.int64), np.empty(len(self.changes.first), np.int32)
        list_legs(calls, self._runs, keys, first_boarding)
        keys.sort()
        return calls, keys, first_boarding

    def legs(self, schedule: Schedule) -> Legs:
        calls, keys, first_boarding = self.listed(schedule.arrival_s, schedule.departure_s, schedule.stops)
        count, stations, boardings = len(keys), len(first_boarding) - 1, first_boarding[-1]
        by_leg, by_station = _unfilled(*[count] * 6, count + 1, self.catches), _unfilled(boardings, count - boardings)
        legs = Legs._make([0, *by_leg, first_boarding, *by_station, *_unfilled(count + 1)])
        return legs._replace(rings=link_legs(calls, keys, legs, *_unfilled(len(schedule), stations, stations)))

    @contextmanager
    def labelled(self, legs: Legs, toll_s: Floats, block: Block) -> Iterator[Labels]:
        """The labels of a block's destinations, with these tolls by row."""
        try:
            labels = self._spare.pop()
        except IndexError:
            labels = Labels(
                lane_array(len(self._runs) + 1, np.float64),
                np.empty(len(self._runs), np.uint16),
                np.empty(self.catches, np.uint16),
                *(lane_array(size, np.float64) for size in (legs.rings, 2 * self._busiest + 2)),
            )
        if len(labels.platforms) < legs.rings:
            labels = labels._replace(platforms=lane_array(2 * legs.rings, np.float64))
        scan(legs, toll_s, block.wishes.destination, labels)
        yield labels
        self._spare.append(labels)

    def cheapest(self, legs: Legs, labels: Labels, block: Block, pieces: Pieces, room: int) -> tuple[Options, Floats]:
        """The best journeys of some of a block's pieces, and each piece's cost in seconds.

        `room` guesses how many there are. At 0 they are only counted, in `first_option`.
        """
        destination, cost_s = block.wishes.destination, np.empty(len(pieces.lane))
        found = empty_options(len(cost_s), room, 3 * room)
        while not best_options(legs, labels, destination, pieces, self._envelope(), cost_s, found):
            room *= 3
            found = empty_options(len(cost_s), room, 3 * room)
        return trimmed(found) if room else found, cost_s

    def touching(self, legs: Legs, labels: Labels, block: Block, rows: Flags) -> Flags:
        """[piece] Whether one of its best journeys runs on from one of these rows."""
        bits = np.zeros((3, max(len(legs.row) + 1, len(legs.first_boarding))), np.uint8)
        touches = np.zeros(len(block.pieces.lane), bool)
        touching(legs, labels, block.wishes.destination, block.pieces, self._envelope(), rows, bits, touches)
        return touches

    def _envelope(self) -> Envelope:
        return Envelope(np.empty(self._busiest, np.int32), np.empty(self._busiest), np.full(4, -1, np.int32))


def _unfilled(*sizes: int) -> list[Ints]:
    return [np.empty(size, np.int32) for size in sizes]


def empty_options(pieces: int, options: int, rides: int) -> Options:
    first_option, first_ride, board, alight = _unfilled(pieces + 1, options + 1, rides, rides)
    return Options(first_option, np.empty(options), first_ride, board, alight)


def trimmed(options: Options) -> Options:
    count = options.first_option[-1]
    rides = options.first_ride[count]
    return Options(
        options.first_option,
        options.width_s[:count],
        options.first_ride[: count + 1],
        options.board[:rides],
        options.alight[:rides],
    )
