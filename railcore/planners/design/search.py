"""The search for one operator's weight: annealing chains, advanced slice by slice until their effort is spent."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from railcore.kernels.runtime.random import random_state
from railcore.model.run import Run
from railcore.planners.design.chain import NO_TRAINS, Chain
from railcore.planners.design.cooling import ELASTIC_SHARE, cooling_step, mix_of_moves
from railcore.planners.design.first_plans import of_one_length, regular_trains
from railcore.planners.design.goals import goals_for
from railcore.planners.design.memory import chains_that_fit
from railcore.planners.design.paper import published_first_trains, published_moves, published_step
from railcore.planners.design.problem import DesignProblem
from railcore.planners.design.shuttles import run_shuttles

# The default effort ends at whichever of these two comes first.
MOVES_FOR_A_TRAIN = 1000
MOST_LEGS = 20_000_000
FEWEST_TRAINS = 10  # a smaller plan gets the effort of one with so many
USUAL_CHAINS = 2
LEGS_A_SLICE = 30_000  # a few hundredths of a second
FEWEST_SLICES = 100
STRICTER = 1.2  # the price of a breach rises by this in each slice that ends in one, and else falls
STRICTEST = 1e9  # trains' worth for a unit of breach: more than carrying everyone gains
PATIENCE = 0.25  # the share of the search in which a chain must find a plan within the fleet
# Pairs of a slack and a share of the fleet. Where track is scarce, fewer trainsets get in each other's way less.
SHUTTLES = ((0.1, 1.0), (0.0, 1.0), (0.3, 1.0), (0.0, 0.8), (0.0, 0.6), (0.1, 0.6), (0.0, 0.4))


def search(
    problem: DesignProblem, operator_weight: float, run: Run, until_s: float, report: Callable[[float, float], None]
) -> list[Chain]:
    """The chains, best first, once their moves are made or the run's clock reaches `until_s`.

    `report` is called with the share of the search that is done and the best plan's objective. There are no chains
    if the time is up before they can be set up, and the problem's own trains are a plan already.
    """
    began_s = run.elapsed_s
    chains = _first_chains(problem, operator_weight, run, until_s)
    if not chains:
        return []
    effort = _SearchEffort(problem, len(chains[0].running), run, began_s, until_s)
    confined: list[Chain] = []
    patience = PATIENCE if problem.slots.lengths_are_free else 0.0  # else a trainset is far harder to shed

    def advance(chain: Chain) -> None:
        effort.spend_slice(chain)
        if chain not in confined:
            _adjust_strictness(chain)

    while True:
        ending = run.should_stop(until_s)
        for number, chain in enumerate(chains):
            must_fit_fleet = problem.afresh and (ending or effort.share_spent(chain) >= patience)
            if must_fit_fleet and chain not in confined and chain.over_fleet:
                chains[number] = _confined_to_fleet(chain)
                confined.append(chains[number])
        best_first = sorted(chains, key=lambda chain: chain.rank)
        report(min(1.0, *map(effort.share_spent, chains)), best_first[0].objective)
        unfinished = [chain for chain in chains if effort.share_spent(chain) < 1]
        if ending or not unfinished:
            return best_first
        run.map(advance, unfinished)


class _SearchEffort:
    """How long each chain searches: the paper's moves, those asked for, or else the time limit or a default."""

    def __init__(self, problem: DesignProblem, trains: int, run: Run, began_s: float, until_s: float) -> None:
        design = problem.case.parameters.design
        self._design = design
        self._situation = problem.situation
        self._afresh = problem.afresh
        self._trains = max(trains, FEWEST_TRAINS)
        self._run = run
        self._began_s = began_s
        self._until_s = until_s
        self._counts_only_moves = design.method == "paper" or design.moves is not None
        if design.method == "paper":
            self._moves = published_moves(design)
        elif design.moves is not None:
            self._moves = design.moves
        else:
            self._moves = MOVES_FOR_A_TRAIN * self._trains

    def share_spent(self, chain: Chain) -> float:
        """1 or more once the chain is finished."""
        if self._counts_only_moves:
            return chain.moves / self._moves if self._moves else 1.0
        if math.isfinite(self._until_s):
            return (self._run.elapsed_s - self._began_s) / max(self._until_s - self._began_s, 1e-9)
        return max(chain.moves / self._moves, chain.legs / MOST_LEGS)

    def spend_slice(self, chain: Chain) -> None:
        """Advance a chain by one slice, at the temperature that is due."""
        design = self._design
        if design.method == "paper":
            chain.advance(design.iterations_per_temperature, published_step(design, chain.moves, self._situation))
            return
        share = min(self.share_spent(chain), 1.0)
        if share >= ELASTIC_SHARE:
            chain.elastic = False
        expected_moves = chain.moves / max(share, 1e-9)
        is_taking_shape = self._afresh and share < ELASTIC_SHARE
        kinds = mix_of_moves(self._situation, chain.elastic, is_taking_shape)
        step = cooling_step(share, expected_moves / self._trains, chain.goals.train_worth, kinds)
        moves = 1 + self._moves // FEWEST_SLICES
        if self._counts_only_moves:
            moves = min(moves, self._moves - chain.moves)
        chain.advance(moves, step, LEGS_A_SLICE)


def _adjust_strictness(chain: Chain) -> None:
    """Raise the price of a breach while the chain's plan has one, and lower it while it has none."""
    strictness = chain.strictness * STRICTER if chain.in_breach else chain.strictness / STRICTER
    worth = chain.goals.train_worth
    chain.strictness = min(max(strictness, worth / 100), worth * STRICTEST)


def _confined_to_fleet(stuck: Chain) -> Chain:
    """A chain that begins again within the fleet, and may never leave it.

    Shedding a trainset can take the removal of many trains at once, which no move does.
    """
    problem = stuck.problem

    def shuttling(slack: float, share: float) -> Chain:
        chain = Chain(problem, stuck.goals, stuck.plan.settings.random, NO_TRAINS, stuck.elastic)
        run_shuttles(chain, slack, share)
        return chain

    chain = min(itertools.starmap(shuttling, SHUTTLES), key=lambda chain: chain.rank)
    chain.moves = stuck.moves
    chain.goals = chain.goals._replace(holds_fleets=not chain.in_breach)
    chain.strictness = stuck.goals.train_worth * STRICTEST
    return chain


def _first_chains(problem: DesignProblem, operator_weight: float, run: Run, until_s: float) -> list[Chain]:
    design = problem.case.parameters.design
    count = _chain_count(problem, run, has_time_limit=math.isfinite(until_s))
    if not problem.afresh:
        if run.should_stop(until_s):
            return []
        wished = NO_TRAINS
    elif design.method == "paper":
        wished = published_first_trains(problem)
    else:
        wished = regular_trains(problem.case, problem.demand, problem.routes, operator_weight)
    elastic = _begins_elastic(problem)
    if not (elastic or problem.slots.lengths_are_free):
        wished = of_one_length(wished)
    goals = goals_for(problem, operator_weight, wished)
    if run.should_stop(until_s):
        count = 1 if problem.afresh else 0  # from nothing, it takes a chain to have any plan
    return run.map(lambda number: Chain(problem, goals, random_state(run.seed, number), wished, elastic), range(count))


def _chain_count(problem: DesignProblem, run: Run, has_time_limit: bool) -> int:
    design = problem.case.parameters.design
    if design.chains is not None:
        wanted = design.chains
    elif design.method == "paper":
        wanted = 1
    else:
        wanted = run.threads if has_time_limit else USUAL_CHAINS
    return chains_that_fit(problem.chain_bytes, wanted, exactly=design.chains is not None or not has_time_limit)


def _begins_elastic(problem: DesignProblem) -> bool:
    """Whether each train is at first as long as its load needs."""
    design = problem.case.parameters.design
    if design.method == "paper" or not (problem.slots.lengths_are_free or _couples_cheaply(problem)):
        return False
    # Longer trains would let more people on, and the dwells of a given timetable might not allow for them.
    return problem.afresh or (design.moves != 0 and not problem.case.rules.dwell_steps_s)


def _couples_cheaply(problem: DesignProblem) -> bool:
    """Whether a coupling costs less than to take half of a longest train along empty."""
    design = problem.case.parameters.design
    half_train_cost = np.median(problem.routes.table["vehicle_cost"]) * design.max_vehicles / 2
    return design.coupling_cost is not None and design.coupling_cost < half_train_cost
