"""Which stops to drop and restore in an iteration. The paper does not say how stops are chosen."""

import numpy as np
from scipy.sparse import coo_array

from railcore.kernels.optimize.paper.stop_values import stop_values
from railcore.model.arrays import Flags, Floats, ints, lookup, pair_keys
from railcore.model.demand import Demand
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, short_of_service
from railcore.operations.constraints.ties import ring_of
from railcore.passengers.booking.assignment import Assignment
from railcore.planners.optimize.label_layout import LabelLayout

RESTORE_CHANCE = 0.05


def chosen_stops(
    now: Assignment,
    constraints: Constraints,
    layout: LabelLayout,
    optional: Flags,
    demand: Demand,
    random: np.random.Generator,
) -> Flags:
    """[row] A stop goes if it costs those on board more than it saves its users, and a few come back at random.

    A station keeps its stops if it would otherwise lose a direct train that is in demand, or its least service.
    """
    schedule = now.schedule
    dropped = _best_among_neighbours(schedule, _gain_of_dropping_s(now, layout, optional))
    left = schedule.stops & ~dropped
    cut_off = _has_direct_train(schedule, schedule.stops, demand) & ~_has_direct_train(schedule, left, demand)
    keeps_its_stops = np.zeros(len(schedule.case.stations), bool)
    keeps_its_stops[demand.origin[cut_off]] = True
    keeps_its_stops[demand.destination[cut_off]] = True
    keeps_its_stops |= short_of_service(constraints, schedule, left)
    restored = optional & (random.random(len(schedule)) < RESTORE_CHANCE)
    stops = left | (dropped & keeps_its_stops[schedule.station]) | restored
    return np.where(optional, stops[ring_of(constraints.ties)[1::2] // 2], stops)  # a pattern does as its first train


def _gain_of_dropping_s(now: Assignment, layout: LabelLayout, optional: Flags) -> Floats:
    """[row] In passenger-seconds; minus infinity where there is no stop to drop."""
    schedule = now.schedule
    rows = ints(np.flatnonzero(optional & schedule.stops))
    value_s = np.empty(len(rows))
    workspace = layout.workspace(layout.rows.station_events(schedule))
    stop_values(workspace.station_events, workspace.labels, workspace.log, rows, value_s)
    layout.give_back(workspace)

    dwell_s = schedule.departure_s - schedule.arrival_s
    stop_loss_s = dwell_s + schedule.starting_s + np.roll(schedule.braking_s, 1)
    riding_through = now.on_board - now.loads.boarding
    gain_s = np.full(len(schedule), -np.inf)
    gain_s[rows] = riding_through[rows] * stop_loss_s[rows] - value_s
    return gain_s


def _best_among_neighbours(schedule: Schedule, gain_s: Floats) -> Flags:
    """[row] The stops to drop. Of two trains that follow each other, only the one that gains more drops a station."""
    order = np.lexsort((schedule.departure_s, schedule.track))
    own_s = gain_s[order]
    ahead_s = np.append(-np.inf, own_s[:-1])
    behind_s = np.append(own_s[1:], -np.inf)
    dropped = np.zeros(len(schedule), bool)
    dropped[order] = (own_s > 0) & (own_s > ahead_s) & (own_s >= behind_s)
    return dropped


def _has_direct_train(schedule: Schedule, stops: Flags, demand: Demand) -> Flags:
    """[row of the demand] Whether some train with these stops calls at both its stations."""
    shape = (schedule.trains, len(schedule.case.stations))
    calls = coo_array((np.ones(stops.sum()), (schedule.train[stops], schedule.station[stops])), shape)
    one, other = (calls.T @ calls).nonzero()
    return lookup(pair_keys(demand.origin, demand.destination), pair_keys(one, other)) >= 0
