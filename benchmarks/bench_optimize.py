"""`optimize`. Ratios are on one thread; the runs with a time limit use every core, as a user's would.

A *move* is timed as a round of the search, loads and failed moves included, over the moves that it tried. The paper's
method runs on the same kernels to its own stopping rule, and is timed to its last improvement. `optimize` is timed as a
whole call, at the least effort, of 0.001 doubled, that does as well. Both first build and repair the same even
timetable. Those rows are medians of five seeds. A tiny case has five wishes for each train; the integer program is
timed to its proof, and `optimize`, which proves nothing, at its default effort. Savings on feeds are those of the
exported feed, read again and assigned anew. BART's demand is counted by the hour of exit, and is not moved back here;
the topic on exit counts says how much that inflates the saving. Feeds here have `import.cautious=false`; the next topic
has their default rules.
"""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import railcore
from benchmarks import tiny
from benchmarks.feeds import DATES, feed
from benchmarks.measure import Row, agree, alone, real_data, speedup, timed
from railcore.api.capacity import assume_capacity
from railcore.kernels.optimize.attempt import TRIED
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize.annealing import Annealer, AnnealSettings, RoundStart, optional_stops
from railcore.planners.optimize.event_rows import EventRows
from railcore.planners.optimize.label_layout import LabelLayout
from railcore.planners.optimize.sample_pricing import SamplePricing
from railcore.planners.optimize.sampler import Sampler


def moves(case: railcore.Case) -> Iterator[Row]:
    run = Run(threads=1)
    schedule, demand = Schedule.of(assume_capacity(case, run)), spread_demand(case)[0]
    booking, constraints = Booking(schedule, demand), compile_constraints(schedule, schedule)
    rows = EventRows(schedule, optional_stops(schedule, constraints))
    annealer = Annealer(schedule, constraints, rows, run)
    loaded = booking.uncrowded(schedule, changing=True)
    begin, settings = RoundStart(loaded, loaded.loads.exchange), AnnealSettings(0, 50_000_000, 60.0, 0.3, 1.0)
    sample = Sampler(rows, constraints.windows, demand, booking.fare_s, run).draw(loaded, 100 * schedule.trains, 0)
    full_s = timed(lambda: booking.uncrowded(schedule), 50)[1].median_s
    for how, pricing in (
        ("exactly", LabelLayout(schedule, demand, rows, booking.fare_s)),
        ("on 100 passengers for each train", SamplePricing(sample)),
    ):
        (_, record), round_ = timed(partial(annealer.round, begin, settings, pricing), 3)
        tried = record[:, TRIED].sum()
        work, ratio = f"One move priced {how}, BART", full_s * tried / round_.median_s
        yield Row(work, ratio, "times", "a full evaluation", 20, ours=round_, details={"moves": tried})


def against_the_paper() -> Iterator[Row]:
    case = railcore.load("changzhutan")
    railcore.optimize(case.replace(settings={"optimize.method": "paper", "optimize.paper_iterations": 1}))
    railcore.optimize(case, time_limit_s=1)
    final, whole, searches = np.median([_race(case, seed) for seed in range(5)], axis=0)
    yield Row("The paper's method, changzhutan", final, "passenger plus crowding minutes")
    yield Row("Reaching that, changzhutan", whole, "times", "the paper's method", 10)
    yield Row("The same, the searches alone", searches, "times", "the paper's method")


def _race(case: railcore.Case, seed: int) -> tuple[float, float, float]:
    """The paper's final value, and how much sooner the default has it: as a whole call, and in its search."""
    theirs = railcore.optimize(case.replace(settings={"optimize.method": "paper"}), seed=seed, threads=1)
    final = theirs.summary["objective"]
    their_s = max(step["seconds"] for step in theirs.progress.to_pylist() if step["stage"] == "searching")
    for effort in 0.001 * 2.0 ** np.arange(11):
        ours = railcore.optimize(case.replace(settings={"optimize.effort": effort}), seed=seed, threads=1).summary
        if ours["objective"] <= final:
            before_s = theirs.summary["seconds"] - theirs.summary["search_seconds"]
            return final, their_s / ours["seconds"], (their_s - before_s) / ours["search_seconds"]
    return final, 0.0, 0.0


def changzhutan(time_limit_s: float | None, at_most: float) -> Row:
    result = railcore.optimize(railcore.load("changzhutan"), time_limit_s=time_limit_s)
    judged = railcore.assign(result.case.replace(settings={"passengers.period_s": 60})).summary
    work = f"changzhutan, {'default effort' if time_limit_s is None else f'{time_limit_s} s'}, judged at 60 s periods"
    value, details = judged["passenger_minutes"] + judged["crowding_minutes"], {"seconds": result.summary["seconds"]}
    return Row(work, value, "passenger plus crowding minutes", at_most=at_most, details=details)


def tiny_case(trains: int) -> Iterator[Row]:
    optimum, theirs = timed(tiny.integer_program(0, trains), 1, warm=False)
    case = tiny.case(0, trains)
    result, ours = timed(lambda: railcore.optimize(case, threads=1), 3)
    agree("The optimum", result.summary["objective"], optimum, 1e-6)
    yield speedup(f"The optimum of {trains} trains", ours, "an integer program in HiGHS", theirs, 100)
    found = np.array([railcore.optimize(case, seed=seed).summary["objective"] for seed in range(10)])
    yield Row("Seeds that reach it", int((found <= optimum * (1 + 1e-6)).sum()), "of 10")


def saving(name: str, change_stops: bool) -> tuple[float, float, float]:
    """What the exported feed saves, as shares of all time and of deviation plus changing; and the seconds."""
    started = time.perf_counter()
    settings = {"optimize.change_stops": change_stops, "import.cautious": False}
    result = railcore.optimize(feed(name, settings), time_limit_s=25)
    with tempfile.TemporaryDirectory() as folder:
        railcore.save(result, Path(folder) / "plan")
        seconds = time.perf_counter() - started
        exported = railcore.load(
            Path(folder) / "plan/gtfs.zip", demand=real_data(name) / "demand.csv", date=DATES[name]
        )
    before, after = result.summary["before"], railcore.assign(exported).summary
    saved = 100 * (before["passenger_minutes"] - after["passenger_minutes"])
    return (
        saved / before["passenger_minutes"],
        saved / (before["deviation_minutes"] + before["transfer_minutes"]),
        seconds,
    )


def run(full: bool) -> Iterator[Row]:
    if (bart := feed("bart-2016", {"import.cautious": False})) is not None:
        yield from moves(bart)
    yield from against_the_paper()
    for trains in (4, 5, 6) if full else (4,):
        yield from tiny_case(trains)
    yield changzhutan(None, 3_390_000)
    yield changzhutan(10, 3_350_000)
    for name, change_stops, target in (
        ("bart-2016", False, 0.4),
        ("caltrain-2019", False, 1.5),
        ("caltrain-2019", True, 3),
    ):
        if full and real_data(name):
            (of_all, off_train, seconds), peak_mb = alone(saving, name, change_stops)
            work = f"Saving in 25 s, {name}{' with stops changed' * change_stops}"
            yield Row(work, of_all, "% of passenger time", at_least=target, details={"seconds": seconds})
            yield Row(work, off_train, "% of deviation plus changing")
            if name == "bart-2016":
                yield Row("Memory of that run, from feed to report", peak_mb, "MB", at_most=1024)
