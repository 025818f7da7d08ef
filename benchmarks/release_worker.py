"""Runs the jobs that `bench_release` sends, a line of JSON each, with whichever railcore is first on the path."""

import json
import math
import re
import statistics
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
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


@lru_cache(maxsize=1)
def loaded(load: str) -> railcore.Case:
    return railcore.load(**json.loads(load))


def planned(function: str, load: dict[str, Any], seed: int, time_limit_s: float | None) -> dict[str, Any]:
    case = loaded(json.dumps(load))
    cpu_before_s = time.process_time()
    result = getattr(railcore, function)(case, seed=seed, threads=1, time_limit_s=time_limit_s)
    answer = {**result.summary, "cpu_s": time.process_time() - cpu_before_s, "peak_mb": peak_mb()}
    if function == "optimize":
        before = answer["before"]["objective"]
        steps = [step for step in result.progress.to_pylist() if step["objective"]]
        answer["savings"] = [
            (round(step["seconds"], 2), round(100 - 100 * step["objective"] / before, 4)) for step in steps
        ]
    return answer


def peak_mb() -> float:
    """As Linux counts it for this process alone; elsewhere it is not known."""
    with suppress(OSError):
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**10
    return math.nan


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
