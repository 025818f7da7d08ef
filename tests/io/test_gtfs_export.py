"""An exported feed is valid, and imports as the plan that it came from."""

import csv
import io
import zipfile

import gtfs_guru
import pyarrow as pa
import pytest

import railcore
from tests.io.samples import calls, feed, load_feed, rows, without_blocks
from tests.railways import railway, timetable

STOPS = (
    "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    "A,Alpha,48,2,,\nB,Beta,48.05,2,1,\nB1,Beta 1,48.05,2,0,B\nB2,Beta 2,48.05,2,0,B\n"
    'Cn,"Gamma, ""Old""",48.1,2,,\nCs,"Gamma, ""Old""",48.1001,2,,\n'
)
TRIPS = {"up": "A 7:00, B2 7:05-7:06, Cn 7:12", "fast": "A 7:30, Cn 7:39", "down": "Cs 24:00, B1 24:05, A 24:11"}


def exported(case, folder):
    """The feed's files, and the case that it imports as."""
    path = railcore.save(case, folder) / "gtfs.zip"
    assert [error.code for error in gtfs_guru.validate(str(path)).errors()] == []
    with zipfile.ZipFile(path) as archive:
        files = {name: list(csv.DictReader(io.StringIO(archive.read(name).decode()))) for name in archive.namelist()}
    again = railcore.load(path)
    assert calls(again) == calls(case)
    return files, again


@pytest.fixture
def case(tmp_path):
    header, *lines = feed(TRIPS)["stop_times.txt"].split()
    kinds = ["pickup_type,drop_off_type", "0,1", "3,2", *["0,0"] * 6]
    files = feed(
        TRIPS,
        stops=STOPS,
        routes="route_id,route_long_name,route_type,route_color\nR,Red line,101,FF0000\n",
        stop_times="\n".join(map(",".join, zip([header, *lines], kinds))),
        transfers="from_stop_id,to_stop_id,transfer_type,min_transfer_time\nB1,B2,2,90\nCn,Cs,1,\nA,B,2,4000\n",
    )
    return load_feed(tmp_path, files)


def test_a_feed_comes_back_as_it_was(tmp_path, case):
    files, again = exported(case, tmp_path / "out")
    assert again.stations["turnaround_s"].to_pylist() == [None, None, 1800]
    case, again = without_blocks(case), without_blocks(again)
    assert again.parameters == case.parameters
    assert {name for name, table in case.tables.items() if table != again.tables[name]} == set()
    assert [row["stop_id"] for row in files["stop_times.txt"]] == ["A", "B2", "Cn", "A", "Cn", "Cs", "B1", "A"]
    assert [row["block_id"] for row in files["trips.txt"]] == ["1", "2", "1"]
    assert files["routes.txt"][0]["route_type"] == "101"


def test_new_stops_and_new_trains_use_the_platform_of_their_direction(tmp_path, case):
    ways = {"up": "A 25200, (B) 25500, Cn 25900", "down": "Cn 86400, B 86700, A 87060", "new": "Cn 100, B 400, A 700"}
    ways["fast"] = "A 27000, B 27300, Cn 27700"
    trains = {"train": list(ways), "type": ["rail-101"] * 4, "route": ["R", "R", None, "R"]}
    trains |= {"origin": ["A", "Cn", "Cn", "A"], "destination": ["Cn", "A", "A", "Cn"]}
    files, again = exported(case.replace(timetable=timetable(**ways), trains=trains), tmp_path / "out")
    assert [row["stop_id"] for row in files["stop_times.txt"][5:]] == ["Cs", "B1", "A", "A", "B2", "Cn"]
    assert again.routes["route_type"].to_pylist() == [101, 101]


def test_a_case_with_coordinates_alone(tmp_path):
    times = timetable(one="A 0, (B) 300, C 600-1500", two="C 400-1000, B 1300, A 1600", near="D 0, E 300")
    assert not (railcore.save(railway(times), tmp_path / "none") / "gtfs.zip").exists()
    stations = {"station": list("ABCDE"), "name": ["=Two\nlines", *[None] * 4], "lon": [2] * 5}
    stations["lat"] = [48, 48.05, 48.1, 48.101, 48.15]
    path = railcore.save(railway(times, stations=stations, settings={"rules.transfer_s": 60}), tmp_path / "out")
    assert gtfs_guru.validate(str(path / "gtfs.zip")).errors() == []
    again = railcore.load(path / "gtfs.zip", date="2031-05-04")
    assert again.walks is None and again.stations["transfer_s"] == pa.chunked_array([[60] * 5], pa.int32())
    assert rows(again.timetable.slice(2, 2), "arrival_s", "departure_s") == [(600, 1000), (1000, 1000)]


def test_one_plan_gives_one_file(tmp_path, case):
    first, second = ((railcore.save(case, tmp_path / name) / "gtfs.zip").read_bytes() for name in "ab")
    assert first == second
