"""When each journey of some tap records was made, as the file writes it."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.demand.tap_layout import TapLayout, with_colons
from railcore.io.tables.header import folded
from railcore.io.tables.sheet import Sheet
from railcore.io.tables.timestamps import Timestamps, read_timestamps
from railcore.model.arrays import Flags, Floats, Ints, flags, gather, ints

NO_DATES = "^(1899|1900|1970-01-01)"  # what databases put before a time that has no date
EXPECTED = "a timestamp, such as 2026-03-04 07:58:11, or a clock time"


class TapTimes(NamedTuple):
    """The time of entry, or else of exit."""

    dates: pa.Array  # each once, as written
    date: Ints  # [row] which of those; -1 for none
    dated_apart: Flags  # [row] the date has a column of its own
    time_s: Floats  # [row] since midnight; NaN for none
    offset_s: Floats  # [row] ahead of UTC; NaN for none
    at_exit: Flags  # [row]

    def dates_of(self, sheet: Sheet) -> Sheet:
        """`dates`, each with the first of the sheet's rows that has it."""
        first = np.zeros(len(self.dates) + 1, np.int64)
        first[self.date[::-1]] = sheet.row[::-1]
        return Sheet(source=sheet.source, table=pa.table({"date": self.dates}), row=first[:-1])


def tap_times(sheet: Sheet, layout: TapLayout) -> TapTimes:
    entry = _times(sheet, layout, "time", "date")
    untimed = np.isnan(entry.time_s)
    if "exit_time" not in sheet or not untimed.any():
        return entry
    leaving = _times(sheet.filter(untimed), layout, "exit_time", "exit_date" if "exit_date" in sheet else "date")
    timed = ~np.isnan(leaving.time_s)
    rows = np.flatnonzero(untimed)[timed]
    entry.at_exit[rows] = True
    entry.time_s[rows] = leaving.time_s[timed]
    entry.offset_s[rows] = leaving.offset_s[timed]
    dated = timed & (leaving.date >= 0)
    rows = np.flatnonzero(untimed)[dated]
    entry.dated_apart[rows] = leaving.dated_apart[dated]
    entry.date[rows] = len(entry.dates) + leaving.date[dated]
    dates, date = _in_use(pa.concat_arrays([entry.dates, leaving.dates]), entry.date)
    return entry._replace(dates=dates, date=date)


def _times(sheet: Sheet, layout: TapLayout, time_column: str, date_column: str) -> TapTimes:
    """A date within the time goes before the column of dates."""
    stamps = _read(sheet, layout, time_column)
    is_real = ~flags(pc.match_substring_regex(stamps.dates, NO_DATES))
    undated = ~gather(is_real, stamps.date, False)
    date = np.where(undated, -1, stamps.date)
    dates = stamps.dates
    if date_column in sheet and undated.any():
        apart = _read(sheet.having(**{date_column: sheet.text(date_column)}), layout, date_column)
        date = np.where(undated & (apart.date >= 0), len(dates) + apart.date, date)
        dates = pa.concat_arrays([dates, apart.dates])
        if time_column not in sheet and np.any(apart.time_s > 0):  # timestamps under the name of a date
            stamps = apart
    dates, date = _in_use(dates, ints(date))
    return TapTimes(
        dates=dates,
        date=date,
        dated_apart=undated,
        time_s=stamps.time_s.copy(),
        offset_s=stamps.offset_s.copy(),
        at_exit=np.zeros(len(sheet), bool),
    )


def _read(sheet: Sheet, layout: TapLayout, name: str) -> Timestamps:
    if name not in sheet:
        return read_timestamps(pa.nulls(len(sheet), pa.timestamp("s")))
    cells = sheet[name] if pa.types.is_temporal(sheet[name].type) else sheet.text(name)
    if layout.clock_digits and name.endswith("time"):
        cells = with_colons(sheet.text(name), layout.clock_digits)
    stamps = read_timestamps(cells)
    unread = stamps.unread
    if name.endswith("time") and "date" in sheet:  # a number of seconds could pass for a spreadsheet's date
        unread = unread | ((stamps.date >= 0) & np.isnan(stamps.time_s))
    header = layout.headers.get(name, name)
    expected = EXPECTED if name.endswith("time") else "a date, YYYY-MM-DD"
    sheet.refuse(unread, lambda row: f"{header} is {sheet.text(name)[row].as_py()!r}, but must be {expected}.")
    if re.search("(utc|gmt)$|^(utc|gmt)", folded(header)):
        offset_s = np.where(np.isnan(stamps.time_s), np.nan, np.nan_to_num(stamps.offset_s))
        return stamps._replace(offset_s=offset_s)
    return stamps


def _in_use(dates: pa.Array, date: Ints) -> tuple[pa.Array, Ints]:
    """Without the dates that no row has."""
    used = np.bincount(date + 1, minlength=len(dates) + 1)[1:] > 0
    return dates.filter(used), gather(ints(np.cumsum(used) - 1), date, -1)
