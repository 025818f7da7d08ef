"""Plans put into other people's feeds."""

import zipfile
from datetime import date, timedelta

import numpy as np
import pytest

import railcore
from tests.io.published import Gtfs, dates, shifted, trains
from tests.io.test_real_files import FEEDS

DATES = {name: day for name, (day, *_) in FEEDS.items()} | {"caltrain-delays-2025": "2025-02-05"}
QUICKLY = {"import.cautious": False}  # what is inferred about the track has no part in an export


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def changed(case):
    """Every seventh train two minutes later, every 31st without its second stop, and one cancelled."""
    ids = case.trains.filter(~case.trains["fixed"].to_numpy(False))["train"].to_pylist()
    case = shifted(case, dict.fromkeys(ids[::7], 120))
    table = case.timetable
    train = table["train"].to_numpy(False)
    second = np.flatnonzero(train != np.roll(train, 1)) + 1
    second = second[np.isin(train[second], ids[::31]) & (train[second] == np.roll(train, -1)[second])]
    stops = table["stops"].to_numpy(False) & ~np.isin(np.arange(len(table)), second)
    table = table.set_column(table.column_names.index("stops"), "stops", [stops])
    running = case.trains.filter(case.trains["train"].to_numpy(False) != ids[1])
    return case.replace(timetable=table.filter(train != ids[1]), trains=running, links=None, separations=None)


def at_top(path, copy):
    """The validator does not look into a subfolder."""
    with zipfile.ZipFile(copy, "w") as archive:
        for name, data in Gtfs(path).files.items():
            archive.writestr(f"{name}.txt", data)
    return Gtfs(copy)


def own_trains(case):
    """Without the night trains of the day before, which depend on that day."""
    table = case.timetable
    own = [len(name) < 11 or name[-11] != "@" for name in table["train"].to_pylist()]
    return trains(table.filter(own))


@pytest.mark.parametrize("name", DATES)
def test_a_plan_runs_on_its_days_and_changes_no_other(real_data, tmp_path, name):
    feed, day = real_data / name / "gtfs.zip", date.fromisoformat(DATES[name])
    last = day + timedelta(7)
    case = railcore.load(feed, date=day, settings=QUICKLY)
    railcore.export_feed(case, feed, day, last, tmp_path / "same.zip")
    assert members(tmp_path / "same.zip") == members(feed)

    plan = changed(case)
    summary = railcore.export_feed(plan, feed, day, last, tmp_path / "new.zip").summary
    assert summary["days"][0] == str(day) and summary["trains_cancelled"] == 1
    for planned in {summary["days"][0], summary["days"][-1]}:
        again = railcore.load(tmp_path / "new.zip", date=planned, settings=QUICKLY)
        assert own_trains(again) == own_trains(plan) != own_trains(case)

    before, after = at_top(feed, tmp_path / "before.zip"), at_top(tmp_path / "new.zip", tmp_path / "after.zip")
    differing = [f"{file}.txt" for file, data in after.files.items() if data != before.files.get(file)]
    assert sorted(differing) == summary["files_changed"] and not {"stops.txt", "shapes.txt"} & set(differing)
    for other in dates(day - timedelta(7), last + timedelta(7)):
        assert (after.trips(other) == before.trips(other)) == (str(other) not in summary["days"]), other
    assert after.errors(day) - before.errors(day) == {}


def test_a_later_feed_of_the_same_railway_is_refused(real_data, tmp_path):
    case = railcore.load(real_data / "caltrain-2019" / "gtfs.zip", date="2019-02-06", settings=QUICKLY)
    later = real_data / "caltrain-2023" / "gtfs.zip"
    with pytest.raises(railcore.InputError, match="is not the plan's feed"):
        railcore.export_feed(case, later, "2023-10-01", "2023-10-31", tmp_path / "new.zip")
