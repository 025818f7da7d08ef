"""Timetables to start from where the case has none. Trains stop wherever they may; the repair clears conflicts."""

import math
from dataclasses import dataclass
from functools import cached_property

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
        case = self.case
        network = network_of(case)
        origins = network.index(case.trains["origin"]).tolist()
        destinations = network.index(case.trains["destination"]).tolist()
        ends = list(zip(origins, destinations))
        routes = {pair: network.route(*pair) for pair in set(ends)}
        for train, (origin, destination) in zip(case.trains["train"], ends):
            if origin == destination:
                raise InputError(f"Train {train} ends where it starts, so give its way in a timetable.")
        station = ints(np.concatenate([routes[pair] for pair in ends]))
        untimed = Schedule(
            case=case,
            train_ids=case.trains["train"].combine_chunks(),
            first_row=offsets([len(routes[pair]) for pair in ends]),
            station=station,
            arrival_s=np.zeros_like(station),
            departure_s=np.zeros_like(station),
            stops=np.ones(len(station), bool),
        )
        constraints = compile_constraints(untimed)
        untimed = untimed.retimed(untimed.arrival_s, untimed.departure_s, constraints.trains.may_stop)
        usual_dwell_s = ints(np.where(untimed.intermediate, constraints.dwell_steps.dwell_s[0], 0))
        least_gap_s, _ = gap_limits_s(constraints, untimed.stops, usual_dwell_s)
        along_s = np.cumsum(least_gap_s, dtype=np.int64) - least_gap_s
        at_origin_s = along_s[2 * untimed.origin_row]
        return at_event_times(untimed, along_s - at_origin_s[np.repeat(untimed.train, 2)])

    @cached_property
    def day_s(self) -> tuple[int, int]:
        """The start and end of the day: the rules', or else the demand's."""
        rules = self.case.rules
        start_s = int(self.demand.start_s.min()) if rules.day_start is None else rules.day_start
        end_s = max(int(self.demand.end_s.max()), start_s) if rules.day_end is None else rules.day_end
        return start_s, end_s

    def leaving_at(self, leaves_s: Floats) -> Schedule:
        """With each train leaving its origin at `leaves_s[train]`."""
        trains = self.at_midnight
        step_s = 1
        if len(trains.linking.patterns.row):  # they keep this spacing, so it must be whole steps
            step_s = math.lcm(self.case.rules.step_s, self.case.parameters.optimize.step_s)
        by_s = np.maximum(np.round(leaves_s / step_s) * step_s, 0)[trains.train]
        return trains.retimed(trains.arrival_s + by_s, trains.departure_s + by_s)

    def evenly(self) -> Schedule:
        return self.by_demand(0)

    def by_priority(self) -> Schedule:
        """The paper's start: the fastest trains first, then the longest, each in the middle of the longest gap."""
        trains = self.at_midnight
        km = np.add.reduceat(gather(network_of(self.case).track_km, trains.track, 0), trains.origin_row)
        running_s = np.add.reduceat(trains.pure_run_s, trains.origin_row)
        speed = np.round(km / np.maximum(running_s, 1), 3)
        leaves_s = np.zeros(trains.trains)
        taken_s: dict[int, list[float]] = {}  # by origin: the departures so far, between the ends of the day
        for train in np.lexsort((-km, -speed)):
            origin = trains.station[trains.origin_row[train]]
            times_s = taken_s.setdefault(origin, list(self.day_s))
            gap = int(np.diff(times_s).argmax())
            leaves_s[train] = (times_s[gap] + times_s[gap + 1]) / 2
            times_s.insert(gap + 1, leaves_s[train])
        return self.leaving_at(leaves_s)

    def by_demand(self, power: float) -> Schedule:
        """The trains that start on each track, at equal quantiles of the demand along their way raised to a power.

        Their routes are interleaved. The square root gives the least deviation, and the demand itself even loads.
        """
        trains = self.at_midnight
        start_s, end_s = self.day_s
        leaves_s = np.zeros(trains.trains)
        first_track = trains.track[trains.origin_row]
        for track in np.unique(first_track):
            group = ints(np.flatnonzero(first_track == track))
            final_row = trains.final_row[group]
            running_s = 0 if self.case.rules.day_end is None else trains.arrival_s[final_row].max()
            latest_s = max(end_s - running_s, start_s + 1)
            minutes_s = np.minimum(np.arange(start_s, latest_s + MINUTE_S, MINUTE_S), latest_s)
            passengers = self._demand_met(group, minutes_s)
            weight = (passengers + 1e-3 * passengers.max() + 1e-9) ** power  # above 0, so that its sum keeps rising
            cumulative = np.append(0, np.cumsum(weight * np.diff(minutes_s)))
            quantiles = (np.arange(len(group)) + 0.5) / len(group) * cumulative[-1]
            in_order = group[_interleaved(trains.station[final_row])]
            leaves_s[in_order] = np.interp(quantiles, cumulative, minutes_s)
        return self.leaving_at(leaves_s)

    def _demand_met(self, group: Ints, minutes_s: Ints) -> Floats:
        """[minute] The passengers whose desired times a train of this group would meet if it left its origin then."""
        trains = self.at_midnight
        demand = self.demand
        minutes = len(minutes_s) - 1
        steps = np.zeros(minutes + 2)
        _, one_to_each_terminus = np.unique(trains.station[trains.final_row[group]], return_index=True)
        for train in group[one_to_each_terminus]:
            rows = slice(trains.first_row[train], trains.first_row[train + 1])
            reached_s = np.full(len(self.case.stations), -1)
            reached_s[trains.station[rows]] = trains.departure_s[rows]
            served = (reached_s[demand.origin] >= 0) & (reached_s[demand.destination] > reached_s[demand.origin])
            start_s, end_s = demand.start_s[served], demand.end_s[served]
            first_passes_s = minutes_s[0] + reached_s[demand.origin[served]]
            first = np.clip((start_s - first_passes_s) // MINUTE_S, 0, minutes - 1)
            last = np.clip((end_s - first_passes_s) // MINUTE_S, 0, minutes - 1)
            each_minute = demand.passengers[served] / ((end_s - start_s) // MINUTE_S + 1)
            steps += np.bincount(first, each_minute, len(steps)) - np.bincount(last + 1, each_minute, len(steps))
        return np.maximum(np.cumsum(steps)[:minutes], 0)


def _interleaved(kinds: Ints) -> Ints:
    """An order that spreads each kind evenly."""
    _, kind, counts = np.unique(kinds, return_inverse=True, return_counts=True)
    return ints(np.argsort((occurrence(kind) + 0.5) / counts[kind], kind="stable"))
