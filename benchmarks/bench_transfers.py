"""What rules for changing trains cost in speed, on one thread.

An *evaluation* is `Evaluator.evaluate`: with no crowding it gives the total alone, and with places it finds the loads
too. A feed as the last release imports it has no such rules. Both versions evaluate that case, each in a process of
its own, in turns, and the figure is the median of the turns' ratios. Feeds with rules are timed against themselves
without the table `transfer_rules`. The Long Island Rail Road's demand is invented.
"""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial

import railcore
from benchmarks.bench_release import Planner, both_versions
from benchmarks.feeds import DATES, feed
from benchmarks.measure import Row, agree, in_turns, real_data, speedup

ON_REQUEST = True
KINDS = {"the total": {"passengers.crowding_weight": 0}, "with loads": {"import.capacity": 100_000}}


def against_the_release(name: str, ours: Planner, theirs: Planner, scratch: str, turns: int) -> Iterator[Row]:
    folder = real_data(name)
    files = {"source": str(folder / "gtfs.zip"), "demand": str(folder / "demand.csv"), "date": DATES[name]}
    stored = theirs("import", files | {"out": f"{scratch}/{name}"}, 0)["folder"]
    for kind, settings in KINDS.items():
        load = {"source": stored, "settings": settings}
        runs = [(ours("evaluate", load, 0), theirs("evaluate", load, 0)) for _ in range(turns)]
        agree(f"{name}, passenger-minutes", *(run["passenger_minutes"] for run in runs[0]), 1e-7)
        speed = statistics.median(their["seconds"] / our["seconds"] for our, their in runs)
        against = f"the release's {1000 * statistics.median(their['seconds'] for _, their in runs):.3g} ms"
        yield Row(f"Evaluation with no rules, {kind}, {name}", speed, "times", against, at_least=0.95)


def cost_of_rules(name: str) -> Iterator[Row]:
    case = feed(name, {"passengers.crowding_weight": 0, "optimize.effort": 0.1})
    cases = [case, case.replace(transfer_rules=None)]
    about = f"{len(case.transfer_rules)} rules, {name}"
    times_s = [case.timetable[column].to_numpy() for column in ("arrival_s", "departure_s")]
    works = [partial(railcore.Evaluator(each).evaluate, *times_s) for each in cases]
    (_, ours), (_, theirs) = in_turns(works, 50, turn_s=0.01)
    yield speedup(f"Evaluation with {about}", ours, "without them", theirs)
    (_, ours), (_, theirs) = in_turns([partial(railcore.optimize, each, threads=1) for each in cases], 3)
    yield speedup(f"optimize with {about}", ours, "without them", theirs)


def run(full: bool) -> Iterator[Row]:
    with both_versions() as (ours, theirs), tempfile.TemporaryDirectory() as scratch:
        for name in filter(real_data, ("bart-2016", "caltrain-2019", "romania-rail-2026")):
            yield from against_the_release(name, ours, theirs, scratch, 41 if full else 9)
    for name in filter(real_data, ("bart-2016", "lirr-2025")):
        yield from cost_of_rules(name)
