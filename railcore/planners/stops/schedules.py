"""Between a schedule's rows and a corridor's arrays."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import floats, ints, positions
from railcore.model.schedule import Schedule
from railcore.planners.stops.corridor import ARRIVALS, DEPARTURES, Corridor, StopPlan


def rows_to_grid(corridor: Corridor, schedule: Schedule, values: Any) -> Any:
    """[train, station] Values of the schedule's rows, with zero off each train's way."""
    grid = np.zeros(corridor.visits.shape, values.dtype)
    grid[corridor.visits] = values[np.isin(schedule.train, corridor.train)]
    return grid


def plan_of_timetable(corridor: Corridor, start: Schedule) -> StopPlan:
    """The starting timetable, rounded down to ticks. It need not keep the corridor's limits."""
    arrival_s = rows_to_grid(corridor, start, start.arrival_s)
    departure_s = rows_to_grid(corridor, start, start.departure_s)
    time_s = np.stack([arrival_s, departure_s], axis=2).reshape(corridor.trains, -1)
    calls = rows_to_grid(corridor, start, start.stops)
    return StopPlan(time=time_s // corridor.tick_s, calls=calls, type=corridor.type)


def schedule_of_plans(schedule: Schedule, plans: list[tuple[Corridor, StopPlan]]) -> Schedule:
    """The schedule that the corridors were built from, with their plans' times, stops and types."""
    arrival_s = np.zeros(len(schedule), np.int64)
    departure_s = np.zeros(len(schedule), np.int64)
    stops = schedule.stops.copy()
    types = schedule.type.copy()
    types_in_use = np.unique(schedule.type)
    for corridor, plan in plans:
        rows = np.isin(schedule.train, corridor.train)
        arrival_s[rows] = plan.time[:, ARRIVALS][corridor.visits] * corridor.tick_s
        departure_s[rows] = plan.time[:, DEPARTURES][corridor.visits] * corridor.tick_s
        stops[rows] = plan.calls[corridor.visits]
        types[corridor.train] = types_in_use[plan.type]
    timetable = schedule.retimed(ints(arrival_s), ints(departure_s), stops).table()
    return Schedule.of(schedule.case.replace(trains=trains_with_types(schedule, types), timetable=timetable))


def trains_with_types(schedule: Schedule, types: Any) -> pa.Table:
    """The case's trains, given a row of `train_types` for each train of the schedule. A train keeps its seats."""
    case = schedule.case
    train = positions(case.trains["train"], schedule.train_ids)
    new_type = np.asarray(types)[train]
    seats = schedule.capacity[train]
    seats_of_new_type = floats(case.train_types["capacity"], missing=np.inf)[new_type]
    would_change = (new_type != schedule.type[train]) & (seats_of_new_type != seats)
    own_seats = np.where(would_change & np.isfinite(seats), seats, floats(case.trains["capacity"], missing=np.nan))
    columns = {"type": case.train_types["type"].take(new_type), "capacity": pa.array(own_seats, from_pandas=True)}
    return pa.table({name: columns.get(name, case.trains[name]) for name in case.trains.column_names})
