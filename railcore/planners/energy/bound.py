"""Proven lower bounds on the energy of any verified plan."""

import numpy as np

from railcore.milp import Model
from railcore.model.arrays import Floats, Longs
from railcore.model.clock import LAST_TIME_S
from railcore.model.demand import HOUR_S
from railcore.model.run import Run
from railcore.passengers.frequency import FrequencyModel
from railcore.planners.energy.headways import HeadwayOptions
from railcore.planners.energy.metro import Metro

MOST_FLOWS = 200_000  # columns; HiGHS takes minutes and gigabytes on many more
NODE_LIMIT = 200


def least_passenger_kwh(metro: Metro, riders: FrequencyModel) -> float:
    """The least that the weight of all passengers costs, on any routes."""
    return riders.router().least_total(riders.on_tracks(metro.least_kwh_per_passenger))


def can_route(riders: FrequencyModel) -> bool:
    """Whether the network is small enough for the routed bound."""
    origins = len(np.unique(riders.pairs.origin))
    return origins * len(riders.tail) <= MOST_FLOWS


def routed_bound_kwh(headways: HeadwayOptions, riders: FrequencyModel, run: Run, relaxed: bool = False) -> float:
    """The least energy if the operator also chose everyone's route. Infinite if even then nothing carries them.

    A verified plan and its flows satisfy every row here. Its empty trains cost at least `headways.empty_kwh`, and its
    passengers at least `metro.least_kwh_per_passenger`. So the solver's dual bound holds, wherever its search stops.
    """
    metro = headways.metro
    loops = metro.loops
    options = metro.case.parameters.energy
    model = Model()
    chosen = _add_headway_choice(model, headways)
    flow = _add_flows_by_origin(model, riders, metro.least_kwh_per_passenger)
    trains_an_hour = HOUR_S / headways.seconds

    capacity_rows = model.rows(len(loops.track_line), upper=0)
    model.put(capacity_rows, flow[:, riders.riding])
    capacity = np.minimum(metro.capacity[:, None] * trains_an_hour, riders.pairs.passengers.sum())
    model.put(capacity_rows[:, None], chosen[loops.track_line], -capacity[loops.track_line])

    if metro.standards.most_dwell_s < LAST_TIME_S:
        dwell_rows = model.rows(len(loops.station), upper=0)
        boards_at, alights_at = riders.head[riders.boarding], riders.tail[riders.alighting]
        model.put(dwell_rows[boards_at], flow[:, riders.boarding], options.boarding_s_per_passenger)
        model.put(dwell_rows[alights_at], flow[:, riders.alighting], options.alighting_s_per_passenger)
        most_dwell_s = metro.standards.most_dwell_s + metro.dwell_in_run_s
        most_dwell_s_an_hour = most_dwell_s * trains_an_hour[loops.platform_line]
        model.put(dwell_rows[:, None], chosen[loops.platform_line], -most_dwell_s_an_hour)
    return model.solve(run, relaxed=relaxed, node_limit=NODE_LIMIT).bound


def _add_headway_choice(model: Model, headways: HeadwayOptions) -> Longs:
    """[line, option] Binaries that give each line one headway, such that the lines can run them together."""
    runnable = np.isfinite(headways.empty_kwh)
    chosen = model.variables(upper=runnable, cost=np.where(runnable, headways.empty_kwh, 0), integer=True)
    lines = len(chosen)
    model.put(model.rows(lines, lower=1, upper=1)[:, None], chosen)
    for constraint in headways.constraints:
        model.put(model.rows(upper=constraint.most), chosen, constraint.weight)
    # [line, option, other line]: either this option, or one of the other line's that are incompatible with it
    exclusive = model.constrain((1, chosen[:, :, None].repeat(lines, axis=2)), upper=1)
    model.put(exclusive[..., None], chosen, headways.incompatible)
    return chosen


def _add_flows_by_origin(model: Model, riders: FrequencyModel, track_cost: Floats) -> Longs:
    """[origin, link] Columns that take each origin's passengers to their destinations."""
    pairs = riders.pairs
    origins, origin_of_pair = np.unique(pairs.origin, return_inverse=True)
    flow = model.variables((len(origins), len(riders.tail)), cost=riders.on_tracks(track_cost))
    net_inflow = np.zeros((len(origins), riders.nodes))
    np.add.at(net_inflow, (origin_of_pair, riders.end + pairs.destination), pairs.passengers)
    np.add.at(net_inflow, (origin_of_pair, riders.start + pairs.origin), -pairs.passengers)
    balance = model.rows(lower=net_inflow, upper=net_inflow)
    model.put(balance[:, riders.head], flow)
    model.put(balance[:, riders.tail], flow, -1)
    return flow
