"""How soon `optimize` saves what the last release saves.

Each version reads the feed and plans in a process of its own, on one thread, through the public functions. Feeds have
the release's rules, by `import.cautious=false`. Those with no demand get invented trips from the seeded gravity model.
The release runs as the row says. railcore is then given rising time limits, from a hundredth of the release's time,
until its plan saves as large a share of passenger time. The ratio is of the two *whole calls*, with set-up, the
bound, the check and the tables. It is 0 if the release's own time was not enough. The small cases take medians of
three seeds. To halve the wait, two cases are measured at a time, one on each core, for both versions alike. The rows
for two threads are measured afterwards, alone.

The search was tuned on Romania, SNCF, New York, BART, Caltrain and changzhutan. One share, that of the sampled rounds
where many passengers change trains, was then set on the Long Island Rail Road. The Buenos Aires metro was kept back,
and only confirms the rest.

The plot has the release's best plan as it goes, and a dot for each whole call of railcore.

![Saving against time, for railcore and for the release](search.svg)
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

import pyarrow.csv

import railcore
from benchmarks.bench_release import ROOT, Planner, Summary, planner, unpacked_release, with_its_rules
from benchmarks.feeds import DATES, feed
from benchmarks.measure import Row, agree, real_data
from benchmarks.savings_plot import CURVES

ON_REQUEST = True
SOONER = (100, 70, 50, 35, 28, 23, 17, 12, 8, 6, 4, 2.5, 1.6, 1)  # the release's time over each limit that is tried
MOST_SOONER_IF_SMALL = 8
KEPT_BACK_TRIPS = 300_000


@dataclass(frozen=True)
class Race:
    name: str
    how: str  # the release runs
    target: float | None
    settings: dict[str, Any] = field(default_factory=dict)
    time_limit_s: float | None = None
    is_small: bool = False
    trips: int | None = None


ONE_CORE = (
    Race("nyc-subway-2018", "in ten minutes", 20, time_limit_s=600),
    Race("bart-2016", "at default effort", 5, is_small=True),
    Race("caltrain-2019", "at default effort", 5, is_small=True),
    Race("changzhutan", "at default effort", 5, is_small=True),
)
OTHER_CORE = (
    Race("sncf-ter-2019", "in ten minutes", 20, time_limit_s=600),
    Race("romania-rail-2026", "at effort 6, in steps of 30 s", 20, {"optimize.step_s": 30, "optimize.effort": 6}),
    Race("lirr-2025", "at effort 3", None, {"optimize.effort": 3}, trips=KEPT_BACK_TRIPS),
    Race("buenos-aires-subte-2014", "at effort 3", None, {"optimize.effort": 3}, trips=KEPT_BACK_TRIPS),
)


def load_of(race: Race, scratch: Path) -> dict[str, Any] | None:
    """The arguments of `load`, for the release."""
    if race.name not in DATES:
        return {"source": race.name, "settings": race.settings}
    if (folder := real_data(race.name)) is None:
        return None
    demand = folder / "demand.csv"
    if not demand.exists():
        demand = scratch / f"{race.name}.csv"
        invented = feed(race.name, {"import.cautious": False}, race.trips).demand
        pyarrow.csv.write_csv(invented.select(["origin", "destination", "start_s", "end_s", "passengers"]), demand)
    files = {"source": str(folder / "gtfs.zip"), "demand": str(demand)}
    return files | {"date": DATES[race.name], "settings": race.settings}


def middle(plan: Planner, load: dict[str, Any], seeds: int, time_limit_s: float | None) -> Summary:
    """The run with the median saving, given the median time."""
    runs = [plan("optimize", load, seed, time_limit_s) for seed in range(seeds)]
    runs.sort(key=lambda summary: summary["saved_percent"])
    return runs[seeds // 2] | {"seconds": median(summary["seconds"] for summary in runs)}


def raced(race: Race, load: dict[str, Any], ours: Planner, theirs: Planner) -> Iterator[Row]:
    seeds = 3 if race.is_small else 1
    release = middle(theirs, load, seeds, race.time_limit_s)
    load = with_its_rules(load)
    tried = {}
    for sooner in SOONER:
        if race.is_small and sooner > MOST_SOONER_IF_SMALL:
            continue
        tried[sooner] = found = middle(ours, load, seeds, release["seconds"] / sooner)
        if has_reached := found["saved_percent"] >= release["saved_percent"]:
            break
    if race.is_small and 1 not in tried:
        tried[1] = middle(ours, load, seeds, release["seconds"])

    curves = {
        "the release": release["savings"],
        "railcore": [(summary["seconds"], summary["saved_percent"]) for summary in tried.values()],
    }
    yield Row(
        f"{race.name}: the release's saving {race.how}",
        release["seconds"] / found["seconds"] if has_reached else 0.0,
        "times",
        f"the release's {release['saved_percent']:.3g} % in {release['seconds']:.0f} s",
        race.target,
        details={"case": race.name, CURVES: curves},
    )
    if race.is_small:
        more = tried[1]["saved_percent"] / release["saved_percent"]
        yield Row(f"{race.name}: saving in the same time", more, "times as much", "the release's", 1)
    if race.time_limit_s:
        against = f"the release's {release['peak_mb']:,.0f}"
        yield Row(f"{race.name}: memory, from the feed on", found["peak_mb"], "MB", against, at_most=3000)


def races(lane: tuple[Race, ...], release: Path, scratch: Path) -> list[Row]:
    rows = []
    for race in lane:
        if (load := load_of(race, scratch)) is None:
            continue
        with planner(ROOT) as ours, planner(release) as theirs:
            for plan in (ours, theirs):  # loads the kernels
                plan("optimize", {"source": "riverton", "settings": {"optimize.effort": 0.01}}, 0)
            rows += raced(race, load, ours, theirs)
    return rows


def two_threads(name: str, effort: float) -> Iterator[Row]:
    if (case := feed(name, {"import.cautious": False, "optimize.effort": effort})) is None:
        return
    railcore.optimize(case, time_limit_s=2)
    runs = [railcore.optimize(case, threads=count).summary for count in (1, 2, 2, 1)]
    agree("The objective", runs[0]["objective"], runs[1]["objective"], 0)
    searched, whole = (
        (runs[0][key] + runs[3][key]) / (runs[1][key] + runs[2][key]) for key in ("search_seconds", "seconds")
    )
    yield Row(f"Search on two threads, {name}", searched, "times", "one thread", 1.7)
    yield Row("The whole of that call", whole, "times", "one thread")


def run(full: bool) -> Iterator[Row]:
    subprocess.run([sys.executable, "-m", "railcore", "warmup"], check=True, capture_output=True)
    lanes = [[race for race in lane if full or not race.time_limit_s] for lane in (ONE_CORE, OTHER_CORE)]
    with unpacked_release() as release, tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as cores:
        for rows in cores.map(lambda lane: races(lane, release, Path(scratch)), lanes):
            yield from rows
    if (case := feed("romania-rail-2026")) is not None:
        saved = railcore.optimize(case, threads=2, time_limit_s=25).summary["saved_percent"]
        yield Row(
            "Saving in 25 s on two threads, Romania with its default rules", saved, "% of passenger time", "", 1.5
        )
    yield from two_threads("bart-2016", 1)
    yield from two_threads("nyc-subway-2018", 0.7)
