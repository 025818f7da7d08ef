"""A timetable as the queueing model runs it: legs in order of departure, linked by the transfers between them."""

import numpy as np

from railcore.kernels.queueing.simulation import QueueLegs
from railcore.model.arrays import Ints, gather, ints, lookup, offsets, pair_keys, pair_order
from railcore.model.schedule import Schedule

NONE = -1


def queue_legs(schedule: Schedule) -> QueueLegs:
    interchange = schedule.interchange
    calls = np.flatnonzero(schedule.stops)
    leaving = np.flatnonzero(schedule.track[calls[:-1]] >= 0)  # all calls but each train's last
    next_call = np.zeros(len(schedule), np.int32)
    next_call[calls[leaving]] = calls[leaving + 1]

    # Every departure by time and row, each just after its aliases.
    aliases = np.flatnonzero(schedule.stops[interchange.alias_row])
    row = ints(np.append(interchange.alias_row[aliases], calls[leaving]))
    alias = np.append(aliases, np.full(len(leaving), NONE))
    order = pair_order(schedule.departure_s[row], row)
    row, alias = row[order], alias[order]
    is_own = alias == NONE
    own_leg = np.flatnonzero(is_own)
    leg_at = np.full(len(schedule), NONE)
    leg_at[row[own_leg]] = own_leg
    end_row = np.where(is_own, next_call[row], row)
    station = ints(np.where(is_own, schedule.station[row], gather(interchange.alias_class, alias, NONE)))
    departure_s, arrival_s = schedule.departure_s[row], schedule.arrival_s[end_row]
    seat = lookup(alias, interchange.seat_alias)
    seated_from_s = gather(schedule.arrival_s[interchange.seat_arrival], seat, 0)

    # Try each change at the end of each leg. It is a transfer if a train still leaves there afterwards.
    position, change = interchange.changes_after(end_row[own_leg])
    feeder = own_leg[position]
    # A ride and a change take a second at least, or two trains could each feed the other.
    ready_s = np.maximum(arrival_s[feeder] + interchange.change_s[change], departure_s[feeder] + 1)
    there = interchange.change_class[change]
    by_station = np.argsort(station, kind="stable")
    departure_keys = pair_keys(station[by_station], departure_s[by_station])
    next_leg = gather(by_station, np.searchsorted(departure_keys, pair_keys(there, ready_s)), NONE)
    is_transfer = gather(station, next_leg, NONE) == there
    return QueueLegs(
        row=ints(np.where(is_own, row, len(schedule) + alias)),
        end_row=ints(end_row),
        train=schedule.train[row],
        station=station,
        end_station=ints(np.where(is_own & schedule.drop_off[end_row], schedule.station[end_row], NONE)),
        departure_s=ints(np.where(seat == NONE, departure_s, seated_from_s)),
        arrival_s=arrival_s,
        out_track=ints(np.where(schedule.pickup[row] | ~is_own, schedule.track[row], NONE)),
        in_track=ints(np.where(is_own, schedule.track[end_row - 1], NONE)),
        is_seat=seat != NONE,
        has_seat=is_own & np.isin(end_row, interchange.seat_arrival),
        onward=ints(leg_at[end_row]),
        later=_next_from_same(station, by_station),
        first_transfer=offsets(np.bincount(feeder[is_transfer], minlength=len(row))),
        transfer_leg=ints(next_leg[is_transfer]),
        transfer_ready_s=ints(ready_s[is_transfer]),
    )


def _next_from_same(station: Ints, by_station: np.ndarray) -> Ints:
    later = np.full(len(station), NONE, np.int32)
    later[by_station[:-1]] = np.where(np.diff(station[by_station]) == 0, by_station[1:], NONE)
    return later
