"""A plan, and what it comes to under the flows that it is given."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.demand import HOUR_S
from railcore.model.errors import counted
from railcore.passengers.frequency import Loads
from railcore.planners.energy.line import FULL, Line
from railcore.planners.energy.metro import Metro


class Fault(NamedTuple):
    rule: str
    message: str


@dataclass(frozen=True, eq=False)
class Plan:
    metro: Metro
    loads: Loads
    headway_s: Ints  # [line]
    fleet: Ints  # [line]
    phase_s: Ints  # [line]: from the start of the period until a train reaches its first platform
    level: Ints  # [track]
    least_dwell_s: Ints  # [platform]
    dwell_s: Ints  # [platform]

    @property
    def run_s(self) -> Ints:
        return self.metro.at_level(self.metro.run_s, self.level)

    @property
    def leaves_s(self) -> Ints:
        """[platform] When the first train leaves it, counted from the start of the period."""
        loops = self.metro.loops
        onward_s = self.metro.turnaround_s[loops.platform_line]
        onward_s[loops.track_platform] = self.run_s
        leaves_s = np.cumsum(self.dwell_s + onward_s) - onward_s
        return leaves_s + (self.phase_s - (leaves_s - self.dwell_s)[loops.first_platform[:-1]])[loops.platform_line]

    @property
    def track_kwh(self) -> Floats:
        """An hour of empty trains, and of their passengers' weight."""
        metro, line = self.metro, self.metro.loops.track_line
        trains = HOUR_S / self.headway_s[line] + metro.per_mass[line] * self.loads.riding
        return trains * metro.at_level(metro.energy_kwh, self.level)

    @property
    def energy_kwh(self) -> float:
        return float(self.track_kwh.sum())

    @property
    def passenger_s(self) -> float:
        """Of an hour's passengers: waiting, riding, sitting out dwells and walking between lines."""
        loads = self.loads
        waiting_s = loads.boarding @ self.headway_s[self.metro.loops.platform_line] / 2
        return float(waiting_s + loads.riding @ self.run_s + loads.staying @ self.dwell_s + loads.walking_s)

    @property
    def track_load(self) -> Floats:
        """As a share of its places."""
        return self.loads.riding * (self.headway_s / (HOUR_S * self.metro.capacity))[self.metro.loops.track_line]

    @property
    def peak_load(self) -> Floats:
        """[line]"""
        return self.metro.loops.over_tracks(self.track_load, np.maximum)


def least_dwells_s(metro: Metro, loads: Loads, headway_s: Any, platforms: slice = slice(None)) -> Ints:
    """What the rules and those who board and alight need, for headways that broadcast against the platforms."""
    options, rules = metro.case.parameters.energy, metro.case.rules
    boarding, alighting = (hourly[platforms] * headway_s / HOUR_S for hourly in (loads.boarding, loads.alighting))
    need_s = np.ceil(options.boarding_s_per_passenger * boarding + options.alighting_s_per_passenger * alighting - 1e-9)
    if rules.dwell_steps_s:
        step = np.searchsorted(rules.dwell_thresholds_passengers, boarding + alighting, side="right")
        need_s = np.maximum(need_s, np.array(rules.dwell_steps_s)[step])
    return ints(np.clip(need_s, metro.min_dwell_s, 2 * 86_400))


def line_under(metro: Metro, loads: Loads, line: int, headways_s: Ints, floor_s: Ints | None = None) -> Line:
    """A line's own problem, among these headways. `floor_s` raises the dwells."""
    tracks, platforms = metro.loops.tracks(line), metro.loops.platforms(line)
    dwell_s = least_dwells_s(metro, loads, headways_s[:, None], platforms)
    if floor_s is not None:
        dwell_s = np.maximum(dwell_s, floor_s[platforms])
    return Line(
        metro.run_s[tracks],
        metro.energy_kwh[tracks],
        loads.riding[tracks],
        loads.staying[platforms],
        metro.per_mass[line],
        loads.riding[tracks].max() / (HOUR_S * metro.capacity[line]),
        headways_s,
        dwell_s,
        metro.max_dwell_s,
        2 * int(metro.turnaround_s[line]),
        int(metro.max_fleet[line]),
    )


def fitted(metro: Metro, loads: Loads, headway_s: Ints, level: Ints) -> Plan:
    """With the least fleet. Time to spare in a cycle goes to the dwells that the fewest sit out, and so to its ends."""
    loops, line = metro.loops, metro.loops.platform_line
    least_s = least_dwells_s(metro, loads, headway_s[line])
    cycle_s = 2 * metro.turnaround_s + loops.over_tracks(metro.at_level(metro.run_s, level))
    cycle_s += loops.over_platforms(least_s)
    fleet = np.maximum(-(-cycle_s // headway_s), 1)
    midway = np.ones(len(line), bool)
    midway[loops.first_of_way[:-1]] = midway[loops.first_of_way[1:] - 1] = False
    order = np.lexsort((midway, loads.staying, line))
    room_s = np.maximum(metro.max_dwell_s - least_s, 0)[order]
    before_s = np.cumsum(room_s) - room_s
    spare_s = (fleet * headway_s - cycle_s + before_s[loops.first_platform[:-1]])[line] - before_s
    dwell_s = least_s.copy()
    dwell_s[order] += np.clip(spare_s, 0, room_s)
    return Plan(metro, loads, ints(headway_s), ints(fleet), ints(0 * fleet), level, least_s, dwell_s)


def own_fault(plan: Plan) -> Fault | None:
    """The first rule that a line breaks by itself: capacity (17), dwell (3, 12), fleet (15) or cycle (13)."""
    metro, loops = plan.metro, plan.metro.loops
    cycle_s = 2 * metro.turnaround_s + loops.over_tracks(plan.run_s) + loops.over_platforms(plan.dwell_s)
    unfilled_s = plan.fleet * plan.headway_s - cycle_s
    for rule, broken in (
        ("capacity", plan.peak_load > FULL),
        ("dwell", loops.over_platforms(plan.least_dwell_s, np.maximum) > metro.max_dwell_s),
        ("fleet", plan.fleet > metro.max_fleet),
        ("cycle", unfilled_s > 0),
    ):
        if broken.any():
            line = int(broken.argmax())
            words = _in_words(plan, rule, line, unfilled_s[line])
            return Fault(rule, f"Line {metro.ids[line]}, every {plan.headway_s[line]} s, {words}.")
    return None


def _in_words(plan: Plan, rule: str, line: int, unfilled_s: int) -> str:
    metro, tracks, platforms = plan.metro, plan.metro.loops.tracks(line), plan.metro.loops.platforms(line)
    track = tracks.start + int(plan.loads.riding[tracks].argmax())
    riding, places = plan.loads.riding[track], metro.capacity[line] * HOUR_S / plan.headway_s[line]
    carrying = f"{riding:,.0f} passengers an hour {metro.track_name(track)}"
    if rule == "capacity":
        return f"has {places:,.0f} places for {carrying}: {np.ceil(riding - places):,.0f} short"
    if rule == "dwell":
        platform = platforms.start + plan.least_dwell_s[platforms].argmax()
        need_s, station = plan.least_dwell_s[platform], metro.network.names[metro.loops.station[platform]]
        return (
            f"must stand {need_s} s at {station} for its passengers, and rules.max_dwell_s is {metro.max_dwell_s}: "
            f"{need_s - metro.max_dwell_s} s short"
        )
    if rule == "fleet":
        need, fleet = int(plan.fleet[line]), metro.max_fleet[line]
        return f"needs {counted(need, 'trainset')} to carry {carrying}, and has {fleet}: {need - fleet} short"
    return f"has a cycle {unfilled_s} s short of a whole number of headways, with every dwell at rules.max_dwell_s"
