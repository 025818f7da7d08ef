"""An assignment as tables: each journey with its legs, the time spent by station pair and hour, and who has none."""

from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, ints, occurrence
from railcore.model.case import network_of
from railcore.model.demand import HOUR_S
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import PASSENGER_EPSILON, Assignment, Booking
from railcore.passengers.booking.crowds import Crowd

Columns = dict[str, Any]

REASONS = (
    "no train picks up at their origin",
    "no train sets down at their destination",
    "no train or change of trains gets there on this day",
)
STATION_COLUMNS = ("origin", "destination", "from", "to")


def journey_tables(booking: Booking, assignment: Assignment, run: Run, listed: bool = True) -> dict[str, pa.Table]:
    """`travel` and `unserved`; and, if `listed` and they are not too many, `journeys` and `legs`."""
    schedule, room = assignment.schedule, booking.parameters.max_journeys if listed else -1
    parts: dict[str, list[Columns]] = {"travel": [], "unserved": [], "journeys": [], "legs": []}
    count = 0

    def tabulate(index: int) -> list[tuple[Crowd, Ints, Any, Floats]]:
        """Each crowd of a block, its destinations, what its options spend if they are spelt out, and its minutes."""
        spelt = count <= room or booking.fare_s.any()  # with no fares, a journey's cost is its time
        rest, cost_s = booking.free_flowing(assignment, index, spelt=spelt)
        found = []
        for crowd in filter(None, (assignment.crowds.get(index), rest)):
            spent = crowd.spent(schedule) if spelt or crowd is not rest else None
            time_s = cost_s if spent is None else np.bincount(crowd.spans()[0], spent[1:].sum(axis=0), len(crowd.piece))
            found.append(
                (crowd, ints(booking.blocks[index].wishes.destination[0, crowd.pieces.lane]), spent, time_s / 60)
            )
        return found

    for first in range(0, len(booking.blocks), run.threads):  # a few blocks at a time, to bound the memory
        for crowd, destination, spent, minutes in chain(
            *run.map(tabulate, range(len(booking.blocks))[first : first + run.threads])
        ):
            found = _by_piece(schedule, crowd, destination, minutes)
            if count <= room:
                found |= _by_journey(schedule, crowd, destination, spent, count)
                count += len(found["journeys"]["journey"])
            for name, columns in found.items():
                parts[name].append(columns)
    wanted = list(parts) if count <= room else ["travel", "unserved"]
    tables = {name: _table(schedule, parts[name]) for name in wanted if parts[name]}
    if "travel" in tables:
        keys = ["origin", "destination", "hour"]
        sums = [("passengers", "sum"), ("passenger_minutes", "sum")]
        travel = tables["travel"].group_by(keys, use_threads=False).aggregate(sums)
        tables["travel"] = travel.rename_columns([name.removesuffix("_sum") for name in travel.column_names])
    return tables


def _by_piece(schedule: Schedule, crowd: Crowd, destination: Ints, minutes: Floats) -> dict[str, Columns]:
    pieces, options = crowd.pieces, np.diff(crowd.options.first_option)
    passengers, served = pieces.density * (pieces.end_s - pieces.start_s), options > 0
    start_s, end_s = ints(np.round(pieces.start_s)), ints(np.round(pieces.end_s))
    picks_up = np.isin(pieces.origin[~served], schedule.station[schedule.pickup & schedule.stops])
    sets_down = np.isin(destination[~served], schedule.station[schedule.drop_off & schedule.stops])
    ends: Columns = {"origin": pieces.origin, "destination": destination}
    travel: Columns = ends | {"hour": start_s // HOUR_S, "passengers": passengers, "passenger_minutes": minutes}
    unserved: Columns = ends | {"start_s": start_s, "end_s": end_s, "passengers": passengers}
    return {
        "travel": {name: column[served] for name, column in travel.items()},
        "unserved": {name: column[~served] for name, column in unserved.items()}
        | {"reason": ints(picks_up * (1 + sets_down))},
    }


def _by_journey(schedule: Schedule, crowd: Crowd, destination: Ints, spent: Any, count: int) -> dict[str, Columns]:
    options, taken = crowd.options, spent[0] > PASSENGER_EPSILON
    piece, start_s, end_s = crowd.spans()
    rides, number = np.diff(options.first_ride), ints(count + np.cumsum(taken))
    journeys = {
        "journey": number,
        "origin": crowd.pieces.origin[piece],
        "destination": destination[piece],
        "start_s": ints(np.round(start_s)),
        "end_s": ints(np.round(end_s)),
        "passengers": spent[0],
        "departure_s": schedule.departure_s[options.board[options.first_ride[:-1]]],
        "arrival_s": schedule.arrival_s[options.alight[options.first_ride[1:] - 1]],
        "transfers": rides - 1,
        "deviation_minutes": spent[1] / 60,
        "in_vehicle_minutes": spent[2] / 60,
        "transfer_minutes": spent[3] / 60,
    }
    ridden, journey = np.repeat(taken, rides), np.repeat(number[taken], rides[taken])
    board, alight = options.board[ridden], options.alight[ridden]
    legs = {
        "journey": journey,
        "leg": occurrence(journey) + 1,
        "train": schedule.train[board],
        "from": schedule.station[board],
        "departure_s": schedule.departure_s[board],
        "to": schedule.station[alight],
        "arrival_s": schedule.arrival_s[alight],
    }
    return {"journeys": {name: column[taken] for name, column in journeys.items()}, "legs": legs}


def _table(schedule: Schedule, parts: list[Columns]) -> pa.Table:
    words = dict.fromkeys(STATION_COLUMNS, network_of(schedule.case).ids)
    words |= {"train": schedule.train_ids, "reason": pa.array(REASONS)}
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pa.table({name: words[name].take(column) if name in words else column for name, column in columns.items()})
