"""The routes that trains may take, each with the cost and the times of a new all-stop train."""

import math
from dataclasses import dataclass

import numpy as np

from railcore.kernels.design.plan import ROUTE, ROUTE_ROW, USUAL
from railcore.kernels.runtime.records import Records
from railcore.model.arrays import Floats, Ints, flags, gather, ints, offsets
from railcore.model.case import Case, network_of
from railcore.model.errors import InputError, counted
from railcore.model.schedule import Schedule
from railcore.planners.design.new_trains import (
    pure_runs_s,
    type_supplements_s,
    types_by_preference,
    usual_dwell_s,
    vehicle_seats,
)
from railcore.planners.design.operator_costs import fewest_vehicles, running_and_vehicle_costs
from railcore.planners.design.track_paths import TrackPath, paths_between_turnbacks, paths_of, sharing_an_end


@dataclass(frozen=True, kw_only=True)
class CandidateRoutes:
    """A route is *open* to new trains if it joins two turnback stations, has run times and can pay its way."""

    paths: list[TrackPath]  # [route]: the start's own, then those between turnback stations
    table: Records  # [route]
    rows: Records  # of an all-stop train on each route that leaves at 0
    neighbours: Ints  # for each route in turn, those that a train on it may change to
    run_s: Ints  # [LEAST or USUAL, type, track]
    supplements_s: Ints  # [type, 2]: for starting and for stopping
    seats: Floats  # [type], in a vehicle

    def rows_of(self, route: int) -> Records:
        first = self.table["first"][route]
        return self.rows[first : first + self.table["length"][route]]

    @property
    def origin_rows(self) -> Records:
        return self.rows[self.table["first"]]

    @property
    def final_rows(self) -> Records:
        return self.rows[self.table["first"] + self.table["length"] - 1]

    def sums(self, values: Floats) -> Floats:
        """[route] The sum of `values[track]` over its tracks."""
        return np.add.reduceat(gather(values, self.rows["track"], 0), self.table["first"])


def find_routes(case: Case, start: Schedule | None, afresh: bool) -> CandidateRoutes:
    """`start` is the case's timetable. With `afresh` it is to be set aside, so some route must be open."""
    design = case.parameters.design
    turnback = flags(case.stations["turnback"])
    if afresh and turnback.sum() < 2:
        raise InputError(
            f"design needs two turnback stations or more, where trains may start and end, and the case has "
            f"{turnback.sum() or 'none'}. Set the column turnback of stations to 1 for them."
        )
    own_paths = paths_of(start)
    paths = list(dict.fromkeys(own_paths + paths_between_turnbacks(case, own_paths)))
    if not paths:
        raise InputError("No sections join two turnback stations without a reversal, so no train can run.")

    table, rows = _lay_out(case, paths)
    run_s = pure_runs_s(case, start)
    supplements_s = type_supplements_s(case)
    seats = vehicle_seats(case)
    table["type"] = _first_type_with_runs(table, rows, types_by_preference(case, start), run_s[USUAL])
    table["running_cost"], table["vehicle_cost"] = running_and_vehicle_costs(design, table["km"])
    fewest = fewest_vehicles(design, table["km"], seats[table["type"]])
    table["fewest"] = np.minimum(fewest, design.max_vehicles + 1)

    stations = np.split(rows["station"], table["first"][1:])
    joins_turnbacks = flags([turnback[along[0]] and turnback[along[-1]] for along in stations])
    can_be_run = joins_turnbacks & (table["type"] >= 0)
    table["open"] = can_be_run & (fewest <= design.max_vehicles)
    if afresh and not table["open"].any():
        raise InputError(_why_no_route(case, table[can_be_run], fewest[can_be_run]))
    _write_times(case, table, rows, run_s[USUAL], usual_dwell_s(case, start))

    # A train that changes its route finds its rows by their stations, so none may come twice.
    has_no_loop = flags([len(set(along)) == len(along) for along in stations])
    is_own = np.arange(len(paths)) < len(set(own_paths))
    neighbours = sharing_an_end(paths, has_no_loop & (table["open"] | is_own))
    table["neighbours"] = [len(others) for others in neighbours]
    table["first_neighbour"] = offsets(table["neighbours"])[:-1]
    return CandidateRoutes(
        paths=paths,
        table=table,
        rows=rows,
        neighbours=ints([other for others in neighbours for other in others]),
        run_s=run_s,
        supplements_s=supplements_s,
        seats=seats,
    )


def _lay_out(case: Case, paths: list[TrackPath]) -> tuple[Records, Records]:
    """The routes with their rows, km and way back, and the rows with their stations and tracks. All else is 0."""
    network = network_of(case)
    track = ints([track for path in paths for track in (*path, -1)])
    rows = np.zeros(len(track), ROUTE_ROW)
    rows["track"] = track
    rows["station"] = np.where(track >= 0, network.track_from[track], network.track_to[np.roll(track, 1)])

    table = np.zeros(len(paths), ROUTE)
    table["length"] = [len(path) + 1 for path in paths]
    table["first"] = offsets(table["length"])[:-1]
    number = {path: route for route, path in enumerate(paths)}
    table["back"] = [number.get(tuple(track ^ 1 for track in reversed(path)), -1) for path in paths]
    table["km"] = np.add.reduceat(gather(network.track_km, track, 0), table["first"])
    return table, rows


def _first_type_with_runs(table: Records, rows: Records, types: Ints, run_s: Ints) -> Ints:
    """[route] The first of these types that has a `run_s[type, track]` for each of its tracks, or -1."""
    track = rows["track"]
    row_has_run = (run_s[types][:, track] >= 0) | (track < 0)  # [type, row]
    route_has_runs = np.logical_and.reduceat(row_has_run, table["first"], axis=1)
    return np.where(route_has_runs.any(axis=0), types[route_has_runs.argmax(axis=0)], -1)


def _write_times(case: Case, table: Records, rows: Records, run_s: Ints, dwell_s: Ints) -> None:
    """Overwrite the rows' times with those of a train of the route's type that leaves at 0 and stops where it may."""
    track = rows["track"]
    train_type = np.repeat(table["type"], table["length"])
    is_intermediate = (track >= 0) & (np.roll(track, 1) >= 0)
    stops = flags(case.stations["public"])[rows["station"]] | ~is_intermediate
    row_dwell_s = np.where(is_intermediate & stops, dwell_s[rows["station"]], 0)
    start_add_s, stop_add_s = type_supplements_s(case)[train_type].T
    run_from_s = run_s[train_type, track] + start_add_s * stops + stop_add_s * np.roll(stops, -1)
    run_to_s = np.roll(np.where(track >= 0, run_from_s, 0), 1)
    from_last_stop_s = np.diff(np.cumsum(run_to_s)[stops], prepend=0)
    run_to_s[stops] += -from_last_stop_s % case.rules.step_s
    elapsed_s = np.cumsum(run_to_s + row_dwell_s)  # over all routes, end to end
    rows["departure_s"] = elapsed_s - np.repeat(elapsed_s[table["first"]], table["length"])
    rows["arrival_s"] = rows["departure_s"] - row_dwell_s


def _why_no_route(case: Case, routes: Records, fewest: Floats) -> str:
    design = case.parameters.design
    if len(routes) == 0:
        return (
            "No route between two turnback stations has a run time for each of its sections. Give the type of "
            "design.train_type, or else the first, a speed_kmh in train_types or rows in run_times."
        )
    best = np.lexsort((-routes["km"], fewest))[0]
    why = (
        f"it would take {counted(int(fewest[best]), 'vehicle')}, and design.max_vehicles is {design.max_vehicles}"
        if math.isfinite(fewest[best])
        else "a vehicle costs more than its seats can earn"
    )
    return (
        f"No route can pay its way under these costs, even with full trains. On the best, "
        f"of {routes['km'][best]:g} km, {why}. Lower the costs, raise design.fare_per_km, or set that to none."
    )
