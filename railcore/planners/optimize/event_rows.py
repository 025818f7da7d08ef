"""Lay out a timetable's calls and transfers as the search keeps them."""

import numpy as np

from railcore.kernels.booking.station_events import END_OF_TIME_S, StationEvents
from railcore.kernels.runtime.sorted_lists import sorted_lists
from railcore.model.arrays import Flags, flags, ints, offsets
from railcore.model.schedule import Schedule
from railcore.operations.events import event_times


class EventRows:
    """What no move changes of `StationEvents`. A stop may be added or dropped at the `optional` rows."""

    def __init__(self, schedule: Schedule, optional: Flags) -> None:
        interchange = schedule.interchange
        is_call = schedule.stops | optional
        aliases = np.flatnonzero(is_call[interchange.alias_row])
        self.alias_row = interchange.alias_row[aliases]
        self.train = schedule.train
        self.stations = len(interchange.class_station)
        self._no_row = len(schedule) + len(aliases)
        alias_rows = slice(len(schedule), self._no_row)

        list_ends = np.tile(np.arange(self.stations), 2)
        self.station = ints(np.concatenate([schedule.station, interchange.alias_class[aliases], list_ends]))
        rows = len(self.station)
        self.is_call = flags(np.pad(is_call, (0, rows - len(schedule)), constant_values=True))
        self.is_seat = np.zeros(rows, bool)
        self.is_seat[alias_rows] = np.isin(aliases, interchange.seat_alias)
        self._first_alias = ints(len(schedule) + offsets(np.bincount(self.alias_row, minlength=rows)))
        self.pickup = flags(np.pad(schedule.pickup, (0, rows - len(schedule))))
        self.pickup[alias_rows] = True

        self.leg_start = np.flatnonzero(is_call & (schedule.track >= 0))
        leg_end = np.flatnonzero(is_call)[np.cumsum(is_call)[self.leg_start]]
        self.next_call = np.full(rows, self._no_row, np.int32)
        self.next_call[self.leg_start] = leg_end
        self.next_call[alias_rows] = self.alias_row
        self._previous_call = np.full(rows, self._no_row, np.int32)
        self._previous_call[leg_end] = self.leg_start
        self.sets_down = np.zeros(rows, bool)
        self.sets_down[self.leg_start] = schedule.drop_off[leg_end]

        leg, change = interchange.changes_after(leg_end)
        self.incoming = ints(self.leg_start[leg])
        self.first_transfer = offsets(np.bincount(self.incoming, minlength=self._no_row))
        self.change_s = interchange.change_s[change]
        self.change_class = interchange.change_class[change]
        self._listed_at = np.append(self.change_class, np.where(self.is_call, self.station, -1))

    def station_events(self, schedule: Schedule) -> StationEvents:
        """At this schedule's times and stops. The links between departures are left for `relink` to fill."""
        rows = len(self.station)
        alias_s = schedule.departure_s[self.alias_row]
        list_ends_s = np.repeat([0, END_OF_TIME_S], self.stations)
        time_s = ints(np.append(event_times(schedule), np.repeat(np.append(alias_s, list_ends_s), 2)))
        incoming = self.incoming
        ready_s = np.maximum(time_s[2 * self.next_call[incoming]] + self.change_s, time_s[2 * incoming + 1] + 1)
        listed_s = np.concatenate([ready_s + 1, schedule.departure_s + 1, alias_s + 1, list_ends_s])
        stops = np.append(schedule.stops, schedule.stops[self.alias_row])
        return StationEvents(
            time_s=time_s,
            stops=flags(np.pad(stops, (0, rows - len(stops)))),
            station=self.station,
            is_call=self.is_call,
            next_call=self.next_call,
            previous_call=self._previous_call,
            pickup=self.pickup,
            sets_down=self.sets_down,
            first_alias=self._first_alias,
            is_seat=self.is_seat,
            first_transfer=self.first_transfer,
            incoming=incoming,
            change_s=self.change_s,
            outgoing=np.empty(len(incoming), np.int32),
            lists=sorted_lists(self._listed_at, listed_s, self.stations),
            next_departure=np.empty(rows, np.int32),
            previous_departure=np.empty(rows, np.int32),
            own_rows=len(schedule),
            rows=self._no_row,
        )
