"""The default search: rounds of annealing, each judged by a full equilibrium with the wished times integrated."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from railcore.kernels.optimize.attempt import TRIED
from railcore.model.schedule import Schedule
from railcore.operations.changes import count_changes
from railcore.operations.constraints import Constraints, dwell_lacking_s
from railcore.passengers.booking.assignment import Assignment
from railcore.planners.optimize.annealing import RIVALS, Annealer, AnnealSettings, Pricing, RoundStart
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.cooling import RoundPlan, cooling, coolings, shortest_cooling
from railcore.planners.optimize.few_changes import reviewing
from railcore.planners.optimize.finalists import Finalist, SearchOutcome
from railcore.planners.optimize.pace import Pace, usual_work
from railcore.planners.optimize.pricings import Pricings

HOTTEST = 0.1  # of what a train's passengers lose off the train, with ample work
SINGLE_TRACK_HEAT = 0.3  # of that: meets that heat has shuffled are hard to sort out again
FEW_CHANGES_HEAT = 0.1  # of that: a change is judged by its worth, which heat blurs
LEAST_EXPECTED_SHARE = 0.5  # of a gain: if the full simulation leaves less, the prices trust it more
JUDGING_GAP = 1e-4
FIRST_CROWDING_WEIGHT = 0.3
DWELL_WEIGHTS = (0.8, 2.5)  # at the start and the end: the charge for a dwell that is short, over its cost
CHARGE_SHARE = 0.5  # of the worth of the best change that was one too many
CHARGE_DECAY = 0.6  # after a round with none too many
OVERHEADS_BEFORE_THE_BOUND = 30
MOST_ROWS_TO_REHEAT = 100
REHEATING_WORK = 6  # over that of the first cooling
REHEATS = 400  # at an effort of 1
REHEAT_RANGE = (0.03, 30.0)  # of the hottest temperature
REHEAT_COOLING = 0.01
MOST_GROUPS_TO_RESTART = 100  # counting a large pattern as most of the timetable: see `_effective_groups`
FEWEST_RESTARTS = 3
# Shares of the work at which these end: the search on time, the restarts from its plan, and those from the best.
ON_TIME_SHARE, AFRESH_SHARE, RESTART_SHARE = 0.3, 0.55, 0.85
RESTART_HEATS = (1.0, 30.0)  # over that of a short cooling


@dataclass(frozen=True)
class RoundEnd:
    """A timetable as a round left it."""

    begin: RoundStart  # of the next round
    crowded: Assignment
    finalist: Finalist
    expected: float  # its objective, with the simulation trusted in full

    @property
    def crowding_minutes(self) -> float:
        """What crowding adds, with the detours that it causes."""
        return self.crowded.objective - self.begin.uncrowded.objective


def search(
    start: Schedule,
    annealer: Annealer,
    pricings: Pricings,
    assignments: Assignments,
    bound: Callable[[], object],
    unseen_minutes: float,
) -> SearchOutcome:
    """The timetable of each round that did better than the start, which has no conflicts.

    `bound` is called between rounds, once the search has gone on so long that its time hardly counts.
    `unseen_minutes` is what the start's reported objective exceeds the search's own by, for the progress.
    """
    run = annealer.run
    run.require_time()
    rounds = Rounds(start, annealer, pricings, assignments, bound, unseen_minutes)
    if rounds.reheats:
        rounds.cool(cooling(rounds.pace, pricings, rounds.rows, share=1 / (1 + REHEATING_WORK)))
        rounds.reheat()
    elif rounds.restarts:
        rounds.restart()
        rounds.cool(cooling(rounds.pace, pricings, rounds.rows))
    else:
        rounds.cool(coolings(rounds.pace, pricings, rounds.rows))
    return SearchOutcome(
        rounds.finalists, rounds.tried, crowding_weight=rounds.crowding_weight, work=rounds.pace.expected
    )


def _effective_groups(constraints: Constraints) -> float:
    """As many groups of one size would make two trains as likely to move together."""
    sizes = np.bincount(constraints.ties.group[~constraints.trains.fixed])
    return float(sizes.sum() ** 2 / (sizes**2).sum())


class Rounds:
    """A search as it stands between two rounds."""

    def __init__(
        self,
        start: Schedule,
        annealer: Annealer,
        pricings: Pricings,
        assignments: Assignments,
        bound: Callable[[], object],
        unseen_minutes: float,
    ) -> None:
        self.unseen_minutes = unseen_minutes
        self.bound = bound
        self.pricings = pricings
        self.annealer = annealer
        self.run = annealer.run
        self.assignments = self.integrated = assignments
        if assignments.booking.parameters.period_s or assignments.gap < JUDGING_GAP:
            self.integrated = assignments.integrated(start, max(JUDGING_GAP, assignments.gap))
        self.first = self.best = self.now = self._judged(start)
        self.run.report("searching", 0, self.best.finalist.estimate + unseen_minutes)

        is_free = ~annealer.constraints.trains.fixed[start.train]
        self.rows = int(np.count_nonzero(is_free))
        has_single_track = bool(annealer.constraints.occupations.single[is_free].any())
        self.reheats = has_single_track and self.rows <= MOST_ROWS_TO_REHEAT and pricings.has_exact
        granted = usual_work(self.rows) * start.case.parameters.optimize.effort
        granted *= 1 + REHEATING_WORK if self.reheats else 1
        self.pace = Pace(self.run, granted, pricings.finishing_work)
        affords_restarts = RESTART_SHARE * self.pace.total >= FEWEST_RESTARTS * shortest_cooling(pricings)
        has_few_groups = _effective_groups(annealer.constraints) <= MOST_GROUPS_TO_RESTART
        self.restarts = start.case.parameters.delays.are_set and has_few_groups and affords_restarts
        self.most_changes = start.case.parameters.optimize.max_changes
        deviation_s, _, changing_s = self.now.begin.uncrowded.perceived_s
        self.hottest_s = HOTTEST * (deviation_s + changing_s) / start.trains
        self.hottest_s *= SINGLE_TRACK_HEAT if has_single_track else 1

        self.finalists: list[Finalist] = []
        self.crowding_weight = FIRST_CROWDING_WEIGHT
        self.alteration_s = 0.0
        self.number = self.tried = 0

    def cool(self, plans: Iterable[RoundPlan], pricings: Pricings | None = None) -> None:
        hottest_s = self.hottest_s * (1 if self.most_changes is None else FEW_CHANGES_HEAT)
        for plan in plans:
            if self.run.should_stop():
                return
            dwell_weight = np.interp(plan.fraction, (0, 1), DWELL_WEIGHTS)
            self._round(self._pricing(plan, pricings or self.pricings), plan.work, hottest_s * plan.heat, dwell_weight)
            self._advance(plan.work + plan.overhead)

    def restart(self) -> None:
        """Cool quickly, again and again, and end at the best plan.

        Where a few large moves decide the plan, the prices of delay are too rough to choose among them. The simulation
        that judges each round is not. Exact prices find more than a sample does, so the first cooling ignores delay.
        """
        on_time = self.pricings.on_time()
        self.cool(cooling(self.pace, on_time, self.rows, share=ON_TIME_SHARE), on_time)
        origins = cycle((self.now, self.now, self.first))
        work = shortest_cooling(self.pricings)
        random = np.random.default_rng(self.run.seed)
        while self.pace.done + work < RESTART_SHARE * self.pace.total and not self.run.should_stop():
            self.now = next(origins) if self.pace.fraction < AFRESH_SHARE else self.best
            heat = np.exp(random.uniform(*np.log(RESTART_HEATS)))
            plans = cooling(self.pace, self.pricings, self.rows, most_work=work)
            self.cool(plan._replace(heat=heat * plan.heat) for plan in plans)
        self.now = self.best

    def reheat(self) -> None:
        """Heat the best plan and cool it quickly, again and again.

        The best order of meets is often one that leaves little room, and slow cooling settles in a roomier one.
        """
        work = int(RIVALS * REHEATING_WORK * usual_work(self.rows) / REHEATS)
        random = np.random.default_rng(self.run.seed)
        while not self.run.should_stop() and work <= self.pace.left:
            self.now = self.best
            heat = np.exp(random.uniform(*np.log(REHEAT_RANGE)))
            self._round(self.pricings.exact, work, self.hottest_s * heat, DWELL_WEIGHTS[1], REHEAT_COOLING)
            self._advance(work)

    def _pricing(self, plan: RoundPlan, pricings: Pricings) -> Pricing:
        if not plan.sample_size:
            return pricings.exact
        return pricings.sampled(self.now.crowded, plan.sample_size, self.number, plan.strictness)

    def _advance(self, work: float) -> None:
        if self.pace.done >= OVERHEADS_BEFORE_THE_BOUND * self.pricings.least_overhead:
            self.bound()
        self.pace.advance(work)
        self.run.report("searching", self.pace.fraction, self.best.finalist.estimate + self.unseen_minutes)

    def _round(
        self, pricing: Pricing, work: int, temperature_s: float, dwell_weight: float, cools_to: float = 1.0
    ) -> None:
        if self.now.crowding_minutes > 0:  # so that the search's charges come to what the equilibrium finds
            charged_s = self.annealer.crowding_charge_s(self.now.begin)
            true_weight = np.clip(60 * self.now.crowding_minutes / max(charged_s, 1.0), 0.01, 2)
            self.crowding_weight = (self.crowding_weight * true_weight) ** 0.5
        settings = AnnealSettings(
            number=self.number,
            work=work,
            temperature_s=temperature_s,
            crowding_weight=self.crowding_weight,
            dwell_weight=dwell_weight,
            alteration_s=self.alteration_s,
            cooling=cools_to,
        )
        schedule, statistics = self.annealer.round(self.now.begin, settings, pricing)
        self.now = self._judged(self._with_few_changes(schedule, settings))
        if self.now.finalist.estimate < self.first.finalist.estimate:
            self._offer(self.now, pricing.prices_delay)
        self.number += 1
        self.tried += int(statistics[:, TRIED].sum())

    def _offer(self, end: RoundEnd, prices_delay: bool) -> None:
        """A plan that gains only because the simulation weighs little is no finalist."""
        gain = self.first.finalist.estimate - end.finalist.estimate
        expected_gain = self.first.expected - end.expected
        is_best = end.finalist.estimate < self.best.finalist.estimate
        if prices_delay and is_best and expected_gain < LEAST_EXPECTED_SHARE * gain:
            self.pricings.trust_more()
        if expected_gain > 0:
            self.finalists.append(end.finalist)
            self.best = end if is_best else self.best

    def _judged(self, schedule: Schedule) -> RoundEnd:
        constraints = self.annealer.constraints
        uncrowded = self.integrated.uncrowded(schedule)
        crowded = self.integrated.crowded(schedule)
        exchange = (self.assignments if constraints.dwell_steps.apply else self.integrated).exchange(schedule)
        lacking_s = np.maximum(dwell_lacking_s(constraints, schedule, exchange), 0)
        allowance = (lacking_s * crowded.on_board).sum() / 60
        finalist = Finalist(schedule, self.integrated.objective(crowded) + allowance, bool(lacking_s.any()))
        expected = crowded.objective + allowance
        if schedule.case.parameters.delays.are_set:
            expected += self.integrated.outlook(schedule).together.delay_minutes
        return RoundEnd(RoundStart(uncrowded, exchange), crowded, finalist, expected)

    def _with_few_changes(self, found: Schedule, settings: AnnealSettings) -> Schedule:
        """What a round found, less the changes beyond `max_changes` that are worth least.

        The charge for a change follows the worth of the best that had to go, so that each round offers a few too many.
        """
        if self.most_changes is None or count_changes(found, self.annealer.given) <= self.most_changes:
            self.alteration_s *= CHARGE_DECAY
            return found
        begin = RoundStart(self.integrated.uncrowded(found), self.integrated.exchange(found))
        pricing = self.pricings.for_review(self.integrated.crowded(found), settings.number, settings.work)
        with reviewing(self.annealer, begin, settings, pricing) as review:
            worth_s = review.pruned(self.most_changes)
        if worth_s is None:
            self.alteration_s = 2 * self.alteration_s + self.hottest_s
            return self.now.finalist.schedule
        self.alteration_s = (self.alteration_s + CHARGE_SHARE * max(worth_s, 0.0)) / 2
        return review.plan
