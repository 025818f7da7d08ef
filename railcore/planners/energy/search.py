"""The search for the verified plan of least energy: one that keeps every rule under the flows that it causes itself."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.parameters.energy import Energy
from railcore.model.run import OutOfTimeError, Run
from railcore.passengers.frequency import FrequencyModel
from railcore.planners.energy.allowances import Allowances
from railcore.planners.energy.bound import passenger_kwh
from railcore.planners.energy.headways import Headways, Limit
from railcore.planners.energy.levels import cheapest_levels, line_solver
from railcore.planners.energy.line import FULL
from railcore.planners.energy.phases import Phasing
from railcore.planners.energy.plan import Fault, Plan, fitted, line_under, own_fault

# The stages of the headway search: how full a line may be, under the flows of the best plan, for a headway to be tried.
NEAR = (1.05,)
WIDE = (0.7, 0.85, FULL, 1.05, 1.1, 1.25, 1.6, np.inf)
HOPELESS = 1.25  # other levels will not empty a line that is this full
NEARLY = 1.005  # nor will other flows save this much energy
ROUNDS = 12
WORK = 60  # trials in all, for each unit of `search_width`
TRIALS_A_PHASING = 5
ROUGH_GAP = 1e-5
DETOUR_S = 120  # slowing a full track by this much shows where its passengers would go instead


class Trial(NamedTuple):
    stage: str
    plan: Plan
    fault: Fault | None
    verified: bool  # a plan that is no better than the best is not checked to the end


class Search:
    """Plans for a share of the demand. `best` is the cheapest verified plan so far."""

    def __init__(self, headways: Headways, riders: FrequencyModel, options: Energy, run: Run, share: float = 1.0):
        self.metro, self.headways, self.riders, self.options, self.run = headways.metro, headways, riders, options, run
        self.share, self._solve = share, line_solver(options.method, run)
        self.best: Plan | None = None
        self.trials: list[Trial] = []
        self._settled: set[bytes] = set()
        self._bans: list[Limit] = []
        self._phasing, self._reports = Phasing(headways, run), False
        self._until_s = np.inf

    @cached_property
    def passenger_kwh(self) -> float:
        return self.share * passenger_kwh(self.metro, self.riders)

    @property
    def quick_bound_kwh(self) -> float:
        return float(self.headways.empty_kwh.min(axis=1).sum()) + self.passenger_kwh

    @cached_property
    def base(self) -> Plan:
        patient = self.best is not None or self._verifiable_at_once(self.base_headway_s)
        return self.assess(self.base_headway_s, self.metro.base_level, patient=patient)

    @property
    def base_headway_s(self) -> Ints:
        given_s = self.metro.base_headway_s
        return np.where(given_s > 0, given_s, self.headways.shortest_s)

    def _verifiable_at_once(self, headway_s: Ints) -> bool:
        """Whether it could be a plan with no time left to search. Only then is its equilibrium worth finishing."""
        return not self.headways.shared and self.headways.fault(headway_s) is None

    @property
    def budget_s(self) -> float:
        increase = self.options.max_journey_increase
        return np.inf if increase is None else self.base.passenger_s * (1 + increase)

    @property
    def best_kwh(self) -> float:
        return np.inf if self.best is None else self.best.energy_kwh

    def solve(self, *, report: bool = False, time_share: float | None = None) -> Plan | None:
        """Under a time limit, a `time_share` of what is left of it replaces the limit in work."""
        self._reports = report
        if time_share is not None:
            self._until_s = self.run.elapsed_s + time_share * self.run.remaining_s
        try:
            self._search()
        except OutOfTimeError:
            if self.best is None and self.options.search_width:
                with suppress(OutOfTimeError):  # whoever asked is told that there is no plan, and why
                    self.offer("most frequent", self.most_frequent())
        return self.best

    def _search(self) -> None:
        latest = self._outer_iteration()
        if not self.options.search_width:
            return
        asked = self.options.thorough or self._until_s < np.inf or self.budget_s < np.inf
        wide = asked or self.headways.coupled or latest.fault is not None
        if self.best is None:
            self.offer("most frequent", self.most_frequent())
        if wide:
            self._settle(latest.plan.headway_s, wide)
        self._settled.add(latest.plan.headway_s.tobytes())
        while self._headway_search(wide):
            pass

    def assess(self, headway_s: Ints, level: Ints, *, patient: bool = False) -> Plan:
        """Let the passengers choose, then fit the dwells and the fleet to them. May raise `OutOfTimeError`."""
        run_s = self.metro.at_level(self.metro.run_s, level)
        if not patient:
            self.run.require_time()
        loads = self.riders.assign(headway_s, run_s, self.options, self.share, patient=patient)
        return fitted(self.metro, loads, headway_s, level)

    def most_frequent(self) -> Plan:
        """At the fastest levels, and the shortest headways that the lines can run together if there are such."""
        sets_s, _ = self.headways.cheapest(self.headways.seconds.astype(float), 1)
        headway_s = sets_s[0] if len(sets_s) else self.headways.shortest_s
        return self.assess(headway_s, 0 * self.metro.base_level, patient=self._verifiable_at_once(headway_s))

    def offer(self, stage: str, plan: Plan) -> Trial:
        """Verify a plan that has been assessed, and keep it if it is the best."""
        fault = own_fault(plan) or self.headways.fault(plan.headway_s) or self._joint_fault(plan)
        verified = fault is None and not self.headways.shared
        if fault is None and plan.energy_kwh < self.best_kwh:
            outcome = self._phasing.phased(plan)
            plan, fault = (plan, outcome) if isinstance(outcome, Fault) else (outcome, self._joint_fault(outcome))
            if verified := fault is None:
                self.best = plan
        if self._reports:
            self.run.report(stage, None, self.best_kwh if self.best else None, self.quick_bound_kwh)
        self.trials.append(Trial(stage, plan, fault, verified))
        return self.trials[-1]

    def _spent(self) -> bool:
        """Whether the headway search must end. With no plan yet, it takes more than its share of the time."""
        if self.run.should_stop():
            return True
        if self._until_s < np.inf:
            return self.best is not None and self.run.elapsed_s >= self._until_s
        return len(self.trials) + self._phasing.solves * TRIALS_A_PHASING > WORK * self.options.search_width

    def _joint_fault(self, plan: Plan) -> Fault | None:
        most, fleet = self.metro.case.rules.max_fleet, plan.fleet.sum()
        if most is not None and fleet > most:
            return Fault("fleet", f"The lines need {fleet - most} more trainsets than the {most} of rules.max_fleet.")
        if plan.passenger_s > self.budget_s * FULL:
            change = 100 * (plan.passenger_s / self.base.passenger_s - 1)
            return Fault("journey", f"The mean journey changes by {change:+.2f} %, above energy.max_journey_increase.")
        return None

    def _outer_iteration(self) -> Trial:
        """The paper's loop: each line answers the flows by itself, and the passengers answer the lines."""
        metro, trial, seen = self.metro, self.offer("base", self.base), set()
        for _ in range(self.options.outer_max_iterations):
            plan = trial.plan
            seen.add((plan.headway_s.tobytes(), plan.level.tobytes()))
            if self.run.should_stop() or self.quick_bound_kwh >= (1 - self.options.target_gap) * self.best_kwh:
                break
            lines = [line_under(metro, plan.loads, *offered) for offered in enumerate(metro.headways_s)]
            choices = [choice for choice in map(self._solve, lines) if choice is not None]
            if len(choices) < len(lines):
                break
            headway_s = ints([choice.headway_s for choice in choices])
            level = np.concatenate([choice.level for choice in choices])
            if (headway_s.tobytes(), level.tobytes()) in seen:
                break
            trial = self.offer("outer iteration", self.assess(headway_s, level))
        return trial

    def _headway_search(self, wide: bool) -> bool:
        """Try sets of headways, from the least energy that each could need. Returns whether one gave a better plan.

        Most cheap sets cannot carry the passengers, so those that the present flows fit come first.
        """
        headways, before, width = self.headways, self.best, self.options.search_width
        known = before or self.base
        full = (known.peak_load / known.headway_s)[:, None] * headways.seconds
        for most in WIDE if wide else NEAR:
            sets_s, empty_kwh = headways.cheapest(
                headways.empty_kwh, width + len(self._settled), full <= most, self._bans
            )
            new = [index for index, headway_s in enumerate(sets_s) if headway_s.tobytes() not in self._settled]
            for index in new[:width]:
                if self._spent():
                    return False
                if empty_kwh[index] + self.passenger_kwh >= self.best_kwh:
                    break
                if not any(ban.broken_by(headways.options(sets_s[index])) for ban in self._bans):
                    self._settle(sets_s[index], wide)
            if self.best is not before:
                return True
        return False

    def _settle(self, headway_s: Ints, steer: bool) -> None:
        """Alternate levels and flows at these headways. What one plan fails by is allowed for in the next."""
        self._settled.add(headway_s.tobytes())
        if self._spent() or self.headways.fault(headway_s):
            return
        level = ints(self.metro.energy_kwh.argmin(axis=1)) if self.best is None else self.best.level
        first = self.assess(headway_s, level)
        if first.peak_load.max() > (HOPELESS if steer else FULL):
            self.offer("headway search", first)
            return
        trials = self._rounds(first, steer)
        if trials and all(trial.fault and trial.fault.rule == "phases" for trial in trials):
            self._bans.append(self.headways.ban(headway_s))

    def _rounds(self, plan: Plan, steer: bool) -> list[Trial]:
        headway_s, allowances, tried = plan.headway_s, Allowances(plan, self.budget_s), dict[bytes, Trial]()
        gained = None
        for _ in range(ROUNDS):
            lines = allowances.lines(plan)
            hoped = cheapest_levels(plan, lines, self._solve, allowances.budget_s, NEARLY * self.best_kwh)
            if hoped is None or self._spent():
                break
            again = (key := hoped.level.tobytes()) in tried
            if not again:
                tried[key] = self.offer("headway search", self.assess(headway_s, hoped.level))
            _, plan, fault, _ = tried[key]
            if fault is None:
                if not allowances.ease() and again:
                    break
            elif fault.rule != "capacity":
                if not allowances.tighten(fault, plan, hoped) and again:
                    break
            else:
                if not again:
                    gained = self._detours(plan) if steer else None
                if gained is None:
                    break
                allowances.steer(plan, gained)
        return list(tried.values())

    def _detours(self, plan: Plan) -> Floats | None:
        """[track] The passengers that it would gain if the overfull tracks were slower. None if too few would leave."""
        overfull, rough = plan.track_load > FULL, self.options.model_copy(update={"assignment_gap": ROUGH_GAP})
        riding = self.riders.assign(
            plan.headway_s, plan.run_s + DETOUR_S * overfull, rough, self.share, patient=False
        ).riding
        relieved = (riding * plan.track_load <= plan.loads.riding * FULL)[overfull].all()
        return riding - plan.loads.riding if relieved else None
