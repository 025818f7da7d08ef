"""The judge of every timetable: plain NumPy, sharing no code with any search."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Floats, Ints, gather, lookup, pair_keys
from railcore.model.case import Case
from railcore.model.schedule import Schedule
from railcore.operations.checker import rules, service, ties, track, trainsets
from railcore.operations.checker.breaches import Breaches
from railcore.operations.checker.wording import conflict_table

Exchange = Callable[[Schedule], Floats]
"""The passengers who board plus those who alight at each row of a schedule."""
Check = Callable[[Schedule], Iterable[Breaches]]

OF_OWN_TIMES = (rules.run_times, rules.dwells, rules.platforms)
NO_ROW = -1
UNPUBLISHED = -2  # stands for a row that was not published, and so matches no published breach


def find_conflicts(schedule: Schedule, *, start: Schedule | None = None, exchange: Exchange | None = None) -> pa.Table:
    """Every broken rule, with `inherited` set where the published timetable breaks it as badly or worse.

    Nothing is inherited of the rules that `rules.enforce` names.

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


def inherits_every_breach(case: Case) -> bool:
    """Whether the published timetable is sure to be clear."""
    return not (case.rules.enforced or case.rules.keep_lengths or case.restrictions or case.original)


def _judged(schedule: Schedule, start: Schedule | None, exchange: Exchange | None) -> tuple[list[Breaches], Flags]:
    """The breaches of each rule, and for all of them end to end whether they are inherited."""
    published = schedule.published
    found = [breaches for check in _checks_by_place(exchange) for breaches in _beside_published(check, schedule)]
    found += [
        *rules.steps(schedule),
        *service.longest_gaps(schedule),
        *trainsets.fleet(schedule),
        *trainsets.fleets_by_class(schedule),
        *ties.through_running(schedule),
        *ties.coupled_portions(schedule),
        *ties.patterns(schedule, start),
        *ties.separations(schedule),
    ]

    # Works came after the published timetable, and the rest compare two timetables. None of these is ever inherited.
    found += track.restrictions(schedule)
    reference = start if published is None else published
    if reference is not None:
        found += [
            *rules.shifts(schedule, reference),
            *service.first_and_last(schedule, reference),
            *service.service_slack(schedule, reference),
            *ties.needed_stops(schedule, reference),
        ]
    held_to = next((other for other in (schedule.replaced, start, published) if other is not None), None)
    if held_to is not None:
        found += rules.fixed_trains(schedule, held_to)
    enforced = schedule.case.rules.enforced
    return found, np.concatenate([_is_inherited(breaches, enforced) for breaches in found])


def _is_inherited(breaches: Breaches, enforced: frozenset[str]) -> Flags:
    if breaches.as_published is None or breaches.rule in enforced:
        return np.zeros(len(breaches.row), bool)
    return breaches.shortfall <= breaches.as_published


def new_conflicts(conflicts: pa.Table) -> pa.Table:
    return conflicts.filter(pc.invert(conflicts["inherited"]))


def _checks_by_place(exchange: Exchange | None) -> list[Check]:
    """Those whose breaches are inherited from one between the same trains at the same place."""

    def passenger_dwells(schedule: Schedule) -> Iterable[Breaches]:
        passengers = exchange(schedule) if exchange and schedule.case.rules.dwell_steps_s else None
        return rules.passenger_dwells(schedule, passengers)

    return [
        rules.run_times,
        rules.headways,
        rules.order,
        rules.dwells,
        passenger_dwells,
        rules.platforms,
        rules.limits_of_day,
        service.stops_and_seats,
        track.single_track,
        track.station_tracks,
    ]


def _beside_published(check: Check, schedule: Schedule) -> list[Breaches]:
    """The breaches that a check finds. If there are any, they get the shortfalls that it finds as published.

    A copy of a published train, and a scenario's, has its run times and dwells by right. What else it breaks is new.
    """
    found = list(check(schedule))
    if schedule.published is None or not any(len(breaches.row) for breaches in found):
        return found
    is_own = check in OF_OWN_TIMES
    published, row = (schedule.published, schedule.model_row) if is_own else (schedule.original, schedule.original_row)
    assert published is not None
    before = {breaches.rule: breaches for breaches in check(published)}
    return [_with_published(breaches, before[breaches.rule], row) for breaches in found]


def _with_published(now: Breaches, before: Breaches, published_row: Ints) -> Breaches:
    if (now.row < 0).all():
        same = lookup(now.station, before.station)
    else:
        as_published = np.where(published_row < 0, UNPUBLISHED, published_row)
        row = gather(as_published, now.row, NO_ROW)
        other = gather(as_published, now.other, NO_ROW)
        same = lookup(_pair(now.rule, row, other), _pair(now.rule, before.row, before.other))
    return now._replace(as_published=gather(before.shortfall, same, 0))


def _pair(rule: str, row: Ints, other: Ints) -> np.ndarray:
    """One number for two rows. Two trains that are too close are the same breach whichever leads."""
    if rule.endswith(("headway", "single_track")):
        row, other = np.minimum(row, other), np.maximum(row, other)
    return pair_keys(row - UNPUBLISHED, other - UNPUBLISHED)  # which takes no negative number
