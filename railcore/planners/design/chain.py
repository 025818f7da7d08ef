"""One annealing chain: its memory, and the plan that it has reached."""

import math
from typing import NamedTuple

import numpy as np

from railcore.kernels.design.anneal import BREACH, FAILED, OBJECTIVE, VALUE, Best, Goals, Slice, anneal
from railcore.kernels.design.plan import (
    BACKWARD,
    BOARDINGS,
    FAR_S,
    FLOW_COUNTS,
    FORWARD,
    NOTE,
    PLAN_COUNTS,
    ROW_BITS,
    TAKEN,
    TOTALS,
    Flow,
    Plan,
)
from railcore.kernels.runtime.random import RandomState
from railcore.model.arrays import Floats, Ints
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size
from railcore.planners.design.problem import Problem

NO_TRAINS = np.empty((0, 3), np.int32)
UNLIMITED = 2**60
PAGES_A_ROW = 4  # one for each pass, before a move and after it
SPARE_TRAINS = 30  # that one stretch of search may add. A move beyond them that finds no page is undone


class Climate(NamedTuple):
    """How a stretch of search goes."""

    temperature: float
    kinds: Floats  # the chance of each kind of move or an earlier one
    stride: float = 1.0  # the longest step, as a share of `design.max_shift_s`
    smoothing: float = 0.0  # how much of the cost of rounding up to whole vehicles is overlooked
    coolness: float | None = None  # for the published moves: the temperature over the first


class Chain:
    """It begins with the problem's own trains, and the `wished` ones (route, departure, vehicles) where they fit.

    While it is `elastic` each train is as long as its load needs. That may be switched off later, but not on.
    """

    def __init__(
        self, problem: Problem, goals: Goals, random: RandomState, wished: Ints = NO_TRAINS, elastic: bool = False
    ) -> None:
        self.problem, self.goals, self.elastic = problem, goals, elastic
        self.moves, self.strictness = 0, goals.train_worth
        self.plan, self.flow = _plan(problem, random), _flow(problem)
        stale, scores = np.ones(len(problem.trains), bool), np.full((2, len(FAILED)), math.inf)
        self.best = Best(self.plan.rows.copy(), self.plan.trains.copy(), np.zeros(1, TOTALS), stale, scores)
        as_published = problem.case.parameters.design.method == "paper"  # which decides the kernel to compile
        self.advance(0, Climate(0.0, np.ones(1), coolness=1.0 if as_published else None), wished=wished)

    def advance(self, moves: int, climate: Climate, most_legs: int = UNLIMITED, wished: Ints = NO_TRAINS) -> None:
        problem, terms = self.problem, self.problem.line.terms
        rows = self.plan.trains["length"].sum() + problem.routes.table["length"][wished[:, 0]].sum()
        self.flow = _with_pages(self.flow, min(int(rows) + SPARE_TRAINS * terms.width, len(self.plan.rows)))
        terms = terms._replace(elastic=self.elastic, max_shift_s=math.ceil(terms.max_shift_s * climate.stride))
        stretch = Slice(
            moves, most_legs, climate.temperature, self.strictness, climate.smoothing, climate.kinds, wished
        )
        line = problem.line._replace(terms=terms)
        tried = anneal(line, problem.demands, self.goals, self.flow, self.plan, self.best, stretch, climate.coolness)
        self.moves += tried or moves  # a plan that no move can change has had its turn

    @property
    def legs(self) -> int:
        """How many it has worked out."""
        return int(self.flow.counts["legs_done"][0])

    @property
    def rank(self) -> tuple[float, float]:
        """Of the best plan. The least is the best."""
        return self.best.scores[0, BREACH], self.best.scores[0, VALUE]

    @property
    def objective(self) -> float:
        return self.best.scores[0, OBJECTIVE]

    @property
    def penalties(self) -> float:
        """What the search adds to the best plan's objective for long waits and for those who are not carried."""
        totals, goals = self.best.totals[0], self.goals
        return goals.second_weight * (
            goals.base_penalty_s + totals.penalty_s - goals.unserved_penalty_s * totals.delivered
        )

    @property
    def in_breach(self) -> bool:
        """Of the current plan."""
        return self.best.scores[1, BREACH] > 0

    @property
    def over_fleet(self) -> bool:
        """Whether the best plan needs more trainsets than the rules allow."""
        problem, most = self.problem, self.problem.line.terms.max_fleet
        if most < 0 or not self.rank[0] or not self.best.trains["length"].any():
            return False
        return fleet_size(Schedule.of(problem.planned(self.best.rows, self.best.trains, by_time=False))) > most

    def boarded(self) -> Floats:
        """[queue, lane] The starters who board in the current plan."""
        boardings = self.plan.lists[BOARDINGS, : len(self.problem.demands.leads)]
        last = boardings[np.arange(len(boardings)), boardings[:, 0] + 1] & ROW_BITS
        return self.flow.vectors[self.flow.page[last, FORWARD], TAKEN]


def _plan(problem: Problem, random: RandomState) -> Plan:
    line, slots, rows = problem.line, len(problem.trains), problem.routes.rows
    tracks, route = len(line.track_km), np.repeat(np.arange(len(line.routes)), line.routes["length"])
    visits = np.unique(route * len(line.overtaking) + rows["station"], return_counts=True)[1].max()
    lists = np.zeros((4, max(tracks, len(line.overtaking)), visits * slots + 4), np.int64)
    lists[:, :, 1], lists[:, :, 2] = -FAR_S << 32, FAR_S << 32
    opened, lifted = np.zeros((2, slots), np.int32)
    return Plan(
        rows=line.home_rows.copy(),
        trains=problem.trains.copy(),
        lists=lists,
        reach_s=np.zeros(tracks, np.int32),
        saved_rows=np.zeros(len(line.home_rows), line.home_rows.dtype),
        saved_trains=problem.trains.copy(),
        opened=opened,
        is_open=np.zeros(slots, bool),
        lifted=lifted,
        picked=np.zeros((2, slots), np.int32),
        counts=np.zeros(1, PLAN_COUNTS),
        random=random,
    )


def _flow(problem: Problem) -> Flow:
    """With only its two blank pages."""
    rows, lanes = len(problem.line.home_rows), problem.demands.leads.shape[1]
    vectors, notes = np.zeros((2, 4, lanes)), np.zeros(2, NOTE)
    vectors[BACKWARD] = math.inf
    notes["oldest_s"][FORWARD] = FAR_S
    return Flow(
        page=np.tile(np.array([BACKWARD, FORWARD], np.int32), (rows, 1)),
        was=np.full((rows, 2), -1, np.int32),
        written=np.zeros(2 * rows, np.int32),
        free=np.empty(0, np.int32),
        vectors=vectors,
        choice=np.zeros((2, lanes), np.int32),
        notes=notes,
        due=np.zeros((2, rows + 1), np.int64),
        is_due=np.zeros((2, rows), bool),
        totals=np.zeros(2, TOTALS),
        counts=np.zeros(1, FLOW_COUNTS),
        work=np.zeros((5, lanes)),
        groups=np.zeros((4, max(rows, len(problem.line.overtaking)))),
    )


def _with_pages(flow: Flow, rows: int) -> Flow:
    """Between moves: the same flow, with pages enough for any move on a plan of so many rows.

    Pages are taken from the front and given back there, so the memory of the rest is never touched.
    """
    had, needed = len(flow.notes), PAGES_A_ROW * (rows + 1)
    if had >= needed:
        return flow
    pages, in_use = max(needed, had * 5 // 4), int(flow.page.max()) + 1

    def grown(array: np.ndarray) -> np.ndarray:
        larger = np.zeros((pages, *array.shape[1:]), array.dtype)
        larger[:in_use] = array[:in_use]
        return larger

    unused = np.append(np.arange(pages - 1, had - 1, -1), flow.free[: flow.counts["free"][0]])
    free = np.zeros(pages, np.int32)
    free[: len(unused)] = unused
    flow.counts["free"] = len(unused)
    return flow._replace(free=free, vectors=grown(flow.vectors), choice=grown(flow.choice), notes=grown(flow.notes))
