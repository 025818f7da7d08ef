"""The solving process. Jobs arrive on standard input; on standard output go whether time counts, and outcomes."""

import json
import os
import pickle
import queue
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

import railcore
from railcore.batch.exports import NEW_FEED, exported
from railcore.batch.job import AGAINST, FEED, FUNCTIONS, Against, Job, JobOutcome, PackedTables
from railcore.batch.turns import take_turns_to_compile
from railcore.io.manifest import add_file
from railcore.model.case import Case
from railcore.model.errors import InfeasibleError, InputError


def serve() -> None:
    pipe = os.fdopen(os.dup(1), "wb")
    lock = threading.Lock()
    os.dup2(2, 1)  # whatever a library prints must not land among the messages

    def send(message: bool | JobOutcome) -> None:
        with lock:
            pickle.dump(message, pipe)
            pipe.flush()

    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    solving = False
    take_turns_to_compile(lambda compiling: send(solving and not compiling))

    def count_time(counts: bool) -> None:
        nonlocal solving
        solving = counts
        send(counts)

    while True:
        job, packed = jobs.get()
        if packed is not None:  # else the job has the tables of the one before
            feed = packed.pop(FEED, b"")
            of_other = {name.removeprefix(AGAINST): packed.pop(name) for name in list(packed) if AGAINST in name}
            railways = [_unpacked(tables) for tables in (packed, of_other) if tables]
        send(_solve(job, railways, feed, count_time))


def _unpacked(tables: PackedTables) -> Case:
    return Case(**{name: pa.ipc.open_stream(stream).read_all() for name, stream in tables.items()})


def _listen(jobs: "queue.SimpleQueue[Any]") -> None:
    """The input closes when the worker ends, however it ends, and then so does this process, even in mid-run."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


def _solve(job: Job, railways: list[Case], feed: bytes, count_time: Callable[[bool], None]) -> JobOutcome:
    try:
        limits = {"seed": job.seed, "threads": job.threads, "time_limit_s": job.time_limit_s}
        described: list[Job | Against] = [job] if job.against is None else [job, job.against]
        cases = [
            railway.replace(name=own.name, settings=own.settings, notices=own.notices)
            for railway, own in zip(railways, described)
        ]
        count_time(True)
        try:
            if job.export is None:
                result, new_feed = getattr(railcore, FUNCTIONS[job.command])(*cases, **limits), None
            else:
                result, new_feed = exported(cases[0], job.export, feed, **limits)
        finally:
            count_time(False)
        summary = json.loads(json.dumps(result.summary))  # plain dicts, just as a later run will read them back
        files = _saved(result, new_feed) if job.keep else {}
        return JobOutcome(status=summary["status"], summary=summary, notices=result.notices, files=files)
    except InfeasibleError as error:
        return JobOutcome("infeasible", str(error))
    except InputError as error:
        return JobOutcome("error", str(error))
    except Exception as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        return JobOutcome("error", f"{type(error).__name__}: {error} (at {Path(where.filename).name}:{where.lineno})")


def _saved(result: "railcore.Result", new_feed: bytes | None) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory(prefix="railcore-") as scratch:
        folder = railcore.save(result, Path(scratch, "result"))
        if new_feed is not None:
            add_file(folder, NEW_FEED, new_feed)
        return {file.name: file.read_bytes() for file in folder.iterdir()}


if __name__ == "__main__":
    serve()
