"""Inherited breaches, for every rule: a plan may break one as badly as the published timetable does, and no worse."""

import numpy as np

from railcore.kernels.timetable.constraints import (
    UNLIMITED_FLEET,
    UNPUBLISHED,
    Constraints,
    Exceptions,
    Gaps,
    Pools,
    Service,
    Windows,
)
from railcore.model.arrays import Ints, gather, ints
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.constraints.measures import passenger_dwell_s, service_offered
from railcore.operations.events import event_times_in
from railcore.operations.fleet import fleet_size


def with_inherited_breaches(
    constraints: Constraints, schedule: Schedule, published: Schedule, exchange: Exchange | None
) -> Constraints:
    """Without `exchange`, no dwell may be shorter than its passengers need."""
    return constraints._replace(
        windows=_windows(constraints.windows, schedule, published),
        gaps=_dwells(_runs(constraints.gaps, schedule, published), schedule, published),
        pools=_pools(constraints.pools, published),
        service=_service(constraints.service, published),
        exceptions=Exceptions(
            published_s=_published_s(schedule, published),
            dwell_shortfall_s=_dwell_shortfall_s(schedule, published, exchange),
        ),
    )


def _windows(windows: Windows, schedule: Schedule, published: Schedule) -> Windows:
    """The day and a train's own window bind its ends, so only a row that was the same end can inherit a breach."""
    row = schedule.published_row
    same_origin = np.isin(row, published.origin_row) & (np.roll(schedule.track, 1) < 0)
    same_final = np.isin(row, published.final_row) & (schedule.track < 0)
    inherits = np.repeat(same_origin | same_final, 2)
    was_s = event_times_in(published, schedule)
    return windows._replace(
        earliest_s=np.where(inherits, np.minimum(windows.earliest_s, was_s), windows.earliest_s),
        latest_s=np.where(inherits, np.maximum(windows.latest_s, was_s), windows.latest_s),
    )


def _runs(gaps: Gaps, schedule: Schedule, published: Schedule) -> Gaps:
    starting_s = published.stops * published.start_add_s[published.train]
    stopping_s = np.roll(published.stops, -1) * published.stop_add_s[published.train]
    taken_s = np.roll(published.arrival_s, -1) - published.departure_s
    short_s = np.maximum(published.pure_run_s + starting_s + stopping_s - taken_s, 0) * (published.track >= 0)
    return gaps._replace(pure_run_s=ints(gaps.pure_run_s - gather(short_s, schedule.published_row, 0)))


def _dwells(gaps: Gaps, schedule: Schedule, published: Schedule) -> Gaps:
    row = schedule.published_row
    was_s = gather((published.departure_s - published.arrival_s) * published.intermediate, row, 0)
    was_s = was_s * schedule.intermediate
    stopped = gather(published.stops & published.intermediate, row, False) & schedule.intermediate
    may_stand = schedule.case.rules.allow_standing
    return gaps._replace(
        least_dwell_s=ints(np.where(stopped, np.minimum(gaps.least_dwell_s, was_s), gaps.least_dwell_s)),
        most_dwell_s=ints(np.maximum(gaps.most_dwell_s, was_s)),
        most_standing_s=ints(np.maximum(gaps.most_standing_s, was_s * (may_stand | ~stopped))),
    )


def _pools(pools: Pools, published: Schedule) -> Pools:
    if pools.max_fleet == UNLIMITED_FLEET:
        return pools
    return pools._replace(max_fleet=max(pools.max_fleet, fleet_size(published)))


def _service(service: Service, published: Schedule) -> Service:
    if not len(service.least_stops):
        return service
    stops, seats = service_offered(published, published.stops)
    return service._replace(
        least_stops=np.minimum(service.least_stops, stops), least_seats=np.minimum(service.least_seats, seats)
    )


def _published_s(schedule: Schedule, published: Schedule) -> Ints:
    same_track = (schedule.track >= 0) & (gather(published.track, schedule.published_row, -1) == schedule.track)
    enters_or_leaves_it = np.roll(np.repeat(same_track, 2), 1)
    return ints(np.where(enters_or_leaves_it, event_times_in(published, schedule), UNPUBLISHED))


def _dwell_shortfall_s(schedule: Schedule, published: Schedule, exchange: Exchange | None) -> Ints:
    if exchange is None or not schedule.case.rules.dwell_steps_s:
        return np.zeros(len(schedule), np.int32)
    short_s = passenger_dwell_s(published, exchange(published)) - (published.departure_s - published.arrival_s)
    return ints(gather(np.maximum(short_s, 0), schedule.published_row, 0))
