"""A case as the arrays that the search works on, and a plan of the search as a case again."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa

from railcore.kernels.design.plan import FAR_S, ROW, TRAIN, Demands, Line, Records, Terms
from railcore.model.arrays import Floats, Ints, flags, floats, gather, ints, positions, ranges
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.schedule import Schedule
from railcore.operations.dwells import inherited_shortfall_s
from railcore.operations.limits import FEWEST_TRAINS_TO_KEEP_ENDS, limits_of
from railcore.passengers.queue import exchange
from railcore.planners.design.demands import Queueing
from railcore.planners.design.memory import chain_bytes, refuse_too_many_slots, refuse_too_many_stops
from railcore.planners.design.routes import Routes, fewest_vehicles, new_rows, ways_of

SPARE_SLOTS = 30


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    demand: Demand
    start: Schedule | None  # the trains that the search begins with, in slots from 1
    afresh: bool  # they are only the fixed ones
    routes: Routes
    queueing: Queueing
    demands: Demands
    line: Line
    trains: Records  # the start's, in their slots
    chain_bytes: int  # about

    def planned(self, rows: Records, trains: Records, by_time: bool = True) -> Case:
        """The case with this plan. Starting trains keep their ids and details, and new ones are numbered.

        Without `by_time` they are numbered by slot, which is how the search orders trains that leave together.
        """
        terms, ids, slot = self.line.terms, network_of(self.case).ids, np.flatnonzero(trains["length"])
        new = slot >= terms.first_new
        slot = slot[np.lexsort((np.where(new & by_time, rows["departure_s"][slot * terms.width], slot), new))]
        running, rows = trains[slot], rows[ranges(slot * terms.width, trains["length"][slot])]
        last = np.cumsum(running["length"]) - 1
        known = [] if self.start is None else self.start.train_ids.to_pylist()
        fresh = self._unused_ids()
        names = pa.array([next(fresh) if is_new else known[at - 1] for at, is_new in zip(slot, new)], pa.string())
        capacity = running["vehicles"] * running["seats"]
        columns = {
            "train": names,
            "type": self.case.train_types["type"].take(running["type"]),
            "origin": ids.take(rows["station"][last + 1 - running["length"]]),
            "destination": ids.take(rows["station"][last]),
            "capacity": np.round(capacity, 9),
            "vehicles": ints(running["vehicles"]),
        }
        if self.start is not None:
            like = self.start.details.take(self._models(running))
            own = self.start.details.take(pa.array(slot - 1, mask=new))
            columns |= {name: like[name] for name in ("route", "direction")}
            columns |= {name: own[name] for name in own.column_names if name not in columns}
        timetable = {
            "train": names.take(np.repeat(np.arange(len(slot)), running["length"])),
            "station": ids.take(ints(rows["station"])),
            "arrival_s": ints(rows["arrival_s"]),
            "departure_s": ints(rows["departure_s"]),
            "stops": flags(rows["stops"]),
        }
        return self.case.replace(trains=columns, timetable=timetable, settings={"passengers.model": "queue"})

    def _models(self, trains: Records) -> pa.Array:
        """The starting train whose line each belongs to: the one it is or was copied from, else the most alike."""
        ways, first = self.routes.ways, self.trains["route"][1 : self.line.terms.first_new].tolist()

        def most_alike(route: int) -> int | None:
            tracks = set(ways[route])
            alike = max(sorted(set(first)), key=lambda own: len(tracks & set(ways[own])) / len(tracks | set(ways[own])))
            return None if self.afresh else first.index(alike)

        models = zip(trains["model"].tolist(), trains["route"].tolist())
        return pa.array([model - 1 if model else most_alike(route) for model, route in models], pa.int64())

    def _unused_ids(self) -> Iterator[str]:
        tables = (self.case.trains, self.case.published, self.case.calls)
        taken = {name for table in tables if table is not None for name in table["train"].unique().to_pylist()}
        return (name for number in count(1) if (name := f"D{number}") not in taken)


def sized(schedule: Schedule, routes: Routes) -> tuple[Ints, Floats]:
    """[train] Its vehicles and its places, from whichever of the two the case gives; with neither, the most."""
    seats, design = routes.seats[schedule.type], schedule.case.parameters.design
    known = np.isfinite(schedule.capacity)
    implied = np.where(known, np.ceil(np.round(np.where(known, schedule.capacity, 0) / seats, 6)), design.max_vehicles)
    given = ints(schedule.details["vehicles"], missing=0)
    vehicles = ints(np.clip(np.where(given > 0, given, implied), 1, 10**6))
    return vehicles, np.where(known, schedule.capacity, vehicles * seats)


def pose(
    case: Case, demand: Demand, routes: Routes, start: Schedule | None, origin: Schedule | None, afresh: bool, room: int
) -> Problem:
    """`start` is `origin` clear of conflicts, and `room` the new trains that the first plan may need."""
    design, rules, network = case.parameters.design, case.rules, network_of(case)
    own, width = 0 if start is None else start.trains, int(routes.table["length"].max())
    slots, queueing = 1 + own + own // 2 + room + SPARE_SLOTS, Queueing(case, demand)
    legs = (0 if start is None else int(start.stops.sum())) + room * width // 2
    refuse_too_many_stops(len(queueing.destinations), legs, len(queueing.knots))
    refuse_too_many_slots(slots, width)
    rows, trains, max_fleet = np.zeros(slots * width, ROW), np.zeros(slots, TRAIN), rules.max_fleet
    if start is not None and origin is not None:
        max_fleet = _fill_slots(rows.reshape(slots, width)[1:], trains[1 : 1 + own], routes, start, origin)
    last_s = max(int(demand.end_s.max()), 0 if start is None else int(start.arrival_s.max()))
    change_stops = not rules.no_faster_than_published if design.change_stops is None else design.change_stops
    terms = Terms(
        width=width,
        first_new=1 + own,
        departure_headway_s=rules.departure_headway_s,
        arrival_headway_s=rules.arrival_headway_s,
        turnaround_s=rules.turnaround_s,
        min_dwell_s=rules.min_dwell_s or 0,
        day_start_s=rules.day_start or 0,
        day_end_s=FAR_S if rules.day_end is None else rules.day_end,
        horizon_s=max(last_s, rules.day_end or last_s + int(routes.rows["arrival_s"].max()) * afresh),
        max_wait_s=design.max_wait_s,
        max_shift_s=design.max_shift_s,
        max_fleet=-1 if max_fleet is None else max_fleet,
        max_vehicles=design.max_vehicles,
        change_stops=change_stops,
        elastic=False,
        nuisance=design.transfer_penalty_factor,
        long_wait_weight=design.long_wait_weight,
        cost_per_train=design.cost_per_train,
        cost_per_train_km=design.cost_per_train_km,
        cost_per_vehicle=design.cost_per_vehicle,
        cost_per_vehicle_km=design.cost_per_vehicle_km,
    )
    line = Line(
        terms,
        routes.table,
        routes.rows,
        routes.neighbours,
        rows,
        routes.run_s,
        routes.supplements_s,
        routes.seats,
        floats(network.track_km),
        flags(case.stations["overtaking"]),
        floats([(0, *rules.dwell_thresholds_passengers), rules.dwell_steps_s or (0,)]),
    )
    size = chain_bytes(len(queueing.destinations), legs, len(rows))
    return Problem(case, demand, start, afresh, routes, queueing, queueing.demands(), line, trains, size)


def _fill_slots(slots: Records, trains: Records, routes: Routes, start: Schedule, origin: Schedule) -> int | None:
    """Write the start's trains and the limits that they keep. Returns the limit on the fleet."""
    case, limits, details = start.case, limits_of(start, origin), start.details
    rows = new_rows(case, start.station, routes.usual_dwell_s)
    rows["track"], rows["stops"], rows["run_s"] = start.track, start.stops, limits.pure_run_s
    rows["arrival_s"], rows["departure_s"] = start.arrival_s, start.departure_s
    rows["first_arrival_s"], rows["first_departure_s"] = limits.earliest_s.reshape(-1, 2).T
    rows["last_arrival_s"], rows["last_departure_s"] = limits.latest_s.reshape(-1, 2).T
    for name, limit_s in (("least_dwell_s", limits.least_dwell_s), ("most_dwell_s", limits.most_dwell_s)):
        rows[name] = np.where(start.intermediate, limit_s, rows[name])
    if case.calls is not None:
        for name in ("pickup", "drop_off"):
            rows[name] = gather(flags(case.calls[name]), start.call, True)
    if (published := start.published) is not None:
        for name, missing in (("track", -2), ("arrival_s", 0), ("departure_s", 0)):
            rows[f"published_{name}"] = gather(getattr(published, name), start.published_row, missing)
    rows["excused_s"] = inherited_shortfall_s(start, exchange)
    slots[start.train, np.arange(len(start)) - start.first_row[start.train]] = rows

    number = {way: route for route, way in enumerate(routes.ways)}
    vehicles, places = sized(start, routes)
    trains["route"] = trains["home"] = [number[way] for way in ways_of(start)]
    trains["length"], trains["model"] = np.diff(start.first_row), 1 + np.arange(start.trains)
    trains["type"], trains["start_add_s"], trains["stop_add_s"] = start.type, start.start_add_s, start.stop_add_s
    trains["vehicles"], trains["seats"] = vehicles, places / vehicles
    design, km = case.parameters.design, routes.table["km"][trains["route"]]
    trains["fewest"] = np.minimum(fewest_vehicles(design, km, trains["seats"]), vehicles)
    trains["most"] = np.maximum(design.max_vehicles, vehicles)
    for name in ("fewest", "most"):
        trains[name] = np.where(limits.pinned, vehicles, trains[name])
    trains["earliest_s"] = ints(details["earliest_s"], missing=0)
    trains["latest_s"] = ints(details["latest_s"], missing=FAR_S)
    trains["fixed"], trains["extra"] = limits.pinned, flags(details["extra"])
    trains["kept"] = limits.pinned | _kept(start, origin if published is None else published)
    return limits.max_fleet


def _kept(start: Schedule, reference: Schedule) -> np.ndarray:
    """[train] It opens or closes the day of a service that must keep its ends, or is off its published way."""
    same = positions(reference.train_ids, start.train_ids)
    kept, ways = np.zeros(start.trains + 1, bool), [*ways_of(start), ()]
    kept[same] = [way != ways[train] for way, train in zip(ways_of(reference), same)]
    if start.case.rules.keep_first_and_last:
        for service, before in reference.services.items():
            if len(before) >= FEWEST_TRAINS_TO_KEEP_ENDS and (now := start.services.get(service)):
                for schedule, trains, index in ((reference, before, same), (start, now, np.arange(start.trains))):
                    leaves_s = schedule.departure_s[schedule.origin_row[trains]]
                    kept[index[[trains[leaves_s.argmin()], trains[leaves_s.argmax()]]]] = True
    return kept[:-1]
