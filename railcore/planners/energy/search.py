"""The search for the verified plan of least energy: the paper's outer iteration, and then a search over headways."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.parameters.energy import Energy
from railcore.model.run import OutOfTimeError, Run
from railcore.passengers.frequency import FrequencyModel
from railcore.planners.energy.bound import least_passenger_kwh
from railcore.planners.energy.corrections import LineCorrections
from railcore.planners.energy.headways import HeadwayConstraint, HeadwayOptions
from railcore.planners.energy.levels import cheapest_levels, line_solver
from railcore.planners.energy.line import FULL
from railcore.planners.energy.paper.outer_iteration import outer_iteration
from railcore.planners.energy.phases import Phasing
from railcore.planners.energy.plan import EnergyPlan, plan_with_least_fleet
from railcore.planners.energy.violations import PlanViolation, line_violation

# The stages of the headway search. Each tries the headways up to this load factor, under the flows of the best plan.
NARROW_STAGES = (1.05,)
WIDE_STAGES = (0.7, 0.85, FULL, 1.05, 1.1, 1.25, 1.6, np.inf)
MOST_DIVERTIBLE_LOAD = 1.25  # other levels will not draw enough passengers off a line that is fuller than this
ENERGY_MARGIN = 1.005  # levels that use this much more than the best plan will not beat it under their own flows
LEVEL_ROUNDS = 12  # at one set of headways
TRIALS_PER_WIDTH = 60  # trials in all, for each unit of `search_width`
TRIALS_PER_PHASING = 5  # the work of one phasing model
DIVERSION_GAP = 1e-5  # of the equilibrium that shows where passengers would divert to
DIVERSION_PENALTY_S = 120  # added to the run of each overfull track in that equilibrium


class EnergyTrial(NamedTuple):
    stage: str
    plan: EnergyPlan
    violation: PlanViolation | None
    verified: bool  # a plan that is no better than the best is not phased, so it can lack both this and a violation


class EnergySearch:
    """Plans for a share of the demand. `best` is the cheapest verified plan so far."""

    def __init__(
        self, headways: HeadwayOptions, riders: FrequencyModel, options: Energy, run: Run, share: float = 1.0
    ) -> None:
        self.metro = headways.metro
        self.headways = headways
        self.riders = riders
        self.options = options
        self.run = run
        self.share = share
        self.best: EnergyPlan | None = None
        self.trials: list[EnergyTrial] = []
        self._solve_line = line_solver(options.method, run)
        self._phasing = Phasing(headways, run)
        self._tried_headways: set[bytes] = set()
        self._cuts: list[HeadwayConstraint] = []  # against headways for which no phases were found
        self._reports_progress = False
        self._deadline_s = np.inf
        self._give_up_s = np.inf

    @cached_property
    def least_passenger_kwh(self) -> float:
        return self.share * least_passenger_kwh(self.metro, self.riders)

    @property
    def quick_bound_kwh(self) -> float:
        return float(self.headways.empty_kwh.min(axis=1).sum()) + self.least_passenger_kwh

    @cached_property
    def base(self) -> EnergyPlan:
        patient = self.best is not None or self._verifiable_at_once(self.base_headway_s)
        return self.assess(self.base_headway_s, self.metro.base_level, patient=patient)

    @property
    def base_headway_s(self) -> Ints:
        given_s = self.metro.base_headway_s
        return np.where(given_s > 0, given_s, self.headways.shortest_s)

    @property
    def budget_s(self) -> float:
        """The most time that an hour's passengers may take."""
        increase = self.options.max_journey_increase
        return np.inf if increase is None else self.base.passenger_s * (1 + increase)

    @property
    def best_kwh(self) -> float:
        return np.inf if self.best is None else self.best.energy_kwh

    def solve(
        self, *, report: bool = False, time_share: float | None = None, patience: float = 1.0
    ) -> EnergyPlan | None:
        """Under a time limit, a `time_share` of what is left of it replaces the limit on trials.

        With no plan yet, it goes on until it has used the share `patience`.
        """
        self._reports_progress = report
        self._give_up_s = self.run.elapsed_s + patience * self.run.remaining_s
        if time_share is not None:
            self._deadline_s = self.run.elapsed_s + time_share * self.run.remaining_s
        try:
            self._search()
        except OutOfTimeError:
            if self.best is None and self.options.search_width:
                with suppress(OutOfTimeError):  # the caller then finds no plan, and explains why
                    self.verify("most frequent", self.most_frequent())
        return self.best

    def assess(self, headway_s: Ints, level: Ints, *, patient: bool = False) -> EnergyPlan:
        """Let the passengers choose, then fit the dwells and the fleet to them.

        Unless `patient`, it raises `OutOfTimeError` when the run should stop.
        """
        run_s = self.metro.at_level(self.metro.run_s, level)
        if not patient:
            self.run.require_time()
        loads = self.riders.assign(headway_s, run_s, self.options, self.share, patient=patient)
        return plan_with_least_fleet(self.metro, loads, headway_s, level)

    def most_frequent(self) -> EnergyPlan:
        """At the fastest levels, and the shortest headways that the lines can run together if there are such."""
        sets_s, _ = self.headways.cheapest(self.headways.seconds.astype(float), count=1)
        headway_s = sets_s[0] if len(sets_s) else self.headways.shortest_s
        return self.assess(headway_s, self.metro.fastest_level, patient=self._verifiable_at_once(headway_s))

    def verify(self, stage: str, plan: EnergyPlan) -> EnergyTrial:
        """Check a plan that has been assessed, record the trial, and keep the plan if it is the best."""
        violation = line_violation(plan) or self.headways.violation(plan.headway_s) or self._network_violation(plan)
        verified = violation is None and not self.headways.shared_track
        if violation is None and plan.energy_kwh < self.best_kwh:
            phased = self._phasing.phased(plan)
            if isinstance(phased, PlanViolation):
                violation = phased
            else:
                plan = phased
                violation = self._network_violation(plan)
            verified = violation is None
            if verified:
                self.best = plan
        if self._reports_progress:
            self.run.report(stage, None, self.best_kwh if self.best else None, self.quick_bound_kwh)
        trial = EnergyTrial(stage=stage, plan=plan, violation=violation, verified=verified)
        self.trials.append(trial)
        return trial

    def _verifiable_at_once(self, headway_s: Ints) -> bool:
        """Whether these headways need no phasing and are allowed. Only then is an equilibrium worth overrunning for."""
        return not self.headways.shared_track and self.headways.violation(headway_s) is None

    def _network_violation(self, plan: EnergyPlan) -> PlanViolation | None:
        """A rule that the lines break together: the whole fleet, or the cap on journeys."""
        max_fleet = self.metro.standards.max_fleet
        if plan.fleet.sum() > max_fleet:
            excess = plan.fleet.sum() - max_fleet
            message = f"The lines need {excess} more trainsets than the {max_fleet} of rules.max_fleet."
            return PlanViolation("fleet", message)
        if plan.passenger_s > self.budget_s * (1 + 1e-9):
            change = 100 * (plan.passenger_s / self.base.passenger_s - 1)
            message = f"The mean journey changes by {change:+.2f} %, above energy.max_journey_increase."
            return PlanViolation("journey", message)
        return None

    def _effort_spent(self) -> bool:
        """Whether the headway search must end. With no plan yet, it takes more than its share of the time."""
        if self.run.should_stop():
            return True
        if self._deadline_s < np.inf:
            return self.run.elapsed_s >= (self._give_up_s if self.best is None else self._deadline_s)
        work = len(self.trials) + self._phasing.solves * TRIALS_PER_PHASING
        return work > TRIALS_PER_WIDTH * self.options.search_width

    def _search(self) -> None:
        last = self._run_outer_iteration()
        if not self.options.search_width:
            return
        wide_is_asked_for = self.options.thorough or self._deadline_s < np.inf or self.budget_s < np.inf
        wide = wide_is_asked_for or self.headways.coupled or last.violation is not None
        if self.best is None:
            self.verify("most frequent", self.most_frequent())
        if wide:
            self._try_headways(last.plan.headway_s, divert=True)
        self._tried_headways.add(last.plan.headway_s.tobytes())
        improved = True
        while improved:
            improved = self._headway_search(wide)

    def _run_outer_iteration(self) -> EnergyTrial:
        """Verify the base plan and those that the paper's loop leads to from there. Returns the last trial."""
        trial = self.verify("base", self.base)
        plans = outer_iteration(self.base, self._solve_line, self.assess)
        for _ in range(self.options.outer_max_iterations):
            if self.run.should_stop() or self.quick_bound_kwh >= (1 - self.options.target_gap) * self.best_kwh:
                break
            plan = next(plans, None)
            if plan is None:
                break
            trial = self.verify("outer iteration", plan)
        return trial

    def _headway_search(self, wide: bool) -> bool:
        """Try sets of headways, from the least energy that each could need. Returns whether one gave a better plan.

        Most cheap sets cannot carry the passengers, so those that the present flows fit come first.
        """
        headways = self.headways
        width = self.options.search_width
        best_before = self.best
        reference = best_before or self.base
        peak_load = (reference.peak_load / reference.headway_s)[:, None] * headways.seconds  # [line, option]
        for most_load in WIDE_STAGES if wide else NARROW_STAGES:
            sets_s, empty_kwh = headways.cheapest(
                headways.empty_kwh,
                count=width + len(self._tried_headways),
                allowed=peak_load <= most_load,
                cuts=self._cuts,
            )
            untried = [rank for rank, set_s in enumerate(sets_s) if set_s.tobytes() not in self._tried_headways]
            for rank in untried[:width]:
                if self._effort_spent():
                    return False
                if empty_kwh[rank] + self.least_passenger_kwh >= self.best_kwh:
                    break
                option = headways.options(sets_s[rank])
                if not any(cut.excess(option) for cut in self._cuts):  # this stage may have added cuts
                    self._try_headways(sets_s[rank], divert=wide)
            if self.best is not best_before:
                return True
        return False

    def _try_headways(self, headway_s: Ints, *, divert: bool) -> None:
        """Seek the best levels at these headways. With `divert`, levels also draw passengers off full trains."""
        self._tried_headways.add(headway_s.tobytes())
        if self._effort_spent() or self.headways.violation(headway_s):
            return
        level = ints(self.metro.energy_kwh.argmin(axis=1)) if self.best is None else self.best.level
        first = self.assess(headway_s, level)
        if first.peak_load.max() > (MOST_DIVERTIBLE_LOAD if divert else FULL):
            self.verify("headway search", first)
            return
        trials = self._alternate_levels_and_flows(first, divert=divert)
        if trials and all(trial.violation and trial.violation.rule == "phases" for trial in trials):
            self._cuts.append(self.headways.no_good_cut(headway_s))

    def _alternate_levels_and_flows(self, plan: EnergyPlan, *, divert: bool) -> list[EnergyTrial]:
        """At the plan's headways. Each round corrects the lines' problems for the rule that the last one broke."""
        headway_s = plan.headway_s
        corrections = LineCorrections(plan, self.budget_s)
        trial_of_levels: dict[bytes, EnergyTrial] = {}
        diverted = None
        for _ in range(LEVEL_ROUNDS):
            lines = corrections.line_problems(plan)
            to_beat_kwh = ENERGY_MARGIN * self.best_kwh
            predicted = cheapest_levels(plan, lines, self._solve_line, corrections.budget_s, to_beat_kwh)
            if predicted is None or self._effort_spent():
                break
            key = predicted.level.tobytes()
            repeated = key in trial_of_levels
            if not repeated:
                trial_of_levels[key] = self.verify("headway search", self.assess(headway_s, predicted.level))
            plan = trial_of_levels[key].plan
            violation = trial_of_levels[key].violation

            if violation is None:
                corrected = corrections.relax_prices()
            elif violation.rule != "capacity":
                corrected = corrections.tighten(violation, plan, predicted)
            else:
                if divert and not repeated:
                    diverted = self._diverted_passengers(plan)
                if diverted is None:
                    break
                corrections.divert_passengers(plan, diverted)
                corrected = True
            if repeated and not corrected:
                break
        return list(trial_of_levels.values())

    def _diverted_passengers(self, plan: EnergyPlan) -> Floats | None:
        """[track] The passengers that it would gain if the overfull tracks were slower. None if too few would leave."""
        overfull = plan.track_load > FULL
        slowed_s = plan.run_s + DIVERSION_PENALTY_S * overfull
        options = self.options.model_copy(update={"assignment_gap": DIVERSION_GAP})
        riding = self.riders.assign(plan.headway_s, slowed_s, options, self.share, patient=False).riding
        fits = riding * plan.track_load <= plan.loads.riding * FULL  # the new load factor, without dividing by 0
        return riding - plan.loads.riding if fits[overfull].all() else None
