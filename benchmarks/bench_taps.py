"""Tap records, and demand that was counted at the exit.

The taps are made up: a day's journeys in no order between the stations of parallel lines, each with a card, two
timestamps and a fare, and one in a hundred with no tap-out. They are read in a process of its own, whose whole peak
memory is given. DuckDB, on as many threads, reads the same file and adds the journeys up by station pair and hour.

BART's counts are by the hour of exit. `optimize` runs on them at its default effort with `import.cautious=false`, once
as they are and once with `import.demand_time=exit`. The last row judges the first plan on the second demand.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import railcore
from benchmarks.bench_files import DATE, STATIONS, made_up
from benchmarks.feeds import feed
from benchmarks.measure import Row, agree, alone, in_turns, speedup

TAPS = 10_000_000
BATCH = 500_000
LINES = 8


def run(full: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = made_up(Path(scratch) / "case", LINES)
        write_taps(folder / "taps.csv", TAPS)
        yield from taps(folder, 3 if full else 1)
    if (as_counted := feed("bart-2016", {"import.cautious": False})) is not None:
        yield from savings(as_counted, feed("bart-2016", {"import.cautious": False, "import.demand_time": "exit"}))


def write_taps(path: Path, count: int) -> None:
    random = np.random.default_rng(0)
    stations = pa.array([f"L{line}.{stop}" for line in range(LINES) for stop in range(STATIONS)])
    with path.open("wb") as file:
        for first in range(0, count, BATCH):
            size = min(BATCH, count - first)
            line = STATIONS * random.integers(0, LINES, size)
            origin = random.integers(0, STATIONS, size)
            destination = (origin + random.integers(1, STATIONS, size)) % STATIONS
            entry = np.datetime64(DATE, "s") + random.integers(5 * 3600, 25 * 3600, size)
            tapped_out = random.random(size) > 0.01
            columns = {
                "card": random.integers(10**9, 10**10, size),
                "entry_station": stations.take(line + origin),
                "entry_time": entry,
                "exit_station": pc.if_else(tapped_out, stations.take(line + destination), None),
                "exit_time": pa.array(entry + 150 * np.abs(destination - origin), mask=~tapped_out),
                "value": random.choice([2.5, 3.25], size),
            }
            options = pyarrow.csv.WriteOptions(include_header=first == 0, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def demand_of(folder: Path) -> tuple[float, int]:
    """Its passengers and its rows."""
    demand = railcore.load(folder / "gtfs.zip", date=DATE, demand=folder / "taps.csv").demand
    return pc.sum(demand["passengers"]).as_py(), len(demand)


def by_duckdb(folder: Path) -> float:
    import duckdb

    query = """select entry_station, exit_station, date_trunc('hour', entry_time), count(*) as passengers
        from read_csv(?) where exit_station is not null group by all"""
    database = duckdb.connect()
    database.execute("set enable_progress_bar = false")
    return database.execute(query, [str(folder / "taps.csv")]).fetchnumpy()["passengers"].sum()


def taps(folder: Path, repeats: int) -> Iterator[Row]:
    (_, rows), peak_mb = alone(demand_of, folder)
    sizes = {"file_mb": (folder / "taps.csv").stat().st_size / 2**20, "demand_rows": rows}
    yield Row("Memory to read ten million taps", peak_mb, "MB", at_most=1000, details=sizes)
    ((passengers, _), ours), (summed, theirs) = in_turns(
        [lambda: demand_of(folder), lambda: by_duckdb(folder)], repeats
    )
    agree("Passengers", passengers, summed, 0)
    yield speedup("Reading ten million taps", ours, "DuckDB adding them up", theirs)


def savings(as_counted: railcore.Case, moved_back: railcore.Case) -> Iterator[Row]:
    def saving(before: dict, after: dict) -> float:
        return 100 * (1 - after["passenger_minutes"] / before["passenger_minutes"])

    naive, sound = railcore.optimize(as_counted), railcore.optimize(moved_back)
    judged = railcore.assign(moved_back, timetable=naive.case.timetable).summary
    unit = "% of passenger time"
    yield Row("Saving on BART, exits taken for entries", saving(naive.summary["before"], naive.summary), unit)
    yield Row("Saving on BART, exits moved back", saving(sound.summary["before"], sound.summary), unit)
    yield Row("The first plan, judged on the exits moved back", saving(sound.summary["before"], judged), unit)
