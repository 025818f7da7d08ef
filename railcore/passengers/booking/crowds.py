"""The passengers whom crowding may move, with their journeys spelt out. Everyone else keeps their cheapest."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from railcore.kernels.booking.paths import Options, Pieces, measure_options, merge_options
from railcore.model.arrays import Flags, Floats, Ints, floats, ints
from railcore.model.schedule import Schedule
from railcore.passengers.booking.timetable import empty_options, trimmed


@dataclass
class Crowd:
    """Some pieces of one block, and their options."""

    piece: Ints  # of the block
    pieces: Pieces
    options: Options

    def admit(self, found: Options, schedule: Schedule) -> None:
        """Add the journeys that are new, and drop those that nobody takes."""
        kept = self.options
        merged = empty_options(
            len(self.piece), len(kept.width_s) + len(found.width_s), len(kept.board) + len(found.board)
        )
        merge_options(kept, found, schedule.departure_s, merged)
        self.options = trimmed(merged)

    def spans(self) -> tuple[Ints, Floats, Floats]:
        """[option] Its piece, and the wished times that it serves."""
        options = self.options
        piece = ints(np.repeat(np.arange(len(self.piece)), np.diff(options.first_option)))
        along_s = np.append(0, np.cumsum(options.width_s))
        end_s = self.pieces.start_s[piece] + (along_s[1:] - along_s[options.first_option[piece]])
        return piece, end_s - options.width_s, end_s

    def spent(self, schedule: Schedule) -> Floats:
        """[4, option] Passengers, and their seconds of deviation, on board and changing."""
        spent = np.empty((4, len(self.options.width_s)))
        measure_options(self.pieces, self.options, schedule.arrival_s, schedule.departure_s, spent)
        return spent

    def tally(self, schedule: Schedule) -> tuple[Floats, Floats]:
        """The three times of `spent` in all, and those who alight at each row."""
        spent = self.spent(schedule)
        riders = np.repeat(spent[0], np.diff(self.options.first_ride))
        return spent[1:].sum(axis=1), floats(np.bincount(self.options.alight, riders, len(schedule)))


def joined(crowds: Collection[Crowd]) -> Crowd:
    """All of them end to end. From now on each crowd's widths are a part of the whole's."""
    *columns, periods_s = zip(*(crowd.pieces for crowd in crowds))
    first_option, width_s, first_ride, board, alight = zip(*(crowd.options for crowd in crowds))
    whole = Options(
        _chained(first_option), np.concatenate(width_s), _chained(first_ride), *map(np.concatenate, (board, alight))
    )
    for crowd, end in zip(crowds, accumulate(map(len, width_s))):
        crowd.options = crowd.options._replace(width_s=whole.width_s[end - len(crowd.options.width_s) : end])
    pieces = Pieces._make([*map(np.concatenate, columns), periods_s[0]])
    return Crowd(np.concatenate([crowd.piece for crowd in crowds]), pieces, whole)


def _chained(firsts: tuple[Ints, ...]) -> Ints:
    """The offsets of ragged lists that are put end to end."""
    befores = accumulate((first[-1] for first in firsts), initial=0)
    return np.concatenate([firsts[0][:1], *(first[1:] + before for first, before in zip(firsts, befores))])


def some_pieces(pieces: Pieces, piece: Any) -> Pieces:
    return Pieces._make([*(column[piece] for column in pieces[:-1]), pieces.period_s])


def outside(count: int, crowd: Crowd | None) -> Flags:
    """[piece] Of a block: not in its crowd."""
    rest = np.ones(count, bool)
    if crowd is not None:
        rest[crowd.piece] = False
    return rest
