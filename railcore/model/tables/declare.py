"""How a table is declared. Validation, messages, files and the manual all read these declarations."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import pyarrow as pa

Kind = Literal["id", "text", "integer", "number", "flag", "clock"]

ARROW_TYPES = {
    "id": pa.string(),
    "text": pa.string(),
    "integer": pa.int32(),
    "number": pa.float64(),
    "flag": pa.bool_(),
    "clock": pa.int32(),
}


@dataclass(frozen=True, slots=True)
class Column:
    name: str  # as in a file
    kind: Kind
    meaning: str
    _: KW_ONLY
    unit: str = ""
    optional: bool = False  # may be absent, or empty in any row
    omissible: bool = False  # an optional column that a table holds only if it was given
    default: object = None  # fills the empty cells of an optional column
    least: float = 0
    most: float = 1e9
    positive: bool = False  # zero is refused too
    refers_to: str | None = None  # the table whose first column holds these ids
    choices: tuple[str, ...] = ()  # the only words that it may hold, in any case of letters

    @property
    def field(self) -> str:
        """The name in a Case, where clock times are seconds."""
        return f"{self.name}_s" if self.kind == "clock" else self.name


@dataclass(frozen=True, slots=True)
class Table:
    name: str
    meaning: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()  # no two rows may agree in all of these
    most_rows: int = 20_000_000


def station(name: str, meaning: str) -> Column:
    return Column(name, "id", meaning, refers_to="stations")


def duration(name: str, meaning: str, *, optional: bool = False, default: int | None = None) -> Column:
    return Column(name, "integer", meaning, unit="s", optional=optional, default=default, most=2 * 86400)
