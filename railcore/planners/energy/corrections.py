"""Corrections to the lines' own problems, learnt from the plans that failed at one set of headways.

A line's problem takes the flows as fixed, and knows nothing of the other lines. So its solution can break a rule once
the passengers have chosen again, or once the lines are phased.
"""

import numpy as np

from railcore.model.arrays import Floats
from railcore.model.demand import HOUR_S
from railcore.planners.energy.line import LineProblem
from railcore.planners.energy.plan import EnergyPlan, line_problem
from railcore.planners.energy.violations import PlanViolation

PRICE_STEP = 0.3  # of the energy that a second of run time usually saves
PRICE_DECAY = 0.8
BUFFER_STEPS = 4  # in a headway; with a buffer of a whole headway a line can take any slot


class LineCorrections:
    def __init__(self, plan: EnergyPlan, budget_s: float) -> None:
        self.budget_s = budget_s  # of passengers' time, lowered by what their new choices have added
        self._true_budget_s = budget_s
        self._least_dwell_s = np.zeros_like(plan.dwell_s)  # [platform]
        self._buffer_s = np.zeros_like(plan.headway_s)  # [line] in its cycle, to wait for a slot on shared track
        self._run_time_price = np.zeros(len(plan.level))  # [track]

    def line_problems(self, plan: EnergyPlan) -> list[LineProblem]:
        """Under this plan's flows. Capacity is left out, since the new levels will change those flows."""
        metro = plan.metro
        problems = []
        for line in range(len(metro.ids)):
            problem = line_problem(metro, plan.loads, line, plan.headway_s[line : line + 1], self._least_dwell_s)
            corrected = problem._replace(
                load_per_headway_s=0.0,
                turnarounds_s=problem.turnarounds_s + int(self._buffer_s[line]),
                run_time_price=self._run_time_price[metro.loops.tracks(line)],
            )
            problems.append(corrected)
        return problems

    def tighten(self, violation: PlanViolation, plan: EnergyPlan, predicted: EnergyPlan) -> bool:
        """Allow for a plan's violation. `predicted` is that plan under the earlier flows. False if nothing changes."""
        dwells_raised = (plan.least_dwell_s > self._least_dwell_s).any()
        self._least_dwell_s = np.maximum(self._least_dwell_s, plan.least_dwell_s)
        if violation.rule == "journey":
            overrun_s = plan.passenger_s - self._true_budget_s
            self.budget_s = min(self.budget_s, predicted.passenger_s) - overrun_s
            return True
        if violation.rule == "phases" and (self._buffer_s < plan.headway_s).any():
            self._buffer_s += (plan.headway_s + BUFFER_STEPS - 1) // BUFFER_STEPS
            return True
        return bool(dwells_raised)

    def divert_passengers(self, plan: EnergyPlan, diverted: Floats) -> None:
        """Draw passengers off full trains: favour speed where `diverted[track]` is above 0, and slowness below."""
        metro = plan.metro
        trains_an_hour = HOUR_S / plan.headway_s[metro.loops.track_line]
        energy_range_kwh = np.ptp(metro.energy_kwh, axis=1) @ trains_an_hour
        run_range_s = max(np.ptp(metro.run_s, axis=1).sum(), 1)
        kwh_a_second = energy_range_kwh / run_range_s
        most_diverted = max(np.abs(diverted).max(), 1.0)
        self._run_time_price = self._run_time_price + PRICE_STEP * kwh_a_second * diverted / most_diverted

    def relax_prices(self) -> bool:
        """A plan held, so one with lower prices on run time may hold too. False if there are no such prices."""
        self._run_time_price = PRICE_DECAY * self._run_time_price
        return bool(self._run_time_price.any())
