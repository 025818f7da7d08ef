"""`design` against the last release, which is unpacked from the project's history. `optimize` has its own topic.

Each version plans in a process of its own, on one thread, through the public functions, and the two take turns over
five seeds. Speed is the moves tried in a second of the whole call, as the median of the seeds' ratios. Quality is the
median objective less the release's, over the spread from the release's best seed to its worst: below 0 is better than
the release, and up to 1 is within its spread. The full run has one chain of 80,000 moves (20,000 on BART), and the
quick run a quarter of that. Feeds have the release's rules, by `import.cautious=false`.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.bench_design import CALTRAIN_COSTS
from benchmarks.feeds import DATES
from benchmarks.measure import Row, agree, real_data

ON_REQUEST = True
RELEASE = "cdf6af8"
ROOT = Path(__file__).parents[1]
SEEDS = range(5)
Summary = dict[str, Any]
Planner = Callable[..., Summary]


@contextmanager
def planner(folder: Path) -> Iterator[Planner]:
    """Plans with the railcore in this folder."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("release_worker.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(folder)}, text=True, **pipes) as worker:

        def plan(function: str, load: dict[str, Any], seed: int, time_limit_s: float | None = None) -> Summary:
            job = {"function": function, "load": load, "seed": seed, "time_limit_s": time_limit_s}
            print(json.dumps(job), file=worker.stdin, flush=True)
            summary = json.loads(worker.stdout.readline())
            assert Path(summary["from"]).is_relative_to(folder), summary["from"]
            return summary

        yield plan


@contextmanager
def unpacked_release() -> Iterator[Path]:
    """A temporary folder with the release's files."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


@contextmanager
def both_versions() -> Iterator[tuple[Planner, Planner]]:
    """This one, and the release."""
    with unpacked_release() as release, planner(ROOT) as ours, planner(release) as theirs:
        yield ours, theirs


def cases(full: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    """A name, and the arguments of `load`."""
    share = 1 if full else 0.25
    moves = {"design.chains": 1, "design.moves": int(80_000 * share)}
    for name in ("changzhutan-21", "riverton"):
        yield name, {"source": name, "settings": moves}
    for name in ("caltrain-2019", "bart-2016"):
        if (folder := real_data(name)) is not None:
            feed = {"source": str(folder / "gtfs.zip"), "demand": str(folder / "demand.csv"), "date": DATES[name]}
            fewer = {"design.moves": int(20_000 * share)} if name == "bart-2016" else {}
            yield name, feed | {"settings": CALTRAIN_COSTS | moves | fewer}


def with_its_rules(load: dict[str, Any]) -> dict[str, Any]:
    """The arguments that give a feed the release's rules."""
    is_feed = "date" in load or load["source"] == "riverton"
    return load | {"settings": load["settings"] | {"import.cautious": False}} if is_feed else load


def moves_a_second(summary: Summary) -> float:
    return summary["moves"] / summary["seconds"]


def compare(work: str, ours: list[Summary], theirs: list[Summary]) -> Iterator[Row]:
    if theirs[0]["before"] is not None:
        agree(f"{work}, before", ours[0]["before"]["objective"], theirs[0]["before"]["objective"], 0.01)
    ratios = [moves_a_second(our) / moves_a_second(their) for our, their in zip(ours, theirs)]
    against = f"the release's {statistics.median(map(moves_a_second, theirs)):,.0f}"
    speed = statistics.median(ratios)
    yield Row(f"{work}: moves a second", speed, "times", against, at_least=0.9, details={"ratios": ratios})

    objectives, their_objectives = ([summary["objective"] for summary in runs] for runs in (ours, theirs))
    median, their_median = statistics.median(objectives), statistics.median(their_objectives)
    spread = max(their_objectives) - min(their_objectives)
    against = f"the release's {their_median:,.0f}, with a spread of {spread:,.0f}"
    details = {"objectives": objectives, "the release's": their_objectives}
    excess = (median - their_median) / max(spread, 1e-9 * their_median)
    yield Row(f"{work}: objective above the release's", excess, "spreads", against, at_most=1, details=details)


def run(full: bool) -> Iterator[Row]:
    with both_versions() as (ours, theirs):
        for name, load in cases(full):
            brief = load | {"settings": load["settings"] | {"design.moves": 10}}
            ours("design_service", with_its_rules(brief), 0)  # loads the kernels
            theirs("design_service", brief, 0)
            runs = [
                (ours("design_service", with_its_rules(load), seed), theirs("design_service", load, seed))
                for seed in SEEDS
            ]
            yield from compare(f"{runs[0][0]['command']}, {name}", *map(list, zip(*runs)))
