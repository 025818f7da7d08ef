"""Inherited breaches: a plan may break a rule as badly as the published timetable does, unless it is enforced.

The rules on fleets, ties and frequency inherit where they are compiled.
"""

import numpy as np

from railcore.kernels.timetable.constraints import (
    UNCOUNTED,
    UNPUBLISHED,
    Constraints,
    Exceptions,
    Gaps,
    Service,
    StationTracks,
    TrainRows,
    Windows,
)
from railcore.model.arrays import Ints, flags, gather, ints
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.checker.track import trains_at_once
from railcore.operations.constraints.measures import passenger_dwell_s, service_offered
from railcore.operations.events import event_times_in


def with_inherited_breaches(
    constraints: Constraints, schedule: Schedule, published: Schedule, exchange: Exchange | None
) -> Constraints:
    """Without `exchange`, no dwell may be shorter than its passengers need."""
    original = schedule.original
    assert original is not None
    run_shortfall_s = _run_shortfall_s(schedule, published)
    gaps = constraints.gaps._replace(pure_run_s=constraints.gaps.pure_run_s - run_shortfall_s)
    return constraints._replace(
        trains=_platforms(constraints.trains, schedule, published),
        windows=_steps(constraints.windows, schedule, published),
        gaps=_dwells(gaps, schedule, published),
        station_tracks=_station_tracks(constraints.station_tracks, schedule, original),
        service=_service(constraints.service, original),
        exceptions=Exceptions(
            published_s=_published_s(schedule, original),
            dwell_shortfall_s=_dwell_shortfall_s(schedule, original, exchange),
            run_shortfall_s=run_shortfall_s,
        ),
    )


def published_ends_s(schedule: Schedule) -> Ints:
    """[event] Its published time, if its row is the same end of its train as it was; else UNPUBLISHED."""
    published = schedule.original
    if published is None:
        return np.full(2 * len(schedule), UNPUBLISHED, np.int32)
    row = schedule.original_row
    same_origin = np.isin(row, published.origin_row) & (np.roll(schedule.track, 1) < 0)
    same_final = np.isin(row, published.final_row) & (schedule.track < 0)
    return ints(np.where(np.repeat(same_origin | same_final, 2), event_times_in(published, schedule), UNPUBLISHED))


def published_dwell_s(schedule: Schedule, published: Schedule) -> Ints:
    """[row] How long the train, or the one that it copies, stood there, where that was and is on its way."""
    stood_s = (published.departure_s - published.arrival_s) * published.intermediate
    return gather(stood_s, schedule.model_row, 0) * schedule.intermediate


def _inherits(schedule: Schedule, rule: str) -> bool:
    return rule not in schedule.case.rules.enforced


def _platforms(trains: TrainRows, schedule: Schedule, published: Schedule) -> TrainRows:
    stopped = gather(published.stops & published.intermediate, schedule.model_row, False)
    return trains._replace(may_stop=trains.may_stop | (stopped & _inherits(schedule, "no_platform")))


def _steps(windows: Windows, schedule: Schedule, published: Schedule) -> Windows:
    if windows.step_s == 1 or not _inherits(schedule, "step"):
        return windows
    was_s = event_times_in(published, schedule)
    may_stay = np.repeat(gather(published.stops, schedule.published_row, False), 2) & (was_s % windows.step_s > 0)
    return windows._replace(off_step_s=ints(np.where(may_stay, was_s, UNPUBLISHED)))


def _run_shortfall_s(schedule: Schedule, published: Schedule) -> Ints:
    starting_s = published.stops * published.start_add_s[published.train]
    stopping_s = np.roll(published.stops, -1) * published.stop_add_s[published.train]
    taken_s = np.roll(published.arrival_s, -1) - published.departure_s
    short_s = np.maximum(published.pure_run_s + starting_s + stopping_s - taken_s, 0) * (published.track >= 0)
    return ints(gather(short_s, schedule.model_row, 0) * _inherits(schedule, "run_time"))


def _dwells(gaps: Gaps, schedule: Schedule, published: Schedule) -> Gaps:
    was_s = published_dwell_s(schedule, published)
    stopped = gather(published.stops & published.intermediate, schedule.model_row, False) & schedule.intermediate
    may_be_short = stopped & _inherits(schedule, "min_dwell")
    most_dwell_s = np.maximum(gaps.most_dwell_s, was_s * _inherits(schedule, "max_dwell"))
    may_stand = schedule.case.rules.allow_standing | flags(schedule.case.stations["loop"])[schedule.station]
    stood_s = was_s * (~stopped & _inherits(schedule, "standing"))
    most_standing_s = np.where(may_stand, most_dwell_s, np.minimum(stood_s, most_dwell_s))
    return gaps._replace(
        least_dwell_s=ints(np.where(may_be_short, np.minimum(gaps.least_dwell_s, was_s), gaps.least_dwell_s)),
        most_dwell_s=ints(most_dwell_s),
        most_standing_s=ints(np.where(schedule.intermediate, most_standing_s, gaps.most_standing_s)),
    )


def _station_tracks(tracks: StationTracks, schedule: Schedule, published: Schedule) -> StationTracks:
    is_counted = tracks.room != UNCOUNTED
    if not is_counted.any() or not _inherits(schedule, "station_tracks"):
        return tracks
    held = gather(trains_at_once(published), schedule.rows_in(published), 0)
    return tracks._replace(room=ints(np.maximum(tracks.room, held * is_counted)))


def _service(service: Service, published: Schedule) -> Service:
    if not len(service.least_stops):
        return service
    stops, seats = service_offered(published, published.stops)
    if _inherits(published, "min_stops"):
        service = service._replace(least_stops=np.minimum(service.least_stops, stops))
    if _inherits(published, "seats_required"):
        service = service._replace(least_seats=np.minimum(service.least_seats, seats))
    return service


def _published_s(schedule: Schedule, published: Schedule) -> Ints:
    same_track = (schedule.track >= 0) & (gather(published.track, schedule.rows_in(published), -1) == schedule.track)
    enters_or_leaves_it = np.roll(np.repeat(same_track, 2), 1)
    return ints(np.where(enters_or_leaves_it, event_times_in(published, schedule), UNPUBLISHED))


def _dwell_shortfall_s(schedule: Schedule, published: Schedule, exchange: Exchange | None) -> Ints:
    if exchange is None or not schedule.case.rules.dwell_steps_s or not _inherits(schedule, "passenger_dwell"):
        return np.zeros(len(schedule), np.int32)
    short_s = passenger_dwell_s(published, exchange(published)) - (published.departure_s - published.arrival_s)
    return ints(gather(np.maximum(short_s, 0), schedule.rows_in(published), 0))
