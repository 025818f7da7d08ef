"""The tables that `--infrastructure` gives."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.folder import table_files
from railcore.io.tables.ids import rematched
from railcore.io.tables.packed import nearest_file
from railcore.io.tables.read import SUFFIXES, is_path, read_table
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import occurrence, pair_keys, positions
from railcore.model.errors import InputError, listing
from railcore.model.tables.conform import conform
from railcore.model.tables.declare import Table
from railcore.model.tables.railway import SECTIONS, STATIONS

NAMES = ("stations", "sections")


class Infrastructure(NamedTuple):
    """An empty cell leaves what the case has. A table that was not given has no rows."""

    source: str
    stations: Sheet
    sections: Sheet


def read_infrastructure(source: Any, reading: Reading) -> Infrastructure:
    """From a folder, or from a dict of the two tables or of their files."""
    given = _tables_in(source, reading)
    stations = _sheet(given, _without_defaults(STATIONS), reading, [])
    sections = _sheet(given, _without_defaults(SECTIONS), reading, stations["station"].to_pylist())
    for end in ("from", "to"):
        sections = rematched(sections, end, stations["station"], reading)
    _refuse_unsound(sections)
    return Infrastructure(str(source) if is_path(source) else "infrastructure", stations, sections)


def _tables_in(source: Any, reading: Reading) -> Mapping[str, Any]:
    if isinstance(source, Mapping) and source and set(source) <= set(NAMES):
        return source
    if not is_path(source):
        raise InputError("infrastructure takes a folder, or a dict with the tables 'stations', 'sections' or both.")
    folder = Path(source).expanduser()
    if not folder.exists():
        raise InputError(f"{source} does not exist.{nearest_file(folder)}")
    if not folder.is_dir():
        raise InputError(f"{source} is a file. Give the folder that holds stations.csv, sections.csv or both.")
    files = {name: file for name, file in table_files(folder).items() if name in NAMES}
    if not files:
        held = listing([file.name for file in sorted(folder.iterdir())]) or "nothing"
        raise InputError(f"{source} has neither stations.csv nor sections.csv. It holds {held}.")
    others = [file for file in sorted(folder.iterdir()) if file not in files.values()]
    if unread := [file.name for file in others if file.name.lower().endswith(SUFFIXES)]:
        reading.notices.append(f"Only stations and sections are read from {source}, and not {listing(unread)}.")
    return files


def _without_defaults(declared: Table) -> Table:
    columns = (replace(column, optional=column.name not in declared.key, default=None) for column in declared.columns)
    return replace(declared, columns=tuple(columns))


def _sheet(given: Mapping[str, Any], declared: Table, reading: Reading, known: list[str]) -> Sheet:
    if declared.name in given:
        return read_table(given[declared.name], declared, reading, set(known))
    return Sheet.of(declared.name, conform({name: pa.array([], pa.string()) for name in declared.key}, declared))


def _refuse_unsound(sections: Sheet) -> None:
    ends = pc.unique(pa.chunked_array([*sections["from"].chunks, *sections["to"].chunks], pa.string()))
    start, end = positions(sections["from"], ends), positions(sections["to"], ends)
    sections.refuse(start == end, lambda row: f"it joins {sections['from'][row]} to itself.")
    sections.refuse(
        occurrence(pair_keys(np.minimum(start, end), np.maximum(start, end))) > 0,
        lambda row: f"{sections['from'][row]} to {sections['to'][row]} is given twice. One row serves both directions.",
    )
