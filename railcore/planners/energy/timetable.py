"""A plan as a case: every train that leaves an end of its line in the period."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Ints, ints, occurrence
from railcore.model.case import Case
from railcore.model.demand import HOUR_S
from railcore.model.schedule import Schedule
from railcore.model.tables import TABLES
from railcore.planners.energy.metro import Metro
from railcore.planners.energy.plan import Plan


def planned_case(plan: Plan) -> Case:
    """Each line is a train type, whose run times are those of its fastest levels."""
    metro, case, options = plan.metro, plan.metro.case, plan.metro.case.parameters.energy
    trains, timetables = zip(*_ways(plan))
    start_s = options.period_start or 0
    settings: dict[str, Any] = {
        "rules.repeating": True,
        "rules.day_start": start_s,
        "rules.day_end": start_s + options.period_s,
        "rules.turnaround_s": int(metro.turnaround_s.min()),
    }
    of_old_trains = [name for name in case.tables if any(column.name == "train" for column in TABLES[name].columns)]
    turnaround = case.lines.column_names.index("turnaround_s")
    tables: dict[str, Any] = dict.fromkeys(of_old_trains) | {
        "lines": case.lines.set_column(turnaround, "turnaround_s", pa.array(metro.turnaround_s)),
        "train_types": {"type": metro.ids, "capacity": case.lines["capacity"]},
        "run_times": _fastest_runs(metro),
        "trains": pa.concat_tables(trains),
        "timetable": pa.concat_tables(timetables),
    }
    planned = case.replace(settings=settings, **tables)
    if case.rules.dwell_steps_s:
        return planned.replace(steady_flows=_steady_flows(plan, Schedule.of(planned)))
    return planned


def _ways(plan: Plan) -> Iterator[tuple[pa.Table, pa.Table]]:
    """The trains of each line and direction, and their timetable."""
    metro, loops, ids = plan.metro, plan.metro.loops, plan.metro.network.ids
    options, routes = metro.case.parameters.energy, metro.case.lines["route"].to_pylist()
    piece_ends_s = metro.piece_times_s(plan.run_s)[1]
    for way in range(2 * len(loops)):
        line, direction = divmod(way, 2)
        station, stops, arrival_s, departure_s = _first_train(plan, way, piece_ends_s)
        headway_s = int(plan.headway_s[line])
        offset_s = np.arange(departure_s[0] % headway_s, options.period_s, headway_s) - departure_s[0]
        shift_s = (options.period_start or 0) + offset_s[:, None]
        count = len(shift_s)
        names = pa.array([f"{metro.ids[line]}-{'AB'[direction]}{n + 1:02}" for n in range(count)], pa.string())
        alike = {
            "type": metro.ids[line],
            "origin": ids[station[0]].as_py(),
            "destination": ids[station[-1]].as_py(),
            "route": routes[line] or metro.ids[line],
            "direction": str(direction),
        }
        timetable = {
            "train": names.take(np.repeat(np.arange(count), len(station))),
            "station": ids.take(np.tile(station, count)),
            "arrival_s": np.maximum(arrival_s + shift_s, 0).ravel(),
            "departure_s": (departure_s + shift_s).ravel(),
            "stops": np.tile(stops, count),
        }
        trains = {"train": names} | {key: pa.repeat(value, count) for key, value in alike.items()}
        yield pa.table(trains), pa.table(timetable)


def _first_train(plan: Plan, way: int, piece_ends_s: Ints) -> tuple[Any, Any, Any, Any]:
    """Stations, stops, arrivals and departures of one line and direction, counted from the start of the period."""
    metro, pieces = plan.metro, plan.metro.pieces
    first, piece = metro.loops.first_of_way[way], np.arange(pieces.first_of_way[way], pieces.first_of_way[way + 1])
    platform, leaves_s = metro.loops.track_platform[pieces.track[piece]], plan.leaves_s
    stops = pieces.first[pieces.track[piece] + 1] == piece + 1
    arrival_s = leaves_s[platform] + piece_ends_s[piece]
    return (
        np.append(metro.loops.station[first], metro.network.track_to[pieces.section_track[piece]]),
        np.append(True, stops),
        np.append(leaves_s[first] - plan.dwell_s[first], arrival_s),
        np.append(leaves_s[first], arrival_s + stops * plan.dwell_s[platform + 1]),
    )


def _fastest_runs(metro: Metro) -> pa.Table:
    pieces, network = metro.pieces, metro.network
    enters_s, leaves_s = metro.piece_times_s(metro.run_s[:, 0])
    runs = pa.table(
        {
            "from": network.ids.take(network.track_from[pieces.section_track]),
            "to": network.ids.take(network.track_to[pieces.section_track]),
            "type": pa.array(metro.ids).take(metro.loops.track_line[pieces.track]),
            "run_s": ints(leaves_s - enters_s),
        }
    )
    least = runs.group_by(["from", "to", "type"], use_threads=False).aggregate([("run_s", "min")])
    return least.rename_columns({"run_s_min": "run_s"})


def untimetabled_pieces(metro: Metro) -> list[int]:
    """One for each track that a line runs on, in a direction that no train of the case's timetable takes."""
    if not metro.case.timetable:
        return []
    tracks, piece = np.unique(metro.pieces.section_track, return_index=True)
    return piece[~np.isin(tracks, Schedule.of(metro.case).track)].tolist()


def _steady_flows(plan: Plan, schedule: Schedule) -> pa.Table:
    """Those who board and alight at each stop of the plan's timetable."""
    loops, calls = plan.metro.loops, np.flatnonzero(schedule.stops)
    each = (plan.loads.boarding + plan.loads.alighting) * plan.headway_s[loops.platform_line] / HOUR_S
    way, train = 2 * schedule.type + ints(schedule.details["direction"]), schedule.train[calls]
    return pa.table(
        {
            "train": schedule.train_ids.take(train),
            "station": plan.metro.network.ids.take(schedule.station[calls]),
            "visit": schedule.visit[calls],
            "passengers": each[loops.first_of_way[way[train]] + occurrence(train)],
        }
    )
