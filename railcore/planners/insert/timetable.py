"""The case with a scheme's trains in it."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.case import Case, network_of
from railcore.model.schedule import type_run_s
from railcore.operations.events import at_event_times, event_times
from railcore.planners.insert.cars import CarPool
from railcore.planners.insert.problem import InsertionProblem
from railcore.planners.insert.retiming import Retiming
from railcore.planners.insert.schemes import FeasibleScheme


def planned_case(problem: InsertionProblem, pool: CarPool, chosen: FeasibleScheme) -> Case:
    case = problem.start.case
    if not chosen.scheme:
        return case
    new_trains = [problem.train_of(candidate) for candidate in chosen.scheme]
    new_ids = [problem.train_ids[train] for train in new_trains]
    train_type, tables = _train_type(problem)
    tables["trains"] = _trains(problem, pool, new_ids, train_type)
    tables["timetable"] = _timetable(problem, chosen.retiming, new_trains)
    if case.trips is not None:
        tables["trips"] = _trips(problem, case.trips, new_ids)
    return case.replace(**tables)


def _appended(table: pa.Table, rows: list[dict[str, Any]]) -> pa.Table:
    return pa.concat_tables([table, pa.Table.from_pylist(rows, table.schema)])


def _station_ids(problem: InsertionProblem) -> list[str]:
    """[station of the route]"""
    return network_of(problem.start.case).ids.take(problem.path.station).to_pylist()


def _timetable(problem: InsertionProblem, retiming: Retiming, new_trains: list[int]) -> pa.Table:
    start = problem.start
    time_s = event_times(start)
    for train in retiming.times.keys() - new_trains:
        time_s[2 * start.first_row[train] : 2 * start.first_row[train + 1]] = retiming.times[train]
    stations = _station_ids(problem)
    rows = []
    for train in new_trains:
        row_times_s = retiming.times[train].reshape(-1, 2).tolist()
        for station, (arrival_s, departure_s), stops in zip(stations, row_times_s, problem.path.stops.tolist()):
            rows.append(
                {
                    "train": problem.train_ids[train],
                    "station": station,
                    "arrival_s": arrival_s,
                    "departure_s": departure_s,
                    "stops": stops,
                }
            )
    return _appended(at_event_times(start, time_s).table(), rows)


def _trains(problem: InsertionProblem, pool: CarPool, new_ids: list[str], train_type: str) -> pa.Table:
    similar_train = problem.path.similar_train
    similar = problem.start.details.slice(similar_train, 1).to_pylist()[0] if similar_train >= 0 else {}
    stations = _station_ids(problem)
    rows = [
        {
            "train": train_id,
            "type": train_type,
            "origin": stations[0],
            "destination": stations[-1],
            "route": similar.get("route"),
            "direction": similar.get("direction"),
            "vehicles": int(cars.sum()),
            "capacity": float(capacity.sum()),
            "fixed": False,
            "extra": True,
        }
        for train_id, cars, capacity in zip(new_ids, pool.cars(len(new_ids)), pool.capacity(len(new_ids)))
    ]
    return _appended(problem.start.case.trains, rows)


def _trips(problem: InsertionProblem, trips: pa.Table, new_ids: list[str]) -> pa.Table:
    """The new trains copy the trip of the similar train, but for its headsign and its name."""
    path = problem.path
    similar_id = problem.train_ids[path.similar_train] if path.similar_train >= 0 else None
    trip: dict[str, Any] = next((row for row in trips.to_pylist() if row["train"] == similar_id), {})
    trip["headsign"] = problem.station_names[path.station[-1]]
    trip["short_name"] = None
    return _appended(trips, [trip | {"train": train_id} for train_id in new_ids])


def _train_type(problem: InsertionProblem) -> tuple[str, dict[str, Any]]:
    """The new trains' type, and the tables that change for it.

    Where they copy a train that is quicker than its own type, they get a type to themselves.
    """
    case = problem.start.case
    path = problem.path
    type_row = case.train_types.slice(path.type, 1).to_pylist()[0]
    track = path.track[:-1]
    usual_run_s = type_run_s(case, np.full(len(track), path.type), track)
    if ((usual_run_s >= 0) & (usual_run_s <= path.pure_run_s[:-1])).all():
        return type_row["type"], {}

    name = f"{type_row['type']} like {problem.train_ids[path.similar_train]}"
    while name in case.train_types["type"].to_pylist():
        name += "'"
    ids = network_of(case).ids.to_pylist()
    runs = zip(path.pure_run_s.tolist(), path.station[:-1].tolist(), path.station[1:].tolist())
    # Of two runs over one track, the quicker comes later, and so stays.
    quickest_s = {(ids[here], ids[there]): run_s for run_s, here, there in sorted(runs, reverse=True)}
    rows = [{"from": here, "to": there, "type": name, "run_s": run_s} for (here, there), run_s in quickest_s.items()]
    return name, {
        "train_types": _appended(case.train_types, [type_row | {"type": name}]),
        "run_times": pa.Table.from_pylist(rows) if case.run_times is None else _appended(case.run_times, rows),
    }
