"""A timetable as choice sets are drawn from it: legs from call to call, with the transfers made and just missed."""

from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.perception import Perception
from railcore.kernels.booking.station_events import END_OF_TIME_S
from railcore.kernels.choice_sets.exits import (
    BOARDING,
    CHANGE,
    CONNECTION,
    EXIT,
    FIRST_BOARDING,
    LEG,
    MOST_MISSED,
    NO_ALIGHTING,
    NO_BOARDING,
    VIEWS,
    CallTimetable,
    Exits,
    list_connections,
    list_exits,
)
from railcore.kernels.runtime.records import Records
from railcore.kernels.runtime.short_lanes import MOST_SHORT
from railcore.kernels.timetable.constraints import Windows
from railcore.model.arrays import Floats, Ints, ints, offsets, stable_order
from railcore.model.errors import InputError
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.planners.optimize.event_rows import EventRows

NEW_STOP_S = 90  # about what a stop adds to a journey
MOST_IN_SINGLE = 2**24  # single precision holds the whole numbers up to this
NO_CLASS = -1


class LinkedLegs(NamedTuple):
    exits: Exits
    connections: list[Records]  # [view]
    new_stop_s: float  # the charge for a stop that a journey lacks
    trains: int
    passings: int  # legs that begin where their train does not stop


class CallLegs:
    """What no move changes of the legs. Each linking takes the memory of the last."""

    def __init__(self, rows: EventRows, windows: Windows) -> None:
        self._windows = windows
        self._leg, boards_at = _legs(rows)
        self._change = _changes(rows)
        self._row = ints(self._leg["row"])
        self._boards_at = boards_at
        self._first_leg = offsets(np.bincount(self._leg["train"], minlength=rows.train[-1] + 1))
        boardings = np.bincount(boards_at[boards_at != NO_CLASS], minlength=rows.stations)
        self._first_boarding = FIRST_BOARDING + offsets(boardings + 1)
        # Room for the most that there could be: memory that is not used costs nothing.
        most_exits = len(self._leg) + (1 + MOST_MISSED) * len(self._change)
        self._exit = np.empty(most_exits, EXIT)
        self._connections = [np.empty(most_exits, CONNECTION) for _ in range(VIEWS)]

    def linked(self, schedule: Schedule, toll_s: Floats, reach_s: float, lack_weight: float, run: Run) -> LinkedLegs:
        """A connection is just missed if it lacks at most `reach_s`. Each second that it lacks costs this weight."""
        departure_s = schedule.departure_s[self._row]
        order = ints(stable_order(departure_s))
        boarding_of, leg_of = self._number_boardings(order)
        timetable = CallTimetable(
            leg=self._leg,
            change=self._change,
            order=order,
            boarding_of=boarding_of,
            leg_of=leg_of,
            station=schedule.station,
            stops=schedule.stops,
            arrival_s=schedule.arrival_s,
            departure_s=schedule.departure_s,
            paid_s=np.append(0.0, np.cumsum(toll_s)),
            earliest_s=self._windows.earliest_s,
            latest_s=self._windows.latest_s,
            reach_s=int(reach_s),
            lack_weight=float(lack_weight),
            new_stop_s=float(lack_weight * NEW_STOP_S),
        )
        exits = Exits(
            exit=self._exit,
            first_exit=np.empty(len(self._leg) + 1, np.int32),
            boarding=np.empty(len(leg_of), BOARDING),
            boarding_s=ints(np.append(departure_s, END_OF_TIME_S))[leg_of],
            first_boarding=self._first_boarding,
            perception=Perception.of(schedule.case.parameters.passengers),
        )
        list_exits(timetable, exits)
        train_first_exit = exits.first_exit[self._first_leg]
        _check_size(schedule, exits, train_first_exit)

        def connections(view: int) -> Records:
            listed = self._connections[view]
            return listed[: list_connections(timetable, exits, view, train_first_exit, listed)]

        return LinkedLegs(
            exits=exits,
            connections=run.map(connections, range(VIEWS)),
            new_stop_s=timetable.new_stop_s,
            trains=schedule.trains,
            passings=int(np.count_nonzero(~schedule.stops[self._row])),
        )

    def _number_boardings(self, order: Ints) -> tuple[Ints, Ints]:
        """Each leg's boarding, and each boarding's leg. A sentinel has the number of legs."""
        boarded = order[self._boards_at[order] != NO_CLASS]
        boarded = boarded[stable_order(self._boards_at[boarded])]
        sentinels_before = self._boards_at[boarded]
        boarding = FIRST_BOARDING + np.arange(len(boarded)) + sentinels_before
        boarding_of = np.full(len(order), NO_BOARDING, np.int32)
        boarding_of[boarded] = boarding
        leg_of = np.full(self._first_boarding[-1], len(order), np.int32)
        leg_of[boarding] = boarded
        return boarding_of, leg_of


def _legs(rows: EventRows) -> tuple[Records, Ints]:
    """The legs, and the class in which each is boarded."""
    aliases = len(rows.train) + np.arange(len(rows.alias_row))
    start = ints(np.append(aliases, rows.leg_start))
    own_row = ints(np.append(rows.alias_row, rows.leg_start))
    by_row = stable_order(own_row)  # so aliases come just before the leg that they lead to
    start, own_row = start[by_row], own_row[by_row]
    end_row = rows.next_call[start]
    leg = np.empty(len(start), LEG)
    leg["train"] = rows.train[own_row]
    leg["row"] = own_row
    leg["end_row"] = end_row
    leg["alights_at"] = np.where(rows.sets_down[start], rows.station[end_row], NO_ALIGHTING)
    leg["first_change"] = rows.first_transfer[start]
    leg["end_change"] = rows.first_transfer[start + 1]
    leg["is_seat"] = rows.is_seat[start]
    return leg, ints(np.where(rows.pickup[start], rows.station[start], NO_CLASS))


def _changes(rows: EventRows) -> Records:
    is_seat = np.zeros(rows.stations, bool)
    is_seat[rows.station[rows.is_seat]] = True
    change = np.empty(len(rows.change_s), CHANGE)
    change["to_class"] = rows.change_class
    change["least_s"] = rows.change_s
    change["is_seat"] = is_seat[rows.change_class]
    return change


def _check_size(schedule: Schedule, exits: Exits, train_first_exit: Ints) -> None:
    """Refuse a timetable whose numbers the labels could not hold. Its times they can, up to `LAST_TIME_S`."""
    if len(exits.boarding) > MOST_IN_SINGLE:
        raise InputError(f"The timetable has {len(schedule):,} rows, too many to optimize at once. Take part of it.")
    train_exits = np.diff(train_first_exit)
    if train_exits.max() > MOST_SHORT:
        raise InputError(
            f"Train {schedule.train_ids[int(train_exits.argmax())]} offers {train_exits.max():,} changes, and optimize "
            f"can tell only {MOST_SHORT:,} apart. Split the train, or give fewer walks and transfer rules."
        )
