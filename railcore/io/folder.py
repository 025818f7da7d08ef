"""A case folder."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from railcore.io.manifest import FORMAT, refuse_newer
from railcore.io.tables.encoding import to_utf8
from railcore.io.tables.header import folded
from railcore.io.tables.ids import rematched
from railcore.io.tables.packed import read_bytes
from railcore.io.tables.read import SUFFIXES, read_table
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.errors import InputError, TableError, listing
from railcore.model.parameters import Parameters, flattened
from railcore.model.tables import TABLES

DEMANDS = ("demand", "extra_demand")
SETTINGS = "case.toml"
# A table, its column, and another table that has the same ids in such a column, though it need not have them all.
LOOSE_REFERENCES = (
    ("trains", "route", "routes"),
    ("lines", "route", "routes"),
    ("published_routes", "route", "routes"),
    ("published_routes", "route", "trains"),
    ("lines", "route", "trains"),
    ("routes", "agency", "agencies"),
    ("trains", "stock", "stock"),
    ("stock", "stock", "trains"),
    ("published_routes", "stock", "trains"),
)


def table_files(folder: Path) -> dict[str, Path]:
    """The file of each table that the folder has, in the order of the declarations."""
    found: dict[str, list[Path]] = {name: [] for name in TABLES}
    for file in sorted(folder.iterdir()):
        name, dot, suffix = file.name.lower().partition(".")
        if name in found and (dot + suffix in SUFFIXES or (name in DEMANDS and suffix == "omx")):
            found[name].append(file)
    for name, files in found.items():
        if len(files) > 1:
            raise InputError(f"{folder} has {name} twice, in {listing([file.name for file in files])}. Keep one.")
    return {name: files[0] for name, files in found.items() if files}


def note_misnamed(folder: Path, reading: Reading) -> None:
    """Other files are the user's own business, unless they look like one that the folder lacks."""
    present = set(table_files(folder))
    if _settings_file(folder):
        present.add("case")
    file_names = {name: f"{name}.csv" for name in TABLES} | {"case": SETTINGS}
    absent = {_singular(name): file_name for name, file_name in file_names.items() if name not in present}
    for file in sorted(folder.iterdir()):
        meant = absent.get(_singular(file.name.partition(".")[0]))
        if meant and file.is_file():
            reading.notices.append(f"{file} is not read. If it should be, name it {meant}.")


def _singular(name: str) -> str:
    return folded(name).rstrip("s")


def _settings_file(folder: Path) -> Path | None:
    return max((file for file in folder.iterdir() if file.name.lower() == SETTINGS), default=None)


def read_settings(folder: Path, reading: Reading) -> tuple[str, dict[str, Any]]:
    """The case's name and the settings of its `case.toml`, which have been checked."""
    file = _settings_file(folder)
    if file is None:
        return folder.resolve().name, {}
    text = to_utf8(read_bytes(file), str(file), reading).decode()
    try:
        written = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        bare = re.search(r"=\s*(\d+:\d\d(:\d\d)?)\s*(#|$)", text, re.MULTILINE)
        hint = f' Put clock times in quotation marks: "{bare[1]}".' if bare else ""
        raise InputError(f"{file} is not valid TOML: {error}.{hint}") from None
    refuse_newer(written.pop("format", FORMAT), file)
    name = str(written.pop("name", folder.resolve().name))
    settings = flattened(written)
    try:
        parameters = Parameters().updated(settings)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    files = {"import.station_map": parameters.import_.station_map, "delays.observed": parameters.delays.observed}
    return name, settings | {key: str(folder / Path(file).expanduser()) for key, file in files.items() if file}


def read_tables(sources: Mapping[str, Any], reading: Reading, present: Mapping[str, Any]) -> dict[str, Sheet]:
    """Each table, with its ids matched to those of the tables before it and of those already `present`."""
    ids = {name: table.column(0) for name, table in present.items()}
    sheets = {}
    for name, declared in TABLES.items():
        if name not in sources:
            continue
        stations = set(ids["stations"].to_pylist()) if "stations" in ids else set()
        sheet = read_table(sources[name], declared, reading, stations)
        for column in declared.columns:
            referred = "trains" if column.name == "train" else column.refers_to
            if referred in ids and referred != name:
                sheet = rematched(sheet, column.name, ids[referred], reading)
        sheets[name] = sheet
        ids[name] = sheet.table.column(0)
    for name, key, referred in LOOSE_REFERENCES:
        if name in sheets and referred in sheets:
            sheets[name] = rematched(sheets[name], key, sheets[referred][key], reading)
    _note_unknown_ids(sheets, reading)
    return sheets


def _note_unknown_ids(sheets: Mapping[str, Sheet], reading: Reading) -> None:
    """Give a notice for unknown ids that are no error, but whose rows have less effect than the user may expect."""

    def unknown_ids(name: str, column: str, *homes: str) -> list[str]:
        if name not in sheets or homes[0] not in sheets:
            return []
        known = {each for home in homes if home in sheets for each in sheets[home][column].unique().to_pylist()}
        return [each for each in sheets[name][column].unique().drop_null().to_pylist() if each not in known]

    for name, column, home in (("trains", "route", "routes"), ("routes", "agency", "agencies")):
        if unknown := unknown_ids(name, column, home):
            reading.notices.append(
                f"{sheets[name].source}: {home} lacks the {column} {listing(unknown)}, so an exported feed makes up "
                "what it must say of that."
            )
    for name in ("calls", "trips"):
        if unknown := unknown_ids(name, "train", "trains", "published"):
            reading.notices.append(
                f"{sheets[name].source}: the rows of {listing(unknown)} are not used: no such train."
            )


@contextmanager
def locating_faults(sheets: Mapping[str, Sheet], home: Path) -> Iterator[None]:
    """Reword a `TableError` from building a case, so that it names the file and the row."""

    def where(table: str, row: int | None) -> str:
        if table in sheets:
            return sheets[table].where(row)
        return f"{home}, {table}" + ("" if row is None else f", row index {row}")

    try:
        yield
    except TableError as error:
        raise error.located(where) from None
