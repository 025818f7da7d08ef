"""A `service_id` for any set of days, in the calendar files that the feed uses."""

from collections.abc import Iterable
from datetime import date
from itertools import count

import numpy as np

from railcore.io.gtfs import reference
from railcore.io.gtfs.calendar import weekday
from railcore.io.publish.feed_trains import FeedTrains
from railcore.io.publish.text_file import text_table

Days = frozenset[int]
ADDED, REMOVED = "1", "2"  # exception types


class Ids:
    """Makes ids that a file does not have yet."""

    def __init__(self, taken: Iterable[str | None]) -> None:
        self._taken = set(taken)

    def new(self, wanted: str) -> str:
        names = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
        name = next(name for name in names if name not in self._taken)
        self._taken.add(name)
        return name


class Services:
    """The feed's own services never change, since other trips and other files may count on them."""

    def __init__(self, trains: FeedTrains) -> None:
        self._feed = feed = trains.feed
        self._calendar = trains.calendar
        self.of_trip: list[str] = trains.trips["service_id"].to_pylist()
        weekly, dated = (
            feed.file(each).column("service_id") for each in (reference.CALENDAR, reference.CALENDAR_DATES)
        )
        self._has_weeks = len(weekly) > 0
        self._ids = Ids([*weekly.to_pylist(), *dated.unique().to_pylist(), *self.of_trip])
        self._days: dict[str, Days] = {}
        self._made: dict[tuple[str | None, Days], str] = {}

    def days_of(self, trip: int) -> Days:
        service = self.of_trip[trip]
        if service not in self._days:
            self._days[service] = frozenset(self._calendar.days_of(trip).tolist())
        return self._days[service]

    def running_on(self, days: Days, trip: int, suffix: str) -> str:
        """A service for some of a trip's days, named for its own; or for any days, if the trip is new."""
        own = self.of_trip[trip] if trip >= 0 else None
        if own is not None and len(days) == len(self.days_of(trip)):
            return own
        if (own, days) not in self._made:
            self._made[own, days] = name = self._ids.new(suffix if own is None else f"{own}-{suffix}")
            self._write(name, np.array(sorted(days)))
        return self._made[own, days]

    @property
    def split_off(self) -> list[tuple[str, str]]:
        """Each of the feed's services with one that was made from it."""
        return [(own, name) for (own, _), name in self._made.items() if own is not None]

    def _write(self, service: str, days: np.ndarray) -> None:
        """Weekly on the weekdays on which it mostly runs, with exceptions; or by dates alone, if the feed's are."""
        span = np.arange(days[0], days[-1] + 1)
        runs = np.isin(span, days)
        usual = np.zeros(7, bool)
        if self._has_weeks:
            usual = 2 * np.bincount(weekday(days), minlength=7) > np.bincount(weekday(span), minlength=7)
        if usual.any():
            week = {name: str(int(flag)) for name, flag in zip(reference.WEEKDAYS, usual)}
            row = {"service_id": service, **week, "start_date": _compact(days[0]), "end_date": _compact(days[-1])}
            self._feed.edits[reference.CALENDAR.name].add(text_table([{**row}]))
        exceptional = runs != usual[weekday(span)]
        exceptions = [
            {"service_id": service, "date": _compact(day), "exception_type": ADDED if added else REMOVED}
            for day, added in zip(span[exceptional], runs[exceptional])
        ]
        self._feed.edits[reference.CALENDAR_DATES.name].add(text_table([{**row} for row in exceptions]))


def _compact(day: int) -> str:
    return date.fromordinal(day).isoformat().replace("-", "")
