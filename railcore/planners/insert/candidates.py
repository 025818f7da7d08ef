"""The departure times at which a new train is tried."""

import math

import numpy as np

from railcore.model.arrays import Ints, ints
from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S
from railcore.model.demand import HOUR_S
from railcore.model.errors import InputError
from railcore.operations.constraints import standards_of
from railcore.planners.insert.market import Market
from railcore.planners.insert.path import TrainPath

MOST_CANDIDATES = 2000
AFTER_DEMAND_S = 2 * HOUR_S  # how long after the last period candidates go on, in a day with no end


def candidate_departures(case: Case, path: TrainPath, market: Market) -> Ints:
    """[candidate] Those that the settings list, or else a grid, each put off to the next step. They rise."""
    settings = case.parameters.insert
    if settings.candidate_departures:
        departure_s = np.unique(settings.candidate_departures)
    else:
        first_s, last_s = _grid_span_s(case, path, market)
        departure_s = np.arange(first_s, last_s + 1, settings.candidate_step_s)
    departure_s = np.unique(departure_s + -departure_s % path.step_s)
    if len(departure_s) > MOST_CANDIDATES:
        raise InputError(
            f"There are {len(departure_s):,} candidate departures, and {MOST_CANDIDATES:,} is the most. Lengthen "
            "insert.candidate_step_s, or set insert.first_departure and insert.last_departure."
        )
    return ints(departure_s)


def _grid_span_s(case: Case, path: TrainPath, market: Market) -> tuple[int, int]:
    """The first and last departure. Those that the settings leave open follow from the day and the demand."""
    settings = case.parameters.insert
    standards = standards_of(case)
    first_s, last_s = settings.first_departure, settings.last_departure
    if last_s is None and case.rules.day_end is not None:
        last_s = standards.last_departure_s if standards.repeating else standards.last_event_s - path.travel_s
    if first_s is None:
        first_whole_minute_s = 60 * math.ceil(market.start_s.min() / 60)
        first_s = max(first_whole_minute_s, standards.day_start_s)
        if last_s is not None:
            first_s = max(min(first_s, last_s), 0)
    if last_s is None:
        last_s = min(market.end_s.max() + AFTER_DEMAND_S, LAST_TIME_S)
    return first_s, max(first_s, last_s)
