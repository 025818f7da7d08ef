"""The rows of `transfers.txt` that say how passengers may change between the trains of the day."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.gtfs.calls import StopTimes
from railcore.io.gtfs.railway import InferredRailway
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Ints, flags, gather, ints, lookup, pair_keys, positions
from railcore.model.errors import counted

RECOMMENDED, TIMED, LEAST_TIME, FORBIDDEN, IN_SEAT, NOT_IN_SEAT = range(6)  # transfer types
SIDES = ("from", "to")


class FeedIds(NamedTuple):
    """The feed's files of what a transfer may name."""

    stops: Sheet
    routes: Sheet
    trips: Sheet


class Side(NamedTuple):
    """The calls to which one end of a transfer applies. None stands for any."""

    station: int
    platform: str | None = None
    route: str | None = None
    train: str | None = None


class Transfer(NamedTuple):
    arriving: Side
    leaving: Side
    kind: int
    least_s: int | None

    @property
    def stations(self) -> tuple[int, int]:
        return self.arriving.station, self.leaving.station

    @property
    def names_trains(self) -> bool:
        """Whether it is about some routes or trains, and not about all that use its stops."""
        return any((self.arriving.route, self.arriving.train, self.leaving.route, self.leaving.train))

    @property
    def names_platforms(self) -> bool:
        return any((self.arriving.platform, self.leaving.platform))


def with_divisions(calls: StopTimes, transfers: Sheet, trips: Sheet, main_stop: Ints) -> StopTimes:
    """A train stops where a portion leaves or joins it, even if nobody may board or alight.

    That is where the other trip of an in-seat transfer starts or ends. `main_stop` is as `merge_stops` gives it.
    """
    in_seat = transfers.filter(ints(transfers["transfer_type"], missing=RECOMMENDED) == IN_SEAT)
    if len(in_seat) == 0 or not calls.passes.any():
        return calls
    trip, next_trip = (positions(in_seat[f"{side}_trip_id"], trips["trip_id"]) for side in SIDES)
    station = main_stop[calls.stop]
    divides = np.zeros(len(calls), bool)
    for own, other, at_end in ((trip, next_trip, calls.first), (next_trip, trip, calls.last)):
        there = gather(station[at_end], lookup(other, calls.trip[at_end]), -1)
        divides |= np.isin(pair_keys(calls.trip, station), pair_keys(own, there)[np.minimum(own, there) >= 0])
    return replace(calls, divides=divides)


def platforms_in_use(railway: InferredRailway, stops: Sheet) -> dict[int, list[str]]:
    """The stops of each station at which a train calls."""
    used = np.unique(railway.trains.calls.stop)
    platforms = defaultdict(list)
    for station, stop_id in zip(railway.stations.of_stop[used].tolist(), stops["stop_id"].take(used).to_pylist()):
        platforms[station].append(stop_id)
    return platforms


def ties_two_trains(transfers: Sheet, railway: InferredRailway, trips: Sheet) -> Flags:
    """[row] Whether it is a link or a promised connection. A promise to a whole frequency is only a timed change."""
    kind = ints(transfers["transfer_type"], missing=RECOMMENDED)
    repeated = trips["trip_id"].filter(railway.trains.repeated).combine_chunks()
    ties = np.isin(kind, (TIMED, IN_SEAT, NOT_IN_SEAT))
    for side in SIDES:
        trip = transfers[f"{side}_trip_id"]
        ties &= flags(trip.is_valid()) & ~((kind == TIMED) & flags(pc.is_in(trip, repeated)))
    return ties


def stated_transfers(
    transfers: Sheet, railway: InferredRailway, trips: Sheet, ids: FeedIds, reading: Reading
) -> list[Transfer]:
    """Those that tie no two trains. `trips` has a row for each train. A station's only platform is not named."""
    transfers = _sound(transfers, ties_two_trains(transfers, railway, trips), ids, reading)
    if len(transfers) == 0:
        return []
    in_use = platforms_in_use(railway, ids.stops)
    platform_ids = railway.stations.platforms["platform"].combine_chunks()
    all_platforms = set(platform_ids.to_pylist())
    routes = set(pc.unique(trips["route_id"]).to_pylist())
    trains_of = defaultdict(list)
    for trip, train in zip(trips["trip_id"].to_pylist(), railway.trains.ids.to_pylist()):
        trains_of[trip].append(train)

    def sides(station: int, stop: str, route: str | None, trip: str | None) -> list[Side]:
        """None if it is about trains that the case does not have, and several for a trip that runs more than once."""
        is_platform = stop in all_platforms
        if station < 0 or (is_platform and stop not in in_use[station]):
            return []
        platform = stop if is_platform and len(in_use[station]) > 1 else None
        if trip is not None:
            return [Side(station, platform, train=train) for train in trains_of[trip]]
        return [Side(station, platform, route)] if route is None or route in routes else []

    def of_rows(side: str) -> Iterator[list[Side]]:
        station = _station_of(transfers[f"{side}_stop_id"], railway, ids.stops).tolist()
        return map(sides, station, *(transfers[f"{side}_{name}_id"].to_pylist() for name in ("stop", "route", "trip")))

    kinds = ints(transfers["transfer_type"], missing=RECOMMENDED).tolist()
    names_platform = [flags(pc.is_in(transfers[f"{side}_stop_id"], platform_ids)) for side in SIDES]
    found: list[Transfer] = []
    platforms_named: list[int] = []
    for arriving, leaving, kind, least_s, platforms in zip(
        *map(of_rows, SIDES), kinds, transfers["min_transfer_time"].to_pylist(), np.sum(names_platform, axis=0).tolist()
    ):
        rules = len(found) + len(arriving) * len(leaving)
        limits.within(limits.TRANSFER_RULES, rules, "transfers.txt gives {} rules or more", "Import fewer routes.")
        found += (Transfer(*pair, kind, least_s) for pair in product(arriving, leaving))
        platforms_named += [platforms] * (len(arriving) * len(leaving))
    return _not_overruled(found, platforms_named)


def _not_overruled(transfers: list[Transfer], platforms_named: list[int]) -> list[Transfer]:
    """A row for a station's only platform prevails over one for the station, though both are about the same calls.

    One that only recommends a change lifts a ban, and leaves the time to the other.
    """
    most_named: dict[tuple[Side, Side], int] = defaultdict(int)
    most_with_time: dict[tuple[Side, Side], int] = defaultdict(int)
    for transfer, named in zip(transfers, platforms_named):
        calls = transfer.arriving, transfer.leaving
        most_named[calls] = max(most_named[calls], named)
        if transfer.kind in (TIMED, FORBIDDEN) or transfer.least_s is not None:
            most_with_time[calls] = max(most_with_time[calls], named)
    return [
        transfer
        for transfer, named in zip(transfers, platforms_named)
        if named >= (most_named if transfer.kind == FORBIDDEN else most_with_time)[transfer.arriving, transfer.leaving]
    ]


def _station_of(stop_ids: Any, railway: InferredRailway, stops: Sheet) -> Ints:
    return gather(railway.stations.of_stop, positions(stop_ids, stops["stop_id"]), -1)


def _sound(transfers: Sheet, ties: Flags, ids: FeedIds, reading: Reading) -> Sheet:
    """The rows that are no `ties`. Any that names what the feed lacks is left out, with a notice."""
    left_out = np.zeros(len(transfers), bool)

    def leave_out(faulty: Flags, cause: str) -> None:
        if len(rows := transfers.row[faulty & ~left_out]):
            count = counted(len(rows), "row")
            reading.notices.append(f"Left out {count} of transfers.txt {cause}, the first on row {rows[0]}.")
        left_out[faulty] = True

    for name, known in (("stop", ids.stops), ("route", ids.routes), ("trip", ids.trips)):
        faulty = np.zeros(len(transfers), bool)
        for side in SIDES:
            named = transfers[f"{side}_{name}_id"]
            is_needed = ~ties if name == "stop" else flags(named.is_valid())
            if name == "route":  # a trip makes its route needless
                is_needed = is_needed & flags(transfers[f"{side}_trip_id"].is_null())
            faulty |= is_needed & (positions(named, known[f"{name}_id"]) < 0)
        leave_out(faulty, f"with an unknown {name}")
    of_vehicles = ints(transfers["transfer_type"], missing=RECOMMENDED) > FORBIDDEN
    leave_out(of_vehicles & ~ties, "of type 4 or 5 that do not name two trips")
    return transfers.filter(~(left_out | ties))
