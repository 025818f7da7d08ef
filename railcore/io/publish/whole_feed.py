"""The agency's feed with all its files, and its copy with some rows changed."""

import shutil
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from railcore.io import limits
from railcore.io.destination import SYSTEM_FILES
from railcore.io.folder import DEMANDS, table_files
from railcore.io.gtfs.feed import KEY_FILE, ZIP_ERRORS, Feed
from railcore.io.publish.text_file import Edits, TextFile, text_column
from railcore.io.tables.header import without_empty_rows
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.errors import InputError, listing
from railcore.model.tables.declare import Table

BLOCK_BYTES = 1 << 20
HEADER_BYTES = 1 << 12


class WholeFeed(Feed):
    """Each file is parsed once, and collects its `edits`."""

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        self.edits: dict[str, Edits] = defaultdict(Edits)
        self._files: dict[str, TextFile] = {}

    def file(self, declared: Table) -> TextFile:
        """One that is missing or blank has the columns that it needs, and no rows."""
        if declared.name not in self._files:
            name, size = self._members.get(declared.name, (declared.name, 0))
            self._refuse_too_large(name, size)
            data = self._bytes(name) if size else b""
            if not data[:64].strip(b"\xef\xbb\xbf\xff\xfe\0 \r\n"):
                needed = [column for column in declared.columns if not column.optional] or declared.columns
                data = ",".join(column.name for column in needed).encode() + b"\n"
            self._files[declared.name] = TextFile(data, f"{self.path}/{name}", declared, self.reading)
        return self._files[declared.name]

    def text(self, declared: Table, *, optional: bool = False) -> Sheet:
        if not self.has(declared):
            return super().text(declared, optional=optional)
        sheet = self.file(declared).sheet
        if any(column.name not in sheet and not column.optional for column in declared.columns):
            return super().text(declared, optional=optional)  # which says what is missing
        known = {column.name for column in declared.columns}
        return without_empty_rows(sheet.without(*(name for name in sheet.table.column_names if name not in known)))

    def distinct(self, declared: Table, column: str) -> list[str]:
        """The values in one column of a file that is not edited, and may be large or missing."""
        return text_column(super().text(declared, optional=True), column).unique().to_pylist()

    def headers(self) -> Iterator[tuple[str, str]]:
        """The name and the first line of each text file, in lower case."""
        for name, (stored, _) in self._members.items():
            if name.endswith(".txt"):
                top = self._top_bytes(stored).replace(b"\0", b"").lstrip()
                yield name, b"".join(top.splitlines()[:1]).decode("ascii", "ignore").lower()

    def _top_bytes(self, name: str) -> bytes:
        try:
            if self.path.is_dir():
                with (self.path / name).open("rb") as file:
                    return file.read(HEADER_BYTES)
            with zipfile.ZipFile(self.path) as archive, archive.open(name) as member:
                return member.read(HEADER_BYTES)
        except ZIP_ERRORS as error:
            raise InputError(f"{self.path}/{name} cannot be read: {error}.") from None

    def _refuse_too_large(self, name: str, size: int) -> None:
        packed = size if self.path.is_dir() else self.path.stat().st_size
        limits.unpacked(size, packed, f"{self.path}/{name}")

    @property
    def edited_files(self) -> list[str]:
        return sorted(name for name, edits in self.edits.items() if edits)

    def write(self, path: Path, notices: list[str]) -> None:
        """A zip of every file. A zip's files keep their places in it, and those of a folder go at the top."""
        home = PurePosixPath(self._members[KEY_FILE][0]).parent
        edited = {self._members.get(name, (str(home / name),))[0]: name for name in self.edited_files}
        with zipfile.ZipFile(path, "w") as copy:

            def put_edited(stored: str, as_name: str) -> None:
                name = edited.pop(stored)
                copy.writestr(_member(as_name), self._files[name].edited(self.edits[name]))

            if self.path.is_dir():
                for file in _published_files(self.path / home, notices):
                    if (stored := str(home / file.name)) in edited:
                        put_edited(stored, file.name)
                    else:
                        copy.writestr(_member(file.name), self._bytes(stored))
                for stored in list(edited):
                    put_edited(stored, edited[stored])
                return
            with zipfile.ZipFile(self.path) as archive:
                for stored in dict.fromkeys(archive.namelist()):
                    if stored in edited:
                        put_edited(stored, stored)
                    else:
                        self._copy_member(archive, archive.getinfo(stored), copy)
            for stored in list(edited):
                put_edited(stored, stored)

    def _copy_member(self, archive: zipfile.ZipFile, info: zipfile.ZipInfo, copy: zipfile.ZipFile) -> None:
        self._refuse_too_large(info.filename, info.file_size)
        member = _member(info.filename)
        member.date_time = info.date_time
        member.external_attr = info.external_attr
        member.file_size = info.file_size  # by which the zip knows whether it needs long offsets
        with copy.open(member, "w") as target:
            try:
                with archive.open(info) as source:
                    shutil.copyfileobj(source, target, BLOCK_BYTES)
            except OSError:
                raise  # the disk's fault, and not the feed's
            except ZIP_ERRORS as error:
                raise InputError(f"{self.path}/{info.filename} cannot be read: {error}.") from None


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)  # undated, so that one plan gives one file
    member.compress_type = zipfile.ZIP_DEFLATED
    member.external_attr = 0o644 << 16  # a zip keeps Unix permissions in the upper half
    return member


def _published_files(folder: Path, notices: list[str]) -> list[Path]:
    """Without the demand that railcore reads beside a feed, and without zips, which may be earlier exports."""
    demand = [file for name, file in table_files(folder).items() if name in DEMANDS]
    visible = [path for path in sorted(folder.iterdir()) if path.name[0] != "." and path.name not in SYSTEM_FILES]
    others = [path for path in visible if path in demand or path.suffix.lower() == ".zip" or not path.is_file()]
    if others:
        notices.append(f"Left out of the zip, as no part of a feed: {listing([path.name for path in others])}.")
    return [path for path in visible if path not in others]
