"""`run_batch`: one command over many cases, settings and seeds."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from railcore.batch.cluster import connected, outcomes, require_dask
from railcore.batch.expand import SweepRun, expand
from railcore.batch.job import Job, PackedTables
from railcore.batch.results import BatchResult, publish
from railcore.batch.store import BatchStore, opened
from railcore.batch.sweep import Sweep, read_sweep
from railcore.model.errors import InputError
from railcore.model.run import ProgressCallback, Run

REFRESH_S = 5.0  # the tables on disk are about this fresh while a batch runs


def run_batch(
    batch: str | PathLike[str] | Mapping[str, Any],
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
    time_limit_s: float | None = None,
    deadline_s: float | None = None,
    keep: bool | None = None,
    retry: bool = False,
    progress: ProgressCallback | None = None,
) -> BatchResult:
    """Run a batch file, or a dict with its keys, on `workers` local processes or on the cluster of a Dask `scheduler`.

    Runs are saved in `out` as they end, and are not repeated; `retry` repeats those that ended in an error. For
    `sweep.toml` the folder is `sweep-results` beside it, and for a dict there is none unless it is named. `settings`,
    `threads`, `time_limit_s`, `deadline_s` and `keep` override the file's. If `progress` returns True the batch stops,
    and returns the runs that have ended.
    """
    limits = {"threads": threads, "time_limit_s": time_limit_s, "deadline_s": deadline_s}
    sweep = read_sweep(batch, {"settings": settings, "keep": keep, **limits})
    clock = Run(progress=progress)
    if workers is not None and scheduler is not None:
        raise InputError("Give workers, for a local cluster, or a scheduler, but not both.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers is {workers!r}; use a whole number, 1 or more.")
    if out is None and not isinstance(batch, Mapping):
        out = sweep.home / f"{Path(batch).stem}-results"
    if sweep.keep and out is None:
        raise InputError("keep needs a folder to keep the results in. Name one with out.")
    require_dask()
    tables_by_key: dict[str, PackedTables] = {}
    runs = _all_runs(sweep, tables_by_key, clock)
    with opened(None if out is None else Path(out).expanduser()) as store:
        jobs = {run.job.key: run.job for run in runs if run.job and not store.has(run.job, retry)}
        for key in jobs:
            store.outcomes.pop(key, None)

        def published() -> BatchResult:
            return publish(sweep, runs, store, set(jobs), clock.elapsed_s)

        try:
            if jobs and not clock.interrupted:
                clock.report("starting the workers")
                wanted = workers or max(1, clock.threads // sweep.threads)
                with connected(min(wanted, len(jobs)), scheduler) as client:
                    _run_jobs(client, list(jobs.values()), tables_by_key, store, len(sweep), clock, published)
        finally:
            result = published()
    return result


def _all_runs(sweep: Sweep, tables_by_key: dict[str, PackedTables], clock: Run) -> list[SweepRun]:
    """All of them, even if asked to stop: the tables on disk must not lose the runs of an earlier call."""
    runs = []
    for run in expand(sweep, tables_by_key):
        runs.append(run)
        clock.report("reading the cases", len(runs) / len(sweep))
    if not any(run.job for run in runs):
        raise InputError(runs[0].fault)
    return runs


def _run_jobs(
    client: Any,
    jobs: Sequence[Job],
    tables_by_key: Mapping[str, PackedTables],
    store: BatchStore,
    total: int,
    clock: Run,
    refresh: Callable[[], object],
) -> None:
    """Add each outcome to the store as it arrives. `refresh` writes the tables, and gets about 5 % of the time."""
    done = total - len(jobs)
    errors = 0
    started = False
    refresh_due = time.monotonic() + REFRESH_S
    with closing(outcomes(client, jobs, tables_by_key)) as arriving:
        for ended in arriving:
            if ended is not None:
                job, outcome = ended
                store.add(job.key, outcome)
                done += 1
                if outcome.status == "error":
                    errors += 1
            started = started or ended is not None or bool(client.nthreads())
            stage = f"{done:,} of {total:,} runs" + (f", {errors:,} failed" if errors else "")
            clock.report(stage if started else "waiting for a worker to join", done / total)
            if clock.interrupted:
                return
            began = time.monotonic()
            if ended is not None and store.folder is not None and began >= refresh_due:
                refresh()
                took_s = time.monotonic() - began
                refresh_due = time.monotonic() + max(REFRESH_S, 20 * took_s)
