"""The search for one operator's weight: its goals, its effort and its chains."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from railcore.kernels.design.score import Goals
from railcore.kernels.runtime.random import random_state
from railcore.model.arrays import Ints
from railcore.model.run import Run
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.planners.design.chain import NO_TRAINS, Chain
from railcore.planners.design.cooling import ELASTIC_SHARE, cooling_step
from railcore.planners.design.first import regular_trains, shuttle_trains
from railcore.planners.design.memory import chains_that_fit
from railcore.planners.design.paper import published_first_trains, published_moves, published_step
from railcore.planners.design.problem import Problem
from railcore.planners.design.routes import operator_costs

MOVES_FOR_A_TRAIN, MOST_LEGS = 1000, 20_000_000  # the default effort ends at whichever comes first
LEGS_A_SLICE = 30_000  # a few hundredths of a second
FEWEST_SLICES = 100
STRICTER = 1.2  # the price of a breach rises by this in each slice that ends in one, and else falls
STRICTEST = 1e9  # trains' worth for a unit of breach: more than carrying everyone gains
PATIENCE = 0.25  # the share of the search in which a chain must find a plan within the fleet
SHUTTLE_SLACKS = (0.1, 0.3, 0.6, 1.2)  # tried in turn, until the trains fit with no trainset more
ROUNDING = 1e-10


def search(
    problem: Problem, weight: float, run: Run, until_s: float, tell: Callable[[float, float], None]
) -> list[Chain]:
    """The chains, best first, once their moves are made or the run's clock reaches `until_s`.

    `tell` hears the share of the search that is done and the best plan's objective. There are no chains
    if the time is up before they can be set up, and the problem's own trains are a plan already.
    """
    design, began_s = problem.case.parameters.design, run.elapsed_s
    as_published, chains = design.method == "paper", _first_chains(problem, weight, run, until_s)
    if not chains:
        return []
    trains, worth = max(len(chains[0].running), 10), chains[0].goals.train_worth
    own_effort = design.moves is None and not as_published
    moves = published_moves(design) if as_published else design.moves or MOVES_FOR_A_TRAIN * trains * own_effort

    def done(chain: Chain) -> float:
        if own_effort and math.isfinite(until_s):
            return (run.elapsed_s - began_s) / max(until_s - began_s, 1e-9)
        return max(chain.moves / moves, chain.legs / MOST_LEGS * own_effort) if moves else 1.0

    def advance(chain: Chain) -> None:
        if as_published:
            chain.advance(design.iterations_per_temperature, published_step(design, chain.moves, problem.situation))
        else:
            share = min(done(chain), 1.0)
            chain.elastic &= share < ELASTIC_SHARE
            step = cooling_step(share, chain.moves / max(share, 1e-9) / trains, worth, chain.elastic, problem.situation)
            most = 1 + moves // FEWEST_SLICES
            chain.advance(most if own_effort else min(most, moves - chain.moves), step, LEGS_A_SLICE)
        if chain not in confined:
            strictness = chain.strictness * STRICTER if chain.in_breach else chain.strictness / STRICTER
            chain.strictness = min(max(strictness, worth / 100), worth * STRICTEST)

    confined: list[Chain] = []
    while True:
        ending = run.should_stop(until_s)
        for number, chain in enumerate(chains):
            if problem.afresh and chain not in confined and (ending or done(chain) >= PATIENCE) and chain.over_fleet:
                chains[number] = _confined(chain)
                confined.append(chains[number])
        tell(min(1.0, *map(done, chains)), min(chains, key=lambda chain: chain.rank).objective)
        unfinished = [chain for chain in chains if done(chain) < 1]
        if ending or not unfinished:
            return sorted(chains, key=lambda chain: chain.rank)
        run.map(advance, unfinished)


def _confined(stuck: Chain) -> Chain:
    """A chain that begins again within the fleet, and may never leave it.

    Shedding a trainset can take the removal of many trains at once, which no move does.
    """
    problem = stuck.problem
    shuttles = (shuttle_trains(problem, slack) for slack in SHUTTLE_SLACKS)
    for wished in itertools.chain(shuttles, [NO_TRAINS]):
        chain = Chain(problem, stuck.goals, stuck.plan.settings.random, wished, stuck.elastic)
        if not chain.over_fleet:
            break
    chain.moves, chain.strictness = stuck.moves, stuck.goals.train_worth * STRICTEST
    return chain


def _first_chains(problem: Problem, weight: float, run: Run, until_s: float) -> list[Chain]:
    design, wished = problem.case.parameters.design, NO_TRAINS
    as_published, timed = design.method == "paper", math.isfinite(until_s)
    wanted = design.chains or (1 if as_published else run.threads if timed else 2)
    count = chains_that_fit(problem.chain_bytes, wanted, exactly=design.chains is not None or not timed)
    if problem.afresh and as_published:
        wished = published_first_trains(problem)
    elif problem.afresh:
        wished = regular_trains(problem.case, problem.demand, problem.routes, weight)
    elif run.should_stop(until_s):
        return []
    goals = goals_for(problem, weight, wished)
    if run.should_stop(until_s):
        count = int(problem.afresh)
    # Longer trains would let more people on, and the dwells of a given timetable might not allow for them.
    elastic = not as_published and (problem.afresh or (design.moves != 0 and not problem.case.rules.dwell_steps_s))
    return run.map(lambda number: Chain(problem, goals, random_state(run.seed, number), wished, elastic), range(count))


def goals_for(problem: Problem, weight: float, wished: Ints = NO_TRAINS) -> Goals:
    """From nothing, everyone is owed a journey. From a timetable, whoever it carries is, and it must be bettered."""
    demand, design = problem.demand, problem.case.parameters.design
    second_weight = (1 - weight) * design.time_value_per_hour / 3600
    to_horizon_s = problem.queue_demand.horizon_s - (demand.start_s + demand.end_s) / 2

    # The scale of the objective: the mean cost of a train, and the waiting that one train more or less decides.
    own = np.flatnonzero(problem.slots.vehicles)
    route, vehicles = (
        np.append(problem.slots.trains["route"][own], wished[:, 0]),
        np.append(problem.slots.vehicles[own], wished[:, 2]),
    )
    cost, trains = operator_costs(design, problem.routes.table["km"][route], vehicles).sum(), max(len(route), 1)
    span_s = max(int(demand.end_s.max() - demand.start_s.min()), design.max_wait_s)
    worth = (weight * cost + second_weight * demand.passengers.sum() * span_s / trains) / trains
    goals = Goals(
        operator_weight=weight,
        second_weight=second_weight,
        train_worth=float(worth) or 1.0,
        trainload=float(problem.routes.seats[0] * design.max_vehicles),
        base_penalty_s=float(demand.passengers @ (to_horizon_s + design.unserved_penalty_s)),
        unserved_penalty_s=float(design.unserved_penalty_s),
        owed=problem.queueing.totals(),
        most_stranded=0.0,
        owed_strictly=False,
        most_objective=math.inf,
        most_time_s=math.inf,
    )
    if problem.afresh or problem.start is None:
        return goals
    start = Chain(problem, goals, random_state(0))
    totals = start.state.pages.totals[0]
    # No repair adds the stops or seats that a station lacks, so it may take a dearer plan to obey the rules.
    lacking = start.in_breach and len(new_conflicts(find_conflicts(problem.start, start=problem.start)))
    return goals._replace(
        owed=start.boarded(),
        most_stranded=float(totals.started - totals.delivered),
        owed_strictly=True,
        most_objective=math.inf if lacking else float(start.objective) * (1 + ROUNDING),
        most_time_s=float(totals.time_s) * (1 + ROUNDING) + ROUNDING if design.keep_passenger_time else math.inf,
    )
