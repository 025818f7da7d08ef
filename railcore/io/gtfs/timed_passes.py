"""The rows of `stop_times.txt` at which nobody may board or alight: passes, at a time that the feed knows."""

import numpy as np
import pyarrow as pa

from railcore.io.gtfs.calls import StopTimes
from railcore.io.gtfs.grouping import numbered
from railcore.model.arrays import Flags, Ints, gather, lookup, medians, pair_keys
from railcore.model.case import network_of
from railcore.model.schedule import Schedule


def halts(calls: StopTimes, station: Ints) -> Flags:
    """[call] The train comes to a stand: for passengers, for a wait, or to turn back to where it last stood."""
    stands = ~calls.passes | (calls.departure_s > calls.arrival_s)
    at = np.flatnonzero(stands)
    returns = np.diff(station[at], append=-1) == 0
    return stands | returns[np.cumsum(stands) - 1]


def braking_share(calls: StopTimes, station: Ints) -> float:
    """How much of the cost of a stop falls before it, by the runs into and out of timed passes. Half if none shows."""
    leg = np.flatnonzero(~calls.last)
    leg = leg[calls.given[leg] & calls.given[leg + 1]]
    stands = halts(calls, station)
    way = pair_keys(station[leg], station[leg + 1])
    leg_s = calls.arrival_s[leg + 1] - calls.departure_s[leg]
    stopping = stands[leg] & stands[leg + 1]
    ways, of_leg = numbered(way[stopping])
    saved_s = gather(medians(of_leg, leg_s[stopping], len(ways)), lookup(way, ways), np.nan) - leg_s
    by_not_braking = saved_s[stands[leg] & ~stands[leg + 1] & ~np.isnan(saved_s)]
    by_not_starting = saved_s[~stands[leg] & stands[leg + 1] & ~np.isnan(saved_s)]
    if not len(by_not_braking) or not len(by_not_starting):
        return 0.5
    braking_s, starting_s = max(by_not_braking.mean(), 0), max(by_not_starting.mean(), 0)
    return float(braking_s / (braking_s + starting_s)) if braking_s + starting_s else 0.5


def with_waits_kept(separations: pa.Table | None, schedule: Schedule, timed: Flags) -> pa.Table | None:
    """The feed does not say why a train waits without a stop. It may change crews, so a plan must not cut that short.

    `timed[row]` says that the feed gives a row's times. A separation cannot name one of several visits to a station.
    """
    wait_s = schedule.departure_s - schedule.arrival_s
    row = np.flatnonzero(timed & ~schedule.stops & (wait_s > 0) & ~schedule.on_bus)
    if not len(row):
        return separations
    visits = pair_keys(schedule.train, schedule.station)
    row = row[~np.isin(visits[row], visits[schedule.visit > 0])]
    train = schedule.train_ids.take(schedule.train[row])
    station = network_of(schedule.case).ids.take(schedule.station[row])
    waits = pa.table(
        {
            "train": train,
            "station": station,
            "event": pa.repeat("arrival", len(row)),
            "other_train": train,
            "other_station": station,
            "other_event": pa.repeat("departure", len(row)),
            "least_s": wait_s[row].astype(np.int64),
        }
    )
    return (
        (waits or None) if separations is None else pa.concat_tables([separations, waits], promote_options="permissive")
    )
