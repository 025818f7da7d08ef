"""`export` in a batch. Workers share no disk, so the agency's feed travels with the case's tables."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from railcore.batch.job import Export
from railcore.io.publish.export import export_feed
from railcore.io.publish.whole_feed import WholeFeed
from railcore.io.tables.packed import read_bytes
from railcore.io.tables.sheet import Reading
from railcore.model.case import Case
from railcore.model.errors import InputError
from railcore.model.result import Result

NEW_FEED = "feed.zip"  # in a run's folder


def zipped(feed: Path, notices: list[str]) -> bytes:
    whole = WholeFeed(feed, Reading())  # which refuses what is no feed
    if not feed.is_dir():
        return read_bytes(feed)
    with tempfile.TemporaryDirectory(prefix="railcore-") as scratch:
        copy = Path(scratch, "feed.zip")
        whole.write(copy, notices)
        return copy.read_bytes()


def exported(case: Case, export: Export, feed: bytes, **limits: Any) -> tuple[Result, bytes]:
    """The result and the new feed. Messages name the feed as the batch file does."""
    with tempfile.TemporaryDirectory(prefix="railcore-") as scratch:
        into, out = Path(scratch, "into.zip"), Path(scratch, NEW_FEED)
        into.write_bytes(feed)
        try:
            result = export_feed(case, into, export.start, export.end, out, **limits)
        except InputError as error:
            raise InputError(str(error).replace(str(into), export.into)) from None
        return replace(result, notices=(*result.notices, *export.notices)), out.read_bytes()
