"""From a case to the problem that the search is set: what it starts from, and what has to be assumed for that."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import flags, floats
from railcore.model.case import Case, network_of
from railcore.model.demand import spread_demand
from railcore.model.errors import InfeasibleError, InputError, counted, listing
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import Constraints
from railcore.operations.repair import repaired_for_passengers
from railcore.passengers.queue import exchange
from railcore.planners.design.first import regular_trains, track_flows
from railcore.planners.design.honoured import plans_from_nothing
from railcore.planners.design.memory import refuse_too_many_stops
from railcore.planners.design.problem import Problem, own_constraints, pose
from railcore.planners.design.routes import Routes, find_routes
from railcore.planners.design.slots import sized

ROOM = 3  # trains that a plan may have, for each of the first plan's


class Start(NamedTuple):
    problem: Problem
    before: Schedule | None  # the case's timetable, with the vehicles of its trains
    notices: list[str]


def refuse_if_plainly_too_large(case: Case) -> None:
    """Before anyone is assigned, which takes most of a minute on a case of that size."""
    timetable = case.published if case.timetable is None else case.timetable
    if timetable is not None and not case.parameters.design.from_nothing:
        destinations = len(np.unique(spread_demand(case)[0].destination))
        refuse_too_many_stops(destinations, int(flags(timetable["stops"]).sum()))


def prepare(case: Case, run: Run) -> Start:
    design = case.parameters.design
    if case.timetable is None and case.published is not None and case.trains is not None:
        case = case.replace(timetable=case.published)
    if case.published is not None and case.trains is not None and case.published_routes is None:
        # The plan may take published trains off, and their routes would go with them.
        case = case.replace(published_routes=case.trains.select(["train", "route", "direction"]))
    demand, notices = spread_demand(case)
    if not len(demand.row):
        raise InputError("design needs passengers, and no row of the demand has any who go anywhere.")
    before = Schedule.of(case) if case.timetable is not None and len(case.timetable) else None
    afresh = plans_from_nothing(case)
    routes = find_routes(case, before, afresh)
    if before is not None:
        before = _with_vehicles(before, routes, notices)
        case = before.case
    elif case.trains is not None and len(case.trains):
        notices.append(f"Set aside the case's {counted(len(case.trains), 'train')}, which have no timetable.")

    origin = before if before is None or not afresh else _fixed_trains(case)
    own = own_constraints(case, origin, before)
    most = case.rules.max_fleet
    if most is not None and own.pools.max_fleet > most:
        needed = own.pools.max_fleet
        notices.append(f"The published timetable needs {needed:,} trainsets, so that is the limit, not {most:,}.")
    start = origin if origin is None or afresh else _repaired(origin, own, run, notices)
    room = 0
    if afresh:
        weights = (design.operator_weight, *design.sweep_weights)
        room = ROOM * len(regular_trains(case, demand, routes, min(weights)))
        notices += _beyond_reach(case, routes, track_flows(case, demand))
    problem = pose(case, demand, routes, start=start, origin=origin, own=own, afresh=afresh, room=room)
    return Start(problem, before, notices)


def _repaired(schedule: Schedule, constraints: Constraints, run: Run, notices: list[str]) -> Schedule:
    if not (conflicts := len(new_conflicts(find_conflicts(schedule, start=schedule, exchange=exchange)))):
        return schedule
    run.report("repairing")
    notices.append(f"The search began from the timetable with its {counted(conflicts, 'conflict')} repaired.")
    try:
        return repaired_for_passengers(schedule, constraints, run, exchange)
    except InfeasibleError as error:
        raise InfeasibleError(f"{error} design.from_nothing sets this timetable aside.") from None


def _with_vehicles(schedule: Schedule, routes: Routes, notices: list[str]) -> Schedule:
    case, (vehicles, places) = schedule.case, sized(schedule, routes)
    if unknown := schedule.details["vehicles"].null_count:
        guessed = flags(schedule.details["vehicles"].is_null())
        notices.append(
            f"Assumed the lengths of {counted(unknown, 'train')}: {_between(vehicles[guessed])} vehicles of "
            f"{_between((places / vehicles)[guessed])} places. Savings on vehicles are measured from that. "
            "The column vehicles of trains gives the real lengths."
        )
    columns = dict(zip(schedule.details.column_names, schedule.details.columns))
    return Schedule.of(case.replace(trains=columns | {"vehicles": vehicles, "capacity": places}))


def _between(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.0f}" for value in (values.min(), values.max())))


def _fixed_trains(case: Case) -> Schedule | None:
    fixed = case.trains.filter(case.trains["fixed"])
    rows: pa.Table = case.timetable.filter(pc.is_in(case.timetable["train"], fixed["train"].combine_chunks()))
    return Schedule.of(case, rows) if len(rows) else None


def _beyond_reach(case: Case, routes: Routes, flows: np.ndarray) -> list[str]:
    """Sections that passengers need and no new train may use."""
    network, served = network_of(case), np.zeros(len(flows) + 1, bool)
    served[routes.rows["track"][np.repeat(routes.table["open"], routes.table["length"])]] = True
    sections = np.unique(np.flatnonzero((floats(flows) > 0) & ~served[:-1]) // 2 * 2)
    names = [f"{network.names[network.track_from[at]]} - {network.names[network.track_to[at]]}" for at in sections]
    return [f"No route that joins two turnback stations, and can pay, runs over {listing(names)}."] * bool(names)
