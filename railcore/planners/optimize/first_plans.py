"""Timetables to start from where the case has none. Every train stops everywhere; conflicts are left to the repair."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from railcore.model.arrays import Floats, Ints, gather, ints, occurrence, offsets
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.errors import InputError
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints, gap_limits_s
from railcore.operations.events import at_event_times

MINUTE_S = 60


@dataclass(frozen=True)
class FirstPlans:
    case: Case
    demand: Demand

    @cached_property
    def at_midnight(self) -> Schedule:
        """Each train on its shortest route, as fast as it can go, leaving at time 0."""
        case, network = self.case, network_of(self.case)
        ends = list(zip(*(network.index(case.trains[end]).tolist() for end in ("origin", "destination"))))
        routes = {pair: network.route(*pair) for pair in set(ends)}
        for train, (origin, destination) in zip(case.trains["train"], ends):
            if origin == destination:
                raise InputError(f"Train {train} ends where it starts, so give its way in a timetable.")
        station = ints(np.concatenate([routes[pair] for pair in ends]))
        first_row, zero = offsets([len(routes[pair]) for pair in ends]), np.zeros_like(station)
        bare = Schedule(case, case.trains["train"].combine_chunks(), first_row, station, zero, zero, zero == 0)
        constraints = compile_constraints(bare)
        usual_dwell_s = ints(bare.intermediate * constraints.dwell_steps.dwell_s[0])
        gaps_s = gap_limits_s(constraints, bare.stops, usual_dwell_s)[0].astype(np.int64)
        along_s = np.cumsum(gaps_s) - gaps_s
        return at_event_times(bare, along_s - along_s[2 * bare.origin_row][np.repeat(bare.train, 2)])

    @cached_property
    def day_s(self) -> tuple[int, int]:
        rules = self.case.rules
        start_s = int(self.demand.start_s.min()) if rules.day_start is None else rules.day_start
        return start_s, max(int(self.demand.end_s.max()), start_s) if rules.day_end is None else rules.day_end

    def leaving_at(self, leaves_s: Any) -> Schedule:
        trains = self.at_midnight
        by_s = np.maximum(np.round(leaves_s), 0)[trains.train]
        return trains.retimed(trains.arrival_s + by_s, trains.departure_s + by_s)

    def evenly(self) -> Schedule:
        return self.by_demand(0)

    def by_priority(self) -> Schedule:
        """The paper's start: the fastest trains first, then the longest, each in the middle of the longest gap."""
        trains, (start_s, end_s) = self.at_midnight, self.day_s
        km = np.add.reduceat(gather(network_of(self.case).track_km, trains.track, 0), trains.origin_row)
        speed = np.round(km / np.maximum(np.add.reduceat(trains.pure_run_s, trains.origin_row), 1), 3)
        leaves_s, placed = np.zeros(trains.trains), dict[int, list[float]]()
        for train in np.lexsort((-km, -speed)):
            cuts_s = placed.setdefault(trains.station[trains.origin_row[train]], [start_s, end_s])
            gap = int(np.diff(cuts_s).argmax())
            leaves_s[train] = (cuts_s[gap] + cuts_s[gap + 1]) / 2
            cuts_s.insert(gap + 1, leaves_s[train])
        return self.leaving_at(leaves_s)

    def by_demand(self, power: float) -> Schedule:
        """The trains from each origin at equal quantiles of the demand along their way, raised to a power, with
        their routes interleaved. The square root gives the least deviation, and the demand itself even loads."""
        trains, (start_s, end_s) = self.at_midnight, self.day_s
        leaves_s, first_track = np.zeros(trains.trains), trains.track[trains.origin_row]
        for track in np.unique(first_track):
            group = ints(np.flatnonzero(first_track == track))
            running_s = trains.arrival_s[trains.final_row[group]].max() * (self.case.rules.day_end is not None)
            minutes = np.arange(start_s, max(end_s - running_s, start_s + 1) + MINUTE_S, MINUTE_S).clip(
                max=max(end_s - running_s, start_s + 1)
            )
            wishes = self._wishes(group, minutes)
            share = np.append(0, np.cumsum((wishes + 1e-3 * wishes.max() + 1e-9) ** power * np.diff(minutes)))
            places = (np.arange(len(group)) + 0.5) / len(group) * share[-1]
            leaves_s[group[_interleaved(trains.station[trains.final_row[group]])]] = np.interp(places, share, minutes)
        return self.leaving_at(leaves_s)

    def _wishes(self, group: Ints, minutes: Ints) -> Floats:
        """[minute] The wishes that a train of a group would meet if it left its origin then."""
        trains, demand, stations = self.at_midnight, self.demand, len(self.case.stations)
        steps = np.zeros(len(minutes) + 1)
        for train in group[np.unique(trains.station[trains.final_row[group]], return_index=True)[1]]:
            rows, reached_s = slice(*trains.first_row[train : train + 2]), np.full(stations, -1)
            reached_s[trains.station[rows]] = trains.departure_s[rows]
            rides = (reached_s[demand.origin] >= 0) & (reached_s[demand.destination] > reached_s[demand.origin])
            first, last = (
                np.clip((time_s[rides] - reached_s[demand.origin[rides]] - minutes[0]) // MINUTE_S, 0, len(minutes) - 2)
                for time_s in (demand.start_s, demand.end_s)
            )
            each = demand.passengers[rides] / ((demand.end_s - demand.start_s)[rides] // MINUTE_S + 1)
            steps += np.bincount(first, each, len(steps)) - np.bincount(last + 1, each, len(steps))
        return np.maximum(np.cumsum(steps)[: len(minutes) - 1], 0)


def _interleaved(kinds: Ints) -> Ints:
    """An order that spreads each kind evenly."""
    _, kind, counts = np.unique(kinds, return_inverse=True, return_counts=True)
    return ints(np.argsort((occurrence(kind) + 0.5) / counts[kind], kind="stable"))
