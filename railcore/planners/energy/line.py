"""One line under fixed flows: the headway and the levels of least cost, exactly, as a knapsack over its run time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.energy.knapsack import fill_knapsack, trace_knapsack
from railcore.model.arrays import Flags, Floats, Ints, floats, ints, offsets
from railcore.model.demand import HOUR_S
from railcore.model.errors import InputError

FULL = 1 + 1e-9  # the load factor of a full train, with room for rounding
MOST_CELLS = 50_000_000  # in a knapsack's table
DECIMALS = 8  # costs that agree to these are a tie


class LineProblem(NamedTuple):
    """The cost is the line's energy in kWh an hour, plus `time_price` for each second that a passenger rides or sits
    through a dwell, plus `run_time_price` for each second of a track's run."""

    run_s: Ints  # [track, level], the fastest first
    energy_kwh: Floats  # [track, level]
    riding: Floats  # [track] passengers an hour
    staying: Floats  # [platform] passengers an hour who stay on board
    passenger_mass_ratio: float  # a passenger's mass over an empty train's
    load_per_headway_s: float  # the load factor on its busiest track, for each second of headway
    headways_s: Ints  # ascending
    least_dwell_s: Ints  # [headway, platform]
    max_dwell_s: int
    turnarounds_s: int  # at both ends together
    max_fleet: int
    time_price: float = 0.0
    run_time_price: Floats | float = 0.0  # [track]

    @property
    def carries(self) -> Flags:
        """[headway] Its passengers fit in the trains, and their boarding in the dwells."""
        has_capacity = self.load_per_headway_s * self.headways_s <= FULL
        return has_capacity & (self.least_dwell_s.max(axis=1) <= self.max_dwell_s)

    @property
    def time_costs(self) -> Floats:
        """[track, level] The part of the cost that is not energy."""
        return (self.time_price * self.riding + self.run_time_price)[:, None] * self.run_s

    def level_costs(self, headway_s: Any) -> Floats:
        """[track, level] for one headway, or [headway, track, level] for several."""
        trains_an_hour = HOUR_S / np.asarray(headway_s)[..., None, None]
        mass_in_empty_trains = trains_an_hour + self.passenger_mass_ratio * self.riding[:, None]
        return mass_in_empty_trains * self.energy_kwh + self.time_costs


class LineSolution(NamedTuple):
    cost: float
    fleet: int
    headway_s: int
    level: Ints  # [track]


LineSolver = Callable[[LineProblem], LineSolution | None]


class Knapsack:
    """One option for each item. `least_cost[total]` is the least cost with exactly that much weight."""

    def __init__(self, weight: Any, cost: Any) -> None:
        self._weight = ints(weight)
        self._cost = floats(cost)
        items = len(self._weight)
        heaviest = self._weight.max(axis=1)
        if (items + 1) * int(heaviest.sum()) > MOST_CELLS:
            raise InputError("A line's speed levels are too far apart for the knapsack. Set energy.method to milp.")
        self._most_weight = offsets(heaviest)
        self._table = np.empty((items + 1, self._most_weight[-1] + 1))
        fill_knapsack(self._weight, self._cost, self._table)
        self.least_cost = self._table[-1]

    def options(self, total: int) -> Ints:
        """[item] The cheapest options that weigh this much together."""
        chosen = np.empty(len(self._weight), np.int32)
        trace_knapsack(self._weight, self._cost, self._table, self._most_weight, int(total), chosen)
        return chosen


def fleet_for_cycle(cycle_s: Any, headway_s: Any) -> Any:
    """The fewest trainsets that run a cycle at a headway: their quotient rounded up, and at least one."""
    return np.maximum((cycle_s + headway_s - 1) // headway_s, 1)


def by_knapsack(line: LineProblem) -> LineSolution | None:
    """None if the fleet can run no headway. Ties go to the smaller fleet, then the shorter headway, then run time."""
    solutions = []
    for option in np.flatnonzero(line.carries):
        solution = _at_headway(line, int(line.headways_s[option]), line.least_dwell_s[option])
        if solution is not None:
            solutions.append(solution)
    return min(solutions, key=lambda each: (round(each.cost, DECIMALS), each.fleet, each.headway_s), default=None)


def _at_headway(line: LineProblem, headway_s: int, dwell_s: Ints) -> LineSolution | None:
    """A cycle takes a whole number of headways. Longer dwells fill the slack that the runs and `dwell_s` leave."""
    costs = line.level_costs(headway_s)
    standing_s = line.turnarounds_s + int(dwell_s.sum())
    dwell_room_s = line.max_dwell_s - dwell_s
    most_slack_s = int(dwell_room_s.sum())

    if not line.time_price:  # slack is then free, so each track takes its cheapest level if the cycle allows
        track = np.arange(len(line.run_s))
        level = costs.argmin(axis=1)
        cycle_s = standing_s + int(line.run_s[track, level].sum())
        fleet = int(fleet_for_cycle(cycle_s, headway_s))
        if fleet <= line.max_fleet and fleet * headway_s - cycle_s <= most_slack_s:
            level_cost = float(costs[track, level].sum())
            return LineSolution(cost=level_cost, fleet=fleet, headway_s=headway_s, level=ints(level))

    # The arrays below have an entry for each number of seconds that the levels add to the fastest cycle.
    knapsack = Knapsack(line.run_s - line.run_s[:, :1], costs)
    cycles_s = standing_s + line.run_s[:, 0].sum() + np.arange(len(knapsack.least_cost))
    fleets = fleet_for_cycle(cycles_s, headway_s)
    slack_s = fleets * headway_s - cycles_s
    feasible = (fleets <= line.max_fleet) & (slack_s <= most_slack_s)
    cost = np.where(feasible, knapsack.least_cost, np.inf)
    if line.time_price:
        cost += line.time_price * (dwell_s @ line.staying + _passenger_s_in_slack(line, dwell_room_s, slack_s))
    added_s = int(cost.round(DECIMALS).argmin())
    if cost[added_s] == np.inf:
        return None
    return LineSolution(
        cost=float(cost[added_s]), fleet=int(fleets[added_s]), headway_s=headway_s, level=knapsack.options(added_s)
    )


def _passenger_s_in_slack(line: LineProblem, dwell_room_s: Ints, slack_s: Any) -> Floats:
    """The passengers' time that each slack takes, if it goes first to the dwells where the fewest stay on board."""
    order = np.argsort(line.staying, kind="stable")
    absorbed_s = np.append(0, np.cumsum(dwell_room_s[order]))
    passenger_s = np.append(0, np.cumsum((dwell_room_s * line.staying)[order]))
    return np.interp(slack_s, absorbed_s, passenger_s)
