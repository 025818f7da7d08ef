"""Days of delay, and plans made for them. Feeds have every default, and so an assumed delay of 60 s at each origin.

Speeds are on one thread, in turns. `simulate` and `assign` are whole calls. The scalar loop takes the days one at a
time through the same graph and the same journeys, which it finds once; it is timed against the kernels that do that
work.

Each plan has 25 s on every core. *Whole trains* is a judge that shares no code with railcore's passenger models: it
reads the exported feed, gives each train one exponential delay of mean 60 s with no knock-on and no holding, and
charges a stranded passenger an hour. *Simulated* is `simulate`, on days that neither search saw. Both are given for the
plan made with delays off too. The metro's and Romania's demands are invented. Caltrain is also planned with double
track from San Francisco to Tamien, where the import takes three sections for single, to show what those cost.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

import railcore
from benchmarks import scalar_days
from benchmarks.feeds import ON_TIME, as_imported
from benchmarks.measure import Row, agree, alone, in_turns, real_data, speedup
from benchmarks.whole_train_delays import saving
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.delays.days import Days
from railcore.passengers.delays.simulation import Booked
from railcore.passengers.delays.travel import travelled

TIME_LIMIT_S = 25
UNSEEN_SEED = 99
STOPS_FREE = {"optimize.change_stops": True}
METRO_TRIPS = 900_000


def speed(case: railcore.Case) -> Iterator[Row]:
    calls = [partial(command, case, threads=1) for command in (railcore.simulate, railcore.assign)]
    (_, ours), (_, theirs) = in_turns(calls, 15)
    ratio = ours.median_s / theirs.median_s
    yield Row("256 days of BART", ratio, "times as long", "one assign", at_most=10, ours=ours, theirs=theirs)

    run, schedule = Run(threads=1), Schedule.of(case)
    booking = Booking(schedule, spread_demand(case)[0])
    booked = Booked(booking, booking.uncrowded(schedule, changing=True))
    days = Days(schedule, compile_constraints(schedule), case.parameters.delays, run)

    def in_lanes() -> np.ndarray:
        days.forget()
        return np.concatenate([travelled(*booked, batch, run).delay_s for batch in days.batches()])

    (by_lanes_s, ours), (by_loop_s, theirs) = in_turns(
        [in_lanes, partial(scalar_days.delay_by_day_s, days, booked)], 15
    )
    for one_s, other_s in zip(by_lanes_s, by_loop_s):
        agree("A day's delay", one_s, other_s, 1e-5)
    yield speedup("256 days of BART, trains and passengers", ours, "a compiled scalar loop", theirs, 10)


def new_york_s() -> float:
    return railcore.simulate(as_imported("nyc-subway-2018")).summary["seconds"]


def plans(work: str, case: railcore.Case, target: float | None, days: int = 1024) -> Iterator[Row]:
    def simulated_minutes(timetable: pa.Table) -> float:
        unseen = case.replace(settings={"delays.days": days})
        return railcore.simulate(unseen, timetable=timetable, seed=UNSEEN_SEED).summary["expected_minutes"]

    ours = railcore.optimize(case, time_limit_s=TIME_LIMIT_S)
    theirs = railcore.optimize(case.replace(settings=ON_TIME), time_limit_s=TIME_LIMIT_S)
    judged, judged_off = (saving(case, plan, days // 4) for plan in (ours, theirs))
    against = f"{judged_off.percent:.2f} % with delays off; standard error {judged.error_percent:.2f}"
    details = {name: ours.summary["cross_checks"][name]["saved_percent"] for name in ("on_time", "queueing")}
    yield Row(f"{work}: saved, whole trains", judged.percent, "%", against, at_least=target, details=details)
    before = simulated_minutes(case.timetable)
    saved, saved_off = (100 - 100 * simulated_minutes(plan.timetable) / before for plan in (ours, theirs))
    yield Row(f"{work}: saved, simulated", saved, "%", "the plan with delays off", at_least=round(saved_off, 2))


def with_double_track(caltrain: railcore.Case) -> railcore.Case:
    """But for the five sections from Tamien to Gilroy, which are listed last."""
    tracks = caltrain.sections["tracks"].to_numpy().copy()
    tracks[:-5] = 2
    sections = caltrain.sections.drop_columns("tracks").append_column("tracks", pa.array(tracks))
    return caltrain.replace(sections=sections)


def run(full: bool) -> Iterator[Row]:
    if (bart := as_imported("bart-2016")) is not None:
        yield from speed(bart)
    if not full:
        return
    if real_data("nyc-subway-2018"):
        seconds, peak_mb = alone(new_york_s)
        yield Row("256 days of New York, 5 million invented trips, every core", seconds, "s")
        yield Row("Memory of that run, from the feed on", peak_mb, "MB", at_most=4096)
    if bart is not None:
        yield from plans("BART", bart, 0.12)
    if (caltrain := as_imported("caltrain-2019")) is not None:
        yield from plans("Caltrain", caltrain, 0.8)
        yield from plans("Caltrain, stops free", caltrain.replace(settings=STOPS_FREE), 2)
        yield from plans("Caltrain on double track", with_double_track(caltrain), None)
    if real_data("buenos-aires-subte-2014"):
        yield from plans("Buenos Aires Subte", as_imported("buenos-aires-subte-2014", trips=METRO_TRIPS), None, 256)
    if real_data("romania-rail-2026"):
        yield from plans("Romania", as_imported("romania-rail-2026"), None, 256)
