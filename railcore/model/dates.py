"""Dates in their usual spellings."""

import re
from contextlib import suppress
from datetime import date

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def date_readings(text: str) -> dict[str, date]:
    """The day that the text names if days come first (`dmy`) and if months do (`mdy`), where it names one."""
    text = text.strip().lower()
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\.0)?", text):
        numbers = list(compact.groups()[:3])
    else:
        numbers = re.findall(r"\d+", text)
    named = [MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]{3,}", text) if word[:3] in MONTHS]
    if any(len(number) > 4 for number in numbers) or len(numbers) + len(named) != 3 or len(named) > 1:
        return {}
    year_first = len(numbers[0]) == 4
    year = int(numbers.pop(0 if year_first else -1))
    if year < 100:
        year += 2000
    first, second = (*named, *map(int, numbers))
    month_is_first = year_first or bool(named)  # whichever order the reader is used to
    months_and_days = {"dmy": (first, second) if month_is_first else (second, first), "mdy": (first, second)}
    readings = {}
    for order, (month, day) in months_and_days.items():
        with suppress(ValueError):
            readings[order] = date(year, month, day)
    return readings


def parse_date(text: str) -> date:
    """The one day that the text can name."""
    days = sorted(set(date_readings(text).values()))
    if len(days) != 1:
        cause = f"could be {days[0]} or {days[1]}" if days else "is not a date"
        raise ValueError(f"{text!r} {cause}; write YYYY-MM-DD")
    return days[0]
