"""Jobs to outcomes, on a Dask cluster."""

import logging
import pkgutil
import queue
import secrets
from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from itertools import groupby, islice
from typing import Any

from railcore.batch.job import Job, JobOutcome, PackedTables
from railcore.batch.worker import hold_tables, run_job, start_solvers, stop_solvers
from railcore.model.errors import InputError
from railcore.model.version import __version__

HEARTBEAT_S = 0.2
ENCRYPTION = "distributed.comm.require-encryption"
IN_FLIGHT = 512  # or four for each thread of a larger cluster; a million tasks at once would swamp a scheduler


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError("Batches run on Dask, which is not installed. Install it with: pip install distributed")


@contextmanager
def connected(workers: int, scheduler: str | None) -> Iterator[Any]:
    """A client of that scheduler, or else of a cluster that lasts as long as the context."""
    with ExitStack() as stack:
        if scheduler is None:
            stack.callback(stop_solvers)
            start_solvers(workers)
        import dask
        from distributed import Client, LocalCluster

        encrypted = dask.config.get(ENCRYPTION)
        if scheduler is None:
            # The work is done in the solving processes, so one Dask worker in this process can feed them all.
            stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=workers,
                processes=False,
                protocol="tls://" if encrypted else "tcp://",
                security=_temporary_certificates() if encrypted else None,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health check, which cannot be turned off
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(scheduler, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
        except RuntimeError as error:
            if not encrypted:
                raise
            raise InputError(
                f"Dask's setting {ENCRYPTION} is on, so the scheduler needs a tls:// address, "
                f"and the certificates under distributed.comm.tls: {error}"
            ) from None
        _require_railcore(client)
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}))
        try:
            yield client
        finally:
            with suppress(Exception):  # the cluster may be gone
                if client.status == "running":
                    client.run(stop_solvers, on_error="ignore")


def _temporary_certificates() -> Any:
    """For a local cluster, which nobody else has to trust."""
    from distributed import Security

    try:
        return Security.temporary()
    except ImportError:
        raise InputError(
            f"Dask's setting {ENCRYPTION} is on, so a local batch must make certificates. "
            "Install what that takes with: pip install cryptography"
        ) from None


def _require_railcore(client: Any) -> None:
    """Asked with a function of the standard library, since a worker that cannot read a task does not say why."""
    name = "railcore.model.version:__version__"
    try:
        client.run_on_scheduler(pkgutil.resolve_name, name)
        versions = client.run(pkgutil.resolve_name, name, on_error="return")
    except ImportError:
        raise InputError(f"The scheduler needs railcore {__version__} installed, as its workers do.") from None
    for worker, version in versions.items():
        if isinstance(version, ImportError | str) and version != __version__:
            found = f"railcore {version}" if isinstance(version, str) else "no railcore"
            raise InputError(f"The worker at {worker} has {found}. Install railcore {__version__} on every worker.")


def outcomes(
    client: Any, jobs: Sequence[Job], tables_by_key: Mapping[str, PackedTables]
) -> Generator[tuple[Job, JobOutcome] | None, None, None]:
    """Each job with its outcome, as it ends; and None now and then, so that the caller can show progress or stop."""
    batch = secrets.token_hex(4)  # keeps its tasks apart from those of other batches on the cluster
    waiting = iter(jobs)
    jobs_left = Counter(job.tables_key for job in jobs)
    held: dict[str, Any] = {}  # the future of each case's tables
    in_flight: dict[Any, Job] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    most = max(IN_FLIGHT, 4 * sum(client.nthreads().values()))
    try:
        while jobs_left:
            room = most - len(in_flight) if len(in_flight) <= most // 2 else 0
            for tables_key, group in groupby(islice(waiting, room), lambda job: job.tables_key):
                if tables_key not in held:
                    held[tables_key] = client.submit(
                        hold_tables, tables_by_key[tables_key], key=("case", batch, tables_key)
                    )
                # Many tasks of one name go to whichever worker is free, not all to the one that has their tables.
                sharing = list(group)
                keys = [(f"run-{batch}{tables_key}", job.key) for job in sharing]
                futures = client.map(run_job, sharing, tables=held[tables_key], key=keys)
                for future, job in zip(futures, sharing):
                    in_flight[future] = job
                    future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=HEARTBEAT_S)
            except queue.Empty:
                if client.status != "running":
                    raise _scheduler_lost() from None
                yield None
                continue
            outcome = _collected(future)
            if outcome is None:
                future.add_done_callback(finished.put)
                continue
            job = in_flight.pop(future)
            future.release()
            jobs_left[job.tables_key] -= 1
            if not jobs_left[job.tables_key]:
                del jobs_left[job.tables_key]
                del held[job.tables_key]
            yield job, outcome
    finally:
        if in_flight and client.status == "running":
            with suppress(Exception):
                client.cancel(list(in_flight))


def _collected(future: Any) -> JobOutcome | None:
    """None if its worker died with the answer, which Dask is now computing again."""
    from distributed import KilledWorker

    if not future.done():
        return None
    try:
        return future.result()
    except KilledWorker:
        return JobOutcome("error", "Every worker that was given this run died.")
    except CancelledError:
        raise _scheduler_lost() from None


def _scheduler_lost() -> ConnectionError:
    return ConnectionError("The Dask scheduler was lost. Run the batch again: saved runs are not repeated.")
