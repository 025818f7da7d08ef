"""What a stop plan offers and costs, read from its timetable alone."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Ints, floats, ints
from railcore.model.case import network_of
from railcore.model.schedule import Schedule
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.schedules import rows_to_grid

# The marks of a stop pattern.
STOPS = "o"
STANDS = "!"  # without a call
PASSES = "-"
ELSEWHERE = " "


class DirectionService:
    """One direction of a schedule whose rows are those that the corridor was read from."""

    def __init__(self, corridor: Corridor, schedule: Schedule) -> None:
        self.corridor = corridor
        self.schedule = schedule
        self.ids = network_of(schedule.case).ids
        self.arrival_s = self._grid(schedule.arrival_s)
        self.departure_s = self._grid(schedule.departure_s)
        self.calls: Flags = self._grid(schedule.stops)
        self.dwell_s: Ints = (self.departure_s - self.arrival_s) * corridor.intermediate
        self.origin_departure_s = schedule.departure_s[schedule.origin_row[corridor.train]]
        self.delay_s = ints(self.origin_departure_s - corridor.wished * corridor.tick_s)

    def _grid(self, values: Any) -> Any:
        return rows_to_grid(self.corridor, self.schedule, values)

    def _towards(self, rows: int) -> pa.Array:
        return self.ids.take(np.full(rows, self.corridor.station[-1]))

    def stop_pattern(self) -> pa.Table:
        """A row for each train, in order of departure. `pattern` has a mark for each station of the line."""
        corridor = self.corridor
        schedule = self.schedule
        stands = (self.dwell_s > 0) & ~self.calls
        marks = np.select([self.calls, stands, corridor.visits], [STOPS, STANDS, PASSES], ELSEWHERE)
        seats = schedule.capacity[corridor.train]
        columns = {
            "towards": self._towards(corridor.trains),
            "train": schedule.train_ids.take(corridor.train),
            "type": schedule.details["type"].take(corridor.train),
            "seats": pa.array(seats, mask=np.isinf(seats)),
            "departure_s": self.origin_departure_s,
            "arrival_s": schedule.arrival_s[schedule.final_row[corridor.train]],
            "delay_s": self.delay_s,
            "dwell_s": ints(self.dwell_s.sum(axis=1)),
            "stops": ints(corridor.count_stops(self.calls)),
            "extra_stops": ints(stands.sum(axis=1)),
            "pattern": ["".join(train) for train in marks],
        }
        return pa.table(columns).take(np.argsort(self.origin_departure_s, kind="stable"))

    def station_service(self) -> pa.Table:
        """A row for each station, in running order. Seats are those that count, after `seat_share`.

        What is required of this direction is what the other leaves to it, where the two count together.
        """
        corridor = self.corridor
        schedule = self.schedule
        settings = schedule.case.parameters.stops
        share = settings.seat_share
        seats = np.where(self.calls, schedule.capacity[corridor.train, None], 0).sum(axis=0) * share
        their_rows = np.zeros(len(schedule), bool)
        if settings.each_direction is False:
            their_rows = schedule.stops & ~np.isin(schedule.train, corridor.train)
        their_stations = schedule.station[their_rows]
        their_capacity = schedule.capacity[schedule.train[their_rows]]
        their_calls = np.bincount(their_stations, minlength=len(self.ids))[corridor.station]
        their_seats = np.bincount(their_stations, their_capacity, minlength=len(self.ids))[corridor.station]
        return pa.table(
            {
                "towards": self._towards(len(seats)),
                "station": self.ids.take(corridor.station),
                "stops": ints(self.calls.sum(axis=0)),
                "min_stops": ints(np.maximum(corridor.calls_needed - their_calls, 0)),
                "seats": pa.array(seats, mask=np.isinf(seats)),
                "seats_required": np.round(np.maximum(corridor.seats_needed - their_seats, 0) * share, 6),
            }
        )

    def overtakings(self) -> pa.Table:
        intermediate = self.corridor.intermediate
        found = []
        for station in np.flatnonzero(intermediate.any(axis=0)):
            arrival_s, departure_s = self.arrival_s[:, station], self.departure_s[:, station]
            both_there = intermediate[:, station, None] & intermediate[:, station]
            overtakes = both_there & (arrival_s[:, None] > arrival_s) & (departure_s[:, None] < departure_s)
            found += [(fast, slow, station) for fast, slow in np.argwhere(overtakes)]
        fast, slow, at = np.array(found, np.int64).reshape(-1, 3).T
        names = self.schedule.train_ids.take(self.corridor.train)
        return pa.table(
            {
                "train": names.take(fast),
                "overtaken": names.take(slow),
                "station": self.ids.take(self.corridor.station[at]),
                "time_s": self.departure_s[fast, at],
            }
        )

    def direct_trains(self) -> pa.Table:
        """A row for each pair of stations in the demand that travels this way."""
        schedule = self.schedule
        demand = schedule.case.demand
        network = network_of(schedule.case)
        stations = self.corridor.station
        rank_of_station = np.argsort(stations)
        origin = rank_of_station[network.index(demand["origin"])]
        destination = rank_of_station[network.index(demand["destination"])]
        passengers = floats(demand["passengers"])
        travels = (origin < destination) & (passengers > 0)
        pairs, pair = np.unique((origin * len(stations) + destination)[travels], return_inverse=True)
        origin, destination = np.divmod(pairs, len(stations))
        may_board = self.calls & self._grid(schedule.pickup)
        may_alight = self.calls & self._grid(schedule.drop_off)
        return pa.table(
            {
                "origin": self.ids.take(stations[origin]),
                "destination": self.ids.take(stations[destination]),
                "passengers": floats(np.bincount(pair, passengers[travels])),
                "trains": ints((may_board[:, origin] & may_alight[:, destination]).sum(axis=0)),
            }
        )


def service_tables(corridors: list[Corridor], schedule: Schedule) -> dict[str, pa.Table]:
    services = [DirectionService(corridor, schedule) for corridor in corridors]
    parts = {
        "stop_pattern": [service.stop_pattern() for service in services],
        "station_service": [service.station_service() for service in services],
        "overtakings": [service.overtakings() for service in services],
    }
    if schedule.case.demand is not None:
        parts["direct_trains"] = [service.direct_trains() for service in services]
    return {name: pa.concat_tables(tables) for name, tables in parts.items()}


def service_figures(tables: dict[str, pa.Table], schedule: Schedule) -> dict[str, Any]:
    settings = schedule.case.parameters.stops
    trains = tables["stop_pattern"]
    delay = floats(trains["delay_s"]).sum() / 60
    dwell = floats(trains["dwell_s"]).sum() / 60
    figures = {
        "objective": round(settings.delay_weight * delay + settings.dwell_weight * dwell, 9),
        "delay_minutes": delay,
        "dwell_minutes": dwell,
        "stops": int(ints(trains["stops"]).sum()),
        "extra_stops": int(ints(trains["extra_stops"]).sum()),
        "overtakings": len(tables["overtakings"]),
    }
    if "direct_trains" in tables:
        figures["pairs_without_direct_train"] = int((ints(tables["direct_trains"]["trains"]) == 0).sum())
    return figures
