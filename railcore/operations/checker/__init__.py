"""The judge of every timetable: plain NumPy, sharing no code with any search."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Floats, Ints, gather, lookup
from railcore.model.schedule import Schedule
from railcore.operations.checker import rules
from railcore.operations.checker.rules import Breaches
from railcore.operations.checker.wording import conflict_table

Exchange = Callable[[Schedule], Floats]
"""The passengers who board plus those who alight at each row of a schedule."""


def find_conflicts(schedule: Schedule, *, start: Schedule | None = None, exchange: Exchange | None = None) -> pa.Table:
    """Every broken rule, with `inherited` set where the published timetable breaks it as badly or worse.

    `start` is the timetable that this one was planned from. Fixed trains are held to it, unless the case has a
    `replaced_timetable`. It stands in for a missing `published` as the origin of shifts, though nothing is inherited
    from it. `exchange` is asked only if dwells depend on passengers; without it that rule is not checked.
    """
    return conflict_table(schedule, *_judged(schedule, start, exchange))


def is_clear(schedule: Schedule, *, start: Schedule | None = None, exchange: Exchange | None = None) -> bool:
    """Whether `find_conflicts` would find only inherited breaches."""
    return bool(_judged(schedule, start, exchange)[1].all())


def _judged(schedule: Schedule, start: Schedule | None, exchange: Exchange | None) -> tuple[list[Breaches], Flags]:
    published = schedule.published
    found = _breaches(schedule, exchange)
    if published is None or not any(len(breaches.row) for breaches in found):
        inherited = [np.zeros(len(breaches.row), bool) for breaches in found]
    else:
        before = {breaches.rule: breaches for breaches in _breaches(published, exchange)}
        inherited = [_no_worse(breaches, before.get(breaches.rule), schedule.published_row) for breaches in found]
    changes: list[Breaches] = []
    if (reference := start if published is None else published) is not None:
        changes += [*rules.shifts(schedule, reference), *rules.first_and_last(schedule, reference)]
    kept = next((other for other in (schedule.replaced, start, published) if other is not None), None)
    if kept is not None:
        changes += rules.fixed_trains(schedule, kept)
    inherited += [np.zeros(len(breaches.row), bool) for breaches in changes]
    return found + changes, np.concatenate(inherited)


def new_conflicts(conflicts: pa.Table) -> pa.Table:
    return conflicts.filter(pc.invert(conflicts["inherited"]))


def _breaches(schedule: Schedule, exchange: Exchange | None) -> list[Breaches]:
    passengers = exchange(schedule) if exchange and schedule.case.rules.dwell_steps_s else None
    return [
        *rules.run_times(schedule),
        *rules.headways(schedule),
        *rules.order(schedule),
        *rules.dwells(schedule),
        *rules.passenger_dwells(schedule, passengers),
        *rules.limits_of_day(schedule),
        *rules.service_at_stations(schedule),
        *rules.fleet(schedule),
    ]


def _no_worse(now: Breaches, before: Breaches | None, published_row: Ints) -> Flags:
    """Which breaches the published timetable has too, between the same trains at the same place, and no smaller."""
    if before is None:
        return np.zeros(len(now.row), bool)
    if now.rule == "max_fleet":
        return now.shortfall <= before.shortfall.max(initial=0)
    if (now.row < 0).all():
        same = lookup(now.station, before.station)
    else:
        # A row that was not published gets a number that no published row has.
        row, other = (gather(np.where(published_row < 0, -2, published_row), rows, -1) for rows in (now.row, now.other))
        same = lookup(_pair(now.rule, row, other), _pair(now.rule, before.row, before.other))
    return now.shortfall <= gather(before.shortfall, same, 0)


def _pair(rule: str, row: Ints, other: Ints) -> np.ndarray:
    """One number for two rows. Two trains that are too close are the same breach whichever leads."""
    if rule.endswith("headway"):
        row, other = np.minimum(row, other), np.maximum(row, other)
    return (row.astype(np.int64) << 32) + other
