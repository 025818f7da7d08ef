"""Which trips run on which days. Days are ordinals here, as `date.toordinal` gives them."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs import reference
from railcore.io.gtfs.feed import Feed
from railcore.io.tables.dates import days
from railcore.io.tables.ids import rematched
from railcore.io.tables.sheet import Sheet
from railcore.model.arrays import Flags, Floats, Longs, flags, ints, positions
from railcore.model.errors import InputError, counted

THIN_SHARE = 0.6  # of the trains of an ordinary weekday


def weekday(day: Longs) -> Longs:
    return (day - 1) % 7


def in_words(day: int) -> str:
    return f"{reference.WEEKDAYS[(day - 1) % 7].capitalize()} {date.fromordinal(day)}"


class Calendar:
    """The days of some trips, from `calendar.txt`, `calendar_dates.txt` or both."""

    def __init__(self, feed: Feed, trips: Sheet) -> None:
        if not feed.has(reference.CALENDAR) and not feed.has(reference.CALENDAR_DATES):
            raise InputError(f"{feed.path} has neither calendar.txt nor calendar_dates.txt, so no trip has a date.")
        weekly, dated = (feed.table(file, optional=True) for file in (reference.CALENDAR, reference.CALENDAR_DATES))
        listed = pa.chunked_array([*weekly["service_id"].chunks, *dated["service_id"].chunks], pa.string())
        service = rematched(trips, "service_id", listed, feed.reading)["service_id"]
        self._feed, services = feed, pc.unique(service)
        self._services, self._trip_service = len(services), positions(service, services)
        weekly, dated = (sheet.filter(pc.is_in(sheet["service_id"], services)) for sheet in (weekly, dated))
        self._weekly, self._dated = (positions(sheet["service_id"], services) for sheet in (weekly, dated))
        self._first, self._last = (days(weekly, name, feed.reading) for name in ("start_date", "end_date"))
        self._weekdays = np.array([flags(weekly[name]) for name in reference.WEEKDAYS])
        self._day, self._added = days(dated, "date", feed.reading), ints(dated["exception_type"]) == 1
        if undated := np.isin(self._trip_service, np.append(self._weekly, self._dated), invert=True).sum():
            feed.reading.notices.append(f"Left out {counted(undated, 'trip')} whose service_id is in no calendar.")

    def running(self, day: int) -> Flags:
        """[trip]"""
        active = np.zeros(self._services, bool)
        active[self._weekly[(self._first <= day) & (day <= self._last) & self._weekdays[(day - 1) % 7]]] = True
        active[self._dated[self._day == day]] = self._added[self._day == day]
        return active[self._trip_service]

    def choose(self, trains: Floats) -> int:
        """The day to import, given how many trains each trip stands for: the one asked for, or a busy ordinary one."""
        day, count = self._counts(trains)
        asked, notices = self._feed.reading.options.service_date, self._feed.reading.notices
        if not count.any():
            raise InputError(f"{self._feed.path}: its calendars give its rail trips no day to run on.")
        usual = _busiest_ordinary(day, count)
        if asked is None:
            notices.append(f"No date was given, so took the busiest ordinary weekday, {in_words(day[usual])}.")
            return int(day[usual])
        running, served = trains[self.running(asked.toordinal())].sum(), day[count > 0]
        if not running:
            nearest = served[np.argmin(np.abs(served - asked.toordinal()))]
            raise InputError(
                f"{self._feed.path} has no trains on {in_words(asked.toordinal())}. It covers "
                f"{date.fromordinal(served[0])} to {date.fromordinal(served[-1])}; the nearest day with trains is "
                f"{in_words(nearest)}. Give one with --date, or none for the busiest ordinary weekday."
            )
        if running < THIN_SHARE * count[usual]:
            notices.append(
                f"{in_words(asked.toordinal())} is a thin day: it has {counted(int(running), 'train')}, "
                f"and {in_words(day[usual])} has {count[usual]:,.0f}."
            )
        return asked.toordinal()

    def _counts(self, trains: Floats) -> tuple[Longs, Floats]:
        """Every day that the calendars span, and its trains."""
        known = np.concatenate([self._first, self._last, self._day])
        if len(known) == 0:
            return known, np.zeros(0)
        day, weight = np.arange(known.min(), known.max() + 1), np.bincount(self._trip_service, trains)
        count, by_week = np.zeros(len(day)), np.zeros(len(self._day), bool)
        for index, runs in enumerate(self._weekdays & (self._first <= self._last)):
            change = np.zeros(len(day) + 1)
            np.add.at(change, self._first[runs] - day[0], weight[self._weekly[runs]])
            np.add.at(change, self._last[runs] - day[0] + 1, -weight[self._weekly[runs]])
            count += np.cumsum(change[:-1]) * (weekday(day) == index)
        if len(self._weekly):
            row = np.full(self._services, -1)
            row[self._weekly] = np.arange(len(self._weekly))
            row = row[self._dated]
            within = (row >= 0) & (self._first[row] <= self._day) & (self._day <= self._last[row])
            by_week = within & self._weekdays[weekday(self._day), row]
        np.add.at(count, self._day - day[0], weight[self._dated] * (self._added.astype(int) - by_week))
        return day, np.maximum(count, 0)


def _busiest_ordinary(day: Longs, count: Floats) -> int:
    """A day is as ordinary as the same weekday a week away bears out, so a day of special trains does not win."""
    padded = np.pad(count, 7)
    repeated = np.minimum(count, np.maximum(padded[:-14], padded[14:]))
    working = (weekday(day) < 5) & (count > 0)
    return int(
        np.lexsort((count - repeated, count == 0, -repeated, ~working))[0]
        if repeated[working].any()
        else np.lexsort((-count, ~working))[0]
    )
