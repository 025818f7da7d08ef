"""The search in one direction: a plan at once, a better one from small models, and a proof from growing ones."""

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
from railcore.planners.stops.corridor import Corridor, Plan
from railcore.planners.stops.cover import add_calls, cover_of, floor_cost, near_floor, with_pairs
from railcore.planners.stops.dispatch import dispatch, greedy_calls, mended, with_calls_kept
from railcore.planners.stops.formulation import Formulation
from railcore.planners.stops.neighbourhoods import (
    Neighbourhoods,
    faster_passes,
    keeping_direct_trains,
    near_plan,
    overtaking_wait,
    slow_last,
)

# Work is branch-and-bound nodes times rows squared, so that a small model gets many nodes and a large one few.
NEIGHBOURHOOD_WORK = 2e7
RESTRICTED_WORK = 2e9
PROOF_WORK = 6e9
WORK_GROWTH = 4  # of the proof's in each turn, under a time limit
LAST_RESORT_WORK = 1e12
LEAST_NEIGHBOURHOODS, TRAINS_A_NEIGHBOURHOOD = 10, 4  # in a turn
MOST_TRAINS_AT_ONCE = 64  # above this, neighbourhoods improve a plan sooner than the restricted model
LEAST_GAIN = 0.01  # of the way to the floor, for another turn to be worth taking
TIE_BREAK_COST = 1e-3
FIRST_PLAN = {"mip_max_improving_sols": 1}
BRISK = {"mip_pscost_minreliable": 0, "mip_allow_restart": False}  # these two pay only on the way to a proof


class Found(NamedTuple):
    plan: Plan | None
    bound: float  # on the model that was solved
    finished: bool
    iterations: int = 0


class Search:
    """`plan` is the best so far, and `bound` is proven: infinite if there is no plan at all.

    `tell(stage)` is called as `seen` and `seen_bound` move. Those run ahead during a solve, and steer nothing.
    """

    def __init__(self, corridor: Corridor, run: Run, tell: Callable[[str], None], time_share: float = 1) -> None:
        self.corridor, self.run, self.tell, self.time_share = corridor.tightened(), run, tell, time_share
        self.plan: Plan | None = None
        self.cost = self.seen = math.inf
        self.floor = self.bound = self.seen_bound = floor_cost(self.corridor)
        self._typed = [self.corridor.with_types(types) for types in slow_last(self.corridor)]
        self._neighbourhoods = Neighbourhoods(self.corridor, run.seed)
        self._leading = self._settled = False  # the first of two lanes is still at work, or has left the second none
        # Most pairs get their direct trains unasked, so a proof takes in only those that a plan has left without.
        self._asked = np.zeros(len(corridor.pairs), bool)

    @property
    def closed(self) -> bool:
        return self._closes(self.bound, self.cost)

    def _closes(self, bound: float, cost: float) -> bool:
        return bound == math.inf or cost - bound < 0.99 * self.corridor.cost_step

    def begin(self, start: Plan | None) -> None:
        """Find any plan, or prove that there is none."""
        if start is not None:
            self._take(mended(self.corridor, start), -math.inf, "first plan")
        calls = greedy_calls(self._typed[0])
        self._dispatch(calls)
        dwell = self.corridor.least_dwell * self.corridor.between
        if calls is None or dwell[calls].sum() > cover_of(self.corridor).floor:
            self._dispatch(self._best_calls())
        wait = overtaking_wait(self.corridor)
        regions = [near_floor(self.corridor, most, most) for most in (2 * wait, 16 * wait)]
        regions[:0] = [] if start is None else [near_plan(self.corridor, start, 2 * wait)]
        for region in regions:
            if self.plan is None and not self.closed:
                found = self._solve(Formulation(region), "first plan", RESTRICTED_WORK, share=0.3, first=True)
                self._take(found.plan, -math.inf, "first plan")
        if self.plan is None and not self.closed:
            work = LAST_RESORT_WORK if self.run.time_limit_s is None else math.inf
            found = self._solve(Formulation(self.corridor), "first plan", work, share=math.inf, first=True)
            self._take(found.plan, found.bound, "first plan")

    def steps(self) -> Iterator[None]:
        """Improve the plan and the bound, pausing between solves, until they meet or the default effort is spent."""
        if self.corridor.may_be.sum() > self.corridor.trains:
            self._take(self._restrict(0).plan, -math.inf, "improving")
        else:  # with too little time for any overtaking, the models are tiny
            self._take(*self._prove(PROOF_WORK, below=overtaking_wait(self.corridor))[:2], "proving")
        yield
        yield from self._descend()
        work, timed = PROOF_WORK, self.run.time_limit_s is not None
        while True:
            before = self.cost
            self._beside_neighbourhoods(partial(self._prove, work), "proving")
            if not timed and not self._gained_on(before):
                return
            work *= WORK_GROWTH if timed else 1
            yield

    def _gained_on(self, before: float) -> bool:
        return before - self.cost > LEAST_GAIN * (before - self.floor)

    def finish(self, start: Plan | None) -> None:
        """Choose among the plans that are as cheap: keep the start's calls, and have no others that are not needed."""
        assert self.plan is not None
        corridor = self.corridor
        if start is not None:
            self.plan = with_calls_kept(corridor, self.plan, start.calls, self.run)
            self.cost = corridor.cost(self.plan)
            corridor = replace(corridor, must_call=corridor.must_call | (start.calls & self.plan.calls))
        if not self.run.should_stop():
            self._tidy(corridor)
        self.seen, self.seen_bound = self.cost, self.bound

    def _tidy(self, corridor: Corridor) -> None:
        """Among plans as cheap, prefer one with less of whatever is free: delay, dwell or calls."""
        plan = self.plan
        assert plan is not None
        optional = plan.calls & ~corridor.must_call
        free_calls = (optional & (corridor.least_dwell == 0)).any() and optional.sum() > cover_of(corridor).fewest.sum()
        if corridor.delay_cost and corridor.dwell_cost and not free_calls:
            return
        costs: dict[str, Any] = {
            name: getattr(corridor, name) or TIE_BREAK_COST for name in ("delay_cost", "dwell_cost", "call_cost")
        }
        search = Search(replace(corridor, **costs), self.run, lambda _: self.tell("tidying"), self.time_share)
        search._take(plan, -math.inf, "tidying")
        for _ in search._descend():
            pass
        assert search.plan is not None
        if corridor.cost(search.plan) <= self.cost:
            self.plan, self.cost = search.plan, corridor.cost(search.plan)

    def _dispatch(self, calls: Flags | None) -> None:
        for corridor in self._typed:
            self._take(None if calls is None else dispatch(corridor, calls), -math.inf, "first plan")

    def _best_calls(self) -> Flags | None:
        """The calls with the least dwell. Stop limits and direct trains can put that above the floor."""
        model, corridor = Model(), replace(self.corridor, dwell_cost=1)
        calls = add_calls(model, corridor)
        solution = model.solve(self.run, node_limit=_nodes(RESTRICTED_WORK, model), time_limit_s=self._time_s(0.3))
        above = solution.bound - cover_of(corridor).floor
        self._take(
            None, math.inf if above == math.inf else self.floor + self.corridor.dwell_cost * max(above, 0), "first plan"
        )
        return solution[calls] > 0.5 if solution.found else None

    def _descend(self) -> Iterator[None]:
        """The restricted model if it can be solved, and otherwise neighbourhoods for as long as they gain."""
        restrict = partial(self._restrict, overtaking_wait(self.corridor))
        solved = self.corridor.trains <= MOST_TRAINS_AT_ONCE and self._beside_neighbourhoods(restrict, "improving")
        yield
        while not solved and not self.run.should_stop():
            before = self.cost
            self._take(self._improve(), -math.inf, "improving")
            solved = not self._gained_on(before)
            yield

    def _beside_neighbourhoods(self, lead: Callable[[], Found], stage: str) -> bool:
        """Do this and a turn of neighbourhoods, at once if there are two threads. Whether it finished without them."""

        def leading() -> Found:
            found = lead()
            self._leading, self._settled = False, found.finished
            return found

        self._leading, neighbourhoods = True, self._neighbourhoods.copy()
        lanes: list[Callable[[], Any]] = [leading, self._improve]
        found, improved = self.run.map(lambda lane: lane(), lanes)
        self._take(found.plan, found.bound, stage)
        if found.finished and self.run.time_limit_s is None:
            self._neighbourhoods = neighbourhoods  # how far they had got depends on the threads
        else:
            self._take(improved, -math.inf, "improving")
        self._settled = False
        return found.finished

    def _restrict(self, most: int) -> Found:
        """Let each train wait only this long, and only faster ones overtake. That proves nothing."""
        assert self.plan is not None
        corridor = near_floor(keeping_direct_trains(self._typed[0], self.plan), most, 2 * most)
        formulation, share = Formulation(corridor, faster_passes(corridor)), 0.5 if self.run.threads == 1 else 0.75
        found = self._solve(formulation, "improving", RESTRICTED_WORK, start=self.plan, share=share)
        return Found(found.plan, -math.inf, found.finished and found.plan is not None)

    def _improve(self) -> Plan:
        """Plan a few trains again while the rest stay, several times over."""
        plan = self.plan
        assert plan is not None
        turn = max(LEAST_NEIGHBOURHOODS, self.corridor.trains // TRAINS_A_NEIGHBOURHOOD)
        for drawn in count():
            done = drawn >= turn and not (self._leading and self.run.time_limit_s is not None)
            if done or self._settled or self._closes(self.bound, self.corridor.cost(plan)) or self.run.should_stop():
                break
            trains, formulation = self._neighbourhoods.draw(plan)
            found = self._solve(formulation, None, NEIGHBOURHOOD_WORK, start=plan.take(trains))
            other = plan if found.plan is None else plan.merged(trains, found.plan)
            gain = self.corridor.cost(plan) - self.corridor.cost(other)
            self._neighbourhoods.learn(found.iterations, gained=gain > 0)
            plan = other if gain >= 0 else plan
            self._see("improving", self.corridor.cost(plan))
        return plan

    def _prove(self, work: float, below: float = math.inf) -> Found:
        """Solve for all plans within a margin of the floor, and widen it. Any plan outside it costs more than that."""
        corridor, plan, cost, bound = self.corridor, self.plan, self.cost, self.bound
        costs, step = (corridor.dwell_cost, corridor.delay_cost), corridor.cost_step
        # A proof that is cut short has to start again, so it leaves time only for neighbourhoods that have no thread.
        share = 0.4 if below < math.inf else 0.85 if self.run.threads == 1 else 1
        while not self._closes(bound, cost):
            margin = min(self._next_margin(bound - self.floor), cost - self.floor) - step / 2
            dwell, delay = (margin // each if each else math.inf for each in costs)
            if below < math.inf and dwell >= below:
                break
            outside = self.floor + min(each * (most + 1) for each, most in zip(costs, (dwell, delay)) if each)
            formulation = Formulation(near_floor(with_pairs(corridor, self._asked), dwell, delay))
            formulation.limit_dwell(cover_of(corridor).floor + dwell)
            found = self._solve(formulation, "proving", work, start=plan, outside=outside, share=share)
            inside, before = found.bound, (bound, self._asked.sum())
            if found.plan is not None and (unmet := corridor.unmet(found.plan.calls)).any():
                self._asked = self._asked | unmet
            elif found.plan is not None:
                inside = corridor.cost(found.plan) if found.finished else inside
                plan, cost = (
                    (found.plan, corridor.cost(found.plan)) if corridor.cost(found.plan) < cost else (plan, cost)
                )
            bound = max(bound, min(inside, outside))
            self._see("proving", cost, bound)
            if not found.finished or before == (bound, self._asked.sum()):
                break
        return Found(plan, bound, self._closes(bound, cost))

    def _next_margin(self, proven: float) -> float:
        """One tick of dwell, then all that is too short for an overtaking, then a quarter more each time."""
        unit = self.corridor.dwell_cost or self.corridor.delay_cost
        ticks, wait = math.floor(proven / unit + 1e-6), overtaking_wait(self.corridor)
        return unit * (1 if ticks < 1 else wait if ticks < wait else math.ceil(ticks * 1.25))

    def _solve(
        self,
        formulation: Formulation,
        stage: str | None,
        work: float,
        *,
        start: Plan | None = None,
        outside: float = -math.inf,
        share: float = 0.6,
        first: bool = False,
    ) -> Found:
        """With a `stage`, the model is of every train, and its plans are shown as they come."""

        def watch(solution: Solution) -> bool:
            if stage is not None:
                is_plan = solution.found and not self.corridor.unmet(solution[formulation.calls] > 0.5).any()
                self._see(stage, solution.objective if is_plan else math.inf, min(solution.bound, outside))
            return self._settled

        solution = formulation.model.solve(
            self.run,
            watch=watch,
            start=None if start is None else formulation.start(start),
            node_limit=_nodes(work, formulation.model),
            time_limit_s=self._time_s(share),
            options=FIRST_PLAN if first else None if stage else BRISK,
        )
        return Found(
            formulation.plan(solution) if solution.found else None,
            solution.bound,
            solution.status != "stopped",
            solution.iterations,
        )

    def _time_s(self, share: float) -> float:
        """No one solve may use up a time limit."""
        return max(1, (self.run.remaining_s or 1) * self.time_share * share)

    def _take(self, plan: Plan | None, bound: float, stage: str) -> None:
        if plan is not None and self.corridor.cost(plan) < self.cost:
            self.plan, self.cost = plan, self.corridor.cost(plan)
        self.bound = max(self.bound, bound)
        if self.closed and self.plan is not None:
            self.bound = self.cost
        self._see(stage, self.cost, self.bound)

    def _see(self, stage: str, cost: float, bound: float = -math.inf) -> None:
        self.seen = min(self.seen, cost)
        self.seen_bound = min(max(self.seen_bound, bound), self.seen)
        self.tell(stage)


def _nodes(work: float, model: Model) -> int | None:
    nodes = work / model.row_count**2
    return math.ceil(nodes) if nodes < 2**30 else None
