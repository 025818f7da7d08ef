"""The sheets of a workbook (xlsx, xls, xlsb, ods) as grids of text."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree

from railcore.io import limits
from railcore.io.tables.delimited import grid
from railcore.io.tables.numbers import AMBIGUOUS
from railcore.io.tables.sheet import Sheet
from railcore.model.clock import format_clock
from railcore.model.errors import InputError

ZIP = b"PK\x03\x04"  # how xlsx, xlsb and ods files begin
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # how xls files begin
DAY_ZERO = datetime(1899, 12, 31)  # a time of 24:00 or more comes as a date just after this
NO_VALUE = re.compile(  # an error, or a formula that was never calculated
    rb'<c r="([A-Z]{1,3})(\d+)"[^>]*(?:t="e"[^>]*(?<!/)>|(?<!t="str")(?<!/)><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>)'
)


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP, COMPOUND_FILE))


class Workbook:
    """`names` are those of its worksheets, the visible ones first."""

    def __init__(self, data: bytes, source: str, notices: list[str]) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._data = data
        self._source = source
        self._notices = notices
        with self._reading():
            if data.startswith(ZIP):
                with zipfile.ZipFile(io.BytesIO(data)) as archive:
                    size = sum(member.file_size for member in archive.infolist())
                limits.unpacked(size, len(data), source, limits.WORKBOOK_BYTES)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sorted(sheets, key=lambda one: one.visible != SheetVisibleEnum.Visible)]

    def grid(self, name: str) -> Sheet:
        source = f"{self._source}, sheet {name!r}" if len(self.names) > 1 else self._source
        with self._reading():
            sheet = self._book.get_sheet_by_name(name, load_merged_cells=False)
            last_row, last_column = sheet.end or (0, 0)
            _refuse_too_many((last_row + 1) * (last_column + 1), source)
            cells = sheet.to_python(skip_empty_area=False)
        rows = [[cell if type(cell) is str else _text(cell) for cell in row] for row in cells]
        for row, column in self._without_value(name):
            if row < len(rows) and column < len(rows[row]) and not rows[row][column]:
                rows[row][column] = "#N/A"
        fractions = {_text(cell) for row in cells for cell in row if type(cell) is float and not cell.is_integer()}
        exact = frozenset(text for text in fractions if re.fullmatch(AMBIGUOUS, text))
        return replace(Sheet.of(source, grid(rows, source, min_width=1)), exact=exact)

    def _without_value(self, name: str) -> Iterator[tuple[int, int]]:
        """The cells of an xlsx sheet that hold an error, which the library gives as if they were empty."""
        try:
            cells = NO_VALUE.findall(self._xlsx_sheet(name))
        except (KeyError, ValueError, ElementTree.ParseError, zipfile.BadZipFile) as error:
            self._notices.append(
                f"{self._source} could not be searched for cells that hold an error ({error}). Any are read as empty."
            )
            return
        for letters, row in cells:
            yield int(row) - 1, _column_index(letters)

    def _xlsx_sheet(self, name: str) -> bytes:
        """Its XML; nothing for a workbook of another kind."""
        if not self._data.startswith(ZIP):
            return b""
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                return b""
            sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            [sheet] = (sheet for sheet in sheets if sheet.get("name") == name)
            [link] = (value for key, value in sheet.items() if key.endswith("}id"))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            [target] = (item.attrib["Target"] for item in links if item.get("Id") == link)
            return archive.read(target.removeprefix("/") if target.startswith("/") else f"xl/{target}")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, KeyboardInterrupt):
            raise
        except BaseException as error:  # a panic of the library is no Exception
            if asked := re.search(r"(\d+) cells requested", str(error)):  # past a higher limit of the library's own
                _refuse_too_many(int(asked[1]), self._source)
            raise InputError(f"{self._source} cannot be read as a workbook: {error}.") from None


def _column_index(letters: bytes) -> int:
    """0 for A, 25 for Z, 26 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _refuse_too_many(cells: int, source: str) -> None:
    remedy = "Delete any stray cells far from the table, or save it as CSV."
    limits.within(limits.WORKBOOK_CELLS, cells, f"{source} spans {{}} cells", remedy)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, time):
        cell = datetime.combine(DAY_ZERO, cell)
    elif type(cell) is date and cell.year <= DAY_ZERO.year + 1:
        cell = datetime.combine(cell, time())
    if isinstance(cell, datetime):
        if cell.year > DAY_ZERO.year + 1:
            if cell.year < datetime.max.year:
                cell += timedelta(seconds=0.5)  # isoformat rounds down
            return cell.isoformat(" ", "seconds")
        cell -= DAY_ZERO
    return format_clock(cell.total_seconds()) if isinstance(cell, timedelta) else str(cell)
