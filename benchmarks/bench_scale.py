"""National scale. The demand is invented: 5 million trips by the hour, from the seeded gravity model.

Growth is measured on an invented network of 8 lines, as the time and peak memory of a process that assigns and then
searches with the same work for each train. Memory is counted above that of the loaded libraries and kernels. Legs times
destinations grow with ten times the lines, each of which has 25,000 trips.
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
from benchmarks.measure import Row, agree, alone, in_turns, speedup, timed
from railcore.model.schedule import Schedule
from railcore.planners.optimize.pace import usual_work

WORK_A_ROW = 5_000
TRIPS_A_LINE = 25_000


def grown(folder: Path | None) -> float:
    """The seconds to assign and search a saved case."""
    for lines in (2, 8):  # loads the kernels of both pricings
        railcore.optimize(gravity_demand(railway(lines, 8, 8), 100), time_limit_s=0.1)
    if folder is None:
        return 0.0
    case = railcore.load(folder)
    effort = WORK_A_ROW * len(case.timetable) / usual_work(len(case.timetable))
    started = time.perf_counter()
    railcore.assign(case, threads=1)
    railcore.optimize(case.replace(settings={"optimize.effort": effort}), threads=1)
    return time.perf_counter() - started


def measured(lines: int, trains: int, trips: int, minutes: int) -> np.ndarray:
    """The trains, the demand rows, the legs times the destinations, the seconds and the MB."""
    case = gravity_demand(railway(lines, 12, trains), trips, minutes=minutes)
    with tempfile.TemporaryDirectory() as folder:
        railcore.save(case, Path(folder, "case"), format="parquet")
        time_s, peak_mb = alone(grown, Path(folder, "case"))
    cells = (len(case.timetable) - len(case.trains)) * len(case.demand["destination"].unique())
    return np.array([len(case.trains), len(case.demand), cells, time_s, peak_mb])


def grew(base: np.ndarray, larger: np.ndarray, size: int, what: str, most: float | None = None) -> Iterator[Row]:
    """Time and memory may grow by `most`, or else as the size does."""
    ratio = larger / base
    more, against = f"{ratio[size]:.0f} times the {what}", f"{base[size]:,.0f} {what}"
    yield Row(f"Time at {more}", ratio[3], "times as much", against, at_most=most or round(ratio[size]))
    yield Row(f"Memory at {more}", ratio[4], "times as much", against, at_most=most or round(ratio[size]))


def growth() -> Iterator[Row]:
    idle = np.array([0, 0, 0, 0, alone(grown, None)[1]])
    base = measured(8, 30, 20_000_000, 60) - idle
    yield from grew(base, measured(8, 300, 20_000_000, 60) - idle, 0, "trains", 12)
    yield from grew(base, measured(8, 30, 20_000_000, 5) - idle, 1, "demand rows", 12)
    few_lines, many_lines = (measured(lines, 30, TRIPS_A_LINE * lines, 60) - idle for lines in (8, 80))
    yield from grew(few_lines, many_lines, 2, "legs times destinations")


def threads(case: railcore.Case) -> Iterator[Row]:
    schedule = Schedule.of(case)
    evaluators = (railcore.Evaluator(case, threads=count) for count in (1, 2))
    works = [partial(evaluator.evaluate, schedule.arrival_s, schedule.departure_s) for evaluator in evaluators]
    (one, theirs), (two, ours) = in_turns(works, 9)
    agree("Passenger-minutes", one.passenger_minutes, two.passenger_minutes, 0)
    yield speedup("Assignment on two threads, nyc-subway-2018", ours, "one thread", theirs, 1.7)


def run(full: bool) -> Iterator[Row]:
    yield from growth()
    for name in ("sncf-ter-2019", "nyc-subway-2018") if full else ():
        if (case := feed(name)) is not None:
            yield Row(f"assign, {name}", timed(partial(railcore.assign, case), 3)[1].median_s, "s")
            if name == "nyc-subway-2018":
                yield from threads(case)
