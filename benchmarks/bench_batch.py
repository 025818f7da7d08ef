"""Batches, and `Evaluator` in threads.

Two workers against one, with `--full`: the same seeds of `optimize` on `changzhutan`, a few seconds each, on a local
cluster. The time is that of the whole call, with the start of the cluster and of its processes. Memory: 1,000 runs of
`assign` on a small line, on a Dask worker started apart; the resident memory of that worker and its solving process,
over the last 100 runs against runs 101 to 200. Threads: the evaluations made in half a second, by one `Evaluator` and
by two at once, in turns.
"""

import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

import railcore
from benchmarks.measure import Row, agree, real_data, speedup, timed
from railcore.io.bundled import bundled_cases
from tests.clusters import dask_cluster
from tests.railways import demand, railway, timetable

SMALL_RUNS = 1000


def two_workers():
    case, runs = railcore.load("changzhutan", settings={"optimize.effort": 0.2}), 20
    railcore.optimize(case.replace(settings={"optimize.effort": 0.001}))  # fills the kernel cache
    sweep = {"command": "optimize", "case": case, "seeds": range(runs)}
    one, alone = timed(lambda: railcore.run_batch(sweep, workers=1), 1, warm=False)
    two, together = timed(lambda: railcore.run_batch(sweep, workers=2), 1, warm=False)
    for ours, theirs in zip(two.results["objective"].to_pylist(), one.results["objective"].to_pylist(), strict=True):
        agree("objective", ours, theirs, 0)
    run_s = statistics.median(one.results["seconds"].to_pylist())
    return speedup(f"{runs} runs of optimize on two workers", together, "one worker", alone, 1.7, run_s=run_s)


def small_runs():
    times = timetable(a="A 28800, B 29100-29160, C 29460", b="A 29000, B 29300-29360, C 29660")
    case = railway(times, capacity=60, demand=demand(("A", "C", 28000, 30000, 150)))
    sweep = {"command": "assign", "case": case, "sweep": {"rules.transfer_s": range(SMALL_RUNS)}}
    resident_mb = {}
    with tempfile.TemporaryDirectory() as scratch, dask_cluster(Path(scratch, "cluster"), workers=1) as cluster:
        worker = psutil.Process(cluster.workers[0].pid)

        def sample(progress):
            if progress.stage.endswith(" runs") and (done := round(progress.fraction * SMALL_RUNS)) % 10 == 0:
                resident_mb[done] = sum(one.memory_info().rss for one in (worker, *worker.children())) / 2**20

        def work():
            return railcore.run_batch(sweep, out=Path(scratch, "out"), scheduler=cluster.address, progress=sample)

        batch, timing = timed(work, 1, warm=False)
    agree("runs", batch.results["passenger_minutes"].drop_null().length(), SMALL_RUNS, 0)
    early_mb, late_mb = (
        statistics.median(resident_mb[done] for done in range(first + 10, first + 101, 10))
        for first in (100, SMALL_RUNS - 100)
    )
    details = {"early_mb": early_mb, "late_mb": late_mb}
    growth = 100 * (late_mb / early_mb - 1)
    yield Row(f"Growth of a worker's memory over {SMALL_RUNS:,} small runs", growth, "%", at_most=5, details=details)
    overhead_s = (timing.median_s - sum(batch.results["seconds"].to_pylist())) / SMALL_RUNS
    yield Row("Time that a batch adds to each of those runs", 1000 * overhead_s, "ms", ours=timing)


def two_threads(name, case, full):
    arrival_s, departure_s = (case.timetable[column].to_numpy() for column in ("arrival_s", "departure_s"))
    evaluators = [railcore.Evaluator(case, threads=1) for _ in range(2)]
    expected = evaluators[0].evaluate(arrival_s, departure_s).objective

    def rate(evaluator):
        started, count = time.perf_counter(), 0
        while time.perf_counter() < started + 0.5:
            agree(name, evaluator.evaluate(arrival_s, departure_s).objective, expected, 0)
            count += 1
        return count / (time.perf_counter() - started)

    with ThreadPoolExecutor(2) as pool:
        rates = [[sum(pool.map(rate, evaluators[:count])) for count in (1, 2)] for _ in range(21 if full else 3)]
    one, two = map(statistics.mean, zip(*rates))
    details = {"one_a_second": one, "two_a_second": two}
    return Row(f"Evaluations on two threads, {name}", two / one, "times", "one thread", 1.7, details=details)


def run(full):
    even = bundled_cases()["changzhutan"] / "even-timetable.csv"
    yield two_threads("crowded changzhutan", railcore.load("changzhutan", timetable=even), full)
    if folder := real_data("bart-2016"):
        bart = railcore.load(folder / "gtfs.zip", demand=folder / "demand.csv", date="2016-03-31")
        yield two_threads("BART", bart, full)
        yield two_threads("BART with no crowding", bart.replace(settings={"passengers.crowding_weight": 0}), full)
    if full:
        yield two_workers()
    yield from small_runs()
