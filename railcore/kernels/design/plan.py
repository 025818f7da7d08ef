"""A service whose trains come and go, on the shared timetable.

Each train has a *slot*: a number, and rows for as many stations as the longest route has. Slot 0 stays empty. A slot's
constraints are written only while it is vacant, and a train that changes its route moves to another slot. So the
timetable's own undo takes back any move.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, pasted, subkernel
from railcore.kernels.runtime.records import Records, record
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.constraints import Constraints
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.moves import MoveSettings
from railcore.model.arrays import Flags, Floats, Ints

LEAST, USUAL = range(2)  # of a type's run times
NEXT, PREVIOUS = range(2)  # of a train in its working
NO_PATTERN = -1

# `own` is its number in the start, and `model` that of the starting train that it is or was copied from; else -1.
# Its `line` gives it its published route and its class of stock; see `planners.design.lines`.
# `fewest` and `most` are vehicles. `earliest_s` and `latest_s` bound its departure, wherever its route begins.
TRAIN = record(
    float64="running_cost vehicle_cost", int32="route own model line pattern type fewest most earliest_s latest_s"
)
# `fewest` is the vehicles with which it pays its way. `type` and `line` are those that a new train on it has.
# `back` is the route that runs the other way, or -1.
ROUTE = record(
    float64="km running_cost vehicle_cost",
    int32="first length fewest type line back first_neighbour neighbours",
    bool="open",
)
# Of an all-stop train that leaves the route's origin at 0. `track` is the one it leaves on, or -1.
ROUTE_ROW = record(int32="station track arrival_s departure_s")


@by_reference
class Catalogue(NamedTuple):
    """The trains that may be run. Nothing here changes."""

    routes: Records
    route_rows: Records
    route_constraints: Constraints  # of a new all-stop train on each route, row for row
    neighbours: Ints  # for each route, those that share an end and a stretch with it
    own_constraints: Constraints  # of the start's trains
    own_rows: Records  # their stops, and who may board and alight there
    own_route: Ints  # [train of the start]
    line_pool: Ints  # [line, level]: of a new train
    line_class: Ints  # [line]
    may_run: Flags  # [class, route]
    run_s: Ints  # [LEAST or USUAL, type, track]: the pure run; -1 if unknown
    supplements_s: Ints  # [type, 2]: for starting and for stopping
    seats: Floats  # [type], in a vehicle
    track_km: Floats
    least_dwell_s: int
    day_start_s: int
    day_end_s: int
    max_vehicles: int
    change_stops: bool


@by_reference
class ServicePlan(NamedTuple):
    timetable: EditableTimetable
    trains: Records  # [slot]
    rows: Records  # the very array that the simulation has: the timetable as last priced
    settings: MoveSettings
    picked: Ints  # [2, slot]: scratch for some trains and a time for each. Nothing lasts in it between calls
    workings: Ints  # [NEXT or PREVIOUS, slot]: scratch for `write_workings`. No slots if lengths change freely
    sets_needed: Ints  # [pool]: scratch


@pasted
def route_rows_of(catalogue: Catalogue, route: int) -> Records:
    first = catalogue.routes[route].first
    return catalogue.route_rows[first : first + catalogue.routes[route].length]


@pasted
def priced_rows_of(plan: ServicePlan, slot: int) -> Records:
    trains = plan.timetable.constraints.trains
    return plan.rows[trains.first_row[slot] : trains.end_row[slot]]


@subkernel
def position_of(rows: Records, station: int) -> int:
    """Of the first of these rows at a station, or -1."""
    for position in range(len(rows)):
        if rows[position].station == station:
            return position
    return -1


@inlined
def train_cost(trains: Records, vehicles: Ints, slot: int) -> float:
    return trains[slot].running_cost + trains[slot].vehicle_cost * vehicles[slot] if vehicles[slot] else 0.0
