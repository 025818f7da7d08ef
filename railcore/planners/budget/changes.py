"""What a plan adds and cuts, in a planner's words: by route, direction and period."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Ints, ints, positions
from railcore.model.case import network_of
from railcore.model.clock import format_clock
from railcore.model.errors import counted, listing
from railcore.model.schedule import Schedule
from railcore.operations.mileage import train_km
from railcore.planners.budget.intervals import Period, is_break, periods_of
from railcore.planners.budget.lines import like_trains
from railcore.planners.budget.service import NEAR_S

SCHEMA = pa.schema(
    {
        "route": pa.string(),
        "direction": pa.string(),
        "origin": pa.string(),
        "destination": pa.string(),
        "start_s": pa.int32(),
        "end_s": pa.int32(),
        "trains_before": pa.int32(),
        "trains": pa.int32(),
        "interval_before_s": pa.int32(),
        "interval_s": pa.int32(),
        "train_km_change": pa.float64(),
        "change": pa.string(),
    }
)
MOST_TIMES = 4  # that are listed


class _Side(NamedTuple):
    """A line's trains before or after, by departure."""

    departure_s: Ints
    planned_s: Ints  # a train that stays counts in the period in which the plan has it
    is_in_both: Flags

    def within(self, after_s: float, until_s: float) -> "_Side":
        return self.take((after_s < self.planned_s) & (self.planned_s <= until_s))

    def take(self, chosen: Any) -> "_Side":
        return _Side._make(column[chosen] for column in self)


def service_changes(before: Schedule, after: Schedule) -> pa.Table:
    """A row for each period in which a line has more or fewer trains, or another interval."""
    lines_before, lines = like_trains(before), like_trains(after)
    left_s, leaves_s = (schedule.departure_s[schedule.origin_row] for schedule in (before, after))
    runs_as = positions(before.train_ids, after.train_ids)
    was = _Side(left_s, np.where(runs_as >= 0, leaves_s[runs_as], left_s), runs_as >= 0)
    now = _Side(leaves_s, leaves_s, positions(after.train_ids, before.train_ids) >= 0)
    km = {before: train_km(before), after: train_km(after)}
    stations = network_of(after.case).ids.to_pylist()
    rows = []
    for key in lines_before | lines:
        schedule, train = (after, lines[key][0]) if key in lines else (before, lines_before[key][0])
        for row in _changes_of_line(was.take(lines_before.get(key, [])), now.take(lines.get(key, []))):
            row["train_km_change"] = (row["trains"] - row["trains_before"]) * km[schedule][train]
            row["origin"] = stations[schedule.station[schedule.origin_row[train]]]
            row["destination"] = stations[schedule.station[schedule.final_row[train]]]
            rows.append(row | {name: schedule.details[name][train].as_py() for name in ("route", "direction")})
    order = [(name, "ascending") for name in ("route", "direction", "start_s", "origin", "destination")]
    return pa.Table.from_pylist(rows, SCHEMA).sort_by(order)


def _changes_of_line(was: _Side, now: _Side) -> Iterator[dict[str, Any]]:
    for after_s, until_s, interval_s in _periods(was, now):
        old, new = was.within(after_s, until_s), now.within(after_s, until_s)
        old_intervals_s = _intervals_s(was, old)
        is_respaced = interval_s is not None and old_intervals_s != [interval_s] and not new.is_in_both.all()
        if len(old.departure_s) == len(new.departure_s) and not is_respaced:
            continue
        if interval_s is not None and old_intervals_s != [interval_s]:
            words = _respaced(len(old.departure_s), old_intervals_s, interval_s)
            times_s = new.departure_s
        else:
            going_s, coming_s = old.departure_s[~old.is_in_both], new.departure_s[~new.is_in_both]
            words = _come_and_gone(going_s, coming_s) + _others_moved(old.departure_s, new.departure_s)
            times_s = np.append(going_s, coming_s)
        yield {
            "start_s": int(times_s.min()),
            "end_s": int(times_s.max()),
            "trains_before": len(old.departure_s),
            "trains": len(new.departure_s),
            "interval_before_s": old_intervals_s[0] if len(old_intervals_s) == 1 else None,
            "interval_s": interval_s,
            "change": words,
        }


def _periods(was: _Side, now: _Side) -> Iterator[tuple[float, float, int | None]]:
    """The whole day, cut into the plan's regular periods, with their intervals, and the times between them.

    A seam of a gap or two belongs to the period beside it that has changed.
    """
    times_s = now.departure_s.tolist()
    regular = [period for period in periods_of(now.departure_s) if period.is_regular]
    done_s = -np.inf
    for period, following in zip(regular, [*regular[1:], None]):
        first_s, last_s = times_s[period.first], times_s[period.last]
        margin_s = period.interval_s / 2
        is_new = _intervals_s(was, was.within(first_s, last_s)) != [period.interval_s]
        joins = first_s - done_s <= 3 * period.interval_s and is_new
        if done_s < first_s - margin_s and not joins:
            yield done_s, first_s - margin_s, None
            done_s = first_s - margin_s
        if following is not None and is_new and _is_seam(times_s, period, following):
            last_s = max(last_s, times_s[following.first] - following.interval_s / 2 - margin_s)
        until_s = last_s + margin_s
        if following is not None:
            until_s = min(until_s, max(times_s[following.first], last_s + 1) + following.interval_s / 2)
        yield done_s, until_s, period.interval_s
        done_s = until_s
    yield done_s, np.inf, None


def _is_seam(times_s: list[int], period: Period, following: Period) -> bool:
    gap_s = times_s[following.first] - times_s[period.last]
    return following.first - period.last <= 2 and not is_break(gap_s, min(period.interval_s, following.interval_s))


def _intervals_s(line: _Side, some: _Side) -> list[int]:
    """Those of the line's regular periods that have a good part of these trains, rising."""
    intervals_s = set()
    for period in periods_of(line.departure_s):
        inside = np.isin(some.departure_s, line.departure_s[period.first : period.last + 1]).sum()
        if period.is_regular and 4 * (inside - 1) >= max(len(some.departure_s), 1):
            intervals_s.add(period.interval_s)
    return sorted(intervals_s)


def _minutes(interval_s: int) -> str:
    return f"{interval_s / 60:g}" if interval_s % 30 == 0 else f"{interval_s // 60}:{interval_s % 60:02}"


def _respaced(trains_before: int, intervals_before_s: list[int], interval_s: int) -> str:
    if not trains_before:
        return f"new, every {_minutes(interval_s)} min"
    if not intervals_before_s:
        verb = "becomes" if trains_before == 1 else "become"
        return f"{counted(trains_before, 'train')} {verb} one every {_minutes(interval_s)} min"
    before = " to ".join(dict.fromkeys(_minutes(intervals_before_s[end]) for end in (0, -1)))
    return f"every {before} min becomes every {_minutes(interval_s)}"


def _others_moved(old_s: Ints, new_s: Ints) -> str:
    few_s, many_s = sorted((old_s, new_s), key=len)
    moved = int((np.abs(few_s[:, None] - many_s).min(axis=1) > NEAR_S).sum())
    return f", and {counted(moved, 'other')} retimed" if moved else ""


def _come_and_gone(going_s: Ints, coming_s: Ints) -> str:
    """A new train near the time of one that goes has only taken its place."""
    is_cut = len(going_s) > len(coming_s)
    many_s, few_s = (going_s.tolist(), coming_s) if is_cut else (coming_s.tolist(), going_s)
    for time_s in few_s:
        many_s.remove(min(many_s, key=lambda each: abs(each - time_s)))
    verb = "withdrawn" if is_cut else "added"
    periods = periods_of(ints(many_s))
    if len(periods) == 1 and periods[0].is_regular:
        return f"every {_minutes(periods[0].interval_s)} min, {verb}"
    if len(many_s) > MOST_TIMES:
        return f"{counted(len(many_s), 'train')} {verb}"
    return f"the {listing([format_clock(time_s)[:-3] for time_s in many_s], MOST_TIMES)} {verb}"
