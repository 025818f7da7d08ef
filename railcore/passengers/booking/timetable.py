"""A timetable's legs and connections, and the cheapest journeys over them."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

import numpy as np

from railcore.kernels.booking.connections import (
    CONNECTION,
    CONNECTION_ROWS,
    Connections,
    link_connections,
    sum_over_rows,
)
from railcore.kernels.booking.legs import ROW_LEG, ScanTimetable, count_boardings, list_legs
from railcore.kernels.booking.paths import (
    DemandPieces,
    DepartureEnvelope,
    JourneyOptions,
    best_options,
    mark_pieces_using,
)
from railcore.kernels.booking.perception import Perception
from railcore.kernels.booking.scan import ScanLabels, scan
from railcore.kernels.runtime.lanes import lane_array, lane_count
from railcore.kernels.runtime.records import Records
from railcore.model.arrays import Flags, Floats, Ints, Longs, floats, ints
from railcore.model.schedule import Schedule
from railcore.passengers.booking.blocks import DemandBlock

RIDES_AN_OPTION = 3  # a first guess


class Scanner:
    """Holds what retiming does not change, and lends label arrays to the threads that ask.

    The `perception` is by default that of the schedule's case.
    """

    def __init__(self, schedule: Schedule, perception: Perception | None = None) -> None:
        self.perception = perception or Perception.of(schedule.case.parameters.passengers)
        interchange = schedule.interchange
        aliases = len(interchange.alias_row)
        self.interchange = interchange
        self._stops = schedule.stops
        self._row_legs = _row_legs(schedule)
        self._leg_rows = np.flatnonzero(schedule.track >= 0)
        self.leg_count = len(self._leg_rows) + aliases
        self.legs_in_use = self.leg_count
        self.most_transfers = int(np.diff(interchange.first_change)[interchange.arrival_class].sum())
        self._most_boardings = int(np.bincount(schedule.station).max())  # at one station
        self._trains = schedule.trains
        changes = self._row_legs["end_change"] - self._row_legs["first_change"]
        self._most_connections = int(np.maximum(changes[self._leg_rows], 1).sum()) + aliases
        self._is_seat = np.zeros(len(interchange.class_station), bool)
        self._is_seat[interchange.alias_class[interchange.seat_alias]] = True
        self._spare_labels: list[ScanLabels] = []
        self._own_first_boarding = self._first_boarding(self._timetable(schedule.arrival_s, schedule.departure_s, None))

    def of_legs(self, schedule: Schedule, leg_rows: Longs) -> "Scanner":
        """For the same schedule, of which only the trains that leave from these rows run."""
        other = copy(self)
        other._leg_rows = leg_rows
        first_alias = self.interchange.first_alias
        other.legs_in_use = len(leg_rows) + int((first_alias[leg_rows + 1] - first_alias[leg_rows]).sum())
        other._own_first_boarding = other._first_boarding(
            self._timetable(schedule.arrival_s, schedule.departure_s, None)
        )
        return other

    def sorted_legs(self, arrival_s: Ints, departure_s: Ints, stops: Flags | None) -> tuple[ScanTimetable, Longs, Ints]:
        """The timetable, its legs' keys in order of departure, and where each departure class's boardings begin.

        With no `stops`, they are those of the schedule that this was made for.
        """
        timetable = self._timetable(arrival_s, departure_s, stops)
        keys = np.empty(len(self._leg_rows), np.int64)
        list_legs(departure_s, self._leg_rows, keys)
        keys.sort()
        has_own_stops = timetable.stops is self._stops
        return timetable, keys, self._own_first_boarding if has_own_stops else self._first_boarding(timetable)

    def _timetable(self, arrival_s: Ints, departure_s: Ints, stops: Flags | None) -> ScanTimetable:
        interchange = self.interchange
        return ScanTimetable(
            arrival_s=arrival_s,
            departure_s=departure_s,
            stops=self._stops if stops is None else stops,
            leg=self._row_legs,
            change_class=interchange.change_class,
            change_s=interchange.change_s,
            alias_class=interchange.alias_class,
        )

    def _first_boarding(self, timetable: ScanTimetable) -> Ints:
        first_boarding = empty_ints(len(self.interchange.class_station) + 1)
        count_boardings(timetable, self._leg_rows, first_boarding)
        return first_boarding

    def connections(self, schedule: Schedule) -> Connections:
        """With no tolls."""
        timetable, keys, first_boarding = self.sorted_legs(schedule.arrival_s, schedule.departure_s, schedule.stops)
        classes = len(first_boarding) - 1
        first_boarding = ints(first_boarding + np.arange(classes + 1))  # each class gets a sentinel
        listed = Connections(
            connection=np.empty(self._most_connections, CONNECTION),
            rows=np.empty(self._most_connections, CONNECTION_ROWS),
            toll_s=np.empty(0),
            first_boarding=first_boarding,
            boarding_s=np.empty(first_boarding[-1] + lane_count(np.float64)),
            boarded=np.zeros(first_boarding[-1] + 2, np.int32),
            perception=self.perception,
        )
        end_row, latest = np.zeros((2, self._trains), np.int32)
        count = link_connections(timetable, keys, self._is_seat, listed, empty_ints(classes), end_row, latest)
        return listed._replace(connection=listed.connection[:count], rows=listed.rows[:count], toll_s=np.zeros(count))

    @contextmanager
    def labelled(self, listed: Connections, block: DemandBlock) -> Iterator[ScanLabels]:
        """The labels of a block's destinations."""
        try:
            labels = self._spare_labels.pop()
        except IndexError:
            labels = self._empty_labels()
        scan(listed, block.intervals.destination, labels)
        yield labels
        self._spare_labels.append(labels)

    def _empty_labels(self) -> ScanLabels:
        boardings = self.leg_count + len(self.interchange.class_station) + 2  # if every train stopped everywhere
        has_two_waits = self.perception.has_two_waits
        waiting = lane_array(boardings, np.float64)
        lets_pass = np.empty(boardings, np.uint8)
        return ScanLabels(
            waiting=waiting,
            on_train=lane_array(self._trains, np.float64),
            lets_pass=lets_pass,
            setting_out=lane_array(boardings, np.float64) if has_two_waits else waiting,
            sets_out_later=np.empty_like(lets_pass) if has_two_waits else lets_pass,
            takes_transfer=np.empty(self._most_connections, np.uint8),
            leaving_early=lane_array(self._most_boardings + 1, np.float64),
            is_outdone=np.empty(self._most_boardings + 1, np.uint8),
            passengers=lane_array(boardings, np.float64),
            changers=lane_array(boardings if has_two_waits else 0, np.float64),
        )

    def cheapest(
        self, listed: Connections, labels: ScanLabels, block: DemandBlock, pieces: DemandPieces, room: int
    ) -> tuple[JourneyOptions, Floats]:
        """The best journeys of some of a block's pieces, and each piece's cost in seconds.

        `room` guesses how many journeys there are. At 0 they are only counted, in `first_option`.
        """
        cost_s = np.empty(len(pieces.lane))
        while True:
            found = empty_options(len(pieces.lane), room, RIDES_AN_OPTION * room)
            if best_options(listed, labels, block.intervals.destination, pieces, self._empty_envelope(), cost_s, found):
                break
            room *= 3
        if room:
            found = trimmed(found)
        return found, cost_s

    def pieces_using(self, listed: Connections, labels: ScanLabels, block: DemandBlock, watched: Flags) -> Flags:
        """[piece] Whether one of its best journeys rides a `watched[connection]`."""
        bits = np.zeros((4, max(len(labels.waiting), self._trains)), np.uint8)
        uses = np.zeros(len(block.pieces.lane), bool)
        envelope = self._empty_envelope()
        mark_pieces_using(listed, labels, block.intervals.destination, block.pieces, envelope, watched, bits, uses)
        return uses

    def _empty_envelope(self) -> DepartureEnvelope:
        return DepartureEnvelope(
            boarding=empty_ints(self._most_boardings),
            until_s=np.empty(self._most_boardings),
            state=np.full(4, -1, np.int32),
        )


def _by_connection(listed: Connections, by_row: Floats) -> Floats:
    """[connection] The sum of a value over the rows that it leaves."""
    sums = np.empty(len(listed.rows))
    sum_over_rows(listed.rows, by_row, sums)
    return sums


def with_tolls(listed: Connections, toll_s: Floats) -> Connections:
    """The same connections at these tolls by row."""
    return listed._replace(toll_s=_by_connection(listed, toll_s))


def leaving(listed: Connections, rows: Flags) -> Flags:
    """[connection] Whether it leaves one of these rows."""
    return _by_connection(listed, floats(rows)) > 0


def _row_legs(schedule: Schedule) -> Records:
    interchange = schedule.interchange
    end_class = np.roll(interchange.arrival_class, -1)
    legs = np.empty(len(schedule), ROW_LEG)
    legs["train"] = schedule.train
    legs["boards_at"] = np.where(schedule.pickup, schedule.station, -1)
    legs["alights_at"] = np.roll(np.where(schedule.drop_off, schedule.station, -1), -1)
    legs["first_change"] = interchange.first_change[end_class]
    legs["end_change"] = interchange.first_change[end_class + 1]
    legs["first_alias"] = interchange.first_alias[:-1]
    legs["end_alias"] = interchange.first_alias[1:]
    return legs


def empty_ints(size: int) -> Ints:
    return np.empty(size, np.int32)


def empty_options(pieces: int, options: int, rides: int) -> JourneyOptions:
    return JourneyOptions(
        first_option=empty_ints(pieces + 1),
        width_s=np.empty(options),
        first_ride=empty_ints(options + 1),
        board=empty_ints(rides),
        alight=empty_ints(rides),
        is_seated=np.empty(rides, bool),
    )


def trimmed(options: JourneyOptions) -> JourneyOptions:
    """Without the unused ends of their arrays."""
    count = options.first_option[-1]
    rides = options.first_ride[count]
    return JourneyOptions(
        first_option=options.first_option,
        width_s=options.width_s[:count],
        first_ride=options.first_ride[: count + 1],
        board=options.board[:rides],
        alight=options.alight[:rides],
        is_seated=options.is_seated[:rides],
    )
