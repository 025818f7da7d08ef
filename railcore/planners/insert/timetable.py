"""The case with a scheme's trains in it."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.case import Case, network_of
from railcore.model.schedule import type_run_s
from railcore.operations.events import at_event_times, event_times
from railcore.planners.insert.line import Line
from railcore.planners.insert.market import Pool
from railcore.planners.insert.schemes import Outcome


def planned_case(line: Line, pool: Pool, outcome: Outcome) -> Case:
    start, path, case, times = line.start, line.path, line.start.case, outcome.retiming.times
    if not outcome.scheme:
        return case
    time_s = event_times(start)
    for train in outcome.retiming.adjusted:
        time_s[2 * start.first_row[train] : 2 * start.first_row[train + 1]] = times[train]
    new = [line.existing + candidate for candidate in outcome.scheme]
    names, stations = [line.names[train] for train in new], network_of(case).ids.take(path.station).to_pylist()
    rows = [
        {"train": name, "station": station, "arrival_s": arrival_s, "departure_s": departure_s, "stops": stops}
        for train, name in zip(new, names)
        for station, (arrival_s, departure_s), stops in zip(
            stations, times[train].reshape(-1, 2).tolist(), path.stops.tolist()
        )
    ]
    train_type, tables = _train_type(line)
    model = start.details.slice(path.model, 1).to_pylist()[0] if path.model >= 0 else {}
    shared = {"type": train_type, "origin": stations[0], "destination": stations[-1], "fixed": False, "extra": True}
    shared |= {column: model.get(column) for column in ("route", "direction")}
    trains = [
        {"train": name, "vehicles": int(cars.sum()), "capacity": float(places.sum()), **shared}
        for name, cars, places in zip(names, pool.cars(len(new)), pool.places(len(new)))
    ]
    if case.trips is not None:
        told: dict[str, Any] = next((row for row in case.trips.to_pylist() if row["train"] == model.get("train")), {})
        told |= {"headsign": line.places[path.station[-1]], "short_name": None}
        tables["trips"] = _with(case.trips, [told | {"train": name} for name in names])
    timetable = _with(at_event_times(start, time_s).table(), rows)
    return case.replace(trains=_with(case.trains, trains), timetable=timetable, **tables)


def _with(table: pa.Table, rows: list[dict[str, Any]]) -> pa.Table:
    return pa.concat_tables([table, pa.Table.from_pylist(rows, table.schema)])


def _train_type(line: Line) -> tuple[str, dict[str, Any]]:
    """The new trains' type. Where they copy a train that is quicker than its own type, they get one to themselves."""
    case, path, ids = line.start.case, line.path, network_of(line.start.case).ids.to_pylist()
    own, track = case.train_types.slice(path.type, 1).to_pylist()[0], path.track[:-1]
    usual_s = type_run_s(case, np.full(len(track), path.type), track)
    if ((usual_s >= 0) & (usual_s <= path.pure_run_s[:-1])).all():
        return own["type"], {}
    name = f"{own['type']} like {line.names[path.model]}"
    while name in case.train_types["type"].to_pylist():
        name += "'"
    runs = sorted(zip(path.pure_run_s.tolist(), path.station[:-1].tolist(), path.station[1:].tolist()), reverse=True)
    quickest_s = {(ids[here], ids[there]): run_s for run_s, here, there in runs}
    rows = [{"from": here, "to": there, "type": name, "run_s": run_s} for (here, there), run_s in quickest_s.items()]
    return name, {
        "train_types": _with(case.train_types, [own | {"type": name}]),
        "run_times": pa.Table.from_pylist(rows) if case.run_times is None else _with(case.run_times, rows),
    }
