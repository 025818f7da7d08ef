"""Runs the jobs that `bench_release` sends, a line of JSON each, with whichever railcore is first on the path."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import railcore

TURN_S = 0.05


@lru_cache(maxsize=1)
def evaluation(load: str) -> Callable[[], Any]:
    case = railcore.load(**json.loads(load))
    times_s = (case.timetable[column].to_numpy() for column in ("arrival_s", "departure_s"))
    evaluate = partial(railcore.Evaluator(case).evaluate, *times_s)
    evaluate()  # loads the kernels
    return evaluate


def stored(load: dict[str, Any], folder: str) -> dict[str, str]:
    """Import a feed into a case folder."""
    return {"folder": str(railcore.save(railcore.load(**load), folder))}


def timed_evaluation(load: dict[str, Any]) -> dict[str, float]:
    evaluate = evaluation(json.dumps(load))
    times_s = []
    while sum(times_s) < TURN_S:
        started = time.perf_counter()
        found = evaluate()
        times_s.append(time.perf_counter() - started)
    return {"passenger_minutes": found.passenger_minutes, "seconds": statistics.median(times_s)}


def planned(function: str, load: dict[str, Any], seed: int) -> dict[str, Any]:
    case = railcore.load(**load)
    cpu_before_s = time.process_time()
    summary = getattr(railcore, function)(case, seed=seed, threads=1).summary
    return {**summary, "cpu_s": time.process_time() - cpu_before_s}


def main() -> None:
    for line in sys.stdin:
        job = json.loads(line)
        if job["function"] == "import":
            answer = stored(job["load"], job["load"].pop("out"))
        elif job["function"] == "evaluate":
            answer = timed_evaluation(job["load"])
        else:
            answer = planned(**job)
        print(json.dumps(answer | {"from": railcore.__file__}), flush=True)


if __name__ == "__main__":
    main()
