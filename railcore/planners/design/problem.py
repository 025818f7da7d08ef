"""A case as the arrays that the search works on, and a plan of the search as a case again."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.kernels.design.anneal import PlanCopy
from railcore.kernels.design.plan import Catalogue
from railcore.kernels.queueing.state import ROW, QueueDemand
from railcore.kernels.runtime.records import Records
from railcore.model.arrays import Ints, flags, floats, ints, offsets, ranges
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, compile_constraints, standard_constraints, standards_of
from railcore.operations.moves import Situation
from railcore.passengers.queue import exchange
from railcore.planners.design.lengths import LengthRules
from railcore.planners.design.lines import Lines
from railcore.planners.design.memory import refuse_too_many_slots, refuse_too_many_stops, simulation_bytes, slots_bytes
from railcore.planners.design.routes import CandidateRoutes
from railcore.planners.design.slots import SharedLimits, Slots, filled_slots, simulation_rows, vacant_slots
from railcore.planners.design.station_queues import StationQueues

SPARE_SLOTS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignProblem:
    case: Case
    demand: Demand
    start: Schedule | None  # the trains that the search begins with
    afresh: bool  # they are only the fixed ones
    routes: CandidateRoutes
    lines: Lines
    lengths: LengthRules
    station_queues: StationQueues
    queue_demand: QueueDemand
    catalogue: Catalogue
    slots: Slots
    chain_bytes: int  # about

    @property
    def situation(self) -> Situation:
        has_single_track = bool(network_of(self.case).single.any())
        return Situation(may_change_stops=self.catalogue.change_stops, has_single_track=has_single_track)

    @property
    def train_slots(self) -> Ints:
        """Those of the starting trains, but for the buses."""
        return ints([] if self.start is None else 1 + np.flatnonzero(~self.start.bus))

    @property
    def order_matters(self) -> bool:
        """Whether that of the trains can decide who boards which, or which set runs which."""
        return self.case.rules.departure_headway_s == 0 or self.lengths.counts_couplings

    def planned(self, plan: PlanCopy, by_time: bool = True) -> Case:
        """The case with this plan. Starting trains keep their ids and details, and new ones are numbered.

        Without `by_time` all trains come in the order of their slots, which is how the search orders those that leave
        together.
        """
        slot = np.flatnonzero(plan.vehicles)
        if by_time:
            own = plan.trains["own"][slot]
            leaves_s = plan.rows["departure_s"][slot * self.slots.width]
            slot = slot[np.lexsort((np.where(own < 0, leaves_s, own), own < 0))]
        trains = plan.trains[slot]
        sizes = self.routes.table["length"][trains["route"]]
        rows = plan.rows[ranges(slot * self.slots.width, sizes)]
        first_row = offsets(sizes)

        ids = network_of(self.case).ids
        known = [] if self.start is None else self.start.train_ids.to_pylist()
        fresh = self._unused_ids()
        names = pa.array([next(fresh) if own < 0 else known[own] for own in trains["own"]], pa.string())
        columns = {
            "train": names,
            "type": self.case.train_types["type"].take(ints(trains["type"])),
            "origin": ids.take(rows["station"][first_row[:-1]]),
            "destination": ids.take(rows["station"][first_row[1:] - 1]),
            "capacity": np.round(plan.vehicles[slot] * self._vehicle_seats(trains), 9),
            "vehicles": plan.vehicles[slot],
        }
        like = self.lines.details.take(ints(trains["line"]))
        details = dict(zip(like.column_names, like.columns))
        if self.start is not None:
            is_new = trains["own"] < 0
            same = self.start.details.take(pa.array(ints(trains["own"]), mask=is_new))
            details = {name: pc.if_else(is_new, column, same[name]) for name, column in details.items()}
            details = dict(zip(same.column_names, same.columns)) | details
        timetable = {
            "train": names.take(np.repeat(np.arange(len(slot)), sizes)),
            "station": ids.take(ints(rows["station"])),
            "arrival_s": ints(rows["arrival_s"]),
            "departure_s": ints(rows["departure_s"]),
            "stops": flags(rows["stops"]),
        }
        return self.case.replace(trains=details | columns, timetable=timetable, settings={"passengers.model": "queue"})

    def _vehicle_seats(self, trains: Records) -> np.ndarray:
        """Those of the starting train that each is or was copied from, else of its type."""
        of_model = self.slots.constraints.service.vehicle_seats[trains["model"] + 1]
        return np.where(trains["model"] < 0, self.routes.seats[trains["type"]], of_model)

    def _unused_ids(self) -> Iterator[str]:
        tables = (self.case.trains, self.case.published, self.case.calls)
        taken = {name for table in tables if table is not None for name in table["train"].unique().to_pylist()}
        return (name for number in count(1) if (name := f"D{number}") not in taken)


def pose(
    case: Case,
    demand: Demand,
    routes: CandidateRoutes,
    *,
    start: Schedule | None,
    before: Schedule | None,
    own: Constraints,
    limits: SharedLimits,
    afresh: bool,
    room: int,
) -> DesignProblem:
    """`start` is what is kept of `before`, the case's timetable, clear of conflicts. `own` has its constraints.

    `room` is the new trains that the first plan may need.
    """
    trains = 0 if start is None else start.trains
    width = int(routes.table["length"].max())
    count = 1 + trains + trains // 2 + room + SPARE_SLOTS
    station_queues = StationQueues(case, demand)
    legs = (0 if start is None else int(start.stops.sum())) + room * width // 2
    refuse_too_many_stops(len(station_queues.destinations), legs, station_queues.knots)
    tracks = len(network_of(case).track_km)
    refuse_too_many_slots(count, width, tracks)
    slots = vacant_slots(case, routes, count, limits)
    if start is not None and before is not None:
        slots = filled_slots(slots, routes, limits.lines, start, own, before)

    last_s = max(int(demand.end_s.max()), 0 if start is None else int(start.arrival_s.max()))
    longest_route_s = int(routes.rows["arrival_s"].max()) if afresh else 0
    return DesignProblem(
        case=case,
        demand=demand,
        start=start,
        afresh=afresh,
        routes=routes,
        lines=limits.lines,
        lengths=limits.lengths,
        station_queues=station_queues,
        queue_demand=station_queues.for_search(horizon_s=max(last_s, case.rules.day_end or last_s + longest_route_s)),
        catalogue=_catalogue(case, routes, limits.lines, start, own, slots),
        slots=slots,
        chain_bytes=simulation_bytes(len(station_queues.destinations), legs) + slots_bytes(count, width, tracks),
    )


def own_constraints(case: Case, origin: Schedule | None, before: Schedule | None) -> Constraints:
    """Those of the trains that planning begins with. With none, the case's timetable still has breaches to pass on."""
    if origin is not None:
        return compile_constraints(origin, origin, exchange=exchange)
    if before is not None:
        return compile_constraints(before)
    return standard_constraints(case, ints([0]), ints([]), ints([]))


def _catalogue(
    case: Case, routes: CandidateRoutes, lines: Lines, start: Schedule | None, own: Constraints, slots: Slots
) -> Catalogue:
    design = case.parameters.design
    standards = standards_of(case)
    rows = routes.rows
    of_routes = standard_constraints(case, offsets(routes.table["length"]), ints(rows["station"]), ints(rows["track"]))
    of_routes.gaps.least_dwell_s[:] = rows["departure_s"] - rows["arrival_s"]
    table = routes.table.copy()
    table["line"] = lines.of_route
    return Catalogue(
        routes=table,
        route_rows=rows,
        route_constraints=of_routes,
        neighbours=routes.neighbours,
        own_constraints=own,
        own_rows=np.zeros(0, ROW) if start is None else simulation_rows(start),
        own_route=ints(slots.trains["route"][slots.vehicles > 0]),
        line_pool=lines.pool,
        line_class=lines.stock_class,
        may_run=lines.may_run,
        run_s=routes.run_s,
        supplements_s=routes.supplements_s,
        seats=routes.seats,
        track_km=floats(network_of(case).track_km),
        least_dwell_s=standards.least_dwell_s,
        day_start_s=standards.day_start_s,
        day_end_s=standards.last_departure_s,
        max_vehicles=design.max_vehicles,
        change_stops=not case.rules.no_faster_than_published if design.change_stops is None else design.change_stops,
    )
