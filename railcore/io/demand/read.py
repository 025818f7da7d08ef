"""A demand file of any layout to the table of a case."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.demand import times
from railcore.io.demand.matrix import as_grid, find_corner, read_matrix
from railcore.io.demand.omx import HDF5, read_omx
from railcore.io.demand.stations import ENDS, StationNames, passenger_count
from railcore.io.gtfs.small_hours import is_before_service
from railcore.io.tables.read import data_rows, is_path, names_its_columns, read_cells, typed, with_header
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import flags, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.errors import InputError, listing
from railcore.model.schedule import Schedule
from railcore.model.tables import TABLES
from railcore.model.tables.conform import held_columns
from railcore.model.tables.declare import Column, Table

LAYOUTS = (
    "Demand needs a header row with origin, destination and passengers, and may have hour, or start and end. "
    "Or give a matrix, with the case's stations down the side and along the top."
)
TIME_COLUMNS = (Column("time", "text", "", optional=True), Column("date", "text", "", optional=True))


def read_demand(source: Any, name: str, case: Case, reading: Reading) -> Sheet:
    """A file or a table in memory, as the case's table `name`: `demand` or `extra_demand`."""
    declared = TABLES[name]
    names = StationNames(case, reading)
    sheet = typed(_as_rows(source, declared, names, reading), declared, reading)
    sheet = replace(sheet, table=sheet.table.select([column.field for column in held_columns(sheet.table, declared)]))
    sheet = _without_same_station_trips(names.matched(sheet), reading)
    return within_service_day(sheet, case, reading)


def within_service_day(sheet: Sheet, case: Case, reading: Reading) -> Sheet:
    if case.platforms is None:  # it did not come from a feed
        return sheet
    sheet = _with_small_hours_last(sheet, case, reading)
    return _in_window(sheet, reading)


def _as_rows(source: Any, declared: Table, names: StationNames, reading: Reading) -> Sheet:
    if is_path(source) and _is_omx(Path(source)):
        return read_omx(str(source), reading)
    long_form = replace(declared, columns=(*declared.columns, *TIME_COLUMNS))

    def fits(grid: Sheet) -> bool:
        return names_its_columns(grid, long_form) or find_corner(grid, names) is not None

    cells = read_cells(source, long_form, reading, names.words, sheet=reading.options.sheet, fits=fits)
    if not names_its_columns(cells, long_form, names.words):
        grid = as_grid(cells)
        if corner := find_corner(grid, names):
            return read_matrix(grid, corner, names, reading)
    sheet = _with_a_row_per_period(with_header(cells, long_form))
    _refuse_missing_columns(sheet, long_form, reading)
    sheet = times.with_parts_joined(data_rows(sheet, long_form, names.words, reading))
    if len(sheet) == 0 and names_its_columns(cells, long_form):
        reading.notices.append(f"{sheet.source} has a header and no rows.")
    own = {name for column in long_form.columns for name in (column.name, column.field)}
    if others := [repr(name) for name in sheet.table.column_names if name not in own]:
        reading.notices.append(f"{sheet.source}: did not use {listing(others)}; rows that differ only there all count.")
    sheet = times.with_timestamps_split(sheet, reading)
    sheet = times.of_one_day(sheet, reading)
    return times.with_spans(sheet, reading)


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
    named = set(sheet.table.column_names)
    least_periods = 2 if "passengers" in named else 1
    has_times = "start" in named or "time" in named
    if len(periods) < least_periods or has_times or not named.issuperset(ENDS):
        return sheet
    limits.within(limits.MATRIX_CELLS, len(periods) * len(sheet), f"{sheet.source} has {{}} cells")
    passengers = pa.chunked_array([chunk for name in periods for chunk in sheet.text(name).chunks], pa.string())
    rows = sheet.without(*periods).take(np.tile(np.arange(len(sheet)), len(periods)))
    period = pa.array(periods).take(np.repeat(np.arange(len(periods)), len(sheet)))
    return rows.having(passengers=passengers, time=period).filter(passengers.is_valid())


def _without_same_station_trips(sheet: Sheet, reading: Reading) -> Sheet:
    stays = flags(pc.equal(sheet["origin"], sheet["destination"]))
    if staying := floats(sheet["passengers"])[stays].sum():
        reading.notices.append(
            f"{sheet.source}: left out {passenger_count(staying)} whose origin is their destination."
        )
    return sheet.filter(~stays)


def _with_small_hours_last(sheet: Sheet, case: Case, reading: Reading) -> Sheet:
    """Counts go by the calendar, and a feed by the service day, which ends in the small hours of the next."""
    offered = case.timetable if case.published is None else case.published
    if offered is None or len(offered) == 0:
        return sheet
    start_s, end_s = (ints(sheet[name], missing=-1) for name in ("start_s", "end_s"))
    night = is_before_service(Schedule.of(case, offered), network_of(case).index(sheet["origin"]), start_s, end_s)
    if moved := floats(sheet["passengers"])[night].sum():
        reading.notices.append(
            f"{sheet.source}: moved {passenger_count(moved)} before 04:00 and the first train to the end of the day."
        )
    later_s = pa.array(ints(np.where(night, times.DAY_S, 0)))
    return sheet.having(**{name: pc.add(sheet[name], later_s) for name in ("start_s", "end_s")})


def _in_window(sheet: Sheet, reading: Reading) -> Sheet:
    """The share of the demand within the imported hours, whose trains would else carry the whole day's passengers."""
    first_s, last_s = reading.options.start or 0, reading.options.end or LAST_TIME_S
    if (first_s, last_s) == (0, LAST_TIME_S):
        return sheet
    start_s = ints(sheet["start_s"], missing=-1)
    end_s = ints(sheet["end_s"], missing=-1)
    passengers = floats(sheet["passengers"])
    timed = (start_s >= 0) & (start_s <= end_s)
    span_s = end_s - start_s

    # A window that passes midnight holds the small hours of the calendar at its end.
    before_window = timed & (end_s <= first_s) & (start_s < first_s)
    next_day = before_window & (start_s + times.DAY_S < last_s) & (reading.options.end is not None)
    later_s = np.where(next_day, times.DAY_S, 0)
    start_s = np.maximum(start_s + later_s, first_s)
    end_s = np.minimum(end_s + later_s, last_s)
    share = np.where(span_s > 0, np.maximum(end_s - start_s, 0) / np.maximum(span_s, 1), start_s == end_s)
    share = np.where(timed, share, 1)
    window = "import.start and import.end"
    if moved := (passengers * share)[next_day].sum():
        reading.notices.append(f"{sheet.source}: moved {passenger_count(moved)} past 24:00, to lie within {window}.")
    if outside := (passengers * (1 - share)).sum():
        reading.notices.append(f"{sheet.source}: left out {passenger_count(outside)} who travel outside {window}.")
    if untimed := passengers[~timed].sum():
        reading.notices.append(
            f"{sheet.source}: took all {passenger_count(untimed)} that have no time as travelling within {window}."
        )
    sheet = sheet.having(
        passengers=passengers * share,
        start_s=pc.if_else(timed, ints(start_s), sheet["start_s"]),
        end_s=pc.if_else(timed, ints(end_s), sheet["end_s"]),
    )
    return sheet.filter(share > 0)
