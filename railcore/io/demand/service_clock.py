"""From the clocks at the stations to the service day and its seconds."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.demand.stations import StationNames
from railcore.io.gtfs.service_days import MORNING_S, has_window
from railcore.io.gtfs.trains import undated_ids
from railcore.io.tables.timestamps import DAY_S, UNIX_DAY_ZERO
from railcore.model.arrays import Flags, Floats, Ints, Longs, flags, ints
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule
from railcore.model.zones import day_start_s, station_zones, zone_of

LEAD_S = 1800  # passengers come this long before the first train
CLOCK_STEP_S = 900  # clocks change only on a quarter of an hour
DAYS = (date(1900, 1, 1).toordinal(), date(9000, 1, 1).toordinal())  # far enough from where `datetime` ends


class ServiceClock:
    """A service day takes the passengers from `begins_s` until that time on the next."""

    def __init__(self, case: Case, names: StationNames) -> None:
        self._names = names
        self.zone = zone_of(case)
        zones = zip(case.stations["station"].to_pylist(), station_zones(case))
        self.other_zones = {station: zone for station, zone in zones if zone and self.zone and zone != self.zone}
        self._case = case
        own, self._night_trains = _own_and_night_trains(case)
        self.begins_s = MORNING_S
        self._night_ends_s = -1  # only a feed has small hours
        if own is not None and len(own):
            first_s, last_s = pc.min_max(own["departure_s"]).as_py().values()
            self.begins_s = int(np.clip(first_s - LEAD_S, 0, max(MORNING_S, last_s - DAY_S)))
            if case.platforms is not None:
                self._night_ends_s = min(MORNING_S, first_s)
        options = case.parameters.import_
        if options.start is not None and options.end is not None:
            self.begins_s = min(max(self.begins_s, options.end - DAY_S), options.start)

    def in_small_hours(self, start_s: Any, end_s: Any) -> Flags:
        """[row] Whether a span of a calendar day belongs to the night of the service day before."""
        return flags((start_s >= 0) & (start_s < self.begins_s) & (start_s <= end_s) & (end_s <= self._night_ends_s))

    def has_night_train(self, origin: Any, start_s: Ints) -> Flags:
        """[row] Whether a train of the day before leaves the station between then and the end of the night."""
        if self._night_trains is None:
            return np.zeros(len(start_s), bool)
        night = Schedule.of(self._case, self._night_trains)
        boards = night.stops & night.pickup & (night.departure_s <= self._night_ends_s)
        last_s = np.full(len(self._case.stations), -1)
        np.maximum.at(last_s, night.station[boards], night.departure_s[boards])
        return flags(start_s <= last_s[network_of(self._case).index(origin)])

    def unix_s(self, day: Longs, time_s: Floats, offset_s: Floats, stations: Any) -> Longs:
        """[row] The instant. A time with no offset is on its station's clock. A case with no zone takes all as UTC."""
        written_s = (np.clip(day, *DAYS) - UNIX_DAY_ZERO) * DAY_S + time_s.astype(np.int64)
        if self.zone is None:
            return written_s
        offset_s = offset_s.copy()
        for zone, there in self._zones_of(stations):
            rows = there & np.isnan(offset_s)
            offset_s[rows] = _offsets_s(written_s[rows], zone)
        return written_s - offset_s.astype(np.int64)

    def service_days(self, unix_s: Longs, begins_s: int) -> Longs:
        """[row] The day, as an ordinal, if each day begins at this time."""
        unix_days = pc.unique(pa.array((unix_s - begins_s) // DAY_S)).to_numpy()
        near = np.unique(UNIX_DAY_ZERO + unix_days[:, None] + [-1, 0, 1])
        return near[np.searchsorted(self.zero_s(near) + begins_s, unix_s, side="right") - 1]

    def zero_s(self, days: Any) -> Longs:
        """[row] The instant from which each day's times count."""
        distinct, which = np.unique(days, return_inverse=True)
        zeros_s = [day_start_s(date.fromordinal(day), self.zone) for day in np.clip(distinct, *DAYS)]
        return np.array(zeros_s, np.int64)[which]

    def zone_notices(self, source: str, with_offset: bool, without_offset: bool) -> list[str]:
        """What was made of a file's timestamps."""
        notices = []
        if with_offset and self.zone:
            notices.append(f"{source}: converted its times from UTC, or from their offsets, to {self.zone}.")
        elif with_offset:
            notices.append(
                f"{source}: its times are in UTC or have an offset, and were read as local times, since the case has "
                "no time zone. Give one in agencies.timezone."
            )
        if without_offset and self.other_zones:
            notices.append(f"{source}: read its timestamps in each station's time zone, and converted to {self.zone}.")
        return notices

    def _zones_of(self, stations: Any) -> list[tuple[Any, Any]]:
        """Each zone, and the rows whose station has it."""
        words: dict[tzinfo, list[str]] = {}
        for word in pc.unique(stations).drop_null().to_pylist() if self.other_zones else ():
            if zone := self.other_zones.get(min(self._names.stations(word), default="")):
                words.setdefault(zone, []).append(word)
        others = [(zone, flags(pc.is_in(stations, pa.array(there)))) for zone, there in words.items()]
        return [*others, (self.zone, True)]


def _own_and_night_trains(case: Case) -> tuple[pa.Table | None, pa.Table | None]:
    """The timetable of the day's own trains, and of those that left on an earlier day. A window's are all its own."""
    offered = case.timetable if case.published is None else case.published
    options = case.parameters.import_
    if offered is None or options.service_date is None or has_window(options):
        return offered, None
    ids = pc.unique(offered["train"])
    _, left_earlier = undated_ids(ids, options.service_date.toordinal())
    if not left_earlier.any():
        return offered, None
    by_night = flags(pc.is_in(offered["train"], ids.filter(left_earlier)))
    return offered.filter(~by_night), offered.filter(by_night)


def _offsets_s(written_s: Longs, zone: tzinfo) -> Floats:
    """[row] How far the zone's clocks are ahead of UTC when they show this. Of a repeated hour, the first is meant."""
    steps = pa.array(written_s // CLOCK_STEP_S).dictionary_encode()
    shown = (
        datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=step * CLOCK_STEP_S)
        for step in steps.dictionary.to_pylist()
    )
    offsets_s = np.array([time.timestamp() - time.replace(tzinfo=zone).timestamp() for time in shown])
    return offsets_s[ints(steps.indices)]
