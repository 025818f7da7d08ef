"""The passengers whom a set of departures draws, and what they pay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.case import Case
from railcore.model.demand import HOUR_S, Demand
from railcore.planners.insert.cars import pool_for
from railcore.planners.insert.path import TrainPath, rides_on

LEAST_DIVISOR = 1e-9  # stands in for no passengers


class Sales(NamedTuple):
    """What one scheme's trains carry."""

    attraction: float  # the share of those with a stop at both ends who would ride
    passengers: Floats  # [train]
    revenue: Floats  # [train]
    peak_load: Floats  # [train, class], before any cap
    riding_share: Floats  # [period]


class Market:
    """The demand that has a stop at both ends, by period: a span of desired departures from the trains' origin."""

    def __init__(self, case: Case, path: TrainPath, demand: Demand) -> None:
        settings = case.parameters.insert
        self.settings = settings

        # [row of demand]
        board_if_all_stops, _ = rides_on(path.station, np.ones(len(path.station), bool), demand)
        board, alight = rides_on(path.station, path.stops, demand)
        self.on_route = board_if_all_stops >= 0
        self.served = board >= 0
        self.pool = pool_for(settings, demand.passengers[self.on_route].sum())

        spans = _desired_departures_s(case, path, demand, board)
        if self.served.any():  # otherwise keep every span, so that there is a period
            spans = spans[self.served]
        spans, period = np.unique(spans, axis=0, return_inverse=True)
        periods = len(spans)

        # [served row]
        self.period = period.ravel()[: self.served.sum()]
        board, alight = board[self.served], alight[self.served]
        passengers = demand.passengers[self.served]

        # [period]
        self.start_s, self.end_s = spans.T
        self.passengers = np.bincount(self.period, passengers, periods)
        self.passenger_km = np.bincount(self.period, passengers * (path.km[alight] - path.km[board]), periods)
        load_change = np.zeros((periods, len(path.station)))
        np.add.at(load_change, (self.period, board), passengers)
        np.add.at(load_change, (self.period, alight), -passengers)
        self.load = np.cumsum(load_change, axis=1)  # [period, station left]

        # [class] With cars of one class, everybody rides in that.
        if self.pool.sleepers == 0:
            sleeper_share = 0.0
        elif self.pool.sleepers == self.pool.total:
            sleeper_share = 1.0
        else:
            sleeper_share = settings.sleeper_demand_share
        self.class_share = np.array([1 - sleeper_share, sleeper_share])
        self.fare_per_km = np.array([settings.seat_fare_per_km, settings.sleeper_fare_per_km])

    @property
    def fares(self) -> Floats:
        """[period] What its passengers pay if all of them ride."""
        return self.passenger_km * (self.class_share @ self.fare_per_km)

    def most_revenue(self, fares: Floats) -> Floats:
        """The most that any scheme earns from passengers who would pay each of these sums, once capacity caps it."""
        if not self.settings.cap_by_places or not self.fares.any():
            return fares
        # No train is over capacity on any one section, and that limits the kilometres that a seat or berth sells.
        loaded = self.passenger_km > 0
        km_per_load = self.passenger_km[loaded, None] / np.maximum(self.load[loaded], LEAST_DIVISOR)
        most_km_a_seat = km_per_load.max(axis=0).min()

        # [class]
        revenue_if_full = self.pool.capacity(1)[0] * most_km_a_seat * self.fare_per_km
        fare_weight = self.class_share * self.fare_per_km
        paying = fare_weight > 0
        fares_by_class = np.outer(fares, fare_weight[paying] / fare_weight.sum())
        return np.minimum(fares_by_class, revenue_if_full[paying]).sum(axis=1)

    def deviation_s(self, departure_s: Sequence[int] | Ints) -> Ints:
        """[departure, period] How far it is from the period; 0 inside."""
        leaves_s = np.asarray(departure_s)[:, None]
        return np.maximum(np.maximum(self.start_s - leaves_s, leaves_s - self.end_s), 0)

    def willing_share(self, departure_s: Sequence[int] | Ints) -> Floats:
        """[departure, period] The share of the period's passengers who would take that train."""
        return np.exp(-self.settings.decay_per_hour * self.deviation_s(departure_s) / HOUR_S)

    def sales(self, departure_s: Sequence[int] | Ints) -> Sales:
        """Each period takes its nearest train, the earlier of two."""
        trains = len(departure_s)
        nearest = self.deviation_s(departure_s).argmin(axis=0) if trains else -1  # [period]
        is_nearest = np.arange(trains)[:, None] == nearest
        attracted_share = self.willing_share(departure_s) * is_nearest  # [train, period]
        attracted = attracted_share @ self.passengers  # [train]

        # [train, class]
        peak_load = np.outer((attracted_share @ self.load).max(axis=1), self.class_share)
        carried_share = np.tile(self.class_share, (trains, 1))  # of those whom the train attracts
        if self.settings.cap_by_places:
            carried_share *= np.minimum(self.pool.capacity(trains) / np.maximum(peak_load, LEAST_DIVISOR), 1)
        return Sales(
            attraction=attracted.sum() / max(self.passengers.sum(), LEAST_DIVISOR),
            passengers=attracted * carried_share.sum(axis=1),
            revenue=(attracted_share @ self.passenger_km) * (carried_share @ self.fare_per_km),
            peak_load=peak_load,
            riding_share=carried_share.sum(axis=1) @ attracted_share,
        )


def _desired_departures_s(case: Case, path: TrainPath, demand: Demand, board: Ints) -> Ints:
    """[row of demand, start or end] The span in which its passengers would like a train to leave the origin.

    A profile gives that directly. A row's own span is at the station where it boards.
    """
    has_own_span = ints(case.extra_demand["start_s"], missing=-1)[demand.row] >= 0
    timed_at_boarding = (board >= 0) & (has_own_span | (case.profile is None))
    from_origin_s = np.where(timed_at_boarding, path.time_s[2 * board + 1], 0)
    return np.column_stack([demand.start_s - from_origin_s, demand.end_s - from_origin_s])
