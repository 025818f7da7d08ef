"""The headways that each line can run, those that the lines can run together, and the cheapest such sets."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, floats, ints
from railcore.model.demand import HOUR_S
from railcore.model.errors import listing
from railcore.passengers.frequency import FrequencyLoads
from railcore.planners.energy.line import by_knapsack
from railcore.planners.energy.metro import Metro
from railcore.planners.energy.plan import line_problem
from railcore.planners.energy.violations import PlanViolation

EXTRA_BEAM_WIDTH = 500  # partial sets kept beyond those asked for, as some cannot be completed
ENOUGH_SEATS = 1e9  # for a train whose capacity is not given


class HeadwayConstraint(NamedTuple):
    """The weights of the lines' chosen headways add up to no more than `most`."""

    rule: str
    weight: Floats  # [line, option]
    most: float
    message: str  # "{excess}" in it stands for the amount by which it is broken

    def excess(self, option: Ints) -> float:
        """By how much `option[line]` breaks it, or 0."""
        total = self.weight[np.arange(len(option)), option].sum()
        return max(round(total - self.most, 6), 0)


class SharedTrackBottleneck(NamedTuple):
    """Where a train of each of two lines needs longest to use the track that they share."""

    need_s: int  # two headways, and more if no levels give the two lines the same run time
    segment: int


class HeadwayOptions:
    """An array of [line, option] has the shortest headway first. One that a line lacks or cannot run costs infinity."""

    def __init__(self, metro: Metro) -> None:
        self.metro = metro
        lines = len(metro.ids)
        options = max(map(len, metro.headways_s))
        self.seconds = ints([np.pad(offered, (0, options - len(offered)), "edge") for offered in metro.headways_s])
        self.empty_kwh = _least_empty_kwh(metro, options)
        self.shared_track = _shared_track(metro)
        self.constraints = [*self._fleet_constraint(), *self._track_constraints(), *self._station_constraints()]
        self._bottlenecks = _bottlenecks(metro)
        # The trains of two lines meet at every multiple of the greatest common divisor of their headways.
        self.incompatible = np.zeros((lines, options, lines, options), bool)
        for (line, other), bottleneck in self._bottlenecks.items():
            common_s = np.gcd.outer(self.seconds[line], self.seconds[other])
            self.incompatible[line, :, other] = common_s < bottleneck.need_s
        self.incompatible |= self.incompatible.transpose(2, 3, 0, 1)

    @property
    def coupled(self) -> bool:
        """Whether one line's headway restricts another's."""
        return bool(self.shared_track or self.constraints)

    @property
    def shortest_s(self) -> Ints:
        """[line] The shortest headway that its fleet can run, or else its longest."""
        runnable = np.isfinite(self.empty_kwh)
        return self._seconds_of(np.where(runnable.any(axis=1), runnable.argmax(axis=1), -1))

    def options(self, headway_s: Ints) -> Ints:
        """[line] The option that has its headway, or 0 if none has."""
        return (self.seconds == headway_s[:, None]).argmax(axis=1)

    def violation(self, headway_s: Ints) -> PlanViolation | None:
        """What rules out these headways together, whatever the levels and phases."""
        metro = self.metro
        option = self.options(headway_s)
        not_offered = self._seconds_of(option) != headway_s
        if not_offered.any():
            line = int(not_offered.argmax())
            return PlanViolation("headway", f"Line {metro.ids[line]} may not run every {headway_s[line]} s.")
        for constraint in self.constraints:
            if excess := constraint.excess(option):
                return PlanViolation(constraint.rule, constraint.message.replace("{excess}", f"{np.ceil(excess):,.0f}"))
        for (line, other), (need_s, segment) in self._bottlenecks.items():
            common_s = np.gcd(headway_s[line], headway_s[other])
            if common_s < need_s:
                return PlanViolation(
                    "shared_track",
                    f"Lines {metro.ids[line]} and {metro.ids[other]} share the track {metro.segment_name(segment)}. "
                    f"Every {headway_s[line]} s and {headway_s[other]} s, whatever their phases, a train of each must "
                    f"fit into {common_s} s, and the headways of [rules] make that take {need_s} s: "
                    f"{need_s - common_s} s short.",
                )
        return None

    def no_good_cut(self, headway_s: Ints) -> HeadwayConstraint:
        """Excludes every set that has these headways on all the lines that share track."""
        sharing = np.isin(np.arange(len(headway_s)), [line for group in self.shared_track for line in group])
        excluded = (self.seconds == headway_s[:, None]) & sharing[:, None]
        return HeadwayConstraint(rule="phases", weight=floats(excluded), most=sharing.sum() - 1, message="")

    def cheapest(
        self, cost: Floats, count: int, allowed: Flags | bool = True, cuts: Sequence[HeadwayConstraint] = ()
    ) -> tuple[Ints, Floats]:
        """[set, line] Up to `count` sets of headways with no violation, by rising `cost[line, option]`, and the costs.

        This is a beam search. Lines are fixed one at a time, and partial sets ranked by the least that they can cost.
        """
        cost = np.where(allowed & np.isfinite(self.empty_kwh), cost, np.inf)
        constraints = [*self.constraints, *cuts]
        weight = floats([constraint.weight for constraint in constraints]).reshape(-1, *cost.shape)
        most = floats([constraint.most for constraint in constraints])
        least_weight = weight.min(axis=2)
        extra_weight = weight - least_weight[..., None]
        beam_width = count + EXTRA_BEAM_WIDTH if self.coupled else count
        is_option = np.eye(cost.shape[1], dtype=bool)

        # The beam starts with one set, in which no line is fixed.
        open_cost = cost[None]  # [set, line, option]: infinite where the set rules the option out
        slack = (most - least_weight.sum(axis=1) + 1e-6)[None]  # [set, constraint]
        most_restrictive_first = np.argsort(-self.incompatible.sum(axis=(1, 2, 3)), kind="stable")
        for line in most_restrictive_first:
            parent, option = np.nonzero(np.isfinite(open_cost[:, line]))
            open_cost = np.where(self.incompatible[line, option], np.inf, open_cost[parent])
            open_cost[:, line] = np.where(is_option[option], open_cost[:, line], np.inf)
            slack = slack[parent] - extra_weight[:, line, option].T
            least_cost = np.where((slack >= 0).all(axis=1), open_cost.min(axis=2).sum(axis=1), np.inf)
            feasible_sets = np.isfinite(least_cost).sum()
            kept = np.argsort(least_cost, kind="stable")[: min(feasible_sets, beam_width)]
            open_cost = open_cost[kept]
            slack = slack[kept]
            least_cost = least_cost[kept]
        return self._seconds_of(open_cost[:count].argmin(axis=2)), least_cost[:count]

    def _seconds_of(self, option: np.ndarray) -> Ints:
        """The headways of options that are [line] or [set, line]."""
        return self.seconds[np.arange(len(self.seconds)), option]

    def _fleet_constraint(self) -> Iterator[HeadwayConstraint]:
        metro = self.metro
        if not metro.standards.limits_fleet:
            return
        max_fleet = metro.standards.max_fleet
        least_dwell_s = np.full(len(metro.loops.station), metro.standards.least_dwell_s)
        shortest_cycle_s = metro.cycle_s(metro.run_s[:, 0], least_dwell_s)
        yield HeadwayConstraint(
            rule="fleet",
            weight=np.ceil(shortest_cycle_s[:, None] / self.seconds),
            most=max_fleet,
            message=f"The lines need at least {{excess}} more trainsets than the {max_fleet} of rules.max_fleet.",
        )

    def _track_constraints(self) -> Iterator[HeadwayConstraint]:
        metro = self.metro
        separation_s = metro.standards.longer_headway_s
        for group, where in self.shared_track.items():
            runs_here = np.isin(np.arange(len(metro.ids)), group)[:, None]
            occupied_s = np.where(runs_here, separation_s * HOUR_S / self.seconds, 0.0)
            message = (
                f"Lines {listing([metro.ids[line] for line in group])} share the track {where}. At the "
                f"{separation_s} s apart that [rules] ask for, their trains need {{excess}} s more than the hour."
            )
            yield HeadwayConstraint(rule="shared_track", weight=occupied_s, most=HOUR_S, message=message)

    def _station_constraints(self) -> Iterator[HeadwayConstraint]:
        """These ask for at least so much, so their weights and limits are negated."""
        metro = self.metro
        trains_in_period = metro.case.parameters.energy.period_s // self.seconds
        seats = np.minimum(metro.capacity, ENOUGH_SEATS)
        for rule, offered_by_a_call in (("min_stops", 1), ("seats_required", seats)):
            required = floats(metro.case.stations[rule], missing=0)
            for station in np.flatnonzero(required):
                calls_in_cycle = metro.loops.over_platforms((metro.loops.station == station).astype(int))
                offered = (calls_in_cycle * offered_by_a_call)[:, None] * trains_in_period
                message = f"{metro.network.names[station]} falls {{excess}} short of its {rule} in the period."
                yield HeadwayConstraint(rule=rule, weight=floats(-offered), most=-required[station], message=message)


def _least_empty_kwh(metro: Metro, options: int) -> Floats:
    """[line, option] The least energy that the line uses with no passengers."""
    on_tracks = np.zeros(len(metro.run_s))
    on_platforms = np.zeros(len(metro.loops.station))
    nobody = FrequencyLoads(
        riding=on_tracks,
        boarding=on_platforms,
        alighting=on_platforms,
        staying=on_platforms,
        walking_s=0.0,
        cost=on_tracks,
        gap=0.0,
    )
    empty_kwh = np.full((len(metro.ids), options), np.inf)
    for line, offered_s in enumerate(metro.headways_s):
        for option in range(len(offered_s)):
            solution = by_knapsack(line_problem(metro, nobody, line, offered_s[option : option + 1]))
            if solution is not None:
                empty_kwh[line, option] = solution.cost
    return empty_kwh


def _shared_track(metro: Metro) -> dict[tuple[int, ...], str]:
    """Each group of lines that share track, the largest first, with the name of one segment where they do."""
    line = metro.segments.line.tolist()
    lines_on: dict[int, set[int]] = defaultdict(set)
    for one, other in metro.overlaps.T.tolist():
        lines_on[one] |= {line[one], line[other]}
    shared: dict[tuple[int, ...], str] = {}
    for segment in sorted(lines_on, key=lambda segment: -len(lines_on[segment])):
        shared.setdefault(tuple(sorted(lines_on[segment])), metro.segment_name(segment))
    return shared


def _bottlenecks(metro: Metro) -> dict[tuple[int, int], SharedTrackBottleneck]:
    """For each two lines that share track."""
    standards = metro.standards
    one, other = metro.overlaps
    fastest_s = metro.segment_run_s(metro.run_s[:, 0])
    slowest_s = metro.segment_run_s(metro.run_s[:, -1])
    least_difference_s = np.maximum(fastest_s[one] - slowest_s[other], fastest_s[other] - slowest_s[one])
    need_s = np.maximum(
        least_difference_s + standards.departure_headway_s + standards.arrival_headway_s, 2 * standards.longer_headway_s
    )
    line = metro.segments.line.tolist()
    bottlenecks = {}
    for overlap in np.argsort(need_s, kind="stable"):  # the longest comes last, and so stays
        lines = (line[one[overlap]], line[other[overlap]])
        bottlenecks[lines] = SharedTrackBottleneck(need_s=need_s[overlap], segment=one[overlap])
    return bottlenecks
