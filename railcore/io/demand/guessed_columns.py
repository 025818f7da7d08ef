"""Columns that their headers leave in doubt, told by what they hold."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.demand.stations import ENDS, StationNames
from railcore.io.tables.header import folded
from railcore.io.tables.sheet import Sheet
from railcore.io.tables.synonyms import SYNONYMS
from railcore.io.tables.timestamps import DAY_S, Timestamps, read_timestamps
from railcore.io.tables.totals import numbers_in

SAMPLE_ROWS = 1000
MOST = 0.5  # of a column's cells
# Times and dates that are not the journey's.
OTHER_TIMES = "dur|elapsed|wait|traveltime|journeytime|triptime|birth|dob|expir|issu|purchas|updat|load|export|extract"


def better_station_column(sheet: Sheet, column: str, others: Iterable[str], names: StationNames) -> str | None:
    """One of `others` that names the case's stations, where `column` mostly does not: its ids are another system's."""
    others = [name for name in others if name in sheet]
    if not others or _share_of_stations(sheet, column, names) > MOST:
        return None
    return next((name for name in others if _share_of_stations(sheet, name, names) > MOST), None)


def better_ends(sheet: Sheet, names: StationNames) -> dict[str, str]:
    """The better column for the origin and for the destination, among those whose headers would do too."""
    found = {}
    for end in ENDS:
        synonyms = set(map(folded, SYNONYMS[end]))
        others = [name for name in sheet.table.column_names if name != end and folded(name) in synonyms]
        if better := better_station_column(sheet, end, others, names):
            found[end] = better
    return found


def unnamed_ends(sheet: Sheet, names: StationNames) -> dict[str, str]:
    """The only two columns that hold stations. Numbers could be anything, and do not count.

    The origin comes first, unless the time of exit comes before that of entry.
    """
    sheet = _first_rows(sheet)
    if any(name in names.words for name in sheet.table.column_names):  # a matrix, or a file with no header
        return {}
    worded = [name for name in sheet.table.column_names if _is_text(sheet, name) and _has_no_number(sheet, name)]
    found = [name for name in worded if _share_of_stations(sheet, name, names) > MOST]
    if len(found) != len(ENDS):
        return {}
    pairs = set(zip(*(sheet.text(name).fill_null("").to_pylist() for name in found)))
    is_one_station = all(names.stations(origin) == names.stations(destination) for origin, destination in pairs)
    if is_one_station:
        return {}
    timed = _earliest_first(_timestamps(sheet, sheet.table.column_names))
    exit_first = timed != sorted(timed, key=sheet.table.column_names.index)
    return dict(zip(ENDS, found[::-1] if exit_first else found))


def unnamed_times(sheet: Sheet, columns: Iterable[str]) -> dict[str, str]:
    """Of these columns, the one with the earliest times of day as `time`, and the first with dates alone as `date`."""
    stamps = _timestamps(sheet, columns)
    timed = _earliest_first(stamps)
    dated = [name for name, found in stamps.items() if name not in timed and len(found.dates)]
    return {column: headers[0] for column, headers in (("time", timed), ("date", dated)) if headers}


def _timestamps(sheet: Sheet, columns: Iterable[str]) -> dict[str, Timestamps]:
    """Those of each column that holds nothing else."""
    sheet = _first_rows(sheet)
    found = {}
    for name in columns:
        if re.search(OTHER_TIMES, folded(name)) or pa.types.is_nested(sheet[name].type):
            continue
        text = sheet.text(name)
        is_named_so = re.search("time|date|day|dt", folded(name))
        if is_named_so or pc.any(pc.match_substring(text, ":")).as_py():  # a card's number can pass for a time
            found[name] = read_timestamps(text)
    return {name: stamps for name, stamps in found.items() if not stamps.unread.any()}


def _earliest_first(stamps: dict[str, Timestamps]) -> list[str]:
    """The columns that hold times of day. Each is placed by the rows in which it lies before the first, or after."""
    times_s = {name: found.time_s for name, found in stamps.items() if np.any(found.time_s > 0)}
    first_s = next(iter(times_s.values()), 0)
    later_s = {name: (time_s - first_s + DAY_S / 2) % DAY_S - DAY_S / 2 for name, time_s in times_s.items()}
    return sorted(times_s, key=lambda name: np.nansum(np.sign(later_s[name])))


def _first_rows(sheet: Sheet) -> Sheet:
    return sheet.take(np.arange(min(len(sheet), SAMPLE_ROWS)))


def _is_text(sheet: Sheet, name: str) -> bool:
    return bool(pa.types.is_string(sheet[name].type) or pa.types.is_dictionary(sheet[name].type))


def _has_no_number(sheet: Sheet, name: str) -> bool:
    return bool(np.isnan(numbers_in(sheet.text(name))).all())


def _share_of_stations(sheet: Sheet, name: str, names: StationNames) -> float:
    words = _first_rows(sheet).text(name).drop_null().to_pylist()
    known = {word for word in set(words) if names.stations(word)}
    return sum(word in known for word in words) / max(len(words), 1)
