"""Which trips run on which days. Days are ordinals here, as `date.toordinal` gives them."""

from collections.abc import Callable
from datetime import date
from typing import Any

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
SERVICE_ADDED = 1  # an exception type


class NoServiceError(InputError):
    """A feed has no trains on the date asked for. `like` is its busiest ordinary day of that day of the week."""

    like: date | None = None


def weekday(day: Any) -> Any:
    """Of a day or an array of days. Monday is 0."""
    return (day - 1) % 7


def in_words(day: int) -> str:
    return f"{reference.WEEKDAYS[weekday(day)].capitalize()} {date.fromordinal(day)}"


class ServiceCalendar:
    """The days of some trips, from `calendar.txt`, `calendar_dates.txt` or both."""

    def __init__(self, feed: Feed, trips: Sheet) -> None:
        if not feed.has(reference.CALENDAR) and not feed.has(reference.CALENDAR_DATES):
            raise InputError(f"{feed.path} has neither calendar.txt nor calendar_dates.txt, so no trip has a date.")
        self._feed = feed
        weekly = feed.table(reference.CALENDAR, optional=True)
        exceptions = feed.table(reference.CALENDAR_DATES, optional=True)
        listed = pa.chunked_array([*weekly["service_id"].chunks, *exceptions["service_id"].chunks], pa.string())
        service = rematched(trips, "service_id", listed, feed.reading)["service_id"]
        services = pc.unique(service)
        self._service_count = len(services)
        self._trip_service = positions(service, services)

        weekly = weekly.filter(pc.is_in(weekly["service_id"], services))
        self._weekly_service = positions(weekly["service_id"], services)
        self._first = days(weekly, "start_date", feed.reading)
        self._last = days(weekly, "end_date", feed.reading)
        self._weekdays = np.array([flags(weekly[name]) for name in reference.WEEKDAYS])  # [weekday, weekly row]

        exceptions = exceptions.filter(pc.is_in(exceptions["service_id"], services))
        self._exception_service = positions(exceptions["service_id"], services)
        self._exception_day = days(exceptions, "date", feed.reading)
        self._exception_adds = ints(exceptions["exception_type"]) == SERVICE_ADDED

        dated_services = np.append(self._weekly_service, self._exception_service)
        if undated := np.isin(self._trip_service, dated_services, invert=True).sum():
            feed.reading.notices.append(f"Left out {counted(undated, 'trip')} whose service_id is in no calendar.")

    def running(self, day: int) -> Flags:
        """[trip] Whether it runs on that day."""
        active = np.zeros(self._service_count, bool)
        by_week = (self._first <= day) & (day <= self._last) & self._weekdays[weekday(day)]
        active[self._weekly_service[by_week]] = True
        today = self._exception_day == day
        active[self._exception_service[today]] = self._exception_adds[today]
        return active[self._trip_service]

    def choose(self, trains: Floats, by_bus: Flags, has_night_trains: Callable[[int], bool]) -> int:
        """The day to import, given how many trains each trip stands for: the one asked for, or a busy ordinary one.

        A day with no trains of its own will do if those of earlier days run into it. The trips `by_bus` make no day
        the busiest, or it would be one of engineering works.
        """
        day, count = self._counts(trains)
        asked = self._feed.reading.options.service_date
        notices = self._feed.reading.notices
        if not count.any():
            raise InputError(f"{self._feed.path}: its calendars give its rail trips no day to run on.")
        by_rail = self._counts(trains * ~by_bus)[1] if by_bus.any() else count
        usual = _busiest_ordinary(day, by_rail if by_rail.any() else count)
        if asked is None:
            notices.append(f"No date was given, so took the busiest ordinary weekday, {in_words(day[usual])}.")
            return int(day[usual])
        running = trains[self.running(asked.toordinal())].sum()
        if not running and not has_night_trains(asked.toordinal()):
            served = day[count > 0]
            nearest = served[np.argmin(np.abs(served - asked.toordinal()))]
            error = NoServiceError(
                f"{self._feed.path} has no trains on {in_words(asked.toordinal())}. It covers "
                f"{date.fromordinal(served[0])} to {date.fromordinal(served[-1])}; the nearest day with trains is "
                f"{in_words(nearest)}. Give one with --date, or none for the busiest ordinary weekday."
            )
            if (alike := count * (weekday(day) == weekday(asked.toordinal()))).any():
                error.like = date.fromordinal(day[_busiest_ordinary(day, alike)])
            raise error
        if running < THIN_SHARE * count[usual]:
            notices.append(
                f"{in_words(asked.toordinal())} is a thin day: it has {counted(int(running), 'train')}, "
                f"and {in_words(day[usual])} has {count[usual]:,.0f}."
            )
        return asked.toordinal()

    def _counts(self, trains: Floats) -> tuple[Longs, Floats]:
        """Every day that the calendars span, and its trains."""
        day = np.arange(self.span.start, self.span.stop)
        if len(day) == 0:
            return day, np.zeros(0)
        service_trains = np.bincount(self._trip_service, trains)
        count = np.zeros(len(day))
        for day_of_week, runs in enumerate(self._weekdays & (self._first <= self._last)):
            weekly_trains = service_trains[self._weekly_service[runs]]
            change = np.zeros(len(day) + 1)
            np.add.at(change, self._first[runs] - day[0], weekly_trains)
            np.add.at(change, self._last[runs] - day[0] + 1, -weekly_trains)
            count += np.where(weekday(day) == day_of_week, np.cumsum(change[:-1]), 0)
        effect = self._exception_adds.astype(int) - self._runs_without_exception()  # 1, 0 or -1
        np.add.at(count, self._exception_day - day[0], service_trains[self._exception_service] * effect)
        return day, np.maximum(count, 0)

    @property
    def span(self) -> range:
        """From the first day that the calendars name to the last."""
        known = np.concatenate([self._first, self._last, self._exception_day])
        return range(known.min(), known.max() + 1) if len(known) else range(0)

    def days_of(self, trip: int) -> Longs:
        """All on which it runs."""
        service = self._trip_service[trip]
        exceptions = self._exception_service == service
        adds = dict(zip(self._exception_day[exceptions].tolist(), self._exception_adds[exceptions].tolist()))
        days = [np.array([day for day, added in adds.items() if added], np.int64)]
        for row in np.flatnonzero(self._weekly_service == service):
            day = np.arange(self._first[row], self._last[row] + 1)
            days.append(day[self._weekdays[weekday(day), row] & ~np.isin(day, list(adds))])
        return np.unique(np.concatenate(days))

    def _runs_without_exception(self) -> Flags:
        """[exception] Whether `calendar.txt` alone has its service running on its day."""
        day = self._exception_day
        if len(self._weekly_service) == 0:
            return np.zeros(len(day), bool)
        service_row = np.full(self._service_count, -1)
        service_row[self._weekly_service] = np.arange(len(self._weekly_service))
        row = service_row[self._exception_service]
        within = (row >= 0) & (self._first[row] <= day) & (day <= self._last[row])
        return within & self._weekdays[weekday(day), row]


def _busiest_ordinary(day: Longs, count: Floats) -> int:
    """The index of the busiest working day, or of the busiest day if no working day has trains.

    A day's trains count only as far as the same weekday a week before or after has as many, so that a day of special
    trains does not win.
    """
    padded = np.pad(count, 7)
    week_before, week_after = padded[:-14], padded[14:]
    repeated = np.minimum(count, np.maximum(week_before, week_after))
    working = (weekday(day) < 5) & (count > 0)
    if repeated[working].any():
        ranking = np.lexsort((count - repeated, count == 0, -repeated, ~working))
    else:
        ranking = np.lexsort((-count, ~working))
    return int(ranking[0])
