"""Demand on the service day of a feed, and within the hours that were imported."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.demand.service_clock import ServiceClock
from railcore.io.demand.stations import passenger_count
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.timestamps import DAY_S
from railcore.model.arrays import Flags, floats, ints
from railcore.model.clock import LAST_TIME_S

WINDOW = "import.start and import.end"


def with_small_hours_last(sheet: Sheet, clock: ServiceClock, reading: Reading, *, at_gates: bool = False) -> Sheet:
    """Counts go by the calendar, and a feed by the service day, which ends in the small hours of the next.

    Those `at_gates` in the last period before the first train are of its passengers, and stay.
    """
    start_s, end_s = ints(sheet["start_s"], missing=-1), ints(sheet["end_s"], missing=-1)
    night = clock.in_small_hours(start_s, end_s) & ~clock.has_night_train(sheet["origin"], start_s)
    if at_gates:
        night &= end_s <= clock.begins_s
    if moved := floats(sheet["passengers"])[night].sum():
        reading.notices.append(
            f"{sheet.source}: moved {passenger_count(moved)} before 04:00 and the first train to the end of the day."
        )
    sheet = _a_day_later(sheet, night)
    if reading.options.end is None:
        return sheet

    # A window that passes midnight holds the small hours of the calendar at its end.
    first_s = reading.options.start or 0
    start_s, end_s = ints(sheet["start_s"], missing=-1), ints(sheet["end_s"], missing=-1)
    before_window = (start_s >= 0) & (start_s <= end_s) & (end_s <= first_s) & (start_s < first_s)
    next_day = before_window & (start_s + DAY_S < reading.options.end)
    if moved := floats(sheet["passengers"])[next_day].sum():
        reading.notices.append(f"{sheet.source}: moved {passenger_count(moved)} past 24:00, to lie within {WINDOW}.")
    return _a_day_later(sheet, next_day)


def _a_day_later(sheet: Sheet, rows: Flags) -> Sheet:
    if not rows.any():
        return sheet
    later_s = pa.array(ints(np.where(rows, DAY_S, 0)))
    return sheet.having(**{name: pc.add(sheet[name], later_s) for name in ("start_s", "end_s")})


def in_window(sheet: Sheet, reading: Reading) -> Sheet:
    """The share of the demand within the imported hours, whose trains would else carry the whole day's passengers."""
    first_s, last_s = reading.options.start or 0, reading.options.end or LAST_TIME_S
    if (first_s, last_s) == (0, LAST_TIME_S):
        return sheet
    start_s = ints(sheet["start_s"], missing=-1)
    end_s = ints(sheet["end_s"], missing=-1)
    passengers = floats(sheet["passengers"])
    timed = (start_s >= 0) & (start_s <= end_s)
    span_s = end_s - start_s
    start_s = np.maximum(start_s, first_s)
    end_s = np.minimum(end_s, last_s)
    share = np.where(span_s > 0, np.maximum(end_s - start_s, 0) / np.maximum(span_s, 1), start_s == end_s)
    share = np.where(timed, share, 1)
    if outside := (passengers * (1 - share)).sum():
        reading.notices.append(f"{sheet.source}: left out {passenger_count(outside)} who travel outside {WINDOW}.")
    if untimed := passengers[~timed].sum():
        reading.notices.append(
            f"{sheet.source}: took all {passenger_count(untimed)} that have no time as travelling within {WINDOW}."
        )
    sheet = sheet.having(
        passengers=passengers * share,
        start_s=pc.if_else(timed, ints(start_s), sheet["start_s"]),
        end_s=pc.if_else(timed, ints(end_s), sheet["end_s"]),
    )
    return sheet.filter(share > 0)
