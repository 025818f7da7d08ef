"""Clock times in their usual spellings, to `HH:MM:SS`."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.clock import CLOCK_PATTERN, format_clock
from railcore.model.tables.conform import by_distinct

CLOCK = re.compile(
    r"(?:(?P<days>\d) days?,? |1899-12-3[01][ t]|1900-01-0(?P<overflow>\d)[ t])?"
    r"(?P<hours>\d{1,3})(?:(?: ?h ?|[:.](?=\d\d ?[ap])|:)(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m?\.?|(?P<unit>h|hrs?|uhr))?",
    re.ASCII,
)
DAY_FRACTION = re.compile(r"[01][.,]\d{5,}", re.ASCII)  # a time cell that lost its format; 0.25 could be 00:25


def clock_s(text: str) -> int | None:
    """Seconds, or None for what is no clock time. A bare number is none: 7 may be hours, minutes or seconds."""
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    if DAY_FRACTION.fullmatch(text):
        return round(float(text.replace(",", ".")) * 86400)
    text = re.sub(r"^pt(\d+)h(\d\d)m([\d.]+)s$", r"\1:\2:\3", text)  # an ods file holds 25:10 as PT25H10M00S
    match = CLOCK.fullmatch(text)
    if match is None or not (match["minutes"] or match["half"] or match["unit"]):
        return None
    hours = int(match["hours"])
    if match["half"]:
        if hours > 12:
            return None
        hours %= 12
        if match["half"] == "p":
            hours += 12
    hours += 24 * int(match["days"] or match["overflow"] or 0)
    minutes = int(match["minutes"] or 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    return 3600 * hours + 60 * minutes + round(seconds)


def each_distinct(cells: Any, convert: Callable[[Any], Any], kind: pa.DataType) -> Any:
    """A column converted by a Python function, which sees each value once."""
    return by_distinct(cells, lambda distinct: pa.array(map(convert, distinct.to_pylist()), kind))


def plain_clocks(text: pa.Array) -> pa.Array:
    """What is no clock time stays as it is."""
    if pc.all(pc.match_substring_regex(text, CLOCK_PATTERN), min_count=0).as_py():
        return text
    times_s = ((cell, clock_s(cell)) for cell in text.to_pylist())
    return pa.array([cell if time_s is None else format_clock(time_s) for cell, time_s in times_s], pa.string())
