"""One line under fixed flows: the headway and the levels of least cost, exactly, as a knapsack over its run time."""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.energy.knapsack import fill_knapsack, trace_knapsack
from railcore.model.arrays import Flags, Floats, Ints, floats, ints, offsets
from railcore.model.demand import HOUR_S
from railcore.model.errors import InputError

FULL = 1 + 1e-9
MOST_CELLS = 50_000_000
DECIMALS = 8  # costs that agree to these are a tie


class Line(NamedTuple):
    """It costs its energy in kWh an hour, plus `price` for each second that a passenger rides or sits out a dwell,
    plus `steering` for each second of a track's run."""

    run_s: Ints  # [track, level], the fastest first
    energy_kwh: Floats  # [track, level]
    riding: Floats  # [track]
    staying: Floats  # [platform]
    per_mass: float  # empty trains that weigh as much as one passenger
    fullness: float  # the share of a train that a second of headway fills on its busiest track
    headways_s: Ints  # ascending
    least_dwell_s: Ints  # [headway, platform]
    max_dwell_s: int
    turning_s: int  # at both ends together
    max_fleet: int
    price: float = 0.0
    steering: Floats | float = 0.0  # [track]

    @property
    def carries(self) -> Flags:
        """[headway] Its passengers fit in the trains, and their boarding in the dwells."""
        return (self.fullness * self.headways_s <= FULL) & (self.least_dwell_s.max(axis=1) <= self.max_dwell_s)

    @property
    def time_costs(self) -> Floats:
        """[track, level]"""
        return (self.price * self.riding + self.steering)[:, None] * self.run_s

    def level_costs(self, headway_s: Any) -> Floats:
        """[track, level], after the shape of `headway_s`."""
        trains = HOUR_S / np.asarray(headway_s)[..., None, None] + self.per_mass * self.riding[:, None]
        return trains * self.energy_kwh + self.time_costs


class Choice(NamedTuple):
    cost: float
    fleet: int
    headway_s: int
    level: Ints  # [track]


class Knapsack:
    """One option for each item. `least[total]` is the least cost with exactly that much weight."""

    def __init__(self, weight: Any, cost: Any) -> None:
        self._weight, self._cost = ints(weight), floats(cost)
        heaviest = self._weight.max(axis=1)
        if (len(heaviest) + 1) * int(heaviest.sum()) > MOST_CELLS:
            raise InputError("A line's speed levels are too far apart for the knapsack. Set energy.method to milp.")
        self._reach = offsets(heaviest)
        self._table = np.empty((len(heaviest) + 1, self._reach[-1] + 1))
        fill_knapsack(self._weight, self._cost, self._table)
        self.least = self._table[-1]

    def options(self, total: int) -> Ints:
        chosen = np.empty(len(self._weight), np.int32)
        trace_knapsack(self._weight, self._cost, self._table, self._reach, int(total), chosen)
        return chosen


def by_knapsack(line: Line) -> Choice | None:
    """None if the fleet can run no headway. Ties go to the smaller fleet, then the shorter headway, then run time."""
    carries = line.carries
    choices = [_at_headway(line, *each) for each in zip(line.headways_s[carries].tolist(), line.least_dwell_s[carries])]
    return min(filter(None, choices), key=lambda choice: (round(choice.cost, DECIMALS), *choice[1:3]), default=None)


def _at_headway(line: Line, headway_s: int, dwell_s: Ints) -> Choice | None:
    costs, room_s, track = line.level_costs(headway_s), line.max_dwell_s - dwell_s, np.arange(len(line.run_s))
    standing_s, most_spare_s = line.turning_s + int(dwell_s.sum()), int(room_s.sum())
    if not line.price:  # then, if the cycle allows, each track simply takes its cheapest level
        level = costs.argmin(axis=1)
        cycle_s = standing_s + int(line.run_s[track, level].sum())
        fleet = max(-(-cycle_s // headway_s), 1)
        if fleet <= line.max_fleet and fleet * headway_s - cycle_s <= most_spare_s:
            return Choice(float(costs[track, level].sum()), fleet, headway_s, ints(level))
    knapsack = Knapsack(line.run_s - line.run_s[:, :1], costs)
    cycles_s = standing_s + line.run_s[:, 0].sum() + np.arange(len(knapsack.least))
    fleets = np.maximum(-(-cycles_s // headway_s), 1)
    spare_s = fleets * headway_s - cycles_s
    cost = np.where((fleets <= line.max_fleet) & (spare_s <= most_spare_s), knapsack.least, np.inf)
    if line.price:
        order = np.argsort(line.staying, kind="stable")
        filled_s, sat_out_s = (np.append(0, np.cumsum(part[order])) for part in (room_s, room_s * line.staying))
        cost += line.price * (dwell_s @ line.staying + np.interp(spare_s, filled_s, sat_out_s))
    total = int(cost.round(DECIMALS).argmin())
    if cost[total] == np.inf:
        return None
    return Choice(float(cost[total]), int(fleets[total]), headway_s, knapsack.options(total))
