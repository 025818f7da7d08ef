"""The files of a feed, in a zip or a folder, at its top or in a subfolder."""

import lzma
import zipfile
import zlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.tables.delimited import read_delimited
from railcore.io.tables.header import headed
from railcore.io.tables.read import typed
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.errors import InputError, counted, listing
from railcore.model.tables.declare import Table

Answer = TypeVar("Answer")

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, ValueError)
KEY_FILE = "stop_times.txt"  # the file by which a feed is known


def is_feed_folder(folder: Path) -> bool:
    return any(path.name.lower() in (KEY_FILE, "trips.txt") for path in _near_top(folder))


def _near_top(folder: Path) -> list[Path]:
    return [*folder.glob("*.[tT][xX][tT]"), *folder.glob("*/*.[tT][xX][tT]")]


def in_background(work: Callable[[], Answer]) -> "Future[Answer]":
    pool = ThreadPoolExecutor(1, "railcore")
    answer = pool.submit(work)
    pool.shutdown(wait=False)
    return answer


def _file_sizes(path: Path) -> dict[str, int]:
    """The unpacked size of each file in a zip, or of each text file near the top of a folder."""
    if path.is_dir():
        return {file.relative_to(path).as_posix(): file.stat().st_size for file in _near_top(path)}
    try:
        with zipfile.ZipFile(path) as archive:
            return {member.filename: member.file_size for member in archive.infolist()}
    except ZIP_ERRORS as error:
        raise InputError(f"{path} cannot be opened as a GTFS zip: {error}.") from None


def _feed_files(path: Path) -> dict[str, tuple[str, int]]:
    """The name as it is stored and the size of each file of the feed, by its name in lower case."""
    sizes = _file_sizes(path)
    files = {name: PurePosixPath(name.replace("\\", "/").lower()) for name in sizes if "__MACOSX" not in name}
    folders = sorted({file.parent for file in files.values() if file.name == KEY_FILE})
    if not folders:
        raise InputError(
            f"{path} is not a GTFS feed: it has no {KEY_FILE}. It holds {listing(list(files)) or 'nothing'}."
        )
    at_top = not folders[0].parts
    if len(folders) > 1 and not at_top:
        raise InputError(f"{path} holds several feeds, in {listing(list(map(str, folders)))}. Give one of them.")
    return {file.name: (name, sizes[name]) for name, file in files.items() if file.parent == folders[0]}


class Feed:
    def __init__(self, path: Path, reading: Reading) -> None:
        self.path = path
        self.reading = reading
        self._members = _feed_files(path)
        self._ahead: dict[str, Future[tuple[Sheet, Reading]]] = {}

    def has(self, declared: Table) -> bool:
        return declared.name in self._members

    def read_ahead(self, declared: Table) -> None:
        """Start on a large file while the small ones are read."""
        reading = Reading(self.reading.options)
        self._ahead[declared.name] = in_background(lambda: (self._text(declared, False, reading), reading))

    def text(self, declared: Table, *, optional: bool = False) -> Sheet:
        """A file's declared columns, as text. An optional file that is missing or blank has no rows."""
        if declared.name not in self._ahead:
            return self._text(declared, optional, self.reading)
        sheet, reading = self._ahead.pop(declared.name).result()
        self.reading.notices.extend(reading.notices)
        return sheet

    def _text(self, declared: Table, optional: bool, reading: Reading) -> Sheet:
        if not self.has(declared) and not optional:
            raise InputError(f"{self.path} has no {declared.name}, which a GTFS feed needs.")
        name, size = self._members.get(declared.name, (declared.name, 0))
        source = f"{self.path}/{name}"
        packed = size if self.path.is_dir() else self.path.stat().st_size
        limits.unpacked(size, packed, source)
        data = self._bytes(name) if size else b""
        if optional and not data[:64].strip(b"\xef\xbb\xbf\xff\xfe\0 \r\n"):
            return Sheet.of(source, pa.table({column.name: pa.array([], pa.string()) for column in declared.columns}))
        sheet = headed(read_delimited(data, source, reading), declared, others=False)
        if any(column.name not in sheet and not column.optional for column in declared.columns):
            typed(sheet, declared, reading)  # says what is missing, before a caller selects rows by it
        return sheet

    def table(self, declared: Table, *, optional: bool = False) -> Sheet:
        return typed(self._without_copies(self.text(declared, optional=optional)), declared, self.reading)

    def _without_copies(self, sheet: Sheet) -> Sheet:
        """Feeds that were merged repeat whole rows. Only an id whose rows differ is a fault."""
        names = sheet.table.column_names
        if any(len(pc.unique(sheet[name])) == len(sheet) for name in names if name.endswith("_id")):
            return sheet
        numbered = sheet.table.append_column("#", pa.array(np.arange(len(sheet))))
        distinct = numbered.group_by(names, use_threads=False).aggregate([("#", "min")])
        first = np.sort(distinct["#_min"].to_numpy())
        if copies := len(sheet) - len(first):
            self.reading.notices.append(f"Left out {counted(copies, 'repeated row')} of {sheet.source}.")
        return sheet.take(first)

    def _bytes(self, name: str) -> bytes:
        try:
            if self.path.is_dir():
                return (self.path / name).read_bytes()
            with zipfile.ZipFile(self.path) as archive, archive.open(name) as member:
                return member.read(archive.getinfo(name).file_size + 1)  # never more than it declared
        except ZIP_ERRORS as error:
            raise InputError(f"{self.path}/{name} cannot be read: {error}.") from None
