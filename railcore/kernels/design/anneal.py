"""Simulated annealing on a service: propose a move, make room for it, simulate it, and keep or undo it."""

import math
from typing import Any, NamedTuple

from railcore.kernels.design.moves import propose
from railcore.kernels.design.paper.moves import propose_as_published
from railcore.kernels.design.passengers import (
    capacity_of,
    dwells_matter,
    keep_move,
    lengthen_dwells,
    simulate_changes,
    undo_move,
)
from railcore.kernels.design.plan import Catalogue, ServicePlan
from railcore.kernels.design.score import BREACH, FAILED, ROUNDING, VALUE, Goals, Score, cut_to_loads, score_of
from railcore.kernels.design.trains import create
from railcore.kernels.queueing.pricing import is_simulated
from railcore.kernels.queueing.state import QueueDemand, QueueState
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.random import below, uniform
from railcore.kernels.runtime.records import Records
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.constraints import rows_of
from railcore.kernels.timetable.editable import has_changes, mark_changed, members, undo
from railcore.kernels.timetable.fleet import sets_beyond_limits
from railcore.kernels.timetable.moves import draw_kind, draw_reach
from railcore.kernels.timetable.push_aside import (
    EARLIER_IS_ADVANCED,
    LATER_IS_DELAYED,
    LATER_IS_HELD,
    MOVED_FOLLOWS,
    MOVED_PRECEDES,
    YIELDINGS,
    push_aside,
)
from railcore.model.arrays import Flags, Floats, Ints

BEST, CURRENT = range(2)
DWELL_ROUNDS = 5
PUSHES_A_TRAIN = 3  # of a move's reach
FIRST_PLAN_PUSHES = 30  # the same for a wished train, whose loss would unbalance the plan
DRAWS_FOR_A_MOVE = 20  # at most, so that a plan that nothing can change does not hang


@by_reference
class PlanCopy(NamedTuple):
    """Enough of a plan to write its timetable."""

    rows: Records
    trains: Records  # [slot]
    vehicles: Ints  # [slot]


@by_reference
class BestPlan(NamedTuple):
    plan: PlanCopy
    totals: Records  # [1]
    stale: Flags  # [slot]: changed since
    scores: Floats  # [BEST or CURRENT, part of a score]


@by_reference
class SearchStage(NamedTuple):
    """Some moves at one temperature."""

    moves: int
    most_legs: int  # it ends early once it has worked out so many
    temperature: float
    most_shift_s: int  # of one move
    strictness: float  # the price of a unit of breach
    elastic: bool  # trains fill up to their most vehicles, and are then cut down to their loads
    smoothing: float  # how much of the cost of rounding up to whole vehicles is overlooked
    wished: Ints  # [train, 3]: the route, departure and vehicles of all-stop trains to add first


@inlined
def _annealed_cost(score: Any, stage: SearchStage) -> float:
    """The plan's value, with breaches priced and part of the rounding to whole vehicles overlooked."""
    return score[VALUE] + stage.strictness * score[BREACH] - stage.smoothing * score[ROUNDING]


@subkernel
def _record(best: BestPlan, state: QueueState, plan: ServicePlan, score: Score) -> None:
    """Overwrite the current score with this one, and the best plan too if this is better."""
    for slot in members(plan.timetable.changed):
        best.stale[slot] = True
    for part in range(len(score)):
        best.scores[CURRENT, part] = score[part]
    if (score[BREACH], score[VALUE]) >= (best.scores[BEST, BREACH], best.scores[BEST, VALUE]):
        return
    for part in range(len(score)):
        best.scores[BEST, part] = score[part]
    best.totals[0] = state.pages.totals[0]
    for slot in range(len(best.stale)):
        best.plan.vehicles[slot] = plan.timetable.now.vehicles[slot]
        if best.stale[slot]:
            best.stale[slot] = False
            best.plan.trains[slot] = plan.trains[slot]
            for row in rows_of(plan.timetable.constraints.trains, slot):
                best.plan.rows[row] = plan.rows[row]


@subkernel
def _make_room(goals: Goals, plan: ServicePlan, yielding: int, most_pushes: int) -> bool:
    """`push_aside`, within the fleets if those are held."""
    if not push_aside(plan.timetable, yielding, most_pushes):
        return False
    return not (goals.holds_fleets and sets_beyond_limits(plan.timetable, plan.sets_needed)[0])


@subkernel
def _try_move(
    demand: QueueDemand,
    goals: Goals,
    state: QueueState,
    plan: ServicePlan,
    stage: SearchStage,
    yielding: int,
    pushes_a_train: int,
    most_cost: float,
    give_up_cost: float,
) -> Score:
    """Make room for a move and simulate it, and lengthen the dwells that prove too short until none is.

    Returns the score, with the move still open; or FAILED, with the move undone, if it fails or is above `most_cost`. A
    plan that is above `give_up_cost` even with its dwells too short is not worth another round.
    """
    timetable = plan.timetable
    most_pushes = pushes_a_train * draw_reach(plan.settings.random)
    if not _make_room(goals, plan, yielding, most_pushes):
        undo(timetable)
        return FAILED
    for _ in range(DWELL_ROUNDS):
        if not simulate_changes(demand, state, plan, stage.elastic):
            break
        score = score_of(goals, plan, state, stage.elastic)
        if _annealed_cost(score, stage) > give_up_cost:
            break
        arrive_earlier = yielding in (EARLIER_IS_ADVANCED, MOVED_PRECEDES)
        if dwells_matter(timetable.constraints) and not lengthen_dwells(state, plan, arrive_earlier):
            break
        if timetable.unchecked.size[0] == 0:
            if _annealed_cost(score, stage) <= most_cost:
                return score
            break
        if not _make_room(goals, plan, yielding, most_pushes):
            break
    undo_move(demand, state, plan, stage.elastic)
    return FAILED


@inlined
def _begin(
    catalogue: Catalogue, demand: QueueDemand, goals: Goals, state: QueueState, plan: ServicePlan, stage: SearchStage
) -> None:
    """Simulate the trains that are not yet, then add each wished one as near its time as it fits, if it does."""
    timetable = plan.timetable
    for slot in range(len(plan.trains)):
        # Trains that stop being elastic are as long as their loads, so their new capacity changes nothing.
        state.capacity[slot] = capacity_of(plan, timetable.now, slot, stage.elastic)
        if timetable.now.vehicles[slot] and not is_simulated(state.rows, timetable.constraints.trains.first_row[slot]):
            mark_changed(timetable, slot)
    simulate_changes(demand, state, plan, stage.elastic)
    keep_move(state, plan)
    for route, time_s, vehicles in stage.wished:
        for yielding in (MOVED_FOLLOWS, MOVED_PRECEDES, LATER_IS_DELAYED, EARLIER_IS_ADVANCED, LATER_IS_HELD):
            if not create(catalogue, plan, route, 0, time_s, vehicles):
                break
            score = _try_move(demand, goals, state, plan, stage, yielding, FIRST_PLAN_PUSHES, math.inf, math.inf)
            if score[VALUE] < math.inf:
                keep_move(state, plan)
                break


@kernel
def anneal(
    catalogue: Catalogue,
    demand: QueueDemand,
    goals: Goals,
    state: QueueState,
    plan: ServicePlan,
    best: BestPlan,
    stage: SearchStage,
    coolness: float | None,
) -> int:
    """Try moves, and return how many. Overwrites the plan, its simulation and the best plan.

    A draw that changes nothing is no move. With `coolness`, the temperature over the first one, they are the published
    moves. Without, those are not compiled.
    """
    random = plan.settings.random
    counts = state.pages.counts[0]
    _begin(catalogue, demand, goals, state, plan, stage)
    _record(best, state, plan, score_of(goals, plan, state, stage.elastic))
    tried = 0
    last_leg = counts.legs_done + stage.most_legs
    for _ in range(DRAWS_FOR_A_MOVE * stage.moves):
        if tried == stage.moves or counts.legs_done >= last_leg:
            break
        kind = draw_kind(plan.settings)
        most_cost = _annealed_cost(best.scores[CURRENT], stage) - stage.temperature * math.log(1 - uniform(random))
        if coolness is None:
            made = propose(catalogue, plan, kind, stage.most_shift_s, demand.horizon_s)
            yielding = below(random, YIELDINGS)
            give_up_cost = most_cost
        else:
            made = propose_as_published(
                catalogue, demand, state, plan, kind, stage.most_shift_s, stage.temperature, coolness
            )
            yielding = LATER_IS_HELD
            give_up_cost = math.inf
        if not (made and has_changes(plan.timetable)):
            undo(plan.timetable)
            continue
        tried += 1
        score = _try_move(demand, goals, state, plan, stage, yielding, PUSHES_A_TRAIN, most_cost, give_up_cost)
        if score[VALUE] < math.inf:
            _record(best, state, plan, score)
            keep_move(state, plan)
    if stage.elastic:
        cut_to_loads(plan, state.pages)  # the last move may have been undone
    return tried
