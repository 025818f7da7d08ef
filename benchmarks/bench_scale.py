"""National scale. The demand is invented: 5 million trips by the hour, from the seeded gravity model.

Each feed is imported, assigned and then searched for a minute, in a process of its own whose peak memory is given.
Growth is measured on an invented network of 8 lines, as the time and peak memory of a process that assigns and then
searches with the same work for each train. Memory is counted above that of the loaded libraries and kernels.
"""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import railcore
from benchmarks.feeds import feed
from benchmarks.generate import gravity_demand, railway
from benchmarks.measure import Row, agree, alone, in_turns, real_data, speedup
from railcore.model.schedule import Schedule
from railcore.planners.optimize.pace import usual_work

WORK_A_ROW = 5_000


def plan(name: str) -> tuple[float, dict]:
    case = feed(name)
    return railcore.assign(case).summary["seconds"], dict(railcore.optimize(case, time_limit_s=60).summary)


def grown(folder: Path | None) -> float:
    """The seconds to assign and search a saved case."""
    railcore.optimize(gravity_demand(railway(2, 4, 4), 100), time_limit_s=0.1)
    if folder is None:
        return 0.0
    case = railcore.load(folder)
    effort = WORK_A_ROW * len(case.timetable) / usual_work(len(case.timetable))
    started = time.perf_counter()
    railcore.assign(case, threads=1)
    railcore.optimize(case.replace(settings={"optimize.effort": effort}), threads=1)
    return time.perf_counter() - started


def growth() -> Iterator[Row]:
    idle_mb, found = alone(grown, None)[1], []
    for trains, minutes in ((30, 60), (300, 60), (30, 5)):
        case = gravity_demand(railway(8, 12, trains), 20_000_000, minutes=minutes)
        with tempfile.TemporaryDirectory() as folder:
            railcore.save(case, Path(folder, "case"), format="parquet")
            time_s, peak_mb = alone(grown, Path(folder, "case"))
        found.append(np.array([len(case.trains), len(case.demand), time_s, peak_mb - idle_mb]))
    for size, what in enumerate(("trains", "demand rows")):
        ratio = found[1 + size] / found[0]
        more = f"{ratio[size]:.0f} times the {what}"
        yield Row(f"Time at {more}", ratio[2], "times as much", f"{found[0][size]:,.0f} {what}", at_most=12)
        yield Row(f"Memory at {more}", ratio[3], "times as much", f"{found[0][size]:,.0f} {what}", at_most=12)


def threads(case: railcore.Case) -> Iterator[Row]:
    schedule = Schedule.of(case)
    evaluators = (railcore.Evaluator(case, threads=count) for count in (1, 2))
    works = [partial(evaluator.evaluate, schedule.arrival_s, schedule.departure_s) for evaluator in evaluators]
    (one, theirs), (two, ours) = in_turns(works, 9)
    agree("Passenger-minutes", one.passenger_minutes, two.passenger_minutes, 0)
    yield speedup("Assignment on two threads, nyc-subway-2018", ours, "one thread", theirs, 1.7)
    brief = case.replace(settings={"optimize.effort": 0.5})
    runs = [railcore.optimize(brief, threads=count).summary for count in (1, 2, 2, 1)]
    agree("The objective", runs[0]["objective"], runs[1]["objective"], 0)
    searched, whole = (
        (runs[0][key] + runs[3][key]) / (runs[1][key] + runs[2][key]) for key in ("search_seconds", "seconds")
    )
    yield Row("Search on two threads, nyc-subway-2018", searched, "times", "one thread", 1.7)
    yield Row("The whole of that call, with its bound and tables", whole, "times", "one thread")


def run(full: bool) -> Iterator[Row]:
    yield from growth()
    for name in ("nyc-subway-2018", "sncf-ter-2019") if full else ():
        if real_data(name):
            (assign_s, summary), peak_mb = alone(plan, name)
            yield Row(f"assign, {name}", assign_s, "s")
            details = {key: summary[key] for key in ("seconds", "conflicts", "steps", "trains_moved")}
            yield Row(
                f"Saving in a minute, {name}",
                summary["saved_percent"],
                "% of passenger time",
                at_least=0,
                details=details,
            )
            yield Row(f"Memory of both, {name}", peak_mb, "MB", at_most=4096)
    if full and (case := feed("nyc-subway-2018")) is not None:
        yield from threads(case)
