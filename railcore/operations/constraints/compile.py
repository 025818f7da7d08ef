"""From a case to its `Constraints`: the standards, then each train's own rules, then the limits on change."""

import numpy as np

from railcore.kernels.timetable.constraints import UNCOUNTED, Constraints, StationTracks
from railcore.model.arrays import Flags, Ints, flags, gather, ints, positions
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.constraints.buses import with_buses_exempt
from railcore.operations.constraints.frequency import frequency_of
from railcore.operations.constraints.inheritance import published_dwell_s, published_ends_s, with_inherited_breaches
from railcore.operations.constraints.measures import train_seats
from railcore.operations.constraints.pools import pools_of
from railcore.operations.constraints.standards import standard_constraints
from railcore.operations.constraints.ties import is_tied, ties_of, with_tied_stops
from railcore.operations.events import event_times, event_times_in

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
    _keep_days_and_windows(constraints, schedule)
    constraints = with_buses_exempt(constraints, schedule)

    # What follows measures a plan against another timetable, so no breach of it can be inherited.
    reference = start if published is None else published
    if reference is not None:
        _limit_shifts(constraints, schedule, reference)
        _keep_first_and_last(constraints, schedule, reference)
    if start is not None:
        fixed = flags(schedule.details["fixed"])
        constraints = with_trains_held(constraints, start, fixed if pinned is None else fixed | pinned)
    return _with_ties(constraints, schedule, start, reference)._replace(frequency=frequency_of(schedule, reference))


def _with_own_rules(constraints: Constraints, schedule: Schedule) -> Constraints:
    """Each train's run times, dwells, seats, trainset and portions. At its ends it waits as long as it does now."""
    rules = schedule.case.rules
    linking = schedule.linking
    least_dwell_s = constraints.gaps.least_dwell_s
    published = schedule.published
    if published is not None:
        stopped = gather(published.stops, schedule.model_row, False)
        least_dwell_s = np.where(stopped, rules.min_dwell_s or 0, least_dwell_s)
        if rules.no_faster_than_published:
            its_own = stopped & (schedule.published_row >= 0)
            least_dwell_s = np.maximum(least_dwell_s, published_dwell_s(schedule, published) * its_own)

    wait_s = schedule.departure_s - schedule.arrival_s
    shortest_wait_s, longest_wait_s = wait_s - wait_s % rules.step_s, wait_s + -wait_s % rules.step_s

    def but_at_the_ends(limit_s: Ints, at_the_ends_s: Ints) -> Ints:
        return ints(np.where(schedule.intermediate, limit_s, at_the_ends_s))

    gaps = constraints.gaps._replace(
        pure_run_s=ints(schedule.pure_run_s),
        start_add_s=schedule.starting_s.copy(),
        stop_add_s=schedule.braking_s.copy(),
        least_dwell_s=but_at_the_ends(least_dwell_s, shortest_wait_s),
        most_dwell_s=but_at_the_ends(constraints.gaps.most_dwell_s, longest_wait_s),
        most_standing_s=but_at_the_ends(constraints.gaps.most_standing_s, wait_s),
    )
    is_duplicate = (linking.duplicate_of >= 0)[schedule.train]
    return constraints._replace(
        gaps=gaps,
        occupations=constraints.occupations._replace(formation=linking.formation),
        station_tracks=StationTracks(
            room=ints(np.where(is_duplicate, UNCOUNTED, constraints.station_tracks.room)), visit=linking.visit
        ),
        pools=pools_of(schedule, constraints.trains),
        service=constraints.service._replace(vehicle_seats=train_seats(schedule)),
    )


def _keep_days_and_windows(constraints: Constraints, schedule: Schedule) -> None:
    """The day and a train's own window bind its ends, so only a row that was the same end can inherit a breach."""
    day = constraints.windows
    leaves = 2 * schedule.origin_row + 1
    own_earliest_s, own_latest_s = np.zeros_like(day.earliest_s), np.full_like(day.latest_s, LAST_TIME_S)
    own_earliest_s[leaves] = ints(schedule.details["earliest_s"], missing=0)
    own_latest_s[leaves] = ints(schedule.details["latest_s"], missing=LAST_TIME_S)
    was_s = published_ends_s(schedule)

    def relaxed(rule: str, limit_s: Ints, towards: np.ufunc) -> Ints:
        inherits = (was_s >= 0) & (rule not in schedule.case.rules.enforced)
        return ints(np.where(inherits, towards(limit_s, was_s), limit_s))

    day.earliest_s[:] = relaxed("day_start", day.earliest_s, np.minimum)
    day.latest_s[:] = relaxed("day_end", day.latest_s, np.maximum)
    every_event = np.ones(len(was_s), bool)
    own_earliest_s = relaxed("earliest", own_earliest_s, np.minimum)
    _narrow(constraints, every_event, own_earliest_s, relaxed("latest", own_latest_s, np.maximum))


def _with_ties(
    constraints: Constraints, schedule: Schedule, start: Schedule | None, reference: Schedule | None
) -> Constraints:
    """A tied train stays, and so does a stop that a link or a separation names."""
    ties = ties_of(schedule, start)
    trains = constraints.trains
    trains.essential[is_tied(ties)] = True
    if schedule.linking.named.any():
        stopped = (
            schedule.stops if reference is None else gather(reference.stops, schedule.matching_rows(reference), False)
        )
        trains.may_pass[schedule.linking.named & stopped] = False
    return constraints._replace(trains=with_tied_stops(trains, ties, schedule), ties=ties)


def _narrow(constraints: Constraints, events: Ints | Flags | int, earliest_s: Ints | int, latest_s: Ints | int) -> None:
    windows = constraints.windows
    windows.earliest_s[events] = np.maximum(windows.earliest_s[events], earliest_s)
    windows.latest_s[events] = np.minimum(windows.latest_s[events], latest_s)


def _limit_shifts(constraints: Constraints, schedule: Schedule, reference: Schedule) -> None:
    most_s = schedule.case.rules.max_shift_s
    if most_s is not None:
        was_s = event_times_in(reference, schedule)
        known = (was_s >= 0) & ~np.repeat(schedule.on_bus, 2)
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


def with_trains_held(constraints: Constraints, schedule: Schedule, held: Flags) -> Constraints:
    """These trains are fixed too, at their times in the schedule."""
    trains, windows = constraints.trains, constraints.windows
    constraints = constraints._replace(
        trains=trains._replace(fixed=trains.fixed | held, essential=trains.essential | held),
        windows=windows._replace(earliest_s=windows.earliest_s.copy(), latest_s=windows.latest_s.copy()),
    )
    events = np.repeat(held[trains.train], 2)
    time_s = event_times(schedule)[events]
    _narrow(constraints, events, time_s, time_s)
    return constraints
