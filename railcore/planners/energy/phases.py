"""Phases and dwells that keep the trains of lines apart on the track that they share.

This is a periodic event scheduling problem. Two lines meet at every multiple of g, the greatest common divisor of
their headways, so their trains stay a headway H apart exactly if one of each differs by H to g - H, modulo g. The
multiple is the same all along a stretch that they share, so neither overtakes the other.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railcore.milp import Model, Solution
from railcore.model.arrays import Flags, Floats, Ints, Longs, flags, ints
from railcore.model.errors import listing
from railcore.model.run import Run
from railcore.planners.energy.headways import HeadwayOptions
from railcore.planners.energy.plan import EnergyPlan
from railcore.planners.energy.violations import PlanViolation

EXTRA_TRAINSETS = 2  # that a line may take to wait for its slots
MOST_STRETCHES = 40  # with more, HiGHS is slow to phase all lines at once, and they are phased one by one
NODE_LIMIT = 300
GAP = 0.2  # of the passengers' time that holding trains costs


class PhaseColumns(NamedTuple):
    offset: Longs  # [platform] how much later a train leaves than with a phase of 0 and the least dwells
    hold: Longs  # [platform] its dwell beyond the least
    extra_fleet: Longs  # [line]


class Phasing:
    def __init__(self, headways: HeadwayOptions, run: Run) -> None:
        self._metro = headways.metro
        self._shared_track = headways.shared_track
        self._run = run
        self.solves = 0

    def phased(self, plan: EnergyPlan) -> EnergyPlan | PlanViolation:
        """The plan with dwells lengthened where the fewest stay on board, and its fleet raised if it must be."""
        if not self._shared_track:
            return plan
        loops = self._metro.loops
        lines = np.arange(len(plan.fleet))
        all_at_once = len(np.unique(self._stretch)) <= MOST_STRETCHES
        # The most frequent lines have the fewest slots to choose from, and after them the longest.
        order = np.lexsort((-np.diff(loops.first_track), plan.headway_s))
        batches = [order] if all_at_once else [np.array([line]) for line in order]
        fixed = np.zeros(len(lines), bool)
        offset_s = np.zeros(len(loops.station))
        for batch in batches:
            free = np.isin(lines, batch)
            solution, columns = self._solve(plan, free, fixed, offset_s)
            if not solution.found:
                return self._violation(plan, int(batch[0]), proven=all_at_once and solution.status == "infeasible")
            fixed |= free
            offset_s = solution[columns.offset]
        hold_s = np.round(solution[columns.hold])
        phase_s = (offset_s - hold_s)[loops.first_platform[:-1]]
        return replace(
            plan,
            dwell_s=ints(plan.least_dwell_s + hold_s),
            fleet=ints(plan.fleet + solution[columns.extra_fleet]),
            phase_s=ints((phase_s - phase_s[0]) % plan.headway_s),
        )

    @cached_property
    def _stretch(self) -> Ints:
        """[overlap] The first overlap of its stretch: the successive segments on which two lines run together."""
        starts_way = set(self._metro.segments.first_of_way.tolist())
        stretch: dict[tuple[int, int], int] = {}
        for overlap, (one, other) in enumerate(self._metro.overlaps.T.tolist()):
            if one in starts_way or other in starts_way:
                stretch[one, other] = overlap
            else:
                stretch[one, other] = stretch.get((one - 1, other - 1), overlap)
        return ints(list(stretch.values()))

    def _solve(self, plan: EnergyPlan, free: Flags, fixed: Flags, offset_s: Floats) -> tuple[Solution, PhaseColumns]:
        """Fit the free lines between the fixed ones, which keep their `offset_s[platform]`."""
        metro = self._metro
        loops = metro.loops
        line = loops.platform_line
        first = loops.first_platform[:-1]
        slack_s = loops.over_platforms(plan.dwell_s - plan.least_dwell_s)
        most_offset_s = (slack_s + (EXTRA_TRAINSETS + 1) * plan.headway_s)[line]
        most_offset_s[first] = np.where(free, plan.headway_s - 1, 0)
        if not fixed.any():
            most_offset_s[first[free.argmax()]] = 0  # only the differences between phases matter
        least_offset_s = np.where(fixed[line], offset_s, 0)
        most_offset_s = np.where(fixed[line], offset_s, most_offset_s)

        model = Model()
        offset = model.variables(lower=least_offset_s, upper=most_offset_s, integer=True)
        if metro.step_s > 1:
            whole_steps = model.variables(upper=most_offset_s // metro.step_s + 1, integer=True)
            model.constrain((1, offset), (-metro.step_s, whole_steps), lower=0, upper=0)
        hold = model.variables(upper=metro.standards.most_dwell_s - plan.least_dwell_s, cost=plan.loads.staying)
        most_extra = np.minimum(metro.max_fleet - plan.fleet, EXTRA_TRAINSETS)
        extra_fleet = model.variables(upper=most_extra, cost=1, integer=True)

        # Each hold adds to the offset. Round the whole loop they add up to the slack, and a headway an extra trainset.
        previous = np.arange(len(line)) - 1
        previous[first] = loops.first_platform[1:] - 1
        closing_s = np.zeros(len(line))
        closing_s[first] = slack_s
        steps = model.constrain((1, hold), (-1, offset), (1, offset[previous]), lower=closing_s, upper=closing_s)
        model.put(steps[first], extra_fleet, -plan.headway_s)
        if metro.standards.limits_fleet:
            model.put(model.rows(upper=metro.standards.max_fleet - plan.fleet.sum()), extra_fleet)

        overlap_lines = metro.segments.line[metro.overlaps]
        both_phased = (free | fixed)[overlap_lines].all(axis=0)
        either_free = free[overlap_lines].any(axis=0)
        self._add_headways(model, plan, flags(both_phased & either_free), offset, most_offset_s)
        self.solves += 1
        solution = model.solve(self._run, gap=GAP, node_limit=NODE_LIMIT)
        return solution, PhaseColumns(offset=offset, hold=hold, extra_fleet=extra_fleet)

    def _add_headways(
        self, model: Model, plan: EnergyPlan, included: Flags, offset: Longs, most_offset_s: np.ndarray
    ) -> None:
        """Keep the two trains of each `included[overlap]` apart, both as they enter the segment and as they leave."""
        metro = self._metro
        standards = metro.standards
        one, other = metro.overlaps[:, included]
        platform = metro.loops.track_platform[metro.segments.track]  # [segment] the last stop before it
        headway_s = plan.headway_s[metro.segments.line]
        common_s = np.gcd(headway_s[one], headway_s[other])

        # How far the other train is behind the one, if both offsets are 0.
        departure_s = replace(plan, dwell_s=plan.least_dwell_s).departure_s[platform]
        enters_s, leaves_s = metro.segment_times_s(plan.run_s)
        departure_gap_s = departure_s[other] - departure_s[one]
        entry_gap_s = departure_gap_s + enters_s[other] - enters_s[one]
        exit_gap_s = departure_gap_s + leaves_s[other] - leaves_s[one]

        _, first_overlap, stretch = np.unique(self._stretch[included], return_index=True, return_inverse=True)
        least_multiple = (entry_gap_s - most_offset_s[platform[one]]) // common_s - 1
        most_multiple = (entry_gap_s + most_offset_s[platform[other]]) // common_s
        multiple = model.variables(
            lower=least_multiple[first_overlap], upper=most_multiple[first_overlap], integer=True
        )
        for gap_s, least_s in ((entry_gap_s, standards.departure_headway_s), (exit_gap_s, standards.arrival_headway_s)):
            model.constrain(
                (1, offset[platform[other]]),
                (-1, offset[platform[one]]),
                (-common_s, multiple[stretch]),
                lower=least_s - gap_s,
                upper=common_s - least_s - gap_s,
            )

    def _violation(self, plan: EnergyPlan, failed_line: int, *, proven: bool) -> PlanViolation:
        """It names the largest group of lines that share track: if phased one by one, the largest with this line."""
        metro = self._metro
        groups = list(self._shared_track)
        group = groups[0]
        if not proven:
            group = next((each for each in groups if failed_line in each), group)
        lines = listing([f"{metro.ids[line]} (every {plan.headway_s[line]} s)" for line in group])
        where = self._shared_track[group]
        separation_s = metro.standards.longer_headway_s
        return PlanViolation(
            "phases",
            f"No phases {'exist' if proven else 'were found'} that keep trains {separation_s} s apart and in "
            f"order at these levels, within the limits on dwells and fleet. Lines {lines} meet {where}.",
        )
