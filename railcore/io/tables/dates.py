"""A column of dates."""

import re
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Longs, positions
from railcore.model.dates import date_readings
from railcore.model.errors import TableError, TableProblem

ORDERS = ("dmy", "mdy")
TIME_OF_DAY = r"[T ]\s*(\d{1,2}:\d\d.*)$"
SERIAL_DAY_ZERO = date(1899, 12, 30).toordinal()  # spreadsheets count days from here


def days(sheet: Sheet, name: str, reading: Reading, wanted: date | None = None) -> Longs:
    """Each row's day, as an ordinal."""
    sheet.refuse(sheet[name].is_null(), lambda _: f"{name} is empty.")
    distinct = pc.unique(sheet[name])
    index = positions(sheet[name], distinct)
    readings = [_readings(text) for text in distinct.to_pylist()]
    order = date_order(sheet, name, reading, wanted)
    unread = np.array([order not in found for found in readings], bool)
    sheet.refuse(unread[index], lambda row: f"{name} is {sheet[name][row].as_py()!r}, but must be a date, YYYY-MM-DD.")
    return np.array([found[order].toordinal() for found in readings], np.int64)[index]


def date_order(sheet: Sheet, name: str, reading: Reading, wanted: date | None = None) -> str:
    """One date such as 31/03/2016 settles the order for the whole column.

    Failing that, the `wanted` day does, if only one order has it and that order's dates lie no further apart.
    """
    if reading.options.date_order:
        return reading.options.date_order
    readings = {text: _readings(text) for text in pc.unique(sheet[name]).to_pylist()}
    dates = {order: [found[order] for found in readings.values() if order in found] for order in ORDERS}
    ambiguous = [text for text, found in readings.items() if len(set(found.values())) > 1]
    if not ambiguous or any(len(found) < len(readings) for found in dates.values()):
        return max(ORDERS, key=lambda order: len(dates[order]))
    spread = {order: max(found) - min(found) for order, found in dates.items()}
    likely = [order for order in ORDERS if wanted in dates[order]]
    if len(likely) == 1 and spread[likely[0]] == min(spread.values()):
        reading.notices.append(
            f"{sheet.source}: read {ambiguous[0]!r} as {readings[ambiguous[0]][likely[0]]}, since the file then has "
            f"{wanted}. import.date_order can say otherwise."
        )
        return likely[0]
    meanings = " or ".join(map(str, readings[ambiguous[0]].values()))
    cause = f"{name} {ambiguous[0]!r} could be {meanings}. Set import.date_order to dmy or mdy."
    rows = np.flatnonzero(positions(sheet[name], pa.array(ambiguous)) >= 0)
    raise TableError([TableProblem(name, int(rows[0]), cause, len(rows))]).located(lambda _, row: sheet.where(row))


def leaves_order_open(text: str) -> bool:
    """Whether a date begins with its day and month, and does not show which is first."""
    return re.match(r"\d\d?\W\d\d?\W", text) is not None and len(_readings(text)) == len(ORDERS)


def _readings(text: str) -> dict[str, date]:
    """The date that the text means in each order of day and month that fits it."""
    if re.fullmatch(r"[3-6]\d{4}(\.0)?", text):
        return dict.fromkeys(ORDERS, date.fromordinal(SERIAL_DAY_ZERO + int(text[:5])))
    return date_readings(re.sub(TIME_OF_DAY, "", text))
