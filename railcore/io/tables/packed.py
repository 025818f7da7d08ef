"""The bytes of a file that may be compressed."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from railcore.io import limits
from railcore.model.errors import InputError, suggestion

BLOCK_BYTES = 1 << 24
FIRST_BLOCK_BYTES = 1 << 20  # enough to tell what a file holds
UNREADABLE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_bytes(path: Path) -> bytes:
    whole = io.BytesIO()
    for block in read_blocks(path):
        whole.write(block)
    return whole.getvalue()


def read_blocks(path: Path) -> Iterator[bytes]:
    """The file's contents, unpacked, a block at a time."""
    try:
        limits.within(limits.FILE_BYTES, path.stat().st_size, f"{path} has {{}} bytes")
        with path.open("rb") as opened:
            file = opened if opened.seekable() else io.BytesIO(opened.read())  # a pipe can be read only once
            packed_size = file.seek(0, io.SEEK_END)
            file.seek(0)
            contents = _unpacked(file)
            size = 0
            while block := contents.read(BLOCK_BYTES if size else FIRST_BLOCK_BYTES):
                size += len(block)
                limits.unpacked(size, packed_size, str(path))
                yield block
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.{nearest_file(path)}") from None
    except InputError:
        raise
    except UNREADABLE as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def _unpacked(file: Any) -> Any:
    """By its first bytes. A zip of several files, such as a workbook, stays as it is."""
    start = file.read(10)
    members = _members(file) if start.startswith(b"PK\x03\x04") else []
    file.seek(0)
    if len(members) == 1:
        return zipfile.ZipFile(file).open(members[0])
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if re.match(rb"BZh\d1AY&SY", start):
        return bz2.open(file)
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.open(file)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(file, "zstd")
    return file


def _members(file: Any) -> list[str]:
    """The files of a zip, without what macOS adds. None of a damaged one, which the reader of workbooks refuses."""
    try:
        return [name for name in zipfile.ZipFile(file).namelist() if not re.search(r"/$|^__MACOSX/", name)]
    except UNREADABLE:
        return []


def nearest_file(path: Path) -> str:
    return suggestion(path.name, [file.name for file in path.parent.glob("*")])
