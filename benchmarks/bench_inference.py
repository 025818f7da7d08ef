"""The track that an import infers from Romania's feed, against the EU register of railway infrastructure.

An inferred section is compared with the register's shortest way between its ends, which counts as single track if any
part of it is. Calling single track double is the error that lets trains collide; the other only costs savings.

Then three plans are optimised for invented demand: from the feed alone, with `--infrastructure`, and with no inferred
track at all. The pairs of opposing trains that are on one of the register's single-track sections at once are counted
here, without railcore's checker, in two ways.
*Between calls* reads the exported feed, and takes each run whose two calls are the ends of such a section. *With
passes* takes every run of the timetable, and times the register's points between its rows in proportion to distance.
The published timetable has some of those, where a train's way or pace is not the one assumed, so only new pairs count.
"""

import csv
import io
import tempfile
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import railcore
from benchmarks.measure import Row, real_data

NAME, DATE = "romania-rail-2026", "2026-06-17"
QUICK_EFFORT, FULL_EFFORT = 0.1, 1.0
MOST_DETOUR, LEEWAY_KM = 2, 5  # a longer way over the register is another line


class Run(NamedTuple):
    train: str
    start: str
    end: str
    leaves_s: float
    arrives_s: float


class Track:
    """The register's sections."""

    def __init__(self, folder: Path) -> None:
        with (folder / "sections.csv").open(encoding="utf-8") as file:
            listed = list(csv.DictReader(file))
        self.km = {frozenset((row["from"], row["to"])): float(row["length_km"]) for row in listed}
        self.single = {frozenset((row["from"], row["to"])) for row in listed if row["tracks"] == "1"}
        self.points = sorted(set().union(*self.km))
        self.number = {point: number for number, point in enumerate(self.points)}
        ends = [[self.number[row[end]] for row in listed] for end in ("from", "to")]
        self.graph = csr_array(([float(row["length_km"]) for row in listed], ends), shape=[len(self.points)] * 2)

    def way(self, start: str, end: str, own_km: float) -> list[str]:
        """The points from one to the other, or none."""
        if frozenset((start, end)) in self.km:
            return [start, end]
        if start not in self.number or end not in self.number:
            return []
        most_km = MOST_DETOUR * own_km + LEEWAY_KM
        _, towards_end = dijkstra(self.graph, False, self.number[end], return_predecessors=True, limit=most_km)
        way = [self.number[start]]
        while towards_end[way[-1]] >= 0:
            way.append(towards_end[way[-1]])
        return [self.points[point] for point in way] if len(way) > 1 else []

    def ways(self, case: railcore.Case) -> dict[tuple[str, str], list[str]]:
        """For each section of the case, from either end."""
        ways = {}
        for section in case.sections.to_pylist():
            start, end = section["from"], section["to"]
            ways[start, end] = self.way(start, end, section["length_km"])
            ways[end, start] = ways[start, end][::-1]
        return ways

    def overlaps(self, runs: Iterator[Run]) -> set[tuple[frozenset[str], frozenset[str]]]:
        """Each single-track section, with two opposing trains that are on it at once."""
        on_section = defaultdict(list)
        for run in runs:
            on_section[frozenset((run.start, run.end))].append(run)
        return {
            (section, frozenset((one.train, other.train)))
            for section in self.single
            for one, other in combinations(on_section[section], 2)
            if one.start != other.start and one.leaves_s < other.arrives_s and other.leaves_s < one.arrives_s
        }


def run(full: bool) -> Iterator[Row]:
    if folder := real_data(NAME):
        yield from sections(folder)
        effort = FULL_EFFORT if full else QUICK_EFFORT
        yield from plan(folder, "feed alone", effort)
        yield from plan(folder, "with the register", effort, infrastructure=folder / "infrastructure")
        yield from plan(folder, "import.cautious=false", effort, cautious=False)


def sections(folder: Path) -> Iterator[Row]:
    track = Track(folder / "infrastructure")
    case = railcore.load(folder / "gtfs.zip", date=DATE)
    ways = track.ways(case)
    verdicts: Counter[tuple[str, str]] = Counter()
    partly_single = 0
    for section in case.sections.to_pylist():
        is_single = [frozenset(step) in track.single for step in pairwise(ways[section["from"], section["to"]])]
        if is_single:
            verdicts["single" if any(is_single) else "double", "single" if section["tracks"] == 1 else "double"] += 1
            partly_single += section["tracks"] > 1 and any(is_single) and not all(is_single)
    for real in ("single", "double"):
        of_all = f"{verdicts[real, 'single'] + verdicts[real, 'double']:,} in the register"
        for inferred in ("single", "double"):
            mixed = f"; {partly_single} of these are partly double" if (real, inferred) == ("single", "double") else ""
            yield Row(
                f"{real.title()} track inferred as {inferred}", verdicts[real, inferred], "sections", of_all + mixed
            )
    unknown = len(case.sections) - verdicts.total()
    yield Row("Inferred, and not in the register", unknown, "sections", f"{len(case.sections):,} inferred")


def plan(
    folder: Path, source: str, effort: float, *, infrastructure: Path | None = None, cautious: bool = True
) -> Iterator[Row]:
    track = Track(folder / "infrastructure")
    case = railcore.load(
        folder / "gtfs.zip",
        date=DATE,
        demand=folder / "demand.csv",
        infrastructure=infrastructure,
        settings={"optimize.effort": effort, "import.cautious": cautious, "delays.origin_s": 0},
    )
    result = railcore.optimize(case, seed=1, threads=1)
    with tempfile.TemporaryDirectory() as scratch:
        exported = railcore.save(result.case, Path(scratch) / "plan") / "gtfs.zip"
        between_calls = track.overlaps(runs_between_calls(exported))
    ways = track.ways(case)
    published, planned = (track.overlaps(all_runs(one.timetable, track, ways)) for one in (case, result.case))

    target = 0 if cautious else None
    changed = len({run.train for run in set(runs_of(result.case.timetable)) - set(runs_of(case.timetable))})
    yield Row(
        f"Trains that the plan changes, {source}", changed, "trains", f"{len(case.trains):,}, at effort {effort:g}"
    )
    yield Row(f"Overlaps between calls, {source}", len(between_calls), "pairs", at_most=target)
    as_published = f"{len(published)} as published, of which {len(planned & published)} stay"
    yield Row(f"New overlaps with passes, {source}", len(planned - published), "pairs", as_published, at_most=target)


def runs_between_calls(feed: Path) -> Iterator[Run]:
    def seconds(clock: str) -> int:
        hours, minutes, rest = map(int, clock.split(":"))
        return 3600 * hours + 60 * minutes + rest

    with zipfile.ZipFile(feed) as archive:
        calls = list(csv.DictReader(io.StringIO(archive.read("stop_times.txt").decode("utf-8-sig"))))
    calls.sort(key=lambda call: (call["trip_id"], int(call["stop_sequence"])))
    for call, onward in pairwise(calls):
        if call["trip_id"] == onward["trip_id"]:
            times_s = seconds(call["departure_time"]), seconds(onward["arrival_time"])
            yield Run(call["trip_id"], call["stop_id"], onward["stop_id"], *times_s)


def runs_of(timetable: pa.Table) -> Iterator[Run]:
    for row, onward in pairwise(timetable.to_pylist()):
        if row["train"] == onward["train"]:
            yield Run(row["train"], row["station"], onward["station"], row["departure_s"], onward["arrival_s"])


def all_runs(timetable: pa.Table, track: Track, ways: dict[tuple[str, str], list[str]]) -> Iterator[Run]:
    """Over each of the register's sections."""
    for run in runs_of(timetable):
        steps = list(pairwise(ways[run.start, run.end]))
        whole_km = sum(track.km[frozenset(step)] for step in steps)
        leaves_s = run.leaves_s
        for step in steps:
            arrives_s = leaves_s + (run.arrives_s - run.leaves_s) * track.km[frozenset(step)] / whole_km
            yield Run(run.train, *step, round(leaves_s), round(arrives_s))
            leaves_s = arrives_s
