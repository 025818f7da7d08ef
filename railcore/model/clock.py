"""Clock times: whole seconds from the start of the service day, never wrapped at midnight."""

import re
from typing import Any

LAST_TIME_S = 240 * 3600
CLOCK_PATTERN = r"^(?P<hours>\d{1,3}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d))?$"
CLOCK_RANGE = "between 00:00:00 and 240:00:00"


def parse_clock(text: str) -> int:
    """Seconds for `HH:MM[:SS]`."""
    match = re.match(CLOCK_PATTERN, text.strip())
    if match is None:
        raise ValueError(f"{text!r} is not a clock time; write HH:MM or HH:MM:SS")
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds


def round_up(time_s: Any, step_s: int) -> Any:
    """The next multiple of the step, for a number or an array."""
    return time_s + -time_s % step_s


def format_clock(time_s: float) -> str:
    """`HH:MM:SS`."""
    minutes, seconds = divmod(abs(round(time_s)), 60)
    hours, minutes = divmod(minutes, 60)
    sign = "-" if time_s < 0 else ""
    return f"{sign}{hours:02}:{minutes:02}:{seconds:02}"
