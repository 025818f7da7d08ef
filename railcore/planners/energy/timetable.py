"""A plan as a case: every train that leaves an end of its line in the period."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Ints, ints, occurrence
from railcore.model.case import Case
from railcore.model.demand import HOUR_S
from railcore.model.schedule import Schedule
from railcore.model.tables import TABLES
from railcore.planners.energy.metro import Metro
from railcore.planners.energy.plan import EnergyPlan


class FirstTrain(NamedTuple):
    """The rows of the first train of one line and direction. Times are counted from the start of the period."""

    station: Ints
    stops: Flags
    arrival_s: Ints
    departure_s: Ints


def planned_case(plan: EnergyPlan) -> Case:
    """Each line is a train type, whose run times are those of its fastest levels."""
    metro = plan.metro
    case = metro.case
    options = case.parameters.energy
    trains, timetables = zip(*_trains_of_each_way(plan))
    start_s = options.period_start or 0
    settings: dict[str, Any] = {
        "rules.repeating": True,
        "rules.day_start": start_s,
        "rules.day_end": start_s + options.period_s,
        "rules.turnaround_s": int(metro.turnaround_s.min()),
    }
    of_old_trains = [name for name in case.tables if any(column.name == "train" for column in TABLES[name].columns)]
    turnaround_column = case.lines.column_names.index("turnaround_s")
    tables: dict[str, Any] = dict.fromkeys(of_old_trains) | {
        "lines": case.lines.set_column(turnaround_column, "turnaround_s", pa.array(metro.turnaround_s)),
        "train_types": {"type": metro.ids, "capacity": case.lines["capacity"]},
        "run_times": _fastest_runs(metro),
        "trains": pa.concat_tables(trains),
        "timetable": pa.concat_tables(timetables),
    }
    planned = case.replace(settings=settings, **tables)
    if case.rules.dwell_steps_s:
        return planned.replace(steady_flows=_steady_flows(plan, Schedule.of(planned)))
    return planned


def _trains_of_each_way(plan: EnergyPlan) -> Iterator[tuple[pa.Table, pa.Table]]:
    """The trains of each line and direction, and their timetable."""
    metro = plan.metro
    options = metro.case.parameters.energy
    station_ids = metro.network.ids
    routes = metro.case.lines["route"].to_pylist()
    _, segment_end_s = metro.segment_times_s(plan.run_s)
    start_s = options.period_start or 0
    to_step_s = -start_s % metro.step_s  # the period need not start on one
    for way in range(2 * len(metro.loops)):
        line, direction = divmod(way, 2)
        first = _first_train(plan, way, segment_end_s)
        headway_s = int(plan.headway_s[line])
        starts_s = np.arange((to_step_s + first.departure_s[0]) % headway_s, options.period_s, headway_s)
        shift_s = start_s + starts_s[:, None] - first.departure_s[0]
        count = len(starts_s)
        prefix = f"{metro.ids[line]}-{'AB'[direction]}"
        names = pa.array([f"{prefix}{number:02}" for number in range(1, count + 1)], pa.string())
        in_common = {
            "type": metro.ids[line],
            "origin": station_ids[first.station[0]].as_py(),
            "destination": station_ids[first.station[-1]].as_py(),
            "route": routes[line] or metro.ids[line],
            "direction": str(direction),
        }
        timetable = {
            "train": names.take(np.repeat(np.arange(count), len(first.station))),
            "station": station_ids.take(np.tile(first.station, count)),
            "arrival_s": np.maximum(first.arrival_s + shift_s, 0).ravel(),
            "departure_s": (first.departure_s + shift_s).ravel(),
            "stops": np.tile(first.stops, count),
        }
        trains = {"train": names} | {name: pa.repeat(value, count) for name, value in in_common.items()}
        yield pa.table(trains), pa.table(timetable)


def _first_train(plan: EnergyPlan, way: int, segment_end_s: Ints) -> FirstTrain:
    """It has a row for its origin, and one for the end of each segment."""
    metro = plan.metro
    segments = metro.segments
    origin = metro.loops.first_of_way[way]
    segment = np.arange(segments.first_of_way[way], segments.first_of_way[way + 1])
    track = segments.track[segment]
    last_platform = metro.loops.track_platform[track]
    ends_track = segments.first[track + 1] == segment + 1
    departure_s = plan.departure_s
    arrival_s = departure_s[last_platform] + segment_end_s[segment]
    dwell_s = np.where(ends_track, plan.dwell_s[last_platform + 1], 0)
    return FirstTrain(
        station=np.append(metro.loops.station[origin], metro.network.track_to[segments.network_track[segment]]),
        stops=np.append(True, ends_track),
        arrival_s=np.append(departure_s[origin] - plan.dwell_s[origin], arrival_s),
        departure_s=np.append(departure_s[origin], arrival_s + dwell_s),
    )


def _fastest_runs(metro: Metro) -> pa.Table:
    segments = metro.segments
    network = metro.network
    runs = pa.table(
        {
            "from": network.ids.take(network.track_from[segments.network_track]),
            "to": network.ids.take(network.track_to[segments.network_track]),
            "type": pa.array(metro.ids).take(segments.line),
            "run_s": metro.segment_run_s(metro.run_s[:, 0]),
        }
    )
    least = runs.group_by(["from", "to", "type"], use_threads=False).aggregate([("run_s", "min")])
    return least.rename_columns({"run_s_min": "run_s"})


def untimetabled_segments(metro: Metro) -> list[int]:
    """One for each track of the network that a line runs on, and no train of the case's timetable does."""
    if not metro.case.timetable:
        return []
    tracks, segment = np.unique(metro.segments.network_track, return_index=True)
    return segment[~np.isin(tracks, Schedule.of(metro.case).track)].tolist()


def _steady_flows(plan: EnergyPlan, schedule: Schedule) -> pa.Table:
    """Those who board and alight at each stop of the plan's timetable."""
    loops = plan.metro.loops
    exchange = (plan.loads.boarding + plan.loads.alighting) * plan.headway_s[loops.platform_line] / HOUR_S
    calls = np.flatnonzero(schedule.stops)
    train = schedule.train[calls]
    way = 2 * schedule.type + ints(schedule.details["direction"])
    platform = loops.first_of_way[way[train]] + occurrence(train)
    return pa.table(
        {
            "train": schedule.train_ids.take(train),
            "station": plan.metro.network.ids.take(schedule.station[calls]),
            "visit": schedule.visit[calls],
            "passengers": exchange[platform],
        }
    )
