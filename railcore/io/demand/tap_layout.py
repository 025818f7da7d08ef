"""Tell tap records, which have a row for each journey, from a table of counts."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.demand import day_types, times
from railcore.io.demand.guessed_columns import better_ends, unnamed_ends, unnamed_times
from railcore.io.demand.stations import ENDS, StationNames
from railcore.io.tables.header import Synonyms, folded, headed, headers_of, renamed
from railcore.io.tables.sheet import Sheet
from railcore.io.tables.synonyms import SYNONYMS, TAP_IN, TAP_OUT, VAGUE_COUNTS
from railcore.io.tables.timestamps import Timestamps, read_timestamps
from railcore.io.tables.totals import numbers_in
from railcore.model.errors import InputError
from railcore.model.tables.declare import Column, Table

SAMPLE_ROWS = 20_000
CARD = (
    r"(smart)?card|pan|卡号|.*(card|ticket|token|media|transaction|txn|customer|user|passenger|rider|journey|account)"
    r"(id|no|nr|num|number|serial|serialnumber|hash|key)"
)
NO_COUNT = r"unnamed.*|.*(id|index|row|fare|price|amount|line|route|gate|type|code|zone)"
MOSTLY = 0.8
LEAST_ID = 1000
LEAST_CARD = 1e8
LEAST_LEADING_CARD = 1e5  # more than travel between two stations at one time
MOMENTS = (
    *("timestamp", "datetime", "time hhmm", "time time", "time", "time utc", "time local"),
    *("ts", "dt", "at", "epoch", "unix", "ms", "utc"),
)


def _named(ends: tuple[str, ...], words: tuple[str, ...]) -> tuple[str, ...]:
    """Such as "entry time" and "time in"."""
    return tuple(name for word in words for end in ends for name in (f"{end} {word}", f"{word} {end}"))


_ENTRY = ("entry", "ent", "enter", "entered", *TAP_IN, "boarding", "board", "origin")
_EXIT = ("exit", "ex", "exited", *TAP_OUT, "alighting", "alight", "destination")
ENTRY_TIMES = (*_named(_ENTRY, MOMENTS), *TAP_IN[:-1], "tap time", "transaction time", "transaction datetime")
EXIT_TIMES = (*_named(_EXIT, MOMENTS), *TAP_OUT[:-1])
SERVICE_DATES = _named(("service", "business", "operating", "operation", "operations", "traffic"), ("date", "day"))
TAP_SYNONYMS = {
    **SYNONYMS,
    "time": (
        *ENTRY_TIMES,
        *_named(("start", "started", "departure"), MOMENTS),
        *("timestamp", "datetime", "ts", "epoch", "start"),
        *SYNONYMS["time"],
        *SYNONYMS["start"],
    ),
    "exit_time": (*EXIT_TIMES, *_named(("end", "ended", "arrival"), MOMENTS), "end", "exit hour", *SYNONYMS["end"]),
    "date": (
        *_named((*_ENTRY, "start", "tap", "transaction", "journey"), ("date",)),
        *SYNONYMS["date"],
        *SERVICE_DATES,
    ),
    "exit_date": _named((*_EXIT, "end"), ("date",)),
}
DATE_PARTS = ("year", "month", "day", "minute")
TAPS = Table(
    "demand",
    "",
    (
        *(Column(end, "id", "", refers_to="stations") for end in ENDS),
        Column("passengers", "number", "", optional=True),
        *(Column(name, "text", "", optional=True) for name in ("time", "exit_time", "date", "exit_date", *DATE_PARTS)),
    ),
    most_rows=100_000_000,
)


@dataclass(frozen=True)
class TapLayout:
    """The columns of a file of tap records."""

    headers: dict[str, str]  # the file's own name for each column of `TAPS` that is used
    unused: list[str]
    synonyms: Synonyms  # which find those columns
    clock_digits: int | None  # of times that are digits alone: 2 for hours, 4 for HHMM, 6 for HHMMSS
    day_column: str | None  # of the day of the week, in a file that has no dates

    def is_named(self, column: str, names: tuple[str, ...]) -> bool:
        return folded(self.headers.get(column, "")) in map(folded, names)

    @property
    def by_hour(self) -> bool:
        return self.clock_digits == 2

    @property
    def tells_entry_from_exit(self) -> bool:
        return "exit_time" in self.headers or self.is_named("time", ENTRY_TIMES)


def tap_columns(cells: Sheet, synonyms: Synonyms, *, others: bool = False) -> Sheet:
    """A batch of cells under the names of `TAPS`."""
    sheet = renamed(cells, TAPS, synonyms) if cells.named else headed(cells, TAPS, synonyms, others=others)
    return times.with_parts_joined(sheet)


def tap_layout(cells: Sheet, names: StationNames) -> TapLayout | None:
    """From a file's first rows. None unless they are tap records."""
    cells = replace(cells, table=cells.table.slice(0, SAMPLE_ROWS), row=cells.row[:SAMPLE_ROWS])
    try:
        synonyms = _with_guesses(cells, names)
        sample = tap_columns(cells, synonyms, others=True)
    except InputError:  # the reader of tables says what is wrong
        return None
    headers = headers_of(cells, TAPS, synonyms)
    if not headers.keys() >= set(ENDS):
        return None
    headers = {name: header for name, header in headers.items() if name not in DATE_PARTS or name not in sample}
    timed = next((name for name in ("time", "exit_time", "date") if times.has_values(sample, name)), None)
    text = sample.text(timed) if timed else pa.array([], pa.string())
    digits = _clock_digits(text)
    stamps = read_timestamps(text if digits == 2 else with_colons(text, digits))
    day_column = None if "date" in sample or len(stamps.dates) else day_types.day_column(sample)
    unused = [name for name in sample.table.column_names if name not in (*headers, "date", day_column)]
    layout = TapLayout(headers=headers, unused=unused, synonyms=synonyms, clock_digits=digits, day_column=day_column)
    if not _are_taps(sample, layout, timed, stamps):
        return None
    if layout.is_named("passengers", VAGUE_COUNTS):
        unused.append(headers.pop("passengers"))
    return layout


def _with_guesses(cells: Sheet, names: StationNames) -> Synonyms:
    """The usual names of columns, and the file's own for those that are known only by what they hold."""
    synonyms = dict(TAP_SYNONYMS)
    sample = tap_columns(cells, synonyms, others=True)
    if all(end in sample for end in ENDS):
        guesses = better_ends(sample, names)
    elif any(end in sample for end in ENDS) or not (guesses := unnamed_ends(sample, names)):
        return synonyms
    if guesses:
        synonyms |= {column: (header,) for column, header in guesses.items()}
        sample = tap_columns(cells, synonyms, others=True)

    # Beside a count, a timestamp under an unknown header may only say when the table was made.
    others = [name for name in sample.table.column_names if name not in TAP_SYNONYMS]
    if "passengers" in sample and not _has_card(sample, others):
        return synonyms
    guesses = unnamed_times(sample, others)
    if timed := next((name for name in ("time", "exit_time") if times.has_values(sample, name)), None):
        guesses.pop("time", None)
    if "date" in sample or (timed and len(read_timestamps(sample.text(timed)).dates)):
        guesses.pop("date", None)
    return synonyms | {column: (header,) for column, header in guesses.items()}


def _clock_digits(text: pa.Array) -> int | None:
    """`758` could be minutes since midnight, so HHMM must keep its leading zero."""
    for digits, pattern in ((2, r"\d\d?"), (4, r"[0-2]\d[0-5]\d"), (6, r"[0-2]?\d[0-5]\d[0-5]\d|\d{1,4}")):
        if pc.all(pc.match_substring_regex(text, f"^({pattern})$")).as_py():
            return digits if digits < 6 or pc.max(pc.utf8_length(text)).as_py() == 6 else None
    return None


def with_colons(text: pa.Array, digits: int | None) -> pa.Array:
    """Times of so many digits, or of fewer that lost their leading zeros, as clock times."""
    if digits is None:
        return text
    clock = pc.utf8_rpad(pc.utf8_lpad(text, digits, "0"), 6, "0")
    clock = pc.replace_substring_regex(clock, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
    return pc.if_else(pc.match_substring_regex(text, rf"^\d{{1,{digits}}}$"), clock, text)


def _are_taps(sample: Sheet, layout: TapLayout, timed: str | None, stamps: Timestamps) -> bool:
    """By their cards, or by times that no table of counts would have."""
    is_timed = bool(np.any(stamps.time_s >= 0))
    if "passengers" in sample and stamps.unread.any() and not (is_timed or layout.by_hour):  # such as spans
        return False
    has_card = _has_card(sample, layout.unused)
    by_tap = layout.is_named("time", ENTRY_TIMES) or (timed == "exit_time" and layout.is_named(timed, EXIT_TIMES))
    both_taps = layout.is_named("time", ENTRY_TIMES) and layout.is_named("exit_time", EXIT_TIMES)
    spans = "time" in sample and "exit_time" in sample and not both_taps
    stamped = bool(np.any((stamps.date >= 0) & (stamps.time_s > 0)))
    off_grid = _any_off(stamps, times.LEAST_PERIOD_S)
    moments = (by_tap and off_grid) or (_any_off(stamps, 60) and (stamped or not spans))

    if "passengers" in sample and not layout.is_named("passengers", VAGUE_COUNTS):
        ones = np.mean(numbers_in(sample.text("passengers")) == 1) if len(sample) else 0
        one_by_one = stamped and (ones > MOSTLY if off_grid else ones == 1 and len(sample) > SAMPLE_ROWS / 2)
        return (has_card and is_timed) or ((moments or one_by_one) and not spans)
    if has_card or moments or (both_taps and stamped):
        return True
    # The times alone leave it open, so no column may be a count.
    if "passengers" not in sample:
        numbers = [name for name in layout.unused if not re.fullmatch(NO_COUNT, folded(name))]
        return (off_grid or stamped) and not any(_may_count(sample, name, id_from=LEAST_ID) for name in numbers)
    suggestive = off_grid or (by_tap and stamped)
    if layout.is_named("passengers", ("value", "total")):
        return suggestive and not _may_count(sample, "passengers", id_from=np.inf)
    values = numbers_in(sample["passengers"])
    leads = sample.table.column_names[0] == "passengers"  # as an id does, and a count seldom
    numbers_rows = len(values) > (1 if stamped or off_grid else 2) and np.all(np.diff(values) == 1)
    least_card = LEAST_LEADING_CARD if leads and is_timed and not spans else LEAST_CARD
    if (leads and numbers_rows) or np.any(values >= least_card):
        return True
    return suggestive and not _may_count(sample, "passengers", id_from=LEAST_ID)


def _any_off(stamps: Timestamps, step_s: int) -> bool:
    """A period may be written as its last second."""
    return bool(np.any((stamps.time_s + 1) % step_s > 1))


def _has_card(sample: Sheet, columns: list[str]) -> bool:
    return any(re.fullmatch(CARD, folded(name)) and _holds_ids(sample, name) for name in columns)


def _holds_ids(sample: Sheet, name: str) -> bool:
    """Ids have digits, and kinds of card, such as "Adult", do not."""
    if not pa.types.is_string(sample[name].type):
        return True
    return bool(pc.any(pc.match_substring_regex(sample[name], r"\d")).as_py())


def _may_count(sample: Sheet, name: str, id_from: float) -> bool:
    """Whether a column holds numbers that are neither money nor all large enough to be ids."""
    values = numbers_in(sample[name])
    if np.isnan(values).all():
        return False
    is_money = pc.all(pc.match_substring_regex(sample.text(name), r"\.\d\d$")).as_py()
    return not is_money and bool(np.nanmin(values) < id_from)
