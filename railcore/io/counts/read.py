"""A file of boardings and alightings, by station or by train, to the table `passenger_counts`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.counts.layouts import SIDES, with_sides
from railcore.io.demand import day_types, times
from railcore.io.demand.days import of_one_day
from railcore.io.demand.guessed_columns import better_station_column
from railcore.io.demand.read import TIME_COLUMNS
from railcore.io.demand.service_clock import ServiceClock
from railcore.io.demand.stations import StationNames, passenger_count
from railcore.io.demand.window import in_window, with_small_hours_last
from railcore.io.tables.batches import can_stream, read_batches
from railcore.io.tables.header import folded, headers_of
from railcore.io.tables.read import data_rows, is_path, names_its_columns, read_cells, typed, with_header
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.synonyms import SYNONYMS
from railcore.io.train_names import TrainNames
from railcore.model.arrays import flags, floats, positions
from railcore.model.case import Case
from railcore.model.errors import InputError, listing, suggestion
from railcore.model.parameters.importing import Import
from railcore.model.tables.declare import Column
from railcore.model.tables.railway import PASSENGER_COUNTS

STATION_COLUMNS = ("station", "code", "name")  # the first that a file has names its stations
LAYOUT = (
    "Counts need a header row with station, and boardings or alightings or both. They may have hour, or start and end, "
    "or train. With a column for each hour, another column says entry or exit, or each header does."
)
IN_A_FILE = replace(
    PASSENGER_COUNTS,
    name="counts",
    columns=(
        *(replace(column, optional=True) for column in PASSENGER_COUNTS.columns),
        *(Column(name, "text", "", optional=True) for name in STATION_COLUMNS[1:]),
        *TIME_COLUMNS,
    ),
)


def holds_counts(source: Any, options: Import) -> bool:
    """Whether it begins as counts do. A pipe can be read only once, so it is never asked."""
    if is_path(source) and not Path(source).is_file():
        return False
    reading = Reading(options)
    try:
        if can_stream(source):  # it may be millions of taps
            cells = next(read_batches(Path(source), IN_A_FILE, SYNONYMS, reading, ()), None)
        else:
            cells = _cells(source, reading)
        if cells is None:
            return False
        sheet = _with_header(cells, reading)
    except InputError:
        return False
    # Under `entry` and `exit`, journeys have stations.
    worded = (pc.match_substring_regex(sheet.text(side), r"\pL") for side in SIDES if side in sheet)
    return not any(pc.all(cells).as_py() for cells in worded)


def read_counts(source: Any, case: Case, reading: Reading) -> Sheet:
    """A file or a table in memory."""
    names = StationNames(case, reading)
    cells = _cells(source, reading, names.words)
    sheet = _with_stations(_with_header(cells, reading), names, reading)
    sheet = times.with_parts_joined(data_rows(sheet, IN_A_FILE, names.words, reading))
    if not len(sheet):
        raise InputError(f"{sheet.source} has a header and no rows.")
    by_train = "train" in sheet and sheet["train"].null_count < len(sheet)
    clock = ServiceClock(case, names)
    headers = headers_of(cells, IN_A_FILE, SYNONYMS)
    totals = any(folded(headers.get(side, "")).startswith("total") for side in SIDES)
    sheet = of_one_day(sheet, clock, reading, station="station", totals=totals)
    used = {"station", "train", day_types.DAYS_ADDED, *SIDES}
    used |= set() if by_train else {"time", "start", "end", "start_s", "end_s"}
    if others := [name for name in sheet.table.column_names if name not in used]:
        unused = listing([repr(name) for name in others])
        reading.notices.append(f"{sheet.source}: did not use {unused}; rows that differ only there are added up.")
    sheet = sheet.without(*others) if by_train else times.with_spans(sheet, reading)
    sheet = typed(sheet.without("time", "date"), PASSENGER_COUNTS, reading)
    sheet = day_types.per_day(sheet, SIDES, reading)

    # The readers of demand take each row for so many journeys from its station to itself.
    journeys = _journeys(sheet)
    sheet = sheet.having(origin=sheet["station"], destination=sheet["station"], passengers=journeys, whole=journeys)
    sheet = names.matched(sheet)
    if by_train:
        sheet = _with_trains_matched(sheet, case, reading)
    elif case.platforms is not None:  # it came from a feed
        sheet = in_window(with_small_hours_last(sheet, clock, reading, at_gates=True), reading)
    share = floats(sheet["passengers"]) / np.maximum(floats(sheet["whole"]), np.finfo(float).tiny)
    sheet = sheet.having(station=sheet["origin"], **{side: pc.multiply(sheet[side], share) for side in SIDES})
    return replace(sheet, table=sheet.table.select([column.field for column in PASSENGER_COUNTS.columns]))


def _cells(source: Any, reading: Reading, known: Any = ()) -> Sheet:
    return read_cells(source, IN_A_FILE, reading, known, sheet=reading.options.sheet, fits=_names_counts)


def _needing(*names: str) -> Any:
    columns = tuple(replace(column, optional=column.name not in names) for column in IN_A_FILE.columns)
    return replace(IN_A_FILE, columns=columns)


def _layout(grid: Sheet) -> Any:
    """The declaration whose needed columns, one for the station and one side, the grid names; None if there is none."""
    layouts = (_needing(station, side) for station in STATION_COLUMNS for side in SIDES)
    return next((layout for layout in layouts if names_its_columns(grid, layout)), None)


def _names_counts(grid: Sheet) -> bool:
    try:
        _with_header(grid, Reading())
    except InputError:
        return False
    return True


def _with_header(cells: Sheet, reading: Reading) -> Sheet:
    given = with_header(cells, _layout(cells) or _needing("station"))
    sheet = with_sides(given, reading)
    if not all(any(name in sheet for name in needed) for needed in (STATION_COLUMNS, SIDES)):
        raise InputError(f"{sheet.source} has the columns {listing(given.table.column_names, 12)}.\n{LAYOUT}")
    return sheet


def _with_stations(sheet: Sheet, names: StationNames, reading: Reading) -> Sheet:
    name, *others = (name for name in STATION_COLUMNS if name in sheet)
    if better := better_station_column(sheet, name, others, names):
        reading.notices.append(f"{sheet.source}: took the stations by their {better}, since the case knows them by it.")
        name = better
    return sheet.without(*STATION_COLUMNS).having(station=sheet[name])


def _journeys(sheet: Sheet) -> Any:
    """[row] A journey has two ends."""
    sides = [floats(sheet[side], missing=0) for side in SIDES if sheet[side].null_count < len(sheet)]
    return np.mean(sides, axis=0) if sides else np.zeros(len(sheet))


def _with_trains_matched(sheet: Sheet, case: Case, reading: Reading) -> Sheet:
    sheet.refuse(sheet["train"].is_null(), lambda _: "train is empty. Give counts by train, or by station.")
    if case.timetable is None and case.published is None:
        return sheet
    names = TrainNames(case)
    words = sheet["train"].unique()
    found = [names.trains(word) for word in words.to_pylist()]
    word = positions(sheet["train"], words)
    train = pa.array([min(each) if len(each) == 1 else None for each in found], pa.string()).take(word)
    lost = flags(train.is_null()) & (floats(sheet["passengers"]) > 0)

    def cause(row: int) -> str:
        name = words[word[row]].as_py()
        if found[word[row]]:
            return f"train {name!r} could be any of {listing(sorted(found[word[row]]))}. Give its id."
        leave = "Set import.unknown_stations=drop to leave out the counts of such trains."
        return f"train {name!r} does not run in the case.{suggestion(name, names.ids)} {leave}"

    if reading.options.unknown_stations != "drop":
        sheet.refuse(lost, cause)
    elif lost.any():
        left_out = passenger_count(floats(sheet["passengers"])[lost].sum())
        unknown = listing([repr(each) for each in sheet["train"].filter(lost).unique().to_pylist()])
        reading.notices.append(f"{sheet.source}: left out {left_out} on unknown trains: {unknown}.")
    return sheet.having(train=train).filter(train.is_valid())
