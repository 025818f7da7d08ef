"""Demand as arrays, with a time of day on every row."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints, positions, ranges
from railcore.model.case import Case, network_of

HOUR_S = 3600


class Demand(NamedTuple):
    """Passengers whose wished departures are spread evenly from `start_s` to `end_s`, which may be equal."""

    origin: Ints
    destination: Ints
    start_s: Ints
    end_s: Ints
    passengers: Floats
    row: Ints  # of the case's table


def spread_demand(case: Case, table: str = "demand") -> tuple[Demand, list[str]]:
    """The rows that have passengers and go somewhere, each with a span, and notices of what that took.

    A row with no span is spread by the profile; else by the departures offered at its origin, hour by hour; else
    evenly over the day.
    """
    given, network, notices = getattr(case, table), network_of(case), []
    origin, destination = network.index(given["origin"]), network.index(given["destination"])
    start_s, end_s = ints(given["start_s"], missing=-1), ints(given["end_s"], missing=-1)
    passengers = floats(given["passengers"])
    if staying := passengers[origin == destination].sum():
        notices.append(f"Left out {staying:,.0f} passengers whose origin is their destination.")
    travels = (origin != destination) & (passengers > 0)
    timed, untimed = np.flatnonzero(travels & (start_s >= 0)), np.flatnonzero(travels & (start_s < 0))
    row, start_s, end_s, share = timed, start_s[timed], end_s[timed], np.ones(len(timed))
    if len(untimed):
        span_start_s, span_end_s, shares, how = _day_shape(case)
        shape_station, span = np.nonzero(shares)
        spans = np.bincount(shape_station, minlength=len(network))
        pick = ranges((np.cumsum(spans) - spans)[origin[untimed]], spans[origin[untimed]])
        row = np.append(row, np.repeat(untimed, spans[origin[untimed]]))
        start_s, end_s = np.append(start_s, span_start_s[span[pick]]), np.append(end_s, span_end_s[span[pick]])
        share = np.append(share, (shares / shares.sum(axis=1, keepdims=True))[shape_station, span][pick])
        if how:
            notices.append(f"{passengers[untimed].sum():,.0f} passengers have no time of day, and were spread {how}.")
    return Demand(
        origin[row], destination[row], ints(start_s), ints(end_s), passengers[row] * share, ints(row)
    ), notices


def _day_shape(case: Case) -> tuple[Ints, Ints, Floats, str]:
    """Spans of the day, their weights [station, span], and how they were chosen if the case does not say."""
    stations = len(case.stations)
    if (profile := case.profile) is not None:
        return ints(profile["start_s"]), ints(profile["end_s"]), np.tile(floats(profile["share"]), (stations, 1)), ""
    # The published timetable first, so that a plan is judged on the same demand as its start.
    offered = case.published if case.published is not None else case.timetable
    if offered is None or len(offered) == 0:
        start_s = 6 * HOUR_S if case.rules.day_start is None else case.rules.day_start
        end_s = start_s + 16 * HOUR_S if case.rules.day_end is None else case.rules.day_end
        return ints([min(start_s, end_s)]), ints([end_s]), np.ones((stations, 1)), "evenly over the day"
    train = positions(offered["train"], offered["train"].unique())
    leaving = offered.filter(np.append(train[1:] == train[:-1], False) & offered["stops"].to_numpy())
    hour = ints(leaving["departure_s"]) // HOUR_S
    departures = np.zeros((stations, hour.max() + 1))
    np.add.at(departures, (network_of(case).index(leaving["station"]), hour), 1)
    departures[~departures.any(axis=1)] = departures.sum(axis=0)
    hours = ints(np.arange(hour.max() + 1) * HOUR_S)
    return hours, hours + HOUR_S, departures, "by the departures offered at their origin in each hour"
