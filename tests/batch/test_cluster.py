"""Batches on a scheduler and two workers that were started apart, as on a real cluster."""

import json
import socket

import dask
import psutil
import pytest

import railcore
from tests.clusters import dask_cluster, start, wait_for

pytestmark = pytest.mark.slow

WEIGHTS, HEADWAYS_S, SEEDS = [0.0, 0.5, 1.0, 2.0, 4.0], [120, 150, 180, 240, 300], [1, 2, 3, 4]
SWEEP = f"""
command = "optimize"
case = "line"
seeds = {SEEDS}
[settings]
optimize.effort = 1e-6
[sweep]
"passengers.crowding_weight" = {WEIGHTS}
"rules.departure_headway_s" = {HEADWAYS_S}
"""
ALONE = {}  # the figures of each run, computed once for all the tests


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask") / "cluster", workers=2) as started:
        yield started


@pytest.fixture
def sweep(line, tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP)
    return tmp_path / "sweep.toml"


def journal(sweep):
    file = sweep.with_name("sweep-results") / "runs.jsonl"
    return file.read_text().split("\n")[:-1] if file.exists() else []


def alone(folder, weight, headway_s, seed):
    settings = {"optimize.effort": 1e-6, "passengers.crowding_weight": weight, "rules.departure_headway_s": headway_s}
    summary = railcore.optimize(railcore.load(folder, settings=settings), seed=seed, threads=1).summary
    return {key: value for key, value in columns(summary) if not key.endswith("seconds")}


def columns(figures, prefix=""):
    for key, value in figures.items():
        yield from columns(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def assert_each_run_is_there_once_and_as_it_is_alone(sweep, batch):
    rows = batch.results.to_pylist()
    chosen = [(row["passengers.crowding_weight"], row["rules.departure_headway_s"], row["seed"]) for row in rows]
    assert chosen == [(weight, headway_s, seed) for weight in WEIGHTS for headway_s in HEADWAYS_S for seed in SEEDS]
    assert sorted(json.loads(line)["run"] for line in journal(sweep)) == sorted({row["run"] for row in rows})
    for row, run in zip(rows, chosen):
        if run not in ALONE:
            ALONE[run] = alone(sweep.with_name("line"), *run)
        assert {key: row[key] for key in ALONE[run]} == ALONE[run]


def test_a_sweep_gives_the_rows_of_each_run_alone_and_its_case_travels_once(sweep, cluster):
    batch = railcore.run_batch(sweep, scheduler=cluster.address)
    assert_each_run_is_there_once_and_as_it_is_alone(sweep, batch)
    logs = cluster.client.run(lambda dask_worker: (dask_worker.state.executed_count, dask_worker.transfer_incoming_log))
    assert all(executed > 1 for executed, _ in logs.values())
    assert sum(len(transfers) for _, transfers in logs.values()) == 1  # the other had it from the scheduler


def test_no_run_is_lost_or_doubled_when_the_client_is_killed(sweep, cluster):
    with start("railcore", "batch", sweep, "--scheduler", cluster.address) as client:
        try:
            wait_for(lambda: len(journal(sweep)) >= 20)
        finally:
            client.kill()
    saved = len(journal(sweep))
    batch = railcore.run_batch(sweep, scheduler=cluster.address)
    assert saved < 100 and (batch.summary["reused"], batch.summary["computed"]) == (saved, 100 - saved)
    assert_each_run_is_there_once_and_as_it_is_alone(sweep, batch)


def test_even_a_few_runs_spread_over_the_workers_and_a_stopped_batch_frees_them(cluster):
    def solvers():
        return [child for worker in cluster.workers for child in psutil.Process(worker.pid).children()]

    endless = {"command": "optimize", "case": "riverton", "seeds": [1, 2], "settings": {"optimize.effort": 1e6}}
    busy = []

    def until_both_are_busy(progress):
        busy.append(len(solvers()))
        return busy[-1] == 2 or progress.seconds > 60  # the limit only keeps a broken test from hanging

    batch = railcore.run_batch(endless, scheduler=cluster.address, progress=until_both_are_busy)
    assert batch.summary["missing"] == 2 and busy[-1] == 2
    wait_for(lambda: not solvers())


def test_no_run_is_lost_or_doubled_when_a_worker_is_killed(sweep, tmp_path):
    orphans = []
    with dask_cluster(tmp_path / "cluster", workers=2) as cluster:

        def kill_the_worker_that_has_the_case(progress):
            if orphans or len(journal(sweep)) < 20:
                return
            held = cluster.client.run(lambda dask_worker: (not dask_worker.transfer_incoming_log, psutil.Process().pid))
            (victim,) = [worker for worker in cluster.workers if worker.pid == max(held.values())[1]]
            orphans.extend(psutil.Process(victim.pid).children())
            victim.kill()

        batch = railcore.run_batch(sweep, scheduler=cluster.address, progress=kill_the_worker_that_has_the_case)
        assert len(cluster.client.nthreads()) == 1
    assert_each_run_is_there_once_and_as_it_is_alone(sweep, batch)
    assert orphans
    wait_for(lambda: not any(orphan.is_running() and orphan.status() != "zombie" for orphan in orphans))


def test_a_batch_waits_for_a_worker_and_says_when_its_scheduler_is_lost(sweep, tmp_path):
    with dask_cluster(tmp_path / "cluster", workers=0) as cluster:

        def kill_the_scheduler(progress):
            if progress.stage == "waiting for a worker to join":
                cluster.scheduler.kill()

        with dask.config.set({"distributed.comm.timeouts.connect": "3s"}):
            with pytest.raises(ConnectionError, match="Run the batch again"):
                railcore.run_batch(sweep, scheduler=cluster.address, progress=kill_the_scheduler)
            with socket.socket() as silent, pytest.raises(railcore.InputError, match="No Dask scheduler answers"):
                silent.bind(("127.0.0.1", 0))
                railcore.run_batch(sweep, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
