"""Tables by day of the week, by day type such as "weekday", and by month."""

import calendar
import re
from collections.abc import Iterable
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.demand.stations import loosely
from railcore.io.tables.clocks import each_distinct
from railcore.io.tables.header import folded
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Longs, flags, ints
from railcore.model.dates import MONTHS
from railcore.model.errors import InputError, listing

Weekdays = frozenset[int]  # Monday is 0

DAYS_ADDED = "<days added>"  # a column that the choice of a day type adds: how many days the counts add up
WEDNESDAY = 2
HOLIDAY = 7
NAMES = (
    ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"),
    ("montag", "dienstag", "mittwoch", "donnerstag", "freitag", "samstag", "sonntag"),
    ("lundi", "mardi", "mercredi", "jeudi", "vendredi", "samedi", "dimanche"),
    ("lunes", "martes", "miercoles", "jueves", "viernes", "sabado", "domingo"),
)
WORKDAYS, WEEKEND = frozenset(range(5)), frozenset((5, 6))
TYPES = {
    **dict.fromkeys(("weekday", "week", "workday", "working", "wkday", "wkdy", "wkd", "wk", "wd", "mf"), WORKDAYS),
    **dict.fromkeys(("werktag", "semaine", "laborable", "business"), WORKDAYS),
    **dict.fromkeys(("weekend", "wkend", "wknd", "wochenende"), WEEKEND),
    **dict.fromkeys(("holiday", "hol", "ph", "feiertag", "ferie", "festivo"), frozenset([HOLIDAY])),
    "weds": frozenset([2]),
    "mtt": frozenset(range(4)),
    "twt": frozenset((1, 2, 3)),
}
FILLERS = {
    *("average", "avg", "typical", "normal", "day", "days", "public", "bank", "and", "or"),
    *("trips", "passengers", "journeys", "ridership", "riders"),
}
DAY_COLUMNS = (
    "dayofweek",
    "dayoftheweek",
    "dow",
    "weekday",
    "dayname",
    "weekdayname",
    "isoweekday",
    "isodow",
    "wochentag",
)
TYPE_COLUMNS = ("daytype", "daytypename", "typeofday", "daycategory", "daygroup", "tagtyp", "tagesart", "typejour")
MAYBE_DAY_COLUMNS = ("day", "days", "serviceday", "servicetype", "tag", "jour", "dia")  # if they hold names of days
DAY_WORD = re.compile("day|dow")  # under any other header with this, if all its cells name days
FLAG_COLUMNS = {"weekday": WORKDAYS, "isweekday": WORKDAYS, "weekend": WEEKEND, "isweekend": WEEKEND}
MONTH_COLUMNS = ("yearmonth", "monthyear", "yyyymm", "month", "monthname")


def weekdays(label: str) -> Weekdays:
    """The days that "Wed", "Mon-Fri" or "WEEKENDS/HOLIDAY" names. None if any of its words is something else."""
    label = re.sub(r"(?i)\bweek[ _-]+(day|end)", r"week\1", label)
    words = loosely(re.sub(r"\s*[-\u2013]\s*", " to ", label)).split()
    days: set[int] = set()
    run_from = last = None
    for word in words:
        if word in ("to", "through", "thru"):
            run_from = last
        elif word not in FILLERS and not (word.isdigit() and len(word) < 3):  # as in "3-Wed", which sorts
            named = _named(word)
            if not named:
                return frozenset()
            last = min(named) if len(named) == 1 and HOLIDAY not in named else None
            if run_from is not None and last is not None:
                days.update((run_from + step) % 7 for step in range((last - run_from) % 7))
            days.update(named)
            run_from = None
    return frozenset(days)


def _named(word: str) -> Weekdays:
    if found := TYPES.get(word) or TYPES.get(word.removesuffix("s")):
        return found
    for names in NAMES:
        days = [day for day, name in enumerate(names) if f"{name}s".startswith(word)]
        if len(days) == 1 and len(word) > 1:
            return frozenset(days)
    return frozenset()


def of_one_type(sheet: Sheet, wanted: date | None, totals: bool, reading: Reading) -> Sheet:
    """The rows of the wanted day's month and type. `totals` says that their counts add up the month's days."""
    sheet, month = _of_one_month(sheet, wanted, reading)
    column = day_column(sheet)
    days = WORKDAYS | WEEKEND
    types_added = 1
    if column is not None:
        labels = sheet.text(column).fill_null("")
        meanings = meanings_of(column, pc.unique(labels).to_pylist())
        chosen, types_added = chosen_labels(meanings, f"{sheet.source}: {column!r}", wanted, reading)
        sheet = sheet.filter(pc.is_in(labels, pa.array(chosen))).without(column)
        days = frozenset().union(*(meanings[label] for label in chosen))
    dates = calendar.Calendar().itermonthdays2(*month) if month and totals else ()
    days_added = sum(day > 0 and weekday in days for day, weekday in dates) or types_added
    if month and days_added == 1 and reading.options.demand_days is None:
        reading.notices.append(
            f"{sheet.source}: took its counts as those of one day. If they add up several, set import.demand_days."
        )
    if column is None and days_added == 1:
        return sheet
    return sheet.having(**{DAYS_ADDED: np.full(len(sheet), days_added)})


def per_day(sheet: Sheet, counts: Iterable[str], reading: Reading) -> Sheet:
    """With these columns of numbers divided by the days that they add up."""
    if reading.options.day_type and DAYS_ADDED not in sheet:
        reading.notices.append(f"import.day_type has no effect on {sheet.source}, which is not by day type.")
    days = reading.options.demand_days or (sheet[DAYS_ADDED][0].as_py() if DAYS_ADDED in sheet and len(sheet) else 1)
    sheet = sheet.without(DAYS_ADDED)
    if days == 1:
        return sheet
    why = "as set" if reading.options.demand_days else "that they cover. import.demand_days can say otherwise"
    reading.notices.append(f"{sheet.source}: took its counts as totals, and divided them by the {days:g} days {why}.")
    return sheet.having(**{name: pc.divide(sheet[name], float(days)) for name in counts})


def chosen_labels(
    meanings: dict[str, Weekdays], where: str, wanted: date | None, reading: Reading
) -> tuple[list[str], int]:
    """Those that `import.day_type` names, or else those that fit the wanted day most narrowly, or else all.

    Also returns how many kinds of day they add up.
    """
    labels = listing([repr(label) for label in meanings], 9)
    if asked := reading.options.day_type:
        chosen = [label for label in meanings if loosely(label) == loosely(asked)]
        chosen = chosen or _narrowest(meanings, weekdays(asked))
        if not chosen:
            raise InputError(f"{where} has {labels}, but not {asked!r}. Set import.day_type to one of them.")
        reading.notices.append(f"{where} has {labels}; took {chosen[0]!r}, as set.")
        return chosen, 1
    weekday = WEDNESDAY if wanted is None else wanted.weekday()
    day = f"{wanted}, a {NAMES[0][weekday].title()}" if wanted else "a Wednesday, since the case has no date"
    chosen = _narrowest(meanings, frozenset([weekday]))
    if len(meanings) == 1:
        if wanted and not chosen:
            reading.notices.append(f"{where} has only {labels}, which was used for {day}.")
        return list(meanings), 1
    if not chosen:
        reading.notices.append(
            f"{where} has {labels}, and none is surely of {day}, so their mean was taken. Set import.day_type to one."
        )
        return list(meanings), len(meanings)
    reading.notices.append(
        f"{where} has {labels}; took {chosen[0]!r} for {day}. On a holiday, set import.day_type to another."
    )
    return chosen, 1


def _narrowest(meanings: dict[str, Weekdays], days: Weekdays) -> list[str]:
    fitting = [found for found in meanings.values() if days and days <= found]
    narrowest = min(fitting, key=len, default=None)
    return [label for label, found in meanings.items() if found == narrowest]


def meanings_of(column: str, labels: list[str]) -> dict[str, Weekdays]:
    """Numbers mean days only where it is plain which day is first."""
    yes, no = {"1", "true", "yes", "y"}, {"0", "false", "no", "n"}
    if (flagged := FLAG_COLUMNS.get(folded(column))) and {label.lower() for label in labels} <= yes | no:
        return {label: flagged if label.lower() in yes else (WORKDAYS | WEEKEND) - flagged for label in labels}
    if not all(re.fullmatch("0?[0-7]", label) for label in labels):
        return {label: weekdays(label) for label in labels}
    numbers = set(map(int, labels))
    is_working_week = len(numbers) == 5 and max(numbers) - min(numbers) == 4 and min(numbers) <= 2
    if folded(column).startswith("iso"):
        monday = 1
    elif is_working_week and "type" not in folded(column):
        monday = min(numbers)
    else:
        return dict.fromkeys(labels, frozenset())
    return {label: frozenset([(int(label) - monday) % 7]) for label in labels}


def _columns(sheet: Sheet, names: Iterable[str]) -> list[str]:
    filled = {folded(name): name for name in sheet.table.column_names if sheet[name].null_count < len(sheet)}
    return [filled[name] for name in names if name in filled]


def day_column(sheet: Sheet) -> str | None:
    """One that names days goes before one that numbers them."""
    for column in _columns(sheet, (*DAY_COLUMNS, *MAYBE_DAY_COLUMNS, *TYPE_COLUMNS)):
        if any(map(weekdays, pc.unique(sheet.text(column)).drop_null().to_pylist())):
            return column
    for column in _columns(sheet, filter(DAY_WORD.search, map(folded, sheet.table.column_names))):
        labels = pc.unique(sheet.text(column)).fill_null("").to_pylist()
        if not weekdays(column) and all(map(weekdays, labels)):
            return column
    return next(iter(_columns(sheet, (*DAY_COLUMNS, *TYPE_COLUMNS, *FLAG_COLUMNS))), None)


def without_labels(sheet: Sheet) -> Sheet:
    """Rows that have dates need no day of the week or month."""
    return sheet.without(*_columns(sheet, (*DAY_COLUMNS, *MONTH_COLUMNS, "year")))


def stands_for_weekdays(sheet: Sheet, day: Longs, wanted: date | None) -> bool:
    """Whether a table of averages has one token date for each day of the week in each month."""
    if wanted is None or wanted.toordinal() in day or (column := day_column(sheet)) is None:
        return False
    labels = [column, *_columns(sheet, (*MONTH_COLUMNS, "year"))]
    if len(labels) == 1:
        return False
    kinds = pa.table({name: sheet.text(name) for name in labels}).group_by(labels).aggregate([])
    return 1 < len(np.unique(day)) <= 2 * len(kinds)  # the small hours have a date of their own


def _of_one_month(sheet: Sheet, wanted: date | None, reading: Reading) -> tuple[Sheet, tuple[int, int] | None]:
    """The rows of the wanted month in the nearest year, or else of the nearest; and its year and number, if known."""
    columns = _columns(sheet, MONTH_COLUMNS)[:1] + _columns(sheet, ["year"])
    if not columns:
        return sheet, None
    text = pc.binary_join_element_wise(*map(sheet.text, columns), " ")
    stamp = ints(each_distinct(text, _year_and_month, pa.int32()), missing=-1)
    if np.any(stamp < 0):
        return sheet, None
    months = {divmod(int(each), 100): text[int(row)].as_py() for each, row in zip(*np.unique(stamp, True))}
    has = f"{sheet.source} has the months {listing([repr(label) for label in months.values()])}"
    fitting = [month for month in months if len(months) == 1 or wanted is None or month[1] in (0, wanted.month)]
    if wanted is None:
        year, month = max(fitting)
    else:
        year, month = min(
            fitting or months, key=lambda each: abs(12 * (each[0] - wanted.year) + each[1] - wanted.month)
        )
    if len(months) > 1:
        reading.notices.append(f"{has}; took {months[year, month]!r}. import.demand_date picks another.")
    elif wanted and (year not in (0, wanted.year) or month not in (0, wanted.month)):
        reading.notices.append(f"{sheet.source} is of {months[year, month]!r}, and was used for {wanted}.")
    year = year or (wanted.year if wanted else 0)
    taken = flags(stamp % 100 == month) & ((stamp // 100 == year) | (stamp < 100))
    return sheet.filter(taken).without(*columns), (year, month) if year and month else None


def _year_and_month(text: str) -> int | None:
    """202603 for `2026-03`, `3 2026` or `Mar 2026`. A part that is not given is 0."""
    text = re.sub(r"\b(\d{4})(\d\d)\b", r"\1 \2", text.lower())
    years = re.findall(r"\b(?:19|20)\d\d\b", text)
    named = [MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]{3,}", text) if word[:3] in MONTHS]
    numbers = [int(number) for number in re.findall(r"\b\d\d?\b", text)]
    year = int(years[0]) if years else 2000 + numbers[-1] if named and numbers else 0
    month = (named or numbers or [0])[0]
    return 100 * year + month if (year or month) and month <= 12 else None
