"""The headways that each line can run, those that the lines can run together, and the cheapest such sets."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, floats, ints
from railcore.model.demand import HOUR_S
from railcore.model.errors import listing
from railcore.passengers.frequency import Loads
from railcore.planners.energy.line import by_knapsack
from railcore.planners.energy.metro import Metro
from railcore.planners.energy.plan import Fault, line_under

BEAM = 500  # partial sets kept beyond those asked for, as some lead nowhere


class Limit(NamedTuple):
    """The weights of the lines' headways add up to no more than `most`."""

    rule: str
    weight: Floats  # [line, option]
    most: float
    message: str  # with a place for the excess

    def broken_by(self, option: Ints) -> float:
        """By how much, or 0."""
        return max(round(self.weight[np.arange(len(option)), option].sum() - self.most, 6), 0)


class Headways:
    """What is [line, option] has the shortest headway first. One that a line lacks or cannot run costs infinity."""

    def __init__(self, metro: Metro) -> None:
        self.metro, lines, options = metro, len(metro.ids), max(map(len, metro.headways_s))
        self.seconds = ints([np.pad(offered, (0, options - len(offered)), "edge") for offered in metro.headways_s])
        self.empty_kwh = np.full((lines, options), np.inf)  # the least that the line uses with no passengers
        tracks, platforms = np.zeros(len(metro.run_s)), np.zeros(len(metro.loops.station))
        nobody = Loads(tracks, platforms, platforms, platforms, 0.0, tracks, 0.0)
        for line, offered in enumerate(metro.headways_s):
            for option in range(len(offered)):
                if choice := by_knapsack(line_under(metro, nobody, line, offered[option : option + 1])):
                    self.empty_kwh[line, option] = choice.cost
        self.shared = _shared_tracks(metro)  # each group of lines that run together, and where
        self.limits = [*self._fleet_limit(), *self._track_limits(), *self._station_limits()]
        # The trains of two lines meet at every multiple of the greatest common divisor of their headways.
        self._meetings = _tightest_meetings(metro)
        self.clash = np.zeros((lines, options, lines, options), bool)
        for (line, other), (need_s, _) in self._meetings.items():
            self.clash[line, :, other] = np.gcd.outer(self.seconds[line], self.seconds[other]) < need_s
        self.clash |= self.clash.transpose(2, 3, 0, 1)

    @property
    def coupled(self) -> bool:
        return bool(self.shared or self.limits)

    @property
    def shortest_s(self) -> Ints:
        """[line] The shortest headway that its fleet can run, or else its longest."""
        runs = np.isfinite(self.empty_kwh)
        return self.metro.at_level(self.seconds, np.where(runs.any(axis=1), runs.argmax(axis=1), -1))

    def options(self, headway_s: Ints) -> Ints:
        return (self.seconds == headway_s[:, None]).argmax(axis=1)

    def fault(self, headway_s: Ints) -> Fault | None:
        """What rules out these headways together, whatever the levels and phases."""
        metro, option = self.metro, self.options(headway_s)
        for line in np.flatnonzero(metro.at_level(self.seconds, option) != headway_s)[:1]:
            return Fault("headway", f"Line {metro.ids[line]} may not run every {headway_s[line]} s.")
        for limit in self.limits:
            if excess := limit.broken_by(option):
                return Fault(limit.rule, limit.message.replace("{excess}", f"{np.ceil(excess):,.0f}"))
        for (line, other), (need_s, piece) in self._meetings.items():
            if (common_s := np.gcd(headway_s[line], headway_s[other])) < need_s:
                return Fault(
                    "shared_track",
                    f"Lines {metro.ids[line]} and {metro.ids[other]} share the track {metro.piece_name(piece)}. Every "
                    f"{headway_s[line]} s and {headway_s[other]} s, whatever their phases, a train of each must fit "
                    f"into {common_s} s, and the headways of [rules] make that take {need_s} s: "
                    f"{need_s - common_s} s short.",
                )
        return None

    def ban(self, headway_s: Ints) -> Limit:
        """No set has these headways on all the lines that share track."""
        sharing = np.isin(np.arange(len(headway_s)), [line for group in self.shared for line in group])
        return Limit("phases", floats((self.seconds == headway_s[:, None]) & sharing[:, None]), sharing.sum() - 1, "")

    def cheapest(
        self, cost: Floats, count: int, allowed: Flags | bool = True, bans: Sequence[Limit] = ()
    ) -> tuple[Ints, Floats]:
        """[set, line] Up to `count` sets of headways with no fault, by rising cost; and their costs.

        Lines are added one at a time, and partial sets ranked by the least that they can come to.
        """
        cost = np.where(allowed & np.isfinite(self.empty_kwh), cost, np.inf)
        limits = [*self.limits, *bans]
        weight = floats([limit.weight for limit in limits]).reshape(-1, *cost.shape)
        weight_above = weight - weight.min(axis=2, keepdims=True)
        room = (floats([limit.most for limit in limits]) - weight.min(axis=2).sum(axis=1) + 1e-6)[None]
        costs, options = cost[None], np.eye(cost.shape[1], dtype=bool)  # [set, line, option]: what is still open
        for line in np.argsort(-self.clash.sum(axis=(1, 2, 3)), kind="stable"):
            parent, option = np.nonzero(np.isfinite(costs[:, line]))
            costs = np.where(self.clash[line, option], np.inf, costs[parent])
            costs[:, line] = np.where(options[option], costs[:, line], np.inf)
            room = room[parent] - weight_above[:, line, option].T
            least = np.where((room >= 0).all(axis=1), costs.min(axis=2).sum(axis=1), np.inf)
            kept = np.argsort(least, kind="stable")[: min(np.isfinite(least).sum(), count + BEAM * self.coupled)]
            costs, room, least = costs[kept], room[kept], least[kept]
        return self.seconds[np.arange(len(cost)), costs[:count].argmin(axis=2)], least[:count]

    def _fleet_limit(self) -> Iterator[Limit]:
        metro, loops = self.metro, self.metro.loops
        if (most := metro.case.rules.max_fleet) is not None:
            cycle_s = 2 * metro.turnaround_s + loops.over_tracks(metro.run_s[:, 0])
            cycle_s += np.diff(loops.first_platform) * metro.min_dwell_s
            message = f"The lines need at least {{excess}} more trainsets than the {most} of rules.max_fleet."
            yield Limit("fleet", np.ceil(cycle_s[:, None] / self.seconds), most, message)

    def _track_limits(self) -> Iterator[Limit]:
        metro = self.metro
        for group, where in self.shared.items():
            runs_here = np.isin(np.arange(len(metro.ids)), group)[:, None]
            message = (
                f"Lines {listing([metro.ids[line] for line in group])} share the track {where}. At the "
                f"{metro.separation_s} s apart that [rules] ask for, their trains need {{excess}} s more than the hour."
            )
            yield Limit("shared_track", runs_here * metro.separation_s * HOUR_S / self.seconds, HOUR_S, message)

    def _station_limits(self) -> Iterator[Limit]:
        metro, parameters = self.metro, self.metro.case.parameters
        seats = np.minimum(metro.capacity, 1e9)
        for rule, each in (("min_stops", 1), ("seats_required", seats)):
            wanted = floats(metro.case.stations[rule], missing=0)
            for station in np.flatnonzero(wanted):
                platforms = metro.loops.over_platforms((metro.loops.station == station).astype(int))
                offered = (platforms * each)[:, None] * (parameters.energy.period_s // self.seconds)
                message = f"{metro.network.names[station]} falls {{excess}} short of its {rule} in the period."
                yield Limit(rule, floats(-offered), -wanted[station], message)


def _shared_tracks(metro: Metro) -> dict[tuple[int, ...], str]:
    """The largest groups first."""
    line, groups = metro.loops.track_line[metro.pieces.track].tolist(), defaultdict[int, set[int]](set)
    for one, other in metro.meetings.T.tolist():
        groups[one] |= {line[one], line[other]}
    shared: dict[tuple[int, ...], str] = {}
    for piece, lines in sorted(groups.items(), key=lambda item: -len(item[1])):
        shared.setdefault(tuple(sorted(lines)), metro.piece_name(piece))
    return shared


def _tightest_meetings(metro: Metro) -> dict[tuple[int, int], tuple[int, int]]:
    """For each two lines that share track, the least time in which a train of each can use it, and the piece that
    sets that. It is two headways, and more if no levels give the two the same run time."""
    rules, (ones, others) = metro.case.rules, metro.meetings
    fastest_s, slowest_s = (np.diff(metro.piece_times_s(metro.run_s[:, level]), axis=0)[0] for level in (0, -1))
    gained_s = np.maximum(fastest_s[ones] - slowest_s[others], fastest_s[others] - slowest_s[ones])
    need_s = np.maximum(gained_s + rules.departure_headway_s + rules.arrival_headway_s, 2 * metro.separation_s)
    line = metro.loops.track_line[metro.pieces.track].tolist()
    return {(line[ones[at]], line[others[at]]): (need_s[at], ones[at]) for at in np.argsort(need_s, kind="stable")}
