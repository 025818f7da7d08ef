"""A first guess at every station's boardings and alightings through the day, counted or not."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints
from railcore.model.demand import HOUR_S
from railcore.passengers.estimate.balance import ratio
from railcore.passengers.estimate.gravity import Gravity
from railcore.passengers.estimate.periods import PeriodCounts

ALL_DAY_S = 14 * HOUR_S
RETURNING = 0.9  # assumed: the share of trips that are one half of a return journey


class TripEnds(NamedTuple):
    """The spans are those of the demand's rows: the counted periods, and within a long one its hours."""

    start_s: Ints  # [span]
    end_s: Ints  # [span]
    boardings: Floats  # [station, span]
    alightings: Floats  # [station, span]


def trip_ends(counts: PeriodCounts, gravity: Gravity) -> TripEnds:
    """Most people come back within the day, so a station that is counted all day on one side has about as many on the
    other. Otherwise it has as many for each train as the median station."""
    start_s, end_s = counts.hour_spans() if counts.timed else gravity.day_spans()
    count = counts.count[:, counts.period_at(start_s)]
    offered = gravity.day_weights(start_s, end_s)
    has_no_train = np.bincount(count.ravel(), offered.ravel())[count] == 0
    weight = np.where(has_no_train, 1, offered)
    share_of_count = weight / np.bincount(count.ravel(), weight.ravel())[count]
    sides = [target[count] * share_of_count for target in (counts.targets.boardings, counts.targets.alightings)]

    shapes = [_day_shape(side, offered) for side in sides]
    totals = [_day_totals(side, shape) for side, shape in zip(sides, shapes)]
    either = np.where(np.isnan(totals[0]), totals[1], totals[0])
    is_known = (either > 0) & (gravity.size > 0)
    by_size = gravity.size * (np.median(either[is_known] / gravity.size[is_known]) if is_known.any() else 0)
    is_all_day = not counts.timed or (end_s - start_s).sum() >= ALL_DAY_S
    returning = RETURNING * either + (1 - RETURNING) * by_size
    fallback = np.where(is_all_day & ~np.isnan(either), returning, by_size)
    boardings, alightings = (
        np.where(np.isnan(side), np.outer(np.where(np.isnan(total), fallback, total), shape), side)
        for side, total, shape in zip(sides, totals, shapes)
    )
    return TripEnds(start_s=start_s, end_s=end_s, boardings=boardings, alightings=alightings)


def _day_shape(side: Floats, offered: Floats) -> Floats:
    """[span] Its share of all who were counted, or else of the departures."""
    weight = np.nansum(side, axis=0)
    if not weight.any():
        weight = offered.sum(axis=0)
    if not weight.any():
        weight = np.ones(len(weight))
    return weight / weight.sum()


def _day_totals(side: Floats, shape: Floats) -> Floats:
    """[station] Its counts, made up for any that are missing; NaN if all are."""
    is_counted = ~np.isnan(side)
    total = np.nansum(side, axis=1) * ratio(1.0, (is_counted * shape).sum(axis=1))
    return np.where(is_counted.any(axis=1), total, np.nan)
