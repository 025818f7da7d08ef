"""What a plan is worth to the search."""

import math
from typing import NamedTuple

from railcore.kernels.design.plan import ServicePlan, train_cost
from railcore.kernels.queueing.simulation import PASSENGER_EPSILON
from railcore.kernels.queueing.state import FORWARD, TAKEN, Pages, QueueState, note_of
from railcore.kernels.runtime.jit import inlined, subkernel, summing
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import item_at
from railcore.kernels.timetable.conflicts import service_lacking
from railcore.kernels.timetable.constraints import UNLIMITED_FLEET, rows_of
from railcore.kernels.timetable.editable import EditableTimetable, reindex
from railcore.kernels.timetable.fleet import fleet_needed
from railcore.model.arrays import Floats
from railcore.model.demand import HOUR_S

NO_NEGATIVE_INDICES = True
DROPPED_EPSILON = 1e-5  # passengers; less is rounding
TRAINS_FOR_A_PASSENGER = 1000.0  # what dropping someone who is owed a journey costs: more than any plan can save
VALUE, BREACH, OBJECTIVE, ROUNDING = range(4)
Score = tuple[float, float, float, float]
"""What is minimised, how far the plan is from being allowed, the objective, and the cost of whole vehicles."""
FAILED = (math.inf, math.inf, math.inf, 0.0)


@by_reference
class Goals(NamedTuple):
    """What makes one plan better than another."""

    operator_weight: float
    second_weight: float  # of a passenger's second
    train_worth: float  # the objective's order of size for one train
    trainload: float  # seats: lacking so many at a station is as bad as lacking a stop
    base_penalty_s: float  # were nobody carried
    unserved_penalty_s: float
    owed: Floats  # [queue, lane]: so many must board
    most_stranded: float  # and no more may be left where they change
    owed_strictly: bool  # a plan that fails them is no plan
    most_objective: float
    most_time_s: float


@summing
def _dropped(goals: Goals, state: QueueState) -> float:
    """The passengers who are owed a journey and get none."""
    pages = state.pages
    dropped = max(pages.totals[0].started - pages.totals[0].delivered - goals.most_stranded, 0.0)
    for queue in range(len(goals.owed)):
        owed = goals.owed[queue]
        last_leg = item_at(state.boardings, state.boardings.end[queue] - 1)
        taken = pages.vectors[pages.page[last_leg, FORWARD], TAKEN]
        for lane in range(len(owed)):
            lacking = owed[lane] - taken[lane]
            dropped += lacking if lacking > 0 else 0.0
    return dropped if dropped > DROPPED_EPSILON else 0.0


@inlined
def _broken_rules(goals: Goals, timetable: EditableTimetable) -> float:
    """The trainsets beyond the fleet, and the stops or trainloads of seats that stations lack.

    The last trainset counts for less the more briefly it is needed, to guide the search.
    """
    breach = 0.0
    max_fleet = timetable.constraints.pools.max_fleet
    if max_fleet != UNLIMITED_FLEET:
        fleet, briefest_s = fleet_needed(timetable)
        if fleet > max_fleet:
            breach += fleet - max_fleet - HOUR_S / (briefest_s + 2 * HOUR_S)
    for station in range(len(timetable.served.stops)):
        stops, seats = service_lacking(timetable, station)
        breach += stops + seats / goals.trainload
    return breach


@subkernel
def cut_to_loads(plan: ServicePlan, pages: Pages) -> float:
    """Overwrite every train's vehicles with those that its load needs. Returns what rounding up costs, less its mean.

    This is no part of a move, and is not undone with it.
    """
    timetable = plan.timetable
    rounding = 0.0
    for slot in range(len(plan.trains)):
        if timetable.now.vehicles[slot] == 0:
            continue
        train = plan.trains[slot]
        load = 0.0
        for row in rows_of(timetable.constraints.trains, slot):
            load = max(load, note_of(pages, row).load)
        seats = max(timetable.constraints.service.vehicle_seats[slot], PASSENGER_EPSILON)
        needed = min(max(load - PASSENGER_EPSILON / 2, 0.0) / seats, train.most)
        vehicles = max(math.ceil(needed), train.fewest)
        rounding += train.vehicle_cost * (vehicles - max(needed + 0.5, train.fewest))
        if vehicles != timetable.now.vehicles[slot]:
            timetable.now.vehicles[slot] = vehicles
            if not timetable.changed.holds[slot]:
                timetable.committed.vehicles[slot] = vehicles
            if len(timetable.served.seats):
                reindex(timetable, slot)
    return rounding


@summing
def _operator_cost(plan: ServicePlan) -> float:
    cost = 0.0
    for slot in range(len(plan.trains)):
        cost += train_cost(plan.trains, plan.timetable.now.vehicles, slot)
    return cost


@subkernel
def score_of(goals: Goals, plan: ServicePlan, state: QueueState, elastic: bool) -> Score:
    """Of a plan that has been simulated. If it is `elastic`, `cut_to_loads` first overwrites its vehicles."""
    rounding = goals.operator_weight * cut_to_loads(plan, state.pages) if elastic else 0.0
    totals = state.pages.totals[0]
    dropped = _dropped(goals, state)
    objective = goals.operator_weight * _operator_cost(plan) + goals.second_weight * totals.time_s
    penalty_s = goals.base_penalty_s + totals.penalty_s - goals.unserved_penalty_s * totals.delivered
    value = objective + goals.second_weight * penalty_s + TRAINS_FOR_A_PASSENGER * goals.train_worth * dropped
    breach = _broken_rules(goals, plan.timetable) + (dropped if goals.owed_strictly else 0.0)
    breach += max(objective - goals.most_objective, 0.0) / goals.train_worth
    breach += max(totals.time_s / goals.most_time_s - 1, 0.0) * 100
    return value, breach, objective, rounding
