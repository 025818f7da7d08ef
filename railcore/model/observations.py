"""The table `observed_delays` as arrays, on the rows of a timetable."""

from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, flags, floats, gather, ints, pair_keys, positions
from railcore.model.case import Case, network_of
from railcore.model.schedule import Schedule


class Observations(NamedTuple):
    """Those that are used. An early arrival counts as on time, since no simulated train is early."""

    row: Ints  # of the schedule
    delay_s: Floats
    is_placed: bool  # each names both its train and its station

    @staticmethod
    def of(schedule: Schedule) -> "Observations":
        """Without those of calls that this timetable does not make."""
        table = schedule.case.observed_delays
        table = table.filter(flags(table["left_out"].is_null()) & flags(table["delay_s"].is_valid()))
        row = rows_observed(schedule, table["train"], table["station"])
        return Observations(
            row=row[row >= 0],
            delay_s=np.maximum(floats(table["delay_s"]), 0)[row >= 0],
            is_placed=not (table["train"].null_count or table["station"].null_count),
        )


def observed_schedule(case: Case) -> Schedule:
    """The timetable that ran when the delays were observed: the published one, unless the case has lost its trains."""
    if case.published is None:
        return Schedule.of(case)
    published = Schedule.of(case, case.published)
    has_its_trains = not published.details["train"].null_count
    return published if has_its_trains or case.timetable is None else Schedule.of(case)


def rows_observed(schedule: Schedule, train_ids: Any, station_ids: Any) -> Ints:
    """The stop that each observation is of, or -1. One that several stops would fit is given one of them at random."""
    calls = np.flatnonzero(schedule.stops)
    train = positions(train_ids, schedule.train_ids)
    station = positions(station_ids, network_of(schedule.case).ids)
    names_train = flags(train_ids.is_valid())
    names_station = flags(station_ids.is_valid())
    row = np.full(len(train), -1)
    draw = np.random.default_rng(0).random(len(train))
    for by_train, by_station in ((True, True), (True, False), (False, True), (False, False)):
        these = (names_train == by_train) & (names_station == by_station)
        keys = pair_keys(schedule.train[calls] * by_train, schedule.station[calls] * by_station)
        wanted = pair_keys(train[these] * by_train, station[these] * by_station)  # negative if either is unknown
        order = np.argsort(keys, kind="stable")
        first, end = (np.searchsorted(keys[order], wanted, side=side) for side in ("left", "right"))
        chosen = first + ints(draw[these] * (end - first))
        row[these] = gather(calls[order], np.where(end > first, chosen, -1), -1)
    return ints(row)
