"""Which days ran the service that the plan began with. Days are ordinals, as `date.toordinal` gives them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import numpy as np

from railcore.io.gtfs import reference
from railcore.io.gtfs.calendar import weekday
from railcore.io.publish.planned_calls import PlannedCalls
from railcore.model.arrays import Flags, Ints, gather, ints, lookup, occurrence, pair_keys
from railcore.model.dates import parse_date
from railcore.model.errors import InputError, counted, listing

NO_TRAINS = "the feed has no trains of the plan's routes"
MOST_REASONS = 4


class PlanDays:
    """A day gets the plan if it runs the published trains, under whatever ids, and no others of the plan's routes and
    hours. It must also have, on the days around it, those trains of other days that the plan changes."""

    def __init__(self, calls: PlannedCalls, first: int, last: int) -> None:
        self._calls = calls
        self._feed = feed = calls.feed
        in_hours = feed.in_hours_of(calls.plan.case)
        # Buses share no track with the plan, and a plan stored before they were imported has none.
        self._in_scope = (feed.chosen & feed.on_rails)[feed.departures.trip] & in_hours  # [departure]
        self._twins: dict[tuple[int, bytes], Ints] = {}
        # The service days of the trains that the plan changes, counted from its own. Its own comes last.
        self.offsets = [*np.setdiff1d(calls.match.day[calls.touched], [0]).tolist(), 0]
        self._asked = first, last
        span = feed.calendar.span
        self.reasons = {day: self._reason(day) for day in range(max(first, span.start), min(last + 1, span.stop))}
        self.planned = [day for day, reason in self.reasons.items() if reason is None]

    def running(self, day: int) -> Flags:
        """[departure]"""
        return self._feed.calendar.running(day)[self._feed.departures.trip]

    def twins(self, offset: int, running: Flags) -> Ints:
        """[published train] For those of one day, the running departure that is the same train; otherwise -1."""
        key = offset, np.packbits(running).tobytes()
        if key not in self._twins:
            match = self._calls.match
            own = match.day == offset
            twin = np.where(own & running[match.departure], match.departure, -1)
            free = running.copy()
            free[twin[twin >= 0]] = False
            wanted, offered = np.flatnonzero(own & (twin < 0)), np.flatnonzero(free)
            _, kind = np.unique(self._feed.checksum[np.append(match.departure[wanted], offered)], return_inverse=True)
            keys = [pair_keys(kinds, occurrence(kinds)) for kinds in np.split(kind, [len(wanted)])]
            twin[wanted] = gather(offered, lookup(*keys), -1)
            self._twins[key] = ints(twin)
        return self._twins[key]

    def _reason(self, day: int) -> str | None:
        """Why the day does not get the plan."""
        calls = self._calls
        match = calls.match
        others = self.running(day) & self._in_scope
        if not others.any() and self._in_scope[match.departure[match.day == 0]].any():
            return NO_TRAINS
        missing = np.zeros(len(match.day), bool)
        for offset in self.offsets:
            twin = self.twins(offset, self.running(day + offset))
            needed = calls.touched | (self._in_scope[match.departure] & (offset == 0))
            missing |= (match.day == offset) & needed & (twin < 0)
            if offset == 0:
                others[twin[twin >= 0]] = False
        if (missing.any() or others.any()) and self._is_the_plan(missing, others):
            return "the feed holds the plan already"
        parts = []
        if missing.any():
            ids = calls.published.train_ids.filter(missing).to_pylist()
            parts.append(f"lacks {counted(len(ids), 'train')} that the plan began with ({listing(ids, 2)})")
        if others.any():
            ids = [self._feed.names[departure] for departure in np.flatnonzero(others)]
            parts.append(f"runs {counted(len(ids), 'train')} that the plan does not know ({listing(ids, 2)})")
        return f"the feed {' and '.join(parts)}" if parts else None

    def _is_the_plan(self, missing: Flags, others: Flags) -> bool:
        """Whether a day lacks just the trains that the plan changes, and has others that begin and end as its do."""
        calls, departures = self._calls, self._feed.departures
        train = np.flatnonzero(calls.changed & (calls.day == 0))
        first, last = calls.first_row[train], calls.first_row[train] + calls.size[train] - 1
        planned = np.sort(pair_keys(calls.rows.departure_s[first], calls.rows.arrival_s[last]))
        running = np.sort(pair_keys(departures.begins_s[others], departures.ends_s[others]))
        return np.array_equal(missing, calls.touched) and np.array_equal(planned, running)

    def skipped(self) -> dict[str, list[int]]:
        """The days that do not get the plan, by their reason, the commonest first."""
        days = defaultdict(list)
        for day, reason in self.reasons.items():
            if reason is not None:
                days[reason].append(day)
        return dict(sorted(days.items(), key=lambda item: -len(item[1])))

    def explanations(self) -> Iterator[str]:
        skipped = list(self.skipped().items())
        for reason, days in skipped[:MOST_REASONS]:
            yield f"On {in_short(days)} {reason}."
        if rest := sorted(day for _, days in skipped[MOST_REASONS:] for day in days):
            yield f"On {in_short(rest)} its trains differ in other ways."
        (first, last), span = self._asked, self._feed.calendar.span
        if span and not (first in span and last in span):
            yield f"The feed's calendars cover only {date.fromordinal(span[0])} to {date.fromordinal(span[-1])}."

    def refuse_none(self, planned_date: date) -> None:
        if self.planned:
            return
        first, last = self._asked
        lines = [
            f"No day from {date.fromordinal(first)} to {date.fromordinal(last)} runs the service that the plan of "
            f"{planned_date} began with, in {self._feed.feed.path}.",
            *self.explanations(),
        ]
        elsewhere = [day for day in self._feed.calendar.span if self._reason(day) is None]
        if elsewhere:
            lines.append(f"That service runs on {in_short(elsewhere)}.")
        else:
            lines.append("That service runs on no day of this feed. It is another version, or holds a plan already.")
        raise InputError("\n".join(lines))


def date_range(start: Any, end: Any, names: tuple[str, str]) -> tuple[date, date]:
    """The first and the last day of an export, which the user gave under these names."""
    first, last = _day(start, names[0]), _day(end, names[1])
    if last < first:
        raise InputError(
            f"The dates end on {last}, before they begin on {first}. Give {names[0]} and then a later {names[1]}."
        )
    return first, last


def _day(given: Any, name: str) -> date:
    if isinstance(given, date):
        return date.fromordinal(given.toordinal())  # which a datetime is too
    try:
        return parse_date(str(given))
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from None


def in_short(days: Iterable[int]) -> str:
    """A few days by their dates, and more by their count, weekdays and ends."""
    days = list(days)
    dates = [date.fromordinal(day).isoformat() for day in days]
    if len(days) <= 3:
        return listing(dates)
    names = [reference.WEEKDAYS[number][:3].capitalize() for number in sorted(set(map(weekday, days)))]
    weekdays = f" ({', '.join(names)})" if len(names) < 7 else ""
    return f"{counted(len(days), 'day')} from {dates[0]} to {dates[-1]}{weekdays}"
