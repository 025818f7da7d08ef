"""Fit a demand to boardings and alightings by station, for the day or period by period."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, ints, ranges
from railcore.model.demand import HOUR_S
from railcore.model.run import Run
from railcore.passengers.estimate.balance import Flows, ratio
from railcore.passengers.estimate.cells import NO_TIME, Cells
from railcore.passengers.estimate.fit import Estimate, Seed, counts_table, daily_matrix, fit_seeds, totals_agree
from railcore.passengers.estimate.gravity import (
    DECAY_S,
    LEAST_DECAY_S,
    MOST_DECAY_S,
    OUT_OF_HOURS,
    Gravity,
    calibrated_decay_s,
    furness,
)
from railcore.passengers.estimate.periods import period_counts
from railcore.passengers.estimate.trip_ends import trip_ends

MOST_WAIT_S = 600  # assumed: from the gate to the train, and from the train to the gate
MOST_SPREAD_S = 2 * HOUR_S  # of the journey times of one pair
MOST_IMBALANCE = 0.002  # of the totals. With more, the mean times of the two sides say little of a journey's length
LEAST_NEED = 0.02


def fit_by_station(table: pa.Table, prior: Cells | None, gravity: Gravity, run: Run) -> Estimate:
    return _StationFit(table, gravity, run).estimate(prior)


class _StationFit:
    def __init__(self, table: pa.Table, gravity: Gravity, run: Run) -> None:
        self.notices: list[str] = []
        self.gravity = gravity
        self.run = run
        self.counts = period_counts(gravity.case, table, gravity.size, self.notices)
        self.ends = trip_ends(self.counts, gravity)
        self.lagged = len(self.counts.start_s) > 1  # people alight a journey later than they board

    def estimate(self, prior: Cells | None) -> Estimate:
        trips = self._gravity_trips(DECAY_S)
        if self.lagged and self._share_their_hours(trips):
            self.lagged = False
        same_period = self.counts.timed and not self.lagged
        at_exit = same_period and self.gravity.case.parameters.import_.demand_time == "exit"
        if at_exit and prior is not None:
            prior = self._later(prior, journeys=1)
        figures: dict[str, Any] = {}
        if prior is None:
            decay_s, source = self._decay(trips)
            figures = {"decay_minutes": decay_s / 60, "decay_from": source}
            trips = trips if decay_s == DECAY_S else self._gravity_trips(decay_s)
        seeds = [] if prior is None else self._prior_seeds(prior)
        fit = fit_seeds([*seeds, partial(self._spread, trips)], self.counts.targets, self.run)
        labels = self.counts.labels(self.gravity.case)
        table = counts_table(labels, self.counts.targets, fit.balanced, self.counts.is_listed)
        return Estimate(
            cells=self._later(fit.cells, journeys=-1) if at_exit else fit.cells,
            counts=table,
            rescaled=fit.balanced.rescaled,
            figures=figures | {"same_period": same_period},
            notices=self.notices,
        )

    def _later(self, cells: Cells, journeys: int) -> Cells:
        """By so many times their pair's mean journey, to the minute."""
        shift_s = 60 * journeys * np.round(self.gravity.skims.mean_s[cells.origin, cells.destination] / 60)
        start_s, end_s = (
            ints(np.where(time_s == NO_TIME, NO_TIME, np.maximum(time_s + shift_s, 0)))
            for time_s in (cells.start_s, cells.end_s)
        )
        return cells._replace(start_s=start_s, end_s=end_s)

    def _gravity_trips(self, decay_s: float) -> Floats:
        leaving, arriving = self.ends.boardings.sum(axis=1), self.ends.alightings.sum(axis=1)
        return furness(self.gravity.deterrence(decay_s), leaving, arriving)

    def _share_their_hours(self, trips: Floats) -> bool:
        """Whether the whole network's alightings follow its boardings much better with no lag than with one."""
        if any(np.isnan(side).all() for side in self.counts.targets[:2]):
            return False
        boarded, alighted = (
            side.sum(axis=0) / (side.sum() or 1) for side in (self.ends.boardings, self.ends.alightings)
        )
        borders_s = np.append(self.ends.start_s, self.ends.end_s[-1])
        left_by = np.append(0, np.cumsum(boarded))
        arrived_by = np.interp(borders_s[:-1] - self.gravity.matrix_mean_s(trips), borders_s, left_by)
        period = self.counts.period_at(self.ends.start_s)
        without_lag, with_lag = (
            np.abs(np.bincount(period, expected - alighted)).sum()
            for expected in (boarded, np.diff(arrived_by, append=1))
        )
        return bool(2 * without_lag < with_lag)

    def _decay(self, trips: Floats) -> tuple[float, str]:
        """The assumed decay, unless its `trips` take longer or less than journeys are known to; and whence it is."""

        def mean_at(decay_s: float) -> float:
            return self.gravity.matrix_mean_s(self._gravity_trips(decay_s))

        if (minutes := self.gravity.case.parameters.demand.mean_journey_minutes) is not None:
            return calibrated_decay_s(mean_at, 60 * minutes), "given"
        least_s, most_s = self._counted_journey_s()
        assumed_s = self.gravity.matrix_mean_s(trips)
        if least_s <= assumed_s <= most_s:
            return DECAY_S, "assumed"
        decay_s = calibrated_decay_s(mean_at, np.clip(assumed_s, least_s, most_s))
        is_credible = LEAST_DECAY_S < decay_s < MOST_DECAY_S  # else no deterrence explains it: a clock is at fault
        return (decay_s, "counts") if is_credible else (DECAY_S, "assumed")

    def _counted_journey_s(self) -> tuple[float, float]:
        """The least and the most that the counts allow the mean journey to take.

        Over a whole day, the mean time of alighting less that of boarding is the mean journey, with any wait that lies
        within the gates.
        """
        boardings, alightings, _ = self.counts.targets
        start_s, end_s = self.counts.count_spans()
        is_fine = (end_s - start_s).max() <= HOUR_S and np.array_equal(self.counts.start_s[1:], self.counts.end_s[:-1])
        is_closed = abs(boardings.sum() - alightings.sum()) <= MOST_IMBALANCE * boardings.sum()  # false for NaN
        if not (self.lagged and is_fine and is_closed):
            return 0, np.inf
        middle_s = (start_s + end_s) / 2
        lag_s = np.average(middle_s, weights=alightings) - np.average(middle_s, weights=boardings)
        # People are not spread evenly within a period, which matters less the more periods they fill.
        filled = boardings.sum() / np.bincount(self.counts.period_at(start_s), boardings).max()
        doubt_s = (end_s - start_s).max() / (2 * filled**2)
        return lag_s - MOST_WAIT_S - doubt_s, lag_s + doubt_s

    def _prior_seeds(self, prior: Cells) -> list[Callable[[], Seed]]:
        """The prior as it is, if its hours can be used; then its pairs at any hour."""
        if not self.counts.timed:
            return [partial(self._seed, prior)]
        at_any_hour = partial(self._spread, daily_matrix(prior, len(self.gravity.size)))
        if (prior.start_s == NO_TIME).any():
            return [at_any_hour]
        within = self._cut_to_periods(prior)
        if (outside := prior.passengers.sum() - within.passengers.sum()) >= 0.5:
            self.notices.append(
                f"Left out {outside:,.0f} passengers of the prior matrix, at times that nobody counted."
            )
        return [partial(self._seed, within), at_any_hour]

    def _cut_to_periods(self, cells: Cells) -> Cells:
        end_s = np.maximum(cells.end_s, cells.start_s + 1)
        cell, period = self._periods_within(cells.start_s, end_s)
        from_s = np.maximum(cells.start_s[cell], self.counts.start_s[period])
        to_s = np.minimum(end_s[cell], self.counts.end_s[period])
        share = (to_s - from_s) / (end_s - cells.start_s)[cell]
        parts = cells.take(cell)
        parts = parts._replace(start_s=from_s, end_s=np.minimum(to_s, parts.end_s), passengers=parts.passengers * share)
        return parts.take(share > 0)

    def _periods_within(self, from_s: Floats | Ints, to_s: Floats | Ints) -> tuple[Ints, Ints]:
        """Each span's index, once for each period that it touches, and those periods."""
        first = self.counts.period_at(from_s)
        touched = np.maximum(self.counts.period_at(to_s - 1) - first, 0) + 1
        return ints(np.repeat(np.arange(len(first)), touched)), ranges(first, touched)

    def _spread(self, trips: Floats) -> Seed:
        """The seed of a day's `trips[origin, destination]`, which leave as their origin's boardings do."""
        ends = self.ends
        cells = self.gravity.cells(trips, ends.start_s, ends.end_s, ends.boardings)
        journey_s = self.gravity.skims.mean_s[cells.origin, cells.destination] * self.lagged
        span = np.searchsorted(ends.start_s, (cells.start_s + cells.end_s) / 2 + journey_s, side="right") - 1
        popularity = ends.alightings / np.maximum(
            np.outer(ends.alightings.sum(axis=1), ends.alightings.sum(axis=0)), 1e-9
        )
        need = np.maximum(popularity * ends.alightings.sum(), LEAST_NEED)[cells.destination, span]
        board = self.counts.count[cells.origin, self.counts.period_at(cells.start_s)]
        alight = self.counts.count[cells.destination, self.counts.period_at(ends.start_s)[span]]
        alight = np.where(self.counts.targets.alightings[alight] == 0, len(self.counts.is_listed), alight)
        return self._seed(self.gravity.thinned(cells, (board, alight), need))

    def _seed(self, cells: Cells) -> Seed:
        """Each cell divided among the periods in which its passengers may arrive."""
        board = self.counts.count[cells.origin, self.counts.period_at(cells.start_s)]
        if not self.lagged:
            alight = self.counts.count[cells.destination, self.counts.period_at(cells.start_s)]
            return Seed(cells, Flows(board, alight, cells.passengers), ints(np.arange(len(board))))
        mean_s = self.gravity.skims.mean_s[cells.origin, cells.destination]
        fastest_s = self.gravity.skims.fastest_s[cells.origin, cells.destination]
        spread_s = np.minimum(mean_s - fastest_s, MOST_SPREAD_S / 2)
        from_s = cells.start_s + mean_s - spread_s
        to_s = cells.end_s + mean_s + spread_s + MOST_WAIT_S / 2
        cell, period = self._periods_within(from_s, to_s)
        until_s = np.append(self.counts.start_s[1:], np.inf)[period]
        since_s = np.maximum(from_s[cell], self.counts.start_s[period])
        overlap_s = np.minimum(to_s[cell], until_s) - since_s
        if totals_agree(*map(np.nansum, self.counts.targets[:2])):  # so next to nobody alights when nobody is counting
            counted_s = np.maximum(np.minimum(to_s[cell], self.counts.end_s[period]) - since_s, 0)
            overlap_s = counted_s + OUT_OF_HOURS * (overlap_s - counted_s)
        flows = Flows(
            board=board[cell],
            alight=self.counts.count[cells.destination[cell], period],
            passengers=cells.passengers[cell] * ratio(overlap_s, (to_s - from_s)[cell]),
        )
        return Seed(cells, flows, cell)
