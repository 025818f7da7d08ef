"""`insert` on `hohhot-wuhai` with a grid of candidates through the whole day and up to three trains, on one thread.

Schemes are counted among the candidates that fit alone, and retimings include those of every single candidate. A
coarser grid is searched both by bounds and by retiming every scheme: the winners must agree at all 50 pairs of costs.
The searches over delays are compared with HiGHS alone on the trains that each candidate meets, at equal optima.
Caltrain is planned with the rules that the import infers, and again without them.
"""

import resource
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch as patched

import numpy as np

import railcore
from benchmarks.bench_rules import LEAST_SPEED
from benchmarks.measure import Row, agree, in_turns, real_data, speedup, timed
from railcore.planners.insert import exact
from railcore.planners.insert.subproblem import SubproblemSolution

EVENT = {
    "origin": ["San Francisco Caltrain"] * 3,
    "destination": ["Millbrae Caltrain", "Palo Alto Caltrain", "San Jose Diridon Caltrain"],
    "start": ["16:30"] * 3,
    "end": ["18:00"] * 3,
    "passengers": [300, 700, 700],
}


def grid(step_s: int, **settings: object) -> railcore.Case:
    day = {"candidate_departures": None, "candidates_per_period": None, "first_departure": "05:00"}
    return railcore.load("hohhot-wuhai", settings={"insert": {**day, "candidate_step_s": step_s, **settings}})


def caltrain_with_an_event(folder: Path, cautious: bool) -> railcore.Case:
    feed = railcore.load(folder / "gtfs.zip", date="2019-02-06", settings={"import.cautious": cautious})
    ids = dict(zip(feed.stations["name"].to_pylist(), feed.stations["station"].to_pylist()))
    ends = {end: [ids[name] for name in EVENT[end]] for end in ("origin", "destination")}
    return feed.replace(extra_demand=EVENT | ends)


def run(full: bool) -> Iterator[Row]:
    def insert(case: railcore.Case, repeats: int = 3 if full else 1):
        return timed(lambda: railcore.insert_trains(case, threads=1), repeats, warm=False)

    railcore.insert_trains(railcore.load("hohhot-wuhai"))  # loads the kernels
    for name, settings in (("", {}), (", with no gap kept at the origin", {"origin_headway_s": 0})):
        result, timing = insert(grid(300, **settings))
        figures = {key: result.summary[key] for key in ("status", "objective", "candidates", "schemes", "retimings")}
        ratio, work = figures["schemes"] / figures["retimings"], f"A candidate every 5 minutes{name}"
        yield Row(work, ratio, "schemes a retiming", at_least=50, ours=timing, details=figures)

    step_s = 900 if full else 1800
    pruned, ours = insert(grid(step_s))
    every, theirs = insert(grid(step_s, enumerate_up_to=10**9), 1)
    agree("The best value", pruned.summary["objective"], every.summary["objective"], 1e-12)
    winners = (result.sweep["departures"].to_pylist() for result in (pruned, every))
    work, counts = f"A candidate every {step_s // 60} minutes", {"schemes": every.summary["schemes"]}
    differing = sum(one != other for one, other in zip(*winners))
    yield Row(work, differing, "winners that differ", "retiming every scheme", at_most=0, details=counts)
    yield speedup(work, ours, "retiming every scheme", theirs, **counts)

    singles = grid(300 if full else 900, max_trains=1, origin_headway_s=0)
    bracketed, ours = insert(singles)
    with patched.object(exact, "_by_delays", lambda *_: (np.inf, SubproblemSolution(None, proven=False))):
        alone, theirs = insert(singles, 1)
    shifts = [np.array(result.candidates["shift_minutes"]) for result in (bracketed, alone)]
    np.testing.assert_array_equal(*shifts)
    yield speedup("Exact retiming of single trains", ours, "HiGHS alone", theirs)

    paper, _ = insert(singles.replace(settings={"insert.method": "paper"}), 1)
    found, least = np.array(paper.candidates["shift_minutes"]), shifts[0]
    fits = {"candidates that fit": int(np.isfinite(least).sum())}
    same = 100 * (found == least).sum() / np.isfinite(least).sum()
    yield Row("The paper's strategies reach the least shift", same, "% of candidates", "exact retiming", details=fits)

    if folder := real_data("caltrain-2019"):
        cases = [caltrain_with_an_event(folder, cautious) for cautious in (True, False)]
        planners = [partial(railcore.insert_trains, case, threads=1) for case in cases]
        (_, ours), (_, theirs) = in_turns(planners, 5 if full else 1)
        work = "Caltrain 2019, an assumed event in the evening peak"
        yield speedup(work, ours, "no inferred rules", theirs, LEAST_SPEED)

    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    yield Row("Peak memory of all of these", peak_mb, "MB", at_most=1000)
