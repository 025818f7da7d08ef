"""`repair` under works and late trains, on feeds as they are imported, with every core.

*Harm* is the passenger-minutes that `assign` gives a plan, less those of the published timetable. A closure is set
against cancelling each train that runs into it, which takes no care of trainsets. The late trains are, one at a time,
all of Caltrain's that are running at 07:40 or leave within ten minutes of it, each 12 minutes late from its next
stop. They are set against holding alone, where at each conflict the train with the shorter wait gives way. Times are
of the whole call, warm. Romania's demand is invented.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow.compute as pc

import railcore
from benchmarks.feeds import as_imported
from benchmarks.measure import Row, timed
from railcore.api.replan import without_normal_standards
from railcore.model.schedule import Schedule
from railcore.planners.replan.cutting import Cut
from railcore.planners.replan.dispatcher import Dispatcher, Orders
from railcore.planners.replan.disruption import CLOSED, Disruption
from railcore.planners.replan.parts import whole
from railcore.planners.replan.trainsets import Trainsets

CLOSURES = {
    "caltrain-2019": ("Caltrain", "Redwood City", "Menlo Park"),
    "bart-2016": ("BART", "Fruitvale", "Coliseum"),
    "romania-rail-2026": ("Romania", "Sinaia", "Predeal"),
}
NOW_S = 7 * 3600 + 40 * 60


def minutes(case: railcore.Case, **options: object) -> float:
    return railcore.assign(case, **options).summary["passenger_minutes"]


def closure(name: str) -> Iterator[Row]:
    label, *between = CLOSURES[name]
    if (case := as_imported(name, trips=200_000)) is None:
        return
    case = railcore.apply_scenario(case, {"close_section": {"between": between, "start": "10:00", "end": "14:00"}})
    result, timing = timed(partial(railcore.repair, case), 1)
    summary = result.summary
    given = Schedule.of(case)
    runs_into_it = np.logical_or.reduceat(Disruption(given).runs_with(CLOSED), given.origin_row)
    is_kept = pc.field("train").isin(given.train_ids.filter(~runs_into_it))
    cancelled = case.replace(
        trains=case.trains.filter(is_kept),
        timetable=case.timetable.filter(is_kept),
        train_types=result.case.train_types,
    )
    before = summary["before"]["passenger_minutes"]
    share = (summary["passenger_minutes"] - before) / (minutes(cancelled) - before)
    work = f"{label}, {' to '.join(between)} closed from 10:00 to 14:00"
    details = {key: round(summary[key]) for key in ("trains_turned_short", "trains_cancelled", "bus_passengers")}
    yield Row(f"{work}: harm", 100 * share, "%", "cancelling the trains", details=details)
    yield Row(f"{work}: conflicts", railcore.check(result.case).summary["conflicts"], "", at_most=0)
    yield Row(f"{work}: time", timing.median_s, "s", ours=timing)


def only_holding(case: railcore.Case) -> float:
    disruption = Disruption(Schedule.of(without_normal_standards(case)))
    given = disruption.given
    cut = Cut(given, [whole(given, train) for train in range(given.trains)])
    dispatcher = Dispatcher(disruption, Trainsets(disruption.booked), cut, exchange=None)
    return minutes(case, timetable=dispatcher.dispatch(Orders()).schedule.table())


def late_trains() -> Iterator[Row]:
    if (case := as_imported("caltrain-2019")) is None:
        return
    schedule = Schedule.of(case)
    leaves = schedule.stops & (schedule.track >= 0) & (schedule.departure_s >= NOW_S)
    is_running = np.logical_or.reduceat(leaves, schedule.origin_row)
    is_running &= schedule.departure_s[schedule.origin_row] <= NOW_S + 600
    before = minutes(case)
    harm, holding_harm, timings = 0.0, 0.0, []
    for train in schedule.train_ids.filter(is_running).to_pylist():
        late = railcore.apply_scenario(case, {"late_train": {"train": train, "minutes": 12, "at": "07:40"}})
        result, timing = timed(partial(railcore.repair, late), 3)
        harm += result.summary["passenger_minutes"] - before
        holding_harm += only_holding(late) - before
        timings.append(timing)
    work = "Caltrain, a train 12 minutes late at 07:40"
    slowest = max(timings, key=lambda timing: timing.median_s)
    yield Row(f"{work}: the slowest of {len(timings)}", slowest.median_s, "s", at_most=1, ours=slowest)
    yield Row(f"{work}: harm of all {len(timings)}", 100 * harm / holding_harm, "%", "holding alone")


def run(full: bool) -> Iterator[Row]:
    yield from late_trains()
    for name in CLOSURES if full else ["caltrain-2019"]:
        yield from closure(name)
