"""Times as the messages and tables of `insert` write them."""

from railcore.model.clock import format_clock


def clock(time_s: int) -> str:
    """`HH:MM`, with seconds only if it has some."""
    return format_clock(int(time_s)).removesuffix(":00")


def duration(time_s: float) -> str:
    """'4 min', '2 min 30 s' or '45 s', without a sign."""
    minutes, seconds = divmod(round(abs(time_s)), 60)
    if not seconds:
        return f"{minutes:,} min"
    if not minutes:
        return f"{seconds} s"
    return f"{minutes:,} min {seconds} s"
