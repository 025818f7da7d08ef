"""The cars, the passengers whom a set of departures draws, and what they pay. Equations are those of the paper."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.case import Case
from railcore.model.demand import HOUR_S, Demand
from railcore.model.errors import InfeasibleError, counted
from railcore.model.parameters.insert import Insert
from railcore.planners.insert.path import Path, rides_on

CLASSES = ("seat", "sleeper")


@dataclass(frozen=True)
class Pool:
    """The cars that the new trains share."""

    settings: Insert
    total: int

    @property
    def sleepers(self) -> int:
        return math.floor(self.total * self.settings.sleeper_car_share + 0.5)

    def cars(self, trains: int) -> Ints:
        """[train, class] An even split, with what is left over on the latest trains."""
        every, sleepers = ((count + np.arange(trains)) // trains for count in (self.total, self.sleepers))
        return ints(np.column_stack([every - sleepers, sleepers]))

    def places(self, trains: int) -> Floats:
        """[train, class]"""
        return self.cars(trains) * np.array([self.settings.seat_car_places, self.settings.sleeper_car_places], float)

    def holds(self) -> float:
        return round(self.settings.load_factor * self.places(1).sum(), 6)


def pool_for(settings: Insert, passengers: float) -> Pool:
    """(1) The pool must hold the demand."""
    places = settings.seat_car_places + settings.sleeper_car_share * (
        settings.sleeper_car_places - settings.seat_car_places
    )
    slack = math.ceil(max(settings.seat_car_places, settings.sleeper_car_places) / places)  # for rounded sleepers
    needed = Pool(settings, max(int(passengers / (settings.load_factor * places)) - slack, settings.min_cars))
    while needed.holds() < round(passengers, 6):
        needed = Pool(settings, needed.total + 1)
    if settings.total_cars is None:
        while settings.max_cars and math.ceil(needed.total / settings.max_cars) * settings.min_cars > needed.total:
            needed = Pool(settings, needed.total + 1)
        return needed
    pool = Pool(settings, settings.total_cars)
    if pool.total < settings.min_cars:
        short = f"A train has at least {counted(settings.min_cars, 'car')} (insert.min_cars)"
    elif pool.holds() < round(passengers, 6):
        short = (
            f"{passengers:,.0f} passengers want the new trains, and at a load factor of {settings.load_factor:g} the "
            f"pool holds {math.floor(pool.holds()):,}"
        )
    else:
        return pool
    more = max(needed.total, pool.total + 1)
    raise InfeasibleError(f"{short}. insert.total_cars is {pool.total}; {counted(more, 'car')} are needed.")


class Sales(NamedTuple):
    """What one scheme's trains carry."""

    attraction: float  # the share of those with a stop at both ends who would ride
    passengers: Floats  # [train]
    revenue: Floats  # [train]
    peak_load: Floats  # [train, class], before any cap
    riding: Floats  # [period]: the share that rides


class Market:
    """The demand that has a stop at both ends, by period: a span of wished departures from the trains' origin."""

    def __init__(self, case: Case, path: Path, demand: Demand) -> None:
        self.settings = settings = case.parameters.insert
        self.on_the_way = rides_on(path.station, np.ones(len(path.station), bool), demand)[0] >= 0  # [row of demand]
        self.pool = pool_for(settings, demand.passengers[self.on_the_way].sum())
        board, alight = rides_on(path.station, path.stops, demand)
        self.served = board >= 0  # [row of demand]

        # A profile gives the wished departure from the origin. A row's own span is at the station where it boards.
        by_profile = (ints(case.extra_demand["start_s"], missing=-1)[demand.row] < 0) & (case.profile is not None)
        lead_s = np.where(by_profile | ~self.served, 0, path.time_s[2 * board + 1])
        spans = np.column_stack([demand.start_s - lead_s, demand.end_s - lead_s])
        spans, period = np.unique(spans[self.served if self.served.any() else slice(None)], axis=0, return_inverse=True)
        self.start_s, self.end_s = spans.T
        self.period = period.ravel()[: self.served.sum()]  # [served row]

        board, alight, passengers = board[self.served], alight[self.served], demand.passengers[self.served]
        self.passengers = np.bincount(self.period, passengers, len(spans))
        self.passenger_km = np.bincount(self.period, passengers * (path.km[alight] - path.km[board]), len(spans))
        change = np.zeros((len(spans), len(path.station)))
        np.add.at(change, (self.period, board), passengers)
        np.add.at(change, (self.period, alight), -passengers)
        self.load = np.cumsum(change, axis=1)  # [period, station left]

        # With cars of one class, everybody rides in that.
        sleepers = self.pool.sleepers
        sleeping = settings.sleeper_demand_share if 0 < sleepers < self.pool.total else float(sleepers > 0)
        self.share = np.array([1 - sleeping, sleeping])
        self.fare_per_km = np.array([settings.seat_fare_per_km, settings.sleeper_fare_per_km])

    @property
    def fares(self) -> Floats:
        """[period] What its passengers pay if all of them ride."""
        return self.passenger_km * (self.share @ self.fare_per_km)

    def most_revenue(self, fares: Floats) -> Floats:
        """The most that any scheme earns from passengers who would pay these fares, once the places cap it."""
        if not self.settings.cap_by_places or not self.fares.any():
            return fares
        # No train is fuller than its places on any one section, and that limits the kilometres that a place sells.
        loaded = self.passenger_km > 0
        km_a_place = (self.passenger_km[loaded, None] / np.maximum(self.load[loaded], 1e-9)).max(axis=0).min()
        full = self.pool.places(1)[0] * km_a_place * self.fare_per_km
        by_class = self.share * self.fare_per_km
        sold = by_class > 0
        return np.minimum(np.outer(fares, by_class[sold] / by_class.sum()), full[sold]).sum(axis=1)

    def off_s(self, departure_s: Sequence[int] | Ints) -> Ints:
        """[departure, period] How far it is from the period; 0 inside."""
        leaves_s = np.asarray(departure_s)[:, None]
        return np.maximum(np.maximum(self.start_s - leaves_s, leaves_s - self.end_s), 0)

    def drawn(self, departure_s: Sequence[int] | Ints) -> Floats:
        """[departure, period] The share of the period's passengers who would take that train."""
        return np.exp(-self.settings.decay_per_hour * self.off_s(departure_s) / HOUR_S)

    def sales(self, departure_s: Sequence[int] | Ints) -> Sales:
        """Each period takes its nearest train, the earlier of two."""
        trains = len(departure_s)
        nearest = self.off_s(departure_s).argmin(axis=0) if trains else -1
        taken = self.drawn(departure_s) * (np.arange(trains)[:, None] == nearest)
        peak_load = np.outer((taken @ self.load).max(axis=1), self.share)
        kept = np.tile(self.share, (trains, 1))
        if self.settings.cap_by_places:
            kept *= np.minimum(self.pool.places(trains) / np.maximum(peak_load, 1e-9), 1)
        drawn = taken @ self.passengers
        return Sales(
            attraction=drawn.sum() / max(self.passengers.sum(), 1e-9),
            passengers=drawn * kept.sum(axis=1),
            revenue=(taken @ self.passenger_km) * (kept @ self.fare_per_km),
            peak_load=peak_load,
            riding=kept.sum(axis=1) @ taken,
        )
