"""An assignment as tables: each journey with its rides, the time spent by station pair and hour, and who has none."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.kernels.booking.paths import DEVIATION_S, IN_VEHICLE_S, PASSENGERS, TRANSFER_S
from railcore.kernels.booking.perception import UNWEIGHTED
from railcore.model.arrays import Flags, Floats, Ints, ints, ranges
from railcore.model.case import network_of
from railcore.model.demand import HOUR_S
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import LOAD_TOLERANCE, Assignment, Booking
from railcore.passengers.booking.blocks import DemandBlock, passengers_of
from railcore.passengers.booking.crowds import Crowd

Columns = dict[str, Any]

REASONS = (
    "no train picks up at their origin",
    "no train sets down at their destination",
    "no train or change of trains gets there on this day",
)
NO_PICKUP, NO_DROP_OFF, NO_JOURNEY = range(3)
STATION_COLUMNS = ("origin", "destination", "from", "to")


class _ListedCrowd(NamedTuple):
    crowd: Crowd
    destination: Ints  # [piece]
    spent: Floats  # as `Crowd.spent` gives it
    journeys_before: int = 0  # in the table


class _MeasuredBlock(NamedTuple):
    travel: Columns
    unserved: Columns  # without their reasons
    crowds: list[_ListedCrowd]  # those whose rides are listed


def journey_tables(booking: Booking, assignment: Assignment, run: Run, listed: bool = True) -> dict[str, pa.Table]:
    """`travel` and `unserved`; and, if `listed` and they are not too many, `journeys` and `legs`."""
    schedule = assignment.schedule
    cost_is_time = not booking.fare_s.any() and booking.scanner.perception == UNWEIGHTED
    travel, unserved = [], []
    to_list: list[_ListedCrowd] = []
    journeys = 0

    def measure_block(index: int) -> _MeasuredBlock:
        # Where a journey's cost is its time, the rides are needed only for the tables that list them.
        return _measure_block(booking, assignment, index, list_rides=listed or not cost_is_time)

    blocks = range(len(booking.blocks))
    for first in blocks[:: run.threads]:  # a few blocks at a time, to bound the memory
        for measured in run.map(measure_block, blocks[first : first + run.threads]):
            travel.append(measured.travel)
            unserved.append(measured.unserved)
            for each in measured.crowds:
                to_list.append(each._replace(journeys_before=journeys))
                journeys += int(np.count_nonzero(each.spent[PASSENGERS] > LOAD_TOLERANCE))
        listed = listed and journeys <= booking.parameters.max_journeys
        if not listed:
            to_list.clear()
    if not travel:
        return {}
    tables = {"travel": _end_to_end(travel), "unserved": _with_reasons(schedule, _end_to_end(unserved))}
    if listed:
        found = run.map(partial(_by_journey, schedule), to_list)
        tables |= {name: _end_to_end([part[name] for part in found]) for name in ("journeys", "legs")}
    return {name: _table(schedule, columns) for name, columns in tables.items()}


def _measure_block(booking: Booking, assignment: Assignment, index: int, list_rides: bool) -> _MeasuredBlock:
    """The block's passengers whom crowding may have moved, if it has any, are listed first."""
    block = booking.blocks[index]
    served = np.zeros(len(block.pieces.lane), bool)
    time_s = np.zeros(len(block.pieces.lane))
    rest, cost_s = booking.free_flowing(assignment, index, list_rides=list_rides)
    time_s[rest.piece] = cost_s
    listed = []
    for crowd in [assignment.crowds[index], rest] if index in assignment.crowds else [rest]:
        options = np.diff(crowd.options.first_option)
        served[crowd.piece] = options > 0
        if list_rides or crowd is not rest:
            spent = crowd.spent(assignment.schedule)
            piece = np.repeat(np.arange(len(options)), options)
            time_s[crowd.piece] = np.bincount(piece, spent[DEVIATION_S:].sum(axis=0), len(options))
            listed.append(_ListedCrowd(crowd, block.destinations_of(crowd.pieces), spent))
    travel, unserved = _by_piece(block, served, minutes=time_s / 60)
    return _MeasuredBlock(travel, unserved, listed)


def _rows_where(columns: Columns, chosen: Flags) -> Columns:
    return columns if chosen.all() else {name: column[chosen] for name, column in columns.items()}


def _by_piece(block: DemandBlock, served: Flags, minutes: Floats) -> tuple[Columns, Columns]:
    """A block's rows of `travel` and `unserved`."""
    pieces = block.pieces
    passengers = passengers_of(pieces)
    start_s, end_s = ints(np.round(pieces.start_s)), ints(np.round(pieces.end_s))
    ends: Columns = {"origin": pieces.origin, "destination": block.destinations_of(pieces)}
    keys = _rows_where(ends | {"hour": start_s // HOUR_S}, served)
    amounts = _rows_where({"passengers": passengers, "passenger_minutes": minutes}, served)
    unserved = ends | {"start_s": start_s, "end_s": end_s, "passengers": passengers}
    return _summed(keys, amounts), _rows_where(unserved, ~served)


def _summed(keys: Columns, amounts: Columns) -> Columns:
    """One row for each run of rows with equal keys. A block's pieces are in order of station pair and time."""
    is_first = np.ones(len(keys["origin"]), bool)
    is_first[1:] = np.any([column[1:] != column[:-1] for column in keys.values()], axis=0)
    if not is_first.all():
        first = np.flatnonzero(is_first)
        amounts = {name: np.add.reduceat(column, first) for name, column in amounts.items()}
    return _rows_where(keys, is_first) | amounts


def _with_reasons(schedule: Schedule, unserved: Columns) -> Columns:
    picks_up = np.isin(unserved["origin"], schedule.station[schedule.pickup & schedule.stops])
    sets_down = np.isin(unserved["destination"], schedule.station[schedule.drop_off & schedule.stops])
    return unserved | {"reason": ints(np.select([~picks_up, ~sets_down], [NO_PICKUP, NO_DROP_OFF], NO_JOURNEY))}


def _by_journey(schedule: Schedule, listed: _ListedCrowd) -> dict[str, Columns]:
    """A crowd's rows of `journeys`, and of `legs`, which has a row for each ride."""
    crowd, destination, spent, journeys_before = listed
    options = crowd.options
    piece, start_s, end_s = crowd.spans()
    taken = spent[PASSENGERS] > LOAD_TOLERANCE
    rides = np.diff(options.first_ride)
    seated_option, _ = crowd.seats(schedule)
    number = ints(journeys_before + np.cumsum(taken))
    journeys = {
        "journey": number,
        "origin": crowd.pieces.origin[piece],
        "destination": destination[piece],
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
        "leg": ranges(1, rides[taken]),
        "train": schedule.train[board],
        "from": schedule.station[board],
        "departure_s": schedule.departure_s[board],
        "to": schedule.station[alight],
        "arrival_s": schedule.arrival_s[alight],
    }
    return {"journeys": _rows_where(journeys, taken), "legs": legs}


def _end_to_end(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _table(schedule: Schedule, columns: Columns) -> pa.Table:
    """With text for the numbers of stations, trains and reasons."""
    texts = dict.fromkeys(STATION_COLUMNS, network_of(schedule.case).ids)
    texts |= {"train": schedule.train_ids, "reason": pa.array(REASONS)}
    return pa.table({name: texts[name].take(column) if name in texts else column for name, column in columns.items()})
