"""The method of Zhou, Tian, Deng and Qin (2015): its first plan and its cooling. It is the baseline."""

import math

import numpy as np

from railcore.kernels.design.paper.first_plan import Platforms, Triggers, first_trains
from railcore.kernels.runtime.sorted_lists import FAR_S
from railcore.model.arrays import Ints, ints
from railcore.model.parameters.design import Design
from railcore.operations.moves import Situation, chances
from railcore.planners.design.chain import CoolingStep
from railcore.planners.design.first_plans import by_departure
from railcore.planners.design.problem import DesignProblem


def published_moves(design: Design) -> int:
    levels = math.ceil(math.log(design.end_temperature / design.start_temperature, design.cooling_factor))
    return levels * design.iterations_per_temperature


def published_step(design: Design, moves: int, situation: Situation) -> CoolingStep:
    coolness = design.cooling_factor ** (moves // design.iterations_per_temperature)
    return CoolingStep(design.start_temperature * coolness, chances("paper_design", situation), coolness=coolness)


def published_first_trains(problem: DesignProblem) -> Ints:
    """[train, 3] The route, departure and vehicles of each train of the paper's first plan."""
    case = problem.case
    design = case.parameters.design
    routes = problem.routes
    number = {way: route for route, way in enumerate(routes.paths)}
    parent = [
        next((number[way[:n]] for n in range(len(way) - 1, 0, -1) if way[:n] in number), -1) for way in routes.paths
    ]
    shortest_first = [route for route in np.argsort(routes.table["km"], kind="stable") if routes.table["open"][route]]
    tracks = [set(way) for way in routes.paths]
    paying = [next((other for other in shortest_first if own <= tracks[other]), -1) for own in tracks]
    triggers = Triggers(
        waited_s=60 * design.new_train_wait_passenger_min,
        load_factor=design.initial_load_factor,
        onward_load_factor=design.continue_load_factor,
        last_demand_s=int(problem.demand.end_s.max()),
        parent=ints(parent),
        paying=ints(paying),
        transfer_s=ints(case.stations["transfer_s"], missing=case.rules.transfer_s),
        toward=problem.station_queues.queue_toward,
    )
    queues, lanes = problem.queue_demand.leads.shape
    platforms = Platforms(
        cleared_s=ints(np.full(queues, -1)),
        changers=np.zeros((queues, lanes)),
        changers_s=np.array([np.full(queues, float(FAR_S)), np.zeros(queues)]),
        work=np.zeros((5, lanes)),
    )
    wished = np.empty((4 * len(problem.slots.trains), 3), np.int32)
    count = first_trains(problem.catalogue, problem.queue_demand, triggers, platforms, wished)
    return by_departure(wished[:count])
