"""Simulated delays against observed ones: their quantiles, and the parameters that bring them closest."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Floats, Ints, floats, ints
from railcore.model.observations import Observations
from railcore.model.parameters.delays import Delays
from railcore.model.schedule import Schedule
from railcore.passengers.delays.days import Days

WHOLE_RUN = "whole run"
QUARTERS = ("first quarter", "second quarter", "third quarter", "last quarter")
SHOWN_PERCENTS = (5, 10, 25, 50, 75, 90, 95, 99)
FITTED_PERCENTS = (10, 25, 50, 75, 90, 95)
FEWEST_IN_A_QUARTER = 20
MOST_SIMULATED_CALLS = 4096
FITTED_DAYS = 128
MOST_FITTING_STEPS = 25
LIMITS = {"origin_s": 86_400.0, "run_percent": 1000.0, "recovery_percent": 100.0}
FLOOR_S = 60.0  # added to quantiles before their ratio is taken, since few records are exact to under a minute
UNIT_PERCENT = 5.0
# In units. Delay that arises at the origin, and delay that arises and is made up on the way, are separate optima.
STARTS = (
    {"origin_s": 0.3, "run_percent": 0.5, "recovery_percent": 0.25},
    {"origin_s": 0.1, "run_percent": 3.0, "recovery_percent": 3.5},
)


class ObservedCalls:
    """The calls at which delays were observed. Simulated delays are read at the same calls, or at a sample of them."""

    def __init__(self, schedule: Schedule, observations: Observations) -> None:
        row = observations.row
        self.observed_s = observations.delay_s
        self.parts: dict[str, Flags] = {WHOLE_RUN: np.ones(len(row), bool)}
        if observations.is_placed:
            quarter = _quarter_of_run(schedule)[row]
            quarters = {name: quarter == number for number, name in enumerate(QUARTERS)}
            self.parts |= {name: these for name, these in quarters.items() if these.sum() >= FEWEST_IN_A_QUARTER}
        drawn = np.random.default_rng(0).permutation(len(row))[:MOST_SIMULATED_CALLS]
        self._sample = np.union1d(drawn, [these.argmax() for these in self.parts.values()])  # no part goes without
        is_origin = row == schedule.origin_row[schedule.train[row]]
        self._events = ints(2 * row + is_origin)[self._sample]

    @property
    def spans_the_run(self) -> bool:
        """Whether they show how delay grows or shrinks on the way."""
        return len(self.parts.keys() - {WHOLE_RUN}) > 1

    def simulated_s(self, days: Days) -> Floats:
        """[sampled call, day]"""
        return floats(days.late_s(self._events))

    def observed_quantiles_s(self, percents: Sequence[int]) -> Floats:
        """[part, percent]"""
        return np.array([np.percentile(self.observed_s[these], percents) for these in self.parts.values()])

    def simulated_quantiles_s(self, simulated_s: Floats, percents: Sequence[int]) -> Floats:
        """[part, percent]"""
        return np.array([np.percentile(simulated_s[these[self._sample]], percents) for these in self.parts.values()])

    def quantile_table(self, simulated_s: Floats) -> pa.Table:
        each = len(SHOWN_PERCENTS)
        return pa.table(
            {
                "part": np.repeat(list(self.parts), each),
                "observations": np.repeat([these.sum() for these in self.parts.values()], each),
                "percentile": np.tile(SHOWN_PERCENTS, len(self.parts)),
                "observed_s": self.observed_quantiles_s(SHOWN_PERCENTS).ravel().round(1),
                "simulated_s": self.simulated_quantiles_s(simulated_s, SHOWN_PERCENTS).ravel().round(1),
            }
        )


def _quarter_of_run(schedule: Schedule) -> Ints:
    """[row] From 0 to 3, by the timetabled time since the train left its origin."""
    leaves_s = schedule.departure_s[schedule.origin_row][schedule.train]
    ends_s = schedule.arrival_s[schedule.final_row][schedule.train]
    return ints(np.clip(4 * (schedule.arrival_s - leaves_s) // np.maximum(ends_s - leaves_s, 1), 0, 3))


def delay_figures(delay_s: Floats, punctual_s: int) -> dict[str, float]:
    return {
        "median_delay_s": float(np.median(delay_s)),
        "p90_delay_s": float(np.percentile(delay_s, 90)),
        "mean_delay_s": float(delay_s.mean()),
        "punctuality_percent": 100 * float((delay_s <= punctual_s).mean()),
    }


def fitted(
    calls: ObservedCalls, delays: Delays, free: Sequence[str], days_of: Callable[[Delays], Days]
) -> dict[str, float]:
    """The values of the `free` parameters whose simulated quantiles are nearest the observed, by their ratios.

    Every trial has the same random draws, so that the distance changes smoothly with the parameters.
    """
    from scipy.optimize import least_squares  # it is slow to import

    observed_s = calls.observed_quantiles_s(FITTED_PERCENTS)
    if not observed_s.any():
        return dict.fromkeys(free, 0.0)
    weight = np.sqrt([[these.mean()] for these in calls.parts.values()])
    unit = np.array([np.median(observed_s) + FLOOR_S if key == "origin_s" else UNIT_PERCENT for key in free])

    # The solver's steps are relative. So it is given each value in its unit, plus 1 to keep it off 0.
    def values(scaled: Floats) -> dict[str, float]:
        return dict(zip(free, ((scaled - 1) * unit).tolist()))

    def misses(scaled: Floats) -> Floats:
        simulated_s = calls.simulated_s(days_of(delays.model_copy(update=values(scaled) | {"days": FITTED_DAYS})))
        ratio = (calls.simulated_quantiles_s(simulated_s, FITTED_PERCENTS) + FLOOR_S) / (observed_s + FLOOR_S)
        return (weight * np.log(ratio)).ravel()

    bounds = (1, 1 + np.array([LIMITS[key] for key in free]) / unit)
    starts = dict.fromkeys(tuple(1 + start[key] for key in free) for start in STARTS)
    fits = (
        least_squares(misses, start, bounds=bounds, diff_step=0.01, ftol=1e-3, max_nfev=MOST_FITTING_STEPS)
        for start in starts
    )
    best = min(fits, key=lambda fit: fit.cost)
    return {key: round(value, 1) for key, value in values(best.x).items()}
