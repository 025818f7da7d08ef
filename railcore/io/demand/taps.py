"""Tap records, a row for each journey, to the demand of one service day."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.demand import day_types, times
from railcore.io.demand.days import chosen_day, wanted_day
from railcore.io.demand.service_clock import ServiceClock
from railcore.io.demand.stations import ENDS, StationNames, passenger_count
from railcore.io.demand.tally import NO_TIME, STATION_BITS, Journeys, Tally
from railcore.io.demand.tap_layout import SERVICE_DATES, TAPS, TapLayout, tap_columns
from railcore.io.demand.tap_times import TapTimes, tap_times
from railcore.io.tables.batches import read_ahead
from railcore.io.tables.dates import date_order, days, leaves_order_open
from railcore.io.tables.read import data_rows, typed
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.timestamps import DAY_S, NO_VALUE
from railcore.model.arrays import Flags, Floats, Ints, Longs, flags, floats, gather, ints
from railcore.model.clock import LAST_TIME_S, format_clock
from railcore.model.errors import InputError, listing

Batches = Callable[[Reading], Iterator[Sheet]]

NO_STATION = (
    *NO_VALUE,
    *("", "0", "-1", "unknown", "missing", "unfinished", "unstarted", "not applicable", "no tap out", "no tap off"),
)
ANY_DAY = date(2001, 1, 10)  # stands for the day of a file that has no dates, in a case that has none
LEAST_PERIODS = 6  # so many different times on one grid are no coincidence
MEANINGS = {
    "origin": "origin",
    "destination": "destination",
    "passengers": "number of passengers",
    "date": "date",
    "time": "time",
    "exit_time": "time of exit",
}
FLOWS = replace(TAPS, columns=TAPS.columns[:3])
COUNTS = replace(TAPS, columns=(replace(TAPS.columns[2], optional=False),))


def read_taps(batches: Batches, layout: TapLayout, names: StationNames, clock: ServiceClock, reading: Reading) -> Sheet:
    """Typed as demand is, with the file's words for stations in a dictionary.

    The file is read once if it has the wanted day, and if its first rows tell days from months.
    """

    def rows(reading: Reading) -> Iterator[tuple[Sheet, TapTimes]]:
        for cells in batches(reading):
            sheet = tap_columns(cells, layout.synonyms, others=layout.day_column is not None)
            sheet = sheet if "passengers" in layout.headers else sheet.without("passengers")
            sheet = data_rows(sheet, FLOWS, names.words, reading)
            if layout.day_column and day_labels:
                sheet = sheet.filter(pc.is_in(sheet.text(layout.day_column), pa.array(day_labels)))
            yield sheet, tap_times(sheet, layout)

    def count(day: date) -> _DayOfTaps:
        taps = _DayOfTaps(day, layout, names, clock, Reading(options))
        for sheet, when in read_ahead(rows(taps.reading)):
            taps.add(sheet, when)
        pa.default_memory_pool().release_unused()
        return taps

    day_labels: list[str] = []
    if layout.day_column:
        day_labels = _day_labels(rows(Reading(reading.options)), layout.day_column, reading)
    order = reading.options.date_order or _date_order(rows(Reading(reading.options)), reading)
    options = reading.options.model_copy(update={"date_order": order})
    taps = count(wanted_day(reading) or ANY_DAY)
    reading.notices.append(f"{taps.source}: {_columns_taken(layout)}")
    if taps.rows_on:
        day = chosen_day(taps.rows_on, len(taps.dates) == 1, taps.source, reading)
        if day != taps.day:
            taps = count(day)
    reading.notices.extend(taps.notices())
    sheet = taps.sheet(reading)
    return sheet.having(**{day_types.DAYS_ADDED: np.ones(len(sheet))}) if day_labels else sheet


def _day_labels(rows: Iterator[tuple[Sheet, TapTimes]], column: str, reading: Reading) -> list[str]:
    """Those of the wanted day, in a file that has days of the week in place of dates."""
    labels: dict[str, None] = {}
    for sheet, _ in rows:
        sheet.refuse(sheet.text(column).is_null(), lambda _: f"{column} is empty.")
        labels |= dict.fromkeys(pc.unique(sheet.text(column)).to_pylist())
    meanings = day_types.meanings_of(column, list(labels))
    where = f"{sheet.source}: {column!r}"
    chosen, days = day_types.chosen_labels(meanings, where, wanted_day(reading), reading)
    if days > 1:
        raise InputError(
            f"{where} has {listing(chosen, 9)}, and none is surely of the day. Set import.day_type to one."
        )
    return chosen


def _date_order(rows: Iterator[tuple[Sheet, TapTimes]], reading: Reading) -> str:
    """Read on until a date shows whether days or months come first."""
    first_rows: dict[str, int] = {}
    source = ""
    for sheet, when in rows:
        source = sheet.source
        dates = when.dates_of(sheet)
        first_rows = dict(zip(dates["date"].to_pylist(), dates.row)) | first_rows
        if not first_rows or not all(map(leaves_order_open, first_rows)):
            break
    dates = Sheet(source, pa.table({"date": pa.array(first_rows, pa.string())}), np.array([*first_rows.values()]))
    return date_order(dates, "date", reading, wanted_day(reading))


def _columns_taken(layout: TapLayout) -> str:
    taken = [
        f"{layout.headers[name]!r} as the {meaning}" for name, meaning in MEANINGS.items() if name in layout.headers
    ]
    each = "a journey" if "passengers" in layout.headers else "the journey of one passenger"
    unused = f" Did not use {listing([repr(name) for name in layout.unused], 12)}." if layout.unused else ""
    return f"took each row as {each}, with {listing(taken, 12)}.{unused}"


class _DayOfTaps:
    """Adds up one service day's journeys, and notes what else the file holds."""

    def __init__(
        self, day: date, layout: TapLayout, names: StationNames, clock: ServiceClock, reading: Reading
    ) -> None:
        self.day = day
        self.reading = reading
        self.source = ""
        self.rows_on: Counter[int] = Counter()  # by service day
        self.dates: set[int] = set()  # as written
        self._layout = layout
        self._names = names
        self._clock = clock
        self._tally = Tally()
        self._words: dict[str, int] = {}  # that name stations
        self._left_out: Counter[str] = Counter()  # passengers, by what their rows lack
        self._first_row: dict[str, int] = {}  # likewise
        self._seen_s = np.zeros(NO_TIME + 1, bool)
        self._with_offset = False
        self._without_offset = False

    def add(self, sheet: Sheet, when: TapTimes) -> None:
        self.source = sheet.source
        passengers = np.ones(len(sheet))
        if "passengers" in sheet:
            passengers = floats(typed(sheet, COUNTS, self.reading)["passengers"])
        keep = np.ones(len(sheet), bool)
        if len(when.dates) or self.dates:
            keep = self._having("no date", when.date >= 0, keep, passengers, sheet)
        of_the_day, time_s = self._times_s(sheet, when, keep)
        keep &= of_the_day
        origin, destination = (self._stations(sheet, end) for end in ENDS)
        keep = self._having("no tap-in", origin >= 0, keep, passengers, sheet)
        keep = self._having("no tap-out", destination >= 0, keep, passengers, sheet)
        journeys = Journeys(
            origin=origin[keep],
            destination=destination[keep],
            at_exit=when.at_exit[keep],
            time_s=time_s[keep],
            passengers=passengers[keep],
            row=sheet.row[keep],
        )
        self._seen_s[journeys.time_s] = True
        self._tally.add(journeys)

    def _having(self, lack: str, has: Flags, keep: Flags, passengers: Floats, sheet: Sheet) -> Flags:
        if (lost := keep & ~has).any():
            self._left_out[lack] += passengers[lost].sum()
            self._first_row.setdefault(lack, sheet.row[lost][0])
        return keep & has

    def _times_s(self, sheet: Sheet, when: TapTimes, counted: Flags) -> tuple[Flags, Ints]:
        """[row] Whether the tap is of this service day, and its time on that day."""
        clock = self._clock
        own_day = self.day.toordinal()
        dates = days(when.dates_of(sheet), "date", self.reading)
        written_day = gather(dates, when.date, own_day)
        timed = ~np.isnan(when.time_s)
        time_s = np.nan_to_num(when.time_s)
        on_service_date = (when.date < 0) | (when.dated_apart & self._layout.is_named("date", SERVICE_DATES))
        time_s += DAY_S * (on_service_date & (time_s < clock.begins_s))
        stations = pc.if_else(when.at_exit, *map(sheet.text, ENDS[::-1])) if clock.other_zones else None
        unix_s = clock.unix_s(written_day, time_s, when.offset_s, stations)
        day: Longs = np.where(timed & ~on_service_date, clock.service_days(unix_s, clock.begins_s), written_day)

        self.dates.update(dates.tolist())
        self.rows_on.update(dict(zip(*np.unique(day[when.date >= 0], return_counts=True))))
        self._with_offset |= bool(np.any(~np.isnan(when.offset_s)))
        self._without_offset |= bool(np.any(timed & np.isnan(when.offset_s)))

        day_s = unix_s - clock.zero_s([own_day])
        in_long_window = timed & (day > own_day) & (day_s < (self.reading.options.end or 0))
        return (day == own_day) | in_long_window, ints(np.where(timed, np.clip(day_s, 0, LAST_TIME_S), NO_TIME))

    def _stations(self, sheet: Sheet, end: str) -> Ints:
        """[row] The number of the word that names the station, or -1 for a word that says there is none."""
        encoded = sheet.text(end).combine_chunks().dictionary_encode()
        numbers = [
            -1
            if word.lower() in NO_STATION and word not in self._names.words and not self._is_zero(word)
            else self._words.setdefault(word, len(self._words))
            for word in encoded.dictionary.to_pylist()
        ]
        limits.within(1 << STATION_BITS, len(self._words), f"{sheet.source} names {{}} stations or more")
        return gather(ints(numbers), ints(encoded.indices, missing=-1), -1)

    def _is_zero(self, word: str) -> bool:
        """Whether it is a station such as 000, whose zeros a spreadsheet dropped."""
        return word == "0" and bool(self._names.stations(word))

    def notices(self) -> Iterator[str]:
        yield from self.reading.notices
        yield from self._clock.zone_notices(self.source, self._with_offset, self._without_offset)
        if len(self.rows_on) > 1 or self.dates - self.rows_on.keys():
            yield f"{self.source}: a tap before {format_clock(self._clock.begins_s)} belongs to the service day before."
        for lack, passengers in self._left_out.items():
            row = self._first_row[lack]
            yield f"{self.source}: left out {passenger_count(passengers)} with {lack}, the first in row {row}."

    def sheet(self, reading: Reading) -> Sheet:
        journeys = self._tally.total()
        period_s = self._period_s(reading)
        untimed = journeys.time_s == NO_TIME
        # A period in which the day begins is cut short, or it would pass for the small hours.
        start_s = journeys.time_s.copy()
        start_s[(start_s < self._clock.begins_s) & (start_s + period_s > self._clock.begins_s)] = self._clock.begins_s
        words = pa.array(self._words, pa.string())
        columns: dict[str, Any] = {
            "origin": pa.DictionaryArray.from_arrays(journeys.origin, words),
            "destination": pa.DictionaryArray.from_arrays(journeys.destination, words),
            "start_s": pa.array(start_s, mask=untimed),
            "end_s": pa.array(ints(np.minimum(journeys.time_s + period_s, LAST_TIME_S)), mask=untimed),
            "passengers": journeys.passengers,
        }
        if self._layout.tells_entry_from_exit:
            columns[times.AT_EXIT] = flags(journeys.at_exit)
        return Sheet(source=self.source, table=pa.table(columns), row=journeys.row, named=True, plain=True)

    def _period_s(self, reading: Reading) -> int:
        """How long each row of the tally lasts: the step to which the file cuts its times, or the tally's own."""
        seen_s = np.flatnonzero(self._seen_s[:NO_TIME])
        step_s = int(np.gcd.reduce(np.append(seen_s, times.HOUR_S)))
        is_cut = self._layout.by_hour or (step_s >= times.LEAST_PERIOD_S and len(seen_s) >= LEAST_PERIODS)
        if is_cut and step_s >= self._tally.period_s:
            reading.notices.append(f"{self.source}: took each time as the start of {step_s // 60} minutes.")
            return step_s
        if self._tally.period_s == 1:
            return 0
        reading.notices.append(
            f"{self.source}: added up the journeys over periods of {self._tally.period_s // 60} min, to keep the "
            "demand small."
        )
        return self._tally.period_s
