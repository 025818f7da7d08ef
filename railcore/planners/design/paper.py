"""The method of Zhou, Tian, Deng and Qin (2015): its first plan and its cooling. It is the baseline."""

import math

import numpy as np

from railcore.kernels.design.paper.first_plan import (
    NO_GROUP,
    OUT_OF_ROOM,
    TRANSFER_GROUP,
    DispatchRules,
    FirstPlanPassengers,
    first_trains,
)
from railcore.kernels.queueing.state import QueueDemand
from railcore.model.arrays import Ints, ints
from railcore.model.parameters.design import Design
from railcore.operations.moves import Situation, chances
from railcore.planners.design.chain import CoolingStep
from railcore.planners.design.first_plans import by_departure
from railcore.planners.design.problem import DesignProblem
from railcore.planners.design.routes import CandidateRoutes
from railcore.planners.design.station_queues import BEFORE_THE_DAY_S

TRAINS_TRIED_FOR_A_SLOT = 4  # many of the first plan's trains do not fit on the line


def published_moves(design: Design) -> int:
    """Those of the whole search."""
    temperatures = math.ceil(math.log(design.end_temperature / design.start_temperature, design.cooling_factor))
    return temperatures * design.iterations_per_temperature


def published_step(design: Design, moves: int, situation: Situation) -> CoolingStep:
    """The temperature and the mix of moves, once so many moves are made."""
    coolness = design.cooling_factor ** (moves // design.iterations_per_temperature)
    return CoolingStep(
        temperature=design.start_temperature * coolness, chances=chances("paper_design", situation), coolness=coolness
    )


def published_first_trains(problem: DesignProblem) -> Ints:
    """[train, 3] The route, departure and vehicles of each train of the paper's first plan."""
    case = problem.case
    design = case.parameters.design
    rules = DispatchRules(
        total_wait_s=60 * design.new_train_wait_passenger_min,
        load_factor=design.initial_load_factor,
        onward_load_factor=design.continue_load_factor,
        last_demand_s=int(problem.demand.end_s.max()),
        shorter_route=_shorter_routes(problem.routes),
        open_route=_covering_open_routes(problem.routes),
        transfer_s=ints(case.stations["transfer_s"], missing=case.rules.transfer_s),
        queue_toward=problem.station_queues.queue_toward,
    )
    wished = np.empty((TRAINS_TRIED_FOR_A_SLOT * len(problem.slots.trains), 3), np.int32)
    most_groups = len(problem.station_queues.destinations)
    while True:
        passengers = _nobody_boarded(problem.queue_demand, most_groups)
        trains = first_trains(problem.catalogue, problem.queue_demand, rules, passengers, wished)
        if trains != OUT_OF_ROOM:
            return by_departure(wished[:trains])
        most_groups *= 8


def _shorter_routes(routes: CandidateRoutes) -> Ints:
    """[route] The longest other route with which it begins, or -1."""
    route_of = {path: route for route, path in enumerate(routes.paths)}
    shorter = np.full(len(routes.paths), -1, np.int32)
    for route, path in enumerate(routes.paths):
        for tracks in reversed(range(1, len(path))):
            if path[:tracks] in route_of:
                shorter[route] = route_of[path[:tracks]]
                break
    return shorter


def _covering_open_routes(routes: CandidateRoutes) -> Ints:
    """[route] The shortest open route that has all its tracks, or -1."""
    shortest_first = [route for route in np.argsort(routes.table["km"], kind="stable") if routes.table["open"][route]]
    tracks = [set(path) for path in routes.paths]
    covering = np.full(len(routes.paths), -1, np.int32)
    for route in range(len(routes.paths)):
        for other in shortest_first:
            if tracks[route] <= tracks[other]:
                covering[route] = other
                break
    return covering


def _nobody_boarded(demand: QueueDemand, most_groups: int) -> FirstPlanPassengers:
    queues, lanes = demand.leads.shape
    return FirstPlanPassengers(
        boarded_until_s=np.full(queues, BEFORE_THE_DAY_S, np.int32),
        first_group=np.full(queues, NO_GROUP, np.int32),
        groups=np.zeros(most_groups, TRANSFER_GROUP),
        groups_made=np.zeros(1, np.int32),
        on_board=np.zeros(lanes),
        starters=np.zeros((2, lanes)),
        boarded=np.zeros((2, lanes)),
    )
