"""The task that Dask runs. It hands its job to a solving process, which it can end, and which it keeps for the next.

So a run that overruns or crashes costs one row, never a Dask worker and the work that is queued on it.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from railcore.batch.job import Job, JobOutcome, PackedTables
from railcore.model.errors import InputError
from railcore.model.version import __version__

ATTEMPTS = 2  # a process may be killed through no fault of its run
POLL_S = 0.05

_idle: "queue.SimpleQueue[SolverProcess]" = queue.SimpleQueue()


def hold_tables(tables: PackedTables) -> PackedTables:
    """Tables as a task's result: Dask copies them to each worker that needs them, and makes them again if lost."""
    return tables


def run_job(job: Job, tables: PackedTables) -> JobOutcome:
    if job.version != __version__:
        raise InputError(f"A worker has railcore {__version__}, and this is {job.version}. Install the same on all.")
    for _ in range(ATTEMPTS):
        try:
            solver = _idle.get_nowait()
        except queue.Empty:
            solver = SolverProcess()
        try:
            return solver.solve(job, tables, _is_abandoned)
        except EOFError:
            pass
        finally:
            if solver.is_ready:
                _idle.put(solver)
            else:
                status = solver.close()
    cause = f"signal {-status}" if status < 0 else f"exit status {status}"
    return JobOutcome("error", f"Its process ended with {cause}, {ATTEMPTS} times. It may have run out of memory.")


def start_solvers(count: int) -> None:
    """Start solving processes before their jobs come, since they take a moment to be ready."""
    for _ in range(count):
        _idle.put(SolverProcess())


def stop_solvers() -> None:
    """End this worker's idle solving processes."""
    with suppress(queue.Empty):
        while True:
            _idle.get_nowait().close()


def _is_abandoned() -> bool:
    """Whether the client has stopped or gone. Dask cannot end a running task, but marks it."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed")


class SolverProcess:
    """A process that runs `railcore.batch.solver`. It ends by itself if this one does."""

    def __init__(self) -> None:
        # Not multiprocessing: Dask's workers are daemons, which may have no children, and a caller's script has no
        # need to be importable. A session of its own keeps Ctrl-C for the caller to handle.
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "railcore.batch.solver"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(entry or os.curdir for entry in sys.path)},
            start_new_session=True,
        )
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._tables_key = ""
        self.is_ready = True
        threading.Thread(target=self._listen, daemon=True).start()

    def solve(self, job: Job, tables: PackedTables, is_abandoned: Callable[[], bool]) -> JobOutcome:
        """Raises `EOFError` if the process dies. It is left ready for another job only if it finishes this one."""
        self.is_ready = False
        with suppress(OSError):  # the listener reports a dead process
            new_tables = None if job.tables_key == self._tables_key else tables
            pickle.dump((job, new_tables), self._process.stdin)
            self._process.stdin.flush()
        self._tables_key = job.tables_key
        spent_s = 0.0
        counting = False  # the process says when time counts: not while it starts, compiles or saves
        while not is_abandoned():
            began = time.monotonic()
            try:
                message = self._messages.get(timeout=POLL_S)
            except queue.Empty:
                message = counting  # no news, so it stays as it is
            if counting:
                spent_s += time.monotonic() - began
            if message is None:
                raise EOFError
            if isinstance(message, JobOutcome):
                self.is_ready = True
                return message
            counting = message
            if job.deadline_s is not None and spent_s > job.deadline_s:
                return JobOutcome(
                    "error", f"It was ended at its deadline of {job.deadline_s:g} s.", overran_s=job.deadline_s
                )
        return JobOutcome("error", "The batch was stopped.")

    def close(self) -> int:
        self._process.kill()
        with suppress(OSError):
            self._process.stdin.close()
        return self._process.wait()

    def _listen(self) -> None:
        """Queue each message: a bool for whether time counts, or an outcome. None follows when the process ends."""
        with self._process.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(pipe))
        self._messages.put(None)
