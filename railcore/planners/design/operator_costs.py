"""What a train costs its operator, and the vehicles with which it pays its way.

Numbers in brackets are the equations of Zhou, Tian, Deng and Qin (2015).
"""

import math

import numpy as np

from railcore.model.arrays import Floats, Ints
from railcore.model.parameters.design import Design


def operator_costs(design: Design, km: Floats, vehicles: Ints) -> Floats:
    """[3, train] (7) to (9): the costs of running each train at all, of its use of the line, and of its vehicles."""
    train_cost = np.full(len(km), design.cost_per_train)
    line_cost = design.cost_per_train_km * km
    vehicle_cost = (design.cost_per_vehicle + design.cost_per_vehicle_km * km) * vehicles
    return np.array([train_cost, line_cost, vehicle_cost])


def running_and_vehicle_costs(design: Design, km: Floats) -> tuple[Floats, Floats]:
    """[train] What it costs whatever its length, and what each of its vehicles adds."""
    train_cost, line_cost, vehicle_cost = operator_costs(design, km, np.ones(len(km), np.int32))
    return train_cost + line_cost, vehicle_cost


def fewest_vehicles(design: Design, km: Floats, seats: Floats) -> Floats:
    """(14): the vehicles with which a full train pays its way. Infinite where a vehicle costs more than it earns."""
    if design.fare_per_km is None:
        return np.ones(len(km))
    running_cost, vehicle_cost = running_and_vehicle_costs(design, km)
    vehicle_profit = design.fare_per_km * seats * km - vehicle_cost
    needed = np.divide(running_cost, vehicle_profit, out=np.full(len(km), math.inf), where=vehicle_profit > 0)
    return np.maximum(np.ceil(np.round(needed, 9)), 1)
