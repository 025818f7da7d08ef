"""OD matrices that are fitted to boardings and alightings, against the matrix that those came from.

The *trips in common* are the lesser of the two matrices in each pair of stations, summed over the day's pairs, as a
share of all trips. BART's matrix is counted. Its hourly entries and exits are derived from it in two ways: with both
ends of a journey in its hour of exit, and with each entry one mean journey time earlier. The *plain gravity fit*
balances each hour alone under an exponential deterrence, and is told the true mean journey, which railcore is not.
Caltrain's matrix is itself modelled from its counts by train, on the assumption that railcore makes too. So its rows
check the method, and say nothing of how people travel.

For the saving that survives, `optimize` has 12 s on each demand, with delays off, and every plan is then judged on the
matrix by `assign`. BART's matrix and its counts are both moved back from the hour of exit. Each figure is one run of a
search, so one near 100 % may lie on either side.

The national networks have invented demand. The time is that of `estimate_demand` on one thread, from hourly counts.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.optimize import brentq

import railcore
from benchmarks.feeds import feed
from benchmarks.measure import Row, alone, real_data, timed
from railcore.model.case import network_of
from railcore.model.demand import HOUR_S, spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.estimate.skims import timetable_skims

LEAST_IN_COMMON = 82
SEARCH_S = 12


def run(full: bool) -> Iterator[Row]:
    if bart := feed("bart-2016"):
        yield from in_common("BART", bart, {"in the hour of exit": 0, "with entries earlier": -1}, LEAST_IN_COMMON)
        yield from surviving("BART", feed("bart-2016", {"import.demand_time": "exit"}), hourly_counts(bart, 0))
    if caltrain := feed("caltrain-2019"):
        yield from in_common("Caltrain", caltrain, {"with exits later": 1})
        by_train = estimated(caltrain, counts=real_data("caltrain-2019") / "north.csv")
        yield Row("Caltrain, from counts by train: trips in common", common_percent(by_train, caltrain), "%")
        yield from surviving("Caltrain", caltrain, hourly_counts(caltrain, 1))
    for name in ("romania-rail-2026", "sncf-ter-2019")[: 1 + full]:
        if real_data(name):
            rows, peak_mb = alone(national, name)
            yield from rows
            yield Row(f"{name}: peak memory, with the import", peak_mb, "MB")


def journey_s(case: railcore.Case) -> Any:
    """[origin, destination]"""
    return timetable_skims(Schedule.of(case), Run()).mean_s.astype(float)


def hourly_counts(case: railcore.Case, lag: int) -> pa.Table:
    """A `lag` of 1 puts the exits a journey after the demand's times, and one of -1 the entries a journey before."""
    demand, _ = spread_demand(case)
    shift_s = lag * journey_s(case)[demand.origin, demand.destination]
    stations, hours = len(case.stations), 96
    counts = {}
    for side, station, later_s in (
        ("entries", demand.origin, np.minimum(shift_s, 0)),
        ("exits", demand.destination, np.maximum(shift_s, 0)),
    ):
        hour, late = np.divmod(np.maximum(demand.start_s + later_s, 0) / HOUR_S, 1)  # each row lasts an hour
        cell = station * hours + hour.astype(int)
        counts[side] = np.bincount(
            np.append(cell, cell + 1), np.tile(demand.passengers, 2) * np.append(1 - late, late), stations * hours
        )
    station, hour = np.divmod(np.arange(stations * hours), hours)
    table = pa.table({"station": case.stations["station"].take(station), "hour": hour, **counts})
    return table.filter((counts["entries"] + counts["exits"] > 0) & (hour < 48))


def estimated(case: railcore.Case, **given: Any) -> railcore.Case:
    return railcore.estimate_demand(case.replace(demand=None), **given).case


def daily(case: railcore.Case) -> Any:
    """[origin, destination]"""
    ends = tuple(network_of(case).index(case.demand[end]) for end in ("origin", "destination"))
    trips = np.zeros((len(case.stations),) * 2)
    np.add.at(trips, ends, case.demand["passengers"].to_numpy())
    return trips


def common_percent(estimate: railcore.Case, counted: railcore.Case) -> float:
    return 100 * np.minimum(daily(estimate), daily(counted)).sum() / daily(counted).sum()


def plain_gravity_percent(case: railcore.Case) -> float:
    demand, _ = spread_demand(case)
    time_s, counted = journey_s(case), daily(case)
    hour = demand.start_s // HOUR_S
    entries, exits = np.zeros((2, hour.max() + 1, len(counted)))
    np.add.at(entries, (hour, demand.origin), demand.passengers)
    np.add.at(exits, (hour, demand.destination), demand.passengers)

    def fitted(per_hour: float) -> Any:
        trips = np.tile(np.exp(-per_hour * time_s / HOUR_S) * (time_s > 0), (len(entries), 1, 1))
        for _ in range(100):
            trips *= (exits / np.maximum(trips.sum(axis=1), 1e-12))[:, None, :]
            trips *= (entries / np.maximum(trips.sum(axis=2), 1e-12))[:, :, None]
        return trips.sum(axis=0)

    per_hour = brentq(lambda each: ((fitted(each) - counted) * time_s).sum(), -5, 10)
    return 100 * np.minimum(fitted(per_hour), counted).sum() / counted.sum()


def in_common(name: str, case: railcore.Case, lags: dict[str, int], at_least: float | None = None) -> Iterator[Row]:
    against = f"{plain_gravity_percent(case):.1f} % by a plain gravity fit"
    for about, lag in lags.items():
        share = common_percent(estimated(case, counts=hourly_counts(case, lag)), case)
        yield Row(f"{name}, from hourly counts {about}: trips in common", share, "%", against, at_least)
    by_day = hourly_counts(case, 0).drop_columns("hour")
    for about, given in (("the day's counts", {"counts": by_day}), ("`--trips`", {"trips": daily(case).sum()})):
        yield Row(f"{name}, from {about}: trips in common", common_percent(estimated(case, **given), case), "%")


def surviving(name: str, case: railcore.Case, counts: pa.Table) -> Iterator[Row]:
    def minutes(timetable: pa.Table) -> float:
        summary = railcore.assign(case, timetable=timetable).summary
        return summary["passenger_minutes"] + summary["crowding_minutes"]

    def saved(planned_on: railcore.Case) -> tuple[float, float]:
        """The minutes that its plan saves on the matrix, and those that it claims."""
        plan = railcore.optimize(planned_on, time_limit_s=SEARCH_S)
        return minutes(case.timetable) - minutes(plan.timetable), plan.summary["saved_minutes"]

    best, _ = saved(case)
    demands = {"hourly counts": {"counts": counts}, "`--trips`": {"trips": daily(case).sum()}}
    for about, given in demands.items():
        real, claimed = saved(estimated(case, **given))
        against = f"{best:,.0f} minutes by a plan on the matrix; it saves {real:,.0f}, and claims {claimed:,.0f}"
        yield Row(f"{name}, planned on {about}: saving that survives", 100 * real / best, "%", against)


def national(name: str) -> list[Row]:
    case = feed(name)
    counts, bare = hourly_counts(case, 1), case.replace(demand=None)
    result, timing = timed(lambda: railcore.estimate_demand(bare, counts=counts, threads=1), 1, warm=False)
    summary = result.summary
    size = f"{summary['stations']:,} stations, {len(counts):,} counts, {summary['demand_rows']:,} rows of demand"
    return [
        Row(f"{name}: time to fit", timing.median_s, "s", size, ours=timing),
        Row(f"{name}: alightings missed", summary["alightings_error_percent"], "%"),
    ]
