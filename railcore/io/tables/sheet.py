"""A table that remembers where its rows came from, so that a message can name the file and the row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Longs, flags
from railcore.model.errors import InputError, TableError, TableProblem
from railcore.model.parameters.importing import Import
from railcore.model.tables.conform import across_columns, as_text, faults


@dataclass(frozen=True)
class Reading:
    """One load: its `[import]` settings, and what it has assumed or left out so far."""

    options: Import = field(default_factory=Import)
    notices: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)  # to be written into the case


@dataclass(frozen=True)
class Sheet:
    """A table as it is being read, with the name of its source and the number that each row has there."""

    source: str
    table: pa.Table
    row: Longs  # each row's number in the source, counted from 1 as a spreadsheet does
    delimiter: str = ""  # of a text file
    exact: frozenset[str] = frozenset()  # a workbook's numbers that would be ambiguous as text, such as 1.234
    named: bool = False  # it came with column names and types, as Parquet and data frames do
    plain: bool = False  # its numbers have lost their separators and decimal commas

    @staticmethod
    def of(source: str, table: pa.Table, delimiter: str = "") -> "Sheet":
        return Sheet(source=source, table=table, row=np.arange(1, len(table) + 1), delimiter=delimiter)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> Any:
        return self.table[column]

    def __contains__(self, column: str) -> bool:
        return column in self.table.column_names

    def having(self, **columns: Any) -> "Sheet":
        """With these columns added or replaced."""
        present = dict(zip(self.table.column_names, self.table.columns))
        return replace(self, table=pa.table(present | columns))

    def without(self, *columns: str) -> "Sheet":
        present = sorted({column for column in columns if column in self})
        return replace(self, table=self.table.drop_columns(present))

    def text(self, column: str) -> Any:
        """A column as text, whatever type a Parquet file or a data frame gave it."""
        try:
            return as_text(self[column])
        except pa.ArrowException:
            kind = self[column].type
            raise InputError(f"{self.source}: the column {column!r} holds {kind}, which cannot be used.") from None

    def take(self, rows: Any) -> "Sheet":
        return replace(self, table=self.table.take(rows), row=self.row[rows])

    def filter(self, keep: Any) -> "Sheet":
        keep = flags(keep, missing=False)
        if keep.all():
            return self
        mask = pa.array(keep)
        columns = across_columns(lambda column: column.filter(mask), self.table.columns, len(self))
        return replace(self, table=pa.table(columns, self.table.column_names), row=self.row[keep])

    def where(self, row: int | None) -> str:
        return self.source if row is None else f"{self.source}, row {self.row[row]}"

    def refuse(self, bad: Any, cause: Callable[[int], str]) -> None:
        """Raise if any row is bad."""
        self.raise_any(faults(self.source, bad, cause))

    def raise_any(self, problems: Iterable[TableProblem]) -> None:
        if found := list(problems):
            raise TableError(found).located(lambda _, row: self.where(row)) from None
