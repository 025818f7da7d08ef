"""List the ways off each train, those that are just missed included, and put them in order for the scan.

Legs run from call to call, whether or not the train stops there now. They are numbered by train and row. An alias is a
leg of no length, just before its departure's own. Boardings are numbered as in `booking.connections`: by class and
time, with a sentinel after each class.
"""

from typing import NamedTuple

from railcore.kernels.booking.cost_labels import CHANGE_S, NEVER
from railcore.kernels.booking.perception import Perception, alighting_s
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.records import Records, prefetch, record
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import first_from
from railcore.model.arrays import Flags, Floats, Ints

NO_NEGATIVE_INDICES = True
VIEWS = 2
AS_IT_IS, NEARLY = range(VIEWS)  # see `labels.py`
NO_ALIGHTING = -1
NO_BOARDING = 0  # written by every connection that cannot be boarded
NO_TRANSFER = 1  # a sentinel, which leads nowhere
FIRST_BOARDING = 2
MOST_MISSED = 8  # departures, for each change
LEGS_AHEAD = 16

# What no move changes of a leg, and of a change at its end. `alights_at` is NO_ALIGHTING if nobody may.
# One that `is_seat` is boarded, or made, by staying seated.
LEG = record(int32="train row end_row alights_at first_change end_change is_seat")
CHANGE = record(int32="to_class least_s is_seat")
# `paid_s` is the sum of a train's tolls up to `row`. `first_exit` is that of the train.
BOARDING = record(int32="row first_exit passes", float32="paid_s")
# A way off a train at `row`: to arrive at `station`, or else to change. A change leads to `boarding` or, unless it
# `is_missed`, to any later one. Each leg has at least one exit that is not missed.
EXIT = record(int32="row station boarding least_s", bool="is_missed is_seat", float32="charge_s paid_s")
# An exit as the scan reads it. `boarding` and `transfer` count through both views, and `exit` from the train's first.
# A leg's boarding and toll go with its last connection. `passing` numbers the boardings of trains that do not stop.
# A missed connection leads back to the view as it is, and has every bit of `missed_lanes` set.
# `waits_until_s` is as in `booking.connections`.
CONNECTION = record(
    int32="train boarding transfer missed_lanes passing",
    float32="exit end_station arrival_s waits_until_s charge_s toll_s",
)


@by_reference
class CallTimetable(NamedTuple):
    leg: Records
    change: Records
    order: Ints  # the legs by departure
    boarding_of: Ints  # [leg]
    leg_of: Ints  # [boarding]
    station: Ints  # [row]
    stops: Flags  # [row]
    arrival_s: Ints  # [row]
    departure_s: Ints  # [row]
    paid_s: Floats  # [row]: the tolls of all earlier rows
    earliest_s: Ints  # [event]
    latest_s: Ints  # [event]
    reach_s: int  # a connection is just missed if it lacks at most this
    lack_weight: float  # the charge for each second that it lacks
    new_stop_s: float  # the charge for a stop that a journey lacks


@by_reference
class Exits(NamedTuple):
    """What journeys are read from."""

    exit: Records  # by leg
    first_exit: Ints  # [leg + 1]
    boarding: Records
    boarding_s: Ints  # [boarding]: when it leaves
    first_boarding: Ints  # [class + 1]
    perception: Perception


@inlined
def first_boarding_from(exits: Exits, departure_class: int, time_s: float) -> int:
    """A class's first boarding at or after this time, or else its sentinel."""
    sentinel = exits.first_boarding[departure_class + 1] - 1
    return first_from(exits.boarding_s, exits.first_boarding[departure_class], sentinel, time_s)


@inlined
def _is_worth_catching(timetable: CallTimetable, feeder: int, missed: int, least_s: int) -> bool:
    """Whether a move could join two legs, and anyone could gain by it."""
    arriving, leaving = timetable.leg[feeder], timetable.leg[missed]
    stops, station = timetable.stops, timetable.station
    if leaving.train == arriving.train or not stops[leaving.row]:
        return False
    # If both trains stop at the station before, the change is better made there.
    if station[leaving.end_row] == station[arriving.row] and stops[leaving.end_row] and stops[arriving.row]:
        return False
    return timetable.latest_s[2 * leaving.row + 1] - timetable.earliest_s[2 * arriving.end_row] >= least_s


@inlined
def _add_changes(timetable: CallTimetable, exits: Exits, leg: int, count: int) -> int:
    """Write where the changes at a leg's end lead, after so many exits. Returns how many there are then."""
    own = timetable.leg[leg]
    # A ride and a change take a second at least, or two trains could each feed the other.
    soonest_s = timetable.departure_s[own.end_row - 1] + 1
    for index in range(own.first_change, own.end_change):
        change = timetable.change[index]
        ready_s = max(timetable.arrival_s[own.end_row] + change.least_s, soonest_s)
        caught = first_boarding_from(exits, change.to_class, ready_s)
        first_missed = max(caught - MOST_MISSED, exits.first_boarding[change.to_class])
        for boarding in range(caught, first_missed - 1, -1):
            is_missed = boarding < caught
            lacking_s = ready_s - exits.boarding_s[boarding]
            if lacking_s > timetable.reach_s:
                break
            if is_missed and not _is_worth_catching(timetable, leg, timetable.leg_of[boarding], change.least_s):
                continue
            exit_ = exits.exit[count]
            exit_.boarding = boarding
            exit_.least_s = change.least_s
            exit_.is_missed = is_missed
            exit_.is_seat = change.is_seat != 0
            # A change that lacks time is taken to last as long as it must.
            alights_s = timetable.arrival_s[own.end_row] - max(lacking_s, 0)
            change_s = 0.0 if change.is_seat else CHANGE_S + alighting_s(exits.perception, alights_s)
            exit_.charge_s = change_s + timetable.lack_weight * max(lacking_s, 0)
            count += 1
    return count


@kernel
def list_exits(timetable: CallTimetable, exits: Exits) -> None:
    """Overwrite `exits.exit`, `exits.first_exit` and `exits.boarding`."""
    count = 0
    train = -1
    train_first_exit = 0
    paid_before_s = 0.0  # less this, the sums stay small enough for single precision
    for leg in range(len(timetable.leg)):
        own = timetable.leg[leg]
        if own.train != train:
            train = own.train
            train_first_exit = count
            paid_before_s = timetable.paid_s[own.row]
        boarding = exits.boarding[timetable.boarding_of[leg]]
        boarding.row = own.row
        boarding.first_exit = train_first_exit
        boarding.passes = not timetable.stops[own.row]
        boarding.paid_s = timetable.paid_s[own.row] - paid_before_s

        exits.first_exit[leg] = count
        if timetable.stops[own.end_row] and own.first_change < own.end_change:
            count = _add_changes(timetable, exits, leg, count)
        else:
            exits.exit[count].boarding = NO_TRANSFER
            exits.exit[count].is_missed = False
            exits.exit[count].charge_s = NEVER
            count += 1
        for index in range(exits.first_exit[leg], count):
            exits.exit[index].row = own.end_row
            exits.exit[index].station = own.alights_at
            exits.exit[index].paid_s = timetable.paid_s[own.end_row] - paid_before_s
    exits.first_exit[len(timetable.leg)] = count


@kernel
def list_connections(timetable: CallTimetable, exits: Exits, view: int, train_first_exit: Ints, listed: Records) -> int:
    """Overwrite `listed` with a view's connections, by falling departure. Returns how many there are."""
    view_start = view * len(exits.boarding)
    count = 0
    passings = 0
    for position in range(len(timetable.order) - 1, -1, -1):
        prefetch(timetable.leg, timetable.order[max(position - LEGS_AHEAD, 0)])
        prefetch(exits.exit, exits.first_exit[timetable.order[max(position - LEGS_AHEAD, 0)]])
        leg = timetable.order[position]
        own = timetable.leg[leg]
        stops_at_end = timetable.stops[own.end_row]
        for index in range(exits.first_exit[leg], exits.first_exit[leg + 1]):
            exit_ = exits.exit[index]
            if exit_.is_missed and view == AS_IT_IS:
                continue
            connection = listed[count]
            connection.train = own.train
            connection.boarding = view_start + NO_BOARDING
            connection.transfer = exit_.boarding + (0 if exit_.is_missed else view_start)
            connection.missed_lanes = -1 if exit_.is_missed else 0
            connection.passing = 0
            connection.exit = index - train_first_exit[own.train]
            connection.end_station = own.alights_at if stops_at_end or view == NEARLY else NO_ALIGHTING
            connection.arrival_s = timetable.arrival_s[own.end_row] + (0.0 if stops_at_end else timetable.new_stop_s)
            connection.waits_until_s = 0 if own.is_seat else timetable.departure_s[own.row]
            connection.charge_s = exit_.charge_s
            connection.toll_s = 0.0
            count += 1
        passes = not timetable.stops[own.row]
        passings += passes
        last = listed[count - 1]
        last.boarding = view_start + timetable.boarding_of[leg]
        last.passing = passings * passes
        last.toll_s = timetable.paid_s[own.end_row] - timetable.paid_s[own.row]
    return count
