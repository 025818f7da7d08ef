"""The rules of a station, on its tracks and its service. They bind too many trains to be listed beforehand, so each
breach of them is found in a retiming and becomes a choice for the next."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from railcore.kernels.insert.places import NOWHERE, Departures, Stays, first_thin_gap, write_crowds
from railcore.kernels.timetable.breach import FULL_STATION, MIDNIGHT, THIN_SERVICE
from railcore.kernels.timetable.constraints import UNCOUNTED, Constraints
from railcore.model.arrays import Ints, gather, ints, offsets
from railcore.model.schedule import Schedule
from railcore.operations.arcs import Choice
from railcore.operations.stays import planned_stays
from railcore.planners.insert.path import TrainPath

LARGEST_CROWD_IN_PAIRS = 4


class Changes(NamedTuple):
    """The whole timetable with some new trains, whose rows follow the existing ones."""

    new_trains: int
    time_s: Ints  # [event]
    rows: Ints  # those of the new trains and of the ones that have moved


class StationRules:
    def __init__(self, start: Schedule, constraints: Constraints, path: TrainPath) -> None:
        self._start = start
        self._path = path
        self._frequency = constraints.frequency
        self.limits_service = len(constraints.frequency.first_reference) > 0
        self.limits_tracks = start.case.stations["tracks"].null_count < len(start.case.stations)
        self._path_room = ints(start.case.stations["tracks"], missing=UNCOUNTED)[path.station]
        self._existing_room = constraints.station_tracks.room
        self._opener, self._ending = planned_stays(start, self._existing_room)

        # [existing row, then row of the path] That of its stay, which several rows may share.
        self.room = np.append(gather(self._existing_room, self._opener, UNCOUNTED), self._path_room)

        # By the number of new trains. Two threads that both fill an entry fill it alike.
        self._stays: dict[int, Stays] = {}
        self._departures: dict[int, Departures] = {}

    def full_stations(self, changes: Changes) -> list[Choice]:
        """A choice for each train that comes to a full station. Any times that keep the rule take one of its arcs."""
        if changes.new_trains not in self._stays:
            self._stays[changes.new_trains] = self._stays_with(changes.new_trains)
        stays = self._stays[changes.new_trains]
        beside = np.empty(len(stays.room), np.int32)
        crowds = np.empty((len(changes.rows), min(stays.room.max(initial=0), len(beside)) + 1), np.int32)
        count = write_crowds(stays, changes.time_s, changes.rows, beside, crowds)
        choices = [_one_must_go(stays, crowd[: stays.room[crowd[0]] + 1]) for crowd in crowds[:count]]
        return list(dict.fromkeys(choices))

    def thin_service(self, changes: Changes, planned_s: Ints) -> list[Choice]:
        """For the first gap that is too long: the train that ends it, or one that was planned in it, comes sooner.

        Those are not all the ways to mend it, since yet another train might be held into the gap.
        """
        if changes.new_trains not in self._departures:
            self._departures[changes.new_trains] = self._departures_with(changes.new_trains)
        departures = self._departures[changes.new_trains]
        before, after, most_s = first_thin_gap(self._frequency, departures, planned_s, changes.time_s, changes.rows)
        if after == MIDNIGHT:
            return []
        track = departures.track[after // 2]
        event = departures.event[departures.first[track] : departures.first[track + 1]]
        ends_s = changes.time_s[after]
        closing = event[(planned_s[event] <= ends_s) & (changes.time_s[event] >= ends_s)]
        return [Choice(THIN_SERVICE, tuple((each, int(before), -int(most_s)) for each in closing.tolist()))]

    def _stays_with(self, new_trains: int) -> Stays:
        """A new train brings its own set, and takes it away again."""
        station = np.append(self._start.station, np.tile(self._path.station, new_trains))
        room = np.append(self._existing_room, np.tile(self._path_room, new_trains))
        new_row = np.arange(len(self._start), len(station))
        opener = np.append(self._opener, np.where(room[new_row] == UNCOUNTED, NOWHERE, new_row))
        row = np.flatnonzero(opener == np.arange(len(station)))
        row = row[np.argsort(station[row], kind="stable")]
        stay = np.full(len(station), NOWHERE, np.int32)
        stay[row] = np.arange(len(row))
        return Stays(
            of_row=ints(gather(stay, opener, NOWHERE)),
            first=offsets(np.bincount(station[row], minlength=len(self._start.case.stations))),
            station=ints(station[row]),
            opening=ints(2 * row),
            ending=ints(np.append(self._ending, 2 * new_row + 1)[row]),
            room=ints(room[row]),
        )

    def _departures_with(self, new_trains: int) -> Departures:
        start, path = self._start, self._path
        existing = np.where(start.stops & self._frequency.pickup, start.track, NOWHERE)
        track = ints(np.append(existing, np.tile(np.where(path.stops, path.track, NOWHERE), new_trains)))
        row = np.argsort(track, kind="stable")[np.count_nonzero(track < 0) :]
        tracks = len(self._frequency.first_reference) - 1
        return Departures(
            track=track, first=offsets(np.bincount(track[row], minlength=tracks)), event=ints(2 * row + 1)
        )


def _one_must_go(stays: Stays, crowd: Ints) -> Choice:
    """The first stay of the crowd begins while all the others last, and they leave it no room."""
    late, *others = crowd.tolist()
    opening, ending = stays.opening.item, stays.ending.item
    # If none of them may be the last to come, some two must be apart. That is stronger, but has many more arcs.
    if len(crowd) <= LARGEST_CROWD_IN_PAIRS and (stays.room[crowd] < len(crowd)).all():
        arcs = [(ending(one), opening(other), 1) for one, other in permutations(sorted([late, *others]), 2)]
    else:
        arcs = [(ending(other), opening(late), 1) for other in others]
        arcs += [(opening(late), opening(other), 1) for other in others]
    return Choice(FULL_STATION, tuple(arcs))
