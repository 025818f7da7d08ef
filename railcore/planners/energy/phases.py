"""Phases and dwells that keep the trains of lines apart on the track that they share.

This is a periodic event scheduling problem. Two lines meet at every multiple of g, the greatest common divisor of
their headways, so their trains stay a headway H apart exactly if one of each differs by H to g - H, modulo g. The
multiple is the same all along a stretch that they share, so neither overtakes the other.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from railcore.milp import Model, Solution
from railcore.model.arrays import Flags, Ints, Longs, flags, ints
from railcore.model.errors import listing
from railcore.model.run import Run
from railcore.planners.energy.headways import Headways
from railcore.planners.energy.plan import Fault, Plan

EXTRA_TRAINSETS = 2  # that a line may take to wait for its slots
MOST_STRETCHES = 40  # with more, HiGHS is slow to phase all lines at once, and they are placed one by one
NODES = 300
GAP = 0.2  # of the passengers' time that holding trains costs


class Phasing:
    def __init__(self, headways: Headways, run: Run) -> None:
        self._metro, self._shared, self._run = headways.metro, headways.shared, run
        self.solves = 0

    def phased(self, plan: Plan) -> Plan | Fault:
        """The plan with dwells lengthened where the fewest sit them out, and its fleet raised if it must be."""
        if not self._shared:
            return plan
        loops, lines = self._metro.loops, np.arange(len(plan.fleet))
        together = len(np.unique(self._stretch)) <= MOST_STRETCHES
        # The most frequent lines have the fewest slots to choose from, and after them the longest.
        order = np.lexsort((-np.diff(loops.first_track), plan.headway_s))
        placed, late_s = np.zeros(len(lines), bool), np.zeros(len(loops.station))
        for batch in [order] if together else order[:, None]:
            free = np.isin(lines, batch)
            solution, late, held, extra = self._solve(plan, free, placed, late_s)
            if not solution.found:
                return self._fault(plan, int(batch[0]), proven=together and solution.status == "infeasible")
            placed, late_s = placed | free, solution[late]
        held_s = np.round(solution[held])
        phase_s = (late_s - held_s)[loops.first_platform[:-1]]
        return replace(
            plan,
            dwell_s=ints(plan.least_dwell_s + held_s),
            fleet=ints(plan.fleet + solution[extra]),
            phase_s=ints((phase_s - phase_s[0]) % plan.headway_s),
        )

    @cached_property
    def _stretch(self) -> Ints:
        """[meeting] The first of the run of meetings that it belongs to."""
        turns = set(self._metro.pieces.first_of_way.tolist())
        stretch: dict[tuple[int, int], int] = {}
        for meeting, (one, other) in enumerate(self._metro.meetings.T.tolist()):
            goes_on = one not in turns and other not in turns
            stretch[one, other] = stretch.get((one - 1, other - 1), meeting) if goes_on else meeting
        return ints(list(stretch.values()))

    def _solve(
        self, plan: Plan, free: Flags, placed: Flags, late_s: np.ndarray
    ) -> tuple[Solution, Longs, Longs, Longs]:
        """Fit the free lines between the placed ones. A train leaves each platform `late` after the earliest it can."""
        metro, loops, model = self._metro, self._metro.loops, Model()
        line, first = loops.platform_line, loops.first_platform[:-1]
        spare_s = loops.over_platforms(plan.dwell_s - plan.least_dwell_s)
        most_s = (spare_s + (EXTRA_TRAINSETS + 1) * plan.headway_s)[line]
        most_s[first] = (plan.headway_s - 1) * free
        if not placed.any():
            most_s[first[free.argmax()]] = 0  # only the differences between phases matter
        least_s, most_s = late_s * placed[line], np.where(placed[line], late_s, most_s)
        late = model.variables(lower=least_s, upper=most_s, integer=True)
        held = model.variables(upper=metro.max_dwell_s - plan.least_dwell_s, cost=plan.loads.staying)
        extra = model.variables(upper=np.minimum(metro.max_fleet - plan.fleet, EXTRA_TRAINSETS), cost=1, integer=True)
        previous, round_s = np.arange(len(line)) - 1, np.zeros(len(line))
        previous[first], round_s[first] = loops.first_platform[1:] - 1, spare_s
        steps = model.constrain((1, held), (-1, late), (1, late[previous]), lower=round_s, upper=round_s)
        model.put(steps[first], extra, -plan.headway_s)
        if (most := metro.case.rules.max_fleet) is not None:
            model.put(model.rows(upper=most - plan.fleet.sum()), extra)
        lines = loops.track_line[metro.pieces.track[metro.meetings]]
        meeting = flags((free | placed)[lines].all(axis=0) & free[lines].any(axis=0))
        self._keep_apart(model, plan, meeting, late, most_s)
        self.solves += 1
        return model.solve(self._run, gap=GAP, node_limit=NODES), late, held, extra

    def _keep_apart(self, model: Model, plan: Plan, meeting: Flags, late: Longs, most_s: np.ndarray) -> None:
        metro, rules, track = self._metro, self._metro.case.rules, self._metro.pieces.track
        platform, headway_s = metro.loops.track_platform[track], plan.headway_s[metro.loops.track_line[track]]
        ones, others = metro.meetings[:, meeting]
        _, starts, stretch = np.unique(self._stretch[meeting], return_index=True, return_inverse=True)
        earliest_s = replace(plan, dwell_s=plan.least_dwell_s).leaves_s[platform]
        entering_s, leaving_s = (
            (earliest_s + time_s)[others] - (earliest_s + time_s)[ones] for time_s in metro.piece_times_s(plan.run_s)
        )
        common_s = np.gcd(headway_s[ones], headway_s[others])
        fewest = (entering_s - most_s[platform[ones]]) // common_s - 1
        most = (entering_s + most_s[platform[others]]) // common_s
        multiple = model.variables(lower=fewest[starts], upper=most[starts], integer=True)[stretch]
        terms = (1, late[platform[others]]), (-1, late[platform[ones]]), (-common_s, multiple)
        for apart_s, least_s in ((entering_s, rules.departure_headway_s), (leaving_s, rules.arrival_headway_s)):
            model.constrain(*terms, lower=least_s - apart_s, upper=common_s - least_s - apart_s)

    def _fault(self, plan: Plan, line: int, *, proven: bool) -> Fault:
        metro, groups = self._metro, list(self._shared)
        group = next((group for group in groups if proven or line in group), groups[0])
        lines = listing([f"{metro.ids[line]} (every {plan.headway_s[line]} s)" for line in group])
        return Fault(
            "phases",
            f"No phases {'exist' if proven else 'were found'} that keep trains {metro.separation_s} s apart and in "
            f"order at these levels, within the limits on dwells and fleet. Lines {lines} meet {self._shared[group]}.",
        )
