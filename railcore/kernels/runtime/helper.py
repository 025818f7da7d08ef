"""A second process, which makes machine code of one function while Numba types and lowers the next.

A thread could not, since llvmlite lets only one use LLVM at a time. The helper only saves time: whatever it has not
begun, or fails to finish, is assembled in this process, and to the same code.
"""

import inspect
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Lock, Thread

import llvmlite
import numba

from railcore.kernels.runtime.assembler import Target, assemble

PATIENCE_S = 20.0  # the largest function takes under a second
# Isolated and without `site`, the helper runs none of the user's code. It is told where llvmlite is.
_PROGRAM = "import runpy, sys; sys.path.append(sys.argv[1]); runpy.run_path(sys.argv[2], run_name='__main__')"


class Job:
    """One object file to make. The process that claims it first makes it."""

    def __init__(self, symbol: str, sources: list[str], level: int, target: Target) -> None:
        self.code: bytes | None = None
        self.released = Event()  # whoever claimed it has finished, or failed
        self._request = (symbol, sources, level, target)
        self._claimed = Lock()

    def claim(self) -> bool:
        return self._claimed.acquire(blocking=False)

    def assemble(self) -> None:
        try:
            self.code = assemble(*self._request)
        finally:
            self.released.set()

    def message(self) -> bytes:
        *source, target = self._request
        return pickle.dumps((*source, tuple(target)))  # the helper cannot import railcore's classes


class _Helper:
    """The process, and the thread that feeds it. Both start with the first job, so a warm run has neither."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._feeder: Thread | None = None
        self._is_stopped = False

    def offer(self, job: Job) -> None:
        if self._is_stopped:
            return
        self._jobs.put(job)
        if self._process is None:
            try:
                self._start()
            except (OSError, RuntimeError):  # no more processes or threads are allowed
                self.stop()

    def stop(self) -> None:
        self._is_stopped = True
        if self._process is None:
            return
        self._process.kill()
        self._process.wait()
        self._jobs.put(None)
        if self._feeder is not None:
            self._feeder.join()

    def _start(self) -> None:
        packages = Path(llvmlite.__file__).parents[1]
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", "-B", "-c", _PROGRAM, packages, inspect.getfile(assemble)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        feeder = Thread(target=self._feed, args=(self._process,), name="railcore-compiling", daemon=True)
        feeder.start()
        self._feeder = feeder

    def _feed(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None and process.stdout is not None
        if sys.platform != "win32":  # a write to a dead helper would end a program that does not ignore this signal
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})
        # However the helper fails, its job has no code, and `finish` makes that.
        with suppress(Exception), process.stdin, process.stdout:
            while (job := self._jobs.get()) is not None:
                if not job.claim():
                    continue
                try:
                    process.stdin.write(job.message())
                    process.stdin.flush()
                    job.code = pickle.load(process.stdout)
                finally:
                    job.released.set()


_helper: ContextVar[_Helper | None] = ContextVar("helper", default=None)
_forbidden = Event()


def forbid_helpers() -> None:
    """For the rest of this process, whose siblings have the other cores."""
    _forbidden.set()


@contextmanager
def compiling_on(cores: int) -> Iterator[None]:
    """Let a helper share the compiling in this context, if there is a core for it. It ends with the context."""
    helper = _Helper() if cores > 1 and _may_start_one() else None
    token = _helper.set(helper)
    try:
        yield
    finally:
        _helper.reset(token)
        if helper is not None:
            helper.stop()


def _may_start_one() -> bool:
    # In a frozen or an embedding program, `sys.executable` may be that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not getattr(sys, "frozen", False)
    has_same_maths = not numba.config.USING_SVML  # the helper's LLVM would not use Intel's vector library
    return is_python and has_same_maths and not _forbidden.is_set()


def offer(job: Job) -> None:
    """Let the helper begin on a job, if there is one."""
    if (helper := _helper.get()) is not None:
        helper.offer(job)


def dismiss_helper() -> None:
    """Do without one for the rest of this context."""
    if (helper := _helper.get()) is not None:
        helper.stop()


def finish(jobs: Sequence[Job]) -> list[bytes]:
    """Each job's object file. The helper works from the first job on, and this process from the last."""
    for job in reversed(jobs):
        if job.claim():
            job.assemble()
    for job in jobs:
        if not job.released.wait(PATIENCE_S):
            dismiss_helper()
        if job.code is None:
            job.assemble()
    return [job.code for job in jobs if job.code is not None]
