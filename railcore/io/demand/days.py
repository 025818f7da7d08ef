"""The rows of a table of counts that belong to one day, with their times on that day."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.demand import day_types, times
from railcore.io.demand.service_clock import ServiceClock
from railcore.io.tables.clocks import each_distinct
from railcore.io.tables.dates import days
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.timestamps import DAY_S, Timestamps, read_timestamps
from railcore.model.arrays import Floats, Longs, ints
from railcore.model.clock import format_clock
from railcore.model.errors import InputError, counted

HOUR = r"\d\d?(?::\d\d)?[ APMapm]*"
DATED_SPAN = rf"^(?P<date>\d[\d./-]{{5,9}})[ ,]+(?P<span>{HOUR}(?:[-~\x{{2013}}\x{{2014}}]|to)\s*{HOUR})$"


def of_one_day(
    sheet: Sheet, clock: ServiceClock, reading: Reading, *, station: str = "origin", totals: bool = False
) -> Sheet:
    """The rows of the wanted day, with clock times in place of timestamps.

    Timestamps are on the clocks of the column `station`. `totals` says that a month's counts add up its days.
    """
    station = "destination" if times.AT_EXIT in sheet else station
    sheet = _with_dated_spans_split(sheet)
    sheet, day, one_date = _with_timestamps_read(sheet, clock, station, reading)
    if day is None or day_types.stands_for_weekdays(sheet, day, wanted_day(reading)):
        sheet = day_types.of_one_type(sheet, wanted_day(reading), totals, reading)
    else:
        rows_on = dict(zip(*np.unique(day, return_counts=True)))
        sheet = sheet.filter(day == chosen_day(rows_on, one_date, sheet.source, reading).toordinal())
        sheet = day_types.without_labels(sheet)
    return sheet.without("date")


def wanted_day(reading: Reading) -> date | None:
    return reading.options.demand_date or reading.options.service_date


def chosen_day(rows_on: Mapping[int, int], one_date: bool, source: str, reading: Reading) -> date:
    """Of the days that a file has rows on. A file of one day, or with `one_date` written in it, serves any other."""
    wanted = wanted_day(reading)
    first, last = date.fromordinal(min(rows_on)), date.fromordinal(max(rows_on))
    has = f"{source} has {counted(len(rows_on), 'date')}, from {first} to {last}"
    if wanted is not None and wanted.toordinal() in rows_on:
        day = wanted
    elif (one_date or len(rows_on) == 1) and reading.options.demand_date is None:
        day = date.fromordinal(max(sorted(rows_on, reverse=True), key=rows_on.__getitem__))
        if wanted is not None:
            reading.notices.append(f"{source} is of {day}, and was used for the trains of {wanted}.")
    elif wanted is None:
        raise InputError(f"{has}. Choose one with --date or import.demand_date.")
    else:
        raise InputError(f"{has}, but not {wanted}. Choose one of them with import.demand_date.")
    if len(rows_on) > 1:
        share = f"{rows_on[day.toordinal()]:,} of its {sum(rows_on.values()):,} rows"
        reading.notices.append(f"{has}; took {day}, with {share}.")
    return day


def _with_dated_spans_split(sheet: Sheet) -> Sheet:
    """`2026-03-04 07:00-08:00` is a date and a span, unless some cell could only be a time and its offset."""
    if "end" in sheet or not times.has_values(sheet, "time"):
        return sheet
    text = sheet.text("time")
    if not pc.all(pc.match_substring_regex(pc.unique(text), DATED_SPAN)).as_py():
        return sheet
    day, span = pc.extract_regex(text, DATED_SPAN).flatten()
    spans_s = [times.span_s(cell) or (1, 1) for cell in pc.unique(span).drop_null().to_pylist()]
    ends_s = {end_s for _, end_s in spans_s}
    if len(ends_s) < min(len(spans_s), 3) or any(0 < (end_s or 0) <= start_s < 18 * 3600 for start_s, end_s in spans_s):
        return sheet
    return sheet.having(time=span) if "date" in sheet else sheet.having(time=span, date=day)


def _with_timestamps_read(
    sheet: Sheet, clock: ServiceClock, station: str, reading: Reading
) -> tuple[Sheet, Longs | None, bool]:
    """With clock times in place of timestamps; each row's day, if it has one; and whether all have one date written."""
    stated = None
    if times.has_values(sheet, "date"):
        stated = days(sheet.having(date=sheet.text("date")), "date", reading, wanted_day(reading))
    name = next((name for name in ("start", "start_s", "time") if times.has_values(sheet, name)), "date")
    stamps = _timestamps(sheet, name) if name != "start_s" else None
    ends = _timestamps(sheet, "end")
    if stamps is None:
        if ends is not None:
            later = stated is not None and _written_days(sheet, "end", ends, reading, fallback=stated) > stated
            sheet = sheet.having(end=_clock_text(ends.time_s + DAY_S * later))
        if clock.other_zones and name != "date":
            reading.notices.append(f"{sheet.source}: its clock times were read as {clock.zone}'s, at every station.")
        return sheet, stated, False
    written = _written_days(sheet, name, stamps, reading, fallback=stated)
    if not np.any(stamps.time_s > 0) and (ends is None or not np.any(ends.time_s > 0)):  # whole days
        return sheet.without(name, "end"), written if stated is None else stated, False

    stations = sheet.text(station)
    unix_s = clock.unix_s(written, np.nan_to_num(stamps.time_s), stamps.offset_s, stations)
    has_offset = ~np.isnan(stamps.offset_s)
    reading.notices.extend(clock.zone_notices(sheet.source, bool(has_offset.any()), not has_offset.all()))
    if ends is not None:
        end_day = _written_days(sheet, "end", ends, reading, fallback=written)
        end_unix_s = clock.unix_s(end_day, np.nan_to_num(ends.time_s), ends.offset_s, stations)
        lasts_s = np.where(ends.date >= 0, end_unix_s - unix_s, np.nan)
    else:
        lasts_s = times.lengths_s(sheet, stamps.time_s)

    day = _days_of(unix_s, lasts_s, None if name == "date" else stated, clock)
    start_s = np.where(stamps.date >= 0, unix_s - clock.zero_s(day), np.nan)
    sheet = sheet.having(**{"time" if name == "date" else name: _clock_text(start_s)})
    if "end" in sheet:
        sheet = sheet.having(end=_clock_text(start_s + lasts_s))
    return sheet, day if name == "date" or stated is None else stated, bool(np.ptp(written) == 0)


def _days_of(unix_s: Longs, lasts_s: Floats, stated: Longs | None, clock: ServiceClock) -> Longs:
    """[row] The day from which the time counts. Of several dates, each one's small hours end the day before."""
    day = clock.service_days(unix_s, 0)
    if stated is not None:
        return np.where(day == stated + 1, stated, day)
    if np.ptp(day) == 0:
        return day
    start_s = unix_s - clock.zero_s(day)
    return day - clock.in_small_hours(start_s, start_s + np.nan_to_num(lasts_s))


def _timestamps(sheet: Sheet, name: str) -> Timestamps | None:
    """If every cell that is not empty has a date. A spreadsheet's times past 24:00 have one in 1900."""
    if not times.has_values(sheet, name):
        return None
    text = sheet.text(name)
    stamps = read_timestamps(text)
    dated = np.count_nonzero(stamps.date >= 0) == len(text) - text.null_count
    not_dates = pc.match_substring_regex(stamps.dates, r"^(1899|1900|\d{5}$)")
    return stamps if dated and not pc.any(not_dates).as_py() else None


def _written_days(sheet: Sheet, name: str, stamps: Timestamps, reading: Reading, fallback: Any = None) -> Longs:
    """[row] The timestamp's own date. An empty cell has the `fallback`, and is refused if there is none."""
    dated = np.ones(len(sheet), bool) if fallback is None else stamps.date >= 0
    text = stamps.dates.take(pa.array(stamps.date, mask=stamps.date < 0))
    written = np.zeros(len(sheet), np.int64) if fallback is None else fallback.copy()
    written[dated] = days(sheet.having(**{name: text}).filter(dated), name, reading, wanted_day(reading))
    return written


def _clock_text(time_s: Any) -> Any:
    seconds = pa.array(ints(np.clip(np.nan_to_num(time_s), -DAY_S, 1000 * DAY_S)), mask=np.isnan(time_s))
    return each_distinct(seconds, format_clock, pa.string())
