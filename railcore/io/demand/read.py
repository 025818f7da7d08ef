"""A demand file of any layout to the table of a case."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.demand import day_types, exits, times
from railcore.io.demand.days import of_one_day
from railcore.io.demand.guessed_columns import better_ends
from railcore.io.demand.matrix import as_grid, find_corner, read_matrix
from railcore.io.demand.omx import HDF5, read_omx
from railcore.io.demand.service_clock import ServiceClock
from railcore.io.demand.stations import ENDS, StationNames, passenger_count
from railcore.io.demand.tap_layout import EXIT_TIMES, TAP_SYNONYMS, TAPS, tap_layout
from railcore.io.demand.taps import read_taps
from railcore.io.demand.window import in_window, with_small_hours_last
from railcore.io.tables.batches import can_stream, in_batches, read_batches
from railcore.io.tables.header import folded, headers_of
from railcore.io.tables.read import data_rows, is_path, names_its_columns, read_cells, typed, with_header
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.synonyms import SYNONYMS, VAGUE_COUNTS
from railcore.io.tables.totals import numbers_in
from railcore.model.arrays import flags, floats
from railcore.model.case import Case
from railcore.model.errors import InputError, listing
from railcore.model.tables import TABLES
from railcore.model.tables.conform import held_columns
from railcore.model.tables.declare import Column, Table

LAYOUTS = (
    "Demand needs a header row with origin, destination and passengers, and may have hour, or start and end. "
    "Tap records need no passengers, but a card or an entry_time, and both stations of a journey in one row. "
    "Or give a matrix, with the case's stations down the side and along the top, or counts with station, boardings "
    "and alightings."
)
TIME_COLUMNS = (Column("time", "text", "", optional=True), Column("date", "text", "", optional=True))
EXIT_COLUMNS = (*EXIT_TIMES, "exit hour", "hour of exit")
GUESSED_COUNTS = (*VAGUE_COUNTS, "count", "flow", "volume")


def read_demand(source: Any, name: str, case: Case, reading: Reading) -> Sheet:
    """A file or a table in memory, as the case's table `name`: `demand` or `extra_demand`."""
    declared = TABLES[name]
    names = StationNames(case, reading)
    clock = ServiceClock(case, names)
    sheet = _typed_rows(source, declared, names, clock, reading)
    sheet = day_types.per_day(sheet, ["passengers"], reading)
    fields = [column.field for column in held_columns(sheet.table, declared)]
    sheet = sheet.without(*set(sheet.table.column_names) - {*fields, times.AT_EXIT})
    sheet = names.matched(sheet)
    sheet = _without_same_station_trips(sheet, reading)
    from_feed = case.platforms is not None
    moved = None
    if not exits.was_moved_back(sheet, reading):
        sheet = with_small_hours_last(sheet, clock, reading) if from_feed else sheet
        moved = exits.moved_back(sheet, case, reading)
    sheet = (sheet if moved is None else moved).without(times.AT_EXIT)
    sheet = in_window(sheet, reading) if from_feed else sheet
    if moved is not None:
        exits.note_moved_back(sheet, reading)
    return sheet


def _typed_rows(source: Any, declared: Table, names: StationNames, clock: ServiceClock, reading: Reading) -> Sheet:
    if is_path(source) and _is_omx(Path(source)):
        return typed(read_omx(str(source), names, reading), declared, reading)
    if can_stream(source):
        batches = partial(read_batches, Path(source), TAPS, TAP_SYNONYMS, known=names.words)
        layout = None
        with suppress(InputError):  # the reading of the whole file says better what is wrong
            layout = tap_layout(next(batches(Reading(reading.options)), Sheet.of(str(source), pa.table({}))), names)
        if layout:
            batches = partial(read_batches, Path(source), TAPS, layout.synonyms, known=names.words)
            return read_taps(batches, layout, names, clock, reading)
    long_form = replace(declared, columns=(*declared.columns, *TIME_COLUMNS))

    def fits(grid: Sheet) -> bool:
        is_matrix = find_corner(grid, names) is not None
        return is_matrix or names_its_columns(grid, long_form) or bool(tap_layout(grid, names))

    cells = read_cells(source, long_form, reading, names.words, sheet=reading.options.sheet, fits=fits)
    if layout := tap_layout(cells, names):
        return read_taps(lambda _: in_batches(cells), layout, names, clock, reading)
    if not names_its_columns(cells, long_form, names.words):
        grid = as_grid(cells)
        if corner := find_corner(grid, names):
            return typed(read_matrix(grid, corner, names, reading), declared, reading)
    return typed(_table_of_counts(cells, long_form, names, clock, reading), declared, reading)


def _table_of_counts(
    cells: Sheet, declared: Table, names: StationNames, clock: ServiceClock, reading: Reading
) -> Sheet:
    sheet = _with_a_row_per_day(_with_a_row_per_period(with_header(cells, declared)))
    _refuse_missing_columns(sheet, declared, reading)
    for end, better in better_ends(sheet, names).items():
        reading.notices.append(f"{sheet.source}: took {better!r} as the {end}, since it names the case's stations.")
        sheet = sheet.having(**{end: sheet[better]}).without(better)
    sheet = times.with_parts_joined(data_rows(_with_exit_times(sheet), declared, names.words, reading))
    if len(sheet) == 0 and names_its_columns(cells, declared):
        reading.notices.append(f"{sheet.source} has a header and no rows.")
    count = headers_of(cells, declared, SYNONYMS).get("passengers", "")
    if folded(count) in GUESSED_COUNTS:
        reading.notices.append(f"{sheet.source}: took the column {count!r} as the number of passengers.")
    totals = re.fullmatch("(total|monthly).+", folded(count)) is not None
    sheet = of_one_day(_without_open_journeys(sheet, reading), clock, reading, totals=totals)
    sheet = times.with_spans(sheet, reading)
    own = {name for column in declared.columns for name in (column.name, column.field)}
    own |= {times.AT_EXIT, day_types.DAYS_ADDED}
    if others := [repr(name) for name in sheet.table.column_names if name not in own]:
        reading.notices.append(f"{sheet.source}: did not use {listing(others)}; rows that differ only there all count.")
    return sheet


def _refuse_missing_columns(sheet: Sheet, declared: Table, reading: Reading) -> None:
    """Before the times are read, which would change the columns that the message lists."""
    if any(column.name not in sheet and not column.optional for column in declared.columns):
        try:
            typed(sheet.take(np.arange(0)), declared, reading)
        except InputError as error:
            raise InputError(f"{error}\n{LAYOUTS}") from None


def _is_omx(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(len(HDF5)) == HDF5
    except (OSError, ValueError):
        return False


def _with_a_row_per_period(sheet: Sheet) -> Sheet:
    """A table with a column for each hour or span becomes one with a row for each."""
    periods = [name for name in sheet.table.column_names if times.span_s(name) is not None]
    least_periods = 2 if "passengers" in sheet else 1
    if len(periods) < least_periods or "start" in sheet or "time" in sheet:
        return sheet
    return _unpivoted(sheet, periods, "time")


def _with_a_row_per_day(sheet: Sheet) -> Sheet:
    """Likewise for a column for each day of the week, or each day type."""
    days = [name for name in sheet.table.column_names if day_types.weekdays(name)]
    return sheet if len(days) < 2 or "passengers" in sheet else _unpivoted(sheet, days, "day type")


def _unpivoted(sheet: Sheet, counts: list[str], label: str) -> Sheet:
    """With a row for each filled cell of these columns, whose name goes under `label`."""
    if not all(end in sheet for end in ENDS):
        return sheet
    limits.within(limits.MATRIX_CELLS, len(counts) * len(sheet), f"{sheet.source} has {{}} cells")
    passengers = pa.chunked_array([chunk for name in counts for chunk in sheet.text(name).chunks], pa.string())
    rows = sheet.without(*counts).take(np.tile(np.arange(len(sheet)), len(counts)))
    labels = pa.array(counts).take(np.repeat(np.arange(len(counts)), len(sheet)))
    return rows.having(passengers=passengers, **{label: labels}).filter(passengers.is_valid())


def _with_exit_times(sheet: Sheet) -> Sheet:
    """A table whose only time is named as that of exit has been counted then."""
    named = [name for name in sheet.table.column_names if folded(name) in map(folded, EXIT_COLUMNS)]
    if not named or any(name in sheet for name in ("start", "start_s", "time")):
        return sheet
    return sheet.having(time=sheet[named[0]], **{times.AT_EXIT: np.ones(len(sheet), bool)}).without(named[0])


def _without_open_journeys(sheet: Sheet, reading: Reading) -> Sheet:
    """In a table of counts an empty station is an error, unless unknown stations may be dropped."""
    if reading.options.unknown_stations != "drop":
        return sheet
    is_open = flags(sheet.text("origin").is_null()) | flags(sheet.text("destination").is_null())
    if is_open.any():
        passengers = np.nansum(numbers_in(sheet["passengers"].filter(is_open)))
        reading.notices.append(
            f"{sheet.source}: left out {passenger_count(passengers)} with no tap-in or no tap-out, "
            f"the first in row {sheet.row[is_open][0]}."
        )
    return sheet.filter(~is_open)


def _without_same_station_trips(sheet: Sheet, reading: Reading) -> Sheet:
    stays = flags(pc.equal(sheet["origin"], sheet["destination"]))
    if staying := floats(sheet["passengers"])[stays].sum():
        reading.notices.append(
            f"{sheet.source}: left out {passenger_count(staying)} whose origin is their destination."
        )
    return sheet.filter(~stays)
