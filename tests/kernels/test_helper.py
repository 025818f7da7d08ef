"""The process that shares the compiling. Whatever becomes of it, a kernel gets the same code and nothing is left."""

import subprocess
import sys
import threading

import numba
import pytest

from railcore.api import finish as api
from railcore.kernels.runtime import helper
from railcore.kernels.runtime.assembler import assemble
from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.units import target

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

REQUEST = ("seven", ["define i32 @seven() { ret i32 7 }"], 3)


@pytest.fixture(autouse=True)
def started(tmp_path, monkeypatch, capfd):
    """The processes that a test starts, on two cores and an empty cache."""
    processes = []

    class Recorded(subprocess.Popen):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            processes.append(self)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(subprocess, "Popen", Recorded)
    monkeypatch.setattr(api, "usable_cores", lambda: 2)
    monkeypatch.setattr(helper, "_forbidden", threading.Event())
    yield processes
    assert all(process.returncode is not None for process in processes)
    assert "railcore-compiling" not in [thread.name for thread in threading.enumerate()]
    assert capfd.readouterr() == ("", "")


def doubled(number):
    return 2 * number


def compile_in_a_run(threads=2):
    with api.running(threads=threads):
        assert kernel(doubled)(4) == 8


def test_the_helper_makes_the_code_that_this_process_would():
    job = helper.Job(*REQUEST, target())
    with helper.compiling_on(2):
        helper.offer(job)
        assert job.released.wait(120)
    assert job.code == assemble(*REQUEST, target())


def test_a_run_starts_a_helper_only_if_it_compiles(started):
    compile_in_a_run()
    assert len(started) == 1
    compile_in_a_run()
    assert len(started) == 1


def test_the_helper_ends_with_a_run_that_fails(started):
    with pytest.raises(KeyboardInterrupt), api.running(threads=2):
        kernel(doubled)(4)
        raise KeyboardInterrupt
    assert len(started) == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(api, "usable_cores", lambda: 1),
        lambda patch: patch.setattr(sys, "frozen", True, raising=False),
        lambda patch: patch.setattr(sys, "executable", "/usr/bin/qgis"),
        lambda patch: patch.setattr(sys, "executable", None),
        lambda patch: patch.setattr("os.access", lambda *arguments: False),
        lambda patch: helper.forbid_helpers(),
    ],
    ids=["one core", "frozen", "embedded", "no interpreter", "a read-only cache", "a batch worker"],
)
def test_there_is_no_helper(started, monkeypatch, change):
    change(monkeypatch)
    compile_in_a_run()
    assert started == []


def test_one_thread_means_no_helper(started):
    compile_in_a_run(threads=1)
    assert started == []


def test_a_helper_that_cannot_start_is_done_without(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    compile_in_a_run()


@pytest.mark.parametrize(
    "then",
    ["sys.exit('lost')", "print('nonsense')", "time.sleep(600)"],
    ids=["dies", "writes nonsense", "hangs"],
)
def test_a_job_that_the_helper_fails_at_is_done_here(monkeypatch, then):
    taken = threading.Event()
    message = helper.Job.message
    monkeypatch.setattr(helper.Job, "message", lambda job: taken.set() or message(job))
    monkeypatch.setattr(helper, "_PROGRAM", f"import sys, time; sys.stdin.buffer.read(1); {then}")
    monkeypatch.setattr(helper, "PATIENCE_S", 0.5)
    job = helper.Job(*REQUEST, target())
    with helper.compiling_on(2):
        helper.offer(job)
        assert taken.wait(120)
        assert helper.finish([job]) == [assemble(*REQUEST, target())]
        assert kernel(doubled)(4) == 8
