"""The gravity model: trips grow with the size of both stations, and fall with the time between them."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.case import Case, network_of
from railcore.model.demand import HOUR_S, day_profile
from railcore.model.run import Run
from railcore.passengers.estimate.balance import ratio
from railcore.passengers.estimate.cells import NO_TIME, Cells, sample
from railcore.passengers.estimate.skims import Matrix, offered_schedule, timetable_skims, track_skims

# These three are assumed.
DECAY_S = 45 * 60.0  # trips grow e times rarer with each this much longer, unless something tells otherwise
CHANGE_PENALTY_S = 10 * 60.0
SHORT_TRIP_KM = 3.0  # over less than this, most people walk or cycle

LEAST_KM = 0.1  # a section may have no length
LEAST_DECAY_S, MOST_DECAY_S = 3 * 60.0, 100.0 * HOUR_S
MOST_DECAYS = 40  # a longer journey is no rarer still, so that a remote station's counts can be met
OUT_OF_HOURS = 1e-3  # the weight of a span that lies after a pair's last journey, or long before its first
CELLS_A_ROW = 16  # the most cells that are weighed for each that is kept, which bounds the memory
FURNESS_ROUNDS = 60


class Gravity:
    """A case's pairs of stations, and how its passengers spread over them and over the day."""

    def __init__(self, case: Case, run: Run) -> None:
        self.case = case
        self.schedule = offered_schedule(case)
        self.skims = track_skims(case) if self.schedule is None else timetable_skims(self.schedule, run)
        self.most_rows = case.parameters.demand.max_rows
        self.sampled = False  # whether `cells` has had to leave some out

    @cached_property
    def size(self) -> Floats:
        """[station] The trains that call there. With no timetable, all are alike."""
        if self.schedule is None:
            return np.ones(len(self.case.stations))
        calls = self.schedule.stops & (self.schedule.pickup | self.schedule.drop_off)
        return np.bincount(self.schedule.station[calls], minlength=len(self.case.stations)).astype(float)

    @cached_property
    def _rail_share(self) -> Matrix:
        """Rail's share of a pair's trips, and none where it has no journey."""
        from scipy.sparse.csgraph import dijkstra

        km = dijkstra(network_of(self.case).graph, limit=10 * SHORT_TRIP_KM).astype(np.float32)
        return (1 - np.exp(-np.maximum(km, LEAST_KM) / SHORT_TRIP_KM)) * self.skims.joined

    def deterrence(self, decay_s: float) -> Matrix:
        cost_s = self.skims.mean_s + CHANGE_PENALTY_S * self.skims.changes
        return self._rail_share * np.exp(-np.minimum(cost_s / float(decay_s), MOST_DECAYS))

    def by_size(self, decay_s: float) -> Floats:
        """[origin, destination] Trips, up to a factor, where nothing was counted."""
        return self.size[:, None] * self.deterrence(decay_s) * self.size

    def mean_journey_s(self, cells: Cells) -> float:
        time_s = self.skims.mean_s[cells.origin, cells.destination]
        return float(ratio((cells.passengers * time_s).sum(), cells.passengers.sum()))

    def matrix_mean_s(self, trips: Floats) -> float:
        return float(ratio(np.einsum("od,od->", trips, self.skims.mean_s), trips.sum()))

    def day_spans(self) -> tuple[Ints, Ints]:
        """The hours with trains. One span of `NO_TIME` if the case's own profile, or none, is to spread the demand."""
        if self.schedule is None or self.case.profile is not None:
            return ints([NO_TIME]), ints([NO_TIME])
        profile = day_profile(self.case)
        served = profile.weight.any(axis=0)
        return profile.start_s[served], profile.end_s[served]

    def day_weights(self, start_s: Ints, end_s: Ints) -> Floats:
        """[station, span] The share of a station's day, by the case's profile or else by its departures."""
        if start_s[0] == NO_TIME:
            return np.ones((len(self.size), 1))
        profile = day_profile(self.case)
        overlap_s = np.minimum(profile.end_s[:, None], end_s) - np.maximum(profile.start_s[:, None], start_s)
        overlap = np.maximum(overlap_s, 0) / np.maximum(profile.end_s - profile.start_s, 1)[:, None]
        return np.einsum("sp,pt->st", profile.weight / profile.weight.sum(axis=1, keepdims=True), overlap)

    def cells(self, trips: Floats, start_s: Ints, end_s: Ints, weight: Floats) -> Cells:
        """`trips[origin, destination]` shared among the spans by `weight[origin, span]`, in the hours of each pair.

        A large network keeps a sample of its pairs, which stand for the others.
        """
        origin, destination = map(ints, np.nonzero(trips))
        daily = trips[origin, destination]
        most_pairs = self.most_rows * CELLS_A_ROW // max(len(start_s), CELLS_A_ROW)
        pair, stands_for = sample(daily, most_pairs, (origin, destination))
        self.sampled |= len(pair) < len(daily)
        origin, destination, daily = origin[pair], destination[pair], daily[pair] * stands_for
        share = weight[origin]
        if start_s[0] != NO_TIME:
            first_s = self.skims.first_departure_s[origin, destination][:, None]
            last_s = self.skims.last_departure_s[origin, destination][:, None]
            share[(end_s <= first_s - HOUR_S) | (start_s > last_s)] *= OUT_OF_HOURS
        passengers = share * ratio(daily, share.sum(axis=1))[:, None]
        pair, span = np.nonzero(passengers)
        return Cells(
            origin=origin[pair],
            destination=destination[pair],
            start_s=start_s[span],
            end_s=end_s[span],
            passengers=passengers[pair, span],
        )

    def thinned(self, cells: Cells, groups: tuple[Ints, ...], need: Floats | float = 1.0) -> Cells:
        """About `demand.max_rows` of them. `need` is the factor by which each is expected to grow."""
        kept, stands_for = sample(cells.passengers * need, self.most_rows, groups)
        self.sampled |= len(kept) < len(cells.passengers)
        return cells.take(kept)._replace(passengers=cells.passengers[kept] * stands_for)


def furness(seed: Matrix | Floats, leaving: Floats, arriving: Floats) -> Floats:
    """[origin, destination] The seed, scaled roughly to the totals of its rows and columns."""
    trips = seed.astype(float)
    arriving = arriving * ratio(leaving.sum(), arriving.sum())
    column_factor = arriving
    for _ in range(FURNESS_ROUNDS):
        row_factor = ratio(leaving, np.einsum("od,d->o", trips, column_factor))  # BLAS's sums vary with its threads
        column_factor = ratio(arriving, np.einsum("o,od->d", row_factor, trips))
        column_factor = np.maximum(column_factor / (column_factor.max() or 1), 1e-30) * (arriving > 0)
    trips *= column_factor
    trips *= ratio(leaving, trips.sum(axis=1))[:, None]
    return trips


def calibrated_decay_s(mean_at: Callable[[float], float], mean_s: float) -> float:
    """The decay at which journeys take so long on average, or the limit that comes nearest."""
    from scipy.optimize import brentq

    @cache
    def excess_s(log_decay: float) -> float:
        return mean_at(np.exp(log_decay)) - mean_s

    low, high = np.log(LEAST_DECAY_S), np.log(MOST_DECAY_S)
    if excess_s(high) <= 0:
        return MOST_DECAY_S
    if excess_s(low) >= 0:
        return LEAST_DECAY_S
    return float(np.exp(brentq(excess_s, low, high, xtol=0.01)))
