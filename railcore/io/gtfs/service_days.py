"""The days around the service date: when each begins, and which of their trips may run into it."""

from collections import Counter
from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs.calendar import ServiceCalendar
from railcore.io.gtfs.calls import DAY_S, LEAST_WRAP_S
from railcore.io.tables.clocks import plain_clocks
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Ints, gather, ints
from railcore.model.clock import LAST_TIME_S, format_clock
from railcore.model.errors import counted, listing
from railcore.model.parameters.importing import Import
from railcore.model.zones import day_start_s, zone_named

HOUR_S = 3600
MOST_DAYS = LAST_TIME_S // DAY_S
# A night train is one that still runs in the morning, or has run from before midnight into the dead of night.
MORNING_S = 4 * HOUR_S
DEAD_OF_NIGHT_S = 2 * HOUR_S


class Clocks(NamedTuple):
    """The time zones that the trips' times are written in."""

    zones: list[ZoneInfo | None]  # the first is the case's
    of_trip: Ints

    @staticmethod
    def of(agencies: Sheet, trip_agency: Ints, reading: Reading) -> "Clocks":
        """`trip_agency` is each trip's row of `agencies`, or -1. One with no zone takes the commonest."""
        names = agencies["agency_timezone"].to_pylist()
        agency_zones = [zone_named(name) for name in names]
        trips: Counter[ZoneInfo] = Counter()
        unknown = set()
        for name, zone, count in zip(names, agency_zones, np.bincount(trip_agency + 1, minlength=len(names) + 1)[1:]):
            if zone and count:
                trips[zone] += count
            elif name and count:
                unknown.add(name)
        zones: list[ZoneInfo | None] = [zone for zone, _ in trips.most_common()]
        zones = zones or [next(filter(None, agency_zones), None)]
        if unknown:
            instead = (
                f"Its times are taken to be in {zones[0]}." if zones[0] else "Every day is taken to have 24 hours."
            )
            reading.notices.append(
                f"{agencies.source} names an unknown time zone: {listing(sorted(unknown))}. {instead}"
            )
        if len(zones) > 1:
            reading.notices.append(
                f"{agencies.source} has several time zones, which GTFS forbids. The times of trips in "
                f"{listing([str(zone) for zone in zones[1:]])} were converted to {zones[0]}, which most trips have."
            )
        of_agency = ints([zones.index(zone) if zone in zones else 0 for zone in agency_zones])
        return Clocks(zones=zones, of_trip=gather(of_agency, trip_agency, 0))

    def shifts_s(self, day: int, offset: int) -> Ints:
        """[trip] What to add to its times if it runs `offset` days after the service date."""
        return ints([self.starts_s(day, offset, zone) for zone in self.zones])[self.of_trip]

    def starts_s(self, day: int, offset: int, zone: ZoneInfo | None) -> int:
        """When the day begins in a zone, `offset` days after the service date and by the case's clock."""
        other = date.fromordinal(min(max(day + offset, 1), date.max.toordinal()))
        return day_start_s(other, zone) - day_start_s(date.fromordinal(day), self.zones[0])

    def notices(self, day: int, trains_end_s: int, has_other_days: bool) -> list[str]:
        """What a reader of the case's times must know."""
        zone = self.zones[0]
        if zone is None and has_other_days:
            return ["The feed has no time zone, so other days are taken to lie 24 hours apart."]
        gained_s = -self.starts_s(day, -1, zone) - DAY_S
        if gained_s:
            way, begins = ("back", "after") if gained_s > 0 else ("forward", "before")
            return [
                f"The clocks of {zone} go {way} on the service date. As in GTFS, its times count from "
                f"{abs(gained_s) // 60} minutes {begins} midnight, and agree with the clock from the change on."
            ]
        next_day_s = self.starts_s(day, 1, zone)
        if next_day_s != DAY_S and trains_end_s > DAY_S + DEAD_OF_NIGHT_S:
            return [
                f"The clocks of {zone} change in the night after the service date. Its times run on evenly, so noon "
                f"of the next day is {format_clock(next_day_s + DAY_S // 2)}."
            ]
        return []


def with_known_zones(stations: pa.Table, stops: Sheet, reading: Reading) -> pa.Table:
    """A station whose zone is unknown takes the operator's."""
    zone = stations["timezone"]
    unknown = [name for name in pc.unique(zone).drop_null().to_pylist() if zone_named(name) is None]
    if not unknown:
        return stations
    is_unknown = pc.is_in(zone, pa.array(unknown))
    reading.notices.append(
        f"{stops.source} gives {counted(pc.sum(is_unknown).as_py(), 'station')} an unknown stop_timezone: "
        f"{listing(unknown, 3)}. The operator's zone stands in."
    )
    return stations.set_column(stations.column_names.index("timezone"), "timezone", pc.if_else(is_unknown, None, zone))


class Reach(NamedTuple):
    """How long each trip may run, from the text of its times alone: only the trips that matter are read in full."""

    latest_s: Ints
    may_wrap: Flags  # its clock may start again at midnight, and then it runs longer

    @staticmethod
    def of(times: Sheet, trip: Ints, frequencies: Sheet, trips: int) -> "Reach":
        """`trip` is that of each row of `times`, or -1."""
        columns = [times[name] for name in ("arrival_time", "departure_time") if name in times]
        text = pc.coalesce(*columns) if columns else pa.nulls(len(times), pa.string())
        cells = pc.dictionary_encode(pa.chunked_array(text)).combine_chunks()
        time_s = gather(_seconds(cells.dictionary), ints(cells.indices, missing=-1), -1)
        timed = (time_s >= 0) & (trip >= 0)
        earliest_s = np.full(trips, LAST_TIME_S, np.int32)
        latest_s = np.zeros(trips, np.int32)
        np.minimum.at(earliest_s, trip[timed], time_s[timed])
        np.maximum.at(latest_s, trip[timed], time_s[timed])
        span_s = latest_s - earliest_s
        repeated = ints(frequencies["trip_id"])
        np.maximum.at(latest_s, repeated, ints(frequencies["end_time_s"]) + span_s[repeated])
        return Reach(latest_s=latest_s, may_wrap=span_s > LEAST_WRAP_S - HOUR_S)

    def runs_into(self, day: int, calendar: ServiceCalendar) -> bool:
        """Whether a trip of an earlier day still runs on that morning."""
        days_before = range(1, (int(self.latest_s.max()) - MORNING_S) // DAY_S + 1)
        return any((calendar.running(day - n) & (self.latest_s >= n * DAY_S + MORNING_S)).any() for n in days_before)


def _seconds(clocks: pa.Array) -> Ints:
    """-1 for what is no clock time."""
    parts = pc.extract_regex(plain_clocks(clocks), r"^(?P<hours>\d{1,3}):(?P<minutes>\d\d)")
    hours, minutes = (ints(part.cast(pa.int32()), missing=-1) for part in parts.flatten())
    return ints(np.where(hours < 0, -1, HOUR_S * hours + 60 * minutes + 59))


class ServiceDays(NamedTuple):
    """The days that are read, each by its offset from the service date."""

    day: int
    running: dict[int, Flags]  # [trip] it runs that day, and may be wanted
    shift_s: dict[int, Ints]  # [trip] from its own times to the case's

    @staticmethod
    def around(day: int, calendar: ServiceCalendar, clocks: Clocks, reach: Reach, options: Import) -> "ServiceDays":
        from_s = (options.start or 0) if has_window(options) else DEAD_OF_NIGHT_S
        running = {}
        shifts_s = {}
        for offset in range(-MOST_DAYS, MOST_DAYS + 1):
            shift_s = clocks.shifts_s(day, offset)
            if offset > 0:
                wanted = shift_s < (options.end or 0)
            else:
                wanted = (reach.latest_s + shift_s >= from_s) | reach.may_wrap | (offset == 0)
            if wanted.any():
                running[offset] = calendar.running(day + offset) & wanted
                shifts_s[offset] = shift_s
        return ServiceDays(day=day, running=running, shift_s=shifts_s)


def has_window(options: Import) -> bool:
    return options.start is not None or options.end is not None


def is_night_train(begins_s: Ints, ends_s: Ints) -> Flags:
    """Of earlier days' trains, by the case's clock. The rest are the tail of an ordinary day."""
    return (ends_s >= MORNING_S) | ((begins_s < 0) & (ends_s >= DEAD_OF_NIGHT_S))
