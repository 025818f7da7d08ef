"""From a case to its `Constraints`: the standards, then each train's own rules, then the limits on change."""

import numpy as np

from railcore.kernels.timetable.constraints import Constraints
from railcore.model.arrays import Flags, Ints, flags, gather, ints, positions
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.constraints.inheritance import with_inherited_breaches
from railcore.operations.constraints.measures import train_seats
from railcore.operations.constraints.standards import standard_constraints
from railcore.operations.events import event_times, event_times_in
from railcore.operations.fleet import uses_the_fleet

FEWEST_TRAINS_TO_KEEP_ENDS = 4


def compile_constraints(
    schedule: Schedule, start: Schedule | None = None, *, pinned: Flags | None = None, exchange: Exchange | None = None
) -> Constraints:
    """The rules for the schedule's trains. They hold for any times and stops of the same rows.

    `start` has those rows too, and is the timetable that planning began from, if there was one. Fixed and `pinned`
    trains are held to it, and shifts are measured from it if nothing is published. `exchange` is asked only if dwells
    depend on passengers, for the shortfalls that the published timetable has.
    """
    published = schedule.published
    constraints = standard_constraints(schedule.case, schedule.first_row, schedule.station, schedule.track)
    constraints = _with_own_rules(constraints, schedule)
    if published is not None:
        constraints = with_inherited_breaches(constraints, schedule, published, exchange)

    # What follows measures a plan against another timetable, so no breach of it can be inherited.
    reference = start if published is None else published
    if reference is not None:
        _limit_shifts(constraints, schedule, reference)
        _keep_first_and_last(constraints, schedule, reference)
    if start is not None:
        fixed = flags(schedule.details["fixed"])
        _hold_fixed(constraints, start, fixed if pinned is None else fixed | pinned)
    return constraints


def _with_own_rules(constraints: Constraints, schedule: Schedule) -> Constraints:
    """Each train's window, run times and seats. At its ends it waits as long as it does now."""
    details = schedule.details
    leaves = 2 * schedule.origin_row + 1
    _narrow(constraints, leaves, ints(details["earliest_s"], missing=0), ints(details["latest_s"], missing=LAST_TIME_S))

    least_dwell_s = constraints.gaps.least_dwell_s
    published = schedule.published
    if published is not None and schedule.case.rules.no_faster_than_published:
        published_s = (published.departure_s - published.arrival_s) * (published.stops & published.intermediate)
        least_dwell_s = np.maximum(least_dwell_s, gather(published_s, schedule.published_row, 0))

    def but_at_the_ends(limit_s: Ints) -> Ints:
        return ints(np.where(schedule.intermediate, limit_s, schedule.departure_s - schedule.arrival_s))

    gaps = constraints.gaps._replace(
        pure_run_s=ints(schedule.pure_run_s),
        start_add_s=schedule.start_add_s[schedule.train],
        stop_add_s=schedule.stop_add_s[schedule.train],
        least_dwell_s=but_at_the_ends(least_dwell_s),
        most_dwell_s=but_at_the_ends(constraints.gaps.most_dwell_s),
        most_standing_s=but_at_the_ends(constraints.gaps.most_standing_s),
    )
    return constraints._replace(
        gaps=gaps,
        pools=constraints.pools._replace(pooled=constraints.pools.pooled & uses_the_fleet(schedule)),
        service=constraints.service._replace(vehicle_seats=train_seats(schedule)),
    )


def _narrow(constraints: Constraints, events: Ints | Flags | int, earliest_s: Ints | int, latest_s: Ints | int) -> None:
    windows = constraints.windows
    windows.earliest_s[events] = np.maximum(windows.earliest_s[events], earliest_s)
    windows.latest_s[events] = np.minimum(windows.latest_s[events], latest_s)


def _limit_shifts(constraints: Constraints, schedule: Schedule, reference: Schedule) -> None:
    most_s = schedule.case.rules.max_shift_s
    if most_s is not None:
        was_s = event_times_in(reference, schedule)
        known = was_s >= 0
        _narrow(constraints, known, was_s[known] - most_s, was_s[known] + most_s)


def _keep_first_and_last(constraints: Constraints, schedule: Schedule, reference: Schedule) -> None:
    """One train of each service keeps each end of its day: the one that does now, else the one that did."""
    if not schedule.case.rules.keep_first_and_last:
        return
    leaves_s = schedule.departure_s[schedule.origin_row]
    left_s = reference.departure_s[reference.origin_row]
    same_train = positions(reference.train_ids, schedule.train_ids)
    for service, before in reference.services.items():
        now = schedule.services.get(service)
        if len(before) < FEWEST_TRAINS_TO_KEEP_ENDS or not now:
            continue
        for is_first in (True, False):
            outermost = np.argmin if is_first else np.argmax
            was = before[outermost(left_s[before])]
            earliest_s, latest_s = (0, int(left_s[was])) if is_first else (int(left_s[was]), LAST_TIME_S)
            train = now[outermost(leaves_s[now])]
            if not earliest_s <= leaves_s[train] <= latest_s and same_train[was] in now:
                train = same_train[was]
            _narrow(constraints, 2 * int(schedule.origin_row[train]) + 1, earliest_s, latest_s)
            constraints.trains.essential[train] = True


def _hold_fixed(constraints: Constraints, start: Schedule, fixed: Flags) -> None:
    events = np.repeat(fixed[constraints.trains.train], 2)
    time_s = event_times(start)[events]
    _narrow(constraints, events, time_s, time_s)
    constraints.trains.fixed[fixed] = True
    constraints.trains.essential[fixed] = True
