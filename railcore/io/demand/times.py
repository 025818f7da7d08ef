"""The day and the time of day of demand, from whichever columns hold them."""

import re
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.clocks import clock_s, each_distinct
from railcore.io.tables.dates import days
from railcore.io.tables.header import folded
from railcore.io.tables.ids import as_number
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Ints, flags, ints
from railcore.model.clock import CLOCK_RANGE, LAST_TIME_S
from railcore.model.dates import date_readings
from railcore.model.errors import InputError, counted

HOUR_S, DAY_S = 3600, 86400
LEAST_PERIOD_S = 300  # times on a finer grid than this are moments
STAMP = (
    r"^(?P<date>(?:\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{2,4}|\d{4}/\d\d?/\d\d?))"
    r"(?:[T ,]+(?P<time>\d.*?))?(?P<zone>Z|[+-]\d\d:?\d\d)?$"
)


def hour_or_clock_s(text: str) -> int | None:
    """Here a bare number is an hour."""
    hour = re.fullmatch(r"[0-4]?[0-9]", as_number(text)) if not re.fullmatch(r"\d{3,}", text) else None
    time_s = int(hour[0]) * HOUR_S if hour else clock_s(text)
    return time_s if time_s is None or time_s <= LAST_TIME_S else None


def span_s(text: str) -> tuple[int, int | None] | None:
    """The start and end of `07:00-08:00` or `7-8`, or the start alone."""
    if (start_s := hour_or_clock_s(text)) is not None:
        return start_s, None
    ends = [hour_or_clock_s(part) for part in re.split(r"\s*(?:[-\u2013\u2014~]|\bto\b)\s*", text)]
    if len(ends) != 2 or ends[0] is None or ends[1] is None:
        return None
    if re.fullmatch(r"[\d:]+\s*\D+?\s*[\d:]+\s*p\.?m\.?", text.lower()) and "a" not in text.lower():
        return ends[0] + DAY_S // 2 * (ends[0] + DAY_S // 2 < ends[1]), ends[1]  # 4-6 PM
    return ends[0], ends[1]


def with_parts_joined(sheet: Sheet) -> Sheet:
    """Columns for the year, month and day become a `date`, as does a day of dates; minutes join their hour."""
    named = {folded(name): name for name in sheet.table.column_names}

    def numbers(*parts: str) -> list[Any]:
        """These columns, if each is there and holds only digits."""
        texts = [sheet.text(named[part]) for part in parts if part in named]
        return texts if len(texts) == len(parts) and all(pc.all(pc.ascii_is_decimal(t)).as_py() for t in texts) else []

    if "date" not in sheet and "day" in named:
        day = sheet.text(named["day"])
        if parts := numbers("year", "month", "day"):
            sheet = sheet.without(named["year"], named["month"], named["day"])
            sheet = sheet.having(date=pc.binary_join_element_wise(*parts, "-"))
        elif all(text and date_readings(text) for text in pc.unique(day).to_pylist()):
            sheet = sheet.without(named["day"]).having(date=day)
    if "time" in sheet and (parts := numbers("time", "minute")):
        clock = pc.binary_join_element_wise(parts[0], pc.utf8_lpad(parts[1], 2, "0"), ":")
        sheet = sheet.without(named["minute"]).having(time=pc.coalesce(clock, parts[0]))
    return sheet


def with_stamps_split(sheet: Sheet, reading: Reading) -> Sheet:
    """A date and a time in one cell become a `date` column and a time. An end on a later date passes 24:00."""
    timed = not {"start", "start_s", "time"}.isdisjoint(sheet.table.column_names)
    for name in ("date", "start", "time", "end"):
        if name not in sheet or (stamps := _stamps(sheet.text(name))) is None:
            continue
        day, time, zone = stamps
        if pc.any(pc.is_in(zone, pa.array(["Z", "+00:00", "+0000"]))).as_py():
            reading.notices.append(f"{sheet.source}: its times are marked as UTC, and were read as local times.")
        whole_days = pc.all(pc.match_substring_regex(time, r"^[0:.]*$")).as_py()
        time = pc.if_else(pc.equal(time, ""), "00:00", time)
        if name == "date":
            sheet = sheet.having(date=day, **({} if timed or whole_days else {"time": time}))
        elif name == "end" and "date" in sheet and "start" in sheet:
            later = pc.not_equal(day, sheet.text("date")).fill_null(False)
            sheet = sheet.having(end=pc.if_else(later, pc.binary_join_element_wise("1 day", time, " "), time))
        else:
            sheet = sheet.having(**{name: time}, **({} if "date" in sheet else {"date": day}))
            sheet = sheet.without(name, "end") if whole_days and name != "end" else sheet
    return sheet


def _stamps(text: Any) -> list[Any] | None:
    """[row] The date, time and zone, if every cell has a date. A spreadsheet's times past 24:00 have one in 1900."""
    distinct = pc.unique(text).drop_null()
    dated = pc.and_not(pc.match_substring_regex(distinct, STAMP), pc.match_substring_regex(distinct, "^1(899|900)"))
    if not pc.all(dated).as_py():
        return None
    return [part.take(pc.index_in(text, value_set=distinct)) for part in pc.extract_regex(distinct, STAMP).flatten()]


def of_one_day(sheet: Sheet, reading: Reading) -> Sheet:
    if "date" not in sheet or sheet["date"].null_count == len(sheet):
        return sheet
    options, day = reading.options, days(sheet.having(date=sheet.text("date")), "date", reading)
    wanted, covered = options.demand_date or options.service_date, np.unique(day)
    first, last = date.fromordinal(covered[0]), date.fromordinal(covered[-1])
    if len(covered) == 1 and options.demand_date is None:
        if wanted not in (None, first):
            reading.notices.append(f"{sheet.source} is of {first}, and was used for the trains of {wanted}.")
        return sheet
    has = f"{sheet.source} has {counted(len(covered), 'date')}, from {first} to {last}"
    if wanted is None:
        raise InputError(f"{has}. Choose one with --date or import.demand_date.")
    if wanted.toordinal() not in covered:
        raise InputError(f"{has}, but not {wanted}. Choose one of them with import.demand_date.")
    reading.notices.append(f"{has}; took {wanted}.")
    return sheet.filter(day == wanted.toordinal())


def with_spans(sheet: Sheet, reading: Reading) -> Sheet:
    """With `start_s` and `end_s`, where it has times."""
    name = next((name for name in ("start", "time") if name in sheet and sheet[name].null_count < len(sheet)), None)
    if name is None or "start_s" in sheet or (pa.types.is_duration(sheet[name].type) and name == "start"):
        return sheet
    start_s, end_s = _times(sheet, name, 0), _times(sheet, name, 1)
    if "end" in sheet and sheet["end"].null_count < len(sheet):
        end_s = _times(sheet, "end", 0)
    elif (open_ended := (start_s >= 0) & (end_s < 0)).any():
        grid_s = np.unique(start_s[open_ended])
        period_s = int(np.gcd.reduce(np.append(np.diff(grid_s) if len(grid_s) > 2 else grid_s, HOUR_S)))
        period_s *= period_s >= LEAST_PERIOD_S
        end_s = np.where(open_ended, start_s + period_s, end_s)
        meaning = f"the start of {period_s // 60} minutes" if period_s else "the moment at which people wish to leave"
        reading.notices.append(f"{sheet.source} gives no end times, so each time was taken as {meaning}.")
    night = (start_s >= DAY_S * 3 // 4) & (end_s <= DAY_S // 4)
    overnight = (end_s >= 0) & (end_s < start_s) & ((end_s == 0) | night | (start_s - end_s >= DAY_S * 3 // 4))
    end_s = end_s + DAY_S * overnight
    times = {"start_s": pa.array(start_s, mask=start_s < 0), "end_s": pa.array(end_s, mask=end_s < 0)}
    return sheet.without("start", "end", name).having(**times)


def _times(sheet: Sheet, name: str, part: int) -> Ints:
    """[row] The start (0) or the end (1) that a column gives, or -1."""
    text = sheet.text(name)
    times: Any = each_distinct(text, lambda cell: (span_s(cell) or (None, None))[part], pa.int32())
    if part == 0:
        sheet.refuse(
            flags(text.is_valid()) & flags(times.is_null()),
            lambda row: (
                f"{name} is {text[row].as_py()!r}, but must be a clock time (07:05), an hour (7) or a span, "
                f"{CLOCK_RANGE}."
            ),
        )
    return ints(times, missing=-1)
