"""One call of a planner: its seed, its threads, its clock and its progress."""

import math
import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from threading import RLock
from typing import Any, TypeVar

import numpy as np

from railcore.model.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

HEARTBEAT_S = 0.1


@dataclass(frozen=True, slots=True)
class Progress:
    """Where a run stands. A callback that is given this returns True to stop the run with its best plan so far."""

    stage: str = "preparing"
    fraction: float | None = None  # of the stage, from 0 to 1, if known
    objective: float | None = None  # of the best plan so far
    bound: float | None = None
    seconds: float = 0.0
    compiling: bool = False  # kernels are being compiled, which happens once on a machine
    notices: tuple[str, ...] = ()  # those that cannot wait for the result, such as of a rule that is set aside


ProgressCallback = Callable[[Progress], object]


class OutOfTimeError(Exception):
    """The run should stop, and the work in hand is of no use unfinished. The planner that began it catches this."""


class Run:
    """Made by an entry point and handed down. Any thread may use it."""

    def __init__(
        self,
        seed: int = 0,
        threads: int | None = None,
        time_limit_s: float | None = None,
        progress: ProgressCallback | None = None,
    ) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed is {seed!r}; use a whole number, 0 or more.")
        if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
            raise InputError(f"threads is {threads!r}; use a whole number, 1 or more.")
        if time_limit_s is not None and not (
            isinstance(time_limit_s, int | float | np.number) and 0 <= time_limit_s < math.inf
        ):
            raise InputError(f"The time limit is {time_limit_s!r}; use a number of seconds, 0 or more.")
        self.seed = int(seed)
        self.threads = int(threads or usable_cores())
        self.time_limit_s = time_limit_s
        self.interrupted = False  # the caller asked to stop
        self.history: list[Progress] = []  # each change of the best objective or the bound
        self.notices: tuple[str, ...] = ()
        self._callback = progress
        self._latest = Progress()
        self._lock = RLock()
        self._started = time.perf_counter()  # moved on by the time spent compiling
        self._told = self._started  # when the callback was last due
        self._compiling = 0  # how many compilations are under way
        self._compiling_since = 0.0
        self._pool: ThreadPoolExecutor | None = None

    @property
    def elapsed_s(self) -> float:
        """Seconds of solving. The clock stands still while kernels compile."""
        now = self._compiling_since if self._compiling else time.perf_counter()
        return now - self._started

    @property
    def remaining_s(self) -> float:
        return math.inf if self.time_limit_s is None else max(0.0, self.time_limit_s - self.elapsed_s)

    def should_stop(self, until_s: float = math.inf) -> bool:
        """Whether the time is up, the clock has reached a stage's `until_s`, or the caller asked to stop.

        Searches ask at least five times a second.
        """
        if time.perf_counter() - self._told >= HEARTBEAT_S:
            self._tell()
        return self.interrupted or self.remaining_s <= 0 or self.elapsed_s >= until_s

    def require_time(self) -> None:
        """For set-up, which has no best plan so far to return."""
        if self.should_stop():
            raise OutOfTimeError

    def report(
        self, stage: str, fraction: float | None = None, objective: float | None = None, bound: float | None = None
    ) -> None:
        """Say where the run stands. An objective or bound that is left out stays as it was."""
        with self._lock:
            last = self._latest
            objective = last.objective if objective is None else float(objective)
            bound = last.bound if bound is None else float(bound)
            self._latest = Progress(
                stage=stage, fraction=fraction, objective=objective, bound=bound, seconds=self.elapsed_s
            )
            if (objective, bound) != (last.objective, last.bound):
                self.history.append(self._latest)
            self._tell()

    def notify(self, notice: str) -> None:
        """Tell the caller at once. The result has the notice too."""
        with self._lock:
            self.notices += (notice,)
            self._tell()

    def map(self, work: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """Each item's answer, in order, on the run's threads. `work` must not call `map` itself."""
        items = list(items)
        if self.threads == 1 or len(items) <= 1:
            return [work(item) for item in items]
        self._pool = self._pool or ThreadPoolExecutor(self.threads, thread_name_prefix="railcore")
        try:
            futures = [self._pool.submit(copy_context().run, work, item) for item in items]
            return [future.result() for future in futures]
        except OutOfTimeError:  # the other threads see the same clock
            raise
        except BaseException:
            self.interrupted = True  # so that the other threads return
            raise

    def unsearched(self, set_up_s: float) -> list[str]:
        """The notice for a search that had no time for a single step, after so many seconds of set-up."""
        if self.interrupted or self.time_limit_s is None:
            return []
        return [
            f"Set-up took {set_up_s:,.1f} s and the time limit is {self.time_limit_s:g} s, so the search made no move. "
            "Give it a longer limit."
        ]

    def compiling(self, begins: bool) -> None:
        """Told when a kernel's compilation begins and ends. These nest."""
        with self._lock:
            now = time.perf_counter()
            self._compiling += 1 if begins else -1
            if begins and self._compiling == 1:
                self._compiling_since = now
                self._tell()
            elif not begins and self._compiling == 0:
                self._started += now - self._compiling_since
                self._tell()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _tell(self) -> None:
        """Call the callback, and note whether it asks to stop."""
        with self._lock:
            self._told = time.perf_counter()
            if self._callback is None:
                return
            now = replace(self._latest, seconds=self.elapsed_s, compiling=self._compiling > 0, notices=self.notices)
            answer: Any = self._callback(now)
            self.interrupted = self.interrupted or bool(answer)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
