"""What a stop plan offers and costs, read from its timetable alone."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Ints, floats, ints
from railcore.model.case import network_of
from railcore.model.schedule import Schedule
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.reading import spread

STOPS, STANDS, PASSES, ELSEWHERE = "o", "!", "-", " "


class Service:
    """One direction of a schedule whose rows are those that the corridor was read from."""

    def __init__(self, corridor: Corridor, schedule: Schedule) -> None:
        self.corridor, self.schedule, self.ids = corridor, schedule, network_of(schedule.case).ids
        self.arrival_s, self.departure_s = self._spread(schedule.arrival_s), self._spread(schedule.departure_s)
        self.calls: Flags = self._spread(schedule.stops)
        self.dwell_s: Ints = (self.departure_s - self.arrival_s) * corridor.between
        self.leaves_s = schedule.departure_s[schedule.origin_row[corridor.train]]
        self.delay_s = ints(self.leaves_s - corridor.wished * corridor.tick_s)

    def _spread(self, values: Any) -> Any:
        return spread(self.corridor, self.schedule, values)

    def _towards(self, rows: int) -> pa.Array:
        return self.ids.take(np.full(rows, self.corridor.station[-1]))

    def stop_pattern(self) -> pa.Table:
        """A row for each train, in order of departure. `pattern` has a mark for each station of the line."""
        corridor, schedule, stands = self.corridor, self.schedule, (self.dwell_s > 0) & ~self.calls
        marks = np.select([self.calls, stands, corridor.visits], [STOPS, STANDS, PASSES], ELSEWHERE)
        seats = schedule.capacity[corridor.train]
        columns = {
            "towards": self._towards(corridor.trains),
            "train": schedule.train_ids.take(corridor.train),
            "type": schedule.details["type"].take(corridor.train),
            "seats": pa.array(seats, mask=np.isinf(seats)),
            "departure_s": self.leaves_s,
            "arrival_s": schedule.arrival_s[schedule.final_row[corridor.train]],
            "delay_s": self.delay_s,
            "dwell_s": ints(self.dwell_s.sum(axis=1)),
            "stops": ints((self.calls & corridor.between).sum(axis=1)),
            "extra_stops": ints(stands.sum(axis=1)),
            "pattern": ["".join(train) for train in marks],
        }
        return pa.table(columns).take(np.argsort(self.leaves_s, kind="stable"))

    def station_service(self) -> pa.Table:
        """A row for each station, in running order. Seats are those that count, after `seat_share`.

        What is required of this direction is what the other leaves to it, where the two count together.
        """
        corridor, schedule, settings = self.corridor, self.schedule, self.schedule.case.parameters.stops
        share = settings.seat_share
        seats = np.where(self.calls, schedule.capacity[corridor.train, None], 0).sum(axis=0) * share
        others = schedule.stops & ~np.isin(schedule.train, corridor.train) & (settings.each_direction is False)
        their_calls, their_seats = (
            np.bincount(schedule.station[others], each, len(self.ids))[corridor.station]
            for each in (None, schedule.capacity[schedule.train[others]])
        )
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
        between, found = self.corridor.between, []
        for station in np.flatnonzero(between.any(axis=0)):
            arrival_s, departure_s, here = self.arrival_s[:, station], self.departure_s[:, station], between[:, station]
            passes = (arrival_s[:, None] > arrival_s) & (departure_s[:, None] < departure_s) & here[:, None] & here
            found += [(fast, slow, station) for fast, slow in np.argwhere(passes)]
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
        schedule, way, demand = self.schedule, self.corridor.station, self.schedule.case.demand
        origin, destination = (
            np.argsort(way)[network_of(schedule.case).index(demand[end])] for end in ("origin", "destination")
        )
        passengers = floats(demand["passengers"])
        travels = (origin < destination) & (passengers > 0)
        pairs, pair = np.unique((origin * len(way) + destination)[travels], return_inverse=True)
        origin, destination = np.divmod(pairs, len(way))
        boards, alights = (ints(self.calls & self._spread(may)) for may in (schedule.pickup, schedule.drop_off))
        return pa.table(
            {
                "origin": self.ids.take(way[origin]),
                "destination": self.ids.take(way[destination]),
                "passengers": floats(np.bincount(pair, passengers[travels])),
                "trains": ints(np.einsum("tp,tp->p", boards[:, origin], alights[:, destination])),
            }
        )


def service_tables(corridors: list[Corridor], schedule: Schedule) -> dict[str, pa.Table]:
    services = [Service(corridor, schedule) for corridor in corridors]
    tables = [Service.stop_pattern, Service.station_service, Service.overtakings]
    tables += [] if schedule.case.demand is None else [Service.direct_trains]
    return {table.__name__: pa.concat_tables(map(table, services)) for table in tables}


def service_figures(tables: dict[str, pa.Table], schedule: Schedule) -> dict[str, Any]:
    settings, trains = schedule.case.parameters.stops, tables["stop_pattern"]
    delay, dwell = (floats(trains[name]).sum() / 60 for name in ("delay_s", "dwell_s"))
    figures = {
        "objective": round(settings.delay_weight * delay + settings.dwell_weight * dwell, 9),
        "delay_minutes": delay,
        "dwell_minutes": dwell,
        **{name: int(ints(trains[name]).sum()) for name in ("stops", "extra_stops")},
        "overtakings": len(tables["overtakings"]),
    }
    if "direct_trains" in tables:
        figures["pairs_without_direct_train"] = int((ints(tables["direct_trains"]["trains"]) == 0).sum())
    return figures
