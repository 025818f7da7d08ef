"""The start's trains in their slots, with vacant slots after them."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from railcore.kernels.design.anneal import PlanCopy
from railcore.kernels.design.plan import NO_PATTERN, TRAIN, ServicePlan
from railcore.kernels.queueing.state import ROW
from railcore.kernels.runtime.random import RandomState
from railcore.kernels.runtime.records import Records
from railcore.kernels.timetable.constraints import UNPOOLED, Constraints, Frequency, Pools, Ties, copy_rows
from railcore.kernels.timetable.editable import Spans, Version
from railcore.kernels.timetable.moves import MoveSettings
from railcore.model.arrays import Flags, Floats, Ints, flags, gather, ints, offsets, positions
from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints, standard_constraints
from railcore.operations.constraints.ties import in_any_of_group
from railcore.operations.editable import editable_version
from railcore.operations.events import event_times
from railcore.operations.rule import filling
from railcore.planners.design.lengths import LengthRules
from railcore.planners.design.lines import Lines
from railcore.planners.design.new_trains import vehicle_seats
from railcore.planners.design.operator_costs import fewest_vehicles
from railcore.planners.design.routes import CandidateRoutes
from railcore.planners.design.track_paths import paths_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Slots:
    """What every chain begins with a copy of. The start's train `n` is in slot `n + 1`."""

    width: int  # rows to a slot
    most_visits: int  # that all trains together can pay one station
    constraints: Constraints
    trains: Records
    rows: Records
    vehicles: Ints
    lengths_are_free: bool  # each train's may be chosen alone
    prices_service: bool  # the search may miss the service standards, at a price, since its start does

    @property
    def start(self) -> PlanCopy:
        return PlanCopy(self.rows, self.trains, self.vehicles)


def starting_plan(case: Case, slots: Slots, random: RandomState) -> ServicePlan:
    rows = slots.rows.copy()
    time_s = ints(np.column_stack([rows["arrival_s"], rows["departure_s"]]).ravel())
    version = Version(time_s, flags(rows["stops"]), slots.vehicles.copy())
    timetable = editable_version(case, deepcopy(slots.constraints), version, room=slots.most_visits)
    if slots.prices_service:
        timetable = timetable._replace(unswept=Spans(ints([]), ints([])))
    return ServicePlan(
        timetable=timetable,
        trains=slots.trains.copy(),
        rows=rows,
        settings=MoveSettings(chances=np.ones(1), needed_dwell_s=np.zeros(len(rows), np.int32), random=random),
        picked=np.zeros((2, len(slots.trains)), np.int32),
        workings=np.zeros((2, 0 if slots.lengths_are_free else len(slots.trains)), np.int32),
        sets_needed=np.zeros(len(slots.constraints.pools.most_sets), np.int32),
    )


class SharedLimits(NamedTuple):
    """The rules that all trains keep together."""

    lines: Lines
    lengths: LengthRules
    least_stops: Floats  # [station]
    frequency: Frequency
    prices_service: bool


def vacant_slots(case: Case, routes: CandidateRoutes, count: int, limits: SharedLimits) -> Slots:
    width = int(routes.table["length"].max())
    first_row = ints(np.arange(count + 1) * width)
    nowhere = np.zeros(count * width, np.int32)
    constraints = standard_constraints(case, first_row, nowhere, nowhere - 1)
    constraints.trains.end_row[:] = constraints.trains.first_row + 1  # one row, at station 0, that nothing counts
    constraints = constraints._replace(
        pools=_with_limits(constraints.pools, limits.lines.pools, case.rules.keep_lengths),
        frequency=limits.frequency._replace(pickup=constraints.frequency.pickup),
        # The checker counts the published seats with the trains' new lengths, so a lack of them is not inherited.
        service=constraints.service._replace(least_stops=limits.least_stops),
    )
    rows = np.zeros(count * width, ROW)
    rows["train"] = constraints.trains.train
    route = np.repeat(np.arange(len(routes.table)), routes.table["length"])
    visits = np.unique(route * len(case.stations) + routes.rows["station"], return_counts=True)[1].max()
    return Slots(
        width=width,
        most_visits=int(visits) * count,
        constraints=constraints,
        trains=np.zeros(count, TRAIN),
        rows=rows,
        vehicles=np.zeros(count, np.int32),
        lengths_are_free=not (limits.lengths.need_workings or (case.rules.keep_lengths and limits.lines.count_sets)),
        prices_service=limits.prices_service,
    )


def _with_limits(of_slots: Pools, limits: Pools, keeps_lengths: bool) -> Pools:
    return limits._replace(
        pool=of_slots.pool,
        takes=of_slots.takes,
        gives=of_slots.gives,
        goes_on_as=of_slots.goes_on_as,
        length_unit=np.full_like(of_slots.length_unit, keeps_lengths),
    )


def filled_slots(
    slots: Slots, routes: CandidateRoutes, lines: Lines, start: Schedule, own: Constraints, before: Schedule
) -> Slots:
    """Overwrites vacant slots with the start's trains, whose constraints are `own`. `before` is the case's own."""
    slot = slice(1, 1 + start.trains)
    row = ints((start.train + 1) * slots.width + np.arange(len(start)) - start.first_row[start.train])
    rows = simulation_rows(start)
    rows["train"] = start.train + 1
    arriving, leaving = _seats(start)
    rows["seat"][arriving], rows["seat"][leaving] = row[leaving], row[arriving]
    slots.rows[row] = rows
    vehicles, capacity = sized(start)
    slots.vehicles[slot] = vehicles

    constraints = slots.constraints
    copy_rows(own, constraints, row)
    constraints.trains.end_row[slot] = constraints.trains.first_row[slot] + np.diff(start.first_row)
    constraints.trains.fixed[slot] = own.trains.fixed
    constraints.trains.essential[slot] = _essential(start, own) | _off_their_path(
        start, before if start.published is None else start.published
    )
    constraints.service.vehicle_seats[slot] = capacity / vehicles
    if len(constraints.service.least_seats):  # the search counts the seats of buses too, so it must find them on top
        bus_call = start.stops & start.on_bus
        np.add.at(constraints.service.least_seats, start.station[bus_call], capacity[start.train[bus_call]])
    line = positions(start.train_ids, before.train_ids)
    pools = constraints.pools
    pools.pool[slot] = np.where(start.stock.in_fleet[:, None], lines.pool[line], UNPOOLED)
    pools.takes[slot], pools.gives[slot] = own.pools.takes, own.pools.gives
    pools.goes_on_as[slot] = np.where(own.pools.goes_on_as < 0, -1, own.pools.goes_on_as + 1)

    design = start.case.parameters.design
    trains = slots.trains[slot]
    number = {path: route for route, path in enumerate(routes.paths)}
    trains["route"] = [number[path] for path in paths_of(start)]
    about = routes.table[trains["route"]]
    trains["own"] = trains["model"] = np.arange(start.trains)
    trains["type"] = start.type
    trains["line"] = line
    pattern = start.details["pattern"].combine_chunks()
    trains["pattern"] = np.where(flags(pattern.is_valid()), positions(pattern, pattern), NO_PATTERN)
    trains["running_cost"] = about["running_cost"] * ~start.bus
    trains["vehicle_cost"] = about["vehicle_cost"] * ~start.bus
    fewest = np.minimum(fewest_vehicles(design, about["km"], capacity / vehicles), vehicles)
    trains["fewest"] = np.where(own.trains.fixed, vehicles, fewest)
    trains["most"] = np.where(own.trains.fixed, vehicles, np.maximum(design.max_vehicles, vehicles))
    trains["earliest_s"] = ints(start.details["earliest_s"], missing=0)
    trains["latest_s"] = ints(start.details["latest_s"], missing=LAST_TIME_S)
    return replace(slots, constraints=constraints._replace(ties=_in_slots(own.ties, row, constraints.ties)))


def _seats(start: Schedule) -> tuple[Ints, Ints]:
    """The last and first rows of the trains between which a trainset goes on in time, with its passengers."""
    train = np.flatnonzero(start.linking.goes_on_as >= 0)
    arriving, leaving = start.final_row[train], start.origin_row[start.linking.goes_on_as[train]]
    in_time = start.arrival_s[arriving] <= start.departure_s[leaving]
    return arriving[in_time], leaving[in_time]


def _in_slots(own: Ties, row: Ints, vacant: Ties) -> Ties:
    """Overwrites the vacant slots' ties with the start's, whose row `n` is at `row[n]`."""
    slot = slice(1, 1 + len(own.group))
    event = ints(np.column_stack([2 * row, 2 * row + 1]).ravel())
    vacant.group[slot] = own.group + 1
    vacant.next_train[slot] = own.next_train + 1
    vacant.next_event[event] = event[own.next_event]
    vacant.offset_s[event] = own.offset_s
    separations = np.zeros(len(vacant.group), np.int32)
    separations[slot] = np.diff(own.first_separation)
    return vacant._replace(
        first_separation=offsets(separations),
        tail=event[own.tail],
        head=event[own.head],
        least_s=own.least_s,
        cost_s=own.cost_s,
    )


def _essential(start: Schedule, own: Constraints) -> Flags:
    """[train] As in `own`, but a pattern alone makes no train essential, unless its trains are out of step."""
    if not len(start.linking.patterns.row):
        return own.trains.essential
    alone = Schedule.of(filling("trains", "pattern", None)(start.case), start.table())
    train = np.repeat(start.train, 2)
    elapsed_s = event_times(start) - start.departure_s[start.origin_row][train]
    stops = np.repeat(start.stops, 2)
    differs = (elapsed_s != elapsed_s[own.ties.next_event]) | (stops != stops[own.ties.next_event])
    out_of_step = in_any_of_group(own.ties, np.bincount(train, differs) > 0)
    return compile_constraints(alone, alone).trains.essential | out_of_step


def simulation_rows(schedule: Schedule) -> Records:
    """For the simulation. Who may board and alight is given at the ends too, since a train's route may grow."""
    calls = schedule.case.calls
    rows = np.zeros(len(schedule), ROW)
    for name in ("station", "track", "arrival_s", "departure_s", "stops"):
        rows[name] = getattr(schedule, name)
    for name in ("pickup", "drop_off"):
        rows[name] = True if calls is None else gather(flags(calls[name]), schedule.call, True)
    return rows


def sized(schedule: Schedule) -> tuple[Ints, Floats]:
    """[train] Its vehicles and its capacity, from whichever of the two the case gives; with neither, the most."""
    seats = vehicle_seats(schedule.case)[schedule.type]
    known = np.isfinite(schedule.capacity)
    filled = np.ceil(np.round(np.where(known, schedule.capacity, 0) / seats, 6))
    implied = np.where(known, filled, schedule.case.parameters.design.max_vehicles)
    given = ints(schedule.details["vehicles"], missing=0)
    vehicles = ints(np.clip(np.where(given > 0, given, implied), 1, 10**6))
    capacity = np.where(known, schedule.capacity, vehicles * seats)
    return ints(np.where(schedule.bus & (given == 0), 1, vehicles)), capacity


def _off_their_path(start: Schedule, reference: Schedule) -> Flags:
    """[train] It does not run as in the reference, so the start says too little of its limits to reroute it."""
    paths = paths_of(start)
    off = np.zeros(start.trains, bool)
    for path, train in zip(paths_of(reference), positions(reference.train_ids, start.train_ids)):
        if train >= 0:
            off[train] = path != paths[train]
    return off
