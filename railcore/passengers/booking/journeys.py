"""An assignment as tables: each journey with its rides, the time spent by station pair and hour, and who has none."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.kernels.booking.paths import DEVIATION_S, IN_VEHICLE_S, PASSENGERS, TRANSFER_S
from railcore.model.arrays import Floats, Ints, ints, occurrence
from railcore.model.case import network_of
from railcore.model.demand import HOUR_S
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import LOAD_TOLERANCE, Assignment, Booking
from railcore.passengers.booking.blocks import passengers_of
from railcore.passengers.booking.crowds import Crowd

Columns = dict[str, Any]

REASONS = (
    "no train picks up at their origin",
    "no train sets down at their destination",
    "no train or change of trains gets there on this day",
)
NO_PICKUP, NO_DROP_OFF, NO_JOURNEY = range(3)
STATION_COLUMNS = ("origin", "destination", "from", "to")


class _MeasuredCrowd(NamedTuple):
    crowd: Crowd
    destination: Ints  # [piece]
    minutes: Floats  # [piece]
    spent: Any  # as `Crowd.spent` gives it, or None if its rides are not listed


def journey_tables(booking: Booking, assignment: Assignment, run: Run, listed: bool = True) -> dict[str, pa.Table]:
    """`travel` and `unserved`; and, if `listed` and they are not too many, `journeys` and `legs`."""
    schedule = assignment.schedule
    most_journeys = booking.parameters.max_journeys if listed else -1
    parts: dict[str, list[Columns]] = {"travel": [], "unserved": [], "journeys": [], "legs": []}
    journeys = 0

    def measure_block(index: int) -> list[_MeasuredCrowd]:
        # With no fares a journey's cost is its time, so the rides are needed only for the tables that list them.
        list_rides = journeys <= most_journeys or booking.fare_s.any()
        return _measure_block(booking, assignment, index, list_rides)

    blocks = range(len(booking.blocks))
    for first in blocks[:: run.threads]:  # a few blocks at a time, to bound the memory
        for measured in chain.from_iterable(run.map(measure_block, blocks[first : first + run.threads])):
            found = _by_piece(schedule, measured)
            if journeys <= most_journeys:
                found |= _by_journey(schedule, measured, journeys)
                journeys += len(found["journeys"]["journey"])
            for name, columns in found.items():
                parts[name].append(columns)
    wanted = list(parts) if journeys <= most_journeys else ["travel", "unserved"]
    tables = {name: _table(schedule, parts[name]) for name in wanted if parts[name]}
    if "travel" in tables:
        keys = ["origin", "destination", "hour"]
        sums = [("passengers", "sum"), ("passenger_minutes", "sum")]
        travel = tables["travel"].group_by(keys, use_threads=False).aggregate(sums)
        tables["travel"] = travel.rename_columns([name.removesuffix("_sum") for name in travel.column_names])
    return tables


def _measure_block(booking: Booking, assignment: Assignment, index: int, list_rides: bool) -> list[_MeasuredCrowd]:
    """The block's passengers whom crowding may have moved, if it has any, and then the rest."""
    block = booking.blocks[index]

    def from_rides(crowd: Crowd) -> _MeasuredCrowd:
        spent = crowd.spent(assignment.schedule)
        piece, _, _ = crowd.spans()
        time_s = np.bincount(piece, spent[DEVIATION_S:].sum(axis=0), len(crowd.piece))
        return _MeasuredCrowd(crowd, block.destinations_of(crowd.pieces), minutes=time_s / 60, spent=spent)

    measured = []
    if index in assignment.crowds:
        measured.append(from_rides(assignment.crowds[index]))
    rest, cost_s = booking.free_flowing(assignment, index, list_rides=list_rides)
    if list_rides:
        measured.append(from_rides(rest))
    else:
        measured.append(_MeasuredCrowd(rest, block.destinations_of(rest.pieces), minutes=cost_s / 60, spent=None))
    return measured


def _rows_where(columns: Columns, chosen: Any) -> Columns:
    return {name: column[chosen] for name, column in columns.items()}


def _by_piece(schedule: Schedule, measured: _MeasuredCrowd) -> dict[str, Columns]:
    """A crowd's rows of `travel` and `unserved`."""
    pieces = measured.crowd.pieces
    served = np.diff(measured.crowd.options.first_option) > 0
    passengers = passengers_of(pieces)
    start_s, end_s = ints(np.round(pieces.start_s)), ints(np.round(pieces.end_s))
    ends: Columns = {"origin": pieces.origin, "destination": measured.destination}
    travel = ends | {"hour": start_s // HOUR_S, "passengers": passengers, "passenger_minutes": measured.minutes}

    unserved = _rows_where(ends | {"start_s": start_s, "end_s": end_s, "passengers": passengers}, ~served)
    picks_up = np.isin(unserved["origin"], schedule.station[schedule.pickup & schedule.stops])
    sets_down = np.isin(unserved["destination"], schedule.station[schedule.drop_off & schedule.stops])
    unserved["reason"] = ints(np.select([~picks_up, ~sets_down], [NO_PICKUP, NO_DROP_OFF], NO_JOURNEY))
    return {"travel": _rows_where(travel, served), "unserved": unserved}


def _by_journey(schedule: Schedule, measured: _MeasuredCrowd, journeys_before: int) -> dict[str, Columns]:
    """A crowd's rows of `journeys`, and of `legs`, which has a row for each ride."""
    crowd = measured.crowd
    options = crowd.options
    spent = measured.spent
    piece, start_s, end_s = crowd.spans()
    taken = spent[PASSENGERS] > LOAD_TOLERANCE
    rides = np.diff(options.first_ride)
    seated_option, _ = crowd.seats(schedule)
    number = ints(journeys_before + np.cumsum(taken))
    journeys = {
        "journey": number,
        "origin": crowd.pieces.origin[piece],
        "destination": measured.destination[piece],
        "start_s": ints(np.round(start_s)),
        "end_s": ints(np.round(end_s)),
        "passengers": spent[PASSENGERS],
        "departure_s": schedule.departure_s[options.board[options.first_ride[:-1]]],
        "arrival_s": schedule.arrival_s[options.alight[options.first_ride[1:] - 1]],
        "transfers": ints(rides - 1 - np.bincount(seated_option, minlength=len(rides))),
        "deviation_minutes": spent[DEVIATION_S] / 60,
        "in_vehicle_minutes": spent[IN_VEHICLE_S] / 60,
        "transfer_minutes": spent[TRANSFER_S] / 60,
    }
    ridden = np.repeat(taken, rides)
    journey = np.repeat(number[taken], rides[taken])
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
    return {"journeys": _rows_where(journeys, taken), "legs": legs}


def _table(schedule: Schedule, parts: list[Columns]) -> pa.Table:
    """The parts end to end, with text for the numbers of stations, trains and reasons."""
    texts = dict.fromkeys(STATION_COLUMNS, network_of(schedule.case).ids)
    texts |= {"train": schedule.train_ids, "reason": pa.array(REASONS)}
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pa.table({name: texts[name].take(column) if name in texts else column for name, column in columns.items()})
