"""What a plan is worth to the search."""

import math
from typing import NamedTuple

from railcore.kernels.design.plan import ServicePlan, train_cost
from railcore.kernels.design.workings import count_couplings
from railcore.kernels.queueing.simulation import PASSENGER_EPSILON
from railcore.kernels.queueing.state import FORWARD, TAKEN, Pages, QueueState, note_of
from railcore.kernels.runtime.jit import inlined, subkernel, summing
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.sorted_lists import item_at, time_at
from railcore.kernels.timetable.conflicts import service_lacking
from railcore.kernels.timetable.constraints import rows_of
from railcore.kernels.timetable.editable import EditableTimetable, reindex
from railcore.kernels.timetable.fleet import sets_beyond_limits
from railcore.kernels.timetable.frequency import boards, longest_gap_s
from railcore.model.arrays import Floats
from railcore.model.demand import HOUR_S
from railcore.model.linking import UNLIMITED_S

NO_NEGATIVE_INDICES = True
DROPPED_EPSILON = 1e-5  # passengers; less is rounding
TRAINS_FOR_A_PASSENGER = 1000.0  # what dropping someone who is owed a journey costs: more than any plan can save
UNSERVED_TRACK_S = 48 * HOUR_S  # what a track with no departure at all lacks: more than it would with one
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
    limits_fleets: bool
    holds_fleets: bool  # no move may exceed them, at any price
    coupling_cost: float
    most_couplings: float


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
def _service_lacking_s(timetable: EditableTimetable, track: int) -> int:
    """By how much a track's first and last departures, and its gaps, miss the service standards in all."""
    frequency = timetable.constraints.frequency
    entries = timetable.entries
    always_allowed_s = min(frequency.slack_s[track], frequency.max_gap_s)
    lacking_s = 0
    first_s = left_s = -1
    for rank in range(entries.first[track], entries.end[track]):
        if not boards(timetable, item_at(entries, rank)):
            continue
        leaves_s = time_at(entries, rank)
        if first_s < 0:
            first_s = leaves_s
        elif leaves_s - left_s > always_allowed_s:
            lacking_s += max(leaves_s - left_s - longest_gap_s(frequency, track, left_s, leaves_s), 0)
        left_s = leaves_s
    first, end = frequency.first_reference[track], frequency.first_reference[track + 1]
    if first == end or frequency.slack_s[track] == UNLIMITED_S:
        return lacking_s
    if first_s < 0:
        return UNSERVED_TRACK_S
    lacking_s += max(first_s - frequency.reference_s[first] - frequency.slack_s[track], 0)
    return lacking_s + max(frequency.reference_s[end - 1] - frequency.slack_s[track] - left_s, 0)


@inlined
def _broken_rules(goals: Goals, plan: ServicePlan) -> float:
    """The trainsets beyond the fleets, and the stops, trainloads of seats and hours of service that stations lack.

    The last trainset counts for less the more briefly it is needed, to guide the search.
    """
    timetable = plan.timetable
    breach = 0.0
    if goals.limits_fleets and not goals.holds_fleets:
        beyond, briefest_s = sets_beyond_limits(timetable, plan.sets_needed)
        if beyond:
            breach += beyond - HOUR_S / (briefest_s + 2 * HOUR_S)
    if not len(timetable.unswept.to_s):  # else every move keeps the service standards
        for track in range(len(timetable.constraints.frequency.first_reference) - 1):
            breach += _service_lacking_s(timetable, track) / HOUR_S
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


@inlined
def _separation_cost_s(timetable: EditableTimetable) -> float:
    ties = timetable.constraints.ties
    time_s = timetable.now.time_s
    cost_s = 0.0
    for each in range(len(ties.cost_s)):
        cost_s += ties.cost_s[each] * abs(time_s[ties.head[each]] - time_s[ties.tail[each]])
    return cost_s / 2  # each is listed twice


@subkernel
def score_of(goals: Goals, plan: ServicePlan, state: QueueState, elastic: bool) -> Score:
    """Of a plan that has been simulated. If it is `elastic`, `cut_to_loads` first overwrites its vehicles."""
    rounding = goals.operator_weight * cut_to_loads(plan, state.pages) if elastic else 0.0
    totals = state.pages.totals[0]
    dropped = _dropped(goals, state)
    couplings = count_couplings(plan) if goals.coupling_cost > 0 or goals.most_couplings < math.inf else 0
    objective = goals.operator_weight * (_operator_cost(plan) + goals.coupling_cost * couplings)
    objective += goals.second_weight * (totals.time_s + _separation_cost_s(plan.timetable))
    penalty_s = goals.base_penalty_s + totals.penalty_s - goals.unserved_penalty_s * totals.delivered
    value = objective + goals.second_weight * penalty_s + TRAINS_FOR_A_PASSENGER * goals.train_worth * dropped
    breach = _broken_rules(goals, plan) + (dropped if goals.owed_strictly else 0.0)
    breach += max(couplings - goals.most_couplings, 0.0)
    breach += max(objective - goals.most_objective, 0.0) / goals.train_worth
    breach += max(totals.time_s / goals.most_time_s - 1, 0.0) * 100
    return value, breach, objective, rounding
