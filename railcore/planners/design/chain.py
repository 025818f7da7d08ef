"""One annealing chain: its memory, and the plan that it has reached."""

import math
from typing import NamedTuple

import numpy as np

from railcore.kernels.design.anneal import BEST, CURRENT, BestPlan, SearchStage, anneal
from railcore.kernels.design.score import BREACH, DROPPED_EPSILON, FAILED, OBJECTIVE, VALUE, Goals
from railcore.kernels.queueing.state import FORWARD, TAKEN, TOTALS
from railcore.kernels.runtime.random import RandomState
from railcore.kernels.runtime.sorted_lists import ITEM_MASK
from railcore.model.arrays import Floats, Ints, ints
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.planners.design.problem import DesignProblem
from railcore.planners.design.slots import starting_plan
from railcore.planners.design.workspace import copy_of, empty_simulation, with_pages

NO_TRAINS = np.empty((0, 3), np.int32)
FLEET_BREACHES = frozenset(rulebook.LENGTHS.breaches)
UNLIMITED = 2**60
SPARE_TRAINS = 30  # that one stretch of search may add. A move beyond them that finds no page is undone


class CoolingStep(NamedTuple):
    """How a stretch of search goes."""

    temperature: float
    chances: Floats  # [kind of move]: of it or an earlier kind
    stride: float = 1.0  # the longest shift, as a share of `design.max_shift_s`
    smoothing: float = 0.0  # how much of the cost of rounding up to whole vehicles is overlooked
    coolness: float | None = None  # for the published moves: the temperature over the first


class Chain:
    """It begins with the problem's own trains, and the `wished` ones (route, departure, vehicles) where they fit.

    While it is `elastic` each train is as long as its load needs. That may be switched off later, but not on.
    """

    def __init__(
        self, problem: DesignProblem, goals: Goals, random: RandomState, wished: Ints = NO_TRAINS, elastic: bool = False
    ) -> None:
        self.problem = problem
        self.goals = goals
        self.elastic = elastic
        self.moves = 0
        self.strictness = goals.train_worth
        self.plan = starting_plan(problem.case, problem.slots, random)
        self.state = empty_simulation(problem.queue_demand, self.plan.rows, problem.slots)
        self.best = BestPlan(
            plan=copy_of(self.plan),
            totals=np.zeros(1, TOTALS),
            stale=np.ones(len(self.plan.trains), bool),
            scores=np.full((2, len(FAILED)), math.inf),
        )
        self._add(wished)

    def _add(self, wished: Ints) -> None:
        self.best.stale[:] = True
        as_published = self.problem.case.parameters.design.method == "paper"  # which decides the kernel to compile
        self.advance(0, CoolingStep(0.0, np.ones(1), coolness=1.0 if as_published else None), wished=wished)

    def add_train(self, route: int, leaves_s: int, vehicles: int) -> int | None:
        """An all-stop one, as near this time as it fits. Returns when it arrives, or None if it does not fit."""
        running = self.running
        self._add(ints([[route, leaves_s, vehicles]]))
        for slot in np.setdiff1d(self.running, running):
            return int(self.plan.rows["arrival_s"][self.plan.timetable.constraints.trains.end_row[slot] - 1])
        return None

    def advance(self, moves: int, step: CoolingStep, most_legs: int = UNLIMITED, wished: Ints = NO_TRAINS) -> None:
        problem = self.problem
        routes = np.append(self.plan.trains["route"][self.running], wished[:, 0])
        rows = int(problem.routes.table["length"][routes].sum()) + SPARE_TRAINS * problem.slots.width
        self.state = with_pages(self.state, min(rows, len(self.plan.rows)))
        plan = self.plan._replace(settings=self.plan.settings._replace(chances=step.chances))
        stage = SearchStage(
            moves=moves,
            most_legs=most_legs,
            temperature=step.temperature,
            most_shift_s=math.ceil(problem.case.parameters.design.max_shift_s * step.stride),
            strictness=self.strictness,
            elastic=self.elastic,
            smoothing=step.smoothing,
            wished=wished,
        )
        tried = anneal(
            problem.catalogue, problem.queue_demand, self.goals, self.state, plan, self.best, stage, step.coolness
        )
        self.moves += tried or moves  # a plan that no move can change has had its turn

    @property
    def running(self) -> np.ndarray:
        """The slots of the current plan's trains."""
        return np.flatnonzero(self.plan.timetable.now.vehicles)

    @property
    def legs(self) -> int:
        """How many it has worked out."""
        return int(self.state.pages.counts["legs_done"][0])

    @property
    def rank(self) -> tuple[float, float]:
        """Of the best plan. The least is the best."""
        return self.best.scores[BEST, BREACH], self.best.scores[BEST, VALUE]

    @property
    def objective(self) -> float:
        return self.best.scores[BEST, OBJECTIVE]

    @property
    def penalties(self) -> float:
        """What the search adds to the best plan's objective for long waits and for those who are not carried."""
        totals = self.best.totals[0]
        goals = self.goals
        penalty_s = goals.base_penalty_s + totals.penalty_s - goals.unserved_penalty_s * totals.delivered
        return goals.second_weight * penalty_s

    @property
    def carries_everyone(self) -> bool:
        """Of the current plan."""
        return bool(self.state.pages.totals["delivered"][0] >= self.problem.demand.passengers.sum() - DROPPED_EPSILON)

    @property
    def in_breach(self) -> bool:
        """Of the current plan."""
        return self.best.scores[CURRENT, BREACH] > 0

    @property
    def over_fleet(self) -> bool:
        """Whether the best plan needs more trainsets than the rules allow."""
        if not self.goals.limits_fleets or not self.rank[0] or not self.best.plan.vehicles.any():
            return False
        schedule = Schedule.of(self.problem.planned(self.best.plan, by_time=False))
        return not FLEET_BREACHES.isdisjoint(new_conflicts(find_conflicts(schedule))["rule"].to_pylist())

    def boarded(self) -> Floats:
        """[queue, lane] The starters who board in the current plan."""
        boardings = self.state.boardings
        pages = self.state.pages
        last_leg = boardings.key[boardings.end - 1] & ITEM_MASK
        return pages.vectors[pages.page[last_leg, FORWARD], TAKEN]
