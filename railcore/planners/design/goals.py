"""What the search aims for at one operator's weight: the objective's weights and scale, and who must be carried."""

import math

import numpy as np

from railcore.kernels.design.score import Goals
from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.constraints import UNLIMITED_FLEET
from railcore.model.arrays import Ints
from railcore.model.demand import HOUR_S
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.planners.design.chain import NO_TRAINS, Chain
from railcore.planners.design.operator_costs import operator_costs
from railcore.planners.design.problem import DesignProblem

TOLERANCE = 1e-10  # relative: a plan that is worse than the start by less is as good


def goals_for(problem: DesignProblem, operator_weight: float, wished: Ints = NO_TRAINS) -> Goals:
    """From nothing, everyone is owed a journey. From a timetable, whoever it carries is, and it must be bettered.

    `wished` is the first plan's new trains, as rows of (route, departure, vehicles).
    """
    demand = problem.demand
    design = problem.case.parameters.design
    second_weight = (1 - operator_weight) * design.time_value_per_hour / HOUR_S
    to_horizon_s = problem.queue_demand.horizon_s - (demand.start_s + demand.end_s) / 2
    goals = Goals(
        operator_weight=operator_weight,
        second_weight=second_weight,
        train_worth=_train_worth(problem, operator_weight, second_weight, wished),
        trainload=float(problem.routes.seats[0] * design.max_vehicles),
        base_penalty_s=float(demand.passengers @ (to_horizon_s + design.unserved_penalty_s)),
        unserved_penalty_s=float(design.unserved_penalty_s),
        owed=problem.station_queues.starters(),
        most_stranded=0.0,
        owed_strictly=False,
        most_objective=math.inf,
        most_time_s=math.inf,
        limits_fleets=problem.slots.constraints.pools.are_limited,
        holds_fleets=False,
        coupling_cost=float(problem.lengths.coupling_cost),
        most_couplings=float(problem.lengths.most_couplings),
    )
    if problem.afresh or problem.start is None:
        return goals

    start = Chain(problem, goals, random_state(0))
    totals = start.state.pages.totals[0]
    most_objective = float(start.objective) * (1 + TOLERANCE)
    if start.in_breach and (
        problem.slots.prices_service or len(new_conflicts(find_conflicts(problem.start, start=problem.start)))
    ):
        # No repair adds the stops, seats or trains that a station lacks, so obeying the rules may take a dearer plan.
        most_objective = math.inf
    most_time_s = float(totals.time_s) * (1 + TOLERANCE) + TOLERANCE
    # One limit may be worth crossing for a while. Of many tight ones, the search would seldom be within all again.
    has_many_limits = bool((problem.slots.constraints.pools.most_sets < UNLIMITED_FLEET).any())
    has_many_limits |= problem.case.rules.keep_lengths
    return goals._replace(
        holds_fleets=goals.limits_fleets and has_many_limits and not start.over_fleet,
        owed=start.boarded(),
        most_stranded=float(totals.started - totals.delivered),
        owed_strictly=True,
        most_objective=most_objective,
        most_time_s=most_time_s if design.keep_passenger_time else math.inf,
    )


def _train_worth(problem: DesignProblem, operator_weight: float, second_weight: float, wished: Ints) -> float:
    """The scale of the objective: the mean cost of a train, and the waiting that one train more or less decides."""
    demand = problem.demand
    design = problem.case.parameters.design
    own_slot = problem.train_slots
    wished_route, _, wished_vehicles = wished.T
    route = np.append(problem.slots.trains["route"][own_slot], wished_route)
    vehicles = np.append(problem.slots.vehicles[own_slot], wished_vehicles)
    trains = max(len(route), 1)
    operator_cost = operator_costs(design, problem.routes.table["km"][route], vehicles).sum()
    span_s = max(int(demand.end_s.max() - demand.start_s.min()), design.max_wait_s)
    waiting_cost = second_weight * demand.passengers.sum() * span_s / trains
    worth = float((operator_weight * operator_cost + waiting_cost) / trains)
    return worth or 1.0
