"""A file of observed delays to the table `observed_delays`. A row that cannot be used stays there, with the reason."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.demand.stations import StationNames
from railcore.io.tables.clocks import each_distinct
from railcore.io.tables.header import Synonyms, headed, headers_of, renamed
from railcore.io.tables.read import data_rows, read_cells, typed
from railcore.io.tables.sheet import Reading, Sheet
from railcore.io.tables.synonyms import SYNONYMS
from railcore.io.tables.timestamps import DAY_S, NO_VALUE, read_timestamps
from railcore.io.train_names import TrainNames
from railcore.model.arrays import Flags, Floats, flags, floats
from railcore.model.case import Case
from railcore.model.errors import InputError, counted, listing
from railcore.model.observations import observed_schedule, rows_observed
from railcore.model.tables.declare import Column, Table

MOST_EARLY_S = 600
UNITS_S = {"delay_s": 1, "delay_minutes": 60}
TIMES = ("scheduled", "actual")
IN_A_FILE = Table(
    "observed_delays",
    "",
    (
        *(Column(name, "id", "", optional=True) for name in ("train", "station")),
        *(Column(name, "number", "", optional=True, least=-1e7, most=1e7) for name in UNITS_S),
        *(Column(name, "text", "", optional=True) for name in (*TIMES, "delay")),
    ),
)
LAYOUT = (
    "Observed delays need a header row with delay_minutes or delay_s, or else scheduled and actual times. They should "
    "have train and station too."
)

_DELAY = (
    *("delay", "arrival delay", "arr delay", "lateness", "late", "verspätung", "retard", "retraso"),
    *("departure delay", "dep delay"),
)
_EVENTS = ("", "time", "arrival", "arrival time", "arr", "departure", "departure time", "dep")


def _delay_in(*units: str) -> tuple[str, ...]:
    """Such as "delay min", "delay in minutes" and "minutes late"."""
    forms = ("{0} {1}", "{0} in {1}", "{1} {0}")
    return tuple(form.format(delay, unit) for delay in _DELAY for unit in units for form in forms)


def _time_called(*words: str) -> tuple[str, ...]:
    """Such as "planned arrival" and "arrival planned"."""
    return tuple(name for event in _EVENTS for word in words for name in (f"{word} {event}", f"{event} {word}"))


HEADERS: Synonyms = {
    "train": SYNONYMS["train"],
    "station": (*SYNONYMS["station"], "platform", "platform id", "stop code", "station name", "stop name"),
    "delay_s": _delay_in("s", "sec", "secs", "seconds"),
    "delay_minutes": _delay_in("minutes", "min", "mins"),
    "delay": _DELAY,
    # A bare `arrival_time` is the timetable's, as in GTFS, unless another column says that it is that.
    "scheduled": (*_time_called("scheduled", "planned", "timetabled", "sched", "aimed"), "arrival time", "arrival"),
    "actual": (*_time_called("actual", "observed", "real", "recorded"), "timestamp", "arrival time", "arrival"),
}


def read_observed(source: Any, case: Case, reading: Reading) -> pa.Table:
    """Each row's train and station as the case knows them, its delay, and why it is left out if it is."""
    stations = StationNames(case, reading)
    cells = read_cells(source, IN_A_FILE, reading, stations.words, fits=_names_delays)
    headers = headers_of(cells, IN_A_FILE, HEADERS)
    sheet = _with_header(cells, headers)
    sheet = typed(data_rows(_with_blanks(sheet), _as_given(sheet), stations.words, reading), IN_A_FILE, reading)
    if not len(sheet):
        raise InputError(f"{sheet.source} has a header and no rows.")
    delay_s = _delays_s(sheet, headers, reading)

    causes = {"blank": np.isnan(delay_s), "a day out": np.abs(delay_s) > DAY_S / 2}
    ids = {}
    for name, meanings in (("train", TrainNames(case).trains), ("station", stations.stations)):
        found = each_distinct(sheet[name], partial(_only, meanings), pa.string())
        ids[name] = pc.coalesce(found, sheet[name])
        if name in headers:
            causes["blank"] |= flags(sheet[name].is_null())
            causes[f"unknown {name}"] = flags(found.is_null())
        else:
            reading.notices.append(
                f"{sheet.source} names no {name}, so its delays are taken to be spread over all {name}s."
            )
    causes["no such call"] = rows_observed(observed_schedule(case), ids["train"], ids["station"]) < 0
    causes["too early"] = delay_s < -MOST_EARLY_S
    reason = np.select(list(causes.values()), list(causes), default="")
    _tell_of_rows(sheet, reason, delay_s, reading)
    return pa.table(
        {
            **ids,
            "delay_s": pa.array(np.round(delay_s, 3), from_pandas=True),
            "file_row": sheet.row,
            "left_out": pa.array(reason, pa.string(), mask=reason == ""),
        }
    )


def _only(meanings: Callable[[str], set[str]], word: str | None) -> str | None:
    """The id that the word stands for, unless it may mean none or several."""
    found = set() if word is None else meanings(word)
    return min(found) if len(found) == 1 else None


def _delay_columns(headers: dict[str, str]) -> tuple[str, ...]:
    """Those that give the delay; none if the file has none."""
    choices = (("delay_s",), ("delay_minutes",), TIMES)
    return next((names for names in choices if set(names) <= set(headers)), ())


def _names_delays(grid: Sheet) -> bool:
    return bool(_delay_columns(headers_of(grid, IN_A_FILE, HEADERS)))


def _with_header(cells: Sheet, headers: dict[str, str]) -> Sheet:
    """The columns that are used, under their declared names."""
    sheet = renamed(cells, IN_A_FILE, HEADERS) if cells.named else headed(cells, IN_A_FILE, HEADERS)
    if used := _delay_columns(headers):
        return sheet.without(*{*UNITS_S, *TIMES, "delay"} - set(used))
    if "delay" in headers:
        raise InputError(
            f"{sheet.source}: the column {headers['delay']!r} could hold minutes or seconds. "
            "Name it delay_minutes or delay_s."
        )
    own_names = [headers.get(name, name) for name in sheet.table.column_names]
    raise InputError(f"{sheet.source} has the columns {listing(own_names, 12)}.\n{LAYOUT}")


def _as_given(sheet: Sheet) -> Table:
    """With the columns that the file has as needed ones, by which a note or a total is told from a row."""
    return replace(
        IN_A_FILE, columns=tuple(replace(each, optional=each.name not in sheet) for each in IN_A_FILE.columns)
    )


def _with_blanks(sheet: Sheet) -> Sheet:
    """Statistics programs write NA or NaN for a delay that is not known."""
    for name in UNITS_S:
        if name in sheet and (pa.types.is_string(sheet[name].type) or pa.types.is_floating(sheet[name].type)):
            is_blank = pc.is_in(pc.utf8_lower(sheet[name].cast(pa.string())), pa.array(NO_VALUE))
            sheet = sheet.having(**{name: pc.if_else(is_blank, None, sheet[name])})
    return sheet


def _delays_s(sheet: Sheet, headers: dict[str, str], reading: Reading) -> Floats:
    """[row] NaN where it is blank."""
    used = _delay_columns(headers)
    read_from = " less ".join(repr(headers[name]) for name in reversed(used))
    reading.notices.append(f"{sheet.source}: took {read_from} for the delay on arrival, or on leaving the origin.")
    if used != TIMES:
        return floats(sheet[used[0]], missing=np.nan) * UNITS_S[used[0]]
    scheduled_s, scheduled_offset_s = _times_s(sheet, "scheduled", headers)
    actual_s, actual_offset_s = _times_s(sheet, "actual", headers)
    delay_s = actual_s - scheduled_s - np.nan_to_num(actual_offset_s - scheduled_offset_s)
    return (delay_s + DAY_S / 2) % DAY_S - DAY_S / 2  # 24:05 and 00:07 are two minutes apart


def _times_s(sheet: Sheet, name: str, headers: dict[str, str]) -> tuple[Floats, Floats]:
    """[row] The time of day, and how far its zone is ahead of UTC."""
    stamps = read_timestamps(sheet[name])
    is_date_alone = np.isnan(stamps.time_s) & (stamps.date >= 0)
    sheet.refuse(
        stamps.unread | is_date_alone,
        lambda row: f"{headers[name]} is {sheet[name][row].as_py()!r}, but must be a time, such as 07:58:30.",
    )
    return stamps.time_s, stamps.offset_s


def _tell_of_rows(sheet: Sheet, reason: np.ndarray, delay_s: Floats, reading: Reading) -> None:
    """Count the rows that are left out, and the early ones that are not. Refuse a file that leaves none."""

    def ids(name: str) -> str:
        unknown = sheet[name].filter(reason == f"unknown {name}").unique().to_pylist()
        return listing([repr(word) for word in unknown], 3)

    explanations = {
        "blank": "with an empty cell",
        "a day out": "over 12 hours early or late, as when a date slips at midnight",
        "unknown train": f"of trains that the case does not have, or has several of ({ids('train')})",
        "unknown station": f"at stations that the case does not have, or has several of ({ids('station')})",
        "no such call": "of a train at a station where it does not stop",
        "too early": f"over {MOST_EARLY_S // 60} minutes early, as when a train is seen waiting at its origin",
    }
    left_out = [
        f"{sheet.source}: left out {counted(int(rows.sum()), 'row')} {words}: {_row_numbers(sheet, rows)}."
        for cause, words in explanations.items()
        if (rows := reason == cause).any()
    ]
    used = reason == ""
    if not used.any():
        raise InputError("\n".join([f"{sheet.source} has no row that can be used.", *left_out]))
    reading.notices.extend(left_out)
    if left_out:
        reading.notices.append(
            f"{sheet.source}: used {used.sum():,} of {counted(len(sheet), 'row')}. The table observed_delays has them "
            "all, with the reason for each that is left out."
        )
    if early := int((delay_s[used] < 0).sum()):
        reading.notices.append(
            f"{sheet.source}: counted {counted(early, 'early arrival')} as on time, since no simulated train is early."
        )


def _row_numbers(sheet: Sheet, rows: Flags) -> str:
    numbers = [str(number) for number in sheet.row[rows]]
    return f"{'row' if len(numbers) == 1 else 'rows'} {listing(numbers, 5)}"
