"""Reading feeds and demand.

The import of a feed, with all its checks and inference, is timed against gtfs-kit reading the same zip into data
frames. For growth, a feed and a demand file are made up at one size and at ten times the rows. Each is read in a
process of its own, after a small one that loads the libraries; memory is the rise of that process's peak.
"""

import multiprocessing
import resource
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import railcore
from benchmarks.measure import Row, Timing, agree, in_turns, real_data, speedup, timed
from railcore.model.clock import format_clock
from railcore.model.schedule import Schedule

DATE = "2018-09-12"
STATIONS, TRAINS = 25, 200  # of one made-up line
MOST_GROWTH = 12  # ten times, and a little for sorting and noise


def run(full: bool) -> Iterator[Row]:
    if folder := real_data("nyc-subway-2018"):
        yield against_gtfs_kit(folder / "gtfs.zip", 9 if full else 5)
    with tempfile.TemporaryDirectory() as scratch:
        yield from growth(Path(scratch), 60 if full else 20)


def against_gtfs_kit(path: Path, repeats: int) -> Row:
    import gtfs_kit

    works = [lambda: railcore.load(path, date=DATE), lambda: gtfs_kit.read_feed(path, dist_units="km")]
    (case, ours), (feed, theirs) = in_turns(works, repeats)
    schedule = Schedule.of(case)
    calls = (schedule.stops | schedule.timed_pass).sum()  # a passing point has a row in the feed too
    agree("Calls of the day", calls, len(feed.get_stop_times(DATE.replace("-", ""))), 0)
    return speedup("Import of the New York subway", ours, "gtfs-kit reading the feed", theirs, 1, calls=int(calls))


def growth(folder: Path, lines: int) -> Iterator[Row]:
    warm_up, small, large = (made_up(folder / str(size), size) for size in (1, lines, 10 * lines))
    for what, with_demand in (("a feed", False), ("a feed and its demand", True)):
        (rows, before, before_mb), (more, after, after_mb) = (
            alone(case, warm_up, with_demand) for case in (small, large)
        )
        agree("Rows", more, 10 * rows, 0)
        sizes = f"{more:,} rows against {rows:,}"
        yield Row(
            f"Time to read {what}", after.median_s / before.median_s, "times", sizes, None, MOST_GROWTH, after, before
        )
        megabytes = {"small_mb": before_mb, "large_mb": after_mb}
        yield Row(f"Memory to read {what}", after_mb / before_mb, "times", sizes, None, MOST_GROWTH, details=megabytes)


def alone(folder: Path, warm_up: Path, with_demand: bool) -> tuple[int, Timing, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(read, folder, warm_up, with_demand).result()


def read(folder: Path, warm_up: Path, with_demand: bool) -> tuple[int, Timing, float]:
    """The rows read, the time, and the megabytes."""

    def rows_in(folder: Path) -> int:
        case = railcore.load(folder / "gtfs.zip", date=DATE, demand=folder / "od.csv" if with_demand else None)
        return len(case.timetable) + (len(case.demand) if with_demand else 0)

    rows_in(warm_up)
    before_mb = peak_mb()
    rows_in(folder)
    risen_mb = peak_mb() - before_mb
    return *timed(lambda: rows_in(folder), 3, warm=False), risen_mb


def peak_mb() -> float:
    """On Linux a new process inherits its parent's `ru_maxrss`, but not its `VmHWM`."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def made_up(folder: Path, lines: int) -> Path:
    """Parallel lines with a train every ten minutes each way, and hourly demand between most of their stations."""
    way = [range(STATIONS), range(STATIONS)[::-1]]
    one_line = {
        "routes.txt": ["route_id,route_type", "@,2"],
        "trips.txt": ["route_id,service_id,trip_id", *(f"@,day,@-{train}" for train in range(TRAINS))],
        "stop_times.txt": ["trip_id,stop_sequence,stop_id,arrival_time,departure_time"]
        + [
            f"@-{train},{call},@.{station},{clock},{clock}"
            for train in range(TRAINS)
            for call, station in enumerate(way[train % 2])
            for clock in [format_clock(18_000 + 300 * train + 150 * call)]
        ],
        "od.csv": ["from,to,hour,trips"]
        + [f"@.{a},@.{b},{hour},{1 + a * b % 9}" for hour in range(6, 22) for a in way[0] for b in range(a)],
    }
    files = {
        name: header + "\n" + "".join(text.replace("@", f"L{line}") for line in range(lines))
        for name, (header, *rows) in one_line.items()
        for text in ["\n".join(rows) + "\n"]
    }
    stops = (f"L{line}.{stop},{45 + stop / 50},{line / 20}\n" for line in range(lines) for stop in way[0])
    files["stops.txt"] = "stop_id,stop_lat,stop_lon\n" + "".join(stops)
    files["calendar_dates.txt"] = f"service_id,date,exception_type\nday,{DATE.replace('-', '')},1\n"
    folder.mkdir()
    (folder / "od.csv").write_text(files.pop("od.csv"))
    with zipfile.ZipFile(folder / "gtfs.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return folder
