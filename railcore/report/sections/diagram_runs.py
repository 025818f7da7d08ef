"""The runs that a diagram draws, and the part of them that it opens on."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints
from railcore.model.schedule import Schedule

READABLE_TRAINS = 36  # about as many as the eye can follow across a page
LEAST_CROSSED = 1 / 3  # of the path, by a train of average speed within the opening span
QUARTER_S = 900
PEAK_QUARTERS = 8  # over which the busiest rate of trains is averaged


class PathRuns(NamedTuple):
    """A schedule's runs over a path in one direction, in the order of its rows."""

    schedule: Schedule
    row: Ints
    from_km: Floats
    to_km: Floats

    @property
    def goes_on(self) -> Flags:
        """[run] The next run is the same train's, from where this one ends."""
        goes_on = np.zeros(len(self.row), bool)
        goes_on[:-1] = (np.diff(self.row) == 1) & (self.to_km[:-1] == self.from_km[1:])
        return goes_on

    @property
    def enters(self) -> Flags:
        """[run] The train joins the path here."""
        return ~np.roll(self.goes_on, 1)

    def where(self, chosen: Flags) -> "PathRuns":
        return self._replace(row=self.row[chosen], from_km=self.from_km[chosen], to_km=self.to_km[chosen])

    def polyline(self) -> tuple[Floats, Floats]:
        """Times and distances: each run and the dwell after it, with NaN wherever the line breaks."""
        leaves_s = self.schedule.departure_s[self.row]
        arrives_s = self.schedule.arrival_s[self.row + 1]
        leaves_again_s = self.schedule.departure_s[self.row + 1]
        gap = np.full(len(self.row), np.nan)
        # A run has up to four points, of which only its arrival is always drawn.
        time_s = np.column_stack([leaves_s, arrives_s, leaves_again_s, gap])
        km = np.column_stack([self.from_km, self.to_km, self.to_km, gap])
        drawn = np.column_stack([self.enters, np.ones(len(self.row), bool), leaves_again_s > arrives_s, ~self.goes_on])
        return time_s[drawn], km[drawn]

    def stations_reached(self) -> tuple[Ints, Floats]:
        """The row and distance of each: every run's start, and its end if the train leaves the path there."""
        row = np.column_stack([self.row, self.row + 1])
        km = np.column_stack([self.from_km, self.to_km])
        reached = np.column_stack([np.ones(len(self.row), bool), ~self.goes_on])
        return row[reached], km[reached]


def opening_view(both: list[PathRuns], interest: Floats) -> tuple[int | None, list[float] | None]:
    """A direction and a span of the day that can be read. None stands for both, and for the whole day.

    `both` has the runs of each direction, and `interest` [row] says how much each matters.
    """
    trains = [len(np.unique(runs.schedule.train[runs.row])) for runs in both]
    if sum(trains) <= READABLE_TRAINS and all(trains):
        return None, None
    direction = int(np.argmax([interest[runs.row].sum() for runs in both]))
    if trains[direction] <= READABLE_TRAINS:
        return direction, None
    runs = both[direction]
    quarter = runs.schedule.departure_s[runs.row] // QUARTER_S
    quarters = _readable_quarters(runs, quarter)
    if quarters > 0.8 * np.ptp(quarter):
        return direction, None
    # The middle of the span counts most, so that what matters is not at its edge.
    taper = np.hanning(quarters + 2)[1:-1]
    best_last = np.convolve(np.bincount(quarter, interest[runs.row]), taper).argmax()
    first = np.clip(best_last + 1 - quarters, quarter.min(), quarter.max() + 1 - quarters)
    return direction, [float(first * QUARTER_S), float((first + quarters) * QUARTER_S)]


def _readable_quarters(runs: PathRuns, quarter: Ints) -> int:
    """How many quarters of an hour to show: whole half hours, and at least an hour."""
    entering = np.bincount(quarter[runs.enters])
    peak_trains_a_quarter = np.convolve(entering, np.ones(PEAK_QUARTERS)).max() / PEAK_QUARTERS
    # Many short trains on a long path would narrow the span until every line lay flat.
    run_s = runs.schedule.arrival_s[runs.row + 1] - runs.schedule.departure_s[runs.row]
    run_km = np.abs(runs.to_km - runs.from_km).sum() or 1
    crossing_s = np.ptp([runs.from_km, runs.to_km]) * run_s.sum() / run_km
    quarters = max(READABLE_TRAINS / peak_trains_a_quarter, LEAST_CROSSED * crossing_s / QUARTER_S)
    return max(2 * round(quarters / 2), 4)
