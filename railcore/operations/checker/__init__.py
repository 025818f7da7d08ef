"""The judge of every timetable: plain NumPy, sharing no code with any search."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Floats, Ints, gather, lookup, pair_keys
from railcore.model.schedule import Schedule
from railcore.operations.checker import rules
from railcore.operations.checker.rules import Breaches
from railcore.operations.checker.wording import conflict_table

Exchange = Callable[[Schedule], Floats]
"""The passengers who board plus those who alight at each row of a schedule."""

NO_ROW = -1
UNPUBLISHED = -2  # stands for a row that was not published, and so matches no published breach


def find_conflicts(schedule: Schedule, *, start: Schedule | None = None, exchange: Exchange | None = None) -> pa.Table:
    """Every broken rule, with `inherited` set where the published timetable breaks it as badly or worse.

    `start` is the timetable that this one was planned from. Fixed trains are held to it, unless the case has a
    `replaced_timetable`. It stands in for a missing `published` as the origin of shifts, though nothing is inherited
    from it. `exchange` is asked only if dwells depend on passengers; without it that rule is not checked.
    """
    found, inherited = _judged(schedule, start, exchange)
    return conflict_table(schedule, found, inherited)


def is_clear(schedule: Schedule, *, start: Schedule | None = None, exchange: Exchange | None = None) -> bool:
    """Whether `find_conflicts` would find only inherited breaches."""
    _, inherited = _judged(schedule, start, exchange)
    return bool(inherited.all())


def _judged(schedule: Schedule, start: Schedule | None, exchange: Exchange | None) -> tuple[list[Breaches], Flags]:
    """The breaches of each rule, and for all of them end to end whether they are inherited."""
    published = schedule.published
    found = _breaches(schedule, exchange)
    if published is None or not any(len(breaches.row) for breaches in found):
        inherited = [np.zeros(len(breaches.row), bool) for breaches in found]
    else:
        before = {breaches.rule: breaches for breaches in _breaches(published, exchange)}
        inherited = [_no_worse(breaches, before.get(breaches.rule), schedule.published_row) for breaches in found]

    # These rules compare two timetables, so their breaches are never inherited.
    changes: list[Breaches] = []
    reference = start if published is None else published
    if reference is not None:
        changes += [*rules.shifts(schedule, reference), *rules.first_and_last(schedule, reference)]
    held_to = next((other for other in (schedule.replaced, start, published) if other is not None), None)
    if held_to is not None:
        changes += rules.fixed_trains(schedule, held_to)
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
        as_published = np.where(published_row < 0, UNPUBLISHED, published_row)
        row = gather(as_published, now.row, NO_ROW)
        other = gather(as_published, now.other, NO_ROW)
        same = lookup(_pair(now.rule, row, other), _pair(now.rule, before.row, before.other))
    return now.shortfall <= gather(before.shortfall, same, 0)


def _pair(rule: str, row: Ints, other: Ints) -> np.ndarray:
    """One number for two rows. Two trains that are too close are the same breach whichever leads."""
    if rule.endswith("headway"):
        row, other = np.minimum(row, other), np.maximum(row, other)
    return pair_keys(row - UNPUBLISHED, other - UNPUBLISHED)  # which takes no negative number
