"""How much work a search has: what its effort grants, or what the time that is left will take."""

from collections.abc import Callable

import numpy as np

from railcore.model.run import Run

USUAL_WORK = 800_000_000  # about ten seconds
LEAST_WORK_A_ROW = 5_000
MOST_WORK_A_ROW_SQUARED = 10_000  # a tiny timetable is done long before the usual work
FIRST_GUESS_WORK_A_SECOND = 1e8
MOST_FINISHING_SHARE = 0.25


def usual_work(rows: int) -> float:
    """At an effort of 1, for this many rows of trains that may move."""
    return float(np.clip(USUAL_WORK, LEAST_WORK_A_ROW * rows, MOST_WORK_A_ROW_SQUARED * max(rows, 40) ** 2))


class Pace:
    """Under a time limit, the time for the `finishing_work` of a search of the expected size is kept back."""

    def __init__(self, run: Run, granted: float, finishing_work: Callable[[float], float]) -> None:
        self._run = run
        self._began_s = run.elapsed_s
        self.done = 0.0
        self.fraction = 0.0  # it never falls, though the total may rise
        self.expected = granted if run.time_limit_s is None else FIRST_GUESS_WORK_A_SECOND * run.remaining_s
        self._finishing_work = finishing_work(self.expected)
        self.total = granted if run.time_limit_s is None else self._in_the_time(FIRST_GUESS_WORK_A_SECOND)

    def advance(self, work: float) -> None:
        self.done += work
        if self._run.time_limit_s is not None:
            self.total = self._in_the_time(self.done / (self._run.elapsed_s - self._began_s))
        self.fraction = max(self.fraction, self.done / max(self.total, self.done))

    @property
    def left(self) -> float:
        return self.total - self.done

    def _in_the_time(self, work_a_second: float) -> float:
        total = self.done + work_a_second * self._run.remaining_s
        return max(total - min(self._finishing_work, MOST_FINISHING_SHARE * total), 1.0)
