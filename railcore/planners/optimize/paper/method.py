"""The published method (A1 of Zhou, Fan, You and Deng, 2019), which is the baseline for the default search."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from railcore.kernels.optimize.paper.departure import Paths
from railcore.kernels.optimize.paper.stop_values import stop_values
from railcore.model.arrays import Flags, Floats, Ints, ints, lookup, offsets, pair_keys
from railcore.model.demand import Demand
from railcore.model.errors import InfeasibleError, counted
from railcore.model.run import OutOfTimeError, Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, dwell_lacking_s, short_of_service
from railcore.operations.repair import repaired
from railcore.passengers.booking.assignment import LOAD_TOLERANCE, Assignment, Booking
from railcore.planners.optimize.annealing import optional_stops
from railcore.planners.optimize.assignments import Assignments
from railcore.planners.optimize.finalists import Finalist, Searched
from railcore.planners.optimize.label_layout import LabelLayout
from railcore.planners.optimize.paper.placing import Placing

RESTORE_CHANCE = 0.05
PERIOD_S = 60  # for A3, where the case integrates wished times
DEVIATION_PERIOD_S = 300


class Kept(NamedTuple):
    """An assignment with its paths spelt out."""

    assignment: Assignment
    paths: Paths
    deviation_s: Floats  # [path]
    cost_s: Floats  # of each piece of the demand, with fares and crowding

    @property
    def minutes(self) -> float:
        """The paper's UZ, which leaves crowding out."""
        return self.assignment.objective - self.assignment.crowding_minutes


def paper(start: Schedule, constraints: Constraints, assignments: Assignments, run: Run) -> Searched:
    """The timetable of each iteration that did better than the start, which has no conflicts."""
    run.require_time()
    given, random = start.case.parameters.optimize, np.random.default_rng(run.seed)
    booking, demand, optional = assignments.booking, assignments.demand, optional_stops(start, constraints)
    cells = LabelLayout(start, demand, optional, booking.fare_s, run) if optional.any() else None
    best = now = _keep(booking, start, run)
    at_start = now.minutes
    finalists, failures = list[Finalist](), list[InfeasibleError]()
    rejected, in_vain, iteration = False, 0, 0
    while iteration < given.paper_iterations and in_vain < given.paper_patience and not run.should_stop():
        iteration, in_vain, kept = iteration + 1, in_vain + 1, now
        if cells is not None:
            was = now.assignment.schedule
            stops = _chosen_stops(now.assignment, constraints, cells, optional, demand, random)
            kept = _keep(booking, was.retimed(was.arrival_s, was.departure_s, stops), run)
        try:
            new = _keep(booking, _rescheduled(kept, constraints, run, random if rejected else None), run)
        except OutOfTimeError:
            iteration -= 1
            break
        except InfeasibleError as error:
            failures.append(error)
            rejected = True
            continue
        if new.minutes < at_start:
            finalists.append(_finalist(new, constraints))
        if new.minutes < best.minutes:
            best, in_vain = new, 0
            run.report("searching", iteration / given.paper_iterations, best.assignment.objective)
        if np.abs(new.cost_s - now.cost_s).sum() <= 60 * given.paper_tolerance_minutes * booking.passengers:
            break
        rejected = random.random() >= math.exp(
            min((now.minutes - new.minutes) / (given.paper_temperature * now.minutes), 0)
        )
        now = now if rejected else new
    if not failures:
        return Searched(finalists, iteration)
    notice = (
        f"In {len(failures):,} of its {counted(iteration, 'iteration')} the method found no timetable. {failures[0]}"
    )
    return Searched(finalists, iteration, (notice,))


def _finalist(kept: Kept, constraints: Constraints) -> Finalist:
    schedule, exchange = kept.assignment.schedule, kept.assignment.loads.exchange
    short = dwell_lacking_s(constraints, schedule, exchange) > 0
    return Finalist(schedule, kept.minutes, has_short_dwells=bool(short.any()))


def _rescheduled(kept: Kept, constraints: Constraints, run: Run, shake: np.random.Generator | None) -> Schedule:
    """Steps 4 and 5. They are deterministic, so a rejection shakes the ranking and moves the emptiest train."""
    schedule, loads = kept.assignment.schedule, kept.assignment.loads
    dwell_s = schedule.departure_s - schedule.arrival_s + dwell_lacking_s(constraints, schedule, loads.exchange)
    placing = Placing(schedule, constraints, kept.paths, np.minimum(dwell_s, constraints.gaps.most_dwell_s), run)
    carried = np.add.reduceat(loads.boarding, schedule.origin_row)
    carried *= 1 if shake is None else shake.uniform(0.9, 1.1, len(carried))
    ranked = [train for train in np.argsort(-carried, kind="stable").tolist() if not constraints.trains.fixed[train]]
    for train in ranked:
        run.require_time()
        emptiest = shake is not None and train == ranked[-1]
        placing.place(train, _most_wanted_s(kept, train, placing.along_s) if emptiest else None)
    return repaired(placing.placed(), constraints, run, patience=20)  # for the fleet, which the paper does not model


def _most_wanted_s(kept: Kept, train: int, along_s: Ints) -> int | None:
    """The departure that would bring a train to the period with most deviation on its route."""
    schedule, paths = kept.assignment.schedule, kept.paths
    rows = np.arange(schedule.first_row[train], schedule.first_row[train + 1] - 1)
    on_route = lookup(schedule.track[paths.board[paths.first_ride[:-1]]], schedule.track[rows])
    leaves_s = (paths.from_s + paths.to_s) / 2 - along_s[2 * rows[on_route] + 1]
    counted = (on_route >= 0) & (leaves_s >= 0)
    periods = np.bincount(ints(leaves_s[counted] // DEVIATION_PERIOD_S), kept.deviation_s[counted])
    return int((periods.argmax() + 0.5) * DEVIATION_PERIOD_S) if len(periods) else None


def _chosen_stops(
    now: Assignment,
    constraints: Constraints,
    cells: LabelLayout,
    optional: Flags,
    demand: Demand,
    random: np.random.Generator,
) -> Flags:
    """The paper does not say how stops are chosen. One goes if it costs those on board more than it saves its users."""
    schedule, stations = now.schedule, now.schedule.case.stations
    rows, workspace = ints(np.flatnonzero(optional & schedule.stops)), cells.workspace(schedule)
    value_s, train = np.empty(len(rows)), schedule.train[rows]
    stop_values(workspace.station_events, workspace.prices, workspace.log, rows, value_s)
    cells.give_back(workspace)
    lost_s = (schedule.departure_s - schedule.arrival_s)[rows] + (schedule.start_add_s + schedule.stop_add_s)[train]
    gain_s = np.full(len(schedule) + 1, -np.inf)
    gain_s[rows] = (now.on_board - now.loads.boarding)[rows] * lost_s - value_s
    # Of two trains that follow each other, only the one that gains more may drop a station.
    order = np.lexsort((schedule.departure_s, schedule.track))
    in_turn_s = np.concatenate([[-np.inf], gain_s[order], [-np.inf]])
    dropped = np.zeros(len(schedule), bool)
    dropped[order] = (in_turn_s[1:-1] > np.maximum(in_turn_s[:-2], 0)) & (in_turn_s[1:-1] >= in_turn_s[2:])

    pairs = pair_keys(demand.origin, demand.destination)

    def direct(stops: Flags) -> Flags:
        calls = coo_array(
            (np.ones(stops.sum()), (schedule.train[stops], schedule.station[stops])), (schedule.trains, len(stations))
        )
        return lookup(pairs, pair_keys(*(calls.T @ calls).nonzero())) >= 0

    cut_off = direct(schedule.stops) & ~direct(schedule.stops & ~dropped)
    needed = np.isin(np.arange(len(stations)), np.append(demand.origin[cut_off], demand.destination[cut_off]))
    left = schedule.stops & ~dropped
    needed |= short_of_service(constraints, schedule, left)
    return left | (dropped & needed[schedule.station]) | (optional & (random.random(len(schedule)) < RESTORE_CHANCE))


def _keep(booking: Booking, schedule: Schedule, run: Run) -> Kept:
    assignment, parts, costs_s = booking.assign(schedule, run), [], []
    toll_s = np.append(0, np.cumsum(booking.fare_s + (0 if assignment.crowding_s is None else assignment.crowding_s)))
    for index, block in enumerate(booking.blocks):
        cost_s = np.zeros(len(block.pieces.lane))
        for crowd in booking.crowds_of(assignment, index):
            options, spent, (piece, from_s, to_s) = crowd.options, crowd.spent(schedule), crowd.spans()
            paid_s = np.diff(
                np.append(0, np.cumsum(toll_s[options.alight] - toll_s[options.board]))[options.first_ride]
            )
            cost_s[crowd.piece] = np.bincount(piece, spent[1:].sum(axis=0) + spent[0] * paid_s, len(crowd.piece))
            taken, rides = spent[0] > LOAD_TOLERANCE, np.diff(options.first_ride)
            by_path = (from_s, to_s, crowd.pieces.density[piece], spent[1], rides)
            ridden = np.repeat(taken, rides)
            parts.append((*(column[taken] for column in by_path), options.board[ridden], options.alight[ridden]))
        costs_s.append(cost_s)
    from_s, to_s, density, deviation_s, rides, board, alight = (np.concatenate(column) for column in zip(*parts))
    changes, size = booking.scanner.changes, np.int64(len(schedule.case.stations))
    ways = np.repeat(np.arange(size), np.diff(changes.first)) * size + changes.station
    change_s = changes.least_s[lookup(schedule.station[np.roll(alight, 1)] * size + schedule.station[board], ways)]
    path, period_s = ints(np.repeat(np.arange(len(rides)), rides)), booking.parameters.period_s or PERIOD_S
    paths = Paths(from_s, to_s, density, offsets(rides), path, board, alight, change_s, period_s)
    return Kept(assignment, paths, deviation_s, np.concatenate(costs_s))
