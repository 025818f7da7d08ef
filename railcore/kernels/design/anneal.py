"""Simulated annealing on a plan: propose, settle, judge, and keep or undo."""

import math
from typing import Any, NamedTuple

from railcore.kernels.design.alter import create
from railcore.kernels.design.edit import (
    ADVANCE,
    DELAY,
    DEPARTS,
    FOLLOW,
    HOLD,
    PRECEDE,
    conclude,
    lengthen_dwells,
    lift_opened,
    lower,
    repair,
    vehicle_cost,
)
from railcore.kernels.design.moves import propose
from railcore.kernels.design.paper.moves import propose_as_published
from railcore.kernels.design.plan import (
    BOARDINGS,
    FORWARD,
    ROW_BITS,
    TAKEN,
    TURNS,
    Demands,
    Flow,
    Line,
    Plan,
    Records,
)
from railcore.kernels.queueing.boarding import simulate
from railcore.kernels.queueing.simulation import PASSENGER_EPSILON
from railcore.kernels.runtime.jit import inlined, kernel, pasted, subkernel, summing
from railcore.kernels.runtime.random import below, uniform
from railcore.model.arrays import Flags, Floats, Ints, Longs
from railcore.model.demand import HOUR_S

SLACK = 1e-5  # passengers; less is rounding
TRAINS_FOR_A_PASSENGER = 1000.0  # what dropping someone who is owed a journey costs: more than any plan can save
VALUE, BREACH, OBJECTIVE, ROUNDING = range(4)  # of a score
FAILED = (math.inf, math.inf, math.inf, 0.0)
Score = tuple[float, float, float, float]
DWELL_ROUNDS = 5
DRAWS_FOR_A_MOVE = 20  # at most, so that a plan that nothing can change does not hang


class Goals(NamedTuple):
    """What makes one plan better than another."""

    operator_weight: float
    second_weight: float  # of a passenger's second
    train_worth: float  # the objective's order of size for one train
    base_penalty_s: float  # were nobody carried
    unserved_penalty_s: float
    owed: Floats  # [queue, lane]: so many must board
    most_stranded: float  # and no more may be left where they change
    owed_strictly: bool  # a plan that fails them is no plan
    most_objective: float
    most_time_s: float
    service: (
        Floats  # [2, station]: the least stops, and the least places on them; no stations if there are no such rules
    )


class Best(NamedTuple):
    rows: Records
    trains: Records
    totals: Records  # [1]
    stale: Flags  # [train]: changed since
    scores: Floats  # [2, 4]: of the best plan, and of the current one


class Slice(NamedTuple):
    """A stretch of search at one temperature."""

    moves: int
    most_legs: int  # it ends early once it has worked out so many
    temperature: float
    strictness: float  # the price of a unit of breach
    smoothing: float  # how much of the cost of rounding up to whole vehicles is overlooked
    kinds: Floats  # the chance of each kind of move or an earlier one
    wished: Ints  # [train, 3]: the route, departure and vehicles of all-stop trains to add first


@summing
def _dropped(goals: Goals, flow: Flow, lists: Longs) -> float:
    dropped = max(flow.totals[0].started - flow.totals[0].delivered - goals.most_stranded, 0.0)
    for queue in range(len(goals.owed)):
        boardings, owed = lists[BOARDINGS, queue], goals.owed[queue]
        taken = flow.vectors[flow.page[boardings[boardings[0] + 1] & ROW_BITS, FORWARD], TAKEN]
        for lane in range(len(owed)):
            lacking = owed[lane] - taken[lane]
            dropped += lacking if lacking > 0 else 0.0
    return dropped if dropped > SLACK else 0.0


@subkernel
def _excess_fleet(lists: Longs, stations: int, max_fleet: int) -> float:
    """The trainsets too many. The last counts for less the more briefly it is needed, to guide the search."""
    fleet, briefest_s = 0, math.inf
    for station in range(stations):
        turns, out, most, at_most_s = lists[TURNS, station], 0, 0, 0
        for place in range(2, turns[0] + 2):
            out += 1 if turns[place] & DEPARTS else -1
            if out > most:
                most, at_most_s = out, 0
            if out == most:
                at_most_s += min((turns[place + 1] >> 32) - (turns[place] >> 32), HOUR_S)
        fleet += most
        briefest_s = min(briefest_s, at_most_s) if most else briefest_s
    return fleet - max_fleet - HOUR_S / (briefest_s + 2 * HOUR_S) if fleet > max_fleet else 0.0


@inlined
def _cut_to_loads(line: Line, flow: Flow, plan: Plan) -> float:
    """Give every train the vehicles that its load needs. Returns what rounding them up costs, less its mean."""
    operator = rounding = 0.0
    for slot in range(len(plan.trains)):
        train, load = plan.trains[slot], 0.0
        for row in range(slot * line.terms.width, slot * line.terms.width + train.length):
            load = max(load, flow.notes[flow.page[row, FORWARD]].load)
        if train.length:
            needed = min(max(load - PASSENGER_EPSILON / 2, 0.0) / max(train.seats, PASSENGER_EPSILON), train.most)
            vehicles = max(math.ceil(needed), train.fewest)
            train.cost += vehicle_cost(line, train) * (vehicles - train.vehicles)
            train.vehicles = vehicles
            operator += train.cost
            rounding += vehicle_cost(line, train) * (vehicles - max(needed + 0.5, train.fewest))
    flow.totals[0].operator = operator
    return rounding


@subkernel
def _broken_rules(line: Line, goals: Goals, plan: Plan, work: Floats) -> float:
    """The trainsets beyond the fleet, and the stops or trainloads of places that stations lack."""
    terms = line.terms
    breach = _excess_fleet(plan.lists, len(line.overtaking), terms.max_fleet) if terms.max_fleet >= 0 else 0.0
    stations = goals.service.shape[1]
    if stations:
        for station in range(stations):
            work[0, station], work[1, station] = goals.service[0, station], goals.service[1, station]
        for slot in range(len(plan.trains)):
            train = plan.trains[slot]
            for row in plan.rows[slot * terms.width : slot * terms.width + train.length]:
                work[0, row.station] -= row.stops
                work[1, row.station] -= row.stops * train.vehicles * train.seats
        for station in range(stations):
            breach += (
                max(work[0, station], 0.0) + max(work[1, station] - 1e-7, 0.0) / line.seats[0] / terms.max_vehicles
            )
    return breach


@subkernel
def _score(line: Line, goals: Goals, flow: Flow, plan: Plan) -> Score:
    """What is minimised, how far the plan is from being allowed, the objective, and the cost of rounding."""
    rounding = goals.operator_weight * _cut_to_loads(line, flow, plan) if line.terms.elastic else 0.0
    totals, dropped = flow.totals[0], _dropped(goals, flow, plan.lists)
    objective = goals.operator_weight * totals.operator + goals.second_weight * totals.time_s
    penalty_s = goals.base_penalty_s + totals.penalty_s - goals.unserved_penalty_s * totals.delivered
    breach = _broken_rules(line, goals, plan, flow.groups) + dropped * goals.owed_strictly
    breach += max(objective - goals.most_objective, 0.0) / goals.train_worth
    breach += max(totals.time_s / goals.most_time_s - 1, 0.0) * 100
    value = objective + goals.second_weight * penalty_s + TRAINS_FOR_A_PASSENGER * goals.train_worth * dropped
    return value, breach, objective, rounding


@inlined
def _height(score: Any, stretch: Slice) -> float:
    """Where a plan stands in the landscape that is annealed."""
    return score[VALUE] + stretch.strictness * score[BREACH] - stretch.smoothing * score[ROUNDING]


@subkernel
def _note(best: Best, flow: Flow, plan: Plan, width: int, score: Score) -> None:
    """Take this as the current score, and the plan as the best if it is."""
    for part in range(4):
        best.scores[1, part] = score[part]
    if (score[BREACH], score[VALUE]) < (best.scores[0, BREACH], best.scores[0, VALUE]):
        for part in range(4):
            best.scores[0, part] = score[part]
        best.totals[0] = flow.totals[0]
        for slot in range(len(best.stale)):
            best.trains[slot] = plan.trains[slot]
            if best.stale[slot]:
                best.stale[slot] = False
                for index in range(slot * width, slot * width + plan.trains[slot].length):
                    best.rows[index] = plan.rows[index]


@subkernel
def _settle(
    line: Line, demands: Demands, goals: Goals, flow: Flow, plan: Plan, manner: int, stretch: Slice, hopeless: float
) -> Score:
    """Repair and simulate, and lengthen the dwells that prove too short until none is. Returns the score, or FAILED.

    A plan that is `hopeless` even with its dwells too short is not worth another round.
    """
    lift_opened(line.terms, demands, flow, plan)
    for _ in range(DWELL_ROUNDS):
        if not (repair(line, demands, flow, plan, manner) and simulate(line.terms, demands, flow, plan)):
            break
        score = _score(line, goals, flow, plan)
        if _height(score, stretch) > hopeless:
            break
        if line.dwell_steps[1, -1] and not lengthen_dwells(line, demands, flow, plan, manner):
            break
        if plan.counts[0].lifted == 0:
            return score
    return FAILED


@pasted
def _lay_out(line: Line, demands: Demands, goals: Goals, flow: Flow, plan: Plan, stretch: Slice) -> None:
    """Lower the trains that stand in their slots, then add each wished one as near its time as it fits, if it does."""
    for slot in range(len(plan.trains)):
        if plan.trains[slot].length and not plan.trains[slot].lowered:
            lower(line, demands, flow, plan, slot)
    simulate(line.terms, demands, flow, plan)
    conclude(line, demands, flow, plan, True, True)
    for wish in stretch.wished:
        for manner in (FOLLOW, PRECEDE, DELAY, ADVANCE):
            made = create(line, plan, wish[0], 0, wish[1], wish[2]) > 0
            keep = made and _settle(line, demands, goals, flow, plan, manner, stretch, math.inf)[VALUE] < math.inf
            conclude(line, demands, flow, plan, made, keep)
            if keep:
                break


@kernel
def anneal(
    line: Line,
    demands: Demands,
    goals: Goals,
    flow: Flow,
    plan: Plan,
    best: Best,
    stretch: Slice,
    coolness: float | None,
) -> int:
    """Try moves, and return how many. A draw that changes nothing is no move.

    With `coolness`, the temperature over the first one, they are the published moves. Without, those are not compiled.
    """
    random, now = plan.random, best.scores[1]
    _lay_out(line, demands, goals, flow, plan, stretch)
    _note(best, flow, plan, line.terms.width, _score(line, goals, flow, plan))
    tried, last_leg = 0, flow.counts[0].legs_done + stretch.most_legs
    for _ in range(DRAWS_FOR_A_MOVE * stretch.moves):
        if tried == stretch.moves or flow.counts[0].legs_done >= last_leg:
            break
        kind, draw = 0, uniform(random)
        while stretch.kinds[kind] <= draw:
            kind += 1
        most = _height(now, stretch) - stretch.temperature * math.log(1 - uniform(random))
        if coolness is None:
            made, manner, hopeless = propose(line, plan, kind), below(random, PRECEDE + 1), most
        else:
            made = propose_as_published(line, demands, flow, plan, kind, stretch.temperature, coolness)
            manner, hopeless = HOLD, math.inf
        tried += made
        score = _settle(line, demands, goals, flow, plan, manner, stretch, hopeless) if made else FAILED
        keep = _height(score, stretch) <= most
        if keep:
            for slot in plan.opened[: plan.counts[0].opened]:
                best.stale[slot] = True
            _note(best, flow, plan, line.terms.width, score)
        conclude(line, demands, flow, plan, made, keep)
    if line.terms.elastic:
        _cut_to_loads(line, flow, plan)  # the last move may have been undone
        flow.totals[1] = flow.totals[0]
    return tried
