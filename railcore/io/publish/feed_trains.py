"""The feed's trips on all its days, in the plan's terms.

A *departure* is a trip, or one start of a trip in `frequencies.txt`. On a day that it runs, it is a train.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from railcore.io.gtfs import reference
from railcore.io.gtfs.calendar import ServiceCalendar
from railcore.io.gtfs.calls import sound_calls
from railcore.io.gtfs.selection import TripTypes, chosen_routes, named_rows, trips_of
from railcore.io.gtfs.stated_transfers import IN_SEAT
from railcore.io.gtfs.trains import trip_starts
from railcore.io.publish.whole_feed import WholeFeed
from railcore.io.tables.read import typed
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import (
    Flags,
    Ints,
    components,
    flags,
    floats,
    gather,
    ints,
    occurrence,
    offsets,
    pair_order,
    positions,
    ranges,
)
from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.tables.declare import Table
from railcore.model.zones import day_start_s, zone_named, zone_of

Checksums = NDArray[np.uint64]


class Departures(NamedTuple):
    trip: Ints
    start_s: Ints  # in `frequencies.txt`, or -1
    shift_s: Ints  # from its trip's times to its own
    begins_s: Ints
    ends_s: Ints


class FeedTrains:
    """`calls` are those of the routes that the plan's import took, and of the trips that are tied to theirs."""

    def __init__(self, feed: WholeFeed, case: Case) -> None:
        self.feed = feed
        self.agencies = feed.table(reference.AGENCY, optional=True)
        self.routes = feed.table(reference.ROUTES)
        self.trips = feed.table(reference.TRIPS)
        self.stops = feed.table(reference.STOPS)
        self.trip_ids = self.trips["trip_id"].combine_chunks()
        self.trip_names: list[str] = self.trip_ids.to_pylist()
        self.route = named_rows(feed, self.trips, "route_id", self.routes, self.routes)  # [trip]
        self.route_ids = self.routes["route_id"].take(pa.array(self.route, mask=self.route < 0))  # [trip]
        chosen = trips_of(feed, self.trips, self.routes, chosen_routes(feed, self.routes, self.agencies, self.trips))
        self.chosen = positions(self.trip_ids, chosen["trip_id"]) >= 0  # [trip]
        types = TripTypes.of(self.trips.having(route_id=self.route_ids), self.routes, feed.reading.options)
        self.on_rails = ~types.bus  # [trip]
        self.trip_row = feed.file(reference.TRIPS).rows_of(self.trips)  # [trip]
        self.block = positions(self.trips["block_id"], pc.unique(self.trips["block_id"]).drop_null())  # [trip]
        self.calendar = ServiceCalendar(feed, self.trips)
        self.station = _stations_of(self.stops, case)  # [stop]
        self.station_count = len(case.stations)

        wanted = self._tied_to(self.chosen)
        self.frequencies = self._rows_of(reference.FREQUENCIES, wanted, optional=True)
        times = self._rows_of(reference.STOP_TIMES, wanted)
        self.calls = sound_calls(times, self.trips, self.stops, feed.reading)
        self.size = ints(np.bincount(self.calls.trip, minlength=len(self.trips)))  # [trip]
        self.first_call = offsets(self.size)[:-1]  # [trip]
        trip = ints(times["trip_id"])
        sequence = ints(times["stop_sequence"])
        order = pair_order(trip, sequence)
        order = order[self.size[trip[order]] > 0]
        self.sequence = sequence[order]  # [call]
        self.along = floats(times["shape_dist_traveled"], missing=np.nan)[order]  # [call]
        self.file_row = feed.file(reference.STOP_TIMES).rows_of(times)[order]  # [call]
        self.departures = self._departures(feed.reading)

    def _tied_to(self, chosen: Flags) -> Flags:
        """[trip] These, and those that share a block with them or that a transfer names."""
        tied = chosen | (np.isin(self.block, self.block[chosen]) & (self.block >= 0))
        transfers = self.feed.text(reference.TRANSFERS, optional=True)
        for name in ("from_trip_id", "to_trip_id"):
            if name in transfers:
                tied |= positions(self.trip_ids, pc.unique(transfers[name])) >= 0
        return tied

    def _rows_of(self, declared: Table, wanted: Flags, optional: bool = False) -> Sheet:
        """The wanted trips' rows, whose `trip_id` becomes a row of `trips`."""
        text = self.feed.text(declared, optional=optional)
        trip = named_rows(self.feed, text, "trip_id", self.trips, self.trips)
        return typed(text.having(trip_id=trip).filter(gather(wanted, trip, False)), declared, self.feed.reading)

    def _departures(self, reading: Reading) -> Departures:
        trip, start_s = trip_starts(self.trips, self.frequencies, self.size > 1, reading)
        leaves_s = self.calls.departure_s[self.first_call[trip]]
        shift_s = ints(np.where(start_s < 0, 0, start_s - leaves_s))
        arrives_s = self.calls.arrival_s[self.last_call[trip]]
        return Departures(
            trip=trip, start_s=start_s, shift_s=shift_s, begins_s=leaves_s + shift_s, ends_s=arrives_s + shift_s
        )

    def in_hours_of(self, case: Case) -> Flags:
        """[departure] Whether the import of the case takes it on its own day, by its times on the case's clock."""
        options, departures = case.parameters.import_, self.departures
        later_s = self._zone_shifts_s(case)[departures.trip]
        last_leg_s = self.calls.departure_s[self.last_call[departures.trip] - 1] + departures.shift_s + later_s
        in_window = departures.ends_s + later_s >= (options.start or 0)
        in_window &= departures.begins_s + later_s < (options.end or np.inf)
        return in_window & (last_leg_s >= 0)

    def _zone_shifts_s(self, case: Case) -> Ints:
        """[trip] From its operator's clock to the case's."""
        day, own = case.parameters.import_.service_date, zone_of(case)
        assert day is not None
        zones = [zone_named(name) or own for name in self.agencies["agency_timezone"].to_pylist()]
        shifts_s = ints([day_start_s(day, zone) - day_start_s(day, own) for zone in zones])
        agency = positions(self.routes["agency_id"], self.agencies["agency_id"])
        return gather(gather(shifts_s, agency, 0), self.route, 0)

    @cached_property
    def last_call(self) -> Ints:
        """[trip]"""
        return self.first_call + self.size - 1

    @cached_property
    def repeated_trips(self) -> set[int]:
        """Those of `frequencies.txt`."""
        return set(self.departures.trip[self.departures.start_s >= 0].tolist())

    @cached_property
    def in_seat(self) -> tuple[Ints, Ints]:
        """The first trip of each in-seat transfer, and the second."""
        file = self.feed.file(reference.TRANSFERS)
        one, other = (positions(file.column(f"{side}_trip_id"), self.trip_ids) for side in ("from", "to"))
        linked = flags(pc.equal(file.column("transfer_type"), str(IN_SEAT)), missing=False)
        linked &= (gather(self.size, one, 0) > 1) & (gather(self.size, other, 0) > 1)
        return one[linked], other[linked]

    @cached_property
    def portions(self) -> list[set[int]]:
        """The trips that in-seat transfers tie together, where a train splits or joins."""
        one, other = self.in_seat
        train = components(len(self.trips), one, other)
        branches = (occurrence(one) > 0) | (occurrence(other) > 0)
        return [set(np.flatnonzero(train == each).tolist()) for each in np.unique(train[one[branches]])]

    def calls_of(self, trip: Ints) -> Ints:
        """Those of each trip, end to end."""
        return ranges(self.first_call[trip], self.size[trip])

    @cached_property
    def place(self) -> Ints:
        """[call] Its station. A stop that the plan does not know has a number of its own, after the stations."""
        station = self.station[self.calls.stop]
        return ints(np.where(station < 0, self.station_count + self.calls.stop, station))

    @cached_property
    def names(self) -> list[str]:
        """[departure] The id that an import gives its train."""
        starts = zip(self.departures.trip.tolist(), self.departures.start_s.tolist())
        return [self.trip_names[trip] + (f"@{format_clock(at_s)}" if at_s >= 0 else "") for trip, at_s in starts]

    @cached_property
    def checksum(self) -> Checksums:
        """[departure] The same for those that differ only in their ids, platforms or what they tell passengers."""
        calls = self.calls
        first = self.first_call[calls.trip]
        leaves_s = calls.departure_s[first]
        of_call = _checksums(
            np.arange(len(calls)) - first,
            self.place,
            np.where(calls.given, calls.arrival_s - leaves_s, -1),
            np.where(calls.given, calls.departure_s - leaves_s, -1),
            calls.pickup_type * 4 + calls.drop_off_type,
        )
        of_trip = np.zeros(len(self.trips), np.uint64)
        np.add.at(of_trip, calls.trip, of_call)
        trip = self.departures.trip
        return _checksums(of_trip[trip], self.route[trip], self.departures.begins_s)


def _stations_of(stops: Sheet, case: Case) -> Ints:
    """[stop] The plan's station, or -1."""
    ids = network_of(case).ids
    station = positions(stops["stop_id"], ids)
    if case.platforms is not None:
        platform = positions(stops["stop_id"], case.platforms["platform"])
        station = np.where(platform < 0, station, gather(positions(case.platforms["station"], ids), platform, -1))
    of_parent = gather(station, positions(stops["parent_station"], stops["stop_id"]), -1)
    return ints(np.where(station < 0, of_parent, station))


def _checksums(*columns: NDArray[Any]) -> Checksums:
    """64 well-mixed bits for each row of some columns of whole numbers."""
    mixed = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        mixed += column.astype(np.uint64)
        for _ in range(2):
            mixed *= np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(31)
    return mixed
