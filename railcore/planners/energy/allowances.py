"""What the lines' own problems cannot see, learnt from the plans that failed at one set of headways."""

import numpy as np

from railcore.model.arrays import Floats
from railcore.model.demand import HOUR_S
from railcore.planners.energy.line import Line
from railcore.planners.energy.plan import Fault, Plan, line_under

STEERING_STEP = 0.3  # of the energy that a second of run time usually saves
EASING = 0.8
RESERVE_STEPS = 4  # in a headway; with a whole one to spare a line can take any slot


class Allowances:
    def __init__(self, plan: Plan, budget_s: float) -> None:
        self.budget_s = self._true_budget_s = budget_s  # of passengers' time
        self._floor_s = 0 * plan.dwell_s  # [platform] of its dwell
        self._reserve_s = 0 * plan.headway_s  # [line] in its cycle, for waiting for a slot on shared track
        self._steering = np.zeros(len(plan.level))  # [track] the cost of a second of its run

    def lines(self, plan: Plan) -> list[Line]:
        """Under this plan's flows. Whether the passengers fit is for their answer to the new levels to show."""
        metro = plan.metro
        return [
            line_under(metro, plan.loads, line, plan.headway_s[line : line + 1], self._floor_s)._replace(
                fullness=0.0,
                turning_s=int(2 * metro.turnaround_s[line] + self._reserve_s[line]),
                steering=self._steering[metro.loops.tracks(line)],
            )
            for line in range(len(metro.ids))
        ]

    def tighten(self, fault: Fault, plan: Plan, hoped: Plan) -> bool:
        """Allow for the fault of a plan, which was `hoped` until passengers answered it. False if nothing changes."""
        raised = (plan.least_dwell_s > self._floor_s).any()
        self._floor_s = np.maximum(self._floor_s, plan.least_dwell_s)
        if fault.rule == "journey":
            self.budget_s = min(self.budget_s, hoped.passenger_s) - (plan.passenger_s - self._true_budget_s)
            return True
        if fault.rule == "phases" and (self._reserve_s < plan.headway_s).any():
            self._reserve_s = self._reserve_s + -(-plan.headway_s // RESERVE_STEPS)
            return True
        return bool(raised)

    def steer(self, plan: Plan, gained: Floats) -> None:
        """Draw passengers off full trains: favour speed on the tracks that would gain them, slowness on the rest."""
        metro = plan.metro
        saved_kwh = np.ptp(metro.energy_kwh, axis=1) @ (HOUR_S / plan.headway_s[metro.loops.track_line])
        usual = saved_kwh / max(np.ptp(metro.run_s, axis=1).sum(), 1)
        self._steering = self._steering + STEERING_STEP * usual * gained / max(np.abs(gained).max(), 1.0)

    def ease(self) -> bool:
        """A plan held, so one with less steering may hold too. False if there was none."""
        self._steering = EASING * self._steering
        return bool(self._steering.any())
