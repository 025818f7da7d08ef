"""A timetable as choice sets are drawn from it: legs from call to call, with the transfers made and just missed."""

import numpy as np

from railcore.kernels.booking.cost_labels import CHANGE_S
from railcore.kernels.choice_sets.labels import ARRIVES, LEG, LEG_EXIT, MOST_NUMBERED, CallLegs
from railcore.kernels.timetable.constraints import Windows
from railcore.model.arrays import Floats, ints, offsets, pair_keys, ranges
from railcore.model.errors import InputError
from railcore.model.schedule import Schedule
from railcore.planners.optimize.event_rows import EventRows

MOST_MISSED = 8  # departures, for each transfer
NEW_STOP_S = 90  # about what a stop adds to a journey


def call_legs(
    rows: EventRows, schedule: Schedule, windows: Windows, toll_s: Floats, reach_s: float, lack_weight: float
) -> CallLegs:
    """A connection is just missed if it lacks at most `reach_s`. Each second that it lacks is charged this weight."""
    no_row = len(schedule) + len(rows.alias_row)
    own_row = np.append(np.arange(len(schedule)), rows.alias_row)
    start = np.append(rows.leg_start, np.arange(len(schedule), no_row))
    is_alias = start >= len(schedule)
    # At one time aliases come first, since they lead to the others.
    start = start[np.argsort(2 * schedule.departure_s[own_row[start]].astype(np.int64) - is_alias, kind="stable")]
    no_leg = len(start)
    leg_from = np.full(no_row + 1, no_leg)
    leg_from[start] = np.arange(no_leg)
    row, end = own_row[start], rows.next_call[start]
    departure_s = schedule.departure_s[row]

    takes_up = np.flatnonzero(rows.pickup[start])
    boarding = takes_up[np.argsort(rows.station[start[takes_up]], kind="stable")]
    boarded_at = rows.station[start[boarding]]
    first_boarding = offsets(np.bincount(boarded_at, minlength=rows.stations))
    next_boarding = np.full(no_leg, no_leg)
    next_boarding[boarding[:-1]] = np.where(np.diff(boarded_at) == 0, boarding[1:], no_leg)

    # Each transfer's first boarding, as a rank among them all.
    transfer = np.flatnonzero(schedule.stops[rows.next_call[rows.incoming]])
    transfer = transfer[np.argsort(leg_from[rows.incoming[transfer]], kind="stable")]
    feeder, change_s, there = leg_from[rows.incoming[transfer]], rows.change_s[transfer], rows.change_class[transfer]
    ready_s = np.maximum(schedule.arrival_s[end[feeder]] + change_s, departure_s[feeder] + 1)
    keys = pair_keys(boarded_at, departure_s[boarding])
    rank = np.searchsorted(keys, pair_keys(there, ready_s))
    made = np.flatnonzero(rank < first_boarding[there + 1])

    within_reach = rank - np.searchsorted(keys, pair_keys(there, np.maximum(ready_s - int(reach_s), 0)))
    within_reach = np.minimum(within_reach, MOST_MISSED)
    missed = np.repeat(np.arange(len(transfer)), within_reach)
    missed_leg = boarding[ranges(rank - within_reach, within_reach)]
    is_other = (schedule.train[row[missed_leg]] != schedule.train[row[feeder[missed]]]) & schedule.stops[
        row[missed_leg]
    ]
    is_other &= (
        windows.latest_s[2 * row[missed_leg] + 1] - windows.earliest_s[2 * end[feeder[missed]]] >= change_s[missed]
    )
    missed, missed_leg = missed[is_other], missed_leg[is_other]

    made_count, missed_count = (np.bincount(feeder[which], minlength=no_leg) for which in (made, missed))
    first_exit = offsets(1 + made_count + missed_count)
    if first_exit[-1] > MOST_NUMBERED:
        raise InputError(f"The timetable has {no_leg:,} legs, too many to optimize at once. Take part of it.")
    paid_s = np.append(0.0, np.cumsum(toll_s))
    is_own = start < len(schedule)
    leg = np.zeros(no_leg + 1, LEG)
    leg["first_exit"] = first_exit
    real = leg[:-1]
    real["row"] = row
    real["onward"] = leg_from[end]
    real["next_boarding"] = next_boarding
    real["boards"] = schedule.stops[row]
    real["end_station"] = np.where(rows.sets_down[start], schedule.station[end], -1)
    real["first_lacking"] = first_exit[:-1] + 1 + made_count
    real["departure_s"] = departure_s
    real["arrival_s"] = schedule.arrival_s[end]
    real["toll_s"] = np.where(is_own, paid_s[end] - paid_s[row], -CHANGE_S * rows.is_seat[start])
    real["lacking_s"] = lack_weight * NEW_STOP_S

    exits = np.zeros(first_exit[-1], LEG_EXIT)
    exits["row"] = np.repeat(end, np.diff(first_exit))
    arriving = first_exit[:-1]
    exits["leg"][arriving] = ARRIVES
    exits["lacks"][arriving] = ~schedule.stops[end]
    exits["charge_s"][arriving] = lack_weight * NEW_STOP_S * ~schedule.stops[end]
    changing = ranges(arriving + 1, made_count)
    exits["leg"][changing] = boarding[rank[made]]
    exits["change_s"][changing] = change_s[made]
    exits["charge_s"][changing] = CHANGE_S
    missing = ranges(real["first_lacking"], missed_count)
    exits["leg"][missing] = missed_leg
    exits["change_s"][missing] = change_s[missed]
    exits["lacks"][missing] = True
    exits["charge_s"][missing] = lack_weight * (ready_s[missed] - departure_s[missed_leg])
    return CallLegs(leg=leg, exit=exits, first_boarding=first_boarding, boarding=ints(boarding), paid_s=paid_s)
