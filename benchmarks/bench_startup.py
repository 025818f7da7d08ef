"""Start-up, as whole processes. The first compile is a run with an empty kernel cache less the same run again.

It is set against that of the last release, which is unpacked from the project's history and measured in turn. Where
pandas is installed, Arrow imports it with its first array, so the baseline makes one.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.bench_release import ROOT, unpacked_release
from benchmarks.measure import Row, in_turns, timed

DEPENDENCIES = "import numba, numpy, pyarrow.compute, pyarrow.csv, pydantic, rich.progress, scipy.sparse.csgraph, typer"
DEPENDENCIES += "; pyarrow.array([0])"


def python(*arguments: str, **environment: str) -> str:
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True, text=True
    ).stderr


def first_compile_s(folder: Path, case: str) -> float:
    """Of `optimize`, by the railcore in this folder."""
    command = ("-P", "-m", "railcore", "optimize", case, "--set", "optimize.effort=0.01")
    python("-P", "-c", "import railcore.api.optimize", PYTHONPATH=str(folder))  # Python's own compiling does not count
    with tempfile.TemporaryDirectory() as cache:
        job = partial(python, *command, PYTHONPATH=str(folder), NUMBA_CACHE_DIR=cache)
        cold_s, warm_s = (timed(job, 1, warm=False)[1].median_s for _ in range(2))
    return cold_s - warm_s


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
    with unpacked_release() as release:
        for work, case in (("the main job", "changzhutan"), ("optimize on a feed", "riverton")):
            turns = [(first_compile_s(ROOT, case), first_compile_s(release, case)) for _ in range(3 if full else 1)]
            ours_s, theirs_s = map(statistics.median, zip(*turns))
            against = f"the release's {theirs_s:.1f} s"
            details = {"seconds, ours and the release's": turns}
            ratio = ours_s / theirs_s
            yield Row(f"First compile of {work}", ratio, "times as long", against, at_most=0.5, details=details)
