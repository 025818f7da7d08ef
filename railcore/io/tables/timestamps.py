"""A column of timestamps, as fare systems and databases write them."""

import re
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.clocks import clock_s
from railcore.io.tables.dates import SERIAL_DAY_ZERO
from railcore.model.arrays import Flags, Floats, Ints, flags, floats, gather, ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.dates import date_readings
from railcore.model.tables.conform import as_text

DAY_S = 86400
UNIX_DAY_ZERO = date(1970, 1, 1).toordinal()
UNIX_S = (3e8, 5e9)  # 1979 to 2128. No two units of Unix time share a number within these
SERIAL_DAYS = (3e4, 7e4)  # a spreadsheet's, 1982 to 2091
NO_VALUE = ("null", "(null)", "<null>", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "nil", "\\n", "-", "--", "?")
NO_TIME = (*NO_VALUE, "0000-00-00 00:00:00", "0000-00-00")
ZONE = r"\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?(?: UTC)?)?(?:\[[\w/+-]+\])?$"
HALF = r"(?:[.,:]\d+)?\s*(?:(?P<half>[AP])\.?\s?M\.?)?"
SPELLINGS = (  # the commonest first
    r"(?i)^(?:(?P<date>.{6,}?)[T\s,:_]+)?(?P<hours>\d\d?):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d))?",
    r"(?i)^(?P<date>.{6,}?)[T\s,_]+(?P<hours>\d\d?)(?:[.h](?P<minutes>[0-5]\d)(?:\.(?P<seconds>[0-5]\d))?)?",
    r"(?i)^(?:(?P<date>(?:19|20)\d{6})[T\s_]?)?(?P<hours>[0-2]\d)(?P<minutes>[0-5]\d)(?P<seconds>[0-5]\d)(?:\d{3})?",
    r"(?i)^(?P<date>(?:19|20)\d{6})[T\s_]?(?P<hours>[0-2]\d)(?P<minutes>[0-5]\d)(?P<seconds>)",
)


class Timestamps(NamedTuple):
    """Dates are kept as they are written, since a later row may be needed to tell the day from the month."""

    dates: pa.Array  # each once
    date: Ints  # [row] which of those; -1 for none
    time_s: Floats  # [row] since midnight, in whole seconds; NaN for none
    offset_s: Floats  # [row] ahead of UTC; NaN for none
    unread: Flags  # [row] the cell holds something else


def read_timestamps(cells: Any) -> Timestamps:
    """A cell may hold a date, a time of day, or both."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if pa.types.is_duration(cells.type):
        seconds = floats(cells.cast(pa.duration("s"), safe=False).cast(pa.int64()), missing=np.nan)
        return _of_unix_time(seconds + np.nan, utc=False)._replace(time_s=seconds)
    if pa.types.is_timestamp(cells.type):
        return _of_unix_time(_whole_seconds(cells), utc=cells.type.tz is not None)
    text = as_text(pa.chunked_array([cells])).combine_chunks()
    if (iso := _of_plain_iso(text)) is not None:
        return iso
    if pc.all(pc.ascii_is_decimal(text)).as_py() and not np.any((stamps := _numbers(text)).unread):
        return stamps
    encoded = text.dictionary_encode()
    stamps = _of_any_spelling(encoded.dictionary)
    which = ints(encoded.indices, missing=-1)
    return Timestamps(
        dates=stamps.dates,
        date=gather(stamps.date, which, -1),
        time_s=gather(stamps.time_s, which, np.nan),
        offset_s=gather(stamps.offset_s, which, np.nan),
        unread=gather(stamps.unread, which, False),
    )


def _of_unix_time(seconds: Floats, utc: bool) -> Timestamps:
    unread = np.abs(seconds) > 6e10  # past what a date can hold
    days = np.floor(np.where(unread, np.nan, seconds) / DAY_S)
    encoded = pa.array(np.nan_to_num(days).astype(np.int32), mask=np.isnan(days)).dictionary_encode()
    return Timestamps(
        dates=encoded.dictionary.cast(pa.date32()).cast(pa.string()),
        date=ints(encoded.indices, missing=-1),
        time_s=seconds - DAY_S * days,
        offset_s=np.where(np.isnan(days), np.nan, 0.0 if utc else np.nan),
        unread=unread,
    )


def _of_plain_iso(text: pa.Array) -> Timestamps | None:
    """Arrow reads ISO 8601 many times faster than a pattern does, if every cell has a time, and all or none a zone."""
    if pc.any(short := pc.less(pc.binary_length(text), len("2026-03-04 07:58"))).as_py():
        if not pc.all(pc.is_in(pc.utf8_lower(text.filter(short)), pa.array(NO_TIME))).as_py():
            return None
        text = pc.if_else(short, None, text)
    if (seconds := _iso_s(text, None)) is not None:
        return _of_unix_time(seconds, utc=False)
    if (seconds := _iso_s(text, "UTC")) is None:
        return None
    endings = pc.utf8_slice_codeunits(text, -len("+01:00")).dictionary_encode()
    zones = pc.extract_regex(endings.dictionary, r"(?P<zone>Z|[+-][\d:]+)$").field("zone").to_pylist()
    offset_s = gather(floats([_offset_s(zone) for zone in zones]), ints(endings.indices, missing=-1), np.nan)
    return _of_unix_time(seconds + offset_s, utc=False)._replace(offset_s=offset_s)


def _iso_s(text: pa.Array, zone: str | None) -> Floats | None:
    try:
        text[:100].cast(pa.timestamp("ns", zone))  # a failure is slow, so a few cells go first
        return _whole_seconds(text.cast(pa.timestamp("ns", zone)))
    except pa.ArrowInvalid:
        return None


def _whole_seconds(ticks: pa.Array) -> Floats:
    seconds = ticks.cast(pa.timestamp("s", ticks.type.tz), safe=False)
    return floats(seconds.cast(pa.int64()).cast(pa.float64(), safe=False), missing=np.nan)


def _of_any_spelling(text: pa.Array) -> Timestamps:
    date_text = np.full(len(text), -1, np.int32)
    time_s = np.full(len(text), np.nan)
    offset_s = np.full(len(text), np.nan)
    dates: dict[str, int] = {}
    left = ~flags(pc.is_in(pc.utf8_lower(text), pa.array(NO_TIME)))
    spelled = [partial(_spelled, pattern=pattern) for pattern in SPELLINGS]
    readers: list[Callable[[pa.Array], Timestamps]] = [spelled[0], _numbers, *spelled[1:], _dates_and_clocks]
    for read in readers:
        cell = np.flatnonzero(left)
        if len(cell) == 0:
            break
        found = read(text.take(cell))
        number = ints([dates.setdefault(day, len(dates)) for day in found.dates.to_pylist()])
        good = ~found.unread
        date_text[cell[good]] = gather(number, found.date[good], -1)
        time_s[cell[good]] = found.time_s[good]
        offset_s[cell[good]] = found.offset_s[good]
        left[cell[good]] = False
    used = pa.array(date_text, mask=date_text < 0).dictionary_encode()
    return Timestamps(
        dates=pa.array(dates, pa.string()).take(used.dictionary),
        date=ints(used.indices, missing=-1),
        time_s=time_s,
        offset_s=offset_s,
        unread=left,
    )


def _numbers(text: pa.Array) -> Timestamps:
    """Unix time in any unit from seconds to nanoseconds, or a spreadsheet's days with their fraction."""
    is_number = pc.match_substring_regex(text, r"^(\d{9,19}(\.\d+)?|\d{5}\.\d+|\d\.\d+e\+?\d\d?)$")
    number = floats(pc.if_else(is_number, text, None).cast(pa.float64()), missing=np.nan)
    seconds = np.full(len(text), np.nan)
    for ticks in (1, 1e3, 1e6, 1e9):
        in_unit = (UNIX_S[0] * ticks <= number) & (number < UNIX_S[1] * ticks)
        seconds[in_unit] = number[in_unit] // ticks
    serial = (SERIAL_DAYS[0] <= number) & (number < SERIAL_DAYS[1])
    seconds[serial] = np.round((number[serial] + SERIAL_DAY_ZERO - UNIX_DAY_ZERO) * DAY_S)
    stamps = _of_unix_time(seconds, utc=True)
    return stamps._replace(offset_s=np.where(serial, np.nan, stamps.offset_s), unread=np.isnan(seconds))


def _spelled(text: pa.Array, pattern: str) -> Timestamps:
    day, *clock, half, zone = pc.extract_regex(text, pattern + HALF + ZONE).flatten()
    hours, minutes, seconds = (floats(pc.utf8_lpad(part, 1, "0").cast(pa.float64()), missing=np.nan) for part in clock)
    half = pc.utf8_upper(half)
    of_twelve = flags(pc.not_equal(half, ""), missing=False)
    unread = np.isnan(hours) | (of_twelve & (hours > 12))
    is_span = pc.and_(pc.equal(pc.binary_join_element_wise(day, clock[-1], ""), ""), pc.starts_with(zone, "-"))
    unread |= flags(is_span, missing=False)  # 07:00-09:00
    hours = np.where(of_twelve, hours % 12 + 12 * flags(pc.equal(half, "P"), missing=False), hours)
    days = pc.if_else(pc.equal(day, ""), None, day).dictionary_encode()
    which = ints(days.indices, missing=-1)
    is_no_date = flags([not date_readings(each) for each in days.dictionary.to_pylist()])
    zones = zone.dictionary_encode()
    offsets_s = floats([_offset_s(each) for each in zones.dictionary.to_pylist()])
    return Timestamps(
        dates=days.dictionary,
        date=which,
        time_s=3600 * hours + 60 * minutes + seconds,
        offset_s=gather(offsets_s, ints(zones.indices, missing=-1), np.nan),
        unread=unread | gather(is_no_date, which, False),
    )


def _offset_s(zone: str) -> float:
    """Of `Z`, `+01`, `-0800` or `+05:30`. NaN for none."""
    match = re.search(r"([+-])(\d\d?):?(\d\d)?(?!\d)", zone)
    if match is None:
        return 0.0 if zone else np.nan
    return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))


def _dates_and_clocks(text: pa.Array) -> Timestamps:
    """A date alone, or one of the rarer spellings of a time of day."""
    cells = text.to_pylist()
    is_date = flags([bool(date_readings(cell)) or re.fullmatch(r"[3-6]\d{4}", cell) is not None for cell in cells])
    time_s = np.array([clock_s(cell) for cell in cells], float)
    is_time = time_s <= LAST_TIME_S
    return Timestamps(
        dates=text,
        date=ints(np.where(is_date & ~is_time, np.arange(len(text)), -1)),
        time_s=time_s,
        offset_s=np.full(len(text), np.nan),
        unread=~is_date & ~is_time,
    )
