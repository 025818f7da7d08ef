"""A result's detail tables. The manifest keeps their types, so that they read back as they were."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from railcore.io.tables.write import for_people, unguarded, write_csv, write_parquet
from railcore.model.clock import LAST_TIME_S
from railcore.model.tables import TABLES
from railcore.model.tables.conform import conform
from railcore.model.tables.declare import Column, Table

LARGE_ROWS = 100_000
CLOCK_NAME = r"(.*_)?(arrival|departure)_s|(time|start|end|earliest|latest)_s"
PLAIN_TYPES = ("string", "bool", "double", "float", "int8", "int16", "int32", "int64")


def write_detail(name: str, table: pa.Table, folder: Path, parquet: bool) -> dict[str, Any]:
    """Returns the table's entry in the manifest."""
    if name in TABLES:
        raise ValueError(f"The detail table {name!r} would be read as a table of the case.")
    types = {field.name: str(field.type) for field in table.schema}
    suits_csv = len(table) <= LARGE_ROWS and len(types) >= 2 and set(types.values()) <= set(PLAIN_TYPES)
    if parquet or not suits_csv:
        with (folder / f"{name}.parquet").open("wb") as file:
            write_parquet(table, file)
        return {"file": f"{name}.parquet"}
    clocks = [column for column in types if _is_clock(column, table)]
    with (folder / f"{name}.csv").open("wb") as file:
        write_csv(for_people(table, clocks), file)
    return {"file": f"{name}.csv", "types": types, "clocks": clocks}


def _is_clock(name: str, table: pa.Table) -> bool:
    column = table[name]
    if not re.fullmatch(CLOCK_NAME, name) or not pa.types.is_integer(column.type):
        return False
    if name.removesuffix("_s") in table.column_names:  # the name that it would be written under is taken
        return False
    return (pc.min(column).as_py() or 0) >= 0 and (pc.max(column).as_py() or 0) <= LAST_TIME_S


def read_detail(entry: Mapping[str, Any], folder: Path) -> pa.Table:
    file = folder / Path(entry["file"]).name
    if file.suffix == ".parquet":
        from pyarrow.parquet import ParquetFile

        with ParquetFile(file) as parquet:
            return parquet.read()
    types = {name: pa.type_for_alias(alias) for name, alias in entry["types"].items()}
    table = pyarrow.csv.read_csv(
        file,
        pyarrow.csv.ReadOptions(column_names=list(types), skip_rows=1),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=types | dict.fromkeys(entry["clocks"], pa.string()),
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    clocks = tuple(Column(name.removesuffix("_s"), "clock", "", optional=True) for name in entry["clocks"])
    table = conform(table, Table(file.name, "", clocks))
    return pa.table(
        {
            name: unguarded(table[name]) if kind == pa.string() else table[name].cast(kind)
            for name, kind in types.items()
        }
    )
