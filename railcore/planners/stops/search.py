"""The search in one corridor: a plan at once, a better one from small models, and a proof from growing ones."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from railcore.milp import Model, Solution
from railcore.model.arrays import Flags
from railcore.model.run import Run
from railcore.planners.stops.corridor import Corridor, StopPlan
from railcore.planners.stops.cover import cover_bound, cover_of, near_cover, with_only_pairs
from railcore.planners.stops.dispatch import dispatch, greedy_calls, repaired, with_calls_kept
from railcore.planners.stops.neighbourhoods import (
    NeighbourhoodSampler,
    first_type_assignments,
    is_slower,
    keeping_direct_trains,
    near_plan,
    overtaking_wait,
)
from railcore.planners.stops.paper import StopPlanModel, add_calls

# Work is branch-and-bound nodes times rows squared, so that a small model gets many nodes and a large one few.
NEIGHBOURHOOD_WORK = 2e7
RESTRICTED_WORK = 2e9
PROOF_WORK = 6e9
PROOF_WORK_GROWTH = 4  # in each round, under a time limit
LAST_RESORT_WORK = 1e12
LEAST_NEIGHBOURHOODS = 10  # in a round
TRAINS_PER_NEIGHBOURHOOD = 4  # a round has one neighbourhood for so many trains, if that is more
MOST_TRAINS_AT_ONCE = 64  # above this, neighbourhoods improve a plan sooner than the restricted model
LEAST_GAIN = 0.01  # of the way to the covering bound, for another round to be worth its time
TIE_BREAK_COST = 1e-3
STOP_AT_FIRST_PLAN = {"mip_max_improving_sols": 1}
# Strong branching and restarts pay only on the way to a proof.
NEIGHBOURHOOD_OPTIONS = {"mip_pscost_minreliable": 0, "mip_allow_restart": False}


class StageOutcome(NamedTuple):
    """What one solve, or one stage of several, came to."""

    plan: StopPlan | None
    bound: float  # on the model that was solved
    finished: bool
    iterations: int = 0  # of the simplex method


class StopSearch:
    """`plan` is the best so far, and `bound` is proven: infinite if there is no plan at all.

    `report(stage)` is called as `shown_cost` and `shown_bound` move. Those are for display: they run ahead of `cost`
    and `bound` during a solve, and the search never depends on them.
    """

    def __init__(self, corridor: Corridor, run: Run, report: Callable[[str], None], time_share: float = 1) -> None:
        self.corridor = corridor.tightened()
        self.run = run
        self.report = report
        self.time_share = time_share
        self.plan: StopPlan | None = None
        self.cost = math.inf
        self.cover_bound = cover_bound(self.corridor)
        self.bound = self.cover_bound
        self.shown_cost = self.cost
        self.shown_bound = self.bound
        self._with_fixed_types = [self.corridor.with_types(types) for types in first_type_assignments(self.corridor)]
        self._sampler = NeighbourhoodSampler(self.corridor, run.seed)
        # These two tell the neighbourhoods about the solve that runs beside them.
        self._main_solve_running = False
        self._main_solve_finished = False
        # Most pairs get direct trains anyway, so a proof has rows only for those that one of its plans left without.
        self._enforced_pairs = np.zeros(len(corridor.pairs), bool)

    @property
    def closed(self) -> bool:
        """The plan is proven optimal, or it is proven that there is none."""
        return self._gap_is_closed(self.bound, self.cost)

    def find_first_plan(self, start: StopPlan | None) -> None:
        """Find any plan, or prove that there is none."""
        corridor = self.corridor
        if start is not None:
            self._accept("first plan", repaired(corridor, start))
        calls = greedy_calls(self._with_fixed_types[0])
        self._dispatch(calls)
        if calls is None or corridor.least_dwell[calls & corridor.intermediate].sum() > cover_of(corridor).total_dwell:
            self._dispatch(self._calls_of_least_dwell())

        wait = overtaking_wait(corridor)
        regions = [] if start is None else [near_plan(corridor, start, most_shift=2 * wait)]
        regions += [near_cover(corridor, extra_dwell=extra, extra_delay=extra) for extra in (2 * wait, 16 * wait)]
        for region in regions:
            if self.plan is None and not self.closed:
                outcome = self._solve(StopPlanModel(region), "first plan", RESTRICTED_WORK, share=0.3, any_plan=True)
                self._accept("first plan", outcome.plan)
        if self.plan is None and not self.closed:
            work = LAST_RESORT_WORK if self.run.time_limit_s is None else math.inf
            outcome = self._solve(StopPlanModel(corridor), "first plan", work, share=math.inf, any_plan=True)
            self._accept("first plan", outcome.plan, outcome.bound)

    def steps(self) -> Iterator[None]:
        """Improve the plan and the bound, pausing between solves, until the default effort is spent.

        The caller stops asking for steps once the search is closed, or the run should stop.
        """
        if self.corridor.has_free_types:
            self._accept("improving", self._solve_restricted(most_wait=0).plan)
        else:  # with too little dwell for any overtaking, the models are tiny
            outcome = self._prove(PROOF_WORK, dwell_below=overtaking_wait(self.corridor))
            self._accept("proving", outcome.plan, outcome.bound)
        yield
        yield from self._descend()
        work = PROOF_WORK
        while True:
            cost_before = self.cost
            self._beside_neighbourhoods(partial(self._prove, work), "proving")
            if self.run.time_limit_s is not None:
                work *= PROOF_WORK_GROWTH
            elif not self._gained_enough(cost_before):
                return
            yield

    def finish(self, start: StopPlan | None) -> None:
        """Choose among the plans that are as cheap: keep the start's calls, and have no others that are not needed."""
        assert self.plan is not None
        corridor = self.corridor
        if start is not None:
            self.plan = with_calls_kept(corridor, self.plan, start.calls, self.run)
            self.cost = corridor.cost(self.plan)
            corridor = replace(corridor, must_call=corridor.must_call | (start.calls & self.plan.calls))
        if not self.run.should_stop():
            self._break_ties(corridor)
        self.shown_cost = self.cost
        self.shown_bound = self.bound

    def _gap_is_closed(self, bound: float, cost: float) -> bool:
        return bound == math.inf or cost - bound < 0.99 * self.corridor.cost_step

    def _gained_enough(self, cost_before: float) -> bool:
        return cost_before - self.cost > LEAST_GAIN * (cost_before - self.cover_bound)

    def _break_ties(self, corridor: Corridor) -> None:
        """Among plans as cheap, prefer one with less of whatever is free: delay, dwell or calls."""
        plan = self.plan
        assert plan is not None
        optional = plan.calls & ~corridor.must_call
        has_free_calls = (optional & (corridor.least_dwell == 0)).any()
        may_drop_calls = has_free_calls and optional.sum() > cover_of(corridor).fewest_calls.sum()
        if corridor.delay_cost and corridor.dwell_cost and not may_drop_calls:
            return
        nothing_free = replace(
            corridor,
            delay_cost=corridor.delay_cost or TIE_BREAK_COST,
            dwell_cost=corridor.dwell_cost or TIE_BREAK_COST,
            call_cost=corridor.call_cost or TIE_BREAK_COST,
        )
        search = StopSearch(nothing_free, self.run, lambda _: self.report("tidying"), self.time_share)
        search._accept("tidying", plan)
        for _ in search._descend():
            pass
        assert search.plan is not None
        if corridor.cost(search.plan) <= self.cost:
            self.plan = search.plan
            self.cost = corridor.cost(search.plan)

    def _dispatch(self, calls: Flags | None) -> None:
        for corridor in self._with_fixed_types:
            self._accept("first plan", None if calls is None else dispatch(corridor, calls))

    def _calls_of_least_dwell(self) -> Flags | None:
        """Stop limits and direct trains can put their dwell above the cover's, which then raises the bound."""
        corridor = replace(self.corridor, dwell_cost=1)
        model = Model()
        calls = add_calls(model, corridor)
        node_limit = _node_limit(RESTRICTED_WORK, model)
        solution = model.solve(self.run, node_limit=node_limit, time_limit_s=self._time_limit_s(0.3))
        bound = math.inf
        if solution.bound < math.inf:
            extra_dwell = max(solution.bound - cover_of(corridor).total_dwell, 0)
            bound = self.cover_bound + self.corridor.dwell_cost * extra_dwell
        self._accept("first plan", None, bound)
        return solution[calls] > 0.5 if solution.found else None

    def _descend(self) -> Iterator[None]:
        """The restricted model if it can be solved, and otherwise neighbourhoods for as long as they gain."""
        done = False
        if self.corridor.trains <= MOST_TRAINS_AT_ONCE:
            restricted = partial(self._solve_restricted, overtaking_wait(self.corridor))
            done = self._beside_neighbourhoods(restricted, "improving")
        yield
        while not done and not self.run.should_stop():
            cost_before = self.cost
            self._accept("improving", self._search_neighbourhoods())
            done = not self._gained_enough(cost_before)
            yield

    def _beside_neighbourhoods(self, main_solve: Callable[[], StageOutcome], stage: str) -> bool:
        """Run a solve and a round of neighbourhoods, at once if there are two threads. Returns whether it finished."""

        def run_main_solve() -> StageOutcome:
            outcome = main_solve()
            self._main_solve_finished = outcome.finished
            self._main_solve_running = False
            return outcome

        sampler_before = self._sampler.copy()
        self._main_solve_running = True
        tasks: list[Callable[[], Any]] = [run_main_solve, self._search_neighbourhoods]
        outcome, improved = self.run.map(lambda task: task(), tasks)
        self._accept(stage, outcome.plan, outcome.bound)
        if outcome.finished and self.run.time_limit_s is None:
            self._sampler = sampler_before  # how far the neighbourhoods had got depends on the threads, so drop them
        else:
            self._accept("improving", improved)
        self._main_solve_finished = False
        return outcome.finished

    def _solve_restricted(self, most_wait: int) -> StageOutcome:
        """Let each train wait only this long, and only faster ones overtake. That proves nothing."""
        assert self.plan is not None
        corridor = keeping_direct_trains(self._with_fixed_types[0], self.plan)
        corridor = near_cover(corridor, extra_dwell=most_wait, extra_delay=2 * most_wait)
        formulation = StopPlanModel(corridor, may_overtake=is_slower(corridor))
        share = 0.5 if self.run.threads == 1 else 0.75
        outcome = self._solve(formulation, "improving", RESTRICTED_WORK, start=self.plan, share=share)
        return StageOutcome(plan=outcome.plan, bound=-math.inf, finished=outcome.finished and outcome.plan is not None)

    def _search_neighbourhoods(self) -> StopPlan:
        """One round: plan a few trains again while the rest stay, several times over."""
        corridor = self.corridor
        plan = self.plan
        assert plan is not None
        cost = corridor.cost(plan)
        round_size = max(LEAST_NEIGHBOURHOODS, corridor.trains // TRAINS_PER_NEIGHBOURHOOD)
        for drawn in count():
            # Under a time limit the answer may depend on the clock, so the round lasts as long as the main solve.
            goes_on = drawn < round_size or (self._main_solve_running and self.run.time_limit_s is not None)
            is_needless = self._main_solve_finished or self._gap_is_closed(self.bound, cost)
            if not goes_on or is_needless or self.run.should_stop():
                break
            trains, formulation = self._sampler.draw(plan)
            outcome = self._solve(formulation, None, NEIGHBOURHOOD_WORK, start=plan.take(trains))
            candidate = plan if outcome.plan is None else plan.merged(trains, outcome.plan)
            candidate_cost = corridor.cost(candidate)
            self._sampler.adapt_size(outcome.iterations, gained=candidate_cost < cost)
            if candidate_cost <= cost:
                plan = candidate
                cost = candidate_cost
            self._show("improving", cost)
        return plan

    def _prove(self, work: float, dwell_below: float = math.inf) -> StageOutcome:
        """Solve for all plans within a margin of the covering bound, and widen it. Any other plan costs more than that.

        It ends before a margin that allows `dwell_below` ticks of extra dwell. It leaves the search's plan and bound
        alone, since neighbourhoods may be running beside it.
        """
        corridor = self.corridor
        plan = self.plan
        cost = self.cost
        bound = self.bound
        is_limited = dwell_below < math.inf
        # A proof that is cut short has to start again, so it leaves time only if neighbourhoods have no thread.
        share = 0.85 if self.run.threads == 1 else 1
        if is_limited:
            share = 0.4
        while not self._gap_is_closed(bound, cost):
            extra_dwell, extra_delay, least_outside = self._next_region(bound, cost)
            if is_limited and extra_dwell >= dwell_below:
                break
            relaxed = with_only_pairs(corridor, self._enforced_pairs)
            formulation = StopPlanModel(near_cover(relaxed, extra_dwell, extra_delay))
            formulation.limit_dwell(cover_of(corridor).total_dwell + extra_dwell)
            outcome = self._solve(formulation, "proving", work, start=plan, least_outside=least_outside, share=share)

            least_inside = outcome.bound
            enforced_more = False
            if outcome.plan is not None:
                lacking = corridor.lacks_direct_trains(outcome.plan.calls)
                if lacking.any():
                    enforced_more = bool((lacking & ~self._enforced_pairs).any())
                    self._enforced_pairs = self._enforced_pairs | lacking
                else:
                    found_cost = corridor.cost(outcome.plan)
                    if outcome.finished:
                        least_inside = found_cost
                    if found_cost < cost:
                        plan = outcome.plan
                        cost = found_cost
            bound_before = bound
            bound = max(bound, min(least_inside, least_outside))
            self._show("proving", cost, bound)
            if not outcome.finished or (bound == bound_before and not enforced_more):
                break
        return StageOutcome(plan=plan, bound=bound, finished=self._gap_is_closed(bound, cost))

    def _next_region(self, bound: float, cost: float) -> tuple[float, float, float]:
        """The extra dwell and delay that a proof's next model allows, and the least cost of a plan that has more."""
        corridor = self.corridor
        margin = min(self._next_margin(bound - self.cover_bound), cost - self.cover_bound)
        margin -= corridor.cost_step / 2  # only plans strictly within it
        extra_dwell = math.inf
        extra_delay = math.inf
        least_excess = math.inf
        if corridor.dwell_cost:
            extra_dwell = margin // corridor.dwell_cost
            least_excess = corridor.dwell_cost * (extra_dwell + 1)
        if corridor.delay_cost:
            extra_delay = margin // corridor.delay_cost
            least_excess = min(least_excess, corridor.delay_cost * (extra_delay + 1))
        return extra_dwell, extra_delay, self.cover_bound + least_excess

    def _next_margin(self, proven_margin: float) -> float:
        """One tick of dwell, then all that is too short for an overtaking, then a quarter more each time."""
        tick_cost = self.corridor.dwell_cost or self.corridor.delay_cost
        proven_ticks = math.floor(proven_margin / tick_cost + 1e-6)
        wait = overtaking_wait(self.corridor)
        if proven_ticks < 1:
            return tick_cost
        if proven_ticks < wait:
            return tick_cost * wait
        return tick_cost * math.ceil(proven_ticks * 1.25)

    def _solve(
        self,
        formulation: StopPlanModel,
        stage: str | None,
        work: float,
        *,
        start: StopPlan | None = None,
        least_outside: float = -math.inf,
        share: float = 0.6,
        any_plan: bool = False,
    ) -> StageOutcome:
        """With a `stage`, the model is of every train, and its plans are shown as they come.

        `least_outside` bounds the cost of the plans that the model leaves out. `share` is of the time that is left.
        """

        def watch(solution: Solution) -> bool:
            if stage is not None:
                cost = math.inf
                if solution.found and not self.corridor.lacks_direct_trains(solution[formulation.calls] > 0.5).any():
                    cost = solution.objective
                self._show(stage, cost, min(solution.bound, least_outside))
            return self._main_solve_finished

        options = None
        if any_plan:
            options = STOP_AT_FIRST_PLAN
        elif stage is None:
            options = NEIGHBOURHOOD_OPTIONS
        solution = formulation.model.solve(
            self.run,
            watch=watch,
            start=None if start is None else formulation.warm_start(start),
            node_limit=_node_limit(work, formulation.model),
            time_limit_s=self._time_limit_s(share),
            options=options,
        )
        return StageOutcome(
            plan=formulation.plan(solution) if solution.found else None,
            bound=solution.bound,
            finished=solution.status != "stopped",
            iterations=solution.iterations,
        )

    def _time_limit_s(self, share: float) -> float:
        """For one solve, so that it does not use up the run's."""
        remaining_s = self.run.remaining_s or 1  # not 0, as the share may be infinite
        return max(1, remaining_s * self.time_share * share)

    def _accept(self, stage: str, plan: StopPlan | None, bound: float = -math.inf) -> None:
        """Keep the plan if it is the best, and the bound if it is the highest."""
        if plan is not None and self.corridor.cost(plan) < self.cost:
            self.plan = plan
            self.cost = self.corridor.cost(plan)
        self.bound = max(self.bound, bound)
        if self.closed and self.plan is not None:
            self.bound = self.cost
        self._show(stage, self.cost, self.bound)

    def _show(self, stage: str, cost: float, bound: float = -math.inf) -> None:
        self.shown_cost = min(self.shown_cost, cost)
        self.shown_bound = min(max(self.shown_bound, bound), self.shown_cost)
        self.report(stage)


def _node_limit(work: float, model: Model) -> int | None:
    nodes = work / model.row_count**2
    return math.ceil(nodes) if nodes < 2**30 else None
