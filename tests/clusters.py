"""A real Dask scheduler and workers, each a process of its own, on loopback only."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from distributed import Client

PRIVATE = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
ENVIRONMENT = {"PYTHONPATH": str(Path(__file__).parents[1])}


class Cluster(NamedTuple):
    address: str
    client: Client
    scheduler: subprocess.Popen
    workers: list[subprocess.Popen]


def start(*arguments, cwd=None, **options):
    """A Python module as a program, which finds this checkout from any folder."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.Popen(command, cwd=cwd, env=os.environ | ENVIRONMENT, **options)


def wait_for(condition, most_s=300):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    end = time.monotonic() + most_s
    while not (value := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.01)
    return value


@contextmanager
def dask_cluster(folder, workers):
    """The workers stand in an empty folder, so relative paths of the client's mean nothing to them."""
    folder.mkdir()
    file = folder / "scheduler.json"
    processes = [start("dask", "scheduler", *PRIVATE, "--port", 0, "--scheduler-file", file, cwd=folder)]
    try:
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        single = ("--nthreads", 1, "--no-nanny", "--local-directory", folder)
        processes += [start("dask", "worker", address, *PRIVATE, *single, cwd=folder) for _ in range(workers)]
        with Client(address, set_as_default=False) as client:
            wait_for(lambda: len(client.nthreads()) == workers)
            yield Cluster(address, client, processes[0], processes[1:])
    finally:
        for process in processes:
            process.kill()
            process.wait()
