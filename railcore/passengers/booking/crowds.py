"""The passengers whom crowding may move, with their journeys listed. Everyone else keeps their cheapest journey."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from railcore.kernels.booking.paths import (
    IN_VEHICLE_S,
    MEASURES,
    PASSENGERS,
    TRANSFER_S,
    DemandPieces,
    JourneyOptions,
    measure_options,
    merge_options,
)
from railcore.model.arrays import Floats, Ints, floats, ints
from railcore.model.schedule import Schedule
from railcore.passengers.booking.timetable import empty_options, trimmed


@dataclass
class Crowd:
    """Some pieces of one block's demand, and the journeys among which they are divided."""

    piece: Ints  # their numbers in the block
    pieces: DemandPieces
    options: JourneyOptions

    def add_options(self, found: JourneyOptions, schedule: Schedule) -> None:
        """Add the journeys that are new, and drop those that nobody takes."""
        kept = self.options
        most_options = len(kept.width_s) + len(found.width_s)
        most_rides = len(kept.board) + len(found.board)
        merged = empty_options(len(self.piece), most_options, most_rides)
        merge_options(kept, found, schedule.departure_s, merged)
        self.options = trimmed(merged)

    def spans(self) -> tuple[Ints, Floats, Floats]:
        """[option] Its piece, and the start and end of the desired times that it serves."""
        options = self.options
        piece = ints(np.repeat(np.arange(len(self.piece)), np.diff(options.first_option)))
        along_s = np.append(0, np.cumsum(options.width_s))
        end_s = self.pieces.start_s[piece] + (along_s[1:] - along_s[options.first_option[piece]])
        return piece, end_s - options.width_s, end_s

    def spent(self, schedule: Schedule) -> Floats:
        """[one of the MEASURES, option]"""
        spent = np.empty((MEASURES, len(self.options.width_s)))
        measure_options(self.pieces, self.options, schedule.arrival_s, schedule.departure_s, spent)
        option, seat = self.seats(schedule)
        if len(option):
            standing_s = np.bincount(option, schedule.interchange.standing_s(schedule)[seat], spent.shape[1])
            spent[IN_VEHICLE_S] += spent[PASSENGERS] * standing_s
            spent[TRANSFER_S] -= spent[PASSENGERS] * standing_s
        return spent

    def seats(self, schedule: Schedule) -> tuple[Ints, Ints]:
        """For each ride that is reached by staying seated: its option, and the seat."""
        options = self.options
        if not len(schedule.interchange.seat_alias):
            return ints([]), ints([])
        option = np.repeat(np.arange(len(options.width_s)), np.diff(options.first_ride))
        ride = np.flatnonzero(options.is_seated)
        return ints(option[ride]), schedule.interchange.seat_between(options.alight[ride - 1], options.board[ride])

    def totals(self, schedule: Schedule) -> tuple[Floats, Floats, Floats]:
        """The measures of `spent` summed over the options, those who alight at each row, and those in each seat."""
        interchange = schedule.interchange
        spent = self.spent(schedule)
        riders = np.repeat(spent[PASSENGERS], np.diff(self.options.first_ride))
        alighting = floats(np.bincount(self.options.alight, riders, len(schedule)))
        option, seat = self.seats(schedule)
        seated = floats(np.bincount(seat, spent[PASSENGERS, option], len(interchange.seat_alias)))
        np.subtract.at(alighting, interchange.seat_arrival, seated)
        return spent.sum(axis=1), alighting, seated


def joined(crowds: Collection[Crowd]) -> Crowd:
    """All of them end to end. Each crowd's widths become a view of the whole's, so it sees any change to those."""
    all_pieces = [crowd.pieces for crowd in crowds]
    pieces = DemandPieces(
        lane=np.concatenate([each.lane for each in all_pieces]),
        origin=np.concatenate([each.origin for each in all_pieces]),
        start_s=np.concatenate([each.start_s for each in all_pieces]),
        end_s=np.concatenate([each.end_s for each in all_pieces]),
        density=np.concatenate([each.density for each in all_pieces]),
        period_s=all_pieces[0].period_s,
    )
    all_options = [crowd.options for crowd in crowds]
    options = JourneyOptions(
        first_option=_joined_offsets([each.first_option for each in all_options]),
        width_s=np.concatenate([each.width_s for each in all_options]),
        first_ride=_joined_offsets([each.first_ride for each in all_options]),
        board=np.concatenate([each.board for each in all_options]),
        alight=np.concatenate([each.alight for each in all_options]),
        is_seated=np.concatenate([each.is_seated for each in all_options]),
    )
    first = 0
    for crowd in crowds:
        end = first + len(crowd.options.width_s)
        crowd.options = crowd.options._replace(width_s=options.width_s[first:end])
        first = end
    return Crowd(np.concatenate([crowd.piece for crowd in crowds]), pieces, options)


def _joined_offsets(all_offsets: list[Ints]) -> Ints:
    """The offsets of ragged lists that are put end to end."""
    parts = [all_offsets[0][:1]]
    before = 0
    for offsets in all_offsets:
        parts.append(offsets[1:] + before)
        before += offsets[-1]
    return np.concatenate(parts)


def some_pieces(pieces: DemandPieces, piece: Ints) -> DemandPieces:
    return DemandPieces(
        lane=pieces.lane[piece],
        origin=pieces.origin[piece],
        start_s=pieces.start_s[piece],
        end_s=pieces.end_s[piece],
        density=pieces.density[piece],
        period_s=pieces.period_s,
    )
