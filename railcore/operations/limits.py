"""The rules as a search needs them: limits on each event and on the gaps between a train's events.

Breaches that the published timetable has are allowed for here, so whatever keeps these limits passes the checker.
Event `2 r` is the arrival of row `r`, and `2 r + 1` its departure.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from railcore.kernels.runtime.sorted_lists import ranking
from railcore.kernels.timetable.traffic import Traffic
from railcore.model.arrays import Flags, Floats, Ints, flags, gather, ints, positions
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size

FEWEST_TRAINS_TO_KEEP_ENDS = 4


def event_times(schedule: Schedule) -> Ints:
    return ints(np.column_stack([schedule.arrival_s, schedule.departure_s]).ravel())


def at_event_times(schedule: Schedule, time_s: Ints, stops: Flags | None = None) -> Schedule:
    return schedule.retimed(time_s[0::2], time_s[1::2], stops)


@dataclass(frozen=True)
class Limits:
    earliest_s: Ints  # [event]
    latest_s: Ints  # [event]
    pure_run_s: Ints  # [row]
    least_dwell_s: Ints  # [row], if the train stops
    most_dwell_s: Ints  # [row], if the train stops
    most_standing_s: Ints  # [row], if it passes
    pinned: Flags  # [train]
    max_fleet: int | None

    def gaps_s(self, schedule: Schedule, dwell_s: Ints | None = None) -> tuple[Ints, Ints]:
        """The least and most time from each event to the next, at the schedule's stops and at least these dwells."""
        stops, train = schedule.stops, schedule.train
        run_s = self.pure_run_s + stops * schedule.start_add_s[train] + np.roll(stops, -1) * schedule.stop_add_s[train]
        least_dwell_s = self.least_dwell_s if dwell_s is None else np.maximum(self.least_dwell_s, dwell_s)
        least = np.column_stack([stops * least_dwell_s, np.maximum(run_s, 0)])
        most = np.column_stack(
            [np.where(stops, self.most_dwell_s, self.most_standing_s), np.full(len(stops), LAST_TIME_S)]
        )
        return ints(least.ravel()), ints(most.ravel())


def limits_of(schedule: Schedule, start: Schedule | None = None, pinned: Flags | None = None) -> Limits:
    """`start` has the same rows, and is the timetable that planning began from, if there was one.

    Fixed and `pinned` trains are held to it, and shifts are measured from it if nothing is published.
    """
    rules, published = schedule.case.rules, schedule.published
    held = np.zeros(schedule.trains, bool) if pinned is None else pinned
    held = (held | flags(schedule.details["fixed"])) & (start is not None)
    earliest_s, latest_s = _day(schedule)
    if (reference := start if published is None else published) is not None:
        if rules.max_shift_s is not None:
            was_s = _times_in(reference, schedule)
            earliest_s = np.where(was_s >= 0, np.maximum(earliest_s, was_s - rules.max_shift_s), earliest_s)
            latest_s = np.where(was_s >= 0, np.minimum(latest_s, was_s + rules.max_shift_s), latest_s)
        if rules.keep_first_and_last:
            _keep_first_and_last(schedule, reference, earliest_s, latest_s)
    if start is not None:
        event_held = np.repeat(held[schedule.train], 2)
        earliest_s = np.where(event_held, np.maximum(earliest_s, event_times(start)), earliest_s)
        latest_s = np.where(event_held, np.minimum(latest_s, event_times(start)), latest_s)
    max_fleet = rules.max_fleet
    if max_fleet is not None and published is not None:
        max_fleet = max(max_fleet, fleet_size(published))
    return Limits(ints(earliest_s), ints(latest_s), _pure_run_s(schedule), *_dwells_s(schedule), held, max_fleet)


def passenger_dwell_s(schedule: Schedule, exchange: Floats) -> Ints:
    """[row] The dwell that this many passengers boarding and alighting need; 0 where the rule does not apply."""
    rules = schedule.case.rules
    step = np.searchsorted(rules.dwell_thresholds_passengers, np.round(exchange, 6), side="right")
    return ints(np.array(rules.dwell_steps_s or [0])[step] * (schedule.stops & schedule.intermediate))


def traffic_of(schedule: Schedule, stock: Ints | None = None) -> Traffic:
    """The schedule for the kernels. With no `stock` of trainsets at each station, there are always enough."""
    case, network, trains = schedule.case, network_of(schedule.case), schedule.trains
    time_s, track, tracks = event_times(schedule), schedule.track, len(network.track_km)
    published_s = ints(np.full(len(time_s), -1))
    if (published := schedule.published) is not None:
        same = (track >= 0) & (gather(published.track, schedule.published_row, -1) == track)
        published_s = np.where(np.roll(np.repeat(same, 2), 1), _times_in(published, schedule), published_s)
    reach_s = np.zeros(tracks + 1, np.int32)
    np.maximum.at(reach_s, track, np.roll(schedule.departure_s, -1) - schedule.departure_s)
    extra = np.tile(flags(schedule.details["extra"]), 2)
    depot = np.where(extra, len(network), schedule.station[np.append(schedule.final_row, schedule.origin_row)])
    turn_s = np.append(
        schedule.arrival_s[schedule.final_row] + case.rules.turnaround_s, schedule.departure_s[schedule.origin_row]
    )
    return Traffic(
        time_s=time_s,
        published_s=published_s,
        first_row=schedule.first_row,
        train=schedule.train,
        track=track,
        overtaking=flags(case.stations["overtaking"])[schedule.station],
        running=np.ones(trains, bool),
        entries=ranking(np.where(track < 0, tracks, track), schedule.departure_s),
        reach_s=reach_s,
        turns=ranking(depot, turn_s),
        first_turn=ints(np.searchsorted(np.sort(depot), np.arange(len(network) + 2)) + 1),
        stock=ints(np.full(len(network) + 1, trains) if stock is None else np.append(stock, trains)),
        departure_headway_s=case.rules.departure_headway_s,
        arrival_headway_s=case.rules.arrival_headway_s,
        turnaround_s=case.rules.turnaround_s,
    )


def _times_in(other: Schedule | None, schedule: Schedule) -> Ints:
    """[event] The other schedule's time for it, or -1."""
    if other is None:
        return ints(np.full(2 * len(schedule), -1))
    row = schedule.published_row if other is schedule.published else schedule.matching_rows(other)
    return ints(np.column_stack([gather(other.arrival_s, row, -1), gather(other.departure_s, row, -1)]).ravel())


def _day(schedule: Schedule) -> tuple[Ints, Ints]:
    rules, leaves = schedule.case.rules, 2 * schedule.origin_row + 1
    earliest_s, latest_s = np.zeros(2 * len(schedule), np.int32), np.full(2 * len(schedule), LAST_TIME_S, np.int32)
    first, last = (leaves, leaves) if rules.repeating else (leaves - 1, 2 * schedule.final_row + 1)
    earliest_s[first], latest_s[last] = rules.day_start or 0, LAST_TIME_S if rules.day_end is None else rules.day_end
    earliest_s[leaves] = np.maximum(earliest_s[leaves], ints(schedule.details["earliest_s"], missing=0))
    latest_s[leaves] = np.minimum(latest_s[leaves], ints(schedule.details["latest_s"], missing=LAST_TIME_S))
    was_s = _times_in(schedule.published, schedule)
    return np.where(was_s >= 0, np.minimum(earliest_s, was_s), earliest_s), np.maximum(latest_s, was_s)


def _keep_first_and_last(schedule: Schedule, reference: Schedule, earliest_s: Ints, latest_s: Ints) -> None:
    """Make one train of each service keep each end: the one that does now, else the one that did."""
    leaves_s, left_s = schedule.departure_s[schedule.origin_row], reference.departure_s[reference.origin_row]
    same_train, services = positions(reference.train_ids, schedule.train_ids), schedule.services
    for service, before in reference.services.items():
        if len(before) >= FEWEST_TRAINS_TO_KEEP_ENDS and (now := services.get(service)):
            for sign, bound_s in ((1, latest_s), (-1, earliest_s)):
                was, train = before[np.argmin(sign * left_s[before])], now[np.argmin(sign * leaves_s[now])]
                if sign * leaves_s[train] > sign * left_s[was] and same_train[was] in now:
                    train = same_train[was]
                event = 2 * schedule.origin_row[train] + 1
                bound_s[event] = sign * min(sign * bound_s[event], sign * left_s[was])


def _pure_run_s(schedule: Schedule) -> Ints:
    if (published := schedule.published) is None:
        return schedule.pure_run_s
    stops, train = published.stops, published.train
    lost_s = stops * published.start_add_s[train] + np.roll(stops, -1) * published.stop_add_s[train]
    short_s = published.pure_run_s + lost_s - (np.roll(published.arrival_s, -1) - published.departure_s)
    inherited_s = gather(np.maximum(short_s, 0) * (published.track >= 0), schedule.published_row, 0)
    return ints(schedule.pure_run_s - inherited_s)


def _dwells_s(schedule: Schedule) -> tuple[Ints, Ints, Ints]:
    """The least and most dwell at a stop, and the most at a pass. At its ends a train waits as long as it does now."""
    rules, published = schedule.case.rules, schedule.published
    least_s: Any = rules.min_dwell_s or 0
    most_s: Any = LAST_TIME_S if rules.max_dwell_s is None else rules.max_dwell_s
    standing_s: Any = LAST_TIME_S if rules.allow_standing else 0
    if published is not None:
        row = schedule.published_row
        was_s = gather((published.departure_s - published.arrival_s) * published.intermediate, row, 0)
        stopped = gather(published.stops & published.intermediate, row, False)
        least_s = np.where(stopped, was_s if rules.no_faster_than_published else np.minimum(least_s, was_s), least_s)
        most_s, standing_s = np.maximum(most_s, was_s), np.maximum(standing_s, was_s * ~stopped)
    now_s = schedule.departure_s - schedule.arrival_s
    least_s, most_s, standing_s = (
        ints(np.where(schedule.intermediate, limit_s, now_s))
        for limit_s in (least_s, most_s, np.minimum(standing_s, most_s))
    )
    return least_s, most_s, standing_s
