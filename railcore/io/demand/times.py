"""The time of day of demand, from whichever columns hold them."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.clocks import clock_s, each_distinct
from railcore.io.tables.header import folded
from railcore.io.tables.ids import as_number
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.timestamps import DAY_S
from railcore.model.arrays import Flags, Floats, Ints, flags, ints
from railcore.model.clock import CLOCK_RANGE, LAST_TIME_S
from railcore.model.dates import date_readings

HOUR_S = 3600
START, END = 0, 1  # the parts of a span
LEAST_PERIOD_S = 300  # times on a finer grid than this are moments
AT_EXIT = "<at exit>"  # a column that the readers add: the row's time is when its passengers left their destination


def hour_or_clock_s(text: str) -> int | None:
    """Here a bare number is an hour."""
    number = as_number(text)
    is_hour = re.fullmatch(r"[0-4]?[0-9]", number) and not re.fullmatch(r"\d{3,}", text)  # 0030 is not hour 30
    time_s = int(number) * HOUR_S if is_hour else clock_s(text)
    return time_s if time_s is None or time_s <= LAST_TIME_S else None


def span_s(text: str) -> tuple[int, int | None] | None:
    """The start and end of `07:00-08:00` or `7-8`, or the start alone."""
    alone_s = hour_or_clock_s(text)
    if alone_s is not None:
        return alone_s, None
    parts = re.split(r"\s*(?:[-\u2013\u2014~]|\bto\b)\s*", text)
    if len(parts) != 2:
        return None
    start_s, end_s = hour_or_clock_s(parts[START]), hour_or_clock_s(parts[END])
    if start_s is None or end_s is None:
        return None
    # In "4-6 PM" the start is after noon too, and in "11-1 PM" it is not.
    only_end_says_pm = re.fullmatch(r"[\d:]+\s*\D+?\s*[\d:]+\s*p\.?m\.?", text.lower()) and "a" not in text.lower()
    if only_end_says_pm and start_s + 12 * HOUR_S < end_s:
        start_s += 12 * HOUR_S
    return start_s, end_s


def with_parts_joined(sheet: Sheet) -> Sheet:
    """Columns for the year, month and day become a `date`, as does a day of dates; minutes join their hour."""
    named = {folded(name): name for name in sheet.table.column_names}

    def numbers(*parts: str) -> list[Any]:
        """These columns, if each is there and holds only digits."""
        texts = [sheet.text(named[part]) for part in parts if part in named]
        if len(texts) == len(parts) and all(pc.all(pc.ascii_is_decimal(text)).as_py() for text in texts):
            return texts
        return []

    if "date" not in sheet and "day" in named:
        day = sheet.text(named["day"])
        if parts := numbers("year", "month", "day"):
            sheet = sheet.without(named["year"], named["month"], named["day"])
            sheet = sheet.having(date=pc.binary_join_element_wise(*parts, "-"))
        elif all(text and date_readings(text) for text in pc.unique(day).to_pylist()):
            sheet = sheet.without(named["day"]).having(date=day)
    if "time" in sheet and (parts := numbers("time", "minute")):
        hour, minute = parts
        clock = pc.binary_join_element_wise(hour, pc.utf8_lpad(minute, 2, "0"), ":")
        sheet = sheet.without(named["minute"]).having(time=pc.coalesce(clock, hour))
    return sheet


def lengths_s(sheet: Sheet, start_s: Floats) -> Floats:
    """[row] From these times of day to the clock time in `end`; NaN where there is none."""
    if not has_values(sheet, "end"):
        return np.full(len(sheet), np.nan)
    end_s = _times(sheet, "end", START)
    return np.where(end_s >= 0, end_s + DAY_S * _ends_next_day(ints(np.nan_to_num(start_s)), end_s) - start_s, np.nan)


def with_spans(sheet: Sheet, reading: Reading) -> Sheet:
    """With `start_s` and `end_s`, where it has times."""
    name = next((name for name in ("start", "time") if has_values(sheet, name)), None)
    if name is None or "start_s" in sheet or (pa.types.is_duration(sheet[name].type) and name == "start"):
        return sheet
    start_s = _times(sheet, name, START)
    if has_values(sheet, "end"):
        end_s = _times(sheet, "end", START)
    else:
        end_s = _with_missing_ends(start_s, _times(sheet, name, END), sheet.source, reading)
    end_s = np.where(_ends_next_day(start_s, end_s), end_s + DAY_S, end_s)
    times = {"start_s": pa.array(start_s, mask=start_s < 0), "end_s": pa.array(end_s, mask=end_s < 0)}
    return sheet.without("start", "end", name).having(**times)


def has_values(sheet: Sheet, name: str) -> bool:
    return name in sheet and sheet[name].null_count < len(sheet)


def _with_missing_ends(start_s: Ints, end_s: Ints, source: str, reading: Reading) -> Ints:
    """[row] A start with no end lasts for one step of the grid that such starts lie on, and at most an hour."""
    open_ended = (start_s >= 0) & (end_s < 0)
    if not open_ended.any():
        return end_s
    grid_s = np.unique(start_s[open_ended])
    steps_s = np.diff(grid_s) if len(grid_s) > 2 else grid_s
    period_s = int(np.gcd.reduce(np.append(steps_s, HOUR_S)))
    if period_s < LEAST_PERIOD_S:
        period_s = 0
    meaning = f"the start of {period_s // 60} minutes" if period_s else "the moment at which people wish to leave"
    reading.notices.append(f"{source} gives no end times, so each time was taken as {meaning}.")
    return np.where(open_ended, start_s + period_s, end_s)


def _ends_next_day(start_s: Ints, end_s: Ints) -> Flags:
    """[row] Whether an end before its start is plausibly after midnight, and not a mistake."""
    backwards = (end_s >= 0) & (end_s < start_s)
    evening_to_morning = (start_s >= 18 * HOUR_S) & (end_s <= 6 * HOUR_S)
    short_if_overnight = start_s - end_s >= 18 * HOUR_S
    return backwards & ((end_s == 0) | evening_to_morning | short_if_overnight)


def _times(sheet: Sheet, name: str, part: int) -> Ints:
    """[row] The `START` or the `END` of the span that a column gives, or -1. A single time is a start."""
    text = sheet.text(name)
    times: Any = each_distinct(text, lambda cell: (span_s(cell) or (None, None))[part], pa.int32())
    if part == START:
        sheet.refuse(
            flags(text.is_valid()) & flags(times.is_null()),
            lambda row: (
                f"{name} is {text[row].as_py()!r}, but must be a clock time (07:05), an hour (7) or a span, "
                f"{CLOCK_RANGE}."
            ),
        )
    return ints(times, missing=-1)
