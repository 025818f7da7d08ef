"""What the benchmarks share.

A benchmark is a module `bench_<topic>.py` with `run(full: bool) -> Iterator[Row]`. Its docstring states the method.
"""

import multiprocessing
import os
import re
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Timing:
    median_s: float
    least_s: float
    most_s: float
    cpu_s: float  # mean, over all threads
    repeats: int


@dataclass(frozen=True)
class Row:
    """One measured figure, and the target that it should be `at_least` or `at_most`."""

    work: str
    value: float
    unit: str
    against: str = ""
    at_least: float | None = None
    at_most: float | None = None
    ours: Timing | None = None
    theirs: Timing | None = None
    details: dict[str, Any] = field(default_factory=dict)


def timed(work: Callable[[], Any], repeats: int = 5, *, warm: bool = True) -> tuple[Any, Timing]:
    """The work's answer and its times. A first, untimed call loads the kernels."""
    return in_turns([work], repeats, warm=warm)[0]


def in_turns(
    works: list[Callable[[], Any]], turns: int, *, warm: bool = True, turn_s: float = 0.0
) -> list[tuple[Any, Timing]]:
    """As `timed`, for works that take turns, so that a machine whose speed drifts favours none.

    In its turn, a work is repeated for at least `turn_s`.
    """
    answers, samples = [work() if warm else None for work in works], [[] for _ in works]
    for _ in range(turns):
        for index, work in enumerate(works):
            until, ended = time.perf_counter() + turn_s, 0.0
            while ended < until:
                cpu_before_s, started = time.process_time(), time.perf_counter()
                answers[index] = work()
                ended = time.perf_counter()
                samples[index].append((ended - started, time.process_time() - cpu_before_s))
    return [(answer, _timing(*zip(*sample))) for answer, sample in zip(answers, samples)]


def _timing(times_s: tuple[float, ...], cpu_s: tuple[float, ...]) -> Timing:
    return Timing(statistics.median(times_s), min(times_s), max(times_s), statistics.mean(cpu_s), len(times_s))


def speedup(
    work: str, ours: Timing, against: str, theirs: Timing, at_least: float | None = None, **details: Any
) -> Row:
    """How many times faster railcore is. Call `agree` on the two answers first."""
    return Row(work, theirs.median_s / ours.median_s, "times", against, at_least, None, ours, theirs, details)


def agree(what: str, ours: float, theirs: float, tolerance: float) -> None:
    """Times are compared only between equal answers."""
    if not abs(ours - theirs) <= tolerance * max(abs(ours), abs(theirs)):
        raise AssertionError(f"{what}: railcore has {ours!r} and its peer {theirs!r}, over {tolerance:g} apart.")


def alone(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The answer of work done in a new process, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    answer = work(*arguments)
    with suppress(OSError):  # Linux hands the parent's peak down in the other figure
        return answer, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**10
    return answer, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def real_data(name: str) -> Path | None:
    """A folder of other people's files under RAILCORE_DATA. Rows that need a missing one are left out."""
    folder = Path(os.environ.get("RAILCORE_DATA", "")) / name
    if os.environ.get("RAILCORE_DATA") and folder.exists():
        return folder
    print(f"Skipping what needs {name}: it is not under RAILCORE_DATA.")
    return None
