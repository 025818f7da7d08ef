"""Start-up, as whole processes. The first compile is a run with an empty kernel cache less the same run again.

Where pandas is installed, Arrow imports it with its first array, so the baseline makes one.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.measure import Row, in_turns, timed

DEPENDENCIES = "import numba, numpy, pyarrow.compute, pyarrow.csv, pydantic, rich.progress, scipy.sparse.csgraph, typer"
DEPENDENCIES += "; pyarrow.array([0])"


def python(*arguments: str, **environment: str) -> str:
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True, text=True
    ).stderr


def run(full: bool) -> Iterator[Row]:
    imported = {
        line.split("|")[-1].strip() for line in python("-X", "importtime", "-m", "railcore", "--help").splitlines()
    }
    yield Row("Of Numba and HiGHS, imported by --help", len(imported & {"numba", "highspy"}), "modules", at_most=0)
    yield Row("railcore --help", timed(partial(python, "-m", "railcore", "--help"))[1].median_s, "s")
    works = [partial(python, "-m", "railcore", "assign", "riverton"), partial(python, "-c", DEPENDENCIES)]
    (_, ours), (_, theirs) = in_turns(works, 7)
    against = "importing its dependencies"
    yield Row(
        "railcore assign riverton, warm",
        ours.median_s / theirs.median_s,
        "times as long",
        against,
        None,
        1.5,
        ours,
        theirs,
    )
    with tempfile.TemporaryDirectory() as cache:
        job = partial(
            python, "-m", "railcore", "optimize", "changzhutan", "--set", "optimize.effort=0.01", NUMBA_CACHE_DIR=cache
        )
        cold_s, warm_s = (timed(job, 1, warm=False)[1].median_s for _ in range(2))
    yield Row("First compile of the main job", cold_s - warm_s, "s", at_most=30)
