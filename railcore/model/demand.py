"""Demand as arrays, with a time of day on every row."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, Longs, floats, ints, offsets, positions, ranges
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


class DayProfile(NamedTuple):
    """How the demand that has no time of day is spread."""

    start_s: Ints  # [span]
    end_s: Ints  # [span]
    weight: Floats  # [origin station, span]
    assumption: str  # how it was chosen, for a notice; empty if the case gives it


def spread_demand(case: Case, table: str = "demand") -> tuple[Demand, list[str]]:
    """The rows that have passengers and go somewhere, each with a span, and notices of what that took.

    A row with no span is spread by the profile; else by the departures offered at its origin, hour by hour; else
    evenly over the day.
    """
    given = getattr(case, table)
    network = network_of(case)
    origin = network.index(given["origin"])
    destination = network.index(given["destination"])
    start_s = ints(given["start_s"], missing=-1)
    end_s = ints(given["end_s"], missing=-1)
    passengers = floats(given["passengers"])
    notices = []
    if staying := passengers[origin == destination].sum():
        notices.append(f"Left out {staying:,.0f} passengers whose origin is their destination.")
    travels = (origin != destination) & (passengers > 0)
    untimed = np.flatnonzero(travels & (start_s < 0))

    row = np.flatnonzero(travels & (start_s >= 0))
    start_s = start_s[row]
    end_s = end_s[row]
    share = np.ones(len(row))
    if len(untimed):
        profile = day_profile(case)
        copies, span, span_share = _spans_of(profile, origin[untimed])
        row = np.append(row, np.repeat(untimed, copies))
        start_s = np.append(start_s, profile.start_s[span])
        end_s = np.append(end_s, profile.end_s[span])
        share = np.append(share, span_share)
        if profile.assumption:
            spread = passengers[untimed].sum()
            notices.append(f"{spread:,.0f} passengers have no time of day, and were spread {profile.assumption}.")
    demand = Demand(
        origin=origin[row],
        destination=destination[row],
        start_s=ints(start_s),
        end_s=ints(end_s),
        passengers=passengers[row] * share,
        row=ints(row),
    )
    return demand, notices


def _spans_of(profile: DayProfile, origin: Ints) -> tuple[Longs, Longs, Floats]:
    """How many spans have weight at each origin; then, end to end, those spans and their shares of the origin's day."""
    station, span = np.nonzero(profile.weight)
    share = (profile.weight / profile.weight.sum(axis=1, keepdims=True))[station, span]
    spans = np.bincount(station, minlength=len(profile.weight))
    chosen = ranges(offsets(spans)[origin], spans[origin])
    return spans[origin], span[chosen], share[chosen]


def day_profile(case: Case) -> DayProfile:
    if case.profile is not None:
        return DayProfile(
            start_s=ints(case.profile["start_s"]),
            end_s=ints(case.profile["end_s"]),
            weight=np.tile(floats(case.profile["share"]), (len(case.stations), 1)),
            assumption="",
        )
    # The published timetable first, so that a plan or a scenario is judged on the same demand as its start.
    offered = case.original or case.published or case.timetable
    if offered is None or len(offered) == 0:
        return _even_profile(case)
    return _profile_of_departures(case, offered)


def _even_profile(case: Case) -> DayProfile:
    start_s = 6 * HOUR_S if case.rules.day_start is None else case.rules.day_start
    end_s = start_s + 16 * HOUR_S if case.rules.day_end is None else case.rules.day_end
    return DayProfile(
        start_s=ints([min(start_s, end_s)]),
        end_s=ints([end_s]),
        weight=np.ones((len(case.stations), 1)),
        assumption="evenly over the day",
    )


def _profile_of_departures(case: Case, timetable: pa.Table) -> DayProfile:
    """A station that no train leaves takes the profile of the whole network."""
    train = positions(timetable["train"], timetable["train"].unique())
    runs_on = np.append(train[1:] == train[:-1], False)
    leaving = timetable.filter(runs_on & timetable["stops"].to_numpy())
    hour = ints(leaving["departure_s"]) // HOUR_S
    departures = np.zeros((len(case.stations), hour.max() + 1))
    np.add.at(departures, (network_of(case).index(leaving["station"]), hour), 1)
    departures[~departures.any(axis=1)] = departures.sum(axis=0)
    start_s = ints(np.arange(hour.max() + 1) * HOUR_S)
    return DayProfile(
        start_s=start_s,
        end_s=start_s + HOUR_S,
        weight=departures,
        assumption="by the departures offered at their origin in each hour",
    )
