"""A plan, and what it comes to under the flows that it is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.clock import round_up
from railcore.model.demand import HOUR_S
from railcore.operations.constraints import dwell_needed_s
from railcore.passengers.frequency import FrequencyLoads
from railcore.planners.energy.line import LineProblem, fleet_for_cycle
from railcore.planners.energy.metro import Metro

LONGEST_DWELL_S = 2 * 86_400  # keeps the dwell that an absurd demand needs within 32 bits


@dataclass(frozen=True, eq=False, kw_only=True)
class EnergyPlan:
    metro: Metro
    loads: FrequencyLoads
    headway_s: Ints  # [line]
    fleet: Ints  # [line]
    phase_s: Ints  # [line]: from the start of the period until a train reaches its first platform
    level: Ints  # [track]
    least_dwell_s: Ints  # [platform]
    dwell_s: Ints  # [platform]

    @property
    def run_s(self) -> Ints:
        """[track]"""
        return self.metro.at_level(self.metro.run_s, self.level)

    @property
    def departure_s(self) -> Ints:
        """[platform] When the first train leaves it, counted from the start of the period."""
        loops = self.metro.loops
        to_next_platform_s = self.metro.turnaround_s[loops.platform_line]
        to_next_platform_s[loops.track_platform] = self.run_s
        # One running sum serves all lines. Each line's part of it is then shifted to start at its phase.
        departure_s = np.cumsum(self.dwell_s + to_next_platform_s) - to_next_platform_s
        first_arrival_s = (departure_s - self.dwell_s)[loops.first_platform[:-1]]
        return departure_s + (self.phase_s - first_arrival_s)[loops.platform_line]

    @property
    def track_kwh(self) -> Floats:
        """[track] The energy of an hour's empty trains, and of their passengers' weight."""
        metro = self.metro
        line = metro.loops.track_line
        mass_in_empty_trains = HOUR_S / self.headway_s[line] + metro.passenger_mass_ratio[line] * self.loads.riding
        return mass_in_empty_trains * metro.at_level(metro.energy_kwh, self.level)

    @property
    def energy_kwh(self) -> float:
        return float(self.track_kwh.sum())

    @property
    def passenger_s(self) -> float:
        """The time of an hour's passengers: waiting, riding, sitting through dwells and walking between lines."""
        loads = self.loads
        waiting_s = loads.boarding @ self.headway_s[self.metro.loops.platform_line] / 2
        return float(waiting_s + loads.riding @ self.run_s + loads.staying @ self.dwell_s + loads.walking_s)

    @property
    def track_load(self) -> Floats:
        """[track] The load factor: passengers as a share of capacity."""
        load_per_passenger = self.headway_s / (HOUR_S * self.metro.capacity)
        return self.loads.riding * load_per_passenger[self.metro.loops.track_line]

    @property
    def peak_load(self) -> Floats:
        """[line] The load factor of its busiest track."""
        return self.metro.loops.over_tracks(self.track_load, np.maximum)


def least_dwells_s(metro: Metro, loads: FrequencyLoads, headway_s: Any, platforms: slice = slice(None)) -> Ints:
    """What the rules and those who board and alight need, for headways that broadcast against the platforms."""
    options = metro.case.parameters.energy
    steps = metro.standards.dwell_steps
    boarding = loads.boarding[platforms] * headway_s / HOUR_S  # one train
    alighting = loads.alighting[platforms] * headway_s / HOUR_S
    exchange_s = options.boarding_s_per_passenger * boarding + options.alighting_s_per_passenger * alighting
    need_s = np.ceil(exchange_s - 1e-9) - metro.dwell_in_run_s
    if steps.apply:  # most cases have no steps, and the search comes here for every line of every trial
        exchange = boarding + alighting
        need_s = np.maximum(need_s, dwell_needed_s(steps, exchange.ravel()).reshape(exchange.shape))
    return round_up(ints(np.clip(need_s, metro.standards.least_dwell_s, LONGEST_DWELL_S)), metro.step_s)


def line_problem(
    metro: Metro, loads: FrequencyLoads, line: int, headways_s: Ints, least_dwell_s: Ints | None = None
) -> LineProblem:
    """A line's own problem under these loads, among these headways. `least_dwell_s[platform]` raises the dwells."""
    tracks = metro.loops.tracks(line)
    platforms = metro.loops.platforms(line)
    dwell_s = least_dwells_s(metro, loads, headways_s[:, None], platforms)
    if least_dwell_s is not None:
        dwell_s = np.maximum(dwell_s, least_dwell_s[platforms])
    return LineProblem(
        run_s=metro.run_s[tracks],
        energy_kwh=metro.energy_kwh[tracks],
        riding=loads.riding[tracks],
        staying=loads.staying[platforms],
        passenger_mass_ratio=metro.passenger_mass_ratio[line],
        load_per_headway_s=loads.riding[tracks].max() / (HOUR_S * metro.capacity[line]),
        headways_s=headways_s,
        least_dwell_s=dwell_s,
        max_dwell_s=metro.standards.most_dwell_s,
        turnarounds_s=2 * int(metro.turnaround_s[line]),
        max_fleet=int(metro.max_fleet[line]),
    )


def plan_with_least_fleet(metro: Metro, loads: FrequencyLoads, headway_s: Ints, level: Ints) -> EnergyPlan:
    """The plan of these headways and levels under these loads. It may break rules."""
    least_dwell_s = least_dwells_s(metro, loads, headway_s[metro.loops.platform_line])
    cycle_s = metro.cycle_s(metro.at_level(metro.run_s, level), least_dwell_s)
    fleet = ints(fleet_for_cycle(cycle_s, headway_s))
    return EnergyPlan(
        metro=metro,
        loads=loads,
        headway_s=ints(headway_s),
        fleet=fleet,
        phase_s=np.zeros_like(fleet),
        level=level,
        least_dwell_s=least_dwell_s,
        dwell_s=_dwells_with_slack(metro, loads, least_dwell_s, slack_s=fleet * headway_s - cycle_s),
    )


def _dwells_with_slack(metro: Metro, loads: FrequencyLoads, least_dwell_s: Ints, slack_s: Ints) -> Ints:
    """[platform] Each line's slack goes first to the dwells where the fewest stay on board, and so to its terminals."""
    loops = metro.loops
    line = loops.platform_line
    intermediate = np.ones(len(line), bool)
    intermediate[loops.first_of_way[:-1]] = False
    intermediate[loops.first_of_way[1:] - 1] = False
    order = np.lexsort((intermediate, loads.staying, line))
    room_s = np.maximum(metro.standards.most_dwell_s - least_dwell_s, 0)[order]
    room_before_s = np.cumsum(room_s) - room_s
    room_before_s -= room_before_s[loops.first_platform[:-1]][line]  # now counted within each line
    dwell_s = least_dwell_s.copy()
    dwell_s[order] += np.clip(slack_s[line] - room_before_s, 0, room_s)
    return dwell_s
