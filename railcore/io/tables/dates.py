"""A column of dates."""

import re
from datetime import date

import numpy as np
import pyarrow.compute as pc

from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Longs, positions
from railcore.model.dates import date_readings

TIME_OF_DAY = r"[T ]\s*(\d{1,2}:\d\d.*)$"
SERIAL_DAY_ZERO = date(1899, 12, 30).toordinal()  # spreadsheets count days from here


def days(sheet: Sheet, name: str, reading: Reading) -> Longs:
    """Each row's day, as an ordinal. One date such as 31/03/2016 settles the order for the whole column."""
    sheet.refuse(sheet[name].is_null(), lambda _: f"{name} is empty.")
    distinct = pc.unique(sheet[name])
    index = positions(sheet[name], distinct)
    readings = [_readings(text) for text in distinct.to_pylist()]
    orders = [reading.options.date_order] if reading.options.date_order else ["dmy", "mdy"]
    order = max(orders, key=lambda order: sum(order in found for found in readings))
    unread = np.array([order not in found for found in readings], bool)
    sheet.refuse(unread[index], lambda row: f"{name} is {sheet[name][row].as_py()!r}, but must be a date, YYYY-MM-DD.")
    every_order_fits = all(order in found for found in readings for order in orders)
    if every_order_fits:
        ambiguous = np.array([len({found[order] for order in orders}) > 1 for found in readings], bool)
        sheet.refuse(
            ambiguous[index],
            lambda row: (
                f"{name} {sheet[name][row].as_py()!r} could be {' or '.join(map(str, readings[index[row]].values()))}. "
                "Set import.date_order to dmy or mdy."
            ),
        )
    return np.array([found[order].toordinal() for found in readings], np.int64)[index]


def _readings(text: str) -> dict[str, date]:
    """The date that the text means in each order of day and month that fits it."""
    if re.fullmatch(r"[3-6]\d{4}(\.0)?", text):
        return dict.fromkeys(("dmy", "mdy"), date.fromordinal(SERIAL_DAY_ZERO + int(text[:5])))
    return date_readings(re.sub(TIME_OF_DAY, "", text))
