"""A plan put into the whole feed.

Every second weekday train of the New York subway is moved by a minute, on all its days. The peer is the script that a
planner would write: gtfs-kit reads the feed, pandas shifts those trips, and gtfs-kit writes the zip. railcore also
finds the plan's trains in the feed, compares each day's service with the plan's, and checks the plan against its rules.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

import railcore
from benchmarks.measure import Row, agree, in_turns, real_data, speedup
from railcore.model.clock import format_clock

DATE = "2018-09-12"
ALL_DAYS = ("2018-01-01", "2019-12-31")
LATER_S = 60


def run(full: bool) -> Iterator[Row]:
    if folder := real_data("nyc-subway-2018"):
        with tempfile.TemporaryDirectory() as scratch:
            yield against_gtfs_kit(folder / "gtfs.zip", Path(scratch), 7 if full else 3)


def against_gtfs_kit(feed: Path, scratch: Path, repeats: int) -> Row:
    case = railcore.load(feed, date=DATE)
    trains = case.trains.filter(pc.invert(case.trains["fixed"]))["train"].combine_chunks()[::2]
    timetable = case.timetable
    later_s = np.where(pc.is_in(timetable["train"], trains), LATER_S, 0)
    for name in ("arrival_s", "departure_s"):
        timetable = timetable.set_column(timetable.column_names.index(name), name, pc.add(timetable[name], later_s))
    plan = case.replace(timetable=timetable)
    works = [
        lambda: railcore.export_feed(plan, feed, *ALL_DAYS, scratch / "ours.zip"),
        lambda: shift_with_gtfs_kit(feed, trains.to_pylist(), scratch / "theirs.zip"),
    ]
    (_, ours), (_, theirs) = in_turns(works, repeats)
    agree("Departures of the day", *(departures_s(scratch / name) for name in ("ours.zip", "theirs.zip")), 0)
    against = "gtfs-kit and pandas editing the feed"
    return speedup("Export into the New York subway's feed", ours, against, theirs, 1, trains_changed=len(trains))


def shift_with_gtfs_kit(path: Path, trips: list[str], out: Path) -> None:
    import gtfs_kit

    feed = gtfs_kit.read_feed(path, dist_units="km")
    moved = feed.stop_times["trip_id"].isin(trips)
    for name in ("arrival_time", "departure_time"):
        times = feed.stop_times.loc[moved, name]
        later = {text: format_clock(int(gtfs_kit.timestr_to_seconds(text)) + LATER_S) for text in times.unique()}
        feed.stop_times.loc[moved, name] = times.map(later)
    feed.to_file(out)


def departures_s(feed: Path) -> int:
    timetable = railcore.load(feed, date=DATE, settings={"import.cautious": False}).timetable
    return pc.sum(timetable.filter(timetable["stops"])["departure_s"]).as_py()
