"""Batches on the cluster that railcore starts by itself."""

import errno
import json
import shutil
import signal
import statistics
import subprocess

import dask
import filelock
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import railcore
from railcore.batch.job import FUNCTIONS
from railcore.batch.store import opened
from tests.clusters import start, wait_for
from tests.io.published import Gtfs, shifted
from tests.io.samples import feed, load_feed, write
from tests.railways import cli

pytestmark = pytest.mark.slow

ENDLESS = 1e6  # an effort at which `optimize` does not finish


def solvers(process=None):
    children = (process or psutil.Process()).children()
    return [child for child in children if child.status() != "zombie" and "railcore.batch.solver" in child.cmdline()]


def test_the_command_prints_each_setting_and_goes_on_after_a_failure(line, tmp_path):
    (shutil.copytree(line, tmp_path / "broken") / "sections.csv").write_text("from,to,length_km\nA,Z,1\n")
    (tmp_path / "sweep.toml").write_text(
        'command = "optimize"\ncase = ["line", "broken"]\nseeds = [1, 2, 3]\n'
        '[settings]\noptimize.effort = 0.001\nrules.day_start = "08:00"\nrules.day_end = "09:00"\n'
        '[sweep]\n"rules.departure_headway_s" = [180, 7200]\n'
    )
    answer = cli("batch", tmp_path / "sweep.toml", "--workers", 1, "--keep")
    assert answer.exit_code == 0 and not solvers()
    rows = pq.read_table(tmp_path / "sweep-results/results.parquet").to_pylist()
    assert [row["status"] for row in rows] == ["feasible"] * 3 + ["infeasible"] * 3 + ["error"] * 6
    assert "sections.csv" in rows[-1]["message"] and "sections.csv" in answer.stderr and rows[3]["message"]

    objectives = [row["objective"] for row in rows[:3]]
    first = railcore.load_batch(tmp_path / "sweep-results").statistics.to_pylist()[0]
    assert (first["best"], first["median"]) == (min(objectives), statistics.median(objectives))
    assert first["spread"] == max(objectives) - min(objectives)
    assert f"{min(objectives):,.2f}" in answer.stdout and "0 of 3" in answer.stdout

    kept = railcore.load_result(tmp_path / "sweep-results" / rows[1]["folder"])
    assert (kept.summary["objective"], kept.summary["seed"]) == (rows[1]["objective"], 2)
    assert kept.case.rules.departure_headway_s == 180
    quiet = cli("batch", tmp_path / "sweep.toml", "--keep", "--json", "--quiet")
    again = json.loads(quiet.stdout)
    assert (again["computed"], again["reused"], again["errors"]) == (0, 6, 6)
    assert quiet.stderr == ""


def test_running_again_does_only_what_is_missing_or_changed(line, tmp_path):
    other, out = shutil.copytree(line, tmp_path / "other"), tmp_path / "out"
    sweep = {"command": "assign", "case": [line, other], "sweep": {"passengers.period_s": [0, 60]}}
    first = railcore.run_batch(sweep, out=out, workers=1)
    assert len(set(first.results["run"].to_pylist())) == 2  # the two cases are the same
    assert pa.table(first) == first.results == railcore.load_batch(out).results

    (other / "demand.csv").write_text((other / "demand.csv").read_text().replace("150", "170"))
    (out / "runs.jsonl").write_bytes((out / "runs.jsonl").read_bytes()[:-20])  # as a power cut would leave it
    second = railcore.run_batch(sweep, out=out, workers=1)
    assert (second.summary["computed"], second.summary["reused"]) == (3, 1)
    assert second.results["passengers"].to_pylist() == [180, 180, 200, 200]
    assert railcore.run_batch(sweep, out=out).results == second.results


def test_a_run_past_its_deadline_is_ended_and_the_rest_go_on(line, tmp_path):
    sweep = {"command": "optimize", "case": "riverton", "sweep": {"optimize.effort": [ENDLESS, 0.001]}}
    short = railcore.run_batch(sweep, out=tmp_path / "out", workers=1, deadline_s=4)
    assert short.results["status"].to_pylist() == ["error", "feasible"]
    assert "deadline of 4 s" in short.results["message"][0].as_py() and not solvers()
    assert railcore.run_batch(sweep, out=tmp_path / "out", deadline_s=4).summary["computed"] == 0

    def stop(_):
        return True

    assert railcore.run_batch(sweep, out=tmp_path / "out", deadline_s=5, progress=stop).summary["missing"] == 1
    again = railcore.run_batch(sweep, out=tmp_path / "out", deadline_s=4, retry=True, progress=stop)
    assert again.summary["missing"] == 1


def test_a_killed_process_is_tried_again_and_then_reported(line):
    killed = set()

    def kill(_):
        for solver in solvers():
            killed.add(solver.pid)
            solver.kill()

    sweep = {"command": "optimize", "case": line, "settings": {"optimize.effort": ENDLESS}}
    (row,) = railcore.run_batch(sweep, progress=kill).results.to_pylist()
    assert row["status"] == "error" and "signal 9" in row["message"] and len(killed) == 2


def test_a_local_cluster_listens_on_loopback_only_and_a_callback_stops_it(line):
    def listening():
        sockets = [socket for one in (psutil.Process(), *solvers()) for socket in one.net_connections()]
        return {socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN}

    before, during = listening(), set()

    def look(_):
        during.update(listening() - before)
        return bool(solvers())

    case = railcore.load("riverton", settings={"optimize.effort": ENDLESS})
    batch = railcore.run_batch({"command": "optimize", "case": case, "seeds": range(4)}, workers=2, progress=look)
    assert {address.ip for address in during} == {"127.0.0.1"}
    assert batch.summary["missing"] == 4 and not solvers()


def test_ctrl_c_saves_what_has_ended_and_leaves_no_process(tmp_path, ctrl_c):
    (tmp_path / "sweep.toml").write_text(
        f'command = "optimize"\ncase = "riverton"\n[sweep]\noptimize.effort = [0.001, {ENDLESS}]'
    )
    journal = tmp_path / "sweep-results/runs.jsonl"
    with start("railcore", "batch", tmp_path / "sweep.toml", "--workers", 2, stderr=subprocess.PIPE) as client:
        try:
            wait_for(lambda: journal.exists() and journal.read_text())
            children = solvers(psutil.Process(client.pid))
            client.send_signal(signal.SIGINT)
            told = client.communicate(timeout=300)[1].decode()
        finally:
            client.kill()
    assert client.returncode == 130 and "again to do the rest" in told and "Traceback" not in told
    assert railcore.load_batch(journal.parent).results["optimize.effort"].to_pylist() == [0.001]
    assert children and not any(child.is_running() for child in children)


def test_two_batches_cannot_share_a_folder(line, tmp_path):
    with opened(tmp_path / "out"), pytest.raises(railcore.InputError, match="Another batch"):
        railcore.run_batch({"command": "check", "case": line}, out=tmp_path / "out")


def test_every_command_on_a_case_can_be_batched():
    takes_a_case = {
        name for name in railcore.__all__ if "case" in getattr(getattr(railcore, name), "__annotations__", {})
    }
    commands = {name for name in takes_a_case if name.islower()} - {"apply_scenario"}
    assert set(FUNCTIONS.values()) == commands | {"export_feed", "compare"}


def test_an_export_keeps_each_new_feed_and_runs_again_for_other_dates(tmp_path):
    railcore.save(shifted(load_feed(tmp_path, feed()), {"up": 60}), tmp_path / "plan")
    write(tmp_path / "folder", feed() | {"notes.zip": "old"})
    write(tmp_path / "other", feed({"down": "C 8:00, B 8:05, A 8:11"}))
    file = tmp_path / "publish.toml"
    head = 'command = "export"\ncase = "plan"\ninto = ["feed.zip", "folder", "other"]\nfrom = 2024-03-11\n'
    file.write_text(head + "to = 2024-03-15")
    assert cli("batch", file, "--workers", 1).exit_code == 0
    *done, refused = railcore.load_batch(tmp_path / "publish-results").results.to_pylist()
    assert refused["message"].startswith("other is not the plan's feed") and "notes.zip" in done[1]["notices"]
    railcore.export_feed(tmp_path / "plan", tmp_path / "feed.zip", "2024-03-11", "2024-03-15", tmp_path / "new.zip")
    for row in done:
        kept = tmp_path / "publish-results" / row["folder"]
        assert Gtfs(kept / "feed.zip").files == Gtfs(tmp_path / "new.zip").files
        assert railcore.load_result(kept).summary["days"] == row["days"] and (kept / "report.html").exists()

    assert railcore.run_batch(file, out=tmp_path / "publish-results", workers=1).summary["computed"] == 0
    file.write_text(head + "to = 2024-03-14")
    assert railcore.run_batch(file, out=tmp_path / "publish-results", workers=1).summary["computed"] == 3


def test_a_file_system_with_no_locks_gets_a_warning(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with pytest.warns(UserWarning, match="no locks"), opened(tmp_path / "out") as store:
        assert store.outcomes == {}


def test_a_local_batch_runs_where_dask_requires_encryption(line):
    with dask.config.set({"distributed.comm.require-encryption": True}):
        batch = railcore.run_batch({"command": "assign", "case": line}, workers=1)
        with pytest.raises(railcore.InputError, match="require-encryption"):
            railcore.run_batch({"command": "assign", "case": line}, scheduler="tcp://127.0.0.1:1")
    assert batch.results["passengers"].to_pylist() == [180]
