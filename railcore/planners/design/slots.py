"""The start's trains in their slots, with vacant slots after them."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from railcore.kernels.design.anneal import PlanCopy
from railcore.kernels.design.plan import TRAIN, ServicePlan
from railcore.kernels.queueing.state import ROW
from railcore.kernels.runtime.random import RandomState
from railcore.kernels.runtime.records import Records
from railcore.kernels.timetable.constraints import Constraints, copy_rows
from railcore.kernels.timetable.editable import Version
from railcore.kernels.timetable.moves import MoveSettings
from railcore.model.arrays import Flags, Floats, Ints, flags, gather, ints, positions
from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.constraints import standard_constraints
from railcore.operations.editable import editable_version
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

    @property
    def start(self) -> PlanCopy:
        return PlanCopy(self.rows, self.trains, self.vehicles)


def starting_plan(case: Case, slots: Slots, random: RandomState) -> ServicePlan:
    rows = slots.rows.copy()
    time_s = ints(np.column_stack([rows["arrival_s"], rows["departure_s"]]).ravel())
    version = Version(time_s, flags(rows["stops"]), slots.vehicles.copy())
    return ServicePlan(
        timetable=editable_version(case, deepcopy(slots.constraints), version, room=slots.most_visits),
        trains=slots.trains.copy(),
        rows=rows,
        settings=MoveSettings(chances=np.ones(1), needed_dwell_s=np.zeros(len(rows), np.int32), random=random),
        picked=np.zeros((2, len(slots.trains)), np.int32),
    )


def vacant_slots(case: Case, routes: CandidateRoutes, count: int, whole_case: Constraints) -> Slots:
    """The fleet and the stations' stops are limited as in `whole_case`."""
    width = int(routes.table["length"].max())
    first_row = ints(np.arange(count + 1) * width)
    nowhere = np.zeros(count * width, np.int32)
    constraints = standard_constraints(case, first_row, nowhere, nowhere - 1)
    constraints.trains.end_row[:] = constraints.trains.first_row + 1  # one row, at station 0, that nothing counts
    constraints = constraints._replace(
        pools=whole_case.pools._replace(pooled=constraints.pools.pooled),
        # The checker counts the published seats with the trains' new lengths, so a lack of them is not inherited.
        service=constraints.service._replace(least_stops=whole_case.service.least_stops),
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
    )


def fill_slots(slots: Slots, routes: CandidateRoutes, start: Schedule, own: Constraints, reference: Schedule) -> None:
    """Write the start's trains, whose constraints are `own`. `reference` has the paths that they were published on."""
    slot = slice(1, 1 + start.trains)
    row = ints((start.train + 1) * slots.width + np.arange(len(start)) - start.first_row[start.train])
    rows = simulation_rows(start)
    rows["train"] = start.train + 1
    slots.rows[row] = rows
    vehicles, capacity = sized(start, routes)
    slots.vehicles[slot] = vehicles

    constraints = slots.constraints
    copy_rows(own, constraints, row)
    constraints.trains.end_row[slot] = constraints.trains.first_row[slot] + np.diff(start.first_row)
    constraints.trains.fixed[slot] = own.trains.fixed
    constraints.trains.essential[slot] = own.trains.essential | _off_their_path(start, reference)
    constraints.pools.pooled[slot] = own.pools.pooled
    constraints.service.vehicle_seats[slot] = capacity / vehicles

    design = start.case.parameters.design
    trains = slots.trains[slot]
    number = {path: route for route, path in enumerate(routes.paths)}
    trains["route"] = [number[path] for path in paths_of(start)]
    about = routes.table[trains["route"]]
    trains["own"] = trains["model"] = np.arange(start.trains)
    trains["type"] = start.type
    trains["running_cost"] = about["running_cost"]
    trains["vehicle_cost"] = about["vehicle_cost"]
    fewest = np.minimum(fewest_vehicles(design, about["km"], capacity / vehicles), vehicles)
    trains["fewest"] = np.where(own.trains.fixed, vehicles, fewest)
    trains["most"] = np.where(own.trains.fixed, vehicles, np.maximum(design.max_vehicles, vehicles))
    trains["earliest_s"] = ints(start.details["earliest_s"], missing=0)
    trains["latest_s"] = ints(start.details["latest_s"], missing=LAST_TIME_S)


def simulation_rows(schedule: Schedule) -> Records:
    """For the simulation. Who may board and alight is given at the ends too, since a train's route may grow."""
    calls = schedule.case.calls
    rows = np.zeros(len(schedule), ROW)
    for name in ("station", "track", "arrival_s", "departure_s", "stops"):
        rows[name] = getattr(schedule, name)
    for name in ("pickup", "drop_off"):
        rows[name] = True if calls is None else gather(flags(calls[name]), schedule.call, True)
    return rows


def sized(schedule: Schedule, routes: CandidateRoutes) -> tuple[Ints, Floats]:
    """[train] Its vehicles and its capacity, from whichever of the two the case gives; with neither, the most."""
    seats = routes.seats[schedule.type]
    known = np.isfinite(schedule.capacity)
    filled = np.ceil(np.round(np.where(known, schedule.capacity, 0) / seats, 6))
    implied = np.where(known, filled, schedule.case.parameters.design.max_vehicles)
    given = ints(schedule.details["vehicles"], missing=0)
    vehicles = ints(np.clip(np.where(given > 0, given, implied), 1, 10**6))
    return vehicles, np.where(known, schedule.capacity, vehicles * seats)


def _off_their_path(start: Schedule, reference: Schedule) -> Flags:
    """[train] It does not run as in the reference, so the start says too little of its limits to reroute it."""
    paths = paths_of(start)
    off = np.zeros(start.trains, bool)
    for path, train in zip(paths_of(reference), positions(reference.train_ids, start.train_ids)):
        if train >= 0:
            off[train] = path != paths[train]
    return off
